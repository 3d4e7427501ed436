"""Each command that reads rows takes every format, under the user's own names."""

from pathlib import Path

import numpy as np
import pytest

import cogtables
from cogtables import fit
from cogtables.cli import main
from cogtables.files.rows import write_columns

SUFFIXES = [".root", ".parquet", ".h5", ".npz", ".csv.gz"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The inputs of the commands as clean CSV, and what those give."""
    folder = tmp_path_factory.mktemp("clean")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        for command in (
            "simulate -n 600 --z 0 30 60 90 --misalign 2 -o hits.csv",
            "simulate points -n 20 -o points.csv",
            "calibrate hits.csv -o response.h5",
            "align hits.csv --response response.h5 -o layers.csv",
            "fit hits.csv --response response.h5 --layers layers.csv -o t.csv --residuals r.csv",
            "eval gaussian points.csv -o densities.csv",
        ):
            assert main(command.split()) == 0
    return folder


@pytest.fixture
def run(folder, tmp_path, monkeypatch):
    """Run a command on a clean file's rows, in another format and with one column renamed."""
    monkeypatch.chdir(tmp_path)

    def run(command, source, suffix, column):
        rows = cogtables.read_rows(folder / source, {"mine": column})
        if suffix == ".npz":
            np.savez("rows.npz", **rows)
        else:
            write_columns(f"rows{suffix}", rows)
        words = [word.format(rows=f"rows{suffix}", clean=folder) for word in command.split()]
        assert main([*words, "--column", f"{column}=mine"]) == 0

    return run


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_eval_and_fit(run, folder, suffix):
    output = "out" + suffix.replace(".npz", ".csv")
    run(f"eval gaussian {{rows}} -o {output}", "points.csv", suffix, "a2")
    np.testing.assert_equal(*map(cogtables.read_rows, [output, folder / "densities.csv"]))
    flags = "--response {clean}/response.h5 --layers {clean}/layers.csv"
    run(f"fit {{rows}} {flags} -o tracks.csv --residuals {output}", "hits.csv", suffix, "center")
    np.testing.assert_equal(*map(cogtables.read_rows, ["tracks.csv", folder / "t.csv"]))
    np.testing.assert_equal(*map(cogtables.read_rows, [output, folder / "r.csv"]))


# These take longer, and read as `fit` does, so one format each is enough.
def test_calibrate(run, folder):
    run("calibrate {rows} -o response.h5", "hits.csv", ".parquet", "left")
    found, clean = map(fit.Response.load, ["response.h5", folder / "response.h5"])
    assert found.checksum == clean.checksum


def test_align(run, folder):
    run("align {rows} --response {clean}/response.h5 -o layers.root", "hits.csv", ".root", "strip")
    found, clean = map(fit.Layers.load, ["layers.root", folder / "layers.csv"])
    assert Path("layers.root").read_bytes().startswith(b"root")
    np.testing.assert_equal(found.columns(), clean.columns())


def test_plot(run, folder):
    Path("rows.h5").write_bytes((folder / "r.csv").read_bytes())  # the title is the file's name
    assert main(["plot", "residuals", "rows.h5", "-o", "clean.png"]) == 0
    run("plot residuals {rows} -o found.png", "r.csv", ".h5", "predicted")
    assert Path("found.png").read_bytes() == Path("clean.png").read_bytes()
