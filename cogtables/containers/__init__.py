"""Let a function of plain arrays take masked, pandas, xarray, awkward and Dask arrays, and units.

Nobody can hold such a container before its package is imported, so none is imported here.
"""

import sys
from typing import Any

import numpy as np

from ..errors import InputTypeError
from ..units import pure_number, strip_units
from .labelled import LABELLED
from .unlabelled import Arguments, Call, Function, evaluate, owned

PLAIN = {float, int, np.float64, np.float32, np.ndarray}

# These arguments have no dimension. All others are signals or noise, which share one unit.
PURE_NUMBERS = {"x", "q", "size"}
# A call that has none of these points to evaluate makes random draws.
POINTS = {"x", "q", "x1"}


def apply(
    function: Function, arguments: Arguments, outputs: int = 1, dtype: type = np.float64
) -> Any:
    """`function(*arguments.values())`, in the kind of container that the arguments came in.

    `function` takes real arrays that broadcast, and returns `dtype` of their common shape.
    With `outputs=5` it stacks a value and four derivatives, and (value, gradient) is returned.
    """
    call = Call(function, outputs, dtype)
    if not PLAIN.issuperset(map(type, arguments.values())):
        pure = {name: pure_number(name, arguments[name]) for name in PURE_NUMBERS & set(arguments)}
        signals = {name: value for name, value in arguments.items() if name not in pure}
        arguments = arguments | pure | strip_units(**signals)
        if "dask" in sys.modules and not _may_be_lazy(arguments):
            arguments = _computed(arguments)
        found = {package: own for package in LABELLED if (own := owned(package, arguments))}
        if len(found) > 1:
            names = " and ".join(name for own in found.values() for name in own)
            raise InputTypeError(f"{names} come from two packages, {' and '.join(found)}: use one")
        for package, own in found.items():
            return LABELLED[package](call, arguments, own)
    result = evaluate(call, arguments)
    return result[()] if outputs == 1 else (result[0], result[1:])


def has_pandas(arguments: Arguments) -> bool:
    return bool(owned("pandas", arguments))


def _may_be_lazy(arguments: Arguments) -> bool:
    """Draws may not: every block would start from the same seed, or draw anew at each compute."""
    is_eager = any(owned(each, arguments) for each in ("pandas", "awkward", "dask.dataframe"))
    return not is_eager and not POINTS.isdisjoint(arguments)


def _computed(arguments: Arguments) -> Arguments:
    dask = sys.modules["dask"]
    lazy = {name: value for name, value in arguments.items() if dask.is_dask_collection(value)}
    return arguments | dask.compute(lazy)[0]
