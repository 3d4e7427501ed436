"""Find how strips share charge, from files of clusters, and save that response.

The files have the columns of 'cogtables fit'. Hits of three strips, and lists of readings, need
only the readings and their sigma. With a layer column, each layer gets its own response. If the
hits make tracks at several angles, it also learns each layer's thickness and Lorentz angle.

Example:
  cogtables calibrate clusters.csv -o response.h5
"""

import argparse
from dataclasses import replace
from pathlib import Path

from ..files.output import check_output
from .hits import FILES, add_hits_options, chosen_layers, described, open_hits, reported
from .terminal import tell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("clusters", nargs="+", help=FILES)
    parser.add_argument("-o", "--output", required=True, help="the HDF5 file to write")
    parser.add_argument(
        "--layers", metavar="FILE", help="keep the smear law that 'cogtables align' wrote here"
    )
    add_hits_options(parser)


def run(args: argparse.Namespace) -> None:
    with reported() as findings:
        reader = open_hits(args.clusters, args, required=())
        check_output(args.output, [*reader.files, *filter(None, [args.layers])], "response")
        from ..detector.calibration import calibrate_telescope, has_tracks
        from ..detector.dataset import DataSet
        from ..detector.telescope import Telescope

        data = DataSet(reader, findings, args.threshold)
        if (layers := chosen_layers(args)) is not None or has_tracks(data.sample):
            telescope = data.telescope(layers)
        else:
            telescope = Telescope.of_clusters(data.sample, findings, limits=False)
        response = calibrate_telescope(telescope, findings)
    source = described(data) if len(data.files) > 1 else Path(data.files[0]).name
    description = f"{response.description} in {source}"
    kept = "; ".join([description, *(finding.line for finding in findings)])
    replace(response, description=kept).save(args.output)
    tell(f"{args.output}: {description}, checksum {response.checksum}")
    for layer, thickness, lorentz in zip(
        response.layers, response.thickness, response.lorentz, strict=True
    ):
        right, center, left = response(0.0, layer)
        where = f"layer {layer}, at the strip centre" if layer else "at the strip centre"
        sensor = f"; thickness {thickness:.3g}, lorentz {lorentz:.3f}" if thickness > 0 else ""
        tell(f"{where}: left {left:.1%}, center {center:.1%}, right {right:.1%}{sensor}")
