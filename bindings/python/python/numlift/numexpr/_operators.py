"""Python's operators, with numexpr's result types, as the text of a typed program."""

import ast
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

from .._errors import ArgumentError, LimitError, WrongTypeError
from ._terms import INTEGERS, Constant, Kind, Operand, Term, common_kind, derived, unsupported

# Python would work on `9**9**9` for hours. No larger integer can even be made a float.
_MOST_CONSTANT_BITS = 1 << 16
# Up to this exponent, numexpr multiplies. That keeps the type of the base.
_LARGEST_EXPANDED_POWER = 50


class _Operator(NamedTuple):
    on_constants: Callable[..., Any]
    highest: Kind
    on_numbers: str
    on_truths: str | None = None


_OPERATORS: dict[type[ast.AST], _Operator] = {
    ast.Add: _Operator(operator.add, Kind.complex128, "({} + {})", "({} or {})"),
    ast.Sub: _Operator(operator.sub, Kind.complex128, "({} - {})"),
    ast.Mult: _Operator(operator.mul, Kind.complex128, "({}*{})", "({} and {})"),
    ast.Div: _Operator(operator.truediv, Kind.complex128, "({}/{})"),
    ast.FloorDiv: _Operator(operator.floordiv, Kind.float64, "floordiv({}, {})"),
    ast.Mod: _Operator(operator.mod, Kind.float64, "mod({}, {})"),
    ast.Pow: _Operator(operator.pow, Kind.complex128, "({}^{})"),
    ast.LShift: _Operator(operator.lshift, Kind.int64, "shl({}, {})"),
    ast.RShift: _Operator(operator.rshift, Kind.int64, "shr({}, {})"),
    ast.BitAnd: _Operator(operator.and_, Kind.int64, "bitand({}, {})", "({} and {})"),
    ast.BitOr: _Operator(operator.or_, Kind.int64, "bitor({}, {})", "({} or {})"),
    ast.BitXor: _Operator(operator.xor, Kind.int64, "bitxor({}, {})", "({} != {})"),
    ast.USub: _Operator(operator.neg, Kind.complex128, "(-{})"),
    ast.UAdd: _Operator(operator.pos, Kind.complex128, "{}", "{}"),
    ast.Invert: _Operator(operator.invert, Kind.int64, "bitnot({})", "(!{})"),
    ast.Lt: _Operator(operator.lt, Kind.float64, "({} < {})", "(int32({}) < int32({}))"),
    ast.LtE: _Operator(operator.le, Kind.float64, "({} <= {})", "(int32({}) <= int32({}))"),
    ast.Gt: _Operator(operator.gt, Kind.float64, "({} > {})", "(int32({}) > int32({}))"),
    ast.GtE: _Operator(operator.ge, Kind.float64, "({} >= {})", "(int32({}) >= int32({}))"),
    ast.Eq: _Operator(operator.eq, Kind.complex128, "({} == {})", "({} == {})"),
    # Our own `!=` wants both parts of complex values to differ.
    ast.NotEq: _Operator(operator.ne, Kind.complex128, "(!({} == {}))", "({} != {})"),
}


def apply(node: ast.AST, operands: list[Operand], optimization: str) -> Operand:
    """`node` is the operator alone."""
    found = _OPERATORS.get(type(node))
    if found is None:
        raise WrongTypeError(f"numexpr has no operator `{type(node).__name__}`")
    constants = [operand.value for operand in operands if isinstance(operand, Constant)]
    if len(constants) == len(operands):
        _check_size(node, constants)
        return Constant(found.on_constants(*constants))
    if isinstance(node, ast.Pow) and (special := _power(operands[0], operands[1], optimization)):
        return special

    kind = common_kind(*operands)
    if isinstance(node, ast.Div) and kind < Kind.float32:
        kind = Kind.float64
    template = found.on_truths if kind == Kind.bool else found.on_numbers
    if template is None or kind > found.highest:
        raise unsupported(found.on_constants.__name__.rstrip("_"), *operands)
    # A real factor or divisor just scales each part of a complex value.
    texts = [operand.text_as(min(kind, max(operand.kind, Kind.float64))) for operand in operands]
    return derived(template.format(*texts), Kind.bool if isinstance(node, ast.cmpop) else kind, *operands)


def _check_size(node: ast.AST, constants: list[Any]) -> None:
    match node, constants:
        case ast.Pow(), [int(base), int(exponent)]:
            bits = (abs(base).bit_length() - 1) * max(exponent, 0)
        case ast.LShift(), [int(), int(count)]:
            bits = count
        case _, [int(left), int(right)]:
            bits = max(left.bit_length(), right.bit_length())
        case _:
            return
    if bits > _MOST_CONSTANT_BITS:
        raise LimitError("an integer constant is too large")


def _power(base: Operand, exponent: Operand, optimization: str) -> Term | None:
    """The powers that are more than our `^` on the common type."""
    kind = common_kind(base, exponent)
    if isinstance(base, Term) and isinstance(exponent, Constant) and exponent.kind != Kind.complex128:
        power = exponent.value
        if base.kind in INTEGERS and exponent.kind in INTEGERS and power < 0:
            raise ArgumentError("Integers to negative integer powers are not allowed.")
        is_small = abs(power) <= _LARGEST_EXPANDED_POWER and (2 * power) % 1 == 0
        is_simple = power in (-1, 0, 0.5, 1, 2)
        if {"aggressive": is_small, "moderate": is_simple}.get(optimization):
            return _expanded_power(base, float(power))
        if kind in INTEGERS:
            return derived(f"({base.text_as(kind)}^{int(power)})", kind, base)
    if kind in INTEGERS:
        return derived(f"whole_power({base.text_as(kind)}, {exponent.text_as(kind)})", kind, base, exponent)
    return None


def _expanded_power(base: Term, power: float) -> Term:
    is_natural = power >= 0 and power.is_integer()
    if base.kind == Kind.bool and is_natural:
        return base if power else derived(f"({base.text} or true)", Kind.bool, base)
    kind = base.kind if is_natural or base.kind >= Kind.float32 else Kind.float64
    text, whole = base.text_as(kind), int(abs(power))
    if power.is_integer():
        return derived(f"({text}^{int(power)})", kind, base)
    # The base is named, so that its text stands only once. The name is read before it is assigned again.
    name = f"base_{kind.name}"
    product = f"sqrt({name} = {text})*{name}^{whole}" if whole else f"sqrt({text})"
    return derived(f"({product})" if power > 0 else f"(1/({product}))", kind, base)
