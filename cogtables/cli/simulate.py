"""Write simulated hits, pedestals or points, to try the other commands on.

The telescope has layers of 300 µm silicon with a pitch of 50 µm. Lengths are in mm, and readings in
ADC counts: a particle leaves about 140. It does so at one point, unless a flag needs the thickness.

Example:
  cogtables simulate -o hits.csv
  cogtables simulate -o hits.root --views 2 --momentum 5 --misalign 8 --threshold 20
  cogtables simulate -o strips.csv --clusters rows --slopes 0.6 --threshold 12 --delta-rays
  cogtables simulate pedestals -o pedestals.csv
  cogtables simulate points -o points.csv
"""

import argparse
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..estimators import xg2
from ..files.rows import write_columns
from ..files.rows.writing import binary_format
from ..noise import Mixture
from ..noise.law import number
from ..version import __version__
from .hits import add_choice
from .streams import check_outputs

if TYPE_CHECKING:
    from ..fit import Detector, Hits

PITCH = 0.05  # mm
THICKNESS, RADIATION_LENGTH = 0.3, 93.7  # mm
PLANES = (0.0, 30.0, 60.0, 120.0, 150.0, 180.0)
BEAM = 100.0  # its half-width in strips, which is wide enough to show a rotation
TURN = 0.03  # degrees of rotation for each strip of --misalign: about 0.5 mrad
PEDESTAL_STRIPS = 32
PEDESTAL_NOISE = Mixture([0.97, 0.03], [1, 2.5])  # a few samples in a hundred are noisier
# The options that only hits have, and their defaults.
FOR_HITS = {
    "truth": None, "z": PLANES, "views": 1, "momentum": None, "misalign": 0.0, "threshold": 0.0,
    "dead": 0.0, "outliers": 0.0, "gain_spread": 0.0, "clusters": "three", "slopes": None,
    "thickness": None, "lorentz": 0.0, "straggling": False, "delta_rays": False, "pairs": 0.0,
    "saturation": np.inf,
}  # fmt: skip
EFFECTS = (
    "threshold", "dead", "outliers", "gain_spread", "lorentz", "straggling", "delta_rays", "pairs",
    "saturation",
)  # fmt: skip


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("kind", nargs="?", choices=list(KINDS), default="hits", help="default: hits")
    add("-o", "--output", help="a .csv, .root, .parquet or .h5 file (default: standard output)")
    add("-n", "--size", type=int, default=5000, help="tracks, events or points (default: 5000)")
    add_choice(parser, "detector", ["normal", "floating"], "floating strips share more charge")
    add("--seed", type=int, default=1, help="of the random numbers (default: 1)")

    add = parser.add_argument_group("for hits").add_argument
    add("--truth", metavar="FILE", help="write the true parameters of the tracks to this file")
    add("--z", type=float, nargs="+", help="of the layers (default: 0 30 60 120 150 180)")
    add("--views", type=int, choices=[1, 2], help="2 gives each z a layer for x and one for y")
    add("--momentum", type=float, metavar="GEV", help="the particles scatter (default: they don't)")
    add("--misalign", type=float, metavar="STRIPS", help="shift layers by up to this")
    add("--threshold", type=float, help="readings below this are 0, or left out of a cluster")
    add("--dead", type=float, metavar="SHARE", help="of the strips, such as 0.02")
    add("--outliers", type=float, metavar="SHARE", help="of the hits, moved by up to five strips")
    add("--gain-spread", type=float, metavar="RMS", help="such as 0.03")
    forms = "three strips a hit (default), or whole: a row for each strip, or a list for each hit"
    add("--clusters", choices=["three", "rows", "lists"], help=forms)
    add("--slopes", type=float, nargs="+", metavar="SLOPE", help="the largest, or from and to")
    add("--thickness", type=float, metavar="MM", help="default: 0.3 where a flag needs it, else 0")
    add("--lorentz", type=float, metavar="TANGENT", help="of the Lorentz angle, such as 0.07")
    add("--straggling", action="store_true", help="the energy loss is uneven along a track")
    add("--delta-rays", action="store_true", help="and struck electrons carry some of it away")
    add("--pairs", type=float, metavar="SHARE", help="of the hits have a second particle nearby")
    add("--saturation", type=float, metavar="READING", help="the ADC's top")
    parser.set_defaults(**FOR_HITS)


