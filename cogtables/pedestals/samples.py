"""Pedestal samples, a row an event and a column a strip, from a file or an array."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from ..arrays import Array
from ..errors import InputError, InputTypeError, suggest
from ..files.paths import PathLike, split_source
from ..files.rows.binary.entries import as_floats
from ..files.rows.binary.tree import Tree, choose
from ..files.rows.csv.numbers import readings
from ..files.rows.csv.reader import CsvSource
from ..files.rows.opening import open_content
from ..files.text import error_at, folded

MAX_VALUES = 10**8
REMEDY = "as FILE:NAME, or with dataset"
BOOKKEEPING = re.compile(
    r"(event|evt|entry|run|trigger)(id|no|nr|num|number)?|index|id|time(stamp)?|unnamed:\d+"
    r"|row|indexlevel\d+"
)


@dataclass(frozen=True)
class Samples:
    """The `values` of the columns called `names`, and the `others`, which are not strips."""

    values: Array
    names: list[str]
    others: list[str]


def read_samples(
    path: PathLike,
    *,
    dataset: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Samples:
    """Read a file of any format. `dataset`, like FILE:NAME, picks a tree or an array within one."""
    file, tree = split_source(path)
    name = "/".join(part.strip("/") for part in (tree, dataset) if part is not None)
    named = tree is not None or dataset is not None
    with open_content(file, encoding) as content:
        if isinstance(content, dict):
            return _from_tree(file, *_chosen(file, content, name if named else None))
        if named:
            raise error_at(file, None, f"is text, so it has no dataset {name!r}")
        return _from_csv(CsvSource(file, content, decimal=decimal))


def as_samples(array: Any, source: PathLike = "samples") -> Samples:
    """Samples from an array, a record array, a data frame or an HDF5 dataset."""
    names = [str(name) for name in getattr(array, "columns", ())]
    if not isinstance(array, np.ndarray | h5py.Dataset):
        try:
            array = np.asarray(array, float)
        except (TypeError, ValueError) as error:
            raise InputTypeError(
                f"samples must be a path or an array of numbers: {error}"
            ) from None
    fields = array.dtype.names or ()
    kinds = {array.dtype[field].kind for field in fields} or {array.dtype.kind}
    if not kinds <= set("iuf") or array.ndim not in ((1,) if fields else (1, 2)) or not array.size:
        found = f"{array.dtype} of shape {array.shape}"
        raise error_at(source, None, f"needs numbers of shape (events, strips), not {found}")
    _check_size(source, array.size * max(1, len(fields)))
    columns = [array[field] for field in fields] or [array[...]]
    with np.errstate(invalid="ignore", over="ignore"):
        values = np.ma.filled(np.ma.column_stack(columns).astype(float), np.nan)
    return _strips(np.asarray(values), names or fields or [""] * values.shape[1])


def _from_csv(source: CsvSource) -> Samples:
    path, names = source.names.path, source.names.given
    parts, numeric, size = [], None, 0
    for block in source.blocks((), (), range(len(names))):
        if numeric is None:
            # Columns of text, such as dates, and columns with no values at all are not read.
            numeric = [i for i, cells in block.others.items() if any(map(readings, cells))]
        if not numeric:
            break
        parts.append(np.column_stack(list(source.numbers(block, numeric).values())))
        size += len(block.places) * len(names)
        _check_size(path, size)
    if not numeric:
        raise error_at(path, None, "has no rows of numbers")
    values = np.full((sum(map(len, parts)), len(names)), np.nan)
    values[:, numeric] = np.concatenate(parts)
    return _strips(values, names)


def _chosen(file: str, trees: dict[str, Tree], name: str | None) -> tuple[Tree, list[str]]:
    """The tree with the samples, and its columns: one that lists all strips, or one for each."""
    columns = {
        f"{key}/{column}".lstrip("/"): (tree, column)
        for key, tree in trees.items()
        for column in tree.shapes
    }
    if name is not None and name not in trees:
        found = [key for key in columns if key == name]
        found = found or [key for key, (_, column) in columns.items() if column == name]
        if not found:
            hint = suggest(name, [*filter(None, trees), *columns])
            raise error_at(file, None, f"has no dataset {name!r}: {hint}")
    else:
        among = trees if name is None else {name: trees[name]}
        found = [
            key
            for key, (tree, column) in columns.items()
            if len(tree.shapes[column]) > 1 and any(tree is each for each in among.values())
        ]
        if not found:
            key = choose(file, "dataset", [key or "/" for key in among], REMEDY)
            tree = trees[key.strip("/")]
            return tree, [column for column, shape in tree.shapes.items() if shape]
    tree, column = columns[choose(file, "dataset", found, REMEDY)]
    return tree, [column]


def _from_tree(file: str, tree: Tree, names: list[str]) -> Samples:
    for name in names:
        if name in tree.unreadable:
            raise error_at(file, None, f"{name!r} is not read: {tree.unreadable[name]}")
    shapes = {tree.shapes[name] for name in names}
    if len(shapes) > 1:
        raise error_at(
            file, None, f"holds several datasets, of different lengths: choose one {REMEDY}"
        )
    shape = shapes.pop() if shapes else ()
    if len(shape) not in (1, 2) or 0 in shape:
        raise error_at(file, None, f"needs numbers of shape (events, strips), not {shape}")
    _check_size(file, len(names) * math.prod(length or 1 for length in shape))
    lengths: set[int] = set()
    parts, size = [], 0
    for batch in tree.batches(names):
        if not any(column.values.dtype.kind in "iuf" for column in batch):
            raise error_at(file, None, f"needs numbers, not {batch[0].values.dtype}")
        # As in CSV, a column of text stays, with no values.
        parts.append(np.column_stack([_numbers_or_nan(column.values) for column in batch]))
        lengths.update(*(np.unique(counts).tolist() for counts in batch[0].counts))
        size += parts[-1].size
        _check_size(file, size)
    values = np.concatenate(parts)
    if len(shape) == 1:
        return _strips(values, names if len(names) > 1 else [""])
    if len(lengths) > 1 or 0 in lengths:
        found = f"from {min(lengths)} to {max(lengths)} values"
        raise error_at(file, None, f"each entry of {names[0]!r} must list all strips, not {found}")
    strips = lengths.pop()
    return _strips(values.reshape(-1, strips), [""] * strips)


def _numbers_or_nan(values: np.ndarray) -> Array:
    return as_floats(values) if values.dtype.kind in "iuf" else np.full(len(values), np.nan)


def _strips(values: Array, names: Sequence[str]) -> Samples:
    """Set aside the columns that count events, by their names or because they only rise."""
    if {"strip", "channel"} & set(map(folded, names)) and len(names) > 1:
        raise InputError("samples need one column for each strip, not a column of strip numbers")
    rises, falls = (values[1:] > values[:-1]).sum(axis=0), (values[1:] < values[:-1]).sum(axis=0)
    other = np.maximum(rises, falls) > 10 * (np.minimum(rises, falls) + 1)
    other |= [bool(BOOKKEEPING.fullmatch(folded(name))) for name in names]
    if any(names):
        other |= [not name for name in names]
    labels = np.array([name or f"column {i}" for i, name in enumerate(names, 1)], object)
    return Samples(values[:, ~other], labels[~other].tolist(), labels[other].tolist())


def _check_size(source: PathLike, size: int) -> None:
    if size > MAX_VALUES:
        raise error_at(source, None, f"has more than {MAX_VALUES:,} values: use fewer events")
