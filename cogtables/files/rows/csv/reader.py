"""The one reader of CSV. docs/inputs.md lists the forms that it takes."""

import csv
import re
import warnings
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, repeat, takewhile

import numpy as np

from ....arrays import Array
from ....errors import InputError
from ...paths import PathLike
from ...text import error_at, quoted
from ..labels import LABELS, as_integers, labels_of_text, spelling
from ..names import name_key
from ..source import Block
from .header import find_any, find_named
from .lines import SCAN, is_blank, is_comment, split, unguarded
from .numbers import CellError, Numbers, are_numbers, readings
from .plain import parse_plain

# How far the header is looked for: in lines, and in characters once there are a few lines.
MAX_PREAMBLE, MAX_PREAMBLE_SIZE, FEW_LINES = 1000, 1 << 20, 20
# A long integer that a spreadsheet or TTree::Scan has rounded, as in 1.23457E+11.
ROUNDED = re.compile(r"^\s*\d[.,]\d{2,7}[eE]\+(09|[1-9]\d)\s*$", re.MULTILINE)
# A number as no program writes one, such as +1, 1.10, 1e3 or 1,5.
SPELT_OUT = re.compile(r"(?!-?(0|[1-9]\d*)(\.\d*[1-9]|(\.\d+)?e[+-]\d\d+)?$).+")


