"""The time, error and memory of lookups, and of other ways to the same numbers, in one run."""

import os
import subprocess
import sys
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import cycle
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
SIZES = 1, 6, 100_000
NORMAL_LOGPDF = "scipy.stats.norm.logpdf"
QUANTITIES = "logpdf", "logpdf_grad", "cdf"
LINEAR = "5-D grid, interpn linear"
BEST = kernel.available()[-1]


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


def on_kernel(name: str, table: cogtables.Table, precision: str = "double") -> cogtables.Table:
    with mock.patch.dict(os.environ, COGTABLES_KERNEL=name):
        return cogtables.Table(table.content, table.path, "raise", precision=precision)


def single(points: Array) -> Any:
    return points.astype(np.float32)


def nanoseconds(table: cogtables.Table, estimator: str, points: Array) -> str:
    """The time a point of each of the QUANTITIES."""
    times = seconds(*(ours(table, q, points, estimator) for q in QUANTITIES), rounds=5, cpu=True)
    return " / ".join(f"{t / points.shape[1] * 1e9:,.0f}" for t in times)


def by_chart(gaussian: cogtables.Table, mixture: cogtables.Table) -> None:
    general, plain = (cogtables.load(built(name), outside="raise") for name in ("student", "plain"))
    cases = [
        *((gaussian, estimator, "double") for estimator in ("xg2", "xg2r", "xg3")),
        *((gaussian, estimator, "single") for estimator in ("xg2", "xg3")),
        *((mixture, "xg2", precision) for precision in ("double", "single")),
        *((general, estimator, "double") for estimator in ("xg2", "xg3")),
        (plain, "xg2", "double"),
    ]
    heading("chart", "estimator", "1 hit", "6 hits", "100,000", "100,000, portable C")
    for table, estimator, precision in cases:
        points = hits_for(table, estimator)
        if precision == "single":  # rounding could take a hit off the edge of the domain
            points = single(points * np.c_[[1, 1, 1.001, 1, 1, 1, 1]])
        best, portable = (on_kernel(name, table, precision) for name in (BEST, "portable"))
        cells = [nanoseconds(best, estimator, points[:, :n]) for n in SIZES]
        chart = f"`{table.chart}`" + ", single" * (precision == "single")
        row(chart, f"`{estimator}`", *cells, nanoseconds(portable, estimator, points))


