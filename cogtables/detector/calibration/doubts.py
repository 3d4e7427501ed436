"""Reasons to doubt a calibrated response. Each check gives the text of a warning, or none."""

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ..hits import Hits, unread
from ..likelihood import HitLikelihood
from ..response import Response
from ..strips.labels import is_constant
from .layer import LayerFit
from .selection import MAX_CLUSTERS, sample

# A normal beam that puts 90% on two strips is under 0.45 pitch wide, and uneven by over 4%.
TWO_STRIPS = 0.9
# A balance within CENTRE of 0 is from a strip's centre, and one as near ±1 from its edges. Each has
# a tenth of the clusters that share charge, or more. Over SHARING of all must do so, to tell.
CENTRE, UNLIT, SHARING = 0.3, 0.004, 0.1
# A strip's right edge is the next one's left: no crosstalk makes one side this many times as busy.
LOPSIDED = 30
# Errors that are 8% too small still cover the truth 64.5% of the time, for 68.3%.
MAX_EXCESS = 0.08
# These many hits fix their mean and median error to a few per cent.
PROBED_HITS = 500
# These many still hold dozens from a part of a strip that has 0.2% of the clusters.
INSPECTED_HITS = 20_000
# Of the seed's reading: crosstalk gives the farther neighbour up to some 0.15.
MAX_FAR_SHARE = 0.25
MANY_WIDE = 0.08  # δ-rays alone make up to 3% of the clusters that wide
LEAST_PATH = 0.05  # of the square's coefficient: with z in cm and pitch in mm it is 0.01
ADVICE = "The calibration needs particles that fall evenly across a strip: give a known response"
UNSETTLED = "the calibration did not converge. Look at the response, or give a known one"


def doubts(clusters: Hits, found: LayerFit, gap: float, sloped: bool) -> list[str]:
    """What each check says of one layer's response. `gap` is the distance between layers.

    The clusters are `sloped` if their tracks' angles are known.
    """
    some = _some(clusters, INSPECTED_HITS)
    narrow = not (found.traits["depth"] or found.traits["drift"])
    return [
        _narrow_beam(some),
        _binary_readings(clusters),
        too_wide(some) if is_cut(some) or not sloped else "",
        "" if is_cut(some) else _not_tangents(found),
        _rough_response(clusters, Response(found.fractions[None]), gap) if narrow else "",
        "" if found.converged else UNSETTLED,
    ]


def _some(clusters: Hits, size: int) -> Hits:
    return clusters[sample(np.arange(len(clusters)), size)]


def _narrow_beam(some: Hits) -> str:
    """Whether the strips' numbers, or else the readings, show that part of a strip is not lit."""
    readings = np.where(unread(some), 0.0, some.readings)
    # Lists of readings that came without their strips' numbers all start at 0.
    numbered = some.clusters is None or np.any(some.strip + some.clusters.first)
    if numbered and not is_constant(some.strip):
        strip = _from_busiest_strip(some)
        busiest_two = np.mean((strip == 0) | (strip == 1))
        if busiest_two > TWO_STRIPS and not _fills_one_strip(some, strip, readings):
            return f"the beam is too narrow: two strips hold {busiest_two:.0%} of it. {ADVICE}"

    # The balance is 0 at a strip's centre and ±1 at its edges, whatever the crosstalk.
    right, center, left = readings
    balance = (right - left) / (center - np.minimum(right, left)).clip(1e-9 * center.max())
    at_centre, at_edge = np.mean(abs(balance) <= CENTRE), np.mean(abs(balance) > 1 - CENTRE)
    to_right, to_left = np.sum(balance > CENTRE), np.sum(balance < -CENTRE)
    # Strips that share no charge show no edge. Noise gives such a difference in 0.3% of clusters.
    shared = np.mean(abs(right - left) > 3 * np.hypot(some.sigma_right, some.sigma_left))
    if at_centre < UNLIT or (shared > SHARING and at_edge < UNLIT * shared):
        part = "centre" if at_centre < at_edge else "edges"
    elif max(to_right, to_left) > LOPSIDED * (min(to_right, to_left) + 2):
        part = "left side" if to_left < to_right else "right side"
    else:
        return ""
    return f"the beam seems narrower than a strip: hardly any cluster is from its {part}. {ADVICE}"


