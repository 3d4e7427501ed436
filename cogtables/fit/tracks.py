"""The likelihood fit of many tracks. docs/tracks.md gives the method."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..detector.calibration import calibrate
from ..detector.geometry import Model, warn_of_radians
from ..detector.hits import Hits, unread
from ..detector.layers import Layers
from ..detector.likelihood import hit_rows
from ..detector.response import Response
from ..detector.suppression import with_thresholds
from ..detector.tables import fitting_table, make_sensor
from ..errors import InputTypeError, require_known
from ..files.output import PathLike
from ..files.progress import Progress
from ..kernel import fitter
from ..kernel.sensor import HIGHEST_MAXIMUM, MEAN, NEAREST_MAXIMUM, STATUSES, Sensor
from ..kernel.threads import share
from ..table.table import Table
from .checks import CHECKED_HITS, Sample, complaints
from .course import Batch, TrackModel, make_batch
from .grouping import HITS_AT_ONCE, Groups, group
from .results import Residuals, Tracks, blank_tracks

ESTIMATES = {"auto": NEAREST_MAXIMUM, "maximum": HIGHEST_MAXIMUM, "mean": MEAN}
# Where the fractions stay within FLAT of those at the strip's centre over this share of a strip,
# most likelihoods have no summit to speak of.
FLAT, MOSTLY_FLAT = 0.02, 0.75


def fit_tracks(
    hits: Hits,
    response: Response | None = None,
    *,
    model: Model = "line",
    table: Table | PathLike = "gaussian",
    estimator: str = "xg2",
    outliers: float = 0.01,
    estimate: str = "auto",
    layers: Layers | None = None,
    residuals: bool = False,
    progress: bool = False,
) -> Tracks:
    """Fit each track to its hits' `HitLikelihood`s, with their scattering and smear.

    `model` is "line", "parabola", or a matrix with a row for each hit and a column for each
    parameter. Without a `response`, one is calibrated from the hits. `layers` come from `align`.
    `estimate` is the likelihood's "maximum" or its "mean". "auto" takes the maximum next to the
    mean on an ideal tracker, and else the mean. `residuals` adds a row for each hit.

    It warns if the residuals do not match the errors. The table's `threads` share the work.
    """
    track_model = TrackModel.of(hits, model)
    require_known("estimate", estimate, ESTIMATES)
    table = fitting_table(table, estimator)
    if not isinstance(response, Response | None):
        raise InputTypeError(f"response must be a Response, not {type(response).__name__}")
    warn_of_radians(hits.stereo)
    given = hits = with_thresholds(hits)
    if layers is not None:
        hits = layers.apply(hits)
    response = calibrate(hits) if response is None else response
    if estimate == "auto" and _is_mostly_flat(response):
        estimate = "mean"

    groups = group(hits)
    tracks = blank_tracks(hits, groups, track_model.names, residuals)
    sensor = make_sensor(table, estimator, response, outliers)
    job = _Job(hits, groups, track_model, response, sensor, estimate, tracks)
    parts = list(groups.batches(HITS_AT_ONCE))
    with Progress("fitting tracks", len(groups), enabled=progress) as shown:

        def work(part: slice) -> Sample:
            sample = job.fit(part, checked=CHECKED_HITS // len(parts))
            shown.advance(part.stop - part.start)
            return sample

        samples = share(work, parts, table.threads)

    if layers is not None and tracks.residuals:
        shifts = layers.shifts(given)
        tracks.residuals.predicted[:] -= shifts
        tracks.residuals.position[:] -= shifts
    if samples:
        for complaint in complaints(hits, Sample.joined(samples), outliers, layers is not None):
            warnings.warn(complaint, stacklevel=2)
    return tracks


def _is_mostly_flat(response: Response) -> bool:
    impact = np.linspace(-0.495, 0.495, 100)
    changes = [response(impact, layer) - response([0.0], layer) for layer in response.layers]
    return bool(np.mean(abs(np.array(changes)).max(1) < FLAT) > MOSTLY_FLAT)


@dataclass(frozen=True)
class _Job:
    """What the batches of one fit share. Each writes its own rows of `tracks`."""

    hits: Hits
    groups: Groups
    model: TrackModel
    response: Response
    sensor: Sensor
    estimate: str
    tracks: Tracks

    def fit(self, part: slice, checked: int) -> Sample:
        """Fit some tracks, and return about `checked` of their hits for the fit to check itself."""
        rows, edges = self.groups.rows(part, self.hits.z)
        in_order = (np.diff(rows) == 1).all()  # then a slice serves, which copies nothing
        hits = self.hits[slice(rows[0], rows[-1] + 1) if in_order else rows]
        batch = make_batch(hits, rows, edges, self.model)
        seeds = batch.course.origin
        fitted, residuals = fitter.fit(
            self.sensor,
            hit_rows(hits, self.response, batch.used),
            batch.course,
            kinds=self._kinds(hits, batch),
            afresh=self.tracks.residuals is not None,
        )
        self._store(part, fitted, batch, hits)

        def residuals_of(some: slice) -> Residuals:
            found, pitch = residuals[some], batch.pitch[some]
            known = np.where(batch.placed[some] & (found["others_variance"] < np.inf), 1, np.nan)
            return Residuals(
                predicted=(seeds[some] + found["others"]) * pitch * known,
                predicted_error=np.sqrt(found["others_variance"]) * abs(pitch) * known,
                position=(seeds[some] + found["own"]) * pitch,
                position_error=np.sqrt(found["own_variance"]) * abs(pitch),
                outlier=found["outlier"].copy(),
            )

        if self.tracks.residuals:
            for name, column in vars(residuals_of(slice(None))).items():
                getattr(self.tracks.residuals, name)[rows] = column
        count = min(int(np.searchsorted(edges, max(checked, 1))), len(edges) - 1)
        track = part.start + np.arange(count).repeat(np.diff(edges[: count + 1]))
        skipped = (batch.faults & ~np.isnan(hits.center)).sum(1)
        return Sample(rows[: len(track)].copy(), track, residuals_of(slice(len(track))), skipped)

    def _kinds(self, hits: Hits, batch: Batch) -> Any:
        """Each track's estimate."""
        kinds = np.full(len(batch.course.edges) - 1, ESTIMATES[self.estimate])
        if self.estimate == "auto":
            lacks_strips = unread(hits)[::2].any(0) & batch.used
            blurred = (hits.scattering > 0) | (hits.smear > 0) | lacks_strips
            kinds[batch.count(blurred) > 0] = MEAN
        return kinds

    def _store(self, part: slice, fitted: Any, batch: Batch, hits: Hits) -> None:
        tracks, terms = self.tracks, len(self.model.names)
        parameters = fitted["parameters"][:, :terms]
        covariance = fitted["covariance"][:, :terms, :terms]
        status = fitted["status"].astype(int)
        # Only lengths that no detector has can overflow.
        sound = np.isfinite(parameters.sum(1) + covariance.sum((1, 2)))
        status[~sound & (status < STATUSES.index("too_few_hits"))] = STATUSES.index("out_of_range")

        tracks.parameters[part][sound] = parameters[sound]
        tracks.covariance[part][sound] = covariance[sound]
        tracks.chi2[part][sound] = fitted["chi2"][sound]
        tracks.ndf[part] = (batch.count(batch.used) - terms).clip(0)
        tracks.outliers[part] = fitted["outliers"]
        tracks.outside[part] = fitted["outside"]
        tracks.status[part] = np.array(STATUSES, object)[status]
        if not sound.all():
            batch.explain(tracks.status[part], hits)
