"""The alignment from a coarse start to the checked layers. docs/alignment.md gives the method."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...detector.calibration import calibrate_telescope
from ...detector.findings import Finding, Findings, warned
from ...detector.geometry import POLYNOMIALS
from ...detector.hits import Hits
from ...detector.layers import Layers
from ...detector.response import Response
from ...detector.sensor.tables import fitting_table
from ...detector.telescope import Telescope
from ...errors import InputError, InputTypeError, require_known
from ...files.output import PathLike
from ...table.table import Table
from . import checks, stereo
from .equations import Estimate, sum_equations
from .iteration import as_layers, coarse, refine, rounded, worse_layer
from .law import with_laws
from .mismatch import mismatch
from .runs import align_runs
from .sample import Sample, draw_sample
from .trial import Trial
from .variance_step import variance_step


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
        estimate, equations, _ = coarse(sample, estimate, turning=False)
        stereo.require_right_signs(sample, estimate, equations)
    estimate, _, rotations = coarse(sample, estimate, turning=sample.views.count == 2)
    estimate, equations, gain = refine(sample, estimate, rotations)
    while (layer := worse_layer(sample, estimate, equations)) is not None:
        estimate = replace(estimate, apart=(*estimate.apart, layer))
        estimate, equations, gain = refine(sample, estimate, rotations)

    findings.add(checks.moved(sample, estimate, runs))
    # Hits that cross the cut and back can keep the steps from ever becoming smaller than this.
    if gain > len(sample.layers):
        text = f"the alignment did not converge: its last step still changed χ² by {gain:.2g}"
        findings.add(Finding("convergence", text, checks.LIKELY_CAUSES, figure=gain))
    findings.add(checks.misfit(sample, estimate, equations))

    # Only now, since the checks find unrelated hits by their smear.
    equations = sum_equations(sample, estimate)
    estimate, _ = variance_step(sample, estimate, equations, usual_smear=True)
    scale = stereo.scale_of_y(sample, estimate, equations, rotations, findings)
    layers = as_layers(sample, estimate, tuple(checks.notes(sample, estimate, equations)))

    misses = trial.misses(sample.hits, layers)
    findings.add(mismatch(sample, trial, layers, misses) if foreign else None)
    layers = with_laws(sample, trial, estimate, rotations, layers, misses)
    return replace(layers, notes=(*layers.notes, *scale))


def _with_sensors(layers: Layers, sample: Sample, response: Response) -> Layers:
    """With the thickness and Lorentz angle that the response has learnt, and the hits lack."""
    rows = [
        response.number(name) if active else -1
        for name, active in zip(layers.layer, sample.active, strict=True)
    ]
    learnt: dict[str, Any] = {
        name: rounded(np.append(getattr(response, name), np.nan)[rows])
        for name in ("thickness", "lorentz")
        if np.isnan(getattr(sample.hits, name)).all()
    }
    return replace(layers, **learnt)
