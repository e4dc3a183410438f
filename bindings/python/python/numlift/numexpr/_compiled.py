"""An expression that is compiled for the types of its variables."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _native
from .._errors import ArgumentError, WrongTypeError
from .._nulls import origin_of
from .._operands import read_all
from ._terms import DTYPES, Kind, kind_of, no_strings
from ._threads import get_num_threads
from ._translate import Expression, parse, translate

Casting = Literal["no", "equiv", "safe", "same_kind", "unsafe"]
Order = Literal["K", "A", "C", "F"]

# Python's parser has bounded the depth already, and each of its levels becomes a few of ours.
_MOST_NESTING = 100_000
# NumPy's codes for the types that a typed program does not widen as numexpr does.
_CONVERTED_FIRST = {"F", "g", "G", np.dtype(np.uint64).char, "Q"}


class Settings(NamedTuple):
    optimization: str = "aggressive"
    backend: Any = None


def settings_in(options: dict[str, Any]) -> Settings:
    """Checks numexpr's other keywords, beside our `backend`. `/` is true division, whatever `truediv` says."""
    backend = options.pop("backend", None)
    allowed = {"optimization": ("none", "moderate", "aggressive"), "truediv": (False, True, "auto")}
    for name, value in options.items():
        if name not in allowed:
            raise ArgumentError(f"Unknown keyword argument '{name}'")
        if value not in allowed[name]:
            raise ArgumentError(f"'{name}' must be one of {allowed[name]}")
    return Settings(options.get("optimization", "aggressive"), backend)


def checked_text(ex: object) -> str:
    if not isinstance(ex, str):
        raise ArgumentError("must specify expression as a string")
    return ex


def as_arrays(names: Sequence[str], values: Sequence[ArrayLike]) -> list[NDArray[Any]]:
    if len(values) != len(names):
        raise ArgumentError(f"the expression takes {len(names)} inputs, but got {len(values)}")
    arrays = [np.asarray(value) for value in read_all(names, values)]
    for name, array in zip(names, arrays):
        if array.dtype.metadata and origin_of(array.dtype)[1]:
            raise WrongTypeError(
                f"`{name}` has integers that would be rounded, since nulls or floats beside them make it "
                "float64: fill or drop the nulls, or pass its `.astype(float)`"
            )
    return arrays


class Compiled:
    def __init__(self, expression: Expression, kinds: dict[str, Kind], settings: Settings) -> None:
        """The order of `kinds` is that of the arguments."""
        source, inputs, kind = translate(expression, kinds, settings.optimization)
        self.input_names = tuple(kinds)
        self._dtypes = [DTYPES[kind] for kind in kinds.values()]
        self._used = [position for position, name in enumerate(kinds) if name in inputs]
        self._result = DTYPES[kind]
        names = [inputs[name] for name in kinds if name in inputs]
        self._kernel = _native.compile(
            source, names, typed=True, backend=settings.backend, max_nesting=_MOST_NESTING
        )

    def run(
        self, arguments: Sequence[NDArray[Any]], out: NDArray[Any] | None, order: Order, casting: Casting
    ) -> NDArray[Any]:
        arrays = [self._input(position, arguments[position], casting) for position in self._used]
        if out is None or (type(out) is np.ndarray and out.dtype == self._result):
            return _native._run(self._kernel, arrays, out, order, get_num_threads())
        if not isinstance(out, np.ndarray):
            raise WrongTypeError("`out` must be a NumPy array")
        _check_cast("the result", self._result, out.dtype, casting)
        result = _native._run(
            self._kernel, arrays, np.empty_like(out, self._result, subok=False), order, get_num_threads()
        )
        np.copyto(out, result, casting)
        return out

    def _input(self, position: int, array: NDArray[Any], casting: Casting) -> NDArray[Any]:
        given, wanted = array.dtype, self._dtypes[position]
        if given == wanted:
            return array
        is_widened = DTYPES[kind_of(given)] == wanted and given.char not in _CONVERTED_FIRST
        _check_cast(f"`{self.input_names[position]}`", given, wanted, casting)
        if given.kind == "u" and wanted.kind == "i" and not is_widened and casting != "unsafe":
            _check_range(self.input_names[position], array, wanted)
        return array if is_widened else array.astype(wanted)


def _check_cast(subject: str, given: np.dtype[Any], wanted: np.dtype[Any], casting: Casting) -> None:
    if not np.can_cast(given, wanted, casting):
        raise WrongTypeError(f"{subject} cannot be cast from {given} to {wanted} by the rule '{casting}'")


def _check_range(name: str, unsigned: NDArray[Any], wanted: np.dtype[Any]) -> None:
    if unsigned.max(initial=0) > np.iinfo(wanted).max:
        raise WrongTypeError(
            f"`{name}` has an integer that {wanted} cannot hold: pass its `.astype(float)`, "
            "or `casting='unsafe'` to let it wrap round"
        )


class NumExpr:
    """An expression, compiled for inputs of given types.

    `signature` lists each variable with its type, in the order of the arguments. As in numexpr, `float`
    stands for `float32`. By default all are `float64`, in alphabetical order.
    """

    input_names: tuple[str, ...]
    signature: bytes
    """A letter of `bilfdc` for each input."""

    def __init__(
        self, ex: str, signature: Iterable[tuple[str, Any]] = (), sanitize: bool = True, **kwargs: Any
    ) -> None:
        expression = parse(checked_text(ex))
        kinds = {name: _declared_kind(declared) for name, declared in signature}
        kinds = kinds or dict.fromkeys(expression.variables, Kind.float64)
        if set(kinds) != set(expression.variables):
            raise ArgumentError(
                f"input names ({list(kinds)}) don't match those found in expression ({expression.variables})"
            )
        self._compiled = Compiled(expression, kinds, settings_in(kwargs))
        self.input_names = tuple(kinds)
        self.signature = bytes(b"bilfdc"[kind] for kind in kinds.values())

    def run(
        self,
        *arguments: ArrayLike,
        out: NDArray[Any] | None = None,
        order: Order = "K",
        casting: Casting = "safe",
        ex_uses_vml: bool = False,
    ) -> NDArray[Any]:
        """Evaluates it, with an argument for each of `input_names`."""
        return self._compiled.run(as_arrays(self.input_names, arguments), out, order, casting)

    __call__ = run


def _declared_kind(declared: Any) -> Kind:
    if declared in (bytes, str):
        raise no_strings()
    return Kind.float32 if declared is float else kind_of(np.dtype(declared))
