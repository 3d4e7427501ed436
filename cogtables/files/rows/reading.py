"""Whole columns from a file of rows."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from ...errors import InputError
from ..paths import PathLike, split_source
from .csv.reader import read_comments
from .labels import joined
from .names import ROOT_TYPE
from .opening import open_content, open_rows
from .settling import settled
from .source import Source


def read_columns(
    path: PathLike,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    text: Sequence[str] = (),
    alike: Sequence[Sequence[str]] = (),
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> dict[str, np.ndarray]:
    """Columns by our names, from FILE, FILE:TREE or "-". `columns` maps ours to the file's.

    They are float64, with NaN for a missing value. Those in `text` are labels: int64 if all are
    integers, and else `str`, with "" for a missing one. Each group in `alike` must be in one unit.

    Where entries hold lists, a "track" that is required and absent is the number of the list. An
    "event" that is optional and absent is that of the entry, if entries use the same track labels.
    """
    sought = [name for name in required if name != "track"] or required
    with open_rows(path, sought, columns=columns, decimal=decimal, encoding=encoding) as source:
        names = source.names
        by_list = "track" in required and _has_lists(source, sought) and not names.has("track")
        where = names.locate(sought if by_list else required, optional, text)
        for group in alike:
            names.require_one_unit(group)
        by_entry = "event" in optional and "event" not in where and "track" in where
        by_entry = by_entry and source.depth(where["track"]) > 0
        numbers = [column for name, column in where.items() if name not in text]
        labels = [column for name, column in where.items() if name in text]
        parts: dict[str, list[np.ndarray]] = {name: [] for name in where}
        lists, entries = [], []
        for block in source.blocks(numbers, labels):
            for name, column in where.items():
                parts[name].append((block.labels if name in text else block.numbers)[column])
            if by_list and block.lists is not None:
                lists.append(block.lists)
            if by_entry:
                entries.append(block.places)
    if not all(parts.values()):
        raise _no_rows(source)
    # Each column's blocks are let go as it is joined, so that memory holds the file just once.
    found = {name: (joined if name in text else np.concatenate)(parts.pop(name)) for name in where}
    if by_list:
        found["track"] = np.concatenate(lists)
    if by_entry and _labels_recur(found["track"], entry := np.concatenate(entries)):
        found["event"] = entry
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
        read: list[int] = []
        entries = []

        def blocks() -> Iterator[tuple[list[np.ndarray], list[np.ndarray]]]:
            for block in source.blocks((), (), list(where.values())):
                read[:], typed = block.others, source.typed(block)
                if block.lists is not None:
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


def _has_lists(source: Source, names: Sequence[str]) -> bool:
    return any(source.depth(source.names.index(name)) for name in names if source.names.has(name))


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
    return source.names.error("there are no rows" + " below the header" * bool(source.names.line))
