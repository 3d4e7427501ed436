"""Fits of many tracks at once: by likelihood, and by least squares as a baseline."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..detector.calibration import calibrate
from ..detector.density import Density
from ..detector.geometry import Model, design_matrix, parameter_names, screen
from ..detector.hits import Hits, check_hits, defects, layers
from ..detector.likelihood import HitLikelihood
from ..detector.response import Response
from ..errors import require_known
from ..files.output import PathLike
from ..files.progress import Progress
from ..table.table import Table
from .search import Search

HITS_AT_ONCE = 12_000


@dataclass(frozen=True, eq=False)
class Tracks:
    """A row for each track, in the order of their first hits. What was not fitted is NaN.

    `chi2` is the goodness of fit, with `ndf` = hits − parameters. `outliers` counts the hits that
    the fit set aside, and `outside` those whose fitted point is outside the table's domain.
    `status` is "ok" or names what went wrong: see docs/fitting.md.
    """

    names: tuple[str, ...]
    track: Any
    parameters: Array
    covariance: Array
    chi2: Array
    ndf: Any
    outliers: Any
    outside: Any
    status: Any

    @property
    def errors(self) -> Array:
        """The 1σ errors of the parameters."""
        return np.sqrt(np.einsum("tpp->tp", self.covariance))

    def columns(self) -> dict[str, Any]:
        """The columns of the file that `cogtables fit` writes; also fit for a DataFrame."""
        names, errors = self.names, self.errors
        pairs = zip(*np.triu_indices(len(names), 1), strict=True)
        return {
            "track": self.track,
            **{name: self.parameters[:, i] for i, name in enumerate(names)},
            **{f"{name}_error": errors[:, i] for i, name in enumerate(names)},
            **{f"cov_{names[i]}_{names[j]}": self.covariance[:, i, j] for i, j in pairs},
            **{key: getattr(self, key) for key in ("chi2", "ndf", "outliers", "outside", "status")},
        }


def fit_tracks(
    hits: Hits,
    response: Response | None = None,
    *,
    model: Model = "line",
    table: Table | PathLike = "gaussian",
    estimator: str = "xg2",
    outliers: float = 0.01,
    estimate: str = "maximum",
    progress: bool = False,
) -> Tracks:
    """Find the global maximum of each track's likelihood, the product of its `HitLikelihood`s.

    `model` is "line", "parabola", or a matrix with a row for each hit and a column for each
    parameter. Without a `response`, one is calibrated from the hits. `estimate="mean"` gives the
    likelihood's mean in place of its maximum, which is better where strips share little charge.
    """
    check_hits(hits)
    parameter_names(model, len(hits))
    require_known("estimate", estimate, ("maximum", "mean"))
    table = Density(table, estimator).table
    response = calibrate(hits) if response is None else response
    empty = HitLikelihood(hits[:0], response, table=table, estimator=estimator, outliers=outliers)

    def solve(rows: Any, basis: Array) -> dict[str, Any]:
        likelihood = empty._of(hits[rows.ravel()])
        search = Search(likelihood, basis)
        best, values, converged, samples = search.run()
        parameters, astray = samples.mean() if estimate == "mean" else best, ~search.inliers(values)
        outside = likelihood.outside((basis @ best[..., None]).ravel()).reshape(rows.shape)
        # With no hit to spare, other hits could as well have been the outliers.
        ambiguous = astray.any(1) & (np.sum(~astray, 1) <= basis.shape[2])
        return {
            "parameters": parameters,
            "covariance": samples.covariance(parameters),
            "chi2": 2 * (search.profiles.peak[search.rows] - values).sum(1).clip(0),
            "outliers": astray.sum(1),
            "outside": (outside & ~astray).sum(1),
            "status": np.select([ambiguous, ~converged], ["ambiguous", "not_converged"], "ok"),
        }

    return _fit_all(hits, model, solve, progress)


def least_squares(
    hits: Hits, position: str = "cog", *, model: Model = "line", estimator: str = "xg2"
) -> Tracks:
    """Fit the hits' "cog", or their "eta": the rank of the COG in its layer, from −0.5 to 0.5.

    Every hit has the same error in pitches, which is taken from the residuals of all tracks.
    """
    check_hits(hits)
    require_known("position", position, ("cog", "eta"))
    impact = hits.cog(estimator)
    if position == "eta":
        sound = ~defects(hits).any(0)
        for chosen in (sound & each for each in layers(hits).values()):
            _, which, counts = np.unique(impact[chosen], return_inverse=True, return_counts=True)
            impact[chosen] = (counts.cumsum() - counts / 2)[which] / counts.sum() - 0.5

    def solve(rows: Any, basis: Array) -> dict[str, Any]:
        pitch = hits.pitch[rows]
        design = basis / pitch[..., None]
        target = (hits.offset[rows] / pitch + hits.strip[rows] + impact[rows])[..., None]
        covariance = np.linalg.inv(design.swapaxes(1, 2) @ design)
        parameters = covariance @ (design.swapaxes(1, 2) @ target)
        chi2 = ((design @ parameters - target) ** 2).sum((1, 2))
        return {"parameters": parameters[..., 0], "covariance": covariance, "chi2": chi2}

    tracks = _fit_all(hits, model, solve, False)
    freedom = tracks.ndf[tracks.status == "ok"].sum()
    variance = (np.nansum(tracks.chi2) / freedom if freedom else 0) or np.nan
    tracks.covariance[:] *= variance
    tracks.chi2[:] /= variance
    return tracks


def _fit_all(
    hits: Hits, model: Model, solve: Callable[[Any, Array], dict[str, Any]], progress: bool
) -> Tracks:
    """Give `solve` batches of sound tracks: their hits' rows, and an orthonormal design.

    Its parameters are then well conditioned, and the same wherever z has its origin.
    """
    names = parameter_names(model, len(hits))
    labels, sizes, rows_of = _group(hits.track)
    count, terms = len(labels), len(names)
    tracks = Tracks(
        names,
        labels,
        parameters=np.full((count, terms), np.nan),
        covariance=np.full((count, terms, terms), np.nan),
        chi2=np.full(count, np.nan),
        ndf=(sizes - terms).clip(0),
        outliers=np.zeros(count, int),
        outside=np.zeros(count, int),
        status=np.full(count, "ok", object),
    )
    with Progress("fitting tracks", count, enabled=progress) as shown:
        for batch in _batches(sizes):
            rows = rows_of(batch)
            rows = np.take_along_axis(rows, hits.z[rows].argsort(kind="stable"), 1)
            design = design_matrix(model, hits.z, rows)
            tracks.status[batch] = status = screen(hits[rows.ravel()], design)
            if (sound := status == "ok").any():
                basis, triangle = np.linalg.qr(design[sound])
                result, back = solve(rows[sound], basis), np.linalg.inv(triangle)
                result["parameters"] = np.einsum("tpq,tq->tp", back, result["parameters"])
                result["covariance"] = back @ result["covariance"] @ back.swapaxes(1, 2)
                for name, values in result.items():
                    getattr(tracks, name)[batch[sound]] = values
            shown.advance(len(batch))
    return tracks


def _group(track: Any) -> tuple[Any, Any, Callable[[Any], Any]]:
    """The tracks' labels and sizes, and a function from tracks of one size to their hits' rows."""
    order = None
    starts = _starts(track)
    # Hits usually come track by track, and then need no sorting and no memory for it.
    if len(_starts(np.sort(track[starts]))) < len(starts):
        order = np.argsort(track, kind="stable")
        starts = _starts(track[order])
    sizes, first = np.diff(starts, append=len(track)), starts if order is None else order[starts]
    appearance = np.argsort(first)
    starts, sizes = starts[appearance], sizes[appearance]

    def rows_of(batch: Any) -> Any:
        rows = starts[batch, None] + np.arange(sizes[batch[0]])
        return rows if order is None else order[rows]

    return track[first[appearance]], sizes, rows_of


def _starts(labels: Any) -> Any:
    return np.flatnonzero(np.append(True, labels[1:] != labels[:-1])[: len(labels)])


def _batches(sizes: Any) -> Iterator[Any]:
    for size in np.unique(sizes):
        alike = np.flatnonzero(sizes == size)
        yield from np.array_split(alike, min(len(alike), -(-len(alike) * size // HITS_AT_ONCE)))
