"""Corrections to a telescope's layers, and the file that holds them: see docs/alignment.md."""

import warnings
from dataclasses import dataclass, replace
from typing import Any, Self, SupportsIndex

import numpy as np

from ..arrays import Array
from ..errors import FormatError, InputError
from ..files.output import PathLike
from ..files.rows import read_columns, write_columns
from .geometry import count_views
from .hits import Hits, check_hits, numbers
from .labels import as_labels, is_constant, label_name
from .planes import Planes, describe, find_planes

FORMAT_VERSION = 1
PLACE = ("z", "stereo")
CORRECTIONS = ("shift", "rotation", "scattering", "smear")
# A z or an angle still matches after single precision, or after printing with six digits.
ROUNDING = 5e-6
ANGLES = {"stereo": "deg", "rotation": "deg"}
LEGEND = (
    "shift is added to offset and rotation to stereo; scattering and smear replace the hits' own",
    "units: shift and smear as pitch; stereo and rotation in degrees; scattering as pitch over z",
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Layers:
    """A row for each layer: which it is, and how its hits are to be corrected.

    Get one from `align` or `load`. `layer`, `z` and `stereo` identify the layer. `shift` is added
    to the hits' offset, and `rotation`, in degrees, to their stereo. `scattering` and `smear`
    replace theirs. What is NaN, or not given, is left as the hits have it. `notes` are saved as
    comments.
    """

    layer: Any = ""
    z: Any = np.nan
    stereo: Any = np.nan
    shift: Any = np.nan
    rotation: Any = np.nan
    scattering: Any = np.nan
    smear: Any = np.nan
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        columns = {"layer": as_labels("layer", self.layer)}
        columns |= {name: numbers(name, getattr(self, name)) for name in PLACE + CORRECTIONS}
        shapes = {name: column.shape for name, column in columns.items() if column.shape}
        shape, *others = set(shapes.values()) or {(1,)}
        if others or len(shape) > 1 or not shape[0]:
            raise InputError(f"layers take scalars or 1-D arrays of one length, not {shapes}")
        columns["layer"] = np.array([label_name(each) for each in columns["layer"].flat])
        for name, column in columns.items():
            object.__setattr__(self, name, np.broadcast_to(column.copy(), shape))
        for name in PLACE + CORRECTIONS:
            column = getattr(self, name)
            wrong = np.isinf(column) | (column < 0) & (name in ("scattering", "smear"))
            if wrong.any():
                row = wrong.argmax()
                raise InputError(f"{self.describe(row)} cannot have a {name} of {column[row]}")

    def __len__(self) -> int:
        return len(self.layer)

    def describe(self, row: SupportsIndex) -> str:
        """The layer in one row, in words."""
        return describe(str(self.layer[row]), self.z[row], self.stereo[row])

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file that `save`, `cogtables align` or a person wrote."""
        columns = _read(path)
        version = np.nan_to_num(columns.pop("format", FORMAT_VERSION)).max()
        if version > FORMAT_VERSION:
            raise FormatError(
                f"{path} has layers of format {version:g}, and this version reads up to "
                f"{FORMAT_VERSION}: upgrade cogtables"
            )
        if not columns.keys() & set(CORRECTIONS):
            raise InputError(f"{path} has none of the columns {', '.join(CORRECTIONS)}")
        try:
            return cls(**columns)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def save(self, path: PathLike) -> None:
        """Write a CSV file, whole or not at all."""
        write_columns(path, self.columns(), [*self.notes, *LEGEND])

    def columns(self) -> dict[str, Any]:
        """The columns of the file, without those that are empty; also fit for a DataFrame."""
        columns = {"layer": self.layer} if any(self.layer) else {}
        for name in PLACE + CORRECTIONS:
            if not np.isnan(getattr(self, name)).all():
                columns[name] = getattr(self, name)
        return columns | {"format": np.full(len(self), FORMAT_VERSION)}

    def apply(self, hits: Hits) -> Hits:
        """The hits with their layers' corrections. Each of their layers must be among these."""
        rows, changes = self._rows(hits), {}
        if np.nan_to_num(self.shift).any():
            changes["offset"] = hits.offset + _of_hits(self.shift, rows, 0.0)
        if np.nan_to_num(self.rotation).any():
            rotation = _of_hits(self.rotation, rows, 0.0)
            if count_views(hits.stereo) == 2:
                changes["stereo"] = hits.stereo + rotation
            elif rotation.any():
                message = "the layers' rotations are left out, since these hits have only one view"
                warnings.warn(message, stacklevel=2)
        for name in ("scattering", "smear"):
            column, own = getattr(self, name), getattr(hits, name)
            if np.isnan(column).all():
                continue
            changes[name] = _of_hits(column, rows, own)
            if (varies_within(own, rows, len(self)) & ~np.isnan(column)).any():
                message = f"the hits' {name} varies within a layer, and the layers' one value "
                message += f"replaces it. To keep it, delete {name} from the layers"
                warnings.warn(message, stacklevel=2)
        return replace(hits, **changes)

    def shifts(self, hits: Hits) -> Array:
        """What `apply` adds to the offset of each hit."""
        return _of_hits(self.shift, self._rows(hits), 0.0)

    def _rows(self, hits: Hits) -> Any:
        """Each hit's row, or −1 for a bad hit that has no z or no angle."""
        check_hits(hits)
        if not len(hits):
            return np.zeros(0, int)
        planes = find_planes(hits)
        rows, placed = np.full(len(planes.z), -1), planes.placed
        for label, name in enumerate(planes.names):
            if len(chosen := np.flatnonzero((planes.label == label) & placed)):
                rows[chosen] = self._match(name, planes, chosen)
        return rows[planes.index]

    def _match(self, name: str, planes: Planes, chosen: Any) -> Any:
        """The rows for the `chosen` planes, which are all those that have the label `name`."""
        rows = np.flatnonzero(self.layer == name)
        if name and len(rows) == len(chosen) == 1:
            return rows
        if not len(rows):
            rows = np.flatnonzero((self.layer == "") | (not name))

        z, stereo = planes.z[chosen], planes.stereo[chosen]
        # Of several rows that match, an exact one wins: two planes may be very close.
        exact, close = (self._within(share, rows, z, stereo) for share in (0, ROUNDING))
        matches = np.where(exact.any(1, keepdims=True), exact, close)
        count = matches.sum(1)
        if (count == 1).all():
            return rows[matches.argmax(1)]

        plane = np.argmax(count != 1)
        which = describe(name, z[plane], stereo[plane])
        if count[plane]:
            cure = "keep one" if name or not any(self.layer) else "the hits need their layer labels"
            raise InputError(f"the layers have {count[plane]} rows for {which}: {cure}")
        raise InputError(f"the layers have no row for {which}: add one, or align these hits")

    def _within(self, share: float, rows: Any, z: Array, stereo: Array) -> Any:
        """Whether each place differs from each row's by that share at most. NaN matches all."""
        z, stereo = z[:, None], stereo[:, None]
        differs = abs(self.z[rows] - z) > share * abs(z)
        return ~(differs | (abs(self.stereo[rows] - stereo) > share * abs(stereo)))


def varies_within(column: Array, layer: Any, count: int) -> Any:
    """Whether a column of hits has several sound values in each of `count` layers."""
    if is_constant(column):
        return np.zeros(count, bool)
    sound = (layer >= 0) & (column >= 0) & np.isfinite(column)
    column, layer, one = column[sound], layer[sound], np.zeros(count)
    one[layer] = column
    return np.bincount(layer[column != one[layer]], minlength=count) > 0


def _read(path: PathLike) -> dict[str, Any]:
    """The file's columns. Any may be absent, so the header is the line that names the most."""
    names, alike = ["layer", *PLACE, *CORRECTIONS, "format"], ["shift", "smear"]
    return read_columns(path, [], names, text=["layer"], alike=[alike], units=ANGLES)


def _of_hits(column: Array, rows: Any, otherwise: Any) -> Array:
    """A column's value for each hit, where it has one."""
    values = np.append(column, np.nan)[rows]
    return np.where(np.isnan(values), otherwise, values)
