"""Run a lookup over arrays of any shape, and settle the points that it leaves unanswered."""

import math
import sys
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from ..arrays import COLUMNS, Array
from ..errors import DomainError, InputError, OutsideDomainWarning
from ..kernel import QUANTITIES, Lookup
from ..kernel.threads import SHARED_FROM, share
from ..noise import Noise
from .quantile import quantile

BLOCK = 2**15  # points at a time, which bounds every temporary
PIECES_PER_THREAD = 8  # so that a slow core holds up the others for an eighth of its work at most

# The value at x = −inf and at +inf; for `ppf`, at the probabilities 0 and 1.
ENDS = {"pdf": (0, 0), "cdf": (0, 1), "sf": (1, 0), "ppf": (-math.inf, math.inf)}


@dataclass
class Policy:
    """What to do outside a table's domain. A table's estimators share one, so it warns once."""

    outside: str
    domain: str = ""
    warned: bool = False

    def allows_integration(self, what: str, point: Array) -> bool:
        if self.outside == "nan":
            return False
        if self.outside == "raise" or not self.warned:
            where = ", ".join(f"{name}={v:g}" for name, v in zip(COLUMNS, point, strict=True))
            problem = f"{what} at {where} is outside the domain of {self.domain}"
            if self.outside == "raise":
                raise DomainError(problem)
            self.warned = True
            advice = "such points are integrated, slowly, unless the option outside is nan or raise"
            warnings.warn(f"{problem}: {advice}", OutsideDomainWarning, stacklevel=_callers_level())
        return True


def _callers_level() -> int:
    """The stack level of the user's own line, seen from our caller."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("cogtables."):
        frame, level = frame.f_back, level + 1
    return level


@dataclass(frozen=True)
class Engine:
    estimator: str
    noise: Noise
    lookup: Lookup
    policy: Policy
    threads: int = 1
    x_range: Sequence[float] = field(default=(-math.inf, math.inf))

    def run(self, quantity: str, *columns: Any) -> Array:
        """A quantity for seven arrays that broadcast. A gradient adds a first axis of five."""
        shape = np.broadcast(*columns).shape
        rows = (5,) if quantity == "logpdf_grad" else ()
        out = np.empty((*rows, math.prod(shape)))
        pieces = self._pieces(out.shape[-1])
        missed = share(partial(self._fill, quantity, columns, out), pieces, self.threads)
        # In the caller's thread and in order, so that a warning or an error names the first point.
        for piece in compress(pieces, missed):
            self.settle(quantity, columns, out, piece)
        return out.reshape(rows + shape)

    def settle(self, quantity: str, columns: Sequence[Any], out: Array, piece: range) -> None:
        """Replace the NaN that a lookup left in a piece of `out`, unless the input is NaN."""
        for block, hits in _blocks(columns, piece):
            self._settle(quantity, hits, out[..., block])

    def _pieces(self, size: int) -> list[range]:
        if self.threads == 1 or size < SHARED_FROM:
            return [range(size)]
        count = min(PIECES_PER_THREAD * self.threads, size // BLOCK)
        return [range(size * i // count, size * (i + 1) // count) for i in range(count)]

    def _fill(self, quantity: str, columns: Sequence[Any], out: Array, piece: range) -> bool:
        """Look up a piece of `out`, and say whether that left any NaN."""
        missed = False
        for block, hits in _blocks(columns, piece):
            if quantity == "ppf":
                out[block] = quantile(self._tabulated_cdf, np.array(hits), *self.x_range)
                out[block][(hits[0] <= 0) | (hits[0] >= 1)] = np.nan
                missed = True
            elif self.lookup(QUANTITIES[quantity], out[..., block], *hits)[1]:
                missed = True
        return missed

    def _tabulated_cdf(self, points: Array) -> Array:
        return self.lookup(QUANTITIES["cdf"], np.empty(points.shape[1]), *points)[0]

    def _settle(self, quantity: str, hits: Sequence[Array], out: Array) -> None:
        out = np.atleast_2d(out)
        (missed,) = np.isnan(out[0]).nonzero()
        if not missed.size:
            return
        points = np.array([column[missed] for column in hits])
        require_positive(sigma=points[5], sigma1=points[4], sigma3=points[6])
        low, high = (0, 1) if quantity == "ppf" else (-math.inf, math.inf)
        valid = np.isfinite(points[1:]).all(axis=0)
        for end, value in zip((low, high), ENDS.get(quantity, (-math.inf,) * 2), strict=True):
            at_end = missed[valid & (points[0] == end)]
            out[0, at_end], out[1:, at_end] = value, 0.0
        outside = valid & (points[0] > low) & (points[0] < high)
        what = f"{self.estimator}.{quantity}"
        if outside.any() and self.policy.allows_integration(what, points[:, outside.argmax()]):
            out[:, missed[outside]] = self._integrate(quantity, points[:, outside])

    def _integrate(self, quantity: str, points: Array) -> Array:
        from ..integrals.direct import evaluate

        if quantity == "ppf":
            return quantile(partial(self._integrate, "cdf"), points, -math.inf, math.inf)
        return evaluate(self.noise, self.estimator, quantity, points)


def require_positive(**widths: Array) -> None:
    for name, width in widths.items():
        if (width <= 0).any():
            raise InputError(f"{name} must be positive, not {width[width <= 0][0]:g}")


def _blocks(columns: Sequence[Any], piece: range) -> Iterator[tuple[slice, Sequence[Array]]]:
    """Successive slices of the flattened, broadcast columns, and their values as float64."""
    blocks = np.nditer(
        columns,
        flags=["external_loop", "buffered", "ranged", "zerosize_ok"],
        op_flags=[["readonly", "aligned"]] * len(columns),
        op_dtypes=[float] * len(columns),
        order="C",
        casting="same_kind",
        buffersize=BLOCK,
    )
    start = piece.start
    blocks.iterrange = start, piece.stop  # type: ignore[misc]
    for hits in blocks:
        yield slice(start, start := start + len(hits[0])), hits
