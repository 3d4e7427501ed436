"""What the commands that read hits share."""

import argparse
import math
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from ..detector.findings import Finding, Findings
from ..errors import InputError
from ..files.paths import source_path
from ..files.text import Note
from .streams import add_input_options, input_options
from .terminal import tell

if TYPE_CHECKING:
    from ..detector.dataset import DataSet
    from ..detector.strips.reading import Reader
    from ..detector.telescope import Telescope
    from ..fit import Layers, Response

FILES = "CSV, ROOT, Parquet, HDF5, Feather or NumPy files, patterns or folders; - is standard input"
LONG_BYTES = 20 * 10**6
MODELS = {"line": "intercept + slope*z", "parabola": "intercept + slope*z + quadratic*z^2"}


def add_hits_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--threshold",
        type=_threshold,
        help="a strip below this reading was not read out; 0 for none (default: the column "
        "threshold, or else inferred)",
    )
    add_input_options(parser)


def add_fit_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--table", default="gaussian", help="a name or path (default: gaussian)")
    add_choice(parser, "estimator", ["xg2", "xg3"], "the centre of gravity of two strips or three")
    add_choice(parser, "model", list(MODELS), "the shape of a track")
    parser.add_argument(
        "--response", help="a file from 'cogtables calibrate' (default: calibrate from the hits)"
    )


def add_choice(parser: argparse.ArgumentParser, name: str, choices: list[str], text: str) -> None:
    """A flag whose default is the first of its choices."""
    text = f"{text} (default: {choices[0]})"
    parser.add_argument(f"--{name}", type=str.lower, choices=choices, default=choices[0], help=text)


@contextmanager
def reported() -> Iterator[Findings]:
    """The findings of a command, which are said at once. The readers' warnings join them."""
    findings = Findings(lambda finding: tell(f"cogtables: {finding.line}"))
    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = lambda text, kind, *_, **__: findings.add(
            Finding("input", str(text), warns=not issubclass(kind, Note))
        )
        yield findings


def open_hits(paths: list[str], args: argparse.Namespace, **wanted: Any) -> "Reader":
    """The files of these paths, to be read as the flags say.

    A long reading is announced here, so call this before the imports that take a second.
    """
    from ..detector.strips.reading import Reader

    reader = Reader(paths, **wanted, **input_options(args))
    size = sum(map(os.path.getsize, filter(os.path.isfile, map(source_path, reader.files))))
    if size > LONG_BYTES:
        tell(f"reading {size / 1e6:,.0f} MB of hits")
    return reader


def described(data: "DataSet") -> str:
    """The input, for a line of provenance."""
    first, last, count = data.files[0], data.files[-1], len(data.files)
    return first if count == 1 else f"{count} files, from {first} to {last}"


def chosen_layers(args: argparse.Namespace) -> "Layers | None":
    """Those of --layers. --decimal serves that file too, unless it is as `align` wrote it."""
    from ..detector.layers import Layers

    if not args.layers:
        return None
    try:
        return Layers.load(args.layers, args.decimal, args.encoding)
    except InputError:
        with suppress(InputError):
            return Layers.load(args.layers)
        raise


def chosen_response(
    data: "DataSet", telescope: "Telescope | None", args: argparse.Namespace, findings: Findings
) -> "Response":
    """That of --response, or else one from the `telescope` of the sample."""
    from ..detector.calibration import calibrate_telescope
    from ..detector.response import Response

    if not args.response:
        assert telescope is not None
        return calibrate_telescope(telescope, findings, args.model)
    response = Response.load(args.response)
    if len(response.layers) > 1 and not data.has_layers:
        raise InputError(f"the hits file needs a column layer, since {args.response} has several")
    return response


def _threshold(text: str) -> float:
    try:
        if 0 <= float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"give a reading of at least 0, such as 12.5, not {text!r}")
