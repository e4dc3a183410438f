"""Inputs that are neither plain arrays nor numbers. The native module calls these."""

import sys
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import ArgumentError, SourceWarning, WrongTypeError

# The name of an axis and its labels. Either may be None.
_Axis = tuple[Any, Any]


def as_array(value: Any, name: str) -> NDArray[Any]:
    """As `numpy.asarray`, but a mask is never lost and a missing truth value is NaN."""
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
    if array.dtype == object and _is_nullable(value):
        return _with_nan_for_null(array)
    return array


def _holds(value: object, wanted: type, depth: int) -> bool:
    if isinstance(value, wanted):
        return True
    if depth == 0 or not isinstance(value, Sequence) or isinstance(value, (memoryview, range)):
        return False
    if depth == 1:
        return any(issubclass(kind, wanted) for kind in set(map(type, value)))
    return any(_holds(item, wanted, depth - 1) for item in value)


def _is_nullable(value: object) -> bool:
    """Whether it is from a library of columns, which gives objects where NumPy has no type for its nulls."""
    libraries = {kind.__module__.partition(".")[0] for kind in type(value).__mro__}
    return not libraries.isdisjoint({"pandas", "polars", "pyarrow"})


def _with_nan_for_null(objects: NDArray[Any]) -> NDArray[Any]:
    """Anything but numbers and nulls is left for the caller to refuse."""
    nulls = {type(None), type(getattr(sys.modules.get("pandas"), "NA", None))}
    items = objects.ravel().tolist()
    if not all(issubclass(kind, (int, float, np.bool_)) for kind in set(map(type, items)) - nulls):
        return objects
    numbers = [np.nan if type(item) in nulls else item for item in items]
    try:
        return np.array(numbers, float).reshape(objects.shape)
    except OverflowError:
        return objects


def compare_labels(inputs: list[tuple[str, object]]) -> None:
    """Warns if two inputs have other labels on axes that broadcasting matches."""
    seen: dict[int, list[tuple[str, _Axis]]] = {}
    for name, value in inputs:
        for position, axis in enumerate(reversed(_axes(value))):
            earlier = seen.setdefault(position, [])
            for other_name, other in earlier:
                if _differ(axis, other):
                    message = (
                        f"`{other_name}` and `{name}` have different labels, but their elements are matched "
                        "by position: to match them by label, call `numlift.compile(source).ufunc`"
                    )
                    warnings.warn(message, SourceWarning, stacklevel=2)
                    return
            # One axis with a name and one with labels stand for all that agree with them.
            known = [any(other[part] is not None for _, other in earlier) for part in (0, 1)]
            if any(axis[part] is not None and not known[part] for part in (0, 1)):
                earlier.append((name, axis))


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
