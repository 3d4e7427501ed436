"""Lookups in single precision, against double precision and direct integration."""

import pickle
import tracemalloc

import awkward as ak
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from common import ESTIMATORS, FIXTURES, SKEWED, call, log_error, mixture_of, reference, spread

import cogtables
from cogtables import CogtablesError, Mixture, Noise, charts, kernel
from cogtables.errors import DomainError, OutsideDomainWarning
from cogtables.table.content import SINGLE_ERROR

HIT = 12, 126, 10, 4.1
METHODS = ["pdf", "logpdf", "cdf", "sf", "logcdf", "logsf", "ppf", "isf"]
LAWS = {
    "skewed": SKEWED,
    "extreme": Noise(
        Mixture([0.9, 0.1], [0.2, 8], [1, -9]),
        Mixture([0.5, 0.5], [0.3, 2], [-2, 2]),
        Mixture([0.99999, 0.00001], [1, 40]),
    ),
}


def in_single(table):
    return cogtables.Table(table.content, precision="single")


@pytest.fixture(scope="module")
def single():
    return cogtables.load("gaussian", precision="single")


@pytest.fixture(scope="module", params=["gaussian", *LAWS])
def double(request, gaussian, tmp_path_factory):
    if request.param == "gaussian":
        return gaussian
    return mixture_of(LAWS[request.param], tmp_path_factory.mktemp("single") / "mixture.h5")


