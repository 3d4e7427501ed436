"""The planes that hits lie in: the different combinations of `layer`, `z` and `stereo`."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array
from ..findings import Finding
from ..geometry import ASKEW, Views, between, find_views
from ..strips.labels import ROWS_AT_ONCE, distinct, is_constant, label_names

ANGLE_DIGITS = 4  # angles that agree to so many decimals differ by rounding, as in single precision
SURVEYED = 0.1  # degrees: angles that differ by less are one direction, as a survey gives it
RARE = 0.02  # of the hits of one label and z: an angle that has fewer is mistyped


@dataclass(frozen=True)
class Planes:
    """Plane p has the label names[label[p]], lies at z[p] and stereo[p], and holds count[p] hits.

    It is that of the run runs[run[p]], or of all runs if that name is empty.
    """

    names: list[str]
    label: Any
    runs: list[str]
    run: Any
    z: Array
    stereo: Array
    count: Any
    given_views: Views | None = None  # those of a data set, of which these are some planes

    def __len__(self) -> int:
        return len(self.z)

    def describe(self, plane: Any) -> str:
        name, run = self.names[self.label[plane]], self.runs[self.run[plane]]
        return describe(name, self.z[plane], self.stereo[plane], run)

    @property
    def placed(self) -> Any:
        """Whether each plane is anywhere: those of bad hits may have no z or no angle."""
        return np.isfinite(self.z) & np.isfinite(self.stereo)

    @cached_property
    def odd(self) -> Any:
        """Whether each plane is a few mistyped cells: a rare angle, far from the usual ones."""
        if len(self) > self.count.sum() / 2:
            return np.zeros(len(self), bool)  # z or the angle varies from hit to hit
        _, place = np.unique(self.label + 1j * np.nan_to_num(self.z), return_inverse=True)
        rare = self.count < RARE * np.bincount(place, self.count)[place]
        # On this line the places lie apart, so the nearest usual angle is of the same place.
        line = 720 * place + between(self.stereo, 135)
        usual = np.sort(np.append(line[~rare], [-np.inf, np.inf]))
        above = usual.searchsorted(np.nan_to_num(line))
        distance = np.minimum(usual[above] - line, line - usual[above - 1])
        return self.placed & (distance > SURVEYED) & np.isin(place, place[~rare])

    @cached_property
    def views(self) -> Views:
        sound = self.placed & ~self.odd
        return self.given_views or find_views(self.z[sound], self.stereo[sound], self.count[sound])

    @property
    def parallel(self) -> bool:
        """Whether all planes measure along one line."""
        stereo = self.stereo[self.placed & ~self.odd]
        return self.views.count == 1 and bool(np.isfinite(self.views.directions(stereo)).all())

    def in_radians(self) -> Finding | None:
        """No sensor is turned by π/2 or π degrees, to three digits, but by so many radians."""
        angles, count = abs(self.stereo[self.placed]), self.count[self.placed]
        right = (angles > 1) & (abs(between(angles, 0, np.pi / 2)) < 0.002)
        if count[right].sum() <= RARE * count.sum() or angles.max() > 2.001 * np.pi:
            return None
        text = f"stereo is in degrees, but {angles[right][0]:g} looks like radians"
        return Finding("radians", text, "If it is, do not trust the result")

    def turned(self, plane: Any) -> Finding | None:
        """Odd cells, and planes that are turned against the only view. `plane` is each hit's."""
        turn = abs(between(self.stereo, self.views.angle, 180)) * (self.views.count == 1)
        if not len(suspect := np.flatnonzero(self.odd | self.placed & (turn > SURVEYED))):
            return None
        worst = suspect[turn[suspect].argmax()]
        text = f"{self.describe(worst)} is turned against the other layers, but too few are to "
        text += "give a second view"
        if self.odd[worst] or self.count[worst] == 1:
            text = f"hit {np.argmax(plane == worst)} has an odd angle: {self.describe(worst)}"
        text += f". Hits like that: {self.count[suspect].sum()}"
        if self.odd[worst] or turn[worst] > ASKEW:
            text += ", which cannot be used"
        name = self.names[self.label[worst]]
        return Finding("stereo", text, "Check the column stereo", name, figure=turn[worst])


def find_planes(layer: Any, z: Any = 0.0, stereo: Any = 0.0, run: Any = "") -> tuple[Planes, Any]:
    """The planes of hits with these columns, and that of each hit."""
    z, stereo, run = (np.broadcast_to(column, layer.shape) for column in (z, stereo, run))
    first, count, plane = _combinations([z, stereo, layer, run])
    (names, label), (runs, run) = label_names(layer[first]), label_names(run[first])
    z, label, run = z[first], label.astype(int), run.astype(int)

    # A rounding error or a full turn makes no other plane. The lowest angle stands for the others.
    given, angle = distinct(stereo[first])
    with np.errstate(all="ignore"):
        stereo, turns = (given.round(9) + 0.0)[angle], (given % 360).round(ANGLE_DIGITS) % 360
    if len(np.unique(turns)) < len(given):
        order = np.argsort(stereo)
        kept, _, merged = _combinations([each[order] for each in (z, turns[angle], label, run)])
        merged = merged[order.argsort()]
        z, stereo, label, run = (each[order[kept]] for each in (z, stereo, label, run))
        plane, count = merged[plane], np.bincount(merged, count).astype(int)
    return Planes(names, label, runs, run, z, stereo, count), plane


def describe(name: str, z: float, stereo: float, run: str = "") -> str:
    """A layer, for a message."""
    known = {"z": z, "stereo": stereo}
    place = ", ".join(f"{key} = {value:.10g}" for key, value in known.items() if value == value)
    text = " at ".join(filter(None, [f"layer {name!r}" if name else "the layer", place]))
    return f"{text} in run {run}" if run else text


def _combinations(columns: list[Any]) -> tuple[Any, Any, Any]:
    """Each combination of values' first row and its number of rows, and each row's combination.

    A later column usually follows from the earlier ones, which is quicker to see than to sort it.
    """
    values, index = distinct(columns[0])
    first, count = _census(index, len(values))
    for column in columns[1:]:
        if not is_constant(column) and not _follows(column, column[first], index):
            others, place = distinct(column)
            dtype = np.min_scalar_type(len(values) * len(others))
            values, index = distinct(index.astype(dtype) * len(others) + place.astype(dtype))
            first, count = _census(index, len(values))
    return first, count, index


def _census(index: Any, size: int) -> tuple[Any, Any]:
    """The first row that has each of so many numbers, and how many rows do."""
    first, count = np.zeros(size, int), np.zeros(size, int)
    for rows in _blocks(len(index), size):
        found = np.bincount(index[rows], minlength=size)
        if found[count == 0].any():
            new = rows.start + np.flatnonzero((count == 0)[index[rows]])[::-1]
            first[index[new]] = new
        count += found
    return first, count


def _follows(column: Any, values: Any, index: Any) -> bool:
    return all((values.take(index[rows]) == column[rows]).all() for rows in _blocks(len(index)))


def _blocks(count: int, least: int = 0) -> Iterator[slice]:
    size = max(ROWS_AT_ONCE, least)
    return (slice(start, start + size) for start in range(0, count, size))
