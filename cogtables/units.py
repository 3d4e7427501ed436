"""Turn the quantities of astropy and pint into plain numbers in one unit.

Nobody can hold a quantity before its package is imported, so neither is imported here.
"""

import sys
from typing import Any

import numpy as np

from .errors import InputError


def strip_units(**named: Any) -> dict[str, Any]:
    """The arguments, with each quantity as plain numbers in the unit of the first quantity.

    Other arguments are left as they are, and so count as being in that unit. Where the quantities
    differ in unit that would be a guess, so only None and zero may then lack one.
    """
    if "astropy.units" not in sys.modules and "pint" not in sys.modules:
        return named
    units = {name: unit for name in named if (unit := _unit(name, named[name])) is not None}
    if not units:
        return named
    first, unit = next(iter(units.items()))
    plain = {name: _convert(name, named[name], unit, f"{first} in '{unit}'") for name in units}
    if any(other != unit for other in units.values()):
        for name, value in named.items():
            if name not in units and value is not None and np.any(np.not_equal(value, 0)):
                given = ", ".join(f"{other} is in '{units[other]}'" for other in units)
                raise InputError(f"{name} needs a unit, since the others differ: {given}")
    return named | plain


def pure_number(name: str, value: Any) -> Any:
    """An argument that has no dimension, such as a probability, as plain numbers."""
    return value if _unit(name, value) is None else _convert(name, value, "", "a pure number")


def in_unit(name: str, value: Any, unit: str) -> Any:
    """An argument as plain numbers in a unit, which those without one are taken to have."""
    return value if _unit(name, value) is None else _convert(name, value, unit, f"'{unit}'")


def unit_name(*values: Any) -> str | None:
    """The unit of the first quantity, if there is one."""
    return next((str(unit) for each in values if (unit := _unit("", each)) is not None), None)


def slope(name: str, value: Any, rises: list[Any], run: Any) -> Any:
    """A slope as plain numbers, in the unit of the first quantity in `rises` over that of `run`."""
    units = [unit for rise in rises if (unit := _unit(name, rise)) is not None]
    if _unit(name, value) is None or not units or _unit(name, run) is None:
        return pure_number(name, value)
    unit = units[0] / _unit(name, run)
    return _convert(name, value, unit, f"a slope in '{unit}'")


def _class(module: str, name: str) -> Any:
    """A class for `isinstance`, which nothing matches if its package is not imported."""
    return getattr(sys.modules.get(module), name, ())


def _unit(name: str, value: Any) -> Any:
    """The unit of an argument, or None."""
    if isinstance(value, (_class("astropy.units", "Quantity"), _class("astropy.table", "Column"))):
        return value.unit
    if isinstance(value, _class("pint", "Quantity")):
        return value.units
    if isinstance(getattr(value, "dtype", None), _class("pint_pandas", "PintType")):
        return value.dtype.units
    if isinstance(value, _class("xarray", "DataArray")):
        return _unit(name, value.data)
    if isinstance(value, list | tuple) and not {float, int}.issuperset(map(type, value)):
        # NumPy would drop the units of the items without a word.
        for item in value:
            if _unit(name, item) is not None:
                raise InputError(f"{name} is a list of quantities: make it one array with one unit")
    return None


def _convert(name: str, value: Any, unit: Any, wanted: str) -> Any:
    try:
        return _magnitude(value, unit)
    except (TypeError, ValueError, AttributeError):
        raise InputError(
            f"{name} in '{_unit(name, value)}' cannot be converted to match {wanted}"
        ) from None


def _magnitude(value: Any, unit: Any) -> Any:
    """The numbers of a quantity in `unit`. Masks and labels stay."""
    if isinstance(value, _class("xarray", "DataArray")):
        return value.copy(data=_magnitude(value.data, unit))
    if isinstance(value, _class("pint", "Quantity")):
        return value.m_as(unit)
    if isinstance(getattr(value, "dtype", None), _class("pint_pandas", "PintType")):
        return value.pint.to(unit).pint.magnitude
    numbers = np.asarray(value)
    if value.unit != unit:
        numbers = value.unit.to(unit, numbers.astype(float))
    return np.ma.MaskedArray(numbers, value.mask) if hasattr(value, "mask") else numbers
