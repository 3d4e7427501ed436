"""What must not matter to the calibration, the alignment and the fit, on seeded telescopes."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from yardsticks import TELESCOPE, in_telescope

from cogtables import read_rows
from cogtables.cli import main
from cogtables.detector.hits import columns_of
from cogtables.files.rows import write_columns
from cogtables.fit import (
    FLOATING,
    Layers,
    Response,
    align,
    calibrate,
    fit_tracks,
    least_squares,
    simulate_tracks,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
RESPONSE = Response.from_function(FLOATING.share)
ANGLES = [[0, 0, 180, 0, 0, 0], [0, 90] * 3, [0, 60, -60] * 2]
NAMES = ["+Z1", "-y", "=a", "@1", "'q", "007", "a,b", 'say "x"', "#3", "Ω 2", "1e3", "a;b", "1.5"]


@cache
def telescope(seed):
    """Misplaced layers with scattering, and some rows missing; their layers; and their tracks."""
    rng = np.random.default_rng(seed)
    detectors = [
        in_telescope(FLOATING, 5, stereo=angle, shift=rng.normal(0, 0.1)) for angle in ANGLES[seed]
    ]
    hits, _ = simulate_tracks(detectors, 300, z=TELESCOPE, beam=50, random_state=seed)
    hits = replace(hits[rng.random(len(hits)) > 0.01], scattering=0)
    return hits, *results(hits)


def results(hits):
    layers = align(hits, RESPONSE)
    return layers, fit_tracks(hits, RESPONSE, layers=layers), least_squares(layers.apply(hits))


def shuffled(hits, rng):
    return hits[rng.permutation(len(hits))], lambda parameters: parameters


def renamed(hits, rng):
    layer = rng.permutation(NAMES)[hits.layer]
    return replace(hits, layer=layer, run="r", event=7), lambda parameters: parameters


def turned_in_full(hits, rng):
    stereo = hits.stereo + 360 * rng.integers(-2, 3, len(hits))
    return replace(hits, stereo=stereo), lambda parameters: parameters


def rounded(hits, rng):
    stereo = hits.stereo + rng.normal(0, 1e-13, len(hits))
    return replace(hits, stereo=stereo), lambda parameters: parameters


def moved_in_z(hits, rng):
    step = rng.uniform(-2e4, 2e4)

    def back(parameters):
        parameters[:, ::2] += step * parameters[:, 1::2]
        return parameters

    return replace(hits, z=hits.z + step), back


def moved_in_x(hits, rng):
    step = rng.uniform(-100, 100)
    offset = hits.offset + step * np.cos(np.radians(hits.stereo))
    return replace(hits, offset=offset), lambda p: p - step * np.eye(p.shape[1])[0]


@pytest.mark.parametrize("seed", range(len(ANGLES)))
@pytest.mark.parametrize(
    "change", [shuffled, renamed, turned_in_full, rounded, moved_in_z, moved_in_x]
)
def test_it_does_not_matter_to_alignment_and_fit(change, seed):
    hits, layers, *expected = telescope(seed)
    hits, back = change(hits, np.random.default_rng(seed))
    found_layers, *found = results(hits)
    assert len(found_layers) == len(layers)
    assert_allclose(found_layers.scattering, layers.scattering, rtol=0.01)
    for tracks, same in zip(found, expected, strict=True):
        assert_array_equal(tracks.status, same.status[tracks.track])
        difference = back(tracks.parameters) - same.parameters[tracks.track]
        assert np.nanquantile(abs(difference) / same.errors[tracks.track], 0.99) < 0.05
        assert_allclose(tracks.errors[:, 1], same.errors[tracks.track, 1], rtol=0.02)


@pytest.mark.parametrize("change", [shuffled, turned_in_full, moved_in_z, moved_in_x])
def test_it_does_not_matter_to_the_calibration(change):
    hits, impact = replace(telescope(1)[0], layer="", scattering=1e-3), np.linspace(-0.5, 0.5, 11)
    found = calibrate(change(hits, np.random.default_rng(0))[0])
    assert_allclose(found(impact), calibrate(hits)(impact), atol=1e-3)


@pytest.mark.parametrize("suffix", ["csv", "csv.gz", "h5", "parquet", "root"])
@pytest.mark.parametrize("seed", range(2))
def test_any_layers_read_back(tmp_path, seed, suffix):
    rng = np.random.default_rng(seed)
    numbers = rng.lognormal(0, 5, (4, len(NAMES)))
    numbers[rng.random(numbers.shape) < 0.2] = np.nan
    layers = Layers(
        layer=rng.permutation(NAMES),
        run=rng.permutation(["", " a  b ", "NA", *NAMES[3:]]),
        **dict(zip(["z", "shift", "rotation", "smear"], numbers, strict=True)),
        units={"shift": "um"} if seed else {},
    )
    layers.save(path := tmp_path / f"layers.{suffix}")
    np.testing.assert_equal(vars(Layers.load(path)), vars(layers))
    assert_array_equal(read_rows(path)["layer"], layers.layer)


@pytest.mark.parametrize("seed", range(2))
def test_the_commands_read_back_what_they_write(tmp_path, monkeypatch, seed):
    monkeypatch.chdir(tmp_path)
    hits, _, expected, _ = telescope(0)
    names = np.roll(NAMES, 6 * seed)
    hits = replace(hits, layer=names[hits.layer], run=names[-1])
    columns = columns_of(hits)
    write_columns("hits.csv", {name: columns[name] for name in columns if name != "event"})
    Response.from_function(dict.fromkeys(names, FLOATING.share)).save("r.h5")
    assert main(["align", "hits.csv", "--response", "r.h5", "-o", "layers.csv"]) == 0
    fit = "fit hits.csv --response r.h5 --layers layers.csv -o t.csv --residuals r.csv"
    assert main(fit.split()) == 0
    assert_allclose(read_rows("t.csv")["slope"], expected.parameters[:, 1], atol=1e-7)
    assert_array_equal(read_rows("r.csv")["layer"], hits.layer)
    assert set(read_rows("t.csv")["run"].astype(str)) == {names[-1]}
