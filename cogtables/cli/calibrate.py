"""Find how strips share charge, from a file of clusters, and save that response.

The file has the columns of 'cogtables fit'. Hits of three strips, and lists of readings, need only
the readings and their sigma. With a layer column, each layer gets its own response.

Example:
  cogtables calibrate clusters.csv -o response.h5
"""

import argparse
from dataclasses import replace
from pathlib import Path

from ..files.output import check_output
from ..files.progress import say
from ..files.rows import source_path
from .hits import add_hits_options, read_hits, reported
from .terminal import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "clusters", help="a CSV, ROOT, Parquet, HDF5 or NumPy file, or - for CSV input"
    )
    parser.add_argument("-o", "--output", required=True, help="the HDF5 file to write")
    add_hits_options(parser)


def run(args: argparse.Namespace) -> None:
    from ..detector.calibration import calibrate_telescope
    from ..detector.reading import SIGMAS
    from ..detector.telescope import Telescope

    check_output(args.output, [source_path(args.clusters)], "response")
    optional = "sigma", *SIGMAS, "layer", "threshold", "saturation", "strip"
    with reported() as findings:
        hits = read_hits(args.clusters, args, required=(), optional=optional)
        response = calibrate_telescope(Telescope.of_clusters(hits, findings), findings)
    description = f"{response.description} in {Path(args.clusters).name}"
    kept = "; ".join([description, *(finding.line for finding in findings)])
    replace(response, description=kept).save(args.output)
    say(printable(f"{args.output}: {description}, checksum {response.checksum}"))
    for layer in response.layers:
        right, center, left = response(0.0, layer)
        where = f"layer {layer}, at the strip centre" if layer else "at the strip centre"
        say(printable(f"{where}: left {left:.1%}, center {center:.1%}, right {right:.1%}"))
