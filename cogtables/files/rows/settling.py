"""One type for each column of a file that is read in blocks, though a late block may change it."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..spool import Spool
from .binary.entries import fits_floats

BLOCK_ROWS = 50_000  # of those that come out: enough for a ROOT basket or a Parquet row group


class Settling(Spool):
    """Blocks of columns, which come out with types that agree.

    A column is text, as it stands, if any block of it is, or if floats would round its integers.
    """

    def __init__(self) -> None:
        super().__init__()
        self._types: dict[int, set[np.dtype]] = {}
        self._inexact: set[int] = set()

    def add(self, given: Sequence[np.ndarray], typed: Sequence[np.ndarray]) -> None:
        """A block, both as it stands and as it was typed."""
        for column, values in enumerate(typed):
            self._types.setdefault(column, set()).add(values.dtype)
            if not fits_floats(values):
                self._inexact.add(column)
        for start in range(0, len(typed[0]), BLOCK_ROWS):
            rows = slice(start, start + BLOCK_ROWS)
            cut = {id(values): values[rows] for values in (*given, *typed)}
            self.append([(cut[id(a)], cut[id(b)]) for a, b in zip(given, typed, strict=True)])

    def blocks(self) -> Iterator[list[np.ndarray]]:
        common = [_common(found, column in self._inexact) for column, found in self._types.items()]
        waiting: list[list[np.ndarray]] = []
        for pairs in self:
            waiting.append(
                [
                    _as_text(text) if dtype is None else values.astype(dtype, copy=False)
                    for (text, values), dtype in zip(pairs, common, strict=True)
                ]
            )
            if sum(len(block[0]) for block in waiting) >= BLOCK_ROWS:
                yield list(map(np.concatenate, zip(*waiting, strict=True)))
                waiting.clear()
        if waiting:
            yield list(map(np.concatenate, zip(*waiting, strict=True)))


def settled(
    blocks: Iterable[tuple[Sequence[np.ndarray], Sequence[np.ndarray]]],
) -> Iterator[list[np.ndarray]]:
    """The same for pairs of the arguments of `add`."""
    settling = Settling()
    for given, typed in blocks:
        if typed:
            settling.add(given, typed)
    yield from settling.blocks()


def _common(types: set[np.dtype], inexact: bool) -> np.dtype | None:
    """The type of numbers that holds them all, or None if there is none."""
    if any(dtype.kind not in "biuf" for dtype in types):
        return None
    common = np.result_type(*types)
    return None if common.kind == "f" and inexact else common


def _as_text(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind in "OU":
        return values
    cells = ["" if value != value else str(value).removesuffix(".0") for value in values.tolist()]
    return np.array(cells, object)
