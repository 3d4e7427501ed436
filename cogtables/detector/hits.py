"""Strip readings and where they were taken, as arrays with an element for each hit."""

from collections.abc import Mapping
from copy import copy
from dataclasses import InitVar, dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, InputTypeError, require_known
from ..estimators import ESTIMATORS
from ..files.output import PathLike
from ..units import pure_number, slope, strip_units
from .jagged import flattened
from .labels import as_labels, distinct, is_constant, label_name
from .reading import LABELS, LENGTHS, SIGMAS, read_hit_columns

# Each group of arguments shares a unit, which the first that has one sets.
SAME_UNIT = (("center", "left", "right", *SIGMAS, "threshold"), LENGTHS)
DEFECTS = ("not_finite", "nonpositive_charge", "nonpositive_sigma", "out_of_range")
# No real hit has a larger ratio of a reading or a σ to a σ, or of its position to its pitch.
MAX_SIGNAL, MAX_STRIP = 1e8, 1e12


@dataclass(frozen=True, eq=False, kw_only=True)
class Hits:
    """Clusters of three strips. `right` is the neighbour with the higher number: strip 1.

    The arguments broadcast to one dimension, and are named as the columns of a hits file. Give
    `sigma`, or the noise of each strip. The seed strip is centred on offset + pitch·strip.
    `track`, `layer`, `run` and `event` are labels: numbers or text. Hits are indexed like an array.

    `scattering` is the RMS kink of the slope at the hit's layer, and `smear` a further RMS error of
    its position. The layer measures x·cos + y·sin of `stereo`, in degrees.

    A neighbour below `threshold` was not read out. NaN leaves the threshold to be inferred, and 0
    says that there is none. A NaN neighbour is dead, and a NaN `center` a plane without a hit.
    """

    left: Any
    center: Any
    right: Any
    sigma: InitVar[Any] = None
    sigma_left: Any = None
    sigma_center: Any = None
    sigma_right: Any = None
    track: Any = None
    z: Any = 0.0
    strip: Any = 0.0
    layer: Any = ""
    pitch: Any = 1.0
    offset: Any = 0.0
    scattering: Any = 0.0
    smear: Any = 0.0
    stereo: Any = 0.0
    threshold: Any = np.nan
    run: Any = ""
    event: Any = ""

    def __post_init__(self, sigma: Any) -> None:
        missing = [name for name in SIGMAS if getattr(self, name) is None]
        if (sigma is None) == bool(missing):
            raise InputError(f"give either sigma, or all of {', '.join(SIGMAS)}")
        given = flattened(_without_units(vars(self) | dict.fromkeys(missing, sigma)), LABELS)
        if given["track"] is None:
            given["track"] = 0
        arrays = {
            name: as_labels(name, value) if name in LABELS else numbers(name, value)
            for name, value in given.items()
        }
        shapes = {name: array.shape for name, array in arrays.items() if array.shape}
        shape, *others = set(shapes.values()) - {(1,)} or {(1,)}
        if others or len(shape) > 1:
            raise InputError(f"hits take scalars or 1-D arrays of one length, not {shapes}")
        for name, array in arrays.items():
            object.__setattr__(self, name, np.broadcast_to(array, shape))

    @classmethod
    def read(
        cls, path: PathLike, columns: Mapping[str, str] | None = None, **options: Any
    ) -> "Hits":
        """The hits of a file, as `cogtables fit` reads them.

        `columns` maps our names to the file's. The `options` are `decimal` and `encoding`.
        """
        return cls(**read_hit_columns(path, columns=columns, **options))

    def __len__(self) -> int:
        return len(self.center)

    def __getitem__(self, index: Any) -> "Hits":
        some, center = copy(self), np.atleast_1d(self.center[index])
        if center.ndim > 1:
            raise InputError(f"hits have one dimension, and this index gives {center.shape}")
        for name, array in vars(self).items():
            chosen = array[: min(1, len(center))] if is_constant(array) else array[index]
            object.__setattr__(some, name, np.broadcast_to(chosen, center.shape))
        return some

    @property
    def readings(self) -> Array:
        """The right, centre and left readings, in the order of the lookups: shape (3, hits)."""
        return np.array([self.right, self.center, self.left])

    @property
    def sigmas(self) -> Array:
        """The noise of the same three strips."""
        return np.array([self.sigma_right, self.sigma_center, self.sigma_left])

    def cog(self, estimator: str = "xg2") -> Array:
        """The centre of gravity, in pitches from the centre of the seed. Unread strips add 0."""
        require_known("estimator", estimator, ESTIMATORS)
        right, _, left = np.where(unread(self), 0.0, self.readings)
        with np.errstate(all="ignore"):
            return ESTIMATORS[estimator](right, self.center, left)


def _without_units(given: dict[str, Any]) -> dict[str, Any]:
    """Quantities of astropy or pint as plain numbers."""
    lengths = [given[name] for name in LENGTHS]
    given["scattering"] = slope("scattering", given["scattering"], lengths, given["z"])
    for names in SAME_UNIT:
        # A threshold of NaN is none, in any unit.
        given |= strip_units(**{name: given[name] for name in names if given[name] is not np.nan})
    given |= strip_units(z=given["z"])
    for method in ("to_value", "m_as"):  # astropy's and pint's
        if convert := getattr(type(given["stereo"]), method, None):
            given["stereo"] = convert(given["stereo"], "degree")
    given["strip"] = pure_number("strip", given["strip"])
    return given


def check_hits(hits: object) -> None:
    if not isinstance(hits, Hits):
        given = type(hits).__name__
        raise InputTypeError(f"hits must be Hits(left=..., center=..., ...), not {given}")


def unread(hits: Hits) -> Any:
    """Whether the right, centre and left strips are dead or suppressed: shape (3, hits)."""
    limit = np.where(hits.threshold > 0, hits.threshold, -np.inf)
    right, left = (np.isnan(reading) | (reading < limit) for reading in (hits.right, hits.left))
    return np.array([right, np.isnan(hits.center), left])


def defects(hits: Hits) -> Any:
    """Whether each hit has each of the `DEFECTS`: shape (4, hits).

    A plane without a hit is not finite. A dead neighbour is no defect, whatever its σ.
    """
    readings = np.where(unread(hits), 0.0, hits.readings)
    sigmas = np.where(np.isnan(hits.readings), hits.sigma_center, hits.sigmas)
    finite = np.isfinite(readings).all(0) & np.isfinite(sigmas).all(0)
    geometry = hits.z, hits.strip, hits.pitch, hits.offset, hits.stereo
    for column in (hits.center, hits.scattering, hits.smear, *geometry):
        finite &= np.isfinite(column)
    with np.errstate(all="ignore"):
        charge, quietest = np.minimum(readings.sum(0), hits.center), sigmas.min(0)
        sane = np.maximum(abs(readings), sigmas).max(0) / quietest < MAX_SIGNAL
        sane &= abs(hits.strip + hits.offset / hits.pitch) < MAX_STRIP
        sane &= (hits.scattering >= 0) & (hits.smear >= 0)
    return np.array([~finite, charge <= 0, quietest <= 0, ~sane])


def layers(hits: Hits) -> dict[str, Any]:
    """For each layer's name, which of the hits are in it."""
    labels, index = distinct(hits.layer)
    return {label_name(label): index == number for number, label in enumerate(labels)}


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
