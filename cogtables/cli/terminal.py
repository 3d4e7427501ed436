"""What commands print: text that cannot steer the terminal, and strict JSON."""

import json
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

from ..files.progress import say


def printable(text: object) -> str:
    """One line, with control characters (line ends too) written as escapes."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def tell(text: str) -> None:
    """Print one line on standard error."""
    say(printable(text))


def print_rows(rows: Iterable[Sequence[object]]) -> None:
    """Print rows of equally many cells in aligned columns."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def print_json(value: Any) -> None:
    """Print JSON that any parser takes: NaN and the infinities become null."""
    finite = json.loads(json.dumps(value, default=str), parse_constant=lambda _: None)
    print(json.dumps(finite, indent=2))


def spell_out(error: UnicodeError) -> tuple[str, int]:
    """A codec's error handler, by which an ASCII terminal shows σ as sigma."""
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    name = unicodedata.name(character, "")
    if name.startswith("GREEK SMALL LETTER"):
        return name.split()[-1].lower(), error.start + 1
    signs = {"−": "-", "≤": "<=", "≥": ">=", "±": "+-", "×": "x", "·": "*"}
    return signs.get(character, ascii(character)[1:-1]), error.start + 1
