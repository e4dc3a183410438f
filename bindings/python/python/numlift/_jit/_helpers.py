"""The native helpers, and the operators as functions for the substitutes."""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .. import _native

native: Any = _native.jit
FEWEST_ELEMENTS: int = native.FEWEST_ELEMENTS
#: The code of each operator, by the name of its class in `ast`.
CODES: dict[str, int] = {name: 4 * position for position, name in enumerate(native.OPERATORS)}


def _operator(name: str) -> Callable[[Any, Any], Any]:
    code, binary = CODES[name], native.binary
    return lambda left, right: binary(left, right, code)


add, subtract, multiply, divide = map(_operator, ["Add", "Sub", "Mult", "Div"])


def total(items: Iterator[Any]) -> Any:
    """`sum`, of a generator expression that was rewritten."""
    first = next(items, items)
    if type(first) not in (np.ndarray, native.Deferred):
        native.settle()
        return sum(() if first is items else itertools.chain([first], native.settling(items)))
    found = add(0, first)
    del first
    for each in items:
        # It is a temporary to NumPy, which writes the sum over it.
        terms = [each, found]
        del each, found
        found = native.binary(terms.pop(), terms.pop(), CODES["Add"] + 3)
    return found


class _Spread(functools.partial[Any]):
    """Calls a function with `*` or `**`, and has its name for Python's errors about those."""

    def __getattribute__(self, name: str) -> Any:
        return getattr(super().__getattribute__("args")[0], name)

    def __str__(self) -> str:
        return str(super().__getattribute__("args")[0])


native.total, native.sum, native.NameError = total, sum, NameError
native.spread = functools.partial(_Spread, native.call_spread)
