"""Fit tracks to files of hits, with the true density of each hit's position.

Each file has the columns track, z, strip and sigma, and one of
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

Of several files, each has its own tracks, and the output gains the column file.

Example:
  cogtables fit hits.csv -o tracks.csv
  cogtables fit 'run*.root' --layers layers.csv -o tracks.root --residuals residuals.root
"""

import argparse
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..files.progress import Progress
from ..files.rows.settling import Settling
from ..files.rows.writing import write_blocks
from ..table.table import Table, load
from ..version import __version__
from .hits import (
    FILES,
    MODELS,
    add_choice,
    add_fit_options,
    add_hits_options,
    chosen_layers,
    chosen_response,
    described,
    open_hits,
    reported,
)
from .streams import check_outputs
from .terminal import tell

if TYPE_CHECKING:
    from ..detector.dataset import DataSet
    from ..fit import Hits, Layers, Response
    from ..fit.sample import Sample

MOSTLY_OUTSIDE = 0.9  # beyond this share of hits, the fit is the stand-in's and not the table's


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("hits", nargs="+", help=FILES)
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
    table = load(args.table, threads=args.threads)
    table.require(args.estimator)
    options = {name: getattr(args, name) for name in ("estimator", "model", "estimate")}
    results = _Results()
    with reported() as findings:
        reader = open_hits(args.hits, args)
        inputs = list(filter(None, [*reader.files, table.path, args.response, args.layers]))
        check_outputs(args.output, args.residuals, "the tracks and the residuals", inputs)
        from ..detector.dataset import DataSet
        from ..fit.checks import complaints, none_fitted
        from ..fit.tracks import OUTLIERS

        layers = chosen_layers(args)
        sampled = not args.response
        data = DataSet(reader, findings, args.threshold, sampled=sampled, kept=True)
        response = chosen_response(
            data, data.telescope(layers) if sampled else None, args, findings
        )
        results.fit(data, layers, response, table, bool(args.residuals), options)
        findings.add(*complaints(results.samples, OUTLIERS))
    if failure := none_fitted(results.statuses):
        raise InputError(str(failure))
    notes = results.notes(table)
    provenance = [
        f"cogtables {__version__} fit of {described(data)}",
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
    for kind, output in ("tracks", args.output), ("residuals", args.residuals):
        if names := results.names.get(kind):
            blocks = _with_paths(names, results.rows[kind].blocks(), data.files)
            write_blocks(output, names, blocks, provenance, inputs)
    for note in notes:
        tell(note)


@dataclass
class _Results:
    """The rows of all parts, the `names` of their columns, and what is said of them at the end.

    The rows wait on disk, since a file's provenance comes first and has the verdict on them all.
    """

    rows: dict[str, Settling] = field(default_factory=lambda: defaultdict(Settling))
    names: dict[str, list[str]] = field(default_factory=dict)
    samples: list["Sample"] = field(default_factory=list)
    statuses: Counter[str] = field(default_factory=Counter)
    hits: Counter[str] = field(default_factory=Counter)

    def fit(
        self,
        data: "DataSet",
        layers: "Layers | None",
        response: "Response",
        table: Table,
        residuals: bool,
        options: dict[str, Any],
    ) -> None:
        from ..fit.sample import CHECKED_HITS
        from ..fit.tracks import fit_telescope

        options = options | {"residuals": residuals, "progress": data.in_one_part}
        with Progress("fitting hits", data.count, enabled=not data.in_one_part) as shown:
            for telescope in data.telescopes(layers):
                hits = telescope.hits
                checked = CHECKED_HITS * len(hits) // data.count
                tracks, samples = fit_telescope(
                    telescope, response, table, checked=checked, **options
                )
                self.samples += samples
                self._add("tracks", tracks.columns())
                if tracks.residuals:
                    self._add("residuals", _labels(hits, data) | tracks.residuals.columns())
                self.statuses.update(tracks.status)
                used = (tracks.ndf + len(tracks.names) - tracks.outliers)[tracks.chi2 >= 0].sum()
                self.hits.update(
                    used=used, outliers=tracks.outliers.sum(), outside=tracks.outside.sum()
                )
                shown.advance(len(hits))
                del telescope, hits, tracks  # before the next part is read

    def _add(self, kind: str, columns: dict[str, Any]) -> None:
        self.names[kind], block = list(columns), list(columns.values())
        self.rows[kind].add(block, block)

    def notes(self, table: Table) -> list[str]:
        """What became of the tracks, and where the table was not used as it stands."""
        from ..detector.sensor.tables import box_of

        used, outliers, outside = (self.hits[name] for name in ("used", "outliers", "outside"))
        counts = ", ".join(f"{n} {status}" for status, n in self.statuses.most_common())
        notes = [f"{self.statuses.total()} tracks: {counts}; outliers among their hits: {outliers}"]
        policy = "the Gaussian table at the width of its noise law stood in"
        if table.chart == "gaussian":
            policy = "the quieter neighbour's sigma was raised to the largest ratio that it covers"
        elif box_of(table):
            notes.append(f"{table.name} has one sigma: the root mean square of the three was used")
            if outside > MOSTLY_OUTSIDE * used:
                raise InputError(
                    f"the table {table.name} covers only {used - outside} of {used} hits: its "
                    f"domain is {table.domain}. Build one for these signals, or use "
                    "--table gaussian"
                )
        if outside:
            notes.append(f"{outside} hits are outside the domain of {table.name}: {policy}")
        return notes


def _labels(hits: "Hits", data: "DataSet") -> dict[str, Any]:
    """What tells the rows of the residuals apart."""
    from ..detector.strips.labels import is_given

    labels = {name: getattr(hits, name) for name in ("file", "run", "event", "track", "layer")}
    labels = {name: each for name, each in labels.items() if each is not None and is_given(each)}
    return labels | {"z": hits.z} | ({"stereo": hits.stereo} if data.has_stereo else {})


def _with_paths(
    names: list[str], blocks: Iterator[list[Any]], files: list[str]
) -> Iterator[list[Any]]:
    """The blocks with each file's path in place of its number."""
    paths = np.array(files, object)
    for first, *others in blocks:
        yield [paths[first] if names[0] == "file" else first, *others]
