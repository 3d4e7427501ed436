"""The fast path for text: Arrow's parser, for lines that are plain rows and nothing else.

Whatever it cannot take goes to the reader's own parser, which names the cause.
"""

import re
from collections.abc import Collection
from contextlib import suppress
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np

# Less text than this, in all files so far, is not worth the import of Arrow.
ARROW_FROM = 500_000
_handled = 0
NULLS = ["", "NA"]


def arrow_for(characters: int) -> ModuleType | None:
    """Arrow, if it is installed and worth its import for so much more text."""
    global _handled
    _handled += characters
    return _arrow() if _handled >= ARROW_FROM else None


def parse_plain(
    text: str,
    delimiter: str,
    width: int,
    numbers: Collection[int],
    labels: Collection[int],
    others: Collection[int],
) -> dict[int, np.ndarray] | None:
    """Columns of whole lines: floats, `str` objects, or for labels perhaps int64.

    None, unless each line is one row of `width` cells, with a decimal point in its numbers.
    """
    if not numbers or "#" in text or not (arrow := arrow_for(len(text))):
        return None
    if delimiter == " " and (
        text[0] == " " or any(gap in text for gap in ("  ", "\t", "\n ", " \n"))
    ):
        text = "".join(" ".join(line.split()) + "\n" for line in text[:-1].split("\n"))
    if '"' in text:
        if not _only_words_are_quoted(text, delimiter):
            return None
        text = text.replace('"', "")
    try:
        columns = _with_arrow(arrow, text, delimiter, width, numbers, labels, others)
    except ValueError:
        return None
    # A row with no number may be an empty one, which is to be skipped.
    empty = np.logical_and.reduce([np.isnan(columns[column]) for column in numbers])
    return None if empty.any() else columns


def _only_words_are_quoted(text: str, delimiter: str) -> bool:
    """Whether every quote is around a whole cell that reads the same without it, as R's are."""
    edge = re.escape(delimiter) + r"\n"
    quoted_words = re.findall(rf'"(?<![^{edge}]")[\w.+-]+"(?=[{edge}])', text)
    return 2 * len(quoted_words) == text.count('"')


@cache
def _arrow() -> ModuleType | None:
    try:
        import pyarrow.compute
        import pyarrow.csv
    except ImportError:
        return None
    return pyarrow


def _with_arrow(
    arrow: Any,
    text: str,
    delimiter: str,
    width: int,
    numbers: Collection[int],
    labels: Collection[int],
    others: Collection[int],
) -> dict[int, np.ndarray]:
    types = {str(column): arrow.float64() for column in numbers}
    types |= {str(column): arrow.string() for column in (*labels, *others)}
    # In memory of Arrow's own: its threads cannot release Python's while the interpreter exits.
    data = arrow.BufferOutputStream()
    size = data.write(text.encode())
    table = arrow.csv.read_csv(
        data.getvalue(),
        arrow.csv.ReadOptions(
            use_threads=False, block_size=size + 1, column_names=list(map(str, range(width)))
        ),
        arrow.csv.ParseOptions(delimiter=delimiter, quote_char=False, ignore_empty_lines=False),
        arrow.csv.ConvertOptions(
            column_types=types, include_columns=list(types), null_values=NULLS
        ),
    )
    columns = {}
    for name, cells in zip(table.column_names, table.columns, strict=True):
        column, cells = int(name), cells.combine_chunks()
        if column in labels and column not in others:
            with suppress(ValueError):
                # The way back shows spellings such as 007, which are labels of their own.
                integers = cells.cast(arrow.int64())
                cells = integers if integers.cast(arrow.string()).equals(cells) else cells
        columns[column] = _from_arrow(cells)
    return columns


def _from_arrow(cells: Any) -> np.ndarray:
    """The array that `to_numpy` gives, without the import of pandas that it costs."""
    if cells.type == "string":
        return np.array(cells.to_pylist(), object)
    valid, data = cells.buffers()
    values = np.frombuffer(data, float if cells.type == "double" else np.int64, len(cells)).copy()
    if cells.null_count:
        bits = np.unpackbits(np.frombuffer(valid, np.uint8), count=len(cells), bitorder="little")
        values[bits == 0] = np.nan
    return values
