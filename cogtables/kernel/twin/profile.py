"""A hit's density on nodes, and its measurement: the twin of locate.h, profile.h and step.h."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array
from ..sensor import Sensor
from .likelihood import OUTLIER_STRIPS, floor, form, log_density, reach, rough_density

SCAN_NODES, FILLED, MAX_SCANS, MARGIN, DEPTH = 32, 7, 5, 0.23, 11.0
MIN_NODES, MAX_FIRST_NODES, MAX_NODES, PADDING = 16, 32, 96, 8
FIRST_STEP, RESOLVED, MAX_ZOOMS = 0.04, 0.75, 4
NARROWEST, LEAST_PRECISION, LEAST_OVERLAP, ROUGH = 0.5, 0.02, 1e-30, 1.0
HITS_AT_ONCE = 1000


@dataclass
class Profile:
    """The density less the outliers' share at even `nodes`, as `height` times exp(`levels`)."""

    nodes: Array
    levels: Array
    height: float
    summit: float  # the height between the nodes
    outside: bool  # whether a node is not purely the table's
    tail: float  # the variance of the smear's tail
    odds: float  # and its probability

    def __post_init__(self) -> None:
        self.weights = np.exp(self.levels)
        self.step = (self.nodes[-1] - self.nodes[0]) / (len(self.nodes) - 1)
        self.area, self.mean, self.narrow = self.weigh(0, math.inf)
        self.variance = self.narrow + self.odds * self.tail

    def with_tail(self, impact: Any, signal: Any) -> Any:
        """The likelihood at impact points with the smear's tail, given the one without."""
        variance = self.narrow + self.tail
        normal = np.exp(-((impact - self.mean) ** 2) / (2 * variance)) / math.sqrt(
            2 * math.pi * variance
        )
        return (1 - self.odds) * signal + self.odds * self.height * self.area * normal

    def peak(self, sensor: Sensor) -> float:
        """That of log L."""
        return math.log(self.with_tail(self.mean, self.summit) + floor(sensor))

    def weigh_normal(self, wider: float, c: float, s: float) -> tuple[float, float, float]:
        """As `weigh`, for a normal density of the hit's own moments with so much more variance."""
        own = self.narrow + wider
        area = (
            self.area
            * math.sqrt(s / (s + own))
            * math.exp(-((self.mean - c) ** 2) / (2 * (s + own)))
        )
        return area, (c * own + self.mean * s) / (s + own), s * own / (s + own)

    @np.errstate(all="ignore")
    def weigh(self, c: float, s: float) -> tuple[float, float, float]:
        """The area, mean and variance of the weights, times a normal curve of height 1."""
        weights = self.weights * np.exp(-((self.nodes - c) ** 2) / (2 * s))
        mean = weights @ self.nodes / weights.sum()
        variance = weights @ (self.nodes - mean) ** 2 / weights.sum()
        gap = c - np.clip(c, self.nodes[0], self.nodes[-1])
        overlaps = weights.sum() > LEAST_OVERLAP * np.exp(-(gap**2) / (2 * s))
        return overlaps * weights.sum() * self.step, mean, max(variance, self.step**2 / 12)

    @np.errstate(all="ignore")
    def level_at(self, impact: float) -> float:
        """From the polynomial through the six nearest nodes, or NaN where that will not do."""
        place = (impact - self.nodes[0]) / self.step
        if self.outside or not 2 <= place < len(self.nodes) - 3:
            return math.nan
        near = np.arange(-2, 4) + int(place)
        if not abs(np.diff(self.levels[near], 4)).sum() < ROUGH:
            return math.nan
        return np.linalg.solve(np.vander(near - place), self.levels[near])[-1]

    def measure(self, c: float, s: float, outliers: float) -> tuple[float, float, float]:
        """The position and variance that stand for the hit, and the chance of an outlier."""
        if s == math.inf:
            return self.mean, self.variance, outliers
        s = max(s, NARROWEST * self.step**2)
        area, mean, variance = self.weigh(c, s)
        whole = self.nodes[1] < mean < self.nodes[-2]
        if self.odds > 0:
            core = (area, mean, variance) if whole else (area, *self.weigh_normal(0, c, s)[1:])
            areas, means, variances = np.transpose([core, self.weigh_normal(self.tail, c, s)])
            areas *= 1 - self.odds, self.odds
            if whole := (area := areas.sum()) > 0:
                mean = areas @ means / area
                variance = areas @ (variances + (means - mean) ** 2) / area
        signal = self.height * area / math.sqrt(2 * math.pi * s)
        background = outlier_density(outliers, s)
        outlier = background / (background + signal) if outliers else 0.0
        if not (whole and area > 1e-200):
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
                out[i] = (
                    *profile.measure(predicted[i], variance[i], sensor.outliers),
                    profile.peak(sensor),
                )


