"""A lookup that numba calls gives the values of the array call, wherever its caller has been."""

import os
import pickle
import subprocess
import sys

import numba
import numpy as np
import pytest
from common import FIXTURES, call, spread

import cogtables
from cogtables import kernel
from cogtables.errors import InputError, MissingExtraError

METHODS = ["logpdf", "pdf", "cdf", "sf"]
POINT = (0.1, 12, 126, 10, 5, 4, 3)


def assert_as_on_arrays(table, estimator, method):
    points = spread(table, 300, estimator)
    for i, bad in enumerate([np.nan, np.inf, -np.inf, 1e300] * 7):
        points[i % 7, i] = abs(bad) if i % 7 > 3 else bad
    function = getattr(table, estimator).for_numba(method)
    expected = call(table, estimator, method, points)
    assert np.isfinite(expected).sum() > 50
    np.testing.assert_array_equal([function(*point) for point in points.T], expected)


def test_every_chart_and_estimator(any_table):
    for estimator, method in zip(any_table.estimators, METHODS[::2] * 2, strict=False):
        assert_as_on_arrays(any_table, estimator, method)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_and_kernel(method, monkeypatch):
    for name in kernel.available()[1:]:
        monkeypatch.setenv("COGTABLES_KERNEL", name)
        assert_as_on_arrays(cogtables.load("gaussian", outside="nan"), "xg2", method)


@pytest.mark.parametrize("method", ["logpdf", "cdf"])
def test_single_precision_is_another_function(gaussian, method):
    double = gaussian.xg2.for_numba(method)
    table = cogtables.load("gaussian", outside="nan", precision="single")
    assert_as_on_arrays(table, "xg2", method)
    single = pickle.loads(pickle.dumps(table.xg2.for_numba(method)))
    assert single(*POINT) == float(np.float32(single(*POINT))) != double(*POINT)


@pytest.mark.parametrize("outside", ["integrate", "raise"])
def test_outside_the_domain_is_nan_whatever_the_policy(outside):
    logpdf = cogtables.load("gaussian", outside=outside).xg2.for_numba("logpdf")
    assert np.isnan(logpdf(0.1, 12, 126, 10, 400, 4, 3))
    assert np.isnan(logpdf(0.1, 12, 126, 10, 5, 0, 3))


def test_arguments_may_be_named_or_of_other_types(gaussian):
    logpdf, expected = gaussian.xg2.for_numba("logpdf"), call(gaussian, "xg2", "logpdf", POINT)
    named = numba.njit(lambda f, a1: f(0.1, a1, 126, 10, sigma=4, sigma1=5, sigma3=3))
    assert named(logpdf, np.float32(12)) == expected


def test_what_numba_cannot_call_is_refused(gaussian, monkeypatch):
    with pytest.raises(InputError, match="unknown method for numba 'ppf'"):
        gaussian.xg2.for_numba("ppf")
    with pytest.raises(InputError, match="only call a table"):
        cogtables.direct().xg2.for_numba("pdf")
    monkeypatch.setenv("COGTABLES_KERNEL", "numpy")
    with pytest.raises(InputError, match="compiled kernel"):
        cogtables.load("gaussian").xg2.for_numba("pdf")
    monkeypatch.setitem(sys.modules, "numba", None)
    with pytest.raises(MissingExtraError, match=r"cogtables\[numba\]"):
        gaussian.xg2.for_numba("pdf")


def test_a_table_is_kept_once_however_often_it_arrives(gaussian):
    logpdf = gaussian.xg2.for_numba("logpdf")
    assert pickle.loads(pickle.dumps(logpdf)) is logpdf
    assert cogtables.load("gaussian").xg2.for_numba("logpdf") is logpdf


def in_new_process(folder, code, *arguments):
    """The numbers that a script prints. Freed memory is overwritten, so that its use shows."""
    if not (script := folder / "script.py").exists():
        script.write_text(code)
    variables = {"NUMBA_CACHE_DIR": str(folder), "NUMBA_NUM_THREADS": "2", "MALLOC_PERTURB_": "255"}
    command = [sys.executable, script, *arguments]
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-4000:]
    return [float(word) for word in done.stdout.split()]


def test_it_and_its_caller_work_in_another_process_after_a_pickle(gaussian, tmp_path):
    cdf = gaussian.xg3.for_numba("cdf")
    caller = numba.njit(lambda *point: cdf(*point))
    expected = caller(*POINT)
    (tmp_path / "both").write_bytes(pickle.dumps([cdf, caller]))
    code = f"import pickle, sys\nfor f in pickle.load(open(sys.argv[1], 'rb')): print(f{POINT})"
    assert in_new_process(tmp_path, code, tmp_path / "both") == [expected] * 2


CALLERS = """
import gc, sys, cogtables, numba, numpy as np
logpdf = cogtables.load(sys.argv[1]).xg2.for_numba("logpdf")

@numba.njit(cache=True)
def plain(x):
    return logpdf(x, 3, 20, 1.5, 2, 2, 2)

@numba.njit(cache=True)
def given(f, x):
    return f(x, 3, 20, 1.5, 2, 2, 2)

@numba.njit(cache=True, parallel=True)
def in_threads(x):
    out = np.empty_like(x)
    for i in numba.prange(len(x)):
        out[i] = logpdf(x[i], 3, 20, 1.5, 2, 2, 2)
    return out

@numba.vectorize(["f8(f8)"], cache=True)
def ufunc(x):
    return logpdf(x, 3, 20, 1.5, 2, 2, 2)

@numba.guvectorize(["f8, f8[:]"], "()->()", cache=True, target="parallel")
def gufunc(x, out):
    out[0] = logpdf(x, 3, 20, 1.5, 2, 2, 2)

@numba.cfunc("f8(f8)", cache=True)
def pointer(x):
    return logpdf(x, 3, 20, 1.5, 2, 2, 2)

x = np.linspace(0.15, 0.3, 10_000)
print(plain(0.15), given(logpdf, 0.15), in_threads(x)[0])
del logpdf, given
gc.collect()
print(plain(0.15), pointer.ctypes(0.15), *in_threads(x), *ufunc(x), *gufunc(x))
"""


@pytest.mark.slow
def test_no_caller_is_cached_with_an_old_table_or_outlives_its_own(tmp_path):
    x = np.linspace(0.15, 0.3, 10_000)
    for name in ("gaussian", FIXTURES / "general_v1.h5"):
        values = cogtables.load(name).xg2.logpdf(x, 3, 20, 1.5, 2).tolist()
        assert in_new_process(tmp_path, CALLERS, name) == values[:1] * 5 + values * 3
