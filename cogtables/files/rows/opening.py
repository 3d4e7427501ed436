"""Opens a file of rows. Its format is told by its content, never by its name."""

import io
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from types import ModuleType
from typing import IO

from ...errors import suggest
from ..paths import PathLike, split_source
from ..text import error_at, open_bytes, read_chunks
from .binary import datasets, feather, npy, parquet, root
from .binary.entries import TreeSource
from .binary.grouping import numbered
from .binary.tree import Column, Tree, choose, library_errors
from .csv.reader import CsvSource
from .limits import check_unpacked
from .names import Names
from .source import Source
from .unpacking import UNPACKERS, peeked, unpacked

HDF5 = b"\x89HDF\r\n\x1a\n"
USER_BLOCKS = [2**power for power in range(9, 31)]  # the sizes of what may stand before that
BINARY = {
    b"root\0": root, b"PAR1": parquet, b"ARROW1\0\0": feather, HDF5: datasets, b"\x93NUMPY": npy,
}  # fmt: skip
ZIP = b"PK\x03\x04"
TAR, TAR_AT = (b"ustar\0", b"ustar  \0"), 257


@contextmanager
def open_rows(
    path: PathLike,
    required: Sequence[str] = (),
    likely: Sequence[str] = (),
    *,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Iterator[Source]:
    """The rows of FILE, FILE:TREE or "-".

    A header or a tree is found by its names: the `required`, and some of the `likely` ones.
    """
    file, name = split_source(path)
    theirs = dict(columns or {})
    with open_content(file, encoding) as content:
        if isinstance(content, dict):
            if name is None:
                name = _most_fitting(file, content, required, likely, theirs)
            name, tree = _chosen(file, content, name)
            shown = f"{file}:{name}" if len(content) > 1 else file
            yield TreeSource(_names(shown, tree, theirs, [*required, *likely]), tree)
        elif name is not None:
            raise error_at(file, None, f"is text, so it has no tree {name!r}")
        else:
            yield CsvSource(file, content, required, theirs, decimal, likely)


@contextmanager
def open_content(file: str, encoding: str | None) -> Iterator[dict[str, Tree] | Iterator[str]]:
    """The trees of a binary file, or else the text in chunks of whole lines."""
    with ExitStack() as stack:
        stream = stack.enter_context(open_bytes(file))
        seekable = file != "-" and stream.seekable()
        size = stream.seek(0, io.SEEK_END) + stream.seek(0) if seekable else 0
        with library_errors(file, "compressed"):
            start, stream = peeked(stream, seekable)
            if unpack := next((f for key, f in UNPACKERS.items() if start.startswith(key)), None):
                seekable = False
                start, stream = peeked(unpacked(file, stream, unpack, size), seekable)
            module = _binary_format(start, stream if seekable else io.BytesIO(start))
            if (module or start.startswith(ZIP)) and not seekable:
                stream = io.BytesIO(data := stream.read())
                size = size or len(data)
        if start.startswith(TAR, TAR_AT):
            raise error_at(file, None, "is a tar archive: unpack it, and give its files")
        if start.startswith(ZIP):
            with library_errors(file, "workbook, .npz or zip"):
                module, stream = _from_zip(file, stream, size, stack)
        if module is None:
            yield read_chunks(file, stream, encoding)
            return
        with library_errors(file, module.KIND):
            trees = stack.enter_context(module.trees(file, stream))
        yield {name: _guarded(file, module.KIND, size, tree) for name, tree in trees.items()}


def _binary_format(start: bytes, stream: IO[bytes]) -> ModuleType | None:
    marks = [stream.read(len(HDF5)) for _ in map(stream.seek, USER_BLOCKS)]
    stream.seek(0)
    # A CSV file's first column might be called PAR1.
    is_text = start[:8].isascii() and start[:8].replace(b"\t", b" ").decode().isprintable()
    found = (module for key, module in BINARY.items() if start.startswith(key) and not is_text)
    return next(found, datasets if HDF5 in marks and not start.startswith(ZIP) else None)


def _from_zip(
    file: str, stream: IO[bytes], size: int, stack: ExitStack
) -> tuple[ModuleType | None, IO[bytes]]:
    """An .npz archive, or the text that is an archive's only file. Any other is left as it is."""
    archive = stack.enter_context(zipfile.ZipFile(stream))
    names = [name for name in archive.namelist() if not name.startswith("__MACOSX/")]
    is_npz = all(name.endswith(".npy") for name in names)
    if len(names) == 1 and not is_npz:
        check_unpacked(file, archive.getinfo(names[0]).file_size, size)
        return None, stack.enter_context(archive.open(names[0]))
    stream.seek(0)
    return npy if is_npz else None, stream


def _guarded(file: str, kind: str, packed: int, tree: Tree) -> Tree:
    """The tree within the limits, with our own error for damage that shows only as it is read."""

    def size(names: Sequence[str]) -> int:
        with library_errors(file, kind):
            check_unpacked(file, found := tree.size(names), packed)
        return found

    def batches(names: Sequence[str]) -> Iterator[list[Column]]:
        size(names)
        with library_errors(file, kind):
            yield from tree.batches(names)

    return replace(tree, batches=batches, size=size)


def _names(file: str, tree: Tree, theirs: Mapping[str, str], sought: Sequence[str]) -> Names:
    return Names(file, 0, tuple(tree.shapes), theirs, sought, tree.paths, tree.units)


def _chosen(file: str, trees: dict[str, Tree], name: str) -> tuple[str, Tree]:
    """The tree of this name. A matrix is one too."""
    name = name.strip("/")
    group, _, column = name.rpartition("/")
    if name in trees:
        group, column = name, next(iter(trees[name].shapes), "")
        if len(trees[name].shapes) != 1 or not _is_matrix(trees[name], column):
            return name, trees[name]
    if group in trees and _is_matrix(trees[group], column):
        return name, numbered(trees[group], column)
    raise error_at(file, None, f"has no tree {name!r}: {suggest(name, (n or '/' for n in trees))}")


def _most_fitting(
    file: str,
    trees: dict[str, Tree],
    required: Sequence[str],
    likely: Sequence[str],
    theirs: Mapping[str, str],
) -> str:
    """The one tree with the most of these columns. If it lacks some, reading it will say which."""
    wanted = [theirs.get(name, name) for name in (*required, *likely)]
    distinct = {tree.origin: key for key, tree in reversed(trees.items())}.values()
    counts = {
        key or "/": sum(map(_names(file, tree, {}, wanted).has, wanted))
        for key, tree in trees.items()
        if key in distinct
    }
    most = max(counts.values(), default=0)
    remedy = f"as {file}:NAME"
    if most < len(required) + bool(likely):
        listed = ", ".join(wanted[: len(required) or None])
        remedy += f". None has all of {listed}, so name its columns with --column"
    return choose(file, "tree", [key for key in counts if counts[key] == most], remedy)


def _is_matrix(tree: Tree, column: str) -> bool:
    shape = tree.shapes.get(column, ())
    return len(shape) == 2 and shape[1] is not None
