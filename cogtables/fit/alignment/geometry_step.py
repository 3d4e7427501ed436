"""The step of shifts and rotations, and its rule: "What tracks cannot fix" in docs/alignment.md."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import eigh, null_space, orth

from ...arrays import Array
from .equations import Equations, Estimate
from .sample import Sample

# The widths of the priors. They matter only for what the tracks leave open.
SHIFT_PITCHES = 100.0
LEAST_ROTATION, FIRST_ROTATION = 1e-3, 2e-2  # radians; between these, the layers' own RMS
# A combination of rotations is held only if that adds less than this to the hits' variance.
HARMLESS = 0.01
# Rotations of this share of the stereo angles would shrink those to nothing, if they could.
RIVAL = 0.25


def geometry_step(
    sample: Sample, estimate: Estimate, equations: Equations, free: Array
) -> tuple[Estimate, float]:
    """Solve equation (2) within the `free` rotations. Also returns the gain in χ²."""
    # The rotations are basis·x, and their prior adds |x|² to χ².
    basis, old = rotation_width(sample, estimate) * free, estimate.rotation
    M, m = rotation_equations(sample, estimate, equations)
    x = np.linalg.solve(basis.T @ M @ basis + np.eye(basis.shape[1]), basis.T @ (m + M @ old))
    turn = basis @ x - old
    alone, follow = shift_equations(sample, estimate, equations)
    step = np.append(alone + follow @ turn, turn)
    estimate = replace(estimate, shift=estimate.shift + step[: len(turn)], rotation=old + turn)
    return estimate, float(step @ equations.M @ step)


def shift_equations(
    sample: Sample, estimate: Estimate, equations: Equations
) -> tuple[Array, Array]:
    """The best step of the shifts alone, and how it changes with that of each rotation.

    Of the steps that tracks cannot tell apart, a wide prior takes the least at the beam's centre.
    """
    count, M, m = len(sample.layers), equations.M, equations.m
    prior = np.eye(count) / (SHIFT_PITCHES * np.nanmax(sample.pitch)) ** 2
    sides = np.column_stack([m[:count], prior * estimate.beam.mean(0) - M[:count, count:]])
    solved: Any = np.linalg.solve(M[:count, :count] + prior, sides)
    return solved[:, 0], solved[:, 1:]


def rotation_equations(
    sample: Sample, estimate: Estimate, equations: Equations
) -> tuple[Array, Array]:
    """M and m for the rotations alone, where the shifts follow them."""
    alone, follow = shift_equations(sample, estimate, equations)
    both = np.vstack([follow, np.eye(len(alone))])
    return both.T @ equations.M @ both, both.T @ (
        equations.m - equations.M[:, : len(alone)] @ alone
    )


def ruled_shifts(sample: Sample, estimate: Estimate) -> Array:
    """The shifts without any part that looks like a track."""
    low, high = estimate.beam
    # Far from the origin a rotation is mostly a shift, so the rule then holds at the beam's centre.
    moves = estimate.shift - estimate.rotation * (low + high) / 2 * (low * high > 0).any()
    modes = sample.track_like(np.degrees(estimate.rotation))
    return estimate.shift - modes @ np.linalg.lstsq(modes, moves, rcond=None)[0]


def free_rotations(sample: Sample, estimate: Estimate, equations: Equations) -> Array:
    """An orthonormal basis of the rotations that are not held at zero.

    A typical one has the information (B/σ)² per hit, for a beam of width B and residuals of width
    σ. An angle α also shortens a layer by α²/2, so one with less than B/σ would run away to make up
    for a pitch that is wrong by a mere σ/B. Those are held, if that is `HARMLESS`.
    """
    information, hits = rotation_equations(sample, estimate, equations)[0], np.diag(sample.counts())
    beam_over_width = np.sqrt(np.max(np.diag(information) / np.diag(hits).clip(1), initial=1))
    typical = np.median(estimate.rotation[sample.active] ** 2)

    def weak(basis: Array) -> Array:
        per_hit, modes = eigh(basis.T @ information @ basis, basis.T @ hits @ basis)
        return basis @ modes[:, (per_hit < beam_over_width) & (per_hit * typical < HARMLESS)]

    # The rotations that a stretch or a shear of the plane would give are judged by themselves.
    stretch = sample.small_angles * rivals(rotation_width(sample, estimate), sample)
    doubled, common = np.radians(2 * sample.layers.stereo), np.vander(stretch, 2)
    others = _orthogonal_to(common, sample.active)
    strains = others @ orth(others.T @ np.column_stack([np.sin(doubled), np.cos(doubled)]), 1e-9)
    rest = _orthogonal_to(np.hstack([common, strains]), sample.active)
    return _orthogonal_to(np.hstack([common, weak(strains), weak(rest)]), sample.active)


def rivals(rotation: float, sample: Sample) -> bool:
    return rotation > RIVAL * sample.small_angles[sample.active].std()


def rotation_width(sample: Sample, estimate: Estimate) -> float:
    rms = np.sqrt(np.mean(estimate.rotation[sample.active] ** 2))
    return max(rms, LEAST_ROTATION) if rms else FIRST_ROTATION


def _orthogonal_to(modes: Array, active: Any) -> Array:
    """An orthonormal basis of the changes of the `active` layers that have none of the `modes`."""
    return np.eye(len(active))[:, active] @ null_space(modes[active].T)
