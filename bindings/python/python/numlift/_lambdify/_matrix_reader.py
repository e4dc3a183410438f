"""Reads SymPy's matrix expressions into steps whose values are matrices. Importing it imports SymPy."""

from collections.abc import Callable, Generator
from typing import Any, TypeAlias

import sympy
from sympy.codegen.matrix_nodes import MatrixSolve
from sympy.matrices.expressions.matexpr import MatrixElement

from .._errors import UnknownNameError
from ._parameters import fixed_shape

Reading: TypeAlias = Generator[Any, int, int]
"""Yields each expression that it needs, and is sent its step. So no depth of nesting makes Python recurse."""

_Add: TypeAlias = Callable[..., int]
"""Adds a step, from its name, its operands and its detail."""

_FOLDS = {sympy.MatAdd: "MatAdd", sympy.HadamardProduct: "HadamardProduct"}
_OF_ONE = {sympy.Inverse: "Inverse", sympy.Transpose: "Transpose", sympy.Adjoint: "Adjoint"}


def is_about_matrices(expr: Any) -> bool:
    scalars = MatrixElement, sympy.Trace, sympy.Determinant, sympy.DotProduct
    return isinstance(expr, (sympy.MatrixExpr, sympy.MatrixBase, *scalars))


def read_matrices(expr: Any, add: _Add) -> Reading:
    """For a matrix that is no argument, or a number that comes from one."""
    if isinstance(expr, MatrixElement):
        return (yield from _entry(expr, add))
    if isinstance(expr, (sympy.Trace, sympy.Determinant)):
        return add(type(expr).__name__, [(yield expr.arg)])
    if isinstance(expr, sympy.DotProduct):
        left, right = expr.args
        left, right = left if left.rows == 1 else left.T, right if right.cols == 1 else right.T
        return add("entry", [add("MatMul", [(yield left), (yield right)])], (0, 0))

    shape = fixed_shape(expr)
    if type(expr) in _OF_ONE:
        return add(_OF_ONE[type(expr)], [(yield expr.args[0])])
    if type(expr) in _FOLDS:
        step = yield expr.args[0]
        for other in expr.args[1:]:
            step = add(_FOLDS[type(expr)], [step, (yield other)])
        return step
    if isinstance(expr, sympy.MatMul):
        return (yield from _product(expr, add))
    if isinstance(expr, sympy.MatPow):
        return (yield from _power(expr, add))
    if isinstance(expr, MatrixSolve):
        return add("solve", [(yield expr.matrix), (yield expr.vector)])
    if isinstance(expr, (sympy.Identity, sympy.ZeroMatrix)):
        return add(type(expr).__name__, [], shape)
    entries = []
    for i in range(shape[0]):
        for j in range(shape[1]):
            entry = expr[i, j]
            if isinstance(entry, MatrixElement) and entry.parent is expr and not expr.is_symbol:
                raise UnknownNameError(f"numlift has no function for SymPy's `{type(expr).__name__}`")
            entries.append((yield entry))
    return add("matrix", entries, shape)


def _entry(expr: Any, add: _Add) -> Reading:
    matrix = yield expr.parent
    if not (expr.i.is_Integer and expr.j.is_Integer):
        return add("element", [matrix, (yield expr.i), (yield expr.j)])
    rows, columns = fixed_shape(expr.parent)
    return add("entry", [matrix], (int(expr.i) % rows, int(expr.j) % columns))


def _product(expr: Any, add: _Add) -> Reading:
    """It starts from the narrower end. From the right, `A**-1*b` is a solve, which is quicker and more accurate."""
    *others, last = matrices = [each for each in expr.args if each.is_Matrix]
    rows, columns = fixed_shape(expr)
    if columns <= rows:
        step = yield last
        for each in reversed(others):
            is_inverse = isinstance(each, sympy.Inverse)
            step = add("solve" if is_inverse else "MatMul", [(yield each.arg if is_inverse else each), step])
    else:
        step = yield matrices[0]
        for each in matrices[1:]:
            step = add("MatMul", [step, (yield each)])
    factor = sympy.Mul(*[each for each in expr.args if not each.is_Matrix])
    return step if factor is sympy.S.One else add("HadamardProduct", [(yield factor), step])


def _power(expr: Any, add: _Add) -> Reading:
    base, exponent = (yield expr.base), expr.exp
    if not exponent.is_Integer:
        if exponent.is_number and exponent % 1 != 0:
            raise UnknownNameError(f"numlift has only whole powers of a matrix, and not `{expr}`")
        return add("MatPow", [base, (yield exponent)])
    if exponent == 0:
        return add("Identity", [], fixed_shape(expr))
    step = base = base if exponent > 0 else add("Inverse", [base])
    for bit in bin(abs(int(exponent)))[3:]:
        step = add("MatMul", [step, step])
        step = add("MatMul", [step, base]) if bit == "1" else step
    return step
