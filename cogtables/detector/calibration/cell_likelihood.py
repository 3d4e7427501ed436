"""The likelihood of a layer's clusters, as a function of the response.

docs/response.md derives it, under the same symbols.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from .cells import Cells
from .sharing import COLLECTION, SPLINE, Sharing, fractions_and_charge
from .spectrum import Spectrum, normal

# Four more parameters follow the response's coefficients, as logarithms: a factor f on σ, the
# weight 1/ν of the noise's tails, the odds of a wide cluster, and the spectrum's sharpening k.
NOISE_FACTOR, TAILS, WIDE_ODDS, SHARPENING = COLLECTION.stop + np.arange(4)
PARAMETERS = COLLECTION.stop + 4
# A wide cluster is a δ-ray, or two particles. Its neighbours' fractions lie anywhere from 0 to 0.5.
WIDE_MEAN, WIDE_SPREAD = 0.2, 0.17
# Beyond about (TRUSTED · charge/σ)² clusters, the model's flaws outweigh chance. Counting a larger
# sample as no more than that keeps the response from chasing them.
TRUSTED = 8.0
# A particle further than this from a strip's centre does not make it the seed.
REACH = 0.95
# A cluster's impact point is within this many σ of its COG, and then this many pitches of its rank.
COG_MARGIN, RANK_MARGIN = 5.0, 0.08
CELLS_AT_ONCE = 192  # their arrays stay in the cache


class Ranges(NamedTuple):
    """Each parameter's start and limits, and the width of its normal prior around 0."""

    start: Array
    low: Array
    high: Array
    prior: Array


class Evaluation(NamedTuple):
    """The log likelihood, its gradient and Fisher information, and the clusters at each node."""

    value: float
    gradient: Array
    information: Array
    occupancy: Array


@dataclass(frozen=True)
class Block:
    """Cells of which the same strips were read, and the nodes at which they can lie."""

    cells: Cells
    nodes: slice
    read: Any
    wide: Array


