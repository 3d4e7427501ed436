"""Loaded tables, and direct integration behind the same interface."""

import math
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..charts import CHARTS
from ..errors import FormatError, InputError, MissingEstimatorError, require_known, suggest
from ..estimators import ESTIMATORS
from ..files.output import PathLike
from ..kernel import as_lookup, lookups
from ..noise import Noise, as_noise
from . import format
from .content import Bound, Content
from .distribution import Distribution
from .engine import Engine, Policy
from .search import find

POLICIES = ("integrate", "raise", "nan")
PRECISIONS = {"double": np.float64, "single": np.float32}
SINGLE_CHARTS = ("gaussian", "mixture")


class Table:
    """A table of the estimators `xg2`, `xg2r`, `xg2l` and `xg3`, or of some. `load` gives one."""

    xg2: Distribution
    xg2r: Distribution
    xg2l: Distribution
    xg3: Distribution

    def __init__(
        self,
        content: Content,
        path: Path | None = None,
        outside: str = "nan",
        threads: int = 1,
        precision: str = "double",
    ) -> None:
        if outside not in POLICIES:
            raise InputError(f"outside cannot be {outside!r}: {suggest(str(outside), POLICIES)}")
        if content.chart not in CHARTS:
            raise FormatError(f"its chart, {content.chart!r:.40}, is none of {', '.join(CHARTS)}")
        require_known("precision", str(precision), PRECISIONS)
        if (single := precision == "single") and content.chart not in SINGLE_CHARTS:
            raise InputError(
                f"single precision needs the chart {' or '.join(SINGLE_CHARTS)}, "
                f"and this table has the chart {content.chart}"
            )
        chart, dtype = CHARTS[content.chart], PRECISIONS[precision]
        self.content, self._outside, self.threads = content, outside, threads
        kernels, about = lookups(content.chart, content.arrays, threads), content.provenance
        natives = lookups(content.chart, content.arrays, threads, dtype) if single else kernels
        self.path, self.precision = path, precision
        self.name = path.stem if path else about.name
        self.chart, self.noise, self.estimators = content.chart, content.noise, tuple(kernels)
        self.description, self.data_version = about.description, about.data_version
        self.metadata = about.metadata
        rows = zip(chart.DOMAIN, content.arrays["chart/domain"].tolist(), strict=True)
        self.domain: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in rows}

        policy = Policy(outside, f"the table {self.name!r}, which is {self.domain}{chart.UNITS}")
        x_range = self.domain.get("x", (-math.inf, math.inf))
        for name, bound in content.bounds.items():
            both = kernels[name], natives[name]
            engine = Engine(name, self.noise, *both, policy, threads, x_range, dtype)
            bound = bound.in_single_precision() if single else bound
            setattr(self, name, Distribution(engine, bound, self))

    @cached_property
    def checksum(self) -> str:
        """The SHA-256 of the content, which identifies the table whatever its name."""
        return format.checksum(self.content)

    def with_outside(self, outside: str) -> "Table":
        """The same table, with another policy for the points outside its domain."""
        return Table(self.content, self.path, outside, self.threads, self.precision)

    def __getattr__(self, name: str) -> Any:
        if name not in ESTIMATORS:
            hint = f": name an estimator, as in xg2.{name}" if name in vars(Distribution) else ""
            raise AttributeError(f"a table has no attribute {name!r}{hint}", name=name, obj=self)
        self.require(name)
        return vars(self)[name]

    def require(self, *estimators: str) -> None:
        """Raise `MissingEstimatorError` unless the table holds all these estimators."""
        for name in estimators:
            require_known("estimator", name, ESTIMATORS)
        if missing := [name for name in estimators if name not in self.estimators]:
            held, lacking = ", ".join(self.estimators), " and ".join(missing)
            raise MissingEstimatorError(
                f"the table {self.name!r} holds {held}, but not {lacking}: "
                "add that to the estimators of its recipe, and build it again"
            )

    def __reduce__(self) -> tuple[Any, ...]:
        """The content travels too, for a worker may not see the file."""
        return Table, (self.content, self.path, self._outside, self.threads, self.precision)

    def __repr__(self) -> str:
        return f"<table {self.name!r}{' in single precision' * (self.precision == 'single')}>"


def load(
    name: PathLike,
    *,
    outside: str = "integrate",
    checksum: str | None = None,
    threads: int = 1,
    precision: str = "double",
) -> Table:
    """Read a table, given its path or its name, such as "gaussian".

    Outside its domain a lookup will "integrate" (and warn once), "raise", or give "nan".
    `checksum` pins the table: the whole of it, or its first eight digits or more.
    `threads` share the work on large arrays.
    With `precision="single"`, results are float32 and densities take half the time.
    """
    if not isinstance(threads, Integral) or threads < 1:
        raise InputError(f"threads must be a whole number of at least 1, not {threads!r}")
    if checksum is not None and (not isinstance(checksum, str) or len(checksum.strip()) < 8):
        raise InputError(f"checksum needs at least eight hexadecimal digits, not {checksum!r}")
    path = find(name)
    content = format.read(path)
    try:
        table = Table(content, path, outside, int(threads), precision)
    except FormatError as error:
        raise FormatError(f"{path} is damaged: {error}") from None
    if checksum and not table.checksum.startswith(checksum.strip().lower()):
        raise FormatError(f"{path} has the checksum {table.checksum}, not the pinned {checksum}")
    return table


class Direct:
    """A table's estimators and methods, by direct integration. `direct` gives one."""

    def __init__(self, noise: Noise) -> None:
        from ..integrals.direct import TOLERANCE

        self.noise, self.estimators = noise, tuple(ESTIMATORS)
        # To a table with no domain at all, every point is outside.
        nothing, policy = as_lookup(lambda *_: math.nan), Policy("integrate", warned=True)
        bound = Bound(TOLERANCE, TOLERANCE, 0.0, TOLERANCE)
        self.xg2, self.xg2r, self.xg2l, self.xg3 = (
            Distribution(Engine(name, noise, nothing, nothing, policy), bound, self)
            for name in ESTIMATORS
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Direct, (self.noise,)

    def __repr__(self) -> str:
        return f"direct({self.noise!r})"


def direct(noise: Any = "gaussian") -> Direct:
    """The estimators by direct integration: slow, but good to 1e-9 for any hit.

    `noise` is "gaussian", a law such as `Student(6)`, or a `Noise` with a law for each strip.
    """
    return Direct(as_noise(noise))


def look_up(table: Table | Direct, estimator: str, quantity: str, points: Array) -> Array:
    """A quantity through the public lookup, at points with the rows `arrays.COLUMNS`."""
    x, a1, a2, a3, sigma1, sigma, sigma3 = points
    method = getattr(getattr(table, estimator), quantity)
    return method(x, a1, a2, a3, sigma, sigma1=sigma1, sigma3=sigma3)
