"""Let a function of plain arrays take masked, pandas, xarray and awkward arrays and return them.

Nobody can hold such a container before its package is imported, so none is imported here.
"""

import sys
from collections.abc import Callable
from functools import reduce
from itertools import combinations
from numbers import Real
from typing import Any

import numpy as np

from ..errors import InputError, InputTypeError

Function = Callable[..., np.ndarray]
Arguments = dict[str, Any]

PLAIN = {float, int, list, tuple, np.float64, np.ndarray}


def apply(function: Function, arguments: Arguments, outputs: int = 1) -> Any:
    """`function(*arguments.values())`, in the kind of container that the arguments came in.

    `function` takes real arrays that broadcast, and returns float64 of their common shape.
    With `outputs=5` it stacks a value and four derivatives, and (value, gradient) is returned.
    """
    if not PLAIN.issuperset(map(type, arguments.values())):
        owned = {package: own for package in LABELLED if (own := _owned(package, arguments))}
        if len(owned) > 1:
            names = " and ".join(name for own in owned.values() for name in own)
            raise InputTypeError(f"{names} come from two packages, {' and '.join(owned)}: use one")
        for package, own in owned.items():
            return LABELLED[package][0](function, arguments, own, outputs)
    result = _evaluate(function, arguments, outputs)
    return result[()] if outputs == 1 else (result[0], result[1:])


def _owned(package: str, arguments: Arguments) -> Arguments:
    kinds = tuple(getattr(sys.modules.get(package), name, ()) for name in LABELLED[package][1:])
    return {name: value for name, value in arguments.items() if isinstance(value, kinds)}


def _numbers(name: str, value: Any) -> np.ndarray:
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


def _evaluate(
    function: Function, arguments: Arguments, outputs: int, labelled: tuple[int, ...] | None = None
) -> Any:
    """The result for plain and masked arrays, which must have the shape `labelled` if given."""
    arrays = {name: _numbers(name, value) for name, value in arguments.items()}
    shape = _common_shape(arrays)
    if labelled is not None and shape != labelled:
        raise InputError(f"the arguments broadcast to {shape}, but their labels have {labelled}")
    ma = sys.modules.get("numpy.ma")
    masks = [v.mask for v in arguments.values() if isinstance(v, ma.MaskedArray)] if ma else []
    if not masks:
        return np.asarray(function(*arrays.values()))
    keep = ~reduce(np.logical_or, masks, np.zeros(shape, bool))
    result = np.full(shape if outputs == 1 else (outputs, *shape), np.nan)
    if keep.any():
        kept = [np.broadcast_to(array, shape)[keep] for array in arrays.values()]
        result[..., keep] = function(*kept)
    return np.ma.MaskedArray(result, np.broadcast_to(~keep, result.shape).copy())


def _pandas(function: Function, arguments: Arguments, own: Arguments, outputs: int) -> Any:
    """Labels are joined as in pandas' arithmetic. The gradient is a tuple of four."""
    pd = sys.modules["pandas"]
    names = " and ".join(own)
    if len({value.ndim for value in own.values()}) > 1:
        raise InputTypeError(f"{names} mix Series and DataFrames, which could align in two ways")
    try:
        axes = [
            reduce(lambda a, b: a if a.equals(b) else a.union(b), indexes)
            for indexes in zip(*(value.axes for value in own.values()), strict=True)
        ]
        labels = dict(zip(("index", "columns"), axes, strict=False))
        own = {name: value.reindex(**labels) for name, value in own.items()}
    except (ValueError, TypeError, NotImplementedError) as error:
        raise InputError(f"the labels of {names} differ and cannot be aligned: {error}") from None
    arrays = {name: _from_pandas(value) for name, value in own.items()}
    result = _evaluate(function, arguments | arrays, outputs, tuple(map(len, axes)))
    kind = pd.Series if len(axes) == 1 else pd.DataFrame

    def wrap(row: np.ndarray) -> Any:
        if isinstance(row, np.ma.MaskedArray):
            return kind(row.data, **labels).astype("Float64").mask(row.mask)
        return kind(row, **labels, copy=False)

    return wrap(result) if outputs == 1 else (wrap(result[0]), tuple(map(wrap, result[1:])))


def _from_pandas(value: Any) -> np.ndarray:
    dtypes = [value.dtype] if value.ndim == 1 else list(value.dtypes)
    nullable = not all(isinstance(dtype, np.dtype) for dtype in dtypes)
    if nullable and all(dtype.kind in "fiu" for dtype in dtypes):
        return np.ma.MaskedArray(value.to_numpy(float, na_value=np.nan), value.isna())
    return value.to_numpy()


def _xarray(function: Function, arguments: Arguments, own: Arguments, outputs: int) -> Any:
    """Dimensions broadcast by name. The gradient has a first dimension "derivative"."""
    xr = sys.modules["xarray"]
    try:
        xr.align(*own.values(), join="exact", copy=False)
    except ValueError as error:
        raise InputError(f"the coordinates of {' and '.join(own)} differ: {error}") from None

    def on_arrays(*arrays: np.ndarray) -> np.ndarray:
        shape = np.broadcast_shapes(*(array.shape for array in arrays))
        plain = arguments | dict(zip(own, arrays, strict=True))
        result = np.ma.filled(_evaluate(function, plain, outputs, shape), np.nan)
        return result if outputs == 1 else np.moveaxis(result, 0, -1)

    added = [] if outputs == 1 else ["derivative"]
    result = xr.apply_ufunc(
        on_arrays, *own.values(), output_core_dims=[added], keep_attrs=False, dask="allowed"
    )
    result.name = None
    result = result.transpose(*added, ...)
    return result if outputs == 1 else (result[0], result[1:])


def _awkward(function: Function, arguments: Arguments, own: Arguments, outputs: int) -> Any:
    """Lists broadcast as in awkward's arithmetic, and None stays None."""
    ak = sys.modules["awkward"]
    for name, value in arguments.items():
        if name not in own and (array := _numbers(name, value)).ndim:
            own[name] = ak.Array(value if isinstance(value, np.ma.MaskedArray) else array)

    def on_leaves(layouts: list[Any], **_: Any) -> tuple[Any, ...] | None:
        for name, layout in zip(own, layouts, strict=False):
            if layout.is_record or layout.parameter("__array__") in ("string", "bytestring"):
                raise InputTypeError(f"{name} must hold real numbers, not {layout.form.type}")
        if not all(layout.is_numpy or layout.is_unknown for layout in layouts):
            return None
        leaves = dict(zip(own, map(ak.to_numpy, layouts), strict=False))
        result = _evaluate(function, arguments | leaves, outputs, (len(layouts[0]),))
        return tuple(map(ak.contents.NumpyArray, result.reshape(outputs, -1)))

    # Packing drops what a slice has hidden. Only with two arrays or more is None skipped.
    packed = [ak.to_packed(value) for value in own.values()]
    try:
        result = ak.transform(on_leaves, *packed, packed[0], numpy_to_regular=True)
    except ValueError as error:
        if isinstance(error, InputError):
            raise
        types = " and ".join(f"{name} of type {value.type}" for name, value in own.items())
        raise InputError(f"{types} do not broadcast: their lists differ in length") from error
    if outputs == 1:
        return result
    return result[0], ak.concatenate([row[np.newaxis] for row in result[1:]])


# A package's handler, and its classes.
LABELLED: dict[str, tuple[Any, ...]] = {
    "awkward": (_awkward, "Array"),
    "xarray": (_xarray, "DataArray"),
    "pandas": (_pandas, "Series", "DataFrame"),
}
