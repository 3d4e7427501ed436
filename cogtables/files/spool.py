"""Blocks of arrays that wait for their turn in a temporary file."""

import pickle
import tempfile
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np

IN_MEMORY = 1 << 22  # bytes, up to which no file is needed


class Spool:
    """Items that are added one by one, and then read in that order. The file ends with it."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(IN_MEMORY)  # noqa: SIM115
        self.close = weakref.finalize(self, self._file.close)
        self._count = self.size = 0

    def append(self, item: Any) -> None:
        try:
            _Pickler(self._file, pickle.HIGHEST_PROTOCOL).dump(item)
        except OSError as error:
            cause = f"{error.strerror} (TMPDIR names another folder for temporary files)"
            raise OSError(error.errno, cause, tempfile.gettempdir()) from error
        self._count, self.size = self._count + 1, self._file.tell()

    def __iter__(self) -> Iterator[Any]:
        self._file.seek(0)
        return (pickle.load(self._file) for _ in range(self._count))


class _Pickler(pickle.Pickler):
    def reducer_override(self, item: Any) -> Any:
        """A column that is one value, broadcast, stays so."""
        if isinstance(item, np.ndarray) and item.strides == (0,) and len(item) > 1:
            return np.broadcast_to, (item[:1].copy(), item.shape)
        return NotImplemented
