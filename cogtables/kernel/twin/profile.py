"""A hit's density on nodes, and its measurement: the twin of likelihood/profile.h and step.h."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array
from ..sensor import Sensor
from .likelihood import OUTLIER_STRIPS, floor, log_density, reach

FIRST_NODES, MIN_NODES, MAX_NODES, PADDING, MAX_ZOOMS = 16, 24, 96, 8, 5
MARGIN, DEPTH, RESOLVED = 0.23, 11.0, 0.6
NARROWEST, LEAST_PRECISION = 0.5, 0.02
HITS_AT_ONCE = 1000


@dataclass
class Profile:
    """The density less the outliers' share at even `nodes`, as `height` times `weights`."""

    nodes: Array
    weights: Array
    height: float
    peak: float  # of log L

    def __post_init__(self) -> None:
        self.step = (self.nodes[-1] - self.nodes[0]) / (len(self.nodes) - 1)
        self.area, self.mean, self.variance = self.weigh(0, math.inf)

    @np.errstate(all="ignore")
    def weigh(self, c: float, s: float) -> tuple[float, float, float]:
        """The area, mean and variance of the weights, times a normal curve of height 1."""
        weights = self.weights * np.exp(-((self.nodes - c) ** 2) / (2 * s))
        mean = weights @ self.nodes / weights.sum()
        variance = weights @ (self.nodes - mean) ** 2 / weights.sum()
        return weights.sum() * self.step, mean, max(variance, self.step**2 / 12)

    def measure(self, c: float, s: float, outliers: float) -> tuple[float, float, float]:
        """The position and variance that stand for the hit, and the chance of an outlier."""
        if s == math.inf:
            return self.mean, self.variance, outliers
        s = max(s, NARROWEST * self.step**2)
        area, mean, variance = self.weigh(c, s)
        signal = self.height * area / math.sqrt(2 * math.pi * s)
        background = outlier_density(outliers, s)
        outlier = background / (background + signal) if outliers else 0.0
        if not (area > 1e-200 and self.nodes[1] < mean < self.nodes[-2]):
            return self.mean, self.variance, outlier
        force = (mean - c) / s
        room = self.nodes[-1 if force > 0 else 0] - mean
        precision = max(1 / variance - 1 / s, force / room, LEAST_PRECISION / self.variance)
        return mean + force / precision, 1 / precision, outlier


def outlier_density(outliers: float, variance: float) -> float:
    return outliers / math.sqrt(OUTLIER_STRIPS**2 + 2 * math.pi * variance)


def step_all(sensor: Sensor, hits: Any, predicted: Array, variance: Array, out: Any) -> None:
    for start in range(0, len(hits), HITS_AT_ONCE):
        for i, profile in enumerate(profiles(sensor, hits[start : start + HITS_AT_ONCE]), start):
            if profile:
                out[i] = *profile.measure(predicted[i], variance[i], sensor.outliers), profile.peak


def profiles(sensor: Sensor, hits: Any) -> list[Profile | None]:
    """Scan coarsely, and zoom in on each hit until its nodes resolve it. A bad hit has None."""
    found: list[Profile | None] = [None] * len(hits)
    ends = enumerate(zip(*reach(hits), strict=True))
    waiting = {i: np.linspace(low - MARGIN, high + MARGIN, FIRST_NODES) for i, (low, high) in ends}
    for zoom in range(MAX_ZOOMS + 1):
        scans, waiting = waiting, {}
        for size in {len(nodes) for nodes in scans.values()}:
            alike = [i for i, nodes in scans.items() if len(nodes) == size]
            values = log_density(sensor, hits[alike], np.array([scans[i] for i in alike]))[0]
            for i, value in zip(alike, values, strict=True):
                if not np.isfinite(value.max()):
                    continue
                weights = np.exp(value - value.max())
                enough = zoom == MAX_ZOOMS or (zoom and abs(np.diff(weights)).max() <= RESOLVED)
                if enough or len(finer := _zoom(scans[i], value)) > MAX_NODES:
                    found[i] = _profile(sensor, scans[i], value)
                else:
                    waiting[i] = finer
    return found


def _zoom(nodes: Array, value: Array) -> Array:
    high_enough = np.flatnonzero(value >= value.max() - DEPTH)
    low, high = max(high_enough[0] - 1, 0), min(high_enough[-1] + 1, len(nodes) - 1)
    count = (2 * (high - low) // PADDING + 1) * PADDING
    return np.linspace(nodes[low], nodes[high], max(count, MIN_NODES))


def _profile(sensor: Sensor, nodes: Array, value: Array) -> Profile:
    highest, overshoot = value.argmax(), 0.0
    if 0 < highest < len(nodes) - 1:
        before, top, after = value[highest - 1 : highest + 2]
        overshoot = min((after - before) ** 2 / (8 * (2 * top - before - after)), 1)
    height = (1 - sensor.outliers) * math.exp(value.max())
    peak = math.log(height * math.exp(overshoot) + floor(sensor))
    return Profile(nodes, np.exp(value - value.max()), height, peak)
