"""What the plots show, read back from the figures."""

import shutil

import numpy as np
import pytest

import cogtables
from cogtables.cli import figures, main
from cogtables.detector.response import Response

Figure = pytest.importorskip("matplotlib.figure").Figure
HIT = (20, 100, 8, 4)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def triangle(impact):
    return np.maximum(0, 1 - abs(impact))


@pytest.mark.parametrize("estimator", ["xg2", "xg2l", "xg3"])
def test_the_curves_lie_on_the_histograms(estimator):
    density, cdf = Figure().subplots(1, 2)
    figures.draw_density(density, cogtables.load("gaussian"), estimator, HIT, cdf)
    for axes in (density, cdf):
        heights, edges, _ = axes.patches[0].get_data()
        curve = np.interp((edges[1:] + edges[:-1]) / 2, *axes.lines[0].get_data())
        assert abs(curve - heights).max() < 0.04 * heights.max()
    assert heights[-1] - heights[0] > 0.99


def test_the_error_map_shows_a_wrong_table():
    table = cogtables.load("gaussian")
    right, wrong = Figure().subplots(1, 2)
    figures.draw_errors(right, table, "xg2r", "logpdf", HIT)
    table.noise = cogtables.Noise(*[cogtables.Mixture([1.0], [1.1])] * 3)
    figures.draw_errors(wrong, table, "xg2r", "logpdf", HIT)
    assert right.images[0].get_array().max() <= table.xg2r.bound.logpdf
    assert wrong.images[0].get_array().max() > 0.1
    figures.draw_errors(blank := Figure().subplots(), table, "xg2", "cdf", (0, 0, 0, 1))
    assert blank.get_title() == "cdf: outside the table's domain"


def test_the_right_strip_is_drawn_on_the_right():
    figures.draw_response(axes := Figure().subplots(), Response.from_function(triangle), [""])
    peaks = {line.get_label(): line.get_xdata()[line.get_ydata().argmax()] for line in axes.lines}
    assert peaks == {"strip 1 (RIGHT)": 1, "strip 2 (seed)": 0, "strip 3 (LEFT)": -1}


def test_every_kind_is_saved_and_text_stays_text(tmp_path):
    shutil.copy(cogtables.load("gaussian").path, name := r"$\nomath{$.h5")
    Response.from_function({"$^$": triangle, "b": triangle}).save("response.h5")
    assert main(["plot", "density", name]) == 0
    assert main(["plot", "errors", name, "--estimator", "xg2l", "-o", "errors.pdf"]) == 0
    assert main(["plot", "response", "response.h5", "--layer", "$^$", "-o", "r.svg"]) == 0
    assert (tmp_path / "density.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "errors.pdf").read_bytes().startswith(b"%PDF")
    assert "response.h5, layer $^$" in (tmp_path / "r.svg").read_text()


def test_the_defaults_follow_a_narrow_domain(tmp_path, capsys):
    nodes = "a1 = 1\na2 = [20, 22]\na3 = 2\nsigma = 1\nx = {start = -1, stop = 1, count = 81}"
    (tmp_path / "narrow.toml").write_text(f'estimators = ["xg3"]\n[nodes]\n{nodes}\n')
    cogtables.build("narrow.toml", "narrow.h5", workers=1)
    for kind in ("density", "errors"):
        assert main(["plot", kind, "narrow.h5", "-o", "plot.svg"]) == 0
        assert "a2 (seed) = 21, a3 (LEFT) = 2, sigma = 1" in (tmp_path / "plot.svg").read_text()
    assert "warning" not in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("density gaussian --sigma 0", "sigma must be positive"),
        ("errors gaussian --sigma -1", "sigma must be positive"),
        ("density gaussian --a1 nan", "must be finite"),
        ("density gaussian --estimator xg4", "has no xg4"),
        ("density gaussian --layer 1", "applies to a response"),
        ("density gaussian -o table.h5", "ends in .png"),
        ("response absent.h5", "no such file"),
        ("response absent.h5 --a1 3", "applies to a table"),
    ],
)
def test_a_mistake_draws_nothing(options, cause, tmp_path, capsys):
    assert main(["plot", *options.split()]) == 1
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
