"""The columns of a data frame that pandas has saved with `to_hdf`.

Its own reader needs PyTables, and runs the pickles in which it keeps names.
"""

import io
import pickle
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import h5py
import numpy as np

from .grouping import Part

NO_NAME = b"N."  # None, pickled


def fixed_frame(
    group: h5py.Group, members: Mapping[str, h5py.Dataset], read: Callable[[Any], np.ndarray]
) -> Iterator[tuple[str, Part]]:
    """The default layout: a matrix for each type, a list of the names in it, and the index."""

    def levels(axis: str) -> list[tuple[h5py.Dataset, h5py.Dataset | None]]:
        """An axis, or for each of its levels the distinct values and their places."""
        count = group.attrs.get(f"{axis}_nlevels", 0)
        pairs = [(members[f"{axis}_level{n}"], members[f"{axis}_label{n}"]) for n in range(count)]
        return [*pairs] or [(members[axis], None)]

    def names(values: h5py.Dataset, places: h5py.Dataset | None) -> list[Any]:
        found = read(values)
        listed = _inert(found[0].tobytes()).state[-1] if found.dtype == object else found.tolist()
        return listed if places is None else [listed[place] for place in read(places)]

    for values, places in levels("axis1"):
        if (name := values.attrs.get("name", NO_NAME)) != NO_NAME:
            index = Part(values) if places is None else Part(places, categories=read(values))
            yield _name(name), index
    for block in (name.removesuffix("_values") for name in members if name.endswith("_values")):
        values = members[f"{block}_values"]
        labels = zip(*(names(*level) for level in levels(f"{block}_items")), strict=True)
        for column, label in enumerate(labels):
            yield _name(label), Part(values, index=column if values.ndim == 2 else None)


def table_frame(
    group: h5py.Group, table: h5py.Dataset, categories_of: Callable[[str], np.ndarray | None]
) -> Iterator[tuple[str, Part]]:
    """The layout of `format="table"`: a field of the records has one column, or several."""
    info = _inert(group.attrs["info"]) if "info" in group.attrs else {}
    for field in table.dtype.names:
        categories, kind = categories_of(field), table.attrs.get(f"{field}_kind", b"")
        if table.dtype[field].shape:
            labels = _inert(kind)
            if (len(labels),) != table.dtype[field].shape:
                raise ValueError(f"the names of {field} do not match its columns")
            for column, label in enumerate(labels):
                yield _name(label), Part(table, field, column, categories)
        else:
            name = info.get(field, {}).get("index_name")
            yield _name(field if name is None else name), Part(table, field, categories=categories)


def _name(label: Any) -> str:
    """A label as text. One of several levels is spelt as the field of a record is."""
    if isinstance(label, tuple):
        return ".".join(filter(None, map(_name, label)))
    if isinstance(label, _Inert):  # a scalar of NumPy: its type, and its bytes
        kind, data = label.arguments
        data = data if isinstance(data, bytes) else data.arguments[0].encode("latin1")
        return str(np.frombuffer(data, kind.arguments[0])[0])
    return label.decode(errors="replace") if isinstance(label, bytes) else str(label)


class _Inert:
    """Stands for any class or function that a pickle names, and only keeps what it is given."""

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> type[_Inert]:
        return type(name, (_Inert,), {})


def _inert(data: bytes) -> Any:
    """The lists, numbers and text of a pickle. Nothing in it is imported or run."""
    return _Unpickler(io.BytesIO(data)).load()