def _from_busiest_strip(clusters: Hits) -> Array:
    """Each seed's distance from the busiest strip of its plane, toward the busier neighbour."""
    strip = np.rint(clusters.strip + (clusters.offset - clusters.offset[0]) / clusters.pitch)
    planes, plane = np.unique(clusters.z + 1j * clusters.stereo, return_inverse=True)
    if len(planes) > len(clusters) / 50:  # z varies within a plane
        plane[:] = 0
    for each in range(plane.max() + 1):
        strips, counts = np.unique(strip[plane == each], return_counts=True)
        distance = strip[plane == each] - strips[counts.argmax()]
        to_the_left = np.sum(distance == -1) > np.sum(distance == 1)
        strip[plane == each] = -distance if to_the_left else distance
    return strip


def _fills_one_strip(clusters: Hits, strip: Array, readings: Array) -> bool:
    """Whether clusters of no tracks cover exactly one strip, as simulated ones may. That is even.

    Then many lie near the edge, and only the noise takes a few across it.
    """
    near_edge = readings[::2].max(0) > 0.6 * readings[1] - 3 * clusters.sigma_center
    inside, across = np.mean(near_edge & (strip == 0)), np.mean(abs(strip) == 1)
    return bool(is_constant(clusters.track) and inside > max(0.03, 3 * across))


def _binary_readings(clusters: Hits) -> str:
    """Whether every strip that fired has the same reading."""
    readings = sample(clusters.readings)
    if np.ptp(fired := readings[readings > 0]) > 0:
        return ""
    return (
        f"the readings are binary, all 0 or {fired[0]:g}. They say only which strips fired, so a "
        "likelihood gains nothing over least squares, and its errors rest on a guess of σ"
    )


def is_cut(hits: Hits) -> bool:
    """Whether no hit has more than three strips, in whatever form they came."""
    return hits.clusters is None or hits.clusters.sizes.max() <= 3


def _not_tangents(found: LayerFit) -> str:
    """The path through a sensor, and so the charge, grows as √(1 + slope²) if that is a tangent."""
    if not (found.traits["thickness"] > 0 and found.traits["path_square"] < LEAST_PATH):
        return ""
    return (
        "the charge does not grow with the slope as a path does, so pitch and z seem not to have "
        "one unit. The tracks are right, but the thickness is in the unit of z, and lorentz in "
        "that of the slope"
    )


def too_wide(some: Hits) -> str:
    """Whether the lower neighbour is often high, which it is not for a track within two strips."""
    lower = np.minimum(some.right, some.left)
    high = np.mean((lower > 3 * some.sigma_center) & (lower > MAX_FAR_SHARE * some.center))
    if high < MANY_WIDE:
        return ""
    advice = "give whole clusters, in the columns strip and reading"
    if not is_cut(some):
        advice = "unless all tracks have one angle, give the columns track, z and strip"
    if high < 0.99:
        return f"{high:.0%} of the clusters are wider than three strips, as at an angle: {advice}"
    return (
        f"hardly any neighbour reads less than {np.quantile(lower, 0.01):.3g}. Are the pedestals "
        f"subtracted? If they are, the clusters are wider than three strips: {advice}"
    )


def _rough_response(clusters: Hits, response: Response, gap: float) -> str:
    """Whether the response's own error matters.

    N impact points are even only to 1/√(12·N) pitch, and the response's ε is no better.
    """
    own_error = 1 / np.sqrt(12 * len(clusters))
    some = replace(_some(clusters, PROBED_HITS), layer="", thickness=np.nan, smear_law=None)
    pitch = abs(some.pitch)
    hit_error = HitLikelihood(replace(some, smear=0.0), response).best()[1] / pitch
    # A kink moves a hit by scattering·gap/2 from the line through its neighbours.
    error = np.hypot(hit_error, np.hypot(some.smear, some.scattering * gap / 2) / pitch)
    excess = 1 / np.mean(error / np.hypot(error, own_error)) - 1
    if not excess > MAX_EXCESS:
        return ""
    median, best = np.quantile(hit_error, [0.5, 0.1])
    more = "More clusters help, and so does" if len(clusters) < 0.9 * MAX_CLUSTERS else "Give"
    return (
        f"{len(clusters)} clusters fix the response to about {own_error:.2g} pitch, and a hit is "
        f"good to {median:.2g} (the best tenth to {best:.2g}): true errors may be some "
        f"{excess:.0%} larger than a fit reports. {more} a known response"
    )


def layer_gap(hits: Hits) -> float:
    """The mean distance between the layers along z."""
    z = np.unique(sample(hits.z))
    z = z[np.isfinite(z)]
    return float(np.ptp(z) / (len(z) - 1)) if len(z) > 1 else 0.0
