"""How δ-rays smear a hit: by a normal core, and with some odds by a normal tail on top of that.

Each of the three is a power law in 1 + u, for a track's width u, and in q, the cluster's charge
over the typical one. docs/sensors.md gives the method.
"""

from typing import Any

import numpy as np

from ...arrays import Array
from ...kernel.folds import MAX_EXCESS
from ...kernel.sensor import doubles

PARTS = ("core", "tail", "odds")
# Each part's value for a narrow cluster of the typical `charge`, and its two exponents.
TERMS = tuple(part + term for part in PARTS for term in ("", "_width", "_charge"))
LAW_COLUMNS = ("charge", *TERMS)
LAW = np.dtype(doubles(*LAW_COLUMNS))


def features(width: Array, excess: Array) -> Array:
    """1, log(1 + u) and log q: shape (3, hits). Too little charge is no sign of a δ-ray."""
    q = np.fmin(np.fmax(excess, 1), MAX_EXCESS)
    return np.array([np.ones_like(q), np.log1p(width), np.log(q)])


def smears(law: Any, width: Array, excess: Array) -> dict[str, Array]:
    """The variances of core and tail, in square pitches, and the probability of the tail."""
    _, wide, high = features(width, excess)
    core, tail, odds = (
        law[part] * np.exp(law[f"{part}_width"] * wide + law[f"{part}_charge"] * high)
        for part in PARTS
    )
    return {"core": core**2, "tail": tail**2, "odds": odds / (1 + odds)}
