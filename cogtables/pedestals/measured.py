"""A noise law measured on pedestal samples."""

import os
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError
from ..files.output import PathLike
from ..noise import Gaussian, Mixture
from .mixture_fit import choose
from .samples import Samples, as_samples, read_samples

MIN_PER_STRIP = 30
MIN_SAMPLES = 200
FOLDS = 5
# A Kolmogorov–Smirnov distance that draws a warning, unless chance explains it.
POOR = 0.02
# Against the median strip, one is left out if the range of its central 90% is under QUIET times as
# wide, or if its σ over that range is GLITCH times as large, which would squeeze the rest of it.
QUIET = 0.05
GLITCH = 1.5
# The rest are in units of σ. A mean beyond OFFSET is a pedestal that was not subtracted.
OFFSET = 0.5
BIN = 0.02


class Measured(Mixture):
    """The normal mixture that describes pedestal `samples`, with a `report` on how well.

    `samples` is an array, or the path of a file in any format, with a row for each event and a
    column for each strip. Each strip is divided by its σ, the standard deviation of its column:
    pass that same σ in lookups. Dead strips are left out, and NaN is a missing sample. A strip's
    mean is kept as part of the noise, unless it is beyond σ/2 and so taken for a pedestal.

    `dataset` chooses a tree, branch or dataset. `decimal` and `encoding` settle an ambiguous CSV.
    """

    report: str

    def __init__(
        self,
        samples: PathLike | ArrayLike,
        *,
        dataset: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
    ) -> None:
        if isinstance(samples, str | os.PathLike):
            source = Path(samples).name
            found = read_samples(samples, dataset=dataset, decimal=decimal, encoding=encoding)
        else:
            source, found = "an array", as_samples(samples)
        scaled, notes = _scaled(found)
        z, folds = _histograms(scaled)
        law, gains = choose(z, folds)
        super().__init__(law.weights, law.widths, law.means)
        title = f"Measured noise from {source}: {folds.sum():,.0f} samples"
        lines = [title, *notes, *_quality(law, gains, z, folds.sum(axis=0))]
        object.__setattr__(self, "report", "\n".join(lines))


def _scaled(samples: Samples) -> tuple[Array, list[str]]:
    """The live strips in units of their σ, and notes on what was done to get them."""
    faults = _faults(samples)
    notes = defaultdict(list, {"left out, not strips": samples.others})
    rng = np.random.default_rng(0)
    scaled, sigmas = [], []
    for name, column, fault in zip(samples.names, samples.values.T, faults, strict=True):
        if fault:
            notes[f"left out, {fault}"].append(name)
            continue
        mean, sigma = np.nanmean(column), np.nanstd(column)
        if pedestal := (mean if abs(mean) > OFFSET * sigma else 0.0):
            notes[f"mean subtracted (beyond {OFFSET}σ)"].append(name)
        scaled.append(_smoothed((column - pedestal) / sigma, rng))
        sigmas.append(sigma)
    lines = [f"{note}: {_listed(names)}" for note, names in notes.items() if names]
    if (total := np.isfinite(scaled).sum()) < MIN_SAMPLES:
        cause = f"measured noise needs {MIN_SAMPLES} samples of live strips, and there are {total}"
        raise InputError("; ".join([f"{cause} in {len(samples.values)} events (rows)", *lines]))
    summary = (
        f"{len(scaled)} live strips and {len(samples.values):,} events; σ (a strip's standard "
        f"deviation) from {min(sigmas):.4g} to {max(sigmas):.4g}, median {np.median(sigmas):.4g}"
    )
    return np.transpose(scaled), [summary, *lines]


