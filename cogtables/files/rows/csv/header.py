"""Finds the header and the delimiter of a CSV file from its first lines."""

import csv
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from ...paths import PathLike
from ...text import error_at, quoted
from ...units import is_unit
from ..names import ASTROPY_UNIT, ROOT_TYPE, Names, name_key
from .lines import SCAN, is_blank, is_comment, split, unguarded
from .numbers import is_missing, readings

# In order of preference. A space stands for any run of blanks.
DELIMITERS = f";\t|,{SCAN} "
# Between the names alone, in the header that ROOT's TTree::ReadFile takes: track/I:z/D.
LEAF_LIST = ":"
SCAN_WIDTH = 9  # the letters of a name that TTree::Scan prints by default
SCAN_HEADER = re.compile(r"\* +Row +\*")
SAMPLE = 50  # cells, or rows, that are enough to judge by
MOSTLY_NUMBERS = 0.7  # the share of a line's cells beyond which it is surely a row


@dataclass(frozen=True)
class Header:
    """The columns' names, the `text` of their line, and the number of lines before the rows."""

    names: Names
    text: str
    delimiter: str
    skipped: int


def find_named(
    path: PathLike, lines: list[str], required: Sequence[str], likely: Sequence[str] = ()
) -> Header:
    """The header that has the most of these names: bare, or else the last one behind a #."""
    wanted = {name_key(name)[1] for name in (*required, *likely)}
    enough = min(len(wanted), len(required) + bool(likely))
    candidates: dict[tuple[bool, int, bool, int], list[str]] = {}
    for number, line in enumerate(lines, 1):
        bare = not is_comment(line)
        for between in DELIMITERS + LEAF_LIST:
            names = _names(line, between)
            if count := len(wanted.intersection(name_key(name)[1] for name in names)):
                # Where any name may be absent, a comment may well have more of them.
                sure = bool(required) and (bare or count >= len(required))
                fits = sure or len(names) in _widths_below(lines, number)
                if required and not fits:
                    continue  # a remark that happens to have a column's name in it
                rank = fits, count, bare, -number if bare else number
                candidates.setdefault(rank, []).append(between)
        if candidates and max(candidates)[:2] >= (True, enough) and _is_row(line):
            break
    if not candidates:
        cause = "has no header that fits" if any(map(str.strip, lines)) else "is empty"
        listed = ", ".join(required or likely)
        raise error_at(path, None, f"{cause}: a line must name the columns {listed}")
    best = max(candidates)
    number, options = abs(best[3]), candidates[best]
    if header := _fitting(path, lines, number, options):
        return header
    # The reader will name the first row that does not fit.
    delimiter = options[0].replace(LEAF_LIST, " ")
    return _header(path, lines, number, _names(lines[number - 1], options[0]), delimiter)


