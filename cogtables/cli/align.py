"""Learn from tracks each layer's shift and rotation, and the scattering and smear.

The files are those of 'cogtables fit'. Shifts may be as large as 50 strips. Rotations about z are
found if the column stereo has two views. The output is a small file with a row for each layer,
which you can edit. Tracks cannot fix a common shift, shear or rotation: the corrections have none.

Example:
  cogtables align hits.csv -o layers.csv
  cogtables fit hits.csv --layers layers.csv -o tracks.csv
"""

import argparse
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..files.rows import check_writable
from ..table.table import load
from ..version import __version__
from .hits import (
    FILES,
    add_fit_options,
    add_hits_options,
    chosen_response,
    described,
    open_hits,
    reported,
)
from .terminal import tell

if TYPE_CHECKING:
    from ..detector.layers import Layers


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("hits", nargs="+", help=FILES)
    parser.add_argument("-o", "--output", default="-", help="a CSV file (default: standard output)")
    parser.add_argument("--by-run", action="store_true", help="give each run rows of its own")
    add_fit_options(parser)
    add_hits_options(parser)


def run(args: argparse.Namespace) -> None:
    table = load(args.table)
    table.require(args.estimator)
    options = {"model": args.model, "table": table, "estimator": args.estimator}
    with reported() as findings:
        reader = open_hits(args.hits, args)
        check_writable(args.output, filter(None, [*reader.files, table.path, args.response]))
        from ..detector.dataset import DataSet
        from ..fit.alignment import align_telescope

        data = DataSet(reader, findings, args.threshold)
        telescope = data.telescope()
        response = chosen_response(data, telescope, args, findings)
        layers = align_telescope(
            telescope,
            response,
            findings,
            **options,
            by_run=args.by_run,
            foreign=bool(args.response),
        )
    provenance = (
        f"cogtables {__version__} align of {described(data)}",
        f"model: {args.model}, estimator: {args.estimator}",
        f"table: {table.name}, checksum {table.checksum}",
        f"response: {args.response or 'from the hits'}, checksum {response.checksum}",
        *layers.notes,
        *(finding.line for finding in findings),
    )
    replace(layers, notes=provenance).save(args.output)
    for line in (_summary(layers), *layers.notes):
        tell(line)


def _summary(layers: "Layers") -> str:
    parts = [f"shifts up to {abs(layers.shift).max():.3g}"]
    columns = layers.columns()
    if "rotation" in columns:
        parts.append(f"rotations up to {abs(layers.rotation).max():.2g} degrees")
    for name in ("scattering", "smear", "thickness", "lorentz"):
        if name in columns:
            ends = dict.fromkeys(f"{end(columns[name]):.3g}" for end in (np.nanmin, np.nanmax))
            parts.append(f"{name} {' to '.join(ends)}")
    return f"{len(layers)} {'rows' if 'run' in columns else 'layers'}: {', '.join(parts)}"
