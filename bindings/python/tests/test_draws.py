"""Which calls repeat their random draws, and which never do."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import numlift

STREAM = numlift.compile("random()", seed=7)(shape=60)


def are_distinct(*arrays):
    return len(np.unique(arrays)) == np.size(arrays)


def test_without_a_seed_nothing_repeats():
    kernel = numlift.compile("random()")
    copy = pickle.loads(pickle.dumps(kernel))
    assert are_distinct(STREAM, kernel(shape=60), kernel(shape=60), copy(shape=60))
    assert are_distinct([numlift.evaluate("random()", disable_cache=number > 50) for number in range(60)])


def test_a_seeded_kernel_goes_on_across_calls_and_types():
    kernel = numlift.compile("random() + real(x)", seed=7)
    parts = kernel(np.zeros(20)), [kernel(0)], kernel(np.zeros(39, complex))
    assert_array_equal(np.concatenate(parts), STREAM)
    assert are_distinct(STREAM)


def test_a_calls_own_seed_and_first_row():
    kernel = numlift.compile("random()", seed=1)
    for _ in range(2):
        assert_array_equal(kernel(shape=60, seed=7), STREAM)
        assert_array_equal(numlift.evaluate("random()", shape=10, seed=7, first_row=50), STREAM[50:])
    assert_array_equal(numlift.compile("random()", seed=7)(out=np.empty(10), first_row=50), STREAM[50:])
    unseeded = numlift.compile("random()")
    assert_array_equal(unseeded(shape=9, first_row=0)[4:], unseeded(shape=5, first_row=4))


@pytest.mark.parametrize("order", "CF")
def test_rows_are_numbered_in_c_order_whatever_the_layout(order):
    x = np.zeros((6, 10), order=order)
    assert_array_equal(numlift.evaluate("x + random()", seed=7), STREAM.reshape(x.shape))


@pytest.mark.parametrize("axis", [0, 1])
def test_a_reduction_does_not_change_the_numbers_of_the_rows(axis):
    largest = numlift.evaluate(f"max(random(), axis={axis})", shape=(6, 10), seed=7)
    assert_array_equal(largest, STREAM.reshape(6, 10).max(axis))


def test_shape_must_hold_the_inputs():
    assert numlift.evaluate("x + gauss()", {"x": [1, 2]}, shape=(3, 2)).shape == (3, 2)
    with pytest.raises(numlift.ArgumentError, match=r"`x` has the shape \(2,\).* to \(1,\)"):
        numlift.evaluate("x + gauss()", {"x": [1, 2]}, shape=1)
