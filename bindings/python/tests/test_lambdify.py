"""`lambdify` against SymPy's own."""

import inspect
import math
import pickle
import subprocess
import sys
import types
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.special
import sympy
from numpy.testing import assert_allclose, assert_array_equal
from sympy import I, Rational
from sympy.abc import k, n, t, x, y
from sympy.codegen import cfunctions
from sympy.printing.numpy import NumPyPrinter
from sympy.utilities.lambdify import implemented_function
from test_examples import test_manual as run_page

import numlift

POINTS = [-2.25, -0.625, 0.375, 1.75]
STAMPS = np.array([1_760_000_000_000_000_123])
A, B = sympy.IndexedBase("A"), sympy.IndexedBase("B")


def exact(expr, point):
    return complex(expr.subs(x, sympy.Float(point, 30)).evalf(30))


def test_the_inverse_of_erfc():
    assert_allclose(numlift.lambdify(x, sympy.erfcinv(x))(math.erfc(3.5)), 3.5, rtol=1e-14)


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
    assert [each.shape for each in numlift.lambdify(x, [sympy.zeros(0, 2), sympy.Array(x)])(1)] == [
        (0, 2),
        (),
    ]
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
        (sympy.DiracDelta(x), "DiracDelta.*modules"),
        (sympy.Integral(sympy.exp(x**3), x), "no bounds"),
        (sympy.Sum(x**k, (k, 1, sympy.oo)), "no end"),
        (A[0], "`A.0.` is not one of the arguments"),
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
    for modules in ["nunpy", [3]]:
        with pytest.raises(numlift.Error, match="modules"):
            numlift.lambdify(x, x, modules)
    function = numlift.lambdify([t, [x, y]], x)
    for values in [(1,), (1, 2), (1, [2, 3, 4])]:
        with pytest.raises(numlift.WrongTypeError, match="expected"):
            function(*values)


def test_sympy_is_imported_only_when_it_is_used():
    script = """if True:
        import numlift, sys
        assert "lambdify" in dir(numlift) and not hasattr(numlift, "lambdas")
        assert "numlift._lambdify" not in sys.modules
        from numlift import *
        assert callable(lambdify) and "sympy" not in sys.modules
    """
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(
    "expr",
    [
        x - y,
        sympy.Mod(x + 1, 1000),
        (x - y) ** 2 * 3 - 1,
        sympy.floor(x / 7),
        sympy.Mod(3 ** (x - y - 84), 1000) + (-1) ** x,
        sympy.ceiling((x - y) / 10),
        sympy.Max(x, y) + sympy.sign(y - x) * abs(y),
        sympy.Piecewise((x, x > y), (0, True)),
        sympy.Sum(k, (k, 1, x - y)) + x,
    ],
    ids=str,
)
def test_typed_integers_stay_exact(expr):
    expected = int(expr.xreplace({x: sympy.Integer(STAMPS[0]), y: sympy.Integer(STAMPS[0] - 123)}).doit())
    function = numlift.lambdify((x, y), expr, typed=True)
    assert_array_equal(function(STAMPS, STAMPS - 123), np.array([expected]), strict=True)
    assert (
        int(function(int(STAMPS[0]), int(STAMPS[0]) - 123))
        == int(function.packed(STAMPS, STAMPS - 123)[0])
        == expected
    )


def test_typed_integers_meet_floats_as_late_as_they_can():
    exprs = [(x - y) / 1000, (x - y) * 1e-9, (x - 176 * 10**16) / 8, x - y + t, x / 3 + y / 7, x * y * t]
    got = numlift.lambdify((x, y, t), exprs, typed=True)(STAMPS, STAMPS - 123, 0.5)
    assert_allclose(
        np.ravel(got), [0.123, 123e-9, 123 / 8, 123.5, 1.76e18 * 10 / 21, 1.76e18**2 / 2], rtol=1e-15
    )
    assert numlift.lambdify(x, 2**x + 1, typed=True)([-2, 3]).tolist() == [1.25, 9]
    single = numlift.lambdify(x, 2 * sympy.pi * sympy.sqrt(x) / 3 + 1, typed=True)
    assert (single(np.float32([4])).dtype, single(np.float32([-4])).dtype) == (np.float32, np.complex64)


