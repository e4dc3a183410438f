"""Steps on matrices as text. Each matrix is an array value of the language."""

from dataclasses import replace

from ._graph import Step
from ._script import Doubt, Kind, Script, Value

STEPS = frozenset(
    [
        "matrix",
        "entry",
        "Identity",
        "ZeroMatrix",
        "MatAdd",
        "HadamardProduct",
        "MatMul",
        "Transpose",
        "Adjoint",
        "Trace",
        "Inverse",
        "solve",
        "Determinant",
    ]
)

_OPERATORS = {"MatAdd": "+", "HadamardProduct": "*", "MatMul": "@"}


def write(script: Script, step: Step, operands: list[Value]) -> Value:
    if step.name in ("Identity", "ZeroMatrix"):
        rows, columns = step.detail
        formula = f"eye({rows})" if step.name == "Identity" else f"zeros({rows}, {columns})"
        # Truth values take the type of whatever they meet.
        text = script.assign(f"{formula} != 0" if script.is_typed else formula)
        return Value(text, Kind.INTEGER, shape=step.detail)
    texts, kind = [each.text for each in operands], max(each.kind for each in operands)
    first, last, in_floats = operands[0].shape, operands[-1].shape, None
    match step.name:
        case "matrix":
            shape, columns = step.detail, step.detail[1]
            lines = (", ".join(texts[start : start + columns]) for start in range(0, len(texts), columns))
            formula = f"[[{'], ['.join(lines)}]]"
        case "entry":
            shape, formula = (), f"{texts[0]}{list(step.detail)}"
        case "MatAdd" | "HadamardProduct" | "MatMul":
            shape = (first[0], last[1]) if step.name == "MatMul" else last
            rest = f" {_OPERATORS[step.name]} {texts[1]}"
            formula, in_floats = texts[0] + rest, f"(1.0*{texts[0]}){rest}"
        case "Transpose" | "Adjoint":
            is_conjugated = step.name == "Adjoint" and kind > Kind.REAL
            shape, formula = first[::-1], f"{'conj' * is_conjugated}(transpose({texts[0]}))"
        case "Trace":
            shape, formula, in_floats = (), f"trace({texts[0]})", f"trace(1.0*{texts[0]})"
        case _:
            function = {"Inverse": "inv", "Determinant": "det"}.get(step.name, step.name)
            shape, kind = () if function == "det" else last, max(kind, Kind.REAL)
            formula = f"{function}({', '.join(f'1.0*{text}' if script.is_typed else text for text in texts)})"
    wraps = []
    if in_floats and script.is_typed and kind == Kind.INTEGER:
        is_far = f"abs({script.assign(formula)} - ({in_floats})) > 1e9"
        wraps.append((Doubt.OVERFLOW, f"any({is_far})" if shape else is_far))
    return replace(script.derived(formula, kind, operands, *wraps), shape=shape)


def power(script: Script, base: Value, exponent: Value) -> Value:
    """By squaring, for a real exponent that each row has for itself."""
    is_whole = script.assign(f"mod({exponent.text}, 1) == 0")
    result, square, count = script.new_name(), script.new_name(), script.new_name()
    lines = [
        f"{square} = {exponent.text} < 0 ? inv(1.0*{base.text}) : 1.0*{base.text}",
        f"{result} = true ? eye({base.shape[0]}) : {square}",
        f"{count} = {is_whole} ? abs(1.0*{exponent.text}) : 0",
        f"while {count} > 0",
        f"if mod({count}, 2) == 1; {result} = {result} @ {square}; end",
        f"{square} = {square} @ {square}; {count} = floor({count}/2)",
        "end",
    ]
    script.add([result], "\n".join(lines))
    value = script.derived(result, max(base.kind, Kind.REAL), [base, exponent], (Doubt.POWER, f"!{is_whole}"))
    return replace(value, shape=base.shape)
