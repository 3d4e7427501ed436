"""The step for the scattering and the smears: see "Scattering and smear" in docs/alignment.md."""

from dataclasses import replace

import numpy as np

from ...arrays import Array
from .equations import Equations, Estimate
from .sample import Sample

GIVEN_SCATTERING = 0.25  # the width of the prior on θ²: Highland's formula is good to 12% of θ
USUAL_SMEAR = 0.008  # pitches: that of gains which vary by 3%
PRIOR_ROUNDS = 30  # of reweighting; most cases settle within ten
# The smear of layers whose hits are checked less than this cannot be told from that of others.
LEAST_REDUNDANCY = 0.01


def variance_step(
    sample: Sample, estimate: Estimate, equations: Equations, usual_smear: bool = False
) -> tuple[Estimate, float]:
    """Solve equation (3) for the free variances. Also returns the gain in χ².

    With `usual_smear`, an unknown scattering takes all that is not clearly an unusual smear.
    """
    basis, F = free_variances(sample, estimate, equations), equations.F
    if not basis.size:
        return replace(estimate, smear2=0 * estimate.smear2), 0.0
    # What is not free is given: no added smear, and the hits' own scattering.
    old, scatters = np.append(estimate.smear2, estimate.theta2), basis[-1].any()
    held = np.append(0 * estimate.smear2, 0.0 if scatters else estimate.theta2)
    matrix, target = basis.T @ F @ basis, basis.T @ (equations.f + F @ (old - held))

    # Each part may well be as large as all of them together. That prior costs at most one unit of
    # χ², and it shares the excess equally between parts that the residuals cannot tell apart.
    precision = np.diag(matrix) / (1 + (old - held) @ F @ (old - held))
    if scatters and sample.scattering_given:
        precision[-1] = GIVEN_SCATTERING**-2
        target[-1] += precision[-1]
    free = _solve_nonnegative(matrix + np.diag(precision), target)

    if usual_smear and scatters and not sample.scattering_given:
        # A Cauchy prior is a normal one that widens with the distance from its centre.
        usual = (USUAL_SMEAR * sample.pitch[basis[:-1, :-1].argmax(0)]) ** 2
        for _ in range(PRIOR_ROUNDS):
            precision[:-1] = 2 / (usual**2 + (free[:-1] - usual) ** 2)
            pulled = target + np.append(precision[:-1] * usual, 0)
            free = _solve_nonnegative(matrix + np.diag(precision), pulled)

    new = held + basis @ free
    return replace(estimate, smear2=new[:-1], theta2=new[-1]), (new - old) @ F @ (new - old)


def scattering_alone(
    sample: Sample, estimate: Estimate, equations: Equations, room: Array
) -> tuple[float, float]:
    """θ² and its error, by a step of equation (3) in which each smear² may fall by its `room`.

    The error is infinite if the smears can stand in for the scattering.
    """
    basis = free_variances(sample, estimate, equations)
    F = basis.T @ equations.F @ basis
    scale = np.sqrt(np.diag(F))
    if not basis[-1].any() or np.linalg.eigvalsh(F / scale / scale[:, None])[0] < 1e-3:
        return estimate.theta2, np.inf
    above = np.append(room, estimate.theta2) @ basis / basis.sum(0)
    theta2 = _solve_nonnegative(F, basis.T @ equations.f + F @ above)[-1]
    return theta2, np.sqrt(np.linalg.inv(F)[-1, -1])


def free_variances(sample: Sample, estimate: Estimate, equations: Equations) -> Array:
    """Which of the layers' smear² and θ² each free variance stands for: a matrix of 0 and 1."""
    count, hits, columns = len(sample.layers), equations.hits, []
    if not np.isnan(sample.layers.smear).any():
        checked = sample.quantiles(np.where(hits.used, hits.redundancy, np.nan), 0.5)[0]
        kind = sample.kinds
        kind[list(estimate.apart)] = -np.arange(len(estimate.apart))
        columns += [[*(kind == each), 0] for each in np.unique(kind[checked > LEAST_REDUNDANCY])]
    if not np.isnan(sample.layers.scattering).any() and equations.F[-1, -1] > 0:
        columns.append([0] * count + [1])
    return np.array(columns, float).reshape(-1, count + 1).T


def _solve_nonnegative(matrix: Array, vector: Array) -> Array:
    """The x ≥ 0 with the least xᵀ·matrix·x/2 − vectorᵀ·x."""
    from scipy.optimize import nnls  # slow to import, and a fit alone does not need it

    scale = np.sqrt(np.diag(matrix))
    root = np.linalg.cholesky(matrix / scale / scale[:, None])
    return nnls(root.T, np.linalg.solve(root, vector / scale))[0] / scale
