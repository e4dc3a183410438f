"""The list of the package's own versions of NumPy's functions, and what they share.

A substitute has the signature of NumPy's function, or the part of it that can be fused. It gets only plain
arguments, among which may be deferred arrays. It changes nothing before its last step, so if it raises any error NumPy runs instead.
"""

import operator
from collections.abc import Callable
from typing import Any, Literal, TypeVar

import numpy as np

from ._helpers import FEWEST_ELEMENTS, native

Function = TypeVar("Function", bound=Callable[..., Any])
#: An `ndarray` or a deferred one. Only the helpers may touch it.
Array = Any
Shape = tuple[int, ...]
When = Literal["always", "large", "deferred"]

SUBSTITUTES: dict[object, tuple[Callable[..., Any], When]] = {}
attribute, item = native.attribute, native.item
WHOLE = slice(None)


def replaces(when: When, *originals: object) -> Callable[[Function], Function]:
    """`when` says which arguments are worth a try: any, a large or deferred array, or only a deferred one."""

    def register(substitute: Function) -> Function:
        SUBSTITUTES.update(dict.fromkeys(originals, (substitute, when)))
        return substitute

    return register


def require(condition: object, reason: str = "") -> None:
    """The reason is for `explain`."""
    if not condition:
        raise NotImplementedError(reason)


def is_array(value: object) -> bool:
    return type(value) is np.ndarray or type(value) is native.Deferred


def made(array: Array) -> Array:
    """A selection as it will come once it, or the one that it is computed from, has been made.

    The same code then rounds its sums the first time and later: `s` is in memory, and `s*2` waits.
    """
    if not native.is_selection(array):
        return array
    is_spent = native.is_spent(array)
    native.plain(array)
    return native.copy(array) if is_spent and array.size >= FEWEST_ELEMENTS else array


def shape_of(array: Array) -> Shape:
    require(is_array(array))
    return attribute(array, "shape")  # type: ignore[no-any-return]


def dtype_of(array: Array) -> np.dtype[Any]:
    require(is_array(array))
    return attribute(array, "dtype")  # type: ignore[no-any-return]


def whole(number: Any) -> int:
    require(type(number) is int or isinstance(number, np.integer))
    return operator.index(number)


def wholes(numbers: Any) -> list[int]:
    """One integer, or a sequence of them."""
    return [whole(number) for number in numbers] if type(numbers) in (tuple, list) else [whole(numbers)]


def axis_of(axis: Any, ndim: int) -> int:
    return range(ndim)[whole(axis)]


def along(array: Array, axis: int, part: slice | int | None) -> Array:
    return item(array, (WHOLE,) * axis + (part,))


def order_of(letter: str | None, ndim: int, like: Array = None) -> list[int]:
    """The axes from the slowest to the fastest, for one of NumPy's letters."""
    if letter == "K" and like is not None:
        return native.order_like(like)  # type: ignore[no-any-return]
    require(letter in ("C", "F"))
    return list(range(ndim) if letter == "C" else reversed(range(ndim)))
