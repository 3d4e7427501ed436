"""Append logpdf, pdf and cdf columns to a file of points.

The file has the columns x, a1, a2, a3 and sigma. a1 is the signal of the RIGHT strip, a2 that of
the seed and a3 that of the LEFT strip. Optional columns sigma1 (right) and sigma3 (left) give the
neighbours their own noise. Other columns are kept. ppf and isf read a probability q in place of x.

It may be CSV, ROOT (FILE:TREE picks a tree), Parquet, HDF5 or NumPy. The output is CSV, unless its
name ends in .parquet, .h5 or .root.

Example:
  cogtables eval gaussian points.csv --estimator xg3 -o densities.csv
  cogtables eval gaussian run7.root:points --column a2=seed --methods cdf,logsf -o tails.parquet
"""

import argparse
import warnings
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import suggest
from ..estimators import ESTIMATORS
from ..files.rows import check_writable
from ..files.rows.names import Names
from ..files.rows.opening import open_rows
from ..files.rows.settling import settled
from ..files.rows.source import Block, Source
from ..files.rows.writing import binary_format, write_blocks
from ..files.text import folded
from ..table.table import POLICIES, load
from ..version import __version__
from .streams import add_input_options, input_options

SIGNALS = ("a1", "a2", "a3")
# Each σ of the lookup, and the columns that may hold it: a hits file names them by their side.
SIGMAS = {
    "sigma": ("sigma", "sigma2", "sigma_center"),
    "sigma1": ("sigma1", "sigma_right"),
    "sigma3": ("sigma3", "sigma_left"),
}
# Each method of a distribution, and the column of its first argument.
METHODS = {
    **dict.fromkeys(["logpdf", "pdf", "cdf", "logcdf", "sf", "logsf"], "x"),
    **dict.fromkeys(["ppf", "isf"], "q"),
}
USUAL_METHODS = ["logpdf", "pdf", "cdf"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("table", help="a table's name or path")
    parser.add_argument("points", help="a file of rows, or - for standard input")
    parser.add_argument("-o", "--output", type=Path, help="default: standard output")
    parser.add_argument(
        "--estimator", type=str.lower, choices=ESTIMATORS, default="xg2", help="default: xg2"
    )
    parser.add_argument(
        "--methods",
        type=_methods,
        default=USUAL_METHODS,
        metavar="LIST",
        help=f"the columns to append, of {','.join(METHODS)} (default: {','.join(USUAL_METHODS)})",
    )
    parser.add_argument(
        "--outside",
        choices=POLICIES,
        default="integrate",
        help="what to do outside the table's domain (default: integrate)",
    )
    add_input_options(parser)


def run(args: argparse.Namespace) -> None:
    table = load(args.table, outside=args.outside)
    table.require(args.estimator)
    distribution = getattr(table, args.estimator)
    inputs = [path for path in (table.path, args.points) if path and path != "-"]
    check_writable(args.output, inputs)
    provenance = [
        f"cogtables {__version__} eval of {args.points}",
        f"table: {table.name}, checksum {table.checksum}",
        f"estimator: {args.estimator}",
        f"outside: {args.outside}",
    ]
    required = [*dict.fromkeys(METHODS[method] for method in args.methods), *SIGNALS]
    with open_rows(args.points, required, **input_options(args)) as source:
        sigmas = {key: _spelling(source.names, names) for key, names in SIGMAS.items()}
        sigma, *neighbours = sigmas.values()
        where = source.names.locate([*required, sigma], neighbours)
        conversions = source.names.conversions(where, [[*SIGNALS, sigma, *neighbours]], {})
        factors = {where[name]: factor for name, (factor, _) in conversions.items()}

        def results(block: Block) -> list[Array]:
            values = {name: block.numbers[column] for name, column in where.items()}
            hit = {name: values[name] for name in SIGNALS}
            hit |= {key: values[name] for key, name in sigmas.items() if name in values}
            return _looked_up(distribution, args.methods, values, hit)

        blocks = _checked_blocks(source, where, factors)
        kept, blocks = _kept_columns(blocks, len(source.names.given))
        names = _output_names(source.names.given, kept, where, args.methods)
        if binary_format(args.output):
            pairs = (_both_ways(source, block, kept, results(block)) for block in blocks)
            rows = _or_empty(settled(pairs), len(names))
            write_blocks(args.output, names, rows, provenance, inputs)
        else:
            # With no comments above its header, any program reads the output as it did the input.
            rows = (_in_order(b.numbers | b.others, kept) + results(b) for b in blocks)
            write_blocks(args.output, names, rows, (), inputs)


def _methods(text: str) -> list[str]:
    methods = list(dict.fromkeys(name.strip() for name in text.lower().split(",")))
    for name in methods:
        if name not in METHODS:
            raise argparse.ArgumentTypeError(f"unknown method {name!r}: {suggest(name, METHODS)}")
    return methods


def _looked_up(
    distribution: Any, methods: Sequence[str], values: dict[str, Array], hit: dict[str, Array]
) -> list[Array]:
    found: dict[str, Array] = {}
    for method in methods:
        if method == "pdf" and "logpdf" in found:
            found[method] = np.exp(found["logpdf"])  # saves a lookup, or an integral
        else:
            found[method] = getattr(distribution, method)(values[METHODS[method]], **hit)
    return list(found.values())


def _spelling(names: Names, spellings: Sequence[str]) -> str:
    found = [name for name in spellings if name in names.theirs]
    found = found or [name for name in spellings if names.has(name)]
    if len(found) > 1:
        raise names.error(f"the columns {' and '.join(found)} mean the same: keep one")
    return (found or spellings)[0]


def _checked_blocks(
    source: Source, where: dict[str, int], factors: dict[int, float]
) -> Iterator[Block]:
    """The file's blocks. The lookup would find these faults too, but could not name their place."""
    others = [column for column in range(len(source.names.given)) if column not in where.values()]
    warned = False
    for block in source.blocks(list(where.values()), (), others):
        for name, column in where.items():
            values, places = block.numbers[column], block.places
            if name.startswith("sigma") and (rows := np.flatnonzero(values <= 0)).size:
                cause = f"σ must be positive, not {values[rows[0]]:g}"
                raise source.error(places[rows[0]], column, cause)
            if not warned and (rows := np.flatnonzero(np.isnan(values))).size:
                cause = "the value is missing, so the results are nan, as for any such row"
                warnings.warn(str(source.error(places[rows[0]], column, cause)), stacklevel=1)
                warned = True
        block.numbers.update({n: block.numbers[n] * factor for n, factor in factors.items()})
        yield block


def _kept_columns(blocks: Iterator[Block], width: int) -> tuple[list[int], Iterator[Block]]:
    """The columns that the first block shows to have a value for each row, and all the blocks."""
    if (first := next(blocks, None)) is None:
        return list(range(width)), blocks
    return sorted(first.numbers | first.others), chain([first], blocks)


def _in_order(columns: dict[int, Any], kept: list[int]) -> list[np.ndarray]:
    return [columns[column] for column in kept]


def _both_ways(
    source: Source, block: Block, kept: list[int], results: list[Array]
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The output's columns with the user's own as they stand, and with those typed."""
    given, typed = block.numbers | block.others, block.numbers | source.typed(block)
    return _in_order(given, kept) + results, _in_order(typed, kept) + results


def _or_empty(blocks: Iterator[list[np.ndarray]], width: int) -> Iterator[list[np.ndarray]]:
    """At least one block, since a binary file takes its columns from the first."""
    yield next(blocks, [np.empty(0)] * width)
    yield from blocks


def _output_names(
    given: Sequence[str], kept: list[int], where: dict[str, int], results: Sequence[str]
) -> list[str]:
    """The output's header. A column of the user's gives way to a name that the command uses."""
    ours = {column: name for name, column in reversed(where.items())}
    names = [ours.get(column, given[column]) for column in kept]
    taken = set(map(folded, [*results, *where]))
    for place, column in enumerate(kept):
        if column not in ours and folded(name := names[place]) in taken:
            while names[place] == name or names.count(names[place]) > 1:
                names[place] += "_input"
            warnings.warn(f"the input's column {name} is kept as {names[place]}", stacklevel=1)
    return [*names, *results]
