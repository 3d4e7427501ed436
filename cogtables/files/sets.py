"""The files of a data set: several paths, patterns such as run*.root, and folders."""

import glob
import os
import re
import warnings
from collections.abc import Iterable

from ..errors import InputError, InputTypeError, NotFoundError
from .paths import PathLike, split_source
from .text import Note

Paths = PathLike | Iterable[PathLike]
ROWS = re.compile(
    r"\.(root|parquet|pq|parq|feather|arrow|h5|hdf5?|np[yz]|[ct]sv|dat)(\.(gz|bz2|xz|zst|zip))?$",
    re.IGNORECASE,
)
PARTITION = re.compile(r"(\w+)=([^=]*)")  # a folder of Parquet parts may hold others, as run=7


def find_files(paths: Paths) -> tuple[list[str], bool]:
    """The files in their order, and whether they were given as a set, if only of one.

    A pattern and a folder may end in :TREE, as a file may.
    """
    single = isinstance(paths, str | os.PathLike) or not isinstance(paths, Iterable)
    given: list[object] = [paths] if single else list(paths)  # type: ignore[arg-type]
    names = [os.fspath(path) for path in given if isinstance(path, str | os.PathLike)]
    if len(names) < len(given):
        raise InputTypeError(f"give a path, or a list of paths, not {paths!r:.60}")
    if not names:
        raise InputError("the list of files is empty")
    files = [file for name in names for file in _expanded(name)]
    seen: set[str] = set()
    for file in files:
        if (whole := os.path.abspath(file)) in seen:
            raise InputError(f"{file} is given twice, so its tracks would count twice")
        seen.add(whole)
    return files, len(files) > 1 or files != names


def partitions(file: str) -> dict[str, str]:
    """The columns that a file's folders stand for, as in data/run=7/part-0.parquet."""
    found = {}
    for folder in reversed(os.path.dirname(split_source(file)[0]).split(os.sep)):
        if not (pair := PARTITION.fullmatch(folder)):
            break
        found[pair[1]] = pair[2]
    return found


def _expanded(name: str) -> list[str]:
    path, tree = split_source(name)
    if path == "-" or os.path.exists(path) or not re.search(r"[*?[]", path):
        found = [path]
    elif not (found := glob.glob(path, recursive=True)):
        pattern, _, tree = name.rpartition(":")
        if not (found := glob.glob(pattern, recursive=True)):
            raise NotFoundError(f"{name}: no file matches")
    files = [
        file
        for each in sorted(found, key=_by_numbers)
        for file in (_in_folder(each) if os.path.isdir(each) else [each])
    ]
    return files if tree is None else [f"{file}:{tree}" for file in files]


def _in_folder(folder: str) -> list[str]:
    """Its files of rows. Names that start with . or _ are the notes of other programs."""
    files, others = [], []
    for name in sorted(os.listdir(folder), key=_by_numbers):
        path = os.path.join(folder, name)
        if name.startswith((".", "_")):
            continue
        if os.path.isdir(path) and PARTITION.fullmatch(name):
            files += _in_folder(path)
        elif ROWS.search(name) and not os.path.isdir(path):
            files.append(path)
        else:
            others.append(name)
    if not files:
        cause = "it has no file with a suffix such as .root, .parquet or .csv"
        raise InputError(f"{folder}: {cause}. Give a pattern, such as {os.path.join(folder, '*')}")
    if others:
        listed = ", ".join(others[:5]) + f" and {len(others) - 5} more" * (len(others) > 5)
        warnings.warn(f"{folder}: left out {listed}", Note, stacklevel=2)
    return files


def _by_numbers(name: str) -> list[str | int]:
    """A key by which run2 comes before run10."""
    return [int(part) if n % 2 else part for n, part in enumerate(re.split(r"([0-9]+)", name))]
