"""Values that SymPy works out itself, one at a time."""

import contextlib
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._rows import by_distinct_rows

_LARGEST_EXACT = 1000


def fill_gaps(
    result: NDArray[Any], name: str, function: Callable[..., Any], operands: list[Any]
) -> NDArray[Any]:
    """Replaces each NaN that has finite operands. `function` makes SymPy's expression."""
    arrays = np.broadcast_arrays(*operands)
    rows = np.isnan(result) & np.isfinite(arrays).all(axis=0)
    result[rows] = by_distinct_rows(partial(_at, name, function), [array[rows] for array in arrays])
    return result


def _at(name: str, function: Callable[..., Any], *row: Any) -> complex:
    import sympy
    from mpmath.libmp import NoConvergence  # type: ignore[import-untyped]

    def exact(part: float) -> Any:
        """An order or a degree must be an integer. But SymPy would work out the factorial of any."""
        is_count = part % 1 == 0 and abs(part) <= _LARGEST_EXACT
        return sympy.Integer(int(part)) if is_count else sympy.Float(float(part), 30)

    # SymPy has all these ways to say that there is no value.
    with contextlib.suppress(TypeError, ValueError, ArithmeticError, RuntimeError, NoConvergence):
        operands = [exact(each.real) + sympy.I * exact(each.imag) for each in row]
        if name == "lowergamma":
            # Left of the imaginary axis, mpmath's own can recurse without end.
            a, x = operands
            value = number_of(x**a / a * sympy.hyper([a], [a + 1], -x))
        elif name in ("jn", "yn"):
            # On the negative axis, `evalf` gives these the wrong sign unless they are expanded.
            value = number_of(sympy.expand_func(function(*operands)))
        else:
            value = number_of(function(*operands))
        if value is not None:
            return value
    return math.nan


def number_of(constant: Any) -> float | complex | None:
    """The value of a SymPy expression that has no symbols, if SymPy can find it."""
    import sympy

    value = constant.evalf(25)
    if value is sympy.zoo:
        return math.nan
    real, imaginary = value.as_independent(sympy.I, as_Add=True)
    parts = [real, imaginary.coeff(sympy.I)]
    if not all(part.is_Number for part in parts) or (imaginary != 0 and parts[1] == 0):
        return None
    # A part that cancels comes with no right digit.
    real, imaginary = [0.0 if part.is_Float and part._prec <= 1 else float(part) for part in parts]
    return complex(real, imaginary) if imaginary else real
