"""Substitutes that make arrays, which need never be stored."""

import math
from typing import Any

import numpy as np

from ._helpers import FEWEST_ELEMENTS, add, multiply, native
from ._substitutes import WHOLE, Array, dtype_of, item, order_of, replaces, require, shape_of, whole, wholes

_SMALL = "the array is small"


def _filled(shape: Any, filling: Any, dtype: Any, order: str, like: Array = None) -> Array:
    """With None for a filling, it may hold anything."""
    lengths = wholes(shape)
    require(math.prod(lengths) >= FEWEST_ELEMENTS or like is not None, _SMALL)
    own = dtype_of(like) if dtype is None and like is not None else np.dtype(dtype)
    return native.full(lengths, filling, own, order_of(order, len(lengths), like))


@replaces("always", np.full)
def full(shape: Any, fill_value: Any, dtype: Any = None, order: str = "C") -> Array:
    require(fill_value is not None)
    if dtype is None:
        dtype = dtype_of(fill_value) if native.is_deferred(fill_value) else np.result_type(fill_value)
    return _filled(shape, fill_value, dtype, order)


@replaces("always", np.zeros)
def zeros(shape: Any, dtype: Any = None, order: str = "C") -> Array:
    return _filled(shape, False, dtype, order)


@replaces("always", np.ones)
def ones(shape: Any, dtype: Any = None, order: str = "C") -> Array:
    return _filled(shape, True, dtype, order)


@replaces("large", np.full_like)
def full_like(a: Array, fill_value: Any, dtype: Any = None, order: str = "K") -> Array:
    require(fill_value is not None)
    return _filled(shape_of(a), fill_value, dtype, order, a)


@replaces("large", np.zeros_like)
def zeros_like(a: Array, dtype: Any = None, order: str = "K") -> Array:
    return full_like(a, False, dtype, order)


@replaces("large", np.ones_like)
def ones_like(a: Array, dtype: Any = None, order: str = "K") -> Array:
    return full_like(a, True, dtype, order)


@replaces("large", np.empty_like)
def empty_like(prototype: Array, /, dtype: Any = None, order: str = "K") -> Array:
    return _filled(shape_of(prototype), None, dtype, order, prototype)


@replaces("always", np.empty)
def empty(shape: Any, dtype: Any = None, order: str = "C") -> Array:
    return _filled(shape, None, dtype, order)


def _steps(count: int, start: float, step: float) -> Array:
    require(count >= FEWEST_ELEMENTS, _SMALL)
    return add(multiply(native.places(count), step), start)


@replaces("always", np.arange)
def arange(start: Any, /, stop: Any = None, step: Any = 1, dtype: Any = None) -> Array:
    start, stop = (0, start) if stop is None else (start, stop)
    require(
        all(
            type(number) in (int, float, np.float64) and abs(number) < 2**50 for number in (start, stop, step)
        )
    )
    count = math.ceil((stop - start) / step)
    if type(start) is type(stop) is type(step) is int:
        made = _steps(count, start, step)
        require(dtype is None or np.dtype(dtype) in (np.int64, np.float64))
        return made if dtype is None else native.copy(made, np.dtype(dtype))
    # NumPy takes the distance between the first two values for its step.
    start, second = float(start), float(start + step)
    require(np.dtype(dtype) == np.float64 and start + (second - start) == second and str(start) != "-0.0")
    return _steps(count, start, second - start)


@replaces("always", np.linspace)
def linspace(start: Any, stop: Any, num: int = 50, endpoint: bool = True, *, dtype: Any = None) -> Array:
    require(all(type(number) in (int, float, np.float64) and abs(number) < 1e300 for number in (start, stop)))
    count, start, stop = whole(num), float(start), float(stop)
    step = (stop - start) / (count - 1 if endpoint else count)
    require(step != 0 and np.dtype(dtype).kind == "f")
    made = _steps(count, start, step)
    if endpoint and ((count - 1) * step + start != stop or stop == 0):
        made = native.apply("where", native.apply("equal", native.places(count), count - 1), stop, made)
    return made if dtype is None else native.copy(made, np.dtype(dtype))


@replaces("large", np.meshgrid)
def meshgrid(*xi: Array, indexing: str = "xy") -> tuple[Array, ...]:
    require(indexing in ("xy", "ij") and len(xi) > 1 and all(len(shape_of(line)) == 1 for line in xi))
    axes = [1, 0, *range(2, len(xi))] if indexing == "xy" else list(range(len(xi)))
    shape = [shape_of(xi[axis])[0] for axis in axes]
    lines = [item(line, (WHOLE, *[None] * (len(xi) - 1 - axis))) for line, axis in zip(xi, axes)]
    return tuple(native.full(shape, line, dtype_of(line), order_of("C", len(xi))) for line in lines)


@replaces("large", np.ndarray.astype)
def astype(a: Array, /, dtype: Any, order: str = "K", *, copy: bool = True) -> Array:
    require(type(copy) is bool)
    if not copy and np.dtype(dtype) == dtype_of(a):
        require(order == "K")
        return a
    return native.copy(a, np.dtype(dtype), None if order == "K" else order_of(order, len(shape_of(a))))


@replaces("large", np.copy)
def copy(a: Array, order: str = "K") -> Array:
    return astype(a, dtype_of(a), order)


@replaces("large", np.ndarray.copy)
def copy_method(a: Array, /, order: str = "C") -> Array:
    return copy(a, order)


@replaces("large", np.array)
def array(object: Array, dtype: Any = None, *, copy: bool | None = True, order: str = "K") -> Array:
    require(copy is not False)
    return astype(object, dtype_of(object) if dtype is None else dtype, order, copy=bool(copy))


@replaces("large", np.asarray, np.asanyarray)
def asarray(a: Array, dtype: Any = None) -> Array:
    return array(a, dtype, copy=None)


@replaces("deferred", np.ascontiguousarray)
def ascontiguousarray(a: Array, dtype: Any = None) -> Array:
    is_kept = native.contiguity(a)[0] and (dtype is None or np.dtype(dtype) == dtype_of(a))
    return a if is_kept else array(a, dtype, order="C")
