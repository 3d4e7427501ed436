"""What several test files share."""

import fcntl
import os
from dataclasses import replace
from pathlib import Path

import numpy as np

import cogtables
from cogtables import Gaussian, Mixture, Noise, Student, charts
from cogtables.files import hdf5
from cogtables.noise import as_noise
from cogtables.table import format
from cogtables.table.content import Content

ROOT = Path(__file__).parent.parent
FIXTURES = ROOT / "tests/fixtures"
CHARTS = ["gaussian", "general", "plain"]  # those of format 1, each with a fixture CHART_v1
ESTIMATORS = ["xg2", "xg2r", "xg2l", "xg3"]
LAWS = {"gaussian": Gaussian(), "mixture": Mixture([0.97, 0.03], [1, 2.5]), "student": Student(6)}
LOPSIDED = Noise(Mixture([0.8, 0.2], [0.9, 1.6], [-0.3, 1.2]), Student(5), Gaussian())
SKEWED = Noise(
    right=Mixture([0.2, 0.8], [1.6, 0.9], [1.2, -0.3]),
    center=Mixture([0.97, 0.03], [1, 2.5]),
    left=Mixture([0.7, 0.25, 0.05], [0.8, 1.3, 3], [-0.2, 0.3, 1.3]),
)


def built_once(tmp_path_factory, pattern, build):
    """The file that `build(folder)` makes, shared by all the workers that run the tests."""
    folder = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        folder = folder.parent
    with open(folder / f"{pattern.replace('*', 'any')}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not any(folder.glob(pattern)):
            build(folder)
    return next(folder.glob(pattern))


def call(source, estimator, quantity, points):
    """A quantity at points with the rows x, a1, a2, a3, sigma1, sigma2, sigma3. A gradient is
    stacked under its value."""
    x, a1, a2, a3, sigma1, sigma, sigma3 = points
    method = getattr(getattr(source, estimator), quantity)
    result = method(x, a1, a2, a3, sigma, sigma1=sigma1, sigma3=sigma3)
    return np.vstack(result) if quantity == "logpdf_grad" else result


def log_error(found, exact):
    return abs(found - exact) / np.maximum(1, abs(exact))


def reference(law, estimator):
    """Points, log densities and CDFs from an independent integration."""
    rows = np.loadtxt(ROOT / f"tests/reference/{law}.csv", str, delimiter=",", skiprows=1)
    *points, logpdf, cdf = rows[rows[:, 0] == estimator, 1:].astype(float).T
    return np.array(points), logpdf, cdf


def spread(table, n, estimator="xg2", quantity="logpdf", seed=1):
    """Points all over a table's domain."""
    return charts.sample(table.content, np.random.default_rng(seed), n, estimator, quantity)


def assert_within_bounds(table, estimator, points, logpdf, cdf):
    bound = getattr(table, estimator).bound
    allowed = np.where(np.exp(logpdf) >= bound.floor, bound.logpdf, bound.tail)
    assert (log_error(call(table, estimator, "logpdf", points), logpdf) <= allowed).all()
    assert abs(call(table, estimator, "cdf", points) - cdf).max() <= bound.cdf


def mixture_of(noise, path):
    """A table of the mixture chart with no build: it borrows the splines of the shipped table, and
    claims bounds of 1e-6."""
    arrays, _ = charts.mixture.layout((), as_noise(noise), {"sigma_ratio": (3,), "min_sum": (5,)})
    arrays |= {f"bounds/{name}": np.array([1e-6, 1e-6, 0, 1e-6]) for name in ESTIMATORS}
    shipped = cogtables.load("gaussian").content.arrays
    format.write(path, Content("mixture", as_noise(noise), shipped | arrays))
    return cogtables.load(path, outside="nan")


def rewritten(table, path, **changes):
    """Save a table with some arrays replaced, or dropped if None, under a valid checksum."""
    document = format._document(table.content)
    arrays = {k: v for k, v in (document.arrays | changes).items() if v is not None}
    hdf5.write(path, "table", format.FORMAT_VERSION, replace(document, arrays=arrays))
    return path


def assert_same_step(found, expected, own, error):
    """Two (position, variance, outlier) agree to the four digits of sums in single precision.

    A filter takes a measurement's precision and its pull, so those are compared. The unit is the
    `error` of the hit's `own` position, since a measurement that hardly counts has fewer digits.
    """
    one, other = (
        [error**2 / variance, error * (position - own) / variance, outlier]
        for position, variance, outlier in (found, expected)
    )
    np.testing.assert_allclose(one, other, rtol=1e-4, atol=1e-4)


def inclined_response(response):
    """The same for a sensor six pitches thick, with a drift, straggling and a smear law."""
    traits = response.traits.copy()
    numbers = {"depth": 6, "drift": -0.3, "path_square": 1, "straggling": 0.004, "charge": 150}
    numbers |= {"core": 0.015, "core_width": 0.9, "core_charge": 2.7}
    numbers |= {"tail": 0.06, "tail_width": 0.2, "tail_charge": 2.4}
    numbers |= {"odds": 0.03, "odds_width": -0.7, "odds_charge": 5}
    for name, value in numbers.items():
        traits[name] = value
    return replace(response, traits=traits)


def wide_clusters(count, **limits):
    """Up to 64 strips each, from strip 0, with dead ones and gaps: the hits, slopes and impacts."""
    rng = np.random.default_rng(5)
    width = np.append(rng.uniform(0, 4, count - 6), [0, 9, 20, 40, 61, 63])
    slope = (rng.choice([-1, 1], count) * width + 0.3) / 6
    sizes = np.minimum(np.ceil(width) + rng.integers(1, 4, count), 64).astype(int)
    impact = (sizes - 1) / 2 + rng.uniform(-0.5, 0.5, count)
    hit, strip = np.arange(count).repeat(sizes), np.concatenate(list(map(np.arange, sizes)))
    u, charge = np.maximum(width, 0.5), 150 * np.hypot(1, slope) * rng.lognormal(0, 0.3, count)
    covered = ((u[hit] + 1) / 2 - abs(strip - impact[hit])).clip(0, np.minimum(u[hit], 1))
    sigma = rng.uniform(3, 5, len(hit))
    reading = (charge / u)[hit] * covered + sigma * rng.normal(size=len(hit))
    reading[rng.random(len(hit)) < 0.03] = 0
    reading[rng.random(len(hit)) < 0.06] = np.nan
    return dict(track=hit, z=0, strip=strip, reading=reading, sigma=sigma, **limits), slope, impact
