"""Which objects run no code of the user's, and when kernels may stand in for NumPy."""

import collections
import functools
import traceback
import types
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy._core.umath import _extobj_contextvar as _error_state

from .._errors import Error
from ._helpers import native

_NUMBERS = {np.dtype(code).type for code in "?" + np.typecodes["AllInteger"] + np.typecodes["AllFloat"]}
#: Types whose objects hold no others, each with its dtype if it is one of NumPy's numbers.
PLAIN_TYPES: list[tuple[type, np.dtype[Any] | None]] = [
    *((number, np.dtype(number)) for number in _NUMBERS),
    *((type(np.dtype(number)), None) for number in _NUMBERS),
    *((own, None) for own in (bool, int, float, complex, str, bytes, range, type(None), type(...))),
    *((own, None) for own in (np.finfo, np.iinfo, np.ufunc, type(vars(np)["_NoValue"]))),
    *((own, None) for own in {base for number in _NUMBERS for base in number.__mro__[1:-1]} - _NUMBERS),
]

#: What a class can hold whose `__get__` and `__set__` run no Python code.
PASSIVE_DESCRIPTORS: tuple[type, ...] = (
    types.FunctionType,
    types.MemberDescriptorType,
    types.MethodDescriptorType,
    staticmethod,
    classmethod,
    type(vars(collections.namedtuple("Pair", "first"))["first"]),
)

#: Callables that live long, so that what is known of each is worth keeping.
LASTING_CALLABLES = (types.FunctionType, np.ufunc, type(np.sum), types.MethodDescriptorType, type)

_filters: Callable[[], Any] = getattr(warnings, "_get_filters", lambda: warnings.filters)
_last_answer: tuple[object, list[Any], bool] = (None, [], False)


def may_defer() -> bool:
    """Whether a floating-point error would at most print a warning."""
    global _last_answer
    state, filters, answer = _last_answer
    if state is not _error_state.get() or filters != _filters():
        actions = set(np.geterr().values()) - {"ignore"}
        answer = not actions or (actions == {"warn"} and not _may_raise(_filters()))
        _last_answer = (_error_state.get(), list(_filters()), answer)
    return answer


def _may_raise(filters: list[Any]) -> bool:
    for action, message, category, module, line in filters:
        if issubclass(RuntimeWarning, category):
            if action == "error":
                return True
            if not (message or module or line):
                return False
    return False


def is_refusal(error: BaseException) -> bool:
    """Whether a substitute failed by itself. A signal handler's error has its frame, and one from a thread its class."""
    own = (TypeError, ValueError, LookupError, ArithmeticError, AttributeError, RuntimeError, Warning)
    modules = [str(frame.f_globals.get("__name__")) for frame, _ in traceback.walk_tb(error.__traceback__)]
    packages = {module.partition(".")[0] for module in [type(error).__module__, *modules]}
    return isinstance(error, (*own, Error)) and packages <= {"builtins", "numlift", "numpy"}


def has_finalizer(made: object) -> bool:
    return isinstance(getattr(type(made), "__del__", None), types.FunctionType)


def context_methods(manager: object) -> tuple[object, object] | None:
    """`__enter__` and `__exit__` as `with` finds them, or None for an object that it refuses."""
    own = type(manager)

    def bound(name: str) -> object:
        found = next(vars(base)[name] for base in own.__mro__ if name in vars(base))
        return found.__get__(manager, own) if hasattr(type(found), "__get__") else found

    has_both = all(any(name in vars(base) for base in own.__mro__) for name in ("__enter__", "__exit__"))
    return (bound("__enter__"), bound("__exit__")) if has_both else None


def _attribute(deferred: object, name: str) -> Any:
    native.settle(deferred)
    return getattr(deferred, name)


def _forward(name: str) -> Callable[..., Any]:
    return functools.wraps(getattr(np.ndarray, name))(lambda own, *rest: _attribute(own, name)(*rest))


def _teach_deferred() -> None:
    """A debugger or a signal handler can meet a deferred array. It becomes a true one at any touch."""
    binary = "add sub mul truediv floordiv mod divmod pow matmul and or xor lshift rshift"
    others = "lt le eq ne gt ge neg pos abs invert bool int float complex index len iter contains str format"
    names = [side + name for name in binary.split() for side in ("", "r", "i")] + others.split()
    for name in [f"__{name}__" for name in [*names, "getitem", "setitem"]]:
        if hasattr(np.ndarray, name):
            setattr(native.Deferred, name, _forward(name))
    native.Deferred.__getattr__ = _attribute
    # A traceback's printer must not fail, nor compute.
    native.Deferred.__repr__ = lambda _: "<an array that numlift.jit has not computed>"
    native.Deferred.__hash__ = None


if native.Deferred:
    _teach_deferred()
