"""What a table holds, apart from how it is stored or looked up."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..estimators import ESTIMATORS
from ..noise import Noise

# What single precision adds to a bound, as in the kernel's table.h.
SINGLE_ERROR = 9e-5  # of the log density: twice the worst that a search found
SINGLE_ROUNDING = 3e-8  # of a probability


@dataclass(frozen=True)
class Bound:
    """How far a table may be from direct integration: a measured estimate, not a proof.

    `logpdf` bounds |table − direct| / max(1, |direct|) where the density is at least `floor`, and
    `tail` bounds it below that. `cdf` bounds the absolute error of `cdf` and `sf`.
    """

    logpdf: float
    cdf: float
    floor: float
    tail: float

    def in_single_precision(self) -> "Bound":
        """With the error of single precision, which is the kernel's own and so fits any table."""
        logpdf, tail = self.logpdf + SINGLE_ERROR, self.tail + SINGLE_ERROR
        return Bound(logpdf, self.cdf + SINGLE_ROUNDING, self.floor, tail)


@dataclass(frozen=True)
class Provenance:
    """What a table says of itself. None of it enters the checksum."""

    name: str = ""
    description: str = ""
    data_version: str = ""
    metadata: dict[str, Any] = field(default_factory=dict)
    recipe: str = ""
    noise_report: str = ""
    packages: dict[str, str] = field(default_factory=dict)
    verification: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Content:
    """A chart's name, the noise, and the arrays by their paths in the file (docs/format.md)."""

    chart: str
    noise: Noise
    arrays: dict[str, np.ndarray]
    provenance: Provenance = field(default_factory=Provenance)

    @property
    def splines(self) -> dict[str, np.ndarray]:
        """The coefficients of each spline, by its name."""
        paths = [path for path in self.arrays if path.startswith("splines/")]
        return {path.removeprefix("splines/"): self.arrays[path] for path in paths}

    @property
    def bounds(self) -> dict[str, Bound]:
        """The bound of each estimator that the table holds."""
        return {
            name: Bound(*self.arrays[f"bounds/{name}"].tolist())
            for name in ESTIMATORS
            if f"bounds/{name}" in self.arrays
        }
