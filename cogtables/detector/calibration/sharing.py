"""The family of responses that the calibration searches: equation (1) of docs/response.md.

All strips are alike, so one function g(ε) = log(right / centre) holds the response:
log(left / centre) is −g(ε + 1). A second one, c(ε), is the charge that the three strips collect.
"""

import numpy as np

from ...arrays import Array
from ..response import B_SPLINE
from .cells import Cells
from .spectrum import normal

# Twenty follow an edge that is a hundredth of a pitch wide, once the warp has crowded them there.
KNOTS_PER_STRIP = 20
# g is a cubic spline over two strips, from ε = −0.5 to 1.5. Clusters say little of it beyond.
SPLINE = slice(0, 2 * KNOTS_PER_STRIP + 3)
# log c is a cosine series. Four harmonics follow a loss of charge a quarter of a pitch wide.
HARMONICS = np.arange(5)
COLLECTION = slice(SPLINE.stop, SPLINE.stop + len(HARMONICS))
# The impact points on which the warp is tabulated. It is smoothed over about a knot's distance.
PERIOD, SMOOTHING = np.linspace(-0.5, 0.5, 401), 0.04
# The least fraction to start from. Noise can make a mean fraction negative.
MIN_START = 0.003


class Sharing:
    """The three strips' signals, as a function of the impact point and of coefficients.

    Knots are even in the warp t(ε), which rises by 1 a strip: half of that evenly, and half with
    the clusters' COG. So they crowd where the response changes fast.
    """

    def __init__(self, cells: Cells) -> None:
        # The outermost clusters are flukes of the noise.
        cog = cells.quantile(cells.cog, 0.005 + 0.99 * (PERIOD + 0.5))
        rises = np.diff(cog) + 1e-12
        rises = rises / rises.sum() + 1 / len(rises)
        distance = (PERIOD[:-1, None] - PERIOD[:-1] + 0.5) % 1 - 0.5
        rises = normal(distance, SMOOTHING) @ rises
        self._warped = np.append(0, rises.cumsum() / rises.sum()) - 0.5

    def warp(self, impact: Array) -> Array:
        strip = np.rint(impact)
        return strip + np.interp(impact - strip, PERIOD, self._warped)

    def unwarp(self, t: Array) -> Array:
        strip = np.rint(t)
        return strip + np.interp(t - strip, self._warped, PERIOD)

    def basis(self, impact: Array) -> Array:
        """From coefficients to log(right / centre), log c and log(left / centre).

        The shape is (3, impact points, coefficients).
        """
        t = self.warp(impact)
        phase = 2 * np.pi * np.outer(t, HARMONICS)
        basis = np.zeros((3, len(t), COLLECTION.stop))
        basis[0, :, SPLINE] = _b_splines(t)
        basis[1, :, COLLECTION] = np.cos(phase)
        basis[2, :, SPLINE] = -_b_splines(t + 1)
        return basis

    def first_guess(self, cells: Cells) -> Array:
        """A level c, and g by the η method: a cluster's impact point is the rank of its COG."""
        cells = cells[np.argsort(cells.cog)]
        # An unread strip lies between 0 and its threshold, and more often low than high.
        fractions = np.where(cells.read, cells.fractions, cells.threshold / 4)

        # The means of the fractions in bins of rank, a little finer than the knots.
        weights = cells.counts / cells.counts.sum()
        ranks, edges = np.append(0, weights.cumsum()) - 0.5, self.unwarp(np.linspace(-0.5, 0.5, 31))
        sums = [np.interp(edges, ranks, np.append(0, row.cumsum())) for row in fractions * weights]
        right, centre, left = np.log((np.diff(sums) / np.diff(edges)).clip(MIN_START))

        # Least squares. A slight penalty on g's slope fixes the coefficients that no bin reaches.
        design = np.vstack(list(self.basis((edges[1:] + edges[:-1]) / 2)))
        slopes = np.diff(np.eye(COLLECTION.stop)[SPLINE], axis=0)
        target = np.concatenate([right - centre, 0 * centre, left - centre])
        return np.linalg.solve(design.T @ design + 0.03 * slopes.T @ slopes, design.T @ target)


def fractions_and_charge(basis: Array, coefficients: Array) -> tuple[Array, Array]:
    """The response r, of shape (3, impact points), and the collected charge c."""
    right, log_charge, left = basis @ coefficients
    ratios = np.exp([right, np.zeros_like(right), left])
    return ratios / ratios.sum(0), np.exp(log_charge)


def _b_splines(t: Array) -> Array:
    """The value of each of g's B-splines at each t."""
    place = (t.clip(-0.5, 1.5 - 1e-12) + 0.5) * KNOTS_PER_STRIP
    piece, values = place.astype(np.intp), np.zeros((len(t), SPLINE.stop))
    np.put_along_axis(
        values, piece[:, None] + np.arange(4), np.vander(place - piece, 4) @ B_SPLINE, 1
    )
    return values
