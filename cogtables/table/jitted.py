"""A lookup as a function that numba's code can call.

Its machine code holds addresses, which are good in one process alone. It calls through ctypes, so
numba knows that, and keeps it and all that calls it out of its cache.
"""

from typing import Any

from numba import float64
from numba.core.registry import CPUDispatcher

from ..kernel import QUANTITIES, Lookup
from ..kernel.scalar import c_function

# numba never frees machine code, and does not tell which callers hold an address. So a table that
# it may call is kept for good, but only once, however often it is loaded or unpickled.
_functions: dict[tuple[Any, ...], "Jitted"] = {}


class Jitted(CPUDispatcher):
    """What `numba.njit` gives, but it pickles as its table, and not as its addresses."""

    def __init__(self, distribution: Any, lookup: Lookup, method: str) -> None:
        function, table, (isa, bits, estimator) = c_function(lookup)
        quantity = QUANTITIES[method]

        def look_up(
            x: float, a1: float, a2: float, a3: float, sigma1: float, sigma: float, sigma3: float
        ) -> float:
            return function(
                table, isa, bits, estimator, quantity, x, a1, a2, a3, sigma1, sigma, sigma3
            )

        super().__init__(look_up, targetoptions={"nopython": True})
        self.compile(float64(*[float64] * 7))
        self.disable_compile()
        self._source = distribution, method

    def __reduce__(self) -> tuple[Any, ...]:
        distribution, method = self._source
        return type(distribution).for_numba, (distribution, method)


def jitted(distribution: Any, lookup: Lookup, checksum: str, method: str) -> Jitted:
    """This process's one function for that content, kernel, precision, estimator and method."""
    key = checksum, c_function(lookup)[2], method
    if key not in _functions:
        _functions.setdefault(key, Jitted(distribution, lookup, method))
    return _functions[key]
