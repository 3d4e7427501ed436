"""Plain least squares, as a baseline for the likelihood fit."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..detector.findings import warned
from ..detector.geometry import Model
from ..detector.hits import Hits, defects
from ..detector.placing.grouping import HITS_AT_ONCE
from ..detector.telescope import Telescope
from ..errors import require_known
from .checks import none_fitted
from .course import TrackModel, make_batch
from .results import Tracks, blank_tracks

DEGENERATE = 1e-12  # a column that the others explain to this share of its size adds no parameter


def least_squares(
    hits: Hits, position: str = "cog", *, model: Model = "line", estimator: str | None = None
) -> Tracks:
    """Fit the hits' "cog", or their "eta": the rank of the COG in its layer, from −0.5 to 0.5.

    Every hit has the same error in pitches, which is taken from the residuals of all tracks.
    Scattering, smear and outliers are not modelled.
    """
    require_known("position", position, ("cog", "eta"))
    with warned() as findings:
        telescope = Telescope.of(hits, findings, limits=False, matrix=not isinstance(model, str))
        impact = hits.cog(estimator)
        if position == "eta":
            _rank(impact, telescope)
        tracks = _fit(telescope, TrackModel.of(telescope, model), impact)
        findings.add(none_fitted(tracks.status))
        return tracks


def _fit(telescope: Telescope, model: TrackModel, impact: Array) -> Tracks:
    tracks, terms = blank_tracks(telescope, model.names), len(model.names)
    for part in telescope.tracks.batches(HITS_AT_ONCE):
        batch = make_batch(telescope, model, *telescope.tracks.rows(part, telescope.hits.z))
        target = batch.origin + impact[batch.rows]
        sizes, used = batch.count(batch.used), np.flatnonzero(batch.used)
        tracks.ndf[part] = (sizes - terms).clip(0)
        tracks.status[part] = "too_few_hits"
        for size in np.unique(sizes[sizes >= terms]):
            alike = np.flatnonzero(sizes == size)
            chosen = used[(sizes.cumsum() - sizes)[alike, None] + np.arange(size)]
            _solve(tracks, part.start + alike, batch.design[chosen], target[chosen])
        batch.explain(tracks.status[part])

    freedom = tracks.ndf[tracks.status == "ok"].sum()
    variance = (np.nansum(tracks.chi2) / freedom if freedom else 0) or np.nan
    tracks.covariance[:] *= variance
    tracks.chi2[:] /= variance
    return tracks


def _rank(cog: Array, telescope: Telescope) -> None:
    """Replace each COG by its rank in its layer. Equal ones share the middle of their ranks."""
    sound, label = ~defects(telescope.hits).any(0), telescope.planes.label[telescope.plane]
    for chosen in (sound & (label == each) for each in range(len(telescope.planes.names))):
        _, which, counts = np.unique(cog[chosen], return_inverse=True, return_counts=True)
        cog[chosen] = (counts.cumsum() - counts / 2)[which] / counts.sum() - 0.5


def _solve(tracks: Tracks, which: Any, design: Array, target: Array) -> None:
    """Fit tracks of one size. The QR decomposition keeps them exact wherever z has its origin."""
    basis, triangle = np.linalg.qr(design)
    pivots = abs(np.diagonal(triangle, axis1=1, axis2=2))
    fixed = (pivots > DEGENERATE * np.linalg.norm(design, axis=1)).all(1)
    tracks.status[which] = np.where(fixed, "ok", "degenerate")
    which, basis, target = which[fixed], basis[fixed], target[fixed]

    inverse = np.linalg.inv(triangle[fixed])
    projection = np.einsum("thp,th->tp", basis, target)
    residuals = target - np.einsum("thp,tp->th", basis, projection)
    tracks.parameters[which] = np.einsum("tpq,tq->tp", inverse, projection)
    tracks.covariance[which] = inverse @ inverse.swapaxes(1, 2)
    tracks.chi2[which] = (residuals**2).sum(1)
