"""Evaluate a function on plain, masked and Dask arrays, which pair their elements by position."""

import sys
from collections.abc import Callable
from functools import partial, reduce
from itertools import chain, combinations
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, InputTypeError

Function = Callable[..., np.ndarray]
Arguments = dict[str, Any]

CLASSES = {
    "awkward": ["Array"],
    "xarray": ["DataArray"],
    "pandas": ["Series", "DataFrame"],
    "dask.array": ["Array"],
    "dask.dataframe": ["Series", "DataFrame"],
}


class Call(NamedTuple):
    """A function of plain arrays, how many results it stacks, and their type."""

    function: Function
    outputs: int
    dtype: type


def owned(package: str, arguments: Arguments) -> Arguments:
    """The arguments that are containers of a package."""
    module = sys.modules.get(package)
    kinds = tuple(getattr(module, name, ()) for name in CLASSES[package])
    return {name: value for name, value in arguments.items() if isinstance(value, kinds)}


def numbers(name: str, value: Any) -> np.ndarray:
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} has rows of unequal length: use an awkward array") from None
    if array.dtype.kind in "fiu":
        return array
    for item in array.flat:
        if array.dtype.kind != "O" or not isinstance(item, Real):
            shown = item.item() if isinstance(item, np.generic) else item
            raise InputTypeError(f"{name} must hold real numbers, not {shown!r:.60}")
    try:
        return np.fromiter(array.flat, float).reshape(array.shape)
    except OverflowError:
        raise InputError(f"{name} holds an integer too large for a float") from None


def _common_shape(arrays: dict[str, np.ndarray]) -> tuple[int, ...]:
    try:
        return np.broadcast(*arrays.values()).shape
    except ValueError:
        for (one, a), (other, b) in combinations(arrays.items(), 2):
            lengths = zip(a.shape[::-1], b.shape[::-1], strict=False)
            if any(m != n and 1 not in (m, n) for m, n in lengths):
                raise InputError(
                    f"{one} of shape {a.shape} and {other} of shape {b.shape} do not broadcast"
                ) from None
        raise


def _require_shape(shape: tuple[int, ...], labelled: tuple[int, ...] | None) -> None:
    if labelled is not None and shape != labelled:
        raise InputError(f"the arguments broadcast to {shape}, but their labels have {labelled}")


def evaluate(call: Call, arguments: Arguments, labelled: tuple[int, ...] | None = None) -> Any:
    """The result for plain, masked and Dask arrays. It must have the shape `labelled` if given."""
    function, outputs, dtype = call
    if "dask.array" in sys.modules and (lazy := owned("dask.array", arguments)):
        result = _dask(call, arguments, lazy)
        _require_shape(result.shape if outputs == 1 else result.shape[1:], labelled)
        return result
    arrays = {name: numbers(name, value) for name, value in arguments.items()}
    shape = _common_shape(arrays)
    _require_shape(shape, labelled)
    ma = sys.modules.get("numpy.ma")
    masks = [v.mask for v in arguments.values() if isinstance(v, ma.MaskedArray)] if ma else []
    if not masks:
        return np.asarray(function(*arrays.values()))
    keep = ~reduce(np.logical_or, masks, np.zeros(shape, bool))
    result = np.full(shape if outputs == 1 else (outputs, *shape), np.nan, dtype)
    if keep.any():
        kept = [np.broadcast_to(array, shape)[keep] for array in arrays.values()]
        result[..., keep] = function(*kept)
    return np.ma.MaskedArray(result, np.broadcast_to(~keep, result.shape).copy())


def _dask(call: Call, arguments: Arguments, own: Arguments) -> Any:
    """A lazy array, each block of which is evaluated as a plain or masked array."""
    da = sys.modules["dask.array"]
    arrays = [
        da.asanyarray(value if name in own or np.ma.isMaskedArray(value) else numbers(name, value))
        for name, value in arguments.items()
    ]
    # Axes are numbered back from -1, which is how they broadcast. The outputs' axis is number 0.
    axes = [tuple(range(-array.ndim, 0)) for array in arrays]
    added = {} if call.outputs == 1 else {0: call.outputs}
    result_axes = (*added, *max(axes, key=len))
    masked = any(np.ma.isMaskedArray(da.utils.meta_from_array(array)) for array in arrays)
    meta: np.ndarray = (np.ma.empty if masked else np.empty)((0,) * len(result_axes), call.dtype)
    on_blocks = partial(_on_blocks, call, list(arguments))
    indexed = chain.from_iterable(zip(arrays, axes, strict=True))
    try:
        return da.blockwise(
            on_blocks, result_axes, *indexed, new_axes=added, meta=meta, token="cogtables"
        )
    except ValueError as error:
        shapes = ", ".join(f"{n} {a.shape}" for n, a in zip(arguments, arrays, strict=True))
        raise InputError(f"the shapes do not broadcast: {shapes}") from error


def _on_blocks(call: Call, names: list[str], *blocks: Any) -> Any:
    return evaluate(call, dict(zip(names, blocks, strict=True)))
