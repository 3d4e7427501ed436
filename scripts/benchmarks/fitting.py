"""Track fits: resolution, coverage, the global maximum, outliers, speed and memory."""

import time
import tracemalloc
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from iminuit import Minuit
from report import built, show, target
from scipy.ndimage import maximum_filter
from threadpoolctl import threadpool_limits
from timing import in_turns, timed

import cogtables
from cogtables.arrays import Array
from cogtables.fit import (
    FLOATING,
    NORMAL,
    Boxes,
    Detector,
    HitLikelihood,
    Hits,
    Response,
    TrackCost,
    Tracks,
    calibrate,
    fit_tracks,
    least_squares,
    simulate_tracks,
)

TRACKS, SCANNED, LAYERS = 20_000, 1000, 6
GAINS = {"floating": 1.7, "normal": 2.1}
DETECTORS = {
    "floating": FLOATING,
    "normal": NORMAL,
    "crosstalk 2% and 9%": Detector(Boxes((0.5,), 0.12, (0.02, 0.09)), 4.0),
    "box of half-width 0.9": Detector(Boxes((0.9,)), 4.0),
    "blur 0.03, no crosstalk": Detector(Boxes((0.5,), 0.03, (0, 0)), 5.0),
    "normal, σ = 1": replace(NORMAL, sigma=1.0),
    "normal, σ = 0.5": replace(NORMAL, sigma=0.5),
    "floating, σ = 13": replace(FLOATING, sigma=13.0),
    "boxes 0.3 and 0.6, σ ± 25%": Detector(Boxes((0.3, 0.6), 0.08), 5.0, sigma_spread=0.25),
}


def main() -> None:
    tables = [cogtables.load(built(name)) for name in ("mixture", "student")]
    with threadpool_limits(1):
        targets = resolution() + speed()
        other_tables(tables)
    show(["track fits", "measured", "target", "met"], targets)


def resolution() -> list[list[str]]:
    rows, targets = [], []
    for name, detector in DETECTORS.items():
        hits, truth = simulate_tracks(detector, TRACKS, random_state=1)
        response = calibrate(hits)
        fits = {
            "COG": least_squares(hits, "cog"),
            "η": least_squares(hits, "eta"),
            "likelihood": fit_tracks(hits, response),
            "true response": fit_tracks(hits, Response.from_function(detector.share)),
            "mean": fit_tracks(hits, response, estimate="mean"),
        }
        cog, eta, fitted, ideal, _ = widths = [width(fit, truth) for fit in fits.values()]
        covered = coverage(fits["likelihood"], truth)
        rows.append([name, *(f"{each:.4f}" for each in widths), f"{covered:.1%}"])
        if name in GAINS:
            found = global_maxima(hits, response, fits["likelihood"], truth)
            growth = outlier_growth(hits, fits["likelihood"], truth)
            targets += [
                target(
                    f"{name}: gain over least squares", min(cog, eta) / fitted, "≥", GAINS[name]
                ),
                target(f"{name}: width over the true response's", fitted / ideal, "≤", 1.05),
                target(f"{name}: coverage", covered, "≥", 0.63),
                target(f"{name}: coverage", covered, "≤", 0.73),
                target(f"{name}: share that a scan cannot better", found, "≥", 0.995),
                target(f"{name}: growth of the width by an outlier", growth, "≤", 2),
            ]
    show(["68% half-width of the slope error", *fits, "coverage"], rows)
    return targets


def global_maxima(hits: Hits, response: Response, tracks: Tracks, truth: Array) -> float:
    """The share of tracks whose log likelihood a dense scan does not raise by 0.001."""
    likelihood, design = HitLikelihood(hits, response), hits.z[:LAYERS] ** [[0], [1]]

    def scan(track: HitLikelihood, centre: Array, reach: float, size: int) -> tuple[Array, Array]:
        steps = np.linspace(-reach, reach, size)
        grid = centre + np.stack(np.meshgrid(steps, steps), -1)
        return grid, track.log(grid @ design).sum(-1)

    found = 0
    for i in range(SCANNED):
        track, highest = likelihood[LAYERS * i : LAYERS * (i + 1)], -np.inf
        grid, heights = scan(track, truth[i], 0.8, 101)
        hills = (heights == maximum_filter(heights, 3)) & (heights > heights.max() - 2)
        for centre in grid[hills][np.argsort(-heights[hills])[:5]]:
            for reach in (0.03, 0.005):
                near, values = scan(track, centre, reach, 15)
                centre, highest = near.reshape(-1, 2)[values.argmax()], max(highest, values.max())
        found += highest < track.log(tracks.parameters[i] @ design).sum() + 1e-3
    return found / SCANNED


