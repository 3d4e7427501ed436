"""The time, error and memory of lookups, and of other ways to the same numbers, in one run."""

import os
import subprocess
import sys
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any
from unittest import mock

import numpy as np
import peers
from matplotlib.figure import Figure
from report import OUT, built, heading, row, target
from scipy.stats import norm
from timing import Call, seconds, timed

import cogtables
from cogtables import kernel
from cogtables.arrays import Array
from cogtables.charts import CHARTS
from cogtables.estimators import ESTIMATORS
from cogtables.fit import FLOATING, NORMAL
from cogtables.noise import as_noise
from cogtables.produce.accuracy import errors
from cogtables.table.table import look_up

MILLION = 10**6
WEAK = 0.15  # of the usual charge: a cluster then has some 4σ in all
SIZES = 1, 6, 1000, 100_000
NORMAL_LOGPDF = "scipy.stats.norm.logpdf"


def hits(
    n: int, estimator: str = "xg2", noise: Any = None, *, strength: float = 1.0, boxed: bool = False
) -> Array:
    """Simulated hits on both test detectors, in random order, with a σ for each strip.

    `boxed` ones have one σ, and are moved into the domain of the example of the general chart.
    """
    rng = np.random.default_rng(n)
    floating, impact = rng.random(n) < 0.5, rng.uniform(-0.5, 0.5, n) + np.array([[-1], [0], [1]])
    charge = strength * (140 - 14 * np.log(rng.chisquare(1, n)))
    signals = charge * np.where(floating, FLOATING.share(impact), NORMAL.share(impact))
    sigmas = np.where(floating, 4, 6.5) * rng.uniform(0.9, 1.1, (3, n))
    if boxed:
        sigmas[:] = sigmas[1]
        signals[1] = np.maximum(signals[1], 8 * sigmas[1])
    draws = noise.center.rvs(rng, (3, n)) if noise else rng.standard_normal((3, n))
    x = ESTIMATORS[estimator](*(signals + sigmas * draws))
    return np.vstack([np.clip(x, -1, 1), signals, sigmas])


def hits_for(table: cogtables.Table, estimator: str) -> Array:
    if table.chart != "plain":
        points = hits(SIZES[-1], estimator, table.noise, boxed=table.chart == "general")
        return CHARTS[table.chart].confine(table.content.arrays, estimator, "cdf", points)
    rng = np.random.default_rng(0)
    a1, a2, a3, sigma, _ = (rng.uniform(a, b, SIZES[-1]) for a, b in table.domain.values())
    x = getattr(table, estimator).rvs(a1, a2, a3, sigma, random_state=rng)
    return np.array([np.clip(x, *table.domain["x"]), a1, a2, a3, sigma, sigma, sigma])


def peak_bytes(call: Call) -> int:
    tracemalloc.start()
    call()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def ours(table: Any, quantity: str, points: Any, estimator: str = "xg2") -> Call:
    x, a1, a2, a3, sigma1, sigma, sigma3 = points
    method = getattr(getattr(table, estimator), quantity)
    return lambda: method(x, a1, a2, a3, sigma, sigma1=sigma1, sigma3=sigma3)


def yardstick(method: Callable, points: Any) -> Call:
    """A normal distribution with a centre and a width for each hit."""
    x, a1, a2, _, _, sigma, _ = points
    return partial(method, x, a1 / (a1 + a2), sigma / a2)


def on_kernel(name: str, path: Any) -> cogtables.Table:
    with mock.patch.dict(os.environ, COGTABLES_KERNEL=name):
        return cogtables.load(path, outside="raise")


def error_of(quantity: str, found: Array, exact: Array) -> Array:
    return errors(quantity, found, exact, 0.0)[quantity]


def every_lookup(paths: list[Any]) -> None:
    """Each cell has the nanoseconds per point for logpdf / logpdf_grad / cdf."""
    quantities, calls, notes = ("logpdf", "logpdf_grad", "cdf"), {}, {}
    for path in paths:
        tables = {name: on_kernel(name, path) for name in reversed(kernel.available())}
        any_table = tables["numpy"]
        megabytes = f"{os.path.getsize(str(any_table.path)) / 1e6:.1f}"
        for estimator in any_table.estimators:
            points, direct = hits_for(any_table, estimator), cogtables.direct(any_table.noise)
            few = points[:, : 200 if estimator == "xg3" else 5000]
            exact = {q: look_up(direct, estimator, q, few) for q in quantities[::2]}
            for name, table in tables.items():
                case = table.name, estimator, name
                misses = (error_of(q, look_up(table, estimator, q, few), exact[q]) for q in exact)
                notes[case] = " / ".join(f"{miss.max():.0e}" for miss in misses), megabytes
                for n, q in product(SIZES[:3] if name == "numpy" else SIZES, quantities):
                    calls[case, n, q] = ours(table, q, points[:, :n], estimator)
    times = dict(zip(calls, seconds(*calls.values(), cpu=True), strict=True))

    def cell(case: tuple[str, str, str], n: int) -> str:
        timed = [times[case, n, q] for q in quantities if (case, n, q) in times]
        return " / ".join(f"{t / n * 1e9:,.0f}" for t in timed)

    heading("table", "estimator", "kernel", *(f"{n:,} at once" for n in SIZES), "worst error", "MB")
    for case, note in notes.items():
        row(*case, *(cell(case, n) for n in SIZES), *note)


