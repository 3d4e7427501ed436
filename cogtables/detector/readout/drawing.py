"""A bounded sample of any number of hits, which is the same however they are cut into parts."""

from collections import Counter
from typing import Any

import numpy as np

from ..hits import Hits, concatenate
from ..placing.grouping import track_keys
from ..strips.labels import ROWS_AT_ONCE, is_constant, is_given, label_names
from ..strips.stretches import numbered

GOLDEN = 0x9E3779B97F4A7C15  # 2⁶⁴/φ, whose multiples fall evenly and with no period
LONGEST_TRACK = 1000  # hits, on average: beyond it, the labels are not those of tracks


class Draw:
    """About `size` hits, evenly from all that are added, and `fewest` of each layer that has them.

    Tracks, or else hits, are numbered as they come. Each number has a lot between 0 and 1, and is
    kept while that is below the share that one of its layers needs. Those shares only fall.
    """

    def __init__(self, size: int, fewest: int, whole_tracks: bool) -> None:
        self._size, self._fewest, self._whole_tracks = size, fewest, whole_tracks
        self._counts: Counter[str] = Counter()
        self._parts: list[tuple[Hits, Any]] = []  # with the number of each hit's track
        self._next, self._room = 0, size

    def add(self, hits: Hits) -> None:
        names, layer = label_names(hits.layer)
        for name, count in zip(names, np.bincount(layer, minlength=len(names)), strict=True):
            self._counts[name] += int(count)
        numbers: Any = range(self._next, self._next + len(hits))
        if (
            self._whole_tracks
            and len(hits)
            and (is_given(hits.event) or not is_constant(hits.track))
        ):
            track = numbered(track_keys(hits))
            if len(hits) <= LONGEST_TRACK * (track.max() + 1):
                numbers = self._next + track
        self._next = numbers.stop if isinstance(numbers, range) else numbers.max() + 1
        self._parts.append(self._thinned(hits, numbers, names, layer))
        if sum(len(part) for part, _ in self._parts) > 1.25 * self._room:
            self._room = max(self._size, sum(map(len, self._settled())))

    def hits(self) -> Hits:
        parts = self._settled()
        return parts[0] if len(parts) == 1 else concatenate(parts)

    def _settled(self) -> list[Hits]:
        for place, (hits, numbers) in enumerate(self._parts):
            self._parts[place] = self._thinned(hits, numbers, *label_names(hits.layer))
        return [hits for hits, _ in self._parts]

    def _thinned(self, hits: Hits, numbers: Any, names: list[str], layer: Any) -> tuple[Hits, Any]:
        counts = np.array([self._counts[name] for name in names])
        share = np.maximum(self._size / max(1, self._counts.total()), self._fewest / counts)
        if not self._whole_tracks:  # single hits are not worth a copy that keeps most of them
            share[share > 2 / 3] = 1
        if (share >= 1).all():
            return hits, numbers
        kept = np.empty(len(hits), bool)
        for start in range(0, len(hits), ROWS_AT_ONCE):
            some = slice(start, start + ROWS_AT_ONCE)
            lots = _as_array(numbers[some]).view(np.uint64) * np.uint64(GOLDEN) >> np.uint64(11)
            kept[some] = lots.view(np.int64) * 2.0**-53 < share.take(layer[some])
        if isinstance(numbers, range):
            rows = np.flatnonzero(kept)
            return hits[rows], numbers.start + rows
        rows = np.flatnonzero(np.isin(numbers, numbers[kept]))
        return hits[rows], numbers[rows]


def _as_array(numbers: Any) -> Any:
    return np.arange(numbers.start, numbers.stop) if isinstance(numbers, range) else numbers
