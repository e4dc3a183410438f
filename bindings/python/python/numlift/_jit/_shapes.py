"""Substitutes that view, shift and join arrays."""

import math
from typing import Any

import numpy as np

from ._helpers import FEWEST_ELEMENTS, native, subtract
from ._substitutes import (
    WHOLE,
    Array,
    along,
    attribute,
    axis_of,
    dtype_of,
    item,
    order_of,
    replaces,
    require,
    shape_of,
    whole,
    wholes,
)

#: Each part is a box of a kernel's rows.
_MOST_PARTS = 16
_BACKWARDS = slice(None, None, -1)

for _name in ("shape", "ndim", "size", "real", "imag"):
    replaces("deferred", getattr(np, _name))(lambda a, /, *, name=_name: attribute(a, name))
replaces("deferred", np.iscomplexobj)(lambda x: dtype_of(x).kind == "c")
replaces("deferred", np.isrealobj)(lambda x: dtype_of(x).kind != "c")
replaces("deferred", np.isscalar)(lambda element: False)


@replaces("deferred", np.result_type)
def result_type(*given: Any) -> np.dtype[Any]:
    return np.result_type(*(dtype_of(each) if native.is_deferred(each) else each for each in given))


@replaces("deferred", np.transpose)
def transpose(a: Array, axes: Any = None) -> Array:
    ndim = len(shape_of(a))
    return native.transpose(
        a, range(ndim)[::-1] if axes is None else [axis_of(it, ndim) for it in wholes(axes)]
    )


@replaces("deferred", np.ndarray.transpose)
def transpose_method(a: Array, /, *axes: Any) -> Array:
    return transpose(a, axes[0] if len(axes) == 1 else axes or None)


@replaces("deferred", np.swapaxes, np.ndarray.swapaxes)
def swapaxes(a: Array, axis1: int, axis2: int, /) -> Array:
    axes, one, other = list(range(len(shape_of(a)))), whole(axis1), whole(axis2)
    axes[one], axes[other] = axes[other], axes[one]
    return native.transpose(a, axes)


@replaces("deferred", np.moveaxis)
def moveaxis(a: Array, source: int, destination: int) -> Array:
    axes = list(range(len(shape_of(a))))
    axes.insert(axis_of(destination, len(axes)), axes.pop(whole(source)))
    return native.transpose(a, axes)


@replaces("deferred", np.flip)
def flip(m: Array, axis: int | None = None) -> Array:
    ndim = len(shape_of(m))
    return item(m, (_BACKWARDS,) * ndim) if axis is None else along(m, axis_of(axis, ndim), _BACKWARDS)


replaces("deferred", np.flipud)(lambda m: flip(m, 0))
replaces("deferred", np.fliplr)(lambda m: flip(m, 1))


@replaces("deferred", np.expand_dims)
def expand_dims(a: Array, axis: int) -> Array:
    return along(a, axis_of(axis, len(shape_of(a)) + 1), None)


@replaces("deferred", np.squeeze, np.ndarray.squeeze)
def squeeze(a: Array, /, axis: int | None = None) -> Array:
    shape = shape_of(a)
    if axis is None:
        return native.reshape(a, [length for length in shape if length != 1]) if 1 in shape else a
    require(shape[whole(axis)] == 1 and len(shape) > 1)
    return along(a, axis_of(axis, len(shape)), 0)


@replaces("deferred", np.reshape)
def reshape(a: Array, shape: Any, /) -> Array:
    lengths, size = wholes(shape), math.prod(shape_of(a))
    if lengths.count(-1) == 1:
        lengths[lengths.index(-1)] = size // -math.prod(lengths)
    is_view = [length for length in lengths if length != 1] == [
        length for length in shape_of(a) if length != 1
    ]
    require(is_view, "a new shape is fused only if it adds or drops axes of length 1")
    return native.reshape(a, lengths)


@replaces("deferred", np.ndarray.reshape)
def reshape_method(a: Array, /, *shape: Any) -> Array:
    return reshape(a, shape[0] if len(shape) == 1 else shape)


@replaces("deferred", np.ravel, np.ndarray.ravel)
def ravel(a: Array, /) -> Array:
    require(native.contiguity(a)[0])
    return reshape(a, -1)


@replaces("deferred", np.atleast_1d)
def atleast_1d(a: Array, /) -> Array:
    return a


@replaces("deferred", np.broadcast_to)
def broadcast_to(array: Array, shape: Any) -> Array:
    return native.broadcast(array, wholes(shape))


