"""Writes SymPy expressions as a program. Importing it imports SymPy."""

from collections.abc import Mapping
from typing import Any

import sympy
from sympy.printing.printer import Printer

from ._errors import UnknownNameError

_SAME_NAME = """sin cos tan sinh cosh tanh asin acos atan asinh acosh atanh atan2 exp log floor erf erfc erfinv
    gamma digamma expm1 log1p exp2 log2 log10 fma hypot logaddexp isnan isinf arg"""

# By SymPy's name. `{}` is all the arguments, and `{0}` one of them.
_FORMS = {name: name + "({})" for name in _SAME_NAME.split()} | {
    "Abs": "abs({})",
    "Cbrt": "cbrt({})",
    "Heaviside": "heaviside({})",
    "Max": "max({})",
    "Min": "min({})",
    "Mod": "mod({})",
    "Sqrt": "sqrt({})",
    "ceiling": "ceil({})",
    "conjugate": "conj({})",
    "im": "imag({})",
    "loggamma": "lgamma({})",
    "re": "real({})",
    "cot": "1/tan({0})",
    "sec": "1/cos({0})",
    "csc": "1/sin({0})",
    "coth": "1/tanh({0})",
    "sech": "1/cosh({0})",
    "csch": "1/sinh({0})",
    "acot": "atan(1/{0})",
    "asec": "acos(1/{0})",
    "acsc": "asin(1/{0})",
    "acoth": "atanh(1/{0})",
    "asech": "acosh(1/{0})",
    "acsch": "asinh(1/{0})",
    "erfcinv": "-ndtri({0}/2)/sqrt(2)",
    "factorial": "gamma({0} + 1)",
    "frac": "{0} - floor({0})",
    "sign": "imag({0}) == 0 ? sgn({0}) : {0}/abs({0})",
    "sinc": "sinc({0}/pi)",
    "KroneckerDelta": "{0} == {1}",
    "Equality": "{0} == {1}",
    # `!=` would need both parts of a complex value to differ.
    "Unequality": "!({0} == {1})",
    "StrictLessThan": "{0} < {1}",
    "LessThan": "{0} <= {1}",
    "StrictGreaterThan": "{0} > {1}",
    "GreaterThan": "{0} >= {1}",
    "Not": "!{0}",
    "Implies": "!{0} | {1}",
    "ITE": "{0} ? {1} : {2}",
    "UnevaluatedExpr": "{0}",
}

# These take an order first: the forms for single orders, and the one for any whole order.
_BY_ORDER: dict[str, tuple[dict[int, str], str | None]] = {
    "besselj": ({0: "j0", 1: "j1"}, "jn"),
    "bessely": ({0: "y0", 1: "y1"}, "yn"),
    "besseli": ({0: "i0", 1: "i1"}, None),
    "besselk": ({0: "k0", 1: "k1"}, None),
    "polygamma": ({0: "digamma"}, None),
}

# Well within Python's limit on recursion, at a few frames for each level.
_DEEPEST = 40


class _TooDeep(Exception):
    """Its argument must be written first, from the top of the stack."""