class CellLikelihood:
    """A function of the parameters. It integrates over the impact point by the midpoint rule."""

    def __init__(self, cells: Cells, spectrum: Spectrum, sharing: Sharing) -> None:
        # The nodes resolve the noise of all but the strongest tenth of the clusters, and the knots.
        strong, typical = cells.quantile(cells.noise[1], [0.1, 0.5])
        count = int(np.clip(2.5 / strong, 100, 1500))
        first, last = sharing.warp(np.array([-REACH, REACH]))
        edges = sharing.unwarp(np.linspace(first, last, count + 1))
        self.impact = (edges[1:] + edges[:-1]) / 2
        self._log_widths = np.log(np.diff(edges), dtype=np.float32)
        self._basis, self._spectrum = sharing.basis(self.impact), spectrum
        self._weight = 1 / (1 + cells.counts.sum() * (typical / TRUSTED) ** 2)
        self._cells, self._blocks = cells, _blocks(cells, spectrum, self.impact)

    def ranges(self, coefficients: Array) -> Ranges:
        """Where to search, given a first guess of the response's coefficients."""
        cells, rows = self._cells, np.empty((PARAMETERS, 4))
        rows[SPLINE] = 0, -12, 12, np.inf  # e⁻¹² of a cluster is far below any noise
        # The prior on c weighs 1% as much as a Landau spectrum does. Where the fractions do not
        # tell impact points apart, it keeps c from varying just to mend the spectrum's shape.
        rows[COLLECTION] = 0, -2, 2, 2 / np.sqrt(self._weight * cells.counts.sum())
        rows[: COLLECTION.stop, 0] = coefficients

        # The search starts with noise of a third of the threshold or more. Otherwise it could not
        # feel its way from a wrong guess of the hidden signals.
        f = float(np.clip(cells.quantile(cells.threshold / cells.noise[1], 0.7) / 3, 1, 10))
        # The nodes cannot resolve less than 0.4σ. A stated σ is taken to be good to 10%.
        rows[NOISE_FACTOR] = *np.log([f, 0.4, 10]), 0.1
        # Φ of an unread strip has no tails, so with suppression the read strips must have none.
        suppressed = np.average(cells.read.all(0), weights=cells.counts) < 0.99
        rows[TAILS] = *np.log([1e-3, 1e-3, 1e-3] if suppressed else [0.02, 1e-3, 1]), np.inf
        rows[WIDE_ODDS] = *np.log([0.007, 1e-5, 0.5]), np.inf
        # It undoes the spectrum's smoothing. Without a limit, equal charges would drive it up.
        rows[SHARPENING] = *np.log([1, 0.7, 2]), np.inf
        return Ranges(rows[:, 0].clip(rows[:, 1], rows[:, 2]), *rows.T[1:])

    def __call__(self, parameters: Array) -> Evaluation:
        r, c = fractions_and_charge(self._basis, parameters[: COLLECTION.stop])
        # The log signals are h + g(ε), h and h − g(ε + 1), with h = log(c·r₂).
        jacobian = self._basis.astype(np.float32)
        jacobian[1] -= r[0, :, None] * jacobian[0] + r[2, :, None] * jacobian[2]
        signals = (c * r).clip(1e-9).astype(np.float32)

        value, occupancy = 0.0, np.zeros(len(self.impact))
        gradient, information = np.zeros(PARAMETERS), np.zeros((PARAMETERS, PARAMETERS))
        for block in self._blocks:
            log_density, scores, posterior = self._integrate(block, signals, jacobian, parameters)
            counts = self._weight * block.cells.counts.astype(float)
            value += counts @ log_density
            gradient += counts @ scores
            information += (scores.T * counts) @ scores
            occupancy[block.nodes] += block.cells.counts @ posterior
        return Evaluation(value, gradient, information, occupancy)

    def _integrate(
        self, block: Block, signals: Any, jacobian: Any, parameters: Array
    ) -> tuple[Array, Array, Array]:
        """Each cell's log density, the gradient of that, and its probability at each node."""
        f, tails, odds, k = np.exp(parameters[COLLECTION.stop :]).tolist()
        cells, s, read = block.cells, signals[:, block.nodes], block.read
        d = len(read) - 1
        # Readings and signals in units of σ. From here on, arrays have the shape (cells, nodes).
        sigma = f * cells.noise
        y, inverse = cells.fractions / sigma, 1 / sigma
        m = inverse[:, :, None] * s[:, None]

        # The charge E that fits the read strips best, its variance 1/b, and what is left over.
        variance = 1 / ((inverse[read] ** 2).T @ s[read] ** 2)
        charge = ((y * inverse)[read].T @ s[read] * variance).clip(1e-3)
        residuals = {i: y[i, :, None] - charge * m[i] for i in read}
        chi2 = sum(each * each for each in residuals.values())

        # The density at each node: the spectrum, Student's t of the residuals, the unread strips.
        log_charge = np.log(charge)
        u = k * (log_charge + cells.log_charge[:, None])
        log_spectrum, spectrum_slope = self._spectrum(u)
        half_chi2 = np.log1p(tails * chi2) * (0.5 / tails)
        log_p = (
            log_spectrum - log_charge - (1 + d * tails) * half_chi2 + self._log_widths[block.nodes]
        )
        p = np.exp(log_p.clip(-40)) * np.sqrt(variance)
        by_unread, by_noise = {}, 0.0
        for i in {0, 2}.difference(read):
            signal = charge * m[i]
            z = (cells.threshold * inverse[i])[:, None] - signal
            below, slope = normal_cdf(z)
            p *= below
            by_unread[i], by_noise = -slope * signal, by_noise - slope * z

        norm = k * inverse[read].prod(0).astype(float) / (2 * np.pi) ** (d / 2)
        density = norm * p.sum(1) + odds * block.wide
        p *= (norm / density).astype(np.float32)[:, None]
        share = 1 - odds * block.wide / density

        # The derivatives of log p: by log E, and by the log signal of each strip.
        student = (1 + d * tails) / (1 + tails * chi2)
        by_charge = k * spectrum_slope - 1 + sum(by_unread.values())
        by_signal = by_unread
        if d:
            pull, push = (
                student * charge + by_charge * variance / charge,
                (by_charge + 1) * variance,
            )
            by_signal |= {i: m[i] * (residuals[i] * pull - m[i] * push) for i in read if i != 1}
        # A common factor on the signals only moves E along the spectrum.
        by_signal[1] = -k * spectrum_slope

        misfit = _row_sums(p, student * chi2)
        scores = np.empty((len(cells), PARAMETERS))
        scores[:, : COLLECTION.stop] = sum(
            (p * by_signal[i]) @ jacobian[i, block.nodes] for i in range(3)
        )
        scores[:, NOISE_FACTOR] = misfit - d * share + (_row_sums(p, by_noise) if d < 2 else 0)
        scores[:, TAILS] = _row_sums(p, half_chi2) - misfit / 2
        scores[:, WIDE_ODDS] = 1 - share - odds / (1 + odds)
        scores[:, SHARPENING] = share + _row_sums(p, u * spectrum_slope)
        return np.log(density / (1 + odds)), scores, p


