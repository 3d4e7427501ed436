"""Finds the header and the delimiter of a CSV file from its first lines."""

import csv
import difflib
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise

from .numbers import readings
from .output import PathLike
from .text import error_at, folded, quoted

# In order of preference. A space stands for any run of blanks.
DELIMITERS = ";\t|, "
SAMPLE = 50
UNIT = re.compile(r"(?<=\w)\s*[\[(]([^\[\]()]*)[\])]\s*$")  # as in "pitch [mm]"


@dataclass(frozen=True)
class Header:
    """The columns' names, their line (0 if there is none) and the delimiter of the rows."""

    path: PathLike
    line: int
    names: tuple[str, ...]
    delimiter: str

    def has(self, name: str) -> bool:
        """Whether a column goes by this name, however it is spelt."""
        return _key(name) in map(_key, self.names)

    def index(self, name: str) -> int:
        """The position of the one column that goes by this name."""
        found = [i for i, given in enumerate(self.names) if _key(given) == _key(name)]
        if len(found) > 1:
            raise error_at(self.path, self.line, f"{len(found)} columns are named {name!r}")
        if not found:
            hint = f"the header has {quoted(', '.join(self.names))}"
            if near := self.nearest(name, 0.65):
                hint = f"should {quoted(near)} be {name!r}?"
            raise error_at(self.path, self.line, f"the column {name!r} is missing: {hint}")
        return found[0]

    def has_units_in(self, line: str) -> bool:
        """Whether a line is a full row with no number in it, and not the names again."""
        cells = _names(line, self.delimiter)
        full = _is_content(line) and len(cells) == len(self.names)
        return full and cells != self.names and not _count_numbers(cells)

    def require_one_unit(self, names: Iterable[str]) -> None:
        """Refuse columns that must share a unit, if their names give different ones."""
        given = [self.names[self.index(name)] for name in names if self.has(name)]
        units = {folded(found[1]): name for name in given if (found := UNIT.search(name))}
        if len(units) > 1:
            cause = f"the columns {' and '.join(map(quoted, units.values()))} need the same unit"
            raise error_at(self.path, self.line, cause)

    def nearest(self, name: str, cutoff: float, taken: Iterable[str] = ()) -> str | None:
        """The name in the file that is most like this one, apart from those `taken`."""
        excluded = set(map(_key, taken))
        spelt = {_key(given): given for given in self.names if _key(given) not in excluded}
        close = difflib.get_close_matches(_key(name), spelt, 1, cutoff)
        return spelt[close[0]] if close else None


def _key(name: str) -> str:
    return folded(UNIT.sub("", name))


def split(line: str, delimiter: str, more: Iterable[str] = ()) -> list[str]:
    """The cells of a line. A quoted cell may go on into `more` lines."""
    if '"' not in line:
        return line.split(None if delimiter == " " else delimiter)
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    lines = (text + "\n" for text in chain([line], more))
    return next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))


def is_blank(line: str) -> bool:
    """Whether a line holds only delimiters, as a spreadsheet's empty row does, or is a rule."""
    return not re.search(r'[^\s,;|"\0\x1a]', line) or bool(
        re.fullmatch(r"[-=|+\s]{3,}|```\w*", line)
    )


def is_comment(line: str) -> bool:
    """Whether a line starts with #, other than for a spreadsheet's #N/A or #DIV/0!."""
    return bool(re.match(r"\s*#(?!N/A|NV\b|[A-Z/0]+[!?])", line))


def find_named(path: PathLike, lines: list[str], required: Sequence[str]) -> Header:
    """The header that has the `required` names: bare, or else the last one behind a #."""
    wanted = set(map(_key, required))
    candidates: dict[tuple[int, bool, int], list[Header]] = {}
    for number, line in enumerate(lines, 1):
        for delimiter in DELIMITERS:
            names, bare = _names(line, delimiter), not is_comment(line)
            if count := len(wanted.intersection(map(_key, names))):
                rank = count, bare, -number if bare else number
                candidates.setdefault(rank, []).append(Header(path, number, names, delimiter))
        if max(candidates, default=(0,))[0] == len(wanted) and _is_row(line):
            break
    if not candidates:
        cause = "has no header that fits" if any(map(str.strip, lines)) else "is empty"
        raise error_at(path, None, f"{cause}: a line must name the columns {', '.join(required)}")
    options = candidates[max(candidates)]
    header = options[0]
    row = next(filter(_is_content, lines[header.line :]), "")
    # numpy.savetxt writes the header as it was typed, whatever separates the numbers.
    others = DELIMITERS if is_comment(lines[header.line - 1]) else ""
    for option in options:
        for delimiter in option.delimiter + others:
            if len(_names(row, delimiter)) == len(option.names):
                return Header(path, header.line, option.names, delimiter)
    # Between spaces, the index column of pandas and R leaves no cell in the header.
    indexed = row.startswith('"1" ') or (row.startswith("0 ") and lines[header.line - 1][0] == " ")
    if header.delimiter == " " and indexed:
        return Header(path, header.line, ("", *header.names), " ")
    return header


