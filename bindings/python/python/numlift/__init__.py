"""A JIT-compiling expression engine: real and complex formulas over NumPy arrays.

>>> import numlift
>>> a, b = [1.0, 2.0], 10
>>> numlift.evaluate("2*a + 3*b")
array([32., 34.])
>>> kernel = numlift.compile("sqrt(x^2 + y^2)", inputs=["x", "y"])
>>> kernel([3, 5], [4, 12])
array([ 5., 13.])
"""

from typing import TYPE_CHECKING, Any

from . import _ufunc_folds, _ufunc_pickling  # noqa: F401 (a fork could strand a later import)
from ._errors import (
    ArgumentError,
    Error,
    LimitError,
    ParseError,
    RunError,
    SourceWarning,
    UnknownNameError,
    WrongTypeError,
)
from ._jit import Jitted, jit
from ._native import (
    _PICKLE_FORMAT,
    Kernel,
    Table,
    __version__,
    _stored_kernel,
    compile,
    evaluate,
    get_num_threads,
    re_evaluate,
    set_num_threads,
    validate,
)

__all__ = [
    "ArgumentError",
    "Error",
    "Jitted",
    "Kernel",
    "Lambdified",
    "LimitError",
    "ParseError",
    "RunError",
    "SourceWarning",
    "Table",
    "UnknownNameError",
    "WrongTypeError",
    "__version__",
    "compile",
    "evaluate",
    "get_num_threads",
    "jit",
    "lambdify",
    "re_evaluate",
    "set_num_threads",
    "validate",
]

if TYPE_CHECKING:
    from ._lambdify import Lambdified, lambdify
else:

    def __getattr__(name: str) -> Any:
        """Only SymPy's users wait for `_lambdify`, which would be over a third of the time to import."""
        if name not in ("Lambdified", "lambdify"):
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from . import _lambdify

        return getattr(_lambdify, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


def _restore_kernel(version: int, source: str, options: dict[str, Any]) -> Kernel:
    """Stored pickles call this by name, so it must stay here and keep reading every earlier format."""
    if not 1 <= version <= _PICKLE_FORMAT:
        raise ArgumentError(
            f"this kernel was pickled in format {version}, but numlift {__version__} reads "
            f"formats up to {_PICKLE_FORMAT}: upgrade numlift"
        )
    return _stored_kernel(source, options)
