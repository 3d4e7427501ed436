"""List the tables that can be loaded by name, in the order of the search.

Example:
  cogtables list
  COGTABLES_PATH=tables cogtables list --json
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

from ..errors import CogtablesError
from ..table.search import places
from ..table.table import load
from .terminal import print_json, print_rows

DETAILS = ("chart", "checksum", "data_version", "description")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(args: argparse.Namespace) -> int:
    winners: dict[str, Path] = {}
    entries, status = [], 0
    for place in places():
        if place.problem:
            message = f"{place.source} is broken and stops the search: {place.problem}"
            warnings.warn(message, stacklevel=1)
            status = 1
        for name, path in place.tables.items():
            if winners.get(name) != path:  # a folder may be on the path twice
                entry = {"name": name, "source": place.source, "path": path}
                entries.append(entry | {"shadowed_by": winners.get(name)} | _details(path))
                winners.setdefault(name, path)
    if args.json:
        print_json(entries)
    else:
        print_rows([("name", "version", "checksum", "source", "path", "note"), *map(_row, entries)])
    return status


def _details(path: Path) -> dict[str, Any]:
    try:
        table = load(path)
    except (CogtablesError, OSError) as error:
        return dict.fromkeys(DETAILS) | {"error": str(error)}
    return {key: getattr(table, key) for key in DETAILS} | {"error": None}


def _row(entry: dict[str, Any]) -> tuple[str, ...]:
    shadow = entry["shadowed_by"] and f"shadowed by {entry['shadowed_by']}"
    note = shadow or entry["error"] or entry["description"].partition("\n")[0]
    version, checksum = entry["data_version"] or "-", entry["checksum"] or "-"
    return entry["name"], version, checksum[:12], entry["source"], entry["path"], note
