"""Finds a file's columns by our names for them, however the file spells those."""

import difflib
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from ...errors import InputError, suggest
from ..paths import PathLike
from ..text import error_at, folded, quoted

UNIT = re.compile(r"(?<=\w)\s*[\[(]([^\[\]()]*)[\])]\s*$")  # as in "pitch [mm]"
ROOT_TYPE = re.compile(r"(?<=\w)/[CBbSsIiFfDdLlGgO]$")  # as in "track/I"
WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
# How alike two names must be, by difflib's ratio. A hint in an error costs less than a warning.
HINT, WARNING = 0.65, 0.8


def name_key(name: str) -> str:
    """What the spellings of one name have in common."""
    return folded(UNIT.sub("", ROOT_TYPE.sub("", name)))


@dataclass(frozen=True)
class Names:
    """The names that a file has `given` to its columns, on a `line` (0 if there is none).

    `theirs` maps our names to the file's, where the user has said that they differ. If the names
    are `nested`, "hits.z" also goes by "z". If they are `cut`, that is the most letters they keep.
    """

    path: PathLike
    line: int
    given: tuple[str, ...]
    theirs: Mapping[str, str] = field(default_factory=dict)
    nested: bool = False
    cut: int | None = None

    def has(self, name: str) -> bool:
        """Whether a column goes by this name, or the user says so, and is not given to another."""
        if name in self.theirs:
            return True
        return bool(set(self._matches(name)) - self._claimed(self.theirs))

    def index(self, name: str, also: Sequence[str] = ()) -> int:
        """The position of the one column that goes by this name. Others are `also` missing."""
        found, wanted = self._matches(name), self.theirs.get(name, name)
        if len(found) > 1:
            spelt = ", ".join(quoted(self.given[column]) for column in found[:5])
            raise self.error(f"{len(found)} columns are named {wanted!r}: {spelt}")
        if found:
            return found[0]
        if near := self._nearest(wanted, HINT):
            hint = f"should {quoted(near)} be {wanted!r}? If so, give --column {name}={near}"
        else:
            listed = ", ".join(self.given)
            listed = listed if len(listed) < 300 else listed[:300] + "..."
            hint = f"the file has {listed!r}. Name one with --column {name}=NAME"
        others = f". Also missing: {', '.join(also)}" if also else ""
        raise self.error(f"the column {wanted!r} is missing: {hint}{others}")

    def locate(
        self, required: Sequence[str], optional: Sequence[str] = (), labels: Sequence[str] = ()
    ) -> dict[str, int]:
        """The positions of columns. One that may be meant for an optional name draws a warning."""
        known = [*required, *optional]
        for name in self.theirs:
            if name not in known:
                raise InputError(f"no column {name!r} is read here: {suggest(name, known)}")
        # Lists of hits need no "track", which shows only once the other columns are found.
        if absent := [name for name in required if name != "track" and not self._matches(name)]:
            self.index(absent[0], also=absent[1:])
        found = {name: self.index(name) for name in known if name in required or self.has(name)}
        # One column may serve as a label and a number, as z can name the layers.
        claimed = self._claimed(name for name in self.theirs if name not in labels)
        for name, column in found.items():
            if column in claimed and name not in self.theirs and name not in labels:
                cause = f"the column {quoted(self.given[column])} is given to another name"
                raise self.error(f"{cause}: say which holds {name}, with --column {name}=NAME")
        for name in optional:
            if name not in found and (near := self._nearest(name, WARNING, found.values())):
                cause = f"the column {quoted(near)} is not used: should it be {name!r}?"
                remedy = f"If so, give --column {name}={near}"
                warnings.warn(str(self.error(f"{cause} {remedy}")), stacklevel=2)
        return found

    def require_one_unit(self, names: Iterable[str]) -> None:
        """Refuse columns that must share a unit, if their names give different ones."""
        given = [self.given[self.index(name)] for name in names if self.has(name)]
        units = {folded(found[1]): name for name in given if (found := UNIT.search(name))}
        if len(units) > 1:
            columns = " and ".join(map(quoted, units.values()))
            raise self.error(f"the columns {columns} need the same unit")

    def error(self, cause: str) -> InputError:
        """An error at the line of the names."""
        return error_at(self.path, self.line, cause)

    def _matches(self, name: str) -> list[int]:
        wanted = self.theirs.get(name, name)
        if name in self.theirs and self.given.count(wanted) == 1:
            return [self.given.index(wanted)]
        spellings = [(wanted, self.given), (wanted[: self.cut], self.given)]
        if self.nested:
            spellings.append((wanted, tuple(given.split(".")[-1] for given in self.given)))
        for spelling, names in spellings:
            key = name_key(spelling)
            if found := [i for i, given in enumerate(names) if name_key(given) == key]:
                return found
        return []

    def _claimed(self, names: Iterable[str]) -> set[int]:
        return {column for name in names for column in self._matches(name)}

    def _nearest(self, name: str, likeness: float, taken: Iterable[int] = ()) -> str | None:
        """A free column's name that is nearly `name`, or holds it as "strip_pitch" does."""
        excluded, key = set(taken), name_key(name)
        free = {name_key(given): given for i, given in enumerate(self.given) if i not in excluded}
        if close := difflib.get_close_matches(key, free, 1, likeness):
            return free[close[0]]
        for other, given in free.items():
            # A short name ends other words by chance, as "run" does "overrun".
            ends_with_it = len(key) > 4 and other.endswith(key)
            if ends_with_it or key in map(folded, WORD.findall(given)):
                return given
        return None
