"""From raw hits to tracks with no options: simulated against the limit, and two test beams."""

from dataclasses import replace

import numpy as np
import pytest
from alignment import measure, misaligned, misses
from yardsticks import TELESCOPE, in_telescope

from cogtables.cli import main
from cogtables.files.rows import read_columns, write_columns
from cogtables.fit import FLOATING, NORMAL, Layers, align, fit_tracks, simulate_tracks

# In µm: half the central 68% interval of each layer's η position, less a line through the others.
LEAST_SQUARES = {
    "fei4.csv": {"0x": 23.8, "1x": 19.0, "2x": 21.6, "3x": 26.2},
    "intt.csv": {"0": 62.5, "1": 31.3, "2": 62.5},
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def half_width(values):
    return np.ptp(np.nanquantile(values, [0.15865, 0.84135])) / 2


def align_then_fit(path):
    assert main(["align", path, "-o", "layers.csv"]) == 0
    assert main(["fit", path, "--layers", "layers.csv", "-o", "t.csv", "--residuals", "r.csv"]) == 0
    return read_columns("r.csv", ["layer", "position", "predicted", "pull"], text=["layer"])


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(("detector", "momentum", "shift"), [(NORMAL, 5, 50), (FLOATING, 20, 8)])
def test_a_misaligned_telescope_comes_near_the_limit(detector, momentum, shift):
    ratio, coverage, _ = measure(in_telescope(detector, momentum), shift, size=3000)
    assert np.all(ratio < 1.15)
    np.testing.assert_allclose(coverage, 0.68, atol=0.07)


@pytest.mark.parametrize(("detector", "gains"), [(NORMAL, 0.03), (FLOATING, 0.03), (FLOATING, 0)])
def test_errors_cover_where_each_view_has_only_three_layers(detector, gains):
    """They cannot tell scattering from smear. Equal shares would cover 87% and 56%."""
    layers = [
        in_telescope(detector, 5, stereo=stereo, shift=shift, gain_spread=gains)
        for stereo, shift in zip([0, 90] * 3, [0.3, -0.1, -0.4, 0.2, 0.1, 0.4], strict=True)
    ]
    hits, truth = simulate_tracks(layers, 3000, z=TELESCOPE, random_state=1)
    hits = replace(hits, scattering=0, layer="")
    tracks = fit_tracks(hits, layers=align(hits))
    coverage = np.mean(abs(misses(tracks, truth)) < tracks.errors, axis=0)
    np.testing.assert_allclose(coverage, 0.68, atol=0.07)


def test_the_commands_give_what_python_gives(capsys):
    hits = replace(misaligned(in_telescope(NORMAL, 5), 8, 600, seed=1)[0], scattering=0, layer="")
    names = "track", "z", "strip", "left", "center", "right", "pitch", "stereo"
    columns = {name: getattr(hits, name) for name in names}
    write_columns("hits.csv", columns | {"sigma": hits.sigma_center, "layer": 0 * hits.track})
    residuals = align_then_fit("hits.csv")
    assert "warning" not in capsys.readouterr().err

    layers = align(hits)
    for name in ("z", "stereo", "shift", "rotation", "scattering", "smear"):
        np.testing.assert_array_equal(Layers.load("layers.csv").columns()[name], vars(layers)[name])
    expected = fit_tracks(hits, layers=layers, residuals=True).residuals
    np.testing.assert_allclose(residuals["predicted"], expected.predicted)
    assert half_width(residuals["pull"]) == pytest.approx(1, abs=0.1)

    assert main(["align", "hits.csv", "-o", "hits.csv"]) == 1
    assert len(read_columns("hits.csv", ["center"])["center"]) == len(hits)


def test_the_commands_follow_a_layer_that_moves_between_runs(capsys):
    hits = simulate_tracks(in_telescope(FLOATING, 20), 1000, z=TELESCOPE, random_state=1)[0]
    names = "track", "z", "strip", "left", "center", "right", "pitch"
    columns = {name: getattr(hits, name) for name in names} | {"run": hits.track // 500}
    offset = 0.03 * columns["run"] * (hits.z == 60)
    write_columns("hits.csv", columns | {"sigma": hits.sigma_center, "offset": offset})
    assert main(["align", "hits.csv", "-o", "layers.csv"]) == 0
    assert "z = 60, stereo = 0 has moved: in run 1" in capsys.readouterr().err

    assert main(["align", "hits.csv", "--by-run", "-o", "layers.csv"]) == 0
    assert main(["fit", "hits.csv", "--layers", "layers.csv", "-o", "t.csv"]) == 0
    assert "warning" not in capsys.readouterr().err
    assert Layers.load("layers.csv").smear.max() < 0.001


@pytest.mark.parametrize("name", LEAST_SQUARES)
def test_real_tracks_lose_nothing_and_have_true_errors(name, telescopes, capsys):
    found = align_then_fit(str(telescopes / name))
    assert "do not trust" not in capsys.readouterr().err
    for layer, ordinary in LEAST_SQUARES[name].items():
        chosen = found["layer"].astype(str) == layer
        assert 1e3 * half_width((found["position"] - found["predicted"])[chosen]) < 1.05 * ordinary
        assert 0.8 < half_width(found["pull"][chosen]) < 1.25
    assert np.isfinite(read_columns("t.csv", ["chi2"])["chi2"]).all()