@pytest.mark.parametrize(
    ("expr", "at"), [(x**2, STAMPS), (6 * x, STAMPS), (2**x, 63), (x**3 + 1, np.int32([2000]))], ids=str
)
def test_a_typed_integer_does_not_wrap_round(expr, at):
    with pytest.raises(numlift.RunError, match="too large"):
        numlift.lambdify(x, expr, typed=True)(at)


@pytest.mark.parametrize("expr", [x - y, (x - y) / 1000, 1e-9 * (x - y)], ids=str)
def test_an_untyped_difference_of_large_integers_is_refused(expr):
    for values in (STAMPS, STAMPS - 123), (int(STAMPS[0]), int(STAMPS[0]) - 123):
        with pytest.raises(numlift.Error, match="typed"):
            numlift.lambdify((x, y), expr)(*values)


def test_only_the_rows_that_leave_the_real_line_are_complex():
    roots, at = numlift.lambdify([x, y], [sympy.sqrt(x) * y, x + y]), np.array([[4, -4], [np.nan, 9]])
    assert_array_equal(roots(at, [1, 2])[0], np.array([[2, 4j], [np.nan, 6]]), strict=True)
    assert_array_equal(roots(at, [1, 2])[1], at + [1, 2], strict=True)
    assert_array_equal(roots(abs(at), 1)[0], np.sqrt(abs(at)), strict=True)
    assert roots(-4.0, 1) == [2j, -3]
    parts = [
        sympy.im(sympy.sqrt(x), evaluate=False),
        abs(sympy.log(x)) > 3,
        sympy.Piecewise((1, abs(sympy.sqrt(x)) > 1), (0, True)),
    ]
    assert numlift.lambdify(x, parts)(-4.0) == [2, True, 1]
    assert np.isnan(numlift.lambdify(x, parts).packed(-4.0)).all()


def test_real_gives_nan_for_what_is_not():
    function = numlift.lambdify(x, [sympy.sqrt(x), abs(sympy.sqrt(x))], real=True)
    assert_array_equal(function(np.array([-4.0, 9])), np.array([[np.nan, 3], [2, 3]]), strict=True)
    assert np.isnan(numlift.lambdify(x, sympy.Max(sympy.sqrt(x), 1), real=True)(-4.0))
    with pytest.raises(numlift.RunError, match="not real"):
        numlift.lambdify(x, sympy.sqrt(x) > 1, real=True)(-4.0)


def test_values_off_the_real_line_have_no_order():
    step = numlift.lambdify(x, sympy.Piecewise((1, x > 0), (0, True)))
    assert step(np.array([0.5 + 0j, -1, np.nan])).tolist() == [1, 0, 0]
    assert step.packed(0.5 + 0j) == 1
    with pytest.raises(numlift.RunError, match="`re` or `Abs`") as caught:
        step(np.array([[1, 2], [3, 4j]]))
    assert caught.value.index == (1, 1)
    guarded = [sympy.Piecewise((sympy.Max(sympy.sqrt(x), 1), x > 0), (0, True)), (x > 0) & (sympy.log(x) > 1)]
    assert numlift.lambdify(x, guarded)(-4.0) == [0, False]


def test_the_kernel_takes_sympys_side_of_a_cut():
    expr = sympy.asech(x) + sympy.cbrt(x)
    assert_allclose(numlift.lambdify(x, expr).kernel(complex(-2, -0.0)), [exact(expr, -2)], rtol=1e-14)


