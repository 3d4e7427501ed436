import numpy as np
import pytest

import cogtables
from cogtables.approximations import xg3_first, xg3_second
from cogtables.errors import InputError

HIT, SIDES = (40.0, 100.0, 7.0, 4.0), {"sigma1": 3.0, "sigma3": 6.0}


def test_the_first_is_all_but_exact_at_high_signal():
    x = np.linspace(-0.2, 0.6, 9)
    exact = cogtables.direct().xg3.pdf(x, *HIT, **SIDES)
    np.testing.assert_allclose(xg3_first(x, *HIT, **SIDES), exact, rtol=1e-8)


def test_the_second_is_exact_at_the_noiseless_cog_and_close_around_it():
    x = 33 / 147 + np.array([0, -0.05, 0.05])
    error = abs(xg3_second(x, *HIT, **SIDES) / cogtables.direct().xg3.pdf(x, *HIT, **SIDES) - 1)
    assert error[0] < 1e-8 and 1e-3 < error[1:].min() < error.max() < 0.05


@pytest.mark.parametrize("function", [xg3_first, xg3_second])
def test_arguments_behave_as_in_a_lookup(function):
    assert isinstance(function(0.2, *HIT), float)
    assert function(0.2, *np.multiply(HIT, 1e-190)) == pytest.approx(function(0.2, *HIT))
    np.testing.assert_allclose(
        function([np.inf, -1e300, np.nan], *HIT), [0, 0, np.nan], atol=1e-200
    )
    with pytest.raises(InputError, match="sigma3"):
        function(0.2, *HIT, sigma3=0)
    with pytest.raises(InputError, match="broadcast"):
        function([0, 1], [1, 2, 3], 100, 7, 4)
