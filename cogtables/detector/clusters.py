"""A layer's clusters, summed up for the calibration: their charge spectrum, and cells."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..arrays import Array
from .hits import Hits, unread

# Beyond this ratio of charge to σ, the integral over the impact point would need too many nodes.
MAX_SIGNAL_TO_NOISE = 600.0
# The widths of a cell. In a fraction it is in σ: that takes 1/12 of its square from the variance,
# which the fitted factor on σ absorbs. In the charge it is in widths of the spectrum.
FRACTION_STEP, CHARGE_STEP = 0.8, 0.8
# In the logarithm of a σ and in a threshold over σ. A cell's means serve, so these may be coarse.
NOISE_STEP, THRESHOLD_STEP = 0.4, 0.5
# The spectrum's table spans a factor of e⁴ to each side of the median.
LOG_CHARGES = np.linspace(-4, 4, 1601)
STEP = LOG_CHARGES[1] - LOG_CHARGES[0]
# No feature of the spectrum is taken as finer than 3%, which is about how much gains vary.
MIN_BANDWIDTH = 0.03


@dataclass(frozen=True)
class Spectrum:
    """The density of u = log(charge / its median): a smoothed histogram, and its width."""

    log_density: Array
    slope: Array
    width: float

    @classmethod
    def of(cls, log_charge: Array, adc_step: float) -> Self:
        """`adc_step`, in u, is smoothed away."""
        low, high = np.quantile(log_charge[:: 1 + len(log_charge) // 20_000], [0.16, 0.84])
        # The power −1/7 is the best for estimating a density's derivative.
        bandwidth = max((high - low) / 2 * len(log_charge) ** (-1 / 7), adc_step / 2, MIN_BANDWIDTH)
        place = np.rint((log_charge - LOG_CHARGES[0]) / STEP).clip(0, len(LOG_CHARGES) - 1)
        counts = np.bincount(place.astype(np.intp), minlength=len(LOG_CHARGES))
        # Every charge stays possible: one more cluster is spread over the table.
        density = np.convolve(counts, normal(LOG_CHARGES, bandwidth), "same") + 1 / np.ptp(
            LOG_CHARGES
        )
        log_density = np.log(density / (len(log_charge) + 1))
        slope = np.diff(log_density, append=log_density[-1]) / STEP
        width = np.hypot((high - low) / 2, bandwidth)
        return cls(log_density.astype(np.float32), slope.astype(np.float32), width)

    def __call__(self, u: Array) -> tuple[Array, Array]:
        """The log density and its derivative."""
        place = (u * float(1 / STEP) + len(LOG_CHARGES) // 2).clip(0, len(LOG_CHARGES) - 1)
        node = np.floor(place)
        index = node.astype(np.intp)
        slope = self.slope.take(index, mode="clip")
        return self.log_density.take(index, mode="clip") + slope * (place - node) * float(
            STEP
        ), slope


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

    def quantile(self, values: Array, levels: Any) -> Array:
        """Quantiles over the clusters, of values that are given for the cells."""
        order = np.argsort(values)
        ranks = np.cumsum(self.counts[order]) - self.counts[order] / 2
        return np.interp(levels, ranks / self.counts.sum(), values[order])


def summarise(hits: Hits) -> tuple[Cells, Spectrum]:
    """The cells and the spectrum of clusters that have no dead strip."""
    read = ~unread(hits)
    readings = np.where(read, hits.readings, 0.0)
    charge = readings.sum(0)
    log_charge = np.log(charge / np.median(charge))
    spectrum = Spectrum.of(log_charge, _adc_step(hits.center))

    fractions = readings / charge
    noise = np.maximum(hits.sigmas / charge, 1 / MAX_SIGNAL_TO_NOISE)
    threshold = np.where(read.all(0), 0.0, hits.threshold / charge)

    charge_step = CHARGE_STEP * spectrum.width
    charge_bin = np.rint(log_charge / charge_step)
    log_sigma = np.log(noise[1]) + log_charge
    typical = np.median(log_sigma[:1000])
    sigma_bin = np.rint((log_sigma - typical) / NOISE_STEP)
    # Cells of the same charge and σ share one grid of fractions.
    grid = FRACTION_STEP * np.exp(typical + NOISE_STEP * sigma_bin - charge_step * charge_bin)
    cell = _number_cells(
        charge_bin,
        sigma_bin,
        *read[::2],
        *np.rint(fractions[::2] / grid),
        *np.rint(np.log(noise[::2] / noise[1]) / NOISE_STEP),
        np.rint(threshold / noise[1] / THRESHOLD_STEP),
    )
    counts = np.bincount(cell).astype(float)

    def mean(rows: Array) -> Array:
        return np.squeeze([np.bincount(cell, row) / counts for row in np.atleast_2d(rows)], ())

    return Cells(
        counts,
        mean(read) > 0,
        mean(fractions),
        np.sqrt(mean(noise**2)),
        mean(threshold)[0],
        mean(log_charge)[0],
    ), spectrum


def normal(x: Array, sigma: Any) -> Array:
    """The density of a normal law of mean 0."""
    return np.exp(-0.5 * np.minimum((x / sigma) ** 2, 200)) / (np.sqrt(2 * np.pi) * sigma)


def _adc_step(center: Array) -> float:
    """The widest gap in the logarithm of the central 80% of the readings: 0 but for a coarse ADC."""
    ordered = np.sort(center[:: 1 + len(center) // 5000])
    return np.diff(np.log(ordered[len(ordered) // 10 : -len(ordered) // 10])).max()


def _number_cells(*bins: Array) -> Any:
    """The same number, from 0 up, for clusters that agree in all of these whole numbers."""
    key = np.zeros(len(bins[0]), np.int64)
    for each in bins:
        # ±2000 steps hold every sound cluster, and then no product of the spans can overflow.
        whole = each.clip(-2000, 2000).astype(np.int64)
        if key.max() > 2**50:
            key = np.unique(key, return_inverse=True)[1]
        key = key * (np.ptp(whole) + 1) + (whole - whole.min())
    return np.unique(key, return_inverse=True)[1]