def against_peers(gaussian: cogtables.Table, mixture: cogtables.Table) -> dict[str, float]:
    """Print and plot each method's time and error for xg2.logpdf, and return the times."""
    strong, weak = hits(MILLION), hits(MILLION, strength=WEAK)
    one_sigma, mixed = hits(MILLION, boxed=True), hits(MILLION, noise=mixture.noise)
    grids, grid_bytes = peers.uniform_grids(gaussian, one_sigma)

    def logpdf(source: Any) -> peers.Method:
        return partial(look_up, source, "xg2", "logpdf")

    methods: dict[str, tuple[peers.Method, Array, cogtables.Table]] = {
        **{
            f"cogtables, {name}": (logpdf(on_kernel(name, "gaussian")), strong, gaussian)
            for name in reversed(kernel.available())
        },
        "closed form, numba": (peers.closed_form_numba, strong, gaussian),
        "closed form, NumPy": (peers.closed_form_numpy, strong, gaussian),
        **{name: (method, one_sigma, gaussian) for name, method in grids.items()},
        "fixed quadrature": (peers.fixed_quadrature(gaussian.noise), strong, gaussian),
        "scipy.integrate.quad": (peers.scipy_quad, strong, gaussian),
        "cogtables.direct": (logpdf(cogtables.direct()), strong, gaussian),
        "weak hits: cogtables": (logpdf(gaussian), weak, gaussian),
        "weak hits: closed form, numba": (peers.closed_form_numba, weak, gaussian),
        "mixture: cogtables": (logpdf(mixture), mixed, mixture),
        "mixture: fixed quadrature": (peers.fixed_quadrature(mixture.noise), mixed, mixture),
        "mixture: cogtables.direct": (logpdf(cogtables.direct(mixture.noise)), mixed, mixture),
    }
    calls: dict[str, tuple[Call, int]] = {}
    misses = {}
    for name, (method, points, table) in methods.items():
        few = np.ascontiguousarray(points[:, :5000])
        misses[name] = error_of("logpdf", method(few), logpdf(cogtables.direct(table.noise))(few))
        # A million points, or as many as take about a quarter of a second.
        n = min(MILLION, round(1250 / timed(partial(method, few), cpu=True)))
        calls[name] = partial(method, np.ascontiguousarray(points[:, :n])), n
    calls[NORMAL_LOGPDF] = yardstick(norm.logpdf, strong), MILLION
    calls["streaming through memory"] = lambda: peers.stream(strong, np.empty(MILLION)), MILLION

    heading("method", "ns a point", "median error", "worst error", "stored MB", "bytes a point")
    best = seconds(*(call for call, _ in calls.values()), cpu=True)
    times = dict(zip(calls, best, strict=True))
    for name, (call, n) in calls.items():
        times[name] *= 1e9 / n
        is_ours = "cogtables" in name and "direct" not in name
        stored = os.path.getsize(str(methods[name][2].path)) if is_ours else 0
        stored = grid_bytes if name in grids else stored
        cells = [f"{np.quantile(misses[name], q):.0e}" if name in misses else "" for q in (0.5, 1)]
        row(name, f"{times[name]:,.0f}", *cells, f"{stored / 1e6:.0f}", peak_bytes(call) // n)
    plot({name: (times[name], miss.max()) for name, miss in misses.items()}, times[NORMAL_LOGPDF])
    return times


def plot(results: dict[str, tuple[float, float]], normal: float) -> None:
    figure = Figure((9, 5), 90, layout="constrained")
    axes = figure.subplots()
    for (name, (nanoseconds, error)), marker in zip(
        results.items(), "osD^v<>pP*Xh" * 2, strict=False
    ):
        colour = "C2" if "mixture" in name else "C1" if "weak" in name else "C0"
        face = colour if "cogtables" in name else "none"
        axes.loglog(
            nanoseconds, max(error, 1e-16), marker, color=colour, mfc=face, label=name, ms=8
        )
    axes.axvline(normal, color="0.5", linestyle=":", label=NORMAL_LOGPDF)
    axes.set(xlabel="nanoseconds per xg2 log density", ylabel="worst error on 5,000 hits")
    figure.legend(loc="outside right upper", fontsize="small", frameon=False)
    figure.savefig(OUT / "error_against_time.png")


def started(code: str) -> Call:
    """A new interpreter. It caches bytecode, as that of an installed package is."""
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    return partial(
        subprocess.run, [sys.executable, "-c", code], check=True, env=environment, cwd=OUT
    )


def side_by_side(call: Call) -> None:
    with ThreadPoolExecutor(1) as pool:
        pool.submit(call)
        call()


def with_components(mixture: cogtables.Table, count: int) -> cogtables.Table:
    """The table's splines, which serve any mixture, under a law with so many components.

    Each is five times as rare as the one before, and the last is 2.5 times as wide as the first.
    """
    weights, widths = 0.2 ** np.arange(count), np.geomspace(1, 2.5, count)
    noise = as_noise(cogtables.Mixture(list(weights / weights.sum()), list(widths)))
    laws, _ = CHARTS["mixture"].layout((), noise, {"sigma_ratio": (3,), "min_sum": (5,)})
    content = replace(mixture.content, noise=noise, arrays=mixture.content.arrays | laws)
    return cogtables.Table(content)


def by_components(mixture: cogtables.Table) -> None:
    """Nanoseconds a point for logpdf / logpdf_grad / cdf."""
    n, quantities = 20_000, ("logpdf", "logpdf_grad", "cdf")
    heading("components", "xg2", "xg2r", "xg3")
    for count in range(1, 7):
        table, cells = with_components(mixture, count), []
        for estimator in "xg2", "xg2r", "xg3":
            points = hits(n, estimator, table.noise)
            times = seconds(*(ours(table, q, points, estimator) for q in quantities), cpu=True)
            cells.append(" / ".join(f"{t / n * 1e9:,.0f}" for t in times))
        row(count, *cells)


def targets(table: cogtables.Table, mixture: cogtables.Table, peer: dict[str, float]) -> None:
    def ratio(one: Call, other: Call, rounds: int = 15) -> float:
        first, second = seconds(one, other, rounds=rounds, cpu=True)
        return first / second

    def report(case: str, value: float, sign: str, limit: float) -> None:
        row(*target(case, value, sign, limit))

    heading("case", "ratio", "target", "met")
    points = hits(MILLION)
    logpdf, normal = ours(table, "logpdf", points), yardstick(norm.logpdf, points)
    cases = [  # each with its limit on the kernels that have one
        ("strong hits", table, points, {"avx512": 0.75, "avx2": 1.5}),
        ("weak hits", table, hits(MILLION, strength=WEAK), {"avx512": 2.5}),
        ("two components", mixture, hits(MILLION, noise=mixture.noise), {"avx512": 5.0}),
    ]
    for name in sorted({"avx2", "avx512"} & set(kernel.available())):
        for case, source, chosen, limits in cases:
            label = f"{case}: logpdf with {name} / norm.logpdf"
            measured = ratio(ours(on_kernel(name, source.path), "logpdf", chosen), normal)
            if name in limits:
                report(label, measured, "≤", limits[name])
            else:
                row(label, f"{measured:.3g}", "none", "")
    report(
        "numba closed form / logpdf",
        ratio(partial(peers.closed_form_numba, points), logpdf),
        "≥",
        3,
    )
    report("logpdf_grad / logpdf", ratio(ours(table, "logpdf_grad", points), logpdf), "≤", 2.5)
    report("cdf / norm.cdf", ratio(ours(table, "cdf", points), yardstick(norm.cdf, points)), "≤", 2)
    for name, limit in (
        ("mixture: fixed quadrature", 50),
        ("mixture: cogtables.direct", 50),
        ("5-D grid, SciPy linear", 1),
    ):
        report(f"{name} / mixture logpdf", peer[name] / peer["mixture: cogtables"], "≥", limit)
    for name, few in ("1 hit", points[:, 0].tolist()), ("6 hits", points[:, :6]):
        value = ratio(ours(table, "logpdf", few), yardstick(norm.logpdf, few))
        report(f"a call with {name} / norm.logpdf", value, "≤", 0.1)
    threaded = ours(cogtables.load("gaussian", threads=2), "logpdf", points)
    # In bursts, since an idle core takes a call or two to wake.
    one, two = (partial(timed, call, 10) for call in (logpdf, threaded))
    alone, shared, apart = seconds(one, two, partial(side_by_side, one), rounds=15)
    report("one thread / two threads", alone / shared, "≥", 1.7)
    row("the machine's limit: two unrelated calls at once", f"{2 * alone / apart:.4g}", "", "")
    many = ours(table, "logpdf", hits(10 * MILLION))
    report("time per hit, ten million / one million", ratio(many, logpdf, 5) / 10, "≤", 1.15)
    report("peak memory / the result's, ten million", peak_bytes(many) / 8e7, "≤", 1.01)
    first = "import cogtables; cogtables.load('gaussian').xg2.logpdf(0.1, 12, 126, 12, 4)"
    whole, bare = seconds(started(first), started("import numpy, h5py"), rounds=15)
    report("import, load and look up / import numpy, h5py", whole / bare, "≤", 1.5)


def main() -> None:
    paths: list[Any] = ["gaussian", built("mixture"), built("student"), built("plain")]
    gaussian, mixture = (cogtables.load(path, outside="raise") for path in paths[:2])
    with np.errstate(all="ignore"):
        targets(gaussian, mixture, against_peers(gaussian, mixture))
    print(f"\n{by_components.__doc__}")
    by_components(mixture)
    print(f"\n{every_lookup.__doc__}")
    every_lookup(paths)
