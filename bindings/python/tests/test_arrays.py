"""NumPy's conventions for inputs: types, layouts and broadcasting. NumPy gives the expected values."""

import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import numlift

AXPY = numlift.compile("2*a + 3*b", inputs=["a", "b"])
SAME = numlift.compile("x")
REAL_TYPES = ["?", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f2", "f4", "f8", "g"]


def numbers(*shape):
    return np.random.default_rng(sum(shape)).uniform(-9, 9, shape)


def random_view(random, shape):
    """An array of this shape, with its axes permuted, stepped and reversed in memory."""
    order = random.permutation(len(shape))
    steps = random.choice([1, 1, 1, 2, -1, -3], len(shape))
    base = random.uniform(-9, 9, [shape[axis] * abs(step) for axis, step in zip(order, steps, strict=True)])
    base = base.astype(random.choice(["f8", "f8", "f4", ">f8", "i4"]))
    return base[(..., *(slice(None, None, step) for step in steps))].transpose(np.argsort(order))


@pytest.mark.parametrize("rows", [0, 1, 2, 7, 8, 9, 63, 511, 512, 513, 2047, 2049, 100_003])
def test_every_length(rows):
    a, b = numbers(2, rows)
    assert_array_equal(AXPY(a, b), 2 * a + 3 * b, strict=True)


@pytest.mark.parametrize("byte_order", "<>")
@pytest.mark.parametrize("code", [*REAL_TYPES, "c8", "c16", "G"])
@pytest.mark.parametrize("step", [1, -2])
def test_every_element_type(code, byte_order, step):
    dtype = np.dtype(code).newbyteorder(byte_order)
    if dtype.kind in "iu":
        values = np.resize(np.array([np.iinfo(dtype).min, 0, 1, 77, np.iinfo(dtype).max], dtype), 1300)
    else:
        values = (numbers(1300).round() / 4 + (1j * numbers(1300) if dtype.kind == "c" else 0)).astype(dtype)
    values = values.astype(dtype)[::step]
    # The factor accepts the rounding of large integers.
    read = numlift.compile("1.0*x") if dtype.kind in "iu" else SAME
    assert_array_equal(read(values), values.astype(complex if dtype.kind == "c" else float), strict=True)


@pytest.mark.skipif(np.finfo("g").max == np.finfo("d").max, reason="longdouble is float64 here")
def test_a_longdouble_does_not_become_infinite():
    with pytest.raises(numlift.ArgumentError, match="too large"):
        SAME(np.array(["1e400"], "g"))
    assert SAME(np.array(["inf", "1e-400"], "g")).tolist() == [np.inf, 0]


def test_any_nonzero_byte_is_true():
    assert_array_equal(SAME(np.array([0, 1, 2, 255], np.uint8).view(bool)), [0, 1, 1, 1])


def test_unaligned_fields():
    records = np.zeros(700, [("flag", "u1"), ("x", "f8"), ("z", "c16")])
    records["x"], records["z"] = numbers(700), 1j * numbers(700)
    assert_array_equal(AXPY(records["x"], records["z"]), 2 * records["x"] + 3 * records["z"])
    shifted = np.zeros(8 * 700 + 1, np.uint8)[1:].view(float)
    assert_array_equal(SAME(records["x"], out=shifted), records["x"])
    assert_array_equal(SAME(shifted), records["x"])


@pytest.mark.parametrize("seed", range(300))
def test_random_layouts_and_broadcasts(seed):
    random = np.random.default_rng(seed)
    shape = random.choice([0, 1, 2, 3, 5, 17], random.integers(0, 5), p=[0.02, 0.14, *[0.21] * 4])
    shapes = [np.where(random.random(len(shape)) < 0.25, 1, shape)[random.integers(0, 2) :] for _ in "ab"]
    a, b = (random_view(random, each) for each in shapes)
    expected = 2 * a.astype(float) + 3 * b.astype(float)
    assert_array_equal(AXPY(a, b), expected, strict=True)
    out = random_view(random, shape)
    if out.dtype.kind == "f":
        assert AXPY(a, b, out=out) is out
        assert_array_equal(out, np.broadcast_to(expected, shape).astype(out.dtype))


@pytest.mark.parametrize("axes", list(itertools.permutations(range(3))))
def test_the_result_keeps_the_layout(axes):
    a = numbers(4, 5, 6).transpose(axes)
    assert AXPY(a, a[0]).strides == (a + a[0]).strides


@pytest.mark.parametrize("order", "CFAK")
@pytest.mark.parametrize("given", "CF")
def test_order(order, given):
    a = numbers(4, 5).copy(given)
    result = numlift.evaluate("-a", order=order)
    assert result.strides == np.negative(a, order=order).strides
    assert_array_equal(result, -a)


@pytest.mark.parametrize(
    "number", [3, 3.0, np.float64(3), np.float32(3), np.int8(3), np.array(3.0), np.array(3, ">i2"), [3]]
)
def test_numbers(number):
    assert_array_equal(AXPY([1, 2], number), [11, 13])


def test_without_dimensions_a_kernel_gives_a_number_and_evaluate_an_array():
    assert repr(AXPY(True, 2)) == repr(np.float64(8))
    assert repr(AXPY(np.complex64(1j), 2 + 1j)) == repr(np.complex128(6 + 5j))
    assert repr(numlift.evaluate("1 + 2")) == "array(3.)"


def test_an_unused_input_still_gives_its_shape():
    assert_array_equal(numlift.compile("7", ["x"])(np.zeros((2, 3))), np.full((2, 3), 7.0), strict=True)


@pytest.mark.parametrize("code", ["?", "i4", "f4", ">f8", "c8"])
def test_inputs_are_not_copied_whole(code):
    a, out = np.ones((500, 1000), code)[:, ::2], np.empty((500, 500), np.complex64)
    tracemalloc.start()
    AXPY(a, a[0], out=out)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50_000
    assert (out == 5).all()


def test_pandas():
    frame = pd.DataFrame({"a": [1, 2, 3], "b": [0.5, 1.5, 2.5]}, index=[7, 8, 9])
    assert_array_equal(AXPY(frame.a, frame.b), [3.5, 8.5, 13.5])
    assert_array_equal(AXPY(**frame), [3.5, 8.5, 13.5])
    assert_array_equal(numlift.evaluate("a*b", frame), [0.5, 3, 7.5])
    assert_array_equal(SAME(pd.Series([1, None], dtype="Int64")), [1, np.nan])


def test_masked_arrays_are_refused():
    masked = np.ma.array([1.0, 2.0], mask=[True, False])
    for call in (lambda: SAME(masked), lambda: SAME(np.ma.masked), lambda: SAME([1, 2], out=masked)):
        with pytest.raises(numlift.WrongTypeError, match="masked array"):
            call()


def test_a_thousand_inputs_and_outputs():
    names = [f"x{index}" for index in range(1000)]
    columns = numbers(1000, 20).round()
    assert_array_equal(
        numlift.evaluate(" + ".join(names), dict(zip(names, columns, strict=True))), columns.sum(0)
    )
    doubled = 2 * columns
    numlift.compile(";".join(f"{name} *= 2" for name in names), outputs=names)(*columns, out=columns)
    assert_array_equal(columns, doubled)


@pytest.mark.parametrize("value", ["1.5", None, {}, np.array(["a"]), np.array([1], "M8[s]"), [object()]])
def test_other_values_are_refused(value):
    with pytest.raises(numlift.WrongTypeError, match="`x` must hold numbers"):
        SAME(value)


def test_data_that_does_not_fit():
    with pytest.raises(numlift.ArgumentError, match=r"`b` has the shape \(2, 4\).* with `a`.*\(3,\)"):
        AXPY(np.ones(3), np.ones((2, 4)))
    with pytest.raises(numlift.ArgumentError, match="`x` cannot be made an array"):
        SAME([[1, 2], [3]])
    with pytest.raises(numlift.ArgumentError, match="too large"):
        SAME(10**400)
    with pytest.raises(numlift.ArgumentError, match="too large"):
        AXPY(np.broadcast_to(1.0, (2**40, 1)), np.broadcast_to(1.0, 2**40))
