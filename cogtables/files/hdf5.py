"""The checksummed HDF5 container of tables and responses. docs/format.md gives the layout."""

import hashlib
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

import h5py
import numpy as np
from h5py import h5d, h5f, h5g, h5l, h5p, h5s, h5z

from ..errors import CogtablesError, FormatError, InputError, NotFoundError
from .output import replacing
from .paths import PathLike

MAX_BYTES = 8 * 10**9
CHUNK_BYTES = 2**20


@dataclass(frozen=True, eq=False)
class Document:
    """A file's content. The checksum covers `identity` and `arrays`, but not `notes`."""

    identity: dict[str, str]
    arrays: dict[str, np.ndarray]
    notes: dict[str, str] = field(default_factory=dict)


def checksum(document: Document) -> str:
    """The SHA-256 of the identity and the arrays, in hexadecimal."""
    digest = hashlib.sha256()
    for name, text in sorted(document.identity.items()):
        digest.update(_encode(name) + b"\0" + _encode(text) + b"\0")
    for path in sorted(document.arrays):
        array = _as_stored(document.arrays[path])
        digest.update(f"{path}\0{array.dtype.str}\0{','.join(map(str, array.shape))}\0".encode())
        digest.update(array.data)
    return digest.hexdigest()


def _encode(text: str) -> bytes:
    # A NUL would end the string in HDF5 and in C.
    return text.replace("\0", "\ufffd").encode(errors="replace")


def _as_stored(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array, "<f4" if array.dtype.char == "f" else "<f8")


def write(
    path: PathLike,
    kind: str,
    version: int,
    document: Document,
    finish: Callable[[h5py.File], None] | None = None,
) -> None:
    """Save a "table" or a "response" atomically. `finish` may add views, such as scales."""
    if sum(array.nbytes for array in document.arrays.values()) > MAX_BYTES:
        raise InputError(f"cannot write {path}: a {kind} may hold at most {MAX_BYTES / 1e9:g} GB")
    texts = document.identity | document.notes
    texts["format"] = f"cogtables {kind}"
    texts["checksum"] = checksum(document)
    texts["arrays"] = "\n".join(sorted(document.arrays))
    with replacing(path, kind=kind) as temporary, create(temporary) as file:
        file.attrs["format_version"] = np.int32(version)
        for name, text in sorted(texts.items()):
            # Strings of variable length would lie in a heap that HDF5 does not checksum.
            data = _encode(text)
            file.attrs[name] = np.array(data, h5py.string_dtype("utf-8", len(data) or 1))
        for name in sorted(document.arrays):
            _write_array(file, name, _as_stored(document.arrays[name]))
        if finish:
            finish(file)


@contextmanager
def create(path: Path, *, ordered: bool = False) -> Iterator[h5py.File]:
    """A new file with no times in it, on which a full disk raises the system's own error.

    If it is `ordered`, it lists its members as they were made, and not by name.
    """
    creation, access = h5p.create(h5p.FILE_CREATE), h5p.create(h5p.FILE_ACCESS)
    creation.set_obj_track_times(False)
    if ordered:
        creation.set_link_creation_order(h5p.CRT_ORDER_TRACKED | h5p.CRT_ORDER_INDEXED)
    # Beyond this count attributes leave the header for a heap that checksums only short ones.
    creation.set_attr_phase_change(256, 256)
    access.set_libver_bounds(h5f.LIBVER_V110, h5f.LIBVER_V110)
    access.set_file_locking(False, True)
    # With no chunk cache a full disk fails a write, rather than the closing of a dataset.
    access.set_cache(0, 0, 0, 0)
    try:
        with h5py.File(h5f.create(os.fsencode(path), h5f.ACC_TRUNC, creation, access)) as file:
            yield file
    except (RuntimeError, ValueError) as error:
        # On closing, h5py gives the system's error only as text.
        if found := re.search(r"errno = (\d+)", str(error)):
            raise OSError(int(found[1]), str(error), str(path)) from error
        raise


def _write_array(file: h5py.File, name: str, array: np.ndarray) -> None:
    untimed = h5p.create(h5p.GROUP_CREATE)
    untimed.set_obj_track_times(False)
    for group in map(str, reversed(PurePosixPath(name).parents[:-1])):
        if group not in file:
            h5g.create(file.id, group.encode(), gcpl=untimed)
    chunks = _chunks(array) if array.size else True
    file.create_dataset(name, data=array, chunks=chunks, fletcher32=True, track_times=False)


