"""Draw a density and CDF over a simulation, a table's error map, a response, or residuals.

Example:
  cogtables plot density gaussian --a1 12 --a2 126 --a3 12 --sigma 4 -o density.png
  cogtables plot errors gaussian --estimator xg3 -o errors.pdf
  cogtables plot response response.h5 -o response.png
  cogtables plot residuals residuals.csv -o residuals.png

The error map compares with direct integration over x and a1 (a3 for xg2l), at the other signals.
A response that knows its sensors' thickness is also drawn by the track's slope.
Residuals come from 'cogtables fit --residuals'. Each layer's residuals and pulls are drawn, also by
charge and, if it varies, by slope. Their width is half the central 68% interval, and that of the
pulls should be 1 everywhere.
"""

import argparse
import math
from pathlib import Path
from typing import Any

from ..errors import InputError, require
from ..files.output import replacing
from ..files.paths import source_path
from ..table.search import find
from ..table.table import Table, load
from .figures import draw_density, draw_errors, signal_range
from .streams import add_input_options, input_options
from .terminal import printable

# Each option's meaning, and its default in units of σ.
SIGNALS = {"a1": ("RIGHT", 3.0), "a2": ("seed", 31.5), "a3": ("LEFT", 3.0)}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    kinds = ["density", "errors", "response", "residuals"]
    parser.add_argument("kind", choices=kinds, help="what to draw")
    parser.add_argument("source", help="a table's name or path, or a file of the other two kinds")
    parser.add_argument("-o", "--output", help="a .png, .pdf or .svg file (default: KIND.png)")
    parser.add_argument("--estimator", help="default: xg2, or else the table's first")
    for name, (side, size) in SIGNALS.items():
        parser.add_argument(f"--{name}", type=float, help=f"{side} signal (default: {size:g} σ)")
    parser.add_argument("--sigma", type=float, help="the noise of each strip (default: 4)")
    parser.add_argument("--layer", help="the one layer to draw (default: all)")
    add_input_options(parser)
    parser.epilog = "A default outside the table's domain gives way to the middle of the domain."


def run(args: argparse.Namespace) -> None:
    figure = require("matplotlib.figure", "plot").Figure((10, 4.2), 130, layout="constrained")
    output = args.output or f"{args.kind}.png"
    form = Path(output).suffix[1:].lower() or "png"
    if form not in ("png", "pdf", "svg"):
        raise InputError(f"cannot draw to {output}: give a name that ends in .png, .pdf or .svg")
    draw = {"response": _response, "residuals": _residuals}.get(args.kind, _table)
    _check_options(args, of_table=draw is _table)
    source = find(args.source) if draw is _table else source_path(args.source)
    with replacing(output, [source]) as temporary:
        figure.suptitle(printable(draw(figure, args)), parse_math=False, usetex=False)
        figure.savefig(temporary, format=form)


def _check_options(args: argparse.Namespace, of_table: bool) -> None:
    """Refuse an option that this kind of drawing would ignore."""
    for options, purpose, applies in (
        (("estimator", *SIGNALS, "sigma"), "a table", of_table),
        (("layer",), "a response or residuals", not of_table),
        (("column", "decimal", "encoding"), "residuals", args.kind == "residuals"),
    ):
        for option in options:
            if not applies and getattr(args, option) not in (None, []):
                raise InputError(f"--{option} applies to {purpose}, not to 'plot {args.kind}'")


def _residuals(figure: Any, args: argparse.Namespace) -> str:
    from .residual_figures import draw_residuals, read_residuals

    draw_residuals(figure, read_residuals(args.source, args.layer, **input_options(args)))
    return Path(args.source).name


def _response(figure: Any, args: argparse.Namespace) -> str:
    from ..detector.response import Response
    from .response_figures import draw_response

    response = Response.load(args.source)
    layers = response.layers if args.layer is None else [args.layer]
    draw_response(figure, response, layers)
    which = f"{len(layers)} layers" if len(layers) > 1 else layers[0] and f"layer {layers[0]}"
    return ", ".join(filter(None, [Path(args.source).name, which]))


def _table(figure: Any, args: argparse.Namespace) -> str:
    table = load(args.source)
    estimator = args.estimator or table.estimators[0]
    table.require(estimator)
    hit = _hit(table, args)
    values: Any = tuple(hit.values())
    left, right = figure.subplots(1, 2)
    if args.kind == "density":
        draw_density(left, table, estimator, values, right)
    else:
        draw_errors(left, table, estimator, "logpdf", values)
        draw_errors(right, table, estimator, "cdf", values)
        del hit["a3" if estimator == "xg2l" else "a1"]
    sides = {name: f" ({side})" for name, (side, _) in SIGNALS.items()}
    given = (f"{name}{sides.get(name, '')} = {value:g}" for name, value in hit.items())
    return f"{table.name}: {', '.join(given)}"


def _hit(table: Table, args: argparse.Namespace) -> dict[str, float]:
    """The signals and σ that were given, and for the others defaults in the table's domain."""

    def choose(name: str, default: float, limits: tuple[float, float] | None) -> float:
        if (given := getattr(args, name)) is None:
            return sum(limits) / 2 if limits and not limits[0] <= default <= limits[1] else default
        if not math.isfinite(given):
            raise InputError(f"--{name} must be finite, not {given}")
        return given

    sigma = choose("sigma", 4.0, table.domain.get("sigma"))
    return {
        name: choose(name, size * sigma, signal_range(table, name, sigma))
        for name, (_, size) in SIGNALS.items()
    } | {"sigma": sigma}
