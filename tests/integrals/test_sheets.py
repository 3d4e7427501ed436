"""The general chart's nodes, computed a sheet at a time, against one integral for each."""

import numpy as np
import pytest
from common import LAWS, LOPSIDED, log_error

from cogtables import Student
from cogtables.charts.general import _hits
from cogtables.integrals import direct, ratio, sheets
from cogtables.noise import as_noise

SUMS, LEADS = np.array([2.0, 6.0, 80.0]), np.array([-9.0, 0.5, 30.0])
pytestmark = [
    pytest.mark.parametrize(
        "noise", [LOPSIDED, LAWS["mixture"], Student(2.5)], ids=["lopsided", "mixture", "t"]
    ),
    pytest.mark.parametrize(
        ("x", "t"),
        [(0.0, 1.0), (0.3, -2.0), (-1.0, 0.4), (1.0, 7.0), (1 - 1e-16, -3.0), (4.0, -1.0)],
    ),
]


def grid(*axes):
    return [v.ravel() for v in np.meshgrid(*axes, indexing="ij")]


@np.errstate(all="ignore")
def test_xg2(noise, x, t):
    noise = as_noise(noise)

    def branch(quantity):
        points = _hits("xg2_right", quantity, *grid(x, t, SUMS, LEADS))
        return points[0], *map(ratio.Strip, noise.laws, points[1:4], points[4:])

    exact = ratio.density(*branch("logpdf"), 1e-9, False).log
    assert log_error(sheets.xg2_logpdf(noise, x, t, SUMS, LEADS).ravel(), exact).max() < 1e-5
    below, above = (np.exp(ratio.probability(*branch("cdf"), 1e-9, below=b).log) for b in (1, 0))
    assert abs(sheets.xg2_cdf(noise, x, t, SUMS, LEADS).ravel() - (below - above) / 2).max() < 2e-6


def test_xg3(noise, x, t):
    noise, points = as_noise(noise), _hits("xg3", "cdf", *grid(x, t, SUMS))
    exact = direct.evaluate(noise, "xg3", "logpdf", points)
    assert log_error(sheets.xg3_logpdf(noise, x, t, SUMS), exact).max() < 1e-5
    exact = direct.evaluate(noise, "xg3", "cdf", points)
    assert abs(sheets.xg3_cdf(noise, x, np.array([t]), SUMS) + 0.5 - exact).max() < 2e-6
