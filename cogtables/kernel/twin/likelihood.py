"""The likelihood of a hit: the twin of likelihood/cluster.h and density.h.

Arrays run over (strips, hits, points), and the strips over right, centre and left.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr

from ...arrays import Array
from ...estimators import ESTIMATORS
from .. import QUANTITIES, Lookup
from ..folds import own_fractions
from ..sensor import HIT_COLUMNS, Arrays, Box, Sensor, fractions_at

SEED_REACH, DEAD_REACH, LONG_TRACK, FADE = 1.0, 1.3, 2.0, 0.1
OUTLIER_STRIPS = 10.0
LEAST_FRACTION = 1e-12
DIFFERENCE = 1e-6  # pitches: the slopes are differences, which share no algebra with the kernel's


def likelihood(sensor: Sensor, hits: Any, impact: Array, slopes: bool) -> tuple[Array, Array, Any]:
    value, outside = log_mixed(sensor, hits, impact)
    outside &= ~np.isnan(hits["center"])
    if not slopes:
        return value, np.empty(0), outside
    below, above = (log_mixed(sensor, hits, impact + step)[0] for step in (-DIFFERENCE, DIFFERENCE))
    return value, (above - below) / (2 * DIFFERENCE), outside


def floor(sensor: Sensor) -> float:
    return max(sensor.outliers / OUTLIER_STRIPS, 1e-300)


def form(hits: Any, name: str) -> Array:
    """A column that only folded rows have, and that is 0 for others."""
    return hits[name] if name in hits.dtype.names else np.zeros(hits.shape)


def reach(hits: Any) -> tuple[Array, Array]:
    """The impact points between which a particle can make each seed."""
    far = [np.isnan(hits[side]) | (form(hits, "width") > LONG_TRACK) for side in ("left", "right")]
    left, right = np.where(far, DEAD_REACH, SEED_REACH)
    return -left, right


def log_mixed(sensor: Sensor, hits: Any, impact: Array) -> tuple[Array, Any]:
    """log L, with the outliers' term, and which hits left the table."""
    value, outside = log_density(sensor, hits, impact)
    return np.log((1 - sensor.outliers) * np.exp(value) + floor(sensor)), outside


class Clusters(NamedTuple):
    """The readings y, which are 0 unless `read`, and the noiseless signals at each point."""

    y: Array
    sigma: Array
    threshold: Array
    read: Any
    suppressed: Any
    signals: Array
    fade: Array  # a logarithm
    both: Any  # whether the track reaches into both sides

    def cases(self, estimator: str) -> dict[str, Any]:
        """The hits that each estimator serves. Those with no neighbour have none."""
        right, _, left = self.read[..., 0]
        three = self.both | (estimator == "xg3")
        one_sided = {"xg2r": right & ~left, "xg2l": left & ~right}
        return {"xg2": right & left & ~three, "xg3": right & left & three} | one_sided


def _clusters(sensor: Sensor, hits: Any, impact: Array) -> Clusters:
    columns = np.array([hits[name] for name in HIT_COLUMNS])[..., None]
    y, sigma, threshold = columns[:3], columns[3:6], columns[6]
    neighbour = np.array([True, False, True])[:, None, None]
    dead, suppressed = neighbour & np.isnan(y), neighbour & (threshold > 0) & (y < threshold)
    read = ~dead & ~suppressed
    y, sigma = np.where(read, y, 0), np.where(dead, sigma[1], sigma)
    if sensor.box:
        sigma = sigma[1] * np.sqrt(np.mean((sigma / sigma[1]) ** 2, 0)) * np.ones_like(sigma)

    r = np.empty((3, *impact.shape))
    for layer in np.unique(hits["layer"]):
        rows = hits["layer"] == layer
        r[:, rows] = fractions_at(sensor.fractions[int(layer)], impact[rows])
        if len(wide := np.flatnonzero(rows & (form(hits, "width") > 0))):
            own = own_fractions(
                sensor.integrals[int(layer)], hits["width"][wide], hits["block"][wide]
            )
            for row, fractions in zip(wide, own.swapaxes(0, 1), strict=True):
                r[:, row] = fractions_at(fractions, impact[row])
    signals = r * y.sum(0) / np.where(read.all(0), 1, (read * r).sum(0) + LEAST_FRACTION)

    low, high = reach(hits[:, None])
    beyond = (np.maximum(low - impact, impact - high) / FADE).clip(0, 1e7)
    return Clusters(
        y, sigma, threshold, read, suppressed, signals, -(beyond**3), form(hits, "both") > 0
    )


