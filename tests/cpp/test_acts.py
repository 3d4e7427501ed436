"""The calibrator for ACTS, in the real library."""

from dataclasses import replace

import acts
import numpy as np
import pandas as pd
import pytest
from cpp.programs import HERE, INCLUDE, run

from cogtables import fit

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not acts.is_installed(), reason=acts.MISSING)]
HEADER = "track,layer,z,strip,reading,sigma,pitch\n"


@pytest.fixture
def response(tmp_path):
    shares = {"a": fit.FLOATING.share, "b": fit.NORMAL.share}
    fit.Response.from_function(shares).save(path := tmp_path / "response.h5")
    return path


def test_what_it_promises_of_one_hit(gaussian, response, tmp_path):
    libraries = [f"-isystem{acts.PREFIX}/include/eigen3", "-lActsCore", "-lhdf5"]
    compiler, program = acts.PREFIX / "bin/c++", tmp_path / "acts"
    warnings = "-Wall", "-Wextra", "-Wconversion", "-Werror"
    run(compiler, "-std=c++20", *warnings, INCLUDE, HERE / "acts.cpp", "-o", program, *libraries)
    run(program, gaussian.path, response)


def assert_as_good_as_fit_tracks(results):
    ours, own = results["second"], results["fit_tracks"]
    np.testing.assert_allclose(ours.widths, own.widths, rtol=0.1)
    np.testing.assert_allclose(ours.within(1), 0.68, atol=0.05)
    assert (ours.within(4) > 0.98).all()
    assert ours.widths[0] < 0.75 * results["fixed"].widths[0]


@pytest.mark.parametrize("case", acts.CASES)
def test_two_passes_match_fit_tracks(case, tmp_path):
    results, fallbacks = acts.compare(acts.CASES[case], 5000, tmp_path)
    assert_as_good_as_fit_tracks(results)
    assert fallbacks < 60


def test_the_second_pass_sets_outliers_aside(tmp_path):
    detector = replace(fit.FLOATING, outliers=0.02, efficiency=0.98)
    results, _ = acts.compare(acts.Case(detector), 5000, tmp_path)
    assert (results["first"].within(4) < 0.95).all()
    assert_as_good_as_fit_tracks(results)


def test_a_hit_that_falls_back_is_used_and_counted(gaussian, response, tmp_path):
    hits, tracks = tmp_path / "hits.csv", tmp_path / "tracks.csv"
    hits.write_text(HEADER + "t,a,10,2,99,0,0.1\nt,a,20,4,99,0,0.1\nshort,a,10,2,99,4,0.1\n")
    assert "fallbacks 4" in run(acts.program(), gaussian.path, response, hits, tracks, 1000)
    found = pd.read_csv(tracks, index_col=["track", "fit"])
    expected = [0, 0.02, 0.1 * (5 / 12) ** 0.5, 0.01 * (2 / 12) ** 0.5]
    np.testing.assert_allclose(found.loc["t", "second"], expected, rtol=0.02, atol=1e-6)
    assert found.loc["short"].isna().all(axis=None)


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        (HEADER.replace("\n", ",stereo\n"), "needs the columns"),
        (HEADER + "1,a,0,2,9x,4,1\n", "line 2: '9x' is not a number"),
        (HEADER + "1,a,0,2,99,4,1\n1,a,0,2,99,4,1\n", "line 3: the strips of a cluster must rise"),
        (HEADER + "1,a,0,2,99,4,1\n1,b,0,3,99,4,1\n", "line 3: a track has one cluster at each z"),
        (
            HEADER + "1,a,0,2,99,4,1\n2,a,0,2,99,4,1\n1,a,9,2,99,4,1\n",
            "line 4: the rows of a track",
        ),
        (HEADER + "1,c,0,2,99,4,1\n", "no layer 'c'"),
    ],
)
def test_the_program_refuses_what_it_cannot_read(gaussian, response, tmp_path, text, problem):
    (hits := tmp_path / "hits.csv").write_text(text)
    with pytest.raises(RuntimeError, match=problem):
        acts.run(acts.program(), gaussian.path, response, hits, tmp_path / "tracks.csv")