def _faults(samples: Samples) -> np.ndarray:
    """Why each strip is unfit for use, or an empty string."""
    faults = np.full(len(samples.names), "", object)
    sigma, core = np.zeros((2, len(faults)))
    for strip, column in enumerate(samples.values.T):
        values = column[~np.isnan(column)]
        if (largest := np.abs(values).max(initial=0)) > 1e150:
            cause = f"the samples of {samples.names[strip]} include {largest:g}"
            raise InputError(f"{cause}: write nan for a missing one")
        if values.size < MIN_PER_STRIP:
            faults[strip] = f"dead (under {MIN_PER_STRIP} samples)"
            continue
        sigma[strip], core[strip] = values.std(), np.ptp(np.quantile(values, [0.05, 0.95]))
        if not (sigma[strip] and core[strip]):
            faults[strip] = "dead (constant)"
    if (live := np.flatnonzero(faults == "")).size:
        sigma, core = sigma[live], core[live]
        faults[live[core / sigma < np.median(core / sigma) / GLITCH]] = "σ inflated by outliers"
        faults[live[core < QUIET * np.median(core)]] = (
            f"dead (under {QUIET:.0%} of the usual noise)"
        )
    return faults


def _smoothed(z: Array, rng: np.random.Generator) -> Array:
    """Whole ADC counts blurred, at the same variance, so that no fit can follow their comb."""
    known = z[~np.isnan(z)]
    levels = np.unique(known)
    if 2 * levels.size > known.size or (step := np.median(np.diff(levels))) < BIN / 2:
        return z
    # A blur of 0.6 steps leaves a ripple of 2·exp(−2π²·0.6²), which is under 0.2%.
    blur = 0.6 * step
    return (z + rng.normal(0, blur, z.size)) / np.hypot(1, blur)


def _listed(names: list[str], most: int = 50) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")


def _histograms(scaled: Array) -> tuple[Array, Array]:
    """Bin centres, and the counts of each fold. A fold has whole events, which share noise."""
    bins = np.rint(scaled / BIN)
    known = ~np.isnan(bins)
    levels = np.unique(bins[known])
    parts = (np.searchsorted(levels, bins[k::FOLDS][known[k::FOLDS]]) for k in range(FOLDS))
    folds = np.array([np.bincount(part, minlength=levels.size) for part in parts], float)
    if np.count_nonzero(folds.sum(axis=1)) < 2:
        raise InputError(f"the samples are nan but for one event in {FOLDS}: drop the empty rows")
    return levels * BIN, folds


def _quality(law: Mixture, gains: list[float], z: Array, counts: Array) -> list[str]:
    """The fit, and its agreement with the samples beside that of a Gaussian of width σ."""
    total = counts.sum()
    lines = [
        "held-out log likelihood of a sample, above a Gaussian's, by number of components: "
        + ", ".join(f"{size}: {gain:.5f}" for size, gain in enumerate(gains, 1)),
        f"components chosen: {len(law.weights)}",
        *(
            f"  weight {weight:.4g}, width {width:.3f}σ, mean {mean:+.3f}σ"
            for weight, width, mean in zip(law.weights, law.widths, law.means, strict=True)
        ),
    ]
    # Half of each bin lies below its centre.
    observed = (np.cumsum(counts) - counts / 2) / total
    fitted, normal = (np.abs(each.cdf(z) - observed).max() for each in (law, Gaussian()))
    lines.append(
        f"Kolmogorov–Smirnov distance: {fitted:.4f} (Gaussian {normal:.4f}; "
        f"chance alone gives up to {1.36 / np.sqrt(total):.4f})"
    )
    if fitted > max(POOR, 2 / np.sqrt(total)):
        warnings.warn(f"the measured noise is fitted poorly. {lines[-1]}", stacklevel=3)
    for reach in 3, 4, 5:
        edges = np.array([-1, 1]) * (reach + BIN / 2)
        fitted, normal = (total * (1 - np.ptp(each.cdf(edges))) for each in (law, Gaussian()))
        seen = counts[np.abs(z) > edges[1]].sum()
        lines.append(
            f"beyond {reach}σ: {seen:.0f} seen, {fitted:.1f} fitted (Gaussian {normal:.1f})"
        )
    return lines
