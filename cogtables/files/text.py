"""Text as people save it: any common encoding and line end in, nothing but text out."""

import codecs
import io
import os
import re
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import IO

from ..errors import InputError, NotFoundError
from .paths import PathLike

MAX_LINE = 10_000_000
MAX_CAUSE = 200  # characters of a library's own message
CHUNK = 1 << 20

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive: save it as CSV",
    b"\xd0\xcf\x11\xe0": "a workbook: save it as CSV",
    b"\x1f\x8b": "compressed: unpack it first",
    b"FEA1": "in the first Feather format: save it again with a pyarrow of today",
    b"\x89HDF": "an HDF5 file, where text is needed",
    b"version https://git-lfs": "a Git LFS pointer: fetch the file with `git lfs pull`",
}

# Bytes that are not UTF-8 arrive as surrogates, and are taken for Windows-1252. Western text has
# them singly or in pairs, so a longer run, or a byte it has no use for, is another code page.
WINDOWS = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(0x80, 0x100)}
STRAY = re.compile("[\udc80-\udcff]")
FOREIGN = re.compile(r"[^\0-\x7f]{2}[\udc80-\udcff]|[\udc81\udc83\udc8d\udc8f\udc90\udc9d]")

# Terminals obey control characters, and the bidirectional ones reorder what is shown.
CONTROL = re.compile(r"[\0-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


class Note(UserWarning):
    """Says how a file was understood, where nothing is amiss."""


def read_lines(path: PathLike, encoding: str | None = None) -> Iterator[str]:
    """The lines of a file, or of standard input for "-", without their ends."""
    with open_bytes(path) as stream:
        for chunk in read_chunks(path, stream, encoding):
            yield from chunk[:-1].split("\n")


def open_bytes(path: PathLike) -> AbstractContextManager[IO[bytes]]:
    """A file to read, or standard input for "-"."""
    try:
        return nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb")
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from error


def read_chunks(path: PathLike, stream: IO[bytes], encoding: str | None = None) -> Iterator[str]:
    """The text of a stream in pieces of whole lines, each of which ends with a line feed."""
    count, rest = 0, ""
    for piece in _decoded(path, stream, encoding):
        text = rest + piece
        if len(text) > MAX_LINE and text.find("\n", 0, MAX_LINE + 1) < 0:
            raise error_at(path, count + 1, f"the line has more than {MAX_LINE:,} characters")
        end = text.rfind("\n") + 1
        chunk, rest = text[:end], text[end:]
        if not chunk.isascii():
            lines = enumerate(chunk.split("\n"), count + 1)
            chunk = "\n".join(_mended(path, number, line) for number, line in lines)
        count += chunk.count("\n")
        if chunk:
            yield chunk


def error_at(path: PathLike, line: int | None, cause: str) -> InputError:
    """An error that says where in a file its cause lies."""
    name = "standard input" if path == "-" else os.fspath(path)
    return InputError(f"{name}, line {line}: {cause}" if line else f"{name}: {cause}")


@contextmanager
def errors_in(path: PathLike) -> Iterator[None]:
    """Errors with the name of the file that they concern."""
    try:
        yield
    except InputError as error:
        raise error_at(path, None, str(error)) from None


def unreadable(path: PathLike, error: Exception) -> Exception:
    """The package's own error for a file that could not be opened or read."""
    if isinstance(error, FileNotFoundError):
        return NotFoundError(f"{os.fspath(path)}: no such file")
    words = str(getattr(error, "strerror", None) or error).split() or [type(error).__name__]
    return error_at(path, None, f"cannot be read: {' '.join(words)[:MAX_CAUSE]}")


def folded(name: str) -> str:
    """A key or a column's name, less what its spellings differ in: case, spaces and dashes."""
    name = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\s_\u200b]|(?<=\w)-(?=[a-z])", "", name).replace("centre", "center")


def escaped(text: str) -> str:
    """Text with its control characters spelt out, but for tabs and line breaks."""
    return CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def quoted(text: object) -> str:
    """A value as a message shows it: in quotes, and cut short if it is long."""
    shown = repr(text)
    return shown if len(shown) <= 60 else f"{shown[:56]}..."


def _decoded(path: PathLike, stream: IO[bytes], encoding: str | None) -> Iterator[str]:
    """Pieces of text with Unix line ends, the last of which ends a line."""
    try:
        data = stream.read(CHUNK)
        codec = _encoding(path, data, encoding)
        errors = "surrogateescape" if codec == "utf-8" and not encoding else "strict"
        decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(codec)(errors), True)
        while data:
            yield decoder.decode(data)
            data = stream.read(CHUNK)
        yield decoder.decode(b"", final=True) + "\n"
    except (InputError, MemoryError):
        raise
    except UnicodeError as error:
        raise error_at(path, None, f"is damaged, or is not {codec} text") from error
    except Exception as error:  # each decompressor has errors of its own
        raise unreadable(path, error) from error


def _encoding(path: PathLike, start: bytes, stated: str | None) -> str:
    for magic, kind in NOT_TEXT.items():
        if start.startswith(magic):
            raise error_at(path, None, f"is {kind}")
    for mark, encoding in MARKS.items():
        if start.startswith(mark):
            return encoding
    if stated:
        try:
            "".encode(stated)
        except (LookupError, ValueError):
            raise InputError(f"unknown encoding {stated!r}: give one such as cp1251") from None
        return stated
    for encoding, pattern in ("utf-16-le", rb"([^\0]\0){2}"), ("utf-16-be", rb"(\0[^\0]){2}"):
        if re.match(pattern, start):
            return encoding
    if b"\0" in start[:16]:
        raise error_at(path, None, "is a binary file, where text is needed")
    return "utf-8"


def _mended(path: PathLike, number: int, line: str) -> str:
    # Files joined with `cat` have a byte-order mark in the middle too.
    line = line.lstrip("\ufeff")
    if not STRAY.search(line):
        return line
    if FOREIGN.search(line) and not line.lstrip().startswith("#"):
        cause = "the encoding is neither UTF-8 nor Windows-1252"
        raise error_at(path, number, f"{cause}: save the file as UTF-8, or state its encoding")
    return line.translate(WINDOWS)
