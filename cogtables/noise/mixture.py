"""Noise that is a sum of normal components."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .gaussian import Gaussian
from .law import number

MAX_COMPONENTS = 32
NORMAL = Gaussian()


@dataclass(frozen=True)
class Mixture:
    """Normal components with `weights` that sum to 1, and `widths` and `means` in units of σ."""

    weights: Sequence[float]
    widths: Sequence[float]
    means: Sequence[float] = ()

    def __post_init__(self) -> None:
        limits = {"weights": (1e-30, 1), "widths": (1e-3, 1e3), "means": (-1e3, 1e3)}
        for name, (low, high) in limits.items():
            values = getattr(self, name)
            if name == "means" and values is None:
                values = ()
            if not isinstance(values, list | tuple | np.ndarray):
                raise InputError(f"{name} must be a list of numbers, not {values!r}")
            object.__setattr__(self, name, tuple(number(name, v, low, high) for v in values))
        object.__setattr__(self, "means", self.means or (0.0,) * len(self.weights))
        sizes = [len(getattr(self, name)) for name in limits]
        if len(set(sizes)) > 1 or not 1 <= sizes[0] <= MAX_COMPONENTS:
            raise InputError(
                f"weights, widths and means must be of one length from 1 to {MAX_COMPONENTS}, "
                f"not {sizes[0]}, {sizes[1]} and {sizes[2]}"
            )
        if abs(math.fsum(self.weights) - 1) > 1e-9:
            raise InputError(f"weights must sum to 1, not to {math.fsum(self.weights):.10g}")

    @cached_property
    def peaks(self) -> tuple[tuple[float, float], ...]:
        """The heaviest component, then those that lie apart from the ones before, or are narrow."""
        peaks: list[tuple[float, float]] = []
        for _, width, mean in sorted(self._components(), reverse=True):
            if not any(abs(mean - centre) < width and w < 2 * width for centre, w in peaks):
                peaks.append((mean, width))
        return tuple(peaks)

    def logpdf(self, z: Array) -> Array:
        return _log_sum(self._log_terms(NORMAL.logpdf, z, power=1))

    def score(self, z: Array) -> Array:
        terms = np.array(self._log_terms(NORMAL.logpdf, z, power=1))
        slopes = [(mean - z) / width**2 for _, width, mean in self._components()]
        return np.average(slopes, axis=0, weights=np.exp(terms - terms.max(axis=0)))

    def cdf(self, z: Array) -> Array:
        return reduce(np.add, (p * NORMAL.cdf((z - m) / w) for p, w, m in self._components()))

    def logcdf(self, z: Array) -> Array:
        return _log_sum(self._log_terms(NORMAL.logcdf, z, power=0))

    def rvs(self, rng: "np.random.Generator", size: int | tuple[int, ...]) -> Array:
        chosen = rng.choice(len(self.weights), size, p=self.weights)
        return rng.normal(np.take(self.means, chosen), np.take(self.widths, chosen), size)

    def _components(self) -> Iterator[tuple[float, float, float]]:
        return zip(self.weights, self.widths, self.means, strict=True)

    def _log_terms(self, unit: Callable[[Array], Array], z: Array, power: int) -> list[Array]:
        return [unit((z - m) * (1 / w)) + math.log(p / w**power) for p, w, m in self._components()]


def _log_sum(terms: list[Array]) -> Array:
    """log Σ exp(terms). Several times as fast as `logaddexp`, which is not vectorised."""
    top = reduce(np.maximum, terms)
    return top + np.log(sum(np.exp(np.maximum(term - top, -50.0)) for term in terms))
