"""Run a lookup over arrays of any shape, and settle the points that it leaves unanswered."""

import inspect
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from ..arrays import COLUMNS, Array, store
from ..errors import DomainError, InputError, OutsideDomainWarning
from ..kernel import QUANTITIES, Lookup
from ..kernel.threads import SHARED_FROM, share
from ..noise import Noise
from .quantile import exact_quantile, quantile

BLOCK = 2**15  # points at a time, which bounds every temporary
PIECES_PER_THREAD = 8  # so that a slow core holds up the others for an eighth of its work at most

TAIL_ERROR = 1e-3  # of the probability, in `logcdf`, `logsf` and `isf`

# The distribution function that each of these takes the logarithm of, or inverts.
LOGARITHMS = {"logcdf": "cdf", "logsf": "sf"}
INVERSES = {"ppf": "cdf", "isf": "sf"}
TAILS = ("logcdf", "logsf", "isf")

# The value at x = −inf and at +inf; for an inverse, at the probabilities 0 and 1.
ENDS = {
    "pdf": (0, 0),
    "logpdf": (-math.inf, -math.inf),
    "logpdf_grad": (-math.inf, -math.inf),
    "cdf": (0, 1),
    "logcdf": (-math.inf, 0),
    "sf": (1, 0),
    "logsf": (0, -math.inf),
    "ppf": (-math.inf, math.inf),
    "isf": (math.inf, -math.inf),
}


@dataclass
class Policy:
    """What to do outside a table's domain. A table's estimators share one, so it warns once."""

    outside: str
    domain: str = ""
    warned: bool = False

    def allows_integration(self, what: str, note: str = "") -> bool:
        """Raise or warn for the call `what`, if the policy says so. A `note` adds to the domain."""
        if self.outside == "nan":
            return False
        if self.outside == "raise" or not self.warned:
            problem = f"{what} is outside the domain of {self.domain}{note}"
            if self.outside == "raise":
                raise DomainError(problem)
            self.warned = True
            advice = "such points are integrated, slowly, unless the option outside is nan or raise"
            warnings.warn(f"{problem}: {advice}", OutsideDomainWarning, stacklevel=_callers_level())
        return True


def _callers_level() -> int:
    """The stack level of the user's own line, seen from our caller."""
    frame, level = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith("cogtables."):
        frame, level = frame.f_back, level + 1
    return level


