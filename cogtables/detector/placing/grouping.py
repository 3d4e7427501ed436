"""Which hits make which track."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ...errors import InputError
from ..findings import Finding, Findings
from ..hits import Hits
from ..strips.labels import distinct, is_constant, is_given
from ..strips.stretches import edges_of, numbered, rows_from, stretches

HITS_AT_ONCE = 40_000  # enough that Python's part of a batch is small, in some ten megabytes


@dataclass(frozen=True)
class Groups:
    """Tracks, in the order of their first hits. Track t has the rows order[edges[t]:edges[t + 1]].

    `order` is None where the hits come track by track, which saves its memory. Hits without a
    track's label are in no group.
    """

    edges: Any
    order: Any

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def first_rows(self) -> Any:
        """The row of each track's first hit."""
        return self.edges[:-1] if self.order is None else self.order[self.edges[:-1]]

    def batches(self, hits: int, most: int = HITS_AT_ONCE) -> Iterator[slice]:
        """Slices of the tracks that hold about so many hits, and at `most` so many tracks."""
        cuts = np.searchsorted(self.edges, np.arange(0, self.edges[-1], hits))
        for start, stop in pairwise(np.unique([*cuts, len(self)]).tolist()):
            yield from (slice(at, min(at + most, stop)) for at in range(start, stop, most))

    def rows(self, tracks: slice | Any, z: Any) -> tuple[Any, Any]:
        """The rows of some tracks, each in the order of z, and the edges between the tracks."""
        starts = self.edges[:-1][tracks]
        sizes = self.edges[1:][tracks] - starts
        edges = edges_of(sizes)
        if isinstance(tracks, slice):
            rows = np.arange(starts[0], starts[0] + edges[-1])
        else:
            rows = rows_from(starts, sizes)
        if self.order is not None:
            rows = self.order[rows]
        along = z[rows]
        rising = along[1:] >= along[:-1]
        rising[edges[1:-1] - 1] = True
        if not rising.all():
            rows = rows[np.lexsort([along, np.repeat(np.arange(len(sizes)), sizes)])]
        return rows, edges


def track_keys(hits: Hits) -> list[Any]:
    """The columns that identify a track."""
    keys = [key for key in (hits.run, hits.event) if is_given(key)] + [hits.track]
    if hits.file is None or not len(hits) or is_constant(hits.file):
        return keys
    # A file's hits mostly come together, and numbers are far quicker to sort than names.
    edges = stretches([hits.file])
    return [distinct(hits.file[edges[:-1]])[1].repeat(np.diff(edges)), *keys]


def group(hits: Hits, findings: Findings) -> Groups:
    """The tracks that `file`, `run`, `event` and `track` identify."""
    keys = track_keys(hits)
    edges = stretches(keys)
    labels = [key[edges[:-1]] for key in keys]
    unlabelled = np.zeros(len(edges) - 1, bool)
    for label in labels:
        if label.dtype.kind == "U":
            unlabelled |= label == ""

    # Usually each track is one stretch of rows.
    if not unlabelled.any() and (labels[-1][1:] > labels[-1][:-1]).all():
        return Groups(edges, None)
    track = numbered(labels)
    if not unlabelled.any() and track[-1] == len(track) - 1:
        return Groups(edges, None)

    track = np.repeat(np.where(unlabelled, -1, track), np.diff(edges))
    if lost := int(np.count_nonzero(track < 0)):
        if lost == len(track):
            raise InputError("no hit has a label in track, and in run and event if they are given")
        message = f"{lost} of {len(track)} hits have no track, run or event, and were left out"
        findings.add(Finding("unlabelled", message, figure=lost))
    order = np.argsort(track, kind="stable")[lost:]
    return Groups(stretches([track[order]]), order)


def repeats(hits: Hits, track: Any) -> tuple[Any, Any]:
    """The rows whose layer their track has met already, and those of them that are exact copies.

    `track` numbers each hit's track. A track's hits must come together, in the order of z.
    """
    # Only the hits beside an equal z need sorting.
    beside = (track[1:] == track[:-1]) & (hits.z[1:] == hits.z[:-1])
    rows = np.flatnonzero(np.append(beside, False) | np.append(False, beside))
    if not len(rows):
        return rows, rows
    some = hits[rows]
    place = np.array([track[rows], some.z, some.stereo, distinct(some.layer)[1]])
    hit = np.vstack([place, some.offset, some.strip, np.nan_to_num(some.readings)])
    order = np.lexsort(hit[::-1])
    same, later = hit[:, order[1:]] == hit[:, order[:-1]], rows[order[1:]]
    return later[same[: len(place)].all(0)], later[same.all(0)]
