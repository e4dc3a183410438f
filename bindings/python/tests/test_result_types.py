"""Every operator on every pair of types, beside NumPy: the result's type, and its values."""

import itertools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import numlift

DTYPES = ["bool", "int32", "int64", "float32", "float64", "complex64", "complex128"]
WEAK = {"weak bool": True, "weak int": 3, "weak float": 0.75, "weak complex": 1.5 - 2j}
PAIRS = [pair for pair in itertools.product([*DTYPES, *WEAK], repeat=2) if not set(pair) <= set(WEAK)]
ROWS = 37

Operation = Callable[[Any, Any], Any]


def operand(kind: str, seed: int) -> Any:
    if kind in WEAK:
        return WEAK[kind]
    rng = np.random.default_rng(seed)
    values = rng.uniform(-9, 9, ROWS)
    if kind == "bool":
        return values > 0
    return (values + 1j * rng.uniform(-9, 9, ROWS) if "complex" in kind else values).astype(kind)


def arithmetic(operation: Operation) -> Operation:
    """NumPy's, but two truth values count in int64."""

    def apply(a: Any, b: Any) -> Any:
        return operation(np.int64(a) if np.result_type(a, b) == np.bool_ else a, b)

    return apply


def on_each_part(compare: Operation) -> Operation:
    """A comparison of complex values must hold for both parts."""

    def apply(a: Any, b: Any) -> Any:
        if np.result_type(a, b).kind != "c":
            return compare(a, b)
        return compare(np.real(a), np.real(b)) & compare(np.imag(a), np.imag(b))

    return apply


def remainder(a: Any, b: Any) -> Any:
    """`%` takes the real parts."""
    common = np.result_type(a, b)
    return np.fmod(np.asarray(a, common).real, np.asarray(b, common).real)


def inexact(operation: Operation) -> Operation:
    """Integers and truth values work in float64."""

    def apply(a: Any, b: Any) -> Any:
        return operation(np.float64(a) if np.result_type(a, b).kind in "bi" else a, b)

    return apply


ANY_NUMBERS: dict[str, Operation] = {
    "a + b": arithmetic(operator.add),
    "a - b": arithmetic(operator.sub),
    "a*b": arithmetic(operator.mul),
    "a/b": operator.truediv,
    "a % b": arithmetic(remainder),
    "a^b": inexact(np.power),
    "a < b": on_each_part(operator.lt),
    "a <= b": on_each_part(operator.le),
    "a > b": on_each_part(operator.gt),
    "a >= b": on_each_part(operator.ge),
    "a == b": on_each_part(operator.eq),
    "a and b": np.logical_and,
    "a or b": np.logical_or,
    "c ? a : b": lambda a, b: np.where(operand("bool", 3), a, b),
}
REAL_NUMBERS: dict[str, Operation] = {
    "a != b": operator.ne,
    "min(a, b)": np.minimum,
    "max(a, b)": np.maximum,
    "mod(a, b)": arithmetic(np.mod),
    "floordiv(a, b)": arithmetic(np.floor_divide),
    "hypot(a, b)": inexact(np.hypot),
}
INTEGERS: dict[str, Operation] = {
    "bitand(a, b)": np.bitwise_and,
    "bitor(a, b)": np.bitwise_or,
    "bitxor(a, b)": np.bitwise_xor,
    "shl(a, b)": arithmetic(np.left_shift),
    "shr(a, b)": arithmetic(np.right_shift),
}


def check(source: str, reference: Operation, kinds: str) -> None:
    for pair in PAIRS:
        a, b = (operand(kind, seed) for seed, kind in enumerate(pair))
        if np.result_type(a, b).kind not in kinds:
            continue
        with np.errstate(all="ignore"):
            expected = np.asarray(reference(a, b))
        got = numlift.evaluate(source, {"a": a, "b": b, "c": operand("bool", 3)}, {}, typed=True)
        assert got.dtype == expected.dtype, pair
        if expected.dtype.kind in "bi":
            assert_array_equal(got, expected, str(pair))
        else:
            # The two differ by design for a zero base or divisor, where a part is not finite.
            ordinary = np.isfinite(expected) & (np.asarray(a) != 0)
            tolerance = 100 * float(np.finfo(expected.dtype).eps)
            assert_allclose(got[ordinary], expected[ordinary], rtol=tolerance, err_msg=str(pair))


@pytest.mark.parametrize("source", ANY_NUMBERS)
def test_operators_on_all_numbers(source: str) -> None:
    check(source, ANY_NUMBERS[source], "bifc")


@pytest.mark.parametrize("source", REAL_NUMBERS)
def test_operations_on_real_numbers(source: str) -> None:
    check(source, REAL_NUMBERS[source], "bif")


@pytest.mark.parametrize("source", INTEGERS)
def test_operations_on_integers(source: str) -> None:
    check(source, INTEGERS[source], "bi")


@pytest.mark.parametrize("kind", DTYPES)
@pytest.mark.parametrize("name", ["sum", "prod", "mean", "var", "std", "any", "all", "abs", "real", "isnan"])
def test_functions_of_one_array(name: str, kind: str) -> None:
    a = operand(kind, 0)[:9]
    expected = np.asarray(getattr(np, name)(a))
    got = np.asarray(numlift.evaluate(f"{name}(a)", {"a": a}, {}, typed=True))
    assert_allclose(got, expected, rtol=1e-5, strict=True)