@pytest.mark.parametrize("count", [10_000, pytest.param(1_000_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("estimator", ["xg2", "xg2r", "xg3"])
def test_the_worst_rounding_is_half_of_what_the_bound_allows(double, estimator, count):
    """Random points, some with very unequal σ, and then a climb from the worst of them."""
    single, rng = in_single(double), np.random.default_rng(1)
    points = spread(double, count, estimator)
    points[4:, ::5] *= 10 ** rng.uniform(-3, 3, points[4:, ::5].shape)
    for _ in range(20):
        found, exact = (call(table, estimator, "logpdf", points) for table in (single, double))
        assert (np.isnan(found) == np.isnan(exact)).all()
        errors = np.nan_to_num(log_error(found, exact))
        worst = points[:, np.argsort(-errors)[:100]]
        points = np.hstack([worst, charts.nearby(np.repeat(worst, count // 1000, axis=1), rng)])
    assert 3e-7 < errors.max() < SINGLE_ERROR / 2  # above the mere rounding of doubles


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("name", kernel.INSTRUCTION_SETS)
def test_each_instruction_set_agrees_with_the_twin(double, name, estimator, monkeypatch):
    if name not in kernel.available():
        pytest.skip(f"the {name} kernel cannot run here")
    points = spread(double, 301, estimator).clip(-1e38, 1e38).astype(np.float32)
    monkeypatch.setenv("COGTABLES_KERNEL", name)
    compiled = in_single(double)
    monkeypatch.setenv("COGTABLES_KERNEL", "numpy")
    found, expected = (
        call(table, estimator, "logpdf_grad", points) for table in (compiled, in_single(double))
    )
    assert found.dtype == expected.dtype == np.float32
    assert (np.isnan(found) == np.isnan(expected)).all() and np.isnan(found).mean() < 0.1
    assert np.nanmax(log_error(found[0], expected[0])) < SINGLE_ERROR
    np.testing.assert_allclose(call(compiled, estimator, "logpdf", points), found[0], 2e-5, 2e-5)

    # In units of σ and of the peak's width, and against the size of the whole gradient.
    x, *signals, _, sigma, _ = points.astype(float)
    unit = [np.hypot(1, x) / np.hypot(1, np.abs(signals).sum(axis=0) / sigma), sigma, sigma, sigma]
    size = 1 + abs(expected[1:] * unit).max(axis=0)
    assert np.nanmax(abs(found - expected)[1:] * unit / size) < 2e-3

    alone = [call(compiled, estimator, "logpdf_grad", points[:, [i]]) for i in range(40)]
    np.testing.assert_array_equal(np.hstack(alone), found[:, :40])


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_the_bound_holds_against_an_independent_integration(single, gaussian, estimator):
    points, logpdf, cdf = reference("gaussian", estimator)
    bound, stored = getattr(single, estimator).bound, getattr(gaussian, estimator).bound
    assert stored.logpdf < bound.logpdf == bound.tail <= 1e-4
    assert log_error(call(single, estimator, "logpdf", points), logpdf).max() <= bound.logpdf
    single = single.with_outside("nan")
    assert np.nanmax(abs(call(single, estimator, "cdf", points) - cdf)) <= bound.cdf


@pytest.mark.slow
def test_verify_checks_the_bound_of_single_precision(single):
    report = cogtables.verify("gaussian", points=300, seed=1, workers=1, precision="single")
    worst = report.findings[0]
    assert report.ok and worst.bound == single.xg2.bound.logpdf
    assert worst.error > cogtables.load("gaussian").xg2.bound.logpdf


@pytest.mark.parametrize(
    "point",
    [
        (0.2 + 1e-6, 2e5, 8e5, 0, 1),  # floats cannot place x on so narrow a peak
        (1e300, *HIT),
        (np.inf, *HIT),
        (0.1, 12e-60, 126e-60, 10e-60, 4e-60),
        (0.1, 12e60, 126e60, 10e60, 4e60),
        (0.1, np.nan, 126, 10, 4),
        (0.4, 1e30, 1e30, 0, 1),  # the result is below the least float
    ],
)
def test_what_floats_cannot_do_is_done_in_doubles(single, gaussian, point):
    with np.errstate(over="ignore"):
        expected = np.float32(gaussian.xg2.logpdf(*point))
    np.testing.assert_equal(single.xg2.logpdf(*point), expected)
    many = np.c_[[0.1, *HIT]].repeat(700, axis=1)
    many[:, 600] = point
    found = single.xg2.logpdf(*many)
    np.testing.assert_equal(found[600], expected)
    assert (np.delete(found, 600) == single.xg2.logpdf(0.1, *HIT)).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("x", [0.1, np.float32(0.1), [0.1, 0.12], np.full((2, 3), 0.1, "f")])
def test_every_method_gives_floats(single, gaussian, method, x):
    found, expected = (getattr(table.xg2, method)(x, *HIT) for table in (single, gaussian))
    assert (found.dtype, found.shape, expected.dtype) == (np.float32, np.shape(x), np.float64)
    np.testing.assert_allclose(found, expected, rtol=2e-5)


def test_a_gradient_far_out_does_not_overflow(single, gaussian):
    point = np.c_[[1e-9, 3e2, 4e10, 0, 1e-8, 1, 1e-8], [0.5, 4e10, 1e10, 0, 1, 1, 1]]
    found, expected = (call(table, "xg2r", "logpdf_grad", point) for table in (single, gaussian))
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_gradients_and_draws_are_floats(single, gaussian):
    assert {part.dtype for part in single.xg2.logpdf_grad(0.1, *HIT)} == {np.dtype("f")}
    for size in None, 3:
        found, expected = (t.xg3.rvs(*HIT, size=size, random_state=1) for t in (single, gaussian))
        np.testing.assert_array_equal(found, np.float32(expected), strict=True)


def test_containers_hold_floats(single):
    x = np.array([0.05, 0.1, 0.15], np.float32)
    expected = single.xg2.logpdf(x, *HIT)
    for given in np.ma.array(x), pd.Series(x), xr.DataArray(x), da.from_array(x, 2):
        found = single.xg2.logpdf(given, *HIT)
        assert type(found) is type(given) and found.dtype == np.float32
        np.testing.assert_array_equal(np.asarray(found), expected, strict=True)
    assert single.xg2.logpdf(pd.Series([0.1, None], dtype="Float32"), *HIT).dtype == "Float32"
    assert str(single.xg2.logpdf(ak.unflatten(x, [1, 2]), *HIT).type) == "2 * var * float32"


@pytest.mark.parametrize(("shape", "threads"), [((200_000,), 1), ((400, 500), 1), ((200_000,), 2)])
def test_arrays_of_floats_are_not_copied(single, shape, threads):
    table = cogtables.Table(single.content, threads=threads, precision="single")
    x = np.linspace(0, 0.2, 200_000, dtype=np.float32).reshape(shape)
    columns = [x, *(np.full_like(x, value) for value in HIT)]
    expected = table.xg2.logpdf(*columns)
    tracemalloc.start()
    found = table.xg2.logpdf(*columns)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 1.1 * x.nbytes
    np.testing.assert_array_equal(found, expected)
    np.testing.assert_array_equal(found.ravel()[::-7], single.xg2.logpdf(x.ravel()[::-7], *HIT))


def test_the_domain_and_its_policies_are_those_of_double_precision(single):
    edge = single.domain["sigma_ratio"]
    hit = {"x": 0.1, "a1": 12, "a2": 126, "a3": 10, "sigma": 4, "sigma3": 1}
    strict = pickle.loads(pickle.dumps(single.with_outside("raise")))
    assert strict.precision == "single" and "single" in repr(strict)
    assert strict.xg2.logpdf(**hit, sigma1=edge).dtype == np.float32
    with pytest.raises(DomainError):
        strict.xg2.logpdf(**hit, sigma1=edge * (1 + 1e-9))
    with pytest.warns(OutsideDomainWarning):
        found = single.with_outside("integrate").xg2.logpdf(**hit, sigma1=20)
    assert found == np.float32(cogtables.direct().xg2.logpdf(**hit, sigma1=20))
    with pytest.raises(CogtablesError, match="sigma must be positive"):
        single.xg2.logpdf(0.1, -12, -126, -10, np.array([4, -4], np.float32))
    with pytest.raises(CogtablesError, match="outside cannot be 'rase'"):
        single.with_outside("rase")


@pytest.mark.parametrize("chart", ["general", "plain"])
def test_other_charts_are_refused(chart):
    with pytest.raises(CogtablesError, match=f"gaussian or mixture, .* has the chart {chart}"):
        cogtables.load(FIXTURES / f"{chart}_v1.h5", precision="single")


@pytest.mark.parametrize("precision", ["half", np.float32, None])
def test_an_unknown_precision_is_refused(precision):
    with pytest.raises(CogtablesError, match="unknown precision"):
        cogtables.load("gaussian", precision=precision)
