"""Numbers, sums, products and powers as text.

Integers meet one another before they meet a float or a divisor. A typed program then keeps them exact or doubts
them, and any other refuses those that a float would round.
"""

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any

from ._script import Doubt, Kind, Script, Value

_ONE = Value("1", Kind.INTEGER, constant=1)


def number(value: Any) -> Value:
    if isinstance(value, complex):
        return Value(f"cmplx({value.real!r}, {value.imag!r})", Kind.COMPLEX, constant=value)
    text = str(value).lower() if isinstance(value, int) else repr(float(value))
    kind = Kind.INTEGER if isinstance(value, int) else Kind.REAL
    ratio = (number(value.numerator), number(value.denominator)) if isinstance(value, Fraction) else None
    return Value(f"({text})" if text.startswith("-") else text, kind, constant=value, ratio=ratio)


def _kind(operands: list[Value]) -> Kind:
    return max(operand.kind for operand in operands)


def _integer(script: Script, formula: str, in_floats: str, operands: list[Value]) -> Value:
    """Wrapping round moves an integer by 2^32 or more, and rounding moves its float by far less."""
    if not script.is_typed:
        return script.derived(formula, Kind.INTEGER, operands)
    name = script.assign(formula)
    wraps = Doubt.OVERFLOW, f"abs({name} - ({in_floats})) > 1e9"
    return script.derived(formula, Kind.INTEGER, operands, wraps)


def _ratio(value: Value) -> tuple[Value, Value] | None:
    return (value, _ONE) if value.kind == Kind.INTEGER else value.ratio


def _has_fixed_denominator(value: Value) -> bool:
    ratio = _ratio(value)
    return bool(ratio and ratio[1].constant)


def _wide(script: Script, value: Value) -> Value:
    return (
        replace(value, text=script.assign(f"int64({value.text})"), constant=None)
        if script.is_typed
        else value
    )


def _held_by_floats(terms: list[Value]) -> list[Value]:
    """A large constant becomes its nearest float and the rest, which come last. So `t - constant` is exact."""
    kept, parts = [], []
    for term in terms:
        if term.constant is None or (nearest := int(float(term.constant))) == term.constant:
            kept.append(term)
        else:
            parts += [number(nearest), number(term.constant - nearest)]
    return kept + parts


def add(script: Script, terms: list[Value]) -> Value:
    if len(terms) == 1:
        return terms[0]
    if _kind(terms) == Kind.INTEGER and not script.is_typed:
        terms = _held_by_floats(terms)
    texts = [term.text for term in terms]
    if _kind(terms) == Kind.INTEGER:
        return _integer(script, " + ".join(texts), " + ".join(["0.0", *texts]), terms)
    fractions = [term for term in terms if _has_fixed_denominator(term)]
    if len(fractions) < 2:
        return script.derived(" + ".join(texts), _kind(terms), terms)
    if len(fractions) < len(terms):
        others = [term for term in terms if not _has_fixed_denominator(term)]
        exact = (
            _add_fractions(script, fractions) if _kind(fractions) > Kind.INTEGER else add(script, fractions)
        )
        return add(script, [replace(exact, ratio=None), *others])
    return _add_fractions(script, terms)


