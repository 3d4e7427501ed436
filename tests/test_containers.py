"""Containers come back as they went in, with the numbers that plain arithmetic gives."""

import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import cogtables
from cogtables.containers import apply
from cogtables.errors import InputError, InputTypeError

ak, da, pd, xr = map(pytest.importorskip, ["awkward", "dask.array", "pandas", "xarray"])

ROWS = pd.MultiIndex.from_tuples([(0, 0), (0, 1), (1, 0), (2, 1)], names=["entry", "subentry"])
BY_HIT = pd.Series([1.0, 2, 3, 4], ROWS)
BY_ENTRY = pd.Series([8.0, 2, 4], pd.Index([2, 0, 1], name="entry"))
ESTIMATORS = [cogtables.xg2, cogtables.xg2r, cogtables.xg2l, cogtables.xg3]


def divide(x, sigma):
    assert type(x) is type(sigma) is np.ndarray
    if (sigma <= 0).any():
        raise InputError("sigma must be positive")
    return np.divide(x, sigma, dtype=float)


def value(x, sigma):
    return apply(divide, {"x": x, "sigma": sigma})


def with_gradient(x, sigma):
    """The value, and 2, 3, 4 and 5 times it."""
    stacked = lambda *arrays: np.multiply.outer(np.arange(1.0, 6), divide(*arrays))  # noqa: E731
    return apply(stacked, {"x": x, "sigma": sigma}, outputs=5)


@pytest.mark.parametrize("x", [3, 3.0, np.float32(3), np.array(3), Fraction(3)])
def test_scalars_give_a_scalar(x):
    assert type(value(x, 2)) is np.float64
    result, gradient = with_gradient(x, 2)
    assert type(result) is np.float64
    assert [result, *gradient] == [1.5, 3, 4.5, 6, 7.5]


@pytest.mark.parametrize("x", [[2, 4], (2.0, 4), range(2, 5, 2), np.array([2, 4], object)])
def test_sequences(x):
    assert_array_equal(value(x, [[1], [2]]), [[2, 4], [1, 2]])


@pytest.mark.parametrize("dtype", [">f8", "f4", "i2", "u8"])
def test_arrays_are_not_copied(dtype):
    x = np.arange(8).astype(dtype)[::2]
    assert apply(lambda given: np.float64(given is x), {"x": x}) == 1


@pytest.mark.parametrize(
    "sigma",
    [
        *("4", ["4"], b"4", 1j, None, [1, None], {"a": 1}, np.datetime64("2020"), [True]),
        *(pd.Series(["4"]), xr.DataArray(["4"]), ak.Array(["4"]), ak.Array([{"a": 1}])),
    ],
    ids=lambda sigma: type(sigma).__name__,
)
def test_other_types_are_refused_by_name(sigma):
    with pytest.raises(InputTypeError, match="sigma must hold real numbers"):
        value(1.0, sigma)


def test_bad_shapes_are_refused_by_name():
    with pytest.raises(InputError, match=r"x of shape \(2,\) and sigma of shape \(4, 3\)"):
        value([1, 2], np.ones((4, 3)))
    with pytest.raises(InputError, match="sigma has rows of unequal length"):
        value(1, [[1], [1, 2]])
    with pytest.raises(InputError, match="x holds an integer too large"):
        value(10**400, 1)


def test_masked_elements_are_not_evaluated():
    x, sigma = np.ma.masked_equal([[2], [9]], 9), np.ma.masked_equal([1, -1, 2], -1)
    result, gradient = with_gradient(x, sigma)
    assert result.tolist() == value(x, sigma).tolist() == [[2, None, 1], [None] * 3]
    assert gradient.shape == (4, 2, 3)
    assert gradient[3].tolist() == [[10, None, 5], [None] * 3]
    assert value(np.ma.masked, -1) is np.ma.masked
    assert value(np.ma.array(4), 2) == 2
    assert with_gradient(np.ma.array(4), 2)[1].tolist() == [4, 6, 8, 10]


@pytest.mark.parametrize(
    ("x", "sigma"),
    [
        (pd.Series([2, 4], index=["b", "b"]), 2),
        (pd.Series([2, 4], index=["b", "a"]), np.array([1, 4])),
        (pd.Series([2, 4], index=["b", "a"]), pd.Series([1, 2, 8], index=["a", "c", "b"])),
        (pd.Series([2, None, 6], dtype="Int64"), pd.Series([1.0, 2.0, 4.0])),
        (pd.Series([], dtype=float), 2),
        (BY_HIT, BY_HIT.swaplevel()),
        (BY_HIT, BY_ENTRY),
        (BY_ENTRY, BY_HIT),
        (BY_HIT.to_frame(), BY_ENTRY.to_frame()),
        (pd.DataFrame({"u": [1, 2], "v": [3, 4]}), pd.DataFrame({"v": [1, 2], "u": [4, 8]})),
        (pd.DataFrame({"u": [1, None], "v": [3, 4]}, dtype="Float64"), 2),
    ],
)
def test_pandas_as_its_own_arithmetic(x, sigma):
    same = pd.testing.assert_series_equal if x.ndim == 1 else pd.testing.assert_frame_equal
    same(value(x, sigma), x / sigma)
    same(with_gradient(x, sigma)[1][2], 4 * x / sigma)


