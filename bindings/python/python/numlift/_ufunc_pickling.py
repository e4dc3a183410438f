"""Lets a kernel's ufunc travel to other processes, as Dask needs.

NumPy pickles a ufunc as its name in some module, which ours do not have.
"""

import copyreg
import functools
from typing import Any

import numpy as np

from ._native import _kernel_of


@functools.cache
def register() -> None:
    """It is called for each ufunc, so a process that makes none is left as it is."""
    reduce_others: Any = copyreg.dispatch_table.get(np.ufunc, np.ufunc.__reduce__)

    def reduce(ufunc: np.ufunc) -> Any:
        kernel = _kernel_of(ufunc)
        return reduce_others(ufunc) if kernel is None else (getattr, (kernel, "ufunc"))

    copyreg.pickle(np.ufunc, reduce)
