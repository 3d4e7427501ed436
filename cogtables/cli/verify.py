"""Check a table's stored error bounds against direct integration, on fresh points.

Example:
  cogtables verify gaussian
  cogtables verify gaussian --precision single
  cogtables verify student.h5 --seed 7 --points 100000 --json

The exit status is 1 if a bound is exceeded.
"""

import argparse
from dataclasses import asdict

from .terminal import print_json, print_rows, printable
from .workers import add_cluster_options, check_cluster_options, chosen_cluster


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("table", metavar="TABLE", help="a table's name or path")
    parser.add_argument("--seed", type=int, metavar="N", help="of the points (default: a new one)")
    parser.add_argument("--points", type=int, metavar="N", help="how many points to draw")
    parser.add_argument(
        "--precision", choices=["double", "single"], default="double", help="of the lookups"
    )
    parser.add_argument("--json", action="store_true", help="print the report as JSON")
    add_cluster_options(parser)


def run(args: argparse.Namespace) -> int:
    from ..produce.verify import verify
    from ..table.table import load

    check_cluster_options(args)
    table = load(args.table, precision=args.precision)
    with chosen_cluster(args) as cluster:
        report = verify(table, seed=args.seed, points=args.points, progress=True, **cluster)
    if args.json:
        summary = {"table": table.name, "checksum": table.checksum, "precision": table.precision}
        print_json(summary | {"ok": bool(report.ok)} | asdict(report))
    else:
        rows = [("estimator", "quantity", "worst error", "bound", "")]
        for found in report.findings:
            point = ", ".join(f"{name} = {value}" for name, value in found.point.items())
            note = "" if found.error <= found.bound else f"EXCEEDED at {point}"
            error, bound = f"{found.error:.3g}", f"{found.bound:.3g}"
            rows.append((found.estimator, found.quantity, error, bound, note))
        print_rows(rows)
        verdict = "every bound holds" if report.ok else "FAILED, a bound is exceeded"
        print(f"{printable(table.name)}: {verdict} ({report.points:,} points, seed {report.seed})")
    return 0 if report.ok else 1
