"""Tracks from raw strips that Geant4 simulated, in the folder that COGTABLES_SENSORS names."""

import os
import time
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from report import heading, row, show, target

import cogtables
from cogtables.arrays import Array
from cogtables.fit import Hits, Tracks, align, fit_tracks, least_squares

SENSORS = {"telescope": 0.0, "barrel": 0.07, "vertex": -0.05}  # and their true Lorentz tangents
# The widths of intercept and slope that come with the data, in µm and µrad: of a Kalman filter that
# was tuned on the truth, and of a neural network that was trained on it.
TUNED = {"telescope": (1.44, 13.7), "barrel": (7.02, 62.7), "vertex": (3.92, 35.2)}
LIMITS = {"telescope": (0.90, 8.76), "barrel": (4.87, 44.9), "vertex": (3.47, 31.3)}

Rows = dict[str, Any]


def read(folder: Path, name: str) -> tuple[Rows, Array]:
    """A row for each strip, and the true tracks."""
    truth = cogtables.read_rows(folder / f"{name}-truth.csv.xz")
    rows = cogtables.read_rows(folder / f"{name}.csv.xz")
    return dict(rows), np.column_stack([truth["intercept"], truth["slope"]])


def quality(tracks: Tracks, truth: Array) -> tuple[Array, Array, Array]:
    """The errors' widths in µm and µrad, less their medians, and the shares < 1σ and > 3σ."""
    error = tracks.parameters - truth
    error -= np.nanmedian(error, 0)
    width = np.ptp(np.nanquantile(error, [0.16, 0.84], axis=0), axis=0) / 2
    pull = abs(error) / tracks.errors
    return width * np.resize([1e3, 1e6], len(width)), np.mean(pull < 1, 0), np.mean(pull > 3, 0)


def clipped(rows: Rows) -> Rows:
    """With an ADC whose top 30% of the seeds reach."""
    top = np.quantile(Hits(**rows).center, 0.7)
    return rows | {"reading": np.minimum(rows["reading"], top)}


def with_pairs(rows: Rows) -> Rows:
    """With another hit's readings added to 4% of the clusters, one or two strips away."""
    hits, rng = Hits(**rows), np.random.default_rng(0)
    chosen = np.flatnonzero(rng.random(len(hits)) < 0.04)
    others = hits.clusters[rng.integers(len(hits), size=len(chosen))]
    hit = np.append(hits.clusters.spread(np.arange(len(hits))), others.spread(chosen))
    moved = others.places + others.spread(rng.choice([-2, -1, 1, 2], len(chosen)))
    (hit, place), strip = np.unique(
        [hit, np.append(hits.clusters.places, moved)], axis=1, return_inverse=True
    )
    reading = np.bincount(strip.ravel(), np.append(hits.clusters.readings, others.readings))
    columns = {name: getattr(hits, name)[hit] for name in ("track", "layer", "z", "pitch")}
    return columns | {
        "strip": hits.strip[hit] + place,
        "reading": reading,
        "sigma": hits.sigma_center[hit],
    }


def tenfold(rows: Rows) -> Rows:
    """The same tracks ten times, under new labels."""
    more = {name: np.tile(column, 10) for name, column in rows.items()}
    return more | {"run": np.arange(10).repeat(len(rows["track"]))}


def learn_and_fit(hits: Hits) -> tuple[Any, Tracks, float]:
    """As the two commands do it, each with its own calibration. Also returns the CPU time."""
    start = time.process_time()
    layers = align(hits)
    return layers, fit_tracks(hits, layers=layers), time.process_time() - start


def main() -> None:
    if not (folder := os.environ.get("COGTABLES_SENSORS")):
        print("skipped: set COGTABLES_SENSORS to the folder of the Geant4 hits")
        return
    warnings.filterwarnings("ignore", ".*to be sure")
    heading(
        "sensor", "hits", "COG", "cogtables", "over the limit", "within 1σ", "beyond 3σ", "learnt"
    )
    targets = []
    for name in SENSORS:
        rows, truth = read(Path(folder), name)
        cases = {"as they are": Hits(**rows), "three strips": replace(Hits(**rows), clusters=None)}
        cases |= {"30% clipped": Hits(**clipped(rows)), "4% pairs": Hits(**with_pairs(rows))}
        for case, hits in cases.items():
            layers, tracks, seconds = learn_and_fit(hits)
            width, within, beyond = quality(tracks, truth)
            learnt = [f"{min(x):.3f} to {max(x):.3f}" for x in (layers.thickness, layers.lorentz)]
            figures = [quality(least_squares(hits), truth)[0], width, width / LIMITS[name]]
            shares = (", ".join(f"{x:.1%}" for x in each) for each in (within, beyond))
            row(name, case, *(f"{a:.3g}, {b:.3g}" for a, b in figures), *shares, "; ".join(learnt))
            if case == "as they are":
                growth = learn_and_fit(Hits(**tenfold(rows)))[2] / seconds
                targets.append(target(f"{name}: seconds to align and fit", seconds, "≤", 60))
                targets.append(target(f"{name}: ten times the tracks", growth, "≤", 10))
    show(["figure", "measured", "target", "met"], targets)
