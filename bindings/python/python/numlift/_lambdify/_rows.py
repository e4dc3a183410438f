"""Work that is too slow to repeat for equal rows."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray


def by_distinct_rows(function: Callable[..., complex], operands: list[Any]) -> NDArray[Any]:
    """Calls `function` with Python's numbers, which are complex only where they must be."""
    arrays, remembered = np.broadcast_arrays(*operands), cache(function)
    rows = zip(*[array.ravel().tolist() for array in arrays])
    results = [remembered(*[each if each.imag else each.real for each in row]) for row in rows]
    return np.array(results, complex).reshape(arrays[0].shape)
