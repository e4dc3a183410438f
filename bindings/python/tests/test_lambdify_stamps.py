"""SymPy distributes a division and reorders a sum, which must not round a time stamp unseen."""

from fractions import Fraction

import numpy as np
import pytest

import numlift

sympy = pytest.importorskip("sympy")
t, start, a = sympy.symbols("t start a")
NANO, MICRO = 1_760_000_000_000_000_000, 1_760_000_000_000_000


def differences(origin):
    return [
        (t - start) / 1000,
        (t - origin) / 1000,
        (origin + 1 - t) / 60,
        (t - origin - 7) / 1000 + a,
        (2 * t - start - origin) / 7,
        (t - 1000 * (start / 1000)) / 3 + a / 3,
        t - start + a,
        sympy.exp((t - origin) / 1000),
        1e-3 * (t - start),
        (t - origin) / 1e3,
    ]


def exact(expr, *values):
    return float(expr.subs(dict(zip([t, start, a], map(sympy.Rational, values)))).evalf(30))


@pytest.mark.parametrize(
    "wrap", [int, np.int64, lambda stamp: np.array([stamp])], ids=["int", "int64", "array"]
)
@pytest.mark.parametrize("expr", differences(NANO), ids=str)
def test_a_difference_that_floats_would_round_needs_typed(expr, wrap):
    values = wrap(NANO + 123), wrap(NANO), 0.5
    with pytest.raises(numlift.Error, match="typed"):
        numlift.lambdify((t, start, a), expr)(*values)
    wanted = 0.123 if expr.has(sympy.Float) else exact(expr, NANO + 123, NANO, 0.5)
    assert numlift.lambdify((t, start, a), expr, typed=True)(*values) == pytest.approx(wanted, rel=1e-15)


@pytest.mark.parametrize("wrap", [int, lambda stamp: np.array([stamp])], ids=["int", "array"])
@pytest.mark.parametrize(("origin", "stamp"), [(MICRO, MICRO + 123), (NANO, NANO + 256)])
def test_integers_that_floats_hold_give_an_exact_difference(origin, stamp, wrap):
    for expr in differences(origin):
        wanted = (stamp - origin) / 1000 if expr.has(sympy.Float) else exact(expr, stamp, origin, 0.1)
        got = numlift.lambdify((t, start, a), expr)(wrap(stamp), wrap(origin), 0.1)
        assert got == pytest.approx(wanted, rel=1e-15), expr


def test_packed_calls_and_tables_are_held_to_the_same_rule():
    T = sympy.IndexedBase("T")
    for expr in (t - start) / 1000, (t - NANO) / 1000:
        with pytest.raises(numlift.Error, match="typed"):
            numlift.lambdify((t, start), expr).packed(np.array([NANO + 123, NANO]))
    with pytest.raises(numlift.Error, match="typed"):
        numlift.lambdify((T, a), (T[a + 1] - T[a]) / 1000)(np.array([NANO, NANO + 123]), 0)


@pytest.mark.parametrize("expr", [t / 10**9, t / 1e9, t / 1000 + 1, t / 10**9 - a], ids=str)
def test_a_stamp_that_nothing_cancels_may_be_rounded(expr):
    got = numlift.lambdify((t, a), expr)(np.array([NANO + 123]), 0.5)
    assert got == pytest.approx(float(expr.subs({t: NANO + 123, a: Fraction(1, 2)})), rel=1e-15)