class CsvSource:
    """The rows in `chunks` of whole lines.

    The header is the line with the `required` and `likely` names. Without any, it is optional.
    """

    def __init__(
        self,
        path: PathLike,
        chunks: Iterator[str],
        required: Sequence[str] = (),
        theirs: Mapping[str, str] | None = None,
        decimal: str | None = None,
        likely: Sequence[str] = (),
    ) -> None:
        head, rest = _head(chunks)
        theirs = theirs or {}
        if required or likely:
            spelt = ([theirs.get(name, name) for name in names] for names in (required, likely))
            header = find_named(path, head, *spelt)
        else:
            header = find_any(path, head, decimal)
        self.names = replace(header.names, theirs=theirs, sought=[*required, *likely])
        self._header, self._width = header, len(self.names.given)
        self._count = header.skipped  # of the lines that are dealt with
        below = "".join(line + "\n" for line in head[header.skipped :])
        self._chunks = filter(None, chain([below + rest], chunks))
        self._numbers = Numbers(decimal, header.delimiter)
        self._needed: list[int] = []  # the columns that every row must reach
        self._first_is_text = False
        self._fewest = 0  # the cells of the first row, up to its last number

    def blocks(
        self, numbers: Sequence[int], labels: Sequence[int] = (), others: Sequence[int] = ()
    ) -> Iterator[Block]:
        """The rows. The `others` are arrays of `str` objects."""
        self._needed = [*numbers, *labels]
        self._first_is_text = bool(numbers) and 0 not in self._needed
        # A column that is wanted both ways is parsed as text.
        both = set(numbers) & {*labels, *others}
        plain = set(numbers) - both, set(labels), {*others, *both}
        for text in self._chunks:
            if text.isspace():
                self._count += text.count("\n")
                continue
            lines, cells = self._parse_plain(text, *plain) or self._parse(text)
            if "'" in text:
                texts = (column for column in (*labels, *others) if cells[column].dtype == object)
                cells |= {column: np.frompyfunc(unguarded, 1, 1)(cells[column]) for column in texts}
            if lines:
                yield Block(
                    lines,
                    self._as_numbers(lines, {column: cells[column] for column in numbers}),
                    {column: self._as_labels(lines, column, cells[column]) for column in labels},
                    {column: cells[column] for column in others},
                )

    def typed(self, block: Block) -> dict[int, np.ndarray]:
        typed, floats = dict(block.others), {}
        for column, cells in block.others.items():
            text = list(map(str.strip, cells.tolist()))
            if (integers := as_integers(text)) is not None:
                typed[column] = integers
            elif are_numbers(text) and not self._are_names(column, text):
                floats[column] = cells
        return typed | self._as_numbers(block.places, floats)

    def numbers(self, block: Block, columns: Sequence[int]) -> dict[int, Array]:
        """Some of a block's `others` as numbers."""
        return self._as_numbers(block.places, {column: block.others[column] for column in columns})

    def depth(self, column: int) -> int:
        return 0

    def size(self, columns: Sequence[int]) -> int:
        return 0

    def error(self, place: int, column: int, cause: str) -> InputError:
        name = quoted(self.names.given[column] or column + 1)
        return error_at(self.names.path, place, f"column {name}: {cause}")

    def _are_names(self, column: int, cells: list[str]) -> bool:
        """Whether a column has labels that only text keeps as they are, such as +1 or 1.10."""
        if name_key(self.names.given[column])[1] not in LABELS:
            return False
        return any(map(SPELT_OUT.fullmatch, {spelling(cell) for cell in set(cells)}))

    def _as_numbers(
        self, lines: Sequence[int] | np.ndarray, cells: dict[int, np.ndarray]
    ) -> dict[int, Array]:
        unparsed = [column for column in cells if cells[column].dtype == object]
        if not unparsed:
            return cells
        try:
            values = self._numbers.convert(np.column_stack([cells[n] for n in unparsed]))
        except CellError as error:
            row, column, cause = error.args
            raise self.error(lines[row], unparsed[column], cause) from None
        return cells | dict(zip(unparsed, values.T.copy(), strict=True))

    def _as_labels(self, lines: Sequence[int], column: int, cells: np.ndarray) -> np.ndarray:
        if cells.dtype != object:
            return cells
        text = cells.tolist()
        if "+" in (whole := "\n".join(text)) and (found := ROUNDED.search(whole)):
            cause = "labels with an exponent have lost digits, so different ones may look the same"
            line = lines[min(whole.count("\n", 0, found.start()), len(lines) - 1)]
            warnings.warn(str(self.error(line, column, cause)), stacklevel=2)
        try:
            return labels_of_text(text, "," if self._numbers.marks == {","} else ".")
        except ValueError as error:
            row, cause = error.args
            raise self.error(lines[row], column, cause) from None

    def _parse_plain(
        self, text: str, numbers: set[int], labels: set[int], others: set[int]
    ) -> tuple[Sequence[int], dict[int, np.ndarray]] | None:
        """The line of each row, and the columns, if a compiled parser can take the text."""
        if self._numbers.marks != {"."}:
            return None
        delimiter = self._header.delimiter
        if not (columns := parse_plain(text, delimiter, self._width, numbers, labels, others)):
            return None
        self._numbers.note_points(columns[column] for column in numbers)
        self._fewest = self._fewest or _last_number(split(text[: text.index("\n")], delimiter))
        first = self._count + 1
        self._count += len(columns[min(numbers)])
        return range(first, self._count + 1), columns

    def _parse(self, text: str) -> tuple[Sequence[int], dict[int, np.ndarray]]:
        """The same for any text, with every cell as a `str` object."""
        lines = text[:-1].split("\n")
        numbers: Sequence[int]
        if cells := self._split_all(lines):
            numbers = range(self._count + 1, self._count + len(lines) + 1)
            self._count += len(lines)
            self._fewest = self._fewest or _last_number(cells[: self._width])
        else:
            rows = dict(self._split_each(deque(lines)))
            numbers, cells = list(rows), list(chain.from_iterable(rows.values()))
        return numbers, dict(enumerate(np.array(cells, object).reshape(-1, self._width).T))

    def _split_all(self, lines: list[str]) -> list[str] | None:
        """All the cells at once, if every line is a row without quotes."""
        delimiter, width = self._header.delimiter, self._width
        text = delimiter.join(lines)
        if '"' in text or "#" in text or "--" in text or "==" in text:
            return None
        if delimiter == " ":
            widths = set(map(len, map(str.split, lines)))
        else:
            widths = {count + 1 for count in set(map(str.count, lines, repeat(delimiter)))}
        if widths != {width}:
            return None
        cells = split(text, delimiter)
        # An empty row or a repeated header shows in any one column that has a name.
        column = self._needed[0] if self._needed else width - 1
        seen = set(map(str.strip, cells[column::width]))
        return None if self.names.given[column] in seen or "" in seen else cells

    def _split_each(self, lines: deque[str]) -> Iterator[tuple[int, list[str]]]:
        """Each row with its line. A quoted cell may draw in the next chunk."""
        path, delimiter = self.names.path, self._header.delimiter

        def continued(start: int) -> Iterator[str]:
            while True:
                if not lines:
                    if not (text := next(self._chunks, "")):
                        raise error_at(path, start, "a quote is opened and never closed")
                    lines.extend(text[:-1].split("\n"))
                self._count += 1
                yield lines.popleft()

        while lines:
            line = lines.popleft()
            number = self._count = self._count + 1
            if self._is_skipped(line):
                continue
            try:
                cells = split(line, delimiter, continued(number))
            except csv.Error as error:
                raise error_at(path, number, f"a quote is misplaced ({error})") from None
            if len(cells) != self._width:
                cells = self._fitted(number, cells)
            if tuple(map(str.strip, cells)) != self.names.given:
                self._fewest = self._fewest or _last_number(cells)
                yield number, cells

    def _is_skipped(self, line: str) -> bool:
        if is_blank(line) or line == self._header.text:
            return True
        if self._header.delimiter == SCAN:
            return SCAN not in line  # what ROOT says between the rows and after them
        # A row's first cell may be a label such as #12.
        labelled = (
            self._first_is_text
            and line[1:2].isalnum()
            and line.count(self._header.delimiter) == self._width - 1
        )
        return is_comment(line) and not labelled

    def _fitted(self, number: int, cells: list[str]) -> list[str]:
        """A row may add empty cells or omit trailing text. Anything else could shift numbers."""
        width, delimiter = self._width, self._header.delimiter
        fewest = max(self._fewest, max(self._needed, default=-1) + 1)
        if len(cells) < (width if delimiter == " " else fewest) or "".join(cells[width:]).strip():
            cause = f"the row has {len(cells)} cells, but the file has {width} columns"
            if len(cells) > width and delimiter == ",":
                cause += ": a cell with a comma in it needs quotes"
            raise error_at(self.names.path, number, cause)
        return cells[:width] + [""] * (width - len(cells))


def _head(chunks: Iterator[str]) -> tuple[list[str], str]:
    """The lines in which the header is looked for, and what is left of their last chunk."""
    head: list[str] = []
    size, rest = 0, ""
    for chunk in chunks:
        *lines, rest = chunk.split("\n", MAX_PREAMBLE + 1 - len(head))
        head += lines
        size += len(chunk)
        if len(head) > MAX_PREAMBLE or (size > MAX_PREAMBLE_SIZE and len(head) > FEW_LINES):
            break
    return head, rest


def read_comments(chunks: Iterator[str]) -> list[str]:
    """The comments at the top, without the marks that kept a spreadsheet from running them."""
    lines, _ = _head(chunks)
    comments = (line.strip().removeprefix("#").strip() for line in takewhile(is_comment, lines))
    return [re.sub(r"""(?<=[,;])'(?="?[=+\-@])""", "", comment) for comment in comments]


def _last_number(cells: Sequence[str]) -> int:
    return next((n for n in range(len(cells), 0, -1) if readings(cells[n - 1])), 0)
