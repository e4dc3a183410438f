"""Substitutes that reduce."""

import functools
import math
from typing import Any

import numpy as np

from ._helpers import add, divide, multiply, native, subtract
from ._substitutes import Array, attribute, dtype_of, is_array, made, replaces, require, shape_of, wholes

apply, call = native.apply, native.call
#: NumPy adds up fewer floats that it has in memory sooner than a kernel starts.
_SMALLEST_SUM = 1 << 14


def reduce(name: str, a: Array, axis: Any = None, keepdims: bool = False) -> Any:
    if name == "sum" and axis is None and keepdims is False and native.is_selection(a):
        for total in native.sum_selection(a, False):
            return total
    a = made(a) if name in ("sum", "mean", "var", "std") else a
    require(type(axis) is not list)
    return native.reduce(
        name, a, axis if axis is None else [axis] if type(axis) is int else wholes(axis), keepdims
    )


def _as_floats(a: Array, dtype: Any) -> Array:
    if dtype is None:
        return a
    require(np.dtype(dtype).kind == "f", "it is fused only for a `dtype=` of floats")
    require(not native.is_broadcast(a))
    return native.copy(a, np.dtype(dtype))


def _total(name: str, a: Array, axis: Any = None, dtype: Any = None, *, keepdims: bool = False) -> Any:
    is_whole_sum = name == "sum" and axis is None
    if is_whole_sum and keepdims is False and native.is_selection(a):
        for total in native.sum_selection(_as_floats(a, dtype), False):
            return total
    a = made(a)
    if is_whole_sum and not native.is_spent(a):
        require(attribute(a, "size") >= _SMALLEST_SUM or dtype_of(a).kind not in "fc", "NumPy is as quick")
    return reduce(name, _as_floats(a, dtype), axis, keepdims)


def _plain(name: str, a: Array, axis: Any = None, *, keepdims: bool = False) -> Any:
    require(type(axis) is not tuple or not name.startswith("arg"))
    if name.startswith("arg") and not native.is_deferred(a):
        require(
            axis is not None and len(shape_of(a)) > 1 and dtype_of(a) != bool, "it is one pass as it stands"
        )
    return reduce(name, a, axis, keepdims)


