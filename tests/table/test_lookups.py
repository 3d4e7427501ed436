"""Awkward arguments, the edges of domains, and use from threads and processes."""

import multiprocessing
import pickle
import subprocess
import sys
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from common import ESTIMATORS, FIXTURES, LAWS, assert_within_bounds, call, spread

import cogtables
from cogtables import OutsideDomainWarning
from cogtables.errors import DomainError

HIT = 12.0, 126.0, 12.0, 4.0
METHODS = ["pdf", "logpdf", "cdf", "sf", "logcdf", "logsf", "logpdf_grad"]
GENERAL = FIXTURES / "general_v1.h5"


@pytest.fixture(params=["compiled", "numpy", "direct"])
def source(request, monkeypatch):
    if request.param == "numpy":
        monkeypatch.setenv("COGTABLES_KERNEL", "numpy")
    return (
        cogtables.direct()
        if request.param == "direct"
        else cogtables.load("gaussian", outside="raise")
    )


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_special_values_of_x(gaussian, estimator):
    x = np.outer([1, -1], [0, 1e-300, 0.5, 1, 1e300]).ravel()
    points = np.array(np.broadcast_arrays(x, *HIT, 4.5, 3.6))
    exact = (
        call(cogtables.direct(), estimator, quantity, points) for quantity in ("logpdf", "cdf")
    )
    assert_within_bounds(gaussian, estimator, points, *exact)


def test_infinite_x(source):
    x = [-np.inf, np.inf]
    assert source.xg2.pdf(x, *HIT).tolist() == [0, 0]
    assert source.xg2.logpdf(x, *HIT).tolist() == [-np.inf, -np.inf]
    assert source.xg3.cdf(x, *HIT).tolist() == [0, 1]
    assert source.xg3.sf(x, *HIT).tolist() == [1, 0]
    assert source.xg3.logcdf(x, *HIT).tolist() == [-np.inf, 0]
    assert source.xg3.logsf(x, *HIT).tolist() == [0, -np.inf]
    np.testing.assert_equal(source.xg2.isf([0, 1, -1, 2], *HIT), [np.inf, -np.inf, np.nan, np.nan])
    assert source.xg2.logpdf_grad(np.inf, *HIT)[1].tolist() == [0, 0, 0, 0]


@pytest.mark.parametrize("method", METHODS)
def test_a_nan_stays_in_its_place(source, method):
    points = np.tile(np.array([0.1, *HIT, 4, 4])[:, None], 8)
    clean = call(source, "xg2", method, points)
    np.fill_diagonal(points, np.nan)
    result = call(source, "xg2", method, points)
    assert np.isnan(result[..., :7]).all()
    assert np.array_equal(result[..., 7], clean[..., 7])


@pytest.mark.parametrize("name", ["sigma", "sigma1", "sigma3"])
@pytest.mark.parametrize("bad", [0, -1.0, np.array([4.0, -4.0]), [[4], [0]]])
def test_a_width_must_be_positive(source, name, bad):
    for method in source.xg2.logpdf, source.xg2r.cdf, source.xg3.ppf, source.xg3.logsf:
        with pytest.raises(ValueError, match=f"^{name} must be positive"):
            method(0.1, 12, 126, 12, **{"sigma": 4, name: bad})


def test_other_bad_arguments_are_named(source):
    with pytest.raises(TypeError, match="a2 must hold real numbers"):
        source.xg2.logpdf(0.1, 12, "126", 12, 4)
    with pytest.raises(ValueError, match=r"x of shape \(3,\) and a1 of shape \(2,\)"):
        source.xg2.logpdf(np.zeros(3), np.zeros(2), 126, 12, 4)


@pytest.mark.parametrize("unit", [1e4, 1e-19, 1 / 3])
def test_units_do_not_matter_even_on_the_edges(gaussian, unit):
    for table in gaussian, cogtables.load(GENERAL, outside="raise"):
        points = spread(table, 2000, quantity="cdf")
        scaled = points * np.array([1, *[unit] * 6])[:, None]
        for method in "logpdf", "cdf":
            expected = call(table, "xg2", method, points)
            np.testing.assert_allclose(
                call(table, "xg2", method, scaled), expected, 1e-9, 1e-9, False
            )


def unaligned(a):
    return np.frombuffer(b"\0" + a.tobytes(), float, offset=1)


