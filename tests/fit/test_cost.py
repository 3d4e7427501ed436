from dataclasses import replace

import numpy as np
import pytest
from iminuit import Minuit
from iminuit.cost import NormalConstraint

from cogtables.errors import InputError
from cogtables.fit import (
    FLOATING,
    NORMAL,
    HitLikelihood,
    Hits,
    Response,
    TrackCost,
    fit_tracks,
    simulate_tracks,
)

RESPONSE = Response.from_function(FLOATING.share)


@pytest.mark.parametrize("model", ["line", "parabola"])
def test_minuit_finds_the_batch_fit(model):
    hits, _ = simulate_tracks(FLOATING, 12, model=model, random_state=4)
    tracks, likelihood = fit_tracks(hits, RESPONSE, model=model), HitLikelihood(hits, RESPONSE)
    ratios = []
    for track in range(12):
        cost = TrackCost(likelihood[hits.track == track], model)
        minuit = Minuit(cost, *cost.start).migrad().hesse().minos()
        assert minuit.valid and minuit.ngrad > 0 and minuit.merrors["slope"].is_valid
        assert minuit.parameters == tracks.names
        assert minuit.ndof == tracks.ndf[track]
        assert minuit.fval == pytest.approx(tracks.chi2[track], abs=1e-3)
        assert np.all(abs(minuit.values - tracks.parameters[track]) < 0.05 * tracks.errors[track])
        interval = minuit.merrors["slope"]
        ratios.append((interval.upper - interval.lower) / 2 / tracks.errors[track, 1])
    assert np.median(ratios) == pytest.approx(1, abs=0.1)


@pytest.mark.filterwarnings("error")
def test_a_cost_has_the_same_errors_at_any_origin():
    z = np.array([0, 30, 60, 120, 150, 180])
    hits, _ = simulate_tracks(replace(FLOATING, pitch=0.05), 5, z=z, random_state=5)

    def error(track, step, **options):
        likelihood = HitLikelihood(replace(hits[hits.track == track], z=z + step), RESPONSE)
        cost = TrackCost(likelihood, **options)
        return Minuit(cost, cost.start).migrad().hesse().errors["slope"]

    for track in range(5):
        found = error(track, 20_000), error(track, 1e7, origin=1e7)
        np.testing.assert_allclose(found, error(track, 0), rtol=0.01)
    with pytest.warns(UserWarning, match="Give TrackCost an origin"):
        error(0, 1e7)


def test_minuit_may_start_where_the_cost_is_not_convex():
    hits, _ = simulate_tracks(NORMAL, 1, random_state=5)
    cost = TrackCost(HitLikelihood(hits, Response.from_function(NORMAL.share)))
    for step in (0.3, 0.6, 1, 30):
        start = cost.start + np.array([step, 0])
        assert Minuit(cost, start).migrad().fval <= cost(start)


def test_a_cost_works_as_iminuits_own_do():
    hits, _ = simulate_tracks(FLOATING, 1, random_state=4)
    cost = TrackCost(HitLikelihood(hits, RESPONSE))
    free = Minuit(cost, cost.start).migrad()
    assert free.valid and free.parameters == ("intercept", "slope")
    told = NormalConstraint("slope", free.values["slope"] + 0.01, 1e-4)
    for both in (cost + told, told + cost):
        held = Minuit(both, **free.values.to_dict()).migrad()
        assert held.values["slope"] == pytest.approx(told.value[0], abs=1e-5)
    with pytest.raises(InputError, match="no kinks"):
        TrackCost(HitLikelihood(replace(hits, scattering=0.1), RESPONSE))


def test_a_cost_refuses_a_track_that_cannot_be_fitted():
    hits = Hits(left=4, center=[100, 90, np.inf], right=30, sigma=4, z=[0, 1, 2])
    assert TrackCost(HitLikelihood(hits, RESPONSE)).ndata == 2
    with pytest.raises(InputError, match="not_finite"):
        TrackCost(HitLikelihood(hits, RESPONSE), "parabola")
    with pytest.raises(InputError, match="too_few_hits"):
        TrackCost(HitLikelihood(hits[:2], RESPONSE), "parabola")
