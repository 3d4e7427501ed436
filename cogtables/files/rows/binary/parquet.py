"""Parquet files, through pyarrow."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from ....errors import require
from ...paths import PathLike
from ..names import ASTROPY_UNIT
from .tree import BATCH_ENTRIES, PROVENANCE, UNIT_KEYS, Column, Tree, holds_lists

KIND, LIBRARY, EXTRA = "Parquet", "pyarrow.parquet", "parquet"


@contextmanager
def trees(path: PathLike, stream: IO[bytes]) -> Iterator[dict[str, Tree]]:
    """The file's one tree."""
    parquet = require(LIBRARY, EXTRA)
    file = parquet.ParquetFile(stream, pre_buffer=False, page_checksum_verification=True)
    groups = list(map(file.metadata.row_group, range(file.num_row_groups)))
    chunks = [group.column(n) for group in groups for n in range(group.num_columns)]

    def size(top: str) -> int:
        own = (chunk for chunk in chunks if f"{chunk.path_in_schema}.".startswith(f"{top}."))
        return sum(max(8 * chunk.num_values, chunk.total_uncompressed_size) for chunk in own)

    def batches(tops: list[str]) -> Iterator[Any]:
        return file.iter_batches(BATCH_ENTRIES, columns=tops, use_threads=False)

    yield {"": arrow_tree(file.schema_arrow, file.metadata.num_rows, batches, size)}


def arrow_tree(
    schema: Any,
    entries: int,
    read: Callable[[list[str]], Iterator[Any]],
    size: Callable[[str], int],
) -> Tree:
    """The tree of Arrow's batches. `read` and `size` take the names of top-level columns."""
    arrow, notes = require("pyarrow", EXTRA), _notes(schema)
    shapes: dict[str, tuple[int | None, ...]] = {}
    places, unreadable = {}, {}
    units = dict(ASTROPY_UNIT.findall(notes.get("table_meta_yaml", "")))
    for top in schema:
        for fields, depth, leaf, unit in _leaves(arrow, top, (top.name,)):
            # awkward puts a list of records under a column without a name.
            name = ".".join(filter(None, fields))
            if arrow.types.is_nested(leaf):
                unreadable[name] = "it holds neither numbers nor text"
            if name in shapes:
                unreadable[name] = "several columns have that name"
            shapes[name], places[name] = (entries, *[None] * depth), fields
            units[name] = unit or units.get(name, "")
    # Of an index that rises in even steps, pandas stores only those.
    indexes = json.loads(notes.get("pandas", "{}")).get("index_columns", ())
    ranges = {
        str(each["name"]): each
        for each in indexes
        if isinstance(each, dict) and each["name"] is not None and str(each["name"]) not in shapes
        if len(range(each["start"], each["stop"], each["step"])) == entries
    }

    def tops(names: Sequence[str]) -> list[str]:
        return list({places[name][0] for name in names if name in places})

    def batches(names: Sequence[str]) -> Iterator[list[Column]]:
        first = 0
        for batch in read(tops(names)):
            rows, first = first + np.arange(len(batch)), first + len(batch)
            yield [
                Column(ranges[name]["start"] + ranges[name]["step"] * rows)
                if name in ranges
                else _column(arrow, batch[places[name][0]], places[name][1:])
                for name in names
            ]

    return Tree(
        dict.fromkeys(ranges, (entries,)) | shapes,
        batches,
        lambda names: sum(map(size, tops(names))),
        notes.get(PROVENANCE, "").splitlines(),
        unreadable,
        units,
    )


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
                if not holds_lists(values)
                else arrow.array(values)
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


def _notes(item: Any) -> dict[str, str]:
    """The metadata of a schema or a field."""
    pairs = (item.metadata or {}).items()
    return {key.decode(errors="replace"): text.decode(errors="replace") for key, text in pairs}


def _leaves(
    arrow: Any, field: Any, fields: tuple[str, ...], depth: int = 0, unit: str = ""
) -> Iterator[tuple[tuple[str, ...], int, Any, str]]:
    """The fields that lead to each column within one, its levels of lists, its type and unit."""
    kind = getattr(field.type, "storage_type", field.type)
    unit = next(filter(None, map(_notes(field).get, UNIT_KEYS)), unit)
    if arrow.types.is_struct(kind):
        for inner in kind:
            yield from _leaves(arrow, inner, (*fields, inner.name), depth)
    elif _is_list(arrow, kind):
        yield from _leaves(arrow, kind.value_field, fields, depth + 1, unit)
    else:
        yield fields, depth, kind, unit


def _spelt(cell: Any) -> str:
    """Bytes as the text that they are, or else in hexadecimal."""
    try:
        return cell.decode() if isinstance(cell, bytes) else "" if cell is None else str(cell)
    except UnicodeError:
        return cell.hex()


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
            values = array.dictionary
            if (
                str(values.type) == "string_view"
            ):  # as Polars writes them, and Arrow cannot take from
                values = values.cast(arrow.large_string())
            array = values.take(array.indices)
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
        try:
            filled = array.cast(arrow.string()).fill_null("")
        except (arrow.ArrowInvalid, arrow.ArrowNotImplementedError):
            return Column(
                np.array(list(map(_spelt, array.to_pylist())), object), tuple(counts), True
            )
    values = filled.to_numpy(zero_copy_only=False)
    if array.null_count:
        values = np.ma.array(values, mask=array.is_null().to_numpy(zero_copy_only=False))
    return Column(values, tuple(counts))
