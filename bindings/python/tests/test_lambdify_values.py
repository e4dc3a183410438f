"""`lambdify` against `evalf`: each function that it translates, alone and in random expressions.

`NUMLIFT_SEEDS=2000` tries more expressions, and every point for each function.
"""

import itertools
import os
import random

import numpy as np
import pytest
import sympy
from mpmath.libmp import NoConvergence
from sympy import I, Rational
from sympy.abc import k, x, y
from sympy.codegen import cfunctions, numpy_nodes, scipy_nodes

import numlift
from numlift._lambdify._forms import FORMS
from numlift._lambdify._rewrites import REWRITES
from numlift._lambdify._special import _SPECIALS

SEEDS = int(os.environ.get("NUMLIFT_SEEDS", "0"))
REAL = [0.375, 1.75, 0.0, 1.0, 6.5]
NEGATIVE = [-0.25, -0.625, -2.25, -1.0, -0.0]
COMPLEX = [
    0.5 + 0.75j,
    -1.5 - 2j,
    0.5 + 0j,
    -2 + 0j,
    complex(-0.5, -0.0),
    complex(2, -0.0),
    2j,
    -2j,
    0.5j,
    -0.5j,
    0j,
]
INTEGERS = [3, -2, 0, 1, 8]
POINTS = REAL + NEGATIVE + COMPLEX + INTEGERS
ORDERS = [2, 0, 1, 3, -1, -2, 0.5, -1.5]
NO_VALUE = (
    TypeError,
    ValueError,
    ArithmeticError,
    NotImplementedError,
    NoConvergence,
    RecursionError,
    AttributeError,
)

CLASSES = vars(cfunctions) | vars(numpy_nodes) | vars(scipy_nodes) | vars(sympy)
LOGIC = {"Not", "Xor", "Implies", "Nand", "Nor", "Xnor", "Equivalent"}
RELATIONS = [sympy.Lt, sympy.Le, sympy.Gt, sympy.Ge, sympy.Eq, sympy.Ne]
# These have tests of their own, since they do not take numbers, or `evalf` does not know them.
ELSEWHERE = {"Contains", "UnevaluatedExpr", "Trace", "Determinant", "DotProduct", "isnan", "isinf", "erfcinv"}
ELSEWHERE |= LOGIC | {relation.__name__ for relation in RELATIONS}
COUNTS = {"fma": 3} | dict.fromkeys(
    ["hypot", "logaddexp", "atan2", "Max", "Min", "Mod", "Rem", "Heaviside"], 2
)
FUNCTIONS = sorted(
    (name, count or 2)
    for name, count in {(name, COUNTS.get(name, 1)) for name in FORMS} | set(REWRITES) | set(_SPECIALS)
    if name not in ELSEWHERE
)


def exact(number):
    return Rational(number.real) + I * Rational(number.imag)


def evaluated(expr, known):
    """From the leaves up, since `evalf` can take minutes on the whole. A rational value stays exact."""
    if expr in known or not expr.args:
        return known.get(expr, expr)
    if isinstance(expr, sympy.Piecewise):
        return next(
            (evaluated(value, known) for value, test in expr.args if evaluated(test, known)), sympy.nan
        )
    if isinstance(expr, (sympy.Sum, sympy.Product)):
        *inner, (index, *bounds) = expr.limits
        term = sympy.Function("term")
        written = expr.func(term(index), (index, *[evaluated(bound, known) for bound in bounds])).doit()
        body = expr.func(expr.function, *inner) if inner else expr.function
        return evaluated(written.replace(term, lambda at: evaluated(body, known | {index: at})), {})
    operands = [evaluated(argument, known) for argument in expr.args]
    if not isinstance(expr, sympy.Expr):
        return expr.func(*operands)
    if not all(abs(complex(operand)) < 200 for operand in operands) and not (expr.is_Add or expr.is_Mul):
        raise OverflowError
    value = PLAINLY.get(expr.func, expr.func)(*operands)
    if expr.is_Add or expr.is_Mul or expr.is_Pow:
        value = value.expand()
    is_exact = all(part.is_Rational for part in (value.coeff(I, 0), value.coeff(I))) and not value.has(
        sympy.Function
    )
    value = value if is_exact else value.evalf(30)
    # Some integrals that diverge come out as large numbers.
    if not abs(complex(value)) < 1e20:
        raise OverflowError
    return value


def reference(expr, point):
    """`None` where SymPy has no finite value."""
    try:
        value = complex(evaluated(expr, {symbol: exact(number) for symbol, number in point.items()}))
    except NO_VALUE:
        return None
    return value if np.isfinite(value) else None


# What SymPy's documentation says of those that `evalf` leaves as they are.
PLAINLY = {
    cfunctions.Sqrt: sympy.sqrt,
    cfunctions.Cbrt: sympy.cbrt,
    cfunctions.exp2: lambda a: 2**a,
    cfunctions.fma: lambda a, b, c: a * b + c,
    cfunctions.log10: lambda a: sympy.log(a, 10),
    cfunctions.log2: lambda a: sympy.log(a, 2),
    numpy_nodes.maximum: sympy.Max,
    numpy_nodes.minimum: sympy.Min,
    scipy_nodes.cosm1: lambda a: sympy.cos(a) - 1,
    scipy_nodes.powm1: lambda a, b: a**b - 1,
    cfunctions.hypot: lambda a, b: sympy.sqrt(a**2 + b**2),
    sympy.erf2: lambda a, b: sympy.erf(b) - sympy.erf(a),
    sympy.riemann_xi: lambda a: sympy.riemann_xi(a).rewrite(sympy.zeta),
    # On the negative axis, `evalf` gives these the wrong sign.
    sympy.jn: lambda n, a: sympy.expand_func(sympy.jn(n, x)).subs(x, a),
    sympy.yn: lambda n, a: sympy.expand_func(sympy.yn(n, x)).subs(x, a),
    # `evalf` can recurse without end.
    sympy.lowergamma: lambda a, b: sympy.gamma(a) - sympy.uppergamma(a, b) if b != 0 else b**a / a,
}


