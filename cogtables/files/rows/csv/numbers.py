"""Numbers as spreadsheets write them. One that could be read two ways is never guessed."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from ....arrays import Array
from ....errors import InputError
from ...text import quoted
from ..labels import MISSING

MAX_DIGITS = 400
OTHER = {".": ",", ",": "."}
SPECIAL = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE)
# A number with each decimal mark. The other mark, a space or an apostrophe may group thousands,
# and Fortran writes its exponents with a D.
NUMBER = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{other} '’]\d{{3}})+)([{mark}]\d*)?"
        r"([eEdD][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in OTHER.items()
}
# A line that proves a mark to be the decimal one: 0,123 and 1,5 do, but 1,234 does not.
PROOF = {
    mark: re.compile(
        rf"^(?![^\w\n]*[1-9]\d{{0,2}}([{mark}]\d{{3}})+\s*$).*[{mark}]\d+([eEdD][+-]?\d+)?\s*$",
        re.MULTILINE,
    )
    for mark in OTHER
}
# Digits that only text keeps whole: leading zeros, or more than a float holds.
LABEL_LIKE = re.compile(r"^[+-]?(0[0-9]+|[0-9]{16,})$", re.MULTILINE)


class CellError(Exception):
    """Its arguments are the row and column of a cell that cannot be read, and the cause."""


def readings(cell: str) -> dict[str, float]:
    """The value of a cell under each decimal mark that makes it a number."""
    if len(cell := cell.strip()) > MAX_DIGITS:
        return {}
    cell = _in_ascii(cell)
    if cell.isascii() and SPECIAL.fullmatch(cell):
        return dict.fromkeys(OTHER, float(cell))
    return {
        mark: float(re.sub(f"[{other} '’]", "", cell).replace(mark, ".").lower().replace("d", "e"))
        for mark, other in OTHER.items()
        if NUMBER[mark].fullmatch(cell)
    }


def _in_ascii(cell: str) -> str:
    """A cell with plain signs, digits and marks in place of typographic or full-width ones."""
    cell = cell.replace("−", "-").replace("–", "-")
    # Normalising would turn 10² into 102.
    return cell if re.search("[²³¹⁰-₉]", cell) else unicodedata.normalize("NFKC", cell)


def is_missing(cell: str) -> bool:
    """Whether a cell stands for no value."""
    return cell.strip().lower() in MISSING


def are_numbers(cells: list[str]) -> bool:
    """Whether a column of unknown meaning loses nothing by being read as floats."""
    text = "\n".join(cells)
    if "_" in text or LABEL_LIKE.search(text):
        return False
    with suppress(ValueError):
        list(map(float, filter(None, cells)))
        return True
    return all(is_missing(cell) or readings(cell) for cell in set(cells))


class Numbers:
    """Converts one file's cells, and remembers which decimal marks they have proved."""

    def __init__(self, decimal: str | None, delimiter: str) -> None:
        if decimal not in (None, *OTHER):
            raise InputError(f"decimal must be '.' or ',', not {quoted(decimal)}")
        self.stated = decimal
        self.proved: set[str] = set()
        # Semicolons come from countries where 1.234 may well be a thousand and more.
        self.presumed = set() if delimiter == ";" else {"."}

    @property
    def marks(self) -> set[str]:
        """The decimal marks that the file may have, by all that is known so far."""
        return {self.stated} if self.stated else self.proved or self.presumed

    def note_points(self, columns: Iterable[Array]) -> None:
        """Take note of numbers that were read elsewhere with a decimal point."""
        if "." not in self.proved and any((values > np.floor(values)).any() for values in columns):
            self.proved.add(".")

    def convert(self, cells: np.ndarray) -> Array:
        """The values of a two-dimensional array of `str` objects."""
        flat = cells.ravel().tolist()
        text = "\n".join(flat)
        present = {mark for mark in OTHER if mark in text}
        self.proved |= {mark for mark in present - self.proved if PROOF[mark].search(text)}
        marks = self.marks
        if (not present or (len(marks) == 1 and present == marks)) and "_" not in text:
            with suppress(ValueError):
                plain = text.replace(",", ".").split("\n") if "," in present else flat
                plain = [cell or "nan" for cell in plain] if "" in plain else plain
                return np.fromiter(map(float, plain), float).reshape(cells.shape)
        values = np.empty(cells.shape)
        for (row, column), cell in np.ndenumerate(cells):
            try:
                values[row, column] = self._value(cell, marks)
            except ValueError as error:
                raise CellError(row, column, str(error)) from None
        return values

    def _value(self, cell: str, marks: set[str]) -> float:
        if is_missing(cell):
            return np.nan
        found, shown = readings(cell), quoted(cell.strip())
        if not found:
            raise ValueError(f"{shown} is not a number")
        if self.stated:
            if self.stated not in found:
                raise ValueError(f"{shown} is not a number with the decimal mark {self.stated!r}")
            return found[self.stated]
        cell = _in_ascii(cell)
        if len(found) == 1 or not ("." in cell or "," in cell):
            return found.popitem()[1]
        if len(marks) == 1 and (mark := min(marks)) in cell:
            return found[mark]
        low, high = sorted(found.values(), key=abs)
        raise ValueError(
            f"{shown} could be {low:g} or {high:g}: state the decimal mark "
            "(--decimal . or --decimal , on the command line, decimal in a recipe)"
        )
