"""Hits from files of rows."""

import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np

from ...errors import InputError
from ...files.paths import PathLike
from ...files.progress import Progress
from ...files.rows import read_columns
from ...files.rows.labels import LABELS, labels_of_text
from ...files.rows.reading import NoRowsError
from ...files.sets import Paths, find_files, partitions
from ...files.text import Note, errors_in
from ...files.units import factor, is_unit, same_unit
from .labels import is_given

READINGS = ("left", "center", "right")
SIGMAS = ("sigma_left", "sigma_center", "sigma_right")
LENGTHS = ("pitch", "offset", "smear", "thickness")
LEVELS = ("threshold", "saturation")  # in the unit of the readings
PLACE = ("track", "z", "strip")  # what a fit needs beyond the readings
UNITS = {"stereo": "deg", "scattering": "rad", "lorentz": ""}
COLUMNS = (*PLACE, "sigma", *SIGMAS, *LENGTHS, *LEVELS, *UNITS, "layer", "run", "event")
# Each group shares a unit, which the first that states one sets.
ALIKE = {
    "readings": ("reading", "center", "left", "right", "sigma", *SIGMAS, *LEVELS),
    "pitch": LENGTHS,
    "z": ("z",),
}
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
        self._first: tuple[str, set[str], dict[str, str]] | None = None
        self._told: set[str] = set()

    def each(
        self, numbers: Iterable[int], shown: Progress | None = None
    ) -> Iterator[tuple[int, dict[str, Any]]]:
        """Those of these files that have rows: the number of each, and its arguments of `Hits`."""
        options: dict[str, Any] = self._options | ({"advance": shown.advance} if shown else {})
        for number in numbers:
            file = self.files[number]
            try:
                with self._telling_once(file) if self.is_set else nullcontext():
                    given = partitions(file) if self.is_set else None
                    columns, units = read_hit_columns(file, given=given, **options)
            except NoRowsError as error:
                if not self._first and file == self.files[-1]:
                    raise
                with self._telling_once(file):
                    warnings.warn(str(error), Note, stacklevel=2)
                continue
            units = self._require_alike(file, columns, units)
            columns |= {"unit": units["pitch"], "z_unit": units["z"]}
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

    def _require_alike(
        self, file: str, columns: dict[str, Any], units: dict[str, str]
    ) -> dict[str, str]:
        """The units as the first file spells them. A column that one lacks would take a default."""
        names = {name for name in columns if name not in LABELS or is_given(columns[name])}
        names -= MAY_DIFFER
        first, usual, its_units = self._first = self._first or (file, names, units)
        for has, lacks, odd in (first, file, usual - names), (file, first, names - usual):
            if odd:
                cause = f"{lacks} lacks {', '.join(sorted(odd))}, which {has} has"
                raise InputError(f"{cause}: the files of a set need the same columns")
        for name, own in units.items():
            if not same_unit(own, other := its_units[name]):
                own, other = (repr(unit) if unit else "no stated unit" for unit in (own, other))
                cause = f"{file} has its {name} in {own}, and {first} in {other}"
                raise InputError(f"{cause}: the files of a set need the same units")
        return its_units


def read_hit_columns(
    path: PathLike,
    required: Sequence[str] = PLACE,
    columns: Mapping[str, str] | None = None,
    given: Mapping[str, str] | None = None,
    **options: Any,
) -> tuple[dict[str, Any], dict[str, str]]:
    """The arguments of `Hits`, and the unit of each group that is `ALIKE`, or "" for none.

    The readings and their σ are always required. Another column may be `given` as text.
    """
    optional = [name for name in COLUMNS if name not in required]
    found = read_columns(
        path,
        required,
        optional,
        either=[READINGS, ["reading"]],
        text=LABELS,
        alike=list(ALIKE.values()),
        units=UNITS,
        counted=("strip", "reading"),
        columns=columns,
        **options,
    )
    for name, text in (given or {}).items():
        if name in optional and name not in found:
            with errors_in(path):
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
        with errors_in(path):
            factor("strip", found.units["strip"], "strips")
    units = {
        kind: next((found.units[name] for name in names if name in found.units), "")
        for kind, names in ALIKE.items()
    }
    if "scattering" in found.units and units["pitch"] and units["z"]:  # from radians to a slope
        found["scattering"] *= factor("z", units["z"], units["pitch"])
    # A column of one value takes no memory if it is broadcast.
    for name, column in found.items():
        if name not in LABELS and column[0] == column[-1] and (column == column[0]).all():
            found[name] = np.broadcast_to(column[0], column.shape)
    return found, units


def _one_value(name: str, text: str) -> np.ndarray:
    try:
        return labels_of_text([text]) if name in LABELS else np.array([float(text)])
    except ValueError:
        raise InputError(f"its folder gives {name} as {text!r}, which cannot be used") from None
