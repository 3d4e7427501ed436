"""The alignment from a coarse start to the checked layers. docs/alignment.md gives the method."""

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...detector.calibration import calibrate_telescope
from ...detector.findings import Finding, Findings, warned
from ...detector.geometry import POLYNOMIALS
from ...detector.hits import Hits
from ...detector.layers import Layers
from ...detector.likelihood import HitLikelihood
from ...detector.response import Response
from ...detector.tables import fitting_table
from ...detector.telescope import Telescope
from ...errors import InputError, InputTypeError, require_known
from ...files.output import PathLike
from ...table.table import Table
from .equations import Equations, Estimate, sum_equations
from .sample import Sample, draw_sample
from .steps import (
    LIKELY_CAUSES,
    USUAL_SMEAR,
    free_rotations,
    free_variances,
    geometry_step,
    variance_step,
)

# A hit with a larger pull is left out. That lowers the variance of normal residuals by only 0.6%.
CUT = 3.5
MEDIAN_PULL = 0.6745  # of the absolute value, for a normal law
MAX_STEPS = 40
# So few hits fix a shift to a fifth of their error, which adds 2% to it.
MIN_HITS = 25
# A smear of so many pitches is not that of a working sensor.
ODD_SMEAR = 1.0
# Sound layers of real telescopes lose up to a tenth of their hits to the cut.
MIN_USED = 0.5
# A layer whose pulls are wider than WIDE gets a smear of its own. Each such takes another fit.
WIDE, MAX_APART = 1.2, 8
ODD_WIDTH = 1.5


def align(
    hits: Hits,
    response: Response | None = None,
    *,
    model: str = "line",
    table: Table | PathLike = "gaussian",
    estimator: str = "xg2",
) -> Layers:
    """Each layer's shift, its rotation about z if there are two views, the scattering and smear.

    The arguments are those of `fit_tracks`, but `model` must be "line" or "parabola". Tracks cannot
    fix a common shift, shear or rotation of the layers, so the corrections have none.

    A `scattering` that the hits give is scaled by one factor, and their `smear` is added to. If one
    of them varies within a layer, it is used as it is, and the result leaves it alone.
    """
    with warned() as findings:
        table, telescope = fitting_table(table, estimator), Telescope.of(hits, findings)
        return align_telescope(
            telescope, response, findings, model=model, table=table, estimator=estimator
        )


def align_telescope(
    telescope: Telescope,
    response: Response | None,
    findings: Findings,
    *,
    model: str,
    table: Table,
    estimator: str,
) -> Layers:
    if not isinstance(model, str):
        raise InputTypeError(f"align takes the model {' or '.join(POLYNOMIALS)}, not a matrix")
    require_known("model", model, POLYNOMIALS)
    if not len(telescope.hits):
        raise InputError("cannot align: there are no hits")

    def likelihood_of(some: Hits) -> HitLikelihood:
        known = calibrate_telescope(telescope, findings) if response is None else response
        return HitLikelihood(some, known, table=table, estimator=estimator)

    sample = draw_sample(telescope, len(POLYNOMIALS[model]), likelihood_of)
    _require_hits(sample)
    estimate, beam, rotations = _coarse_start(sample)
    estimate, equations, settled = _refine(sample, estimate, beam, rotations)
    while (layer := _worse_layer(sample, estimate, equations)) is not None:
        estimate = replace(estimate, apart=(*estimate.apart, layer))
        estimate, equations, settled = _refine(sample, estimate, beam, rotations)
    _check(sample, estimate, equations, settled, findings)
    # Only now, since the checks find unrelated hits by their smear.
    equations = sum_equations(sample, estimate, CUT, beam)
    estimate, _ = variance_step(sample, estimate, equations, usual_smear=True)
    return _as_layers(sample, estimate, _notes(sample, estimate, equations))


