"""SymPy's matrix expressions, beside NumPy's linear algebra."""

import pickle

import numpy as np
import pytest
from numpy.linalg import det, inv, matrix_power
from numpy.testing import assert_allclose, assert_array_equal

import numlift

sympy = pytest.importorskip("sympy")
uniform = np.random.default_rng(9).uniform
A, B, V = sympy.MatrixSymbol("A", 3, 3), sympy.MatrixSymbol("B", 3, 3), sympy.MatrixSymbol("V", 3, 1)
x, k = sympy.symbols("x k")

FORMULAS = [
    (A * B * V, lambda a, b, v, x: a @ b @ v),
    (V.T * A * B, lambda a, b, v, x: v.T @ a @ b),
    (x * A - B.T / 2 + sympy.Identity(3), lambda a, b, v, x: x * a - b.T / 2 + np.eye(3)),
    (A.I * V, lambda a, b, v, x: inv(a) @ v),
    ((A + B).I * A.adjoint(), lambda a, b, v, x: inv(a + b) @ a.conj().T),
    (A**5 + B**-2, lambda a, b, v, x: matrix_power(a, 5) + matrix_power(b, -2)),
    (sympy.Determinant(A * B + A) * A, lambda a, b, v, x: det(a @ b + a) * a),
    (
        sympy.Trace(A * B) + sympy.sin(A.I[0, 2] + B[-1, 0]),
        lambda a, b, v, x: np.trace(a @ b) + np.sin(inv(a)[0, 2] + b[2, 0]),
    ),
    (sympy.HadamardProduct(A, B.I), lambda a, b, v, x: a * inv(b)),
    (A.I[:2, 1:], lambda a, b, v, x: inv(a)[:2, 1:]),
    (sympy.BlockMatrix([[A.I, V]]), lambda a, b, v, x: np.hstack([inv(a), v])),
    (sympy.KroneckerProduct(V, A), lambda a, b, v, x: np.kron(v, a)),
    ((A * V).applyfunc(sympy.exp), lambda a, b, v, x: np.exp(a @ v)),
    (A * sympy.Matrix([x, 1, sympy.cos(x)]), lambda a, b, v, x: a @ [[x], [1], [np.cos(x)]]),
    (sympy.Inverse(sympy.Matrix([[x, 1], [2, x]])), lambda a, b, v, x: inv([[x, 1], [2, x]])),
    (sympy.ZeroMatrix(2, 3), lambda a, b, v, x: np.zeros((2, 3))),
    (
        sympy.Sum(A[k, k] * x**k, (k, 0, sympy.floor(x) + 2)),
        lambda a, b, v, x: a.diagonal() @ x ** np.arange(3),
    ),
    (sympy.DotProduct(sympy.Matrix([x, 1]), sympy.Matrix([[2, x]])), lambda a, b, v, x: 3 * x),
]


@pytest.mark.parametrize("unit", [1, 1 + 0.5j])
@pytest.mark.parametrize(("expr", "by_numpy"), FORMULAS, ids=[str(expr) for expr, _ in FORMULAS])
def test_one_matrix_and_a_stack(expr, by_numpy, unit):
    (a, b), v, at = unit * uniform(-1, 1, (2, 3, 3, 3)), uniform(-1, 1, (3, 1)), uniform(0, 1, 3)
    function = pickle.loads(pickle.dumps(numlift.lambdify([A, B, V, x], expr)))
    wanted = np.array([by_numpy(a[n], b[n], v, at[n]) for n in range(3)])
    assert function(a, b, v, at).shape == wanted.shape
    assert_allclose(function(a, b, v, at), wanted, rtol=1e-9)
    assert_allclose(function(a[0].tolist(), b[0], v[:, 0], at[0]), wanted[0], rtol=1e-9)
    assert_allclose(function.packed(a[0], b[0].ravel(), v, at[0]), wanted[0].ravel(), rtol=1e-9)


def test_large_matrices_are_not_expanded():
    P, b = sympy.MatrixSymbol("P", 150, 150), sympy.MatrixSymbol("b", 150, 1)
    function = numlift.lambdify([P, b], [P.I * b, sympy.Determinant(P), P.T * P * P])
    p, right = np.eye(150)[::-1] + uniform(-0.01, 0.01, (150, 150)), uniform(0, 1, (150, 1))
    for got, wanted in zip(function(p, right), [inv(p) @ right, det(p), p.T @ p @ p], strict=True):
        assert_allclose(got, wanted, rtol=1e-9, atol=1e-14)
    assert len(function.kernel.source) < 500


def test_sizes_that_are_symbols():
    n, m = sympy.symbols("n m", integer=True)
    P, y = sympy.MatrixSymbol("P", n, m), sympy.MatrixSymbol("y", n, 1)
    expr = {"fit": (P.T * P).I * P.T * y, "mean": sympy.Sum(y[k, 0], (k, 0, n - 1)) / n}
    function = pickle.loads(pickle.dumps(numlift.lambdify([[y], P], expr)))
    for shape in (5, 2), (90, 3), (5, 2):
        p, values = uniform(0, 1, shape), uniform(0, 1, shape[0])
        result = function([values], P=p)
        assert_allclose(result["fit"][:, 0], np.linalg.lstsq(p, values)[0], rtol=1e-9)
        assert_allclose(result["mean"], values.mean())
    with pytest.raises(numlift.ArgumentError, match=r"`P` has the shape \(4, 2\)"):
        function([values[:4]], p)
    with pytest.raises(numlift.WrongTypeError, match="must be numbers"):
        function.packed(values, p)
    scaled = numlift.lambdify([n, y], n * y)
    assert scaled(2, [1, 2]).tolist() == [[2], [4]]
    with pytest.raises(numlift.ArgumentError, match="`n` is 3"):
        scaled(3, [1, 2])


