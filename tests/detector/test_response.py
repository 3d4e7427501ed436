import pickle
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.special import ndtr

from cogtables.errors import FormatError, InputError
from cogtables.files import hdf5
from cogtables.fit import (
    FLOATING,
    NORMAL,
    HitLikelihood,
    Hits,
    Response,
    simulate_clusters,
    simulate_tracks,
)

FIXTURE = Path(__file__).parents[1] / "fixtures" / "response-format-1.h5"
IMPACT = np.linspace(-0.7, 0.7, 141)


def bell(u):
    return np.exp(-(u**2) / 0.3)


def bells(impact):
    signals = np.array([bell(impact - 1), bell(impact), bell(impact + 1)])
    return signals / signals.sum(0)


@pytest.mark.parametrize("function", [bell, lambda impact: 7 * bells(impact)])
def test_a_function_of_one_strip_or_of_three_gives_right_centre_left(function):
    response = Response.from_function(function)
    np.testing.assert_allclose(response(IMPACT), bells(IMPACT), atol=2e-5)
    assert response(0.9).argmax() == 0
    assert np.isnan(response(np.nan)).all()


def test_a_response_goes_on_where_no_strip_sees_the_particle():
    response = Response.from_function(lambda u: 1.0 * (abs(u) < 0.45))
    np.testing.assert_allclose(response([-np.inf, 0, 1.48, 50]), np.eye(3)[:, [2, 1, 0, 0]])


@pytest.mark.parametrize("function", [np.sin, np.zeros_like, lambda u: 1.0, lambda u: u * np.nan])
def test_a_function_that_is_no_response_is_refused(function):
    with pytest.raises(InputError, match="function"):
        Response.from_function(function)


def test_layers_survive_a_file_and_pickling(tmp_path):
    response = Response.from_function({"étage, 1": bell, 2: FLOATING.share})
    response.save(tmp_path / "response.h5")
    for copy in Response.load(tmp_path / "response.h5"), pickle.loads(pickle.dumps(response)):
        assert copy.checksum == response.checksum != Response.from_function(bell).checksum
        np.testing.assert_allclose(copy(IMPACT, "étage, 1"), bells(IMPACT), atol=2e-5)
        assert copy(0.5, 2)[0] == pytest.approx(0.475 / 0.975, abs=1e-3)
    with pytest.raises(InputError, match="no layer '3'"):
        response(0, 3)
    with pytest.raises(InputError, match="name a layer"):
        response(0)


def test_format_1_is_read_for_ever():
    response = Response.load(FIXTURE)
    assert response.checksum == "2a6e63828b78d01d3b44594c9b5c314c01d8f5eab51b761c9821754bab7c7a25"
    assert response.layers == ("bell", "floating")
    np.testing.assert_allclose(response(IMPACT, "bell"), bells(IMPACT), atol=2e-5)


def test_format_2_is_read_for_ever():
    response = Response.load(FIXTURE.with_name("response-format-2.h5"))
    assert response.checksum == "b96da9b9802881ecc9d1a160cbd76e63d3c17fd19dbe435cc37966a9be7f5687"
    assert (response.thickness[0], response.lorentz[0]) == pytest.approx((0.2969, -0.05039))
    np.testing.assert_allclose(
        response.share([0, 0.5, 1], slope=0.3), [0.6, 0.4656, 0.1894], atol=1e-4
    )
    hit = Hits(strip=[10], reading=[[20, 61, 58, 31]], sigma=4.5, pitch=0.05, threshold=13.5)
    found = HitLikelihood(hit, response, slope=0.5).best()
    np.testing.assert_allclose(np.ravel(found), [0.58065, 0.0060], atol=1e-4)


@pytest.mark.parametrize(("name", "value"), [("depth", -1), ("drift", np.nan), ("tail", np.inf)])
def test_traits_that_cannot_be_are_refused(name, value):
    response = Response.from_function(bell)
    traits = response.traits.copy()
    traits[name] = value
    with pytest.raises(InputError, match=f"cannot have a {name}"):
        replace(response, traits=traits)


def test_edited_and_malformed_files_are_refused(tmp_path):
    path = tmp_path / "response.h5"
    Response.from_function(bell).save(path)
    with h5py.File(path, "r+") as file:
        file["fractions"][0, 0, 0] = 0.5
    with pytest.raises(FormatError, match="checksum"):
        Response.load(path)
    for layers, arrays in [('[""]', {"fractions": np.ones((1, 3, 9))}), ("7", {}), ("[", {})]:
        hdf5.write(path, "response", 1, hdf5.Document({"layers": layers}, arrays))
        with pytest.raises(FormatError, match="not a valid response"):
            Response.load(path)


def test_the_simulated_detector_is_the_stated_one():
    hits, impact = simulate_clusters(NORMAL, 50_000, random_state=5)

    def box(u):
        return ndtr((u + 0.5) / 0.1) - ndtr((u - 0.5) / 0.1)

    share = 0.9 * box(impact - 1) + 0.05 * (box(impact) + box(impact - 2))
    mean_charge = 140 + 14 * (np.euler_gamma + np.log(2))
    assert np.mean(hits.right) == pytest.approx(mean_charge * share.mean(), rel=0.01)
    assert np.std((hits.right - hits.left)[abs(impact) < 0.1]) == pytest.approx(9.19, rel=0.03)
    assert (hits.center >= hits.readings.max(0)).mean() > 0.999


def test_simulated_hits_lie_on_their_tracks():
    layers = [replace(NORMAL, pitch=pitch, offset=3.0) for pitch in (0.05, -0.08, 0.1, 0.05)]
    hits, truth = simulate_tracks(
        layers, 500, z=[100, 120, 150, 200], model="parabola", random_state=6
    )
    position = np.polynomial.polynomial.polyval(hits.z, truth[hits.track].T, tensor=False)
    impact = (position - hits.offset) / hits.pitch - hits.strip
    assert abs(impact).max() < 0.6
    assert impact.std() == pytest.approx(12**-0.5, rel=0.1)
