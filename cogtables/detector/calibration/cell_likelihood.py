"""The likelihood of a layer's clusters: equations (2) to (4) of "Method" in docs/response.md."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from ...arrays import Array
from .cells import Cells
from .penalised import Evaluation
from .sharing import COLLECTION, SPLINE, Sharing, fractions_and_charge
from .spectrum import Spectrum, normal

# The logarithms of f, t, w and k follow the response's coefficients among the parameters.
NOISE_FACTOR, TAILS, WIDE_ODDS, SHARPENING = COLLECTION.stop + np.arange(4)
PARAMETERS = COLLECTION.stop + 4
# A wide cluster is a δ-ray, or two particles. Its neighbours' fractions lie anywhere from 0 to 0.5.
WIDE_MEAN, WIDE_SPREAD = 0.2, 0.17
# Beyond about (TRUSTED · charge/σ)² clusters, the model's flaws outweigh chance. Counting a larger
# sample as no more than that keeps the search from chasing them.
TRUSTED = 8.0
# A particle further than this from a strip's centre does not make it the seed.
MAX_IMPACT = 0.95
# A cluster's impact point is within this many σ of its COG, and then this many pitches of its rank.
COG_MARGIN, RANK_MARGIN = 5.0, 0.08
CELLS_AT_ONCE = 192  # their arrays stay in the cache
# From the parameters to the second differences of g. Beyond its ends, g is level.
BENDS = np.diff(np.diff(np.eye(PARAMETERS)[SPLINE], axis=0), axis=0, prepend=0, append=0)
# Its first differences from ε = 0.15 to 0.85, where a particle that nears the right strip can only
# give it more. Further out, both signals may be crosstalk, and real sensors show g falling.
RISES = np.diff(np.eye(PARAMETERS)[14:29], axis=0)
FALLING = 1e3  # the weight of a squared fall: a stiffer one only slows the search


class CellLikelihood:
    """A function of the parameters. It integrates over the impact point by the midpoint rule."""

    roughness = BENDS.T @ BENDS

    def __init__(self, cells: Cells, spectrum: Spectrum, sharing: Sharing) -> None:
        # The nodes resolve the noise of all but the strongest tenth of the clusters, and the knots.
        strong, typical = cells.quantile(cells.noise[1], [0.1, 0.5])
        first, last = sharing.warp(np.array([-MAX_IMPACT, MAX_IMPACT]))
        edges = sharing.unwarp(np.linspace(first, last, max(int(2.5 / strong), 100) + 1))
        self.impact, self._widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges).astype(np.float32)
        self._basis, self._spectrum = sharing.basis(self.impact), spectrum
        self._weight = 1 / (1 + cells.counts.sum() * (typical / TRUSTED) ** 2)
        self._clusters = self._weight * cells.counts.sum()
        # The Φ of an unread strip has no tails. With suppression, the read ones must have none.
        self._has_tails = bool(np.average(cells.read.all(0), weights=cells.counts) > 0.99)
        self._blocks = [
            (cells[rows].as_float32(), nodes, wide_density(cells[rows], spectrum))
            for rows, nodes in _blocks(cells, self.impact)
        ]

    def ranges(self) -> Array:
        """Three rows: the parameters' limits, and the widths of their priors around the start."""
        rows = np.empty((PARAMETERS, 3))
        # The prior on g decides only the shares that are too far below the threshold to be seen.
        rows[SPLINE] = -np.inf, np.inf, 1
        # The prior on c weighs 1% as much as a Landau spectrum does. Where the fractions do not
        # tell impact points apart, it keeps c from varying just to mend the spectrum's shape.
        rows[COLLECTION] = -np.inf, np.inf, 2 / np.sqrt(self._clusters)
        # The nodes cannot resolve less than 0.4σ. A stated σ is taken to be good to 10%.
        rows[NOISE_FACTOR] = *np.log([0.4, 10]), 0.1
        rows[TAILS] = *np.log([1e-3, 1]), 2
        rows[WIDE_ODDS] = -np.inf, np.log(0.5), 2
        # Without a limit, equal charges would drive k up.
        rows[SHARPENING] = *np.log([0.7, 2]), 1
        return rows.T

    def __call__(self, parameters: Array) -> Evaluation:
        """The log of equation (4), summed over the clusters, less a penalty where g falls."""
        f, t, w, k = np.exp(parameters[COLLECTION.stop :]).tolist()
        t *= self._has_tails
        r, c = fractions_and_charge(self._basis, parameters[: COLLECTION.stop])
        s = (c * r).clip(1e-9).astype(np.float32)
        # The log signals are h + g(ε), h and h − g(ε + 1), with h = log(c·r_centre).
        jacobian = self._basis.astype(np.float32)
        jacobian[1] -= r[0, :, None] * jacobian[0] + r[2, :, None] * jacobian[2]

        falls = RISES[RISES @ parameters < 0]
        information, occupancy = FALLING * falls.T @ falls, np.zeros(len(self.impact))
        value, gradient = -parameters @ information @ parameters / 2, -information @ parameters
        for cells, nodes, wide in self._blocks:
            p, by_signals, by = density_at_nodes(cells, s[:, nodes], self._spectrum, f, t, k)
            p *= self._widths[nodes]
            density = p.sum(1) + w * wide
            p /= density[:, None]  # now each cell's probability of each node

            scores = np.empty((len(cells), PARAMETERS))
            scores[:, : COLLECTION.stop] = sum(
                (p * by_signals[i]) @ jacobian[i, nodes] for i in range(3)
            )
            for parameter, derivative in by.items():
                scores[:, parameter] = np.einsum("cn,cn->c", p, derivative)
            scores[:, WIDE_ODDS] = w * wide / density - w / (1 + w)
            counts = self._weight * cells.counts.astype(float)
            value += counts @ np.log(density / (1 + w))
            gradient += counts @ scores
            information += (scores.T * counts) @ scores
            occupancy[nodes] += cells.counts @ p
        return Evaluation(float(value), gradient, information, occupancy)


