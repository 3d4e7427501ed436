"""The names of inputs: a path, FILE:TREE for one part of a file, or - for standard input."""

import os

PathLike = str | os.PathLike[str]


def split_source(path: PathLike) -> tuple[str, str | None]:
    """The file and the tree of FILE:TREE. A file whose own name has a colon comes first."""
    name = os.fspath(path)
    file, _, tree = name.rpartition(":")
    if os.path.exists(name) or not (file == "-" or os.path.exists(file)):
        return name, None
    return file, tree


def source_path(path: PathLike) -> str:
    """The file of FILE:TREE, and any other path as it is."""
    return split_source(path)[0]
