from dataclasses import replace

import numpy as np
import pytest
from yardsticks import TELESCOPE, in_telescope

from cogtables.fit import NORMAL, HitLikelihood, Response, fit_tracks, simulate_tracks

RESPONSE = Response.from_function(NORMAL.share)
DETECTOR = in_telescope(NORMAL, 20, offset=1.7, smear=0.001)
HITS, _ = simulate_tracks(DETECTOR, 1000, z=TELESCOPE, random_state=1)


def residuals(hits):
    return fit_tracks(hits, RESPONSE, residuals=True).residuals


def test_pulls_have_unit_width_in_every_layer():
    found = residuals(HITS)
    # 68% of a flat density lies within 1.18 of its RMS, and of a normal one within 1.
    widths = np.quantile(abs(found.pull).reshape(-1, 6), 0.6827, axis=0)
    assert np.all((widths > 0.95) & (widths < 1.18)) and np.mean(abs(found.pull) > 5) < 0.003
    np.testing.assert_allclose(found.pull.reshape(-1, 6).mean(0), 0, atol=0.1)
    own = HitLikelihood(HITS, RESPONSE).best()
    np.testing.assert_allclose([found.position, found.position_error], own, rtol=1e-9)


@pytest.mark.parametrize("layer", [0, 3])
def test_a_prediction_owes_nothing_to_its_own_hit(layer):
    hits = HITS[:300]
    chosen = hits.z == TELESCOPE[layer]
    found = residuals(hits)
    empty = residuals(replace(hits, center=np.where(chosen, np.nan, hits.center)))
    for name in ("predicted", "predicted_error"):
        np.testing.assert_allclose(getattr(empty, name)[chosen], getattr(found, name)[chosen])
    assert np.isnan([empty.position[chosen], empty.pull[chosen], empty.outlier[chosen]]).all()


def test_rows_keep_their_order():
    order = np.random.default_rng(2).permutation(120)
    shuffled, expected = residuals(HITS[order]).columns(), residuals(HITS[:120]).columns()
    np.testing.assert_equal(shuffled, {name: column[order] for name, column in expected.items()})


def test_a_moved_hit_is_the_outlier():
    moved = np.arange(600) % 61 == 0
    found = residuals(replace(HITS[:600], strip=HITS.strip[:600] + 4 * moved))
    assert (found.outlier > 0.5).tolist() == moved.tolist()
    np.testing.assert_allclose((found.position - found.predicted)[moved], 0.2, atol=0.05)


def test_two_hits_do_not_predict_each_other():
    found = residuals(HITS[:2])
    assert np.isnan([found.predicted, found.pull]).all() and np.isfinite(found.position).all()