@np.errstate(all="ignore")
def log_density(sensor: Sensor, hits: Any, impact: Array) -> tuple[Array, Any]:
    c = _clusters(sensor, hits, impact)
    value, outside = c.fade + 0 * c.y[1], np.zeros(len(hits), bool)
    for name, rows in c.cases(sensor.estimator).items():
        if rows.any():
            x = ESTIMATORS[name](*c.y[:, rows])
            density, outside[rows], raised = _log_table(
                sensor, name, x, c.signals[:, rows], c.sigma[:, rows]
            )
            value[rows] += density
            outside[rows] |= raised & (form(hits, "width")[rows] == 0)
    for strip, name in (0, "right"), (2, "left"):
        rows = c.suppressed[strip, :, 0]
        z = ((c.threshold - c.signals[strip]) / c.sigma[strip])[rows, :, None]
        normal = np.array([[1, sensor.widths[strip], 0]])
        weight, width, mean = sensor.table.arrays.get(f"components/{name}", normal).T
        value[rows] += np.logaddexp.reduce(np.log(weight) + log_ndtr((z - mean) / width), -1)
    return value, outside


@np.errstate(all="ignore")
def rough_density(sensor: Sensor, hits: Any, impact: Array) -> Array:
    """−χ²/2 of the readings and the fade, which tell where the density is."""
    c = _clusters(sensor, hits, impact)
    x, sigma = np.zeros_like(c.threshold), c.sigma.copy()
    for name, rows in c.cases(sensor.estimator).items():
        x[rows] = ESTIMATORS[name](*c.y[:, rows]).clip(-1e30, 1e30)
        sigma[:, rows] = _raise_quieter(sensor.table, name, sigma[:, rows])
    sigma *= sensor.spread

    # xg2 leaves out the lower neighbour, which must then stay below the higher one.
    lower = np.array([x <= 0, np.zeros_like(x, bool), x > 0])
    lower &= c.cases(sensor.estimator)["xg2"][:, None]
    limit = np.where(lower, abs(np.maximum(c.y[0], c.y[2])), c.threshold)
    excess = (c.signals - limit).clip(0) / np.where(lower, np.hypot(sigma[0], sigma[2]), sigma)
    chi2 = np.where(lower | c.suppressed, excess**2, 0).sum(0)

    lever = np.array([x - 1, x, x + 1]) * (c.read & ~lower)
    t = np.nan_to_num((lever * c.signals).sum(0) / np.hypot.reduce(lever * sigma))
    t[:, :-1] *= t[:, :-1] * t[:, 1:] > 0  # a peak lies between these two nodes
    return c.fade - (t**2 + chi2) / 2


def _log_table(
    sensor: Sensor, estimator: str, x: Array, signals: Array, sigma: Array
) -> tuple[Array, Any, Any]:
    """The table's log density with the stand-in's, which hits needed that, and which a raised σ."""
    own, stand_in = sensor.lookups
    raised = _raise_quieter(sensor.table, estimator, sigma)
    value = _look_up(own.get(estimator), x, signals, raised)
    weight = np.where(np.isnan(value), 0, _weight(sensor.box, x, signals, sigma[1]))
    if (weight < 1).any():
        normal = _raise_quieter(
            sensor.stand_in, estimator, sigma * np.reshape(sensor.widths, (3, 1, 1))
        )
        other = _look_up(stand_in[estimator], x, signals, normal)
        value = other + np.where(weight > 0, weight * (value - other), 0)
    return value, (weight < 1).any(1), (raised > sigma).any((0, 2))


def _raise_quieter(table: Arrays, estimator: str, sigma: Array) -> Array:
    if table.chart != "gaussian" or estimator != "xg2":
        return sigma
    least = np.maximum(sigma[0], sigma[2]) / table.arrays["chart/domain"][0]
    return np.array([np.maximum(sigma[0], least), sigma[1], np.maximum(sigma[2], least)])


def _look_up(lookup: Lookup | None, x: Array, signals: Array, sigma: Array) -> Array:
    value = np.full(signals[0].size, np.nan)
    if lookup:
        columns = [each.flatten() for each in np.broadcast_arrays(x, *signals, *sigma)]
        lookup(QUANTITIES["logpdf"], value, *columns)
    return value.reshape(signals[0].shape)


def _weight(box: Box | None, x: Array, signals: Array, sigma: Array) -> Array | float:
    """The table's weight falls smoothly from 1 to 0 over the last σ inside its box."""
    if not box:
        return 1.0
    covered = (x == x.clip(*box.x)) & (sigma == sigma.clip(*box.sigma))
    low, high = box.signals.T[..., None, None] * (sigma if box.in_sigmas else 1)
    margin = np.minimum(np.where(low > 0, signals - low, np.inf), high - signals)
    depth = np.nan_to_num(margin / np.minimum(sigma, (high - low) / 4)).clip(0, 1)
    return covered * (depth**2 * (3 - 2 * depth)).prod(0)
