"""What the plots show, read back from the figures."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

import cogtables
from cogtables.cli import figures, main
from cogtables.cli.residual_figures import draw_residuals, read_residuals
from cogtables.cli.response_figures import draw_response
from cogtables.files.rows import write_columns
from cogtables.fit import NORMAL, Response, simulate_tracks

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
    draw_response(figure := Figure(), Response.from_function(triangle), [""])
    (axes,) = figure.axes
    peaks = {line.get_label(): line.get_xdata()[line.get_ydata().argmax()] for line in axes.lines}
    assert peaks == {"strip 1 (RIGHT)": 1, "strip 2 (seed)": 0, "strip 3 (LEFT)": -1}


def test_the_layers_of_a_response_are_named_by_colour():
    response = Response.from_function({"_a": triangle, "$^$": lambda u: triangle(u / 1.4)})
    figure = Figure(layout="constrained")
    draw_response(figure, response, response.layers)
    (axes,) = figure.axes
    figure.savefig("layers.png")
    (legend,) = figure.legends
    assert [text.get_text() for text in legend.get_texts()] == ["layer _a", "layer $^$"]
    for layer, handle in zip(response.layers, legend.legend_handles, strict=True):
        drawn = [line.get_ydata() for line in axes.lines if line.get_color() == handle.get_color()]
        np.testing.assert_array_equal(drawn, response(axes.lines[0].get_xdata(), layer))


def test_a_thick_layer_is_drawn_by_slope():
    response = Response.from_function({"thin": triangle, "thick": triangle})
    traits = response.traits.copy()
    traits[["depth", "drift", "thickness", "lorentz"]][1] = 5, 1.5, 0.25, 0.3
    draw_response(figure := Figure(), replace(response, traits=traits), response.layers)
    _, axes = figure.axes
    assert axes.get_title() == "layer thick\nthickness 0.25, Lorentz 0.300"
    # The track at -0.3 has no width. That at 0.6 crosses 4.5 strips, which share its charge.
    tops = {line.get_label(): line.get_ydata().max() for line in axes.lines}
    assert (tops["-0.3"], tops["0.6"]) == pytest.approx((1, 1 / 4.5), rel=0.02)


def write_residuals(path, count=3, **labels):
    """Layer n has residuals 0.01·(n + 1) wide, and pulls n + 1 wide. One hit has neither."""
    n = np.tile(np.arange(count), 2000)
    pull = np.random.default_rng(0).normal(size=len(n)) * (n + 1)
    pull[0] = np.nan
    columns = {name: make(n) for name, make in labels.items()}
    columns |= {"predicted": n + 5.0, "position": n + 5 + pull / 100, "pull": pull}
    write_columns(path, columns)


@pytest.mark.parametrize(
    ("labels", "titles"),
    [
        ({"z": lambda n: 10.0 * n}, ["z = 0", "z = 10", "z = 20"]),
        ({"z": lambda n: n, "layer": lambda n: 9 - n}, ["layer 9", "layer 8", "layer 7"]),
        (
            {"z": lambda n: n + np.linspace(0, 0.1, len(n)), "layer": lambda n: n},
            ["layer 0", "layer 1", "layer 2"],
        ),
        (
            {"z": lambda n: n // 2, "stereo": lambda n: n % 2 * 90, "layer": lambda n: 0 * n},
            ["layer 0, z = 0, 0°", "layer 0, z = 0, 90°", "layer 0, z = 1, 0°"],
        ),
    ],
)
def test_residuals_and_pulls_are_drawn_by_layer(labels, titles):
    write_residuals("r.csv", **labels)
    draw_residuals(figure := Figure(), read_residuals("r.csv", None))
    assert [axes.get_title() for axes in figure.axes[::2]] == titles
    for number, axes in enumerate(figure.axes):
        width = (number // 2 + 1) * (1 if number % 2 else 0.01)
        counts, edges, _ = axes.patches[0].get_data()
        drawn = np.sqrt(np.average(((edges[1:] + edges[:-1]) / 2) ** 2, weights=counts))
        stated = float(axes.texts[0].get_text().split()[1])
        assert (drawn, stated) == pytest.approx((width, width), rel=0.06)
    counts = figure.axes[1].patches[0].get_data()[0]
    assert figure.axes[1].lines[0].get_ydata().max() == pytest.approx(counts.max(), rel=0.2)


def test_many_layers_get_an_interval_each():
    write_residuals("r.csv", 30, z=lambda n: n)
    draw_residuals(figure := Figure(), read_residuals("r.csv", None))
    bars = np.array(figure.axes[1].collections[0].get_segments())[:, :, 1]
    np.testing.assert_allclose(np.ptp(bars, axis=1) / 2, np.arange(1, 31), rtol=0.08)
    assert list(read_residuals("r.csv", "7.0")) == ["z = 7"]


@pytest.mark.parametrize(("steepest", "count"), [(0.5, 2), (0.003, 2), (0.5, 30)])
def test_residuals_and_pulls_are_drawn_by_slope_and_charge(steepest, count):
    random = np.random.default_rng(0)
    slope, charge = random.uniform(-1, 1, 30_000), random.uniform(100, 300, 30_000)
    inclined = steepest > 0.1
    pull = random.normal(size=len(slope)) * charge / 200
    columns = {"z": np.arange(len(slope)) % count, "slope": slope * steepest, "charge": charge}
    residual = slope + pull / 100
    write_columns("r.h5", columns | {"predicted": 0 * pull, "position": residual, "pull": pull})
    draw_residuals(figure := Figure(), read_residuals("r.h5", None))
    trends = figure.subfigs[1].axes
    labels = ["slope across the strips"] * inclined + ["cluster charge"]
    assert [axes.get_xlabel() for axes in trends[len(labels) :]] == labels
    assert len(trends[0].lines) == (6 if count == 2 else 3)
    for line, sign in zip(trends[-1].lines, (-1, 0, 1), strict=False):
        np.testing.assert_allclose(line.get_ydata(), sign * line.get_xdata() / 200, atol=0.15)
    if inclined:
        x, median = trends[0].lines[1].get_data()
        np.testing.assert_allclose(median, x / steepest, atol=0.02)


@pytest.mark.parametrize(("suffix", "module"), [("csv", "csv"), ("h5", "h5py"), ("root", "uproot")])
def test_the_residuals_of_a_fit_are_drawn(suffix, module, tmp_path, capsys):
    pytest.importorskip(module)
    hits, _ = simulate_tracks([NORMAL] * 6, 200, random_state=0)
    names = "track", "layer", "z", "strip", "left", "center", "right"
    columns = {name: getattr(hits, name) for name in names}
    write_columns("hits.csv", columns | {"sigma": hits.sigma_left})
    Response.from_function(NORMAL.share).save("response.h5")
    file = f"r.{suffix}"
    assert main(["fit", "hits.csv", "--response", "response.h5", "--residuals", file]) == 0
    assert main(["plot", "residuals", file, "--layer", "4", "-o", "r.svg"]) == 0
    assert "layer 4" in (tmp_path / "r.svg").read_text()
    assert "layer 3" not in (tmp_path / "r.svg").read_text()
    assert main(["plot", "residuals", file, "--layer", "6"]) == 1
    assert "has no layer '6'" in capsys.readouterr().err
    assert main(["plot", "residuals", "hits.csv"]) == 1
    assert "predicted" in capsys.readouterr().err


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
        ("density gaussian --estimator xg4", "unknown estimator 'xg4'"),
        ("density gaussian --layer 1", "applies to a response"),
        ("density gaussian -o table.h5", "ends in .png"),
        ("response absent.h5", "no such file"),
        ("residuals absent.csv", "such file"),
        ("residuals absent.csv --sigma 0", "applies to a table"),
        ("response absent.h5 --column z=depth", "applies to residuals"),
        ("response absent.h5 --a1 3", "applies to a table"),
    ],
)
def test_a_mistake_draws_nothing(options, cause, tmp_path, capsys):
    assert main(["plot", *options.split()]) == 1
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
