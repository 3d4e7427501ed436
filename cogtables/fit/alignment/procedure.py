"""The alignment from a coarse start to the checked layers. docs/alignment.md gives the method."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...detector.calibration import calibrate_telescope
from ...detector.findings import Finding, Findings, warned
from ...detector.geometry import POLYNOMIALS
from ...detector.hits import Hits
from ...detector.layers import Layers
from ...detector.response import Response
from ...detector.tables import fitting_table
from ...detector.telescope import Telescope
from ...errors import InputError, InputTypeError, require_known
from ...files.output import PathLike
from ...table.table import Table
from . import checks, stereo
from .equations import CUT, Equations, Estimate, sum_equations
from .geometry_step import free_rotations, geometry_step, ruled_shifts
from .law import learn_laws
from .mismatch import mismatch
from .runs import align_runs
from .sample import Sample, draw_sample
from .trial import Misses, Trial
from .variance_step import scattering_alone, variance_step

MEDIAN_PULL = 0.6745  # of the absolute value, for a normal law
# Steps that gain less χ² than this are well within the statistical errors. Most cases take five.
TOLERANCE, MAX_STEPS = 0.3, 40
# A layer whose pulls are wider than WIDE gets a smear of its own. Each such takes another fit.
WIDE, MAX_APART = 1.2, 8
LAW_ROUNDS = 2
OUTLIER_ERROR = 30.0  # pitches: enough for a hit not to count


def align(
    hits: Hits,
    response: Response | None = None,
    *,
    model: str = "line",
    table: Table | PathLike = "gaussian",
    estimator: str = "xg2",
    by_run: bool = False,
) -> Layers:
    """Each layer's shift, its rotation about z if there are two views, the scattering and smear.

    The arguments are those of `fit_tracks`, but `model` must be "line" or "parabola". Tracks cannot
    fix a common shift, shear or rotation of the layers, so the corrections have none. With
    `by_run`, each `run` of the hits gets rows of its own.

    A `scattering` that the hits give is scaled by one factor, and their `smear` is added to. If one
    of them varies within a layer, it is used as it is, and the result leaves it alone.
    """
    with warned() as findings:
        table, telescope = fitting_table(table, estimator), Telescope.of(hits, findings)
        return align_telescope(
            telescope,
            response,
            findings,
            model=model,
            table=table,
            estimator=estimator,
            by_run=by_run,
        )


def align_telescope(
    telescope: Telescope,
    response: Response | None,
    findings: Findings,
    *,
    model: str,
    table: Table,
    estimator: str,
    by_run: bool = False,
    foreign: bool = True,
) -> Layers:
    """A `foreign` response, which may be of other hits, is checked against these."""
    if not isinstance(model, str):
        raise InputTypeError(f"align takes the model {' or '.join(POLYNOMIALS)}, not a matrix")
    require_known("model", model, POLYNOMIALS)
    if not len(telescope.hits):
        raise InputError("cannot align: there are no hits")
    known = calibrate_telescope(telescope, findings, model) if response is None else response
    trial = Trial.of(known, table, estimator, model)

    def align_tracks(tracks: Any, findings: Findings) -> tuple[Sample, Layers]:
        sample = draw_sample(telescope, tracks, len(POLYNOMIALS[model]), trial.measure)
        layers = align_sample(
            sample, trial, telescope.runs[0], findings, foreign and bool(response)
        )
        return sample, _with_sensors(layers, sample, known)

    if by_run:
        return align_runs(telescope, align_tracks, findings)
    return align_tracks(np.arange(len(telescope.tracks)), findings)[1]


def align_sample(
    sample: Sample, trial: Trial, runs: list[str], findings: Findings, foreign: bool
) -> Layers:
    """The steps of "Method" in docs/alignment.md."""
    checks.require_hits(sample)
    zeros, pitch2 = np.zeros(len(sample.layers)), np.nan_to_num(sample.pitch) ** 2
    estimate = Estimate(zeros, zeros, pitch2, float(sample.scattering_given), np.array([zeros] * 2))
    if sample.small_angles.any():
        estimate, equations, _ = _coarse(sample, estimate, turning=False)
        stereo.require_right_signs(sample, estimate, equations)
    estimate, _, rotations = _coarse(sample, estimate, turning=sample.views.count == 2)
    estimate, equations, gain = _refine(sample, estimate, rotations)
    while (layer := _worse_layer(sample, estimate, equations)) is not None:
        estimate = replace(estimate, apart=(*estimate.apart, layer))
        estimate, equations, gain = _refine(sample, estimate, rotations)

    findings.add(checks.moved(sample, estimate, runs))
    # Hits that cross the cut and back can keep the steps from ever becoming smaller than this.
    if gain > len(sample.layers):
        text = f"the alignment did not converge: step {MAX_STEPS} still changed χ² by {gain:.2g}"
        findings.add(Finding("convergence", text, checks.LIKELY_CAUSES, figure=gain))
    findings.add(checks.misfit(sample, estimate, equations))

    # Only now, since the checks find unrelated hits by their smear.
    equations = sum_equations(sample, estimate)
    estimate, _ = variance_step(sample, estimate, equations, usual_smear=True)
    scale = stereo.scale_of_y(sample, estimate, equations, rotations, findings)
    layers = _as_layers(sample, estimate, tuple(checks.notes(sample, estimate, equations)))

    misses = trial.misses(sample.hits, layers)
    findings.add(mismatch(sample, trial, layers, misses) if foreign else None)
    layers = _with_laws(sample, trial, estimate, rotations, layers, misses)
    return replace(layers, notes=(*layers.notes, *scale))


def _with_laws(
    sample: Sample,
    trial: Trial,
    estimate: Estimate,
    rotations: Array,
    layers: Layers,
    misses: Misses,
) -> Layers:
    """Where the misses show a smear law, it replaces the smear that the layers of a pitch share.

    The law and the other corrections then take turns, with each hit as the fit measures it.
    """
    hits, kinds, row = sample.hits, sample.kinds, sample.hit_layer
    common = np.array([estimate.smear2[kinds == kind].min(initial=np.inf) for kind in kinds])
    own = np.sqrt(sample.layers.smear**2 + (estimate.smear2 - common).clip(0))
    besides = np.where(np.isnan(own[row]), hits.smear, own[row]) / hits.pitch
    laws = learn_laws(sample, misses, besides, kinds)
    if not (lawful := np.isfinite(laws["charge"])).any():
        return layers
    smear, kinds = _rounded(np.where(lawful, own, layers.smear)), np.where(lawful, kinds, np.nan)
    estimate = replace(estimate, smear2=0 * estimate.smear2)
    for _ in range(LAW_ROUNDS):
        layers = replace(layers, smear=smear, **laws)
        shift, (predicted, variance) = layers.shifts(hits), trial.predict(hits, layers)
        y, variance = trial.measure(layers.apply(hits), predicted + shift, variance)
        again = sample.remeasured(
            y - shift, np.minimum(variance, (OUTLIER_ERROR * hits.pitch) ** 2)
        )
        estimate, equations, _ = _refine(again, estimate, rotations)
        if not sample.scattering_given:
            theta2, error = scattering_alone(sample, estimate, equations)
            # Scattering that is mere chance would widen the slopes' errors by up to a fifth.
            chance = theta2 < checks.MEASURED * error < np.inf
            estimate = replace(estimate, theta2=0.0 if chance else theta2)
        notes = tuple(checks.notes(sample, estimate, equations))
        layers = replace(_as_layers(sample, estimate, notes), smear=smear, **laws)
        misses = trial.misses(hits, layers)
        laws = learn_laws(sample, misses, besides, kinds, sure=True)
    note = "the smear grows with a cluster's width and charge, by the law in core, tail and odds"
    laws = {name: _rounded(column) for name, column in laws.items()}
    return replace(layers, **laws, notes=(*layers.notes, note))


def _with_sensors(layers: Layers, sample: Sample, response: Response) -> Layers:
    """With the thickness and Lorentz angle that the response has learnt, and the hits lack."""
    rows = [
        response.number(name) if active else -1
        for name, active in zip(layers.layer, sample.active, strict=True)
    ]
    learnt: dict[str, Any] = {
        name: _rounded(np.append(getattr(response, name), np.nan)[rows])
        for name in ("thickness", "lorentz")
        if np.isnan(getattr(sample.hits, name)).all()
    }
    return replace(layers, **learnt)


def _rounded(values: Array) -> Array:
    return np.array([float(f"{value:.4g}") for value in values])


def _coarse(sample: Sample, estimate: Estimate, turning: bool) -> tuple[Estimate, Equations, Array]:
    """Shifts and rotations good to a fraction of the residuals, whose width passes for a smear.

    Each layer's cut follows the median of its own pulls, so even a layer that is far off keeps most
    of its hits. Also returns the last equations, and the free rotations.
    """
    floor, rotations = np.nan_to_num(sample.pitch) ** 2 / 12, np.zeros((len(sample.layers), 0))
    for _ in range(MAX_STEPS):
        uncut = sum_equations(sample, estimate, np.inf).hits
        width = abs(uncut.pull) / MEDIAN_PULL
        # The smear stays above the error of a whole strip, so precise hits are not yet trusted.
        smear2 = np.maximum(estimate.smear2 * np.nanmedian(width) ** 2, floor)
        shrinking = np.sqrt(estimate.smear2.max() / smear2.max())
        beam = np.nan_to_num(sample.quantiles(uncut.along, 0.02, 0.98))
        estimate = replace(estimate, smear2=smear2, beam=beam)

        cut = CUT * np.fmax(sample.quantiles(width, 0.5)[0] * shrinking, 1)
        equations = sum_equations(sample, estimate, cut)
        rotations = free_rotations(sample, estimate, equations) if turning else rotations
        estimate, gain = geometry_step(sample, estimate, equations, rotations)
        checks.require_small_rotations(sample, estimate)
        # Stop when no more than 1% of the residuals' variance has gone.
        if gain < 0.01 * equations.hits.redundancy.sum() and shrinking < 1.1:
            break
    return estimate, equations, rotations


def _refine(
    sample: Sample, estimate: Estimate, rotations: Array
) -> tuple[Estimate, Equations, float]:
    """Take both steps until they gain nothing. Also returns their last equations and gain."""
    for _ in range(MAX_STEPS):
        equations = sum_equations(sample, estimate)
        estimate, geometry_gain = geometry_step(sample, estimate, equations, rotations)
        estimate, variance_gain = variance_step(sample, estimate, equations)
        checks.require_small_rotations(sample, estimate)
        if (gain := geometry_gain + variance_gain) < TOLERANCE:
            break
    return estimate, equations, gain


def _worse_layer(sample: Sample, estimate: Estimate, equations: Equations) -> int | None:
    """The layer that is next to need a smear of its own, if any."""
    if len(estimate.apart) >= min(MAX_APART, sample.active.sum() // 3):
        return None
    # The width of N pulls has an error of 1/√N.
    error = sample.counts(equations.hits.used).clip(1) ** -0.5
    excess = checks.pull_widths(sample, equations) - WIDE - 3 * error
    excess[np.isnan(sample.layers.smear)] = excess[list(estimate.apart)] = 0
    return int(excess.argmax()) if excess.max() > 0 else None


def _as_layers(sample: Sample, estimate: Estimate, notes: tuple[str, ...]) -> Layers:
    """The estimate in the hits' units, with the digits that matter."""
    given = sample.layers
    # 1e-6 degrees is 2e-4 pitch at the end of a strip that is 10,000 pitches long.
    rotation = np.degrees(estimate.rotation).round(6) + 0.0
    return replace(
        given,
        shift=sample.rounded(ruled_shifts(sample, estimate)),
        rotation=rotation if sample.views.count == 2 else np.nan,
        scattering=_rounded(np.sqrt(estimate.theta2) * given.scattering),
        smear=_rounded(np.sqrt(given.smear**2 + estimate.smear2)),
        notes=notes,
    )
