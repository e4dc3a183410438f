"""Substitutes that read and add at integer arrays."""

import math
from typing import Any

import numpy as np

from ._helpers import FEWEST_ELEMENTS, native
from ._substitutes import Array, axis_of, dtype_of, item, replaces, require, shape_of, whole


@replaces("deferred", np.bincount)
def bincount(x: Array, /, weights: Array = None, minlength: int = 0) -> Array:
    require(len(shape_of(x)) == 1 and (weights is None or shape_of(weights) == shape_of(x)))
    least, greatest, x = native.span(x)
    require(least >= 0 and whole(minlength) >= 0)
    counts = np.zeros(max(greatest + 1, minlength), np.intp if weights is None else float)
    native.add_at(counts, [x], 1 if weights is None else weights)
    return counts


@replaces("large", np.ufunc.at)
def at(ufunc: np.ufunc, a: Array, indices: Any, b: Any, /) -> None:
    indices = list(indices) if type(indices) is tuple else [indices]
    require(ufunc is np.add and max(math.prod(shape_of(index)) for index in indices) >= FEWEST_ELEMENTS)
    require(len(indices) == len(shape_of(a)), "it is fused only with an integer array for each axis")
    require(len(indices) > 1 or any(map(native.is_deferred, [*indices, b])), "it is one pass as it stands")
    native.add_at(a, indices, b)


@replaces("deferred", np.take, np.ndarray.take)
def take(a: Array, indices: Array, axis: int | None = None) -> Array:
    require(native.is_deferred(indices) and len(shape_of(a)) == 1, "it is one pass as it stands")
    require(dtype_of(indices).kind == "i" and axis_of(axis or 0, 1) == 0)
    taken = item(a, indices)
    return native.copy(taken, None, range(len(shape_of(taken))))