@pytest.mark.parametrize("function", [sympy.Sum, sympy.Product])
@pytest.mark.parametrize(
    "term", [x + k, sympy.sqrt(x - k) + I, sympy.airyai(x + k), sympy.Sum(x + t, (t, 1, k))], ids=str
)
def test_a_range_that_varies(function, term):
    stops = [6, 4, 3, 2, 0]
    expected = [exact(function(term, (k, 4, stop)).doit(), 1.25) for stop in stops]
    varying = numlift.lambdify([x, n], function(term, (k, 4, n)))
    assert_allclose(varying(1.25, stops), expected, rtol=1e-13)
    assert_allclose(
        numlift.lambdify(x, [function(term, (k, 4, stop)) for stop in stops])(1.25), expected, rtol=1e-13
    )
    with pytest.raises(numlift.RunError, match="whole numbers"):
        varying(1.25, 4.5)


def test_a_long_sum_is_a_loop():
    function = numlift.lambdify(x, sympy.Sum(x / k**2, (k, 1, 100_000)))
    assert len(function.kernel.source) < 2000
    assert_allclose(function.packed(1j), 1j * (np.pi**2 / 6 - scipy.special.zeta(2, 100_001)), rtol=1e-12)
    assert_allclose(function.jacobian(x)(3.0), function(1.0), rtol=1e-14)


def test_integrals():
    gauss = numlift.lambdify(x, sympy.Integral(sympy.exp(-x * t**2), (t, -sympy.oo, sympy.oo)))
    assert_allclose(gauss([1, 4, 1 + 1j]), np.sqrt(np.pi / np.array([1, 4, 1 + 1j])), rtol=1e-10)
    assert_allclose(numlift.lambdify(x, sympy.Integral(t * y, (t, 0, y), (y, x, 0)))(2.0), -2)
    assert abs(numlift.lambdify(x, sympy.Integral(1e6 * sympy.sin(t), (t, 0, x)))(2 * np.pi)) < 1e-8
    power = sympy.Integral(t**x, (t, 1, sympy.oo))
    for exponent in -1.0, -0.5, 1.0:
        with pytest.raises(numlift.RunError, match="converge"):
            numlift.lambdify(x, power)(exponent)
    assert_allclose(numlift.lambdify(x, sympy.Piecewise((power, x < -1), (0, True)))([-3, -1]), [0.5, 0])


def test_scipys_functions_stand_between_kernels():
    expr = sympy.sin(sympy.Ei(sympy.airyai(x) + 2) * y) + sympy.besseli(2, y) + sympy.beta(x + 3, y + 1)
    function, at = (
        pickle.loads(pickle.dumps(numlift.lambdify([x, y], expr))),
        (np.array([POINTS]).T, np.array([1, 2])),
    )
    assert_allclose(function(*at), sympy.lambdify([x, y], expr)(*at), rtol=1e-13, strict=True)
    assert function.packed([0.375, 2], out=np.empty(1)) == function(0.375, 2)
    for wrong in ("a", 1), ([1, 2], [1, 2, 3]):
        with pytest.raises(numlift.Error, match="x"):
            function(*wrong)
    with pytest.raises(numlift.UnknownNameError, match="besseli"):
        function.jacobian(x)


@pytest.mark.parametrize(
    "expr",
    [
        sympy.hyper([1, x], [3], x / 8) + sympy.polylog(3, x / 4),
        x * sympy.CRootOf(t**5 - t + 1, 0) + sympy.Sum(1 / k**2, (k, 1, sympy.oo)) * sympy.cbrt(-8),
        sympy.Piecewise((1, sympy.Contains(x, sympy.Interval(0, 1), evaluate=False)), (0, True)),
        sympy.UnevaluatedExpr(x) + sympy.besselj(sympy.floor(x), x),
    ],
    ids=str,
)
def test_rarer_expressions(expr):
    assert_allclose(numlift.lambdify(x, expr)(POINTS), [exact(expr.doit(), at) for at in POINTS], rtol=1e-13)


