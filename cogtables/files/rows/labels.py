"""Labels, such as those of tracks: int64 if all are integers, or else text, with "" for none."""

import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from ..text import escaped

LABELS = ("track", "layer", "run", "event")
MAX_LABEL = 200
# What pandas, R, SQL, Python and NumPy's masked arrays write in place of a value, in lower case.
MISSING = frozenset(["", "na", "<na>", "null", "none", "--"])
# An integer as a float is written: 2.0, or with an exponent as by numpy.savetxt and R.
WITH_ZEROS = re.compile(r"(-?[0-9]+)\.0*")
WITH_EXPONENT = re.compile(r"-?[0-9](\.[0-9]+)?[eE]\+[0-9]{1,2}")
# Integers as spreadsheets write them: 1 000, or with a decimal comma also 1.000 and 2,0.
GROUPED = {
    decimal: re.compile(rf"-?[1-9][0-9]{{0,2}}([{between}][0-9]{{3}})+")
    for decimal, between in {".": " ", ",": " ."}.items()
}
COMMA_ZEROS = re.compile(r"(-?[0-9]+),0+")


def spelling(cell: str, decimal: str = ".") -> str:
    """The one spelling of a label: 2.0 is 2, but 007 is not 7."""
    text = unicodedata.normalize("NFC", escaped(" ".join(cell.split())))
    if text.lower() in MISSING or text.lower() == "nan":
        return ""
    if GROUPED[decimal].fullmatch(text):
        return re.sub("[ .]", "", text)
    if whole := WITH_ZEROS.fullmatch(text) or (decimal == "," and COMMA_ZEROS.fullmatch(text)):
        return "0" if whole[1] == "-0" else whole[1]
    if WITH_EXPONENT.fullmatch(text) and (value := Decimal(text)) == int(value):
        return str(int(value))
    return text


def as_integers(cells: list[str]) -> np.ndarray | None:
    """The cells as int64, if each is written just as Python writes that integer."""
    try:
        values = list(map(int, cells))
        return np.array(values, np.int64) if list(map(str, values)) == cells else None
    except (ValueError, OverflowError):
        return None


def labels_of_text(cells: list[str], decimal: str = ".") -> np.ndarray:
    """Labels from text. A ValueError has the row of one that is too long, and the cause."""
    # Labels repeat, so each is looked at once.
    distinct = list(dict.fromkeys(cells))
    labels = as_integers(distinct)
    if labels is None:
        names = [spelling(cell, decimal) for cell in distinct]
        if len(longest := max(names, key=len)) > MAX_LABEL:
            row = cells.index(distinct[names.index(longest)])
            raise ValueError(row, f"the label has more than {MAX_LABEL} characters")
        labels = as_integers(names)
        labels = np.array(names, str) if labels is None else labels
    place = dict(zip(distinct, range(len(distinct)), strict=True))
    return labels[np.fromiter(map(place.__getitem__, cells), np.intp, len(cells))]


def labels_of(values: np.ndarray) -> np.ndarray:
    """Labels from an array of any type, which may be masked."""
    missing, values = np.ma.getmaskarray(values), np.ma.getdata(values)
    if values.dtype.kind in "biuf" and not missing.any():
        with np.errstate(invalid="ignore"):
            whole = values.astype(np.int64)
        if np.array_equal(whole, values):
            return whole
    cells = values.astype(str) if values.dtype.kind != "O" else values
    return labels_of_text(np.where(missing, "", cells).tolist())


def joined(parts: Sequence[np.ndarray]) -> np.ndarray:
    """One column of text from blocks of labels."""
    # NumPy would give every integer the room of the longest that there can be.
    texts = (p if p.dtype.kind == "U" else np.array(list(map(str, p.tolist()))) for p in parts)
    return np.concatenate(list(texts))
