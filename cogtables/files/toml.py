"""TOML as people type it, with errors that name the line of the key at fault."""

import re
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from ..errors import InputError, suggest
from .paths import PathLike
from .text import error_at, folded, quoted, read_lines

MAX_CHARACTERS = 4_000_000
# What word processors and web pages put in place of spaces, quotes and minus signs.
TYPOGRAPHY = str.maketrans("\u00a0\u202f\u3000“”„‘’−", '   """\'\'-', "\u200b\x1a")
HINTS = {
    r'"[^"]*\\': "write a path with / or in 'single quotes'",
    r"=\s*-?\d+,\d": "write decimals with a point",
    r"(?<![\w.])\.\d|\d\.(?!\w)": "a decimal point needs a digit on each side",
    r"=\s*[^\W\d]": "text needs quotes",
}


@dataclass(frozen=True)
class Section:
    """A table of a TOML file, which `keys` lead to from the top."""

    path: PathLike
    text: str
    keys: tuple[str, ...]
    values: dict[str, Any]

    def only(self, valid: Iterable[str]) -> "Section":
        """The section with its keys spelt as in `valid`. Any other key is an error."""
        valid = list(valid)
        values: dict[str, Any] = {}
        for given, value in self.values.items():
            key = self.choice(given, given, valid, "key")
            if key in values:
                # [Noise] and [noise.left] are parts of one section.
                parts = values[key], value
                if not all(isinstance(part, dict) for part in parts) or parts[0].keys() & value:
                    raise self.error(given, f"{key} is given twice")
                value = parts[0] | value
            values[key] = value
        return Section(self.path, self.text, self.keys, values)

    def section(self, key: str) -> "Section":
        """The table under a key, which is empty if there is none."""
        if not isinstance(values := self.values.get(key, {}), dict):
            name = ".".join([*self.keys, key])
            raise self.error(key, f"{key} must be a section [{name}], not {quoted(values)}")
        return Section(self.path, self.text, (*self.keys, key), values)

    def choice(self, key: str, given: object, valid: Iterable[str], kind: str) -> str:
        """The one of the `valid` names that was `given` under a key, however it was spelt."""
        names = {folded(name): name for name in valid}
        if isinstance(given, str) and folded(given) in names:
            return names[folded(given)]
        place = f" in [{'.'.join(self.keys)}]" if self.keys else ""
        hint = suggest(str(given)[:100], names.values())
        raise self.error(key, f"unknown {kind} {quoted(given)}{place}: {hint}")

    def number(self, key: str, value: object, low: float, high: float) -> float:
        """A value found under a key, which must be a number from `low` to `high`."""
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise self.error(key, f"{key} takes numbers, without quotes, not {quoted(value)}")
        if not low <= value <= high:
            cause = f"{key} takes numbers from {low:g} to {high:g}, not {quoted(value)}"
            raise self.error(key, cause)
        return float(value)

    def string(self, key: str, default: str = "") -> str:
        """The text under a key. A whole number or a date counts as text."""
        value = self.values.get(key, default)
        # As a number, version 1.10 would become 1.1.
        if isinstance(value, bool | float | list | dict):
            raise self.error(key, f"{key} takes text in quotes, not {quoted(value)}")
        return str(value).strip()

    def error(self, key: str, cause: str) -> InputError:
        """An error at the line of a key, or else at that of the nearest section around it."""
        wanted = [folded(part) for part in (*self.keys, key)]
        table: list[str] = []
        best, found = 0, None
        for number, line in enumerate(self.text.split("\n"), 1):
            if match := re.match(r"(\[+)?([^=\[\]#]*)(?(1)\]\s*(#|\]|$)|=)", line.strip()):
                parts = [folded(part).strip("\"'") for part in match[2].split(".")]
                table = parts if match[1] else table
                keys = (parts if match[1] else table + parts)[: len(wanted)]
                if keys == wanted[: len(keys)] and len(keys) > best:
                    best, found = len(keys), number
        return error_at(self.path, found, cause)


def read_toml(path: PathLike) -> Section:
    """The top level of a TOML file."""
    lines, size = [], 0
    for line in read_lines(path):
        lines.append(line)
        if (size := size + len(line) + 1) > MAX_CHARACTERS:
            raise error_at(path, None, f"has more than {MAX_CHARACTERS:,} characters")
    text = "\n".join(lines).strip("\0").rstrip() + "\n"
    for attempt in text, text.translate(TYPOGRAPHY):
        try:
            return Section(path, attempt, (), tomllib.loads(attempt))
        except (ValueError, RecursionError) as error:
            cause = str(error)
    if not (match := re.search(r" \(at line (\d+), column \d+\)", cause)):
        raise error_at(path, None, f"is not valid TOML: {cause}")
    line = lines[int(match[1]) - 1].strip()
    hint = next((hint for sign, hint in HINTS.items() if re.search(sign, line[:200])), None)
    cause = cause[: match.start()] + (f"; {hint}" if hint and "overwrite" not in cause else "")
    raise error_at(path, int(match[1]), f"{quoted(line)} is not valid TOML: {cause}")