def _add_fractions(script: Script, terms: list[Value]) -> Value:
    """SymPy makes `x/1000 - 1/200` of `(x - 5)/1000`, and a float would round a large `x` first."""
    rough = script.derived(" + ".join(["0.0", *(term.text for term in terms)]), Kind.REAL, terms)
    ratios = [ratio for term in terms if (ratio := _ratio(term))]
    common = math.lcm(*[below.constant for _, below in ratios])
    if common >= 2**53:
        return rough
    scaled = [_scaled(script, above, common // below.constant) for above, below in ratios]
    total, varying = add(script, scaled), [each for each in scaled if each.constant is None]
    if script.is_typed:
        wraps = total.doubts.get(Doubt.OVERFLOW, "false")
        formula = f"{wraps} ? {rough.text} : {total.text}/{common}"
    elif len(varying) == 1 and all(abs(each.constant or 0) < 2**49 for each in scaled):
        # So small a constant cannot cancel an integer that a float rounds, so there is nothing to refuse.
        formula = f"({' + '.join(['0.0', *(each.text for each in scaled)])})/{common}"
    else:
        formula = f"{total.text}/{common}"
    return replace(rough, text=script.assign(formula), ratio=(total, number(common)))


def _scaled(script: Script, value: Value, factor: int) -> Value:
    if value.constant is not None and not script.is_typed:
        return number(value.constant * factor)
    return multiply(script, [_wide(script, value), *[number(factor)] * (factor != 1)], [])


def multiply(script: Script, above: list[Value], below: list[Value]) -> Value:
    operands = above + below
    if len(operands) == 1:
        return operands[0]
    if _kind(operands) == Kind.INTEGER and not below:
        return _integer(script, "*".join(factor.text for factor in above), _in_floats(script, above), above)
    formula = _in_floats(script, above) + (f"/({_in_floats(script, below)})" if below else "")
    value = script.derived(formula, max(_kind(operands), Kind.REAL), operands)
    if _kind(operands) > Kind.INTEGER:
        return value
    exact = [
        factors[0] if len(factors) == 1 else multiply(script, [_wide(script, factors[0]), *factors[1:]], [])
        for factors in (above, below)
    ]
    return replace(value, ratio=(exact[0], exact[1]))


def _in_floats(script: Script, factors: list[Value]) -> str:
    """No two integers meet, since their product could wrap round."""
    texts = [factor.text for factor in factors]
    starts_whole = script.is_typed and len(factors) > 1 and _kind(factors[:2]) == Kind.INTEGER
    return "*".join(["1.0", *texts] if starts_whole else texts)


def whole_power(script: Script, base: Value, exponent: int) -> Value:
    """Only an exponent that is written as a whole number is multiplied out."""
    formula = f"{base.text}^{exponent}"
    if base.kind == Kind.INTEGER and exponent >= 0:
        return _integer(script, formula, f"(1.0*{base.text})^{exponent}", [base])
    return script.derived(formula, max(base.kind, Kind.REAL), [base])


def integer_power(script: Script, base: Value, exponent: Value, is_widened: bool) -> Value:
    """An integer, unless an exponent is negative. Those rows are floats in the widened program."""
    operands, in_floats = [base, exponent], script.assign(f"(1.0*{base.text})^{exponent.text}")
    too_large = Doubt.OVERFLOW, f"{exponent.text} > 0 & abs({in_floats}) >= {2.0**63}"
    if is_widened:
        return script.derived(in_floats, Kind.REAL, operands, too_large)
    # From 64 up only 0, 1 and -1 have a power that fits, and it depends on the parity alone.
    count = script.assign(f"min(int64({exponent.text}), 62 + mod(int64({exponent.text}), 2))")
    factors = [
        f"(bitand({count}, {bit}) != 0 ? int64({base.text})^{bit} : 1)" for bit in (1, 2, 4, 8, 16, 32)
    ]
    is_fraction = Doubt.ESCAPED, f"{exponent.text} < 0"
    return script.derived("*".join(factors), Kind.INTEGER, operands, too_large, is_fraction)


def rounded_ratio(script: Script, ratio: tuple[Value, Value], is_up: bool) -> Value:
    """The floor or the ceiling, which a float could miss."""
    above, below = _wide(script, ratio[0]).text, ratio[1].text
    formula = f"floordiv({above}, {below})" + (f" + (mod({above}, {below}) != 0)" if is_up else "")
    by_zero = [] if ratio[1].constant or not script.is_typed else [(Doubt.ZERO, f"{below} == 0")]
    return script.derived(formula, Kind.INTEGER, list(ratio), *by_zero)