def test_tests_for_nan_and_infinity():
    assert numlift.lambdify(x, [cfunctions.isnan(sympy.sqrt(x)), cfunctions.isinf(1 / (x + 1))])(-1.0) == [
        0,
        1,
    ]


def test_numbers_from_matrices():
    m, v = sympy.MatrixSymbol("M", 2, 2), sympy.Matrix([x, y])
    exprs = [sympy.Trace(m), sympy.Determinant(m), m.I[0, 1], sympy.DotProduct(v, v)]
    assert numlift.lambdify([m, v], exprs)([[1, 2], [3, 4]], [3, 4]) == [5, -2, 1, 25]


def test_elements_with_fixed_indices():
    v = sympy.DeferredVector("v")
    args, expr = [A, x, B, v], A[2] * x + A[-1] + B[1, 0] * v[1]
    for a in [1.0, 2, 3, 4.5], np.arange(12.0).reshape(4, 3):
        values = a, 2, np.array([[1, 2], [3, 4]]), [5, 6]
        assert_array_equal(
            numlift.lambdify(args, expr)(*values), sympy.lambdify(args, expr)(*values), strict=True
        )
    rates = numlift.lambdify([t, A], [A[2], -t * A[0]])
    assert rates.packed(2, [3, 4, 5]).tolist() == [5, -6]
    assert rates.jacobian(A)(2, [3, 4, 5]).tolist() == [[0, 0, 1], [-2, 0, 0]]
    with pytest.raises(numlift.ArgumentError, match=r"`A` has no element \[2\]"):
        rates(0, [1, 2])


def test_elements_whose_indices_vary():
    i, a, b = sympy.Idx("i"), np.array([1.0, 2, 3]), np.arange(6).reshape(2, 3)
    polynomial = numlift.lambdify([A, n, x], sympy.Sum(A[i] * x**i, (i, 0, n)) + A[0])
    assert_array_equal(polynomial(a, 2, np.array([0, -2])), np.polyval(a[::-1], [0, -2]) + 1)
    assert polynomial.packed(a, 2, 1j) == -1 + 2j
    entry = numlift.lambdify([B, i, k], B[i, k], typed=True)
    assert_array_equal(entry(b, [0, -1], [2, 1]), b[[0, -1], [2, 1]], strict=True)
    for at in (0, 3), (-3, 0), (0.5, 0):
        with pytest.raises(numlift.RunError, match="index"):
            entry(b, *at)
    assert numlift.lambdify([A, k], sympy.Piecewise((A[k], k < 3), (0, True)))(a, [2, 3]).tolist() == [3, 0]
    for wrong, cause in [(b, "dimensions"), (pd.Series(a, [2, 1, 0]), "label")]:
        with pytest.raises(numlift.Error, match=cause):
            polynomial(wrong, 1, 1)


class Cosine(NumPyPrinter):
    def _print_sin(self, expr):
        return f"cos({self._print(expr.args[0])})"


class Cube(sympy.Function):
    def _numpycode(self, printer):
        return f"({printer._print(self.args[0])})**3"


@pytest.mark.parametrize(
    ("expr", "arguments"),
    [
        (sympy.sin(x) + sympy.sqrt(x), ([{"sin": np.cos, "sqrt": np.square}, "numpy"],)),
        (sympy.sin(x) + sympy.Function("f")(x, 2), (["numpy", {"sin": np.cos, "f": np.hypot}],)),
        (sympy.Function("f")(x + 1) * 2, (types.SimpleNamespace(f=np.fft.fft),)),
        (sympy.sin(implemented_function("f", np.cumsum)(x)) + Cube(x + 1), ()),
        (implemented_function("f", np.sin)(x), ({"f": np.cos}, None, False)),
        (sympy.sin(x) + 1, ("numpy", Cosine)),
        (sympy.sin(x) + 1, (np, NumPyPrinter({"fully_qualified_modules": False}), True, True, True, None)),
        (sympy.sin(x) + sympy.sin(x) ** 2, (None, None, True, False, lambda e: sympy.cse(e, list=False))),
    ],
    ids=str,
)
def test_sympys_own_arguments(expr, arguments):
    at = np.array([0.5, 2, 3])
    assert_allclose(
        numlift.lambdify(x, expr, *arguments)(at), sympy.lambdify(x, expr, *arguments)(at), rtol=1e-14
    )


