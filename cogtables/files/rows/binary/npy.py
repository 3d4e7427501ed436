"""NumPy's .npy and .npz files. Pickles are never loaded, since they can run any code."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from ...paths import PathLike
from ...text import error_at
from .grouping import grouped
from .tree import Tree

KIND = "NumPy"
PICKLED = "holds Python objects, which are not read: save numbers, or text of type str"


@contextmanager
def trees(path: PathLike, stream: IO[bytes]) -> Iterator[dict[str, Tree]]:
    """An array of records, a matrix, or the arrays of an archive."""
    is_single = stream.read(len(npy.MAGIC_PREFIX)) == npy.MAGIC_PREFIX
    stream.seek(0)
    if is_single:
        if (array := _Array(stream)).dtype.hasobject:
            raise error_at(path, None, PICKLED)
        yield grouped({"array": array}, [], {})
        return
    with zipfile.ZipFile(stream) as archive:
        arrays = {n.removesuffix(".npy"): _Array(archive.open(n)) for n in archive.namelist()}
        pickled = {name: f"it {PICKLED}" for name in arrays if arrays[name].dtype.hasobject}
        yield grouped(arrays, [], pickled)


class _Array:
    """An array of which only the header is read, until its values are asked for."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, version = stream, npy.read_magic(stream)
        header = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
        # NumPy warns of what it meets in a damaged header.
        with warnings.catch_warnings(action="ignore"):
            self.shape, _, self.dtype = header(stream)
        if version >= (3, 0) and self.dtype.names:  # the same header, but in UTF-8
            self.dtype.names = tuple(n.encode("latin1").decode() for n in self.dtype.names)

    def __getitem__(self, rows: Any) -> np.ndarray:
        return self._values[rows]

    @cached_property
    def _values(self) -> np.ndarray:
        self._stream.seek(0)
        with warnings.catch_warnings(action="ignore"):
            if isinstance(self._stream, io.BufferedReader):
                # Mapped, so that only what is wanted takes memory.
                return np.load(self._stream.name, mmap_mode="r")
            return npy.read_array(self._stream)