class ProgramPrinter(Printer):  # type: ignore[misc]
    """Gives each distinct subexpression a statement, so the text grows with the graph and not the tree."""

    def __init__(self, inputs: Mapping[Any, str]) -> None:
        super().__init__()
        self.statements: list[str] = []
        self._inputs = inputs
        self._input_types = {type(argument) for argument in inputs}
        # SymPy's own `lambdify` matches symbols by name, whatever their assumptions.
        self._by_name = {symbol.name: name for symbol, name in inputs.items() if type(symbol) is sympy.Symbol}
        self._variables: dict[str, str] = {}
        # By identity, since comparing two large expressions can take exponential time. Each entry
        # holds its expression, so that the identity is not used again.
        self._written: dict[int, tuple[Any, str]] = {}
        self._expanded: dict[int, tuple[Any, Any]] = {}

    def operand(self, expr: Any) -> str:
        """A name or a literal with the value of `expr`, once the statements have run."""
        waiting = [expr]
        while True:
            try:
                text = self._print(waiting[-1])
            except _TooDeep as deep:
                waiting.append(deep.args[0])
                continue
            waiting.pop()
            if not waiting:
                return text

    def input_for(self, expr: Any) -> str | None:
        name = self._inputs.get(expr) if type(expr) in self._input_types else None
        return name or (self._by_name.get(expr.name) if type(expr) is sympy.Symbol else None)

    def _print(self, expr: Any, **_: Any) -> str:
        if id(expr) not in self._written:
            if self._print_level >= _DEEPEST:
                raise _TooDeep(expr)
            text = self.input_for(expr)
            if text is None:
                text = super()._print(expr)
                text = self._assign(text) if expr.args else text
            self._written[id(expr)] = expr, text
        return self._written[id(expr)][1]

    def _assign(self, formula: str) -> str:
        if formula not in self._variables:
            self._variables[formula] = f"t{len(self._variables)}"
            self.statements.append(f"{self._variables[formula]} = {formula}")
        return self._variables[formula]

    def _joined(self, operator: str, expr: Any) -> str:
        return operator.join([self._print(argument) for argument in expr.args])

    def emptyPrinter(self, expr: Any) -> str:
        name = type(expr).__name__
        is_sympys = (type(expr).__module__ or "").startswith("sympy.")
        if isinstance(expr, sympy.core.function.AppliedUndef) or not is_sympys:
            raise UnknownNameError(
                f"`{name}` is not one of SymPy's functions, and `{expr}` is not an argument"
            )
        if name in _BY_ORDER:
            return self._with_order(name, *expr.args)
        if name not in _FORMS:
            raise UnknownNameError(f"numlift has no function for SymPy's `{name}`")
        form, operands = _FORMS[name], [self._print(argument) for argument in expr.args]
        return form.format(", ".join(operands)) if "{}" in form else form.format(*operands)

    def _with_order(self, name: str, order: Any, x: Any) -> str:
        by_order, general = _BY_ORDER[name]
        if order.is_Integer and int(order) in by_order:
            return f"{by_order[int(order)]}({self._print(x)})"
        if general and (order.is_integer or order.is_Float and float(order).is_integer()):
            return f"{general}({self._print(order)}, {self._print(x)})"
        known = "whole orders" if general else "order " + " and ".join(map(str, by_order))
        raise UnknownNameError(f"numlift has SymPy's `{name}` only of {known}, and not of order {order}")

    def _print_Symbol(self, expr: Any) -> str:
        raise UnknownNameError(f"`{expr}` is not one of the arguments")

    _print_Indexed = _print_MatrixElement = _print_Symbol

    def _print_Derivative(self, expr: Any) -> str:
        raise UnknownNameError(f"`{expr}` is not one of the arguments: make it one, or call `doit()` first")

    def _print_Number(self, expr: Any) -> str:
        return _literal(float(expr))

    _print_NumberSymbol = _print_Number

    def _print_ImaginaryUnit(self, _: Any) -> str:
        return "1i"

    def _print_ComplexInfinity(self, _: Any) -> str:
        return "nan"

    def _print_BooleanAtom(self, expr: Any) -> str:
        return "true" if expr else "false"

    def _print_And(self, expr: Any) -> str:
        return self._joined(" & ", expr)

    def _print_Or(self, expr: Any) -> str:
        return self._joined(" | ", expr)

    def _print_Xor(self, expr: Any) -> str:
        return "(" + " + ".join([f"({self._print(argument)} != 0)" for argument in expr.args]) + ") % 2"

    def _print_Add(self, expr: Any) -> str:
        return self._joined(" + ", expr)

    def _print_Mul(self, expr: Any) -> str:
        """A quotient is one division, which rounds once and cannot overflow in a reciprocal."""
        above, below = [], []
        for factor in expr.args:
            if factor.is_Rational and factor.q != 1 and max(abs(factor.p), factor.q) < 2**53:
                above.append(_literal(float(factor.p)))
                below.append(_literal(float(factor.q)))
            elif factor.is_Pow and _is_negative_number(factor.exp) and not self.input_for(factor):
                below.append(self._assign(self._power(factor.base, -factor.exp)))
            else:
                above.append(self._print(factor))
        return "*".join(above or ["1"]) + (f"/({'*'.join(below)})" if below else "")

    def _print_Pow(self, expr: Any) -> str:
        if expr.exp == -sympy.S.Half:
            return f"1/sqrt({self._print(expr.base)})"
        return self._power(expr.base, expr.exp)

    def _power(self, base: Any, exponent: Any) -> str:
        if exponent is sympy.S.Half:
            return f"sqrt({self._print(base)})"
        # Only an exponent that is written as a whole number is multiplied out.
        is_whole = exponent.is_Integer and abs(exponent.p) < 2**53
        return f"{self._print(base)}^{exponent.p if is_whole else self._print(exponent)}"

    def _print_log(self, expr: Any) -> str:
        return "/".join([f"log({self._print(argument)})" for argument in expr.args])

    def _print_LambertW(self, expr: Any) -> str:
        if len(expr.args) > 1 and expr.args[1] != 0:
            raise UnknownNameError("numlift has only the main branch of SymPy's `LambertW`")
        return f"lambertw({self._print(expr.args[0])})"

    def _print_Piecewise(self, expr: Any) -> str:
        chosen = "nan"
        for value, condition in reversed([piece.args for piece in expr.args]):
            text = self._print(value)
            chosen = (
                text
                if condition is sympy.true
                else self._assign(f"{self._print(condition)} ? {text} : {chosen}")
            )
        return chosen

    def _print_Sum(self, expr: Any) -> str:
        """Writes out the terms of the outermost range."""
        if id(expr) not in self._expanded:
            *inner, (index, first, last) = expr.limits
            if not (first.is_Integer and last.is_Integer):
                raise UnknownNameError(f"numlift has SymPy's `{type(expr).__name__}` only with fixed bounds")
            term = expr.func(expr.function, *inner) if inner else expr.function
            combine = sympy.Add if isinstance(expr, sympy.Sum) else sympy.Mul
            self._expanded[id(expr)] = expr, combine(*[term.subs(index, k) for k in range(first, last + 1)])
        return self._print(self._expanded[id(expr)][1])

    _print_Product = _print_Sum


def _is_negative_number(expr: Any) -> bool:
    return bool(expr.is_Number and expr.is_negative)


def _literal(number: float) -> str:
    text = repr(number)
    return f"({text})" if text.startswith("-") else text
