"""Calibrate on real clusters, and compare the predicted xg2 and xg3 histograms with the measured.

Usage: python scripts/real_strips.py FOLDER [-o real-strips.png]

FOLDER holds clusters.csv: see docs/response.md for its source.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import cogtables
from cogtables.arrays import Array
from cogtables.errors import OutsideDomainWarning
from cogtables.files.rows import read_columns
from cogtables.fit import Hits, Response, calibrate

COLUMNS = ["left", "center", "right", "sigma_left", "sigma_center", "sigma_right"]
EDGES = np.linspace(-0.7, 0.7, 141)
REGIONS = [0, 0.02, 0.1, 0.2, 0.4, 0.5, 0.7]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("-o", "--output", default="real-strips.png")
    args = parser.parse_args()
    # The few weakest clusters are integrated.
    warnings.simplefilter("ignore", OutsideDomainWarning)
    hits = Hits(**read_columns(args.folder / "clusters.csv", COLUMNS))
    response = calibrate(hits)
    report_sharing(hits, response)

    figure, impact = Figure((11, 3.3), 85, layout="constrained"), np.linspace(-1, 1, 401)
    first, *others = figure.subplots(1, 3)
    first.plot(impact, response(impact).T, label=["right", "centre", "left"])
    first.set(xlabel="impact point (pitches)", ylabel="fraction of the charge")
    first.legend(frameon=False, loc="center")
    columns = []
    for axes, name in zip(others, ("xg2", "xg3"), strict=True):
        measured, expected = np.histogram(hits.cog(name), EDGES)[0], predicted(hits, response, name)
        axes.stairs(measured, EDGES, fill=True, alpha=0.4, label="measured")
        axes.stairs(expected, EDGES, color="k", label="predicted")
        axes.set(xlabel=name, ylabel="clusters", yscale="log", ylim=(3, None))
        size = abs(EDGES[1:] + EDGES[:-1]) / 2
        columns += [np.histogram(size, REGIONS, weights=each)[0] for each in (measured, expected)]
        distance = abs(np.cumsum(measured - expected)).max() / len(hits)
        print(f"{name}: the distribution functions differ by at most {distance:.3f}")
    axes.legend(frameon=False, fontsize=9)
    figure.savefig(args.output)

    print("\n| size of the COG | xg2 measured | predicted | xg3 measured | predicted |")
    print("|---" * 5 + "|")
    for low, high, *counts in zip(REGIONS, REGIONS[1:], *columns, strict=False):
        print(f"| {low:g} to {high:g} |", " | ".join(f"{n / len(hits):.1%}" for n in counts), "|")


def report_sharing(hits: Hits, response: Response) -> None:
    shares = hits.readings / hits.readings.sum(0)
    for name, (right, _, left) in {
        "the response at the strip centre": response(0.0),
        "the median of clusters with 85% on the seed": np.median(shares[:, shares[1] > 0.85], 1),
        "the mean of clusters with |xg2| < 0.2": shares[:, abs(hits.cog("xg2")) < 0.2].mean(1),
    }.items():
        print(f"{name}: left {left:.1%}, right {right:.1%}")
    print(f"both neighbours hold over 12% in {np.mean(shares[::2].min(0) > 0.12):.1%} of clusters")


def predicted(hits: Hits, response: Response, estimator: str) -> Array:
    """The table's bin contents, for measured charges and σ at even impact points."""
    some = hits[np.random.default_rng(0).choice(len(hits), 20_000)]
    impact = (np.arange(len(some)) + 0.5) / len(some) - 0.5
    signals = some.readings.sum(0) * response(impact)
    cdf = getattr(cogtables.load("gaussian"), estimator).cdf(
        EDGES[:, None], *signals, some.sigma_center, sigma1=some.sigma_right, sigma3=some.sigma_left
    )
    return len(hits) * np.diff(cdf.mean(1))


if __name__ == "__main__":
    main()
