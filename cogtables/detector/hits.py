"""Strip readings and where they were taken, as arrays with an element for each hit."""

from dataclasses import InitVar, dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, InputTypeError, require_known
from ..estimators import ESTIMATORS

LABELS = ("track", "layer")
SIGMAS = ("sigma_left", "sigma_center", "sigma_right")
DEFECTS = ("not_finite", "nonpositive_charge", "nonpositive_sigma", "out_of_range")
# No real hit has a larger ratio of a reading or a σ to a σ, or of its position to its pitch.
MAX_SIGNAL, MAX_STRIP = 1e8, 1e12


@dataclass(frozen=True, eq=False, kw_only=True)
class Hits:
    """Clusters of three strips. `right` is the neighbour with the higher number: strip 1.

    The arguments broadcast to one dimension, and are named as the columns of a hits file. Give
    `sigma`, or the noise of each strip. The seed strip is centred on offset + pitch·strip.
    `track` and `layer` are labels: numbers or text. Hits are indexed like an array.
    """

    left: Any
    center: Any
    right: Any
    sigma: InitVar[Any] = None
    sigma_left: Any = None
    sigma_center: Any = None
    sigma_right: Any = None
    track: Any = 0
    z: Any = 0.0
    strip: Any = 0.0
    layer: Any = ""
    pitch: Any = 1.0
    offset: Any = 0.0

    def __post_init__(self, sigma: Any) -> None:
        missing = [name for name in SIGMAS if getattr(self, name) is None]
        if (sigma is None) == bool(missing):
            raise InputError(f"give either sigma, or all of {', '.join(SIGMAS)}")
        given = vars(self) | dict.fromkeys(missing, sigma)
        arrays = {
            name: _labels(name, value) if name in LABELS else numbers(name, value)
            for name, value in given.items()
        }
        shapes = {name: array.shape for name, array in arrays.items() if array.shape}
        shape, *others = set(shapes.values()) - {(1,)} or {(1,)}
        if others or len(shape) > 1:
            raise InputError(f"hits take scalars or 1-D arrays of one length, not {shapes}")
        for name, array in arrays.items():
            object.__setattr__(self, name, np.broadcast_to(array, shape))

    def __len__(self) -> int:
        return len(self.center)

    def __getitem__(self, index: Any) -> "Hits":
        return Hits(**{name: array[index] for name, array in vars(self).items()})

    @property
    def readings(self) -> Array:
        """The right, centre and left readings, in the order of the lookups: shape (3, hits)."""
        return np.array([self.right, self.center, self.left])

    @property
    def sigmas(self) -> Array:
        """The noise of the same three strips."""
        return np.array([self.sigma_right, self.sigma_center, self.sigma_left])

    def cog(self, estimator: str = "xg2") -> Array:
        """The centre of gravity, in pitches from the centre of the seed strip."""
        require_known("estimator", estimator, ESTIMATORS)
        with np.errstate(all="ignore"):
            return ESTIMATORS[estimator](self.right, self.center, self.left)


def check_hits(hits: object) -> None:
    if not isinstance(hits, Hits):
        given = type(hits).__name__
        raise InputTypeError(f"hits must be Hits(left=..., center=..., ...), not {given}")


def defects(hits: Hits) -> Any:
    """Whether each hit has each of the `DEFECTS`: shape (4, hits)."""
    readings, sigmas = hits.readings, hits.sigmas
    finite = np.isfinite([*readings, *sigmas, hits.z, hits.strip, hits.pitch, hits.offset])
    with np.errstate(all="ignore"):
        charge, quietest = np.minimum(readings.sum(0), hits.center), sigmas.min(0)
        sane = np.maximum(abs(readings), sigmas).max(0) / quietest < MAX_SIGNAL
        sane &= abs(hits.strip + hits.offset / hits.pitch) < MAX_STRIP
    return np.array([~finite.all(0), charge <= 0, quietest <= 0, ~sane])


def layers(hits: Hits) -> dict[str, Any]:
    """For each layer's name, which of the hits are in it."""
    # A label given once is broadcast, and need not be sorted.
    labels = hits.layer[:1] if hits.layer.strides == (0,) else np.unique(hits.layer)
    return {str(label): hits.layer == label for label in labels}


def numbers(name: str, value: Any) -> Array:
    """An argument as floats, with NaN where it is masked."""
    try:
        if np.ma.isMaskedArray(value):
            return np.ma.filled(value.astype(float), np.nan)
        if np.asarray(value).dtype.kind in "fiubO":
            return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        pass
    raise InputTypeError(f"{name} must be real numbers, not {value!r:.60}")


def _labels(name: str, value: Any) -> Any:
    labels = np.asarray(value)
    if labels.dtype.kind == "f" and np.isnan(labels).any():
        raise InputError(f"{name} is NaN for hit {np.isnan(labels).argmax()}: each needs a label")
    return labels if labels.dtype.kind in "iufU" else labels.astype(str)