def is_close(got, expected, tolerance=1e-10):
    return abs(got - expected) <= tolerance * max(abs(expected), 1e-3)


def outcome(function, point):
    """`None` for a refusal. Only values off the real line, and integers that overflow or divide by 0, draw one."""
    try:
        return function(*point.values())
    except numlift.RunError as error:
        assert "not real" in str(error) or "an integer is" in str(error)
        return None


@pytest.mark.parametrize(("name", "count"), FUNCTIONS)
def test_each_function(name, count):
    symbols = sympy.symbols(f"x:{count}")
    expr = CLASSES[name](*symbols)
    untyped, typed = (numlift.lambdify(symbols, expr, typed=typed) for typed in (False, True))
    draws = random.Random(name)
    orders = list(itertools.product(ORDERS, repeat=count - 1))
    rows = [(*order, last) for order in draws.sample(orders, min(len(orders), 12)) for last in POINTS]
    rows += [tuple(draws.choices(POINTS, k=count)) for _ in range(40 * (count > 1))]
    rows = rows if SEEDS or count == 1 else draws.sample(rows, 16)
    rows.append({1: (1,), 2: (2, 1), 3: (2, 1, 0.375), 4: (2, 1, 0, 0.375)}[count])
    compared, wrong = 0, []
    for row in rows:
        point = dict(zip(symbols, row))
        expected = reference(expr, point)
        got = outcome(typed if isinstance(row[-1], int) else untyped, point)
        if expected is not None and got is not None:
            compared += 1
            wrong += (
                []
                if is_close(got, expected) or (name, row[:2]) == ("log", (1, 1))
                else [(row, got, expected)]
            )
        elif got is None:
            assert any(number.imag for number in row) or expected is None
    assert compared and not wrong


def random_truth(draws, depth):
    if depth and draws.random() < 0.3:
        function = getattr(sympy.logic.boolalg, draws.choice(["And", "Or", *sorted(LOGIC)]))
        return function(*[random_truth(draws, depth - 1) for _ in range(1 if function is sympy.Not else 2)])
    return draws.choice(RELATIONS)(random_expression(draws, depth), draws.choice([0, 1, y]))


def random_expression(draws, depth):
    if depth == 0:
        return draws.choice([x, x, x, y, y, -x, x / 2, x - y, I * y, Rational(-3, 2) * y, x + Rational(1, 3)])
    a, b = (random_expression(draws, draws.randrange(depth)) for _ in range(2))
    match draws.randrange(12):
        case 0:
            return a + draws.choice([1, -1, sympy.cbrt(-8), sympy.pi, sympy.sqrt(2) / 3]) * b
        case 1:
            return a * b ** draws.choice([1, -1, -2])
        case 2:
            return a ** draws.choice([b, 2, -3, Rational(1, 3), Rational(-1, 2), Rational(5, 2), I])
        case 3:
            return sympy.Piecewise((a, random_truth(draws, depth - 1)), (b, True))
        case 4:
            bounds = draws.choice([0, 1, 4]), draws.choice([-1, 0, 2, sympy.floor(sympy.re(y))])
            return draws.choice([sympy.Sum, sympy.Product])(a + k * b, (k, *bounds))
    name, count = draws.choice(FUNCTIONS)
    orders = [draws.choice([b, *map(exact, ORDERS)]) for _ in range(count - 1)]
    return CLASSES[name](*orders, a)


def is_delicate(expr, point, expected):
    """Whether a part has no value, or rounding it can change the whole, as at a step or on a cut."""
    parts = {part for part in sympy.preorder_traversal(expr) if isinstance(part, sympy.Expr) and part.args}
    values = {part: reference(part.subs(k, 1), point) for part in parts | {x, y}}
    for part in parts - {expr}:
        if values[part] is None or not 1e-200 < abs(values[part] or 1) < 1e200:
            return True
        is_complex = any(value and value.imag for inner, value in values.items() if part.has(inner))
        for nudge in [1, -1, I, -I] if is_complex else [1, -1]:
            moved = reference(
                expr.xreplace({part: part + nudge * Rational(max(abs(values[part]), 1e-3)) / 10**13}), point
            )
            if moved is None or not is_close(moved, expected):
                return True
    return False


@pytest.mark.parametrize("first", range(0, SEEDS or 60, 20))
def test_random_expressions(first):
    compared, wrong = 0, []
    for seed in range(first, first + 20):
        draws = random.Random(seed)
        try:
            expr = random_expression(draws, 3)
        except NO_VALUE:
            continue
        for points in REAL, NEGATIVE, COMPLEX, INTEGERS:
            function = numlift.lambdify([x, y], expr, typed=points is INTEGERS)
            point = {x: draws.choice(points), y: draws.choice(draws.choice([points, INTEGERS]))}
            expected, got = reference(expr, point), outcome(function, point)
            if expected is None or got is None:
                assert expected is None or is_delicate(expr, point, expected), (seed, expr, point)
                continue
            compared += 1
            column = function(np.array([point[x]] * 3), point[y])
            if not all(is_close(each, expected) for each in [got, *column]) and not is_delicate(
                expr, point, expected
            ):
                wrong.append((seed, expr, point, got, expected))
    assert compared >= 20 and not wrong
