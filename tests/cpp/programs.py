"""Compile and run the C programs of this folder."""

import shutil
import subprocess

import numpy as np
from common import ESTIMATORS, ROOT, built_once, call, spread

import cogtables
from cogtables import kernel

OK, UNREADABLE, NOT_A_TABLE, TOO_NEW, DAMAGED, NO_MEMORY, UNSAFE_MATH = range(7)
HERE = ROOT / "tests/cpp"
INCLUDE = f"-I{cogtables.get_include()}"
SANITIZERS = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]


def run(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-4000:]
    return done.stdout


def sanitized(source, hdf5_flags, tmp_path_factory):
    """A program under the sanitizers. It is compiled once, however many workers run the tests."""
    name = source.removesuffix(".c")
    # The kernel compiles twice as fast at -O0, but only -Og leaves it out where it is not called.
    level = "-Og" if name == "response" else "-O0"
    flags = ["-std=c11", level, "-Wall", "-Wextra", "-Werror", "-DCOGTABLES_WARNINGS", INCLUDE]

    def compile_in(folder):
        run("cc", *flags, *SANITIZERS, HERE / source, "-o", folder / name, *hdf5_flags, "-lm")

    return built_once(tmp_path_factory, name, compile_in)


def open_tables(program, points, *paths):
    """The status of each table in probe.c, and its checksum or message."""
    points.tofile(saved := f"{paths[0]}.points")
    return [(int(line[0]), line[2:]) for line in run(program, saved, *paths).splitlines()]


def hostile(table):
    """Points in the domain and on its edges, then with each kind of bad number in each place."""
    points = spread(table, 1001)
    bad = [np.nan, np.inf, -np.inf, 0, -1, 5e-324, 1e308, -1e308]
    for i in range(560):
        points[i % 7, i] = bad[i % 8]
    return points


def assert_agrees(probe, table, folder):
    """Every quantity of every estimator, on every instruction set, is as in Python."""
    points, path = hostile(table), shutil.copy(table.path, folder)
    assert probe(points, path) == [(OK, table.checksum)]
    points[:, (points[4:] <= 0).any(axis=0)] = np.nan  # Python raises where C gives NaN
    expected = np.vstack([call(table, e, q, points) for e in ESTIMATORS for q in kernel.QUANTITIES])
    for found in np.fromfile(f"{path}.out").reshape(-1, *expected.shape):
        np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-7)


def assert_example(output, table):
    """What scripts/cpp/example.cpp prints is as in Python."""
    hit = 20, 120, 10, 4
    logpdf, gradient = table.xg2.logpdf_grad(0.12, *hit)
    many = table.xg2.logpdf([-0.1, 0, 0.1, 0.2], *hit)
    expected = [logpdf, *gradient, table.xg2.cdf(0.12, *hit), *many, 0]
    found = [float(word) for word in output.split() if not word.isalpha()]
    np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-12)
