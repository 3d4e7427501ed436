"""Hits from files of rows."""

import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..errors import InputError
from ..files.output import PathLike
from ..files.progress import Progress
from ..files.rows import read_columns
from ..files.rows.labels import labels_of_text
from ..files.rows.reading import NoRowsError
from ..files.sets import Paths, find_files, partitions
from ..files.text import Note, error_at
from ..files.units import factor, is_unit, same_unit
from .labels import is_given

READINGS = ("left", "center", "right")
SIGMAS = ("sigma_left", "sigma_center", "sigma_right")
LABELS = ("track", "layer", "run", "event")
LENGTHS = ("pitch", "offset", "smear", "thickness")
LEVELS = ("threshold", "saturation")  # in the unit of the readings
PLACE = ("track", "z", "strip")  # what a fit needs beyond the readings
GATHERING = (*PLACE, "layer", "stereo", "run", "event")  # what makes clusters of rows of strips
UNITS = {"stereo": "deg", "scattering": "rad", "lorentz": ""}
OPTIONAL = (
    "sigma", *SIGMAS, *LENGTHS, *LEVELS, "scattering", "stereo", "lorentz", "layer", "run", "event",
)  # fmt: skip


# The files of a set may differ in these: each hit has its σ, and the others are learnt if absent.
MAY_DIFFER = {"sigma", *SIGMAS, *LEVELS, "thickness", "lorentz", "cluster"}


class Reader:
    """The files of a data set, which must agree in their columns and units.

    `is_set` says whether they were given as more than one plain path. The `options` are those of
    `read_hit_columns`.
    """

    def __init__(self, paths: Paths, **options: Any) -> None:
        self.files, self.is_set = find_files(paths)
        self._options = options
        self._first: tuple[str, set[str], tuple[str, str]] | None = None
        self._told: set[str] = set()

    def each(
        self, numbers: Iterable[int], shown: Progress | None = None
    ) -> Iterator[tuple[int, dict[str, Any]]]:
        """Those of these files that have rows: the number of each, and its arguments of `Hits`."""
        options: dict[str, Any] = self._options | ({"advance": shown.advance} if shown else {})
        for number in numbers:
            file = self.files[number]
            if not self.is_set:
                yield number, read_hit_columns(file, **options)
                return
            with self._telling_once(file):
                try:
                    columns = read_hit_columns(file, given=partitions(file), **options)
                except NoRowsError as error:
                    if not self._first and file == self.files[-1]:
                        raise
                    warnings.warn(str(error), Note, stacklevel=2)
                    continue
            self._require_alike(file, columns)
            yield number, columns

    @contextmanager
    def _telling_once(self, file: str) -> Iterator[None]:
        """Of warnings that differ only in their file and line, pass on the first."""
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                yield
        finally:
            for each in caught:
                cause = re.sub(r"^.*?: ", "", str(each.message).removeprefix(file))
                if cause not in self._told:
                    self._told.add(cause)
                    warnings.warn(each.message, stacklevel=2)

    def _require_alike(self, file: str, columns: dict[str, Any]) -> None:
        """A column that one file lacks would take its default there, without a word."""
        names = {name for name in columns if name not in LABELS or is_given(columns[name])}
        names, units = names - MAY_DIFFER, (columns["unit"], columns["z_unit"])
        first, usual, its_units = self._first = self._first or (file, names, units)
        for has, lacks, odd in (first, file, usual - names), (file, first, names - usual):
            if odd:
                cause = f"{lacks} lacks {', '.join(sorted(odd))}, which {has} has"
                raise InputError(f"{cause}: the files of a set need the same columns")
        for name, own, other in zip(("pitch", "z"), units, its_units, strict=True):
            if not same_unit(own, other):
                own, other = (repr(unit) if unit else "no stated unit" for unit in (own, other))
                cause = f"{file} has its {name} in {own}, and {first} in {other}"
                raise InputError(f"{cause}: the files of a set need the same units")
        columns["unit"], columns["z_unit"] = its_units


@contextmanager
def named(file: str) -> Iterator[None]:
    """Errors with the name of the file that they concern."""
    try:
        yield
    except InputError as error:
        raise error_at(file, None, str(error)) from None


def read_hit_columns(
    path: PathLike,
    required: Sequence[str] = PLACE,
    optional: Sequence[str] = OPTIONAL,
    columns: Mapping[str, str] | None = None,
    given: Mapping[str, str] | None = None,
    **options: Any,
) -> dict[str, Any]:
    """The arguments of `Hits`: the readings, their σ, and these further columns.

    One that the file lacks may be `given` as text.
    """
    found = read_columns(
        path,
        required,
        optional,
        either=[READINGS, ["reading"]],
        beside={"reading": [name for name in GATHERING if name not in (*required, *optional)]},
        text=LABELS,
        alike=[["reading", *READINGS, "sigma", *SIGMAS, *LEVELS], LENGTHS],
        units=UNITS,
        counted=("strip", "reading"),
        columns=columns,
        **options,
    )
    for name, text in (given or {}).items():
        if name in optional and name not in found:
            with named(str(path)):
                found[name] = _one_value(name, text)
    for name in ("pitch", "offset", "smear", "scattering", "stereo", "z", "strip", "reading"):
        if len(found.get(name, ())) and np.isnan(found[name]).all():
            if required or name == "strip":
                raise InputError(
                    f"{path}: the column {name} holds no number, so no hit can be used"
                )
            del found[name]  # a calibration can do without
    if "reading" in found:
        for name in "strip", "sigma":
            if name not in found:
                raise InputError(f"{path} has the column reading, so it needs a column {name}")
        for name in SIGMAS:
            found.pop(name, None)
    elif not (missing := [name for name in SIGMAS if name not in found]):
        found.pop("sigma", None)
    elif "sigma" not in found:
        raise InputError(f"{path} needs a column sigma, or else {' and '.join(missing)}")
    if is_unit(found.units.get("strip", "")):  # a place in mm is no number of a strip
        with named(str(path)):
            factor("strip", found.units["strip"], "strips")
    unit = next((found.units[name] for name in LENGTHS if name in found.units), "")
    z_unit = found.units.get("z", "")
    if "scattering" in found.units and unit and z_unit:  # from radians to the unit of a slope
        found["scattering"] *= factor("z", z_unit, unit)
    # A column of one value then takes no memory.
    for name, column in found.items():
        if name not in LABELS and column[0] == column[-1] and (column == column[0]).all():
            found[name] = np.broadcast_to(column[0], column.shape)
    return {**found, "unit": unit, "z_unit": z_unit}


def _one_value(name: str, text: str) -> np.ndarray:
    try:
        return labels_of_text([text]) if name in LABELS else np.array([float(text)])
    except ValueError:
        raise InputError(f"its folder gives {name} as {text!r}, which cannot be used") from None
