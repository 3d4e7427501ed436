"""Each hit's angle, from a first fit of its track to the seed strips alone."""

from typing import Any

import numpy as np

from ...arrays import Array
from ...files.units import factor
from ..geometry import polynomial
from ..hits import Hits
from ..telescope import Telescope

# Priors on a track's terms, in units of one hit's weight. They decide only what the hits leave
# open, and make a parabola through two hits a line. A slope with a variance of OPEN is theirs.
PRIORS, OPEN = np.array([1e-9, 1e-9, 1e-5]), 1e7
STRAY = 5.0  # strips: seeds of the widest clusters miss their track by less


def slopes_of(telescope: Telescope, rows: Any, curved: bool = False, sure: bool = False) -> Array:
    """Those of any of a telescope's hits. It is NaN for a hit that is on no track.

    To be `sure`, it is also NaN if a stray hit makes the track fit unlike most others.
    """
    tracks, slopes = telescope.tracks, np.full(len(telescope.hits), np.nan)
    wanted = np.zeros(len(slopes), bool)
    wanted[rows] = True
    if len(tracks):
        in_order = wanted if tracks.order is None else wanted[tracks.order]
        chosen = np.flatnonzero(np.logical_or.reduceat(in_order, tracks.edges[:-1]))
        if len(chosen):
            theirs, edges = tracks.rows(chosen, telescope.hits.z)
            hits, plane = telescope.corrected(theirs), telescope.plane[theirs]
            slopes[theirs] = track_slopes(telescope, hits, plane, edges, curved, sure)
    return slopes[rows]


@np.errstate(all="ignore")
def track_slopes(
    telescope: Telescope, hits: Hits, plane: Any, edges: Any, curved: bool, sure: bool = False
) -> Array:
    """The tangent across the strips, toward higher ones, for the tracks between the `edges`.

    The fit has no weights. So its slopes do not change with an alignment, which has no shear.
    """
    starts, sizes, terms = edges[:-1], np.diff(edges), 3 if curved else 2
    direction = telescope.directions(telescope.views).take(plane, 0)
    position = hits.offset + hits.pitch * hits.strip
    known = np.isfinite(position + hits.z + direction.sum(1)) & (hits.center > 0)
    z = np.where(known, hits.z, np.nan)
    z = z - np.fmin.reduceat(z, starts).repeat(sizes)
    length = np.fmax(np.fmax.reduceat(z, starts), 1e-100).repeat(sizes)
    z, position, direction = (np.nan_to_num(x * 1.0) for x in (z / length, position, direction))
    direction[~known] = 0

    design = polynomial(z, direction, terms)
    rise = np.zeros_like(design)  # the derivative of the design by z
    for power in range(1, terms):
        rise[:, power::terms] = power * design[:, power - 1 :: terms]
    normal = np.add.reduceat(design[:, :, None] * design[:, None], starts)
    covariance = np.linalg.inv(normal + np.diag(np.tile(PRIORS[:terms], direction.shape[1])))
    gain = np.einsum("hp,hpq->hq", rise, covariance.repeat(sizes, 0))
    sums = np.add.reduceat(design * position[:, None], starts).repeat(sizes, 0)
    slope = np.einsum("hp,hp->h", gain, sums) / length
    slope[~known | (np.einsum("hp,hp->h", gain, rise) > OPEN)] = np.nan
    if sure:
        fitted = np.einsum("hp,hpq,hq->h", design, covariance.repeat(sizes, 0), sums)
        miss = np.sqrt(
            np.add.reduceat(np.where(known, (position - fitted) / hits.pitch, 0) ** 2, starts)
        )
        unlike = abs(miss - np.nanmedian(miss))
        slope[(unlike > max(STRAY, 5 * np.nanmedian(unlike))).repeat(sizes)] = np.nan
    return tangents(hits, slope)


def tangents(hits: Hits, slope: Array) -> Array:
    """From slopes in the hits' own coordinates and units to tangents toward the higher strips."""
    scale = factor("pitch", hits.unit, hits.z_unit) if hits.unit and hits.z_unit else 1
    return scale * slope * np.sign(hits.pitch)
