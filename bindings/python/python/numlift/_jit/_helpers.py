"""The native helpers, and the operators as functions for the substitutes."""

from collections.abc import Callable
from typing import Any

from .. import _native

native: Any = _native.jit
FEWEST_ELEMENTS: int = native.FEWEST_ELEMENTS
#: The code of each operator, by the name of its class in `ast`.
CODES: dict[str, int] = {name: 4 * position for position, name in enumerate(native.OPERATORS)}


def _operator(name: str) -> Callable[[Any, Any], Any]:
    code, binary = CODES[name], native.binary
    return lambda left, right: binary(left, right, code)


add, subtract, multiply, divide = map(_operator, ["Add", "Sub", "Mult", "Div"])
