"""Find a table by name: on COGTABLES_PATH, then in plug-in packages, then among the shipped."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from importlib.machinery import PathFinder
from pathlib import Path
from typing import NamedTuple

from ..errors import InputTypeError, NotFoundError, suggest
from ..files.output import PathLike

GROUP = "cogtables.tables"


class Place(NamedTuple):
    """A folder that is searched, why it is, and its tables by name. A broken one has a problem."""

    source: str
    folder: str
    tables: dict[str, Path]
    problem: str = ""


def find(name_or_path: PathLike) -> Path:
    """The file of a table. Text is a path if it names a file, has a folder or ends in .h5."""
    if not isinstance(name_or_path, str | os.PathLike):
        raise InputTypeError(f"a table is given by its name or path, not by {name_or_path!r}")
    name = os.fsdecode(name_or_path)
    if os.path.isfile(path := os.path.expanduser(name)):
        return Path(path).absolute()
    if not isinstance(name_or_path, str) or os.path.dirname(name) or name.endswith(".h5"):
        cause = "is a folder, not a table file" if os.path.isdir(path) else "does not exist"
        known = any(Path(name).stem in place.tables for place in places())
        hint = f"; did you mean the name {Path(name).stem!r}?" if known else ""
        raise NotFoundError(f"the table {name} {cause}{hint}")
    searched = []
    for place in places():
        if place.problem:
            # It may hold this very name, and going on would give another table's numbers.
            raise NotFoundError(
                f"cannot look for the table {name!r}: {place.source} is broken ({place.problem}). "
                "Repair or remove it, or give the table's path"
            )
        if name in place.tables:
            return place.tables[name]
        searched.append(place)
    names = {known for place in searched for known in place.tables}
    names.update(path.name for path in Path().glob("[!.]*.h5"))
    folders = ", ".join(f"{place.folder} ({place.source})" for place in searched)
    unset = "" if os.environ.get("COGTABLES_PATH") else "; COGTABLES_PATH is not set"
    raise NotFoundError(
        f"no table is named {name!r}: {suggest(name, sorted(names))} (looked in {folders}{unset})"
    )


def places() -> Iterator[Place]:
    """The places in the order of the search. Later ones cost nothing until they are reached."""
    for folder in filter(None, os.environ.get("COGTABLES_PATH", "").split(os.pathsep)):
        if os.path.isdir(folder := os.path.expanduser(folder)):
            yield _place("COGTABLES_PATH", folder)
        else:
            warnings.warn(f"COGTABLES_PATH names {folder}, which is not a folder", stacklevel=2)
    if _may_have_plugins():
        yield from _plugins()
    yield shipped()


def shipped() -> Place:
    package = Path(__file__).parents[1]
    installed = package / "data"
    return _place("shipped", installed if installed.is_dir() else package.parent / "data")


def _place(source: str, folder: PathLike) -> Place:
    folder = Path(folder).absolute()
    try:
        files = sorted(os.listdir(folder))
    except OSError as error:
        return Place(source, str(folder), {}, f"{folder}: {error.strerror}")
    tables = {file[:-3]: folder / file for file in files if file.endswith(".h5") and file[0] != "."}
    return Place(source, str(folder), tables)


def _plugins() -> Iterator[Place]:
    """The folders of the packages that entry points name, in the order of the entries' names."""
    from importlib.metadata import entry_points
    from importlib.util import find_spec

    try:
        entries = entry_points(group=GROUP)
    except (OSError, TypeError, ValueError) as error:
        yield Place("a plug-in's entry_points.txt", "", {}, str(error))
        return
    for entry in sorted(entries, key=lambda entry: (entry.name, entry.value)):
        source = f"plug-in {entry.name}"
        try:
            spec = None if entry.attr else find_spec(entry.module)
        except Exception as error:  # importing a parent package runs anybody's code
            yield Place(source, entry.value, {}, f"{type(error).__name__}: {error}")
            continue
        folders = (spec and spec.submodule_search_locations) or []
        # An editable install lists its import hook among the folders of a namespace package.
        found = [_place(source, folder) for folder in folders if os.path.isdir(folder)]
        if any(place.tables or place.problem for place in found):
            yield from found
        else:
            problem = f"{entry.value} is not an installed package with .h5 files in its folder"
            yield Place(source, entry.value, {}, problem)


def _may_have_plugins() -> bool:
    """False only if there surely are none: importlib.metadata takes longer than a load does."""
    if any(hasattr(one, "find_distributions") for one in sys.meta_path if one is not PathFinder):
        return True
    for folder in sys.path:
        with suppress(OSError):
            if _names_the_group(os.path.abspath(folder), os.stat(folder or ".").st_mtime_ns):
                return True
    return False


@lru_cache(maxsize=64)
def _names_the_group(folder: str, version: int) -> bool:
    """Whether a package in the folder may. Installing one changes the folder's time: `version`."""
    try:
        names = os.listdir(folder)
    except NotADirectoryError:  # a zip archive
        return True
    for name in names:
        if name.lower().endswith(("dist-info", "egg-info")):
            listing = os.path.join(folder, name, "entry_points.txt")
            with suppress(OSError), open(listing, "rb") as file:
                if GROUP.encode() in file.read():
                    return True
    return False
