"""The code that turns a table's arrays into values: compiled if it can be, and NumPy if not."""

import os
import sys
import warnings
from collections.abc import Callable
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array, store
from ..errors import FormatError, InputError, suggest
from ..estimators import ESTIMATORS
from .threads import SHARED_FROM

try:
    from . import _binding
except ImportError as error:
    _binding, _import_error = None, str(error)  # type: ignore[assignment]

# The headers number these in the same order.
QUANTITIES = {"logpdf": 0, "pdf": 1, "cdf": 2, "sf": 3, "logpdf_grad": 4}
INSTRUCTION_SETS = ("portable", "avx2", "avx512")

# (A number from QUANTITIES, out, seven columns of hits) -> (out, how many are NaN, whether scalar).
# With None for out it makes the array, or gives None if it cannot take the columns as they are.
Lookup = Callable[..., Any]


def get_include() -> str:
    """The folder with the C headers, `cogtables/cogtables.h`, and the CMake package."""
    return str(Path(__file__).parent / "include")


def available() -> tuple[str, ...]:
    """The kernels that can run here, the fastest last."""
    return ("numpy", *(INSTRUCTION_SETS[: _binding.BEST_ISA + 1] if _binding else ()))


def chosen() -> str:
    """The fastest kernel, or the one that COGTABLES_KERNEL names."""
    kernel = os.environ.get("COGTABLES_KERNEL") or _fastest()
    if kernel not in available():
        raise InputError(
            f"COGTABLES_KERNEL={kernel} cannot run here: {suggest(kernel, available())}"
        )
    return kernel


def lookups(
    chart: str, arrays: dict[str, np.ndarray], threads: int, dtype: type = np.float64
) -> dict[str, Lookup]:
    """A lookup for each estimator with a bound, on the `chosen` kernel, with results of `dtype`.

    With several `threads`, a lookup gives None for long columns, for its caller to share them out.
    """
    kernel = chosen()
    held = {name: number for number, name in enumerate(ESTIMATORS) if f"bounds/{name}" in arrays}
    if kernel == "numpy":
        from . import twin

        if twin.fits(chart, arrays, held):
            evaluators = {name: partial(twin.evaluate, chart, arrays, name) for name in held}
            return {name: as_lookup(evaluate) for name, evaluate in evaluators.items()}
    elif handle := _binding.assemble(chart, arrays):
        isa = INSTRUCTION_SETS.index(kernel)
        longest = SHARED_FROM - 1 if threads > 1 else sys.maxsize
        lookup = _binding.lookup_single if dtype is np.float32 else _binding.lookup
        return {name: partial(lookup, handle, isa, longest, held[name]) for name in held}
    raise FormatError(f"its arrays do not fit its chart, {chart!r:.40}")


def as_lookup(evaluate: Callable[[str, Array], Array | float]) -> Lookup:
    """A function of a quantity's name and a (7, n) array, in the compiled kernel's form."""

    def lookup(quantity: int, out: Array | None, *columns: Array) -> tuple[Array, int, bool] | None:
        if out is None:
            return None
        store(out, evaluate(list(QUANTITIES)[quantity], np.array(columns, float)))
        return out, int(np.isnan(np.atleast_2d(out)[0]).sum()), False

    return lookup


@cache
def _fastest() -> str:
    if not _binding:
        warnings.warn(
            f"lookups run on NumPy, and are much slower: {_why_no_kernel()}", stacklevel=2
        )
    return available()[-1]


def _why_no_kernel() -> str:
    if find_spec(f"{__name__}._binding"):
        return f"the compiled kernel does not load ({_import_error}). Install cogtables again"
    folder = Path(__file__).parents[2]
    if Path(__file__).with_name("binding.c").exists():  # which an installation leaves out
        return (
            f"cogtables was imported from its source folder, {folder}, which has no compiled "
            "kernel. Start Python in another folder to use an installed copy, or compile this one "
            "with `pip install -e .`, which needs GCC or Clang"
        )
    return "cogtables has no compiled kernel. Install it again where GCC or Clang is at hand"