def density_at_nodes(
    cells: Cells, s: Any, spectrum: Spectrum, f: float, t: float, k: float
) -> tuple[Array, dict[int, Array], dict[Any, Any]]:
    """Equations (2) and (3), for cells that read the same strips. Shapes are (cells, nodes).

    The derivatives of log p follow p: by the log signal of each neighbour (0 and 2) and of all
    three strips together (1), and then by log f, log t and log k.
    """
    read = np.flatnonzero(cells.read[:, 0]).tolist()
    inverse = 1 / (f * cells.noise)
    y, m = cells.fractions * inverse, inverse[:, :, None] * s[:, None]

    b = (inverse[read] ** 2).T @ s[read] ** 2
    E = ((y * inverse)[read].T @ s[read] / b).clip(1e-3)
    residual = {i: y[i, :, None] - E * m[i] for i in read}
    chi2 = sum(each * each for each in residual.values())

    u = k * (np.log(E) + cells.log_charge[:, None])
    log_S, slope = spectrum(u)
    d = len(read) - 1
    half = np.log1p(t * chi2) / (2 * t) if t else chi2 / 2
    trust = (1 + d * t) / (1 + t * chi2)  # the derivative of −2·log p by χ²
    norm = k * inverse[read].prod(0)[:, None] / (2 * np.pi) ** (d / 2)
    exponent = (log_S - (1 + d * t) * half).clip(-40)  # underflow is slow
    p = norm * np.exp(exponent) / (E * np.sqrt(b))
    by_signals, by_E, by_f = {1: -k * slope}, k * slope - 1, trust * chi2 - d
    for i in {0, 2}.difference(read):
        z = ((cells.threshold * inverse[i])[:, None] - E * m[i]).clip(-6, 6)
        p *= (below := ndtr(z))
        by_z = normal(z, 1) / below * (z > -6)
        by_signals[i] = -by_z * E * m[i]
        by_E, by_f = by_E + by_signals[i], by_f - by_z * z
    for i in {0, 2}.intersection(read):
        # The signal acts through χ², through E, and through b.
        by_signals[i] = m[i] * (residual[i] * (trust * E + by_E / (b * E)) - m[i] * (by_E + 1) / b)
    by_t, by_k = half - trust * chi2 / 2, 1 + u * slope
    return p, by_signals, {NOISE_FACTOR: by_f, TAILS: by_t, SHARPENING: by_k}


def wide_density(cells: Cells, spectrum: Spectrum) -> Array:
    """p_wide of equation (4). No cluster is impossible."""
    spread = np.hypot(WIDE_SPREAD, cells.noise[::2])
    seen = normal(cells.fractions[::2] - WIDE_MEAN, spread)
    unseen = ndtr((cells.threshold - WIDE_MEAN) / spread)
    neighbours = np.where(cells.read[::2], seen, unseen).prod(0) + 1e-9
    return (neighbours * np.exp(spectrum(cells.log_charge)[0])).astype(np.float32)


def _blocks(cells: Cells, impact: Array) -> list[tuple[Any, slice]]:
    """Cells that read the same strips, and the nodes at which they can lie: a few of all."""
    levels = np.linspace(0, 1, 201)
    cog = cells.quantile(cells.cog, levels).clip(-0.5, 0.5)
    margin = COG_MARGIN * np.hypot(cells.noise[0], cells.noise[2]) + cells.threshold
    # The impact point at each COG by the η method, continued over both neighbours.
    strips = np.array([[-1], [0], [1]])
    eta = (cog + strips).ravel(), (levels - 0.5 + strips).ravel()
    first = np.searchsorted(impact[:-1], np.interp(cells.cog - margin, *eta) - RANK_MARGIN)
    last = np.searchsorted(impact[:-1], np.interp(cells.cog + margin, *eta) + RANK_MARGIN)

    pattern, blocks = cells.read[0] + 2 * cells.read[2], []
    for each in np.unique(pattern):
        alike = np.flatnonzero(pattern == each)
        alike = alike[np.argsort((first + last)[alike])]
        for rows in np.array_split(alike, -(-len(alike) // CELLS_AT_ONCE)):
            blocks.append((rows, slice(first[rows].min(), last[rows].max() + 1)))
    return blocks
