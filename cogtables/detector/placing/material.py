"""The planes of a layers file scatter every track that crosses them, with a row or without."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array
from ..layers import Layers
from .matching import common_move, rows_of_run
from .planes import Planes


@dataclass(frozen=True)
class Material:
    """A *sheet* is the layers at one z and angle. They lie side by side, so a track meets one.

    Sheet s is at z[s], and has the RMS kink scattering[run, s]. Plane p is part of sheet[p], where
    the last sheet stands for none, and belongs to run[p].
    """

    z: Array
    scattering: Array
    sheet: Any
    run: Any

    def crossed(self, plane: Any, z: Array, edges: Any) -> tuple[Any, Array, Array]:
        """The track, z and scattering of each sheet that lies before a track's last row, and in
        which it has none. The tracks lie between the `edges` of rows with this `plane` and `z`.
        """
        track = np.arange(len(edges) - 1).repeat(np.diff(edges))
        lacks = np.ones((len(edges) - 1, len(self.z)), bool)
        lacks[track, self.sheet.take(plane)] = False
        track, sheet = np.nonzero(lacks[:, :-1])
        scattering = self.scattering[self.run[plane[edges[track]]], sheet]
        before = (scattering > 0) & (self.z[sheet] < np.fmax.reduceat(z, edges[:-1])[track])
        return track[before], self.z[sheet[before]], scattering[before]


def find_material(layers: Layers, planes: Planes, row: Any) -> Material | None:
    """That of layers whose `row` serves each of the planes, or None if they do not scatter."""
    if not (layers.scattering > 0).any():
        return None
    # A layer is where its hits are. One without hits moves with the others to a new origin.
    alone, move = common_move(layers, planes, row)
    z, stereo = layers.z + move, np.nan_to_num(layers.stereo)
    z[row[alone]], stereo[row[alone]] = planes.z[alone], planes.stereo[alone]

    known = np.isfinite(z)
    sheet = np.full(len(layers) + 1, -1)
    places, sheet[:-1][known] = np.unique(
        (z + 1j * (stereo.round() % 180))[known], return_inverse=True
    )
    scattering = np.zeros((len(planes.runs), len(places)))
    for run, name in enumerate(planes.runs):
        rows = rows_of_run(layers, name)
        rows = rows[known[rows] & ~np.isnan(layers.scattering[rows])]
        squares = np.bincount(sheet[rows], layers.scattering[rows] ** 2, len(places))
        scattering[run] = np.sqrt(squares / np.bincount(sheet[rows], None, len(places)).clip(1))
    return Material(np.append(places.real, np.nan), scattering, sheet[row], planes.run)