def normal_cdf(z: Array) -> tuple[Array, Array]:
    """Φ(z) to 2e-4, and the derivative of its logarithm.

    A logistic function of a cubic is several times as fast as erf. Beyond ±6 it is constant.
    """
    z = z.clip(-6, 6)
    square = z * z
    cdf = 1 / (1 + np.exp(z * (-1.5976 - 0.070566 * square)))
    return cdf, (1 - cdf) * (1.5976 + 3 * 0.070566 * square) * (square < 36)


def _row_sums(a: Array, b: Any) -> Array:
    return np.einsum("cn,cn->c", a, b)


def _blocks(cells: Cells, spectrum: Spectrum, impact: Array) -> list[Block]:
    """Leaving out the nodes at which a cell cannot lie saves most of the work."""
    levels = np.linspace(0, 1, 201)
    cog = cells.quantile(cells.cog, levels).clip(-0.5, 0.5)
    margin = COG_MARGIN * np.hypot(cells.noise[0], cells.noise[2]) + cells.threshold
    # The impact point at each COG by the η method, continued over both neighbours.
    strips = np.array([[-1], [0], [1]])
    eta = (cog + strips).ravel(), (levels - 0.5 + strips).ravel()
    first = np.searchsorted(impact, np.interp(cells.cog - margin, *eta) - RANK_MARGIN)
    last = np.searchsorted(impact, np.interp(cells.cog + margin, *eta) + RANK_MARGIN)
    first = first.clip(max=len(impact) - 1)
    last = np.maximum(last, first + 1)

    wide = _wide_density(cells) * np.exp(spectrum(cells.log_charge)[0])
    single = cells.as_float32()  # twice as fast, and precise enough for a search
    pattern, blocks = cells.read[0] + 2 * cells.read[2], []
    for each in np.unique(pattern):
        alike = np.flatnonzero(pattern == each)
        alike = alike[np.argsort((first + last)[alike])]
        for rows in np.array_split(alike, -(-len(alike) // CELLS_AT_ONCE)):
            nodes, read = (
                slice(first[rows].min(), last[rows].max()),
                np.flatnonzero(cells.read[:, rows[0]]),
            )
            blocks.append(Block(single[rows], nodes, read, wide[rows]))
    return blocks


def _wide_density(cells: Cells) -> Array:
    """The density of the neighbours' fractions in a wide cluster. No cluster is impossible."""
    spread = np.hypot(WIDE_SPREAD, cells.noise[::2])
    seen = normal(cells.fractions[::2] - WIDE_MEAN, spread)
    unseen = normal_cdf((cells.threshold - WIDE_MEAN) / spread)[0]
    return np.where(cells.read[::2], seen, unseen).prod(0) + 1e-9
