"""Reductions along several axes, positions, truths and `where=`, beside NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import numlift

cube = np.random.default_rng(3).uniform(0.5, 1.5, (5, 37, 3))
LAYOUTS = {"C": cube, "F": np.asfortranarray(cube), "view": np.repeat(cube, 2, axis=1)[:, ::2][::-1]}


def on(source, **names):
    return numlift.evaluate(source, names, {})


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("axis", [None, 0, 1, -1, (0, 2)])
@pytest.mark.parametrize("name", ["sum", "prod", "mean", "std", "var", "min", "max"])
def test_a_reduction_agrees_with_numpy(name, axis, layout):
    a = LAYOUTS[layout]
    assert_allclose(on(f"{name}(a, axis={axis})", a=a), getattr(np, name)(a, axis=axis), rtol=1e-12)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("axis", [None, 0, 1, 2])
def test_positions_and_truths(axis, layout):
    a = LAYOUTS[layout]
    assert_array_equal(on(f"argmax(rint(4*a), axis={axis})", a=a), np.rint(4 * a).argmax(axis))
    assert_array_equal(on(f"argmin(a, axis={axis})", a=a), a.argmin(axis))
    assert_array_equal(on(f"any(a > 1.4, axis={axis})", a=a), (a > 1.4).any(axis))
    assert_array_equal(on(f"all(a > 0.6, axis={axis})", a=a), (a > 0.6).all(axis))


def test_reductions_along_different_axes():
    assert_array_equal(on("argmin(sum(a^2, axis=2), axis=1)", a=cube), (cube**2).sum(2).argmin(1))
    assert_allclose(on("sum(max(a, axis=1))", a=cube), cube.max(1).sum(), strict=True)
    first, last = numlift.compile("p = sum(a, axis=0); q = sum(a, axis=2)", outputs=["p", "q"])(cube)
    assert_allclose(first, cube.sum(0), strict=True)
    assert_allclose(last, cube.sum(2), strict=True)


def test_where_leaves_rows_out():
    a = np.array([[1, np.nan, 4], [np.nan] * 3])
    assert on("mean(a, where=!isnan(a))", a=a) == 2.5
    assert_array_equal(on("max(a, where=!isnan(a), axis=1)", a=a), [4, np.nan])
    assert_array_equal(on("argmax(a, axis=1, where=!isnan(a))", a=a), [2, -1])


def test_a_row_that_where_leaves_out_cannot_fail():
    assert on("sum(v[k], where=k < len(v))", v=np.array([5.0, 7]), k=np.array([1, 9, 0])) == 12


def test_a_long_sum_keeps_its_digits():
    tenths = np.full((3_000_000, 2), 0.1)
    assert_allclose(on("sum(a, axis=0)", a=tenths), 300_000, rtol=1e-14)


@pytest.mark.parametrize("axis", [None, 0, 1])
def test_same_bits_at_any_width_and_thread_count(axis):
    a = np.random.default_rng(4).normal(size=(1201, 517))
    options = [{"backend": "scalar", "threads": 1}, {"backend": "simd128", "threads": 2}, {"threads": 2}]
    sums = [numlift.compile(f"sum(a*exp(a), axis={axis})", **each)(a).tobytes() for each in options]
    assert len(set(sums)) == 1
