"""SymPy's functions in terms of others. Importing it imports SymPy."""

from collections.abc import Callable
from typing import Any

import sympy
from sympy import Eq, Not, Piecewise
from sympy.codegen.numpy_nodes import logaddexp


def _of_reciprocal(function: Any, at_zero: Any = None) -> Callable[[Any], Any]:
    def rewrite(x: Any) -> Any:
        value = function(1 / x)
        return value if at_zero is None else Piecewise((at_zero, Eq(x, 0)), (value, True))

    return rewrite


def _riemann_xi(z: Any) -> Any:
    """It is symmetric about 1/2. On the right, only at 1 does a zero meet a pole."""
    s = Piecewise((z, sympy.re(z) >= sympy.S.Half), (1 - z, True))
    value = (s - 1) * sympy.gamma(s / 2 + 1) * sympy.zeta(s) / sympy.pi ** (s / 2)
    return Piecewise((sympy.S.Half, Eq(s, 1)), (value, True))


# Functions in terms of others, by name and count of arguments. `None` is any count.
REWRITES: dict[tuple[str, int | None], Callable[..., Any]] = {
    ("acot", 1): _of_reciprocal(sympy.atan, sympy.pi / 2),
    ("acoth", 1): lambda x: Piecewise(
        # `sqrt(x - 1)` is `I` there, and keeps the result real elsewhere.
        (sympy.pi / 2 * sympy.sqrt(x - 1), Eq(x, 0)),
        (sympy.atanh(1 / x), True),
    ),
    ("asec", 1): _of_reciprocal(sympy.acos),
    ("acsc", 1): _of_reciprocal(sympy.asin),
    ("asech", 1): _of_reciprocal(sympy.acosh, sympy.oo),
    ("acsch", 1): _of_reciprocal(sympy.asinh),
    ("log", 2): lambda x, base: sympy.log(x) / sympy.log(base),
    ("Sqrt", 1): sympy.sqrt,
    ("Cbrt", 1): sympy.cbrt,
    ("logaddexp2", 2): lambda a, b: logaddexp(a * sympy.log(2), b * sympy.log(2)) / sympy.log(2),
    ("maximum", None): sympy.Max,
    ("minimum", None): sympy.Min,
    ("factorial", 1): lambda n: sympy.gamma(n + 1),
    ("subfactorial", 1): lambda n: sympy.re(sympy.uppergamma(n + 1, -1), evaluate=False) / sympy.E,
    ("digamma", 1): lambda x: sympy.polygamma(0, x, evaluate=False),
    ("trigamma", 1): lambda x: sympy.polygamma(1, x, evaluate=False),
    ("erf2", 2): lambda start, stop: sympy.erf(stop) - sympy.erf(start),
    ("li", 1): lambda x: sympy.Ei(sympy.log(x)),
    ("Li", 1): lambda x: sympy.li(x) - sympy.li(2),
    ("riemann_xi", 1): _riemann_xi,
    ("SingularityFunction", 3): lambda x, a, n: Piecewise(
        ((x - a) ** n, (x >= a) & (n >= 0)), (sympy.oo, Eq(x, a)), (0, True)
    ),
    ("KroneckerDelta", 2): lambda i, j: Piecewise((1, Eq(i, j)), (0, True)),
    ("Implies", 2): lambda p, q: sympy.Or(Not(p), q),
    ("Nand", None): lambda *truths: Not(sympy.And(*truths)),
    ("Nor", None): lambda *truths: Not(sympy.Or(*truths)),
    ("Xnor", None): lambda *truths: Not(sympy.Xor(*truths)),
    ("Equivalent", None): lambda *truths: sympy.Or(sympy.And(*truths), Not(sympy.Or(*truths))),
    ("Contains", 2): lambda x, values: values.as_relational(x),
    ("UnevaluatedExpr", 1): lambda x: x,
}


def rewrite_of(name: str, expr: Any) -> Callable[..., Any] | None:
    if name == "Contains" and not hasattr(expr.args[1], "as_relational"):
        return None
    return REWRITES.get((name, len(expr.args))) or REWRITES.get((name, None))
