"""Writes rows whole or not at all, in the format that the output's suffix names."""

import bz2
import gzip
import io
import lzma
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from types import ModuleType
from typing import Any, TextIO

import numpy as np

from ...errors import InputError, require
from ..output import check_output, replacing
from ..paths import PathLike
from ..text import escaped
from .binary import datasets, parquet, root
from .binary.entries import unmasked
from .csv.writer import csv_text

BINARY = {
    ".parquet": parquet, ".pq": parquet, ".h5": datasets, ".hdf5": datasets, ".hdf": datasets,
    ".root": root,
}  # fmt: skip
COMPRESSED: dict[str, Any] = {
    # With no name and no time, the same rows give the same bytes. Level 9 is far slower for little.
    ".gz": lambda stream: gzip.GzipFile("", "wb", 6, stream, mtime=0),
    ".bz2": lambda stream: bz2.BZ2File(stream, "wb"),
    ".xz": lambda stream: lzma.LZMAFile(stream, "wb"),  # noqa: SIM115
}
BLOCK_ROWS = 500_000  # keeps a ROOT basket or a Parquet row group to a few MB a column
KIND = "file of rows"


def check_writable(output: PathLike | None, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse, before any work is done, an output that cannot or must not be written."""
    if output is not None and os.fspath(output) != "-":
        check_output(output, inputs, KIND)
    if module := binary_format(output):
        require(module.LIBRARY, module.EXTRA)


def write_columns(
    output: PathLike | None,
    columns: Mapping[str, Any],
    provenance: Sequence[str] = (),
    inputs: Iterable[PathLike] = (),
) -> None:
    """Write columns of numbers or text. None and "-" are standard output."""
    arrays = [unmasked(np.asanyarray(values)) for values in columns.values()]
    shapes = {name: values.shape for name, values in zip(columns, arrays, strict=True)}
    if len(set(shapes.values())) != 1 or arrays[0].ndim != 1:
        raise InputError(f"columns must be 1-D arrays of one length, not {shapes}")
    starts = range(0, max(1, len(arrays[0])), BLOCK_ROWS)
    blocks = ([values[start : start + BLOCK_ROWS] for values in arrays] for start in starts)
    write_blocks(output, list(columns), blocks, provenance, inputs)


def write_blocks(
    output: PathLike | None,
    names: Sequence[str],
    blocks: Iterable[list[np.ndarray]],
    provenance: Sequence[str] = (),
    inputs: Iterable[PathLike] = (),
) -> None:
    """Write blocks of columns as they come. In a binary format, their types must not change."""
    if output is not None and (module := binary_format(output)):
        lines = [" ".join(escaped(line).split()) for line in provenance]
        with replacing(output, inputs, KIND) as path:
            stored = (list(map(_storable, columns)) for columns in blocks)
            module.write(path, _distinct(map(module.stored_name, names)), stored, lines)
    else:
        with open_text(output, inputs) as stream:
            stream.writelines(csv_text(names, blocks, provenance))


def binary_format(output: PathLike | None) -> ModuleType | None:
    """The module that writes an output, or None for CSV."""
    return BINARY.get(Path(output or "").suffix.lower())


@contextmanager
def open_text(output: PathLike | None, inputs: Iterable[PathLike] = ()) -> Iterator[TextIO]:
    """A stream of UTF-8 to standard output, or to a file that appears once it is whole."""
    if output is None or os.fspath(output) == "-":
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        yield sys.stdout
        return
    packed = COMPRESSED.get(Path(output).suffix.lower(), nullcontext)
    with (
        replacing(output, inputs, KIND) as path,
        path.open("wb") as file,
        packed(file) as stream,
        io.TextIOWrapper(stream, "utf-8") as text,
    ):
        yield text


def _storable(values: np.ndarray) -> np.ndarray:
    """Floats in one of the two widths that every format has."""
    if values.dtype.kind != "f":
        return values
    return values.astype(np.float32 if values.itemsize <= 4 else float, copy=False)


def _distinct(names: Iterable[str]) -> list[str]:
    """Names for a format in which each column needs its own."""
    distinct: list[str] = []
    for number, name in enumerate(names, 1):
        name = escaped(name) or f"column_{number}"
        while name in distinct:
            name += f"_{number}"
        distinct.append(name)
    return distinct
