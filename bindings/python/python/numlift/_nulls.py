"""Columns of pandas, Polars and Arrow as floats, with a note of what NumPy's types cannot show.

The note is in the metadata of the array's type, so it stays with the blocks that Dask cuts from it.
"""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

_Origin = tuple[np.dtype[Any] | None, bool, bool]
"""The column's own type if it is no float, whether an integer was rounded, and whether it has a null."""

_NOTHING: _Origin = None, False, False


def noted(
    dtype: np.dtype[Any], own: np.dtype[Any] | None, is_rounded: bool, has_nulls: bool
) -> np.dtype[Any]:
    return np.dtype(dtype, metadata={"numlift": (own, is_rounded, has_nulls)})


def origin_of(dtype: np.dtype[Any]) -> _Origin:
    origin: _Origin = dtype.metadata.get("numlift", _NOTHING) if dtype.metadata else _NOTHING
    return origin


def with_origin(value: Any, array: NDArray[Any]) -> NDArray[Any]:
    """`array` is NumPy's for `value`. Anything but numbers and nulls is left for the caller to refuse."""
    if array.dtype.kind not in "fO" or library_of(value) is None:
        return array
    if array.dtype == object:
        return _from_objects(array)
    has_nulls, wholes = False, []
    for column in _columns(value):
        if getattr(getattr(column, "dtype", None), "kind", None) == "f" and isinstance(
            column.dtype, np.dtype
        ):
            continue
        present = np.asarray(_without_nulls(column))
        has_nulls |= len(present) < len(column)
        wholes += [present] if present.dtype.kind in "biu" else []
    if not wholes:
        return array.view(noted(array.dtype, None, False, True)) if has_nulls else array
    own = np.result_type(*wholes)
    is_rounded = any(map(_is_rounded, wholes))
    floats = array.astype(float, copy=False)
    return floats.view(noted(floats.dtype, own if own == bool else np.dtype(np.int64), is_rounded, has_nulls))


def library_of(value: object) -> str | None:
    libraries = (kind.__module__.partition(".")[0] for kind in type(value).__mro__)
    return next((name for name in libraries if name in ("pandas", "polars", "pyarrow")), None)


def _columns(value: Any) -> Iterator[Any]:
    while library_of(value) == "polars" and hasattr(getattr(value, "dtype", None), "inner"):
        value = value.explode()
    for method in ("iter_columns", "itercolumns"):
        if hasattr(type(value), method):
            yield from getattr(value, method)()
            return
    if getattr(value, "ndim", 1) == 2:
        yield from (column for _, column in value.items())
    elif hasattr(value, "__len__"):
        yield value


def _without_nulls(column: Any) -> Any:
    method = {"pandas": "dropna", "polars": "drop_nulls", "pyarrow": "drop_null"}[library_of(column) or ""]
    return getattr(column, method)()


def _is_rounded(integers: NDArray[Any]) -> bool:
    if integers.itemsize < 8:
        return False
    # The size of the least int64 wraps round to itself, which is right when it has no sign.
    sizes = np.abs(integers).view(np.uint64)
    sizes = sizes[sizes > 2**53]
    return bool((sizes // (sizes & -sizes) > 2**53).any())


def _from_objects(objects: NDArray[Any]) -> NDArray[Any]:
    """Among objects, pandas takes NaN for a null too."""
    nulls = {type(None), type(getattr(sys.modules.get("pandas"), "NA", None))}
    items = objects.ravel().tolist()
    kinds = set(map(type, items)) - nulls
    if not all(issubclass(kind, (int, float, np.bool_, np.integer)) for kind in kinds):
        return objects
    try:
        floats = np.array([np.nan if type(item) in nulls else item for item in items], float)
    except OverflowError:
        return objects
    integers = [int(item) for item in items if isinstance(item, (int, np.integer)) and type(item) is not bool]
    has_truths = not kinds.isdisjoint({bool, np.bool_})
    own = np.dtype(np.int64) if integers else np.dtype(bool) if has_truths else None
    dtype = noted(
        floats.dtype, own, any(float(each) != each for each in integers), bool(np.isnan(floats).any())
    )
    return floats.reshape(objects.shape).view(dtype)
