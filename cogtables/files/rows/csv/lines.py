"""One line of a CSV file: its cells, and whether it is a row at all."""

import csv
import re
from collections.abc import Iterable
from itertools import chain

from .numbers import readings

FORMULA = re.compile(r"'*\s*[=+\-@]")
SCAN = "*"  # between the columns that ROOT's TTree::Scan prints


def split(line: str, delimiter: str, more: Iterable[str] = ()) -> list[str]:
    """The cells of a line. A quoted cell may go on into `more` lines."""
    if '"' not in line:
        return line.split(None if delimiter == " " else delimiter)
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    lines = (text + "\n" for text in chain([line], more))
    return next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))


def guarded(cell: str) -> str:
    """Text with a ' before what a spreadsheet would run, or what would read as guarded."""
    return "'" + cell if FORMULA.match(cell) and not readings(cell.lstrip("'")) else cell


def unguarded(cell: str) -> str:
    """The inverse of `guarded`."""
    return cell[1:] if cell.startswith("'") and guarded(cell) != cell else cell


def is_blank(line: str) -> bool:
    """Whether a line holds only delimiters, as a spreadsheet's empty row does, or is a rule."""
    return not re.search(r'[^\s,;|"\0\x1a]', line) or bool(
        re.fullmatch(r"[-=|+*\s]{3,}|```\w*", line)
    )


def is_comment(line: str) -> bool:
    """Whether a line starts with #, other than for a spreadsheet's #N/A or #DIV/0!."""
    return bool(re.match(r"\s*#(?!N/A|NV\b|[A-Z/0]+[!?])", line))
