"""The nesting of the results: lists, tuples, dicts and matrices of expressions."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from operator import methodcaller
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import RunError, WrongTypeError
from ._script import Doubt


@dataclass(frozen=True)
class _Matrix:
    """The place of a matrix or an array among the results."""

    __module__ = "numlift._lambdify"

    shape: tuple[int, ...]
    convert: Callable[[Any], Any] | None = None


def layout_of(expr: Any, expressions: list[Any], functions: Mapping[str, Any]) -> Any:
    """Adds each result's expression to a list. Gives `expr` with `float`, `bool` or a `_Matrix` for them.

    An explicit matrix is a result for each entry, and a matrix expression just one.
    """
    import sympy

    if isinstance(expr, np.ndarray):
        expr = expr.tolist()
    if isinstance(expr, (list, tuple, sympy.Tuple)):
        layouts = [layout_of(each, expressions, functions) for each in expr]
        return layouts if isinstance(expr, list) else tuple(layouts)
    if isinstance(expr, dict):
        return {key: layout_of(each, expressions, functions) for key, each in expr.items()}
    expr = sympy.sympify(expr)
    if isinstance(expr, (sympy.MatrixBase, sympy.NDimArray)):
        expressions.extend(sympy.flatten(expr.tolist()) if expr.shape else [expr[()]])
        convert = functions.get("ImmutableDenseMatrix") if isinstance(expr, sympy.MatrixBase) else None
        return _Matrix(tuple(map(int, expr.shape)), convert)
    if not isinstance(expr, sympy.Basic):
        raise WrongTypeError(f"`{expr!r}` is not a SymPy expression")
    expressions.append(expr)
    return float if isinstance(expr, sympy.Expr) else bool


def assemble(layout: Any, results: Iterator[Any]) -> Any:
    if layout is float:
        return next(results)
    if layout is bool:
        truths = next(results)
        if truths.dtype.kind == "f" and np.count_nonzero(np.isnan(truths)):
            raise RunError(Doubt.NOT_REAL.value)
        return truths != 0
    if isinstance(layout, _Matrix):
        entries = np.array([next(results) for _ in range(math.prod(layout.shape))])
        matrix = entries.reshape(layout.shape + entries.shape[1:])
        return layout.convert(matrix) if layout.convert else matrix
    if isinstance(layout, dict):
        return {key: assemble(each, results) for key, each in layout.items()}
    return type(layout)([assemble(each, results) for each in layout])


def row_assembler(layout: Any) -> Callable[[NDArray[Any]], Any] | None:
    """`assemble` for the array of one row's results, or `None` for a lone number. The usual ones have no loop."""
    if layout is float:
        return None
    if isinstance(layout, _Matrix) and not layout.convert and 0 not in layout.shape:
        return methodcaller("reshape", layout.shape)
    if isinstance(layout, list) and set(map(id, layout)) == {id(float)}:
        return np.ndarray.tolist
    if isinstance(layout, tuple) and set(map(id, layout)) == {id(float)}:
        return lambda row: tuple(row.tolist())
    return lambda row: assemble(layout, iter(row))
