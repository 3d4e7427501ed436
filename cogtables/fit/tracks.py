"""The likelihood fit of many tracks. docs/tracks.md gives the method."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..detector.calibration import calibrate_telescope
from ..detector.findings import warned
from ..detector.geometry import Model, parameter_names
from ..detector.hits import Hits, clusters_of, unread
from ..detector.layers import Layers
from ..detector.placing.grouping import HITS_AT_ONCE
from ..detector.placing.slopes import track_slopes
from ..detector.response import Response
from ..detector.sensor.folding import centres, excesses, hit_rows, response_layers
from ..detector.sensor.tables import fitting_table, make_sensor
from ..detector.telescope import Telescope
from ..errors import InputTypeError, require_known
from ..files.output import PathLike
from ..files.progress import Progress
from ..kernel import fitter
from ..kernel.sensor import HIGHEST_MAXIMUM, HIT_ROW, MEAN, NEAREST_MAXIMUM, STATUSES, Sensor
from ..kernel.threads import share
from ..table.table import Table
from .checks import complaints, none_fitted
from .course import Batch, TrackModel, among, make_batch, make_course
from .results import Residuals, Tracks, blank_tracks
from .sample import CHECKED_HITS, Sample, draw

OUTLIERS = 0.01  # the share of the hits that are expected to be no part of their track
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
    outliers: float = OUTLIERS,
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
    require_known("estimate", estimate, ESTIMATES)
    if not isinstance(response, Response | None):
        raise InputTypeError(f"response must be a Response, not {type(response).__name__}")
    with warned() as findings:
        table = fitting_table(table, estimator)
        telescope = Telescope.of(hits, findings, layers, matrix=not isinstance(model, str))
        parameter_names(model, len(hits))  # refuses a wrong model before the calibration
        if response is None:
            response = calibrate_telescope(telescope, findings, model)
        tracks, samples = fit_telescope(
            telescope, response, table, model, estimator, estimate, outliers, residuals, progress
        )
        findings.add(*complaints(samples, outliers), none_fitted(tracks.status))
        return tracks


def fit_telescope(
    telescope: Telescope,
    response: Response,
    table: Table,
    model: Model,
    estimator: str,
    estimate: str,
    outliers: float = OUTLIERS,
    residuals: bool = False,
    progress: bool = False,
    checked: int | None = None,
    afresh: bool = True,
) -> tuple[Tracks, list[Sample]]:
    """The tracks, and samples of their hits for `complaints`, which takes those of several fits.

    Unless `residuals` are found `afresh`, each hit has a small part in its own prediction.
    """
    track_model = TrackModel.of(telescope, model)
    if estimate == "auto" and _is_mostly_flat(response):
        estimate = "mean"

    tracks = blank_tracks(telescope, track_model.names, residuals)
    sensor = make_sensor(table, estimator, response, outliers)
    job = _Job(telescope, track_model, response, sensor, estimate, tracks, residuals and afresh)
    sheets = len(telescope.material.z) if telescope.material else 1
    parts = list(telescope.tracks.batches(HITS_AT_ONCE, most=HITS_AT_ONCE * 2 // sheets + 1))
    with Progress("fitting tracks", len(telescope.tracks), enabled=progress) as shown:

        def work(part: slice) -> Sample:
            sample = job.fit(part, (CHECKED_HITS if checked is None else checked) // len(parts))
            shown.advance(part.stop - part.start)
            return sample

        return tracks, share(work, parts, table.threads)


def _is_mostly_flat(response: Response) -> bool:
    impact = np.linspace(-0.495, 0.495, 100)
    changes = [response(impact, layer) - response([0.0], layer) for layer in response.layers]
    return bool(np.mean(abs(np.array(changes)).max(1) < FLAT) > MOSTLY_FLAT)


@dataclass(frozen=True)
class _Job:
    """What the batches of one fit share. Each writes its own rows of `tracks`."""

    telescope: Telescope
    model: TrackModel
    response: Response
    sensor: Sensor
    estimate: str
    tracks: Tracks
    afresh: bool

    def fit(self, part: slice, checked: int) -> Sample:
        """Fit some tracks, and return about `checked` of their hits for the fit to check itself."""
        telescope = self.telescope
        batch = make_batch(telescope, self.model, *telescope.tracks.rows(part, telescope.hits.z))
        batch, rows = self._with_rows(batch)
        course, own = make_course(telescope, self.model, batch)
        kinds = self._kinds(batch, rows, np.diff(course.edges) > np.diff(batch.edges))
        spread = among(own, len(course.origin), rows, np.nan)
        fitted, found = fitter.fit(self.sensor, spread, course, kinds, self.afresh)
        self._store(part, fitted, batch)

        if self.tracks.residuals:
            # They are in the coordinates of the hits as they were given.
            given = telescope.corrections
            moved = np.nan_to_num(given["shift"])[batch.plane] if given else 0
            columns = vars(_residuals(batch, found[own], moved)) | self._circumstances(batch)
            for name, column in columns.items():
                getattr(self.tracks.residuals, name)[batch.rows] = column
        count = min(int(np.searchsorted(batch.edges, max(checked, 1))), len(batch.edges) - 1)
        residuals = _residuals(batch, found[own][: batch.edges[count]])
        return draw(
            telescope, self.model, batch, count, residuals, excesses(rows[: batch.edges[count]])
        )

    def _circumstances(self, batch: Batch) -> dict[str, Any]:
        """Each hit's slope and charge, by which its residual can be judged."""
        clusters, curved = clusters_of(batch.hits), self.model.terms != 2
        readings = np.where(np.isfinite(clusters.readings), clusters.readings, 0)
        return {
            "slope": track_slopes(self.telescope, batch.hits, batch.plane, batch.edges, curved),
            "charge": np.where(batch.used, clusters.reduce(np.add, readings), np.nan),
        }

    def _with_rows(self, batch: Batch) -> tuple[Batch, Any]:
        """The batch's rows for the kernel, and the batch with its origins at their centres."""
        telescope, hits, curved = self.telescope, batch.hits, self.model.terms != 2
        slopes = partial(track_slopes, telescope, hits, batch.plane, batch.edges, curved)
        layer = response_layers(telescope.planes, batch.plane, self.response, batch.used)
        rows = hit_rows(hits, layer, self.response, batch.used, slopes)
        if rows.dtype == HIT_ROW:
            return batch, rows
        used = ~np.isnan(rows["center"])
        origin = np.where(used, batch.origin + centres(rows), 0)
        return replace(batch, used=used, origin=origin), rows

    def _kinds(self, batch: Batch, rows: Any, crosses_material: Any) -> Any:
        """Each track's estimate."""
        if self.estimate != "auto":
            return np.full(len(crosses_material), ESTIMATES[self.estimate])
        hits = batch.hits
        blurred = (hits.scattering > 0) | (hits.smear > 0)
        if rows.dtype != HIT_ROW:
            blurred |= (rows["width"] > 0) | (rows["core"] > 0)
        if not blurred.all():
            blurred |= unread(hits)[::2].any(0) & batch.used
        return np.where(crosses_material | (batch.count(blurred) > 0), MEAN, NEAREST_MAXIMUM)

    def _store(self, part: slice, fitted: Any, batch: Batch) -> None:
        tracks, terms = self.tracks, len(self.model.names)
        parameters = fitted["parameters"][:, :terms]
        covariance = fitted["covariance"][:, :terms, :terms]
        status = fitted["status"].astype(int)
        tracks.parameters[part], tracks.covariance[part] = parameters, covariance
        tracks.chi2[part] = fitted["chi2"]
        if failed := not np.isfinite(tracks.parameters[part].sum() + tracks.covariance[part].sum()):
            lost = ~np.isfinite(parameters.sum(1) + covariance.sum((1, 2)))
            for column in (tracks.parameters, tracks.covariance, tracks.chi2):
                column[part][lost] = np.nan
            # Only lengths that no detector has can overflow.
            status[lost & (status < STATUSES.index("too_few_hits"))] = STATUSES.index(
                "out_of_range"
            )
        tracks.ndf[part] = (batch.count(batch.used) - terms).clip(0)
        tracks.outliers[part] = fitted["outliers"]
        tracks.outside[part] = fitted["outside"]
        tracks.status[part] = np.array(STATUSES, object).take(status)
        if failed:
            batch.explain(tracks.status[part])


def _residuals(batch: Batch, found: Any, shift: Any = 0) -> Residuals:
    """Those of the batch's first hits, from the kernel's rows."""
    origin, pitch, placed = (x[: len(found)] for x in (batch.origin, batch.pitch, batch.placed))
    known = np.where(placed & (found["others_variance"] < np.inf), 1, np.nan)
    return Residuals(
        predicted=(origin + found["others"]) * pitch * known - shift,
        predicted_error=np.sqrt(found["others_variance"]) * abs(pitch) * known,
        position=(origin + found["own"]) * pitch - shift,
        position_error=np.sqrt(found["own_variance"]) * abs(pitch),
        outlier=found["outlier"].copy(),
    )
