"""Parquet files, through pyarrow."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from ....errors import require
from ...paths import PathLike
from .tree import BATCH_ENTRIES, PROVENANCE, Column, Tree

KIND, LIBRARY, EXTRA = "Parquet", "pyarrow.parquet", "parquet"


@contextmanager
def trees(path: PathLike, stream: IO[bytes]) -> Iterator[dict[str, Tree]]:
    """The file's one tree."""
    parquet, arrow = require(LIBRARY, EXTRA), require("pyarrow", EXTRA)
    file = parquet.ParquetFile(stream, pre_buffer=False, page_checksum_verification=True)
    entries = file.metadata.num_rows
    shapes: dict[str, tuple[int | None, ...]] = {}
    places, unreadable = {}, {}
    for top in file.schema_arrow:
        for fields, depth, leaf in _leaves(arrow, top.type, (top.name,)):
            # awkward puts a list of records under a column without a name.
            name = ".".join(filter(None, fields))
            shapes[name], places[name] = (entries, *[None] * depth), fields
            if arrow.types.is_nested(leaf):
                unreadable[name] = "it holds neither numbers nor text"

    def batches(names: Sequence[str]) -> Iterator[list[Column]]:
        tops = list({places[name][0] for name in names})
        for batch in file.iter_batches(BATCH_ENTRIES, columns=tops, use_threads=False):
            yield [_column(arrow, batch[places[name][0]], places[name][1:]) for name in names]

    provenance = (file.metadata.metadata or {}).get(PROVENANCE.encode(), b"")
    yield {"": Tree(shapes, batches, provenance.decode().splitlines(), unreadable)}


def write(
    path: Path, names: Sequence[str], blocks: Iterable[list[np.ndarray]], provenance: Sequence[str]
) -> None:
    """One row group for each block, with checksums."""
    parquet, arrow = require(LIBRARY, EXTRA), require("pyarrow", EXTRA)
    with ExitStack() as stack:
        stream, writer = stack.enter_context(path.open("wb")), None
        for columns in blocks:
            arrays = [
                arrow.array(values, arrow.string() if values.dtype.kind in "OU" else None)
                for values in columns
            ]
            table = arrow.table(arrays, list(names), metadata={PROVENANCE: "\n".join(provenance)})
            writer = writer or stack.enter_context(
                parquet.ParquetWriter(stream, table.schema, write_page_checksum=True)
            )
            writer.write_table(table)


def stored_name(name: str) -> str:
    """Parquet takes any name."""
    return name


def _is_list(arrow: Any, kind: Any) -> bool:
    lists = arrow.ListType, arrow.LargeListType, arrow.FixedSizeListType
    return isinstance(kind, lists) and not arrow.types.is_map(kind)


def _leaves(
    arrow: Any, kind: Any, fields: tuple[str, ...], depth: int = 0
) -> Iterator[tuple[tuple[str, ...], int, Any]]:
    """The fields that lead to each column within a type, its levels of lists, and its own type."""
    kind = getattr(kind, "storage_type", kind)
    if arrow.types.is_struct(kind):
        for field in kind:
            yield from _leaves(arrow, field.type, (*fields, field.name), depth)
    elif _is_list(arrow, kind):
        yield from _leaves(arrow, kind.value_type, fields, depth + 1)
    else:
        yield fields, depth, kind


def _column(arrow: Any, array: Any, fields: Sequence[str]) -> Column:
    compute, types = require("pyarrow.compute", EXTRA), arrow.types
    counts, fields = [], list(fields)
    while True:
        array = getattr(array, "storage", array)
        if types.is_struct(array.type):
            array = compute.struct_field(array, [array.type.get_field_index(fields.pop(0))])
        elif _is_list(arrow, array.type):
            counts.append(compute.list_value_length(array).fill_null(0).to_numpy())
            array = array.flatten()
        elif types.is_dictionary(array.type):
            array = array.dictionary_decode()
        else:
            break
    if types.is_floating(array.type):
        return Column(array.to_numpy(zero_copy_only=False), tuple(counts))
    if types.is_decimal(array.type) or types.is_null(array.type):
        return Column(array.cast(arrow.float64()).to_numpy(zero_copy_only=False), tuple(counts))
    # Filled and masked, since Arrow would turn integers with gaps into floats, and round them.
    if types.is_integer(array.type) or types.is_boolean(array.type):
        filled = array.fill_null(arrow.scalar(0).cast(array.type))
    else:
        filled = array.cast(arrow.string()).fill_null("")
    values = filled.to_numpy(zero_copy_only=False)
    if array.null_count:
        values = np.ma.array(values, mask=array.is_null().to_numpy(zero_copy_only=False))
    return Column(values, tuple(counts))
