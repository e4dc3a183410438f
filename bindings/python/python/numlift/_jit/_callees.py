"""What the native helpers ask about a function that rewritten code calls."""

import builtins
import cmath
import functools
import math
import sys
import sysconfig
from collections.abc import Callable
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from . import _elements, _indexed, _making, _products, _reductions, _shapes  # noqa: F401 (they fill SUBSTITUTES)
from ._helpers import native
from ._rewrite import rewritten
from ._substitutes import SUBSTITUTES, When, require

_ANY = 255
#: Functions that only read plain arguments, by the most positional ones that they take before `out`.
_READERS: dict[object, dict[int, str]] = {
    builtins: {
        1: "sorted",
        _ANY: "abs all any bool complex divmod float int list max min pow range round slice str sum tuple type",
    },
    np: {
        1: "nan_to_num",
        2: """all amax amin any argmax argmin around concatenate cumulative_sum dot max median min nanargmax
            nanargmin nanmax nanmedian nanmin outer ptp round stack""",
        3: """clip cumprod cumsum mean nancumsum nanmean nanpercentile nanprod nanquantile nanstd nansum nanvar
            percentile prod quantile std sum take trace var""",
        _ANY: """allclose angle append arange argpartition argsort argwhere array array_equal array_split asanyarray
            asarray ascontiguousarray asfortranarray atleast_1d atleast_2d atleast_3d average bincount broadcast_arrays
            broadcast_shapes broadcast_to can_cast column_stack convolve copy corrcoef correlate count_nonzero cov cross
            delete diag diagonal diff digitize dstack dtype einsum empty empty_like errstate expand_dims eye finfo
            flatnonzero flip fliplr flipud full full_like geomspace gradient histogram histogram2d hstack identity iinfo
            imag indices inner insert interp isclose iscomplexobj isin isrealobj isscalar issubdtype ix_ kron linspace
            logspace meshgrid moveaxis ndarray ndim nonzero ones ones_like pad partition polyval promote_types ravel
            ravel_multi_index real repeat reshape result_type roll rot90 searchsorted select shape sinc size sort split
            squeeze swapaxes take_along_axis tensordot tile transpose trapezoid tri tril tril_indices triu triu_indices
            unique unravel_index vdot vstack where zeros zeros_like
            bool_ complex64 complex128 float32 float64 int32 int64""",
    },
    np.ndarray: {
        1: "conj conjugate",
        2: "all any argmax argmin dot max min round",
        3: "clip cumprod cumsum mean prod std sum take trace var",
        _ANY: """argsort astype copy diagonal flatten item nonzero ravel repeat reshape searchsorted
            squeeze swapaxes tolist transpose view""",
    },
    np.lib.array_utils: {_ANY: "normalize_axis_index normalize_axis_tuple"},
    np.ufunc: {3: "outer", 4: "accumulate reduce"},
    np.linalg: {
        _ANY: "cholesky det eig eigh eigvals eigvalsh inv lstsq matrix_power norm pinv qr slogdet solve svd"
    },
    math: {_ANY: " ".join(name for name in vars(math) if not name.startswith("_"))},
    cmath: {_ANY: "cos exp log phase sin sqrt"},
}
#: The same for modules that the program may not have imported.
_LATE_READERS = {
    "numpy.fft": {
        4: "fft fft2 fftn hfft ifft ifft2 ifftn ihfft irfft irfft2 irfftn rfft rfft2 rfftn",
        _ANY: "fftfreq fftshift ifftshift rfftfreq",
    },
}
_EFFECTS: dict[object, str] = {
    len: "len",
    isinstance: "isinstance",
    **dict.fromkeys([enumerate, reversed, zip, dict.items, dict.keys, dict.values], "iterates"),
    **dict.fromkeys([list.append, list.pop, dict.get], "keeps"),
    **dict.fromkeys(
        [np.copyto, np.fill_diagonal, np.put, np.putmask, np.ndarray.fill, np.ndarray.sort], "writes first"
    ),
}

#: The packages of decorated functions. Their helpers are rewritten even if they are installed.
_packages: set[str] = set()
_INSTALLED = tuple({sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")})


def adopt(function: FunctionType) -> None:
    package = _package(function)
    if package not in _packages:
        _packages.add(package)
        native.forget_callees()


def _package(function: FunctionType) -> str:
    return str(function.__globals__.get("__name__")).partition(".")[0]


def why_not_rewritten(function: FunctionType) -> str | None:
    """Rewriting all that pandas or Matplotlib calls would take seconds, and gain nothing."""
    path = function.__code__.co_filename
    is_installed = (
        path.startswith((*_INSTALLED, "<frozen")) or "site-packages" in path or "dist-packages" in path
    )
    if _package(function) in _packages or function in _elements.REWRITTEN:
        return None
    return "it belongs to another package" if is_installed or _package(function) == "numlift" else None


@functools.cache
def _readers(late: tuple[str, ...]) -> dict[object, int]:
    tables: dict[object, dict[int, str]] = {
        **_READERS,
        **{sys.modules[name]: _LATE_READERS[name] for name in late},
    }
    found = (
        (getattr(owner, name, None), most)
        for owner, table in tables.items()
        for most, names in table.items()
        for name in names.split()
    )
    return {function: most for function, most in found if callable(function)}


def _special(name: str, *operands: Any) -> Any:
    actions = sys.modules["scipy.special"].geterr()
    require(
        all(it == "ignore" for error, it in actions.items() if error != "memory"),
        "SciPy's errors are asked for",
    )
    return native.apply(name, *operands)


Facts = tuple[str, int, str | None, tuple[Callable[..., Any], When] | None, CodeType | None]


def describe(function: Any) -> Facts:
    """Its effect, the count that goes with that, its operation, its substitute and its rewritten code."""
    substitute = SUBSTITUTES.get(function)
    if isinstance(function, np.ufunc):
        # Other ufuncs may call Python.
        name, inputs, special = function.__name__, function.nin, sys.modules.get("scipy.special._ufuncs")
        if vars(np).get(name) is function:
            return "reads", inputs, name, substitute, None
        if special and vars(special).get(name) is function:
            own = functools.partial(_special, name)
            return "reads", inputs, None, (own, "large") if native.has_operation(name) else None, None
    most = _readers(tuple(name for name in _LATE_READERS if name in sys.modules)).get(function)
    if most is not None:
        return "reads", most, "absolute" if function is abs else None, substitute, None
    if isinstance(function, FunctionType) and not why_not_rewritten(function):
        code = rewritten(function)
        return "", 0, None, None, code if isinstance(code, CodeType) else None
    return _EFFECTS.get(function, ""), 0, None, substitute, None
