"""A graph, compiled for inputs of given kinds: kernels, and the calls of Python between them."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from .._errors import UnknownNameError
from .._native import Kernel, compile
from ._graph import Graph, Source
from ._script import Kind, Script, Value
from ._writer import Call, Writer


class _Stage(NamedTuple):
    call: Call
    operands: Kernel | None
    """Gives those of the call's operands that are neither inputs nor constants."""


class Program:
    def __init__(
        self, graph: Graph, kinds: Sequence[Kind], is_widened: bool, options: Mapping[str, Any]
    ) -> None:
        writer, outputs = _write(graph, graph.inputs, kinds, is_widened, options)
        script, self._inputs = writer.script, list(graph.inputs.values())
        compiled = partial(_kernel, script, graph.inputs, options)
        doubts = script.doubts(outputs)
        self.doubts = list(doubts)
        self.outputs = outputs

        known, self._stages = dict.fromkeys(self._inputs), []
        for call in writer.calls:
            texts = [
                each.text for each in call.operands if each.constant is None and _name(each) not in known
            ]
            # With only the inputs that it needs, a function of a single number is called on that alone.
            needed = script.needed_for(texts)[1]
            kernel = compiled([name for name in known if name in needed], texts) if texts else None
            self._stages.append(_Stage(call, kernel))
            known[call.result.text] = None
        self.has_calls = bool(self._stages)
        # Whether a packed call gives all that there is to know, with one number for each output.
        self.is_one_row = not (self.has_calls or doubts or any(each.shape for each in outputs))
        texts = [*(each.text for each in outputs), *doubts.values()]
        # A table that only Python reads would be taken for a column.
        tables = {name for source, name in graph.inputs.items() if source.part == "table"}
        idle = tables - script.needed_for(texts)[1] if tables and self._stages else set()
        self.last = compiled([name for name in known if name not in idle], texts)

    def run(self, values: Sequence[Any], call: Callable[[Call, list[Any]], Any]) -> Any:
        """Gives the outputs and then the doubts."""
        if not self._stages:
            return self.last(*values)
        known = dict(zip(self._inputs, values))
        for stage, kernel in self._stages:
            computed = iter(kernel(*[known[name] for name in kernel.inputs]) if kernel else ())
            operands = [
                known[_name(each)]
                if _name(each) in known
                else next(computed)
                if each.constant is None
                else _plain(each.constant)
                for each in stage.operands
            ]
            known[stage.result.text] = call(stage, operands)
        return self.last(*[known[name] for name in self.last.inputs])


def whole_kernel(graph: Graph, inputs: Mapping[Source, str], options: Mapping[str, Any]) -> Kernel:
    """One kernel for inputs of any kind. It gives NaN where it has a doubt."""
    writer, outputs = _write(graph, inputs, [Kind.ANY] * len(inputs), False, options)
    if writer.calls:
        name = writer.calls[0].step.name
        culprit = "a Python function" if name == "call" else f"SciPy or SymPy for `{name}`"
        raise UnknownNameError(
            f"this function calls {culprit}, so it is not one kernel: "
            "for its derivatives, differentiate in SymPy and lambdify the result"
        )
    script = writer.script
    texts = [
        script.assign(
            f"{script.either(each.doubts.values())} ? nan{f'*{each.text}' * bool(each.shape)} : {each.text}"
        )
        if each.doubts
        else each.text
        for each in outputs
    ]
    return _kernel(script, inputs, options, list(inputs.values()), texts)


def _write(
    graph: Graph,
    inputs: Mapping[Source, str],
    kinds: Sequence[Kind],
    is_widened: bool,
    options: Mapping[str, Any],
) -> tuple[Writer, list[Value]]:
    writer = Writer(Script(bool(options.get("typed"))), is_widened)
    values = {
        source: Value(name if name.startswith("_") else f"`{name}`", kind, shape=source.row_shape)
        for (source, name), kind in zip(inputs.items(), kinds)
    }
    return writer, writer.write(graph, values)


def _kernel(
    script: Script,
    sources: Mapping[Source, str],
    options: Mapping[str, Any],
    inputs: list[str],
    texts: list[str],
) -> Kernel:
    shapes = {
        name: source.row_shape for source, name in sources.items() if source.row_shape and name in inputs
    }
    # A kernel needs an output, even where the result is an empty list.
    outputs = {f"_y{position}": text for position, text in enumerate(texts or ["0"])}
    statements = script.needed_for(texts)[0] + [f"{name} = {text}" for name, text in outputs.items()]
    return compile("\n".join(statements), inputs, outputs=list(outputs), row_shapes=shapes, **options)


def _name(value: Value) -> str:
    return value.text.strip("`")


def _plain(constant: Any) -> Any:
    return constant if isinstance(constant, (int, complex)) else float(constant)
