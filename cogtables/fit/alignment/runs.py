"""Rows of their own for each run, all in one frame: see "Layers that move" in docs/alignment.md."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...detector.findings import Finding, Findings
from ...detector.layers import COLUMNS, Layers
from ...detector.telescope import Telescope
from ...errors import InputError
from .checks import MIN_HITS
from .sample import Sample

MIN_TRACKS = 2 * MIN_HITS  # of a run, whose layers may each miss some
RULE = "rule: after the first run, the layers' shifts change as little as they can"


def align_runs(
    telescope: Telescope,
    align_tracks: Callable[[Any, Findings], tuple[Sample, Layers]],
    findings: Findings,
) -> Layers:
    names, run = telescope.runs
    run = run[telescope.tracks.first_rows]
    if not any(names):
        raise InputError("cannot align by run: the hits have no column run, nor folders like run=7")
    sizes, found = np.bincount(run), dict[Any, Layers]()
    for number in np.flatnonzero(sizes >= min(MIN_TRACKS, sizes.max())):
        name = names[number]
        try:
            sample, layers = align_tracks(np.flatnonzero(run == number), _of_run(findings, name))
        except InputError as error:
            raise InputError(f"in run {name}: {error}") from None
        if not found:
            first, known = layers, sample.active
        found[number] = replace(layers, shift=_in_frame(sample, layers, first.shift, known))

    parts, notes = [], [RULE]
    for number in np.flatnonzero(sizes):
        name, nearest = names[number], min(found, key=lambda each: abs(each - number))
        parts.append(replace(found[nearest], run=name))
        if nearest == number:
            own = [n for n in found[number].notes if number == min(found) or "no common" not in n]
            notes += [f"run {name}: {note}" for note in own]
        else:
            text = f"run {name} has only {sizes[number]} tracks: it gets the rows of run "
            findings.add(Finding("run", text + names[nearest], run=name, figure=sizes[number]))
    fields = "layer", "run", *COLUMNS
    columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in fields}
    return replace(first, **columns, notes=tuple(notes))


def _of_run(findings: Findings, run: str) -> Findings:
    """Findings that reach these with the name of their run."""
    return Findings(lambda f: findings.add(replace(f, text=f"in run {run}: {f.text}", run=run)))


def _in_frame(sample: Sample, layers: Layers, first: Array, known: Any) -> Array:
    """The shifts, plus the track-like ones that bring the least Σ |shift − first| over `known`."""
    from scipy.optimize import linprog  # slow to import, and a fit alone does not need it

    modes, both = sample.track_like(np.nan_to_num(layers.rotation)), known & sample.active
    # The dual of that problem has a variable for each layer, and the answer as its multipliers.
    unit = np.nanmin(sample.pitch)
    apart = (first - layers.shift)[both] / unit
    dual = linprog(apart, A_eq=modes[both].T, b_eq=np.zeros(modes.shape[1]), bounds=(-1, 1))
    return sample.rounded(layers.shift + unit * modes @ dual.eqlin.marginals)
