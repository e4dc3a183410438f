"""`kernel.ufunc`, alone and under the libraries that build on ufuncs."""

import gc
import itertools
import pickle

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import numlift

pytestmark = pytest.mark.filterwarnings("error")


def ufunc(source="a + 10*b", **options):
    return numlift.compile(source, **options).ufunc


def test_it_is_a_true_ufunc_that_outlives_its_kernel():
    f = ufunc()
    gc.collect()
    assert (type(f), f.nin, f.nout) == (np.ufunc, 2, 1)
    assert_array_equal(f.outer([1.0, 2], [3]), [[31.0], [32]], strict=True)
    assert_array_equal(f([1, 2], 1, out=np.zeros(2), where=[False, True]), [0, 12])
    a = np.ones(3)
    f.at(a, [0, 0, 2], 1)
    assert_array_equal(a, [21, 1, 11])


@pytest.mark.parametrize("code", ["?", "i1", "i8", "u8", "f2", "f4", ">f8", "g"])
def test_long_arrays_of_any_type_and_stride(code):
    a = (np.arange(60_000) % 7).astype(code).reshape(300, 200)[::-1, ::2]
    assert_array_equal(ufunc()(a, a[0]), a.astype(float) + 10 * a[0].astype(float), strict=True)


@pytest.mark.parametrize("axis", [0, 1])
def test_each_step_of_a_fold_sees_the_one_before(axis):
    m = np.arange(600.0).reshape(20, 30)
    f = ufunc("a - b")
    assert_array_equal(f.reduce(m, axis), np.subtract.reduce(m, axis))
    assert_array_equal(f.accumulate(m, axis), np.subtract.accumulate(m, axis))
    assert_array_equal(f.accumulate(m[0, ::-1]), np.subtract.accumulate(m[0, ::-1]))
    assert_array_equal(f.reduceat(m, [0, 5], axis), np.subtract.reduceat(m, [0, 5], axis))


def test_out_may_overlap_the_inputs():
    for read, written in [(slice(1, None), slice(-1)), (slice(-1), slice(1, None)), (slice(None),) * 2]:
        a, expected = np.arange(100.0), np.arange(100.0)
        expected[written] = a[read] + 10
        ufunc()(a[read], 1, out=a[written])
        assert_array_equal(a, expected)


def test_a_real_input_stays_real_beside_a_complex_one():
    f = ufunc("x > 0 ? z : atan2(0, x)")
    assert_array_equal(f([1, -1], 2j), [2j, np.pi], strict=True)
    assert_array_equal(f([1, -1], 2), [2, np.pi], strict=True)


def test_several_outputs():
    assert ufunc("x^2*y", derivatives=["x", "y"])(3, 5) == (45, 30, 9)


@pytest.mark.parametrize("first", ["i4", "i8", "f4", "f8", "c8", "c16"])
@pytest.mark.parametrize("second", ["?", "i4", "i8", "f4", "f8", "c8", 3, 0.5, 1j])
def test_a_typed_kernel_has_numpys_types(first, second):
    a, b = np.arange(4).astype(first), np.ones(4, second) if isinstance(second, str) else second
    assert_array_equal(ufunc("a*b + a", typed=True)(a, b), a * b + a, strict=True)


def test_a_typed_kernel_keeps_integers_exact():
    f = ufunc("t - start > 0 and bitand(flags, 4) != 0 and x > 0", typed=True)
    assert f(np.array([2**60, 2**60 + 1]), 2**60, 4, np.float32(1)).tolist() == [False, True]
    assert ufunc("x*shl(1, n)", typed=True)(np.ones(1, "f4"), 3) == 8


def test_dtype():
    x = np.array([0.1], "f4")
    assert_array_equal(ufunc("x*x", typed=True)(x, dtype="f8"), x.astype("f8") ** 2, strict=True)
    f = ufunc("x/3")
    assert_array_equal(f([1], dtype="f4"), np.array([1 / 3], "f4"), strict=True)
    assert_array_equal(f([1.0]), [1 / 3], strict=True)
    with pytest.raises(TypeError):
        f([1], dtype="i8")


