"""Fit tracks to a file of hits, with the true density of each hit's position.

The file has the columns track, z, strip and sigma, and one of
  reading              a row for each strip: those of one track in one plane are a cluster
  reading, as a list   a row for each hit; strip is the number of the first
  left, center, right  a row for each hit; strip is the number of the highest, which reads center,
                       and right has the higher number. sigma_left, sigma_center and sigma_right
                       may replace sigma.

Optional columns:
  layer          a label; each layer gets its own response
  pitch, offset  a strip is centred on offset + pitch·strip
  stereo         degrees: the layer measures x·cos + y·sin
  scattering     the RMS kink of the slope at this layer
  smear          a further RMS error of the position
  threshold      a strip below this was not read out
  saturation     a reading this high is clipped
  thickness      of the sensor, in the unit of pitch
  lorentz        the tangent of its Lorentz angle
  run, event     with track, they identify a track

Example:
  cogtables fit hits.csv -o tracks.csv
  cogtables fit hits.root --layers layers.csv -o tracks.root --residuals residuals.root
"""

import argparse
import os
from collections import Counter
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..files.progress import say
from ..files.rows import check_writable, source_path, write_columns
from ..table.table import Table, load
from ..version import __version__
from .hits import (
    MODELS,
    add_choice,
    add_fit_options,
    add_hits_options,
    chosen_response,
    read_hits,
    reported,
)
from .terminal import printable

if TYPE_CHECKING:
    from ..fit import Hits, Residuals, Tracks

MOSTLY_OUTSIDE = 0.9  # beyond this share of hits, the fit is the stand-in's and not the table's


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("hits", help="a CSV, ROOT, Parquet, HDF5 or NumPy file, or - for CSV input")
    parser.add_argument(
        "-o", "--output", help="a .csv, .root, .parquet or .h5 file (default: standard output)"
    )
    parser.add_argument("--layers", metavar="FILE", help="the file that 'cogtables align' wrote")
    parser.add_argument("--residuals", metavar="FILE", help="write a row for each hit to this file")
    add_fit_options(parser)
    meaning = "of the likelihood; auto takes the maximum on an ideal tracker, and else the mean"
    add_choice(parser, "estimate", ["auto", "maximum", "mean"], meaning)
    parser.add_argument("--threads", type=int, default=1, metavar="N", help="default: 1")
    add_hits_options(parser)


def run(args: argparse.Namespace) -> None:
    from ..detector.layers import Layers
    from ..detector.telescope import Telescope
    from ..fit.checks import complaints, none_fitted
    from ..fit.tracks import OUTLIERS, fit_telescope

    table = load(args.table, threads=args.threads)
    table.require(args.estimator)
    given = source_path(args.hits), table.path, args.response, args.layers
    inputs = [path for path in given if path]
    check_writable(args.output, inputs)
    if args.residuals:
        check_writable(args.residuals, inputs)
        if os.path.realpath(args.residuals) == os.path.realpath(args.output or "-"):
            raise InputError("the tracks and the residuals need a file each")
    options = {name: getattr(args, name) for name in ("estimator", "model", "estimate")}
    with reported() as findings:
        layers = Layers.load(args.layers, args.decimal) if args.layers else None
        hits = read_hits(args.hits, args)
        telescope = Telescope.of(hits, findings, layers)
        response = chosen_response(telescope, args, findings)
        tracks, samples = fit_telescope(
            telescope, response, table, residuals=bool(args.residuals), progress=True, **options
        )
        findings.add(*complaints(samples, OUTLIERS))
    if failure := none_fitted(tracks.status) if len(hits) else "there are no hits":
        raise InputError(str(failure))
    notes = _notes(tracks, table)
    provenance = [
        f"cogtables {__version__} fit of {args.hits}",
        f"table: {table.name}, checksum {table.checksum}",
        f"response: {args.response or 'from the hits'} ({response.description}), "
        f"checksum {response.checksum}",
        f"layers: {args.layers or 'as in the hits'}",
        f"threshold: {'from the hits' if args.threshold is None else args.threshold}",
        *(f"{name}: {choice}" for name, choice in options.items()),
        f"position = {MODELS[args.model]}",
        *notes,
        *(finding.line for finding in findings),
    ]
    write_columns(args.output, tracks.columns(), provenance, inputs)
    if tracks.residuals:
        write_columns(args.residuals, _by_hit(hits, tracks.residuals), provenance, inputs)
    for note in notes:
        say(printable(note))


def _by_hit(hits: "Hits", residuals: "Residuals") -> dict[str, Any]:
    """The residuals, behind what tells their rows apart."""
    from ..detector.labels import is_given

    labels = {name: getattr(hits, name) for name in ("run", "event", "track", "layer")}
    labels = {name: column for name, column in labels.items() if is_given(column)}
    stereo = {"stereo": hits.stereo} if hits.stereo.any() else {}
    return labels | {"z": hits.z} | stereo | residuals.columns()


def _notes(tracks: "Tracks", table: Table) -> list[str]:
    """What became of the tracks, and where the table was not used as it stands."""
    from ..detector.tables import box_of

    counts = ", ".join(f"{n} {status}" for status, n in Counter(tracks.status).most_common())
    notes = [
        f"{len(tracks.status)} tracks: {counts}; outliers among their hits: {tracks.outliers.sum()}"
    ]
    outside = tracks.outside.sum()
    policy = "the Gaussian table at the width of its noise law stood in"
    if table.chart == "gaussian":
        policy = "the quieter neighbour's sigma was raised to the largest ratio that it covers"
    elif box_of(table):
        notes.append(f"{table.name} has one sigma: the root mean square of the three was used")
        used = (tracks.ndf + len(tracks.names) - tracks.outliers)[tracks.chi2 >= 0].sum()
        if outside > MOSTLY_OUTSIDE * used:
            raise InputError(
                f"the table {table.name} covers only {used - outside} of {used} hits: its domain "
                f"is {table.domain}. Build one for these signals, or use --table gaussian"
            )
    if outside:
        notes.append(f"{outside} hits are outside the domain of {table.name}: {policy}")
    return notes
