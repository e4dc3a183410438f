"""Pickles that releases wrote. The files must never change."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import numlift


def stored(name):
    return pickle.loads(Path(__file__).with_name(f"{name}.pickle").read_bytes())


def test_format_1():
    kernel = stored("format_1")
    assert (kernel.source, kernel.inputs) == ("p = a*b^2; q = a - b", ("b", "a"))
    assert kernel(3, 2) == (18, -1, 12, -1)


def test_format_2():
    t = np.array([2**53 + 1, -7])
    assert_array_equal(stored("format_2")(t), t + 1, strict=True)


def test_format_3():
    forms = stored("format_3")
    m, line = np.array([[1.0, 2], [3, 4]]), np.array([[1.0, 1, 1], [0, 0, 2]])
    assert forms["kernel"](m, line).tolist() == [15, 10]
    assert forms["ufunc"].signature == "(2,2),(n0)->()"
    assert forms["gradient"](m, line[0]).tolist() == [3, 0, 0, 3]
    assert numlift.compile("t[1, 2] + 0", typed=True)(forms["table"]) == 2**60 + 5


def test_a_kernels_other_forms_and_a_table():
    forms = stored("forms_0570eef")
    assert forms["packed"](1, 2, 3).tolist() == [2, -3]
    assert (
        forms["jacobian"](1, 2, 3).tolist()
        == forms["sparse"](1, 2, 3).toarray().tolist()
        == [[0, 1], [-3, 0]]
    )
    assert forms["ufunc"](1, 2) == -19
    assert forms["seeded"]() == numlift.evaluate("random()", seed=1)
    assert numlift.compile("v[1] + 0", typed=True)(forms["table"]) == 2**60 + 1
    with pytest.raises(numlift.LimitError):
        forms["limits"](20)


@pytest.mark.parametrize("source", ["1 < x < 3", "if x = 1; x++; end; x", "clamp(x, hi=5, lo=0)"])
def test_a_kernel_whose_text_is_an_error_loads_and_fails_when_it_is_called(source):
    with pytest.raises(numlift.Error) as expected:
        numlift.compile(source, ["x"])
    kernel, *forms = stored("refused_0570eef")[source]
    assert kernel.source == copy.deepcopy(kernel).source == source
    assert source in repr(kernel)
    for call in (kernel, *forms, lambda x: kernel(x=x), lambda _: kernel(), lambda _: kernel.low_level()):
        with pytest.raises(numlift.Error) as caught:
            call(2.0)
        assert str(caught.value) == str(expected.value) or "lacks `x`" in str(caught.value)


@pytest.mark.parametrize("source", ["1 +", "nowhere(x)", "atan2(x, 1i)"])
def test_an_error_at_any_stage_waits_for_the_call(source):
    restore, (version, _, options) = numlift.compile("x").__reduce__()
    kernel = restore(version, source, options)
    assert kernel.source == source
    for call in kernel, kernel.ufunc, kernel.packed:
        with pytest.raises(numlift.Error) as caught:
            call(2.0)
        assert caught.value.line == 1


def test_only_the_latest_format_is_written_and_a_later_one_is_refused():
    restore, (version, *state) = numlift.compile("x").__reduce__()
    assert version == 3
    with pytest.raises(numlift.ArgumentError, match="format 99"):
        restore(99, *state)