def test_modules_can_choose_the_type_of_a_matrix():
    assert numlift.lambdify(x, sympy.Matrix([x]), [{"ImmutableDenseMatrix": np.ndarray.tolist}])(1) == [[1]]


def test_it_passes_for_a_function():
    odd = sympy.Symbol("lambda")
    line = numlift.lambdify([x, y, odd], x * y + odd)
    assert (line.__name__, str(inspect.signature(line))) == ("lambdified", "(x, y, arg_2)")
    assert line(1, 2, arg_2=3) == line(1, y=2, **{"lambda": 3}) == 5
    assert_allclose(scipy.optimize.curve_fit(line, [0, 1, 2, 3], [1, 4, 7, 10])[0], [3, 1])
    assert "lambda + x*y" in line.__doc__
    assert "x*y" not in numlift.lambdify([x, y], x * y, docstring_limit=2).__doc__


@pytest.mark.parametrize("expr", [x + y, sympy.beta(x, y)], ids=str)
def test_labels_that_differ_and_masks_are_refused(expr):
    function, a = numlift.lambdify((x, y), expr), pd.Series([1, 2], ["p", "q"])
    assert_array_equal(function(a, a), function([1, 2], [1, 2]))
    with pytest.raises(numlift.ArgumentError, match="`x` and `y` have different labels"):
        function(a, a[::-1])
    with pytest.raises(numlift.WrongTypeError, match="`y`.*mask"):
        function(a, np.ma.array([1, 2], mask=[0, 1]))


def test_a_stored_function_of_format_1():
    stored = pickle.loads((Path(__file__).parent / "lambdified_1.pickle").read_bytes())
    for function in stored, pickle.loads(pickle.dumps(stored)):
        matrix, truths, root = function(4, [2, 3])
        assert (matrix.tolist(), truths, root) == ([[6, 1]], {"less": True}, 2)
        assert function.packed(4, [2, 3]).tolist() == [6, 1, 1, 2]
        assert function.jacobian([y])(4, [2, 3])[0] == 2


def test_a_function_of_single_numbers_in_a_sum():
    term = implemented_function("term", math.factorial)
    assert numlift.lambdify(n, sympy.Sum(term(k), (k, 1, n)))([3, 4]).tolist() == [9, 33]


def test_without_scipy_sympy_gives_the_values():
    script = """if True:
        import sys; sys.modules["scipy"] = None
        import numlift, sympy
        print(numlift.lambdify("x", "airyai(x)")(-1.0))"""
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout
    assert float(printed) == pytest.approx(scipy.special.airy(-1)[0], rel=1e-14)


def test_the_manual():
    run_page("docs/sympy.md")


@pytest.mark.parametrize("at", [2.0, -2.0, 3, np.float64(-0.5), 1j, np.complex128(-2), np.nan])
def test_a_call_on_numbers_gives_what_an_array_gives(at):
    root, wave = sympy.sqrt(x), sympy.exp(I * x)
    for expr in root, wave, [root, wave], (root, x), sympy.Matrix([wave, x]), [abs(x) > 1, abs(x)]:
        for args, values, arrays in [(x, at, np.array(at)), ([[x]], [at], [np.array(at)])]:
            function = numlift.lambdify(args, expr)
            got, expected = function(values), function(arrays)
            assert type(got) is type(expected)
            assert_array_equal(got, expected, strict=True)
