"""Find how strips share charge, from a CSV file of clusters, and save that response.

The file has the columns left, center, right and sigma, or sigma_left, sigma_center and sigma_right
in place of sigma. center is the highest strip, and right the neighbour with the higher number.
With a layer column, each layer gets its own response. Other columns are ignored.

Example:
  cogtables calibrate clusters.csv -o response.h5
"""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError
from ..files.output import check_output
from ..files.progress import say
from ..files.rows import read_columns
from .streams import add_input_options, input_options
from .terminal import printable

if TYPE_CHECKING:
    from ..fit import Hits

READINGS = ("left", "center", "right")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("clusters", help="a CSV file, or - for standard input")
    parser.add_argument("-o", "--output", required=True, help="the HDF5 file to write")
    add_input_options(parser)


def run(args: argparse.Namespace) -> None:
    from ..fit import calibrate

    check_output(args.output, [args.clusters], "response")
    response = calibrate(read_hits(args.clusters, args))
    description = f"{response.description} in {Path(args.clusters).name}"
    replace(response, description=description).save(args.output)
    say(printable(f"{args.output}: {description}, checksum {response.checksum}"))
    for layer in response.layers:
        right, center, left = response(0.0, layer)
        where = f"layer {layer}, at the strip centre" if layer else "at the strip centre"
        say(printable(f"{where}: left {left:.1%}, center {center:.1%}, right {right:.1%}"))


def read_hits(
    path: str, args: argparse.Namespace, required: Sequence[str] = (), optional: Sequence[str] = ()
) -> "Hits":
    """The readings, their σ, any layers, and the further columns. The optional ones are lengths."""
    from ..detector.hits import SIGMAS, Hits

    columns = read_columns(
        path,
        [*required, *READINGS],
        ["sigma", *SIGMAS, "layer", *optional],
        text=["track", "layer"],
        alike=[[*READINGS, "sigma", *SIGMAS], optional],
        **input_options(args),
    )
    if not (missing := [name for name in SIGMAS if name not in columns]):
        columns.pop("sigma", None)
    elif "sigma" not in columns:
        raise InputError(f"{path} needs a column sigma, or else {' and '.join(missing)}")
    return Hits(**columns)
