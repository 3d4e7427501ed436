"""Hits from awkward arrays: a list of hits for each track, or of such lists for each event."""

import sys
from typing import Any

import numpy as np

from ..errors import InputError


def flattened(columns: dict[str, Any], labels: tuple[str, ...]) -> dict[str, Any]:
    """A row for each hit. Tracks and events that have no labels are numbered by their place."""
    ak: Any = sys.modules.get("awkward")
    depth = max(
        (each.ndim for each in columns.values() if ak and isinstance(each, ak.Array)), default=0
    )
    if depth < 2:
        return columns
    if depth > 3:
        raise InputError(f"hits take lists by track, or by event and track, not {depth} levels")
    lists = {name: ak.Array(value) for name, value in columns.items() if _is_sequence(value)}
    # A missing value would spread to the other columns of its hit.
    lists = {
        name: ak.fill_none(value, "" if name in labels else np.nan) for name, value in lists.items()
    }
    # Lists of a fixed length would broadcast as NumPy's do, from the right.
    lists = {name: ak.from_regular(value, axis=None) for name, value in lists.items()}
    deepest = max(lists.values(), key=lambda each: each.ndim)
    if columns["track"] is None:
        lists["track"] = ak.local_index(deepest, axis=depth - 2)
    if depth == 3 and "event" not in lists:
        lists["event"] = ak.local_index(deepest, axis=0)
    try:
        broadcast = dict(zip(lists, ak.broadcast_arrays(*lists.values()), strict=True))
    except ValueError:
        raise InputError(f"the lists of {', '.join(lists)} differ in their lengths") from None
    for _ in range(depth - 1):
        broadcast = {name: ak.flatten(value) for name, value in broadcast.items()}
    return columns | {name: ak.to_numpy(value) for name, value in broadcast.items()}


def _is_sequence(value: Any) -> bool:
    return hasattr(value, "layout") or np.ndim(value) > 0