def against_peers(gaussian: cogtables.Table, mixture: cogtables.Table) -> dict[str, float]:
    """Print and plot each method's time and error for xg2.logpdf, and return the times."""
    strong, weak = hits(MILLION), hits(MILLION, strength=WEAK)
    one_sigma, mixed = hits(MILLION, boxed=True), hits(MILLION, noise=mixture.noise)
    quick, quick_mixture = (on_kernel(BEST, table, "single") for table in (gaussian, mixture))
    grids, grid_bytes = peers.uniform_grids(gaussian, one_sigma)
    quick_grid = peers.uniform_grids(quick, single(one_sigma))[0][LINEAR]

    def logpdf(source: Any) -> peers.Method:
        return partial(look_up, source, "xg2", "logpdf")

    methods: dict[str, tuple[peers.Method, Array, cogtables.Table]] = {
        **{
            f"cogtables, {name}": (logpdf(on_kernel(name, gaussian)), strong, gaussian)
            for name in reversed(kernel.available())
        },
        "closed form, numba": (peers.closed_form_numba, strong, gaussian),
        "closed form, NumPy": (peers.closed_form_numpy, strong, gaussian),
        **{name: (method, one_sigma, gaussian) for name, method in grids.items()},
        "fixed quadrature": (peers.fixed_quadrature(gaussian.noise), strong, gaussian),
        "cogtables.direct": (logpdf(cogtables.direct()), strong, gaussian),
        "scipy.integrate.quad": (peers.scipy_quad, strong, gaussian),
        "single: cogtables": (logpdf(quick), single(strong), gaussian),
        "single: closed form, numba": (peers.closed_form_numba, single(strong), gaussian),
        "single: closed form, NumPy": (peers.closed_form_numpy, single(strong), gaussian),
        f"single: {LINEAR}": (quick_grid, single(one_sigma), gaussian),
        "weak: cogtables": (logpdf(gaussian), weak, gaussian),
        "weak: closed form, numba": (peers.closed_form_numba, weak, gaussian),
        "weak, single: cogtables": (logpdf(quick), single(weak), gaussian),
        "weak, single: closed form, numba": (peers.closed_form_numba, single(weak), gaussian),
        "mixture: cogtables": (logpdf(mixture), mixed, mixture),
        "mixture, single: cogtables": (logpdf(quick_mixture), single(mixed), mixture),
        "mixture: fixed quadrature": (peers.fixed_quadrature(mixture.noise), mixed, mixture),
        "mixture: cogtables.direct": (logpdf(cogtables.direct(mixture.noise)), mixed, mixture),
    }
    calls: dict[str, tuple[Call, int]] = {}
    misses = {}
    for name, (method, points, table) in methods.items():
        few = np.ascontiguousarray(points[:, :5000])
        exact = logpdf(cogtables.direct(table.noise))(few)
        misses[name] = errors("logpdf", method(few), exact, 0.0)["logpdf"]
        # A million points, or as many as take about a tenth of a second.
        n = min(MILLION, round(500 / timed(partial(method, few), cpu=True)))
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
        stored = grid_bytes // (1 + ("single" in name)) if "grid" in name else stored
        cells = [f"{np.quantile(misses[name], q):.0e}" if name in misses else "" for q in (0.5, 1)]
        time = f"{times[name]:,.{int(times[name] < 20)}f}"
        row(name, time, *cells, f"{stored / 1e6:.0f}", peak_bytes(call) // n)
    plot({name: (times[name], miss.max()) for name, miss in misses.items()}, times[NORMAL_LOGPDF])
    return times


def plot(results: dict[str, tuple[float, float]], normal: float) -> None:
    figure = Figure((9, 5.6), 90, layout="constrained")
    axes = figure.subplots()
    for (name, (time, error)), marker in zip(results.items(), cycle("osD^v<>pP*XhdH8")):
        colour = "C2" if "mixture" in name else "C1" if "weak" in name else "C0"
        face = colour if "cogtables" in name else "none"
        axes.loglog(time, max(error, 1e-16), marker, color=colour, mfc=face, label=name, ms=8)
    axes.axvline(normal, color="0.5", linestyle=":", label=NORMAL_LOGPDF)
    axes.set(xlabel="nanoseconds per xg2 log density", ylabel="worst error on 5,000 hits")
    figure.legend(loc="outside right upper", fontsize="small", frameon=False)
    figure.savefig(OUT / "error-against-time.png")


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
    estimators = "xg2", "xg2r", "xg3"
    heading("K", *(f"`{estimator}`" for estimator in estimators))
    for count in 2, 3, 4, 6:
        table = with_components(mixture, count)
        row(
            count, *(nanoseconds(table, name, hits(5000, name, table.noise)) for name in estimators)
        )


def targets(table: cogtables.Table, mixture: cogtables.Table, peer: dict[str, float]) -> None:
    def ratio(one: Call, other: Call, rounds: int = 11) -> float:
        first, second = seconds(one, other, rounds=rounds, cpu=True)
        return first / second

    def report(case: str, value: float, sign: str, limit: float) -> None:
        row(*target(case, value, sign, limit))

    heading("case", "ratio", "target", "met")
    points = hits(MILLION)
    logpdf, normal = ours(table, "logpdf", points), yardstick(norm.logpdf, points)
    weak, three = hits(MILLION, strength=WEAK), with_components(mixture, 3)
    cases = [  # each with its limit on AVX2, and on AVX-512
        ("strong hits", table, "double", points, 1.5, 0.75),
        ("strong hits, single", table, "single", single(points), 0.5, 0.5),
        ("weak hits", table, "double", weak, None, 2.5),
        ("weak hits, single", table, "single", single(weak), 2, 2),
        ("two components", mixture, "double", hits(MILLION, noise=mixture.noise), 5, 5),
        ("three components", three, "double", hits(MILLION, noise=three.noise), 12, 12),
    ]
    for name in sorted({"avx2", "avx512"} & set(kernel.available())):
        for case, source, precision, chosen, *limits in cases:
            label = f"{case}: logpdf with {name} / norm.logpdf"
            measured = ratio(ours(on_kernel(name, source, precision), "logpdf", chosen), normal)
            if limit := limits[name == "avx512"]:
                report(label, measured, "≤", limit)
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
    whole, bare = seconds(started(first), started("import numpy, h5py"), rounds=9)
    report("import, load and look up / import numpy, h5py", whole / bare, "≤", 1.5)


def main() -> None:
    gaussian, mixture = (cogtables.load(t, outside="raise") for t in ("gaussian", built("mixture")))
    with np.errstate(all="ignore"):
        targets(gaussian, mixture, against_peers(gaussian, mixture))
    print(f"\nNanoseconds a point for {' / '.join(QUANTITIES)}:")
    by_chart(gaussian, mixture)
    by_components(mixture)
