"""Mistakes in a hits file that would otherwise give wrong tracks without a word."""

import numpy as np
import pandas as pd
import pytest

from cogtables import fit
from cogtables.cli import main

HITS, TRUTH = fit.simulate_tracks(fit.FLOATING, 300, random_state=1)


@pytest.fixture
def run(tmp_path, capsys):
    def run(status=0, **names):
        frame = pd.DataFrame(vars(HITS)).drop(columns="layer").assign(pitch=0.08, offset=3.0)
        frame.rename(columns=names).to_csv(tmp_path / "hits.csv")
        assert main(["fit", str(tmp_path / "hits.csv"), "-o", str(tmp_path / "out.csv")]) == status
        return capsys.readouterr().err

    return run


def test_units_in_the_header_do_not_hide_the_geometry(run, tmp_path):
    assert "do not trust" not in run(pitch="Pitch [mm]", offset="Offset (mm)", z="z [cm]")
    intercept = pd.read_csv(tmp_path / "out.csv", comment="#").intercept
    assert np.median(abs(intercept - (3 + 0.08 * TRUTH[:, 0]))) < 0.002
    assert "smear needs a unit" in run(status=1, pitch="pitch [µm]", offset="offset [mm]")


def test_exchanged_neighbours_draw_a_warning(run):
    assert "left and right exchanged" in run(left="right", right="left")


def test_an_empty_column_is_named(tmp_path, capsys):
    pd.DataFrame(vars(HITS)).assign(smear=np.nan).to_csv(tmp_path / "hits.csv")
    assert main(["fit", str(tmp_path / "hits.csv")]) == 1
    assert "the column smear holds no number" in capsys.readouterr().err


def test_all_missing_columns_are_named_at_once(run):
    said = run(status=1, track="n", z="depth", strip="channel", center="adc")
    assert "'z' is missing" in said and "Also missing: strip, center" in said