@pytest.mark.parametrize("typed", [False, True])
def test_no_call_depends_on_an_earlier_one(typed):
    x, single, z, k = np.array([0.1, 0.7]), np.float32([0.1, 0.7]), np.array([1j, 0.1]), np.arange(1, 3)
    calls = [
        lambda f: f(z, x),
        lambda f: f(z, x, dtype="c8"),
        lambda f: f(x, x, dtype="f4"),
        lambda f: f(x, x),
        lambda f: f(single, x, dtype="f4"),
        lambda f: f(single, single, dtype="f8"),
        lambda f: f(single, single, signature="ff->d"),
        lambda f: f(single, single),
        lambda f: f(single, 0.1),
        lambda f: f(single, 0.1, dtype="f4"),
        lambda f: f(single, 0.1, dtype="c16"),
        lambda f: f(x, k),
        lambda f: f.outer(x, x, dtype="f4"),
        lambda f: f.reduce(x),
        lambda f: f.accumulate(k),
    ]
    alone = [call(ufunc("a/b", typed=typed)) for call in calls]
    assert [result.dtype.char for result in alone[:4]] == list("DFfd")
    for seed in range(6):
        f = ufunc("a/b", typed=typed)
        for index in np.random.default_rng(seed).permutation(len(calls)):
            assert_array_equal(calls[index](f), alone[index], strict=True)


@pytest.mark.parametrize("typed", [False, True])
@pytest.mark.parametrize("code", ["?", "i1", "i8", "f4", "f8"])
def test_any_type_folds_into_floats(code, typed):
    k, f = (np.arange(6) % 3).astype(code), ufunc("a - 1.0*b", typed=typed)
    for name, *indices in ["accumulate"], ["reduce"], ["reduceat", [0, 3]]:
        expected = getattr(np.subtract, name)(k.astype(float), *indices)
        fold = getattr(f, name)
        assert_array_equal(fold(k, *indices, dtype=float), expected, strict=True)
        assert_array_equal(fold(k, *indices, 0, float), expected, strict=True)
        assert_array_equal(fold(k, *indices, out=np.empty(expected.shape)), expected, strict=True)
        assert_array_equal(fold(k, *indices), expected, strict=not typed)


@pytest.mark.parametrize("wrap", [np.array, np.uint64, list, pd.Series, np.ma.array])
@pytest.mark.parametrize("numbers", [[2**60 + 1, 2**60], [2**60, 2**60 + 1]], ids=["first", "later"])
def test_a_fold_rounds_no_integer_that_numpy_keeps(numbers, wrap):
    f, t = ufunc("a - b"), wrap(numbers)
    for fold in f.reduce, f.accumulate, lambda t: f.reduceat(np.asarray(t), [0]):
        with pytest.raises(numlift.ArgumentError, match="typed"):
            fold(t)
    assert ufunc("a/b").reduce(t) == 1


def test_a_fold_of_large_integers_in_a_type_that_is_asked_for():
    f, t = ufunc("a - b"), np.array([2**60 + 1, 2**60])
    assert f.reduce(t, dtype=float) == f.reduce(t, out=np.empty(())) == f.accumulate(t, dtype=float)[1] == 0
    assert ufunc("a - b", typed=True).reduce(t) == 1
    with pytest.raises(numlift.ArgumentError, match="typed"):
        f.reduce(t[1:], initial=2**60 + 1)


def test_a_ufunc_that_nothing_uses_is_freed():
    def count():
        gc.collect()
        return sum(type(each) is np.ufunc for each in gc.get_objects())

    before, f = count(), ufunc()
    assert count() == before + 1
    del f
    assert count() == before


@pytest.mark.parametrize("typed", [False, True])
def test_pythons_numbers_are_as_weak_as_in_the_kernel(typed):
    kernel = numlift.compile("x*(a - b)", typed=typed)
    numbers = [(1e9 + 1, 1e9), (2**40 + 1, 2**40), (3, 0.5j), (10**20, 0.5)]
    for code, (a, b) in itertools.product(["?", "i4", "i8", "f4", "f8", "c8"], numbers):
        x = np.ones(20_000, code)[::2]
        assert_array_equal(kernel.ufunc(x, a, b), kernel(x, a, b), strict=True)
    assert kernel.ufunc(np.ones(1, "f4"), 1e9 + 1, 1e9) == 1


