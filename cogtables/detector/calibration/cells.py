"""A layer's clusters, summed up for the calibration in cells of nearly equal ones."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array
from ..hits import Hits, unread
from .selection import sample
from .spectrum import Spectrum

# Beyond this ratio of charge to σ, the integral over the impact point would need too many nodes.
MAX_SIGNAL_TO_NOISE = 600.0
# A cell's width in a fraction, in σ. That takes 5% from the variance of the noise, which the
# fitted factor on σ absorbs. Cells of 1.1σ were seen to cost up to 3% of a fit's precision.
FRACTION_STEP = 0.8
# Its width in the log charge, in widths of the spectrum. From three cells out they grow wider,
# since the logarithm of a Landau tail is nearly straight.
CHARGE_STEP, EVEN_CELLS = 0.8, 3
# Its width in the logarithm of a σ, and in a threshold over σ. A cell's means serve, so these can
# be coarse.
NOISE_STEP, THRESHOLD_STEP = 0.4, 0.5


@dataclass(frozen=True)
class Cells:
    """Groups of nearly equal clusters, so that a fit's time does not grow with their number.

    Each array holds the cells' means, along its last axis. Where there is another, it runs over
    the right, centre and left strips. Readings, σ and thresholds are over the cluster's charge:
    the sum of the strips that were read. A strip that was not has the fraction 0.
    """

    counts: Array
    read: Any
    fractions: Array
    noise: Array
    threshold: Array
    log_charge: Array

    def __len__(self) -> int:
        return len(self.counts)

    def __getitem__(self, index: Any) -> "Cells":
        return Cells(*(column[..., index] for column in vars(self).values()))

    @property
    def cog(self) -> Array:
        return self.fractions[0] - self.fractions[2]

    def as_float32(self) -> "Cells":
        columns = vars(self).values()
        return Cells(*(x if x.dtype == bool else x.astype(np.float32) for x in columns))

    def quantile(self, values: Array, levels: Any) -> Array:
        """Quantiles over the clusters, of values that are given for the cells."""
        order = np.argsort(values)
        ranks = np.cumsum(self.counts[order]) - self.counts[order] / 2
        return np.interp(levels, ranks / self.counts.sum(), values[order])


def summarise(hits: Hits) -> tuple[Cells, Spectrum]:
    """The cells and the spectrum of clusters that have no dead strip."""
    read, sigmas = ~unread(hits), hits.sigmas
    readings = _spread_over_adc_steps(np.where(read, hits.readings, 0.0), sigmas[1])
    charge = readings.sum(0)
    clusters = Cells(
        counts=np.ones(len(hits)),
        read=read,
        fractions=readings / charge,
        noise=np.maximum(sigmas / charge, 1 / MAX_SIGNAL_TO_NOISE),
        threshold=np.where(read.all(0), 0.0, hits.threshold / charge),
        log_charge=np.log(charge / np.median(sample(charge))),
    )
    spectrum = Spectrum.of(clusters.log_charge, clusters.fractions[1])
    return _average(clusters, _assign_cells(clusters, spectrum.width)), spectrum


def _spread_over_adc_steps(readings: Array, sigma: Array) -> Array:
    """Move each reading of a coarse ADC to a random place within its step.

    Otherwise the response would follow the few fractions that occur, as a staircase.
    """
    some = sample(readings)
    levels, counts = np.unique(some[some != 0], return_counts=True)
    if len(levels) < 2:
        return readings
    gaps = np.diff(levels, prepend=-np.inf, append=np.inf)
    steps = np.minimum(np.minimum(gaps[1:], gaps[:-1]), abs(levels))
    # Noise of more than a step hides the steps by itself.
    if np.median(steps.repeat(counts)) < np.median(sample(sigma)):
        return readings
    # A rare level is no wider than the common ones below it: its neighbours just did not occur.
    steps = np.minimum(steps, np.quantile(steps.repeat(counts), 0.9))
    moves = np.random.default_rng(0).uniform(-0.5, 0.5, readings.shape)
    return readings + moves * np.minimum(np.interp(readings, levels, steps), abs(readings))


def _assign_cells(clusters: Cells, spectrum_width: float) -> Any:
    """Each cluster's cell, as a number from 0 up."""
    scale = EVEN_CELLS * CHARGE_STEP * spectrum_width
    charge_bin = np.rint(EVEN_CELLS * np.arcsinh(clusters.log_charge / scale))
    log_noise = np.log(clusters.noise)
    log_sigma = log_noise[1] + clusters.log_charge
    typical = np.median(sample(log_sigma))
    sigma_bin = np.rint((log_sigma - typical) / NOISE_STEP)
    # Clusters in the same bins of charge and σ share one grid of fractions.
    bin_noise = np.exp(typical + NOISE_STEP * sigma_bin - scale * np.sinh(charge_bin / EVEN_CELLS))
    bins = [
        charge_bin,
        sigma_bin,
        *clusters.read[::2],
        *np.rint(clusters.fractions[::2] / (FRACTION_STEP * bin_noise)),
        *np.rint((log_noise[::2] - log_noise[1]) / NOISE_STEP),
        np.rint(clusters.threshold / clusters.noise[1] / THRESHOLD_STEP),
    ]
    # With random weights, different bins give different sums. One key sorts faster than nine.
    weights = np.random.default_rng(0).random(len(bins))
    key = sum(weight * each for weight, each in zip(weights, bins, strict=True))
    return np.unique(key, return_inverse=True)[1]


def _average(clusters: Cells, cell: Any) -> Cells:
    counts = np.bincount(cell).astype(float)

    def mean(values: Array) -> Array:
        if values.ndim > 1:
            return np.array([mean(row) for row in values])
        return np.bincount(cell, values) / counts

    return Cells(
        counts,
        mean(clusters.read) > 0,
        mean(clusters.fractions),
        np.sqrt(mean(clusters.noise**2)),
        mean(clusters.threshold),
        mean(clusters.log_charge),
    )
