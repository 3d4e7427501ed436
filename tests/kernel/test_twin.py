"""Every instruction set against the NumPy twin, whose gradient comes from a complex step."""

import numpy as np
import pytest
from common import ESTIMATORS, call, spread

import cogtables
from cogtables import CogtablesError, kernel


def on(name, table, monkeypatch):
    if name not in kernel.available():
        pytest.skip(f"the {name} kernel cannot run here")
    monkeypatch.setenv("COGTABLES_KERNEL", name)
    return cogtables.load(table.path, outside="nan")


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("name", kernel.INSTRUCTION_SETS)
def test_agreement(any_table, name, estimator, monkeypatch):
    compiled, twin = (on(each, any_table, monkeypatch) for each in (name, "numpy"))
    points = np.hstack([spread(any_table, 1501, estimator, q) for q in ("logpdf", "cdf")])
    points[:, :200] *= np.random.default_rng(2).choice([1, 1, 1, 20], (7, 200))  # some outside
    for quantity in "logpdf", "pdf", "cdf", "sf":
        expected = call(twin, estimator, quantity, points)
        found = call(compiled, estimator, quantity, points)
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)
    assert np.isfinite(expected).mean() > 0.4

    # In units of σ and of the peak's width, and against the size of the whole gradient.
    x, *signals, _, sigma, _ = points
    unit = [np.hypot(1, x) / np.hypot(1, np.abs(signals).sum(axis=0) / sigma), sigma, sigma, sigma]
    found, expected = (
        call(t, estimator, "logpdf_grad", points)[1:] * unit for t in (compiled, twin)
    )
    size = 1 + abs(expected).max(axis=0)
    np.testing.assert_allclose(found / size, expected / size, rtol=0, atol=1e-7)


@pytest.mark.parametrize("name", kernel.INSTRUCTION_SETS)
def test_a_value_does_not_depend_on_the_other_lanes(any_table, name, monkeypatch):
    table, points = on(name, any_table, monkeypatch), spread(any_table, 99)
    for quantity in "logpdf_grad", "cdf":
        alone = np.hstack([call(table, "xg2", quantity, points[:, [i]]) for i in range(99)])
        np.testing.assert_array_equal(alone, call(table, "xg2", quantity, points))


def test_an_unknown_kernel_is_refused(monkeypatch):
    monkeypatch.setenv("COGTABLES_KERNEL", "neon")
    with pytest.raises(CogtablesError, match="COGTABLES_KERNEL=neon"):
        cogtables.load("gaussian")
