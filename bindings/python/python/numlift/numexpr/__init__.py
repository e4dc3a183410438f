"""A stand-in for numexpr: its functions, grammar, result types and errors, on numlift's typed programs.

>>> import numlift.numexpr as ne
>>> ne.evaluate("(k % 3 == 2) ^ (k > 0)", {"k": [-7, 5, 6]})
array([ True, False,  True])
"""

import sys
import warnings

from ._compiled import NumExpr
from ._evaluate import evaluate, re_evaluate, validate
from ._threads import (
    MAX_THREADS,
    detect_number_of_cores,
    detect_number_of_threads,
    get_num_threads,
    set_num_threads,
)

__all__ = [
    "MAX_THREADS",
    "NumExpr",
    "__version__",
    "detect_number_of_cores",
    "detect_number_of_threads",
    "evaluate",
    "get_num_threads",
    "get_vml_version",
    "install",
    "ncores",
    "nthreads",
    "re_evaluate",
    "set_num_threads",
    "set_vml_accuracy_mode",
    "set_vml_num_threads",
    "use_vml",
    "validate",
]

__version__ = "2.14.2"
"""That of the numexpr whose tests this module passes. pandas checks it."""

ncores = detect_number_of_cores()
nthreads = get_num_threads()
use_vml = False


def get_vml_version() -> None:
    """As in a numexpr that was built without Intel's VML."""


def set_vml_accuracy_mode(mode: str | None) -> None:
    """As in a numexpr that was built without Intel's VML, it does nothing."""


def set_vml_num_threads(nthreads: int) -> None:
    """As in a numexpr that was built without Intel's VML, it does nothing."""


def install() -> None:
    """Makes `import numexpr` give this module. Call it before pandas is imported."""
    this = sys.modules[__name__]
    check = sys.modules.get("pandas.core.computation.check")
    if check is not None and getattr(check, "ne", None) is not this:
        message = (
            "pandas has looked for numexpr already, and in part keeps to what it found: "
            "call numlift.numexpr.install() before pandas is imported"
        )
        warnings.warn(message, stacklevel=2)
    sys.modules["numexpr"] = this
