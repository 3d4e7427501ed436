"""Feather files, which are Arrow's own format, through pyarrow."""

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
    arrow, dataset = require("pyarrow", EXTRA), require("pyarrow.dataset", EXTRA)
    # In memory of Arrow's own, since its threads cannot call Python while the interpreter exits.
    if isinstance(name := getattr(stream, "name", None), str):
        data = arrow.memory_map(name).read_buffer()
    else:
        (copy := arrow.BufferOutputStream()).write(stream.read())
        data = copy.getvalue()
    schema = arrow.ipc.open_file(data).schema
    entries = dataset.IpcFileFormat().make_fragment(data).count_rows()

    def batches(tops: list[str]) -> Iterator[Any]:
        fields = sorted(schema.names.index(top) for top in tops)
        options = arrow.ipc.IpcReadOptions(included_fields=fields, use_threads=False)
        file = arrow.ipc.open_file(data, options=options)
        for batch in map(file.get_batch, range(file.num_record_batches)):
            batch.validate(full=True)
            yield batch

    yield {"": arrow_tree(schema, entries, batches, lambda top: 8 * entries)}
