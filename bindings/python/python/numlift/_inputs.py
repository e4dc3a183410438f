"""Inputs that are neither plain arrays nor numbers. The native module calls these."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import ArgumentError, WrongTypeError
from ._nulls import with_origin

# The name of an axis and its labels. Either may be None.
_Axis = tuple[Any, Any]


def as_array(value: Any, name: str) -> NDArray[Any]:
    """As `numpy.asarray`, but a mask is never lost and a null is NaN."""
    try:
        array = np.asarray(value)
    except (ValueError, TypeError) as error:
        kind = ArgumentError if isinstance(error, ValueError) else WrongTypeError
        raise kind(f"`{name}` cannot be made an array: {error}") from None
    masked = sys.modules.get("numpy.ma")
    if masked and _holds(value, masked.MaskedArray, array.ndim):
        relation = "is" if isinstance(value, np.ndarray) else "holds"
        raise WrongTypeError(
            f"`{name}` {relation} a masked array, whose mask would be lost: pass its `.filled(numpy.nan)` "
            "or its `.data`, or call `kernel.ufunc`"
        )
    return with_origin(value, array)


def as_double(extended: NDArray[Any], name: str) -> NDArray[Any]:
    try:
        with np.errstate(over="raise", under="ignore"):
            return extended.astype(complex if extended.dtype.kind == "c" else float)
    except FloatingPointError:
        raise ArgumentError(f"`{name}` has a number too large for a float64: scale it first") from None


def is_masked(value: object) -> bool:
    masked = sys.modules.get("numpy.ma")
    return masked is not None and isinstance(value, masked.MaskedArray)


def has_axes(value: object) -> bool:
    """Whether it looks like an array. It converts nothing, since it may be any of the caller's variables."""
    if isinstance(value, (str, bytes, type)):
        return False
    shape = getattr(value, "shape", None)
    return (
        len(shape) > 0
        if isinstance(shape, tuple)
        else isinstance(value, Sequence) or hasattr(value, "__array__")
    )


def _holds(value: object, wanted: type, depth: int) -> bool:
    if isinstance(value, wanted):
        return True
    if depth == 0 or not isinstance(value, Sequence) or isinstance(value, (memoryview, range)):
        return False
    if depth == 1:
        return any(issubclass(kind, wanted) for kind in set(map(type, value)))
    return any(_holds(item, wanted, depth - 1) for item in value)


def compare_labels(inputs: list[tuple[str, object, int]]) -> None:
    """Fails if two inputs have other labels on axes that broadcasting matches.

    Each has its name, its value, and the count of its last axes that belong to one row.
    """
    seen: dict[int, list[tuple[str, _Axis]]] = {}
    _compare_within_rows(inputs)
    for name, value, own in inputs:
        for position, axis in enumerate(_axes(value)[::-1][own:]):
            earlier = seen.setdefault(position, [])
            for other_name, other in earlier:
                if _differ(axis, other):
                    raise ArgumentError(
                        f"`{other_name}` and `{name}` have different labels. To match their elements by label, "
                        "call `kernel.ufunc` of `kernel = numlift.compile(source)`, or align them first; to "
                        "match them by position, pass their `.to_numpy()`"
                    )
            # One axis with a name and one with labels stand for all that agree with them.
            known = [any(other[part] is not None for _, other in earlier) for part in (0, 1)]
            if any(axis[part] is not None and not known[part] for part in (0, 1)):
                earlier.append((name, axis))


def _compare_within_rows(inputs: list[tuple[str, object, int]]) -> None:
    """The program decides which of these axes meet, so only the same labels in another order are a sure slip."""
    first: dict[frozenset[object], tuple[str, Any]] = {}
    for name, value, own in inputs:
        for _, labels in _axes(value)[::-1][:own]:
            if labels is not None:
                other_name, other = first.setdefault(frozenset(labels), (name, labels))
                if other_name != name and not labels.equals(other):
                    raise ArgumentError(
                        f"the arrays in the rows of `{other_name}` and `{name}` have their labels in different "
                        "orders: put them in one order, or pass their `.to_numpy()`"
                    )


def _axes(value: object) -> list[_Axis]:
    pandas, xarray = sys.modules.get("pandas"), sys.modules.get("xarray")
    if pandas and isinstance(value, (pandas.Series, pandas.DataFrame)):
        return [(None, labels) for labels in value.axes]
    if xarray and isinstance(value, (xarray.DataArray, xarray.Variable)):
        indexes = getattr(value, "indexes", {})
        return [(name, indexes.get(name)) for name in value.dims]
    return []


def _differ(first: _Axis, second: _Axis) -> bool:
    (name, labels), (other_name, other_labels) = first, second
    if name is not None and other_name is not None and name != other_name:
        return True
    return labels is not None and other_labels is not None and not labels.equals(other_labels)
