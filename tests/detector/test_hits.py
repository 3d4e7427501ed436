"""Hits from jagged arrays and from quantities, and the thresholds that they imply."""

from dataclasses import replace

import astropy.units
import awkward as ak
import numpy as np
import pint
import pytest

from cogtables.detector.readout.suppression import find_thresholds, with_thresholds
from cogtables.errors import InputError
from cogtables.fit import FLOATING, NORMAL, Hits, simulate_clusters, simulate_tracks

HITS, _ = simulate_tracks(FLOATING, 5, random_state=1)
COLUMNS = ("z", "strip", "left", "center", "right")


def test_a_list_of_hits_for_each_track():
    sizes = [6, 0, 10, 14]
    lists = {name: ak.unflatten(getattr(HITS, name), sizes) for name in COLUMNS}
    hits = Hits(**lists, sigma=4.0, run=ak.Array([7, 7, 8, 8]))
    assert hits.track.tolist() == [0] * 6 + [2] * 10 + [3] * 14
    assert hits.run.tolist() == [7] * 6 + [8] * 24
    np.testing.assert_equal(hits.readings, HITS.readings)
    with pytest.raises(InputError, match="differ in their lengths"):
        Hits(**lists | {"z": ak.unflatten(HITS.z, [5, 1, 10, 14])}, sigma=4.0)


def test_a_list_of_tracks_for_each_event():
    by_track = {name: getattr(HITS, name).reshape(5, 6) for name in COLUMNS}
    lists = {name: ak.unflatten(ak.Array(rows), [2, 3]) for name, rows in by_track.items()}
    hits = Hits(**lists, sigma=4.0)
    assert hits.event[::6].tolist() == [0, 0, 1, 1, 1]
    assert hits.track[::6].tolist() == [0, 1, 0, 1, 2]


def test_a_missing_neighbour_in_a_list_is_a_dead_strip():
    hits = Hits(left=ak.Array([[3, None]]), center=ak.Array([[90, 80]]), right=20, sigma=4)
    np.testing.assert_equal(hits.readings, [[20, 20], [90, 80], [3, np.nan]])


@pytest.mark.parametrize("u", [astropy.units, pint.UnitRegistry()], ids=["astropy", "pint"])
def test_quantities_are_converted(u):
    readings = {"left": 3 * u.keV, "center": 90 * u.keV, "right": 20 * u.keV}
    hits = Hits(**readings, sigma=4000 * u.eV, pitch=50 * u.um, offset=2 * u.mm, stereo=1 * u.rad)
    found = hits.sigma_left, hits.pitch, hits.offset, hits.stereo
    np.testing.assert_allclose(np.ravel(found), [4, 50, 2000, 180 / np.pi])


@pytest.mark.parametrize("detector", [NORMAL, FLOATING])
@pytest.mark.parametrize("sigmas", [0, 2.5, 4])
def test_a_threshold_is_inferred_only_where_there_is_one(detector, sigmas):
    threshold = sigmas * detector.sigma
    told, _ = simulate_clusters(replace(detector, threshold=threshold), 3000, random_state=2)
    found, note = find_thresholds(untold := replace(told, threshold=np.nan))
    hits = with_thresholds(untold, found)
    assert bool(note) == bool(sigmas)
    np.testing.assert_allclose(np.nan_to_num(hits.threshold), threshold, rtol=0.03)


def test_the_zeros_of_a_coarse_adc_are_readings():
    hits, _ = simulate_clusters(NORMAL, 3000, random_state=3)
    coarse = {name: np.round(getattr(hits, name) / 8) * 8 for name in ("left", "center", "right")}
    assert find_thresholds(replace(hits, **coarse, threshold=np.nan))[1] == ""
