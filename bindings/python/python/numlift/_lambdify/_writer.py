"""Writes a graph as statements, for inputs of given kinds.

A program is first written with real values wherever its inputs are real. A row in which that gives a NaN or a
doubt is run again by the *widened* program, where each function that may leave the real line takes a complex
value. A doubt that remains there is an error.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from .._errors import UnknownNameError
from . import _arithmetic, _matrices
from ._forms import ABOVE, BY_ORDER, FORMS, ON_COMPLEX, ON_REALS, Form, Gives, OnComplex
from ._graph import RANGES, Graph, Source, Step
from ._script import Doubt, Kind, Script, Value

_TAKE_MATRICES = {*_matrices.STEPS, *RANGES, "MatPow", "element", "ITE", "call"}


class Call(NamedTuple):
    """A step that Python must take. Its result is an input of the statements after it."""

    step: Step
    operands: list[Value]
    result: Value


class Writer:
    def __init__(self, script: Script, is_widened: bool) -> None:
        self.script = script
        self.calls: list[Call] = []
        self._is_widened = is_widened
        self._whole = Kind.INTEGER if script.is_typed else Kind.REAL

    def write(self, graph: Graph, inputs: Mapping[Source, Value]) -> list[Value]:
        values: list[Value] = []
        for step in graph.steps:
            operands = [values[operand] for operand in step.operands]
            values.append(inputs[step.detail] if step.name == "input" else self._step(step, operands))
        return [values[output] for output in graph.outputs]

    def _step(self, step: Step, operands: list[Value]) -> Value:
        if step.name not in _TAKE_MATRICES and any(operand.shape for operand in operands):
            raise UnknownNameError(
                f"numlift has no `{step.name}` of a matrix: for that of each entry, use `applyfunc`"
            )
        match step.name:
            case "number":
                return _arithmetic.number(step.detail)
            case "Add":
                return _arithmetic.add(self.script, operands)
            case "Mul":
                return _arithmetic.multiply(self.script, operands[: step.detail], operands[step.detail :])
            case "Pow":
                return self._power(*operands)
            case "floor" | "ceiling" if operands[0].ratio:
                return _arithmetic.rounded_ratio(self.script, operands[0].ratio, step.name == "ceiling")
            case "And" | "Or":
                return self._logic(step.name == "And", operands)
            case "ITE":
                return self._choice(*operands)
            case "element":
                return self._element(operands[0], operands[1:])
            case "MatPow":
                return _matrices.power(self.script, operands[0], self._on_real_line(operands[1]))
            case name if name in _matrices.STEPS:
                return _matrices.write(self.script, step, operands)
            case "Sum" | "Product":
                return self._loop(step, operands)
            case "Integral":
                return self._integral(step, operands)
            case "call":
                return self._call(step, [self._settled(operand) for operand in operands])
        name, _, whole_order = step.name.partition(" ")
        form = self._form(name, bool(whole_order), operands)
        return (
            self._function(name, form, operands) if form else self._call(step._replace(name=name), operands)
        )

    def _form(self, name: str, has_whole_order: bool, operands: list[Value]) -> Form | None:
        form = None if name == "LambertW" and len(operands) > 1 else FORMS.get(name)
        if name in BY_ORDER:
            order = operands[0].constant
            is_whole = has_whole_order or (isinstance(order, (int, float)) and order % 1 == 0)
            form = BY_ORDER[name].get(order, BY_ORDER[name].get(None)) if is_whole else None
        if form and form.on_complex == OnComplex.SCIPY:
            is_complex = any(operand.kind == Kind.COMPLEX for operand in operands)
            return None if is_complex or (self._is_widened and form.escapes) else form
        return form

    def _function(self, name: str, form: Form, operands: list[Value]) -> Value:
        if form.on_complex == OnComplex.REAL_LINE:
            operands = [self._on_real_line(operand) for operand in operands]
        if form.gives == Gives.TRUTH or name in ("re", "im"):
            operands = [self._settled(operand) for operand in operands]
        if form.cut != "{0}":
            operands = [self._beside_cut(operands[0], form.cut, form.escapes)]
        kind = max(operand.kind for operand in operands)
        template = (ON_REALS if kind <= Kind.REAL else ON_COMPLEX if kind == Kind.COMPLEX else {}).get(
            name, form.text
        )
        texts = [operand.text for operand in operands]
        formula = template.format(", ".join(texts)) if "{}" in template else template.format(*texts)
        divides = name in ("Mod", "Rem") and kind == Kind.INTEGER and not operands[1].constant
        by_zero = [(Doubt.ZERO, f"{texts[1]} == 0")] if divides and self.script.is_typed else []
        result = {
            Gives.FRACTION: max(kind, Kind.REAL),
            Gives.SAME: kind,
            Gives.PART: min(kind, Kind.REAL),
            Gives.REAL: Kind.REAL,
            Gives.TRUTH: self._whole,
        }[form.gives]
        value = self.script.derived(formula, result, operands, *by_zero)
        return replace(value, escapes=True) if form.escapes and kind != Kind.COMPLEX else value

    def _power(self, base: Value, exponent: Value) -> Value:
        count = exponent.constant
        if isinstance(count, (int, float)) and count % 1 == 0 and abs(count) < 2**53:
            if isinstance(count, float) and base.kind == Kind.INTEGER:
                base = self.script.derived(f"1.0*{base.text}", Kind.REAL, [base])
            return _arithmetic.whole_power(self.script, base, int(count))
        if base.kind == exponent.kind == Kind.INTEGER and self.script.is_typed:
            return _arithmetic.integer_power(self.script, base, exponent, self._is_widened)
        is_positive = base.constant is not None and base.kind <= Kind.REAL and base.constant > 0
        escapes = not is_positive and exponent.kind not in (Kind.INTEGER, Kind.COMPLEX)
        base = base if is_positive else self._beside_cut(base, ABOVE, escapes)
        kind = max(base.kind, exponent.kind, Kind.REAL)
        value = self.script.derived(f"{base.text}^{exponent.text}", kind, [base, exponent])
        return replace(value, escapes=True) if escapes and kind != Kind.COMPLEX else value

    def _beside_cut(self, value: Value, cut: str, escapes: bool) -> Value:
        if value.kind <= Kind.REAL and escapes and self._is_widened:
            value = self.script.derived(f"cmplx({value.text}, 0)", Kind.COMPLEX, [value])
        if value.kind <= Kind.REAL:
            return value
        return self.script.derived(cut.format(value.text), value.kind, [value])

    def _on_real_line(self, value: Value) -> Value:
        if value.kind <= Kind.REAL:
            return value
        value = self._settled(value) if value.kind == Kind.COMPLEX else value
        is_off = Doubt.NOT_REAL, f"abs(imag({value.text})) > 0"
        return self.script.derived(f"real({value.text})", Kind.REAL, [value], is_off)

    def _settled(self, value: Value) -> Value:
        """For a use that would hide a NaN, as a comparison does."""
        if not value.escapes:
            return value
        doubts = self.script.doubts([value], (Doubt.ESCAPED, f"isnan({value.text})"))
        return replace(value, escapes=False, doubts=doubts)

    def _logic(self, is_and: bool, operands: list[Value]) -> Value:
        """A sure operand that decides the result clears the doubts of the others."""
        script = self.script
        text = script.assign((" & " if is_and else " | ").join(operand.text for operand in operands))
        doubts = script.doubts(operands)
        if doubts:
            leave_open = [
                " | ".join([("" if is_and else "!") + each.text, *each.doubts.values()]) for each in operands
            ]
            is_open = script.assign(" & ".join(f"({each})" for each in leave_open))
            doubts = {doubt: script.assign(f"{flag} & {is_open}") for doubt, flag in doubts.items()}
        return Value(text, self._whole, doubts=doubts)

    def _choice(self, condition: Value, yes: Value, no: Value) -> Value:
        taken = [
            (doubt, f"{condition.text} ? {yes.doubts.get(doubt, 'false')} : {no.doubts.get(doubt, 'false')}")
            for doubt in Doubt
            if doubt in yes.doubts or doubt in no.doubts
        ]
        text = self.script.assign(f"{condition.text} ? {yes.text} : {no.text}")
        doubts = self.script.doubts([condition], *taken)
        shape = yes.shape or no.shape
        return Value(text, max(yes.kind, no.kind), yes.escapes or no.escapes, doubts, shape=shape)

    def _element(self, table: Value, indices: list[Value]) -> Value:
        """As in Python, a negative index counts from the end. A bad one only raises a doubt, since both
        sides of a choice are computed."""
        indices, places, checks = [self._on_real_line(index) for index in indices], [], []
        for axis, index in enumerate(index.text for index in indices):
            size = f"len({table.text}, {axis})" if len(indices) > 1 else f"len({table.text})"
            places.append(f"{index} < 0 ? {index} + {size} : {index}")
            checks.append(f"{index} >= -{size} & {index} < {size} & {index} == floor({index})")
        is_good = self.script.assign(" & ".join(checks))
        text = self.script.assign(f"{is_good} ? {table.text}[{', '.join(places)}] : 0")
        doubts = self.script.doubts([table, *indices], (Doubt.INDEX, f"!{is_good}"))
        return Value(text, table.kind, table.escapes, doubts)

    def _loop(self, step: Step, operands: list[Value]) -> Value:
        """From 5 to 1, SymPy's sum is minus that from 2 to 4, and its product the reciprocal."""
        script, is_sum = self.script, step.name == "Sum"
        bounds = [self._on_real_line(bound) for bound in operands[:2]]
        first, last = (bound.text for bound in bounds)
        is_good = script.assign(f"mod({first}, 1) == 0 & mod({last}, 1) == 0")
        doubts = script.doubts(bounds, (Doubt.BOUNDS, f"!{is_good}"))

        inner, index = Writer(script.inner(), self._is_widened), script.new_name()
        (term,) = inner.write(
            step.detail, dict(zip(step.detail.inputs, [Value(index, self._whole), *operands[2:]]))
        )
        if inner.calls:
            return replace(self._call(step, [*bounds, *operands[2:]]), doubts=doubts)
        total = Value(script.new_name(), term.kind if is_sum else max(term.kind, Kind.REAL))
        after = (
            _arithmetic.add(inner.script, [total, term])
            if is_sum
            else _arithmetic.multiply(inner.script, [total, term], [])
        )
        flags = {doubt: script.new_name() for doubt in after.doubts}
        start = "0" if is_sum else "1"
        # A variable keeps the type of its first value, which the inputs decide where they may be of any kind.
        typed_by = [
            each.text + _first_element(source)
            for source, each in zip(list(step.detail.inputs)[1:], operands[2:])
            if each.kind == Kind.ANY
        ]
        initial = {
            Kind.INTEGER: f"int64({start})" if script.is_typed else start,
            Kind.REAL: f"{start}.0",
            Kind.ANY: f"true ? {start}.0 : " + " + ".join(["0.0", *typed_by]),
            Kind.COMPLEX: f"cmplx({start}, 0)",
        }[total.kind]
        low, high = (f"{is_good} ? {extreme}({first}, {last} + 1) : 0" for extreme in ("min", "max"))
        lines = [
            f"{total.text} = {initial}",
            *(f"{flag} = false" for flag in flags.values()),
            f"for {index} in range({low}, {high})",
            *inner.script.needed_for([after.text, *after.doubts.values()])[0],
            f"{total.text} = {after.text}",
            *(f"{flag} = {flag} | {after.doubts[doubt]}" for doubt, flag in flags.items()),
            "end",
        ]
        script.add([total.text, *flags.values()], "\n".join(lines))
        text = script.assign(f"{last} + 1 < {first} ? {'-' if is_sum else '1/'}{total.text} : {total.text}")
        doubts = script.doubts(
            [replace(total, doubts=doubts)], *[(doubt, f"{flag} != 0") for doubt, flag in flags.items()]
        )
        return Value(text, total.kind, term.escapes, doubts)

    def _integral(self, step: Step, operands: list[Value]) -> Value:
        operands = [*map(self._on_real_line, operands[:2]), *operands[2:]]
        value = self._call(step, operands)
        sources = [Source(0), Source(0), *list(step.detail.inputs)[1:]]
        are_numbers = [
            f"!any(isnan({each.text}))" if each.shape else f"!isnan({each.text})"
            for source, each in zip(sources, operands)
            if source.part != "table"
        ]
        fails = Doubt.INTEGRAL, " & ".join([f"isnan({value.text})", *are_numbers])
        return replace(value, doubts=self.script.doubts([value], fails))

    def _call(self, step: Step, operands: list[Value]) -> Value:
        is_complex = self._is_widened or any(operand.kind == Kind.COMPLEX for operand in operands)
        kind, doubts = Kind.COMPLEX if is_complex else Kind.REAL, self.script.doubts(operands)
        result = Value(self.script.new_name(), kind, not self._is_widened, doubts)
        self.calls.append(Call(step, operands, result))
        return result


def _first_element(source: Source) -> str:
    axes = source.numbers[0] if source.part == "table" else len(source.row_shape)
    return str([0] * axes) if axes else ""
