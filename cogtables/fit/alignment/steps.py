"""The alignment's two steps: one for the shifts and rotations, one for scattering and smear.

Each returns the new estimate, and the χ² by which that is better than the old one.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag, eigh, null_space

from ...arrays import Array
from ...detector.geometry import polynomial
from ...errors import InputError
from .equations import Equations, Estimate
from .sample import Sample

# The widths of the priors. They matter only for what the tracks leave open.
SHIFT_PITCHES = 100.0
LEAST_ROTATION, FIRST_ROTATION = 1e-3, 2e-2  # radians; between these, the layers' own RMS
GIVEN_SCATTERING = 0.25  # of θ²: Highland's formula is good to some 12% of θ
USUAL_SMEAR = 0.008  # pitches: that of gains which vary by 3%
PRIOR_ROUNDS = 30  # of reweighting; most cases settle within ten
# Layers whose angles differ by less than this, in degrees, say too little to count as two views.
ONE_VIEW = 1.0
# Holding a twist as large as the other rotations, α, adds under 1% to σ up to this α²·B/σ.
VISIBLE = 0.1
# The smear of layers whose hits are checked less than this cannot be told from that of others.
LEAST_REDUNDANCY = 0.01
# In degrees. A larger rotation is no misalignment, but a mistake in stereo or the sign of pitch.
MAX_ROTATION = 20.0
LIKELY_CAUSES = (
    "Check the signs of pitch, the values of z and stereo (without which all layers are one view), "
    "whether the tracks are curved, and whether each track's hits come from one particle"
)


def geometry_step(
    sample: Sample, estimate: Estimate, equations: Equations, rotations: Array
) -> tuple[Estimate, float]:
    """A Gauss–Newton step. `rotations` is an orthonormal basis of those that are free."""
    old, matrix = np.append(estimate.shift, estimate.rotation), equations.geometry_matrix
    rms = np.sqrt(np.mean(estimate.rotation[sample.active] ** 2))
    rotation_width = max(rms, LEAST_ROTATION) if rms else FIRST_ROTATION
    basis = block_diag(
        _shift_width(sample) * free_shifts(sample, estimate), rotation_width * rotations
    )

    # The corrections are basis·x, and the priors add |x|² to χ².
    curvature = basis.T @ matrix @ basis + np.eye(basis.shape[1])
    new = basis @ np.linalg.solve(curvature, basis.T @ (equations.geometry_vector + matrix @ old))
    shift, rotation = np.split(new, 2)
    if np.degrees(abs(rotation)).max() > MAX_ROTATION:
        raise InputError(
            f"cannot align {sample.layers.describe(abs(rotation).argmax())}: it seems to be turned "
            f"by more than {MAX_ROTATION:g} degrees. {LIKELY_CAUSES}"
        )
    return replace(estimate, shift=shift, rotation=rotation), (new - old) @ matrix @ (new - old)


def free_shifts(sample: Sample, estimate: Estimate) -> Array:
    """An orthonormal basis of the shifts that have no part which looks like a track."""
    direction = sample.views.directions(sample.layers.stereo + np.degrees(estimate.rotation))
    return _orthogonal_to(polynomial(sample.z, direction, sample.terms), sample.active)


def free_rotations(sample: Sample, estimate: Estimate, equations: Equations) -> Array:
    """An orthonormal basis of the rotations that have no common part, and that tracks show well.

    A typical rotation has the information (B/σ)² per hit, for a beam of width B and residuals of
    width σ. Some have far less, such as a twist along a parallel beam. An angle α also shortens a
    layer by α²/2, so those would run away to make up for a pitch that is wrong by a mere σ/B. A
    combination with less information than B/σ per hit is therefore held at 0, unless the layers'
    other rotations are so large that their own α² shows.
    """
    count = len(sample.layers)
    if sample.views.count == 1:
        return np.zeros((count, 0))
    common = _common_rotations(sample)
    (shifts, mixed), (_, rotations) = (
        np.hsplit(each, 2) for each in np.vsplit(equations.geometry_matrix, 2)
    )
    prior = np.eye(count) / _shift_width(sample) ** 2
    information = rotations - mixed.T @ np.linalg.solve(shifts + prior, mixed)

    basis = _orthogonal_to(common, sample.active)
    hits = np.diag(np.bincount(sample.gather("layer"), minlength=count))
    per_hit, modes = eigh(basis.T @ information @ basis, basis.T @ hits @ basis)
    beam_over_width = np.sqrt(per_hit.max(initial=1))
    if np.median(estimate.rotation[sample.active] ** 2) * beam_over_width > VISIBLE:
        return _orthogonal_to(np.ones((count, 1)), sample.active)
    weak = per_hit < beam_over_width
    return _orthogonal_to(np.hstack([common, basis @ modes[:, weak]]), sample.active)


def _common_rotations(sample: Sample) -> Array:
    """That of all layers; or that of each view if there are two, whose angle tracks cannot tell."""
    angle = sample.layers.stereo
    view = np.zeros((len(angle), 2), bool)
    for each in range(2):
        first = np.argmax(sample.active & ~view.any(1))
        view[:, each] = abs((angle - angle[first] + 90) % 180 - 90) < ONE_VIEW
    return view * 1.0 if (view.sum(1) == 1)[sample.active].all() else np.ones((len(angle), 1))


def variance_step(
    sample: Sample, estimate: Estimate, equations: Equations, usual_smear: bool = False
) -> tuple[Estimate, float]:
    """A step of Fisher's scoring for θ² and a smear² for each pitch, none of them negative.

    With `usual_smear`, an unknown scattering takes all that is not clearly an unusual smear.
    """
    basis = free_variances(sample, estimate, equations)
    if not basis.size:
        return replace(estimate, smear2=0 * estimate.smear2), 0.0
    # What is not free is given: no added smear, and the hits' own scattering.
    old = np.append(estimate.smear2, estimate.theta2)
    held = np.append(0 * estimate.smear2, 0.0 if basis[-1].any() else estimate.theta2)
    matrix = basis.T @ equations.variance_matrix @ basis
    target = basis.T @ (equations.variance_vector + equations.variance_matrix @ (old - held))

    # Each part may well be as large as all of them together. That prior costs at most one unit of
    # χ², and it shares the excess equally between parts that the residuals cannot tell apart.
    whole = (old - held) @ equations.variance_matrix @ (old - held)
    precision = np.diag(matrix) / (1 + whole)
    if sample.scattering_given and basis[-1].any():
        precision[-1] = GIVEN_SCATTERING**-2
        target[-1] += precision[-1]
    free = _solve_nonnegative(matrix + np.diag(precision), target)

    if usual_smear and basis[-1].any() and not sample.scattering_given:
        # Each smear² gets a Cauchy prior, whose centre and width are the usual value. That is a
        # normal prior which widens with the distance, so three σ of evidence overcome it.
        usual = (USUAL_SMEAR * sample.pitch[basis[:-1, :-1].argmax(0)]) ** 2
        for _ in range(PRIOR_ROUNDS):
            precision[:-1] = 2 / (usual**2 + (free[:-1] - usual) ** 2)
            pulled = target + np.append(precision[:-1] * usual, 0)
            free = _solve_nonnegative(matrix + np.diag(precision), pulled)

    new = held + basis @ free
    gain = (new - old) @ equations.variance_matrix @ (new - old)
    return replace(estimate, smear2=new[:-1], theta2=new[-1]), gain


def free_variances(sample: Sample, estimate: Estimate, equations: Equations) -> Array:
    """Which of the layers' smear² and θ² each free variance stands for: a matrix of 0 and 1."""
    count, columns = len(sample.layers), []
    if sample.smear_free:
        checked = sample.quantiles(np.where(equations.used, equations.redundancy, np.nan), 0.5)
        kind = np.array([f"{pitch:.2g}" for pitch in sample.pitch], object)
        for layer in estimate.apart:
            kind[layer] = f"layer {layer}"
        for each in np.unique(kind[checked > LEAST_REDUNDANCY]):
            columns.append(np.append(kind == each, False))
    if sample.scattering_free and equations.variance_matrix[-1, -1] > 0:
        columns.append(np.arange(count + 1) == count)
    return np.array(columns, float).reshape(-1, count + 1).T


def _solve_nonnegative(matrix: Array, vector: Array) -> Array:
    """The x ≥ 0 with the least xᵀ·matrix·x/2 − vectorᵀ·x."""
    from scipy.optimize import nnls  # slow to import, and a fit alone does not need it

    scale = np.sqrt(np.diag(matrix))
    root = np.linalg.cholesky(matrix / scale / scale[:, None])
    return nnls(root.T, np.linalg.solve(root, vector / scale))[0] / scale


def _shift_width(sample: Sample) -> float:
    return SHIFT_PITCHES * np.nanmax(sample.pitch)


def _orthogonal_to(modes: Array, active: Any) -> Array:
    """An orthonormal basis of the changes of the `active` layers that have none of the `modes`."""
    return np.eye(len(active))[:, active] @ null_space(modes[active].T)
