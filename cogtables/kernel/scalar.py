"""A compiled lookup as a C function of one point."""

import ctypes
from functools import partial
from typing import Any

from ..errors import InputError
from . import Lookup, _binding

PROTOTYPE = ctypes.CFUNCTYPE(
    ctypes.c_double, ctypes.c_size_t, *[ctypes.c_int] * 3, *[ctypes.c_double] * 7
)


def c_function(lookup: Lookup) -> tuple[Any, int, tuple[int, ...]]:
    """The function; the address of the table; and the numbers that choose its kernel and estimator.

    It takes that address, those numbers, one from QUANTITIES, and the seven of a point. The address
    holds for as long as `lookup` lives.
    """
    if not isinstance(lookup, partial):
        raise InputError(
            "numba can only call the compiled kernel, and this table runs on NumPy: unset "
            "COGTABLES_KERNEL, or install cogtables again where GCC or Clang is at hand"
        )
    handle, isa, _, estimator = lookup.args
    function, table = _binding.addresses(handle)
    return PROTOTYPE(function), table, (isa, estimator)
