"""The tables that a likelihood reads.

Trial tracks leave any bounded domain, and integrating there would take a thousand times as long.
So the shipped Gaussian table stands in, at the width of the table's own noise law.
"""

from functools import cache, lru_cache
from pathlib import Path
from statistics import NormalDist

import numpy as np

from ...errors import InputError, InputTypeError, suggest
from ...files.output import PathLike
from ...kernel.folds import integral
from ...kernel.sensor import Arrays, Box, Sensor
from ...noise import Gaussian, Law, Mixture
from ...noise.law import number
from ...table.search import find, shipped
from ...table.table import Table, load
from ..response import Response

ESTIMATORS = ("xg2", "xg3")
FAR = 22**0.5  # in σ: where the kernel takes a normal density to end, at e⁻¹¹ of its peak


def fitting_table(table: Table | PathLike, estimator: str) -> Table:
    """The table itself, or the one of that name, if a fit can use it with this estimator."""
    if not isinstance(table, Table):
        if hasattr(table, "xg2"):
            raise InputTypeError("a fit needs a table: direct integration is too slow for it")
        path = find(table)
        file = path.stat()
        table = _loaded(path, (file.st_ino, file.st_size, file.st_mtime_ns, file.st_ctime_ns))
    if estimator not in ESTIMATORS:
        raise InputError(f"cannot fit with {estimator!r}: {suggest(estimator, ESTIMATORS)}")
    table.require(estimator)
    return table


@lru_cache(maxsize=2)
def _loaded(path: Path, version: tuple[int, ...]) -> Table:
    """Reading a table takes as long as fitting 2,000 tracks. A file that changes is read again."""
    return load(path)


def make_sensor(table: Table, estimator: str, response: Response, outliers: float) -> Sensor:
    whole = table.chart == "gaussian" and len(table.estimators) == 4
    stand_in = table if whole else _stand_in()
    return Sensor(
        Arrays(table.chart, table.content.arrays),
        Arrays(stand_in.chart, stand_in.content.arrays),
        box_of(table),
        tuple(map(_width, table.noise.laws)),
        max(map(_spread, table.noise.laws)),
        estimator,
        response.fractions,
        integral(response.shapes.T).T,
        number("outliers", outliers, 0, 0.5),
    )


def box_of(table: Table) -> Box | None:
    """The domain of a table with one σ. Any other table has None."""
    domain = table.domain
    if "a1" not in domain:
        return None
    signals = np.array([domain[name] for name in ("a1", "a2", "a3")])
    sigma = np.array(domain.get("sigma", (0, np.inf)))
    return Box(np.array(domain["x"]), signals, sigma, in_sigmas="sigma" not in domain)


@cache
def _stand_in() -> Table:
    """The shipped table, by its path, since a table of the same name may shadow it."""
    return load(shipped().tables["gaussian"])


def _width(law: Law) -> float:
    """Half the law's central 68% interval."""
    return 1.0 if law == Gaussian() else (_quantile(law, 1) - _quantile(law, -1)) / 2


def _spread(law: Law) -> float:
    """The width of a normal law whose tails reach as far."""
    if isinstance(law, Gaussian):
        return 1.0
    if isinstance(law, Mixture):
        return float(np.max(law.widths + np.abs(law.means) / FAR))
    return max(_quantile(law, FAR), -_quantile(law, -FAR)) / FAR


def _quantile(law: Law, sigmas: float) -> float:
    """Where the law's CDF is that of a normal law at so many σ."""
    from scipy.optimize import brentq

    level = NormalDist().cdf(sigmas)
    return brentq(lambda z: law.cdf(np.array([z]))[0] - level, -1e30, 1e30, maxiter=500)