@replaces("large", np.roll)
def roll(a: Array, shift: Any, axis: Any = None) -> Array:
    if type(shift) is type(axis) is int:
        return native.roll(a, shift, axis)
    ndim = len(shape_of(a))
    require(axis is not None or ndim == 1, "it is fused only with `axis=`")
    shifts, axes = wholes(shift), wholes(0 if axis is None else axis)
    require(shifts and axes)
    shifts, axes = (
        shifts * len(axes) if len(shifts) == 1 else shifts,
        axes * len(shifts) if len(axes) == 1 else axes,
    )
    for places, each in zip(shifts, axes, strict=True):
        a = native.roll(a, places, axis_of(each, ndim))
    return a


@replaces("large", np.diff)
def diff(a: Array, n: int = 1, axis: int = -1) -> Array:
    axis = axis_of(axis, len(shape_of(a)))
    require(0 < whole(n) < min(shape_of(a)[axis], 8) and dtype_of(a).kind != "b")
    for _ in range(n):
        a = subtract(along(a, axis, slice(1, None)), along(a, axis, slice(-1)))
    return a


def _border(a: Array, axis: int, width: int, is_before: bool, mode: str, value: Any) -> Array:
    shape = list(shape_of(a))
    length, shape[axis] = shape[axis], width
    if mode in ("constant", "edge"):
        filling = value if mode == "constant" else along(a, axis, slice(1) if is_before else slice(-1, None))
        return native.full(shape, filling, dtype_of(a), order_of("C", len(shape)))
    skipped = {"wrap": 0, "symmetric": 0, "reflect": 1}[mode]
    require(width + skipped <= length)
    start = skipped if is_before != (mode == "wrap") else length - skipped - width
    part = along(a, axis, slice(start, start + width))
    return part if mode == "wrap" else along(part, axis, _BACKWARDS)


@replaces("large", np.pad)
def pad(array: Array, pad_width: Any, mode: str = "constant", **keywords: Any) -> Array:
    value = keywords.pop("constant_values", False) if mode == "constant" else None
    require(
        not keywords and mode in ("constant", "edge", "wrap", "symmetric", "reflect"),
        "that mode is not fused",
    )
    require(mode != "constant" or np.isscalar(value))
    ndim, (is_c, is_fortran) = len(shape_of(array)), native.contiguity(array)
    widths = np.broadcast_to(pad_width, (ndim, 2))
    require(widths.dtype.kind == "i" and widths.min() >= 0)
    order = order_of("F" if is_fortran and not is_c else "C", ndim)
    for axis, (before, after) in enumerate(widths.tolist()):
        first = [_border(array, axis, before, True, mode, value)] if before else []
        last = [_border(array, axis, after, False, mode, value)] if after else []
        array = native.join([*first, array, *last], axis, order)
    return array


def _parts(arrays: Any) -> list[Array]:
    """A short list of numbers, as in `concatenate(([0], x))`, becomes an array."""
    require(type(arrays) in (tuple, list) and len(arrays) <= _MOST_PARTS, "it has too many parts")
    is_listed = [type(part) is list and all(map(np.isscalar, part)) for part in arrays]
    parts = [np.array(part) if listed else part for part, listed in zip(arrays, is_listed)]
    is_large = sum(math.prod(shape_of(part)) for part in parts) >= FEWEST_ELEMENTS
    require(is_large, "the arrays are small")
    return parts


@replaces("large", np.concatenate)
def concatenate(arrays: Any, /, axis: int = 0) -> Array:
    parts = _parts(arrays)
    return native.join(parts, axis_of(axis, len(shape_of(parts[0]))))


@replaces("large", np.stack)
def stack(arrays: Any, axis: int = 0) -> Array:
    return concatenate([expand_dims(part, axis) for part in _parts(arrays)], axis)


@replaces("large", np.hstack)
def hstack(tup: Any) -> Array:
    parts = _parts(tup)
    return concatenate(parts, min(len(shape_of(parts[0])) - 1, 1))


@replaces("large", np.vstack)
def vstack(tup: Any) -> Array:
    return concatenate([item(part, None) if len(shape_of(part)) == 1 else part for part in _parts(tup)])


@replaces("large", np.column_stack)
def column_stack(tup: Any) -> Array:
    return concatenate(
        [item(part, (WHOLE, None)) if len(shape_of(part)) == 1 else part for part in _parts(tup)], 1
    )


@replaces("large", np.append)
def append(arr: Any, values: Any, axis: int | None = None) -> Array:
    if axis is not None:
        return concatenate([arr, values], axis)
    parts = _parts(
        [
            [part] if type(part) in (int, float) or isinstance(part, np.number) else part
            for part in (arr, values)
        ]
    )
    require(all(len(shape_of(part)) == 1 for part in parts))
    return concatenate(parts)
