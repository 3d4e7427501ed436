"""Feather files, which are Arrow's own format, through pyarrow."""

import struct
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from ....errors import require
from ...paths import PathLike
from .parquet import EXTRA, arrow_tree
from .tree import Tree

KIND = "Feather"


@contextmanager
def trees(path: PathLike, stream: IO[bytes]) -> Iterator[dict[str, Tree]]:
    """The file's one tree."""
    arrow = require("pyarrow", EXTRA)
    # In memory of Arrow's own, since its threads cannot call Python while the interpreter exits.
    if isinstance(name := getattr(stream, "name", None), str):
        data = arrow.memory_map(name).read_buffer()
    else:
        (copy := arrow.BufferOutputStream()).write(stream.read())
        data = copy.getvalue()
    schema = arrow.ipc.open_file(data).schema
    owners = [top.name for top in schema for _ in range(_count_arrays(top.type))]
    entries, items = 0, Counter[str]()
    for lengths in _lengths(arrow, data):
        entries += sum(lengths[:1])
        for top, length in zip(owners, lengths, strict=True):
            items[top] += length

    def batches(tops: list[str]) -> Iterator[Any]:
        fields = sorted(schema.names.index(top) for top in tops)
        options = arrow.ipc.IpcReadOptions(included_fields=fields, use_threads=False)
        file = arrow.ipc.open_file(data, options=options)
        for batch in map(file.get_batch, range(file.num_record_batches)):
            batch.validate(full=True)
            yield batch

    yield {"": arrow_tree(schema, entries, batches, lambda top: 8 * items[top])}


def _count_arrays(kind: Any) -> int:
    """How many arrays hold a column of this type: its own, and those of all that is within it."""
    kind = getattr(kind, "storage_type", kind)
    return 1 + sum(_count_arrays(kind.field(n).type) for n in range(kind.num_fields))


def _lengths(arrow: Any, data: Any) -> Iterator[list[int]]:
    """The lengths of each batch's arrays, which pyarrow tells only once it has unpacked them.

    They are `Footer.recordBatches`, `Message.header` and `RecordBatch.nodes` in Arrow's File.fbs
    and Message.fbs. The footer is followed by its size, and by six letters.
    """
    footer = data[len(data) - 10 - struct.unpack_from("<i", data, len(data) - 10)[0] :]
    for (start,) in _records(footer, [3], "<q16x"):
        message = arrow.ipc.read_message(data[start:]).metadata
        yield [length for (length,) in _records(message, [2, 1], "<Q8x")]


def _records(data: Any, fields: list[int], form: str) -> Iterator[tuple[int, ...]]:
    """The vector of a FlatBuffer that the fields of these numbers lead to, from table to table."""

    def number(form: str, at: int) -> int:
        return struct.unpack_from(form, data, at)[0]

    at = number("<I", 0)
    for field in fields:
        slots, slot = at - number("<i", at), 4 + 2 * field
        if slot >= number("<H", slots) or not (offset := number("<H", slots + slot)):
            return iter(())
        at += offset + number("<I", at + offset)
    return struct.iter_unpack(form, data[at + 4 :][: number("<I", at) * struct.calcsize(form)])
