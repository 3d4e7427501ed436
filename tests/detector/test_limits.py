"""The threshold and the ADC's top, as they are inferred from the readings."""

from dataclasses import replace

import numpy as np
import pytest

from cogtables.detector.hits import concatenate
from cogtables.detector.readout.saturation import find_saturation, saturation_of
from cogtables.detector.readout.suppression import find_thresholds, with_thresholds
from cogtables.fit import FLOATING, NORMAL, Hits, calibrate, simulate_clusters

SIZE, SIGMA = 4000, 4.0
STRIPS = np.arange(-4, 5)
MANY, _ = simulate_clusters(FLOATING, 60_000, random_state=1)
MANY = replace(MANY, layer=np.arange(len(MANY)) % 6)


def infer_thresholds(hits):
    found, note = find_thresholds(hits)
    return with_thresholds(hits, found), note


def infer_saturation(hits):
    tops, note = find_saturation(hits)
    return replace(hits, saturation=saturation_of(hits, tops)), note


def raw(sigma_spread=0.0):
    """The readings and σ of nine strips around each particle."""
    rng = np.random.default_rng(2)
    impact, charge = rng.uniform(-0.5, 0.5, (SIZE, 1)), rng.gumbel(120, 20, (SIZE, 1))
    sigma = SIGMA * rng.lognormal(0, sigma_spread, (SIZE, len(STRIPS)))
    return rng.normal(charge * FLOATING.share(impact - STRIPS), sigma), sigma


def joined(high):
    """The middle strip, and those that high ones join to it."""
    right, left = (np.cumprod(side, 1, dtype=bool) for side in (high[:, 5:], high[:, 3::-1]))
    return np.column_stack([left[:, ::-1], high[:, 4], right]) & high[:, 4:5]


def read(reading, sigma, kept):
    track, strip = np.nonzero(kept)
    return Hits(track=track, strip=strip, reading=reading[kept], sigma=sigma[kept])


@pytest.mark.parametrize("sigmas", [1, 2, 3, 5])
@pytest.mark.parametrize("seed_cut", [0, 60])
def test_the_threshold_of_clusters_is_that_of_their_neighbours(sigmas, seed_cut):
    reading, sigma = raw()
    kept = joined(reading > sigmas * SIGMA) & (reading.max(1, keepdims=True) > seed_cut)
    hits, note = infer_thresholds(read(reading, sigma, kept))
    np.testing.assert_allclose(hits.threshold, sigmas * SIGMA, atol=0.05 * SIGMA)
    assert "a strip beside a cluster is taken as below" in note


def test_a_threshold_is_fixed_or_follows_the_noise():
    reading, sigma = raw(0.2)
    hits, note = infer_thresholds(read(reading, sigma, joined(reading > 3 * sigma)))
    assert float(note.split()[-1].removesuffix("σ")) == pytest.approx(3, abs=0.03)
    assert np.corrcoef(hits.threshold, hits.sigma_left + hits.sigma_right)[0, 1] > 0.6
    hits, _ = infer_thresholds(read(reading, sigma, joined(reading > 12)))
    np.testing.assert_allclose(hits.threshold, 12, atol=0.15)


def test_a_rounded_reading_stands_for_half_a_count_less():
    reading, sigma = raw()
    hits, _ = infer_thresholds(read(reading.round(), sigma, joined(reading.round() > 8.12)))
    assert set(hits.threshold) == {8.5}


def test_each_layer_has_its_own_threshold_and_a_given_one_stays():
    reading, sigma = raw()
    parts = [read(reading.round(), sigma, joined(reading > cut)) for cut in (8.5, 12.5, 12.5, -99)]
    parts[2] = replace(parts[2], threshold=11)
    hits, note = infer_thresholds(concatenate([replace(p, layer=n) for n, p in enumerate(parts)]))
    assert [set(hits.threshold[hits.layer == n]) for n in range(4)] == [{8.5}, {12.5}, {11}, {0}]
    assert note.endswith("8.5 in layer 0; 12.5 in layer 1")


@pytest.mark.parametrize("readout", ["a neighbour on each side", "a window", "a quiet window"])
def test_readouts_that_have_no_threshold(readout):
    reading, sigma = raw()
    high = joined(reading > 3 * SIGMA)
    kept = high | np.roll(high, 1, 1) | np.roll(high, -1, 1)
    if "window" in readout:
        kept = np.broadcast_to(abs(STRIPS) <= 1, kept.shape)
    if "quiet" in readout:
        reading = reading + 30
    hits, note = infer_thresholds(read(reading, sigma, kept))
    assert not note and not hits.threshold.any()


