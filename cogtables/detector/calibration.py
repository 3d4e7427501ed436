"""The response from clusters alone, by maximum likelihood. docs/response.md gives the method.

A cluster reads E·r(ε) plus noise, and its impact point ε is even over a strip. Ranking the clusters,
as the η method does, would sort the noise along with them, and tilt r where it is flat. Here the
noise and the threshold are part of the model instead.
"""

import warnings

import numpy as np

from ..arrays import Array
from .cluster_likelihood import (
    NOISE_FACTOR,
    PARAMETERS,
    SHARPENING,
    TAILS,
    WIDE_ODDS,
    ClusterLikelihood,
)
from .clusters import Cells, summarise
from .hits import Hits, check_hits
from .response import NODES, Response
from .selection import MAX_CLUSTERS, rows_by_layer, usable
from .sharing import COLLECTION, SPLINE, Sharing, fractions_and_charge, roughness
from .suppression import with_thresholds

MAX_STEPS = 60
# A change of the log likelihood by 0.5 is one standard deviation.
TOLERANCE = 0.02
PRIOR_C, PRIOR_F = 0.1, 0.1


def calibrate(hits: Hits) -> Response:
    """Fit a response to the readings and σ of the hits, one for each layer that they name.

    The particles must fall evenly across a strip, and the seed must be the highest strip. It
    warns if the clusters are so few, or so precise, that the response's own error matters.
    """
    check_hits(hits)
    hits = with_thresholds(hits)
    fractions, used = {}, 0
    for layer, rows in rows_by_layer(hits).items():
        clusters = usable(hits[rows], layer)
        fractions[layer] = _fit(clusters)
        _warn_if_rough(fractions[layer], clusters, layer)
        used += len(clusters)
    description = f"calibrated from {used} of {len(hits)} clusters"
    return Response(np.array(list(fractions.values())), tuple(fractions), description)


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


def _fit(clusters: Hits) -> Array:
    """The fractions at the response's nodes."""
    cells, spectrum = summarise(clusters)
    sharing = Sharing(cells)
    likelihood = ClusterLikelihood(cells, spectrum, sharing)
    parameters, occupancy = _maximise(likelihood, *_ranges(cells, sharing))
    # Clusters fix ε only up to a shift. Centre those of a seed strip on it, so that the seed
    # changes, and two strips share equally, at ±0.5.
    shift = np.average(likelihood.impact, weights=occupancy)
    return fractions_and_charge(sharing.basis(NODES + shift), parameters[: COLLECTION.stop])[0]


def _ranges(cells: Cells, sharing: Sharing) -> Array:
    """Each parameter's start, its least and greatest value, and the width of its normal prior."""
    ranges = np.empty((PARAMETERS, 4))
    ranges[SPLINE] = 0, -12, 12, np.inf
    ranges[COLLECTION] = 0, -1, 1, PRIOR_C
    ranges[: COLLECTION.stop, 0] = sharing.first_guess(cells)
    ranges[NOISE_FACTOR] = *np.log([1, 0.4, 10]), PRIOR_F
    ranges[TAILS] = *np.log([0.02, 1e-3, 1]), np.inf
    ranges[WIDE_ODDS] = *np.log([0.007, 1e-5, 0.5]), np.inf
    ranges[SHARPENING] = *np.log([1, 0.7, 2]), np.inf
    if np.average(cells.read.all(0), weights=cells.counts) < 0.99:
        ranges[TAILS, :3] = np.log(1e-3)
    return ranges.T


def _maximise(
    likelihood: ClusterLikelihood, start: Array, low: Array, high: Array, prior: Array
) -> tuple[Array, Array]:
    """The best parameters by damped scoring steps, and the clusters at each impact point."""
    parameters, now = start, likelihood(start)
    identity, rough = np.eye(PARAMETERS), np.zeros((PARAMETERS, PARAMETERS))
    rough[SPLINE, SPLINE] = roughness()
    stiffness, damping = 30.0, 1.0
    for _ in range(MAX_STEPS):
        penalty = stiffness * rough + np.diag(prior**-2.0)
        gradient = now.gradient - penalty @ parameters
        free = np.where(gradient > 0, parameters < high, parameters > low)
        curvature = (now.information + penalty) * np.outer(free, free) + damping * identity
        step = np.linalg.solve(curvature, gradient * free).clip(-2, 2)
        moved = (parameters + step).clip(low, high)
        trial = likelihood(moved)
        gain = trial.value - now.value - (moved + parameters) @ penalty @ (moved - parameters) / 2
        if gain > 0:
            parameters, now = moved, trial
            resolved = np.linalg.solve(now.information + penalty + identity, now.information)
            stiffness = np.trace(resolved[SPLINE, SPLINE]) / (
                parameters @ rough @ parameters + 1e-3
            )
        if abs(gain) < TOLERANCE:
            break
        damping = max(damping / 4, 1.0) if gain > 0 else damping * 8
    return parameters, now.occupancy
