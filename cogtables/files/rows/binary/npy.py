"""NumPy's .npy and .npz files. Pickles are never loaded, since they can run any code."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

import numpy as np

from ...paths import PathLike
from ...text import error_at
from .grouping import grouped
from .tree import Tree

KIND = "NumPy"
PICKLED = "holds Python objects, which are not read: save numbers, or text of type str"


@contextmanager
def trees(path: PathLike, stream: IO[bytes]) -> Iterator[dict[str, Tree]]:
    """An array of records, a matrix, or the arrays of an archive."""
    is_single = stream.read(len(np.lib.format.MAGIC_PREFIX)) == np.lib.format.MAGIC_PREFIX
    stream.seek(0)
    arrays, unreadable = {}, {}
    # NumPy warns of what it meets in a damaged header.
    with warnings.catch_warnings(action="ignore"):
        if is_single:
            arrays["array"] = _single(path, stream)
        else:
            with np.load(stream, allow_pickle=False) as archive:
                for name in archive.files:
                    try:
                        arrays[name] = np.asarray(archive[name])
                    except ValueError as error:
                        if "allow_pickle" not in str(error):
                            raise
                        arrays[name], unreadable[name] = np.empty((), object), f"it {PICKLED}"
    yield grouped(arrays, [], unreadable)


def _single(path: PathLike, stream: IO[bytes]) -> np.ndarray:
    try:
        if isinstance(stream, io.BytesIO):
            return np.load(stream, allow_pickle=False)
        # Mapped, so that only what is wanted takes memory.
        return np.load(stream.name, mmap_mode="r", allow_pickle=False)
    except ValueError as error:
        if "object" in str(error).lower():
            raise error_at(path, None, PICKLED) from error
        raise
