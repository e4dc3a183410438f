"""The inputs of a ufunc's call, before NumPy or another library has converted them."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from ._nulls import library_of, with_origin


def stand_ins(inputs: Sequence[Any]) -> list[Any]:
    """Python's own numbers as they are, and for each other input an empty array of the type that it will have."""
    return [each if type(each) in (int, float, complex) else np.empty(0, _dtype(each)) for each in inputs]


def _dtype(value: Any) -> np.dtype[Any]:
    dtype = getattr(value, "dtype", None)
    if _keeps_own_nulls(value):
        dtype = value.dtype.numpy_dtype if library_of(value) == "pandas" else value.clear().to_numpy().dtype
    elif not isinstance(dtype, np.dtype):
        dtype = with_origin(value, np.asarray(value)).dtype
    # What is not yet an array of numbers, such as an expression of Polars, comes again when it is one.
    return dtype if dtype.kind in "biufc" else np.dtype(float)


def _keeps_own_nulls(value: Any) -> bool:
    """Whether its library gives a ufunc the numbers as they are, and then puts the nulls back."""
    dtype = getattr(value, "dtype", None)
    is_masked = hasattr(dtype, "numpy_dtype") and not hasattr(dtype, "pyarrow_dtype")
    return is_masked or (library_of(value) == "polars" and dtype is not None)


def may_lose_data(inputs: Sequence[Any]) -> bool:
    """Whether an input has nulls or integers that could reach the loop as floats."""
    return any(
        library_of(each) in ("pandas", "pyarrow")
        and not isinstance(getattr(each, "dtype", None), np.dtype)
        and not _keeps_own_nulls(each)
        for each in inputs
    )


def go_to_dask(inputs: Sequence[object]) -> bool:
    dask = sys.modules.get("dask.array")
    if dask is None or not any(isinstance(each, dask.Array) for each in inputs):
        return False
    # A library that wraps Dask's arrays calls again with its own unwrapped.
    arrays = dask.Array, np.ndarray
    return all(isinstance(each, arrays) or not hasattr(each, "__array_ufunc__") for each in inputs)
