"""Rows in HDF5: a dataset of records, a dataset for each column, or a data frame of pandas."""

import pickletools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np

from ...hdf5 import create
from ...output import GUARDED
from ...paths import PathLike
from ...text import error_at
from .grouping import Part, grouped
from .tree import PROVENANCE, Tree

KIND, LIBRARY, EXTRA = "HDF5", "h5py", "all"
CHUNK_ROWS = 16_384  # 128 kB of floats: few chunks, and little lost to the last one's padding
MAX_UNWRITTEN = 10**8  # values of a dataset that has only its fill value
# The indexes of PyTables, and the categories of pandas.
INTERNAL = re.compile(r"(^|/)_i_|/meta/[^/]+/meta$")
PICKLED = "pandas has pickled it: save the frame with format='table'"


@contextmanager
def trees(path: PathLike, stream: IO[bytes]) -> Iterator[dict[str, Tree]]:
    """The trees in all groups. No other file is opened, by a link or for a dataset's data."""
    with h5py.File(stream, "r") as file:
        if kind := GUARDED.get(_text(file.attrs.get("format"))):
            raise error_at(path, None, f"is a cogtables {kind}, where rows are needed")
        arrays: dict[str, Any] = {}
        unreadable: dict[str, str] = {}
        datasets = _datasets(file)
        groups = dict.fromkeys(name.rpartition("/")[0] for name in datasets)
        for group in (group for group in groups if not INTERNAL.search(group)):
            for name, column in _columns(file[group or "/"], datasets).items():
                place = f"{group}/{name}".lstrip("/")
                arrays[place] = column
                if cause := _refusal(column.array if isinstance(column, Part) else column):
                    unreadable[place] = cause
        yield grouped(arrays, _text(file.attrs.get(PROVENANCE)).splitlines(), unreadable)


def write(
    path: Path, names: Sequence[str], blocks: Iterable[list[np.ndarray]], provenance: Sequence[str]
) -> None:
    """A dataset for each column, with checksums."""
    with create(path, ordered=True) as file:
        file.attrs[PROVENANCE] = "\n".join(provenance)
        for columns in blocks:
            for name, values in zip(names, columns, strict=True):
                is_text = values.dtype.kind in "OU"
                if name not in file:
                    file.create_dataset(
                        name,
                        (0,),
                        h5py.string_dtype() if is_text else values.dtype,
                        maxshape=(None,),
                        chunks=(max(1, min(len(values), CHUNK_ROWS)),),
                        fletcher32=not is_text,  # HDF5 has none for text of variable length
                        track_times=False,
                    )
                dataset = file[name]
                start = len(dataset)
                dataset.resize((start + len(values),))
                dataset[start:] = _without_nul(values) if is_text else values


def stored_name(name: str) -> str:
    """A name that is no path."""
    return "_" if name == "." else name.replace("/", "_")


def _without_nul(text: np.ndarray) -> np.ndarray:
    return np.array([cell.replace("\0", "\ufffd") for cell in text.tolist()], object)


def _text(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return value if isinstance(value, str) else ""


def _refusal(dataset: h5py.Dataset) -> str | None:
    if dataset.is_virtual or dataset.external:
        return "its data are in other files"
    if _text(dataset.attrs.get("PSEUDOATOM")) == "object":
        return PICKLED
    storage = dataset.id.get_create_plist()
    for number in range(storage.get_nfilters()):
        code, *_, name = storage.get_filter(number)
        if not h5py.h5z.filter_avail(code):
            return f"HDF5 lacks its filter {_text(name) or code}: save it with gzip compression"
    # Otherwise a file of a few bytes could fill the memory with zeros.
    if dataset.size > MAX_UNWRITTEN and not dataset.id.get_storage_size():
        return "nothing was ever written to it"
    return None


def _datasets(file: h5py.File) -> dict[str, h5py.Dataset]:
    """Those with a shape, by their paths. Visiting follows hard links only."""
    paths: list[str] = []
    file.visit(paths.append)
    items = {name: item for name in paths if isinstance(item := file[name], h5py.Dataset)}
    return {name: dataset for name, dataset in items.items() if dataset.shape is not None}


def _columns(group: h5py.Group, datasets: dict[str, h5py.Dataset]) -> dict[str, Any]:
    """A group's datasets, or the columns within them if pandas has put several in each."""
    prefix = f"{group.name}/".lstrip("/")
    # A group lists its members in the order of their making, if it has kept that.
    members = {name: datasets[prefix + name] for name in group if prefix + name in datasets}
    layout = _text(group.attrs.get("pandas_type"))
    if layout == "frame":
        columns = _fixed_frame(members)
    elif layout == "frame_table":
        columns = _table_frame(
            members["table"], lambda f: datasets.get(f"{prefix}meta/{f}/meta/table")
        )
    else:
        return members
    return {stored_name(name): part for name, part in columns}


def _fixed_frame(members: dict[str, h5py.Dataset]) -> Iterator[tuple[str, Part]]:
    """The columns of `to_hdf`: a matrix for each type, and a list of the names in it."""
    for name in (name for name in members if name.endswith("_items")):
        values = members[name.removesuffix("items") + "values"]
        for index, item in enumerate(_values(members[name]).tolist()):
            label = item.decode() if isinstance(item, bytes) else str(item)
            yield label, Part(values, index=index if values.ndim == 2 else None)


def _table_frame(
    table: h5py.Dataset, categories_of: Callable[[str], h5py.Dataset | None]
) -> Iterator[tuple[str, Part]]:
    """The columns of `to_hdf(format="table")`: a field of the records has one, or several."""
    for field in table.dtype.names:
        listed = categories_of(field)
        categories = None if listed is None else _values(listed)["values"]
        if not table.dtype[field].shape:
            yield field, Part(table, field, categories=categories)
            continue
        # The names are in a pickled list, which is taken apart here and never run.
        steps = pickletools.genops(bytes(table.attrs[f"{field}_kind"]))
        labels = [str(value) for step, value, _ in steps if step.name in ("UNICODE", "INT")]
        for index, label in enumerate(labels):
            yield label, Part(table, field, index, categories)


def _values(dataset: h5py.Dataset) -> np.ndarray:
    if cause := _refusal(dataset):
        raise ValueError(f"{dataset.name}: {cause}")
    return dataset[...]
