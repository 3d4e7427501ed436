"""Write a commented recipe to start from.

Example:
  cogtables init tracker.toml --law measured --samples pedestal.csv
  cogtables build tracker.toml -o tracker.h5
"""

import argparse
import json
import os
import warnings
from pathlib import Path

from ..errors import InputError
from ..files.output import replacing
from ..files.paths import source_path

# The recipe is ASCII, so that it survives any shell's redirection.
RECIPE = """\
# A cogtables recipe. Build it with: cogtables build RECIPE.toml -o TABLE.h5
# Strip 1 (a1) is the RIGHT neighbour, strip 2 the seed and strip 3 (a3) the LEFT neighbour.

description = "Centre-of-gravity densities for {law} noise"
data_version = "1"
chart = "{chart}"  # how the table holds the densities: it has to suit the noise
estimators = ["xg2", "xg2r", "xg2l", "xg3"]  # fewer build faster
max_megabytes = 200  # the build fails if the tolerance needs a larger table

[metadata]  # any keys: they are stored in the table
# detector = "inner tracker"
# runs = [1200, 1450]

[noise]
law = "{law}"
{parameters}
# [noise.right], [noise.center] and [noise.left] give one strip a law of its own.

{limits}"""

PARAMETERS = {
    "gaussian": "",
    "mixture": """\
weights = [0.97, 0.03]  # of the normal components: they sum to 1
widths = [1.0, 2.5]  # in units of sigma
# means = [0.0, 0.0]
""",
    "student": "dof = 6  # sigma is the scale of Student's t, not its standard deviation\n",
    "measured": """\
# Pedestal residuals as CSV, ROOT, Parquet, HDF5 or NumPy: a row an event, a column a strip.
# In lookups, sigma is then the standard deviation of a strip's residuals.
samples = {samples}  # relative to this recipe
# dataset = "residuals"  # the tree, branch or dataset, if the file holds several
""",
}

GAUSSIAN_CHART = """\
[domain]  # only xg2 has limits: the other estimators hold for any hit
sigma_ratio = 3.0  # its density: one neighbour's sigma is at most this many times the other's
min_sum = 5.5  # its CDF: a1 + a2 and a3 + a2 lie this many of their own sigmas above zero

[tolerance]  # the builder refines the table until these are met
logpdf = 1e-5  # |table - direct| / max(1, |direct|)
cdf = 1e-6  # absolute
"""

MIXTURE_CHART = """\
[domain]  # only the CDF of xg2 has a limit: all else holds for any hit, with a sigma for each strip
min_sum = 5.0  # its denominator is negative no more often than a normal is below -min_sum

[tolerance]  # the builder refines the table until these are met
logpdf = 1e-6  # |table - direct| / max(1, |direct|)
cdf = 1e-6  # absolute
"""

GENERAL_CHART = """\
[domain]  # [low, high]: x in pitches, the signals in units of sigma
x = [-1, 1]
a1 = [-3, 150]  # right
a2 = [8, 150]  # seed
a3 = [-3, 150]  # left

[tolerance]  # the builder refines the table until these are met
logpdf = 1e-2  # |table - direct| / max(1, |direct|), where the density is at least floor
floor = 1e-2
tail = 0.5  # the same error, where the density is below floor
cdf = 1e-3  # absolute
"""

# The best chart for each law, and the part of the recipe that goes with it.
CHART_OF = {
    "gaussian": ("gaussian", GAUSSIAN_CHART),
    "mixture": ("mixture", MIXTURE_CHART),
    "student": ("general", GENERAL_CHART),
    "measured": ("mixture", MIXTURE_CHART),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    target = parser.add_mutually_exclusive_group()
    target.add_argument(
        "recipe", nargs="?", type=Path, help="a file that does not exist (default: standard output)"
    )
    target.add_argument("-o", "--output", type=Path, help="the same, as the other commands take it")
    parser.add_argument(
        "--law",
        type=str.lower,
        choices=PARAMETERS,
        help="the noise law (default: gaussian, or measured if --samples is given)",
    )
    parser.add_argument(
        "--samples",
        type=Path,
        help="the pedestal file of the measured law; FILE:NAME picks a tree, branch or dataset",
    )


def run(args: argparse.Namespace) -> None:
    output = args.recipe or args.output
    law = args.law or ("measured" if args.samples else "gaussian")
    if args.samples and law != "measured":
        raise InputError(f"--samples goes with --law measured, not with --law {law}")
    if args.samples and not os.path.exists(source_path(args.samples)):
        warnings.warn(f"{args.samples} does not exist yet: the build will need it", stacklevel=1)
    samples = args.samples or Path("pedestal.csv")
    if args.samples and output and not samples.is_absolute():
        samples = Path(os.path.relpath(samples, output.parent.resolve()))
    # A JSON string is a TOML string too.
    parameters = PARAMETERS[law].format(samples=json.dumps(samples.as_posix(), ensure_ascii=False))
    chart, limits = CHART_OF[law]
    text = RECIPE.format(law=law, parameters=parameters, chart=chart, limits=limits)
    if output is None or str(output) == "-":
        print(text, end="")
    elif os.path.lexists(output):
        raise InputError(f"{output} exists already: give another name, or remove it")
    else:
        with replacing(output) as path:
            path.write_text(text, encoding="utf-8", errors="surrogateescape")
