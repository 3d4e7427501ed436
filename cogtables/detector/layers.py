"""Corrections to a telescope's layers, and the file that holds them: see docs/alignment.md."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, SupportsIndex

import numpy as np

from ..arrays import Array
from ..errors import FormatError, InputError
from ..files.output import PathLike
from ..files.rows import read_columns, write_columns
from .findings import Finding, Findings, warned
from .geometry import between
from .hits import Hits, check_hits, numbers
from .labels import as_labels, is_constant, label_name
from .planes import Planes, describe, find_planes

FORMAT_VERSION = 2
LABELS = ("layer", "run")
PLACE = ("z", "stereo")
# A z or an angle still matches after single precision, or after printing with six digits.
ROUNDING = 5e-6
LEGEND = (
    "shift is added to offset and rotation to stereo; scattering and smear replace the hits' own",
    "units: shift and smear as pitch; stereo and rotation in degrees; scattering as pitch over z",
)


class Column(NamedTuple):
    """A numeric column. It `adds` to a column of the hits, or `replaces` one, or does neither.

    `unit` is "pitch" or "z" for that of those columns of the hits, a fixed one such as "deg", or ""
    for a pure number. A file that has the column is of format `since` at least.
    """

    unit: str = ""
    adds: str = ""
    replaces: str = ""
    least: float = -np.inf
    since: int = 1


# Each is also a field of `Layers`.
COLUMNS = {
    "z": Column("z"),
    "stereo": Column("deg"),
    "shift": Column("pitch", adds="offset"),
    "rotation": Column("deg", adds="stereo"),
    "scattering": Column("rad", replaces="scattering", least=0),
    "smear": Column("pitch", replaces="smear", least=0),
}
CORRECTIONS = tuple(name for name in COLUMNS if name not in PLACE)
LENGTHS = [name for name, meaning in COLUMNS.items() if meaning.unit == "pitch"]
FIXED_UNITS = {name: unit for name, (unit, *_) in COLUMNS.items() if unit not in ("z", "pitch")}


@dataclass(frozen=True, eq=False, kw_only=True)
class Layers:
    """A row for each layer: which it is, and how its hits are to be corrected.

    Get one from `align` or `load`. `layer`, `z` and `stereo` identify the layer. A row with a `run`
    serves that run alone. `shift` is added to the hits' offset, and `rotation`, in degrees, to
    their stereo. `scattering` and `smear` replace theirs. What is NaN, or not given, is left as the
    hits have it. `notes` are saved as comments.
    """

    layer: Any = ""
    run: Any = ""
    z: Any = np.nan
    stereo: Any = np.nan
    shift: Any = np.nan
    rotation: Any = np.nan
    scattering: Any = np.nan
    smear: Any = np.nan
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        columns = {name: as_labels(name, getattr(self, name)) for name in LABELS}
        columns |= {name: numbers(name, getattr(self, name)) for name in COLUMNS}
        shapes = {name: column.shape for name, column in columns.items() if column.shape}
        shape, *others = set(shapes.values()) or {(1,)}
        if others or len(shape) > 1 or not shape[0]:
            raise InputError(f"layers take scalars or 1-D arrays of one length, not {shapes}")
        for name in LABELS:
            columns[name] = np.array([label_name(each) for each in columns[name].flat])
        for name, column in columns.items():
            object.__setattr__(self, name, np.broadcast_to(column.copy(), shape))
        for name, meaning in COLUMNS.items():
            column = getattr(self, name)
            if (wrong := np.isinf(column) | (column < meaning.least)).any():
                row = wrong.argmax()
                raise InputError(f"{self.describe(row)} cannot have a {name} of {column[row]}")

    def __len__(self) -> int:
        return len(self.layer)

    def describe(self, row: SupportsIndex) -> str:
        """The layer in one row, in words."""
        return describe(str(self.layer[row]), self.z[row], self.stereo[row], self.run[row])

    @classmethod
    def load(cls, path: PathLike, decimal: str | None = None, encoding: str | None = None) -> Self:
        """Read a file that `save`, `cogtables align` or a person wrote."""
        columns: Any = read_columns(
            path,
            [],
            [*LABELS, *COLUMNS, "format"],
            text=LABELS,
            alike=[LENGTHS],
            units=FIXED_UNITS,
            decimal=decimal,
            encoding=encoding,
        )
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
        columns = {name: getattr(self, name) for name in LABELS if any(getattr(self, name))}
        version = 2 if "run" in columns else 1  # the lowest that will do, for older readers
        for name, meaning in COLUMNS.items():
            if not np.isnan(getattr(self, name)).all():
                columns[name], version = getattr(self, name), max(version, meaning.since)
        return columns | {"format": np.full(len(self), version)}

    def apply(self, hits: Hits) -> Hits:
        """The hits with their layers' corrections. Each of their layers must be among these."""
        with warned() as findings:
            return corrected(hits, *self._for_hits(hits, findings))

    def shifts(self, hits: Hits) -> Array:
        """What `apply` adds to the offset of each hit."""
        corrections, plane = self._for_hits(hits, Findings())
        return np.nan_to_num(corrections["shift"])[plane]

    def _for_hits(self, hits: Hits, findings: Findings) -> tuple[dict[str, Array], Any]:
        check_hits(hits)
        run = hits.run if any(self.run) else ""
        planes, plane = find_planes(hits.layer, hits.z, hits.stereo, run)
        return self.corrections(hits, planes, plane, self.rows_of(planes), findings), plane

    def corrections(
        self, hits: Hits, planes: Planes, plane: Any, row: Any, findings: Findings
    ) -> dict[str, Array]:
        """Each correction for each of the hits' planes, given the `row` that serves it."""
        values = {name: np.append(getattr(self, name), np.nan)[row] for name in CORRECTIONS}
        if planes.parallel and np.nan_to_num(values["rotation"]).any():
            values["rotation"][:] = np.nan
            text = "the layers' rotations are left out, since these hits have only one view"
            findings.add(Finding("rotation", text))
        for name, column in values.items():
            if COLUMNS[name].replaces and (given := ~np.isnan(column)).any():
                own = getattr(hits, COLUMNS[name].replaces)
                if (varies_within(own, plane, len(planes)) & given).any():
                    text = f"the hits' {name} varies within a layer, and the layers' one value "
                    advice = f"To keep it, delete {name} from the layers"
                    findings.add(Finding("replaced", text + "replaces it", advice))
        return values

    def rows_of_run(self, run: str) -> Any:
        """A run's own rows, and those for all runs that none of its own stands in for."""
        own, common = np.flatnonzero((self.run == run) & bool(run)), np.flatnonzero(self.run == "")
        same = self._within(ROUNDING, own, self.z[common], self.stereo[common])
        same &= self.layer[own] == self.layer[common, None]
        return np.append(own, common[~same.any(1)])

    def rows_of(self, planes: Planes) -> Any:
        """Each plane's row, or −1 for that of bad hits."""
        rows, sound = np.full(len(planes), -1), planes.placed & ~planes.odd
        for run, name in enumerate(planes.runs):
            of_run, in_run = self.rows_of_run(name), np.flatnonzero(sound & (planes.run == run))
            for label in np.unique(planes.label[in_run]):
                chosen = in_run[planes.label[in_run] == label]
                rows[chosen] = self._match(of_run, planes.names[label], planes, chosen)
        return rows

    def _match(self, among: Any, name: str, planes: Planes, chosen: Any) -> Any:
        """The rows for the `chosen` planes, which are all of one run that have the label `name`."""
        rows = among[self.layer[among] == name]
        if name and len(rows) == len(chosen) == 1:
            return rows
        if not len(rows):
            rows = among[(self.layer[among] == "") | (not name)]

        z, stereo = planes.z[chosen], planes.stereo[chosen]
        # Of several rows that match, an exact one wins: two planes may be very close.
        exact, close = (self._within(share, rows, z, stereo) for share in (0, ROUNDING))
        matches = np.where(exact.any(1, keepdims=True), exact, close)
        count = matches.sum(1)
        if (count == 1).all():
            return rows[matches.argmax(1)]

        wrong = np.argmax(count != 1)
        which = planes.describe(chosen[wrong])
        if count[wrong]:
            cure = "keep one" if name or not any(self.layer) else "the hits need their layer labels"
            raise InputError(f"the layers have {count[wrong]} rows for {which}: {cure}")
        cure = "add one, or align these hits"
        if any(self.run) and not any(planes.runs):
            cure = "their rows are for single runs, so the hits need a column run"
        raise InputError(f"the layers have no row for {which}: {cure}")

    def _within(self, share: float, rows: Any, z: Array, stereo: Array) -> Any:
        """Whether each place differs from each row's by that share at most. NaN matches all."""
        z, stereo = z[:, None], stereo[:, None]
        differs = abs(self.z[rows] - z) > share * abs(z)
        return ~(differs | (abs(between(self.stereo[rows], stereo)) > share * 360))


def corrected(hits: Hits, corrections: Mapping[str, Array], plane: Any) -> Hits:
    """The hits, each with the `corrections` of its `plane`."""
    hits = copy(hits)
    for name, values in corrections.items():
        meaning, missing = COLUMNS[name], np.isnan(values)
        if meaning.adds and np.nan_to_num(values).any():
            column = getattr(hits, meaning.adds) + np.nan_to_num(values).take(plane)
            object.__setattr__(hits, meaning.adds, column)
        elif meaning.replaces and not missing.all():
            column = np.where(missing.take(plane), getattr(hits, meaning.replaces), values[plane])
            object.__setattr__(hits, meaning.replaces, column)
    return hits


def varies_within(column: Array, layer: Any, count: int) -> Any:
    """Whether a column of hits has several sound values in each of `count` layers."""
    if is_constant(column):
        return np.zeros(count, bool)
    sound = (layer >= 0) & (column >= 0) & np.isfinite(column)
    column, layer, one = column[sound], layer[sound], np.zeros(count)
    one[layer] = column
    return np.bincount(layer[column != one[layer]], minlength=count) > 0
