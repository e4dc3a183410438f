"""A ufunc's `reduce`, `accumulate` and `reduceat`.

NumPy converts their array to the type of the results before a loop sees it, and asks for that loop as it
does for a plain call. So only a method in front of NumPy's can keep the rules for data, or choose the type.
"""

from functools import partial
from typing import Any

import numpy as np

from ._native import _fold_type, _kernel_of

# What each takes by position, after the array.
_PARAMETERS = {
    "reduce": ("axis", "dtype", "out", "keepdims", "initial", "where"),
    "accumulate": ("axis", "dtype", "out"),
    "reduceat": ("indices", "axis", "dtype", "out"),
}


def add_methods(ufunc: np.ufunc) -> None:
    if (ufunc.nin, ufunc.nout) == (2, 1) and ufunc.signature is None:
        vars(ufunc).update({name: partial(_fold, ufunc, name) for name in _PARAMETERS})


def _fold(ufunc: np.ufunc, name: str, /, array: Any, *values: Any, **keywords: Any) -> Any:
    method, kernel = partial(getattr(np.ufunc, name), ufunc), _kernel_of(ufunc)
    given = dict(zip(_PARAMETERS[name], values))
    is_misused = len(given) < len(values) or given.keys() & keywords.keys()
    # Another library calls again, with its array unwrapped.
    is_wrapped = hasattr(array, "__array_ufunc__") and not isinstance(array, np.ndarray)
    if kernel is None or is_misused or is_wrapped:
        return method(array, *values, **keywords)

    given |= keywords
    array, dtype, out = np.asanyarray(array), given.get("dtype"), given.get("out")
    out = out[0] if isinstance(out, tuple) and out else out
    if dtype is None:
        wanted = out.dtype if isinstance(out, np.ndarray) else None
        # As in NumPy, floats for `out` ask for the work to be done in floats.
        is_exact = array.dtype.kind in "iu" and (wanted is None or wanted.kind not in "fc")
        own = _fold_type(kernel, np.asarray(array), is_exact)
        if is_exact and isinstance(given.get("initial"), (int, np.integer)):
            _fold_type(kernel, np.asarray(given["initial"]), is_exact)
        if wanted is not None and np.can_cast(own, wanted, "same_kind"):
            dtype = np.result_type(own, wanted)
    # Unlike `reduce`, these need a loop with one type throughout.
    if dtype is not None and name != "reduce":
        array, given["dtype"] = array.astype(dtype, copy=False), dtype
    return method(array, **given)
