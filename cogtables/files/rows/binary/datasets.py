"""Rows in HDF5: a dataset of records, a dataset for each column, or a data frame of pandas."""

import pickletools
from collections.abc import Iterable, Iterator, Sequence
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
PICKLED = "pandas has pickled it: save the frame with format='table'"


@contextmanager
def trees(path: PathLike, stream: IO[bytes]) -> Iterator[dict[str, Tree]]:
    """The trees in all groups. No other file is opened, by a link or for a dataset's data."""
    with h5py.File(stream, "r") as file:
        if kind := GUARDED.get(_text(file.attrs.get("format"))):
            raise error_at(path, None, f"is a cogtables {kind}, where rows are needed")
        # Visiting follows hard links only.
        paths: list[str] = []
        file.visit(paths.append)
        items = {name: file[name] for name in paths}
        # A group lists its members in the order of their making, if it has kept that.
        groups = {"": file} | {f"{n}/": g for n, g in items.items() if isinstance(g, h5py.Group)}
        arrays: dict[str, Any] = {}
        unreadable: dict[str, str] = {}
        for prefix, group in groups.items():
            members = {name: items.get(prefix + name) for name in group}
            datasets = {
                name: item
                for name, item in members.items()
                if isinstance(item, h5py.Dataset) and item.shape is not None
            }
            if "/_i_" in "/" + prefix or "/meta/" in prefix:
                continue  # the indexes of PyTables, and the categories of pandas
            for name, part in _columns(group, datasets).items():
                arrays[prefix + name] = part
                if cause := _refusal(part.array if isinstance(part, Part) else part):
                    unreadable[prefix + name] = cause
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
    # Otherwise a file of a few bytes could fill the memory with zeros.
    if dataset.size > MAX_UNWRITTEN and not dataset.id.get_storage_size():
        return "nothing was ever written to it"
    return None


def _columns(group: h5py.Group, datasets: dict[str, h5py.Dataset]) -> dict[str, Any]:
    """A group's datasets, or the columns within them if pandas has put several in each."""
    layout = _text(group.attrs.get("pandas_type"))
    columns: dict[str, Any] = {}
    if layout == "frame":
        for name in (name for name in datasets if name.endswith("_items")):
            values = datasets[name.removesuffix("items") + "values"]
            for index, item in enumerate(datasets[name][...].tolist()):
                label = item.decode() if isinstance(item, bytes) else str(item)
                is_matrix = values.ndim == 2
                columns[label] = Part(values, index=index) if is_matrix else Part(values)
    elif layout == "frame_table":
        table = datasets["table"]
        for field in table.dtype.names:
            if not table.dtype[field].shape:
                columns[field] = Part(table, field)
                continue
            # The names are in a pickled list, which is taken apart here and never run.
            steps = pickletools.genops(bytes(table.attrs[f"{field}_kind"]))
            labels = [str(value) for step, value, _ in steps if step.name in ("UNICODE", "INT")]
            columns |= {label: Part(table, field, index) for index, label in enumerate(labels)}
    return {stored_name(name): part for name, part in columns.items()} or datasets
