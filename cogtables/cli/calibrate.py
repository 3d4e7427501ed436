"""Find how strips share charge, from files of clusters, and save that response.

The files have the columns of 'cogtables fit'. Hits of three strips, and lists of readings, need
only the readings and their sigma. With a layer column, each layer gets its own response.

Example:
  cogtables calibrate clusters.csv -o response.h5
"""

import argparse
from dataclasses import replace
from pathlib import Path

from ..files.output import check_output
from ..files.progress import say
from .hits import FILES, add_hits_options, described, open_hits, reported
from .terminal import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("clusters", nargs="+", help=FILES)
    parser.add_argument("-o", "--output", required=True, help="the HDF5 file to write")
    add_hits_options(parser)


def run(args: argparse.Namespace) -> None:
    from ..detector.calibration import calibrate_telescope
    from ..detector.dataset import DataSet
    from ..detector.reading import OPTIONAL, PLACE
    from ..detector.telescope import Telescope

    with reported() as findings:
        reader = open_hits(args.clusters, args, required=(), optional=(*PLACE, *OPTIONAL))
        check_output(args.output, reader.files, "response")
        data = DataSet(reader, findings, args.threshold)
        telescope = Telescope.of_clusters(data.sample, findings, limits=False)
        response = calibrate_telescope(telescope, findings)
    source = described(data) if len(data.files) > 1 else Path(data.files[0]).name
    description = f"{response.description} in {source}"
    kept = "; ".join([description, *(finding.line for finding in findings)])
    replace(response, description=kept).save(args.output)
    say(printable(f"{args.output}: {description}, checksum {response.checksum}"))
    for layer in response.layers:
        right, center, left = response(0.0, layer)
        where = f"layer {layer}, at the strip centre" if layer else "at the strip centre"
        say(printable(f"{where}: left {left:.1%}, center {center:.1%}, right {right:.1%}"))
