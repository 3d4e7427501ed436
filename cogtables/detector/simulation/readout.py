"""From the particles that cross a layer to its hits."""

from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...noise import as_law
from ..hits import Hits
from ..strips.clusters import SIGNIFICANT
from .deposits import deposits, total_charge, widest
from .detector import Detector

NEAR = 3  # the strips on each side of some charge that have a share of it
FINE = 2048  # the places across a strip at which the shares are tabulated
MAX_WIDTH = 200.0  # pitches
DELTA_REACH = 12  # the most strips that a δ-ray is followed for
OUTLIER = 5.0  # pitches: how far one may lie from its track
PAIR = 0.5, 2.5  # pitches between two particles
MARGIN = 2  # without a threshold, a cluster has so many strips beside its significant ones
TOLD = ("pitch", "offset", "scattering", "smear", "stereo", "threshold")


def read_out(
    detector: Detector, position: Array, slopes: Array, whole: bool, rng: np.random.Generator
) -> Hits:
    """A hit for each particle: the highest strip and its neighbours, or else the `whole` cluster.

    `position` is in the mid-plane, and `slopes` are those across the strips and along them.
    """
    size = len(position)
    if detector.smear:
        position = position + rng.normal(0, detector.smear, size)
    impact = (position - detector.offset - detector.shift) / detector.pitch
    if detector.outliers:
        impact += (rng.random(size) < detector.outliers) * rng.uniform(-OUTLIER, OUTLIER, size)
    if detector.thickness or detector.straggling or detector.pairs:
        signals = _collected(detector, impact - np.rint(impact), slopes, rng)
        strips = _around(impact, len(signals) // 2)
    else:
        strips = _around(impact, NEAR)
        signals = np.multiply(total_charge(detector, size, rng), detector.share(impact - strips))
    readings, sigma = _digitised(detector, signals, rng)

    seed = np.nan_to_num(readings[1:-1], nan=-np.inf).argmax(0) + 1
    hit = np.arange(size)
    lost = np.isnan(readings[seed, hit])
    if detector.efficiency < 1:
        lost |= rng.random(size) >= detector.efficiency
    if detector.threshold:
        lost |= readings[seed, hit] < detector.threshold
        readings[readings < detector.threshold] = 0.0
    readings[:, lost] = strips[:, lost] = np.nan

    columns: dict[str, Any] = {name: getattr(detector, name) for name in TOLD}
    if whole:
        hit, row = np.nonzero(_cluster(detector, readings, sigma, seed).T)
        rows = {"strip": strips[row, hit], "reading": readings[row, hit], "sigma": sigma[row, hit]}
        return Hits(**columns, **rows, cluster=hit)
    columns = {name: np.full(size, value) for name, value in columns.items()}
    for name, step in {"left": -1, "center": 0, "right": 1}.items():
        columns[name] = readings[seed + step, hit]
        columns[f"sigma_{name}"] = sigma[seed + step, hit]
    return Hits(**columns, strip=strips[seed, hit])


def _around(impact: Array, reach: int) -> Array:
    """The numbers of the strips around each impact point: shape (strips, hits)."""
    return np.rint(impact) + np.arange(-reach, reach + 1)[:, None]


def _collected(detector: Detector, impact: Array, slopes: Array, rng: np.random.Generator) -> Array:
    """The signals of the strips around the one that is hit: shape (strips, hits)."""
    if (width := widest(detector, slopes)) > MAX_WIDTH:
        raise InputError(
            f"a track would cross {width:.0f} strips of one layer: give z, pitch and thickness in "
            "one unit, and smaller slopes"
        )
    deltas = detector.delta_rays * min(detector.thickness / abs(detector.pitch), DELTA_REACH)
    reach = NEAR + int(np.ceil(width / 2 + deltas + PAIR[1] * bool(detector.pairs)))
    hit = np.arange(len(impact))
    signals = np.zeros((len(hit), 2 * reach + 1))
    if detector.pairs:
        second = np.flatnonzero(rng.random(len(hit)) < detector.pairs)
        apart = rng.choice([-1, 1], len(second)) * rng.uniform(*PAIR, len(second))
        hit, impact = np.append(hit, second), np.append(impact, impact[second] + apart)

    steps = np.arange(-NEAR, NEAR + 1)
    shares = np.asarray(detector.share(np.linspace(-0.5, 0.5, FINE + 1)[:, None] - steps))
    for particle, x, charge in deposits(detector, slopes[:, hit], rng):
        x = impact[particle] + x / detector.pitch
        strip = np.rint(x)
        near = abs(strip) <= reach - NEAR
        parts = shares[np.rint((x - strip + 0.5) * FINE).astype(int)] * (charge * near)[:, None]
        middle = hit[particle] * signals.shape[1] + reach + (strip * near).astype(int)
        np.add.at(signals.reshape(-1), (middle[:, None] + steps).ravel(), parts.ravel())
    return signals.T


def _digitised(detector: Detector, signals: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """The readings and σ of strips that have these signals."""
    sigma = detector.sigma * rng.lognormal(0, detector.sigma_spread, signals.shape)
    if detector.gain_spread:
        signals = signals * rng.lognormal(0, detector.gain_spread, signals.shape)
    readings = signals + sigma * as_law(detector.noise).rvs(rng, signals.shape)
    if detector.dead:
        readings[rng.random(signals.shape) < detector.dead] = np.nan
    return np.minimum(readings, detector.saturation), sigma


def _cluster(detector: Detector, readings: Array, sigma: Array, seed: Any) -> Any:
    """Which strips belong to each seed: all up to the first low one. A dead one is not low."""
    place, hit = np.arange(len(readings))[:, None] - seed, np.arange(len(seed))
    low = readings < (detector.threshold or SIGNIFICANT * sigma)
    left = np.where(low & (place < 0), place, -np.inf).max(0)
    right = np.where(low & (place > 0), place, np.inf).min(0)
    margin = 0 if detector.threshold else MARGIN
    chosen = (place > left - margin) & (place < right + margin)
    return np.where(np.isnan(readings[seed, hit]), place == 0, chosen)
