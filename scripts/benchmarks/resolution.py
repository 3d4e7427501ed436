"""Track fits: resolution and coverage, beside the strongest ordinary methods and the limit."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from report import built, heading, row, show, target
from yardsticks import TELESCOPE, half_widths, in_telescope, kalman, limit, with_outliers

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
    Tracks,
    calibrate,
    fit_tracks,
    least_squares,
    simulate_tracks,
)

TRACKS, LIMIT_TRACKS, LAYERS = 20_000, 10_000, 6
BOTH = {"floating": FLOATING, "normal": NORMAL}
DETECTORS = BOTH | {
    "crosstalk 2% and 9%": Detector(Boxes((0.5,), 0.12, (0.02, 0.09)), 4.0),
    "box of half-width 0.9": Detector(Boxes((0.9,)), 4.0),
    "blur 0.03, no crosstalk": Detector(Boxes((0.5,), 0.03, (0, 0)), 5.0),
    "normal, σ = 1": replace(NORMAL, sigma=1.0),
    "normal, σ = 0.5": replace(NORMAL, sigma=0.5),
    "floating, σ = 13": replace(FLOATING, sigma=13.0),
    "boxes 0.3 and 0.6, σ ± 25%": Detector(Boxes((0.3, 0.6), 0.08), 5.0, sigma_spread=0.25),
}
# The momentum in GeV, the share of outliers, the threshold in σ, and the share of dead strips.
CONDITIONS = {
    "5 GeV": (5, 0, 0, 0),
    "20 GeV": (20, 0, 0, 0),
    "5 GeV, 2% outliers": (5, 0.02, 0, 0),
    "20 GeV, 2% outliers": (20, 0.02, 0, 0),
    "threshold 2.5σ": (None, 0, 2.5, 0),
    "threshold 4σ": (None, 0, 4, 0),
    "2% dead": (None, 0, 0, 0.02),
    "threshold 4σ, 2% dead": (None, 0, 4, 0.02),
}


def main() -> None:
    ideal()
    fading()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the readings are zero-suppressed")
        targets = [each for name in BOTH for each in against_the_limit(name)]
    other_noise()
    show(["resolution", "measured", "target", "met"], targets)


def ideal() -> None:
    methods = ["COG", "η", "weighted", "cogtables", "true response", "maximum", "mean"]
    heading("68% half-width of the slope error", *methods, "gain", "coverage")
    for name, detector in DETECTORS.items():
        hits, truth = simulate_tracks(detector, TRACKS, random_state=1)
        response = calibrate(hits)
        tracks = fit_tracks(hits, response)
        fits = [
            *(least_squares(hits, position).parameters for position in ("cog", "eta")),
            weighted(hits, response),
            tracks.parameters,
            fit_tracks(hits, Response.from_function(detector.share)).parameters,
            *(fit_tracks(hits, response, estimate=each).parameters for each in methods[-2:]),
        ]
        widths = [half_widths(parameters, truth)[1] for parameters in fits]
        gain, covered = min(widths[:3]) / widths[3], coverage(tracks, truth)[1]
        row(name, *(f"{each:.4f}" for each in widths), f"{gain:.2f}", f"{covered:.1%}")


def fading() -> None:
    momenta = [None, 120, 50, 20, 5, 1]
    heading("gain in position, slope", *(f"{p} GeV" if p else "no scattering" for p in momenta))
    for name, detector in BOTH.items():
        gains = []
        for momentum in momenta:
            layer = in_telescope(detector, momentum)
            hits, truth = simulate_tracks(layer, TRACKS, z=TELESCOPE, random_state=2)
            response = calibrate(hits)
            fitted = half_widths(fit_tracks(hits, response).parameters, truth)
            gains.append(pair(half_widths(weighted(hits, response), truth) / fitted))
        row(name, *gains)


def against_the_limit(name: str) -> list[list[str]]:
    targets = []
    heading(f"{name}: position, slope", "over the limit", "with the spectrum", "coverage", "fitted")
    for condition, (momentum, moved, sigmas, dead) in CONDITIONS.items():
        threshold = sigmas * BOTH[name].sigma
        layer = in_telescope(BOTH[name], momentum, threshold=threshold, dead=dead)
        hits, truth = simulate_tracks(layer, LIMIT_TRACKS, z=TELESCOPE, random_state=3)
        hits, outliers = with_outliers(hits, moved)
        tracks = fit_tracks(replace(hits, threshold=np.nan))
        limits = [limit(hits, layer, LAYERS, outliers, spectrum) for spectrum in (False, True)]
        widths = half_widths(tracks.parameters, truth)
        ratios, informed = (widths / half_widths(best, truth) for best in limits)
        covered, fitted = coverage(tracks, truth), np.mean(tracks.status == "ok")
        row(condition, pair(ratios), pair(informed), pair(covered, ".0%"), f"{fitted:.2%}")
        allowed, margin = (1.12 if moved else 1.08, 0.05) if momentum else (1.2, 0.06)
        label = f"{name}, {condition}"
        targets += [
            target(f"{label}: over the limit", ratios.max(), "≤", allowed),
            target(f"{label}: coverage off 68%", abs(covered - 0.68).max(), "≤", margin),
        ]
    return targets


def other_noise() -> None:
    heading("noise, detector", "half-width, coverage", "by the Gaussian table", "hits outside")
    for table in (cogtables.load(built(name)) for name in ("mixture", "student")):
        for name, detector in BOTH.items():
            noisy = replace(detector, noise=table.noise.center)
            hits, truth = simulate_tracks(noisy, TRACKS, random_state=4)
            response = calibrate(hits)
            own, gaussian = fit_tracks(hits, response, table=table), fit_tracks(hits, response)
            cells = [
                f"{half_widths(fit.parameters, truth)[1]:.4f}, {coverage(fit, truth)[1]:.1%}"
                for fit in (own, gaussian)
            ]
            row(f"{table.name}, {name}", *cells, f"{own.outside.sum() / len(hits):.2%}")


def weighted(hits: Hits, response: Response) -> Array:
    """Least squares, with any kinks, on each hit's own mean and error."""
    return kalman(hits, *HitLikelihood(hits, response).best(), LAYERS)


def coverage(tracks: Tracks, truth: Array) -> Array:
    return np.mean(abs(tracks.parameters - truth) < tracks.errors, axis=0)


def pair(values: Any, form: str = ".2f") -> str:
    return ", ".join(format(value, form) for value in values)
