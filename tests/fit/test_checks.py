"""The fit warns of data that its errors do not describe, and names the cause."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from yardsticks import TELESCOPE, in_telescope

from cogtables.errors import InputError
from cogtables.fit import (
    FLOATING,
    NORMAL,
    Detector,
    Hits,
    Response,
    align,
    calibrate,
    fit_tracks,
    simulate_tracks,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
RESPONSE = Response.from_function(FLOATING.share)
PLAIN = in_telescope(FLOATING)


def simulated(layers=PLAIN, size=1000, seed=1, **told):
    return replace(simulate_tracks(layers, size, z=TELESCOPE, random_state=seed)[0], **told)


def joined(*parts):
    return Hits(**{name: np.concatenate([vars(p)[name] for p in parts]) for name in vars(parts[0])})


def inclined():
    """A third of the tracks cross a whole pitch inside the sensor, and a third half a pitch."""
    parts = []
    for i, crossed in enumerate([0, 0.5, 1]):
        path = np.linspace(-crossed / 2, crossed / 2, 9)
        detector = replace(PLAIN, share=lambda u, p=path: sum(NORMAL.share(u + s) for s in p) / 9)
        hits = simulated(detector, seed=i)
        parts.append(replace(hits, track=hits.track + 1000 * i, layer=i))
    return joined(*parts)


def paired():
    """Each strip passes a tenth of its reading to the other one of its pair."""
    hits = simulated(size=2000)
    even = hits.strip % 2 == 0
    passed = 0.1 * (hits.center - np.where(even, hits.right, hits.left))
    right, left = hits.right + passed * even, hits.left + passed * ~even
    return replace(hits, center=hits.center - passed, right=right, left=left)


@pytest.mark.parametrize("size", [1, 5, 30, 300, 3000])
@pytest.mark.parametrize("detector", [NORMAL, FLOATING])
def test_sound_data_draws_no_warning(detector: Detector, size):
    response = Response.from_function(detector.share)
    for seed, momentum in enumerate([None, 1, 20]):
        hits = simulated(in_telescope(detector, momentum, outliers=0.02), size, seed)
        assert np.isfinite(fit_tracks(hits, response).parameters).all()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: simulated(in_telescope(FLOATING, 5), scattering=0), "multiple scattering.*align"),
        (lambda: simulated(in_telescope(FLOATING, 20), scattering=0), "multiple scattering"),
        (lambda: simulated(in_telescope(FLOATING, 5), scattering=5e-5), "too little scattering"),
        (lambda: simulated(scattering=1e-3), "errors are too large"),
        (lambda: simulated([PLAIN] * 5 + [replace(PLAIN, shift=0.01)]), "misaligned.*align"),
        (lambda: simulated(replace(PLAIN, gain_spread=0.2)), "gains may vary"),
        (lambda: joined(simulated(), simulated()), "repeat another row"),
        (lambda: joined(simulated(), simulated(seed=2)), "run and event"),
        (paired, "Odd and even strips"),
    ],
)
def test_the_likely_cause_is_named(make, cause):
    with pytest.warns(UserWarning, match=cause):
        fit_tracks(make(), RESPONSE)


def test_layer_labels_cure_hits_that_share_charge_in_several_ways():
    hits = inclined()
    fit_tracks(hits)
    with pytest.warns(UserWarning, match="share charge in several ways"):
        fit_tracks(replace(hits, layer=""))
    hits = paired()
    fit_tracks(replace(hits, layer=hits.strip % 2))
    with pytest.warns(UserWarning, match="Odd and even strips"):
        fit_tracks(hits)


@pytest.mark.parametrize("layers", [[2], range(6)])
def test_exchanged_neighbours_are_named_though_a_smear_takes_them_up(layers):
    hits = simulated([PLAIN] * 6)
    wrong = np.isin(hits.layer, layers)
    left, right = np.where(wrong, [hits.right, hits.left], [hits.left, hits.right])
    named = ", ".join(map(str, layers))
    with pytest.warns(UserWarning, match=f"layer {named} lie .* left and right exchanged"):
        fit_tracks(replace(hits, left=left, right=right, smear=0.025), RESPONSE)


def test_radians_are_noticed():
    hits = simulated([replace(PLAIN, stereo=angle) for angle in (0, 90) * 3], size=300)
    for function in (fit_tracks, align):
        with pytest.warns(UserWarning) as caught, suppress(InputError):
            function(replace(hits, stereo=np.radians(hits.stereo)), RESPONSE)
        assert "1.5708 looks like radians" in str(caught[0].message)
    fit_tracks(simulated([replace(PLAIN, stereo=angle) for angle in (0, 2.3) * 3]), RESPONSE)


def test_too_large_a_sigma_is_noticed():
    hits = simulated(**dict.fromkeys(["sigma_left", "sigma_center", "sigma_right"], 8.0))
    with pytest.warns(UserWarning, match="sigma too large"):
        fit_tracks(hits, RESPONSE)


def test_pedestals_that_were_left_in_are_noticed():
    hits = simulated()
    with pytest.warns(UserWarning, match="pedestals subtracted"):
        calibrate(
            replace(hits, left=hits.left + 99, center=hits.center + 99, right=hits.right + 99)
        )


def test_the_alignment_refuses_repeated_rows():
    with pytest.raises(InputError, match="50% of the rows repeat"):
        align(joined(simulated(), simulated()), RESPONSE)


def test_negative_signals_are_named():
    hits = simulated(size=20)
    negated = replace(hits, left=-hits.left, center=-hits.center, right=-hits.right)
    with pytest.warns(UserWarning, match="signals negative"):
        assert set(fit_tracks(negated, RESPONSE).status) == {"nonpositive_charge"}


@pytest.mark.parametrize("label", ["run", "event"])
def test_runs_and_events_tell_tracks_apart(label):
    one, two = simulated(size=20, **{label: 7}), simulated(size=20, seed=2, **{label: 8})
    tracks = fit_tracks(joined(one, two), RESPONSE)
    assert tracks.columns()[label].tolist() == [7] * 20 + [8] * 20
    np.testing.assert_allclose(tracks.parameters[20:], fit_tracks(two, RESPONSE).parameters)


def test_labels_that_look_different_or_are_missing():
    hits = simulated(size=3, track=["2"] * 3 + ["2.0"] * 3 + ["02"] * 6 + ["", "nan"] * 3)
    with pytest.warns(UserWarning, match="6 of 18 hits have no track"):
        tracks = fit_tracks(hits, RESPONSE)
    assert tracks.track.tolist() == ["2", "02"] and tracks.ndf.tolist() == [4, 4]
    with pytest.raises(InputError, match="each needs a label"):
        simulated(size=1, track=[0, 0, 0, np.nan, 0, 0])
