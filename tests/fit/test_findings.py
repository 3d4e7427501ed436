"""A finding reaches the user once, ahead of a refusal, and stays in the files."""

from dataclasses import replace

import numpy as np
import pytest
from yardsticks import TELESCOPE, in_telescope

from cogtables.cli import main
from cogtables.detector.hits import columns_of
from cogtables.errors import InputError
from cogtables.files.rows import read_provenance, write_columns
from cogtables.fit import FLOATING, Layers, Response, align, fit_tracks, simulate_tracks

RESPONSE = Response.from_function(FLOATING.share)
HITS, _ = simulate_tracks(in_telescope(FLOATING), 100, z=TELESCOPE, random_state=1)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run one on some hits, and give its status and the lines that it says."""
    monkeypatch.chdir(tmp_path)
    RESPONSE.save("true.h5")

    def run(words, hits=HITS):
        name, *options = words.split()
        columns = {k: v for k, v in columns_of(hits).items() if v.dtype.kind != "U"}
        write_columns("hits.csv", columns)
        return main([name, "hits.csv", *options]), capsys.readouterr().err.splitlines()

    return run


@pytest.mark.parametrize("function", [align, fit_tracks])
def test_warnings_come_ahead_of_a_refusal(function, command):
    hits = replace(HITS[:60], stereo=np.pi / 2)
    with pytest.warns(UserWarning, match="radians") as caught, pytest.raises(InputError):
        function(hits)
    assert caught[0].filename == __file__
    status, (warning, error) = command(f"{function.__name__.split('_')[0]} -o out.csv", hits)
    assert status == 1 and "warning: stereo is in degrees" in warning and "error:" in error


@pytest.mark.parametrize("words", ["calibrate -o out.h5", "align -o out.csv", "fit -o out.csv"])
def test_the_output_keeps_what_the_calibration_found(command, words):
    hits = replace(HITS, left=HITS.left + 99, center=HITS.center + 99, right=HITS.right + 99)
    status, said = command(words, hits)
    kept = Response.load("out.h5").description if ".h5" in words else read_provenance("out.csv")
    assert status == 0
    assert str(kept).count("pedestals subtracted") == str(said).count("pedestals subtracted") == 1


def test_a_rotation_of_one_view_warns_once(command):
    (layers := Layers(z=TELESCOPE, rotation=0.1)).save("layers.csv")
    with pytest.warns(UserWarning, match="only one view") as caught:
        fit_tracks(HITS, RESPONSE, layers=layers, residuals=True)
    _, said = command("fit --layers layers.csv -o out.csv")
    assert len(caught) == str(said).count("only one view") == 1


def test_a_command_that_fits_no_track_fails_with_the_cause(command, tmp_path):
    status, (error,) = command("fit --response true.h5 -o out.csv", replace(HITS, z=1))
    assert status == 1 and "no track could be fitted: 100 degenerate" in error
    assert not (tmp_path / "out.csv").exists()


def test_the_decimal_mark_serves_the_layers_too(command, tmp_path):
    frame = pytest.importorskip("pandas").DataFrame(columns_of(HITS))
    frame.to_csv("comma.csv", sep=";", decimal=",", index=False)
    (tmp_path / "layers.csv").write_text("stereo;shift\n0;1,250\n")
    words = "fit comma.csv --response true.h5 --layers layers.csv --decimal , -o out.csv"
    assert main(words.split()) == 0
    found = pytest.importorskip("pandas").read_csv("out.csv", comment="#").intercept
    np.testing.assert_allclose(found, fit_tracks(HITS, RESPONSE).parameters[:, 0] + 1.25, atol=1e-5)
