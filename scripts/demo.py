"""Use a Gaussian table: look up a million hits, draw its densities, and fit tracks."""

import sys
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import cogtables
from cogtables import fit
from cogtables.cli.figures import draw_density
from cogtables.table.table import look_up

HITS, CHECKED, TRACKS = 10**6, 20_000, 20_000


def look_up_hits(table: cogtables.Table) -> None:
    rng = np.random.default_rng(1)
    impact = rng.uniform(-0.5, 0.5, HITS) + np.array([[-1], [0], [1]])
    shares = np.array(fit.FLOATING.share(impact))  # RIGHT, seed, LEFT
    signals = rng.uniform(100, 250, HITS) * shares
    sigmas = rng.uniform(3.5, 4.5, (3, HITS))
    hits = np.vstack([cogtables.xg2(*rng.normal(signals, sigmas)), signals, sigmas])

    print(f"\nxg2 at {HITS:,} simulated hits; the first {CHECKED:,} also by direct integration")
    for method in "logpdf", "cdf":
        start = time.perf_counter()
        found = look_up(table, "xg2", method, hits)[:CHECKED]
        middle = time.perf_counter()
        exact = look_up(cogtables.direct(), "xg2", method, hits[:, :CHECKED])
        fast, slow = (middle - start) / HITS, (time.perf_counter() - middle) / CHECKED
        error = np.max(abs(found - exact) / np.maximum(1, abs(exact)))
        print(
            f"  {method:6}  {fast * 1e9:.0f} ns a hit, {slow / fast:,.0f} times as fast; "
            f"worst error {error:.1e}, bound {getattr(table.xg2.bound, method):.1e}"
        )


def draw_densities(table: cogtables.Table, path: Path) -> None:
    figure = Figure((10, 3), 90, layout="constrained")
    cases = ("xg2", (12, 126, 12, 4)), ("xg2", (14, 70, 6, 6.5)), ("xg3", (2, 10, 1, 4))
    for axes, (estimator, hit) in zip(figure.subplots(1, 3), cases, strict=True):
        draw_density(axes, table, estimator, hit)
        axes.set_title("right {}, seed {}, left {}; σ = {}".format(*hit), fontsize="medium")
    figure.savefig(path)
    print(f"densities over simulated histograms: {path}")


def weighted_least_squares(z: np.ndarray, position: np.ndarray, error: np.ndarray) -> np.ndarray:
    """The strongest ordinary fit: each hit's own position, weighted by its own error."""
    design = (np.column_stack([np.ones_like(z), z]) / error[:, None]).reshape(TRACKS, -1, 2)
    return (np.linalg.pinv(design) @ (position / error).reshape(TRACKS, -1, 1))[..., 0]


def fit_tracks(table: cogtables.Table, path: Path) -> None:
    print(f"\n68% half-width of the slope error of {TRACKS:,} tracks, calibrated from their hits")
    figure = Figure((9, 3.2), 90, layout="constrained")
    detectors = {"floating": fit.FLOATING, "normal": fit.NORMAL}
    for axes, (name, detector) in zip(figure.subplots(1, 2), detectors.items(), strict=True):
        hits, truth = fit.simulate_tracks(detector, TRACKS, random_state=1)
        response = fit.calibrate(hits)
        likelihood = fit.HitLikelihood(hits, response, table=table)
        parameters = {
            "least squares, COG": fit.least_squares(hits, "cog").parameters,
            "least squares, η": fit.least_squares(hits, "eta").parameters,
            "least squares, own errors": weighted_least_squares(hits.z, *likelihood.best()),
            "likelihood": fit.fit_tracks(hits, response, table=table, progress=True).parameters,
        }
        errors = {label: found[:, 1] - truth[:, 1] for label, found in parameters.items()}
        edges = np.linspace(-3, 3, 81) * np.nanstd(errors["least squares, COG"])
        for label, error in errors.items():
            print(f"  {name:8}  {label:25}  {np.nanquantile(abs(error), 0.68):.4f}")
            axes.stairs(np.histogram(error, edges)[0], edges, label=label)
        axes.set(title=f"{name} detector", xlabel="slope error", ylabel="tracks")
    axes.legend(frameon=False, fontsize="small")
    figure.savefig(path)
    print(f"slope errors: {path}")


if __name__ == "__main__":
    source = Path(sys.argv[1])
    table = cogtables.load(source)
    look_up_hits(table)
    draw_densities(table, source.with_name("densities.png"))
    fit_tracks(table, source.with_name("slope-errors.png"))
