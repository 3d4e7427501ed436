"""The distribution of one estimator, as users call it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..containers import apply
from ..errors import InputError, require, require_known
from ..estimators import ESTIMATORS
from ..kernel import QUANTITIES
from .content import Bound
from .engine import Engine, require_positive
from .frozen import Frozen

Width = ArrayLike | None


class Distribution:
    """The distribution of a centre of gravity x, in pitches from the centre of the seed strip.

    The noiseless signals are `a1` on the RIGHT neighbour, `a2` on the seed strip and `a3` on the
    LEFT neighbour. `sigma` is the seed strip's noise, in the same unit. `sigma1` (right) and
    `sigma3` (left) default to it. All arguments broadcast, and scalars give a scalar.
    """

    def __init__(self, engine: Engine, bound: Bound, owner: object) -> None:
        self._engine, self._owner = replace(engine, cdf_error=bound.cdf), owner
        self.bound = bound

    def __repr__(self) -> str:
        return f"{self._owner!r}.{self._engine.estimator}"

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self._owner, self._engine.estimator)

    def for_numba(self, method: str) -> Callable[..., float]:
        """The method logpdf, pdf, cdf or sf, as a function that `numba.njit` code can call.

        It takes the numbers (x, a1, a2, a3, sigma1, sigma, sigma3), and gives NaN outside the
        domain or for a σ ≤ 0. The table then stays in memory until the process ends.
        """
        require_known("method for numba", method, ("logpdf", "pdf", "cdf", "sf"))
        if not (checksum := getattr(self._owner, "checksum", None)):
            raise InputError(f"numba can only call a table, and {self._owner!r} integrates")
        require("numba", "numba")
        from .jitted import jitted

        return jitted(self, self._engine.native, checksum, method)

    # fmt: off
    def __call__(self, a1: ArrayLike, a2: ArrayLike, a3: ArrayLike, sigma: ArrayLike,
                 *, sigma1: Width = None, sigma3: Width = None) -> Frozen:
        """The distribution frozen at the signals a1 (RIGHT), a2 (seed) and a3 (LEFT)."""
        return Frozen(self, named(a1, a2, a3, sigma, sigma1, sigma3))

    def logpdf(self, x: ArrayLike, a1: ArrayLike, a2: ArrayLike, a3: ArrayLike, sigma: ArrayLike,
               *, sigma1: Width = None, sigma3: Width = None) -> Any:
        """The log density at x, for the signals a1 (RIGHT), a2 (seed) and a3 (LEFT)."""
        return self._call("logpdf", x, a1, a2, a3, sigma, sigma1, sigma3)

    def pdf(self, x: ArrayLike, a1: ArrayLike, a2: ArrayLike, a3: ArrayLike, sigma: ArrayLike,
            *, sigma1: Width = None, sigma3: Width = None) -> Any:
        """The density at x, for the signals a1 (RIGHT), a2 (seed) and a3 (LEFT)."""
        return self._call("pdf", x, a1, a2, a3, sigma, sigma1, sigma3)

    def logpdf_grad(self, x: ArrayLike, a1: ArrayLike, a2: ArrayLike, a3: ArrayLike,
                    sigma: ArrayLike, *, sigma1: Width = None, sigma3: Width = None) -> Any:
        """(logpdf, gradient). The gradient's first axis runs over x, a1 (RIGHT), a2, a3 (LEFT)."""
        return self._call("logpdf_grad", x, a1, a2, a3, sigma, sigma1, sigma3)

    def cdf(self, x: ArrayLike, a1: ArrayLike, a2: ArrayLike, a3: ArrayLike, sigma: ArrayLike,
            *, sigma1: Width = None, sigma3: Width = None) -> Any:
        """The probability below x, for the signals a1 (RIGHT), a2 (seed) and a3 (LEFT)."""
        return self._call("cdf", x, a1, a2, a3, sigma, sigma1, sigma3)

    def sf(self, x: ArrayLike, a1: ArrayLike, a2: ArrayLike, a3: ArrayLike, sigma: ArrayLike,
           *, sigma1: Width = None, sigma3: Width = None) -> Any:
        """The probability above x, for the signals a1 (RIGHT), a2 (seed) and a3 (LEFT)."""
        return self._call("sf", x, a1, a2, a3, sigma, sigma1, sigma3)

    def logcdf(self, x: ArrayLike, a1: ArrayLike, a2: ArrayLike, a3: ArrayLike, sigma: ArrayLike,
               *, sigma1: Width = None, sigma3: Width = None) -> Any:
        """The log probability below x, for the signals a1 (RIGHT), a2 (seed) and a3 (LEFT).

        It is good to 1e-3 of the probability. One too small for a table is outside its domain.
        """
        hit = named(a1, a2, a3, sigma, sigma1, sigma3)
        return self._apply("logcdf", {"x": x} | hit)

    def logsf(self, x: ArrayLike, a1: ArrayLike, a2: ArrayLike, a3: ArrayLike, sigma: ArrayLike,
              *, sigma1: Width = None, sigma3: Width = None) -> Any:
        """The log probability above x, for the signals a1 (RIGHT), a2 (seed) and a3 (LEFT).

        It is good to 1e-3 of the probability. One too small for a table is outside its domain.
        """
        hit = named(a1, a2, a3, sigma, sigma1, sigma3)
        return self._apply("logsf", {"x": x} | hit)

    def ppf(self, q: ArrayLike, a1: ArrayLike, a2: ArrayLike, a3: ArrayLike, sigma: ArrayLike,
            *, sigma1: Width = None, sigma3: Width = None) -> Any:
        """The x at which `cdf` is q, for the signals a1 (RIGHT), a2 (seed) and a3 (LEFT)."""
        hit = named(a1, a2, a3, sigma, sigma1, sigma3)
        return self._apply("ppf", {"q": q} | hit)

    def isf(self, q: ArrayLike, a1: ArrayLike, a2: ArrayLike, a3: ArrayLike, sigma: ArrayLike,
            *, sigma1: Width = None, sigma3: Width = None) -> Any:
        """The x with the probability q above it, for the signals a1 (RIGHT), a2 and a3 (LEFT).

        That holds to 1e-3 of q. A q too small for a table is outside its domain.
        """
        hit = named(a1, a2, a3, sigma, sigma1, sigma3)
        return self._apply("isf", {"q": q} | hit)

    def rvs(self, a1: ArrayLike, a2: ArrayLike, a3: ArrayLike, sigma: ArrayLike,
            *, sigma1: Width = None, sigma3: Width = None,
            size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Any:
        """Random values of x, for the signals a1 (RIGHT), a2 (seed) and a3 (LEFT).

        They come from simulated readings, so they are exact and know no domain. `random_state` is
        a seed, a Generator or a RandomState. `size` is the shape of the result, as in SciPy.
        """
        hit = named(a1, a2, a3, sigma, sigma1, sigma3)
        simulate, dtype = partial(self._simulate, random_state), self._engine.dtype
        if size is None:
            return apply(simulate, hit, 1, dtype)
        try:
            places = np.broadcast_to(0, size)
        except (ValueError, TypeError):
            raise InputError(f"size {size!r} is not a shape") from None
        x = apply(simulate, hit | {"size": places}, 1, dtype)
        if getattr(x, "shape", places.shape) != places.shape:
            raise InputError(f"size {size!r} does not fit arguments that broadcast to {x.shape}")
        return x
    # fmt: on

    def _call(
        self, quantity: str, x: Any, a1: Any, a2: Any, a3: Any, sigma: Any, sigma1: Any, sigma3: Any
    ) -> Any:
        """Numbers and rows of floats go straight to the kernel: a fit makes many small calls."""
        engine = self._engine
        sigma1, sigma3 = sigma if sigma1 is None else sigma1, sigma if sigma3 is None else sigma3
        columns = x, a1, a2, a3, sigma1, sigma, sigma3
        if not (answer := engine.native(QUANTITIES[quantity], None, *columns)):
            arguments = {"x": x} | named(a1, a2, a3, sigma, sigma1, sigma3)
            return self._apply(quantity, arguments)
        out, missed, scalar = answer
        if missed:
            arrays = [c if isinstance(c, np.ndarray) else np.float64(c) for c in columns]
            engine.settle(quantity, arrays, out, range(out.shape[-1]))
        if quantity != "logpdf_grad":
            return out[0] if scalar else out
        return (out[0, 0], out[1:, 0]) if scalar else (out[0], out[1:])

    def _apply(self, quantity: str, arguments: dict[str, Any]) -> Any:
        outputs = 5 if quantity == "logpdf_grad" else 1
        return apply(partial(self._run, quantity), arguments, outputs, self._engine.dtype)

    def _run(self, quantity: str, *arrays: Array) -> Array:
        *signals, sigma, sigma1, sigma3 = arrays
        return self._engine.run(quantity, *signals, sigma1, sigma, sigma3)

    def _simulate(self, random_state: Any, *arrays: Array) -> Array:
        *signals, sigma, sigma1, sigma3 = arrays[:6]  # a seventh only gives the size
        require_positive(sigma=sigma, sigma1=sigma1, sigma3=sigma3)
        shape = np.broadcast(*arrays).shape
        if isinstance(random_state, np.random.RandomState):
            random_state = random_state.randint(2**31, size=4)
        try:
            rng = np.random.default_rng(random_state)
        except (ValueError, TypeError):
            raise InputError(f"random_state is no seed or generator: {random_state!r}") from None
        strips = zip(signals, (sigma1, sigma, sigma3), self._engine.noise.laws, strict=True)
        readings = (a + s * law.rvs(rng, shape) for a, s, law in strips)
        return np.asarray(ESTIMATORS[self._engine.estimator](*readings), self._engine.dtype)


def named(a1: Any, a2: Any, a3: Any, sigma: Any, sigma1: Any, sigma3: Any) -> dict[str, Any]:
    """`sigma` comes before the widths that default to it, so that an error names it first."""
    sigma1, sigma3 = sigma if sigma1 is None else sigma1, sigma if sigma3 is None else sigma3
    return {"a1": a1, "a2": a2, "a3": a3, "sigma": sigma, "sigma1": sigma1, "sigma3": sigma3}
