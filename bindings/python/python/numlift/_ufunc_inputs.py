"""The inputs of a ufunc's call, before NumPy or another library has converted them."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from ._errors import WrongTypeError
from ._inputs import is_masked
from ._nulls import library_of, with_origin


def stand_ins(inputs: Sequence[Any], own_axes: Sequence[int]) -> list[Any]:
    """Python's own numbers as they are, and for each other input an array with no rows of the type that it will have."""
    return [
        each
        if type(each) in (int, float, complex)
        else np.empty((0, *_last_lengths(each, own)), _dtype(each))
        for each, own in zip(inputs, own_axes)
    ]


def _last_lengths(value: Any, count: int) -> tuple[int, ...]:
    return np.shape(value)[-count:] if count else ()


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


def generalised_elsewhere(ufunc: np.ufunc, inputs: Sequence[Any], is_bare: bool) -> Any:
    """The result of a generalised ufunc's call, unless that is left to NumPy. `is_bare` says that it has only inputs."""
    if any(map(is_masked, inputs)):
        raise WrongTypeError(
            "NumPy would put a mask on the wrong elements of a generalised ufunc's result: "
            "pass the masked array's `.filled(numpy.nan)`"
        )
    # It would turn a frame on its side, and mask only the result that stands where a null did.
    if any(
        library_of(each) == "pandas" and not isinstance(getattr(each, "dtype", None), np.dtype)
        for each in inputs
    ):
        raise WrongTypeError(
            "pandas cannot pass a DataFrame or a column with nulls to a generalised ufunc: call the kernel itself"
        )
    if not go_to_dask(inputs):
        return None
    if not is_bare:
        raise WrongTypeError("on Dask arrays, a kernel's generalised ufunc takes only its inputs")
    # Dask's own way runs the ufunc on rows of one element to find its types.
    from ._native import _kernel_of
    from .dask import apply

    kernel = _kernel_of(ufunc)
    assert kernel is not None
    results = apply(kernel, *inputs)
    return results[0] if isinstance(results, tuple) and ufunc.nout == 1 else results


def go_to_dask(inputs: Sequence[object]) -> bool:
    dask = sys.modules.get("dask.array")
    if dask is None or not any(isinstance(each, dask.Array) for each in inputs):
        return False
    # A library that wraps Dask's arrays calls again with its own unwrapped.
    arrays = dask.Array, np.ndarray
    return all(isinstance(each, arrays) or not hasattr(each, "__array_ufunc__") for each in inputs)
