"""Substitutes for products over short axes, as operations on slices. Large ones stay with BLAS."""

import functools
from typing import Any

import numpy as np

from ._helpers import add, multiply, native, subtract
from ._substitutes import WHOLE, Array, dtype_of, item, made, order_of, replaces, require, shape_of

_LONGEST = 4
#: From here on, not storing a vector saves more than the start of a reduction costs.
_SHORTEST_VECTOR = 1 << 14
_LONG = "BLAS is quicker on an axis this long"


def _in_c_order(a: Array) -> Array:
    return native.copy(a, None, order_of("C", len(shape_of(a))))


def _require_floats(*arrays: Array) -> None:
    require(all(dtype_of(array).kind in "fc" for array in arrays))


@replaces("large", np.outer)
def outer(a: Array, b: Array) -> Array:
    require(len(shape_of(a)) == len(shape_of(b)) == 1)
    return native.apply("multiply", item(a, (WHOLE, None)), b)


@replaces("large", np.cross)
def cross(a: Array, b: Array) -> Array:
    require(shape_of(a)[-1] == shape_of(b)[-1] == 3)
    _require_floats(a, b)
    left, right = ([item(each, (..., slice(k, k + 1))) for k in range(3)] for each in (a, b))
    parts = [
        subtract(multiply(left[i], right[j]), multiply(left[j], right[i]))
        for i, j in ((1, 2), (2, 0), (0, 1))
    ]
    ndim = len(shape_of(parts[0]))
    return native.join(parts, ndim - 1, order_of("C", ndim))


@replaces("large", np.matmul)
def matmul(a: Array, b: Array, /) -> Any:
    a, b = made(a), made(b)
    left, right = shape_of(a), shape_of(b)
    _require_floats(a, b)
    require(left[-1] == right[-2 if len(right) > 1 else 0])
    if len(left) == len(right) == 1:
        require(
            (native.is_spent(a) or native.is_spent(b)) and left[0] >= _SHORTEST_VECTOR,
            "BLAS is as quick",
        )
        return native.reduce("sum", multiply(a, b), None, False)
    require(left[-1] <= _LONGEST and len(left) > 1 and (len(right) == 1 or right[-1] <= _LONGEST), _LONG)
    # NumPy orders a stack of products as its operands' stacks lie.
    require(all(len(shape_of(each)) <= 3 or native.contiguity(each)[0] for each in (a, b)))
    if len(left) == 2 and len(right) <= 2:
        is_gain = left[0] >= _SHORTEST_VECTOR and (len(right) == 1 or native.is_spent(a))
        require(is_gain, "BLAS is as quick")
    if len(right) == 1:
        terms = (multiply(item(a, (..., k)), item(b, slice(k, k + 1))) for k in range(left[-1]))
    else:
        parts = [slice(k, k + 1) for k in range(left[-1])]
        terms = (multiply(item(a, (..., part)), item(b, (..., part, WHOLE))) for part in parts)
    native.round_otherwise()
    return _in_c_order(add(functools.reduce(add, terms), 0))


@replaces("large", np.dot, np.ndarray.dot)
def dot(a: Array, b: Array, /) -> Any:
    require(len(shape_of(b)) <= 2)
    return matmul(a, b)


@replaces("deferred", np.vdot)
def vdot(a: Array, b: Array, /) -> Any:
    a, b = made(a), made(b)
    require(shape_of(a) == shape_of(b) and (native.is_spent(a) or native.is_spent(b)))
    _require_floats(a, b)
    return native.reduce("sum", multiply(native.apply("conjugate", a), b), None, False)


@replaces("large", np.einsum)
def einsum(subscripts: str, a: Array, b: Array, /) -> Any:
    """The sum of a product of two arrays of one shape, such as `ij,ij->i`."""
    inputs, kept = subscripts.replace(" ", "").split("->")
    labels, others = inputs.split(",")
    require(labels == others and labels.isalpha() and labels.isascii() and shape_of(a) == shape_of(b))
    require(len(set(labels)) == len(labels) == len(shape_of(a)) and len(kept) <= 1 and kept in labels)
    _require_floats(a, b)
    native.round_otherwise()
    return native.reduce("sum", multiply(a, b), [axis for axis, it in enumerate(labels) if it != kept], False)
