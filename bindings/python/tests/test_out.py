"""`out`: its types, its shape, and memory that it shares with inputs."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import numlift

AXPY = numlift.compile("2.0*a + 3.0*b")
BOTH = numlift.compile("p = a + b; q = a - b", outputs=["p", "q"])
STEP = numlift.compile("v -= x*dt; x += v*dt", ["x", "v", "dt"], outputs=["x", "v"])


@pytest.mark.parametrize("code", ["f8", ">f8", "f4", ">f4", "c8", "c16", ">c16"])
@pytest.mark.parametrize("step", [1, -3])
def test_types(code, step):
    a, out = np.arange(-700, 700) / 10, np.ones(1400 * abs(step), code)[::step]
    assert AXPY(a, 0, out=out) is out
    assert_array_equal(out, (2 * a).astype(code))
    if out.dtype.kind == "c":
        assert_array_equal(AXPY(a, 1j, out=out), (2 * a + 3j).astype(code))


def test_casting():
    a = np.array([1.75, -1.75])
    assert_array_equal(numlift.evaluate("a", out=np.empty(2, int), casting="unsafe"), a.astype(int))
    assert_array_equal(numlift.evaluate("a > 0", out=np.empty(2, bool), casting="safe"), a > 0)
    for source, code, casting in [("a", "i8", "same_kind"), ("a", "f4", "safe"), ("a*1j", "f8", "unsafe")]:
        with pytest.raises(numlift.WrongTypeError, match="`out` has elements of type"):
            numlift.evaluate(source, out=np.empty(2, code), casting=casting)


@pytest.mark.parametrize("casting", ["no", "equiv", "safe", "same_kind", "unsafe"])
@pytest.mark.parametrize("typed", [False, True])
@pytest.mark.parametrize("source", ["2*a", "a > 1", "p", "(a > 1) & p", "np.isnan(a)", "3*(a > 1)*1.0"])
def test_casting_is_numpys(source, typed, casting):
    names = {"a": np.array([0.0, 1.5, 4]), "p": np.array([True, True, False])}
    result = eval(source, {"np": np}, names)
    for code in ["?", "i1", "u2", "i8", ">i8", "f2", "f4", "f8", ">f8", "c8", "c16"]:
        out = np.empty(3, code)
        error = numlift.validate(source.removeprefix("np."), names, out=out, casting=casting, typed=typed)
        # In an untyped program a truth value is a float64 as well.
        fits = any(
            np.can_cast(own, code, casting) for own in [result.dtype, result.dtype if typed else float]
        )
        assert (error is None) == fits, code
        if fits:
            assert_array_equal(numlift.re_evaluate(names), result.astype(code), strict=True)


def test_a_number_does_not_become_a_mask_unasked():
    with pytest.raises(numlift.WrongTypeError, match="!= 0"):
        AXPY([0.5, 0], 0, out=np.empty(2, bool))


def test_inputs_broadcast_to_out():
    assert_array_equal(AXPY([1, 2], 1, out=np.empty((3, 2))), [[5, 7]] * 3)
    assert AXPY(1, 1, out=np.empty(())) == 5


@pytest.mark.parametrize(
    ("out", "message"),
    [
        (np.empty(4), "has the shape"),
        (np.empty(1), "has the shape"),
        (np.empty(()), "has the shape"),
        (np.broadcast_to(0.0, 3), "read-only"),
        (np.lib.stride_tricks.as_strided(np.empty(1), (3,), (0,)), "in one place"),
        (np.empty(3, object), "cannot have elements"),
        ([0.0, 0.0, 0.0], "must be a NumPy array"),
        ((np.empty(3), np.empty(3)), "has room for 2"),
    ],
)
def test_bad_out(out, message):
    with pytest.raises(numlift.Error, match=message):
        AXPY(np.ones(3), 1, out=out)


SHARING = {
    "an input": lambda m: (m[0], m[1], m[0]),
    "both inputs": lambda m: (m[0], m[0], m[0]),
    "ahead": lambda m: (m.ravel()[:-1], 1, m.ravel()[1:]),
    "behind": lambda m: (m.ravel()[1:], 1, m.ravel()[:-1]),
    "both ways": lambda m: (m.ravel()[2:], m.ravel()[:-2], m.ravel()[1:-1]),
    "reversed": lambda m: (m[::-1, ::-1], m, m),
    "transposed": lambda m: (m.T, m, m),
    "a broadcast row": lambda m: (m, m[0], m),
    "a broadcast column": lambda m: (m[:, :1], m, m),
    "one element": lambda m: (m, m[0, 0, ...], m),
    "strided": lambda m: (m[:, ::2], m[:, 1::2], m[:, ::2]),
    "the next column": lambda m: (m[:, :-1], 1, m[:, 1:]),
    "another type": lambda m: (m.view("i8"), 1, m),
    "a narrower type": lambda m: (m.view("i4").ravel()[: m.size], 1, m.ravel()),
    "parts": lambda m: (m.view(complex).imag, m.view(complex).real, m.view(complex)),
    "complex": lambda m: (m.view(complex), 1j, m.view(complex)),
}


@pytest.mark.parametrize("size", [4, 300])
@pytest.mark.parametrize("case", SHARING)
def test_shared_memory_gives_what_copies_would(case, size):
    ours = np.random.default_rng(1).uniform(1, 2, (size, size))
    expected = ours.copy()
    a, b, out = SHARING[case](expected)
    out[...] = 2.0 * a + 3.0 * b
    a, b, out = SHARING[case](ours)
    AXPY(a, b, out=out)
    assert_array_equal(ours, expected)


def test_outputs_may_swap_their_inputs():
    a, b = np.arange(5000.0), np.ones(5000)
    BOTH(a, b, out=(b, a))
    assert_array_equal([b, a], [np.arange(5000) + 1, np.arange(5000) - 1])
    with pytest.raises(numlift.ArgumentError, match="overlap"):
        BOTH(1, 2, out=(a[1:], a[:-1]))


@pytest.mark.parametrize("shape", [(3, 2000), (600, 7), (5, 4, 700), (1, 3), (40_000, 2)])
@pytest.mark.parametrize("axis", [0, 1, -1])
@pytest.mark.parametrize("order", "CF")
def test_lines_of_every_length(shape, axis, order):
    m = np.random.default_rng(1).integers(0, 100, shape).astype(float, order=order)
    assert_array_equal(numlift.evaluate(f"sum(m*m, axis={axis})"), (m * m).sum(axis), strict=True)
    expected = m - m.max(axis, keepdims=True)
    assert_array_equal(numlift.evaluate(f"m - max(m, axis={axis})", out=m), expected)


def test_a_reduction_may_overwrite_its_input():
    m = np.arange(12.0).reshape(3, 4)
    numlift.evaluate("sum(m, axis=1)", out=m[::-1, 0])
    assert_array_equal(m[::-1, 0], [6, 22, 38])
    x = np.arange(5001.0)
    assert_array_equal(numlift.evaluate("x - mean(x)", out=x), np.arange(5001) - 2500)


def test_several_outputs():
    q, stacked = np.empty(2), np.empty((2, 2))
    p, same = BOTH([3, 4], 1, out=(None, q))
    assert same is q
    assert BOTH([3, 4], 1, out=stacked) is stacked
    assert_array_equal([[p, q], stacked], [[[4, 5], [2, 3]]] * 2)
    assert_array_equal(BOTH(3, 1, out=q), [4, 2])
    with pytest.raises(numlift.ArgumentError, match="`q` overlaps the output `p`"):
        BOTH([3, 4], 1, out=(q, q[::-1]))
    with pytest.raises(numlift.ArgumentError, match="has room for 3"):
        BOTH(3, 1, out=np.empty(3))


@pytest.mark.parametrize("order", "CF")
def test_time_stepping_in_place_copies_nothing(order):
    state = np.array([np.linspace(0, 1, 20_000), np.zeros(20_000)], order=order)
    x, v = state
    expected_x, expected_v = state.copy()
    steps = np.linspace(0.01, 0.02, 20).tolist()
    STEP(x, v, 0.0, out=(x, v))
    tracemalloc.start()
    for dt in steps:
        STEP(x, v, dt, out=(x, v))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    for dt in steps:
        expected_v -= expected_x * dt
        expected_x += expected_v * dt
    assert_array_equal(state, [expected_x, expected_v])
    assert peak < 2000
