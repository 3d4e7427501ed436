"""A tree, in ROOT's sense and in any binary format: named columns, with a value or a list of values
for each entry.
"""

import sys
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ....errors import CogtablesError, InputError
from ...paths import PathLike
from ...text import error_at, unreadable

BATCH_ENTRIES = 100_000
PROVENANCE = "provenance"  # the name that it is stored under, in every format
UNIT_KEYS = ("unit", "units")  # what a column's own notes may call its unit


@dataclass(frozen=True)
class Column:
    """A column of some entries: its flat `values`, and the lengths of its lists at each level.

    The values may be masked. Text is `str`, as objects or as NumPy's own type. If the values
    are `opaque`, the text only spells out bytes, which serves for labels.
    """

    values: np.ndarray
    counts: tuple[np.ndarray, ...] = ()
    opaque: bool = False

    @classmethod
    def of_awkward(cls, array: Any) -> "Column":
        """A missing list is an empty one."""
        ak, counts = sys.modules["awkward"], []
        while array.ndim > 1:
            counts.append(ak.to_numpy(ak.fill_none(ak.num(array), 0)))
            array = ak.flatten(array)
        return cls(ak.to_numpy(array), tuple(counts))

    def spread(self, counts: tuple[np.ndarray, ...]) -> np.ndarray:
        """A value for each item of lists that have these `counts`, which start with its own."""
        values = self.values
        for lengths in counts[len(self.counts) :]:
            values = values.repeat(lengths)
        return values


@dataclass(frozen=True)
class Tree:
    """`shapes` has each column's entries, then its lists' lengths, with None for those that vary.

    `batches` reads the columns that it is given, and `size` tells the bytes that they unpack to.
    `unreadable` says why some cannot be read. `units` has those that columns state beside their
    names, and `paths` the full names of those that go by a short one. Trees of one `origin` are
    links to the same data.
    """

    shapes: dict[str, tuple[int | None, ...]]
    batches: Callable[[Sequence[str]], Iterator[list[Column]]]
    size: Callable[[Sequence[str]], int]
    provenance: list[str] = field(default_factory=list)
    unreadable: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    paths: dict[str, str] = field(default_factory=dict)
    origin: Hashable = field(default_factory=object)


@contextmanager
def library_errors(path: PathLike, kind: str) -> Iterator[None]:
    """Turn whatever a library raises for a damaged file into one line."""
    try:
        yield
    except (CogtablesError, MemoryError):
        raise
    except Exception as error:  # the libraries raise dozens of kinds
        raise InputError(
            f"{unreadable(path, error)} (a damaged or cut-off {kind} file?)"
        ) from error


def holds_lists(values: np.ndarray) -> bool:
    """Whether a column to be written has an array of floats in each row."""
    return values.dtype == object and len(values) > 0 and isinstance(values[0], np.ndarray)


def choose(path: PathLike, kind: str, names: Sequence[str], remedy: str) -> str:
    """The only one of the `names`."""
    if not names:
        raise error_at(path, None, f"holds no {kind} (links to other files are not followed)")
    if len(names) > 1:
        listed = ", ".join(map(repr, names[:20])) + ", ..." * (len(names) > 20)
        raise error_at(path, None, f"holds several {kind}s, {listed}: choose one {remedy}")
    return names[0]
