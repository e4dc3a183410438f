"""Substitutes that work on each element, but are no plain ufuncs."""

import functools
from typing import Any

import numpy as np

from ._helpers import native
from ._substitutes import Array, attribute, dtype_of, is_array, item, replaces, require, shape_of

_WRITTEN_IN_PYTHON: list[Any] = [np.gradient, np.polyval, np.sinc, np.trapezoid]
#: NumPy's functions whose own Python is rewritten, like a helper of the user's.
REWRITTEN = [original.__wrapped__ for original in _WRITTEN_IN_PYTHON]

for _original in _WRITTEN_IN_PYTHON:
    replaces("large", _original)(functools.partial(native.call, _original.__wrapped__))


@replaces("large", np.where)
def where(condition: Array, x: Any, y: Any, /) -> Array:
    return native.apply("where", condition, x, y)


@replaces("large", np.copyto)
def copyto(dst: Array, src: Any, *, where: Any = True) -> None:
    require(is_array(where) and dtype_of(where).kind == "b", "it is fused only with a mask for `where=`")
    require(any(map(native.is_deferred, (dst, src, where))), "it is one pass over memory as it stands")
    dtype, shapes = dtype_of(dst), [shape_of(it) for it in (dst, src, where) if is_array(it)]
    is_number = type(src) is int or (type(src) is float and dtype.kind != "i")
    require(dtype.kind in "ifc" and (is_number or dtype_of(src) == dtype))
    # The other elements are written back, so none may lie where another does.
    require(np.broadcast_shapes(*shapes) == shapes[0] and any(native.contiguity(dst)))
    native.set_item(native.apply("where", where, src, dst), dst, ..., True)


def _masked(name: str, /, *inputs: Any, out: Array, where: Array) -> Array:
    require(any(map(native.is_deferred, (*inputs, out, where))), "it is one pass over memory as it stands")
    copyto(out, native.apply(name, *inputs), where=where)
    return out


#: The ufuncs with `out=` and `where=`, by their names. A costly one on all the elements could lose to
#: NumPy's on a few.
MASKED = {
    name: functools.partial(_masked, name) for name in ("add", "subtract", "multiply", "divide", "sqrt")
}


@replaces("large", np.clip)
def clip(a: Array, a_min: Any, a_max: Any) -> Array:
    require(is_array(a))
    if a_min is None or a_max is None:
        return native.apply("minimum", a, a_max) if a_min is None else native.apply("maximum", a, a_min)
    if is_array(a_min) or is_array(a_max):
        # NumPy breaks a tie of zeros otherwise where both bounds stay the same along its inner loop.
        inner = native.order_like(a)[-1] - len(shape_of(a))
        bounds = [it for it in (a_min, a_max) if is_array(it) and not native.is_broadcast(it)]
        require(
            dtype_of(a).kind != "f"
            or any(len(shape_of(it)) >= -inner and shape_of(it)[inner] > 1 for it in bounds)
        )
    # A bound that is NaN makes every element so.
    are_numbers = not (is_array(a_min) or is_array(a_max)) and a_min <= a_max
    return native.apply("clip" if are_numbers else "clip by arrays", a, a_min, a_max)


@replaces("large", np.ndarray.clip)
def clip_method(a: Array, /, min: Any = None, max: Any = None) -> Array:
    return clip(a, min, max)


@replaces("large", np.round, np.around, np.ndarray.round)
def round(a: Array, /, decimals: int = 0) -> Array:
    require(
        type(decimals) is int and decimals == 0 and dtype_of(a).kind == "f", "only whole rounding is fused"
    )
    return native.apply("rint", a)


@replaces("large", np.ndarray.conj, np.ndarray.conjugate)
def conjugate(a: Array, /) -> Array:
    require(dtype_of(a).kind in "ifc")
    return native.apply("conjugate", a) if dtype_of(a).kind == "c" else a


@replaces("large", np.angle)
def angle(z: Array) -> Array:
    require(dtype_of(z).kind == "c")
    return native.apply("arctan2", attribute(z, "imag"), attribute(z, "real"))


@replaces("large", np.nan_to_num)
def nan_to_num(x: Array, *, nan: float = 0.0, posinf: Any = None, neginf: Any = None) -> Array:
    require(
        dtype_of(x).kind == "f" and all(type(it) in (int, float, type(None)) for it in (nan, posinf, neginf))
    )
    require(not native.is_broadcast(x))
    most = float(np.finfo(dtype_of(x)).max)
    high, low = most if posinf is None else posinf, -most if neginf is None else neginf
    made = native.apply("where", native.apply("isnan", x), nan, x)
    made = native.apply("where", native.apply("equal", x, np.inf), high, made)
    return native.apply("where", native.apply("equal", x, -np.inf), low, made)


def outer_of_ufunc(ufunc: np.ufunc, a: Array, b: Array, /) -> Array:
    require(getattr(np, ufunc.__name__, None) is ufunc and is_array(a))
    return native.apply(ufunc.__name__, item(a, (..., *[None] * len(shape_of(b)))), b)


replaces("large", np.ufunc.outer)(outer_of_ufunc)
