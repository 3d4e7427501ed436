"""Finds a file's columns by our names for them, and their units: docs/inputs.md has the rules."""

import difflib
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

from ...errors import InputError, suggest
from ..paths import PathLike
from ..text import Note, error_at, folded, quoted
from ..units import factor

UNIT = re.compile(r"(?<=\w)\s*[\[(]([^\[\]()]*)[\])]\s*$")  # as in "pitch [mm]"
ROOT_TYPE = re.compile(r"(?<=\w)/[CBbSsIiFfDdLlGgO]$")  # as in "track/I"
# How astropy notes a column's unit in ECSV, Parquet and HDF5.
ASTROPY_UNIT = re.compile(r"- \{?name: ([^,\n]+),?[\s#]+unit: ([^,}\n]+)")
ROW_NUMBER = re.compile(r"|index|Unnamed: \d+")  # as pandas and R head it
WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
# How alike two names must be, by difflib's ratio. A hint in an error costs less than a warning.
HINT, WARNING = 0.65, 0.8


def bare(name: str) -> str:
    """A name without its unit and its type."""
    return UNIT.sub("", ROOT_TYPE.sub("", name))


@lru_cache(256)
def name_key(name: str) -> tuple[str, str]:
    """What the spellings of one name have in common: its record, as in "hit.z", and its own."""
    record, _, own = folded(bare(name)).rpartition(".")
    return record, own


