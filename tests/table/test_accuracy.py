"""Tables against reference values, direct integration, simulation and calculus."""

import numpy as np
import pytest
from common import ESTIMATORS, ROOT, assert_within_bounds, call, log_error, reference, spread
from scipy import stats

import cogtables
from cogtables.produce.recipe import read_recipe

pytestmark = pytest.mark.parametrize("estimator", ESTIMATORS)


def test_the_shipped_table_holds_on_the_reference_rows(gaussian, estimator):
    bound = getattr(gaussian, estimator).bound
    assert max(bound.logpdf, bound.tail, bound.cdf) <= 1e-6 and bound.floor == 0
    points, logpdf, cdf = reference("gaussian", estimator)
    assert log_error(call(gaussian, estimator, "logpdf", points), logpdf).max() <= bound.logpdf
    clear = points[2] >= 8 * points[4:].max(axis=0)
    assert_within_bounds(gaussian, estimator, points[:, clear], logpdf[clear], cdf[clear])


def test_the_shipped_table_is_that_of_its_recipe(gaussian, estimator):
    recipe = read_recipe(ROOT / "grids/gaussian.toml")
    assert gaussian.content.provenance.recipe == recipe.provenance.recipe
    assert estimator in recipe.estimators and gaussian.path.stat().st_size <= 10**7


def test_a_general_table_holds_on_the_reference_rows(general_table, estimator):
    assert_within_bounds(
        general_table.with_outside("raise"), estimator, *reference("mixture", estimator)
    )


def test_bounds_hold_on_fresh_points(any_table, estimator):
    points = spread(any_table, 80 if estimator == "xg3" else 2000, estimator, "cdf", seed=99)
    exact = cogtables.direct(any_table.noise)
    values = (call(exact, estimator, quantity, points) for quantity in ("logpdf", "cdf"))
    assert_within_bounds(any_table, estimator, points, *values)


def test_any_hit_is_answered(gaussian, estimator):
    rng, n = np.random.default_rng(3), 100_000
    wild = rng.standard_normal((4, n)) * 10.0 ** rng.choice([-300, -5, 0, 1, 2, 9, 90], (4, n))
    sigmas = [3 ** rng.uniform(-1, 1, n), np.ones(n), 3 ** rng.uniform(-1, 1, n)]
    assert np.isfinite(call(gaussian, estimator, "logpdf_grad", [*wild, *sigmas])).all()
    clear = [wild[0], abs(wild[1]), 8 * np.max(sigmas, axis=0) + abs(wild[2]), abs(wild[3])]
    cdf = call(gaussian, estimator, "cdf", [*clear, *sigmas])
    assert ((cdf >= 0) & (cdf <= 1)).all()


def test_gradients_agree_with_finite_differences_of_direct(gaussian, estimator):
    rng, n = np.random.default_rng(4), 20 if estimator == "xg3" else 500
    signals = rng.dirichlet([1, 3, 1], n).T * 10 ** rng.uniform(0, 2, n)
    sigmas = 1.7 ** rng.uniform(-1, 1, (3, n))
    x = getattr(cogtables, estimator)(*(signals + sigmas * rng.standard_normal((3, n))))
    points, exact = np.vstack([x, signals, sigmas]), cogtables.direct()
    gradient = call(gaussian, estimator, "logpdf_grad", points)[1:]
    for row, unit in enumerate([1 / (1 + signals.sum(axis=0)), 1, 1, 1]):
        shift = 1e-3 * unit * np.eye(7)[row, :, None]
        above, below = (call(exact, estimator, "logpdf", points + s) for s in (shift, -shift))
        assert abs(gradient[row] * unit - (above - below) / 2e-3).max() < 1e-4


@pytest.mark.parametrize("hit", [(12, 126, 12, 4), (3, 2, -1, 2), (40, 45, 0, 5)])
def test_densities_integrate_to_one(gaussian, estimator, hit):
    angle = (np.arange(200_000) + 0.5) / 200_000 * np.pi - np.pi / 2
    pdf = getattr(gaussian, estimator).pdf(np.tan(angle), *hit, sigma1=3, sigma3=5)
    assert np.mean(pdf / np.cos(angle) ** 2) * np.pi == pytest.approx(1, abs=1e-6)


def test_the_cdf_agrees_with_a_simulation(gaussian, estimator):
    readings = np.random.default_rng(5).normal([14, 90, 9], [3, 4, 6], (300_000, 3)).T
    x = getattr(cogtables, estimator)(*readings)
    uniform = getattr(gaussian, estimator).cdf(x, 14, 90, 9, 4, sigma1=3, sigma3=6)
    assert stats.kstest(uniform, "uniform").pvalue > 0.01


def test_a_cdf_stays_in_range_and_never_falls_by_more_than_its_bound(any_table, estimator):
    distribution = getattr(any_table, estimator)
    x = np.linspace(*any_table.domain.get("x", (-2, 2)), 2001)[:, None]
    cdf = call(any_table, estimator, "cdf", [x, *spread(any_table, 100, estimator, "cdf")[1:]])
    assert cdf.min() >= 0 and cdf.max() <= 1
    assert (np.maximum.accumulate(cdf) - cdf).max() <= distribution.bound.cdf


def test_the_gradient_is_continuous_and_is_that_of_the_values(any_table, estimator):
    """Along a line through many cells, which in the shipped table also leaves the spline."""
    low, high = np.array([any_table.domain.get(k, v) for k, v in ENDS.items()]).T
    share = np.linspace(0, 1, 200_001)
    x, a1, a2, a3, sigma = low[:, None] + (high - low)[:, None] * share
    logpdf, gradient = getattr(any_table, estimator).logpdf_grad(x, a1, a2, a3, sigma[0])
    slope = (high - low)[:4] @ gradient
    assert abs(np.diff(slope, 2)).max() < 1e-5 * abs(slope).max()
    steps = (slope[1:] + slope[:-1]) / 2 * share[1]
    assert abs(np.diff(logpdf) - steps).max() < 1e-6


ENDS = {"x": (-0.5, 0.7), "a1": (0, 6), "a2": (1, 12), "a3": (1, 2), "sigma": (1, 1)}
