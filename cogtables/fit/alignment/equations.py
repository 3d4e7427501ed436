"""The equations of the alignment, with the tracks' parameters eliminated: see docs/alignment.md.

A track's positions are y = A·p + noise. The noise has the covariance V = D + θ²·K, where D holds
the hits' variances and the smear, and θ²·K the scattering. With W = V⁻¹, the matrix

    P = W − W·A·(Aᵀ·W·A)⁻¹·Aᵀ·W

gives the track's χ² as yᵀ·P·y, and hit i's pull against the other hits as (P·y)ᵢ/√Pᵢᵢ.
"""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ...arrays import Array
from ...detector.geometry import levers
from .sample import Batch, Sample, design

# A track of which more than this share of the hits are outliers is no track.
MAX_OUTLIER_SHARE = 1 / 3
# Two hits whose squared pulls have a ratio above this are equally to blame.
TIE = 0.99
# Below this Pᵢᵢ/Wᵢᵢ, the other hits say nothing of hit i but for rounding.
UNCHECKED = 1e-9


@dataclass(frozen=True)
class Estimate:
    """Each layer's shift, rotation in radians and added smear², and θ², which scales K.

    Layers of one pitch share their smear², but for those in `apart`.
    """

    shift: Array
    rotation: Array
    smear2: Array
    theta2: float
    apart: tuple[int, ...] = ()


@dataclass(frozen=True)
class Fits:
    """Least squares on a batch of tracks, of the hits `used`. A track that was dropped uses none.

    `along` is where the track passes along each hit's strip, which is the derivative of the
    predicted position with respect to the layer's rotation. `redundancy` is Pᵢᵢ/Wᵢᵢ, from 0 for
    a hit that the others cannot check to 1 for one that the track does not need.
    """

    P: Array
    Py: Array
    K: Array
    pull: Array
    along: Array
    redundancy: Array
    used: Any


@dataclass(frozen=True)
class Equations:
    """The sums over a sample's tracks, and the arrays of `Fits` for each of its good hits."""

    geometry_matrix: Array
    geometry_vector: Array
    variance_matrix: Array
    variance_vector: Array
    pull: Array
    along: Array
    redundancy: Array
    used: Any


def sum_equations(
    sample: Sample, estimate: Estimate, cut: Any = np.inf, beam: Array | None = None
) -> Equations:
    """Fit all tracks, without the hits whose pulls are above their layer's `cut`.

    `beam` has the lowest and highest `along` to be believed in each layer: one track that is far
    outside it would decide the layer's rotation.
    """
    count = len(sample.layers)
    sums: list[Any] = [0.0] * 4
    of_hits = []
    for batch in sample.batches:
        fits = fit_without_outliers(sample, batch, estimate, np.broadcast_to(cut, count))
        if beam is not None:
            fits.along.clip(*beam[:, batch.layer], out=fits.along)
        terms = *geometry_equations(batch, fits, count), *variance_equations(batch, fits, count)
        sums = [total + term for total, term in zip(sums, terms, strict=True)]
        arrays = fits.pull, fits.along, fits.redundancy, fits.used
        of_hits.append([array[batch.measured] for array in arrays])
    return Equations(*sums, *map(np.concatenate, zip(*of_hits, strict=True)))


def fit_batch(sample: Sample, batch: Batch, estimate: Estimate, used: Any) -> Fits:
    stereo = sample.layers.stereo + np.degrees(estimate.rotation)
    direction = sample.views.directions(stereo)
    A, y = design(batch, direction, sample.terms), batch.position + estimate.shift[batch.layer]
    diagonal, pairs = np.arange(y.shape[1]), used[:, :, None] & used[:, None]

    # A kink at row k moves row i by (zᵢ − zₖ) times its angle, in x and in y independently.
    lever = levers(batch.z, batch.z) * batch.kink[:, None]
    K = (lever @ _T(lever)) * (direction[batch.layer] @ _T(direction[batch.layer])) * pairs
    V = estimate.theta2 * K
    V[:, diagonal, diagonal] += batch.variance + estimate.smear2[batch.layer]
    W = np.linalg.inv(V) * pairs

    WA = W @ A
    gain = np.linalg.solve(_T(A) @ WA, _T(WA))
    p = gain @ y[..., None]
    P, Py = W - WA @ gain, (W @ (y[..., None] - A @ p))[..., 0]

    Pii, Wii = P[:, diagonal, diagonal], W[:, diagonal, diagonal]
    checked = Pii > UNCHECKED * Wii
    pull = np.where(checked, Py, np.nan) / np.sqrt(np.where(checked, Pii, 1))
    along = np.zeros_like(y)
    if sample.views.count == 2:
        along = (design(batch, sample.views.directions(stereo + 90), sample.terms) @ p)[..., 0]
    return Fits(P, Py, K, pull, along, Pii / np.where(used, Wii, 1), used.copy())