def test_pandas_missing_rows_are_not_evaluated():
    result = value(pd.Series([2, None], dtype="Float64"), [2, -1])
    assert result[0] == 1
    assert result[1] is pd.NA


def test_xarray_broadcasts_by_name():
    x = xr.DataArray([[1, 2], [3, 4]], dims=["hit", "run"], coords={"run": [7, 8]}, name="x")
    sigma = xr.DataArray(np.arange(1, 7).reshape(2, 3), dims=["run", "gain"], attrs={"unit": "e"})
    expected = (x / sigma).drop_attrs().rename(None)
    xr.testing.assert_identical(value(x, sigma), expected)
    result, gradient = with_gradient(x, sigma)
    assert gradient.dims == ("derivative", "hit", "run", "gain")
    xr.testing.assert_identical(result, expected)
    xr.testing.assert_identical(gradient[0], 2 * expected)
    assert value(x[0, 1], 2).item() == 1


@pytest.mark.parametrize(
    ("x", "sigma"),
    [
        (ak.Array([[1, 2], [], [3]]), 2),
        (ak.Array([[1, 2], [], [3]]), np.array([1, 2, 4])),
        (ak.Array([[1, None], None, [3]]), ak.Array([[1, -1], [-1], [None]])),
        (4, ak.Array([[-1], [1, 2], [4]])[1:]),
        (4, ak.mask(ak.Array([-1, 2]), [False, True])),
        (ak.Array([[], []]), 2),
        (ak.Array(np.ones((2, 3))), np.array([1, 2, 4])),
    ],
)
def test_awkward_as_its_own_arithmetic(x, sigma):
    assert value(x, sigma).tolist() == (x / sigma).tolist()
    result, gradient = with_gradient(x, sigma)
    assert result.type == (x / sigma).type
    assert gradient.tolist() == [(n * x / sigma).tolist() for n in (2, 3, 4, 5)]


@pytest.mark.parametrize(
    ("x", "sigma", "message"),
    [
        (pd.Series([1, 2], index=[0, 0]), pd.Series([1, 2]), "labels of x and sigma"),
        (pd.Series([1, 2]), pd.DataFrame([[1, 2], [3, 4]]), "mix Series and DataFrames"),
        (pd.Series([1, 2]), np.ones((3, 2)), r"\(3, 2\), but their labels have \(2,\)"),
        (xr.DataArray([1], {"run": [1]}), xr.DataArray([1], {"run": [2]}), "of x and sigma differ"),
        (xr.DataArray([1, 2]), pd.Series([1, 2], index=[1, 0]), "x and sigma .* two packages"),
        (ak.Array([[1, 2]]), ak.Array([[1, 2, 3]]), "x of type .* and sigma of type"),
        (ak.Array([[1, 2]]), -1, "sigma must be positive"),
    ],
)
def test_what_cannot_be_aligned(x, sigma, message):
    with pytest.raises((InputError, InputTypeError), match=message):
        value(x, sigma)


@pytest.mark.parametrize("kind", [pd.Series, xr.DataArray])
def test_a_size_cannot_add_axes_to_labelled_arrays(gaussian, kind):
    with pytest.raises(InputError, match="labels"):
        gaussian.xg2.rvs(kind([1, 2]), 100, 3, 4, size=(3, 2))