FORMS = {
    "list": np.ndarray.tolist,
    "int": lambda a: a.astype(np.int16),
    "float32": lambda a: a.astype(np.float32),
    "long double": lambda a: a.astype(np.longdouble),
    "big-endian": lambda a: a.astype(">f8"),
    "read-only": lambda a: np.frombuffer(a.tobytes()),
    "strided": lambda a: np.repeat(a, 3)[::3],
    "reversed": lambda a: a[::-1].copy()[::-1],
    "unaligned": unaligned,
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_arrays(source, form):
    a1 = np.arange(11.0)
    found = source.xg2.logpdf(0.1, FORMS[form](a1), 126, 12, 4)
    assert (
        found.dtype == float and found.tolist() == source.xg2.logpdf(0.1, a1, 126, 12, 4).tolist()
    )


def test_shapes(source):
    xg2 = source.xg2
    for x in 0.1, np.float64(0.1), np.array(0.1):
        value, gradient = xg2.logpdf_grad(x, *HIT)
        assert isinstance(value, np.float64) and value == pytest.approx(xg2.logpdf(x, *HIT))
        assert gradient.shape == (4,) and isinstance(xg2.cdf(x, *HIT), np.float64)
    for shape in (0,), (0, 3), (1,), (2, 3):
        value, gradient = xg2.logpdf_grad(np.zeros(shape), *HIT)
        assert value.shape == shape and gradient.shape == (4, *shape)
    x, a1 = np.array([[0.1], [0.2]]), np.asfortranarray([[1.0, 2, 3], [4, 5, 6]])
    assert xg2.pdf(x, a1, 126, 12, 4)[1, 0] == xg2.pdf(0.2, 4, 126, 12, 4)
    assert xg2.pdf(np.array([0.1]), a1[0], 126, 12, 4)[2] == xg2.pdf(0.1, 3, 126, 12, 4)


def test_far_below_the_smallest_float_the_gradient_points_to_the_peak(source):
    logpdf, gradient = source.xg2.logpdf_grad([0.1, 0.4], 300, 1000, 0, 1)
    assert np.isfinite(logpdf).all() and logpdf.max() < -1000
    assert np.sign(gradient[:2]).tolist() == [[1, -1], [-1, 1]]


def test_policies_outside_the_domain():
    points = np.array(
        [[0.1, 2, 12, 1, 1, 1, 1], [0.1, 2, 900, 1, 1, 1, 1], [0.1, 2, 12, 1, 1.1, 1, 1]]
    ).T
    assert np.isnan(
        call(cogtables.load(GENERAL, outside="nan"), "xg2", "pdf", points)
    ).tolist() == [0, 1, 1]
    with pytest.raises(DomainError, match=r"xg2.pdf at x=0.1, a1=2, a2=900.*outside the domain"):
        call(cogtables.load(GENERAL, outside="raise"), "xg2", "pdf", points)
    table = cogtables.load(GENERAL)
    with pytest.warns(OutsideDomainWarning) as caught:
        for method in METHODS:
            exact = call(cogtables.direct(table.noise), "xg2", method, points)
            assert np.array_equal(call(table, "xg2", method, points)[..., 1:], exact[..., 1:])
    assert [w.filename.endswith("common.py") for w in caught] == [True]
    with pytest.raises(ValueError, match="did you mean 'raise'"):
        cogtables.load(GENERAL, outside="rase")
    with pytest.raises(ValueError, match="did you mean 'raise'"):
        cogtables.load(GENERAL).with_outside("rase")


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_ppf_inverts_the_cdf_also_in_the_gap(gaussian, estimator):
    distribution, hit = getattr(gaussian, estimator), (30, 126, 30, 2)
    q = np.r_[1e-12, np.linspace(0.001, 0.999, 999), 1 - 1e-12]
    assert abs(distribution.cdf(distribution.ppf(q, *hit), *hit) - q).max() < 1e-7
    np.testing.assert_equal(
        distribution.ppf([0, 1, -0.1, 1.1, np.nan], *hit), [-np.inf, np.inf, *[np.nan] * 3]
    )


def test_ppf_follows_the_policy_beyond_the_range_of_x():
    table, q, hit = cogtables.load(GENERAL), np.array([1e-7, 0.4]), (2, 9, 1, 1)
    assert np.isnan(table.with_outside("nan").xg2.ppf(q, *hit)).tolist() == [True, False]
    with pytest.warns(OutsideDomainWarning):
        x = table.xg2.ppf(q, *hit)
    exact = cogtables.direct(table.noise).xg2.cdf(x, *hit)
    assert exact[0] == pytest.approx(q[0], rel=1e-3) and abs(exact[1] - q[1]) < table.xg2.bound.cdf


@pytest.mark.parametrize("quantity", ["logcdf", "logsf", "isf"])
def test_a_table_answers_a_tail_to_a_thousandth_or_not_at_all(any_table, quantity):
    exact = cogtables.direct(any_table.noise)
    for name in any_table.estimators:
        points = spread(any_table, 6 if name == "xg3" else 150, name, "cdf")
        if quantity == "isf":
            points[0] = np.geomspace(1e-6, 0.9, points.shape[1])
        found = call(any_table, name, quantity, points)
        answered = ~np.isnan(found)
        found, points = found[answered], points[:, answered]
        if quantity == "isf":
            found, points[0] = np.log(points[0]), found
        expected = call(exact, name, quantity.replace("isf", "logsf"), points)
        assert found == pytest.approx(expected, abs=1e-3)
        assert answered.any() or getattr(any_table, name).bound.cdf > 1e-4


def test_a_tail_too_small_for_the_table_follows_the_policy(gaussian):
    x, q = np.array([0.1, 0.4]), np.array([0.3, 1e-12])
    for method, first in ("logsf", x), ("logcdf", -x), ("isf", q):
        points = np.array(np.broadcast_arrays(first, *HIT, 4, 4))
        assert np.isnan(call(gaussian, "xg2", method, points)).tolist() == [False, True]
        with pytest.raises(DomainError, match=f"xg2.{method} at .* for probabilities above"):
            call(gaussian.with_outside("raise"), "xg2", method, points)
        with pytest.warns(OutsideDomainWarning):
            found = call(gaussian.with_outside("integrate"), "xg2", method, points)
        assert found == pytest.approx(call(cogtables.direct(), "xg2", method, points), abs=1e-5)


def test_a_tail_of_mixed_noise():
    xg2, hit = cogtables.direct(LAWS["mixture"]).xg2, (12, 126, 10, 4)
    assert np.exp(xg2.logsf(0.350711, *hit)) == pytest.approx(9.87e-10, rel=1e-3)


def test_rvs(gaussian):
    rvs = gaussian.xg2.rvs
    assert isinstance(rvs(*HIT), float) and rvs([1, 2], 126, 12, 4, size=(3, 2)).shape == (3, 2)
    assert (
        rvs(*HIT, random_state=1) == rvs(*HIT, random_state=np.random.default_rng(1)) != rvs(*HIT)
    )
    assert len({rvs(*HIT, random_state=np.random.RandomState(1)) for _ in range(2)}) == 1
    for size in 3, 1, -2, 2.5:
        with pytest.raises(ValueError, match="size"):
            rvs([1, 2], 126, 12, 4, size=size)


def logpdf_of(table, points):
    return call(table, "xg2", "logpdf", points)


def test_threads_forks_and_pickles_give_the_same_values(gaussian):
    points = spread(gaussian, 200_001)
    expected = call(gaussian, "xg2", "logpdf_grad", points)
    threaded = cogtables.load("gaussian", threads=3)
    assert np.array_equal(call(threaded, "xg2", "logpdf_grad", points), expected)
    for other in points[:, ::-1], points[:, None], points.astype(">f8"):
        assert np.array_equal(logpdf_of(threaded, other), logpdf_of(gaussian, other), True)
    with pytest.raises(ValueError, match="sigma must be positive"):
        threaded.xg2.logpdf(*points[:4], np.r_[points[5, 1:], -1])
    expected = logpdf_of(gaussian, points)
    with ThreadPoolExecutor(4) as pool:
        assert all(
            np.array_equal(v, expected) for v in pool.map(logpdf_of, [gaussian] * 8, [points] * 8)
        )
    with (
        warnings.catch_warnings(action="ignore"),
        multiprocessing.get_context("fork").Pool(1) as pool,
    ):
        assert np.array_equal(pool.apply(logpdf_of, (threaded, points)), expected)
    assert pickle.loads(pickle.dumps(gaussian)).checksum == gaussian.checksum
    assert pickle.loads(pickle.dumps(gaussian.xg3.cdf))(0.1, *HIT) == gaussian.xg3.cdf(0.1, *HIT)


@pytest.mark.parametrize("dtype", [float, np.float32])
def test_no_temporary_grows_with_the_input(gaussian, dtype):
    x = np.full(4_000_000, np.nan, dtype)
    tracemalloc.start()
    gaussian.xg2.logpdf(x, *HIT)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 8 * x.size + 8e6


def test_a_lookup_imports_neither_scipy_nor_dask():
    code = (
        "import sys, numpy; before = set(sys.modules)\n"
        "import cogtables; xg2 = cogtables.load('gaussian').xg2\n"
        "xg2.logpdf([0.1], 12, 126, 12, 4), xg2.ppf(0.3, 12, 126, 12, 4)\n"
        "heavy = {'scipy', 'dask', 'distributed', 'matplotlib', 'pandas', 'numpy.random'}\n"
        "print(heavy & (set(sys.modules) - before))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_with_threads_the_warning_names_the_first_point_outside_and_the_callers_line():
    a2 = np.full(300_000, 12.0)
    a2[[140_000, -1]] = 900, 901
    with pytest.warns(OutsideDomainWarning, match="a2=900") as caught:
        found = cogtables.load(GENERAL, threads=2).xg2.logpdf(0.1, 2, a2, 1, 1)
    assert np.isfinite(found).all() and [w.filename for w in caught] == [__file__]
