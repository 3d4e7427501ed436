"""What a fit keeps of some of its hits, to check itself. Samples of any fits can be joined."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..arrays import Array
from ..detector.grouping import repeats
from ..detector.telescope import Telescope
from .course import Batch
from .results import Residuals

CHECKED_HITS = 24_000  # enough to fix the width of the most precise pulls to 2%


@dataclass(frozen=True)
class Sample:
    """The arrays have an element for each hit, but for the last three, which have a row a batch.

    `residual` is in pitches, as is `impact`, the hit's own position from the centre of its seed.
    `error` is that of the residual, as a length. A hit is `doubled` if its track has two in one
    layer, and a `copy` if it repeats another. `skipped` counts the hits that had each of the
    `DEFECTS`, among the `total` of which these are some.
    """

    layer: Any
    z: Array
    run: Any
    strip: Array
    impact: Array
    residual: Array
    error: Array
    pull: Array
    outlier: Array
    scattered: Any
    smeared: Any
    doubled: Any
    copy: Any
    aligned: Any
    total: Any
    skipped: Any

    @classmethod
    def joined(cls, parts: list["Sample"]) -> "Sample":
        return cls(*(np.concatenate([vars(p)[each.name] for p in parts]) for each in fields(cls)))


@np.errstate(all="ignore")
def draw(telescope: Telescope, batch: Batch, count: int, residuals: Residuals) -> Sample:
    """The first `count` tracks of a batch, whose hits have these residuals."""
    some = slice(batch.edges[count])
    hits, pitch = batch.hits[some], batch.pitch[some]
    track = np.arange(count).repeat(np.diff(batch.edges[: count + 1]))
    second, copy = np.zeros(count, bool), np.zeros(len(hits), bool)
    again, copies = (rows[batch.used[rows]] for rows in repeats(hits, track))
    second[track[again]] = copy[copies] = True

    miss = residuals.position - residuals.predicted
    error = np.sqrt(residuals.position_error**2 + residuals.predicted_error**2)
    bad = np.flatnonzero(~batch.used)
    return Sample(
        layer=hits.layer.copy(),
        z=hits.z.copy(),
        run=hits.run.copy(),
        strip=hits.strip.copy(),
        impact=residuals.position / pitch - batch.origin[some],
        residual=miss / pitch,
        error=error,
        pull=miss / error,
        outlier=residuals.outlier,
        scattered=hits.scattering > 0,
        smeared=hits.smear > 0,
        doubled=second[track],
        copy=copy,
        aligned=[telescope.corrections is not None],
        total=[len(batch.rows)],
        skipped=[(batch.faults[:, bad] & ~np.isnan(batch.hits.center[bad])).sum(1)],
    )
