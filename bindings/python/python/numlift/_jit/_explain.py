"""Listens to one call, and says by source line what was fused, what was left to NumPy, and why."""

import linecache
import os
import sys
from collections import Counter
from dataclasses import dataclass, field
from types import FunctionType
from typing import Any

import numpy as np

from ._callees import why_not_rewritten
from ._helpers import FEWEST_ELEMENTS, native
from ._rewrite import rewritten
from ._rules import may_defer
from ._substitutes import SUBSTITUTES

_OWN_FOLDERS = (os.path.dirname(__file__), os.path.dirname(np.__file__))
_TYPES = {np.dtype(code) for code in ("?", "i4", "i8", "f4", "f8", "c8", "c16")}


@dataclass
class Line:
    """What happened at one line, in all its turns."""

    function: str
    #: NumPy's operations that were deferred here.
    fused: int = 0
    #: The passes over memory that ran here.
    passes: int = 0
    #: What was left to NumPy or computed early, and how often.
    notes: Counter[str] = field(default_factory=Counter)


class Explanation(str):
    """The text, with its facts as attributes."""

    #: What the function returned.
    result: Any
    #: By file and line number.
    lines: dict[tuple[str, int], Line]
    fused: int
    passes: int
    #: The notes of all the lines.
    notes: list[str]

    def __repr__(self) -> str:
        return str(self)


def _counted(count: int, one: str, many: str) -> str:
    return f"{count} {one if count == 1 else many}"


def _name(what: Any) -> str:
    name = (
        what
        if isinstance(what, str)
        else getattr(what, "__qualname__", None) or getattr(what, "__name__", None)
    )
    return f"`{name}`" if isinstance(name, str) else f"a `{type(what).__name__}`"


def _reason(what: Any, operands: tuple[Any, ...]) -> str:
    arrays = [operand for operand in operands if isinstance(operand, np.ndarray)]
    name = what if isinstance(what, str) else getattr(what, "__name__", "")
    if isinstance(what, FunctionType) and what not in SUBSTITUTES:
        found = why_not_rewritten(what) or rewritten(what)
        return found if isinstance(found, str) else "the calls are nested too deeply"
    if name in ("index", "store"):
        return "this kind of index is not fused, or NumPy is quicker with it"
    is_ufunc = isinstance(what, str | np.ufunc) and native.has_operation(name.removesuffix(" in place"))
    if not is_ufunc and not any(what is known for known in SUBSTITUTES):
        return "numlift has no kernel for it"
    if not may_defer():
        return (
            "`numpy.errstate` or a warning filter asks for floating-point errors, which kernels do not raise"
        )
    for operand in operands:
        if (
            hasattr(type(operand), "__array__")
            and type(operand) is not np.ndarray
            and not np.isscalar(operand)
        ):
            return f"a `{type(operand).__name__}` has rules of its own; pass a plain `ndarray`"
    for array in arrays:
        if array.dtype not in _TYPES:
            return f"kernels do not compute in {array.dtype}; use `astype`"
    if name.endswith(" in place") or all(array.dtype == bool for array in arrays):
        return "it is one pass over memory as it stands"
    return "these types or arguments are not fused"


def _instruction() -> object:
    """The one whose helper has called the listener."""
    frame = sys._getframe(2)
    return id(frame.f_code), frame.f_lasti


class Listener:
    """The native helpers call its methods."""

    def __init__(self, function: object) -> None:
        self.function = function
        self.lines: dict[tuple[str, int], Line] = {}
        #: Why a substitute has last declined, by the instruction that called it.
        self.refusals: dict[object, str] = {}
        self.caller = sys._getframe(1)

    def line(self) -> Line:
        frame = sys._getframe(1)
        while frame is not self.caller and frame.f_back and frame.f_code.co_filename.startswith(_OWN_FOLDERS):
            frame = frame.f_back
        if frame is self.caller:
            return self.lines.setdefault(("", 0), Line(""))
        return self.lines.setdefault((frame.f_code.co_filename, frame.f_lineno), Line(frame.f_code.co_name))

    def worked(self, operations: int, passes: int) -> None:
        if operations or passes:
            line = self.line()
            line.fused += operations
            line.passes += passes

    def declined(self, error: Exception) -> None:
        self.refusals = {_instruction(): str(error) if isinstance(error, NotImplementedError) else ""}

    def left(self, what: Any, operands: tuple[Any, ...]) -> None:
        refusal = self.refusals.pop(_instruction(), "")
        arrays = [operand for operand in operands if isinstance(operand, np.ndarray)]
        is_view = any(what is known and when == "deferred" for known, (_, when) in SUBSTITUTES.items())
        if any(array.size >= FEWEST_ELEMENTS for array in arrays) and (refusal or not is_view):
            self.line().notes[
                f"left to NumPy: {_name(what)}, because {refusal or _reason(what, operands)}"
            ] += 1

    def stopped(self, *cause: object) -> None:
        what = _name(cause[0]) if cause else "this line"
        self.line().notes[f"all that waited was computed, because {what} may run other code"] += 1

    def warned(self, made: object) -> None:
        self.line().notes[
            f"nothing later was fused, because {_name(type(made))} has a `__del__`; make it outside"
        ] += 1

    def rested(self) -> None:
        self.line().notes["ran as plain Python, because fusing gained nothing here"] += 1

    def explanation(self, result: object) -> Explanation:
        fused, passes = (
            sum(getattr(line, part) for line in self.lines.values()) for part in ("fused", "passes")
        )
        name = getattr(self.function, "__qualname__", repr(self.function))
        code = (
            rewritten(self.function)
            if isinstance(self.function, FunctionType)
            else "it is no Python function"
        )
        if isinstance(code, str):
            rows = [f"{name} ran as it is, because {code}"]
        else:
            counts = _counted(fused, "operation", "operations"), _counted(passes, "pass", "passes")
            rows = [f"{name}: {counts[0]} fused into {counts[1]} over memory"]
            if not self.lines:
                rows.append(f"it met no plain `ndarray` of {FEWEST_ELEMENTS} elements or more")
        heading = None
        for (path, number), line in sorted(self.lines.items(), key=lambda entry: (not entry[0][0], entry[0])):
            if path and heading != (path, line.function):
                heading = path, line.function
                rows.append(f"\n{line.function} in {os.path.basename(path)}")
            text = linecache.getline(path, number).strip()
            rows.append(f"{number:5}  {text}".rstrip() if path else "\nat the return")
            rows += [f"         fused: {_counted(line.fused, 'operation', 'operations')}"] * bool(line.fused)
            rows += [f"         computed: {_counted(line.passes, 'pass', 'passes')}"] * bool(line.passes)
            rows += [
                f"         {note}" + f" ({count} times)" * (count > 1) for note, count in line.notes.items()
            ]
        made = Explanation("\n".join(rows))
        made.result, made.lines, made.fused, made.passes = result, self.lines, fused, passes
        made.notes = [note for line in self.lines.values() for note in line.notes]
        return made
