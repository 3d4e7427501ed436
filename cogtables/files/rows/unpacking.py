"""Streams of bytes: from pipes, which cannot go back, and out of compressed files."""

import bz2
import gzip
import io
import lzma
from collections.abc import Callable
from typing import IO, Any

from ...errors import require
from .limits import check_unpacked

UNPACKERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ\0": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda s: require("pyarrow", "parquet").CompressedInputStream(s, "zstd"),
}
START = 2**16 + 8  # bytes that tell a format: HDF5 may have a block of the user's in front
SIP = 8192  # bytes that an unpacker gets at once, so that their count tells what it has used
SUSPECT_RATIO = 20


class Counted(io.RawIOBase):
    """A stream, after the `start` that was taken from it. `check` hears how much has been read."""

    def __init__(
        self,
        stream: IO[bytes],
        start: bytes = b"",
        most: int | None = None,
        check: Callable[[int], None] = lambda count: None,
    ) -> None:
        self._start, self._rest, self._most, self._check = io.BytesIO(start), stream, most, check
        self.count = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        size = min(len(buffer), self._most or len(buffer))
        data = self._start.read(size) or self._rest.read(size)
        buffer[: len(data)] = data
        self.count += len(data)
        self._check(self.count)
        return len(data)


def peeked(stream: IO[bytes], seekable: bool) -> tuple[bytes, IO[bytes]]:
    """The first bytes of a stream, and the stream with them still to come."""
    start = stream.read(START)
    if not seekable:
        return start, io.BufferedReader(Counted(stream, start))
    stream.seek(0)
    return start, stream


def unpacked(file: str, stream: IO[bytes], unpack: Callable[[Any], Any], size: int) -> IO[bytes]:
    """The content of a compressed stream, within the limit. A pipe has the `size` 0.

    These formats do not all state their content's size. So while a file shrinks suspiciously well,
    it is first unpacked into nothing, which takes no memory and little time.
    """

    def opened() -> tuple[Counted, Counted]:
        packed = Counted(stream, most=SIP)
        return packed, Counted(
            unpack(packed), check=lambda n: check_unpacked(file, n, size or packed.count)
        )

    if size:
        packed, content = opened()
        while content.read(SIP * SUSPECT_RATIO * 2) and (
            content.count > SUSPECT_RATIO * packed.count
        ):
            pass
        stream.seek(0)
    return io.BufferedReader(opened()[1])
