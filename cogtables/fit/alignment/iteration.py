"""The two steps of the alignment in turns, first coarsely and then to the end."""

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...detector.layers import Layers
from . import checks
from .equations import CUT, Equations, Estimate, sum_equations
from .geometry_step import free_rotations, geometry_step, ruled_shifts
from .sample import Sample
from .variance_step import variance_step

MEDIAN_PULL = 0.6745  # of the absolute value, for a normal law
# Steps that gain less χ² than this are well within the statistical errors. Most cases take five.
TOLERANCE, MAX_STEPS = 0.3, 40
# A layer whose pulls are wider than WIDE gets a smear of its own. Each such takes another fit.
WIDE, MAX_APART = 1.2, 8


def coarse(sample: Sample, estimate: Estimate, turning: bool) -> tuple[Estimate, Equations, Array]:
    """Shifts and rotations good to a fraction of the residuals, whose width passes for a smear.

    Each layer's cut follows the median of its own pulls, so even a layer that is far off keeps most
    of its hits. Also returns the last equations, and the free rotations.
    """
    floor, rotations = np.nan_to_num(sample.pitch) ** 2 / 12, np.zeros((len(sample.layers), 0))
    for _ in range(MAX_STEPS):
        uncut = sum_equations(sample, estimate, np.inf).hits
        width = abs(uncut.pull) / MEDIAN_PULL
        # The smear stays above the error of a whole strip, so precise hits are not yet trusted.
        smear2 = np.maximum(estimate.smear2 * np.nanmedian(width) ** 2, floor)
        shrinking = np.sqrt(estimate.smear2.max() / smear2.max())
        beam = np.nan_to_num(sample.quantiles(uncut.along, 0.02, 0.98))
        estimate = replace(estimate, smear2=smear2, beam=beam)

        cut = CUT * np.fmax(sample.quantiles(width, 0.5)[0] * shrinking, 1)
        equations = sum_equations(sample, estimate, cut)
        rotations = free_rotations(sample, estimate, equations) if turning else rotations
        estimate, gain = geometry_step(sample, estimate, equations, rotations)
        checks.require_small_rotations(sample, estimate)
        # Stop when no more than 1% of the residuals' variance has gone.
        if gain < 0.01 * equations.hits.redundancy.sum() and shrinking < 1.1:
            break
    return estimate, equations, rotations


def refine(
    sample: Sample, estimate: Estimate, rotations: Array
) -> tuple[Estimate, Equations, float]:
    """Take both steps until they gain nothing. Also returns their last equations and gain."""
    for _ in range(MAX_STEPS):
        equations = sum_equations(sample, estimate)
        estimate, geometry_gain = geometry_step(sample, estimate, equations, rotations)
        estimate, variance_gain = variance_step(sample, estimate, equations)
        checks.require_small_rotations(sample, estimate)
        if (gain := geometry_gain + variance_gain) < TOLERANCE:
            break
    return estimate, equations, gain


def worse_layer(sample: Sample, estimate: Estimate, equations: Equations) -> int | None:
    """The layer that is next to need a smear of its own, if any."""
    if len(estimate.apart) >= min(MAX_APART, sample.active.sum() // 3):
        return None
    # The width of N pulls has an error of 1/√N.
    error = sample.counts(equations.hits.used).clip(1) ** -0.5
    excess = checks.pull_widths(sample, equations) - WIDE - 3 * error
    excess[np.isnan(sample.layers.smear)] = excess[list(estimate.apart)] = 0
    return int(excess.argmax()) if excess.max() > 0 else None


def as_layers(sample: Sample, estimate: Estimate, notes: tuple[str, ...]) -> Layers:
    """The estimate in the hits' units, with the digits that matter."""
    given = sample.layers
    # 1e-6 degrees is 2e-4 pitch at the end of a strip that is 10,000 pitches long.
    rotation = np.degrees(estimate.rotation).round(6) + 0.0
    return replace(
        given,
        shift=sample.rounded(ruled_shifts(sample, estimate)),
        rotation=rotation if sample.views.count == 2 else np.nan,
        scattering=rounded(np.sqrt(estimate.theta2) * given.scattering),
        smear=rounded(np.sqrt(given.smear**2 + estimate.smear2)),
        notes=notes,
    )


def rounded(values: Array) -> Array:
    return np.array([float(f"{value:.4g}") for value in values])
