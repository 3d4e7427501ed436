"""The one writer of CSV: numbers in full precision, and text so that it stays text."""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ...text import CONTROL, escaped
from .digits import float_text, matrix
from .lines import guarded

BLOCK_ROWS = 8000  # are formatted at a time, so that the work stays in the processor's cache
# Every cell of a block takes the room of its column's longest, so a long text needs a short block.
BLOCK_BYTES = 1 << 22

NEEDS_CARE = re.compile(rf'[,;"\t\n#=+\-@]|{CONTROL.pattern}')


def csv_text(
    names: Sequence[str], blocks: Iterable[Sequence[np.ndarray]], comments: Iterable[str] = ()
) -> Iterator[str]:
    """The pieces of a file: `comments` behind #, a header, and each block of columns."""
    for comment in comments:
        # A spreadsheet cuts comments into cells too, and would run one that starts like a formula.
        line = re.sub(r'(?<=[,;])(?="?[=+\-@])', "'", " ".join(escaped(comment).split()))
        yield f"# {line}\n"
    yield ",".join(map(_as_text, names)) + "\n"
    for columns in blocks:
        for start in range(0, len(columns[0]), BLOCK_ROWS):
            yield _lines([column[start : start + BLOCK_ROWS] for column in columns])


def _cells(column: np.ndarray) -> np.ndarray | list[bytes]:
    if column.dtype.kind == "f":
        return float_text(column.astype(float))
    if column.dtype.kind in "biu":
        return matrix(list(map(b"%d".__mod__, column.tolist())))
    cells = list(map(str, column.tolist()))
    if NEEDS_CARE.search("".join(set(cells))):
        cells = list(map(_as_text, cells))
    return list(map(str.encode, cells))


def _lines(columns: Sequence[np.ndarray]) -> str:
    count, cells = len(columns[0]), list(map(_cells, columns))
    widest = max((max(map(len, each)) for each in cells if isinstance(each, list)), default=0)
    if count > 1 and count * widest > BLOCK_BYTES:
        halves = slice(count // 2), slice(count // 2, None)
        return "".join(_lines([column[half] for column in columns]) for half in halves)
    comma = np.full((count, 1), ord(","), np.uint8)
    matrices = [matrix(each) if isinstance(each, list) else each for each in cells]
    text = np.hstack([part for column in matrices for part in (column, comma)])
    text[:, -1] = ord("\n")
    return text.tobytes().translate(None, b"\0").decode()


def _as_text(cell: str) -> str:
    cell = guarded(escaped(cell))
    return '"' + cell.replace('"', '""') + '"' if re.search('[,;"\t\n#]', cell) else cell
