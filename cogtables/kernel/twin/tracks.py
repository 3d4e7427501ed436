"""The fit of one track after another: the twin of fit/fit.h and basis.h."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ...arrays import Array
from ..sensor import STATUSES, Course, Sensor
from .maximum import estimate
from .profile import Profile, profiles
from .propagation import Track

VAGUE, PINNED = 1e-8, 1e8  # the prior precisions of a free parameter and of one that starts at 0
DEGENERATE, UNCHECKED = 1e-12, 1e4


def fit_all(
    sensor: Sensor, hits: Any, course: Course, kinds: Any, afresh: bool, out: Any, residuals: Any
) -> None:
    residuals[:] = np.nan
    found = profiles(sensor, hits)
    for t, (start, stop) in enumerate(pairwise(course.edges)):
        rows = slice(start, stop)
        usable = {i: profile for i, profile in enumerate(found[rows]) if profile}
        for i, own in usable.items():
            residuals["own"][start + i] = own.mean
            residuals["own_variance"][start + i] = own.variance + course.smear[start + i] ** 2
        if len(usable) < course.design.shape[1] - course.pinned:
            status = "too_few_hits"
        elif not (made := _make_track(course, rows, usable, sensor.outliers)):
            status = "degenerate"
        else:
            track, reference, back = made
            status = _propagate(track, afresh, out[t], residuals[rows], len(back))
            climbed, ended = estimate(sensor, hits[rows], track, kinds[t], out[t], course.pinned)
            status = "not_converged" if status == "ok" and not ended else status
            _report(track, climbed, reference, back, out[t])
        out["status"][t] = STATUSES.index(status)


def _make_track(
    course: Course, rows: slice, usable: dict[int, Profile], outliers: float
) -> tuple[Track, Array, Array] | None:
    """The track in orthonormal parameters φ, and the user's as reference + back @ φ."""
    design, used = course.design[rows], list(usable)
    free = design.shape[1] - course.pinned
    basis, triangle = np.linalg.qr(design[used, :free])
    if (abs(triangle.diagonal()) <= DEGENERATE * np.linalg.norm(design[used, :free], axis=0)).any():
        return None
    signs = np.sign(triangle.diagonal())  # positive, as Gram-Schmidt makes them
    basis, back = basis * signs, np.linalg.inv(triangle) * signs
    reference = back @ (course.origin[rows][used] @ basis)

    # A kink moves the track at the layers after its own.
    after = np.tri(len(design), k=-1)[:, :, None]
    kinks = (after * np.einsum("id,kvd->ikv", design, course.kinks[rows])).reshape(len(design), -1)
    whole = np.hstack([design @ block_diag(back, np.eye(course.pinned)), kinks])
    prior = np.repeat([VAGUE, PINNED, 1], [free, course.pinned, kinks.shape[1]])
    origin = course.origin[rows] - design[:, :free] @ reference
    return Track(whole, prior, origin, course.smear[rows] ** 2, usable, outliers), reference, back


def _propagate(track: Track, afresh: bool, out: Any, residuals: Any, free: int) -> str:
    track.start_with_own(set())
    checked = {i: track.predict(i)[1] for i in track.profiles}
    settled = track.propagate()
    for i, origin in enumerate(track.origin):
        others = track
        if i in track.profiles:
            residuals["outlier"][i] = track.outlier[i]
            if afresh:
                others = replace(
                    track, profiles={k: p for k, p in track.profiles.items() if k != i}
                )
                others.propagate()
        mean, variance = others.predict(i)
        residuals["others"][i], residuals["others_variance"][i] = mean - origin, variance

    inliers = [i for i in track.profiles if track.outlier[i] <= 0.5]
    out["outliers"] = len(track.profiles) - len(inliers)
    unchecked = any(track.predict(i)[1] > UNCHECKED * checked[i] for i in inliers)
    if out["outliers"] and (unchecked or len(inliers) <= free):
        return "ambiguous"
    return "ok" if settled else "not_converged"


def _report(track: Track, w: Array, reference: Array, back: Array, out: Any) -> None:
    """The user's parameters, with the errors about them."""
    matrix, vector = track.information()
    free, covariance = len(back), np.linalg.inv(matrix)
    offset = (w[: len(vector)] - covariance @ vector)[:free]
    out["parameters"], out["covariance"] = 0, 0
    out["parameters"][:free] = reference + back @ w[:free]
    about_estimate = covariance[:free, :free] + np.outer(offset, offset)
    out["covariance"][:free, :free] = back @ about_estimate @ back.T
