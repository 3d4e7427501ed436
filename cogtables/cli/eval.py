"""Append logpdf, pdf and cdf columns to a CSV file of points.

The file has the columns x, a1, a2, a3 and sigma. a1 is the signal of the RIGHT strip, a2 that of
the seed and a3 that of the LEFT strip. Optional columns sigma1 (right) and sigma3 (left) give the
neighbours their own noise. Other columns are kept.

Example:
  cogtables eval gaussian points.csv --estimator xg3 -o densities.csv
"""

import argparse
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..estimators import ESTIMATORS
from ..files.csv import Block, Reader, write_rows
from ..files.text import error_at, folded
from ..table.table import POLICIES, load
from .streams import add_csv_options, opened

POINT = ("x", "a1", "a2", "a3")
# Each σ of the lookup, and the columns that may hold it: a hits file names them by their side.
SIGMAS = {
    "sigma": ("sigma", "sigma2", "sigma_center"),
    "sigma1": ("sigma1", "sigma_right"),
    "sigma3": ("sigma3", "sigma_left"),
}
RESULTS = ("logpdf", "pdf", "cdf")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("table", help="a table's name or path")
    parser.add_argument("points", help="a CSV file, or - for standard input")
    parser.add_argument("-o", "--output", type=Path, help="default: standard output")
    parser.add_argument(
        "--estimator", type=str.lower, choices=ESTIMATORS, default="xg2", help="default: xg2"
    )
    parser.add_argument(
        "--outside",
        choices=POLICIES,
        default="integrate",
        help="what to do outside the table's domain (default: integrate)",
    )
    add_csv_options(parser)


def run(args: argparse.Namespace) -> None:
    table = load(args.table, outside=args.outside)
    if args.estimator not in table.estimators:
        held = ", ".join(table.estimators)
        raise InputError(f"{table.name} has no {args.estimator}: give --estimator, one of {held}")
    distribution = getattr(table, args.estimator)
    reader = Reader(args.points, POINT, decimal=args.decimal, encoding=args.encoding)
    sigmas = {key: _spelling(reader, names) for key, names in SIGMAS.items()}
    columns = reader.locate([*POINT, sigmas["sigma"]], [sigmas["sigma1"], sigmas["sigma3"]])
    reader.header.require_one_unit([*POINT[1:], *sigmas.values()])
    inputs = [path for path in (table.path, args.points) if path and path != "-"]
    with opened(args.output, inputs) as stream:
        write_rows(stream, [[name] for name in _names(reader.header.names, columns)])
        for block in reader:
            values = _values(reader, block, columns)
            cells: list[Any] = list(block.cells.T)
            for name, column in columns.items():
                cells[column] = values[name]
            point = [values[name] for name in POINT]
            noise = {key: values[name] for key, name in sigmas.items() if name in values}
            logpdf, cdf = distribution.logpdf(*point, **noise), distribution.cdf(*point, **noise)
            write_rows(stream, [*cells, logpdf, np.exp(logpdf), cdf])


def _spelling(reader: Reader, names: Sequence[str]) -> str:
    found = [name for name in names if reader.header.has(name)]
    if len(found) > 1:
        cause = f"the columns {' and '.join(found)} mean the same: keep one"
        raise error_at(reader.header.path, reader.header.line, cause)
    return (found or names)[0]


def _names(given: Sequence[str], columns: dict[str, int]) -> list[str]:
    """The output's header, in which no column of the user's shares a name with a result."""
    names = list(given)
    for name, column in columns.items():
        names[column] = name
    for column, name in enumerate(given):
        if folded(name) in RESULTS:
            while names[column] == name or names.count(names[column]) > 1:
                names[column] += "_input"
            warnings.warn(f"the input's column {name} is kept as {names[column]}", stacklevel=1)
    return [*names, *RESULTS]


def _values(reader: Reader, block: Block, columns: dict[str, int]) -> dict[str, Array]:
    numbers = np.ascontiguousarray(reader.numbers(block, list(columns.values())).T)
    values = dict(zip(columns, numbers, strict=True))
    # The lookup would refuse these too, but could not name the line.
    for name, column in columns.items():
        if name not in POINT and (rows := np.flatnonzero(values[name] <= 0)).size:
            cause = f"σ must be positive, not {values[name][rows[0]]:g}"
            raise reader.error(block, int(rows[0]), column, cause)
    return values