def test_zeros_in_a_window_were_suppressed():
    reading, sigma = raw()
    hits, _ = infer_thresholds(Hits(reading=reading * (reading > 10), sigma=sigma))
    np.testing.assert_allclose(hits.threshold, 10, atol=0.1)


def clipped(hits, top):
    return replace(hits, center=np.minimum(hits.center, top).round())


@pytest.mark.parametrize("count", [7, 100, 18_000])
def test_the_top_is_found(count):
    top = np.floor(np.sort(MANY.center)[-count])
    hits, note = infer_saturation(clipped(MANY, top))
    assert set(hits.saturation) == {top}
    share = 100 * np.mean(hits.center == top)
    assert note.endswith(f"{share:.2g}% of the hits are taken as clipped, at {top:.0f}")


def test_five_readings_at_full_scale_are_enough():
    scaled = replace(MANY, center=MANY.center * 255 / np.sort(MANY.center)[-5])
    assert set(infer_saturation(clipped(scaled, 255))[0].saturation) == {255}


@pytest.mark.parametrize("share", [0.03, 0.3])
def test_pedestals_spread_the_top(share):
    top = np.quantile(MANY.center, 1 - share) + np.random.default_rng(3).uniform(-3, 3, len(MANY))
    hits, _ = infer_saturation(clipped(MANY, top))
    assert np.mean((hits.center >= hits.saturation)[MANY.center > top]) > 0.99
    assert hits.saturation.min() > top.min() - np.ptp(top)


def test_a_corrupt_reading_hides_no_top_and_other_layers_keep_theirs():
    hits = clipped(MANY, np.where(MANY.layer == 2, 200, np.inf))
    hits = replace(hits, center=np.where(np.arange(len(hits)) == 2, 65535, hits.center))
    hits = replace(hits, saturation=np.where(hits.layer == 0, 500, np.nan))
    found = infer_saturation(hits)[0].saturation[:6]
    assert found.tolist() == [500, np.inf, 200, np.inf, np.inf, np.inf]


@pytest.mark.parametrize("charge", [(140, 14), (140, 0), lambda rng, n: rng.uniform(100, 200, n)])
@pytest.mark.parametrize("step", [1e-9, 1, 8])
def test_no_top_is_found_where_there_is_none(charge, step):
    hits, _ = simulate_clusters(replace(NORMAL, charge=charge), 6000, random_state=4)
    hits = replace(hits, center=(hits.center / step).round() * step)
    for layers in 1, 20:
        found, note = infer_saturation(replace(hits, layer=np.arange(6000) % layers))
        assert not note and np.isinf(found.saturation).all()
    assert not infer_saturation(concatenate([hits] * 10))[1]


@pytest.mark.parametrize(("count", "spread"), [(0, 0), (7, 0), (2000, 3)])
def test_a_large_sample_is_not_dismissed_at_a_glance(count, spread):
    center = np.random.default_rng(5).gumbel(100, 20, 300_000)
    top = np.sort(center)[-1 - count] + spread * np.sin(np.arange(len(center)))
    hits, _ = infer_saturation(Hits(left=0, center=center.clip(0, top), right=0, sigma=4))
    assert np.all(hits.saturation <= top) if count else np.isinf(hits.saturation).all()


def test_a_binary_readout_has_no_top():
    assert not infer_saturation(Hits(left=0, center=np.ones(1000), right=0, sigma=0.2))[1]


def test_the_top_is_said():
    with pytest.warns(UserWarning, match="taken as clipped, at 180"):
        calibrate(replace(clipped(MANY[:3000], 180), layer=""))


@pytest.mark.parametrize(
    ("name", "threshold", "top"),
    [("telescope", 0, np.inf), ("barrel", 8.5, 254), ("vertex", 8.5, np.inf)],
)
def test_the_readouts_of_geant4(sensors, name, threshold, top):
    """Just one strip of `vertex` reaches its top."""
    hits, _ = infer_saturation(infer_thresholds(Hits.read(sensors / f"{name}.csv.xz"))[0])
    assert (len(hits), set(hits.threshold), set(hits.saturation)) == (60_000, {threshold}, {top})


def test_the_last_bin_of_a_real_adc_of_three_bits(telescopes):
    assert set(infer_saturation(Hits.read(telescopes / "intt.csv"))[0].saturation) == {225}