def profiles(sensor: Sensor, hits: Any) -> list[Profile | None]:
    """Locate each hit's density, and add nodes until they resolve it. A bad hit has None."""
    found: list[Profile | None] = [None] * len(hits)
    waiting = {
        i: _divide(cells, min(np.ptp(cells) / FIRST_STEP, MAX_FIRST_NODES - 1))
        for i, cells in _locate(sensor, hits).items()
    }
    for _ in range(MAX_ZOOMS + 1):
        scans, waiting = waiting, {}
        for size in {len(nodes) for nodes in scans.values() if len(nodes) <= MAX_NODES}:
            alike = [i for i, nodes in scans.items() if len(nodes) == size]
            densities = log_density(sensor, hits[alike], np.array([scans[i] for i in alike]))
            for i, value, outside in zip(alike, *densities, strict=True):
                found[i] = profile = _profile(sensor, hits[i : i + 1], scans[i], value, outside)
                if abs(np.diff(profile.weights)).max() > RESOLVED:
                    cells = _trim(scans[i], value)
                    waiting[i] = _divide(cells, 2 * (len(cells) - 1))
    return found


def _locate(sensor: Sensor, hits: Any) -> dict[int, Array]:
    """For each hit with a seed reading, a few nodes that span its density."""
    low, high = reach(hits)
    usable = np.flatnonzero(~np.isnan(hits["center"])).tolist()
    cells = {i: np.array([low[i] - MARGIN, high[i] + MARGIN]) for i in usable}
    for _ in range(MAX_SCANS):
        if narrow := [i for i in usable if len(cells[i]) <= FILLED]:
            nodes = np.array([np.linspace(cells[i][0], cells[i][-1], SCAN_NODES) for i in narrow])
            values = rough_density(sensor, hits[narrow], nodes)
            cells |= zip(narrow, map(_trim, nodes, values), strict=True)
    return cells


def _trim(nodes: Array, value: Array) -> Array:
    high_enough = np.flatnonzero(value >= value.max() - DEPTH)
    return nodes[max(high_enough[0] - 1, 0) : high_enough[-1] + 2]


def _divide(nodes: Array, cells: float) -> Array:
    count = (int(cells) // PADDING + 1) * PADDING
    return np.linspace(nodes[0], nodes[-1], max(count, MIN_NODES))


def _profile(sensor: Sensor, hit: Any, nodes: Array, value: Array, outside: bool) -> Profile:
    highest, overshoot = value.argmax(), 0.0
    if 2 <= highest < len(nodes) - 2:
        first, before, _, after, last = value.max() - value[highest - 2 : highest + 3]
        overshoot = min((after - before) ** 2 / (8 * (before + after)), first, last, 1)
    height = (1 - sensor.outliers) * math.exp(value.max())
    tail, odds = (form(hit, name)[0] for name in ("tail", "odds"))
    return Profile(
        nodes, value - value.max(), height, height * math.exp(overshoot), outside, tail, odds
    )
