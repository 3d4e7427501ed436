"""The response from clusters alone, by a forward fit of their charge fractions.

A cluster reads E·r(ε) plus noise, and its impact point ε is uniform. Integrating over E and ε
gives its likelihood as a function of r. Binning clusters by their rank would sort the noise along
with them, and tilt r where it is flat; here the noise is part of the model instead.

All strips are alike, so one function g(ε) = log(right / centre) holds the response:
log(left / centre) is −g(ε + 1). It is a spline with a penalty on its curvature.
"""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import BSpline, CubicSpline
from scipy.ndimage import gaussian_filter1d
from scipy.special import softmax

from ..errors import InputError
from ..estimators import Array, xg3
from .hits import Hits, defects, layers
from .response import NODES, Response

MIN_CLUSTERS = 300
MAX_CLUSTERS = 250_000
MAX_CELLS = 6000
KNOTS_PER_STRIP = 20
# Clusters say nothing of g beyond these impact points, so it levels off there.
SUPPORT = np.array([-1.0, 2.0])
# The density, in the plane of two fractions, of clusters that one particle does not explain.
STRAY = 0.003


def calibrate(hits: Hits) -> Response:
    """Fit a response to the readings and σ of the hits, one for each layer that they name.

    The particles must fall evenly across a strip, and the seed must be the highest strip.
    """
    fractions, used = {}, 0
    for layer, chosen in layers(hits).items() or [("", [])]:
        rows = np.flatnonzero(chosen)
        if len(rows) > MAX_CLUSTERS:
            rows = np.random.default_rng(0).choice(rows, MAX_CLUSTERS, replace=False)
        shares, noise = _usable(hits[rows], layer)
        fractions[layer] = _fit(shares, noise)
        used += shares.shape[1]
    description = f"calibrated from {used} of {len(hits)} clusters"
    return Response(np.array(list(fractions.values())), tuple(fractions), description)


def _usable(hits: Hits, layer: str) -> tuple[Array, Array]:
    """The readings and σ of the sound clusters, as fractions of their sum."""
    hits = hits[~defects(hits).any(0)]
    hits = hits[hits.readings.sum(0) > 3 * hits.sigmas.max(0)]
    where = f"layer {layer!r} has" if layer else "there are"
    if len(hits) < MIN_CLUSTERS:
        raise InputError(
            f"too few clusters to calibrate a response: {where} {len(hits)} with a charge above "
            f"3σ, and {MIN_CLUSTERS} are needed. Give more, or a response made from others"
        )
    if (lower := np.sum(hits.center < hits.readings.max(0))) > len(hits) / 3:
        raise InputError(
            f"cannot calibrate a response: {where} {lower} of {len(hits)} clusters whose center "
            "is not the highest reading. Are the columns mixed up?"
        )
    charge = hits.readings.sum(0)
    return hits.readings / charge, hits.sigmas / charge


def _fit(shares: Array, noise: Array) -> Array:
    """The fractions at the response's nodes."""
    cog = xg3(*shares)
    warp = _warp(cog)
    first, last = warp(SUPPORT)
    knots = first + np.arange(-3, 3 * KNOTS_PER_STRIP + 4) / KNOTS_PER_STRIP
    spline = BSpline(knots, np.eye(len(knots) - 4), 3)

    def basis(impact: Array) -> Array:
        """From the coefficients of g to the logarithms of the three signals."""
        right, left = spline(warp([impact, impact + 1]).clip(first, last))
        return np.array([right, 0 * right, -left])

    # Nodes of the integral over ε, close enough to resolve the noise of the strongest clusters.
    count = int(np.clip(2.5 / np.quantile(noise, 0.1), 100, 400))
    edges = np.interp(np.linspace(*warp([-0.95, 0.95]), count + 1), warp(NODES), NODES)
    impact = (edges[1:] + edges[:-1]) / 2
    likelihood = _Clusters(*_cells(shares, noise), basis(impact), np.diff(edges))

    # Start from the mean fractions in bins of rank.
    bins = np.array_split(shares[:, np.argsort(cog)], 30, axis=1)
    signals = np.log(np.transpose([each.mean(1) for each in bins]).clip(0.003))
    design = basis((np.arange(30) + 0.5) / 30 - 0.5).reshape(90, -1)
    steps = np.diff(np.eye(design.shape[1]), axis=0)
    normal = design.T @ design + 0.03 * steps.T @ steps
    start = np.linalg.solve(normal, design.T @ (signals - signals[1]).ravel())

    coefficients = _maximise(likelihood, start)
    # Clusters fix ε only up to a shift. Centre those of a seed strip on it, so that the seed
    # changes, and two strips share equally, at ±0.5.
    shift = likelihood.occupancy @ impact
    return softmax(basis(NODES + shift) @ coefficients, axis=0)


