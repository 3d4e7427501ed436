"""Search for a table's worst errors against direct integration."""

import secrets
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from ..arrays import COLUMNS, Array
from ..charts import CHARTS, nearby, sample
from ..errors import InputError
from ..files.output import PathLike
from ..integrals import direct
from ..table.table import Table, load, look_up
from ..tasks.runner import Runner, running
from .accuracy import disturbed, errors, forecast
from .splines import integration_tolerance, slices

POINTS = 20_000  # random points for each estimator and quantity
MAX_POINTS = 10**7
XG3_SHARE = 16  # xg3 takes a double integral, and gets that many times fewer
POOL = 10  # for each point that is integrated, so many are screened by their forecast error
SUSPECTS = 300
CLIMBS, STARTS, TRIALS = 5, 8, 120

Job = tuple[str, str]  # an estimator, and "logpdf" or "cdf"


@dataclass(frozen=True)
class Finding:
    """The worst error found under one bound: `quantity` is "logpdf", "tail" or "cdf"."""

    estimator: str
    quantity: str
    error: float
    bound: float
    point: dict[str, float]


@dataclass(frozen=True)
class Report:
    """What `verify` found. The same `seed` and `points` find the same again."""

    seed: int
    points: int
    findings: list[Finding]

    @property
    def ok(self) -> bool:
        return all(finding.error <= finding.bound for finding in self.findings)


def verify(
    table: Table | PathLike,
    *,
    seed: int | None = None,
    points: int | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool = False,
    precision: str | None = None,
) -> Report:
    """Check a table's stored bounds against direct integration, on fresh points unless seeded.

    The integrals run on `client`, a Dask client, or else on a local cluster of `workers`.
    `precision` chooses the lookups and their bounds. By default it is the table's own.
    """
    seed = secrets.randbits(32) if seed is None else seed
    points = POINTS if points is None else points
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed must be a whole number of at least 0, not {seed!r}")
    if not isinstance(points, Integral) or not 1 <= points <= MAX_POINTS:
        raise InputError(f"points must be a whole number from 1 to {MAX_POINTS:,}, not {points!r}")
    table = table if isinstance(table, Table) else load(table)
    table = Table(table.content, table.path, "nan", table.threads, precision or table.precision)
    with running(None, workers=workers, client=client, progress=progress) as runner:
        return search(table, runner, int(seed), int(points))


def search(table: Table, runner: Runner, seed: int, points: int) -> Report:
    """Integrate at random points and at suspects, then climb from the worst of them."""
    content, rng = table.content, np.random.default_rng(seed)
    jobs = [
        (estimator, quantity) for estimator in table.estimators for quantity in ("logpdf", "cdf")
    ]
    trials = _first_trials(table, jobs, rng, points)
    worst: dict[tuple[Job, str], tuple[Array, Array]] = {}
    for climb in range(CLIMBS + 1):
        label = f"verifying, climb {climb} of {CLIMBS}" if climb else "verifying"
        for job, exact in _integrate(table, trials, runner, label).items():
            found, floor = look_up(table, *job, trials[job]), content.bounds[job[0]].floor
            for name, error in errors(job[1], found, exact, floor).items():
                known, at = worst.get((job, name), (error[:0], trials[job][:, :0]))
                error, at = np.r_[known, error], np.hstack([at, trials[job]])
                top = np.argsort(-error, kind="stable")[:STARTS]
                worst[job, name] = error[top], at[:, top]
        for job in jobs:
            starts = np.hstack([at for (owner, _), (_, at) in worst.items() if owner == job])
            around = nearby(np.repeat(starts, _share(job, TRIALS, 12), axis=1), rng)
            trials[job] = CHARTS[table.chart].confine(content.arrays, *job, around)

    findings = []
    for ((estimator, _), name), (error, at) in worst.items():
        point = dict(zip(COLUMNS, at[:, 0].tolist(), strict=True))
        bound = getattr(getattr(table, estimator).bound, name)
        findings.append(Finding(estimator, name, float(error[0]), bound, point))
    return Report(seed, points, findings)


def _share(job: Job, count: int, divisor: int) -> int:
    return max(1, count // divisor) if job[0] == "xg3" else count


def _first_trials(
    table: Table, jobs: list[Job], rng: np.random.Generator, points: int
) -> dict[Job, Array]:
    """Random points, and each axis's own suspects: a forecast may run low on any one of them."""
    content = table.content
    trials = {job: [sample(content, rng, _share(job, points, XG3_SHARE), *job)] for job in jobs}
    pools = {job: sample(content, rng, POOL * min(points, POINTS), *job) for job in jobs}
    unshaken = Table(content)  # in double precision, as a forecast must be
    found = {job: look_up(unshaken, *job, pools[job]) for job in jobs}
    ranks = {name: spline.ndim for name, spline in content.splines.items()}
    for axis in range(max(ranks.values())):
        shaken = disturbed(content, [name for name, rank in ranks.items() if axis < rank], axis)
        for job, pool in pools.items():
            floor = content.bounds[job[0]].floor
            for likely in forecast(job[1], found[job], look_up(shaken, *job, pool), floor).values():
                worst = np.argsort(-likely, kind="stable")[: _share(job, SUSPECTS, 5)]
                trials[job].append(pool[:, worst[likely[worst] > 0]])
        del shaken  # it holds a copy of the splines
    return {job: np.hstack(blocks) for job, blocks in trials.items()}


def _integrate(
    table: Table, trials: dict[Job, Array], runner: Runner, label: str
) -> dict[Job, Array]:
    """Workers integrate in the user's own variables, and never see the table or its chart."""
    places, tasks = [], []
    for (estimator, quantity), points in trials.items():
        tolerance = integration_tolerance(getattr(table.content.bounds[estimator], quantity))
        seconds = direct.seconds_per_point(table.noise, estimator, quantity)
        for start, stop in slices(points.shape[1], seconds):
            places.append(((estimator, quantity), slice(start, stop)))
            tasks.append((table.noise, estimator, quantity, points[:, start:stop], tolerance))
    exact = {job: np.empty(points.shape[1]) for job, points in trials.items()}
    for index, values in runner.map(label, direct.evaluate, tasks):
        job, place = places[index]
        exact[job][place] = values
    return exact
