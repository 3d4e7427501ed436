"""What a fit keeps of some of its hits, to check itself. Samples of any fits can be joined."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..arrays import Array
from ..detector.placing.grouping import repeats
from ..detector.telescope import Telescope
from .course import Batch, TrackModel
from .kinks import scores
from .results import Residuals

CHECKED_HITS = 24_000  # enough to fix the width of the most precise pulls to 2%
MOST_HITS = 100  # of a track that is searched for kinks, at a cost of their square


@dataclass(frozen=True)
class Sample:
    """The arrays have an element for each hit, up to `copy`.

    `residual` is in pitches, as is `impact`, the hit's own position from the centre of its seed.
    `error` is that of the residual, as a length. A hit is `doubled` if its track has two in one
    layer, and a `copy` if it repeats another. `skipped` counts the hits that had each of the
    `DEFECTS`, among the `total` of which these are some. `kinks` has the `scores` of the tracks
    that were fitted without scattering, and `excess` the charges over the typical ones, of the
    hits whose errors depend on that.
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
    kinks: Array
    excess: Array

    @classmethod
    def joined(cls, parts: list["Sample"]) -> "Sample":
        return cls(*(np.concatenate([vars(p)[each.name] for p in parts]) for each in fields(cls)))


@np.errstate(all="ignore")
def draw(
    telescope: Telescope,
    model: TrackModel,
    batch: Batch,
    count: int,
    residuals: Residuals,
    excess: Array,
) -> Sample:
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
    # The search for kinks takes errors as normal. Where they are not, the alignment has searched.
    judged = telescope.material or hits.smear_law is not None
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
        smeared=(hits.smear > 0) | (hits.smear_law is not None),
        doubled=second[track],
        copy=copy,
        aligned=[telescope.corrections is not None],
        total=[len(batch.rows)],
        skipped=[(batch.faults[:, bad] & ~np.isnan(batch.hits.center[bad])).sum(1)],
        kinks=np.empty((0, 2)) if judged else _kinks(model, batch, count, residuals),
        excess=excess,
    )


def _kinks(model: TrackModel, batch: Batch, count: int, residuals: Residuals) -> Array:
    """The scores of those of the first tracks that have the commonest number of hits."""
    sizes = np.diff(batch.edges[: count + 1])
    size = np.bincount(sizes).argmax()
    rows = batch.edges[:count][sizes == size] + np.arange(size)[:, None]
    if not len(model.names) < size <= MOST_HITS or (batch.hits.scattering[rows] > 0).any():
        return np.empty((0, 2))
    used, pitch = batch.used[rows], batch.pitch[rows]
    return scores(
        batch.hits.z[rows],
        np.where(used, residuals.position[rows], 0),
        np.where(used, residuals.position_error[rows], np.inf),
        batch.design.take(rows, 0).transpose(2, 0, 1) * pitch,
        np.nan_to_num(model.directions).T.take(batch.plane[rows], 1),
    )
