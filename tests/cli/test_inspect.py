"""`info`, `list` and `diff`, on the shipped table and on altered copies of it."""

import json
import shutil
from dataclasses import asdict, replace

import h5py
import pytest

import cogtables
from cogtables.cli import main
from cogtables.table import format


@pytest.fixture(scope="module")
def shipped():
    return cogtables.load("gaussian")


@pytest.fixture
def relabelled(shipped, tmp_path):
    """The same content under other metadata, with text that would clear a terminal."""
    notes = {"description": "run\x1b[2J 7", "data_version": "7", "metadata": {"runs": [1, 2]}}
    content = replace(shipped.content, provenance=replace(shipped.content.provenance, **notes))
    format.write(tmp_path / "run7.h5", content)
    return tmp_path / "run7.h5"


@pytest.fixture
def run(capsys):
    def run(*argv):
        assert main(list(map(str, argv))) == 0
        output = capsys.readouterr().out
        assert "\x1b" not in output
        return json.loads(output, parse_constant=pytest.fail) if "--json" in argv else output

    return run


def test_info(run, shipped, relabelled):
    with h5py.File(relabelled) as file:
        checksum = file.attrs["checksum"].decode()
    text, facts = run("info", relabelled), run("info", relabelled, "--json")
    for part in (checksum, r"run\x1b[2J 7", "runs: [1, 2]", "sigma_ratio", "xg3: logpdf", "RIGHT"):
        assert part in text
    assert (facts["name"], facts["checksum"], facts["data_version"]) == ("run7", checksum, "7")
    assert facts["bounds"]["xg2"] == asdict(shipped.xg2.bound)
    assert facts["noise"]["left"] == {"law": "gaussian"}


def test_list_shows_what_shadows_what(run, shipped, relabelled, tmp_path, monkeypatch):
    shutil.copy(relabelled, winner := tmp_path / "gaussian.h5")
    (tmp_path / "broken.h5").write_text("text")
    monkeypatch.setenv("COGTABLES_PATH", f"{tmp_path}:{tmp_path}")
    broken, first, other, *later = run("list", "--json")
    assert "not an HDF5 file" in broken["error"]
    assert (first["path"], first["shadowed_by"]) == (str(winner), None)
    assert (other["name"], other["data_version"]) == ("run7", "7")
    assert [entry["path"] for entry in later if entry["shadowed_by"]] == [str(shipped.path)]
    assert f"shadowed by {winner}" in run("list")


def test_diff_of_metadata_alone(run, relabelled):
    assert "metadata are the same" in run("diff", "gaussian", "gaussian")
    found = run("diff", "gaussian", relabelled, "--json")
    assert found["same_content"]
    assert found["metadata"]["metadata.runs"] == {"a": None, "b": [1, 2]}
    assert not any(key.startswith(("bounds", "noise", "checksum")) for key in found["metadata"])
    assert {row["largest"] for row in found["values"]} == {0}
    assert r"B  run\x1b[2J 7" in run("diff", "gaussian", relabelled)


def test_diff_finds_changed_values(run, shipped, tmp_path):
    arrays = dict(shipped.content.arrays)
    largest = max(arrays, key=lambda name: arrays[name].size)
    arrays[largest] = arrays[largest] * 1.01
    format.write(path := tmp_path / "wrong.h5", replace(shipped.content, arrays=arrays))
    found = run("diff", "gaussian", path, "--json")
    assert not found["same_content"]
    beyond = [row for row in found["values"] if row["largest"] > row["bounds"]]
    assert [(row["estimator"], row["quantity"]) for row in beyond] == [("xg2", "logpdf")]
    point = beyond[0]["point"]
    assert point.pop("sigma2") == point["sigma"]
    a, b = shipped.xg2.logpdf(**point), cogtables.load(path).xg2.logpdf(**point)
    assert beyond[0]["largest"] == pytest.approx(abs(a - b) / max(1, min(abs(a), abs(b))))
    assert run("diff", "gaussian", path).count("BEYOND") == 1
