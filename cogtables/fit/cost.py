"""One track's likelihood as a cost function for iminuit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..detector.findings import Finding, warned
from ..detector.geometry import Model
from ..detector.likelihood import HitLikelihood
from ..detector.sensor.folding import centres, cores
from ..detector.telescope import Telescope
from ..errors import InputError, require
from ..kernel import fitter
from ..kernel.sensor import NEAREST_MAXIMUM, STATUSES
from .course import TrackModel, make_batch, make_course

STEP = 1e-3  # pitches: well within the error of any hit
FLAT = 1e-4  # the curvature of a hit that is good to a hundred pitches
# Minuit distorts a matrix of second derivatives whose scaled eigenvalues differ by the first ratio.
# A sum of costs has no `hessian`, and Minuit's own differences fail at the second.
LEAST_RATIO, LEAST_RATIO_IN_SUMS = 1e-7, 1e-4


class TrackCost:
    """−2 log L of all the likelihood's hits as one track, less each hit's own minimum.

    That is the `chi2` of `fit_tracks`. Use it as `Minuit(cost, cost.start)`, or add iminuit's own
    costs to it. Minuit finds the nearest minimum, which need not be the global one. The
    intercept is the position at z = `origin`.
    """

    # What iminuit asks of a cost function.
    errordef, verbose, has_grad, has_hessian = 1.0, 0, True, True

    def __init__(
        self, likelihood: HitLikelihood, model: Model = "line", origin: float = 0.0
    ) -> None:
        hits = replace(likelihood.hits, z=likelihood.hits.z - origin) if origin else likelihood.hits
        if (hits.scattering > 0).any() or (hits.smear > 0).any() or np.any(cores(likelihood.rows)):
            raise InputError(
                "a TrackCost has no kinks and no smear, and so no smear law for δ-rays either: "
                "fit_tracks models them all"
            )
        with warned() as findings:
            telescope = Telescope.of(
                hits, findings, limits=False, matrix=not isinstance(model, str)
            )
            if (count := len(telescope.tracks)) > 1:
                text = f"these hits are of {count} tracks, and a TrackCost takes them all for one"
                findings.add(Finding("tracks", text, "Index the likelihood by track", figure=count))
        track_model = TrackModel.of(telescope, model)
        self._parameters = dict.fromkeys(track_model.names)

        rows, status = np.arange(len(hits)), np.array(["too_few_hits"], object)
        if len(hits):
            batch = make_batch(telescope, track_model, rows, np.array([0, len(hits)]))
            self._design = (batch.design * batch.pitch[:, None])[batch.used]
            given, (course, _) = likelihood.rows.copy(), make_course(telescope, track_model, batch)
            given["center"][~batch.used] = np.nan
            course = course._replace(origin=course.origin + np.where(batch.used, centres(given), 0))
            (fitted,), _ = fitter.fit(likelihood.sensor, given, course, [NEAREST_MAXIMUM], False)
            status[0] = STATUSES[int(fitted["status"])]
            batch.explain(status)
        if not (len(hits) and np.isfinite(fitted["parameters"]).all()):
            raise InputError(f"these {len(hits)} hits cannot be fitted as a track: {status[0]}")

        self._start = fitted["parameters"]
        self._likelihood = likelihood[batch.used]
        alone = np.zeros(self.ndata), np.full(self.ndata, np.inf)
        self._peak = fitter.step(likelihood.sensor, self._likelihood.rows, *alone)["peak"].sum()
        with warned() as findings:
            findings.add(self._too_far(LEAST_RATIO))

    @property
    def ndata(self) -> int:
        """The number of usable hits."""
        return len(self._design)

    @property
    def start(self) -> Array:
        """Starting values near the minimum, which an outlier does not lead astray."""
        return self._start.copy()

    def __call__(self, *parameters: Any) -> float:
        return self._value(parameters)

    def grad(self, *parameters: Any) -> Array:
        """The gradient, which Minuit finds by this name."""
        return self._grad(parameters)

    def hessian(self, *parameters: Any) -> Array:
        """The second derivatives, from each hit's own.

        Minuit's differences in the parameters fail where those are closely correlated, as they are
        far from z = 0.
        """
        step = STEP * abs(self._likelihood.hits.pitch)
        positions = self._design @ np.ravel(parameters) + [-step, step]
        below, above = self._likelihood.log_grad(positions)[1]
        curvature = (below - above) / step
        if _least_ratio(self._design.T * curvature @ self._design) <= 0:  # Minuit needs it convex
            curvature = abs(curvature) + FLAT / self._likelihood.hits.pitch**2
        return self._design.T * curvature @ self._design

    def __add__(self, other: Any) -> Any:
        with warned() as findings:
            findings.add(self._too_far(LEAST_RATIO_IN_SUMS))
        return require("iminuit.cost", "minuit").CostSum(self, other)

    def __radd__(self, other: Any) -> Any:
        with warned() as findings:
            findings.add(self._too_far(LEAST_RATIO_IN_SUMS))
        return require("iminuit.cost", "minuit").CostSum(other, self)

    def _too_far(self, least: float) -> Finding | None:
        if _least_ratio(self.hessian(self._start)) > least:
            return None
        text = "the parameters are too closely correlated for Minuit, whose errors may be too small"
        return Finding("origin", text, "Give TrackCost an origin among the layers' z")

    # A sum of costs calls these two. The parameters come one by one, or as one array.
    def _value(self, parameters: Sequence[Any]) -> float:
        positions = self._design @ np.ravel(parameters)
        return 2 * float(self._peak - self._likelihood.log(positions).sum())

    def _grad(self, parameters: Sequence[Any]) -> Array:
        positions = self._design @ np.ravel(parameters)
        return -2 * self._likelihood.log_grad(positions)[1] @ self._design


def _least_ratio(matrix: Array) -> float:
    """The lowest eigenvalue over the highest, once the diagonal is scaled to 1."""
    if not (np.isfinite(matrix).all() and (np.diag(matrix) > 0).all()):
        return 0.0
    scale = np.sqrt(np.diag(matrix))
    eigenvalues = np.linalg.eigvalsh(matrix / scale / scale[:, None])
    return eigenvalues[0] / eigenvalues[-1]