def run(args: argparse.Namespace) -> None:
    from .. import fit

    changed = [name for name, default in FOR_HITS.items() if getattr(args, name) != default]
    if changed and args.kind != "hits":
        raise InputError(f"--{changed[0].replace('_', '-')} applies to hits, not to {args.kind}")
    check_outputs(args.output, args.truth, "the hits and the truth")
    if args.clusters == "lists" and not binary_format(args.output):
        raise InputError("CSV holds no lists: give -o a .root, .parquet or .h5 file")
    number("--size", args.size, 1, 1e9)
    number("--seed", args.seed, 0, np.inf)
    for z in args.z:
        number("--z", z, -1e9, 1e9)

    detector = fit.NORMAL if args.detector == "normal" else fit.FLOATING
    columns, truth = KINDS[args.kind](detector, np.random.default_rng(args.seed), args)
    settings = (f"{name}={getattr(args, name)}" for name in ("size", "detector", "seed", *changed))
    provenance = [f"cogtables {__version__} simulate {args.kind}: {', '.join(settings)}"]
    write_columns(args.output, columns, provenance)
    if args.truth:
        write_columns(args.truth, truth, provenance)


Columns = dict[str, Any]


def _hits(detector: "Detector", rng: Any, args: argparse.Namespace) -> tuple[Columns, Columns]:
    """As a raw file has them: it knows nothing of the scattering, the threshold or the shifts."""
    from .. import fit
    from ..detector.geometry import parameter_names

    effects = {name: getattr(args, name) for name in EFFECTS}
    thick = args.slopes or args.lorentz or args.straggling or args.delta_rays
    effects["thickness"] = THICKNESS * bool(thick) if args.thickness is None else args.thickness
    if args.momentum is not None:
        material = (effects["thickness"] or THICKNESS) / RADIATION_LENGTH
        effects["scattering"] = float(fit.highland(args.momentum, material))
    z = np.repeat(args.z, args.views)
    shifts, turns = rng.uniform(-1, 1, (2, len(z))) * number("--misalign", args.misalign, 0, 1e3)
    layers = [
        replace(
            detector,
            pitch=PITCH,
            stereo=90.0 * (layer % args.views),
            shift=shifts[layer] * PITCH,
            rotation=turns[layer] * TURN * (args.views - 1),
            **effects,
        )
        for layer in range(len(z))
    ]
    whole = args.clusters != "three"
    hits, truth = fit.simulate_tracks(
        layers, args.size, z=z, beam=BEAM, slopes=args.slopes, whole=whole, random_state=rng
    )
    names = ["track", "layer", "z", *["stereo"] * (args.views - 1), "pitch", "strip"]
    columns = _with_readings({name: getattr(hits, name) for name in names}, hits, args.clusters)
    parameters = dict(zip(parameter_names("line", 0, args.views), truth.T, strict=True))
    return columns, {"track": np.arange(args.size)} | parameters


def _with_readings(columns: Columns, hits: "Hits", form: str) -> Columns:
    sigma = {"sigma": hits.sigma_center}
    if (clusters := hits.clusters) is None:
        readings = {name: getattr(hits, name).round(3) for name in ("left", "center", "right")}
        return columns | readings | sigma
    reading = clusters.readings.round(3)
    if form == "lists":
        lists = np.fromiter(np.split(reading, clusters.edges[1:-1]), object)
        return columns | {"strip": hits.strip + clusters.first, "reading": lists} | sigma
    rows = {name: clusters.spread(column) for name, column in (columns | sigma).items()}
    return rows | {"strip": rows["strip"] + clusters.places, "reading": reading}


def _pedestals(detector: "Detector", rng: Any, args: argparse.Namespace) -> tuple[Columns, Columns]:
    """A column for each strip, with its own level and noise."""
    levels = rng.normal(500, 20, (PEDESTAL_STRIPS, 1))
    sigmas = detector.sigma * rng.lognormal(0, 0.05, levels.shape)
    readings = levels + sigmas * PEDESTAL_NOISE.rvs(rng, (PEDESTAL_STRIPS, args.size))
    return {f"strip{strip}": row.round(2) for strip, row in enumerate(readings)}, {}


def _points(detector: "Detector", rng: Any, args: argparse.Namespace) -> tuple[Columns, Columns]:
    """Noiseless signals at even impact points, and the xg2 of their noisy readings."""
    impact = rng.uniform(-0.5, 0.5, args.size) - np.array([[1], [0], [-1]])
    signals = np.multiply(rng.uniform(100, 250, args.size), detector.share(impact)).round(3)
    x = xg2(*rng.normal(signals, detector.sigma)).round(6)
    a1, a2, a3 = signals
    return {"x": x, "a1": a1, "a2": a2, "a3": a3, "sigma": np.full(args.size, detector.sigma)}, {}


KINDS = {"hits": _hits, "pedestals": _pedestals, "points": _points}
