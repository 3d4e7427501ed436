"""Maximise the clusters' log likelihood, less a penalty on a rough response: equation (5)."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from ...arrays import Array

# A high λ at first irons out the bumps of the first guess. Typical detectors end between 3 and 300.
FIRST_STIFFNESS = 1000.0
# Chance alone moves the log likelihood by 0.5 for each parameter. Most fits take 5 to 40 steps.
TOLERANCE, MAX_STEPS = 0.3, 200
# No step changes a parameter, which is a logarithm, by more than this.
MAX_CHANGE = 2.0
# So many steps inform the curvature, or the later half of all. Earlier ones lie far off, and would
# end the search too soon.
MEMORY = 10


class Evaluation(NamedTuple):
    """The log likelihood, its gradient and Fisher information, and the clusters at each node."""

    value: float
    gradient: Array
    information: Array
    occupancy: Array


class Likelihood(Protocol):
    """A function of parameters x, of which those of a spline have the roughness xᵀ·roughness·x."""

    roughness: Array

    def ranges(self) -> Array:
        """Three rows: the parameters' limits, and the widths of their priors around the start."""

    def __call__(self, parameters: Array) -> Evaluation: ...


def maximise(likelihood: Likelihood, start: Array) -> tuple[Array, Evaluation, bool]:
    """The best parameters, the likelihood there, and whether the search converged.

    It has converged when the full step promises nothing, however short the steps that it takes.
    """
    low, high, width = likelihood.ranges()
    x, stiffness, radius = start, FIRST_STIFFNESS, MAX_CHANGE
    now, tried = likelihood(x), list[tuple[Array, Array]]()
    for _ in range(MAX_STEPS):
        penalty = stiffness * likelihood.roughness + np.diag(width**-2.0)
        pull = penalty @ x - start / width**2
        recent = tried[-max(MEMORY, len(tried) // 2) :]
        gradient, H = now.gradient - pull, curvature(now.information, penalty, recent)
        room = np.array([low, high]) - x
        step = newton_step(gradient, H, room.clip(-MAX_CHANGE, MAX_CHANGE))
        if step @ (gradient - H @ step / 2) < TOLERANCE:
            return x, now, True

        if abs(step).max() > radius:
            step = newton_step(gradient, H, room.clip(-radius, radius))
        trial = likelihood(x + step)
        tried.append((step, now.gradient - trial.gradient))
        if trial.value - now.value > step @ (pull + penalty @ step / 2):
            x, now, radius = x + step, trial, 2 * radius
            stiffness = best_stiffness(x, now.information, penalty, likelihood.roughness)
        else:
            radius = abs(step).max() / 2
    return x, now, False


def curvature(information: Array, penalty: Array, tried: list[tuple[Array, Array]]) -> Array:
    """Their sum, raised by the BFGS formula along each step s over which the gradient fell more.

    The information alone misses the bumps of the spectrum, which the collected charge feels keenly.
    """
    H = information + penalty
    for s, fall in tried:
        y, Hs = fall + penalty @ s, H @ s
        if s @ y > s @ Hs:
            H = H + np.outer(y, y) / (s @ y) - np.outer(Hs, Hs) / (s @ Hs)
    return H


def newton_step(gradient: Array, H: Array, limits: Array) -> Any:
    """The step s within the limits that maximises gradient·s − sᵀ·H·s/2."""
    if np.array_equal(step := np.linalg.solve(H, gradient), step.clip(*limits)):
        return step
    from scipy.optimize import lsq_linear  # slow to import, and a fit with a response needs none

    root = np.linalg.cholesky(H)
    return lsq_linear(root.T, np.linalg.solve(root, gradient), tuple(limits), "bvls").x


def best_stiffness(x: Array, information: Array, penalty: Array, roughness: Array) -> Any:
    """The λ that the data suggest: the spline's degrees of freedom over its roughness."""
    resolved = np.linalg.solve(information + penalty, information).diagonal()
    return resolved @ (roughness.diagonal() > 0) / (x @ roughness @ x + 1e-3)  # a line has none
