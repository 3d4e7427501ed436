"""The response from clusters alone, by a forward fit of their charge fractions.

A cluster reads E·r(ε) plus noise, and its impact point ε is uniform. Integrating over E and ε
gives its likelihood as a function of r. Binning clusters by their rank would sort the noise along
with them, and tilt r where it is flat; here the noise is part of the model instead.

All strips are alike, so one function g(ε) = log(right / centre) holds the response:
log(left / centre) is −g(ε + 1). It is a spline with a penalty on its curvature.
"""

import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import BSpline, CubicSpline
from scipy.ndimage import gaussian_filter1d
from scipy.special import softmax

from ..arrays import Array
from ..errors import InputError
from ..estimators import xg3
from .clusters import NUISANCE, Clusters
from .hits import Hits, check_hits, defects, layers
from .response import NODES, Response

MIN_CLUSTERS = 300
MAX_CLUSTERS = 250_000
KNOTS_PER_STRIP = 20
# Clusters say little of g beyond these impact points, so it levels off there.
SUPPORT = np.array([-0.5, 1.5])


def calibrate(hits: Hits) -> Response:
    """Fit a response to the readings and σ of the hits, one for each layer that they name.

    The particles must fall evenly across a strip, and the seed must be the highest strip. It
    warns if the clusters are so few, or so precise, that the response's own error matters.
    """
    check_hits(hits)
    samples = {name: _usable(hits, rows, name) for name, rows in (layers(hits) or {"": []}).items()}
    fractions = [_fit(sample) for sample in samples.values()]
    for (layer, sample), each in zip(samples.items(), fractions, strict=True):
        _warn_if_rough(each, sample, layer)
    description = f"calibrated from {sum(map(len, samples.values()))} of {len(hits)} clusters"
    return Response(np.array(fractions), tuple(samples), description)


def _usable(hits: Hits, chosen: ArrayLike, layer: str) -> Hits:
    rows = np.flatnonzero(chosen)
    if len(rows) > MAX_CLUSTERS:
        rows = np.random.default_rng(0).choice(rows, MAX_CLUSTERS, replace=False)
    hits = hits[rows]
    hits = hits[~defects(hits).any(0)]
    hits = hits[hits.readings.sum(0) > 3 * hits.sigmas.max(0)]
    where = f"layer {layer!r} has" if layer else "there are"
    if len(hits) < MIN_CLUSTERS:
        pool = ", or one name to layers that are alike" if layer else ""
        raise InputError(
            f"too few clusters to calibrate a response: {where} {len(hits)} with a charge above "
            f"3σ, and {MIN_CLUSTERS} are needed. Give more{pool}, or a response made from others"
        )
    if (lower := np.sum(hits.center < hits.readings.max(0))) > len(hits) / 3:
        raise InputError(
            f"cannot calibrate a response: {where} {lower} of {len(hits)} clusters whose center "
            "is not the highest reading. Are the columns mixed up?"
        )
    return hits


def _warn_if_rough(fractions: Array, hits: Hits, layer: str) -> None:
    """N impact points are even only to 1/√(12·N) pitch, and the response's ε is no better."""
    slopes = np.gradient(fractions, NODES, axis=1)[:, abs(NODES) <= 0.5]
    signal_to_noise = np.median(hits.readings.sum(0) / hits.sigmas.mean(0))
    hit_error = 1 / (signal_to_noise * np.sqrt((slopes**2).sum(0).mean()))
    own_error = 1 / np.sqrt(12 * len(hits))
    if (excess := np.hypot(1, own_error / hit_error) - 1) > 0.04:
        whose = f"the response of layer {layer!r}" if layer else "the response"
        warnings.warn(
            f"{len(hits)} clusters fix {whose} to about {own_error:.2g} pitch, and a hit is good "
            f"to {hit_error:.2g}: true errors may be some {excess:.0%} larger than a fit reports. "
            f"More clusters help, up to {MAX_CLUSTERS}, and so does a known response",
            stacklevel=3,
        )