def fit_without_outliers(sample: Sample, batch: Batch, estimate: Estimate, cut: Array) -> Fits:
    """Leave out each track's worst hit and fit again, until no pull is above its layer's `cut`."""
    fits = fit_batch(sample, batch, estimate, batch.measured)
    count = batch.measured.sum(1)
    fewest = np.maximum(sample.views.count * sample.terms + 1, (1 - MAX_OUTLIER_SHARE) * count)
    while True:
        chi2 = np.where(abs(fits.pull) > cut[batch.layer], fits.pull**2, 0)
        tracks = np.flatnonzero(chi2.any(1))
        fits.used[tracks, chi2[tracks].argmax(1)] = False
        # If another hit could as well be the outlier, nobody knows where the track is.
        second, worst = np.sort(chi2[tracks])[:, -2:].T
        saved = (second < TIE * worst) & (fits.used[tracks].sum(1) >= fewest[tracks])
        drop(fits, tracks[~saved])
        if not len(tracks := tracks[saved]):
            return fits
        again = fit_batch(sample, batch[tracks], estimate, fits.used[tracks])
        for field in fields(Fits):
            getattr(fits, field.name)[tracks] = getattr(again, field.name)


def drop(fits: Fits, tracks: Any) -> None:
    for field in fields(Fits):
        getattr(fits, field.name)[tracks] = np.nan if field.name == "pull" else 0


def geometry_equations(batch: Batch, fits: Fits, count: int) -> tuple[Array, Array]:
    """The matrix Jᵀ·P·J and the vector Jᵀ·P·y, for `count` shifts followed by as many rotations.

    J is the derivative of the predicted less the measured positions.
    """
    derivatives = [-np.ones_like(fits.along), fits.along]
    cells = (batch.layer[:, :, None] * count + batch.layer[:, None]).ravel()

    def block(first: Array, second: Array) -> Any:
        terms = first[:, :, None] * fits.P * second[:, None]
        return np.bincount(cells, terms.ravel(), count**2).reshape(count, count)

    matrix = np.block([[block(first, second) for second in derivatives] for first in derivatives])
    vector = [np.bincount(batch.layer.ravel(), (J * fits.Py).ravel(), count) for J in derivatives]
    return matrix, np.concatenate(vector)


def variance_equations(batch: Batch, fits: Fits, count: int) -> tuple[Array, Array]:
    """The Fisher matrix and the gradient of the residuals' log likelihood, for the smear² of
    `count` layers followed by θ².

    With G = ∂V/∂v for each such variance v, they are tr(P·G·P·G′)/2 and (yᵀP·G·P·y − tr(P·G))/2.
    """
    P, Py, K, layer = fits.P, fits.Py, fits.K, batch.layer.ravel()
    cells = (batch.layer[:, :, None] * count + batch.layer[:, None]).ravel()
    PK = P @ K
    matrix, vector = np.empty((count + 1, count + 1)), np.empty(count + 1)
    matrix[:-1, :-1] = np.bincount(cells, (P * P).ravel(), count**2).reshape(count, count)
    matrix[-1, :-1] = matrix[:-1, -1] = np.bincount(layer, (PK * P).sum(2).ravel(), count)
    matrix[-1, -1] = np.einsum("tij,tji", PK, PK)
    vector[:-1] = np.bincount(layer, (Py**2 - np.einsum("tii->ti", P)).ravel(), count)
    vector[-1] = np.sum(Py[:, None] @ K @ Py[..., None]) - np.einsum("tii->", PK)
    return matrix / 2, vector / 2


def _T(matrices: Array) -> Array:
    return matrices.swapaxes(1, 2)
