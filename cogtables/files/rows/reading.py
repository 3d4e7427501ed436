"""Whole columns from a file of rows."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np

from ...errors import InputError
from ..paths import PathLike, split_source
from .binary.entries import TreeSource
from .csv.numbers import readings
from .csv.reader import read_comments
from .labels import joined
from .limits import check_memory
from .names import ROOT_TYPE, Names
from .opening import open_content, open_rows
from .settling import settled
from .source import Source

OF_A_HIT = ("track", "layer", "z", "stereo")  # what all strips of a cluster have in common


class NoRowsError(InputError):
    """A file has columns and no rows, which one of many may well have."""


class Columns(dict[str, np.ndarray]):
    """Columns by our names, and the `units` of those that state one."""

    units: dict[str, str]


class _Growing:
    """A column from its blocks. Numbers grow in place, so that memory holds them just once."""

    def __init__(self) -> None:
        self._numbers, self._type = bytearray(), np.dtype(np.int64)
        self._text: list[np.ndarray] = []  # the blocks from the first that has any

    def append(self, block: np.ndarray) -> None:
        if self._text or block.dtype.kind == "U":
            self._text.append(block)
        else:
            self._numbers += np.ascontiguousarray(block).data
            self._type = block.dtype

    def whole(self) -> np.ndarray:
        numbers = np.frombuffer(self._numbers, self._type)
        return joined([numbers, *self._text][not len(numbers) :]) if self._text else numbers


def read_columns(
    path: PathLike,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    either: Sequence[Sequence[str]] = (),
    text: Sequence[str] = (),
    alike: Sequence[Sequence[str]] = (),
    units: Mapping[str, str] | None = None,
    counted: tuple[str, str] | None = None,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    advance: Callable[[int], None] = lambda rows: None,
    ours: bool = False,
) -> Columns:
    """Columns by our names, from FILE, FILE:TREE or "-". `columns` maps ours to the file's.

    The first group in `either` that the file has is required too. Columns are float64, with NaN for
    a missing value. Those in `text` are labels: int64 if all are integers, and else `str`, with ""
    for a missing one. Each group in `alike` is brought to one unit, and `units` has fixed ones.
    In a file whose format is `ours`, any other column with numbers draws a warning.

    Where entries hold lists, a "track" that is wanted and absent is the number of the list. An
    "event" that is optional and absent is that of the entry, if entries use the same track labels.
    `counted` names the strip and the reading. If each hit has a list of readings, "cluster" numbers
    those lists, and a strip that stands beside one is counted on through it.
    """
    sought = [name for name in required if name != "track"] or required
    likely = [name for group in either for name in group] or ([] if required else optional)
    opened = open_rows(path, sought, likely, columns=columns, decimal=decimal, encoding=encoding)
    with opened as source:
        names = source.names
        form = max(either, key=lambda group: _share(names, group), default=())
        depths = {
            name: source.depth(names.index(name))
            for name in (*required, *optional, *form)
            if names.has(name)
        }
        clustered = counted is not None and _has_clusters(source, depths, *counted)
        # The level of the lists whose items are hits.
        level = max((depths.get(name, 0) for name in (*sought, *form)), default=0) - clustered - 1
        by_list = "track" in required or ("track" in optional and "z" in depths)
        by_list = by_list and "track" not in depths and level >= 0
        try:
            where = names.locate([*(sought if by_list else required), *form], optional, text, ours)
        except InputError as error:
            if len(either) < 2 or any(map(names.has, form)):
                raise
            forms = ", or ".join(" and ".join(", ".join(g).rsplit(", ", 1)) for g in either)
            raise InputError(f"{error}. The file needs either {forms}") from None
        conversions = names.conversions(where, alike, units or {})
        by_entry = "event" in optional and "event" not in where and depths.get("track", 0) > 0
        numbers = [column for name, column in where.items() if name not in text]
        labels = [column for name, column in where.items() if name in text]
        check_memory(names.path, source.size([*numbers, *labels]))
        parts: dict[str, _Growing] = defaultdict(_Growing)
        rest = [n for n in range(len(names.given)) if ours and n not in where.values()]
        for block in source.blocks(numbers, labels, rest):
            advance(len(block.places))
            for column, cells in block.others.items():
                if any(map(readings, cells.astype(str))):
                    names.unknown(column, optional)
            for name, column in where.items():
                parts[name].append((block.labels if name in text else block.numbers)[column])
            if by_list:
                parts["track"].append(block.lists[level])
            if by_entry:
                parts["event"].append(np.asarray(block.places, np.int64))
            if clustered:
                parts["cluster"].append(block.lists[-1])
    if not parts:
        raise _no_rows(source)
    found = Columns({name: part.whole() for name, part in parts.items()})
    found.units = {name: unit for name, (_, unit) in conversions.items() if name not in text}
    for name in found.units:
        found[name] *= conversions[name][0]
    if by_entry and not _labels_recur(found["track"], found["event"]):
        del found["event"]
    if counted and clustered and depths.get(counted[0], 0) < depths[counted[1]]:
        cluster = found["cluster"]
        place = np.arange(len(cluster), dtype=float) - np.searchsorted(cluster, cluster)
        found[counted[0]] = found.get(counted[0], 0) + place
    return found


def read_rows(
    path: PathLike,
    columns: Mapping[str, str] | Iterable[str] | None = None,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
) -> dict[str, np.ndarray]:
    """The columns of a CSV, ROOT, Parquet, HDF5 or NumPy file, as arrays with a value for each row.

    `path` may be FILE:TREE, or "-" for standard input. `columns` is either a mapping of new names
    to the file's, which renames those and keeps the rest, or a list of the only names to read.
    Where entries hold lists, each item is a row, and the column "entry" says which entry it is of.
    `decimal` and `encoding` settle what a CSV file leaves open.
    """
    theirs = dict(columns) if isinstance(columns, Mapping) else {}
    listed = [columns] if isinstance(columns, str) else list(columns or ())
    with open_rows(path, listed, columns=theirs, decimal=decimal, encoding=encoding) as source:
        where = {name: source.names.index(name) for name in listed}
        if theirs or not listed:
            where = _with_the_rest(source, where)
        check_memory(source.names.path, source.size(list(where.values())))
        read: list[int] = []
        entries = []

        def blocks() -> Iterator[tuple[list[np.ndarray], list[np.ndarray]]]:
            for block in source.blocks((), (), list(where.values())):
                read[:], typed = block.others, source.typed(block)
                if block.lists:
                    entries.append(block.places)
                yield [block.others[column] for column in read], [typed[column] for column in read]

        parts = list(zip(*settled(blocks()), strict=True))
    if not parts:
        raise _no_rows(source)
    whole = {column: _whole(part) for column, part in zip(read, parts, strict=True)}
    found = {name: whole[column] for name, column in where.items() if column in whole}
    return {"entry": np.concatenate(entries)} | found if entries else found


def read_provenance(path: PathLike) -> list[str]:
    """The lines that say how a result was made. In CSV, they are the comments at the top."""
    with open_content(split_source(path)[0], None) as content:
        if isinstance(content, dict):
            return next((tree.provenance for tree in content.values()), [])
        return read_comments(content)


def _share(names: Names, group: Sequence[str]) -> tuple[bool, float]:
    """Whether the user has named a column of a group, and how much of the group the file has."""
    return any(name in names.theirs for name in group), sum(map(names.has, group)) / len(group)


def _has_clusters(source: Source, depths: Mapping[str, int], strip: str, reading: str) -> bool:
    """Whether each innermost list has the readings of one hit. If so, empty ones are kept."""
    if not isinstance(source, TreeSource) or not (depth := depths.get(reading, 0)):
        return False
    listed = [name for name in OF_A_HIT if depths.get(name, 0) >= depth]
    if depths.get(strip, depth) < depth - (not listed):
        cause = f"{strip} needs a number for each {reading}"
        raise source.names.error(cause + (f", as {listed[0]} has" if listed else ", or each list"))
    source.keeps_empty = not listed
    return not listed


def _labels_recur(track: np.ndarray, entry: np.ndarray) -> bool:
    """Whether a track label is used in more than one entry."""
    _, first, index = np.unique(track, return_index=True, return_inverse=True)
    return bool(np.any(entry != entry[first][index]))


def _with_the_rest(source: Source, renamed: dict[str, int]) -> dict[str, int]:
    """All columns in the file's order, by their own names unless they are `renamed`."""
    where = dict(renamed)
    named = any(source.names.given)
    for column, given in enumerate(source.names.given):
        name = ROOT_TYPE.sub("", given) if named else str(column)
        if name and name not in renamed and column not in renamed.values():
            if name in where:
                raise source.names.error(f"several columns are named {name!r}")
            where[name] = column
    return dict(sorted(where.items(), key=lambda item: item[1]))


def _whole(parts: Sequence[np.ndarray]) -> np.ndarray:
    values = np.concatenate(parts)
    return np.char.strip(values.astype(str)) if values.dtype == object else values


def _no_rows(source: Source) -> InputError:
    cause = "there are no rows" + " below the header" * bool(source.names.line)
    return NoRowsError(source.names.error(cause))
