"""The step for a Kalman filter, and the example that uses it, under the sanitizers."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from common import FIXTURES, ROOT, assert_same_step, inclined_response, wide_clusters
from cpp.programs import INCLUDE, SANITIZERS, run, sanitized
from yardsticks import half_widths

from cogtables import fit
from cogtables.kernel.sensor import HIT_COLUMNS

OK, NOT_FINITE, NONPOSITIVE_CHARGE, NONPOSITIVE_SIGMA, OUT_OF_RANGE, OUTSIDE, BAD_SETUP = range(7)
RESPONSE = fit.Response.from_function({"a": fit.FLOATING.share, "b": fit.NORMAL.share})
INCLINED = inclined_response(RESPONSE)
GOOD = [30, 100, 4, 4, 4, 4, 0, 0.2, 0.01]  # the readings, a prediction and its variance


@pytest.fixture(scope="module")
def calibrator(hdf5_flags, tmp_path_factory):
    """For each instruction set, the seven results of each row."""
    program = sanitized("calibrator.c", hdf5_flags, tmp_path_factory)
    folder = tmp_path_factory.mktemp("calibrator")
    RESPONSE.save(folder / "response.h5")

    def results(path, rows):
        np.array(rows, float).tofile(folder / "rows")
        run(program, path, folder / "response.h5", "b", folder / "rows")
        return np.fromfile(folder / "rows.out").reshape(-1, len(rows), 7).swapaxes(1, 2)

    return results


@pytest.fixture(scope="module")
def strips(hdf5_flags, tmp_path_factory, gaussian):
    """For each instruction set, the status and the measurement of each cluster."""
    program = sanitized("calibrator.c", hdf5_flags, tmp_path_factory)
    folder = tmp_path_factory.mktemp("strips")

    def results(response, rows):
        response.save(folder / "response.h5")
        np.concatenate(rows, dtype=float).tofile(folder / "rows")
        run(program, gaussian.path, folder / "response.h5", "b", folder / "rows", "whole")
        return np.fromfile(folder / "rows.out").reshape(-1, len(rows), 4).swapaxes(1, 2)

    return results


@pytest.mark.parametrize("threshold", [0.0, 18.0])
@pytest.mark.parametrize("name", ["gaussian", "mixture_table"])
def test_c_agrees_with_numpy(calibrator, name, threshold, request, monkeypatch):
    table, rng = request.getfixturevalue(name), np.random.default_rng(1)
    detector = replace(fit.NORMAL, threshold=threshold, dead=0.05, sigma_spread=0.1)
    hits, impact = fit.simulate_clusters(detector, 200, random_state=1)
    error = 10 ** rng.uniform(-3, 1, 200)
    predicted = np.nan_to_num(impact) + error * rng.normal(size=200) + (rng.random(200) < 0.1)
    variance = np.where(rng.random(200) < 0.1, np.inf, error**2)
    rows = np.column_stack([*(getattr(hits, name) for name in HIT_COLUMNS), predicted, variance])

    monkeypatch.setenv("COGTABLES_KERNEL", "numpy")
    likelihood = fit.HitLikelihood(replace(hits, strip=0, layer="b"), RESPONSE, table=table)
    step = likelihood.measurement(predicted, variance)
    value, slope = likelihood.log_grad(predicted)
    for found in calibrator(table.path, rows):
        assert (found[[0, 4]] == np.where(np.isnan(value), NOT_FINITE, OK)).all()
        assert_same_step(found[1:4], step, *likelihood.best())
        np.testing.assert_allclose(found[5], value, atol=1e-5)
        np.testing.assert_allclose(found[6], slope, rtol=1e-4, atol=1e-3)


def test_a_bad_hit_gives_a_status(calibrator, gaussian):
    cases = {
        (1, np.nan): NOT_FINITE,
        (0, np.inf): NOT_FINITE,
        (1, -5): NONPOSITIVE_CHARGE,
        (5, 0): NONPOSITIVE_SIGMA,
        (1, 1e300): OUT_OF_RANGE,
        (7, np.nan): OUT_OF_RANGE,
        (8, -1): OUT_OF_RANGE,
        (0, np.nan): OK,
        (8, 0): OK,
    }
    values = [np.nan, np.inf, -np.inf, 0, -1, 5e-324, 1e-7, 1e7, 1e308, -1e308]
    changes = [*cases, *((place, value) for place in range(9) for value in values)]
    rows = [[*GOOD[:place], value, *GOOD[place + 1 :]] for place, value in changes]
    for found in calibrator(gaussian.path, rows):
        assert found[0, : len(cases)].tolist() == list(cases.values())
        assert (np.isfinite(found[1:4]) == (found[0] == OK)).all()
        assert (np.isfinite(found[5:]) == (found[4] == OK)).all()
    assert (calibrator(FIXTURES / "general_v1.h5", [GOOD])[:, 0] == BAD_SETUP).all()


@pytest.mark.parametrize(("threshold", "saturation"), [(0, np.inf), (12, np.inf), (12, 70)])
@pytest.mark.parametrize("response", [RESPONSE, INCLINED], ids=["format 1", "format 2"])
def test_whole_clusters_agree_with_numpy(strips, response, threshold, saturation, monkeypatch):
    columns, slope, impact = wide_clusters(100, threshold=threshold, saturation=saturation)
    rng = np.random.default_rng(1)
    error = 10 ** rng.uniform(-2.5, 1, 100)
    predicted = impact + error * rng.normal(size=100) + 2 * (rng.random(100) < 0.1)
    variance = np.where(rng.random(100) < 0.1, np.inf, error**2)
    rows = []
    for hit, given in enumerate(zip(slope, predicted, variance, strict=True)):
        reading, sigma = (columns[name][columns["track"] == hit] for name in ("reading", "sigma"))
        rows.append([len(reading), threshold, saturation, *given, *reading, *sigma])

    monkeypatch.setenv("COGTABLES_KERNEL", "numpy")
    likelihood = fit.HitLikelihood(fit.Hits(**columns, layer="b"), response, slope=slope)
    step = likelihood.measurement(predicted, variance)
    assert np.isfinite(step[0]).sum() > 85
    for found in strips(response, rows):
        np.testing.assert_array_equal(found[0] == OK, np.isfinite(step[0]))
        assert_same_step(found[1:], step, *likelihood.best())


@pytest.mark.parametrize("response", [RESPONSE, INCLINED], ids=["format 1", "format 2"])
def test_a_bad_cluster_gives_a_status(strips, response):
    good = [4, 12, 200, 0.5, 1.5, 0.01, 30, 60, 55, 20, 4, 4, 4, 4]
    cases = {
        (3, np.nan): OUT_OF_RANGE,
        (4, np.nan): OUT_OF_RANGE,
        (5, -1): OUT_OF_RANGE,
        (5, -1e-9): OUT_OF_RANGE,
        (6, np.inf): NOT_FINITE,
        (7, np.nan): OK,
        (13, 0): NONPOSITIVE_SIGMA,
    }
    values = [np.nan, np.inf, -np.inf, 0, -1, 5e-324, 1e-7, 1e7, 1e308, -1e308]
    changes = [*cases, *((place, value) for place in range(1, len(good)) for value in values)]
    rows = [[*good[:place], value, *good[place + 1 :]] for place, value in changes]
    rows += [[65, *good[1:6], *[30] * 65, *[4] * 65], [1, *good[1:6], np.nan, 4]]
    for found in strips(response, rows):
        assert found[0, : len(cases)].tolist() == list(cases.values())
        assert found[0, -2:].tolist() == [OUT_OF_RANGE, NOT_FINITE]
        assert (np.isfinite(found[1:]) == (found[0] == OK)).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "tracks"), [(["-O2"], 10_000), (["-Og", *SANITIZERS], 1000)], ids=["O2", "sanitized"]
)
def test_the_kalman_example_matches_fit_tracks(hdf5_flags, gaussian, tmp_path, flags, tracks):
    program, saved, hits = (tmp_path / name for name in ("kalman", "response.h5", "hits.csv"))
    source = ROOT / "scripts/cpp/kalman.cpp"
    run(
        "c++", "-std=c++17", "-Wall", "-Werror", *flags, INCLUDE, source, "-o", program, *hdf5_flags
    )
    for detector in (fit.NORMAL, fit.FLOATING):
        response = fit.Response.from_function(detector.share)
        response.save(saved)
        lines = run(program, gaussian.path, saved, tracks, detector.sigma, hits).splitlines()
        cog, stepped = (np.array(line.split()[2::3], float) / [50, 5e4] for line in lines)
        truth = pd.read_csv(hits)[["true_position", "true_slope"]].to_numpy()[::6]
        own = half_widths(fit.fit_tracks(fit.Hits.read(hits), response).parameters, truth)
        np.testing.assert_allclose(stepped, own, rtol=0.1)
        assert stepped[0] < 0.75 * cog[0]
