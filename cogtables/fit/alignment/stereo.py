"""Where y comes from small angles alone: see "Small stereo angles" in docs/alignment.md."""

import numpy as np

from ...arrays import Array
from ...detector.findings import Finding, Findings
from ...errors import InputError
from .checks import CHANCE
from .equations import Equations, Estimate
from .geometry_step import (
    FIRST_ROTATION,
    LEAST_ROTATION,
    rivals,
    rotation_equations,
    rotation_width,
)
from .sample import Sample


def require_right_signs(sample: Sample, estimate: Estimate, equations: Equations) -> None:
    """Refuse the layer whose rotation would gain most, if it is as large as the stereo angles.

    Ask before any is turned: later, the others and the scale of y take up part of the mistake.
    """
    M, m = rotation_equations(sample, estimate, equations)
    error = (np.diag(M).clip(0) + 1) ** -0.5
    turn = abs(m) * error**2 - CHANCE * error * np.nanstd(equations.hits.pull)
    if turn[layer := np.argmax(abs(m) * error)] > max(*abs(sample.small_angles), FIRST_ROTATION):
        raise InputError(
            f"cannot align {sample.layers.describe(layer)}: it seems to be turned by as much as "
            "the stereo angles. Is the sign of its stereo wrong?"
        )


def scale_of_y(
    sample: Sample, estimate: Estimate, equations: Equations, free: Array, findings: Findings
) -> list[str]:
    """A note on its error, by equation (4), or else a warning. `free` spans the rotations."""
    if not (angles := sample.small_angles).any():
        return []
    width, M = rotation_width(sample, estimate), rotation_equations(sample, estimate, equations)[0]
    C = np.linalg.inv(free.T @ M @ free + np.eye(free.shape[1]) / width**2)
    # The true rotations are larger than the fitted ones, of which only so many are measured.
    measured = max(free.shape[1] - np.trace(C) / width**2, 1)
    alpha = max(np.linalg.norm(estimate.rotation) / np.sqrt(measured), LEAST_ROTATION)
    if rivals(alpha, sample):
        text = f"the rotations, some {1e3 * alpha:.2g} mrad, rival the stereo angles, most of all "
        text += f"that of {sample.layers.describe(abs(estimate.rotation).argmax())}"
        findings.add(Finding("scale", text, "Do not trust the scale of y", figure=alpha))
        return []
    u = angles / (angles @ angles)
    held, fitted = alpha**2 * (u @ u - u @ free @ free.T @ u), u @ free @ C @ free.T @ u
    known = f"It is known to about {100 * np.sqrt(held + fitted):.2g}%"
    if held < fitted:
        return [f"the scale of y comes from the tracks, if the pitches are exact. {known}"]
    return [f"rule: the scale of y is held at that of the stereo angles as given. {known}"]