@dataclass(frozen=True)
class Names:
    """The names that a file has `given` to its columns, on a `line` (0 if there is none).

    `theirs` maps our names to the file's, where the user has said that they differ. The `sought`
    names show which record holds the rows. `paths` and `units` have what the file tells of a column
    outside its name. If the names are `cut`, that is the most letters they keep.
    """

    path: PathLike
    line: int
    given: tuple[str, ...]
    theirs: Mapping[str, str] = field(default_factory=dict)
    sought: Sequence[str] = ()
    paths: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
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
            spelt = ", ".join(quoted(self._path(column)) for column in found[:5])
            remedy = f"Name one with --column {name}=NAME"
            raise self.error(f"{len(found)} columns are named {wanted!r}: {spelt}. {remedy}")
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
        self,
        required: Sequence[str],
        optional: Sequence[str] = (),
        labels: Sequence[str] = (),
        ours: bool = False,
    ) -> dict[str, int]:
        """The positions of columns. What was guessed, or may have been overlooked, is said.

        A file whose format is `ours` takes no --column.
        """
        known = list(dict.fromkeys([*required, *optional]))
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
                cure = "rename it" if ours else f"give --column {name}={near}"
                self._warn(f"{cause} If so, {cure}")
        guessed = {name: column for name, column in found.items() if name not in self.theirs}
        taken = []
        for name, column in guessed.items():
            if not self._is_with_the_rows(column):
                cause = f"{name} is taken from {quoted(self._path(column))}, of another record"
                self._warn(f"{cause}. If that is meant, give --column {name}={self._path(column)}")
            elif name not in required and bare(self._path(column)) != name:
                taken.append(f"{name} from {quoted(self._path(column))}")
        if taken:
            self._warn(f"took {', '.join(taken)}", Note)
        return found

    def unknown(self, column: int, known: Sequence[str]) -> None:
        """Warn of an unused column, unless it numbers the rows or `locate` has done so."""
        given = self._path(column)
        said = any(self._nearest(name, WARNING) == given for name in known)
        if not said and not ROW_NUMBER.fullmatch(given):
            self._warn(f"the column {quoted(given)} is not used: {suggest(given, known)}")

    def unit(self, column: int) -> str:
        """The unit that a column states, or "". A number in brackets is an array's length."""
        found = UNIT.search(ROOT_TYPE.sub("", self.given[column]))
        unit = found[1].strip() if found and not found[1].isdigit() else ""
        return unit or self.units.get(self.given[column], "")

    def conversions(
        self, where: Mapping[str, int], alike: Iterable[Sequence[str]], fixed: Mapping[str, str]
    ) -> dict[str, tuple[float, str]]:
        """For each of our columns that states a unit: a factor, and the unit that this gives.

        That unit is `fixed`, or the first one stated in its group of `alike`, or else its own.
        """
        stated = {name: unit for name, column in where.items() if (unit := self.unit(column))}
        wanted = stated | {name: unit for name, unit in fixed.items() if name in stated}
        found = {name: (1.0, unit) for name, unit in stated.items()}
        for group in [*alike, *([name] for name in fixed)]:
            marked = [name for name in group if name in stated]
            for name in marked:
                unit = wanted[marked[0]]
                try:
                    found[name] = factor(name, stated[name], unit), unit
                except InputError as error:
                    rule = f": {marked[0]} and {name} need the same unit" * (name != marked[0])
                    raise self.error(f"{error}{rule}") from None
            unmarked = [name for name in group if name in where and name not in stated]
            if unmarked and any(found[name][0] != 1 for name in marked):
                others = ", ".join(f"{name} is in {stated[name]!r}" for name in marked)
                raise self.error(f"{unmarked[0]} needs a unit, since the others differ: {others}")
        return found

    def error(self, cause: str) -> InputError:
        """An error at the line of the names."""
        return error_at(self.path, self.line, cause)

    def _warn(self, cause: str, kind: type[Warning] = UserWarning) -> None:
        warnings.warn(str(self.error(cause)), kind, stacklevel=3)

    def _path(self, column: int) -> str:
        return self.paths.get(self.given[column], self.given[column])

    @cached_property
    def _keys(self) -> list[tuple[str, str]]:
        return [name_key(self._path(column)) for column in range(len(self.given))]

    @cached_property
    def _homes(self) -> list[str]:
        """The records that have the most of the sought columns. "" is the file's top level."""
        wanted = {name_key(self.theirs.get(name, name))[1] for name in self.sought}
        counts = Counter(record for record, own in self._keys if own in wanted)
        return [record for record in counts if counts[record] == max(counts.values())]

    def _is_with_the_rows(self, column: int) -> bool:
        """Whether a column is in the record that holds the rows, or in one around that."""
        record = self._keys[column][0]
        return not record or any(f"{home}.".startswith(f"{record}.") for home in self._homes)

    def _matches(self, name: str) -> list[int]:
        wanted = self.theirs.get(name, name)
        if name in self.theirs and self.given.count(wanted) == 1:
            return [self.given.index(wanted)]
        wanted = ROOT_TYPE.sub("", wanted).replace("/", ".") if self.paths else wanted
        for record, own in name_key(wanted), name_key(wanted[: self.cut]):
            found = [n for n, key in enumerate(self._keys) if key[1] == own]
            if record:
                found = [n for n in found if self._keys[n][0] == record]
            # A column that must be there may come from any record, if the top level has none.
            elif name not in (*self.sought, *self.theirs) or ("", own) in self._keys:
                found = list(filter(self._is_with_the_rows, found))
            if found:
                return found
        return []

    def _claimed(self, names: Iterable[str]) -> set[int]:
        return {column for name in names for column in self._matches(name)}

    def _nearest(self, name: str, likeness: float, taken: Iterable[int] = ()) -> str | None:
        """A free column's name that is nearly `name`, or holds it as "strip_pitch" does."""
        excluded, key = set(taken), name_key(name)[1]
        free = [(own, self._path(n)) for n, (_, own) in enumerate(self._keys) if n not in excluded]
        if close := difflib.get_close_matches(key, dict(free), 1, likeness):
            return dict(free)[close[0]]
        for other, given in free:
            # A short name ends other words by chance, as "run" does "overrun".
            ends_with_it = len(key) > 4 and other.endswith(key)
            if ends_with_it or key in map(folded, WORD.findall(bare(given))):
                return given
        return None
