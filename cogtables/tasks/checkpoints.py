"""The results of finished tasks, kept beside a build's output until the table is written.

A piece is a SHA-256 followed by an array in NumPy's format. Its name holds the task's key, and the
number of the last build that used it, by which the pieces of abandoned recipes are found.
"""

import fcntl
import hashlib
import io
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..errors import BuildError
from ..files.progress import say
from ..version import __version__

PIECE = re.compile(r"(?P<key>[0-9a-f]{64})\.(?P<build>[0-9]+)\.piece")
DIGEST_BYTES = 32
EARLIER_BUILDS_KEPT = 2


def task_key(function: Callable[..., Any], arguments: tuple) -> str:
    """A hash of all that decides a result. Unlike a pickle, it is the same in every process."""
    return hashlib.sha256(repr(_plain((__version__, function, arguments))).encode()).hexdigest()


def _plain(value: Any) -> Any:
    """The value as built-in data whose `repr` loses nothing."""
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        return "array", value.dtype.descr, value.shape, hashlib.sha256(value.tobytes()).digest()
    if value is None or isinstance(value, int | float | str | bytes | slice | range):
        return value
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if isinstance(value, Mapping):
        return {repr(_plain(name)): _plain(item) for name, item in value.items()}
    if callable(value) and "<" not in getattr(value, "__qualname__", "<unnamed>"):
        return "name", value.__module__, value.__qualname__, _plain(getattr(value, "__self__", ""))
    if is_dataclass(value):
        return _plain(type(value)), [_plain(getattr(value, field.name)) for field in fields(value)]
    raise TypeError(f"a task takes plain data and module-level functions, not {value!r}")


class Checkpoints:
    """The pieces in a folder whose lock is held. Other files there are never touched."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        found = [match for path in folder.iterdir() if (match := PIECE.fullmatch(path.name))]
        self._earlier = {match["key"]: int(match["build"]) for match in found}
        self._build = max(self._earlier.values(), default=0) + 1
        self._pruned = False
        self.reused = 0

    def load(self, key: str) -> np.ndarray | None:
        """A task's result, unless it is missing or damaged."""
        path = self._path(key, self._build)
        earlier = self._earlier.pop(key, None)
        try:
            if earlier is not None:
                self._path(key, earlier).replace(path)
            piece = path.read_bytes()
        except OSError:
            return None
        if piece[:DIGEST_BYTES] != _digest(key, memoryview(piece)[DIGEST_BYTES:]):
            return None
        self.reused += earlier is not None
        stream = io.BytesIO(piece)
        stream.seek(DIGEST_BYTES)
        return np.load(stream, allow_pickle=False)

    def save(self, key: str, result: np.ndarray) -> None:
        """Keep a result. There is no need to sync or rename: `load` detects a partial piece."""
        stream = io.BytesIO()
        np.save(stream, result, allow_pickle=False)
        with _writing(self.folder):
            if not self._pruned:
                self._prune()
            with self._path(key, self._build).open("wb") as file:
                file.write(_digest(key, stream.getbuffer()))
                file.write(stream.getbuffer())

    def clear(self) -> None:
        for path in self.folder.iterdir():
            if PIECE.fullmatch(path.name):
                path.unlink(missing_ok=True)

    def _prune(self) -> None:
        # This waits for the first new result, by when a resumed build has claimed its own pieces.
        kept = sorted(set(self._earlier.values()))[-EARLIER_BUILDS_KEPT:]
        for key, build in self._earlier.items():
            if build not in kept:
                self._path(key, build).unlink(missing_ok=True)
        self._pruned = True

    def _path(self, key: str, build: int) -> Path:
        return self.folder / f"{key}.{build}.piece"


def _digest(key: str, data: memoryview) -> bytes:
    digest = hashlib.sha256(key.encode())
    digest.update(data)
    return digest.digest()


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise BuildError(
            f"cannot write checkpoints to {folder}: {error.strerror or error}. "
            "Put that right and build again: finished tasks are kept"
        ) from error


@contextmanager
def checkpoints_of(output: Path) -> Iterator[Checkpoints]:
    """Lock an output path and open its checkpoints, which are removed if the block succeeds."""
    output = Path(output).resolve()
    folder = output.with_name(f"{output.name}.checkpoints")
    with _writing(folder):
        lock = _lock(folder / "cogtables.lock", output)
    try:
        checkpoints = Checkpoints(folder)
        yield checkpoints
        checkpoints.clear()
    finally:
        with suppress(OSError):
            os.unlink(lock.name)
        lock.close()
        with suppress(OSError):
            folder.rmdir()


def _lock(path: Path, output: Path) -> IO[bytes]:
    """An open file that is locked until it is closed, or until its process ends in any way.

    Where there is no such lock, we do without: a marker file would outlive a killed build.
    """
    while True:
        path.parent.mkdir(exist_ok=True)
        file = path.open("ab")
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            file.close()
            raise BuildError(
                f"another build is writing {output}: wait for it, or choose another output"
            ) from None
        except OSError as error:
            say(f"could not lock {output} ({error.strerror}): start no second build of this file")
            return file
        # A build that has just ended may have removed the file between our opening and locking it.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(file.fileno()), path.stat()):
                return file
        file.close()
