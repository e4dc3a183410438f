"""`lambdify` against SymPy's own."""

import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose, assert_array_equal
from sympy import I, Rational
from sympy.abc import k, t, x, y

import numlift
from numlift._sympy_printer import _FORMS

POINTS = [-2.25, -0.625, 0.375, 1.75]


def exact(expr, point):
    return complex(expr.subs(x, sympy.Float(point, 30)).evalf(30))


ONE_ARGUMENT = [
    getattr(sympy, name)
    for name in _FORMS
    if isinstance(getattr(sympy, name, None), sympy.FunctionClass) and 1 in getattr(sympy, name).nargs
    if name not in ("Not", "Implies", "ITE", "loggamma", "erfcinv")
]


@pytest.mark.parametrize("function", ONE_ARGUMENT, ids=str)
def test_each_function_agrees_with_sympy_where_it_is_real(function):
    expr = function(x)
    real = {point: value.real for point in POINTS if (value := exact_or_none(expr, point)) and not value.imag}
    assert real or function is sympy.im
    assert_allclose(numlift.lambdify(x, expr)(np.array([*real])), [*real.values()], rtol=1e-14)


def test_the_inverse_of_erfc():
    assert_allclose(numlift.lambdify(x, sympy.erfcinv(x))(math.erfc(3.5)), 3.5, rtol=1e-14)


def exact_or_none(expr, point):
    try:
        return exact(expr, point)
    except (TypeError, ValueError):
        return None


@pytest.mark.parametrize(
    "expr",
    [
        -(x**2) / 3 + Rational(2, 7) / (x + 5) ** 3 - 1 / sympy.sqrt(x + 3),
        (-2) ** sympy.floor(x) * sympy.pi + sympy.E**x * sympy.EulerGamma - 2**-x,
        (x + 3) ** Rational(-3, 2) * x**20 / 10**30,
        sympy.Piecewise((x, x < -1), (2 * x, (x > 0) & sympy.Ne(x, 1.75)), (7, True)),
        sympy.Piecewise((1, sympy.Xor(x > -1, x > 0, x > 1)), (0, True)),
        sympy.Mod(-x, 3) + sympy.Max(x, 0, x**2) - sympy.Min(x, 1) + sympy.atan2(x, -2),
        sympy.besselj(0, x) + sympy.besselj(3, x) + sympy.bessely(1, x + 3) + sympy.besselk(0, x + 3),
        sympy.LambertW(x + 2) + sympy.polygamma(0, x) + sympy.loggamma(x + 3) + sympy.log(x + 3, 2),
        sympy.exp(I * x) * sympy.sign(x + I) + sympy.conjugate(sympy.sqrt(x + 2 * I)),
        sympy.Sum(x**k * y, (y, 0, k), (k, 1, 4)) + sympy.Product(x + k, (k, 1, 3)),
    ],
    ids=str,
)
def test_formulas_agree_with_sympy(expr):
    expected = [exact(expr.doit(), point) for point in POINTS]
    assert_allclose(numlift.lambdify(x, expr)(POINTS), expected, rtol=1e-13)


def test_nested_arguments_odd_names_and_a_matrix():
    odd, q = sympy.Symbol(r"\alpha_{1}"), sympy.Function("q")(t)
    keyword, constant = sympy.symbols("end pi")
    model = sympy.Matrix([[sympy.Heaviside(x - 2) * odd, keyword - constant], [q * q.diff(t), 4]])
    arguments, values = [x, [keyword, [odd, constant]], q, q.diff(t)], [2.0, [0.5, (5.0, 3.0)], -1.0, 4.0]
    got = numlift.lambdify(arguments, model)(*values)
    assert_allclose(got, sympy.lambdify(arguments, model, "scipy")(*values), strict=True)


