"""One type for each column of a file that is read in blocks, though a late block may change it."""

import pickle
import tempfile
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from .binary.entries import fits_floats

IN_MEMORY = 1 << 24  # bytes of blocks, beyond which they wait in a temporary file


def settled(
    blocks: Iterable[tuple[Sequence[np.ndarray], Sequence[np.ndarray]]],
) -> Iterator[list[np.ndarray]]:
    """Blocks whose types agree, from blocks of columns both as they stand and as they were typed.

    A column is text, as it stands, if any block of it is, or if floats would round its integers.
    """
    types: dict[int, set[np.dtype]] = {}
    inexact: set[int] = set()
    count = 0
    with tempfile.SpooledTemporaryFile(IN_MEMORY) as waiting:
        for given, typed in blocks:
            pickle.dump((given, typed), waiting, pickle.HIGHEST_PROTOCOL)
            count += 1
            for column, values in enumerate(typed):
                types.setdefault(column, set()).add(values.dtype)
                if not fits_floats(values):
                    inexact.add(column)
        common = [_common(found, column in inexact) for column, found in types.items()]
        waiting.seek(0)
        for _ in range(count):
            given, typed = pickle.load(waiting)
            yield [
                _as_text(text) if dtype is None else values.astype(dtype, copy=False)
                for text, values, dtype in zip(given, typed, common, strict=True)
            ]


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
