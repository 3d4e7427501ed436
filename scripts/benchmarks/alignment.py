"""Calibration, alignment and fit of a misaligned telescope, against a fit that knows the truth."""

import warnings
from dataclasses import replace

import numpy as np
from report import heading, row, show, target
from timing import timed
from yardsticks import TELESCOPE, half_widths, in_telescope, limit

from cogtables.arrays import Array
from cogtables.fit import (
    FLOATING,
    NORMAL,
    Detector,
    Hits,
    Response,
    Tracks,
    align,
    calibrate,
    fit_tracks,
    simulate_clusters,
    simulate_tracks,
)

TRACKS = 5000
ROTATION, GAINS, BEAM = 4e-3, 0.03, 100  # radians; RMS; a half-width in strips
DETECTORS = {"normal": NORMAL, "floating": FLOATING}
# The momentum in GeV, which the hits do not give, and the largest shift in strips.
CASES = [(2, 8), (5, 8), (5, 50), (20, 8)]


def main() -> None:
    heading("detector", "GeV", "shifts", "position", "slope", "coverage", "scattering / true")
    ratios, coverages = [], []
    for name, detector in DETECTORS.items():
        for momentum, shift in CASES:
            ratio, coverage, scattering = measure(in_telescope(detector, momentum), shift)
            covered = ", ".join(f"{each:.0%}" for each in coverage)
            cells = [f"{each:.2f}" for each in (*ratio, scattering)]
            row(name, momentum, f"±{shift}", *cells[:2], covered, cells[2])
            ratios.append(ratio)
            coverages.append(coverage)
    targets = [
        target("largest width over the limit", np.max(ratios), "≤", 1.15),
        target("least coverage", np.min(coverages), "≥", 0.61),
        target("largest coverage", np.max(coverages), "≤", 0.75),
    ]
    show(["alignment", "measured", "target", "met"], targets)
    calibration()
    speed()


def measure(
    detector: Detector, shift: float, size: int = TRACKS, seed: int = 1
) -> tuple[Array, Array, float]:
    """For position and slope, the half-widths over the limit's and the coverages, of both views
    together. Last, the scattering that was learnt for a plane, over the true one.
    """
    hits, truth, layers = misaligned(detector, shift, size, seed)
    raw = replace(hits, scattering=0.0)
    response = calibrate(raw)
    found = align(raw, response)
    tracks = fit_tracks(raw, response, layers=found)

    miss = misses(tracks, truth)
    best = np.hstack([limit_of_view(hits, truth, layers, view) for view in (0, 1)]) - truth
    ratio = half_widths(miss.reshape(-1, 2)) / half_widths(best.reshape(-1, 2))
    coverage = (abs(miss) < tracks.errors).reshape(-1, 2).mean(0)
    return ratio, coverage, float(np.hypot(*found.scattering[:2]) / detector.scattering)


def misaligned(
    detector: Detector, shift: float, size: int, seed: int
) -> tuple[Hits, Array, list[Detector]]:
    """Six planes with strips on both sides. Each side is shifted and turned on its own."""
    rng = np.random.default_rng(seed)
    layers = [
        replace(
            detector,
            stereo=stereo,
            scattering=detector.scattering if stereo == 0 else 0.0,
            shift=rng.uniform(-shift, shift) * detector.pitch,
            rotation=np.degrees(rng.uniform(-ROTATION, ROTATION)),
            gain_spread=GAINS,
        )
        for stereo in (0.0, 90.0) * len(TELESCOPE)
    ]
    hits, truth = simulate_tracks(layers, size, z=TELESCOPE.repeat(2), beam=BEAM, random_state=rng)
    return hits, truth, layers


def misses(tracks: Tracks, truth: Array) -> Array:
    """The fitted less the true parameters, less the change of frame that tracks cannot fix."""
    miss = tracks.parameters - truth
    fitted = np.isfinite(miss).all(1)
    frame = np.column_stack([np.ones(len(truth)), truth])
    return miss - frame @ np.linalg.lstsq(frame[fitted], miss[fitted], rcond=None)[0]


def limit_of_view(hits: Hits, truth: Array, layers: list[Detector], view: int) -> Array:
    """The limit in x or in y. It is told each layer's shift, and what its rotation adds."""
    own = layers[view::2]
    scattering = layers[0].scattering
    hits = hits[view::2]
    intercepts, slopes = truth[hits.track, ::2].T, truth[hits.track, 1::2].T
    x, y = intercepts + slopes * hits.z
    angle = np.radians([layer.stereo + layer.rotation for layer in own])[hits.layer // 2]
    turned = x * np.cos(angle) + y * np.sin(angle) - (x, y)[view]
    offset = np.array([layer.shift for layer in own])[hits.layer // 2] - turned
    placed = replace(hits, offset=offset, scattering=scattering)
    return limit(placed, own[0], len(own), spectrum=True)


def calibration() -> None:
    """What a learnt response costs, on the same ideal tracks: the worst of a few calibrations."""
    sizes = (1000, 10_000, 100_000)
    heading("detector", "unread strips", *(f"{size} clusters" for size in sizes))
    for name, whole in DETECTORS.items():
        suppressed = replace(whole, threshold=4 * whole.sigma, dead=0.02)
        for unread, detector in {"none": whole, "below 4σ, and 2% dead": suppressed}.items():
            hits, truth = simulate_tracks(detector, TRACKS, random_state=0)
            true = fit_tracks(hits, Response.from_function(detector.share))
            best, cells = half_widths(true.parameters, truth)[1], []
            for size in sizes:
                with warnings.catch_warnings(action="ignore"):
                    fits = [fit_tracks(hits, learnt(detector, size, seed)) for seed in range(5)]
                worst = max(half_widths(fit.parameters, truth)[1] for fit in fits)
                cells.append(f"{worst / best:.2f}")
            row(name, unread, *cells)


def learnt(detector: Detector, size: int, seed: int) -> Response:
    return calibrate(simulate_clusters(detector, size, random_state=seed)[0])


def speed() -> None:
    hits = misaligned(in_telescope(NORMAL, 5), 8, 100_000, seed=2)[0]
    hits = replace(hits, scattering=0.0)
    response = calibrate(hits)
    layers = align(hits, response)
    steps = {
        "calibrate, 12 layers": lambda: calibrate(hits),
        "calibrate, as one layer": lambda: calibrate(replace(hits, layer="")),
        "align": lambda: align(hits, response),
        "fit_tracks": lambda: fit_tracks(hits, response, layers=layers),
    }
    rows = [[name, f"{timed(step, cpu=True):.1f}"] for name, step in steps.items()]
    show([f"{len(hits)} hits, one core", "seconds"], rows)
