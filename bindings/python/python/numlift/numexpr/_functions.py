"""numexpr's functions, with its result types, as the text of a typed program."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._errors import WrongTypeError
from ._terms import INTEGERS, Constant, Kind, Operand, common_kind, derived, no_strings, unsupported

# The program defines those of these that it calls.
DEFINITIONS = {
    # A negative power is cut to a whole number, which is 0 unless the base is 1 or -1.
    "whole_power": """
        function whole_power(base, count)
            if count < 0; base = abs(base) == 1 ? base : 0; count = 2 + bitand(count, 1); end
            result = 0*base + 1
            while count > 0
                result *= bitand(count, 1) == 1 ? base : 1
                base *= base; count = shr(count, 1)
            end
            result
        endfunc""",
    "direction": "function direction(z); z == 0 ? 0*z : z/abs(z); endfunc",
}


class _Function(NamedTuple):
    on_constants: Callable[..., Any]
    template: str
    lowest: Kind
    """Truth values and floats are widened to this. Integers become `float64`."""
    highest: Kind
    keeps_integers: bool = False
    result: Kind | None = None

    @property
    def arity(self) -> int:
        return 2 if "{1}" in self.template else 1


def _as_in_numpy(names: str, arity: int, lowest: Kind, highest: Kind, **options: Any) -> dict[str, _Function]:
    parameters = ", ".join(f"{{{position}}}" for position in range(arity))
    return {
        name: _Function(getattr(np, name), f"{name}({parameters})", lowest, highest, **options)
        for name in names.split()
    }


_SINGLE, _DOUBLE, _COMPLEX = Kind.float32, Kind.float64, Kind.complex128
_FUNCTIONS = {
    **_as_in_numpy("sin cos tan arcsin arccos arctan sinh cosh tanh", 1, _SINGLE, _COMPLEX),
    **_as_in_numpy("arcsinh arccosh arctanh sqrt exp expm1 log log1p log2 log10 abs", 1, _SINGLE, _COMPLEX),
    **_as_in_numpy("floor ceil", 1, _SINGLE, _DOUBLE),
    **_as_in_numpy("trunc", 1, _DOUBLE, _DOUBLE),
    **_as_in_numpy("round sign", 1, _DOUBLE, _COMPLEX, keeps_integers=True),
    **_as_in_numpy("real imag", 1, _DOUBLE, _COMPLEX, result=_DOUBLE),
    **_as_in_numpy("conj", 1, _COMPLEX, _COMPLEX),
    **_as_in_numpy("isnan isinf isfinite", 1, _SINGLE, _COMPLEX, result=Kind.bool),
    **_as_in_numpy("signbit", 1, _SINGLE, _DOUBLE, result=Kind.bool),
    **_as_in_numpy("fmod arctan2", 2, _SINGLE, _DOUBLE),
    **_as_in_numpy("hypot copysign maximum minimum nextafter", 2, _DOUBLE, _DOUBLE),
    "complex": _Function(complex, "cmplx({0}, {1})", _DOUBLE, _DOUBLE, result=_COMPLEX),
    "copy": _Function(np.copy, "{0}", Kind.bool, _COMPLEX, keeps_integers=True),
    **_as_in_numpy("ones_like", 1, Kind.bool, _COMPLEX, keeps_integers=True),
}
_ON_COMPLEX_VALUES = {"abs": "cmplx(abs({0}), 0)", "sign": "direction({0})"}


def call(name: str, operands: list[Operand]) -> Operand:
    if name == "contains":
        raise no_strings()
    if name == "where":
        return _where(operands)
    function = _FUNCTIONS.get(name)
    if function is None:
        raise WrongTypeError(f"numexpr has no function `{name}`")
    if len(operands) != function.arity:
        raise unsupported(name, *operands)
    constants = [operand.value for operand in operands if isinstance(operand, Constant)]
    if len(constants) == len(operands):
        with np.errstate(all="ignore"):
            return Constant(function.on_constants(*constants))

    kind = common_kind(*operands)
    if kind > function.highest:
        raise unsupported(name, *operands)
    if kind not in INTEGERS:
        kind = max(kind, function.lowest)
    elif not function.keeps_integers:
        kind = Kind.float64
    template = _ON_COMPLEX_VALUES.get(name, function.template) if kind == _COMPLEX else function.template
    text = template.format(*(operand.text_as(kind) for operand in operands))
    return derived(text, kind if function.result is None else function.result, *operands)


def _where(operands: list[Operand]) -> Operand:
    if len(operands) != 3:
        raise WrongTypeError(f"`where` takes 3 arguments, but got {len(operands)}")
    condition, *arms = operands
    if isinstance(condition, Constant):
        return arms[0] if condition.value else arms[1]
    if condition.kind != Kind.bool:
        raise unsupported("where", *operands)
    kind = common_kind(*arms)
    return derived(f"({condition.text} ? {arms[0].text_as(kind)} : {arms[1].text_as(kind)})", kind, *operands)


REDUCTIONS = {"sum": _COMPLEX, "prod": _COMPLEX, "min": _DOUBLE, "max": _DOUBLE}


def reduction(name: str, operand: Operand, axis: int | None) -> str:
    """The whole of a program's statements."""
    kind = operand.kind
    if kind == Kind.bool or kind > REDUCTIONS[name]:
        raise unsupported(name, operand)
    reduced = f"{name}(operand, axis={axis})"
    if name in ("min", "max") and kind not in INTEGERS:
        reduced = f"{name}(operand, axis={axis}, where=!isnan(operand))"
    elif name in ("sum", "prod") and kind == Kind.int32:
        # numexpr keeps 32 bits, which wrap round.
        reduced = f"int32(shr(shl({reduced}, 32), 32))"
    return f"operand = {operand.text_as(kind)}\n{reduced}"
