"""Rows that belong together. Stretch s has the rows from edges[s] up to edges[s + 1]."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .labels import is_constant


def edges_of(sizes: Any) -> Any:
    return np.append(0, np.cumsum(sizes)).astype(np.intp, copy=False)


def rows_from(starts: Any, sizes: Any) -> Any:
    """The rows of stretches that have these starts and sizes, one after the other."""
    return np.arange(sizes.sum()) + (starts + sizes - sizes.cumsum()).repeat(sizes)


def stretches(keys: Sequence[Any]) -> Any:
    """The edges between which all the keys stay the same."""
    changes = np.zeros(len(keys[0]) + 1, bool)
    changes[[0, -1]] = True
    for key in keys:
        if not is_constant(key):
            changes[1:-1] |= key[1:] != key[:-1]
    return np.flatnonzero(changes)


def numbered(keys: Sequence[Any]) -> Any:
    """For each row a number, which all rows with equal keys share. They count up as they appear."""
    # Such rows mostly follow one another, so only the first of each stretch is sorted.
    edges = stretches(keys)
    varying = [key for key in keys if not is_constant(key)] or keys
    keys = [key[edges[:-1]] for key in varying]
    order = np.lexsort(keys)
    same = stretches([key[order] for key in keys])
    earliest = np.empty_like(order)
    earliest[order] = order[same[:-1]].repeat(np.diff(same))
    number = (earliest == np.arange(len(order))).cumsum() - 1
    return number[earliest].repeat(np.diff(edges))
