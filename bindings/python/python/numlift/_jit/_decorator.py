"""The decorator, and what a decorated function is besides its call."""

import functools
import sys
from collections.abc import Callable
from types import CodeType, FunctionType, MethodType
from typing import TYPE_CHECKING, Any, Generic, ParamSpec, TypeVar, overload

from .._errors import ArgumentError
from . import _rules
from ._callees import adopt, why_not_rewritten
from ._explain import Explanation, Listener
from ._helpers import native
from ._source import Key, carry, key_of, source_of

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

_PICKLE_FORMAT = 1
_FORWARDED = ("__code__", "__defaults__", "__kwdefaults__", "__globals__", "__closure__")


class Jitted(native.Function, Generic[Parameters, Result]):  # type: ignore[misc]
    """A function that `numlift.jit` has decorated. `__wrapped__` is the original."""

    __wrapped__: Any
    __qualname__: str
    _options: tuple[bool, int | None]

    if TYPE_CHECKING:

        def __call__(self, *arguments: Parameters.args, **keywords: Parameters.kwargs) -> Result: ...

        def __get__(self, instance: object, owner: type | None = None) -> "Jitted[..., Result]": ...

    def explain(self, /, *arguments: Any, **keywords: Any) -> Explanation:
        """Runs the function, and says by source line what was fused, what was left to NumPy, and why."""
        listener = Listener(self.__wrapped__)
        return listener.explanation(
            self._observe(listener, (*arguments, *keywords.values()), tuple(keywords))
        )

    def __getattr__(self, name: str) -> Any:
        """`__code__`, `__defaults__` and their kin are the function's."""
        if name in _FORWARDED:
            return getattr(self.__wrapped__, name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def __setattr__(self, name: str, value: object) -> None:
        if name in _FORWARDED:
            setattr(self.__wrapped__, name, value)
        else:
            super().__setattr__(name, value)

    def __set_name__(self, owner: type, name: str) -> None:
        """`type` does this by itself only for a true function."""
        if name in ("__init_subclass__", "__class_getitem__", "__new__"):
            type.__setattr__(owner, name, staticmethod(self) if name == "__new__" else classmethod(self))

    def __repr__(self) -> str:
        return f"<numlift.jit of {self.__wrapped__!r}>"

    def __copy__(self) -> "Jitted[Parameters, Result]":
        return self

    def __deepcopy__(self, memory: object) -> "Jitted[Parameters, Result]":
        return self

    def __reduce__(self) -> Any:
        """As a function is: by its name. Dask and joblib send those of a script or a notebook by value."""
        is_named = _named(self.__module__, getattr(self, "__qualname__", "")) is self
        if is_named and (self.__module__ != "__main__" or not isinstance(self.__wrapped__, FunctionType)):
            return self.__qualname__
        function = self._named_copy if is_named else self.__wrapped__
        return restore, (_PICKLE_FORMAT, function, self._options, _texts(self.__wrapped__))

    @functools.cached_property
    def _named_copy(self) -> FunctionType:
        """The function's own name leads to the decorated one, so `pickle` needs a copy with another."""
        own = self.__wrapped__
        made = FunctionType(own.__code__, own.__globals__, own.__name__, own.__defaults__, own.__closure__)
        made.__kwdefaults__, made.__qualname__ = own.__kwdefaults__, f"{self.__qualname__}._named_copy"
        return made


_rules.PASSIVE_DESCRIPTORS += (Jitted,)


def _named(module: str, name: str) -> object:
    return functools.reduce(
        lambda found, part: getattr(found, part, None), name.split("."), sys.modules.get(module)
    )


def _texts(function: FunctionType) -> dict[Key, str]:
    """The source of a function and of the helpers that it names, for a process that cannot read it."""
    found: dict[CodeType, FunctionType] = {}
    waiting: list[object] = [function]
    while waiting:
        each = waiting.pop()
        each = each.__wrapped__ if isinstance(each, Jitted) else each
        if isinstance(each, FunctionType) and each.__code__ not in found and not why_not_rewritten(each):
            found[each.__code__] = each
            waiting += [each.__globals__.get(name) for name in each.__code__.co_names]
    sources = {code: source_of(each) for code, each in found.items() if each.__module__ == "__main__"}
    return {key_of(code): it.text for code, it in sources.items() if it}


def restore(
    version: int,
    function: FunctionType,
    options: tuple[bool, int | None],
    texts: dict[Key, str],
) -> Any:
    """Stored pickles call this by name, so it must stay here and keep reading every earlier format."""
    if version > _PICKLE_FORMAT:
        raise ArgumentError(f"this function was pickled in format {version}: upgrade numlift")
    if getattr(function, "__qualname__", "").endswith("._named_copy"):
        name = function.__qualname__.removesuffix("._named_copy")
        known = _named(function.__module__, name)
        if isinstance(known, Jitted) and vars(known).get("_named_copy") is function:
            return known
        function.__qualname__ = name
    carry(texts)
    return jit(function, fast=options[0], threads=options[1])


@overload
def jit(
    function: Callable[Parameters, Result], /, *, fast: bool = False, threads: int | None = None
) -> Jitted[Parameters, Result]: ...


@overload
def jit(
    *, fast: bool = False, threads: int | None = None
) -> Callable[[Callable[Parameters, Result]], Jitted[Parameters, Result]]: ...


def jit(function: Any = None, /, *, fast: bool = False, threads: int | None = None) -> Any:
    """Makes a NumPy function do the same, only sooner, by fusing its operations on large arrays.

    `fast=True` allows fused multiplies, reordering and reciprocals. `threads` bounds those of each kernel.
    """
    if function is None:
        return functools.partial(jit, fast=fast, threads=threads)
    if isinstance(function, staticmethod | classmethod):
        return type(function)(jit(function.__func__, fast=fast, threads=threads))
    if not callable(function):
        raise TypeError(f"numlift.jit takes a function, not a {type(function).__name__}")
    if isinstance(function, Jitted):
        function = function.__wrapped__
    if isinstance(function, MethodType):
        inner = jit(function.__func__, fast=fast, threads=threads)
        return inner.__get__(function.__self__)
    if isinstance(function, FunctionType):
        adopt(function)
    made: Jitted[..., Any] = Jitted(function, bool(fast), threads)
    made._options = bool(fast), threads
    functools.update_wrapper(
        made, function, updated=("__dict__",) if isinstance(function, FunctionType) else ()
    )
    return made