def _coarse_start(sample: Sample) -> tuple[Estimate, Array, Array]:
    """Shifts and rotations good to a fraction of the residuals, whose width passes for a smear.

    Each layer's cut follows the median of its own pulls, so even a layer that is far off keeps most
    of its hits. Also returns the beam's range along each layer's strips, and the free rotations.
    """
    pitch2, zeros = np.nan_to_num(sample.pitch) ** 2, np.zeros(len(sample.layers))
    estimate = Estimate(zeros, zeros, pitch2, float(sample.scattering_given))
    for _ in range(MAX_STEPS):
        uncut = sum_equations(sample, estimate)
        width = sample.quantiles(abs(uncut.pull), 0.5) / MEDIAN_PULL
        low, high = (np.nan_to_num(sample.quantiles(uncut.along, q)) for q in (0.02, 0.98))
        beam = np.array([2 * low - high, 2 * high - low])

        # The smear stays above the error of a whole strip, so precise hits are not yet trusted.
        growth = np.nanmedian(abs(uncut.pull)) / MEDIAN_PULL
        smear2 = np.maximum(estimate.smear2 * growth**2, pitch2 / 12)
        scale = np.sqrt(np.max(estimate.smear2) / np.max(smear2))
        estimate = replace(estimate, smear2=smear2)
        equations = sum_equations(sample, estimate, CUT * np.fmax(width * scale, 1), beam)
        rotations = free_rotations(sample, estimate, equations)
        estimate, gain = geometry_step(sample, estimate, equations, rotations)
        # Stop when no more than 1% of the residuals' variance has gone.
        if gain < 0.01 * equations.redundancy.sum() and scale < 1.1:
            break
    return estimate, beam, rotations


def _refine(
    sample: Sample, estimate: Estimate, beam: Array, rotations: Array
) -> tuple[Estimate, Equations, bool]:
    """Take both steps until they are well within the statistical errors."""
    for _ in range(MAX_STEPS):
        equations = sum_equations(sample, estimate, CUT, beam)
        estimate, geometry_gain = geometry_step(sample, estimate, equations, rotations)
        estimate, variance_gain = variance_step(sample, estimate, equations)
        if geometry_gain + variance_gain < 0.3:
            break
    # Hits that cross the cut and back can keep the steps from ever becoming that small.
    return (
        estimate,
        equations,
        geometry_gain + variance_gain < 0.01 * equations.redundancy.sum() + 5,
    )