def test_a_power_that_is_an_argument():
    a, power = uniform(-1, 1, (3, 3)), numlift.lambdify([A, k], A**k)
    assert_allclose(power(a, np.arange(-3, 7)), [matrix_power(a, n) for n in range(-3, 7)], rtol=1e-9)
    with pytest.raises(numlift.RunError, match="whole"):
        power(a, 0.5)
    with pytest.raises(numlift.UnknownNameError, match="whole"):
        numlift.lambdify(A, sympy.sqrt(A))


def test_only_some_matrices_of_a_stack_turn_complex():
    a = np.array([np.eye(3), -np.eye(3), 4 * np.eye(3)])
    expr = sympy.sqrt(sympy.Determinant(A)) * A
    assert_array_equal(numlift.lambdify(A, expr)(a), [a[0], 1j * a[1], 8 * a[2]])
    assert np.isnan(numlift.lambdify(A, expr, real=True)(a)).any((1, 2)).tolist() == [False, True, False]


def test_scipy_and_python_between_matrices():
    special = pytest.importorskip("scipy.special")
    a = uniform(0, 1, (4, 3, 3))
    trace = np.trace(a, axis1=1, axis2=2)
    function = numlift.lambdify(A, sympy.Ei(sympy.Trace(A)) * A)
    assert_allclose(function(a), special.expi(trace)[:, None, None] * a)
    assert_allclose(function.packed(a[0]), special.expi(trace[0]) * a[0].ravel())
    area = numlift.lambdify(A, sympy.Integral(sympy.Trace(A) * x, (x, 0, A[0, 1])))
    assert_allclose(area(a), trace * a[:, 0, 1] ** 2 / 2)


def test_a_matrix_expression_of_numbers_alone():
    turn = sympy.MatPow(sympy.ImmutableMatrix([[0, x], [-x, 0]]), 2)
    for at in 3.0, 3j:
        matrix, number = numlift.lambdify(x, (turn, x))(at)
        assert_array_equal(matrix, -(at**2) * np.eye(2))
        assert number == at


def test_jacobians_by_matrices_and_by_their_entries():
    a, v = uniform(-1, 1, (3, 3)), uniform(-1, 1, 3)
    rates = numlift.lambdify([x, V, A], x * A * V)
    assert_allclose(rates.jacobian(V)(2, v, a), 2 * a)
    for sparse in False, True:
        slopes = pickle.loads(pickle.dumps(rates.jacobian([A[1, 2], x, V[0, 0]], sparse)))(2, v, a)
        assert_allclose(
            slopes.toarray() if sparse else slopes, np.array([[0, 2 * v[2], 0], a @ v, 2 * a[:, 0]]).T
        )


def test_integer_matrices_stay_exact_or_fail():
    square, a = numlift.lambdify(A, A * A + A, typed=True), np.eye(3, dtype=int) * (2**30 + 1)
    assert_array_equal(square(a), a @ a + a, strict=True)
    with pytest.raises(numlift.RunError, match="too large"):
        square(a * 4)
    shifted = numlift.lambdify(A, A + sympy.Identity(3), typed=True)
    for a in np.full((3, 3), 2**60 + 1), np.ones((3, 3), "f4"):
        assert_array_equal(shifted(a), a + np.eye(3, dtype=a.dtype), strict=True)


def test_mistakes_with_matrices():
    with pytest.raises(numlift.ArgumentError, match=r"`A` has the shape \(3, 3\).*\(3, 2\)"):
        numlift.lambdify(A, A.T)(np.ones((3, 2)))
    with pytest.raises(numlift.UnknownNameError, match="B"):
        numlift.lambdify(A, A * B)
    with pytest.raises(numlift.UnknownNameError, match="no `exp` of a matrix"):
        numlift.lambdify(A, sympy.exp(A))
    with pytest.raises(numlift.RunError, match="index"):
        numlift.lambdify([A, k], A[k, 0])(np.eye(3), 3)


def test_entries_as_arguments():
    assert numlift.lambdify([list(V.as_explicit())], V.T * V)([1, 2, 3]).tolist() == [[14]]


def test_an_indexed_array_is_read_where_it_lies():
    T = sympy.IndexedBase("T")
    huge = np.broadcast_to(np.arange(100_000.0), (1_000_000, 100_000))
    assert numlift.lambdify([T, k], T[k, k - 1])(huge, np.array([0, 8])).tolist() == [99_999, 7]


def test_a_table_that_only_scipy_needs_gives_no_rows():
    pytest.importorskip("scipy")
    T = sympy.IndexedBase("T")
    assert numlift.lambdify([T, k], sympy.Ei(T[k]))([1.0, 2, 3], 1) == pytest.approx(float(sympy.Ei(2)))
