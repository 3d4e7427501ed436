"""Show what a table holds: its checksum, noise, domain, error bounds and provenance.

Example:
  cogtables info gaussian
  cogtables info tables/run7.h5 --json
"""

import argparse
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from ..noise import describe
from ..table.table import Table, load
from .terminal import print_json, print_rows


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("table", help="a table's name or path")
    parser.add_argument("--json", action="store_true", help="print JSON, with the recipe")


def run(args: argparse.Namespace) -> None:
    facts = summary(load(args.table))
    if args.json:
        print_json(facts)
        return
    del facts["recipe"]
    print_rows(
        ("" if number else key.replace("_", " "), line)
        for key, value in facts.items()
        for number, line in enumerate(_lines(value))
    )
    print("\nStrip 1 (a1) is the RIGHT neighbour. Bounds are measured estimates, not proofs.")
    if facts["chart"] == "general":
        print("The domain's signals are in units of σ.")


def summary(table: Table) -> dict[str, Any]:
    """All that a table says of itself, as plain data."""
    provenance = asdict(table.content.provenance)
    return {
        "name": table.name,
        "path": str(table.path),
        "size_bytes": table.path and table.path.stat().st_size,
        "checksum": table.checksum,
        "chart": table.chart,
        "estimators": table.estimators,
        "noise": describe(table.noise),
        "domain": table.domain,
        "bounds": {name: asdict(bound) for name, bound in table.content.bounds.items()},
        "recipe_name": provenance.pop("name"),
    } | provenance


def _lines(value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        yield from (f"{key}: {_brief(item)}" for key, item in value.items())
    else:
        yield from _brief(value).splitlines()


def _brief(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {_brief(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_brief, value))}]"
    return f"{value:.6g}" if isinstance(value, float) else str(value)
