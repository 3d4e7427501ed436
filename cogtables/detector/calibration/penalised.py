"""Maximise the clusters' log likelihood, less a penalty on a rough or a falling response."""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from .cell_likelihood import PARAMETERS, CellLikelihood, Evaluation, Ranges
from .sharing import RISING, SPLINE

IDENTITY = np.eye(PARAMETERS)
# From the parameters to the first and second differences of g. Beyond its ends, g is level.
RISES = np.diff(IDENTITY[RISING], axis=0)
BENDS = np.diff(np.diff(IDENTITY[SPLINE], axis=0), axis=0, prepend=0, append=0)
ROUGHNESS = BENDS.T @ BENDS
# The weight of a squared fall of g. It allows 0.003 a knot, which no fit can notice.
FALLING = 1e5
# The weight of the roughness starts high, and a step may only halve it. A response that is soft
# too early keeps the bumps of its first guess. Typical detectors end between 3 and 300.
FIRST_STIFFNESS, SOFTENING = 1000.0, 0.5
# The first guess is too far off for Newton's full step.
FIRST_DAMPING = 64.0
# A parameter with more information than this is damped in proportion. Otherwise a bump in the
# spectrum, which the collected charge feels keenly, would bring all others to a halt.
WELL_KNOWN = 1000.0
# Chance alone moves the log likelihood by 0.5 for each parameter. Most fits take 10 to 25 steps.
TOLERANCE, MAX_STEPS = 0.3, 60
# No step changes a parameter, which is a logarithm, by more than this.
MAX_CHANGE = 2.0


@dataclass(frozen=True)
class Penalty:
    """½·pᵀMp for the parameters p: the roughness of g, its falls, and the normal priors."""

    stiffness: float
    prior: Array

    def matrix(self, parameters: Array) -> Array:
        falls = RISES[RISES @ parameters < 0]
        return self.stiffness * ROUGHNESS + FALLING * falls.T @ falls + np.diag(self.prior**-2.0)

    def __call__(self, parameters: Array) -> float:
        return float(parameters @ self.matrix(parameters) @ parameters / 2)

    def tuned(self, parameters: Array, information: Array) -> "Penalty":
        """With the stiffness that the data suggest: g's degrees of freedom over its roughness."""
        resolved = np.linalg.solve(information + self.matrix(parameters) + IDENTITY, information)
        roughness = parameters @ ROUGHNESS @ parameters + 1e-3  # a straight g has none
        suggested = np.trace(resolved[SPLINE, SPLINE]) / roughness
        return replace(self, stiffness=max(suggested, SOFTENING * self.stiffness))


def maximise(likelihood: CellLikelihood, ranges: Ranges) -> tuple[Array, Array]:
    """The best parameters, and the clusters at each impact point.

    The steps are Newton's, with the information in place of the curvature. They are damped as by
    Levenberg and Marquardt: more after a step that failed, and less after one that gained.
    """
    parameters, now = ranges.start, likelihood(ranges.start)
    penalty, damping = Penalty(FIRST_STIFFNESS, ranges.prior), FIRST_DAMPING
    for _ in range(MAX_STEPS):
        moved, expected = _newton_step(parameters, now, penalty, damping, ranges)
        if expected < TOLERANCE:
            break
        trial = likelihood(moved)
        if trial.value - penalty(moved) > now.value - penalty(parameters):
            parameters, now = moved, trial
            penalty, damping = penalty.tuned(parameters, now.information), max(damping / 4, 1.0)
        else:
            damping *= 8
    return parameters, now.occupancy


def _newton_step(
    parameters: Array, now: Evaluation, penalty: Penalty, damping: float, ranges: Ranges
) -> tuple[Array, float]:
    """The parameters after a step, and the gain that it should bring."""
    moved = parameters
    brake = damping * np.diag(1 + np.diag(now.information) / WELL_KNOWN)
    # The penalty depends on where g falls after the step. A few rounds settle that.
    for _ in range(4):
        matrix = penalty.matrix(moved)
        gradient = now.gradient - matrix @ parameters
        # A parameter that presses on its limit stays there.
        free = np.where(gradient > 0, parameters < ranges.high, parameters > ranges.low)
        curvature = (now.information + matrix) * np.outer(free, free) + brake
        step = np.linalg.solve(curvature, gradient * free)
        moved = (parameters + step.clip(-MAX_CHANGE, MAX_CHANGE)).clip(ranges.low, ranges.high)
        if np.array_equal(matrix, penalty.matrix(moved)):
            break
    return moved, float(gradient @ step / 2)
