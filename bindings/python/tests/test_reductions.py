"""Reductions over all rows and along an axis."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import numlift

CUBE = np.random.default_rng(1).uniform(0.5, 1.5, (3, 600, 5))
LAYOUTS = {"C": CUBE, "F": CUBE.copy("F"), "stepped": CUBE[::-1, ::2], "float32": CUBE.astype("f4")}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("axis", [None, 0, 1, 2, -1, -3])
@pytest.mark.parametrize("name", ["sum", "prod", "mean", "std", "min", "max"])
def test_against_numpy(name, axis, layout):
    x, y = LAYOUTS[layout], np.linspace(1.02, 1.07, 5)
    expected = getattr(np, name)(x * y, axis=axis)
    assert_allclose(numlift.evaluate(f"{name}(x*y, axis={axis})"), expected, rtol=1e-12, strict=True)


@pytest.mark.parametrize("axis", [None, 0, 1, 2])
def test_inside_a_formula_the_axis_is_kept(axis):
    expected = (CUBE - CUBE.mean(axis, keepdims=True)) / CUBE.std(axis, keepdims=True)
    kernel = numlift.compile(f"(x - mean(x, axis={axis}))/std(x, axis={axis})")
    assert_allclose(kernel(CUBE), expected, atol=1e-12)
    x = CUBE.copy()
    assert_allclose(kernel(x, out=x), expected, atol=1e-12)


def test_no_rows_and_no_lines():
    x = np.empty((2, 0))
    assert_array_equal(
        [numlift.evaluate(f"{name}(x)", {"x": x}) for name in ("sum", "prod", "max")], [0, 1, np.nan]
    )
    assert_array_equal(numlift.evaluate("sum(x, axis=1)"), np.zeros(2), strict=True)
    assert numlift.evaluate("sum(x, axis=0)").shape == (0,)
    assert numlift.evaluate("x - mean(x, axis=1)", {"x": np.empty((10**15, 0))}).shape == (10**15, 0)


def test_a_number_counts_once_in_each_row():
    assert numlift.compile("sum(k)")(2) == 2
    assert numlift.compile("sum(k)")(2, shape=(3, 4)) == 24


def test_several_reductions_into_out():
    kernel = numlift.compile("low = min(x, axis=1); total = sum(x*1i, axis=1)", outputs=["low", "total"])
    out = np.empty((5, 3), "f4").T, np.empty((3, 5), complex)
    kernel(CUBE, out=out)
    assert_allclose(out, [CUBE.min(1), 1j * CUBE.sum(1)], rtol=1e-7)
    with pytest.raises(numlift.ArgumentError, match=r"`low`.* should have \(3, 5\)"):
        kernel(CUBE, out=(np.empty(CUBE.shape), None))


@pytest.mark.parametrize("axis", [3, -4])
def test_an_axis_that_is_not_there(axis):
    with pytest.raises(numlift.ArgumentError, match=f"axis {axis} is out of range"):
        numlift.evaluate(f"sum(CUBE, axis={axis})")