def find_any(path: PathLike, lines: list[str], decimal: str | None) -> tuple[Header, int]:
    """The header, if any, above a block of numbers, and the number of lines before that block."""
    content = [(number, line) for number, line in enumerate(lines, 1) if _is_content(line)]
    if not content:
        raise error_at(path, None, "is empty")
    # Titles come first, so the lines from the middle on show what a row looks like.
    middle = content[len(content) // 2 :][:9]
    typical = [line for _, line in middle]
    delimiter = max(DELIMITERS, key=lambda d: _merit(typical, d))
    if delimiter == "," and all(re.fullmatch(r"\s*-?\d+(,\d+)?\s*", line) for line in typical):
        if decimal is None:
            cause = f"{quoted(typical[0])} could be one number or two: state the decimal mark"
            raise error_at(path, middle[0][0], cause)
        delimiter = ";" if decimal == "," else ","
    model = max((_names(line, delimiter) for line in typical), key=_count_numbers)
    width, half = len(model), _count_numbers(model) / 2
    rows = ((number, _names(line, delimiter)) for number, line in content)
    numeric = (row for row in rows if _count_numbers(row[1]) > half)
    first, cells = next(numeric, (0, ()))
    if not first:
        raise error_at(path, None, "has no rows of numbers")
    if _are_labels(cells, next(numeric, (0, ()))[1]):
        return Header(path, first, cells, delimiter), first
    if above := next((n for n in range(first - 1, 0, -1) if not is_blank(lines[n - 1])), 0):
        for between in delimiter + "," * is_comment(lines[above - 1]):
            names = _names(lines[above - 1], between)
            # A title, which a spreadsheet pads to the full width, names too few columns.
            if len(names) in (width, width - (not model[-1])) and sum(map(bool, names)) > half:
                return Header(path, above, names, delimiter), first - 1
    return Header(path, 0, ("",) * width, delimiter), first - 1


def _names(line: str, delimiter: str) -> tuple[str, ...]:
    try:
        return tuple(cell.strip() for cell in split(re.sub(r"^\s*#+ *", "", line), delimiter))
    except csv.Error:
        return ()


def _is_content(line: str) -> bool:
    return not (is_blank(line) or is_comment(line))


def _is_row(line: str) -> bool:
    return _is_content(line) and any(_merit([line], d) > (0.7, False) for d in DELIMITERS)


def _count_numbers(cells: Sequence[str]) -> int:
    """How many of the first cells are numbers: enough of them to judge a row by."""
    return sum(bool(readings(cell)) for cell in [cell for cell in cells if cell][:SAMPLE])


def _merit(lines: list[str], delimiter: str) -> tuple[float, bool]:
    """How well a delimiter cuts lines into numbers, and whether it cuts them at all."""
    rows = [_names(line, delimiter) for line in lines]
    shares = [_count_numbers(row) / max(1, min(SAMPLE, sum(map(bool, row)))) for row in rows]
    return sum(shares), any(len(row) > 1 for row in rows)


def _are_labels(cells: Sequence[str], below: Sequence[str]) -> bool:
    """Whether a row of numbers is really a header of strip numbers, as pandas writes."""
    labels = [cell for cell in cells if readings(cell)]
    if not all(re.fullmatch("[0-9]{1,18}", label) for label in labels):
        return False
    steps = {b - a for a, b in pairwise(map(int, labels))}
    unlike = any(
        readings(under) and (not readings(cell) or not under.lstrip("+-").isdigit())
        for cell, under in zip(cells, below, strict=False)
    )
    return min(steps, default=1) > 0 and (unlike or (steps == {1} and len(labels) > 4))
