"""The distribution of one estimator for given signals, with the methods of SciPy's."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..containers import apply
from ..errors import InputError

if TYPE_CHECKING:
    from .distribution import Distribution


@dataclass(frozen=True, eq=False, repr=False)
class Frozen:
    """What `table.xg2(a1, a2, a3, sigma)` gives. Its methods are the lookup's, without the hit."""

    dist: "Distribution"
    kwds: dict[str, Any]

    def __repr__(self) -> str:
        hit = ", ".join(f"{name}={value!r}" for name, value in self.kwds.items())
        return f"{self.dist!r}({hit})"

    def __call__(self, x: ArrayLike) -> Any:
        """The CDF: `scipy.stats.kstest` takes whatever it cannot call for a second sample."""
        return self.cdf(x)

    def pdf(self, x: ArrayLike) -> Any:
        """The density at x."""
        return self.dist.pdf(x, **self.kwds)

    def logpdf(self, x: ArrayLike) -> Any:
        """The log density at x."""
        return self.dist.logpdf(x, **self.kwds)

    def logpdf_grad(self, x: ArrayLike) -> Any:
        """(logpdf, gradient). The gradient's first axis runs over x, a1 (RIGHT), a2, a3 (LEFT)."""
        return self.dist.logpdf_grad(x, **self.kwds)

    def cdf(self, x: ArrayLike) -> Any:
        """The probability below x."""
        return self.dist.cdf(x, **self.kwds)

    def sf(self, x: ArrayLike) -> Any:
        """The probability above x."""
        return self.dist.sf(x, **self.kwds)

    def logcdf(self, x: ArrayLike) -> Any:
        """The log probability below x, good to 1e-3 of the probability."""
        return self.dist.logcdf(x, **self.kwds)

    def logsf(self, x: ArrayLike) -> Any:
        """The log probability above x, good to 1e-3 of the probability."""
        return self.dist.logsf(x, **self.kwds)

    def ppf(self, q: ArrayLike) -> Any:
        """The x with the probability q below it."""
        return self.dist.ppf(q, **self.kwds)

    def isf(self, q: ArrayLike) -> Any:
        """The x with the probability q above it."""
        return self.dist.isf(q, **self.kwds)

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Any:
        """Random values of x, from simulated readings."""
        return self.dist.rvs(**self.kwds, size=size, random_state=random_state)

    def median(self) -> Any:
        """The x with half the probability on each side."""
        return self.ppf(0.5)

    def interval(self, confidence: ArrayLike) -> tuple[Any, Any]:
        """The ends of the range that holds this probability, with equal tails, by `ppf`."""
        tail = apply(_tail, {"confidence": confidence})
        return self.ppf(tail), self.ppf(1 - tail)

    def support(self) -> tuple[float, float]:
        """Noise can take x anywhere."""
        return -np.inf, np.inf

    def mean(self, *_: Any, **__: Any) -> NoReturn:
        """There is none, nor any other moment: this raises an `InputError`."""
        raise InputError(
            f"{self.dist!r} has no mean, variance or higher moment, as its tails fall as 1/x²: "
            "use median() and interval(0.6827)"
        )

    var = std = moment = stats = mean


def _tail(confidence: Array) -> Array:
    if (wrong := (confidence < 0) | (confidence > 1)).any():
        raise InputError(f"confidence must be from 0 to 1, not {confidence[wrong][0]:g}")
    return (1 - confidence) / 2
