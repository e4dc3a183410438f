"""A workload, and its formula in each peer's language.

Without a loop, a source is also Python, once `^` is written `**`. The translations start from that.
"""

import ast
import math
import textwrap
import tomllib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


class Inexpressible(Exception):
    """An engine lacks something that the workload needs."""


@dataclass
class Workload:
    name: str
    source: str
    inputs: dict[str, list[float]]
    complex: list[str] = field(default_factory=list)
    python: str | None = None
    traced: str | None = None
    c: str | None = None

    @property
    def has_loop(self) -> bool:
        return self.python is not None

    def sample(self, rows: int) -> dict[str, Array]:
        generator = np.random.default_rng(1)

        def column(name: str, low: float, high: float) -> Array:
            if name in self.complex:
                return generator.uniform(low, high, 2 * rows).view(np.complex128)
            return generator.uniform(low, high, rows)

        return {name: column(name, *bounds) for name, bounds in self.inputs.items()}

    def steps(self, spell: ast.NodeTransformer | None = None) -> tuple[list[tuple[str, ast.expr]], ast.expr]:
        """The temporaries with their values, and then the result."""
        if self.has_loop:
            raise Inexpressible
        tree = Replace({"pi": ast.Constant(math.pi)}).visit(ast.parse(self.source.replace("^", "**")))
        *assignments, last = (spell.visit(tree) if spell else tree).body
        return [(step.targets[0].id, step.value) for step in assignments], last.value

    def expression(self, function_names: dict[str, str]) -> str:
        """One Python expression, with the temporaries written out and some functions renamed."""
        temporaries, result = self.steps()
        meanings: dict[str, ast.expr] = {old: ast.Name(new) for old, new in function_names.items()}
        for name, value in temporaries:
            meanings[name] = Replace(meanings).visit(value)
        return ast.unparse(Replace(meanings).visit(result))

    def function(self, library: dict[str, Any]) -> Callable[..., Any]:
        """A Python function of the inputs, which takes its other names from `library`."""
        body = self.python
        if body is None:
            temporaries, result = self.steps()
            body = "".join(f"{name} = {ast.unparse(value)}\n" for name, value in temporaries)
            body += f"return {ast.unparse(result)}"
        return define(list(self.inputs), body, library)

    def traced_function(self, library: dict[str, Any]) -> Callable[..., Any]:
        """For an engine that records operations on arrays. It gives `loop(state, test, step)`."""
        if self.has_loop and self.traced is None:
            raise Inexpressible
        return define(list(self.inputs), self.traced, library) if self.traced else self.function(library)

    def c_statements(self) -> str:
        """The body of a C function, which needs `C_PRELUDE`."""
        if self.c is not None:
            return self.c
        temporaries, result = self.steps(SpellAsC())
        lines = [f"const __auto_type {name} = {ast.unparse(value)};" for name, value in temporaries]
        return "\n".join(lines) + f"\nreturn {ast.unparse(result)};"


def load(path: Path) -> dict[str, Workload]:
    return {entry["name"]: Workload(**entry) for entry in tomllib.loads(path.read_text("utf-8"))["workload"]}


def define(parameters: list[str], body: str, library: dict[str, Any]) -> Callable[..., Any]:
    names = dict(library)
    exec(f"def defined({', '.join(parameters)}):\n{textwrap.indent(body, '    ')}", names)  # noqa: S102
    function: Callable[..., Any] = names["defined"]
    return function


@dataclass
class Replace(ast.NodeTransformer):
    meanings: dict[str, ast.expr]

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return self.meanings.get(node.id, node)


C_PRELUDE = """
#include <tgmath.h>
#define abs fabs
#define where(test, yes, no) ((test) ? (yes) : (no))
static inline double real_square(double x) { return x * x; }
static inline double complex complex_square(double complex z) { return z * z; }
#define square(x) _Generic(x, double complex: complex_square, default: real_square)(x)
"""


class SpellAsC(ast.NodeTransformer):
    """With floats for integers and calls for powers, Python's arithmetic reads as C."""

    def visit_Constant(self, node: ast.Constant) -> ast.expr:
        return ast.Constant(float(node.value)) if isinstance(node.value, int) else node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        if not isinstance(node.op, ast.Pow):
            return self.generic_visit(node)
        base: ast.expr = self.visit(node.left)
        if not (
            isinstance(node.right, ast.Constant) and isinstance(node.right.value, int) and node.right.value
        ):
            return ast.Call(ast.Name("pow"), [base, self.visit(node.right)], [])
        # Nobody who cares for speed calls `pow` for a whole power.
        power = base
        for bit in f"{node.right.value:b}"[1:]:
            power = ast.Call(ast.Name("square"), [power], [])
            power = ast.BinOp(power, ast.Mult(), base) if bit == "1" else power
        return power
