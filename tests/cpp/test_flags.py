"""Under any flags of GCC or Clang, a program gets the right values or a refusal."""

import os
import shutil
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from common import CHARTS, FIXTURES, ROOT
from conftest import need
from cpp.programs import HERE, INCLUDE, UNSAFE_MATH, assert_agrees, assert_example, open_tables, run

import cogtables
from cogtables import fit

EXAMPLE = ROOT / "scripts/cpp/example.cpp"


@pytest.fixture(params=["g++", "clang++"])
def compiler(request):
    need(shutil.which(request.param), request.param)
    return request.param


def test_no_warnings(compiler, hdf5_flags):
    warnings = "-Wall -Wextra -Wpedantic -Wold-style-cast -Wconversion -Wsign-conversion -Wshadow"
    warnings += " -Wcast-qual -Wfloat-equal -Wdouble-promotion -Wzero-as-null-pointer-constant"
    folders = [flag for flag in hdf5_flags if flag.startswith("-I")]
    run(
        compiler,
        "-std=c++17",
        "-fsyntax-only",
        "-Werror",
        *warnings.split(),
        INCLUDE,
        *folders,
        EXAMPLE,
    )


@pytest.mark.parametrize("flag", ["-ffast-math", "-Ofast", "-ffinite-math-only"])
def test_flags_that_deny_nan_do_not_compile(compiler, flag, hdf5_flags):
    done = subprocess.run(
        [compiler, "-E", flag, INCLUDE, EXAMPLE, *hdf5_flags], capture_output=True
    )
    assert done.returncode and b"cogtables answers with NaN" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    [
        "-O2 -funsafe-math-optimizations",
        # Without the second flag GCC fuses no products, and the step's floats round otherwise.
        "-O1 -fexpensive-optimizations -fassociative-math -fno-signed-zeros -fno-trapping-math",
        "-O3 -ffast-math -fno-finite-math-only -march=native",
    ],
)
def test_flags_that_reorder_sums_give_the_right_values(
    compiler, flags, hdf5_flags, gaussian, mixture_table, tmp_path
):
    program = tmp_path / "program"
    run(compiler, *flags.split(), INCLUDE, HERE / "together.cpp", "-o", program, *hdf5_flags)
    assert_example(run(program, gaussian.path), gaussian)
    others = [FIXTURES / f"{chart}_v1.h5" for chart in CHARTS if chart != "gaussian"]
    for table in [gaussian, mixture_table, *(cogtables.load(p, outside="nan") for p in others)]:
        assert_agrees(partial(open_tables, program), table, tmp_path)
    assert_measures(program, gaussian, tmp_path)


def assert_measures(program, table, folder):
    """The step for Kalman filters is as in Python, also for unread, dead and bad strips."""
    response = fit.Response.from_function(fit.NORMAL.share)
    response.save(folder / "response.h5")
    right, center, left, threshold, predicted, variance = np.transpose(
        [
            [20, 120, 10, 0, 0.1, np.inf],
            [20, 120, 10, 0, 0.1, 0.01],
            [60, 70, -3, 0, 0.4, 1e-3],
            [20, 120, 10, 0, 3.0, 1e-3],
            [30, 120, 0, 12, 0.3, 0.01],
            [np.nan, 120, 10, 0, 0.1, 0.01],
            [20, np.nan, 10, 0, 0.1, 0.01],
        ]
    )
    sigmas = np.full((3, len(right)), 4)
    rows = np.transpose([right, center, left, *sigmas, threshold, predicted, variance])
    np.savetxt(folder / "hits.txt", rows)
    output = run(program, "measure", table.path, folder / "response.h5", folder / "hits.txt")

    hits = fit.Hits(right=right, center=center, left=left, sigma=4, threshold=threshold)
    likelihood = fit.HitLikelihood(hits, response, table=table, outliers=0.01)
    expected = [*likelihood.measurement(predicted, variance), *likelihood.log_grad(predicted)]
    assert np.isfinite(expected).all(axis=0).tolist() == [True] * 6 + [False]
    np.testing.assert_allclose(np.loadtxt(output.splitlines()).T, expected, rtol=1e-7, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    [
        "-fno-honor-nans",
        "-fno-honor-infinities",
        "-funsafe-math-optimizations -DIGNORE_PRAGMAS -w",
    ],
)
def test_flags_that_no_macro_reveals_are_refused_at_run_time(flags, hdf5_flags, gaussian, tmp_path):
    """The table is refused; and if another source file has opened it, lookups and hits are."""
    need(shutil.which("clang"), "Clang")
    run(
        "clang",
        "-O1",
        *flags.split(),
        INCLUDE,
        HERE / "unsafe.c",
        "-o",
        tmp_path / "program",
        *hdf5_flags,
        "-lm",
    )
    opened, looked_up, measured = run(tmp_path / "program", gaussian.path).splitlines()
    assert opened.startswith(f"{UNSAFE_MATH} ") and "-fno-fast-math" in opened
    assert np.isnan(float(looked_up))
    assert measured == "refused"


@pytest.mark.slow
@pytest.mark.parametrize("cc", ["gcc", "clang"])
def test_the_python_kernel_overrides_the_users_cflags(cc, gaussian, tmp_path):
    need(shutil.which(cc), cc)
    flags = "-Ofast -ffast-math -funsafe-math-optimizations -fassociative-math -ffinite-math-only"
    shutil.copytree(
        ROOT / "cogtables", tmp_path / "cogtables", ignore=shutil.ignore_patterns("*.so")
    )
    build = [sys.executable, "setup.py", "-q", "build_ext", "-b", tmp_path, "-t", tmp_path / "temp"]
    variables = os.environ | {"CC": cc, "CFLAGS": flags, "LDFLAGS": flags}
    subprocess.run(build, cwd=ROOT, env=variables, check=True)
    program = f"""
import os, cogtables, cogtables.kernel._binding as binding
assert binding.__file__.startswith(os.getcwd())
law = cogtables.load({str(gaussian.path)!r}, outside="nan").xg2
print(*law.cdf([-0.1, float("nan"), float("inf")], 20, 120, 10, 4), float("1e-310") / 2)
"""
    found = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path).split()
    expected = [gaussian.xg2.cdf(-0.1, 20, 120, 10, 4), np.nan, 1, 5e-311]
    np.testing.assert_allclose(list(map(float, found)), expected, rtol=1e-10)


def test_single_precision_constants_do_not_compile(hdf5_flags):
    need(shutil.which("g++"), "g++")
    flags = "-fsyntax-only", "-Wfatal-errors", "-fsingle-precision-constant", INCLUDE
    done = subprocess.run(["g++", *flags, EXAMPLE, *hdf5_flags], capture_output=True)
    assert done.returncode and b"compile without -fsingle-precision-constant" in done.stderr