def outlier_growth(hits: Hits, tracks: Tracks, truth: Array) -> float:
    """Move one hit of every tenth track by five strips, and calibrate and fit again."""
    rng, chosen, strip = np.random.default_rng(2), np.arange(0, TRACKS, 10), hits.strip.copy()
    rows = chosen * LAYERS + rng.integers(LAYERS, size=len(chosen))
    strip[rows] += rng.choice([-5, 5], len(chosen))
    return width(fit_tracks(replace(hits, strip=strip)), truth, chosen) / width(
        tracks, truth, chosen
    )


def speed() -> list[list[str]]:
    response = Response.from_function(NORMAL.share)
    many = simulate_tracks(NORMAL, 10 * TRACKS, random_state=3)[0]
    few, likelihood = many[: TRACKS * LAYERS], HitLikelihood(many[: 200 * LAYERS], response)

    def minuit_loop() -> None:
        for start in range(0, 200 * LAYERS, LAYERS):
            cost = TrackCost(likelihood[start : start + LAYERS])
            Minuit(cost, *cost.start).migrad()

    # Ten short fits against one long one: timings of equal length meet busy spells alike.
    fits = [partial(fit_tracks, hits, response) for hits in (few, many)]
    short, long = in_turns(fits, repeats=(10, 1), rounds=3, cpu=True)
    rate, long_rate = TRACKS / short, 10 * TRACKS / long
    minuit_rate = 200 / timed(minuit_loop, cpu=True)
    calibrating = timed(partial(calibrate, few), cpu=True)
    small, large = (working_memory(hits, response) for hits in (few, many))
    rows = [
        [f"batch fit of {TRACKS} tracks", f"{rate:.0f} tracks/s", f"{small / 1e6:.0f} MB"],
        [
            f"batch fit of {10 * TRACKS} tracks",
            f"{long_rate:.0f} tracks/s",
            f"{large / 1e6:.0f} MB",
        ],
        ["a loop of iminuit fits", f"{minuit_rate:.0f} tracks/s", ""],
        [f"calibration from {len(few)} hits", f"{calibrating:.1f} s", ""],
    ]
    show(["normal detector, one core", "speed", "working memory"], rows)
    return [
        target("six-hit tracks a second", rate, "≥", 5000),
        target("speed over a loop of iminuit fits", rate / minuit_rate, "≥", 20),
        target("time per track at ten times the tracks", rate / long_rate, "≤", 1.25),
        target("working memory at ten times the tracks", large / small, "≤", 1.25),
    ]


def other_tables(tables: list[cogtables.Table]) -> None:
    rows = []
    for table in tables:
        for name in GAINS:
            detector = replace(DETECTORS[name], noise=table.noise.center)
            hits, truth = simulate_tracks(detector, TRACKS, random_state=4)
            response, start = calibrate(hits), time.process_time()
            own = fit_tracks(hits, response, table=table)
            row = [f"{table.name}, {name}", f"{TRACKS / (time.process_time() - start):.0f}"]
            for fit in (own, fit_tracks(hits, response)):
                row.append(f"{width(fit, truth):.4f}, {coverage(fit, truth):.1%}")
            rows.append([*row, f"{own.outside.sum() / len(hits):.2%}"])
    show(["noise, detector", "tracks/s", "width, coverage", "by gaussian", "hits outside"], rows)


def width(tracks: Tracks, truth: Array, chosen: Any = slice(None)) -> float:
    return float(np.quantile(abs(tracks.parameters - truth)[chosen, 1], 0.6827))


def coverage(tracks: Tracks, truth: Array) -> float:
    return float(np.mean(abs(tracks.parameters - truth)[:, 1] < tracks.errors[:, 1]))


def working_memory(hits: Hits, response: Response) -> int:
    """The peak of what a fit allocates, less its result."""
    tracemalloc.start()
    result = fit_tracks(hits, response)
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    del result
    return peak - kept
