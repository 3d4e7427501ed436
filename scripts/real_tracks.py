"""Align and fit the tracks of two test beams, and compare their residuals with least squares.

Usage: python scripts/real_tracks.py FOLDER

FOLDER holds fei4.csv and intt.csv: see docs/resolution.md for their sources.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy.stats import rankdata

from cogtables.arrays import Array
from cogtables.fit import Hits, Layers, align, fit_tracks


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    for name in ("fei4.csv", "intt.csv"):
        report(name, Hits.read(folder / name))


def report(name: str, hits: Hits) -> None:
    layers = align(hits)
    tracks = fit_tracks(hits, layers=layers, residuals=True)
    assert tracks.residuals
    residual = tracks.residuals.position - tracks.residuals.predicted
    statuses, counts = np.unique(tracks.status, return_counts=True)
    print(f"\n{name}:", ", ".join(f"{n} {each}" for each, n in zip(statuses, counts, strict=True)))
    print("\n| layer | residual, µm | least squares, µm | pull |\n|---|---|---|---|")
    for layer, ordinary in zip(layers.layer, least_squares(hits, layers), strict=True):
        chosen = hits.layer.astype(str) == layer
        own, pull = half_width(residual[chosen]), half_width(tracks.residuals.pull[chosen])
        print(f"| {layer} | {1e3 * own:.1f} | {1e3 * half_width(ordinary):.1f} | {pull:.2f} |")


def least_squares(hits: Hits, layers: Layers) -> list[Array]:
    """Each aligned layer's η positions, less the line through those of the other layers.

    Every track must have one hit in each layer.
    """
    hits, positions = layers.apply(hits), []
    for layer in layers.layer:
        own = hits[np.flatnonzero(hits.layer.astype(str) == layer)]
        own = own[np.argsort(own.track)]
        impact = (rankdata(own.cog()) - 0.5) / len(own) - 0.5
        positions.append(own.offset + own.pitch * (own.strip + impact))
    angle = np.radians(layers.stereo + np.nan_to_num(layers.rotation))
    design = np.array([np.cos(angle), np.sin(angle)])[:, None] * [layers.z**0, layers.z]
    design, measured = design.reshape(4, -1).T, np.array(positions)

    residuals = []
    for others in ~np.eye(len(layers), dtype=bool):
        line = np.linalg.lstsq(design[others], measured[others], rcond=None)[0]
        residuals.append((measured - design @ line)[~others][0])
    return residuals


def half_width(values: Array) -> float:
    """Half the central 68% interval."""
    return float(np.ptp(np.nanquantile(values, [0.15865, 0.84135])) / 2)


if __name__ == "__main__":
    main()