def _warp(cog: Array) -> Callable[..., Array]:
    """A smooth map of ε, rising by 1 a strip, that stretches where the COG changes fast."""
    impact = np.linspace(-0.5, 0.5, 101)
    rises = np.diff(np.quantile(cog, 0.02 + 0.96 * (impact + 0.5))) + 1e-12
    rises = gaussian_filter1d(rises / rises.sum() + 0.01, 4, mode="wrap")
    lead = np.append(0, rises.cumsum() / rises.sum()) - (impact + 0.5)
    periodic = CubicSpline(impact, np.append(lead[:-1], 0), bc_type="periodic")
    return lambda impact: impact + periodic(impact)


def _cells(shares: Array, noise: Array) -> tuple[Array, Array, Array]:
    """The mean fractions, mean noise and number of clusters that are too alike to tell apart."""
    levels = np.rint(np.log([noise[1], noise[0] / noise[1], noise[2] / noise[1]]).T * [4, 2, 2]).T
    place = shares[::2] / np.exp(levels[0] / 4)
    for size in 0.5 * 1.4 ** np.arange(4):
        key = np.vstack([levels, np.rint(place / size)]).clip(-2047, 2047).astype(np.int64) + 2047
        key = np.ravel_multi_index(tuple(key), (4095,) * 5)
        _, cell, counts = np.unique(key, return_inverse=True, return_counts=True)
        if len(counts) <= MAX_CELLS:
            break
    means = np.array([np.bincount(cell, row) / counts for row in (*shares, *noise**2)])
    return means[:3], np.sqrt(means[3:]), counts


class _Clusters:
    """The log likelihood of the cells, over the coefficients of g and the log of a noise factor.

    The factor allows for noise that is not quite as stated. With weights w = 1/σ², a = Σ w·y·r and
    b = Σ w·r², the integral over E of the readings' density is ∝ exp(½a²/b − ½Σ w·y²) / √b.
    """

    def __init__(self, shares: Array, noise: Array, counts: Array, basis: Array, widths: Array):
        self.shares, self.noise, self.counts = shares.T, noise.T, counts
        self.basis, self.widths = basis, widths
        self.occupancy = widths

    def __call__(self, parameters: Array) -> tuple[float, Array, Array]:
        """The value, its gradient, and the outer product of scores as the information."""
        r = softmax(self.basis @ parameters[:-1], axis=0)
        jacobian = r[..., None] * (self.basis - np.einsum("sk,skp->kp", r, self.basis))
        blocks = [slice(start, start + 256) for start in range(0, len(self.counts), 256)]
        parts = [self._block(cells, r, jacobian, np.exp(parameters[-1])) for cells in blocks]
        value, gradient, information, occupancy = map(sum, zip(*parts, strict=True))
        self.occupancy = occupancy / np.sum(occupancy)
        return value, gradient, information  # type: ignore[return-value]

    def _block(self, cells: slice, r: Array, jacobian: Array, factor: float) -> tuple[Array, ...]:
        y, w, counts = self.shares[cells], (factor * self.noise[cells]) ** -2, self.counts[cells]
        a, b = (w * y) @ r, w @ r**2
        charge = a / b
        chi2 = (w * y * y).sum(1, keepdims=True) - a * charge
        posterior = np.exp(-0.5 * chi2.clip(max=200)) * self.widths / np.sqrt(b)
        posterior *= np.sqrt(w.prod(1, keepdims=True)) / (2 * np.pi)
        density = posterior.sum(1) + STRAY
        posterior /= density[:, None]
        pull, push = posterior * charge, posterior * (charge**2 + 1 / b)
        scores = sum((w[:, [i]] * (y[:, [i]] * pull - r[i] * push)) @ jacobian[i] for i in range(3))
        scores = np.column_stack([scores, (posterior * (chi2 - 2)).sum(1)])
        weighted = scores.T * counts
        return counts @ np.log(density), weighted.sum(1), weighted @ scores, counts @ posterior


def _maximise(likelihood: _Clusters, start: Array) -> Array:
    """Penalised scoring steps. The penalty's weight follows Wood and Fasiolo (2017)."""
    parameters = np.append(start, 0.0)
    identity = np.eye(len(parameters))
    slopes = np.diff(identity[:-1], axis=0)
    bends = np.diff(slopes, axis=0, prepend=0, append=0)
    roughness = bends.T @ bends
    weight, damping = 30.0, 1.0
    value, gradient, information = likelihood(parameters)
    for _ in range(60):
        penalty = weight * roughness
        curvature = information + penalty + damping * identity
        step = np.linalg.solve(curvature, gradient - penalty @ parameters)
        trial = likelihood(parameters + step)
        gain = trial[0] - value - (parameters + step / 2) @ penalty @ step
        if gain > 0:
            parameters += step
            value, gradient, information = trial
            freedom = np.trace(np.linalg.solve(information + penalty + identity, information))
            weight = freedom / (parameters @ roughness @ parameters + 1e-3)
        if abs(gain) < 0.02:
            break
        damping = max(damping / 4, 1.0) if gain > 0 else damping * 8
    return parameters[:-1]
