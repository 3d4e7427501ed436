"""The one reader and the one writer of CSV. docs/inputs.md lists the forms that are read."""

import csv
import re
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice, repeat
from typing import Any, TextIO

import numpy as np

from ..arrays import Array
from .header import Header, find_any, find_named, is_blank, is_comment, split
from .numbers import CellError, Numbers, readings
from .output import PathLike
from .text import CHUNK, CONTROL, error_at, escaped, quoted, read_lines

MAX_PREAMBLE = 1000
MAX_LABEL = 200
BLOCK_CELLS = 100_000

FORMULA = re.compile(r"\s*[=+\-@]")
NEEDS_CARE = re.compile(rf'[,;"\t#=+\-@]|{CONTROL.pattern}')


@dataclass(frozen=True)
class Block:
    """Some rows: the line of each, and their cells as a two-dimensional array of `str` objects."""

    lines: Sequence[int]
    cells: np.ndarray


class Reader:
    """A file's `header` and, by iteration, its rows in blocks.

    The header is the line with the `required` names. If none are required, it is optional.
    """

    def __init__(
        self,
        path: PathLike,
        required: Sequence[str] = (),
        *,
        decimal: str | None = None,
        encoding: str | None = None,
    ) -> None:
        lines = read_lines(path, encoding)
        head, size = [], 0
        for line in lines:
            head.append(line)
            size += len(line)
            if len(head) > MAX_PREAMBLE or (size > CHUNK and len(head) > 20):
                break
        if required:
            self.header: Header = find_named(path, head, required)
            self._count = self.header.line
        else:
            self.header, self._count = find_any(path, head, decimal)
        self._needed = [self.header.index(name) for name in required]
        below = head[self._count : self._count + 2]
        if required and len(below) == 2 and self.header.has_units_in(below[0]):
            self._count += 1
            cause = "this row is taken for units, and skipped: they are not converted"
            warnings.warn(str(error_at(path, self._count, cause)), stacklevel=2)
        self._lines = chain(head[self._count :], lines)
        self._numbers = Numbers(decimal, self.header.delimiter)
        self._fewest = 0

    def __iter__(self) -> Iterator[Block]:
        width = len(self.header.names)
        while lines := list(islice(self._lines, BLOCK_CELLS // width + 1)):
            start = self._count + 1
            if cells := self._split_clean(lines):
                self._count += len(lines)
                numbers: Sequence[int] = range(start, start + len(lines))
            else:
                rows = dict(self._split_each(lines))
                numbers, cells = list(rows), list(chain.from_iterable(rows.values()))
            if cells:
                self._fewest = self._fewest or _last_number(cells[:width])
                yield Block(numbers, np.array(cells, object).reshape(-1, width))

    def locate(self, required: Sequence[str], optional: Sequence[str]) -> dict[str, int]:
        """The positions of columns. A likely misspelling of an optional one draws a warning."""
        header, known = self.header, [*required, *optional]
        for name in optional:
            if not header.has(name) and (near := header.nearest(name, 0.8, known)):
                cause = f"the column {quoted(near)} is not used: should it be {name!r}?"
                warnings.warn(str(error_at(header.path, header.line, cause)), stacklevel=2)
        return {name: header.index(name) for name in known if name in required or header.has(name)}

    def numbers(self, block: Block, columns: Sequence[int]) -> Array:
        """Some columns of a block as numbers, in an array of shape (rows, columns)."""
        try:
            return self._numbers.convert(block.cells.take(list(columns), axis=1))
        except CellError as error:
            row, column, cause = error.args
            raise self.error(block, row, columns[column], cause) from None

    def labels(self, block: Block, column: int) -> np.ndarray:
        """A column of a block as text that identifies something, so equal text compares equal."""
        cells = block.cells[:, column]
        labels = [unicodedata.normalize("NFC", " ".join(cell.split())) for cell in cells]
        if not all(labels):
            raise self.error(block, labels.index(""), column, "the cell is empty")
        if len(longest := max(labels, key=len)) > MAX_LABEL:
            cause = f"the cell has more than {MAX_LABEL} characters"
            raise self.error(block, labels.index(longest), column, cause)
        return np.array(labels, str)

    def error(self, block: Block, row: int, column: int, cause: str) -> Exception:
        """An error that names a cell's line and column."""
        name = quoted(self.header.names[column] or column + 1)
        return error_at(self.header.path, block.lines[row], f"column {name}: {cause}")

    def _split_clean(self, lines: list[str]) -> list[str] | None:
        """All the cells at once, if every line is a plain row. This is the fast path."""
        delimiter, width = self.header.delimiter, len(self.header.names)
        text = delimiter.join(lines)
        if '"' in text or "#" in text:
            return None
        if delimiter == " ":
            widths = set(map(len, map(str.split, lines)))
        else:
            widths = {count + 1 for count in set(map(str.count, lines, repeat(delimiter)))}
        if widths != {width}:
            return None
        cells = split(text, delimiter)
        # An empty row, a rule or a repeated header shows in any one column that has a name.
        column = self._needed[0] if self._needed else width - 1
        seen = set(map(str.strip, cells[column::width]))
        odd = self.header.names[column] in seen or "" in seen or "--" in text or "==" in text
        return None if odd else cells

    def _split_each(self, lines: list[str]) -> Iterator[tuple[int, list[str]]]:
        """Each row with its line. The last one may take lines from the next block."""
        header, width, end = self.header, len(self.header.names), self._count + len(lines)
        source = chain(lines, self._lines)

        def continued(start: int) -> Iterator[str]:
            for line in source:
                self._count += 1
                yield line
            raise error_at(header.path, start, "a quote is opened and never closed")

        while self._count < end:
            line, self._count = next(source), self._count + 1
            number = self._count
            if is_blank(line) or (is_comment(line) and not self._starts_with_label(line)):
                continue
            try:
                cells = split(line, header.delimiter, continued(number))
            except csv.Error as error:
                raise error_at(header.path, number, f"a quote is misplaced ({error})") from None
            if len(cells) != width:
                cells = self._fitted(number, cells)
            if tuple(map(str.strip, cells)) != header.names:
                self._fewest = self._fewest or _last_number(cells)
                yield number, cells

    def _starts_with_label(self, line: str) -> bool:
        """Whether a line is a row whose first cell is a label such as #12, and no comment."""
        return (
            bool(self._needed)
            and 0 not in self._needed
            and line[1:2].isalnum()
            and line.count(self.header.delimiter) == len(self.header.names) - 1
        )

    def _fitted(self, number: int, cells: list[str]) -> list[str]:
        """A row may add empty cells or omit trailing text. Anything else could shift numbers."""
        width = len(self.header.names)
        fewest = width if self.header.delimiter == " " else self._fewest
        if len(cells) < fewest or any(map(str.strip, cells[width:])):
            cause = f"the row has {len(cells)} cells, but the file has {width} columns"
            if len(cells) > width and self.header.delimiter == ",":
                cause += ": a cell with a comma in it needs quotes"
            raise error_at(self.header.path, number, cause)
        return cells[:width] + [""] * (width - len(cells))


def _last_number(cells: Sequence[str]) -> int:
    return next((n for n in range(len(cells), 0, -1) if readings(cells[n - 1])), 0)


def read_columns(
    path: PathLike,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    text: Sequence[str] = (),
    alike: Sequence[Sequence[str]] = (),
    decimal: str | None = None,
    encoding: str | None = None,
) -> dict[str, np.ndarray]:
    """Whole columns by name: float64, or `str` for those in `text`. "-" is standard input.

    Each group in `alike` must be in one unit.
    """
    reader = Reader(path, required, decimal=decimal, encoding=encoding)
    columns = reader.locate(required, optional)
    for group in alike:
        reader.header.require_one_unit(group)
    numeric = {name: column for name, column in columns.items() if name not in text}
    parts: dict[str, list[np.ndarray]] = {name: [] for name in columns}
    for block in reader:
        values = dict(zip(numeric, reader.numbers(block, list(numeric.values())).T, strict=True))
        for name, column in columns.items():
            parts[name].append(reader.labels(block, column) if name in text else values[name])
    if not all(parts.values()):
        raise error_at(path, reader.header.line, "there are no rows below the header")
    return {name: np.concatenate(part) for name, part in parts.items()}


def write_table(stream: TextIO, columns: Mapping[str, Any], comments: Iterable[str] = ()) -> None:
    """Write `comments` behind #, a header and the rows."""
    for comment in comments:
        # A spreadsheet cuts comments into cells too, and would run one that starts like a formula.
        line = re.sub(r'(?<=[,;])(?="?[=+\-@])', "'", " ".join(escaped(comment).split()))
        stream.write(f"# {line}\n")
    write_rows(stream, [[name] for name in columns])
    write_rows(stream, list(columns.values()))


def write_rows(stream: TextIO, columns: Sequence[Any]) -> None:
    """Write columns side by side: numbers in full precision, and text so that it stays text."""
    step = BLOCK_CELLS // len(columns) + 1
    for start in range(0, len(columns[0]), step):
        cells = [_formatted(np.asarray(column[start : start + step])) for column in columns]
        stream.write("\n".join(map(",".join, zip(*cells, strict=True))) + "\n")


def _formatted(column: np.ndarray) -> Iterable[str]:
    cells = list(map(str, column.tolist()))
    text = "" if column.dtype.kind in "biuf" else "".join(cells)
    return map(_as_text, cells) if "\n" in text or NEEDS_CARE.search(text) else cells


def _as_text(cell: str) -> str:
    cell = escaped(cell)
    if FORMULA.match(cell) and not readings(cell):
        cell = "'" + cell
    return '"' + cell.replace('"', '""') + '"' if re.search('[,;"\t\n#]', cell) else cell
