"""From the arguments of `Hits`, in any of their forms, to arrays with an element for each hit."""

from typing import Any

import numpy as np

from ...errors import InputError, InputTypeError
from ...files.rows.labels import LABELS
from ...units import in_unit, pure_number, slope, strip_units, unit_name
from ..sensor.smear_law import LAW
from .clusters import MAX_STRIPS, Clusters, gather
from .jagged import PLACING, flattened, numbers
from .labels import as_labels, distinct, is_constant, is_given
from .reading import ALIKE, LENGTHS, READINGS, SIGMAS

MAY_BE_ABSENT = ("sigma", "reading", "cluster", "track", "file")


def settled(given: dict[str, Any]) -> dict[str, Any]:
    """The fields of `Hits`: its columns, and its clusters and units, which may be None."""
    clusters, unit, z_unit = given.pop("clusters"), given.pop("unit"), given.pop("z_unit")
    law = given.pop("smear_law")
    units = {
        "unit": unit or unit_name(*(given[name] for name in LENGTHS)),
        "z_unit": z_unit or unit_name(given["z"]),
    }
    _require_one_form(given)
    columns = _columns(flattened(_without_units(given, unit, z_unit)))
    if "reading" in columns:
        columns, clusters = _gathered(columns)
    elif "sigma" in columns:
        columns = dict.fromkeys(SIGMAS, columns.pop("sigma")) | columns
    if clusters is not None:
        columns, clusters = _with_triple(columns, clusters)
    columns.setdefault("track", np.broadcast_to(0, columns["center"].shape))
    if law is not None and (getattr(law, "dtype", 0) != LAW or len(law) != len(columns["center"])):
        raise InputError("smear_law must be None, or what layers gave to these very hits")
    return {"file": None} | columns | units | {"clusters": clusters, "smear_law": law}


def _require_one_form(given: dict[str, Any]) -> None:
    has = {name for name, value in given.items() if value is not None}
    if "reading" in has:
        if surplus := [name for name in (*READINGS, *SIGMAS) if name in has]:
            raise InputError(f"give reading and sigma, without {', '.join(surplus)}")
        if "sigma" not in has:
            raise InputError("give sigma, the noise of the readings")
    elif not has.issuperset(READINGS) or "cluster" in has:
        raise InputTypeError("give either strip and reading, or all of left, center and right")
    elif ("sigma" in has) == has.issuperset(SIGMAS):
        raise InputError(f"give either sigma, or all of {', '.join(SIGMAS)}")


def _without_units(given: dict[str, Any], unit: str, z_unit: str) -> dict[str, Any]:
    """Quantities of astropy or pint as plain numbers, in these units if the hits have them."""
    if unit and z_unit:
        given["scattering"] = in_unit("scattering", given["scattering"], f"({unit}) / ({z_unit})")
    lengths = [given[name] for name in LENGTHS]
    given["scattering"] = slope("scattering", given["scattering"], lengths, given["z"])
    if unit:
        given |= {name: in_unit(name, given[name], unit) for name in LENGTHS}
    if z_unit:
        given["z"] = in_unit("z", given["z"], z_unit)
    for names in ALIKE.values():
        # NaN is the same in any unit.
        given |= strip_units(**{name: given[name] for name in names if given[name] is not np.nan})
    given["stereo"] = in_unit("stereo", given["stereo"], "degree")
    return given | {name: pure_number(name, given[name]) for name in ("strip", "lorentz")}


def _columns(given: dict[str, Any]) -> dict[str, Any]:
    """The arguments that were given, as arrays of one length."""
    arrays = {
        name: _array(name, value)
        for name, value in given.items()
        if value is not None or name not in (*READINGS, *SIGMAS, *MAY_BE_ABSENT)
    }
    shapes = {name: array.shape for name, array in arrays.items() if array.shape}
    shape, *others = set(shapes.values()) - {(1,)} or {(1,)}
    if others or len(shape) > 1:
        raise InputError(f"hits take scalars or 1-D arrays of one length, not {shapes}")
    return {name: np.broadcast_to(array, shape) for name, array in arrays.items()}


def _array(name: str, value: Any) -> Any:
    if name == "file":  # a path is no label to be respelt, and as an object it takes little room
        return np.asarray(value)
    return as_labels(name, value) if name in (*LABELS, "cluster") else numbers(name, value)


def _gathered(rows: dict[str, Any]) -> tuple[dict[str, Any], Clusters]:
    """From a row for each strip to one for each hit, which is that of its seed."""
    keys = [rows[name] for name in (*PLACING, "file") if name in rows]
    clusters, hit, seed = gather(keys, rows["strip"], rows.pop("reading"), rows.pop("sigma"))
    if rows.pop("cluster", None) is None:
        if "track" not in rows and not is_given(rows["event"]) and clusters.flaw.any():
            raise InputError(
                "the strips cannot be told apart into clusters: the rows of one track in one "
                "plane are a cluster, so give the column track, or a list of readings for each hit"
            )
        if len(seed) == len(hit) and len(distinct(rows["z"])[0]) > MAX_STRIPS:
            raise InputError(
                "no two strips of a track have the same z, so none form a cluster: give all the "
                "strips of a cluster one z, or give a list of readings for each hit"
            )
    columns = {
        name: np.broadcast_to(column[:1], seed.shape) if is_constant(column) else column[seed]
        for name, column in rows.items()
    }
    if not is_constant(rows["threshold"]):  # no strip that was read may lie below it
        np.fmin.at(columns["threshold"], hit, rows["threshold"])
    return columns, clusters


def _with_triple(columns: dict[str, Any], clusters: Clusters) -> tuple[dict[str, Any], Clusters]:
    """With the three strips at each seed. An unlisted one is 0 if there may be a threshold."""
    if not isinstance(clusters, Clusters) or len(clusters) != len(columns["strip"]):
        raise InputError("clusters must be None, or those of these very hits")
    unlisted = np.where(columns["threshold"] <= 0, np.nan, 0.0)
    clusters = clusters.filled(unlisted)
    triple = clusters.triple(unlisted)
    if "center" in columns:  # NaN takes a hit away
        triple["center"][np.isnan(columns["center"])] = np.nan
    for name in triple.keys() & columns.keys():
        given, own = columns[name], triple[name]
        differ = np.flatnonzero(given != own)
        if np.any(np.nan_to_num(given[differ]) != np.nan_to_num(own[differ])):
            raise InputError(
                f"{name} follows from the whole clusters, and cannot be changed by itself. Make "
                "new Hits from strip and reading, or keep only three strips with clusters=None"
            )
    return columns | triple, clusters
