"""The different combinations of `layer`, `z` and `stereo` among hits."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from .hits import Hits
from .labels import distinct, is_constant, label_name

GLANCE = 4096  # so many rows nearly always show every value of a column


@dataclass(frozen=True)
class Planes:
    """Plane p has the label names[label[p]], at z[p] and stereo[p]. Hit h lies in index[h]."""

    names: list[str]
    label: Any
    z: Array
    stereo: Array
    index: Any

    @property
    def placed(self) -> Any:
        """Whether each plane is anywhere: those of bad hits may have no z or no angle."""
        return np.isfinite(self.z) & np.isfinite(self.stereo)


def find_planes(hits: Hits) -> Planes:
    (labels, label), (zs, z), (angles, angle) = map(_distinct, (hits.layer, hits.z, hits.stereo))
    keys, index = _distinct((label * len(zs) + z) * len(angles) + angle)
    label, z, angle = np.unravel_index(keys, (len(labels), len(zs), len(angles)))
    return Planes(list(map(label_name, labels.tolist())), label, zs[z], angles[angle], index)


def describe(name: str, z: float, stereo: float) -> str:
    """A layer, for a message."""
    known = {"z": z, "stereo": stereo}
    place = ", ".join(f"{key} = {value:.10g}" for key, value in known.items() if value == value)
    return " at ".join(filter(None, [f"layer {name!r}" if name else "the layer", place]))


def _distinct(column: Any) -> tuple[Any, Any]:
    """As `distinct`, but with no sorting of a long column that has few values."""
    if is_constant(column) or len(column) <= GLANCE:
        return distinct(column)
    values = np.unique(column[:GLANCE])
    index = np.searchsorted(values, column)
    if (unseen := values.take(index, mode="clip") != column).any():
        values = np.union1d(values, column[unseen])
        index = np.searchsorted(values, column)
    return values, index