def test_results_keep_their_structure():
    result = numlift.lambdify([x, y], [x + y, (x < y, {"twice": 2 * x}), []])(1, y=2)
    assert result == [3, (True, {"twice": 2}), []]
    assert isinstance(result[0], float) and isinstance(result[1][0], np.bool_)
    assert numlift.lambdify([], [])() == []
    assert numlift.lambdify("x, y", "x/y", "numpy", cse=True)(1, 4) == 0.25
    assert numlift.lambdify(sympy.Symbol("x", positive=True), x + 1)(1) == 2


def test_a_matrix_over_arrays_has_their_shape_last():
    got = numlift.lambdify(x, sympy.Matrix([[x, 1]]))(np.array([2.0, 3.0, 4.0]))
    assert_array_equal(got, [[[2, 3, 4], [1, 1, 1]]])


def test_matrices_as_arguments():
    a, v = sympy.MatrixSymbol("A", 2, 2), sympy.Matrix([x, y])
    assert_array_equal(numlift.lambdify([a, v], a * v)(np.array([[1, 2], [3, 4]]), [10, 1]), [[12], [34]])


def test_shared_subexpressions_are_written_once():
    """As a tree this has 2^500 leaves, and it is deeper than Python may recurse."""
    expr, value = x, 0.3
    for _ in range(500):
        expr = sympy.Add(sympy.sin(expr, evaluate=False), sympy.cos(expr, evaluate=False), evaluate=False)
        value = np.sin(value) + np.cos(value)
    function = numlift.lambdify(x, expr)
    assert len(function.kernel.source) < 50_000
    assert function(0.3) == pytest.approx(value, rel=1e-13)


def test_a_solver_gets_packed_calls_and_the_jacobian():
    rates = [y, k * (1 - x**2) * y - x]
    function = pickle.loads(pickle.dumps(numlift.lambdify([t, [x, y], k], rates)))
    assert_array_equal(function.packed(0, np.array([2.0, 1.0]), 3), [1, -11])
    assert_array_equal(function.jacobian([x, y], sparse=True)(0, [2, 1], 3).toarray(), [[0, 1], [-13, -9]])
    with pytest.raises(numlift.UnknownNameError, match="`z`"):
        function.jacobian(sympy.Symbol("z"))


@pytest.mark.parametrize(
    ("expr", "named"),
    [
        (sympy.mathieuc(1, 2, x), "mathieuc"),
        (sympy.besselj(Rational(1, 3), x), "besselj.*order 1/3"),
        (sympy.besseli(2, x), "besseli.*order 2"),
        (sympy.LambertW(x, -1), "LambertW"),
        (sympy.Integral(sympy.exp(y**3), (y, 0, x)), "Integral"),
        (sympy.Sum(1 / k, (k, 1, x)), "Sum"),
        (sympy.Function("sin")(x), "`sin` is not one of SymPy's"),
        (sympy.Function("q")(x).diff(x), "Derivative"),
        (x + y, "`y` is not one of the arguments"),
    ],
    ids=str,
)
def test_what_it_cannot_translate_is_named(expr, named):
    with pytest.raises(numlift.UnknownNameError, match=named):
        numlift.lambdify(x, expr)


def test_wrong_arguments_are_refused():
    for args, cause in [([x, x], "twice"), ({x, y}, "order"), ([x, 2], "symbol")]:
        with pytest.raises(numlift.Error, match=cause):
            numlift.lambdify(args, x)
    with pytest.raises(numlift.Error, match="modules"):
        numlift.lambdify(x, sympy.sin(x), [{"sin": np.cos}, "numpy"])
    function = numlift.lambdify([t, [x, y]], x)
    for values in [(1,), (1, 2), (1, [2, 3, 4])]:
        with pytest.raises(numlift.WrongTypeError, match="expected"):
            function(*values)


def test_sympy_is_imported_only_when_it_is_used():
    subprocess.run(
        [sys.executable, "-c", "import numlift, sys; assert 'sympy' not in sys.modules"], check=True
    )
