"""What the track fit is measured against: the limit, and an ordinary Kalman filter.

Both take simulated straight tracks in one view, with a row for every layer. Neither shares any
code with the fit.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import log_ndtr, logsumexp
from scipy.stats import moyal, norm, qmc

from cogtables.arrays import Array
from cogtables.fit import Detector, Hits, highland

TELESCOPE = np.array([0.0, 30, 60, 120, 150, 180])  # mm
IMPACT = np.linspace(-1.5, 1.5, 241)
SAMPLES, ROUNDS, TRACKS_AT_ONCE = 1024, 3, 100
WIDER = 1.3  # a proposal must be wider than its target


def in_telescope(detector: Detector, momentum: float | None = None, **changes: Any) -> Detector:
    """The detector as 300 µm of silicon with a pitch of 50 µm, for particles of so many GeV."""
    scattering = highland(momentum, 0.3 / 93.7) if momentum else 0.0
    return replace(detector, pitch=0.05, scattering=float(scattering), **changes)


def with_outliers(hits: Hits, share: float) -> tuple[Hits, Any]:
    """The hits with a share of them moved by up to five strips, and which those are."""
    rng = np.random.default_rng(0)
    moved = rng.random(len(hits)) < share
    distance = hits.pitch * rng.uniform(-5, 5, len(hits))
    return replace(hits, offset=hits.offset + moved * distance), moved


def half_widths(parameters: Array, truth: Array | float = 0.0) -> Array:
    """Half the interval around the truth that holds 68% of each parameter's values.

    A track that was not fitted counts as far off.
    """
    return np.quantile(np.nan_to_num(abs(parameters - truth), nan=1e9), 0.6827, axis=0)


def kalman(hits: Hits, position: Array, error: Array, layers: int) -> Array:
    """The intercepts and slopes that a Kalman filter gives, here by least squares with kinks."""
    design, prior = _design(hits, layers)
    weight = np.nan_to_num(1 / error**2).reshape(-1, layers)
    return _solve(design, prior, np.nan_to_num(position).reshape(-1, layers), weight)[0][:, :2]


def limit(
    hits: Hits, detector: Detector, layers: int, ignored: Any = False, spectrum: bool = False
) -> Array:
    """The posterior mean from the raw readings, given the true response and geometry.

    The `ignored` hits are known to be outliers. With `spectrum`, that of the charge is known too.
    The mean comes from importance sampling.
    """
    design, prior = _design(hits, layers)
    used = ~(np.isnan(hits.center) | ignored)
    unit = norm.ppf(qmc.Sobol(len(prior), seed=0).random(SAMPLES))
    size, means = TRACKS_AT_ONCE * layers, []
    for rows in (slice(start, start + size) for start in range(0, len(hits), size)):
        log_l = np.where(used[rows, None], _raw_likelihood(hits[rows], detector, spectrum), 0)
        seeds = np.nan_to_num(hits.offset[rows] + detector.pitch * hits.strip[rows])
        density = np.exp(log_l - logsumexp(log_l, 1, keepdims=True))
        own = density @ IMPACT
        weight = used[rows] / (density @ IMPACT**2 - own**2) / detector.pitch**2
        position = seeds + detector.pitch * own
        mean, spread = _solve(design, prior, *np.reshape([position, weight], (2, -1, layers)))

        for _ in range(ROUNDS):
            trials = mean[:, None] + WIDER * unit @ np.linalg.cholesky(spread).swapaxes(1, 2)
            passes = (trials @ design.T).swapaxes(1, 2).reshape(-1, SAMPLES)
            each = _interpolate(log_l, (passes - seeds[:, None]) / detector.pitch)
            log_w = each.reshape(-1, layers, SAMPLES).sum(1) - trials**2 @ prior / 2
            log_w += (unit**2).sum(1) / 2
            w = np.exp(log_w - logsumexp(log_w, 1, keepdims=True))
            mean = np.einsum("ts,tsp->tp", w, trials)
            offsets = trials - mean[:, None]
            kept = (w**2).sum(1)[:, None, None]  # the fewer samples count, the more is kept
            spread = (offsets * w[..., None]).swapaxes(1, 2) @ offsets + kept * spread
        means.append(mean[:, :2])
    return np.vstack(means)


def _design(hits: Hits, layers: int) -> tuple[Array, Array]:
    """Positions from the intercept, the slope and the kinks, and the precisions of those."""
    z, scattering = hits.z[:layers], hits.scattering[:layers]
    kinks = ((z[:, None] - z).clip(0) * scattering)[:, :-1][:, scattering[:-1] > 0]
    return np.column_stack([z**0, z, kinks]), np.r_[1e-9, 1e-9, np.ones(kinks.shape[1])]


def _solve(design: Array, prior: Array, position: Array, weight: Array) -> tuple[Array, Array]:
    covariance = np.linalg.inv(np.einsum("th,hp,hq->tpq", weight, design, design) + np.diag(prior))
    return np.einsum("tpq,tq->tp", covariance, (weight * position) @ design), covariance


def _raw_likelihood(hits: Hits, detector: Detector, spectrum: bool) -> Array:
    """The log density of each hit's readings at each of IMPACT, integrated over the charge."""
    shares = np.array([detector.share(IMPACT - strip) for strip in (1, 0, -1)]) + 1e-9
    readings, sigmas = hits.readings.T, hits.sigmas.T
    suppressed = (readings < detector.threshold) & (detector.threshold > 0)
    w = np.where(np.isnan(readings) | suppressed, 0, sigmas**-2.0)
    y = np.nan_to_num(readings)
    a, b = (w * y) @ shares, w @ shares**2 + 1e-12
    log_l = ((a * a / b) - (w * y * y).sum(1, keepdims=True) - np.log(b)) / 2

    # The readings give the charge as a / b, with the variance 1 / b.
    nodes, weights = np.polynomial.hermite_e.hermegauss(3)
    charges = a / b + nodes[:, None, None] / np.sqrt(b)
    with np.errstate(over="ignore"):
        terms = moyal.logpdf(charges, *detector.charge).clip(-30)  # type: ignore[misc]
    if not spectrum:  # then the charge is equally likely in any factor
        terms = -np.log(charges.clip(1))
    for strip in (0, 2):
        rows = suppressed[:, strip]
        margin = detector.threshold - charges[:, rows] * shares[strip]
        terms[:, rows] += log_ndtr(margin / sigmas[rows, strip, None])
    return log_l + logsumexp(terms, 0, b=weights[:, None, None])


def _interpolate(rows: Array, impact: Array) -> Array:
    place = ((impact - IMPACT[0]) / (IMPACT[1] - IMPACT[0])).clip(0, len(IMPACT) - 1.001)
    node = place.astype(int)
    below, above = (np.take_along_axis(rows, node + step, 1) for step in (0, 1))
    return below + (place - node) * (above - below)