def _spread(name: str, a: Array, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Any:
    if type(ddof) is int and ddof == 0:
        return reduce(name, a, axis, keepdims)
    shape = shape_of(a)
    count = math.prod(shape if axis is None else [shape[each] for each in wholes(axis)])
    require(type(ddof) is int and ddof < count)
    variance = multiply(reduce("var", a, axis, keepdims), count / (count - ddof))
    return variance if name == "var" else call(np.sqrt, variance)


for _names, _substitute, _when in [
    ("sum prod", _total, "large"),
    ("min max argmin argmax", _plain, "large"),
    # On a mask in memory NumPy stops at the first element that decides.
    ("any all", _plain, "deferred"),
    ("var std", _spread, "large"),
]:
    for _name in _names.split():
        _originals = (
            getattr(np, _name),
            getattr(np.ndarray, _name),
            getattr(np, f"a{_name}", getattr(np, _name)),
        )
        replaces(_when, *_originals)(functools.partial(_substitute, _name))  # type: ignore[arg-type]


@replaces("large", np.mean, np.ndarray.mean)
def mean(a: Array, axis: Any = None, dtype: Any = None, *, keepdims: bool = False) -> Any:
    is_plain = axis is None and dtype is None and not keepdims
    if (
        is_plain
        and native.is_selection(a)
        and dtype_of(a).kind in "fc"
        and (sums := native.sum_selection(a, True))
    ):
        require(sums[1])
        return sums[0] / int(sums[1])
    return _total("mean", a, axis, dtype, keepdims=keepdims)


@replaces("large", np.ufunc.reduce)
def reduce_by_ufunc(ufunc: np.ufunc, array: Array, /, axis: Any = 0, *, keepdims: bool = False) -> Any:
    names = {np.add: "sum", np.maximum: "max", np.minimum: "min", np.logical_or: "any", np.logical_and: "all"}
    return reduce(names[ufunc], array, axis, keepdims)  # type: ignore[index]


@replaces("deferred", np.count_nonzero)
def count_nonzero(a: Array, axis: Any = None, *, keepdims: bool = False) -> Any:
    count = reduce("sum", native.copy(a, np.dtype(bool)), axis, keepdims)
    # It is Python's integer or NumPy's, by the version.
    return type(np.count_nonzero([]))(count) if axis is None and not keepdims else count


@replaces("large", np.ptp)
def ptp(a: Array, axis: Any = None, *, keepdims: bool = False) -> Any:
    require(dtype_of(a).kind == "f")
    return subtract(reduce("max", a, axis, keepdims), reduce("min", a, axis, keepdims))


def _without_nan(a: Array, filling: float) -> Array:
    require(dtype_of(a).kind == "f" and not native.is_broadcast(a))
    return apply("where", apply("isnan", a), filling, a)


def _count_of_numbers(a: Array, axis: Any, keepdims: bool, least: int) -> Any:
    count = reduce("sum", apply("equal", a, a), axis, keepdims)
    require(call(np.min, count) >= least, "NumPy warns of a line that has too few numbers")
    return call(np.ndarray.astype, count, dtype_of(a)) if is_array(count) else dtype_of(a).type(count)


@replaces("large", np.nansum)
def nansum(a: Array, axis: Any = None, *, keepdims: bool = False) -> Any:
    return reduce("sum", _without_nan(a, 0), axis, keepdims)


@replaces("large", np.nanmean)
def nanmean(a: Array, axis: Any = None, *, keepdims: bool = False) -> Any:
    return divide(nansum(a, axis, keepdims=keepdims), _count_of_numbers(a, axis, keepdims, 1))


@replaces("large", np.nanvar)
def nanvar(a: Array, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Any:
    require(type(ddof) is int and ddof >= 0)
    a = made(a)
    distance = apply("where", apply("isnan", a), 0, subtract(a, nanmean(a, axis, keepdims=True)))
    native.round_otherwise()
    squares = reduce("sum", multiply(distance, distance), axis, keepdims)
    return divide(squares, subtract(_count_of_numbers(a, axis, keepdims, ddof + 1), ddof))


@replaces("large", np.nanstd)
def nanstd(a: Array, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Any:
    return call(np.sqrt, nanvar(a, axis, ddof=ddof, keepdims=keepdims))


def _nan_extreme(name: str, a: Array, axis: Any = None, *, keepdims: bool = False) -> Any:
    filling = np.inf if name.endswith("min") else -np.inf
    found = reduce(name[-3:], _without_nan(a, filling), axis, keepdims)
    require(not call(np.any, call(np.equal, found, filling)), "a line may have no numbers")
    return (
        _plain(name, _without_nan(a, filling), axis, keepdims=keepdims) if name.startswith("arg") else found
    )


for _name in ("min", "max", "argmin", "argmax"):
    replaces("large", getattr(np, f"nan{_name}"))(functools.partial(_nan_extreme, _name))


@replaces("large", np.linalg.norm)
def norm(x: Array, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = made(x)
    # BLAS is quicker for one array in memory.
    require(axis is not None or ord is not None or native.is_spent(x))
    count = len(shape_of(x)) if axis is None else len(wholes(axis))
    x = x if dtype_of(x).kind in "fc" else native.copy(x, np.dtype(float))
    if count == 1 and ord in (1, np.inf):
        return reduce("sum" if ord == 1 else "max", apply("absolute", x), axis, keepdims)
    require((ord is None and (axis is None or count <= 2)) or (count, ord) in ((1, 2), (2, "fro")))
    if dtype_of(x).kind == "c":
        squares = add(apply("square", attribute(x, "real")), apply("square", attribute(x, "imag")))
    else:
        squares = apply("square", x)
    return call(np.sqrt, reduce("sum", squares, axis, keepdims))
