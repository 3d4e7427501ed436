"""Fit tracks to a CSV file of hits, by maximum likelihood.

The file has a row for each hit, with the columns track, z, strip, left, center, right and sigma, or
sigma_left, sigma_center and sigma_right in place of sigma. strip is the number of the highest
strip, center its reading, and right that of the neighbour with the higher number. Optional
columns: layer (each gets its own response), and pitch and offset (a strip is centred on
offset + pitch·strip). The output has a row for each track.

Example:
  cogtables fit hits.csv -o tracks.csv
  cogtables fit hits.csv -o tracks.csv --model parabola --response response.h5
"""

import argparse
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..files.progress import say
from ..files.rows import check_writable, write_columns
from ..table.table import Table, load
from ..version import __version__
from .calibrate import read_hits
from .streams import add_input_options
from .terminal import printable

if TYPE_CHECKING:
    from ..fit import Tracks

MODELS = {"line": "intercept + slope*z", "parabola": "intercept + slope*z + quadratic*z^2"}
SUSPICIOUS = 0.05  # a share of outliers five times that which the likelihood expects
CHOICES = {
    "estimator": (["xg2", "xg3"], "the centre of gravity of two strips or of three"),
    "model": (list(MODELS), "the shape of a track"),
    "estimate": (["maximum", "mean"], "of the likelihood; mean suits strips that share little"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("hits", help="a CSV file, or - for standard input")
    parser.add_argument("-o", "--output", help="default: standard output")
    parser.add_argument("--table", default="gaussian", help="a name or path (default: gaussian)")
    for name, (choices, meaning) in CHOICES.items():
        text = f"{meaning} (default: {choices[0]})"
        parser.add_argument(
            f"--{name}", type=str.lower, choices=choices, default=choices[0], help=text
        )
    parser.add_argument(
        "--response", help="a file from 'cogtables calibrate' (default: calibrate from the hits)"
    )
    add_input_options(parser)


def run(args: argparse.Namespace) -> None:
    from ..fit import Response, calibrate, fit_tracks

    table = load(args.table)
    inputs = [Path(path) for path in (args.hits, table.path, args.response) if path]
    check_writable(args.output, inputs)
    response = Response.load(args.response) if args.response else None
    hits = read_hits(args.hits, args, ["track", "z", "strip"], ["pitch", "offset"])
    if response and len(response.layers) > 1 and not np.any(hits.layer != ""):
        raise InputError(f"{args.hits} needs a column layer, since {args.response} has several")
    response = response or calibrate(hits)
    options = {name: getattr(args, name) for name in CHOICES}
    tracks = fit_tracks(hits, response, table=table, progress=True, **options)
    notes = _notes(tracks, table)
    provenance = [
        f"cogtables {__version__} fit of {args.hits}",
        f"table: {table.name}, checksum {table.checksum}",
        f"response: {args.response or 'from the hits'} ({response.description}), "
        f"checksum {response.checksum}",
        *(f"{name}: {choice}" for name, choice in options.items()),
        f"position = {MODELS[args.model]}",
    ]
    write_columns(args.output, tracks.columns(), provenance + notes, inputs)
    for note in notes:
        say(printable(note))


def _notes(tracks: "Tracks", table: Table) -> list[str]:
    """What became of the tracks, and where the table was not used as it stands."""
    counts = ", ".join(f"{n} {status}" for status, n in Counter(tracks.status).most_common())
    notes = [f"{len(tracks.status)} tracks: {counts}; {tracks.outliers.sum()} hits are outliers"]
    fitted = (tracks.ndf + len(tracks.names))[tracks.chi2 >= 0].sum()
    if tracks.outliers.sum() > max(SUSPICIOUS * fitted, 10):
        notes.append(
            f"warning: {tracks.outliers.sum() / fitted:.0%} of the hits are outliers, so do not "
            "trust these tracks or their errors. Are left and right exchanged, pedestals left in, "
            "sigma too small, the layers misaligned, or the tracks curved?"
        )
    outside = tracks.outside.sum()
    if table.chart == "gaussian":
        policy = "the quieter neighbour's sigma was raised to the largest ratio that it covers"
    else:
        notes.append(f"{table.name} has one sigma: the root mean square of the three was used")
        policy = "the Gaussian table at the width of its noise law stood in"
        used = fitted - tracks.outliers.sum()
        if outside > 0.9 * used:
            raise InputError(
                f"the table {table.name} covers only {used - outside} of {used} hits: its domain "
                f"is {table.domain}. Build one for these signals, or use --table gaussian"
            )
    if outside:
        notes.append(f"{outside} hits are outside the domain of {table.name}: {policy}")
    return notes
