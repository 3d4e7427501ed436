import numpy as np
import pytest
from common import LOPSIDED
from scipy import stats

import cogtables
from cogtables import CogtablesError, Mixture, Student
from cogtables.noise import as_noise, describe

Z = np.r_[np.linspace(-9, 9, 37), -1e3, 1e3, -1e11]


@pytest.mark.parametrize("dof", [2, 6, 37.5, 1e4])
def test_student_agrees_with_scipy(dof):
    z = Z[stats.t.cdf(Z, dof) > 1e-300]
    assert Student(dof).logpdf(z) == pytest.approx(stats.t.logpdf(z, dof), rel=1e-10)
    assert Student(dof).logcdf(z) == pytest.approx(stats.t.logcdf(z, dof), rel=1e-11, abs=1e-13)


@pytest.mark.parametrize("law", [*LOPSIDED.laws, Student(1e4)], ids=repr)
def test_a_laws_functions_agree_with_each_other(law):
    z = Z[:-1]

    def slope(f):
        return (f(z + 1e-5) - f(z - 1e-5)) / 2e-5

    assert slope(law.logpdf) == pytest.approx(law.score(z), rel=1e-5, abs=1e-8)
    assert slope(law.logcdf) == pytest.approx(
        np.exp(law.logpdf(z) - law.logcdf(z)), rel=1e-5, abs=1e-8
    )
    assert law.cdf(z) == pytest.approx(np.exp(law.logcdf(z)))
    assert stats.kstest(law.rvs(np.random.default_rng(1), 50_000), law.cdf).pvalue > 0.01


def test_a_description_gives_the_noise_back():
    assert as_noise(describe(LOPSIDED)) == LOPSIDED


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Mixture([0.5, 0.4], [1, 2]), "sum to 1"),
        (lambda: Mixture([0.5, 0.5], [1]), "one length"),
        (lambda: Mixture([1], [0]), "widths"),
        (lambda: Student(1), "dof"),
        (lambda: cogtables.direct("gausian"), "did you mean 'gaussian'"),
        (lambda: cogtables.direct("student"), "needs dof"),
        (lambda: cogtables.direct(Student), "must be a law"),
    ],
)
def test_a_bad_law_is_named(make, message):
    with pytest.raises(CogtablesError, match=message):
        make()


def test_estimators():
    right, seed, left = np.array([[30, 10, 10], [60, 60, 60], [10, 20, 10]], np.uint8)
    assert cogtables.xg2r(right, seed, left) == pytest.approx([1 / 3, 1 / 7, 1 / 7])
    assert cogtables.xg2l(right, seed, left) == pytest.approx([-1 / 7, -1 / 4, -1 / 7])
    assert cogtables.xg2(right, seed, left) == pytest.approx([1 / 3, -1 / 4, -1 / 7])
    assert cogtables.xg3(right, seed, left) == pytest.approx([1 / 5, -1 / 9, 0])
