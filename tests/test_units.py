"""Quantities in any units give the numbers of one unit, or a refusal."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cogtables
from cogtables.errors import InputError
from cogtables.fit import Hits
from cogtables.units import strip_units

astropy_units, pint = map(pytest.importorskip, ["astropy.units", "pint"])


@pytest.fixture(scope="module")
def registry():
    return pint.UnitRegistry()


@pytest.fixture(params=["astropy", "pint"])
def u(request, registry):
    return astropy_units if request.param == "astropy" else registry


def test_quantities_take_the_unit_of_the_first(u):
    plain = strip_units(gap=None, pitch=50 * u.um, offset=np.array([1, 2]) * u.mm, tilt=0)
    assert list(plain) == ["gap", "pitch", "offset", "tilt"]
    assert (plain["gap"], plain["pitch"], plain["tilt"]) == (None, 50, 0)
    assert type(plain["offset"]) is np.ndarray
    assert_allclose(plain["offset"], [1000, 2000])


def test_every_function_of_signals(u, gaussian):
    law, hit = gaussian.xg2, (12 * u.keV, 0.126 * u.MeV, 10 * u.keV, 4000 * u.eV)
    for method in (law.logpdf, law.cdf, law.ppf, cogtables.xg3_first, cogtables.xg3_second):
        expected = pytest.approx(method(0.1, 12, 126, 10, 4), rel=1e-9)
        assert method(0.1, *hit) == expected
        assert method(10 * u.percent, 12 * u.keV, 126 * u.keV, 10 * u.keV, 4) == expected
    for estimator in (cogtables.xg2, cogtables.xg2r, cogtables.xg2l, cogtables.xg3):
        assert estimator(*hit[:3]) == pytest.approx(estimator(12, 126, 10))
    assert cogtables.xg2r(*hit[:2]) == pytest.approx(12 / 138)
    draws = {"size": 3, "random_state": 1}
    assert_allclose(law.rvs(*hit, **draws), law.rvs(12, 126, 10, 4, **draws))
    assert_allclose(law.logpdf_grad(0.1, *hit)[1], law.logpdf_grad(0.1, 12, 126, 10, 4)[1])


def test_hits(u):
    readings = {"left": 10 * u.keV, "center": [0.126] * u.MeV, "right": 12 * u.keV}
    lengths = {"pitch": 50 * u.um, "offset": 2 * u.mm, "smear": 500 * u.nm, "z": 30 * u.mm}
    angles = {"stereo": np.pi / 2 * u.rad, "scattering": 0.12 * u.mm / u.m}
    hits = Hits(**readings, sigma=4000 * u.eV, **lengths, **angles)
    expected = {"left": 0.01, "center": 0.126, "sigma_right": 0.004, "stereo": 90}
    expected |= {"pitch": 50, "offset": 2000, "smear": 0.5, "z": 30, "scattering": 0.12}
    assert {name: getattr(hits, name).item() for name in expected} == pytest.approx(expected)
    assert replace(hits, scattering=0.24 * u.mm / u.m).scattering == pytest.approx(0.24)
    with pytest.raises(InputError, match=r"scattering in .* a slope in"):
        Hits(**readings, sigma=4 * u.keV, **lengths, scattering=1 * u.um)


def test_what_cannot_be_right(u, gaussian):
    with pytest.raises(InputError, match=r"b in 'm.*' cannot be converted to match a in"):
        strip_units(a=1 * u.keV, b=1 * u.mm)
    with pytest.raises(InputError, match="c needs a unit"):
        strip_units(a=1 * u.keV, b=1 * u.eV, c=[0, 4])
    with pytest.raises(InputError, match="a is a list of quantities"):
        strip_units(a=[np.ones(2) * u.keV, np.ones(2) * u.eV])
    with pytest.raises(InputError, match=r"x in .* a pure number"):
        gaussian.xg2.cdf(5 * u.um, 12, 126, 10, 4)


def test_two_packages_do_not_mix(registry):
    one, other = 1 * astropy_units.keV, 1 * registry.eV
    for a, b in [(one, other), (other, one)]:
        with pytest.raises(InputError, match="cannot be converted"):
            strip_units(a=a, b=b)


def test_astropy_columns_and_masks():
    from astropy.table import Column, MaskedColumn
    from astropy.utils.masked import Masked

    plain = strip_units(
        a=Column([1, 2], unit="keV"),
        b=MaskedColumn([3000, 0], mask=[False, True], unit="eV"),
        c=Masked([0, 4000] * astropy_units.eV, [True, False]),
    )
    assert [each.tolist() for each in plain.values()] == [[1, 2], [3, None], [None, 4]]


@pytest.mark.parametrize("package", ["xarray", "pint_pandas"])
def test_units_inside_labelled_arrays(package, gaussian):
    module, u = pytest.importorskip(package), pint.get_application_registry()
    if package == "xarray":
        sigma = module.DataArray(np.array([4000.0, 5000]) * u.eV)
    else:
        sigma = pytest.importorskip("pandas").Series([4000.0, 5000], dtype="pint[eV]")
    found = gaussian.xg2.cdf(0.1, 12 * u.keV, 126 * u.keV, 10 * u.keV, sigma)
    assert type(found) is type(sigma)
    assert_allclose(found.to_numpy(), gaussian.xg2.cdf(0.1, 12, 126, 10, [4, 5]))
