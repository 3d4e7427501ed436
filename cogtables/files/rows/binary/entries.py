"""Rows from the entries of a tree. A value beside a list is repeated for each item of the list."""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from ....arrays import Array
from ....errors import InputError
from ...text import error_at, quoted
from ..labels import labels_of
from ..names import Names
from ..source import Block
from .tree import Column, Tree

EXACT_INTEGERS = 2**53  # beyond it, floats skip some


class TreeSource:
    """The rows of a tree. With `keeps_empty`, an innermost list with no item gives a blank row."""

    def __init__(self, names: Names, tree: Tree) -> None:
        self.names, self._tree, self.keeps_empty = names, tree, False

    def blocks(
        self, numbers: Sequence[int], labels: Sequence[int] = (), others: Sequence[int] = ()
    ) -> Iterator[Block]:
        """The rows. Those of the `others` that have no value for each are left out, aloud."""
        needed = [*numbers, *labels]
        others = self._readable(needed, others)
        wanted = list(dict.fromkeys([*needed, *others]))
        if not wanted:
            return
        deepest = max(needed or others, key=self.depth)
        first_entry, first_lists = 0, [0] * self.depth(deepest)
        started = False
        for batch in self._tree.batches([self.names.given[column] for column in wanted]):
            columns = dict(zip(wanted, batch, strict=True))
            counts = columns[deepest].counts
            entries = first_entry + np.arange(len(counts[0] if counts else columns[deepest].values))
            if not started:
                opaque = [n for n in others if columns[n].opaque]
                others = self._without(others, opaque, "it holds neither numbers nor text")
            if needed and not started:
                misfits = [n for n in others if _misfit(columns[n], counts) is not None]
                others = self._without(others, misfits, "its lists have other lengths")
            for column in (*needed, *others):
                if (entry := _misfit(columns[column], counts)) is not None:
                    cause = f"its list differs in length from that of {self.names.given[deepest]!r}"
                    raise self.error(first_entry + entry, column, cause)
            if self.keeps_empty and not counts[-1].all():
                columns = {n: _padded(columns[n], len(counts)) for n in (*needed, *others)}
                counts = columns[deepest].counts
            rows = {column: columns[column].spread(counts) for column in (*needed, *others)}
            places, lists = Column(entries).spread(counts), []
            first_entry += len(entries)
            for level, lengths in enumerate(counts):
                numbered = first_lists[level] + np.arange(len(lengths))
                lists.append(Column(numbered).spread(counts[level:]))
                first_lists[level] += len(lengths)
            if len(places):
                started = True
                yield Block(
                    places,
                    {column: self._as_numbers(column, rows[column]) for column in numbers},
                    {column: self._as_labels(places, column, rows[column]) for column in labels},
                    {column: unmasked(rows[column]) for column in others},
                    lists,
                )

    def typed(self, block: Block) -> dict[int, np.ndarray]:
        return block.others

    def depth(self, column: int) -> int:
        return max(0, len(self._tree.shapes[self.names.given[column]]) - 1)

    def size(self, columns: Sequence[int]) -> int:
        return self._tree.size([self.names.given[column] for column in columns])

    def error(self, place: int, column: int, cause: str) -> InputError:
        name = quoted(self.names.given[column])
        return error_at(self.names.path, None, f"entry {place}, column {name}: {cause}")

    def _readable(self, needed: Sequence[int], others: Sequence[int]) -> list[int]:
        """Those of the `others` that can be read beside the `needed` columns, which must be."""
        given, shapes = self.names.given, self._tree.shapes
        for column in (*needed, *others):
            if cause := self._tree.unreadable.get(given[column]):
                if column in needed:
                    raise self.names.error(f"the column {given[column]!r} is not read: {cause}")
                others = self._without(others, [column], cause)
        # A column with no shape is one value for all entries.
        lengths = {shapes[given[n]][0]: given[n] for n in needed or others if shapes[given[n]]}
        if len(lengths) > 1:
            found = ", ".join(f"{name!r} has {length}" for length, name in lengths.items())
            raise self.names.error(f"the columns differ in their numbers of entries: {found}")
        misfits = [n for n in others if shapes[given[n]] and shapes[given[n]][0] not in lengths]
        return self._without(others, misfits, "it has another number of entries")

    def _without(self, columns: Sequence[int], dropped: Sequence[int], cause: str) -> list[int]:
        for column in dropped:
            message = f"the column {quoted(self.names.given[column])} is left out: {cause}"
            warnings.warn(str(self.names.error(message)), stacklevel=2)
        return [column for column in columns if column not in dropped]

    def _as_numbers(self, column: int, values: np.ndarray) -> Array:
        if values.dtype.kind not in "biuf":
            held = "text" if values.dtype.kind in "OU" else values.dtype
            name = self.names.given[column]
            raise self.names.error(f"the column {name!r} holds {held}, where numbers are needed")
        return as_floats(values)

    def _as_labels(self, places: np.ndarray, column: int, values: np.ndarray) -> np.ndarray:
        try:
            return labels_of(values)
        except ValueError as error:
            row, cause = error.args
            raise self.error(places[row], column, cause) from None


def as_floats(values: np.ndarray) -> Array:
    """Numbers as float64, with NaN where they are masked."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.asarray(np.ma.filled(values.astype(float), np.nan))


def fits_floats(values: np.ndarray) -> bool:
    """Whether numbers keep their values as floats."""
    if values.dtype.kind not in "iu":
        return values.dtype.kind in "bf"
    return not np.any(np.abs(as_floats(values)) >= EXACT_INTEGERS)


def unmasked(values: np.ndarray) -> np.ndarray:
    """A plain array of numbers or of text, with NaN or "" for what is masked."""
    missing, data = np.ma.getmaskarray(values), np.asarray(np.ma.getdata(values))
    if data.dtype.kind in "biuf" and not missing.any():
        return data.astype(data.dtype.newbyteorder("="), copy=False)
    if fits_floats(values):
        return as_floats(values)
    return np.where(missing, "", data if data.dtype == object else data.astype(str))


def _misfit(column: Column, counts: tuple[np.ndarray, ...]) -> int | None:
    """The first entry in which a column's lists are not as long as `counts` says."""
    if len(column.counts) > len(counts):
        return 0
    for level, own in enumerate(column.counts):
        if (wrong := np.flatnonzero(own != counts[level])).size:
            entries = Column(np.arange(len(counts[0]))).spread(counts[:level])
            return int(entries[wrong[0]])
    return None


def _padded(column: Column, depth: int) -> Column:
    """A column with a missing value in each of its empty lists at this depth."""
    if len(column.counts) < depth:
        return column
    *outer, lengths = column.counts
    filled = np.maximum(lengths, 1)
    values = np.ma.array(np.zeros(filled.sum(), column.values.dtype), mask=True)
    values[np.repeat(lengths > 0, filled)] = column.values
    return Column(values, (*outer, filled))
