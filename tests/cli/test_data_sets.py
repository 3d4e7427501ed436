"""Many files give what their concatenation does."""

import os
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cogtables import fit, read_rows
from cogtables.cli import main
from cogtables.detector import dataset
from cogtables.detector.readout import limits
from cogtables.detector.readout.drawing import Draw
from cogtables.errors import CogtablesError
from cogtables.files.rows import read_provenance, write_columns
from cogtables.files.sets import find_files
from cogtables.files.text import Note

FILES, TRACKS = 12, 50
HITS = fit.simulate_tracks(replace(fit.FLOATING, threshold=12), FILES * TRACKS, random_state=3)[0]
NAMES = ["track", "z", "strip", "left", "center", "right"]
ROWS = pd.DataFrame({name: getattr(HITS, name) for name in NAMES} | {"sigma": HITS.sigma_center})
ROWS["center"] = ROWS.center.clip(upper=ROWS.center.quantile(0.99))
PARTS = [part.assign(track=part.track % TRACKS) for _, part in ROWS.groupby(ROWS.track // TRACKS)]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Every file has the same track labels."""
    monkeypatch.chdir(tmp_path)
    os.mkdir("data")
    ROWS.to_csv("all.csv", index=False)
    for number, part in enumerate(PARTS):
        part.to_csv(f"data/run{number}.csv", index=False)


@pytest.fixture(scope="module")
def response(tmp_path_factory):
    fit.calibrate(HITS).save(path := tmp_path_factory.mktemp("response") / "response.h5")
    return path


@pytest.fixture
def run(capsys):
    def run(line, status=0):
        assert main(line.split()) == status
        return capsys.readouterr()

    return run


@pytest.mark.parametrize("spooled", [10**9, 1])
def test_the_tracks_are_those_of_the_concatenation(run, response, spooled, monkeypatch):
    """With parts of two files, and limits that are inferred from half of the hits."""
    monkeypatch.setattr(dataset, "PART", 500)
    monkeypatch.setattr(dataset, "MAX_SPOOLED", spooled)
    monkeypatch.setattr(limits, "GLANCE", 1800)
    monkeypatch.setattr(limits, "OF_EACH_LAYER", 1)
    one = run(f"fit all.csv --response {response} -o one.csv --residuals one.h5").err
    many = run(f"fit data --response {response} -o many.csv --residuals many.h5").err
    assert one == many and "zero-suppressed" in many and "clipped" in many
    for suffix, rows in (".csv", 1), (".h5", 6):
        whole, parts = read_rows(f"one{suffix}"), read_rows(f"many{suffix}")
        files = [f"data/run{number}.csv" for number in range(FILES)]
        assert parts.pop("file").tolist() == np.repeat(files, TRACKS * rows).tolist()
        np.testing.assert_equal(parts, whole | {"track": whole["track"] % TRACKS})
    assert "fit of 12 files, from data/run0.csv to data/run11.csv" in read_provenance("many.h5")[0]

    with pytest.warns(UserWarning):
        tracks = fit.fit_tracks(fit.Hits.read("data/run*.csv"), fit.Response.load(response))
    np.testing.assert_equal(tracks.columns(), read_rows("many.csv"))


def test_what_is_learnt_is_that_of_the_concatenation(run, monkeypatch):
    monkeypatch.setattr(dataset, "PART", 500)
    monkeypatch.setattr(dataset, "SAMPLE", 2400)
    monkeypatch.setattr(dataset, "OF_EACH_LAYER", 1)
    for source, name in ("all.csv", "one"), ("data/run*.csv", "many"):
        assert "of the 3600 hits was drawn" in run(f"calibrate {source} -o {name}.h5").err
        run(f"align {source} --response {name}.h5 -o {name}.csv")
    assert fit.Response.load("one.h5").checksum == fit.Response.load("many.h5").checksum
    np.testing.assert_equal(read_rows("one.csv"), read_rows("many.csv"))


def test_a_draw_has_whole_tracks_from_everywhere_and_keeps_rare_layers():
    track = np.arange(60_000) // 6
    layer = np.where(np.arange(60_000) % 1200, "usual", "rare")
    hits, samples = fit.Hits(left=0, center=1, right=0, sigma=1, track=track, layer=layer), []
    for size in 60_000, 600:
        draw = Draw(3000, 50, whole_tracks=True)
        for start in range(0, 60_000, size):
            draw.add(hits[start : start + size])
            assert sum(len(part) for part, _ in draw._parts) < 5000
        samples.append(draw.hits())
    whole, cut = samples
    assert whole.track.tolist() == cut.track.tolist()
    assert set(np.bincount(whole.track)) == {0, 6}
    assert np.sum(whole.layer == "rare") == 50
    np.testing.assert_allclose(np.bincount(whole.track // 1000), 330, atol=25)


def test_a_draw_keeps_tracks_whole_that_only_their_event_tells_apart():
    draw = Draw(600, 1, whole_tracks=True)
    draw.add(fit.Hits(left=0, center=1, right=0, sigma=1, event=np.arange(6000) // 6))
    assert set(np.bincount(draw.hits().event)) == {0, 6}


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda part: part.assign(z="far"), "run7.csv, line 2: column 'z'"),
        (lambda part: part.assign(pitch=0.05), "run0.csv lacks pitch, which data/run7.csv has"),
        (lambda part: part.rename(columns={"z": "z [m]"}), "run7.csv has its z in 'm', and"),
        (lambda part: part.rename(columns={"left": "left [fC]"}), "has its readings in 'fC', and"),
        (lambda part: part.assign(track=None), "run7.csv lacks track"),
        (lambda part: part.assign(z=part.z + 0.5), "run7.csv: the layers have no row for"),
    ],
)
def test_one_bad_file_is_named_and_nothing_is_written(run, response, spoil, message, monkeypatch):
    monkeypatch.setattr(dataset, "PART", 500)
    spoil(PARTS[7]).to_csv("data/run7.csv", index=False)
    fit.Layers(z=np.unique(HITS.z), shift=0).save("layers.csv")
    output = run(f"fit data --response {response} --layers layers.csv --residuals out.csv", 1)
    assert message in output.err.splitlines()[-1]
    assert not output.out and sorted(os.listdir()) == ["all.csv", "data", "layers.csv"]


def test_each_warning_comes_once(run, response, monkeypatch):
    monkeypatch.setattr(dataset, "PART", 500)
    for number, part in enumerate(PARTS):
        track = part.track.mask(np.arange(len(part)) < number - 2)
        part = part.assign(track=track, ofset=0, strip=part.strip + (part.z == HITS.z[2]))
        part.to_csv(f"data/run{number}.csv", index=False)
    said = run(f"fit data --response {response}").err
    for text in "'ofset' is not used", "have no track", "do not trust":
        assert said.count(text) == 1
    assert "run3.csv: 1 of 300 hits have no track" in said


def test_a_file_with_one_view_is_fitted_in_those_of_the_set(run, response, monkeypatch):
    monkeypatch.setattr(dataset, "PART", 1)
    both = PARTS[0].assign(stereo=np.arange(300) % 2 * 90)
    both.assign(track=[f"t{n}" for n in both.track]).to_csv("a.csv", index=False)
    both[both.stereo == 0].to_csv("b.csv", index=False)
    run(f"fit a.csv b.csv --response {response} -o out.parquet")
    tracks = pd.read_parquet("out.parquet")
    assert "slope_y" in tracks and tracks.track[[0, 50]].tolist() == ["t0", "0"]
    assert set(tracks.status[50:]) <= {"too_few_hits", "degenerate"}


def test_a_folder_of_parts_with_partitions_and_an_empty_part():
    pd.concat([PARTS[0].assign(run=7), PARTS[1].assign(run=10)]).to_parquet(
        "parts", partition_cols=["run"]
    )
    PARTS[0][:0].to_parquet("parts/empty.parquet")
    for name in "_SUCCESS", "README.md":
        open(f"parts/{name}", "w").close()
    with pytest.warns(Note) as caught:
        hits = fit.Hits.read("parts")
    notes = ["parts: left out README.md", "parts/empty.parquet: there are no rows"]
    assert [str(each.message) for each in caught] == notes
    assert hits.run.tolist() == [7] * 300 + [10] * 300
    assert len(set(hits.file)) == 2 and fit.Hits.read("all.csv").file is None


def test_paths_patterns_and_trees(run):
    for name in "a[1].h5", "b.h5":
        write_columns(name, dict(PARTS[0]))
    assert find_files("a[1].h5") == (["a[1].h5"], False)
    assert find_files("b*.h5:/") == (["b.h5:/"], True)
    assert find_files(["b.h5", "data/run1*"])[0][1:3] == ["data/run1.csv", "data/run10.csv"]
    os.mkdir("empty")
    for paths, message in [
        ("c*.h5", "no file matches"),
        (["b.h5", "*.h5"], "b.h5 is given twice"),
        ("empty", "it has no file with a suffix"),
        ([], "is empty"),
        ([3], "give a path"),
    ]:
        with pytest.raises(CogtablesError, match=message):
            fit.Hits.read(paths)
    assert "would overwrite the input" in run("fit data -o data/run3.csv", 1).err


def test_a_decimal_comma_in_the_hits_leaves_written_layers_readable(run, response):
    PARTS[0].to_csv("comma.csv", sep=";", decimal=",", index=False)
    fit.Layers(z=np.unique(HITS.z), shift=0.25).save("layers.csv")
    for source in "data/run0.csv -o a.csv", "comma.csv --decimal , -o b.csv":
        run(f"fit {source} --response {response} --layers layers.csv")
    np.testing.assert_equal(read_rows("a.csv"), read_rows("b.csv"))


def test_a_long_reading_shows_at_once(run, response, monkeypatch):
    monkeypatch.setattr("cogtables.cli.hits.LONG_BYTES", 1000)
    monkeypatch.setattr(dataset, "LONG_ROWS", 1000)
    assert run(f"fit data --response {response}").err.startswith(
        "reading 0 MB of hits\nreading rows: 1200, "
    )
