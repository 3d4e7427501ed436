"""Write a file whole or not at all, never over one of its own inputs, and never over a table
or a response unless it is of the same kind.
"""

import errno
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py

from ..errors import InputError
from .paths import PathLike, source_path

OUT_OF_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# The kinds of file that take long to make, by their `format` attribute.
GUARDED = {"cogtables table": "table", "cogtables response": "response"}
OTHER_KIND = "file of another kind"


def check_output(path: PathLike, inputs: Iterable[PathLike] = (), kind: str = OTHER_KIND) -> None:
    """Refuse, before any work is done, an output that cannot or must not be written.

    `kind` is what will be written: "table", "response" or any other.
    """
    if os.path.isdir(path) or not os.path.basename(path):
        raise InputError(f"cannot write {os.fspath(path)!r}: give a file's name, not a folder's")
    for source in map(source_path, inputs):
        if os.path.isfile(path) and os.path.exists(source) and os.path.samefile(path, source):
            raise InputError(f"cannot write {path}: it would overwrite the input {source}")
    if os.path.exists(path) and not os.access(path, os.W_OK):
        raise InputError(f"cannot write {path}: it is read-only")
    if is_device(path):
        return
    if (held := _guarded_kind(path)) not in (None, kind):
        remedy = "give another name, or remove it"
        raise InputError(f"cannot write {path}: a {kind} would replace the {held} there: {remedy}")
    folder = os.path.dirname(os.path.realpath(path))
    if not os.path.isdir(folder):
        raise InputError(f"cannot write {path}: there is no folder {folder}")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"cannot write {path}: the folder {folder} is read-only")


def _guarded_kind(path: PathLike) -> str | None:
    """Whether a file is a "table" or a "response", of any format version."""
    try:
        with open(path, "rb") as stream, h5py.File(stream, "r") as file:
            found = file.attrs["format"]
            return GUARDED.get(found.decode() if isinstance(found, bytes) else found)
    except (OSError, LookupError, RuntimeError, ValueError, TypeError, OverflowError):
        return None


def is_device(path: PathLike) -> bool:
    """Whether `path` is a device, a pipe, or an open descriptor such as /dev/stdout."""
    folder = Path(os.path.realpath(Path(path).parent))
    descriptor = folder.match("/dev") or folder.match("/dev/fd") or folder.match("/proc/*/fd")
    return os.path.exists(path) and (descriptor or not os.path.isfile(path))


@contextmanager
def replacing(
    path: PathLike, inputs: Iterable[PathLike] = (), kind: str = OTHER_KIND
) -> Iterator[Path]:
    """Give a temporary file, with the suffix of `path`, that becomes `path` if all goes well.

    A symbolic link is written through. A device is sent the finished file's bytes.
    """
    import shutil
    import tempfile

    check_output(path, inputs, kind)
    target, device = Path(os.path.realpath(path)), is_device(path)
    folder = Path(tempfile.gettempdir()) if device else target.parent
    temporary = folder / f".{target.stem[:40]}.{os.urandom(6).hex()}.part{Path(path).suffix[:10]}"
    try:
        # Not mkstemp, whose files only their owner can read.
        temporary.touch(0o600 if device else 0o666, exist_ok=False)
        yield temporary
        with open(temporary, "r+b") as finished:
            if device:
                with open(path, "ab") as stream:
                    shutil.copyfileobj(finished, stream)
                return
            os.fsync(finished.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        if error.errno in OUT_OF_SPACE or error.filename == str(temporary):
            raise OSError(error.errno, os.strerror(error.errno or 0), os.fspath(path)) from error
        raise
    finally:
        temporary.unlink(missing_ok=True)