def test_an_integer_beyond_int64():
    assert_array_equal(ufunc("a + b")(np.ones(2), 10**20), [1e20, 1e20], strict=True)
    assert ufunc("-a")(10**20) == -1e20
    assert ufunc("a*b")(pd.Series([1.0]), 10**23 + 1).tolist() == [float(10**23 + 1)]
    for a in pl.Series([2]), pl.col("a"):
        assert pl.DataFrame({"a": [2]}).select(ufunc("a*b")(a, 10**20)).item() == 2e20
    with pytest.raises(numlift.Error, match="typed"):
        ufunc("a - b")(np.uint64([2**63]), 2**63 + 1)


@pytest.mark.parametrize("typed", [False, True])
def test_dask_does_not_try_it_on_zeros(typed):
    f, k = ufunc("v = [5, 6]; v[k - n]", typed=typed), da.from_array(np.array([2, 1]), chunks=1)
    for lazy in f(k, 1), f(k, [1, 1]), f(k, k.min()), f(xr.DataArray(k), 1).data:
        assert lazy.dtype == (int if typed else float)
        assert_array_equal(lazy.compute(), np.array([6, 5], lazy.dtype), strict=True)
    with pytest.raises(numlift.WrongTypeError, match="numlift.dask.apply"):
        ufunc("x^2", derivatives="x")(1.0 * k)


def test_labels_are_aligned_and_nulls_kept():
    assert ufunc()(np.ma.array([1.0, 2], mask=[0, 1]), 1).tolist() == [11, None]
    a, b = pd.Series([1.0, 2], ["p", "q"]), pd.Series([3.0, 4], ["q", "p"])
    pd.testing.assert_series_equal(ufunc()(a, b), a + 10 * b)
    a, b = xr.DataArray([1.0, 2], dims="time"), xr.DataArray([3.0, 4], dims="depth")
    xr.testing.assert_equal(ufunc()(a, b), a + 10 * b)


@pytest.mark.parametrize("typed", [False, True])
@pytest.mark.parametrize("dtype", [pl.Int64, pl.Float32, pl.Float64])
def test_polars(dtype, typed):
    frame = pl.DataFrame({"a": [1, None], "b": [3, 4]}).cast(dtype)
    result = frame.select(ufunc(typed=typed)(pl.col("a"), pl.col("b"))).to_series()
    assert (result.to_list(), result.dtype) == ([31, None], dtype if typed else pl.Float64)


def test_it_pickles_and_dask_tells_two_apart():
    assert pickle.loads(pickle.dumps(ufunc()))(1, 2) == 21
    assert pickle.loads(pickle.dumps(np.add)) is np.add
    x = da.arange(4, chunks=2)
    assert_array_equal((ufunc("2*x")(x) - ufunc("3*x")(x)).compute(), [0, -1, -2, -3])


@pytest.mark.parametrize("code", ["f8", "i4"])
@pytest.mark.parametrize("rows", [3, 50_000])
def test_a_failed_row_raises_our_error(rows, code):
    f, k = ufunc("v = [5, 6]; v[k]"), np.zeros(rows, code)
    k[1] = 2
    with pytest.raises(numlift.RunError, match="index") as caught:
        f(k)
    assert (caught.value.column, caught.value.index) == (13, None)
    assert f(1) == 6


def test_a_wrong_type_is_refused():
    with pytest.raises(numlift.WrongTypeError, match="atan2"):
        ufunc("atan2(a, b)")(1j, 1)
    with pytest.raises(TypeError):
        ufunc()(np.array(["a"]), 1)


def test_an_arm_that_is_not_taken_gives_no_warning():
    assert_array_equal(ufunc("x > 0 ? 1/x : 0")(np.arange(3.0)), [0, 1, 0.5])
    assert_array_equal(ufunc("x > 0 ? 1/x : 0")(np.arange(3.0), out=np.empty(3, "f4")), [0, 1, 0.5])


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("x - mean(x)", "reduces"),
        ("x + gauss()", "draws"),
        ("x + row()", "`row`"),
        ("v[x]", "`v` is a table"),
        ("1", "at least one input"),
        (" + ".join(f"x{k}" for k in range(70)), "at most"),
    ],
    ids=lambda text: text[:12],
)
def test_a_kernel_with_no_ufunc_says_why(source, reason):
    with pytest.raises(numlift.WrongTypeError, match=reason):
        ufunc(source)


def test_a_name_is_not_a_draw():
    assert ufunc("gaussian + random_part")(1, 2) == 3
