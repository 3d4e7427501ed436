"""Rows in HDF5: a dataset of records, a dataset for each column, or a data frame of pandas."""

import posixpath
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np

from ...hdf5 import create
from ...output import GUARDED
from ...paths import PathLike
from ...text import error_at
from ..limits import ALWAYS_ALLOWED
from ..names import ASTROPY_UNIT
from .frames import fixed_frame, table_frame
from .grouping import Part, grouped, text_checksum
from .tree import PROVENANCE, UNIT_KEYS, Tree, holds_lists

KIND, LIBRARY, EXTRA = "HDF5", "h5py", "all"
CHUNK_ROWS = 16_384  # 128 kB of floats: few chunks, and little lost to the last one's padding
CHECKSUM = "text_crc32"  # HDF5 has no checksum of its own for text of variable length
MAX_LINKS = 16  # soft links in a row, as in HDF5 itself
# The indexes of PyTables, and the categories of pandas.
INTERNAL = re.compile(r"(^|/)_i_|/meta/[^/]+/meta$")
ASTROPY_NOTES = ".__table_column_meta__"
PICKLED = "pandas has pickled it: save the frame with format='table'"
NOWHERE = "it is a link to nothing, or to data in other files"


@contextmanager
def trees(path: PathLike, stream: IO[bytes]) -> Iterator[dict[str, Tree]]:
    """The trees in all groups. No other file is opened, by a link or for a dataset's data."""
    with h5py.File(stream, "r") as file:
        if kind := GUARDED.get(_text(file.attrs.get("format"))):
            raise error_at(path, None, f"is a cogtables {kind}, where rows are needed")
        parts: dict[str, Part] = {}
        unreadable: dict[str, str] = {}
        for folder, group, members in _groups(file):
            for name, part in _columns(group, members):
                parts[folder + name] = part
                if cause := _refusal(part.array):
                    unreadable[folder + name] = cause
        found = grouped(parts, _text(file.attrs.get(PROVENANCE)).splitlines(), unreadable)
        for name in found.keys() & {key.removesuffix(ASTROPY_NOTES) for key in parts}:
            if notes := parts.get(name + ASTROPY_NOTES):
                text = b"\n".join(_values(notes.array)).decode()
                found[name] = replace(found[name], units=dict(ASTROPY_UNIT.findall(text)))
        yield found


def write(
    path: Path, names: Sequence[str], blocks: Iterable[list[np.ndarray]], provenance: Sequence[str]
) -> None:
    """A dataset for each column, with checksums."""
    with create(path, ordered=True) as file:
        file.attrs[PROVENANCE] = "\n".join(provenance)
        for columns in blocks:
            for name, values in zip(names, columns, strict=True):
                if holds_lists(values):
                    values = values.astype(h5py.vlen_dtype(float))
                is_text = values.dtype.kind in "OU" and not holds_lists(values)
                if name not in file:
                    file.create_dataset(
                        name,
                        (0,),
                        h5py.string_dtype() if is_text else values.dtype,
                        maxshape=(None,),
                        chunks=(max(1, min(len(values), CHUNK_ROWS)),),
                        fletcher32=values.dtype.kind not in "OU",
                        track_times=False,
                    )
                dataset = file[name]
                start = len(dataset)
                dataset.resize((start + len(values),))
                if is_text:
                    cells = [cell.replace("\0", "\ufffd").encode() for cell in values.tolist()]
                    dataset.attrs[CHECKSUM] = text_checksum(cells, dataset.attrs.get(CHECKSUM, 0))
                    values = np.array(cells, h5py.string_dtype())
                if len(values):
                    dataset.write_direct(np.ascontiguousarray(values), None, np.s_[start:])


def stored_name(name: str) -> str:
    """A name that is no path."""
    return "_" if name == "." else name.replace("/", "_")


def _text(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return value if isinstance(value, str) else ""


def _refusal(dataset: Any) -> str | None:
    if not isinstance(dataset, h5py.Dataset):
        return NOWHERE
    if dataset.is_virtual or dataset.external:
        return "its data are in other files"
    if _text(dataset.attrs.get("PSEUDOATOM")) == "object":
        return PICKLED
    storage = dataset.id.get_create_plist()
    for number in range(storage.get_nfilters()):
        code, *_, name = storage.get_filter(number)
        if not h5py.h5z.filter_avail(code):
            return f"HDF5 lacks its filter {_text(name) or code}: save it with gzip compression"
    return None


def _groups(file: h5py.File) -> Iterator[tuple[str, h5py.Group, dict[str, Any]]]:
    """Each group under each of its names, with the start of its members' paths, and the members."""
    waiting, seen = [("", file["/"])], set()
    for folder, group in waiting:
        # A group lists its members in the order of their making, if it has kept that.
        members = {name: _followed(group, name) for name in group}
        yield folder, group, members
        if group not in seen:
            seen.add(group)
            for name, member in members.items():
                if isinstance(member, h5py.Group) and not INTERNAL.search(folder + name):
                    waiting.append((f"{folder}{name}/", member))


def _followed(group: h5py.Group, path: str) -> Any:
    """What a path leads to by hard and soft links, or None if it leaves the file or is broken."""
    item, steps, links = group, path.split("/"), 0
    while steps:
        if (step := steps.pop(0)) in ("", "."):
            continue
        link = item.get(step, getlink=True) if isinstance(item, h5py.Group) else None
        if isinstance(link, h5py.HardLink):
            item = item[step]
        elif isinstance(link, h5py.SoftLink) and (links := links + 1) <= MAX_LINKS:
            item = item["/"] if posixpath.isabs(link.path) else item
            steps = link.path.split("/") + steps
        else:
            return None
    return item


def _columns(group: h5py.Group, members: dict[str, Any]) -> Iterator[tuple[str, Part]]:
    """A group's datasets, or the columns within them if pandas has put several in each."""

    def categories(field: str) -> np.ndarray | None:
        listed = _followed(group, f"meta/{field}/meta/table")
        return None if listed is None else _values(listed)["values"]

    layout = _text(group.attrs.get("pandas_type"))
    if layout == "frame":
        columns = list(fixed_frame(group, members, _values))
    elif layout == "frame_table":
        columns = list(table_frame(group, members["table"], categories))
    else:
        for name, member in members.items():
            if member is None:
                yield name, Part(np.empty(()))
            elif isinstance(member, h5py.Dataset) and member.shape is not None:
                unit = next(filter(None, (_text(member.attrs.get(k)) for k in UNIT_KEYS)), "")
                yield name, Part(member, unit=unit, checksum=member.attrs.get(CHECKSUM))
        return
    # A column that has the name of the index comes later, and so wins.
    yield from ((stored_name(name), part) for name, part in columns)


def _values(dataset: h5py.Dataset) -> np.ndarray:
    """All of a small dataset, which has names or categories."""
    cause = "it is too large" if dataset.nbytes > ALWAYS_ALLOWED else _refusal(dataset)
    if cause not in (None, PICKLED):
        raise ValueError(f"{dataset.name}: {cause}")
    return dataset[...]
