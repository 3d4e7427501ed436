from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cogtables
from cogtables.cli import main
from cogtables.fit import FLOATING, NORMAL, Response, fit_tracks, simulate_tracks

HITS, TRUTH = simulate_tracks(FLOATING, 300, random_state=1)
READINGS = ["left", "center", "right", "sigma"]


@pytest.fixture
def frame(tmp_path, monkeypatch):
    """The hits, which are also in hits.csv of the working folder."""
    monkeypatch.chdir(tmp_path)
    frame = pd.DataFrame(vars(HITS)).assign(sigma=4.0)[["track", "z", "strip", *READINGS]]
    frame.to_csv("hits.csv", index=False)
    return frame


def fitted(*options):
    assert main(["fit", "hits.csv", "-o", "tracks.csv", *options]) == 0
    with open("tracks.csv", encoding="utf-8") as file:
        comments = "".join(line for line in file if line.startswith("#"))
    return pd.read_csv("tracks.csv", comment="#"), comments


@pytest.mark.filterwarnings("ignore:1800 clusters")
def test_the_file_holds_the_fit_and_its_provenance(frame, capsys):
    tracks, comments = fitted()
    pd.testing.assert_frame_equal(tracks, pd.DataFrame(fit_tracks(HITS).columns()), atol=1e-6)
    assert list(tracks)[:3] == ["track", "intercept", "slope"]
    assert f"table: gaussian, checksum {cogtables.load('gaussian').checksum}" in comments
    assert "300 tracks: 300 ok" in capsys.readouterr().err


def test_a_saved_response_gives_the_same_tracks_and_is_recorded(frame):
    frame[READINGS].to_csv("clusters.csv")
    assert main(["calibrate", "clusters.csv", "-o", "mine.h5"]) == 0
    tracks, comments = fitted("--response", "mine.h5")
    pd.testing.assert_frame_equal(tracks, fitted()[0])
    assert "response: mine.h5" in comments and Response.load("mine.h5").checksum in comments


def test_layers_geometry_a_sigma_per_strip_and_a_parabola(frame):
    layers = [
        replace(each, pitch=50.0, offset=9.0, sigma_spread=0.2) for each in (NORMAL, FLOATING)
    ]
    hits, truth = simulate_tracks(layers * 3, 600, model="parabola", random_state=2)
    pd.DataFrame(vars(hits)).sample(frac=1, random_state=3).to_csv("hits.csv", sep=";", decimal=",")
    tracks = fitted("--model", "parabola", "--estimator", "xg3")[0].sort_values("track")
    assert 0.58 < np.mean(abs(tracks.quadratic - truth[:, 2]) < tracks.quadratic_error) < 0.75


def test_residuals_of_suppressed_hits_with_empty_cells_and_two_runs(frame, capsys):
    detector = replace(FLOATING, threshold=12.0, dead=0.02, efficiency=0.95, scattering=0.02)
    hits, _ = simulate_tracks(detector, 600, random_state=4)
    hits = replace(hits, run=hits.track // 300, track=hits.track % 300)
    hits = hits[np.random.default_rng(5).permutation(len(hits))]
    pd.DataFrame(vars(hits)).drop(columns="threshold").to_csv("hits.csv")
    tracks, comments = fitted("--residuals", "residuals.csv")
    assert "threshold of 12" in comments and "threshold of 12" in capsys.readouterr().err
    assert len(tracks) == 600 and list(tracks)[:2] == ["run", "track"]

    fitted("--residuals", "residuals.csv", "--threshold", "12")
    assert "zero-suppressed" not in capsys.readouterr().err
    found = pd.read_csv("residuals.csv", comment="#")
    assert found.track.tolist() == hits.track.tolist() and found.z.tolist() == hits.z.tolist()
    for name, column in fit_tracks(hits, residuals=True).residuals.columns().items():
        np.testing.assert_allclose(found[name], column, atol=1e-6)


def test_names_stay_text_and_bad_tracks_stay_in(frame):
    names = {0: "007", 1: "7", 2: "run #2, b", 3: "=1+1"}
    frame["track"] = [names.get(track, f"t{track}") for track in frame.track]
    frame.loc[:4, "z"] = np.nan
    frame.to_csv("hits.csv", index=False, na_rep="nan")
    tracks = fitted()[0]
    assert tracks.track[:4].tolist() == ["007", "7", "run #2, b", "'=1+1"]
    assert tracks.status.tolist() == ["not_finite"] + ["ok"] * 299


def test_a_table_with_one_sigma_says_so_and_counts_what_it_does_not_cover(
    frame, general_table, capsys
):
    frame.loc[:5, READINGS[:3]] *= 100
    frame.to_csv("hits.csv")
    tracks, comments = fitted("--table", str(general_table.path))
    assert "root mean square" in comments and "root mean square" in capsys.readouterr().err
    assert f"{tracks.outside.sum()} hits are outside the domain" in comments
    assert tracks.outside[0] + tracks.outliers[0] == 6
    Response.from_function(FLOATING.share).save("true.h5")
    frame.assign(sigma=400.0).to_csv("hits.csv")
    assert (
        main(["fit", "hits.csv", "--table", str(general_table.path), "--response", "true.h5"]) == 1
    )
    assert "covers only" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit hits.csv -o hits.csv", "overwrite"),
        ("fit hits.csv -o true.h5 --response true.h5", "overwrite"),
        ("calibrate hits.csv -o ./hits.csv", "overwrite"),
        ("fit few.csv -o out", "too few clusters"),
        ("calibrate few.csv -o out", "too few clusters"),
        ("fit quiet.csv -o out", "sigma"),
        ("fit hits.csv -o out --response hits.csv", "not a cogtables response"),
        ("fit hits.csv -o out --response true.h5", "needs a column layer"),
    ],
)
def test_mistakes_take_one_line_and_write_nothing(frame, tmp_path, capsys, command, message):
    frame[:60].to_csv("few.csv")
    frame.drop(columns="sigma").to_csv("quiet.csv")
    Response.from_function({"a": NORMAL.share, "b": FLOATING.share}).save("true.h5")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert main(command.split()) == 1
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 1
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
