"""Likelihoods of hits and fits of tracks, in the compiled kernel or in its twin.

Hits are rows of `HIT_ROW` or `FOLD_ROW`, and positions are in pitches from their centre strips.
A hit that cannot be used gives NaN.
"""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ..arrays import Array
from ..estimators import ESTIMATORS
from . import INSTRUCTION_SETS, _binding, chosen
from .folds import FOLD_ROW
from .sensor import RESIDUAL_ROW, STEP_ROW, Course, Sensor, fractions_at, track_row

OWN_ROW = 128  # the constants at each end of an integral: see sharing.h
SCAN = np.linspace(-1.23, 1.23, 32)  # the nodes on which most hits are first looked for: likewise
_PACKED: WeakKeyDictionary[Sensor, tuple[Any, ...]] = WeakKeyDictionary()


def fold(edges: Any, readings: Array, sigmas: Array, crossings: Any) -> Any:
    """Rows of `FOLD_ROW` for the clusters between the `edges`, given rows of `CROSSING_ROW`."""
    rows = np.zeros(len(crossings) * FOLD_ROW.itemsize // 8).view(FOLD_ROW)
    if len(rows) and chosen() == "numpy":
        from .twin.fold import fold

        fold(edges, readings, sigmas, crossings, rows)
    elif len(rows):
        strips = map(np.ascontiguousarray, (readings, sigmas))
        _binding.fold(np.ascontiguousarray(edges, np.int64), *strips, crossings, rows)
    return rows


def likelihood(sensor: Sensor, hits: Any, impact: Array, slopes: bool) -> tuple[Array, Array, Any]:
    """log L at a row of points for each hit, its slopes if asked, and which hits left the table."""
    if sensor.kernel == "numpy":
        from .twin.likelihood import likelihood

        return likelihood(sensor, hits, impact, slopes)
    value, slope = np.full(impact.shape, np.nan), np.full(impact.shape if slopes else 0, np.nan)
    outside = np.zeros(len(hits), bool)
    _binding.likelihood(_packed(sensor), hits, np.ascontiguousarray(impact), value, slope, outside)
    return value, slope, outside


def step(sensor: Sensor, hits: Any, predicted: Array, variance: Array) -> Any:
    """Rows of `STEP_ROW`: each hit's normal measurement, if it is no outlier, and its peak."""
    steps = _blank(len(hits), STEP_ROW)
    if sensor.kernel == "numpy":
        from .twin.profile import step_all

        step_all(sensor, hits, predicted, variance, steps)
    else:
        _binding.step(_packed(sensor), hits, np.column_stack([predicted, variance]), steps)
    return steps


def fit(sensor: Sensor, hits: Any, course: Course, kinds: Any, afresh: bool) -> tuple[Any, Any]:
    """Rows of `track_row` and of `RESIDUAL_ROW`. The course is used up.

    `kinds` has each track's estimate, such as `MEAN`. `afresh` fits each track again without each
    of its hits, so that no hit has any part in its own prediction.
    """
    _, views, d = course.kinks.shape
    if hits.dtype == FOLD_ROW:
        course = course._replace(smear=np.sqrt(course.smear**2 + np.fmax(hits["core"], 0)))
    kinds = np.asarray(kinds, np.uint8)
    tracks = _blank(len(kinds), track_row(d))
    tracks["outliers"] = tracks["outside"] = 0
    residuals = np.empty(len(hits), RESIDUAL_ROW)
    if sensor.kernel == "numpy":
        from .twin.tracks import fit_all

        fit_all(sensor, hits, course, kinds, afresh, tracks, residuals)
    else:
        places = np.column_stack([course.origin, course.smear])
        given = places, course.design, course.kinks, course.edges.astype(np.int64), kinds
        arrays = hits, *map(np.ascontiguousarray, given), tracks, residuals
        _binding.fit(_packed(sensor), d, course.pinned, views, afresh, *arrays)
    return tracks, residuals


def _blank(count: int, row: np.dtype) -> Any:
    """Rows of NaN. NumPy would fill them field by field, which takes ten times as long."""
    return np.full(count * row.itemsize // 8, np.nan).view(row)


def _packed(sensor: Sensor) -> tuple[Any, ...]:
    """The sensor as `take_sensor` in fit/binding.h reads it."""
    if sensor not in _PACKED:
        box = [np.ravel(limits) for limits in sensor.box or [()]]
        _PACKED[sensor] = (
            _binding.assemble(*sensor.table),
            _binding.assemble(*sensor.stand_in),
            np.concatenate(box, dtype=float).tobytes(),
            INSTRUCTION_SETS.index(sensor.kernel),
            list(ESTIMATORS).index(sensor.estimator),
            sensor.fractions.tobytes(),
            np.pad(sensor.integrals, [(0, 0), (OWN_ROW, OWN_ROW)], "edge").tobytes(),
            b"".join(fractions_at(each, SCAN).tobytes() for each in sensor.fractions),
            sensor.outliers,
            sensor.widths,
            sensor.spread,
        )
    return _PACKED[sensor]
