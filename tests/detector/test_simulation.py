"""The simulator's thick sensors, against geometry, Landau's law and Geant4."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

import cogtables
from cogtables.errors import InputError
from cogtables.fit import FLOATING, NORMAL, Hits, simulate_clusters, simulate_tracks

Z = np.array([0.0, 30, 60, 120, 150, 180])
QUIET = replace(FLOATING, sigma=1e-6, threshold=1e-3, pitch=0.05, thickness=0.3)
EVEN = replace(QUIET, charge=(140, 0))


def clusters(detector, slope=0.0, size=3000):
    """Whole clusters at one slope, their impact points, and their charges."""
    hits, impact = simulate_clusters(
        detector, size, slopes=(slope, slope), whole=True, random_state=1
    )
    return hits, impact, np.add.reduceat(hits.clusters.readings, hits.clusters.edges[:-1])


def test_thin_sensors_keep_their_random_numbers():
    detector = replace(
        FLOATING, pitch=0.05, scattering=1e-4, smear=0.002, threshold=9, dead=0.02,
        gain_spread=0.03, sigma_spread=0.1, shift=0.01, outliers=0.02, efficiency=0.95,
    )  # fmt: skip
    for (hits, _), recorded in [
        (simulate_clusters(detector, 300, random_state=3), 87072.04689947034),
        (simulate_tracks(NORMAL, 100, random_state=2), 188348.33215016228),
    ]:
        assert np.nansum(hits.readings * [[1], [2], [3]]) == pytest.approx(recorded, 1e-12)


@pytest.mark.parametrize(("slope", "lorentz"), [(0, 0), (0.5, 0.1), (-0.1, 0.1), (-1.5, 0)])
def test_a_strip_has_the_mean_of_its_share_along_the_track(slope, lorentz):
    hits, impact, _ = clusters(replace(EVEN, lorentz=lorentz), slope, 20)
    distance, width = hits.clusters.spread(impact) - hits.clusters.places, 6 * (slope + lorentz)
    share, _ = integrate.quad_vec(lambda t: EVEN.share(distance + width * t), -0.5, 0.5)
    np.testing.assert_allclose(hits.clusters.readings, 140 * np.hypot(1, slope) * share, atol=0.1)


def test_each_layer_sees_the_track_at_its_mid_plane_and_its_own_slope():
    layers = [replace(EVEN, stereo=angle, lorentz=0.1) for angle in (0, 90) * 3]
    hits, truth = simulate_tracks(
        layers, 200, z=Z, model="parabola", slopes=(0.2, 0.7), whole=True, random_state=1
    )
    a, b, c = truth.reshape(200, 2, 3)[hits.track].T
    position, slope = a + b * hits.z + c * hits.z**2, b + 2 * c * hits.z
    own = hits.layer % 2, np.arange(len(hits))
    np.testing.assert_allclose(hits.strip + hits.cog(), position[own] / 0.05, atol=0.02)
    charge = hits.clusters.reduce(np.add, hits.clusters.readings)
    np.testing.assert_allclose(charge, 140 * np.sqrt(1 + (slope**2).sum(0)), 1e-3)
    assert np.corrcoef(hits.clusters.sizes, slope[own])[0, 1] > 0.8
    np.testing.assert_allclose([(b + 180 * c).min(), (b + 180 * c).max()], [0.2, 0.7], atol=0.01)


def test_the_spectrum_is_landaus_with_the_width_of_the_atoms_binding():
    _, _, charge = clusters(replace(QUIET, straggling=True), size=10_000)
    rng, xi = np.random.default_rng(1), 0.64 * 14
    landau = np.pi / 2 * stats.levy_stable.rvs(1, 1, size=100_000, random_state=rng)
    expected, levels = xi * (landau + rng.normal(0, 1.1, 100_000)), [0.05, 0.25, 0.5, 0.75]
    np.testing.assert_allclose(*(np.diff(np.quantile(q, levels)) for q in (charge, expected)), 0.1)
    counts, edges = np.histogram(charge, np.arange(95, 200, 10))
    assert edges[counts.argmax()] + 5 == 140


def test_uneven_loss_moves_inclined_hits_and_delta_rays_move_all():
    def misses(slope, **effects):
        hits, _, charge = clusters(replace(QUIET, **effects), slope)
        even, _, _ = clusters(EVEN, slope)
        return abs(hits.strip + hits.cog() - even.strip - even.cog()), charge

    assert misses(0.6)[0].max() < 1e-3
    assert misses(0, straggling=True)[0].max() < 1e-3
    assert 0.05 < np.median(misses(0.6, straggling=True)[0]) < 0.2
    miss, charge = misses(0, delta_rays=True)
    assert np.median(miss[charge < 170]) < 0.02
    assert np.median(miss[charge > 350]) > 0.2


def test_a_second_particle_doubles_the_charge_and_moves_the_hit():
    hits, impact, charge = clusters(replace(EVEN, thickness=0, pairs=0.1))
    double = charge > 200
    assert double.mean() == pytest.approx(0.1, abs=0.02)
    np.testing.assert_allclose(charge, 140 * (1 + double), 1e-3)
    np.testing.assert_allclose(abs(hits.cog() - impact)[double], 0.75, atol=0.55)


@pytest.mark.parametrize("threshold", [0, 12])
def test_whole_clusters_hold_the_three_strips(threshold):
    detector = replace(
        QUIET, sigma=4, threshold=threshold, saturation=90, dead=0.05, efficiency=0.9
    )
    three, whole = (
        simulate_tracks(detector, 300, z=Z, slopes=0.5, whole=whole, random_state=1)[0]
        for whole in (False, True)
    )
    np.testing.assert_equal([whole.center, whole.strip], [three.center, three.strip])
    np.testing.assert_equal(*(hits[hits.center > 0].readings for hits in (whole, three)))
    assert np.nanmax(whole.clusters.readings) == 90
    assert (np.nanmin(whole.clusters.readings) >= 12) == bool(threshold)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"thickness": 300}, "thickness"),
        ({"thickness": 0, "lorentz": 0.1}, "need a thickness"),
        ({"straggling": True, "charge": lambda rng, size: np.ones(size)}, "uneven energy loss"),
        ({"saturation": np.nan}, "saturation"),
    ],
)
def test_detectors_that_cannot_be(changes, cause):
    with pytest.raises(InputError, match=cause):
        replace(QUIET, **changes)


@pytest.mark.parametrize(("slopes", "cause"), [(100, "in one unit"), ((1, 2, 3), "slopes must")])
def test_slopes_that_cannot_be(slopes, cause):
    with pytest.raises(InputError, match=cause):
        simulate_tracks(QUIET, 10, slopes=slopes, random_state=1)


def test_the_hits_resemble_those_of_geant4(sensors):
    def figures(hits, intercept, slope):
        intercept, slope = intercept[hits.track], slope[hits.track]
        charge = hits.clusters.reduce(np.add, hits.clusters.readings) / np.hypot(1, slope)
        miss = abs((hits.strip + hits.cog()) * hits.pitch - intercept - slope * hits.z)
        spectrum = np.quantile(charge, [0.01, 0.1, 0.9, 0.99]) / np.median(charge)
        return [*spectrum, hits.clusters.sizes.mean(), *np.quantile(miss, [0.68, 0.95])]

    true = cogtables.read_rows(sensors / "vertex-truth.csv.xz")
    theirs = figures(Hits.read(sensors / "vertex.csv.xz"), true["intercept"], true["slope"])
    detector = replace(QUIET, sigma=140 / 31, threshold=420 / 31, lorentz=-0.05, delta_rays=True)
    hits, truth = simulate_tracks(detector, 2000, z=Z, slopes=0.6, whole=True, random_state=1)
    np.testing.assert_allclose(figures(hits, *truth.T), theirs, 0.2)
