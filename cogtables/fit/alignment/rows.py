"""The rows of the layers file that an alignment fills in: which planes make one layer."""

from typing import Any

import numpy as np

from ...arrays import Array
from ...detector.geometry import between
from ...detector.layers import Layers, varies_within
from ...detector.placing.planes import ANGLE_DIGITS
from ...detector.telescope import Telescope
from ...errors import InputError

MAX_LAYERS = 1000  # the matrices grow as the square of this, and the time as the cube


def given_layers(telescope: Telescope) -> tuple[Layers, Any]:
    """The layers in the order of z, and each plane's row among them: −1 for that of bad hits.

    Their scattering and smear are those of the hits, or NaN if those vary within a layer.
    """
    planes = telescope.planes
    sound, tilted = planes.placed & ~planes.odd, _tilted_labels(telescope)[planes.label]
    if (askew := sound & np.isnan(telescope.directions(telescope.views)[:, 0])).any():
        raise InputError(
            f"cannot align {planes.describe(askew.argmax())}: a track needs 2 or more values of z "
            "in each view. Is the column stereo right?"
        )
    order = np.lexsort([planes.label, planes.stereo, planes.z])
    order = order[sound[order]]
    key = np.where(tilted, -1 - planes.label, np.arange(len(planes)))[order]
    _, first, kind = np.unique(key, return_index=True, return_inverse=True)
    if not 0 < len(first) <= MAX_LAYERS:
        raise InputError(
            f"cannot align {len(first)} layers, but only from 3 to {MAX_LAYERS}. Each z and stereo "
            "makes a layer: where z varies within one, give it a layer label of its own"
        )
    row = np.full(len(planes), -1)
    row[order], first = first.argsort().argsort()[kind], order[np.sort(first)]
    of_hit = row[telescope.plane]
    layers = Layers(
        layer=np.array(planes.names)[planes.label[first]],
        z=np.where(tilted[first], np.nan, planes.z[first]),
        stereo=planes.stereo[first],
        scattering=_of_layers(telescope.hits.scattering, of_hit, len(first)),
        smear=_of_layers(telescope.hits.smear, of_hit, len(first)),
    )
    return layers, row


def _tilted_labels(telescope: Telescope) -> Any:
    """Whether each label is one layer in which z varies: of one angle, and met once by a track."""
    planes, tracks, count = telescope.planes, telescope.tracks, len(telescope.planes.names)
    sound = planes.placed & ~planes.odd
    label, stereo, angle = planes.label[sound], planes.stereo[sound], np.zeros(count)
    tilted = (np.bincount(label, minlength=count) > 1) & (np.array(planes.names) != "")
    angle[label] = stereo
    tilted[label[abs(between(stereo, angle[label])) > 10.0**-ANGLE_DIGITS]] = False
    if tilted.any():
        rows, edges = tracks.rows(slice(None), telescope.hits.z)
        track = np.arange(len(tracks)).repeat(np.diff(edges))
        pairs = np.sort(track * count + planes.label[telescope.plane[rows]])
        tilted[pairs[1:][pairs[1:] == pairs[:-1]] % count] = False
    return tilted


def _of_layers(column: Array, row: Any, count: int) -> Array:
    """A column's one value in each layer, or all NaN if it has several in any."""
    if varies_within(column, row, count).any():
        return np.full(count, np.nan)
    sound, values = (row >= 0) & (column >= 0) & np.isfinite(column), np.zeros(count)
    values[row[sound]] = column[sound]
    return values
