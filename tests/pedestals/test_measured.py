import pickle

import numpy as np
import pytest
from scipy import stats

import cogtables
from cogtables.errors import InputError
from cogtables.noise import Mixture, as_noise, describe
from cogtables.pedestals.measured import Measured

Z = np.linspace(-6, 6, 241)


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def test_gaussian_noise_gets_one_component_whatever_each_strips_gain(rng):
    law = Measured(rng.normal(size=(4000, 6)) * [1, 2, 3, 4, 5, 6] * 1e-19)
    assert law.widths == pytest.approx([1], abs=1e-3)
    assert "6 live strips and 4,000 events" in law.report


@pytest.mark.parametrize("truth", [stats.t(6), stats.skewnorm(4), stats.logistic()])
def test_the_fit_follows_the_true_law(rng, truth):
    samples = truth.rvs((40_000, 4), random_state=rng) - truth.mean()
    law = Measured(samples * [1, 2, 3, 4])
    expected = truth.cdf(Z * truth.std() + truth.mean())
    assert np.abs(law.cdf(Z) - expected).max() < 0.006 < np.abs(stats.norm.cdf(Z) - expected).max()


def test_a_rare_wide_component_is_found(rng):
    widths = np.where(rng.random((20_000, 8)) < 0.03, 2.5, 1)
    law = Measured(rng.normal(0, widths))
    assert law.weights == pytest.approx([0.97, 0.03], abs=0.005)
    assert law.widths == pytest.approx(np.array([1, 2.5]) / np.sqrt(0.97 + 0.03 * 6.25), rel=0.05)


def test_unfit_strips_are_left_out_and_named(rng):
    samples = rng.normal(size=(1000, 10))
    good = Measured(samples[:, 5:])
    samples[:, 0] = 0.1
    samples[:, 1] = np.nan
    samples[:, 2] *= 1e-3
    samples[1:, 3] = 0
    samples[7, 4] = 300
    law = Measured(samples)
    assert (law.weights, law.widths, law.means) == (good.weights, good.widths, good.means)
    assert "dead (constant): column 1, column 4\n" in law.report
    assert "dead (under 30 samples): column 2\n" in law.report
    assert "of the usual noise): column 3\n" in law.report
    assert "inflated by outliers: column 5\n" in law.report


def test_a_small_mean_is_noise_and_a_large_one_a_pedestal(rng):
    samples = rng.normal(0, 2, (5000, 2))
    assert Measured(samples + 0.5).means == pytest.approx([0.25], abs=0.03)
    raw = Measured(samples + 500)
    assert raw.means == pytest.approx([0], abs=1e-3)
    assert "mean subtracted" in raw.report


@pytest.mark.parametrize("sigma", [0.8, 2])
def test_whole_adc_counts_give_no_comb(rng, sigma):
    law = Measured(np.rint(rng.normal(0, sigma, (10_000, 4))).astype(np.int16))
    assert np.exp(law.logpdf(Z)) == pytest.approx(stats.norm.pdf(Z), abs=0.01)


def test_a_repeated_outlier_gives_no_spike(rng):
    samples = rng.normal(size=(5000, 4))
    samples[:10] = 8
    law = Measured(samples)
    assert len(law.widths) > 1
    assert all(w >= max(0.3, abs(m) / 4) for w, m in zip(law.widths, law.means, strict=True))


def test_a_poor_fit_warns(rng):
    with pytest.warns(UserWarning, match="fitted poorly"):
        Measured(rng.standard_cauchy(5000))


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (np.zeros((500, 2)), r"there are 0 .*dead \(constant\): column 1, column 2"),
        (np.sin(np.arange(100)), "needs 200 samples .* there are 100"),
        (np.r_[np.sin(np.arange(500)), np.inf], "column 1 include inf"),
    ],
)
def test_useless_samples_are_refused(samples, message):
    with pytest.raises(InputError, match=message):
        Measured(samples)


def test_it_is_repeatable_pickles_and_is_stored_as_a_mixture(rng, tmp_path):
    np.save(tmp_path / "s.npy", samples := rng.laplace(size=(1000, 3)))
    law = Measured(tmp_path / "s.npy")
    copy = pickle.loads(pickle.dumps(law))
    assert copy == law == Measured(samples)
    assert copy.report == law.report
    assert as_noise(describe(as_noise(law))).left == Mixture(law.weights, law.widths, law.means)


def test_real_noise_predicts_the_cog_of_adjacent_strips(strips, rng):
    law = Measured(strips / "pedestal.csv")
    noise = np.loadtxt(strips / "pedestal.csv", delimiter=",", skiprows=1)[:, :126]
    noise /= noise.std(axis=0)
    grid = np.linspace(-0.2, 0.2, 401)
    predicted = cogtables.direct(law).xg2.cdf(grid, 2, 36, 2, 1)

    def distance(cdf, noise):
        x = cogtables.xg2(2 + noise[:, 2::3], 36 + noise[:, 1::3], 2 + noise[:, ::3])
        return np.abs(np.searchsorted(np.sort(x, axis=None), grid) / x.size - cdf).max()

    best = min(distance(stats.norm.cdf(grid, 0, s), noise) for s in np.linspace(0.03, 0.15, 50))
    assert distance(predicted, noise) < best / 5
    # With the strips made independent, as the model has them, only chance is left (99%).
    assert distance(predicted, rng.permuted(noise, axis=0)) < 1.63 / np.sqrt(42_000)
