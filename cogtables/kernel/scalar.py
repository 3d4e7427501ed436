"""A compiled lookup as a C function of one point."""

import ctypes
from functools import partial
from typing import Any

from ..errors import InputError
from . import Lookup, _binding

PROTOTYPE = ctypes.CFUNCTYPE(
    ctypes.c_double, ctypes.c_size_t, *[ctypes.c_int] * 4, *[ctypes.c_double] * 7
)


def c_function(lookup: Lookup) -> tuple[Any, int, tuple[int, ...]]:
    """The function, the table's address, and the numbers of its kernel, bits and estimator.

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
    bits = 32 if lookup.func is _binding.lookup_single else 64
    return PROTOTYPE(function), table, (isa, bits, estimator)
