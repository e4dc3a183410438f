"""Sparse Jacobians as SciPy's arrays. The native module calls this."""

import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array

from ._errors import ArgumentError


class Pattern:
    """Where the entries lie, in compressed columns."""

    def __init__(self, shape: tuple[int, int], rows: list[int], column_starts: list[int]) -> None:
        # SuperLU takes only indices of 32 bits.
        index = np.int32 if max(*shape, len(rows)) < 2**31 else np.int64
        parts = np.zeros(len(rows)), np.array(rows, index), np.array(column_starts, index)
        self._empty = csc_array(parts, shape=shape)

    def filled(self, entries: NDArray[Any], out: Any) -> Any:
        empty = self._empty
        if out is None:
            # The constructor's checks take ten times as long. The caller may change the indices in place.
            matrix = copy.copy(empty)
            matrix.data, matrix.indices, matrix.indptr = entries, empty.indices.copy(), empty.indptr.copy()
            return matrix
        is_alike = (
            getattr(out, "format", None) == "csc"
            and (out.shape, out.dtype) == (empty.shape, entries.dtype)
            and np.array_equal(out.indptr, empty.indptr)
            and np.array_equal(out.indices, empty.indices)
        )
        if not is_alike:
            raise ArgumentError("`out` must be like an earlier result: a CSC array of its type and pattern")
        out.data[...] = entries
        return out
