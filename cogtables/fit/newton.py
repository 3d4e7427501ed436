"""Many small maximisations side by side, each of a sum of functions of one position."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array

MAX_STEPS = 200
# A climb ends when its next step would gain less than this.
TOLERANCE = 1e-5
DAMPING = 1e-4


def climb(
    evaluate: Callable[[Any, Array], tuple[Array, Array]], basis: Array, start: Array, scale: Array
) -> tuple[Array, Array, Any]:
    """Newton steps in a trust region: the parameters, the terms there, and which converged.

    `evaluate(some, basis[some] @ parameters)` gives the terms of some of the sums, and their
    slopes. `scale` guesses each term's downward bend; as it has one argument, a secant refines it.
    """
    parameters, active = start.copy(), np.arange(len(start))
    position = np.einsum("thp,tp->th", basis, parameters)
    values, slopes = evaluate(active, position)
    bends, reach, converged = scale.copy(), np.ones(len(start)), np.zeros(len(start), bool)
    for _ in range(MAX_STEPS):
        design, stiffness = basis.take(active, 0), scale.take(active, 0)
        step, gain = _newton(design, slopes.take(active, 0), bends.take(active, 0), stiffness)
        move = np.einsum("thp,tp->th", design, step)
        length = np.sqrt(np.einsum("th,th->t", stiffness, move**2))
        cut = reach[active] / np.maximum(length, reach[active])
        converged[active] = done = gain * cut < TOLERANCE
        scaled = step * cut[:, None], move * cut[:, None], length * cut
        active, step, move, length = (each[~done] for each in (active, *scaled))
        if not len(active):
            break
        new_values, new_slopes = evaluate(active, position[active] + move)
        secant = (slopes[active] - new_slopes) * move / (move**2 + 1e-30)
        bends[active] = np.where(abs(move) > 1e-9, secant, bends[active])
        better = np.einsum("th->t", new_values - values[active]) >= 0
        reach[active] = np.where(better, np.maximum(reach[active], 2 * length), length / 3)
        moved = active[better]
        parameters[moved] += step[better]
        position[moved] += move[better]
        values[moved], slopes[moved] = new_values[better], new_slopes[better]
    return parameters, values, converged


def _newton(basis: Array, slopes: Array, bends: Array, scale: Array) -> tuple[Array, Array]:
    """An uphill step and its gain. Where there is no summit ahead, convex terms count as flat."""
    gradient, damping = np.einsum("thp,th->tp", basis, slopes), DAMPING * scale

    def step_of(some: Any, bends: Array) -> tuple[Array, Any]:
        weighted = basis[some] * (bends + damping[some])[..., None]
        return solve(basis[some].swapaxes(1, 2) @ weighted, gradient[some])

    step, definite = step_of(slice(None), bends)
    step[~definite] = step_of(~definite, np.maximum(bends[~definite], 0))[0]
    return step, np.einsum("tp,tp->t", gradient, step)


def solve(matrix: Array, vector: Array) -> tuple[Array, Any]:
    """Solutions of symmetric systems, and which are positive definite: only those are solved.

    This is Gauss–Jordan elimination across all systems at once, as LAPACK is slow on tiny ones.
    """
    rows = np.concatenate([matrix, vector[..., None, :]], -2).T.copy()
    definite: Any = True
    for i in range(len(rows)):
        definite &= rows[i, i] > 0
        pivot = rows[i] / np.where(definite, rows[i, i], np.inf)
        rows -= rows[:, i, None] * pivot
        rows[i] = pivot
    return rows[:, -1].T, definite.T
