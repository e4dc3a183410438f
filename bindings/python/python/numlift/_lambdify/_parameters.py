"""The nesting of the arguments, their names, and how a call's values become a program's inputs."""

import itertools
import keyword
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from .._errors import ArgumentError, WrongTypeError
from .._inputs import as_array
from ._graph import Source

_UNPACKING = """
def call(*arguments, **named):
    try:
        {pattern} = arguments
        values = ({parts})
    except (TypeError, ValueError, LookupError):
        values = None
    return slowly(*arguments, **named) if named or values is None else flat(*values)
"""


def declared(args: Any) -> list[Any]:
    """The function's own parameters, as the user wrote them."""
    import sympy

    if isinstance(args, str):
        return [sympy.Symbol(name) for name in args.replace(",", " ").split()]
    if isinstance(args, (set, frozenset)):
        raise WrongTypeError("the arguments need an order, so they cannot be a set")
    return list(args) if _is_list(args) else [args]


def _is_list(args: Any) -> bool:
    import sympy

    is_one = isinstance(args, (str, sympy.MatrixSymbol, sympy.IndexedBase, sympy.DeferredVector))
    return not is_one and isinstance(args, (Iterable, sympy.MatrixBase))


def nested(args: Any) -> Any:
    """Lists of SymPy's objects, and of further lists."""
    import sympy

    if isinstance(args, str):
        return sympy.Symbol(args)
    if _is_list(args):
        return [nested(each) for each in declared(args)]
    if not isinstance(args, sympy.Basic) or args.is_Number:
        raise WrongTypeError(f"an argument must be a symbol or a list, and `{args!r}` is neither")
    return args


def fixed_shape(matrix: Any) -> tuple[int, int]:
    try:
        return int(matrix.rows), int(matrix.cols)
    except TypeError:
        raise WrongTypeError(
            f"`{matrix}` has a size that no argument's shape gives: make it a number"
        ) from None


def leaves(parameters: list[Any]) -> Iterator[Any]:
    for parameter in parameters:
        yield from leaves(parameter) if isinstance(parameter, list) else [parameter]


def python_names(parameters: list[Any]) -> list[str]:
    """A parameter keeps its name where Python allows that."""
    names: dict[str, None] = {}
    for position, parameter in enumerate(parameters):
        name = "" if isinstance(parameter, list) else str(parameter)
        if not name.isidentifier() or keyword.iskeyword(name):
            name = f"arg_{position}"
        while name in names:
            name += "_"
        names[name] = None
    return list(names)


def unpack(parameters: list[Any], arguments: Any, values: list[Any]) -> None:
    try:
        count = len(arguments)
    except TypeError:
        raise WrongTypeError(f"expected a sequence for {parameters}, but got {arguments!r}") from None
    if count != len(parameters):
        raise WrongTypeError(f"expected {len(parameters)} values for {parameters}, but got {count}")
    for parameter, argument in zip(parameters, arguments):
        if isinstance(parameter, list):
            unpack(parameter, argument, values)
        else:
            values.append(argument)


def unpacking(
    parameters: list[Any], sources: list[Source], flat: Callable[..., Any], slowly: Callable[..., Any]
) -> Callable[..., Any]:
    """A function that passes its arguments' parts to `flat`. Keywords, tables, matrices and mistakes go to `slowly`.

    It is written as Python, since a loop would cost more than SymPy's whole call. The text has none of the
    user's names. For `[t, [x, y], A]` and `A[2]` it has `[v0, [v1, v2], v3] = arguments` and `v3[2]`.
    """
    if any(source.part not in ("", "element") for source in sources):
        return slowly
    positions = itertools.count()

    def pattern(parameter: Any) -> str:
        return (
            f"[{', '.join(map(pattern, parameter))}]"
            if isinstance(parameter, list)
            else f"v{next(positions)}"
        )

    parts = [f"v{each.position}{list(each.numbers) if each.part else ''}, " for each in sources]
    names: dict[str, Any] = {"flat": flat, "slowly": slowly}
    exec(_UNPACKING.format(pattern=pattern(parameters), parts="".join(parts)), names)  # noqa: S102
    return names["call"]  # type: ignore[no-any-return]


def part_of(value: Any, source: Source, symbol: Any) -> Any:
    """What a program gets of an argument."""
    if not source.part:
        return value
    if source.part == "element":
        try:
            if isinstance(value, (list, tuple)):
                for index in source.numbers:
                    value = value[index]
                return value
            return value[source.numbers if len(source.numbers) > 1 else source.numbers[0]]
        except (IndexError, KeyError, TypeError):
            raise ArgumentError(f"the value of `{symbol}` has no element {list(source.numbers)}") from None
    if source.part == "matrix":
        return _matrix(as_array(value, str(symbol)), source.numbers, symbol)
    table = as_array(value, str(symbol))
    if table.ndim != source.numbers[0]:
        raise ArgumentError(
            f"`{symbol}` has an index that varies, so its value needs exactly {source.numbers[0]} "
            f"dimensions, but it has the shape {table.shape}"
        )
    if hasattr(value, "iloc") and not np.array_equal(value.index, range(len(table))):
        raise WrongTypeError(f"`{symbol}` is indexed by position, and not by label: pass its `.to_numpy()`")
    return table


def _matrix(array: Any, shape: tuple[int, ...], symbol: Any) -> Any:
    """A flat array may stand for a matrix of one row or one column."""
    if 1 in shape and array.shape == (math.prod(shape),):
        return array.reshape(shape)
    if array.shape[-2:] != shape:
        raise ArgumentError(
            f"`{symbol}` has the shape {shape}, which must be that of its value's last two axes, "
            f"but that has the shape {array.shape}"
        )
    return array
