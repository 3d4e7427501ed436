"""Strip readings and where they were taken, as arrays with an element for each hit."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import InitVar, dataclass
from operator import attrgetter
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, InputTypeError, require_known
from ..estimators import ESTIMATORS
from ..files.sets import Paths
from ..files.text import errors_in
from .strips.arguments import settled
from .strips.clusters import FLAWS, SIGNIFICANT, Clusters
from .strips.jagged import numbers as numbers
from .strips.labels import compact, is_constant, label_names
from .strips.reading import READINGS, SIGMAS, Reader

DEFECTS = (
    "not_finite", "nonpositive_charge", "nonpositive_sigma", "out_of_range", "too_many_strips",
    "strip_gap", "repeated_strip",
)  # fmt: skip
# No real hit has a larger ratio of a reading or a σ to a σ, or of its position to its pitch.
MAX_SIGNAL, MAX_STRIP = 1e8, 1e12


@dataclass(frozen=True, eq=False, kw_only=True)
class Hits:
    """Clusters of strips, and where they were taken. Hits are indexed like an array.

    The arguments broadcast, and are named as the columns of a hits file. Give either
    - `left`, `center` and `right` for each hit, with `strip` the number of the centre, or
    - `strip` and `reading` for each strip: the rows of one track in one plane are a hit, unless
      their labels `cluster` differ, or
    - a list as the `reading` of each hit, with `strip` the number of the first.

    In the last two cases `clusters` holds all strips. `strip` then becomes the number of the
    highest, and `left`, `center` and `right` the readings there. `right` has the higher number, and
    is the lookups' strip 1. A strip is centred on offset + pitch·strip. `unit` and `z_unit` are
    those of `pitch` and `z`, if known. `track`, `layer`, `run` and `event` are numbers or text.
    Hits from a set of files have their `file`, and no track has hits of two.

    `scattering` is the RMS kink of the slope at the hit's layer, and `smear` a further RMS error of
    its position. The layer measures x·cos + y·sin of `stereo`, in degrees. Its charge drifts
    through `thickness`, at an angle whose tangent is `lorentz`. NaN leaves those two to be learnt.

    A strip below `threshold` was not read out, and one at `saturation` is clipped. NaN leaves them
    to be inferred, and 0 and infinity say that there are none. A NaN reading is a dead strip, and a
    NaN `center` a plane without a hit.
    """

    left: Any = None
    center: Any = None
    right: Any = None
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
    thickness: Any = np.nan
    lorentz: Any = np.nan
    saturation: Any = np.nan
    file: Any = None
    reading: InitVar[Any] = None
    cluster: InitVar[Any] = None
    clusters: Any = None
    smear_law: Any = None
    unit: Any = ""
    z_unit: Any = ""

    def __post_init__(self, sigma: Any, reading: Any, cluster: Any) -> None:
        state = settled(vars(self) | {"sigma": sigma, "reading": reading, "cluster": cluster})
        # Hits of three strips hold nothing but columns, so that `vars` makes a table of them.
        for name in list(vars(self)):
            object.__setattr__(self, name, state[name])
            if state[name] is None:
                object.__delattr__(self, name)

    @classmethod
    def read(cls, path: Paths, columns: Mapping[str, str] | None = None, **options: Any) -> "Hits":
        """The hits of a file, as `cogtables fit` reads them, or of a list, a pattern or a folder.

        `columns` maps our names to the file's. The `options` are `decimal` and `encoding`.
        """
        if not isinstance(columns, Mapping | None):
            raise InputTypeError("columns must be a mapping: give several files as one list")
        reader, parts = Reader(path, columns=columns, **options), []
        for number, found in reader.each(range(len(reader.files))):
            with errors_in(file := reader.files[number]):
                parts.append(cls(**found, file=np.array(file, object) if reader.is_set else None))
        return concatenate(parts) if len(parts) > 1 else parts[0]

    def __len__(self) -> int:
        return len(self.center)

    def __getitem__(self, index: Any) -> "Hits":
        center = np.atleast_1d(self.center[index])
        if center.ndim > 1:
            raise InputError(f"hits have one dimension, and this index gives {center.shape}")
        chosen = {} if self.clusters is None else {"clusters": self.clusters[index]}
        for name, array in columns_of(self).items():
            if is_constant(array) and len(center) <= len(array):
                chosen[name] = array[: len(center)]
            elif isinstance(index, slice):
                chosen[name] = array[index]
            else:
                some = array[:1] if is_constant(array) else array[index]
                chosen[name] = np.broadcast_to(some, center.shape)
        return changed(self, **chosen)

    @property
    def readings(self) -> Array:
        """The right, centre and left readings, in the order of the lookups: shape (3, hits)."""
        return np.array([self.right, self.center, self.left])

    @property
    def sigmas(self) -> Array:
        """The noise of the same three strips."""
        return np.array([self.sigma_right, self.sigma_center, self.sigma_left])

    def cog(self, estimator: str | None = None) -> Array:
        """The centre of gravity, in pitches from the centre of the seed. Unread strips add 0.

        That of the whole "cluster" is the default, and for hits of three strips "xg2". Without a
        threshold, a cluster's strips below 3σ are its margins, and add 0 too.
        """
        estimator = estimator or ("xg2" if self.clusters is None else "cluster")
        require_known("estimator", estimator, [*ESTIMATORS, "cluster"])
        with np.errstate(all="ignore"):
            if estimator == "cluster" and (clusters := self.clusters) is not None:
                limit = clusters.spread(self.threshold)
                read = clusters.readings >= np.where(
                    limit > 0, limit, SIGNIFICANT * clusters.sigmas
                )
                charge = np.where(read | (clusters.places == 0), clusters.readings, 0.0)
                cog = clusters.reduce(np.add, charge * clusters.places)
                cog /= clusters.reduce(np.add, charge)
                return np.where(np.isnan(self.center) | (clusters.flaw > 0), np.nan, cog)
            right, _, left = np.where(unread(self), 0.0, self.readings)
            return ESTIMATORS.get(estimator, ESTIMATORS["xg3"])(right, self.center, left)


def changed(hits: Hits, **fields: Any) -> Hits:
    """As `replace`, for fields that have their final form. It checks nothing, and takes no time."""
    vars(hits := copy(hits)).update(fields)
    return hits


def columns_of(hits: Hits) -> dict[str, Any]:
    """The arrays that have an element for each hit."""
    return {name: value for name, value in vars(hits).items() if isinstance(value, np.ndarray)}


def clusters_of(hits: Hits) -> Clusters:
    """The whole clusters, which are the three strips of hits that have no more."""
    if isinstance(hits.clusters, Clusters):
        return hits.clusters
    readings, sigmas = (each[::-1].T.ravel() for each in (hits.readings, hits.sigmas))
    first, edges = np.full(len(hits), -1), 3 * np.arange(len(hits) + 1)
    listed, flaw = np.ones(len(readings), bool), np.zeros(len(hits), np.int8)
    return Clusters(first, edges, readings, sigmas, listed, flaw)


def concatenate(parts: Sequence[Hits]) -> Hits:
    """Several sets of hits as one. Their labels stay as they are."""
    units: dict[str, Any] = {}
    for name in "unit", "z_unit":
        if len(known := {getattr(part, name) for part in parts} - {""}) > 1:
            raise InputError(f"the hits have their lengths in {' and '.join(sorted(known))}")
        units[name] = "".join(known)
    if len({part.clusters is None for part in parts}) > 1:
        raise InputError("some of the hits have whole clusters, and others only three strips")
    columns = {}
    for name in columns_of(parts[0]):
        pieces = [getattr(part, name) for part in parts]
        if all(map(is_constant, pieces)):
            values = np.unique(np.concatenate([piece[:1] for piece in pieces]))
            if len(values) == 1:
                columns[name] = np.broadcast_to(values, sum(map(len, parts)))
                continue
        columns[name] = np.concatenate(pieces)
    whole = [part.clusters for part in parts if part.clusters is not None]
    return Hits(**columns, clusters=Clusters.concatenate(whole) if whole else None, **units)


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
    """Whether each hit has each of the `DEFECTS`: shape (defects, hits).

    A plane without a hit is not finite. A dead neighbour is no defect, whatever its σ.
    """
    found = np.zeros((len(DEFECTS), len(hits)), bool)
    if len(hits) and _all_sound(hits):
        return found
    readings = np.where(unread(hits), 0.0, hits.readings)
    sigmas = np.where(np.isnan(hits.readings), hits.sigma_center, hits.sigmas)
    with np.errstate(all="ignore"):
        charge, quietest = np.minimum(readings.sum(0), hits.center), sigmas.min(0)
        largest = np.maximum(abs(readings), abs(sigmas)).max(0)
        if (clusters := hits.clusters) is not None:
            live = ~np.isnan(clusters.readings)
            noise = np.where(live, clusters.sigmas, clusters.spread(hits.sigma_center))
            quietest = clusters.reduce(np.minimum, noise)
            largest = clusters.reduce(np.maximum, np.fmax(abs(clusters.readings), abs(noise)))
        sane = largest / quietest < MAX_SIGNAL
        sane &= abs(hits.strip + hits.offset / hits.pitch) < MAX_STRIP
        sane &= (hits.scattering >= 0) & (hits.smear >= 0) & ~(hits.saturation <= 0)
        sane &= ~((hits.thickness < 0) | np.isinf(hits.thickness) | np.isinf(hits.lorentz))
    finite = np.isfinite(largest) & np.isfinite(quietest)
    geometry = hits.z, hits.strip, hits.pitch, hits.offset, hits.stereo
    for column in (hits.center, hits.scattering, hits.smear, *geometry):
        finite &= np.isfinite(column)
    found[:4] = ~finite, charge <= 0, quietest <= 0, ~sane
    if clusters is not None:
        for number, name in enumerate(FLAWS[1:], 1):
            found[DEFECTS.index(name)] |= clusters.flaw == number
    return found


@np.errstate(all="ignore")
def _all_sound(hits: Hits) -> bool:
    """Whether the ends of each column rule out all defects. That is ten times as quick to see."""

    def ends(*names: str) -> tuple[float, float]:
        columns = (compact(attrgetter(name)(hits)) for name in names)
        found = np.array([(column.min(), column.max()) for column in columns])
        return found.min(), found.max()

    def largest(*names: str) -> float:
        return np.abs(ends(*names)).max()

    readings, sigmas = [*READINGS], [*SIGMAS]
    if hits.clusters is not None:
        if hits.clusters.flaw.any():
            return False
        readings.append("clusters.readings")
        sigmas.append("clusters.sigmas")
    (quietest, noisiest), (least, most) = ends(*sigmas), ends("scattering", "smear")
    thickness, lorentz, saturation = map(compact, (hits.thickness, hits.lorentz, hits.saturation))
    return bool(
        0 < noisiest + largest(*readings) < MAX_SIGNAL * quietest
        and largest("strip") + largest("offset") / abs(hits.pitch).min() < MAX_STRIP
        and least >= 0
        and np.isfinite(most + largest("z", "stereo", "pitch"))
        and (hits.center + hits.left.clip(None, 0) + hits.right.clip(None, 0)).min() > 0
        and not ((thickness < 0) | np.isinf(thickness)).any()
        and not (np.isinf(lorentz).any() or (saturation <= 0).any())
    )


def layer_rows(hits: Hits, chosen: Any) -> dict[str, Any]:
    """For each layer that has any of the chosen hits, their rows."""
    rows, (names, index) = np.flatnonzero(chosen), label_names(hits.layer)
    index = index[rows].astype(np.min_scalar_type(len(names)))  # small types sort in linear time
    ends = np.bincount(index, minlength=len(names)).cumsum()
    parts = zip(names, np.split(rows[index.argsort(kind="stable")], ends), strict=False)
    return {name: part for name, part in parts if len(part)}


def by_layer(texts: dict[str, str], everywhere: bool) -> str:
    """A figure for each layer in one phrase, which names none if it holds `everywhere`."""
    names: dict[str, list[str]] = {}
    for name, text in texts.items():
        names.setdefault(text, []).append(name)
    if everywhere and len(names) == 1:
        return next(iter(names))
    return "; ".join(f"{text} in layer {', '.join(each)}" for text, each in names.items())