def test_no_container_package_is_imported():
    code = """
import sys
from cogtables.containers import apply
assert apply(lambda x: x * 1.0, {"x": range(2)}).tolist() == [0, 1]
assert not {"pandas", "xarray", "awkward", "dask", "pint", "astropy"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("size", [3, (2, 3)])
def test_random_values_of_a_given_size_keep_the_mask(gaussian, size):
    a1 = np.ma.array([10.0, 20, 30], mask=[0, 1, 0])
    x = gaussian.xg2r.rvs(a1, 90, 0, 1e-6, size=size, random_state=1)
    assert np.array_equal(x.mask, np.broadcast_to(a1.mask, size))
    assert x[..., 2].tolist() == pytest.approx(np.full(x.shape[:-1], 0.25).tolist())


def test_levels_pair_by_name_even_where_their_tuples_are_equal():
    x = pd.Series([1.0, 2, 3, 4], pd.MultiIndex.from_product([[0, 1]] * 2, names=["run", "hit"]))
    sigma = x.swaplevel().sort_index()
    assert value(x, sigma).tolist() == [1] * 4
    assert value(x.to_frame().T, sigma.to_frame().T).iloc[0].tolist() == [1] * 4


def test_many_series_with_different_indexes(gaussian):
    found = gaussian.xg2.cdf(0.01 * BY_HIT, BY_ENTRY, 30 * BY_HIT.swaplevel()[::-1], 3, BY_ENTRY)
    hit, entry = BY_HIT.to_numpy(), np.array([2.0, 2, 4, 8])
    assert_array_equal(found[ROWS], gaussian.xg2.cdf(0.01 * hit, entry, 30 * hit, 3, entry))


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("dtype", ["uint8", "Int64", "uint8[pyarrow]", "double[pyarrow]"])
def test_estimators_of_pandas_columns(estimator, dtype):
    right, center, left = BY_HIT.astype(dtype), (BY_HIT + 250).astype(dtype), BY_ENTRY.astype(dtype)
    found = estimator(right, center.swaplevel()[::-1], left)
    expected = estimator([1, 2, 3, 4], [251, 252, 253, 254], [2, 2, 4, 8])
    assert found[ROWS].tolist() == expected.tolist()


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("kind", [np.ma.array, xr.DataArray, ak.Array, da.from_array])
def test_estimators_of_other_containers(estimator, kind):
    readings = np.array([[1, 9], [250, 250], [8, 2]], "uint8")
    given = [kind(row) for row in readings]
    found = estimator(*given)
    assert type(found) is type(given[0])
    assert_array_equal(np.asarray(found), estimator(*readings.astype(float)))


def never(block):
    raise AssertionError("a lazy array was computed")


def test_dask_arrays_are_not_computed():
    x = da.ones(6, chunks=2).map_blocks(never, meta=np.empty(0))
    assert isinstance(value(x, 2), da.Array)
    assert with_gradient(x, [[1], [2]])[1].shape == (4, 2, 6)
    assert with_gradient(xr.DataArray(x), 2)[1].chunks == ((4,), (2, 2, 2))
    with pytest.raises(InputError, match=r"x \(6,\), sigma \(4,\)"):
        value(x, np.ones(4))
    with pytest.raises(InputError, match="labels"):
        value(xr.DataArray(x), np.ones((2, 6)))


def test_dask_arrays_broadcast_and_keep_their_masks():
    x, sigma = np.arange(12.0).reshape(3, 4), np.ma.masked_equal([1, -1, 2, 4], -1)
    lazy = da.from_array(x, (2, 3))
    for given in (sigma, da.from_array(sigma, 2)):
        result, gradient = with_gradient(lazy, given)
        assert result.compute().tolist() == value(lazy, given).compute().tolist()
        assert gradient.compute().tolist() == with_gradient(x, sigma)[1].tolist()
    assert_array_equal(value(xr.DataArray(lazy), sigma), (x / sigma).filled(np.nan))
    assert value(lazy[lazy > 8], 2).compute().tolist() == [4.5, 5, 5.5]  # of unknown length
    assert value(lazy[1, 1], 2).compute() == 2.5


def test_lazy_lookups_of_different_laws_stay_apart(gaussian):
    x, hit = np.linspace(-0.3, 0.3, 7), (12, 126, 10, 4)
    methods = [gaussian.xg2.cdf, gaussian.xg2.sf, gaussian.xg3.cdf, cogtables.xg3_first]
    methods += [cogtables.xg3_second, cogtables.direct(cogtables.Student(6)).xg3.cdf]
    found = da.stack([method(da.from_array(x, 4), *hit) for method in methods]).compute()
    np.testing.assert_allclose(found, [method(x, *hit) for method in methods], rtol=1e-9)


@pytest.mark.parametrize("kind", [da.asarray, xr.DataArray])
def test_draws_from_lazy_arrays_are_those_from_plain_ones(gaussian, kind):
    a1 = da.full(12, 10.0, chunks=3)
    found = gaussian.xg2.rvs(kind(a1), 100, 5, 4, random_state=1)
    assert_array_equal(found, gaussian.xg2.rvs(a1.compute(), 100, 5, 4, random_state=1))


def test_dask_series_pair_by_label():
    dd = pytest.importorskip("dask.dataframe")
    lazy = [dd.from_pandas(each, 2, sort=False) for each in (BY_ENTRY, BY_ENTRY[::-1])]
    assert value(*lazy).tolist() == [1] * 3


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_estimators_broadcast_xarray_by_name(estimator):
    right = xr.DataArray(np.arange(1.0, 7).reshape(2, 3), dims=["run", "hit"])
    found = estimator(right, 50, (7 - right).T).transpose("run", "hit")
    assert_array_equal(found, estimator(right.data, 50, 7 - right.data))
