"""Corrections to a telescope's layers, and the file that holds them: see docs/alignment.md."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, SupportsIndex

import numpy as np

from ..arrays import Array
from ..errors import FormatError, InputError
from ..files.paths import PathLike
from ..files.rows import read_columns, write_columns
from ..files.text import errors_in, folded
from ..files.units import factor
from ..units import in_unit, unit_name
from .findings import Finding, Findings, warned
from .hits import Hits, changed, check_hits, numbers
from .placing.matching import misplaced, rows_of
from .placing.planes import Planes, describe, find_planes
from .sensor.smear_law import LAW, LAW_COLUMNS, TERMS
from .strips.labels import as_labels, is_constant, label_name

FORMAT_VERSION = 2
KEYS = ("layer", "run")
PLACE = ("z", "stereo")
OF_THE_HITS = ("pitch", "z", "slope")  # the units of their pitch, their z, and of the ratio
PITCHES = (0.002, 0.9)  # mm: silicon strips lie well within these
# What spreadsheets call the row that they add below the others.
TOTALS = ("total", "totals", "grandtotal", "subtotal", "sum", "average", "summe", "ergebnis")
LEGEND = (
    "shift is added to offset and rotation to stereo; scattering and smear replace the hits' own",
    "units: shift and smear as pitch; stereo and rotation in degrees; scattering as pitch over z",
)


class Column(NamedTuple):
    """A numeric column. It `adds` to a column of the hits, or `replaces` one, or does neither.

    `unit` is one `OF_THE_HITS`, a fixed one such as "deg", or "" for a pure number. A file
    that has the column is of format `since` at least.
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
    "scattering": Column("slope", replaces="scattering", least=0),
    "smear": Column("pitch", replaces="smear", least=0),
    "thickness": Column("pitch", replaces="thickness", least=0, since=2),
    "lorentz": Column(replaces="lorentz", since=2),
    "saturation": Column(replaces="saturation", least=0, since=2),
} | {name: Column(least=-np.inf if "_" in name else 0, since=2) for name in LAW_COLUMNS}
CORRECTIONS = tuple(name for name in COLUMNS if name not in PLACE)


@dataclass(frozen=True, eq=False, kw_only=True)
class Layers:
    """A row for each layer: which it is, and how its hits are to be corrected.

    Get one from `align` or `load`. `layer`, `z` and `stereo` identify the layer. A row with a `run`
    serves that run alone. `shift` is added to the hits' offset, and `rotation`, in degrees, to
    their stereo. `scattering` and `smear` replace theirs. What is NaN, or not given, is left as the
    hits have it. `units` has those that columns state, as quantities do: they are converted to the
    hits' own. `notes` are saved as comments.
    """

    layer: Any = ""
    run: Any = ""
    z: Any = np.nan
    stereo: Any = np.nan
    shift: Any = np.nan
    rotation: Any = np.nan
    scattering: Any = np.nan
    smear: Any = np.nan
    thickness: Any = np.nan
    lorentz: Any = np.nan
    saturation: Any = np.nan
    charge: Any = np.nan
    core: Any = np.nan
    core_width: Any = np.nan
    core_charge: Any = np.nan
    tail: Any = np.nan
    tail_width: Any = np.nan
    tail_charge: Any = np.nan
    odds: Any = np.nan
    odds_width: Any = np.nan
    odds_charge: Any = np.nan
    units: Any = None
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        columns = {name: as_labels(name, getattr(self, name)) for name in KEYS}
        units = dict(self.units or {})
        for name, meaning in COLUMNS.items():
            value = getattr(self, name)
            if unit := unit_name(value):
                value, units[name] = in_unit(name, value, unit), unit
            columns[name] = numbers(name, value)
            if name in units and meaning.unit not in OF_THE_HITS:
                columns[name] = columns[name] * factor(name, units.pop(name), meaning.unit)
        object.__setattr__(self, "units", units)
        shapes = {name: column.shape for name, column in columns.items() if column.shape}
        shape, *others = set(shapes.values()) or {(1,)}
        if others or len(shape) > 1 or not shape[0]:
            raise InputError(f"layers take scalars or 1-D arrays of one length, not {shapes}")
        for name in KEYS:
            columns[name] = np.array([label_name(each) for each in columns[name].flat])
        for name, column in columns.items():
            object.__setattr__(self, name, np.broadcast_to(column.copy(), shape))
        for name, meaning in COLUMNS.items():
            column = getattr(self, name)
            if (wrong := np.isinf(column) | (column < meaning.least)).any():
                row = wrong.argmax()
                raise InputError(f"{self.describe(row)} cannot have a {name} of {column[row]}")
        for name in TERMS:
            if (alone := (np.nan_to_num(getattr(self, name)) != 0) & ~(self.charge > 0)).any():
                raise InputError(f"{self.describe(alone.argmax())} has a {name}, but no charge")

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
            [*KEYS, *COLUMNS, "format"],
            text=KEYS,
            alike=[[name for name, meaning in COLUMNS.items() if meaning.unit == "pitch"]],
            decimal=decimal,
            encoding=encoding,
            ours=True,
        )
        for key in columns.keys() & KEYS:
            totals = np.array([folded(str(label)).strip(":") in TOTALS for label in columns[key]])
            if totals.any() and not totals.all():
                row = str(columns[key][totals][0])
                warnings.warn(f"{path}: the row {row!r} is no layer, and is left out", stacklevel=2)
                columns |= {name: column[~totals] for name, column in columns.items()}
        version = np.nan_to_num(columns.pop("format", FORMAT_VERSION)).max()
        if version > FORMAT_VERSION:
            raise FormatError(
                f"{path} has layers of format {version:g}, and this version reads up to "
                f"{FORMAT_VERSION}: upgrade cogtables"
            )
        if not columns.keys() & set(CORRECTIONS):
            raise InputError(f"{path} has none of the columns {', '.join(CORRECTIONS)}")
        with errors_in(path):
            return cls(**columns, units=columns.units)

    def save(self, path: PathLike) -> None:
        """Write a CSV file, whole or not at all."""
        named = {
            f"{name} [{self.units[name]}]" if name in self.units else name: column
            for name, column in self.columns().items()
        }
        write_columns(path, named, [*self.notes, *LEGEND])

    def columns(self) -> dict[str, Any]:
        """The columns of the file, without those that are empty; also fit for a DataFrame."""
        columns = {name: getattr(self, name) for name in KEYS if any(getattr(self, name))}
        version = 2 if "run" in columns or self.units else 1  # the lowest that will do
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
        layers = in_units_of(self, hits, findings)
        row = rows_of(layers, planes)
        return find_corrections(layers, hits, planes, plane, row, findings), plane


