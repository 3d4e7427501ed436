"""Evaluate a function on pandas, xarray and awkward arrays, which pair their elements in their own
ways. Each function is given all the arguments, and those among them that are its `own`."""

import sys
from typing import Any

import numpy as np

from ..errors import InputError, InputTypeError
from .unlabelled import Arguments, Call, evaluate, numbers


def _pandas(call: Call, arguments: Arguments, own: Arguments) -> Any:
    """Labels are joined as in pandas' arithmetic. The gradient is a tuple of four."""
    pd = sys.modules["pandas"]
    names = " and ".join(own)
    if len({value.ndim for value in own.values()}) > 1:
        raise InputTypeError(f"{names} mix Series and DataFrames, which could align in two ways")
    try:
        own = dict(zip(own, _aligned(*own.values()), strict=True))
    except (ValueError, TypeError, NotImplementedError) as error:
        raise InputError(f"the labels of {names} differ and cannot be aligned: {error}") from None
    axes = next(iter(own.values())).axes
    labels = dict(zip(("index", "columns"), axes, strict=False))
    arrays = {name: _from_pandas(value) for name, value in own.items()}
    result = evaluate(call, arguments | arrays, tuple(map(len, axes)))
    kind = pd.Series if len(axes) == 1 else pd.DataFrame

    def wrap(row: np.ndarray) -> Any:
        if isinstance(row, np.ma.MaskedArray):
            return kind(row.data, **labels).astype(row.dtype.name.title()).mask(row.mask)
        return kind(row, **labels, copy=False)

    return wrap(result) if call.outputs == 1 else (wrap(result[0]), tuple(map(wrap, result[1:])))


def _aligned(first: Any, *others: Any) -> list[Any]:
    aligned = [first]
    for other in others:
        for axis, labels in enumerate(aligned[0].axes):
            # Where the tuples happen to be equal, pandas itself overlooks the levels' names.
            names = other.axes[axis].names
            if names != labels.names and set(names) == set(labels.names) and None not in names:
                other = other.reorder_levels(labels.names, **({"axis": axis} if axis else {}))
            its = other.axes[axis]
            if not (labels.equals(its) or (labels.is_unique and its.is_unique)):
                raise ValueError("a label is repeated")
        pairs = [each.align(other) for each in aligned]
        aligned = [*(each for each, _ in pairs), pairs[0][1]]
    return aligned


def _from_pandas(value: Any) -> np.ndarray:
    dtypes = [value.dtype] if value.ndim == 1 else list(value.dtypes)
    nullable = not all(isinstance(dtype, np.dtype) for dtype in dtypes)
    if nullable and all(dtype.kind in "fiu" for dtype in dtypes):
        return np.ma.MaskedArray(value.to_numpy(float, na_value=np.nan), value.isna())
    return value.to_numpy()


def _xarray(call: Call, arguments: Arguments, own: Arguments) -> Any:
    """Dimensions broadcast by name. The gradient has a first dimension "derivative"."""
    xr = sys.modules["xarray"]
    try:
        xr.align(*own.values(), join="exact", copy=False)
    except ValueError as error:
        raise InputError(f"the coordinates of {' and '.join(own)} differ: {error}") from None

    def on_arrays(*arrays: np.ndarray) -> np.ndarray:
        shape = np.broadcast_shapes(*(array.shape for array in arrays))
        plain = arguments | dict(zip(own, arrays, strict=True))
        result = evaluate(call, plain, shape)
        package = np if isinstance(result, np.ndarray) else sys.modules["dask.array"]
        result = package.ma.filled(result, np.nan)
        return result if call.outputs == 1 else np.moveaxis(result, 0, -1)

    added = [] if call.outputs == 1 else ["derivative"]
    result = xr.apply_ufunc(
        on_arrays, *own.values(), output_core_dims=[added], keep_attrs=False, dask="allowed"
    )
    result.name = None
    result = result.transpose(*added, ...)
    return result if call.outputs == 1 else (result[0], result[1:])


def _awkward(call: Call, arguments: Arguments, own: Arguments) -> Any:
    """Lists broadcast as in awkward's arithmetic, and None stays None."""
    ak = sys.modules["awkward"]
    for name, value in arguments.items():
        if name not in own and (array := numbers(name, value)).ndim:
            own[name] = ak.Array(value if isinstance(value, np.ma.MaskedArray) else array)

    def on_leaves(layouts: list[Any], **_: Any) -> tuple[Any, ...] | None:
        for name, layout in zip(own, layouts, strict=False):
            if layout.is_record or layout.parameter("__array__") in ("string", "bytestring"):
                raise InputTypeError(f"{name} must hold real numbers, not {layout.form.type}")
        if not all(layout.is_numpy or layout.is_unknown for layout in layouts):
            return None
        leaves = dict(zip(own, map(ak.to_numpy, layouts), strict=False))
        result = evaluate(call, arguments | leaves, (len(layouts[0]),))
        return tuple(map(ak.contents.NumpyArray, result.reshape(call.outputs, -1)))

    # Packing drops what a slice has hidden. Only with two arrays or more is None skipped.
    packed = [ak.to_packed(value) for value in own.values()]
    try:
        result = ak.transform(on_leaves, *packed, packed[0], numpy_to_regular=True)
    except ValueError as error:
        if isinstance(error, InputError):
            raise
        types = " and ".join(f"{name} of type {value.type}" for name, value in own.items())
        raise InputError(f"{types} do not broadcast: their lists differ in length") from error
    if call.outputs == 1:
        return result
    return result[0], ak.concatenate([row[np.newaxis] for row in result[1:]])


LABELLED = {"awkward": _awkward, "xarray": _xarray, "pandas": _pandas}
