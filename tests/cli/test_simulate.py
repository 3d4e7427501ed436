"""What `cogtables simulate` writes is what it says, and the other commands take it."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import cogtables
from cogtables import fit
from cogtables.cli import main


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def simulate(flags, output="rows.csv"):
    assert main(["simulate", *flags.split(), "-o", output]) == 0
    return cogtables.read_rows(output)


def misses(flags):
    """Each hit's COG position less the true straight line, in strips: shape (tracks, layers)."""
    rows = simulate(f"{flags} -n 2000 --truth truth.csv")
    truth = {name: true[rows["track"]] for name, true in cogtables.read_rows("truth.csv").items()}
    line = truth["intercept"] + truth["slope"] * rows["z"]
    cog = cogtables.xg2(rows["right"], rows["center"], rows["left"])
    return (rows["strip"] + cog - line / rows["pitch"]).reshape(2000, -1)


@pytest.mark.parametrize("flags", ["", "--detector floating --views 2 --z 0 10 40 90 100"])
def test_the_fit_of_the_hits_covers_the_truth(flags):
    simulate(f"{flags} --truth truth.parquet", "hits.root")
    assert main(["fit", "hits.root", "-o", "tracks.h5"]) == 0
    tracks, truth = cogtables.read_rows("tracks.h5"), cogtables.read_rows("truth.parquet")
    np.testing.assert_equal(tracks["track"], truth.pop("track"))
    assert len(truth) == (4 if flags else 2)
    for name, true in truth.items():
        assert 0.6 < np.mean(abs(tracks[name] - true) < tracks[f"{name}_error"]) < 0.76


def test_layers_are_shifted_and_hits_are_moved():
    assert abs(misses("").mean(axis=0)).max() < 0.02
    shifts = misses("--misalign 8").mean(axis=0)
    assert 4 < abs(shifts).max() < 8
    # A move of up to five strips is beyond one strip in four cases of five.
    assert np.mean(abs(misses("--outliers 0.1")) > 1) == pytest.approx(0.08, abs=0.01)


def test_particles_scatter_as_highlands_formula_says():
    kink = fit.highland(1, 0.3 / 93.7)
    width = misses("--momentum 1 --z 0 1000 2000").std(axis=0) * 0.05
    np.testing.assert_allclose(width[1:], kink * np.array([1000, np.hypot(2000, 1000)]), 0.05)


def test_readings_are_suppressed_or_dead():
    rows = simulate("--threshold 20 --dead 0.05 -n 1000")
    left = rows["left"][~np.isnan(rows["center"])]
    assert np.isnan(left).mean() == pytest.approx(0.05, abs=0.02)
    assert (left == 0).mean() > 0.5 and 20 <= left[left > 0].min() < 20.5


def test_the_points_follow_the_table():
    simulate("points")
    assert main(["eval", "gaussian", "rows.csv", "-o", "densities.csv"]) == 0
    assert stats.kstest(cogtables.read_rows("densities.csv")["cdf"], "uniform").pvalue > 0.01


def test_the_pedestals_have_heavy_tails():
    simulate("pedestals -n 2000", "pedestals.root")
    law = cogtables.Measured("pedestals.root")
    assert "32 live strips" in law.report
    assert max(law.widths) / min(law.widths) == pytest.approx(2.5, rel=0.15)


def test_the_seed_decides_the_rows():
    first = simulate("-n 5")
    np.testing.assert_equal(simulate("-n 5", "rows.h5"), first)
    assert not np.any(simulate("-n 5 --seed 2")["center"] == first["center"])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("points --gain-spread 0.1", "--gain-spread applies to hits"),
        ("pedestals --truth truth.csv", "--truth applies to hits"),
        ("--truth rows.csv", "need a file each"),
        ("-n 0", "--size"),
        ("--momentum 0", "momentum"),
        ("--dead 2", "dead"),
        ("--misalign -1", "--misalign"),
        ("--z 0 nan 2", "--z"),
    ],
)
def test_a_mistake_gets_one_line(flags, cause, capsys):
    assert main(["simulate", *flags.split(), "-o", "rows.csv"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line and not list(Path().iterdir())


@pytest.mark.parametrize(
    "form", ["rows hits.csv", "lists hits.root", "lists hits.parquet", "lists hits.h5"]
)
def test_whole_clusters_of_inclined_tracks(form):
    flags = "-n 200 --slopes 0.3 0.6 --lorentz 0.1 --delta-rays --threshold 12 --saturation 90"
    three = fit.Hits(**simulate(flags))
    form, path = form.split()
    simulate(f"{flags} --clusters {form}", path)
    whole = fit.Hits.read(path)
    np.testing.assert_equal([whole.readings, whole.strip], [three.readings, three.strip])
    assert whole.center.max() == 90
    # Six pitches thick, at a mean slope of 0.45, and the edges add a strip.
    assert whole.clusters.sizes.mean() == pytest.approx(6 * 0.55 + 1, abs=0.4)


def test_lists_that_all_have_one_length():
    assert len(simulate("-n 1 --z 0 1 --threshold 999 --clusters lists", "hits.h5")["reading"]) == 2


def test_csv_holds_no_lists(capsys):
    assert main(["simulate", "--clusters", "lists"]) != 0
    assert "CSV holds no lists" in capsys.readouterr().err
