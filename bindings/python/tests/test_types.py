"""float32, integers and truth values, beside NumPy."""

import itertools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import numlift

NAMES = {
    "x": np.array([0.1, -2.5, 3e38, 7], np.float32),
    "y": np.array([0.1, 2, -3, 7]),
    "k": np.array([-90, 0, 7, 2**31 - 1], np.int32),
    "t": np.array([2**53 + 1, 1_760_000_000_000_000_123, -7, 0]),
    "b": np.array([1, 200, 255, 4], np.uint8),
    "p": np.array([True, False, True, False]),
    "start": 1_760_000_000_000_000_000,
    "gain": 0.3,
}
SAME_AS = {
    "x*0.1 + 1/3": "x*0.1 + 1/3",
    "gain*x*pi": "gain*x*np.pi",
    "x + y": "x + y",
    "y*2^70": "y*2.0**70",
    "x + 16777217": "x + 16777217",
    "x + k": "x + k",
    "x == 3e38": "x == 3e38",
    "p*x": "p*x",
    "k + 1": "k + 1",
    "k*0.5": "k*0.5",
    "k/2": "k/2",
    "k^2": "k**2",
    "k % 7": "np.fmod(k, 7)",
    "mod(k, 360)": "k % 360",
    "floordiv(t, 60*60)": "t // 3600",
    "floordiv(k, k)": "k // k",
    "t - start": "t - start",
    "t == 9007199254740993": "t == 9007199254740993",
    "b + b": "b.astype('i4') + b",
    "bitand(b, 4) != 0 and y > 0": "((b & 4) != 0) & (y > 0)",
    "bitxor(shl(k, 3), shr(t, 2))": "(k << 3) ^ (t >> 2)",
    "p ? k : 0": "np.where(p, k, 0)",
    "max(abs(t), k)": "np.maximum(abs(t), k)",
    "sqrt(abs(k))": "np.sqrt(abs(k))",
    "3*(y > 0)": "3*(y > 0)",
    "sum(y > 0)": "(y > 0).sum()",
    "sum(t)": "t.sum()",
    "argmax(x)": "x.argmax()",
    "float32(y)": "y.astype('f4')",
    "total = 0; total += x; total": "x.astype('f8')",
    "n = int64(0); while k > 0; k = shr(k, 1); n++; end; n": "np.array([0, 0, 3, 31])",
}


@pytest.mark.parametrize("source", SAME_AS)
def test_value_and_type(source):
    with np.errstate(all="ignore"):
        expected = np.asarray(eval(SAME_AS[source], {"np": np}, NAMES))
    assert_array_equal(numlift.evaluate(source, NAMES, {}, typed=True), expected, strict=True)


def test_a_variable_does_not_narrow_what_it_is_given():
    with pytest.raises(numlift.WrongTypeError, match="int32"):
        numlift.evaluate("n = k; n = y; n", NAMES, {}, typed=True)


def test_a_comparison_is_a_float_in_an_untyped_program():
    assert_array_equal(numlift.evaluate("q = k > 0; q += 0.5; q", NAMES, {}), [0.5, 0.5, 1.5, 1.5])


def test_a_pickle_stays_typed():
    assert pickle.loads(pickle.dumps(numlift.compile("2*x", typed=True)))(NAMES["x"]).dtype == np.float32


@pytest.mark.parametrize(
    "name", ["exp", "log", "sin", "cos", "tan", "tanh", "arctan", "expm1", "log1p", "cbrt"]
)
def test_float32_functions_are_within_two_ulp(name):
    x = np.random.default_rng(1).integers(0, 2**32, 200_000, np.uint32).view(np.float32)
    with np.errstate(all="ignore"):
        exact = getattr(np, name)(x.astype(np.float64))
        got, rounded = numlift.evaluate(f"{name}(x)", typed=True), exact.astype(np.float32)
        ordinary = np.isfinite(rounded)
        assert got.dtype == np.float32
        assert_array_equal(got[~ordinary], rounded[~ordinary])
        assert np.nanmax(abs(got - exact)[ordinary] / np.spacing(abs(rounded[ordinary]))) <= 2


OPERANDS = [*(np.array([3, 1], code) for code in ["?", "i4", "i8", "f4", "f8", "c8", "c16"]), 2, 0.5, 2j]
OPERANDS += [True, np.float64(2), np.float32(2), np.array(2, "i4")]


@pytest.mark.parametrize("operator", ["+", "-", "*", "/", "=="])
def test_result_types_are_numpys(operator):
    kernel = numlift.compile(f"a {operator} b", typed=True)
    for a, b in itertools.product(OPERANDS[1:7], OPERANDS):
        expected = eval(f"a {operator} b", {"a": a, "b": b})
        assert kernel(a, b).dtype == expected.dtype, (a, b)
        np.testing.assert_allclose(kernel(a, b), expected, rtol=1e-6)


@pytest.mark.parametrize("number", [True, np.int32(3), 2**62 + 1, np.float32(0.1), 0.1, np.complex64(1j)])
def test_a_result_with_no_dimensions_is_a_numpy_number(number):
    assert repr(numlift.compile("x", typed=True)(number)) == repr(np.asarray(number)[()])


@pytest.mark.parametrize("value", [np.ones(2, "u8"), np.uint64(1)])
def test_uint64_is_refused(value):
    with pytest.raises(numlift.WrongTypeError, match="`x`.*astype"):
        numlift.compile("x", typed=True)(value)


def test_a_weak_integer_must_fit():
    kernel = numlift.compile("k + n", typed=True)
    with pytest.raises(numlift.Error):
        kernel(NAMES["k"], 2**40)
    assert kernel(NAMES["k"], 10**30).dtype == float


def test_out_follows_numpys_casting():
    kernel = numlift.compile("2*x", typed=True)
    assert (
        kernel([1, 2], out=np.empty(2, "i4")).tolist() == kernel([1, 2], out=np.empty(2)).tolist() == [2, 4]
    )
    for out in (np.empty(2, int), np.empty(2, bool)):
        with pytest.raises(numlift.WrongTypeError, match="`out` has elements"):
            kernel([0.5, 2], out=out)


@pytest.mark.parametrize(
    "wrap", [np.array, numlift.Table, lambda v: pickle.loads(pickle.dumps(numlift.Table(v)))]
)
@pytest.mark.parametrize("code", ["?", "i4", "i8", "f4", "f8", "c8", "c16"])
def test_tables_keep_their_type(code, wrap):
    values = np.array([0, 2**60 + 1 if code == "i8" else 3], code)
    assert_array_equal(numlift.compile("v[k]", typed=True)(wrap(values), [1, 0]), values[::-1], strict=True)
    assert numlift.compile("v[0] + 0.5")(wrap(np.zeros(1, code))) == 0.5


def test_packed_calls():
    kernel = numlift.compile("p = a + b; q = a*c", outputs=["p", "q"], typed=True)
    assert_array_equal(kernel.packed(np.array([1, 2], "f4"), 0.5), np.array([3, 0.5], "f4"), strict=True)
    assert_array_equal(kernel.packed([2**60, 1], 2), [2**60 + 1, 2**61], strict=True)
    assert_array_equal(kernel.packed(1.0, np.array([2.0, 4])), [3.0, 4], strict=True)
