"""Rows from lists: of hits for each track, of tracks for each event, of readings for each hit."""

import sys
from itertools import chain
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError, InputTypeError
from ...files.rows.binary.tree import Column
from .stretches import rows_from

PLACING = ("track", "layer", "z", "stereo", "run", "event", "cluster")  # they tell hits apart


def flattened(columns: dict[str, Any]) -> dict[str, Any]:
    """A row for each hit, or else for each `reading`. A value beside a list serves all its items.

    Tracks and events that have no labels are numbered by their place. So are lists of readings,
    as the `cluster`.
    """
    given = {name: value for name, value in columns.items() if value is not None}
    if "reading" not in given and not any(map(_is_awkward, given.values())):
        return columns
    lists = {name: _lists(name, value) for name, value in given.items()}
    deepest = max(lists, key=lambda name: (len(lists[name].counts), name == "reading"))
    counts = lists[deepest].counts
    by_cluster = "reading" in lists and _lists_are_clusters(lists, deepest)
    if (depth := len(counts) - by_cluster) > 3:
        raise InputError(f"hits take lists by track, or by event and track, not {depth} levels")
    if depth > 1 and "track" not in lists:
        lists["track"] = Column(rows_from(0, counts[depth - 2]), counts[: depth - 1])
    if depth == 3 and "event" not in lists.keys() - _scalars(lists):
        lists["event"] = Column(rows_from(0, counts[0]), counts[:1])
    for name in lists.keys() - _scalars(lists):
        if not all(map(np.array_equal, lists[name].counts, counts)):
            raise InputError(f"the lists of {name} and {deepest} differ in their lengths")
    if not by_cluster:
        return columns | {name: _spread(each, counts) for name, each in lists.items()}

    # An empty list is a plane without a hit, which takes a row.
    lists["cluster"] = Column(np.arange(len(counts[-1])), counts[:-1])
    empty, sizes = counts[-1].cumsum()[counts[-1] == 0], np.maximum(counts[-1], 1)
    rows = {}
    for name, each in lists.items():
        if len(each.counts) < len(counts):
            rows[name] = _spread(each, (*counts[:-1], sizes))
        else:
            rows[name] = np.insert(numbers(name, each.values), empty, np.nan)
    if len(lists["strip"].counts) < len(counts):
        rows["strip"] = numbers("strip", rows["strip"]) + rows_from(0, sizes)
    return columns | rows


def _lists_are_clusters(lists: dict[str, Column], deepest: str) -> bool:
    """Whether the innermost lists of `reading` are clusters, and not rows of several."""
    depth, strip = len(lists["reading"].counts), len(lists["strip"].counts)
    if deepest != "reading":
        raise InputError(f"{deepest} has more levels of lists than reading")
    placing = [name for name in PLACING if name in lists and len(lists[name].counts) == depth]
    if strip == depth:
        if depth == 1 and len(lists["strip"].values) != len(lists["reading"].values):
            raise InputError("the lists of strip and reading differ in their lengths")
        return depth > 1 and not placing
    if placing:
        raise InputError(
            f"{placing[0]} has a value for each reading, but strip has not. Give each reading its "
            f"strip, or else give each list of readings one {placing[0]} and its first strip"
        )
    if 0 < strip < depth - 1:
        raise InputError("strip needs a number for each list of readings, or for each reading")
    return True


def _scalars(lists: dict[str, Column]) -> set[str]:
    return {name for name, each in lists.items() if _is_scalar(each)}


def _is_scalar(lists: Column) -> bool:
    return not lists.counts or (len(lists.counts) == 1 and len(lists.values) == 1)


def _spread(lists: Column, counts: tuple[Any, ...]) -> Any:
    return lists.values if _is_scalar(lists) else lists.spread(counts)


def _is_awkward(value: Any) -> bool:
    return isinstance(value, getattr(sys.modules.get("awkward"), "Array", ()))


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or _is_awkward(value) or getattr(value, "ndim", 0) > 0


def _lists(name: str, value: Any) -> Column:
    """An awkward array, nested lists, an array of lists, or an array of any dimension.

    The whole of it counts as a list too, the only one of the outermost level.
    """
    if _is_awkward(value):
        column = Column.of_awkward(value)
        return Column(column.values, (np.array([len(value)]), *column.counts))
    if not isinstance(value, list | tuple):
        value = value if np.ma.isMaskedArray(value) else np.asarray(value)
        if value.dtype != object or not value.ndim:
            shape = value.shape
            counts = [np.full(int(np.prod(shape[:n])), size) for n, size in enumerate(shape)]
            return Column(value.reshape(-1) if shape else value, tuple(counts))
    counts = [np.array([len(value)])]
    while any(map(_is_list, value)):
        value = [() if item is None else item for item in value]
        if not all(map(_is_list, value)):
            raise InputError(f"{name} mixes lists and single values")
        counts.append(np.fromiter(map(len, value), np.intp))
        value = list(chain.from_iterable(value))
    return Column(np.array([None if item is np.ma.masked else item for item in value]), (*counts,))


def numbers(name: str, value: Any) -> Array:
    """An argument as floats, with NaN where it is masked."""
    try:
        if np.ma.isMaskedArray(value):
            return np.ma.filled(value.astype(float), np.nan)
        if np.asarray(value).dtype.kind in "fiubO":
            return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        pass
    raise InputTypeError(f"{name} must be real numbers, not {value!r:.60}")
