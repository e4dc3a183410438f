"""Runs a graph on numbers or arrays: it picks the program for their kinds, and widens the rows that need it."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from .._errors import ArgumentError, RunError, WrongTypeError
from .._inputs import as_array
from .._nulls import origin_of
from .._operands import read_all
from ._evalf import fill_gaps
from ._graph import RANGES, Graph
from ._program import Program
from ._ranges import integral, sum_or_product
from ._rows import by_distinct_rows
from ._script import Doubt, Kind
from ._special import by_scipy, real_or_nan
from ._writer import Call

_MOST_PROGRAMS = 32


class Evaluator:
    def __init__(self, graph: Graph, options: Mapping[str, Any]) -> None:
        self.graph, self.options = graph, options
        self.program = lru_cache(_MOST_PROGRAMS)(partial(Program, graph, options=options))
        self._is_table = [source.part == "table" for source in graph.inputs]
        self._row_shapes = [source.row_shape for source in graph.inputs]
        self._own_axes = list(map(len, self._row_shapes))
        self._is_typed = bool(options.get("typed"))
        self._bodies = {
            id(step.detail): Evaluator(step.detail, options) for step in graph.steps if step.name in RANGES
        }
        self._calls_user = any(step.name == "call" for step in graph.steps)

    def __call__(self, values: Sequence[Any], stays_real: bool = False) -> list[Any]:
        """With `stays_real`, an output that is complex at real inputs is NaN."""
        arrays = read_all(self.graph.inputs.values(), values, self._own_axes)
        kinds = tuple(map(self._kind, arrays))
        program = self.program(kinds, False)
        if program.has_calls:
            self._check(arrays)
        results = program.run(arrays, partial(self._call, False))
        outputs, flags = list(results[: len(program.outputs)]), results[len(program.outputs) :]
        if not program.doubts and not any(value.escapes for value in program.outputs):
            return outputs
        gaps = [
            _has_nan(each, value.shape) if value.escapes else np.False_
            for each, value in zip(outputs, program.outputs)
        ]
        masks = [each for each in [*gaps, *flags[: len(program.doubts)]] if np.count_nonzero(each)]
        if not masks:
            return outputs

        rows = np.logical_or.reduce(masks)
        is_doubted = np.logical_or.reduce([np.zeros_like(rows), *flags[: len(program.doubts)]])
        again = self._widened(kinds, arrays, rows, stays_real)
        return [
            _merged(first, second, rows, gap | is_doubted, stays_real and value.kind != Kind.COMPLEX)
            for first, second, gap, value in zip(outputs, again, gaps, program.outputs)
        ]

    def _widened(self, kinds: tuple[Kind, ...], arrays: list[Any], rows: Any, stays_real: bool) -> list[Any]:
        """The outputs in these rows."""
        program = self.program(kinds, True)
        # The user's function may need all the rows, as `numpy.cumsum` does.
        picks = rows.ndim > 0 and not self._calls_user
        if picks:
            arrays = [
                array if is_table or np.ndim(array) == len(own) else _in_rows(array, rows, own)
                for array, is_table, own in zip(arrays, self._is_table, self._row_shapes)
            ]
        results = program.run(arrays, partial(self._call, True))
        shapes = [value.shape for value in program.outputs] + [()] * len(program.doubts)
        results = [each if picks else _in_rows(each, rows, own) for each, own in zip(results, shapes)]
        outputs = results[: len(program.outputs)]
        for doubt, flag in zip(program.doubts, results[len(outputs) :]):
            if not flag.any():
                continue
            if stays_real and doubt == Doubt.NOT_REAL:
                outputs = [np.where(flag, np.nan, each.T).T for each in outputs]
                continue
            index = tuple(np.argwhere(rows)[flag.argmax()].tolist())
            error = RunError(doubt.value + (f" (at the index {index})" if index else ""))
            error.index = index
            raise error
        return outputs

    def _check(self, arrays: list[Any]) -> None:
        """What a kernel checks, for inputs that SciPy or Python gets first."""
        shapes = {}
        for (source, name), array in zip(self.graph.inputs.items(), arrays):
            if isinstance(array, (np.ndarray, np.generic)) and array.dtype.kind not in "biufc":
                raise WrongTypeError(f"`{name}` must hold numbers, but has elements of type `{array.dtype}`")
            shape = () if source.part == "table" else getattr(array, "shape", ())
            shapes[name] = shape[: len(shape) - len(source.row_shape)]
        try:
            np.broadcast_shapes(*shapes.values())
        except ValueError:
            raise ArgumentError(f"the shapes of the inputs do not broadcast: {shapes}") from None

    def _kind(self, value: Any) -> Kind:
        if isinstance(value, (np.ndarray, np.generic)):
            # A column of integers with nulls has become floats.
            own = None if self._is_typed else origin_of(value.dtype)[0]
            code = value.dtype.kind if own is None else own.kind
            return Kind.COMPLEX if code == "c" else Kind.INTEGER if code in "biu" else Kind.REAL
        if isinstance(value, int) and (not self._is_typed or -(2**63) <= value < 2**63):
            return Kind.INTEGER
        return Kind.COMPLEX if isinstance(value, complex) else Kind.REAL

    def _call(self, is_widened: bool, call: Call, operands: list[Any]) -> Any:
        """Work that goes row by row gives NaN at first. So it is done only in the rows whose result needs it."""
        name, _, detail = call.step
        is_complex = call.result.kind == Kind.COMPLEX
        if name == "call":
            # It gets complex values only where it must.
            is_real = [is_widened and np.iscomplexobj(each) and not np.any(each.imag) for each in operands]
            result = detail(*[each.real if real else each for each, real in zip(operands, is_real)])
            result = as_array(result, getattr(detail, "__name__", "the function") + "(...)")
            result = result.astype(complex) if result.dtype == object else result
            return result.astype(complex) if is_complex else real_or_nan(result).astype(float)
        if name in RANGES:
            if is_widened:
                return self._bodies[id(detail)]._over_range(name, operands)
            return complex(math.nan) if is_complex else math.nan
        result = by_scipy(name, operands, is_complex)
        return fill_gaps(result, name, detail, operands) if is_widened else result

    def _over_range(self, name: str, operands: list[Any]) -> Any:
        """This graph's sum, product or integral over its first input. The operands start with the bounds."""
        numbers: list[Any] = operands[:2]
        getters: list[Callable[[Any], Any]] = []
        for source, operand in zip(list(self.graph.inputs)[1:], operands[2:]):
            if not source.row_shape and source.part != "table":
                numbers.append(operand)
                getters.append(lambda number: number)
                continue
            # An array is known by its place in its stack.
            leading = () if source.part == "table" else operand.shape[:-2]
            stack = operand.reshape(math.prod(leading), *operand.shape[len(leading) :])
            numbers.append(np.arange(len(stack)).reshape(leading))
            getters.append(stack.__getitem__)

        def of_row(first: Any, last: Any, *rest: Any) -> complex:
            others = [get(each) for get, each in zip(getters, rest)]

            def body(variable: Any) -> Any:
                return self([variable, *others])[0]

            if name == "Integral":
                return integral(body, first, last)
            return sum_or_product(name == "Sum", body, first, last, one_by_one=self._calls_user)

        return by_distinct_rows(of_row, numbers)


def _has_nan(result: Any, own_shape: tuple[int, ...]) -> Any:
    return np.isnan(result).any((-2, -1)) if own_shape else np.isnan(result)


def _in_rows(array: Any, rows: Any, own_shape: tuple[int, ...]) -> Any:
    return np.broadcast_to(array, rows.shape + own_shape)[rows]


def _merged(first: Any, second: Any, rows: Any, wanted: Any, stays_real: bool) -> Any:
    """`first`, with the values of `second`, which has just `rows`, where they are `wanted`."""
    first = np.asarray(first)
    wanted = np.broadcast_to(wanted, rows.shape)
    second = np.broadcast_to(second, (int(np.count_nonzero(rows)), *first.shape[rows.ndim :]))[wanted[rows]]
    if not np.iscomplexobj(first) and np.iscomplexobj(second):
        second = np.where(np.isnan(second), np.nan, second)
        second = real_or_nan(second) if stays_real or not second.imag.any() else second
    result = first.astype(np.result_type(first, second), copy=False)
    result[wanted] = second
    return result[()]