def _worse_layer(sample: Sample, estimate: Estimate, equations: Equations) -> int | None:
    """The layer that is next to need a smear of its own, if any."""
    if len(estimate.apart) >= min(MAX_APART, sample.active.sum() // 3):
        return None
    # The width of N pulls has an error of 1/√N.
    count = np.bincount(sample.gather("layer"), equations.used, len(sample.layers))
    excess = _pull_widths(sample, equations) - WIDE - 3 / np.sqrt(count.clip(1))
    excess[list(estimate.apart)] = 0
    return int(excess.argmax()) if excess.max() > 0 and sample.smear_free else None


def _pull_widths(sample: Sample, equations: Equations) -> Array:
    return np.nan_to_num(sample.quantiles(abs(equations.pull), 0.6827))


def _require_hits(sample: Sample) -> None:
    count = np.bincount(sample.gather("layer"), minlength=len(sample.layers))
    if (few := sample.active & (count < MIN_HITS)).any():
        row = few.argmax()
        raise InputError(
            f"cannot align {sample.layers.describe(row)}: it has {count[row]} good hits on tracks "
            f"with a hit to spare, and needs {MIN_HITS}. Give more tracks, or leave the layer out"
        )


def _check(
    sample: Sample, estimate: Estimate, equations: Equations, settled: bool, findings: Findings
) -> None:
    """Refuse layers that do not see the same tracks, and warn of those that fit badly."""
    layer, count, describe = sample.gather("layer"), len(sample.layers), sample.layers.describe
    kept = np.bincount(layer, equations.used, count) / np.bincount(layer, minlength=count).clip(1)
    if kept[worst := np.where(sample.active, kept, 1).argmin()] < MIN_USED:
        raise InputError(
            f"cannot align {describe(worst)}: only {kept[worst]:.0%} of its hits lie on the tracks "
            f"through the others. {LIKELY_CAUSES}"
        )

    smear = np.nan_to_num(np.sqrt(estimate.smear2) / sample.pitch)
    width = _pull_widths(sample, equations)
    position = sample.gather("position")
    spread = (sample.quantiles(position, 0.84) - sample.quantiles(position, 0.16)) / 2
    if smear.max() > ODD_SMEAR:
        alone = np.sum(smear > ODD_SMEAR) == 1
        problem = (
            f"the hits of {describe(smear.argmax()) if alone else 'several layers'} miss their "
            f"tracks by {smear.max():.2g} pitches. {LIKELY_CAUSES}"
        )
        # Unrelated hits miss by the width of the beam, and one such layer of 25 gives a fifth.
        if ((smear > ODD_SMEAR) & (smear * sample.pitch > spread / 5)).any():
            raise InputError(f"cannot align: {problem}")
        findings.add(Finding("smear", problem))
    elif width.max() > ODD_WIDTH:
        findings.add(
            Finding(
                "pulls",
                f"after the alignment, the pulls of {describe(width.argmax())} are "
                f"{width.max():.2g} wide. Is it tilted, or its z or pitch wrong? If it is thicker "
                "than the other layers, give the hits a scattering that says so",
            )
        )
    if not settled:
        raise InputError(f"cannot align: {MAX_STEPS} steps did not settle. {LIKELY_CAUSES}")


def _notes(sample: Sample, estimate: Estimate, equations: Equations) -> tuple[str, ...]:
    """What the result rests on, and which parts of it are set by a rule."""
    tracks = sum(len(batch.z) for batch in sample.batches)
    modes = ["shift", "shear", "curvature"][: sample.terms] + ["rotation"] * (
        sample.views.count - 1
    )
    notes = [
        f"aligned on {tracks} tracks, of whose hits {1 - equations.used.mean():.1%} were left out",
        f"rule: the corrections have no common {', '.join(modes[:-1])} or {modes[-1]}",
    ]
    for name in ("scattering", "smear"):
        if np.isnan(getattr(sample.layers, name)).any():
            notes.append(f"the hits' {name} varies within a layer, and stays as it is")
    for layer in estimate.apart:
        notes.append(f"{sample.layers.describe(layer)} fits worse, and has a smear of its own")
    basis = free_variances(sample, estimate, equations)
    if basis[-1].any() and sample.scattering_given:
        notes.append(f"the scattering is {np.sqrt(estimate.theta2):.3g} times that of the hits")
    elif basis[-1].any():
        matrix = basis.T @ equations.variance_matrix @ basis
        scale = np.sqrt(np.diag(matrix))
        if np.linalg.eigvalsh(matrix / scale / scale[:, None])[0] < 1e-3:
            notes.append(
                "these layers cannot tell scattering from smear: unless the tracks show otherwise, "
                f"the smear is taken as at most {USUAL_SMEAR} pitch"
            )
        elif estimate.theta2 < 2 * (error := np.sqrt(np.linalg.inv(matrix)[-1, -1])):
            most = np.sqrt(estimate.theta2 + 2 * error) / sample.half_length
            notes.append(
                f"the scattering is too small to measure: anything from 0 to {most:.2g} fits. It "
                "adds to the slopes' errors, so if you know it, put it in the layers"
            )
    return tuple(notes)


def _as_layers(sample: Sample, estimate: Estimate, notes: tuple[str, ...]) -> Layers:
    """The estimate in the hits' units, with the digits that matter."""
    given, theta = sample.layers, np.sqrt(estimate.theta2)
    if sample.scattering_given:
        scattering = theta * given.scattering
    else:
        scattering = theta / sample.half_length + given.scattering
    decimals = 4 - int(np.floor(np.log10(np.nanmin(sample.pitch))))
    # 1e-6 degrees is 2e-4 pitch at the end of a strip that is 10,000 pitches long.
    rotation = np.degrees(estimate.rotation).round(6) + 0.0
    return replace(
        given,
        shift=estimate.shift.round(decimals) + 0.0,
        rotation=rotation if sample.views.count == 2 else np.nan,
        scattering=[float(f"{value:.4g}") for value in scattering],
        smear=[float(f"{value:.4g}") for value in np.sqrt(given.smear**2 + estimate.smear2)],
        notes=notes,
    )
