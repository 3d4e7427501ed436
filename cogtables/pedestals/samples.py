"""Pedestal samples, a row an event and a column a strip, from a file or an array."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from ..arrays import Array
from ..errors import CogtablesError, InputError, InputTypeError, suggest
from ..files.csv import Reader
from ..files.numbers import readings
from ..files.output import PathLike
from ..files.text import error_at, folded, quoted, unreadable

MAX_VALUES = 10**8
BOOKKEEPING = re.compile(
    r"(event|evt|entry|run|trigger)(id|no|nr|num|number)?|index|id|time(stamp)?|unnamed:\d+"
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
    """Read a CSV, .npy or HDF5 file, which is told by its content and not by its name."""
    try:
        with open(path, "rb") as stream:
            npy = stream.read(6) == np.lib.format.MAGIC_PREFIX
        if h5py.is_hdf5(path):
            with h5py.File(path, "r", locking=False) as file:
                return as_samples(_dataset(path, file, dataset), path)
        if dataset is not None:
            raise error_at(path, None, f"is not an HDF5 file, so has no dataset {dataset!r}")
        if npy:
            # Mapped, so that a wrong shape is refused before memory is taken.
            with warnings.catch_warnings(action="ignore"):
                return as_samples(np.load(path, mmap_mode="r", allow_pickle=False), path)
    except (CogtablesError, MemoryError):
        raise
    except Exception as error:  # h5py and NumPy raise a dozen kinds for a damaged file
        raise unreadable(path, error) from error
    return _from_csv(Reader(path, decimal=decimal, encoding=encoding))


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


def _from_csv(reader: Reader) -> Samples:
    blocks, numeric, size = [], None, 0
    for block in reader:
        if numeric is None:
            # Columns of text, such as dates, and columns with no values at all are not read.
            numeric = [i for i, cells in enumerate(block.cells.T) if any(map(readings, cells))]
        blocks.append(reader.numbers(block, numeric))
        _check_size(reader.header.path, size := size + block.cells.size)
    if not numeric:
        raise error_at(reader.header.path, None, "has no rows of numbers")
    values = np.full((sum(map(len, blocks)), len(reader.header.names)), np.nan)
    values[:, numeric] = np.concatenate(blocks)
    return _strips(values, reader.header.names)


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


def _dataset(path: PathLike, file: h5py.File, name: str | None) -> h5py.Dataset:
    # Visiting follows hard links only, so no external link is ever opened.
    paths: list[str] = []
    file.visit(paths.append)
    datasets = {key: item for key in paths if isinstance(item := file[key], h5py.Dataset)}
    if not datasets:
        raise error_at(path, None, "holds no dataset (links to other files are not followed)")
    if name is None:
        likely = [key for key, item in datasets.items() if item.ndim == 2] or list(datasets)
        if len(likely) > 1:
            cause = f"holds several datasets, {quoted(likely)}: choose one with dataset"
            raise error_at(path, None, cause)
        name = likely[0]
    if (found := datasets.get(name.strip("/"))) is None:
        raise error_at(path, None, f"has no dataset {name!r}: {suggest(name, datasets)}")
    if found.is_virtual or found.external:
        raise error_at(path, None, f"the data of {name!r} are in other files, which are not read")
    return found


def _check_size(source: PathLike, size: int) -> None:
    if size > MAX_VALUES:
        raise error_at(source, None, f"has more than {MAX_VALUES:,} values: use fewer events")
