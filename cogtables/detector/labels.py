"""Labels of tracks, layers, runs and events: numbers or text."""

import re
from typing import Any

import numpy as np

from ..errors import InputError

MISSING = ("nan", "none", "null", "<na>")
WHOLE_NUMBER = re.compile(r"(-?\d+)\.0*")


def label_name(label: Any) -> str:
    """A label as text. 2 and 2.0 have one name, and a missing label has the empty one."""
    text = label.decode() if isinstance(label, bytes) else str(label)
    if whole := WHOLE_NUMBER.fullmatch(text):
        return whole[1]
    return "" if text.lower() in MISSING else text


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


def distinct(labels: Any) -> tuple[Any, Any]:
    """The different values of a column, and for each row the place of its own among them."""
    if is_constant(labels):
        return labels[:1], np.broadcast_to(np.intp(0), labels.shape)
    return np.unique(labels, return_inverse=True)


def is_constant(column: Any) -> bool:
    """Whether a column was given as one value. Such a column takes no memory, and no sorting."""
    return column.strides == (0,)


def is_given(labels: Any) -> bool:
    """Whether a column holds any label. One that was left out is empty text."""
    labels = labels[:1] if is_constant(labels) else labels
    return labels.dtype.kind != "U" or bool((labels != "").any())
