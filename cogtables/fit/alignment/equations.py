"""The sums over tracks that both steps solve: equations (1) to (3) of docs/alignment.md."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from .sample import Batch, Sample, design

# A hit with a larger pull is left out. That lowers the variance of normal residuals by only 0.6%.
CUT = 3.5
# Two hits whose squared pulls have a ratio above this are equally to blame.
TIE = 0.99
# Below this Pᵢᵢ/Wᵢᵢ, the other hits say nothing of hit i but for rounding.
UNCHECKED = 1e-9


@dataclass(frozen=True)
class Estimate:
    """Each layer's shift, rotation in radians and added smear², and θ², which scales K.

    Layers of one pitch share their smear², but for those in `apart`. `beam` has two rows: where
    the beam starts and ends along each layer's strips.
    """

    shift: Array
    rotation: Array
    smear2: Array
    theta2: float
    beam: Array
    apart: tuple[int, ...] = ()


class Residuals(NamedTuple):
    """For each hit: its `residual` (P·y)ᵢ/Pᵢᵢ, and that over its error. Both are NaN unless `used`.

    `along` is where the track passes along the hit's strip. `redundancy` is Pᵢᵢ/Wᵢᵢ, from 0 for a
    hit that the others cannot check to 1 for one that the track does not need.
    """

    residual: Array
    pull: Array
    along: Array
    redundancy: Array
    used: Any


class Equations(NamedTuple):
    """M and m of equation (2), F and f of equation (3), and the residuals of the good hits."""

    M: Array
    m: Array
    F: Array
    f: Array
    hits: Residuals


def sum_equations(sample: Sample, estimate: Estimate, cut: Any = CUT) -> Equations:
    """Fit all tracks, without the hits whose pulls are above their layer's `cut`."""
    count, (low, high) = len(sample.layers), estimate.beam
    direction = sample.views.directions(sample.layers.stereo + np.degrees(estimate.rotation))
    # One track far outside the beam would decide a layer's rotation.
    believed = np.array([2 * low - high, 2 * high - low])
    sums: list[Any] = [0.0] * 4
    of_hits = []
    for batch in sample.batches:
        batch = batch._replace(
            y=batch.y + estimate.shift[batch.layer],
            D=batch.D + estimate.smear2[batch.layer],
            K=batch.K * (direction[batch.layer] @ _T(direction[batch.layer])),
        )
        A, cuts = design(batch, direction, sample.terms), np.broadcast_to(cut, count)[batch.layer]
        P, Py, hits = fit_without_outliers(batch, A, estimate.theta2, sample.terms, cuts)
        along = hits.along.clip(*believed[:, batch.layer])
        terms = (
            *geometry_equations(P, Py, along, batch.layer, count),
            *variance_equations(P, Py, batch.K, batch.layer, count),
        )
        sums = [total + term for total, term in zip(sums, terms, strict=True)]
        of_hits.append([array[batch.measured] for array in hits])
    return Equations._make([*sums, Residuals(*map(np.concatenate, zip(*of_hits, strict=True)))])


def fit(batch: Batch, A: Array, theta2: float, terms: int) -> tuple[Array, Array, Residuals]:
    """P of equation (1), P·y, and what they say of each measured hit."""
    y, used, i = batch.y[..., None], batch.measured, np.arange(batch.y.shape[1])
    pairs = used[:, :, None] & used[:, None]
    V = theta2 * batch.K * pairs
    V[:, i, i] += batch.D
    W = np.linalg.inv(V) * pairs
    WA = W @ A
    gain = np.linalg.solve(_T(A) @ WA, _T(WA))
    p = gain @ y
    P, Py = W - WA @ gain, (W @ (y - A @ p))[..., 0]

    # Along the strips, a layer sees the track turned by a right angle. One view sees nothing.
    turned = np.hstack([p[:, terms:], -p[:, :terms]]) if p.shape[1] > terms else 0 * p
    redundancy = P[:, i, i] / np.where(used, W[:, i, i], 1)
    Pii = np.where(redundancy > UNCHECKED, P[:, i, i], np.nan)
    along = (A @ turned)[..., 0]
    return P, Py, Residuals(Py / Pii, Py / np.sqrt(Pii), along, redundancy, used.copy())


def fit_without_outliers(
    batch: Batch, A: Array, theta2: float, terms: int, cut: Array
) -> tuple[Array, Array, Residuals]:
    """Leave out each track's worst hit and fit again, until no pull is above its `cut`."""
    P, Py, hits = fit(batch, A, theta2, terms)
    while True:
        chi2 = np.where(abs(hits.pull) > cut, hits.pull**2, 0)
        tracks = np.flatnonzero(chi2.any(1))
        hits.used[tracks, chi2[tracks].argmax(1)] = False
        # If another hit could as well be the outlier, nobody knows where the track is.
        second, worst = np.sort(chi2[tracks])[:, -2:].T
        saved = (second < TIE * worst) & (hits.used[tracks].sum(1) > A.shape[2])
        lost, tracks = tracks[~saved], tracks[saved]
        P[lost] = Py[lost] = hits.redundancy[lost] = hits.used[lost] = 0
        hits.residual[lost] = hits.pull[lost] = np.nan
        if not len(tracks):
            return P, Py, hits
        fewer = batch._replace(measured=hits.used).take(tracks)
        P[tracks], Py[tracks], again = fit(fewer, A[tracks], theta2, terms)
        for old, new in zip(hits, again, strict=True):
            old[tracks] = new


def geometry_equations(
    P: Array, Py: Array, along: Array, layer: Any, count: int
) -> tuple[Array, Array]:
    """M and m of equation (2), for `count` shifts followed by as many rotations."""
    J = [-np.ones_like(along), along]
    M = np.block([[_by_pair(a[:, :, None] * P * b[:, None], layer, count) for b in J] for a in J])
    return M, np.concatenate([_by_layer(a * Py, layer, count) for a in J])


def variance_equations(
    P: Array, Py: Array, K: Array, layer: Any, count: int
) -> tuple[Array, Array]:
    """F and f of equation (3), for the smear² of `count` layers followed by θ²."""
    PK, F, f = P @ K, np.empty((count + 1, count + 1)), np.empty(count + 1)
    F[:-1, :-1] = _by_pair(P * P, layer, count)
    F[-1, :-1] = F[:-1, -1] = _by_layer((PK * P).sum(2), layer, count)
    F[-1, -1] = np.einsum("tij,tji", PK, PK)
    f[:-1] = _by_layer(Py**2 - np.einsum("tii->ti", P), layer, count)
    f[-1] = np.sum(Py[:, None] @ K @ Py[..., None]) - np.einsum("tii->", PK)
    return F / 2, f / 2


def _by_layer(values: Array, layer: Any, count: int) -> Any:
    return np.bincount(layer.ravel(), values.ravel(), count)


def _by_pair(values: Array, layer: Any, count: int) -> Any:
    pair = layer[:, :, None] * count + layer[:, None]
    return _by_layer(values, pair, count**2).reshape(count, count)


def _T(matrices: Array) -> Array:
    return matrices.swapaxes(1, 2)
