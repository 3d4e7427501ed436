"""Whether tracks have kinks that a fit was not told of: the alignment's test, at θ² = 0.

As in docs/alignment.md, a variance v with G = ∂V/∂v has the score (yᵀP·G·P·y − tr(P·G))/2.
Its mean over the tracks is zero if v is. In units of each hit's error, P is 1 − Q·Qᵀ, where Q is an
orthonormal basis of the design.
"""

import numpy as np

from ..arrays import Array
from ..detector.geometry import levers

FAR = 4.5  # a track with a larger pull has an outlier, which would pass for a kink
# The standard errors by which the score must be positive: alone, and beyond what a smear explains.
ALONE, BEYOND_SMEAR = 3.7, 1.3


def scores(z: Array, position: Array, error: Array, design: Array, seen: Array) -> Array:
    """Twice the scores of θ² and of a smear², for tracks of one size: shape (sound tracks, 2).

    All arguments have the shape (hits, tracks), behind a first axis of parameters for `design` and
    of views for `seen`. A hit that is not used has an infinite error.
    """
    basis, miss = np.divide(design, error, order="C"), position / error
    for count, column in enumerate(basis):
        for earlier in basis[:count]:
            column -= earlier * (earlier * column).sum(0)
        column /= np.sqrt((column**2).sum(0))
        miss -= column * (column * miss).sum(0)
    variance = 1 - (basis**2).sum(0)
    smear = ((miss**2 - variance) / error**2).sum(0)

    kinks, lever = 0.0, np.ascontiguousarray(levers(z.T, z.T).T)
    for view in seen / error:
        along = np.einsum("kht,pht->pkt", lever, np.concatenate([miss[None], basis]) * view)
        kinks += (along**2).sum((0, 1)) - np.einsum("kht,kht,ht->t", lever, lever, view**2)
    sound = (miss**2 <= FAR**2 * variance + 1e-9).all(0) & np.isfinite(kinks + smear)
    return np.column_stack([kinks, smear])[sound]


def significance(scores: Array) -> float:
    """By how many standard errors tracks with these scores show kinks, or 0 if they show none."""
    kinks, smear = scores.T
    if not (kinks.any() and smear.any()):
        return 0.0
    beyond = kinks - smear * (kinks @ smear) / (smear @ smear)
    alone = kinks.sum() / np.linalg.norm(kinks)
    return alone if alone > ALONE and beyond.sum() > BEYOND_SMEAR * np.linalg.norm(beyond) else 0.0
