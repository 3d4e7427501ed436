"""Trees from named arrays, as HDF5 and NumPy files hold them.

An array of records is a tree. So are the other arrays of one group, with a column each.
"""

import math
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from .tree import BATCH_ENTRIES, Column, Tree

BATCH_VALUES = 10**7  # of one array, for those whose entries are wide


@dataclass(frozen=True)
class Part:
    """A column within an array or a dataset: all of it, one `field`, or one `index` of each row.

    With `categories`, its values are places in that array, and -1 is a missing one. Text may
    have a `checksum`.
    """

    array: Any
    field: str | None = None
    index: int | None = None
    categories: np.ndarray | None = None
    unit: str = ""
    checksum: int | None = None

    @property
    def dtype(self) -> np.dtype:
        return self.array.dtype if self.field is None else self.array.dtype[self.field]

    @property
    def shape(self) -> tuple[int | None, ...]:
        """As a tree has it. A column vector is a plain column."""
        shape = (*self.array.shape, *self.dtype.shape)
        if self.index is not None or shape[1:] == (1,):
            return shape[:1]
        ragged = isinstance(h5py.check_vlen_dtype(self.dtype), np.dtype)
        return (*shape, None) if ragged else shape


def grouped(
    arrays: Mapping[str, Any], provenance: list[str], unreadable: Mapping[str, str]
) -> dict[str, Tree]:
    """The trees among arrays or `Part`s, by their paths. Some are known to be `unreadable`."""
    groups: dict[str, dict[str, Part]] = defaultdict(dict)
    causes: dict[str, dict[str, str]] = defaultdict(dict)
    for path, array in arrays.items():
        group, _, name = path.rpartition("/")
        part = array if isinstance(array, Part) else Part(array)
        if part.field is None and part.dtype.names:
            groups[path] = {field: Part(part.array, field) for field in part.dtype.names}
            if path in unreadable:
                causes[path] = dict.fromkeys(part.dtype.names, unreadable[path])
        else:
            groups[group][name] = part
            if path in unreadable:
                causes[group][name] = unreadable[path]
    return {name: _tree(parts, provenance, causes[name]) for name, parts in groups.items()}


def numbered(tree: Tree, name: str) -> Tree:
    """A tree of the columns of one matrix in another tree. Their names are 0, 1, and so on."""
    entries, width = tree.shapes[name]
    assert width is not None

    def batches(names: Sequence[str]) -> Iterator[list[Column]]:
        for (matrix,) in tree.batches([name]):
            yield [Column(matrix.values[int(column) :: width]) for column in names]

    shapes: dict[str, tuple[int | None, ...]] = {str(n): (entries,) for n in range(width)}
    causes = dict.fromkeys(shapes, tree.unreadable[name]) if name in tree.unreadable else {}
    return Tree(shapes, batches, lambda names: tree.size([name]), tree.provenance, causes)


def text_checksum(cells: list[bytes], before: int = 0) -> int:
    """The CRC-32 of cells, each with a NUL behind it, that follow those which gave `before`."""
    return zlib.crc32(b"\0".join([*cells, b""]), before)


def _tree(parts: dict[str, Part], provenance: list[str], unreadable: dict[str, str]) -> Tree:
    def batches(names: Sequence[str]) -> Iterator[list[Column]]:
        chosen = [parts[name] for name in names]
        arrays = {id(part.array): part.array for part in chosen}
        entries = max(array.shape[0] if array.shape else 1 for array in arrays.values())
        widest = max(math.prod(array.shape[1:]) for array in arrays.values())
        step = max(1, min(BATCH_ENTRIES, BATCH_VALUES // max(1, widest)))
        sums = {name: 0 for name in names if parts[name].checksum is not None}
        for start in range(0, entries, step):
            stop = min(start + step, entries)
            rows = {key: _rows(array, start, stop) for key, array in arrays.items()}
            for name in sums:
                sums[name] = text_checksum(rows[id(parts[name].array)].tolist(), sums[name])
                if stop == entries and sums[name] != parts[name].checksum:
                    raise ValueError(f"the text of {name} does not match its checksum")
            yield [_column(part, rows[id(part.array)]) for part in chosen]

    def size(names: Sequence[str]) -> int:
        arrays = {id(parts[name].array): parts[name].array for name in names}.values()
        # HDF5 unpacks whole chunks, and a single value is repeated for each entry.
        entries = max((array.shape[0] for array in arrays if array.shape), default=1)
        return sum(
            max(entries, math.prod(array.shape), math.prod(getattr(array, "chunks", None) or ()))
            * max(8, array.dtype.itemsize)
            for array in arrays
        )

    for name, part in parts.items():
        known = (
            part.dtype.base.kind in "biufSUMm" or h5py.check_vlen_dtype(part.dtype.base) is not None
        )
        if not known:
            unreadable.setdefault(name, "it holds neither real numbers nor text")
    shapes = {name: part.shape for name, part in parts.items()}
    units = {name: part.unit for name, part in parts.items()}
    origin = frozenset((name, getattr(p.array, "id", id(p.array))) for name, p in parts.items())
    return Tree(shapes, batches, size, provenance, unreadable, units, origin=origin)


def _rows(array: Any, start: int, stop: int) -> np.ndarray:
    """Some entries of an array. A single value stands for each of them."""
    return np.asarray(array[start:stop]) if array.shape else np.repeat(array[...], stop - start)


def _column(part: Part, rows: np.ndarray) -> Column:
    values = rows if part.field is None else rows[part.field]
    values = values if part.index is None else values[:, part.index]
    counts = []
    for level, length in enumerate(part.shape[1:], 1):
        if length is None:
            lists = values.ravel().tolist()
            counts.append(np.array(list(map(len, lists))))
            values = np.concatenate(lists)
        else:
            counts.append(np.full(math.prod(values.shape[:level]), length))
    values = values.reshape(-1)
    if part.categories is not None:
        return Column(np.ma.array(_decoded(part.categories)[values], mask=values < 0))
    return Column(_decoded(values), tuple(counts))


def _decoded(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind not in "SO":
        return values
    return np.array([cell.decode(errors="replace") for cell in values.tolist()], object)
