"""Labels of tracks, layers, runs and events: numbers or text."""

from typing import Any

import numpy as np

from ...errors import InputError
from ...files.rows.labels import spelling

FIRST_LOOK = 1024  # so many rows nearly always show every value of a column
ROWS_AT_ONCE = 16_384  # their arrays stay in cache


def label_name(label: Any) -> str:
    """A label as text. 2 and 2.0 have one name, and a missing label has the empty one."""
    return spelling(label.decode() if isinstance(label, bytes) else str(label))


def label_names(column: Any) -> tuple[list[str], Any]:
    """The names of a column's different labels, and for each row the place of its own."""
    labels, places = distinct(column)
    return [label_name(label) for label in labels.tolist()], places


def as_labels(name: str, value: Any) -> Any:
    """An argument as an array of numbers or of names, in which equal labels compare equal."""
    if np.ma.is_masked(value):
        value = value.astype(str).filled("")
    labels = np.asarray(value)
    if labels.dtype.kind == "f" and np.isnan(labels).any():
        raise InputError(f"{name} is NaN for hit {np.isnan(labels).argmax()}: each needs a label")
    if labels.dtype.kind in "iuf":
        return labels
    labels = labels.astype(str, copy=False)
    found, index = distinct(labels.reshape(-1))
    names = [label_name(label) for label in found.tolist()]
    return labels if names == found.tolist() else np.array(names)[index].reshape(labels.shape)


def distinct(column: Any) -> tuple[Any, Any]:
    """The different values of a column, and for each row the place of its own among them.

    A long column with few values is not sorted, and its places take a byte each.
    """
    if is_constant(column):
        return column[:1], np.broadcast_to(np.uint8(0), column.shape)
    values = np.unique(column[:: len(column) // FIRST_LOOK + 1 | 1])
    while len(values) < FIRST_LOOK / 4:
        places, unseen = np.empty(len(column), np.min_scalar_type(len(values))), [values]
        for start in range(0, len(column), ROWS_AT_ONCE):
            some = column[start : start + ROWS_AT_ONCE]
            places[start : start + len(some)] = found = values.searchsorted(some)
            if (differs := values.take(found, mode="clip") != some).any():
                unseen.append(np.unique(some[differs]))
        # A NaN never equals its value, but it has its place.
        if len(more := np.unique(np.concatenate(unseen))) == len(values):
            return values, places
        values = more
    return np.unique(column, return_inverse=True)


def is_constant(column: Any) -> bool:
    """Whether a column was given as one value. Such a column takes no memory, and no sorting."""
    return column.strides == (0,)


def compact(column: Any) -> Any:
    """A column, or just its one value if it is constant."""
    return column[:1] if is_constant(column) else column


def is_given(labels: Any) -> bool:
    """Whether a column holds any label. One that was left out is empty text."""
    return labels.dtype.kind != "U" or bool((compact(labels) != "").any())
