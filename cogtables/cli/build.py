"""Build a table from a recipe, and verify it.

Example:
  cogtables build grids/gaussian.toml -o gaussian.h5
  cogtables build grids/student.toml --dry-run
  cogtables build grids/student.toml -o student.h5 --cluster slurm --workers 64

A build that was interrupted resumes when it is run again with the same output.
"""

import argparse

from ..errors import InputError, require
from .terminal import print_rows, printable
from .workers import add_cluster_options, check_cluster_options, chosen_cluster


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recipe", metavar="RECIPE", help="a TOML recipe")
    parser.add_argument("-o", "--output", metavar="OUT", help="the HDF5 file to write")
    parser.add_argument(
        "--dry-run",
        action="store_true",
        help="estimate nodes, CPU time and size from a small sample, and write nothing",
    )
    add_cluster_options(parser)


def run(args: argparse.Namespace) -> None:
    from ..files.output import check_output
    from ..files.progress import duration, say
    from ..produce.build import build
    from ..produce.estimate import ACCURACY, estimate
    from ..produce.recipe import read_recipe

    if args.output is None and not args.dry_run:
        raise InputError("give the file to write with -o OUT, or ask for a --dry-run")
    if args.dry_run:
        require("threadpoolctl", "produce")
    else:
        check_cluster_options(args)
    recipe = read_recipe(args.recipe)
    if args.output is not None:
        check_output(args.output, recipe.inputs, "table")
    for line in recipe.provenance.noise_report.splitlines():
        print(printable(line), flush=True)
    if args.dry_run:
        if recipe.hint:
            say(f"hint: {recipe.hint}")
        cost = estimate(recipe)
        print(f"nodes     about {cost.nodes:,}")
        print(f"CPU time  about {duration(cost.cpu_seconds)}")
        print(f"size      about {cost.size_bytes / 1e6:,.2f} MB")
        print(f"limit     {recipe.max_bytes / 1e6:,g} MB, the recipe's max_megabytes")
        if cost.size_bytes * ACCURACY > recipe.max_bytes:
            odds = "will probably" if cost.size_bytes > recipe.max_bytes else "may"
            print(f"The build {odds} stop at that limit: raise max_megabytes, or ask for less.")
        return
    with chosen_cluster(args) as cluster:
        table = build(recipe, args.output, progress=True, **cluster)
    print(f"wrote {args.output}, with these error bounds:")
    rows = [["estimator", "logpdf", "floor", "tail", "cdf"]]
    for name in table.estimators:
        bound = getattr(table, name).bound
        rows.append([name, *(f"{getattr(bound, column):.2g}" for column in rows[0][1:])])
    print_rows(rows)
    print(f"checksum {table.checksum}")
