"""ROOT files, through uproot. TTrees and RNTuples are read, and a TTree is written."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from ....errors import require
from ...paths import PathLike
from ...text import error_at
from .tree import BATCH_ENTRIES, PROVENANCE, Column, Tree, holds_lists

KIND, LIBRARY, EXTRA = "ROOT", "uproot", "root"
TREE_NAME = "rows"
CLASSES = ["TTree", "TNtuple", "TNtupleD", "ROOT::RNTuple", "ROOT::Experimental::RNTuple"]


@contextmanager
def trees(path: PathLike, stream: IO[bytes]) -> Iterator[dict[str, Tree]]:
    """The newest cycle of each tree, in any of the file's folders."""
    uproot = require(LIBRARY, EXTRA)
    size = stream.seek(0, 2)
    # Given a stream, uproot cannot take a part of the file's name for a tree or a protocol.
    with uproot.open(stream, array_cache=None) as file:
        if size < file.file.fEND:
            raise error_at(path, None, f"is cut short: it has {size} of {file.file.fEND} bytes")
        classes = file.classnames(cycle=False)
        provenance = str(file[PROVENANCE]) if classes.get(PROVENANCE) == "TObjString" else ""
        yield {
            name: _tree(file[name], provenance.splitlines())
            for name, kind in classes.items()
            if kind in CLASSES
        }


def write(
    path: Path, names: Sequence[str], blocks: Iterable[list[np.ndarray]], provenance: Sequence[str]
) -> None:
    """A TTree, which every version of ROOT reads."""
    uproot, ak = require(LIBRARY, EXTRA), require("awkward", EXTRA)
    with path.open("w+b") as stream, uproot.recreate(stream) as file:
        file[PROVENANCE] = "\n".join(provenance)
        tree = None
        for columns in blocks:
            arrays = dict(zip(names, columns, strict=True))
            ragged = {
                name: "var * float64" if holds_lists(values) else "string"
                for name, values in arrays.items()
                if values.dtype.kind in "OU"
            }
            if tree is None:
                tree = file.mktree(TREE_NAME, {name: arrays[name].dtype for name in names} | ragged)
            if len(columns[0]):
                tree.extend(arrays | {name: ak.Array(arrays[name].tolist()) for name in ragged})


def stored_name(name: str) -> str:
    """A name without the signs that give a leaf its type and its length."""
    return re.sub(r"[/:]", "_", name).replace("[", "(").replace("]", ")")


def _tree(tree: Any, provenance: list[str]) -> Tree:
    require("awkward", EXTRA)
    shapes: dict[str, tuple[int | None, ...]] = {}
    places, paths, unreadable = {}, {}, {}
    leaves = [(top, *leaf) for top, form in _branches(tree) for leaf in _leaves(form)]
    short = [".".join([top.rpartition("/")[2], *fields]) for top, fields, _ in leaves]
    counts = Counter(short)
    for name, (top, fields, lengths) in zip(short, leaves, strict=True):
        path = ".".join([_dotted(top), *fields])
        name = path if counts[name] > 1 else name
        name = top if name in shapes else name
        shapes[name], places[name] = (tree.num_entries, *(lengths or ())), (top, fields)
        paths[name] = path
        if lengths is None:
            unreadable[name] = "it holds neither numbers nor text"

    def size(names: Sequence[str]) -> int:
        tops = {places[name][0] for name in names}
        return sum(max(8 * tree.num_entries, _bytes(tree, top)) for top in tops)

    def batches(names: Sequence[str]) -> Iterator[list[Column]]:
        tops = {places[name][0] for name in names}
        for start, stop in _ranges(tree):
            arrays = {top: tree[top].array(entry_start=start, entry_stop=stop) for top in tops}
            yield [_column(arrays[places[name][0]], places[name][1]) for name in names]

    return Tree(shapes, batches, size, provenance, unreadable, paths=paths)


def _dotted(top: str) -> str:
    """The path of a branch as that of a field. A split object's members may repeat its name."""
    path = ""
    for part in (part.rstrip(".") for part in top.split("/")):
        path = part if part.startswith(f"{path}.") or not path else f"{path}.{part}"
    return path


def _bytes(tree: Any, top: str) -> int:
    """What a branch unpacks to."""
    if not _is_rntuple(tree):
        return tree[top].uncompressed_bytes
    fields = {tree[top].field_id}
    for number, record in enumerate(tree.field_records):  # parents come first
        if record.parent_field_id in fields:
            fields.add(number)
    own = [n for n, column in enumerate(tree.column_records) if column.field_id in fields]
    columns = (cluster[n] for cluster in tree.page_link_list for n in own if n < len(cluster))
    return sum(8 * page.num_elements for column in columns for page in column.pages)


def _is_rntuple(tree: Any) -> bool:
    return "RNTuple" in tree.classname


def _branches(tree: Any) -> Iterator[tuple[str, Any]]:
    """What can be read by itself, with its awkward form, or None if uproot finds none."""
    if _is_rntuple(tree):
        form = tree.to_akform()
        form = form[0] if isinstance(form, tuple) else form
        yield from zip(form.fields, form.contents, strict=True)
        return
    for name, branch in tree.iteritems(recursive=True):
        if not branch.branches:
            try:
                yield name, branch.interpretation.awkward_form(tree.file)
            except Exception:  # a C++ class that uproot cannot interpret, in one of several ways
                yield name, None


def _leaves(
    form: Any, fields: tuple[str, ...] = (), lengths: tuple[int | None, ...] = ()
) -> Iterator[tuple[tuple[str, ...], tuple[int | None, ...] | None]]:
    """The fields that lead to each column within a form, and the lengths of its lists."""
    if form is None or form.is_union or form.is_unknown:
        yield fields, None
    elif form.parameter("__array__") in ("string", "bytestring"):
        yield fields, lengths
    elif form.is_numpy:
        yield fields, (*lengths, *form.inner_shape)
    elif form.is_record:
        for field, content in zip(form.fields, form.contents, strict=True):
            yield from _leaves(content, (*fields, field), lengths)
    elif form.is_list:
        yield from _leaves(form.content, fields, (*lengths, form.size if form.is_regular else None))
    else:
        yield from _leaves(form.content, fields, lengths)


def _ranges(tree: Any) -> Iterator[tuple[int, int]]:
    """Batches of entries that end where the file's own do, so that none is unpacked twice."""
    if _is_rntuple(tree):
        ends = [each.num_first_entry + each.num_entries for each in tree.cluster_summaries]
    else:
        ends = tree.common_entry_offsets()
    start = 0
    for end in ends:
        if end - start >= BATCH_ENTRIES and end < tree.num_entries:
            yield start, end
            start = end
    if start < tree.num_entries:
        yield start, tree.num_entries


def _column(array: Any, fields: Sequence[str]) -> Column:
    for field in fields:
        array = array[field]
    column = Column.of_awkward(array)
    is_bytes = column.values.dtype.kind == "S"
    return Column(np.char.decode(column.values), column.counts) if is_bytes else column
