"""numexpr's calls on the caller's variables, and their caches."""

import weakref
from contextvars import ContextVar
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._errors import RunError
from ._compiled import Casting, Compiled, Order, Settings, as_arrays, checked_text, settings_in
from ._terms import kind_of
from ._translate import parse

_MOST_EXPRESSIONS = 256
_USUAL = Settings()


class _Request(NamedTuple):
    compiled: Compiled
    out: weakref.ref[NDArray[Any]] | None
    """Weak, so that the caller can free the array."""
    order: Order
    casting: Casting


_last: ContextVar[_Request] = ContextVar("numlift.numexpr.last")
_parsed = lru_cache(_MOST_EXPRESSIONS)(parse)


@lru_cache(_MOST_EXPRESSIONS)
def _compiled(text: str, settings: Settings, *dtypes: np.dtype[Any]) -> Compiled:
    expression = _parsed(text)
    kinds = dict(zip(expression.variables, map(kind_of, dtypes), strict=True))
    return Compiled(expression, kinds, settings)


def _prepare(
    ex: str, local_dict: Any, global_dict: Any, depth: int, options: dict[str, Any]
) -> tuple[Compiled, list[NDArray[Any]]]:
    """`depth` counts the frames from this function's up to the one that has the variables."""
    settings = settings_in(options) if options else _USUAL
    names = _parsed(checked_text(ex)).variables
    arrays = as_arrays(names, _native._variables(names, local_dict, global_dict, depth))
    return _compiled(ex, settings, *[array.dtype for array in arrays]), arrays


def _remember(compiled: Compiled, out: NDArray[Any] | None, order: Order, casting: Casting) -> None:
    _last.set(_Request(compiled, weakref.ref(out) if isinstance(out, np.ndarray) else None, order, casting))


def evaluate(
    ex: str,
    local_dict: Any = None,
    global_dict: Any = None,
    out: NDArray[Any] | None = None,
    order: Order = "K",
    casting: Casting = "same_kind",
    sanitize: bool | None = None,
    _frame_depth: int = 3,
    disable_cache: bool = False,
    **kwargs: Any,
) -> NDArray[Any]:
    """Evaluates a Python expression over arrays.

    Names are looked up in `local_dict` and then in `global_dict`, which default to the caller's variables.
    `order` is the layout of a new result, and `casting` bounds the conversions of the inputs and into
    `out`. `sanitize` has no effect, since the text is never run as Python. With `disable_cache`,
    `re_evaluate` does not learn of this call.
    """
    compiled, arrays = _prepare(ex, local_dict, global_dict, _frame_depth - 1, kwargs)
    if not disable_cache:
        _remember(compiled, out, order, casting)
    return compiled.run(arrays, out, order, casting)


def validate(
    ex: str,
    local_dict: Any = None,
    global_dict: Any = None,
    out: NDArray[Any] | None = None,
    order: Order = "K",
    casting: Casting = "safe",
    _frame_depth: int = 2,
    sanitize: bool | None = None,
    **kwargs: Any,
) -> Exception | None:
    """Compiles an expression for `re_evaluate`, without running it. Returns the error, or `None`."""
    try:
        compiled, _ = _prepare(ex, local_dict, global_dict, _frame_depth, kwargs)
    except Exception as error:  # noqa: BLE001
        return error
    _remember(compiled, out, order, casting)
    return None


def re_evaluate(local_dict: Any = None, global_dict: Any = None, _frame_depth: int = 2) -> NDArray[Any]:
    """Repeats the last `evaluate` or `validate` of this thread or asyncio task, on the present values."""
    request = _last.get(None)
    if request is None:
        raise RunError("A previous evaluate() execution was not found: call `validate` or `evaluate` first")
    compiled, out, order, casting = request
    values = _native._variables(compiled.input_names, local_dict, global_dict, _frame_depth - 1)
    return compiled.run(as_arrays(compiled.input_names, values), out() if out else None, order, casting)