@dataclass(frozen=True)
class Engine:
    """One estimator's lookup, with direct integration behind it.

    `lookup` gives float64, and `native` gives the `dtype` of the results.
    """

    estimator: str
    noise: Noise
    lookup: Lookup
    native: Lookup
    policy: Policy
    threads: int = 1
    x_range: Sequence[float] = (-math.inf, math.inf)
    dtype: type = np.float64
    cdf_error: float = 0.0  # the bound on the absolute error of the lookup's `cdf` and `sf`

    @property
    def least_probability(self) -> float:
        """The smallest value of the lookup that is sure to be within TAIL_ERROR of the truth."""
        return self.cdf_error / TAIL_ERROR + self.cdf_error

    def run(self, quantity: str, *columns: Any) -> Array:
        """A quantity for seven arrays that broadcast. A gradient adds a first axis of five."""
        shape = np.broadcast(*columns).shape
        rows = (5,) if quantity == "logpdf_grad" else ()
        out = np.empty((*rows, math.prod(shape)), self.dtype)
        pieces = self._pieces(out.shape[-1])
        missed = share(partial(self._fill, quantity, columns, out), pieces, self.threads)
        # In the caller's thread and in order, so that a warning or an error names the first point.
        for piece in compress(pieces, missed):
            self.settle(quantity, columns, out, piece)
        return out.reshape(rows + shape)

    def settle(self, quantity: str, columns: Sequence[Any], out: Array, piece: range) -> None:
        """Replace the NaN that a lookup left in a piece of `out`, as the policy says."""
        for block, hits in _blocks(columns, piece):
            self._settle(quantity, hits, out[..., block])

    def _pieces(self, size: int) -> list[range]:
        if self.threads == 1 or size < SHARED_FROM:
            return [range(size)]
        count = min(PIECES_PER_THREAD * self.threads, size // BLOCK)
        return [range(size * i // count, size * (i + 1) // count) for i in range(count)]

    def _fill(self, quantity: str, columns: Sequence[Any], out: Array, piece: range) -> bool:
        """Look up a piece of `out`, and say whether that left any NaN."""
        missed = [
            self._look_up(quantity, hits, out[..., at]) for at, hits in _blocks(columns, piece)
        ]
        return any(missed)

    def _look_up(self, quantity: str, hits: Sequence[Array], out: Array) -> bool:
        if quantity in QUANTITIES:
            return self.native(QUANTITIES[quantity], out, *hits)[1] > 0
        least = self.least_probability if quantity in TAILS else 0.0
        if quantity in LOGARITHMS:
            probability = self._tabulated(LOGARITHMS[quantity], hits)
            np.log(np.where(probability > least, probability, np.nan), out=out)
        else:
            points = np.array(hits, float)
            resolved = (points[0] > least) & (points[0] < 1)
            function = partial(self._tabulated, INVERSES[quantity])
            out[:] = np.nan
            out[resolved] = quantile(function, points[:, resolved], quantity == "isf", self.x_range)
        return bool(np.isnan(out).any())

    def _tabulated(self, quantity: str, hits: Sequence[Array] | Array) -> Array:
        return self.lookup(QUANTITIES[quantity], np.empty(len(hits[0])), *hits)[0]

    def _settle(self, quantity: str, hits: Sequence[Array], out: Array) -> None:
        out = np.atleast_2d(out)
        (missed,) = np.isnan(out[0]).nonzero()
        if not missed.size:
            return
        points = np.array([column[missed] for column in hits], float)
        require_positive(sigma=points[5], sigma1=points[4], sigma3=points[6])
        low, high = (0, 1) if quantity in INVERSES else (-math.inf, math.inf)
        valid = np.isfinite(points[1:]).all(axis=0)
        for end, value in zip((low, high), ENDS[quantity], strict=True):
            at_end = missed[valid & (points[0] == end)]
            out[0, at_end], out[1:, at_end] = value, 0.0
        outside = valid & (points[0] > low) & (points[0] < high)
        if outside.any() and self._may_integrate(quantity, points[:, outside.argmax()]):
            store(out, self._integrate(quantity, points[:, outside]), np.s_[:, missed[outside]])

    def _may_integrate(self, quantity: str, point: Array) -> bool:
        names = ("q", *COLUMNS[1:]) if quantity in INVERSES else COLUMNS
        where = ", ".join(f"{name}={value:g}" for name, value in zip(names, point, strict=True))
        note = f", for probabilities above {self.least_probability:.2g}" * (quantity in TAILS)
        return self.policy.allows_integration(f"{self.estimator}.{quantity} at {where}", note)

    def _integrate(self, quantity: str, points: Array) -> Array:
        from ..integrals.direct import evaluate

        integral = partial(evaluate, self.noise, self.estimator)
        if quantity in INVERSES:
            return exact_quantile(integral, points, from_above=quantity == "isf")
        return integral(quantity, points)


def require_positive(**widths: Array) -> None:
    for name, width in widths.items():
        if (width <= 0).any():
            raise InputError(f"{name} must be positive, not {width[width <= 0][0]:g}")


def _blocks(columns: Sequence[Any], piece: range) -> Iterator[tuple[slice, Sequence[Array]]]:
    """Successive slices of the flattened, broadcast columns, and their values in floating point."""
    blocks = np.nditer(
        columns,
        flags=["external_loop", "buffered", "ranged", "zerosize_ok"],
        op_flags=[["readonly", "aligned"]] * len(columns),
        op_dtypes=["f" if np.result_type(column) == np.float32 else "d" for column in columns],
        order="C",
        casting="same_kind",
        buffersize=BLOCK,
    )
    start = piece.start
    blocks.iterrange = start, piece.stop  # type: ignore[misc]
    for hits in blocks:
        yield slice(start, start := start + len(hits[0])), hits