def in_units_of(layers: Layers, hits: Hits, findings: Findings) -> Layers:
    """The layers, with every column that states a unit in that of the hits."""
    converted: dict[str, Any] = {}
    for name, unit in layers.units.items():
        kind, scale = COLUMNS[name].unit, 1.0
        if kind == "slope":
            scale = factor(name, unit, "rad")
            if hits.unit and hits.z_unit:
                scale *= factor("z", hits.z_unit, hits.unit)
        elif own := hits.unit if kind == "pitch" else hits.z_unit:
            scale = factor(name, unit, own)
        elif kind == "pitch":
            findings.add(_assumed(hits, name, unit))
        converted[name] = getattr(layers, name) * scale
    return replace(layers, units=None, **converted) if converted else layers


def find_corrections(
    layers: Layers, hits: Hits, planes: Planes, plane: Any, row: Any, findings: Findings
) -> dict[str, Array]:
    """Each correction for each of the hits' planes, given the `row` that serves it."""
    findings.add(misplaced(layers, planes, row))
    values = {name: np.append(getattr(layers, name), np.nan)[row] for name in CORRECTIONS}
    if planes.parallel and np.nan_to_num(values["rotation"]).any():
        values["rotation"][:] = np.nan
        text = "the layers' rotations are left out, since these hits have only one view"
        findings.add(Finding("rotation", text))
    for name, column in values.items():
        if COLUMNS[name].replaces and (given := ~np.isnan(column)).any():
            own = getattr(hits, COLUMNS[name].replaces)
            if is_constant(own) or own.min() == own.max():
                continue
            if varies_within(own, np.where(given, row, -1)[plane], len(layers)).any():
                text = f"the hits' {name} varies within a layer, and the layers' one value "
                advice = f"To keep it, delete {name} from the layers"
                findings.add(Finding("replaced", text + "replaces it", advice))
    return values


def _assumed(hits: Hits, name: str, unit: str) -> Finding:
    """Hits that state no unit are taken to have that of the layers, if their pitch can have it."""
    pitch = abs(hits.pitch[:1000]) * factor(name, unit, "mm")
    text, advice = f"the layers' {name} is in {unit}", "Give the hits' pitch its unit"
    if len(pitch) and not ((pitch > PITCHES[0]) & (pitch < PITCHES[1])).any():
        raise InputError(f"{text}, and the hits' pitch of {hits.pitch[0]:g} is not. {advice}")
    return Finding("unit", f"{text}, and so the hits' pitch is taken to be", advice)


def corrected(hits: Hits, corrections: Mapping[str, Array], plane: Any) -> Hits:
    """The hits, each with the `corrections` of its `plane`."""
    columns = {}
    for name, values in corrections.items():
        meaning, missing = COLUMNS[name], np.isnan(values)
        if (ours := meaning.adds) and np.nan_to_num(values).any():
            columns[ours] = getattr(hits, ours) + np.nan_to_num(values).take(plane)
        elif (ours := meaning.replaces) and not missing.all():
            columns[ours] = np.where(missing.take(plane), getattr(hits, ours), values[plane])
    if not np.isnan(corrections.get("charge", np.nan)).all():
        terms = (np.nan_to_num(corrections[name]) for name in TERMS)
        law = np.column_stack([corrections["charge"], *terms])
        columns["smear_law"] = law.take(plane, 0).view(LAW)[:, 0]
    return changed(hits, **columns)


def varies_within(column: Array, layer: Any, count: int) -> Any:
    """Whether a column of hits has several sound values in each of `count` layers."""
    if is_constant(column):
        return np.zeros(count, bool)
    sound = (layer >= 0) & (column >= 0) & np.isfinite(column)
    column, layer, one = column[sound], layer[sound], np.zeros(count)
    one[layer] = column
    return np.bincount(layer[column != one[layer]], minlength=count) > 0
