"""Redraw Landi and Landi's (2020) comparison of the xg2 and xg3 densities with a simulation.

Usage: python scripts/paper.py [-o paper.png]

A particle of charge 150 hits the centre of a strip. As in the paper, the same three strips are
read in every event. The table that is printed gives the error of the two approximations of xg3.
"""

import argparse
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import cogtables
from cogtables.approximations import xg3_first, xg3_second
from cogtables.arrays import Array
from cogtables.estimators import ESTIMATORS
from cogtables.fit import FLOATING, NORMAL

EVENTS, CHARGE = 500_000, 150.0
EDGES = np.linspace(-0.3, 0.3, 121)
APPROXIMATIONS = {"first": xg3_first, "second": xg3_second}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", default="paper.png")
    output, rng = parser.parse_args().output, np.random.default_rng(0)
    figure = Figure((9, 3.8), 90, layout="constrained")
    hits = {
        name: (*CHARGE * np.asarray(detector.share(np.array([-1.0, 0, 1]))), detector.sigma)
        for name, detector in {"floating": FLOATING, "normal": NORMAL}.items()
    }
    for axes, (name, hit) in zip(figure.subplots(1, 2), hits.items(), strict=True):
        agreement = draw(axes, hit, rng.normal(hit[:3], hit[3], (EVENTS, 3)).T)
        axes.set(title=f"{name} detector", xlabel="centre of gravity", ylabel="density")
        print(f"{name} detector, χ²/bins of the simulation against the table: {agreement}")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure.savefig(output)

    *signals, sigma = hits["normal"]
    hits["normal, a fifth of the charge"] = (*np.divide(signals, 5), sigma)
    print("\n| detector | first: peak | first: tails | second: peak | second: tails |")
    print("|---" * 5 + "|")
    for name, hit in hits.items():
        print("|", " | ".join([name, *(f"{error:.1e}" for error in errors(hit))]), "|")


def draw(axes: Any, hit: tuple[float, ...], readings: Array) -> str:
    """Draw one detector, and say how well each histogram agrees with the table."""
    table, x, agreement = cogtables.load("gaussian"), np.linspace(EDGES[0], EDGES[-1], 601), []
    for name, colour in {"xg2": "C0", "xg3": "C1"}.items():
        counts = np.histogram(ESTIMATORS[name](*readings), EDGES)[0]
        expected = EVENTS * np.diff(getattr(table, name).cdf(EDGES, *hit))
        full = expected > 10
        chi2 = np.sum((counts - expected)[full] ** 2 / expected[full])
        agreement.append(f"{name} {chi2:.0f}/{full.sum()}")
        density = counts / EVENTS / np.diff(EDGES)
        axes.stairs(density, EDGES, fill=True, color=colour, alpha=0.3, label=f"{name}, simulated")
        axes.plot(x, getattr(table, name).pdf(x, *hit), colour, label=f"{name}, table")
    for (name, function), style in zip(APPROXIMATIONS.items(), ("k--", "k:"), strict=True):
        axes.plot(x, function(x, *hit), style, linewidth=1, label=f"xg3, {name} approx.")
    return ", ".join(agreement)


def errors(hit: tuple[float, ...]) -> list[float]:
    """The worst relative errors where the density is over 0.1, and over 1e-4, of its highest."""
    x = np.linspace(-3, 3, 6001)
    exact = cogtables.load("gaussian").xg3.pdf(x, *hit)
    regions = [x[exact > level * exact.max()] for level in (0.1, 1e-4)]
    truths = [cogtables.direct().xg3.pdf(region, *hit) for region in regions]
    return [
        abs(function(region, *hit) / truth - 1).max()
        for function in APPROXIMATIONS.values()
        for region, truth in zip(regions, truths, strict=True)
    ]


if __name__ == "__main__":
    main()