def _fit(hits: Hits) -> Array:
    """The fractions at the response's nodes."""
    charge, cog = hits.readings.sum(0), xg3(*hits.readings)
    warp = _warp(cog)
    first, last = warp(SUPPORT)
    knots = first + np.arange(-3, 2 * KNOTS_PER_STRIP + 4) / KNOTS_PER_STRIP
    spline = BSpline(knots, np.eye(len(knots) - 4), 3)

    def basis(impact: Array) -> Array:
        """From the coefficients of g to the logarithms of the three signals."""
        right, left = spline(warp([impact, impact + 1]).clip(first, last))
        return np.array([right, 0 * right, -left])

    # Nodes of the integral over ε, close enough to resolve the noise of the strongest clusters.
    count = int(np.clip(2.5 / np.quantile(hits.sigmas / charge, 0.1), 100, 1500))
    edges = np.interp(np.linspace(warp(-0.95), warp(0.95), count + 1), warp(NODES), NODES)
    impact = (edges[1:] + edges[:-1]) / 2
    clusters = Clusters(hits, basis(impact), np.diff(edges))

    # Start from the mean fractions in bins of rank.
    bins = np.array_split((hits.readings / charge)[:, np.argsort(cog)], 30, axis=1)
    signals = np.log(np.transpose([each.mean(1) for each in bins]).clip(0.003))
    design = basis((np.arange(30) + 0.5) / 30 - 0.5).reshape(90, -1)
    steps = np.diff(np.eye(design.shape[1]), axis=0)
    normal = design.T @ design + 0.03 * steps.T @ steps
    start = np.linalg.solve(normal, design.T @ (signals - signals[1]).ravel())

    coefficients, occupancy = _maximise(clusters, start)
    # Clusters fix ε only up to a shift. Centre those of a seed strip on it, so that the seed
    # changes, and two strips share equally, at ±0.5.
    shift = np.average(impact, weights=occupancy)
    return softmax(basis(NODES + shift) @ coefficients, axis=0)


def _warp(cog: Array) -> Callable[..., Array]:
    """A smooth map of ε, rising by 1 a strip, that stretches where the COG changes fast."""
    impact = np.linspace(-0.5, 0.5, 101)
    rises = np.diff(np.quantile(cog, 0.02 + 0.96 * (impact + 0.5))) + 1e-12
    rises = gaussian_filter1d(rises / rises.sum() + 0.01, 4, mode="wrap")
    lead = np.append(0, rises.cumsum() / rises.sum()) - (impact + 0.5)
    periodic = CubicSpline(impact, np.append(lead[:-1], 0), bc_type="periodic")
    return lambda impact: impact + periodic(impact)


def _maximise(clusters: Clusters, start: Array) -> tuple[Array, Array]:
    """The best coefficients by penalised scoring steps, and the clusters at each impact point.

    The penalty's weight is estimated along with them: degrees of freedom over roughness.
    """
    parameters = np.append(start, NUISANCE)
    identity = np.eye(len(parameters))
    bends = np.diff(np.diff(identity[: len(start)], axis=0), axis=0, prepend=0, append=0)
    roughness = bends.T @ bends
    weight, damping = 30.0, 1.0
    value, gradient, information, occupancy = clusters(parameters)
    for _ in range(60):
        penalty = weight * roughness
        curvature = information + penalty + damping * identity
        step = np.linalg.solve(curvature, gradient - penalty @ parameters)
        trial = clusters(parameters + step.clip(-2, 2, out=step))
        gain = trial[0] - value - (parameters + step / 2) @ penalty @ step
        if gain > 0:
            parameters += step
            value, gradient, information, occupancy = trial
            freedom = np.trace(np.linalg.solve(information + penalty + identity, information))
            weight = freedom / (parameters @ roughness @ parameters + 1e-3)
        if abs(gain) < 0.02:
            break
        damping = max(damping / 4, 1.0) if gain > 0 else damping * 8
    return parameters[: len(start)], occupancy
