"""How well a table built from pedestal samples describes the COG of signals plus that noise.

Usage: python scripts/pedestal_check.py SAMPLES TABLE.h5

The table is built from SAMPLES unless it exists. Every strip in SAMPLES must be live.
"""

import argparse
import json
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize, stats

import cogtables
from cogtables.arrays import Array
from cogtables.estimators import ESTIMATORS
from cogtables.pedestals.samples import read_samples

# Right, seed and left, in units of the median σ.
SIGNALS = [(2, 36, 2), (4, 34, 2), (18, 21, 1), (1, 10, 1)]
RECIPE = """\
chart = "mixture"
estimators = ["xg2", "xg3"]
noise = {{law = "measured", samples = {samples}}}
tolerance = {{logpdf = 1e-4, cdf = 1e-5}}
"""


def distance(probabilities: Array) -> float:
    """The Kolmogorov–Smirnov distance, from a model's CDF at each observed value."""
    return stats.kstest(probabilities.ravel(), "uniform").statistic


def best_gaussian(x: Array) -> float:
    """The least distance that any normal distribution reaches."""
    x = (x - np.median(x)) / stats.iqr(x, scale="normal")
    return optimize.minimize(
        lambda p: distance(stats.norm.cdf(x, p[0], np.exp(p[1]))),
        [0.0, 0.0],
        method="Nelder-Mead",
        options={"initial_simplex": [[0, 0], [0.1, 0], [0, 0.1]], "xatol": 1e-3, "fatol": 1e-5},
    ).fun


def triples(residuals: Array) -> Array:
    """Separate groups of three adjacent strips: shape (right/seed/left, events, groups)."""
    end = residuals.shape[1] // 3 * 3
    return np.array([residuals[:, first:end:3] for first in (2, 1, 0)])


def compare(table: Any, name: str, signals: Array, noise: Array) -> tuple[Array, float]:
    """The COG of the signals plus the noise, and its distance from what a table predicts."""
    sigma = noise.std(axis=1)
    x = ESTIMATORS[name](*(signals[:, None, None] + noise))
    widths = {"sigma": sigma[1], "sigma1": sigma[0], "sigma3": sigma[2]}
    return x, distance(getattr(table, name).cdf(x, *signals, **widths))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("samples", type=Path)
    parser.add_argument("table", type=Path)
    args = parser.parse_args()
    if not args.table.exists():
        with tempfile.TemporaryDirectory() as folder:
            recipe = Path(folder, "pedestal.toml")
            recipe.write_text(RECIPE.format(samples=json.dumps(str(args.samples.resolve()))))
            cogtables.build(recipe, args.table, progress=True)
    measured, shipped = cogtables.load(args.table), cogtables.load("gaussian")
    noise = triples(read_samples(args.samples).values)
    # Shuffling each strip's events keeps its law and removes what it shares with its neighbours.
    shuffled = np.random.default_rng(0).permuted(noise, axis=1)
    print("| estimator | a1, a2, a3 | measured table | best Gaussian | `gaussian` table ", end="")
    print("| measured table, shuffled |\n|---|---|---|---|---|---|")
    for name in "xg2", "xg3":
        for scaled in SIGNALS:
            signals = np.multiply(scaled, np.median(noise.std(axis=1)))
            x, ours = compare(measured, name, signals, noise)
            others = (
                compare(t, name, signals, n)[1] for t, n in [(shipped, noise), (measured, shuffled)]
            )
            cells = " | ".join(f"{value:.4f}" for value in (ours, best_gaussian(x), *others))
            print(f"| `{name}` | {', '.join(map(str, scaled))} | {cells} |")
    near, far = (stats.pearsonr(noise[0].ravel(), n.ravel()).statistic for n in noise[1:])
    print(f"\n{noise[0].size:,} hits a row.")
    print(f"Correlation of the right strip with the seed: {near:+.3f}; with the left: {far:+.3f}.")
    print(f"Chance alone gives distances up to {1.36 / np.sqrt(noise[0].size):.4f} (95%).")


if __name__ == "__main__":
    main()
