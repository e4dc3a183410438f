"""SymPy's `lambdify`, with a compiled kernel behind it. SymPy is imported when it is called."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._errors import ArgumentError, UnknownNameError, WrongTypeError
from ._native import Kernel, compile


@dataclass(frozen=True)
class _Matrix:
    """The place of a matrix or an array among the results."""

    shape: tuple[int, ...]


class Lambdified:
    """What `lambdify` gives: a function with the arguments and the results of SymPy's."""

    __module__ = "numlift"

    kernel: Kernel
    """Its inputs are the symbols, and its outputs the expressions, each laid out flat."""

    def __init__(self, kernel: Kernel, parameters: list[Any], results: Any, inputs: dict[Any, str]) -> None:
        self.kernel = kernel
        self._parameters, self._results, self._inputs = parameters, results, inputs

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        values: list[Any] = []
        _unpack(self._parameters, self._in_order(arguments, named) if named else arguments, values)
        return _assemble(self._results, iter(self.kernel(*values)))

    def packed(self, *values: ArrayLike, out: NDArray[Any] | None = None) -> NDArray[Any]:
        """The kernel's `packed`: one point, with all results in one flat array, for a solver."""
        return self.kernel.packed(*values, out=out)

    def jacobian(self, symbols: Any, sparse: bool = False) -> Any:
        """A function with `packed`'s arguments that gives the matrix of each result by each symbol."""
        flat = list(_leaves(_parameter_list(symbols)))
        for symbol in flat:
            if symbol not in self._inputs:
                raise UnknownNameError(f"`{symbol}` is not one of the arguments")
        return self.kernel.jacobian([self._inputs[symbol] for symbol in flat], sparse=sparse)

    def _in_order(self, arguments: tuple[Any, ...], named: dict[str, Any]) -> list[Any]:
        later = [str(parameter) for parameter in self._parameters[len(arguments) :]]
        if sorted(later) != sorted(named):
            raise WrongTypeError(
                f"expected the keywords {later} after the other arguments, but got {[*named]}"
            )
        return [*arguments, *(named[name] for name in later)]

    def __repr__(self) -> str:
        return f"<numlift.Lambdified of {len(self._parameters)} arguments>"


def lambdify(args: Any, expr: Any, modules: Any = None, *, cse: Any = None, **options: Any) -> Lambdified:
    """Compiles SymPy expressions to a function of numbers or arrays, as `sympy.lambdify` does.

    `args` is a symbol, or a list of symbols and of further lists. Any expression may stand for a
    symbol, such as `q(t)`. `expr` is an expression, a matrix, or lists, tuples and dicts of them.
    `modules` and `cse` change nothing, and `options` are those of `compile`.
    """
    from ._sympy_printer import ProgramPrinter

    if any(
        isinstance(module, Mapping)
        for module in (modules if isinstance(modules, (list, tuple)) else [modules])
    ):
        raise ArgumentError("`modules` cannot supply Python functions, since the result is machine code")
    if taken := {"inputs", "outputs", "derivatives"} & set(options):
        raise WrongTypeError(f"`lambdify` has no option `{min(taken)}`")

    parameters = _parameter_list(args)
    inputs: dict[Any, str] = {}
    for symbol in _leaves(parameters):
        if symbol in inputs:
            raise ArgumentError(f"`{symbol}` is an argument twice")
        inputs[symbol] = f"x{len(inputs)}"

    expressions: list[Any] = []
    results = _layout(expr, expressions)
    printer = ProgramPrinter(inputs)
    # A kernel needs an output, even where the result is an empty list.
    operands = [printer.operand(expression) for expression in expressions] or ["0"]
    outputs = [f"y{position}" for position in range(len(operands))]
    source = "\n".join(printer.statements + [f"{name} = {text}" for name, text in zip(outputs, operands)])
    return Lambdified(
        compile(source, list(inputs.values()), outputs=outputs, **options), parameters, results, inputs
    )


def _parameter_list(args: Any) -> list[Any]:
    """The arguments as nested lists of SymPy's objects."""
    import sympy

    if isinstance(args, str):
        return [sympy.Symbol(name) for name in args.replace(",", " ").split()]
    is_single = isinstance(args, sympy.MatrixSymbol) or not isinstance(args, (Iterable, sympy.MatrixBase))
    return _nested([args] if is_single else args)  # type: ignore[no-any-return]


def _nested(args: Any) -> Any:
    import sympy

    if isinstance(args, (set, frozenset)):
        raise WrongTypeError("the arguments need an order, so they cannot be a set")
    if isinstance(args, str):
        return sympy.Symbol(args)
    if isinstance(args, sympy.MatrixSymbol):
        return args.as_explicit().tolist()
    if isinstance(args, (sympy.IndexedBase, sympy.DeferredVector)):
        raise WrongTypeError(f"`{args}` has no fixed length: pass a list of its elements")
    if isinstance(args, (Iterable, sympy.MatrixBase)):
        return [_nested(each) for each in args]
    if not isinstance(args, sympy.Basic) or args.is_Number:
        raise WrongTypeError(f"an argument must be a symbol or a list, and `{args!r}` is neither")
    return args


def _leaves(parameters: list[Any]) -> Iterator[Any]:
    for parameter in parameters:
        yield from _leaves(parameter) if isinstance(parameter, list) else [parameter]


def _unpack(parameters: list[Any], arguments: Any, values: list[Any]) -> None:
    try:
        count = len(arguments)
    except TypeError:
        raise WrongTypeError(f"expected a sequence for {parameters}, but got {arguments!r}") from None
    if count != len(parameters):
        raise WrongTypeError(f"expected {len(parameters)} values for {parameters}, but got {count}")
    for parameter, argument in zip(parameters, arguments):
        if isinstance(parameter, list):
            _unpack(parameter, argument, values)
        else:
            values.append(argument)


def _layout(expr: Any, expressions: list[Any]) -> Any:
    """Adds the scalar expressions to a list. Gives `expr` with `float`, `bool` or a `_Matrix` for them."""
    import sympy

    if isinstance(expr, (list, tuple, sympy.Tuple)):
        layouts = [_layout(each, expressions) for each in expr]
        return layouts if isinstance(expr, list) else tuple(layouts)
    if isinstance(expr, dict):
        return {key: _layout(each, expressions) for key, each in expr.items()}
    expr = sympy.sympify(expr)
    if isinstance(expr, sympy.MatrixExpr):
        expr = expr.as_explicit()
    if isinstance(expr, (sympy.MatrixBase, sympy.NDimArray)):
        expressions.extend(sympy.flatten(expr.tolist()))
        return _Matrix(tuple(map(int, expr.shape)))
    if not isinstance(expr, sympy.Basic):
        raise WrongTypeError(f"`{expr!r}` is not a SymPy expression")
    expressions.append(expr)
    return bool if expr.is_Relational or expr.is_Boolean else float


def _assemble(layout: Any, results: Iterator[Any]) -> Any:
    if isinstance(layout, _Matrix):
        entries = np.array([next(results) for _ in range(math.prod(layout.shape))])
        return entries.reshape(layout.shape + entries.shape[1:])
    if isinstance(layout, (list, tuple)):
        return type(layout)(_assemble(each, results) for each in layout)
    if isinstance(layout, dict):
        return {key: _assemble(each, results) for key, each in layout.items()}
    result = np.asarray(next(results))
    return (result != 0 if layout is bool else result)[()]
