"""Lets a kernel's ufunc travel to other processes, as Dask needs. It is imported with the first ufunc.

NumPy pickles a ufunc as its name in some module, which ours do not have.
"""

import copyreg
from typing import Any

import numpy as np

from ._native import _kernel_of

_reduce_others: Any = copyreg.dispatch_table.get(np.ufunc, np.ufunc.__reduce__)


def _reduce(ufunc: np.ufunc) -> Any:
    kernel = _kernel_of(ufunc)
    return _reduce_others(ufunc) if kernel is None else (getattr, (kernel, "ufunc"))


copyreg.pickle(np.ufunc, _reduce)
