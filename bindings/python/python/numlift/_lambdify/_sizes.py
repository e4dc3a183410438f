"""Matrices whose sizes are symbols. Each call reads those off its values. Importing it imports SymPy."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from .._errors import ArgumentError

_MOST_SIZES = 32


def size_symbols(arguments: list[Any]) -> dict[Any, tuple[int, int]]:
    """For each, the position of a matrix that has it as a length, and that axis, counted from the end."""
    found: dict[Any, tuple[int, int]] = {}
    for position, argument in enumerate(arguments):
        for axis, size in zip((-2, -1), argument.shape if isinstance(argument, sympy.MatrixExpr) else ()):
            if size.is_Symbol:
                found.setdefault(size, (position, axis))
    return found


class BySize:
    """A function of the arguments, laid out flat. `make` is `lambdify`, with the user's options."""

    def __init__(self, arguments: list[Any], expr: Any, make: Callable[[list[Any], Any], Any]) -> None:
        self._arguments, self._expr, self._make = arguments, expr, make
        self._places = size_symbols(arguments)
        self._function = lru_cache(_MOST_SIZES)(self._for_sizes)

    def __reduce__(self) -> tuple[Any, ...]:
        return BySize, (self._arguments, self._expr, self._make)

    def __call__(self, *values: Any) -> Any:
        sizes = {symbol: self._length(values, *place) for symbol, place in self._places.items()}
        for argument, value in zip(self._arguments, values):
            if argument in sizes and not np.array_equal(value, sizes[argument]):
                raise ArgumentError(
                    f"`{argument}` is {value!r}, but a matrix has it as a length of {sizes[argument]}"
                )
        return self._function(tuple(sizes.values()))(*values)

    def _length(self, values: tuple[Any, ...], position: int, axis: int) -> int:
        matrix, shape = self._arguments[position], np.shape(values[position])
        if len(shape) == 1 and 1 in matrix.shape:
            return int(shape[0])
        if len(shape) < 2:
            raise ArgumentError(
                f"`{matrix}` has the shape {matrix.shape}, but its value has the shape {shape}"
            )
        return int(shape[axis])

    def _for_sizes(self, sizes: tuple[int, ...]) -> Any:
        numbers = dict(zip(self._places, map(sympy.Integer, sizes)))
        arguments = [sympy.Dummy() if each in numbers else each.xreplace(numbers) for each in self._arguments]
        return self._make(arguments, _replaced(self._expr, numbers))


def _replaced(expr: Any, numbers: dict[Any, Any]) -> Any:
    if isinstance(expr, np.ndarray):
        return _replaced(expr.tolist(), numbers)
    if isinstance(expr, (list, tuple)):
        parts = [_replaced(each, numbers) for each in expr]
        return parts if isinstance(expr, list) else tuple(parts)
    if isinstance(expr, dict):
        return {key: _replaced(each, numbers) for key, each in expr.items()}
    return sympy.sympify(expr).xreplace(numbers)