def find_any(path: PathLike, lines: list[str], decimal: str | None) -> Header:
    """The header, if any, above a block of numbers."""
    content = [(number, line) for number, line in enumerate(lines, 1) if _is_content(line)]
    if not content:
        raise error_at(path, None, "is empty")
    if any(SCAN_HEADER.match(line) for _, line in content):
        return find_named(path, lines, ["Row"])
    # A plain file needs no guessing, whatever its labels hold.
    top, *below = (_cells(line, ",") for _, line in content[:SAMPLE])
    plain = below and all(len(row) == len(top) > 1 and _count_numbers(row) for row in below)
    if plain and all(top) and not _count_numbers(top):
        return _header(path, lines, content[0][0], tuple(map(unguarded, top)), ",")
    # Titles come first, so the lines from the middle on show what a row looks like.
    middle = content[len(content) // 2 :][:9]
    typical = [line for _, line in middle]
    delimiter = max(DELIMITERS, key=lambda d: _merit(typical, d))
    if delimiter == "," and all(re.fullmatch(r"\s*-?\d+(,\d+)?\s*", line) for line in typical):
        if decimal is None:
            cause = f"{quoted(typical[0])} could be one number or two: state the decimal mark"
            raise error_at(path, middle[0][0], cause)
        delimiter = ";" if decimal == "," else ","
    model = max((_cells(line, delimiter) for line in typical), key=_count_numbers)
    rows = ((number, _cells(line, delimiter)) for number, line in content)
    alike = (row for row in rows if _is_like(row[1], model))
    first, cells = next(alike, (0, ()))
    if not first:
        raise error_at(path, None, "has no rows of numbers")
    if _are_labels(cells, next(alike, (0, ()))[1]):
        return _header(path, lines, first, cells, delimiter)
    if header := _above(path, lines, first, model, delimiter):
        return header
    # The first row looks like none if a quoted cell of it goes on for lines.
    if first > 2 and _is_words(lines[0], delimiter, len(model)) and '"' in lines[1]:
        return _header(path, lines, 1, _cells(lines[0], delimiter), delimiter)
    return Header(Names(path, 0, ("",) * len(model)), "", delimiter, first - 1)


def _above(
    path: PathLike, lines: list[str], first: int, model: tuple[str, ...], delimiter: str
) -> Header | None:
    """The header just above the `first` row, if the line there names most of the columns."""
    filled = [number for number in range(1, first) if not is_blank(lines[number - 1])]
    if not filled:
        return None
    number, width = filled[-1], len(model)
    # Of two full lines of words, the lower one has the units. Between spaces, the upper is a title.
    upper = lines[filled[-2] - 1] if len(filled) > 1 else ""
    if (
        delimiter != " "
        and _is_words(upper, delimiter, width)
        and all(_cells(upper, delimiter)[1:])
    ):
        number = filled[-2] if _is_words(lines[number - 1], delimiter, width) else number
    line = lines[number - 1]
    for between in delimiter + LEAF_LIST + "," * is_comment(line):
        names = _names(line, between)
        # A title, which a spreadsheet pads to the full width, names too few columns.
        if sum(map(bool, names)) <= _count_numbers(model) / 2:
            continue
        # A header "x, y" has its commas even where numpy.savetxt puts spaces between the numbers.
        if between == " " and is_comment(line) and len(_names(line, ",")) == width:
            names = _names(line, ",")
        if len(names) <= width and not any(model[len(names) :]):
            return _header(path, lines, number, names, delimiter)
        if line[0] in '" ' and _has_row_names(path, lines, number, len(names), delimiter):
            return _header(path, lines, number, ("", *names), delimiter)
    return None


def _widths_below(lines: list[str], number: int) -> set[int]:
    """Into how many cells the delimiters cut the next line, if that has a number in it."""
    row = next(filter(_is_content, lines[number:]), "")
    cuts = (_cells(row, delimiter) for delimiter in DELIMITERS if not row.startswith('"#'))
    return {len(cells) for cells in cuts if _count_numbers(cells) > len(cells) / 3}


def _fitting(path: PathLike, lines: list[str], number: int, options: list[str]) -> Header | None:
    """The header on a line, cut at the first of the `options` that fits the rows below."""
    line, row = lines[number - 1], next(filter(_is_content, lines[number:]), "")
    for between in options:
        names = _names(line, between)
        # numpy.savetxt writes the header as it was typed, whatever separates the numbers.
        free = is_comment(line) or between == LEAF_LIST
        for delimiter in between.strip(LEAF_LIST) + DELIMITERS * free:
            if len(_cells(row, delimiter)) == len(names):
                return _header(path, lines, number, names, delimiter)
    for between in options:
        names = _names(line, between)
        if _has_row_names(path, lines, number, len(names), between):
            return _header(path, lines, number, ("", *names), between)
    return None


def _header(
    path: PathLike, lines: list[str], number: int, names: tuple[str, ...], delimiter: str
) -> Header:
    """The header on a line. It takes in a row of units below it."""
    skipped, below = number, lines[number : number + 2]
    units = dict(ASTROPY_UNIT.findall("\n".join(lines[:number])))
    if len(below) == 2 and _is_words(below[0], delimiter, len(names)) and below[1].strip():
        cells = _cells(below[0], delimiter)
        if cells != names and not all(map(is_missing, cells)):
            skipped += 1
            stated = zip(names, (cell.strip("[]()") for cell in cells), strict=True)
            units |= {name: unit for name, unit in stated if is_unit(unit)}
            warnings.warn(str(error_at(path, skipped, "this row is taken for units")), stacklevel=2)
    cut = SCAN_WIDTH if delimiter == SCAN else None
    found = Names(path, number, names, units=units, cut=cut)
    return Header(found, lines[number - 1], delimiter, skipped)


def _has_row_names(
    path: PathLike, lines: list[str], number: int, width: int, delimiter: str
) -> bool:
    """Whether each row starts with a name that has no cell in the header, as R writes them."""
    line, below = lines[number - 1], list(filter(_is_content, lines[number:]))[:SAMPLE]
    rows = [_cells(row, delimiter) for row in below if row != line]
    # One cell too many may also come of a delimiter at the end of each line.
    if {len(row) for row in rows} != {width + 1} or not any(row[-1] for row in rows):
        return False
    if line.startswith('"') and all(row.startswith('"') for row in below):
        return True
    if not all(re.fullmatch("[0-9]{1,18}", row[0]) for row in rows):
        return False
    # Between spaces, the empty name of the index of pandas leaves only a space.
    if delimiter == " " and line.startswith(" ") and rows[0][0] == "0":
        return True
    if len(rows) < 2 or any(int(a[0]) >= int(b[0]) for a, b in pairwise(rows)):
        return False
    cause = "the rows have one more cell than the header: the first is taken for a row's number"
    warnings.warn(str(error_at(path, number, cause)), stacklevel=2)
    return True


def _cells(line: str, delimiter: str) -> tuple[str, ...]:
    try:
        return tuple(cell.strip() for cell in split(re.sub(r"^\s*#+ *", "", line), delimiter))
    except csv.Error:
        return ()


def _names(line: str, between: str) -> tuple[str, ...]:
    """The cells of a header, less what ROOT adds to them."""
    cells = _cells(line, between)
    if between == LEAF_LIST:
        return tuple(ROOT_TYPE.sub("", cell) for cell in cells)
    if between == SCAN:
        # Scan("*") prints a branch and its leaf, cut short: track.tra
        parts = (cell.partition(".") for cell in cells)
        return tuple(a if a.startswith(b) else a + dot + b for a, dot, b in parts)
    return tuple(map(unguarded, cells))


def _is_content(line: str) -> bool:
    return not (is_blank(line) or is_comment(line))


def _is_row(line: str) -> bool:
    merits = (_merit([line], delimiter) for delimiter in DELIMITERS)
    return _is_content(line) and any(merit > (MOSTLY_NUMBERS, False) for merit in merits)


def _is_words(line: str, delimiter: str, width: int) -> bool:
    """Whether a line is a full row with no number in it."""
    cells = _cells(line, delimiter)
    return _is_content(line) and len(cells) == width and not _count_numbers(cells)


def _is_like(cells: Sequence[str], model: Sequence[str]) -> bool:
    """Whether a line is a row as the `model` is: it has most of its numbers, or gaps for them."""
    count = _count_numbers(cells)
    if count > _count_numbers(model) / 2:
        return True
    if not count or len(cells) != len(model):
        return False
    pairs = zip(cells, model, strict=True)
    return all(readings(cell) or is_missing(cell) for cell, usual in pairs if readings(usual))


def _count_numbers(cells: Sequence[str]) -> int:
    """How many of the first cells are numbers: enough of them to judge a row by."""
    return sum(bool(readings(cell)) for cell in [cell for cell in cells if cell][:SAMPLE])


def _merit(lines: list[str], delimiter: str) -> tuple[float, bool]:
    """How well a delimiter cuts lines into numbers, and whether it cuts them at all."""
    rows = [_cells(line, delimiter) for line in lines]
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
