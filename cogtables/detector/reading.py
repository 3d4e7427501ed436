"""Hits from a file of rows."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..files.output import PathLike
from ..files.rows import read_columns
from ..files.units import factor, is_unit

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


def read_hit_columns(
    path: PathLike,
    required: Sequence[str] = PLACE,
    optional: Sequence[str] = OPTIONAL,
    columns: Mapping[str, str] | None = None,
    **options: Any,
) -> dict[str, Any]:
    """The arguments of `Hits`: the readings, their σ, and these further columns."""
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
    for name in ("pitch", "offset", "smear", "scattering", "stereo", "z", "strip", "reading"):
        if len(found.get(name, ())) and np.isnan(found[name]).all():
            raise InputError(f"{path}: the column {name} holds no number, so no hit can be used")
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
        factor("strip", found.units["strip"], "strips")
    unit = next((found.units[name] for name in LENGTHS if name in found.units), "")
    z_unit = found.units.get("z", "")
    if "scattering" in found.units and unit and z_unit:  # from radians to the unit of a slope
        found["scattering"] *= factor("z", z_unit, unit)
    return {**found, "unit": unit, "z_unit": z_unit}
