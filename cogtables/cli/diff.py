"""Tell how two tables differ, in their metadata and in their values.

Example:
  cogtables diff gaussian tables/run7.h5

Values are compared on random points that lie in both domains, in the measure of the error bounds.
The exit status is 0 whether or not the tables differ.
"""

import argparse
import difflib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..arrays import COLUMNS
from ..charts import sample
from ..table.table import Table, load, look_up
from .info import summary
from .terminal import print_json, print_rows, printable

POINTS = 20_000  # from each domain
LINES = 8  # shown of each text that differs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("a", metavar="A", help="a table's name or path")
    parser.add_argument("b", metavar="B", help="another")
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(args: argparse.Namespace) -> None:
    a, b = (load(table, outside="nan") for table in (args.a, args.b))
    metadata = _metadata(a, b)
    same = a.checksum == b.checksum
    values = list(_values(a, b))
    if args.json:
        paths = {"a": a.path, "b": b.path}
        print_json(paths | {"same_content": same, "metadata": metadata, "values": values})
        return
    print_rows([("A", a.path), ("B", b.path)])
    print("\nThe metadata differ:" if metadata else "\nThe metadata are the same.")
    for key, sides in metadata.items():
        print(f"  {printable(key)}")
        old, new = ([] if side is None else str(side).splitlines() for side in sides.values())
        changes = list(difflib.unified_diff(old, new, n=0, lineterm=""))[2:]
        changes = [line for line in changes if line[0] != "@"]
        for line in changes[:LINES]:
            print(f"    {'A' if line[0] == '-' else 'B'}  {printable(line[1:])}")
        if len(changes) > LINES:
            print(f"    ... and {len(changes) - LINES} more lines: see --json")
    if same:
        print("\nThe values are identical: the checksums are the same.")
    elif not values:
        print("\nThe values cannot be compared: the tables share no estimator or no points.")
    else:
        print("\nDifferences in value:")
        header = ("estimator", "quantity", "points", "median", "largest", "sum of bounds", "")
        print_rows([header, *map(_row, values)])


def _metadata(a: Table, b: Table) -> dict[str, dict[str, Any]]:
    one, other = dict(_flat(summary(a))), dict(_flat(summary(b)))
    return {
        key: {"a": one.get(key), "b": other.get(key)}
        for key in one | other
        # By repr, under which a NaN equals itself.
        if key not in ("name", "path") and repr(one.get(key)) != repr(other.get(key))
    }


def _flat(facts: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in facts.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _values(a: Table, b: Table) -> Iterator[dict[str, Any]]:
    points = np.hstack([sample(t.content, np.random.default_rng(0), POINTS) for t in (a, b)])
    for name in (name for name in a.estimators if name in b.estimators):
        pair = getattr(a, name), getattr(b, name)
        log_a, log_b, cdf_a, cdf_b = (
            look_up(table, name, quantity, points)
            for quantity in ("logpdf", "cdf")
            for table in (a, b)
        )
        with np.errstate(invalid="ignore"):
            size = np.maximum(1, np.minimum(abs(log_a), abs(log_b)))
            relative = np.where(log_a == log_b, 0, abs(log_a - log_b) / size)
        tail = np.exp(np.minimum(log_a, log_b)) < max(one.bound.floor for one in pair)
        for quantity, differences in {
            "logpdf": np.where(tail, np.nan, relative),
            "tail": np.where(tail, relative, np.nan),
            "cdf": abs(cdf_a - cdf_b),
        }.items():
            if count := int(np.sum(~np.isnan(differences))):
                worst = np.nanargmax(differences)
                point = dict(zip(COLUMNS, points[:, worst], strict=True))
                yield {
                    "estimator": name,
                    "quantity": quantity,
                    "points": count,
                    "median": np.nanmedian(differences),
                    "largest": differences[worst],
                    "bounds": sum(getattr(one.bound, quantity) for one in pair),
                    "point": point | {"sigma2": point["sigma"]},  # its former name, for old scripts
                }


def _row(found: dict[str, Any]) -> tuple[str, ...]:
    figures = (f"{found[key]:.1e}" for key in ("median", "largest", "bounds"))
    verdict = "within the bounds" if found["largest"] <= found["bounds"] else "BEYOND the bounds"
    return found["estimator"], found["quantity"], found["points"], *figures, verdict