def _chunks(array: np.ndarray) -> tuple[int, ...]:
    """A chunk shape that is contiguous in memory, and wastes little on padding the last chunk."""
    room = CHUNK_BYTES // array.itemsize
    chunks: list[int] = []
    for length in reversed(array.shape):
        most = min(length, room)
        chunks.insert(0, min(range(most, most // 2, -1)[:1000], key=lambda n: -length % n))
        room = max(1, room // length)
    return tuple(chunks)


def read(
    path: PathLike, kind: str, version: int, identity: Iterable[str], notes: Iterable[str] = ()
) -> Document:
    """Load and check a file of at most format `version`, with the attributes that are named."""
    if not os.path.isfile(path):
        raise NotFoundError(f"cannot read the {kind} {path}: there is no such file")
    # Given a stream, HDF5 takes no lock and shares no state with other handles on the file.
    with open(path, "rb") as stream:
        start, size = stream.read(64), os.fstat(stream.fileno()).st_size
        try:
            _check_signature(start, kind)
            with h5py.File(stream, "r", rdcc_nbytes=0) as file:
                _check_format(file, kind, version)
                document = Document(
                    {name: _text(file, name) for name in identity},
                    _read_arrays(file, size),
                    {name: _text(file, name) if name in file.attrs else "" for name in notes},
                )
                if checksum(document) != _text(file, "checksum"):
                    raise FormatError("is damaged or was edited: its checksum does not match")
        except CogtablesError as error:
            raise FormatError(f"{path} {error}") from None
        except (OSError, LookupError, RuntimeError, ValueError, TypeError, OverflowError) as error:
            cause = "cut short" if "truncated" in str(error) or size < 64 else "damaged"
            raise FormatError(f"{path} is {cause}: {error}") from error
    return document


def _check_signature(start: bytes, kind: str) -> None:
    if not start:
        raise FormatError("is empty")
    if start.startswith(b"version https://git-lfs"):
        raise FormatError(f"is a Git LFS pointer, not the {kind} itself: run 'git lfs pull'")
    if not b"\x89HDF\r\n\x1a\n".startswith(start[:8]):
        raise FormatError(f"is not an HDF5 file, so it is not a cogtables {kind}")


def _check_format(file: h5py.File, kind: str, version: int) -> None:
    found = _text(file, "format") if "format" in file.attrs else ""
    if not found.startswith("cogtables "):
        raise FormatError(f"is an HDF5 file, but not a cogtables {kind}")
    if found != f"cogtables {kind}":
        raise FormatError(f"is a {found[:40]}, but a {kind} is needed")
    stored = file.attrs.get("format_version")
    if not isinstance(stored, np.integer) or stored < 1:
        raise FormatError("is damaged: its format_version is not a positive integer")
    if stored > version:
        raise FormatError(
            f"has format version {stored}, and this release reads up to {version}: "
            "upgrade cogtables"
        )


def _text(file: h5py.File, name: str) -> str:
    if name not in file.attrs:
        raise FormatError(f"is damaged: it lacks the attribute {name!r}")
    attribute = file.attrs.get_id(name)
    if attribute.shape != () or not h5py.check_string_dtype(attribute.dtype):
        raise FormatError(f"is damaged or foreign: its attribute {name!r} is not text")
    value = file.attrs[name]
    return value if isinstance(value, str) else value.decode()


def _read_arrays(file: h5py.File, size: int) -> dict[str, np.ndarray]:
    datasets = {name: _open_array(file, name) for name in _text(file, "arrays").split("\n") if name}
    claimed = sum(_footprint(dataset) for dataset in datasets.values())
    if claimed > MAX_BYTES:
        raise FormatError(f"claims {claimed / 1e9:.3g} GB; the limit is {MAX_BYTES / 1e9:g} GB")
    if claimed > size:
        raise FormatError(f"is damaged: it claims {claimed} bytes of data but has only {size}")
    arrays = {name: np.empty(dataset.shape, dataset.dtype) for name, dataset in datasets.items()}
    for name, array in arrays.items():
        datasets[name].read(h5s.ALL, h5s.ALL, array)
        array.flags.writeable = False
    return arrays


def _open_array(file: h5py.File, name: str) -> h5d.DatasetID:
    """Open a dataset, unless reading it could open another file or load a filter plug-in."""
    parts = name.encode().split(b"/")
    for depth in range(len(parts)):
        link = b"/".join(parts[: depth + 1])
        if not file.id.links.exists(link):
            raise FormatError(f"is damaged: it lacks the array {name!r}")
        if file.id.links.get_info(link).type != h5l.TYPE_HARD:
            raise FormatError(f"is refused: the array {name!r} lies behind a link")
    dataset = h5d.open(file.id, name.encode())
    storage = dataset.get_create_plist()
    if storage.get_layout() == h5d.VIRTUAL or storage.get_external_count():
        raise FormatError(f"is refused: the array {name!r} is stored in another file")
    filters = storage.get_nfilters()
    if filters > 1 or (filters and storage.get_filter_by_id(h5z.FILTER_FLETCHER32) is None):
        raise FormatError(f"is refused: the array {name!r} has a filter other than Fletcher32")
    if dataset.dtype.str not in ("<f4", "<f8") or not dataset.shape:
        raise FormatError(f"is damaged: {name!r} is not an array of little-endian floats")
    return dataset


def _footprint(dataset: h5d.DatasetID) -> int:
    """The bytes that reading takes: those of the array, or of one chunk if that is larger."""
    storage, count = dataset.get_create_plist(), math.prod(dataset.shape)
    if count and storage.get_layout() == h5d.CHUNKED:
        count = max(count, math.prod(storage.get_chunk()))
    return count * dataset.dtype.itemsize
