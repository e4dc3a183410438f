"""A program's statements as they are written, and what is known of each value."""

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import Enum, IntEnum
from typing import Any


class Kind(IntEnum):
    """Two kinds meet in the higher one."""

    INTEGER = 0
    """In a typed program, truth values count. Any other holds it in a float, or fails if that rounds it."""
    REAL = 1
    ANY = 2
    """The text must serve whatever the kernel is given."""
    COMPLEX = 3


class Doubt(Enum):
    """Why a row's value may not be SymPy's."""

    ESCAPED = "a value needs the widened program"
    NOT_REAL = (
        "SymPy cannot compare a value that is not real, or take its Max, Min, Mod, Heaviside or the like: "
        "write `re` or `Abs` around it"
    )
    INDEX = "an index is not a whole number within its array"
    BOUNDS = "the bounds of a Sum or a Product are not whole numbers"
    POWER = "the power of a matrix is not a whole number"
    OVERFLOW = "an integer is too large for its type: pass floats, or a wider type"
    ZERO = "an integer is divided by zero"
    INTEGRAL = "an Integral does not converge: split its range, or call `doit()` first"


@dataclass(frozen=True)
class Value:
    text: str
    """A name or a literal, which needs no brackets."""
    kind: Kind
    escapes: bool = False
    """It may be NaN where SymPy has a value, which is then found with complex numbers."""
    doubts: Mapping[Doubt, str] = field(default_factory=dict)
    """For each, the name that is true in the rows where it holds."""
    constant: Any = None
    ratio: "tuple[Value, Value] | None" = None
    """Two integers whose quotient it is."""
    shape: tuple[int, ...] = ()
    """That of a matrix. Its doubts hold for all of it."""


_NAME = re.compile(r"`[^`]*`|\b_\w+")


class Script:
    """The program's own names start with `_`, and other inputs are in backticks."""

    def __init__(self, is_typed: bool, counter: Iterator[int] | None = None) -> None:
        self.is_typed = is_typed
        self._counter = counter or itertools.count()
        self._statements: list[tuple[set[str], str]] = []
        self._variables: dict[str, str] = {}

    def inner(self) -> "Script":
        """For the body of a loop."""
        return Script(self.is_typed, self._counter)

    def new_name(self) -> str:
        return f"_t{next(self._counter)}"

    def add(self, assigned: Iterable[str], text: str) -> None:
        self._statements.append((set(assigned), text))

    def assign(self, formula: str) -> str:
        if formula not in self._variables:
            name = self._variables[formula] = self.new_name()
            self.add([name], f"{name} = {formula}")
        return self._variables[formula]

    def either(self, flags: Iterable[str]) -> str:
        distinct = list(dict.fromkeys(flags))
        return distinct[0] if len(distinct) == 1 else self.assign(" | ".join(distinct))

    def doubts(self, operands: Iterable[Value], *own: tuple[Doubt, str]) -> dict[Doubt, str]:
        """Those of the operands, and these conditions."""
        flags: dict[Doubt, list[str]] = {}
        inherited = [each for operand in operands for each in operand.doubts.items()]
        for doubt, flag in inherited + [(doubt, self.assign(condition)) for doubt, condition in own]:
            flags.setdefault(doubt, []).append(flag)
        return {doubt: self.either(each) for doubt, each in flags.items()}

    def derived(self, formula: str, kind: Kind, operands: list[Value], *own: tuple[Doubt, str]) -> Value:
        """A value that is NaN where an operand is."""
        escapes = any(operand.escapes for operand in operands)
        return Value(self.assign(formula), kind, escapes, self.doubts(operands, *own))

    def needed_for(self, texts: Iterable[str]) -> tuple[list[str], set[str]]:
        """The statements that these values depend on, and the names in them, without backticks."""
        names, kept = set(texts), []
        for assigned, text in reversed(self._statements):
            if not assigned.isdisjoint(names):
                kept.append(text)
                names.update(_NAME.findall(text))
        return kept[::-1], {name.strip("`") for name in names}
