"""Which argument a part of an expression stands for. Importing it imports SymPy."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

import sympy
from sympy.matrices.expressions.matexpr import MatrixElement

from .._errors import ArgumentError
from ._graph import Source
from ._parameters import fixed_shape

_CONSTANTS = {"pi", "PI", "e", "inf", "nan", "true", "True", "TRUE", "false", "False", "FALSE"}
_NAMED = (sympy.Symbol, sympy.Idx, sympy.IndexedBase, sympy.DeferredVector)
_ARRAYS = (sympy.IndexedBase, sympy.DeferredVector)


class Symbols:
    def __init__(self, arguments: list[Any]) -> None:
        self._arguments = arguments
        self._positions: dict[Any, int] = {}
        for position, argument in enumerate(arguments):
            if self._positions.setdefault(argument, position) != position:
                raise ArgumentError(f"`{argument}` is an argument twice")
        self._types = set(map(type, arguments))
        # SymPy's own `lambdify` matches symbols by name, whatever their assumptions.
        self._by_name = {each.name: k for k, each in enumerate(arguments) if type(each) in _NAMED}

    def position_of(self, expr: Any) -> int | None:
        # Comparing two large expressions can take exponential time, so most are ruled out by type.
        position = self._positions.get(expr) if type(expr) in self._types else None
        return self._by_name.get(expr.name) if position is None and type(expr) in _NAMED else position

    def source_of(self, expr: Any) -> Source | None:
        """For an argument, or for an element of one whose indices are numbers."""
        if (position := self.position_of(expr)) is not None:
            return self._whole(position)
        if isinstance(expr, sympy.Indexed) and all(index.is_Integer for index in expr.indices):
            position, indices = self.position_of(expr.base), expr.indices
        # An element of a `DeferredVector` is a symbol with such a name.
        elif type(expr) is sympy.Symbol and (match := re.fullmatch(r"(.+)\[(\d+)\]", expr.name)):
            position, indices = self._by_name.get(match[1]), [match[2]]
        return None if position is None else Source(position, "element", tuple(map(int, indices)))

    def place_of(self, expr: Any) -> tuple[Any, Source | None, int | None]:
        """The expression and its source. An entry of a matrix has that matrix's, and its position in C order."""
        source = self.source_of(expr)
        if source is None and isinstance(expr, MatrixElement) and expr.i.is_Integer and expr.j.is_Integer:
            rows, columns = fixed_shape(expr.parent)
            return expr, self.source_of(expr.parent), int(expr.i) % rows * columns + int(expr.j) % columns
        return expr, source, None

    def _whole(self, position: int) -> Source:
        argument = self._arguments[position]
        is_matrix = isinstance(argument, sympy.MatrixExpr)
        return Source(position, "matrix", fixed_shape(argument)) if is_matrix else Source(position)

    def inputs(self, used: Iterable[Source]) -> dict[Source, str]:
        """In the order of the arguments, with names. An unused argument still has a share in the shape."""
        sources = set(used)
        indexed = {source.position for source in sources if source.part}
        for position, argument in enumerate(self._arguments):
            if position not in indexed and not isinstance(argument, _ARRAYS):
                sources.add(self._whole(position))
        return self._named(sources)

    def with_all_elements(self, inputs: Iterable[Source]) -> dict[Source, str]:
        """A packed call needs an input for each element: up to the declared shape, or the last one used."""
        sources = set(inputs)
        shapes: dict[int, list[int]] = {}
        for position, part, indices in sorted(sources):
            if part == "element":
                earlier = shapes.get(position) or [0] * len(indices)
                shapes[position] = [max(size, index + 1) for size, index in zip(earlier, indices)]
                if min(indices) < 0:
                    name = self._arguments[position]
                    raise ArgumentError(
                        f"a kernel cannot count from the end of `{name}`: write the index out"
                    )
        for position, argument in enumerate(self._arguments):
            shape = argument.shape if isinstance(argument, sympy.IndexedBase) else None
            is_table = shape and Source(position, "table", (len(shape),)) in sources
            if shape and not is_table and all(size.is_Integer for size in shape):
                shapes[position] = list(map(int, shape))
        for position, sizes in shapes.items():
            sources.update(Source(position, "element", at) for at in itertools.product(*map(range, sizes)))
        return self._named(sources)

    def _named(self, sources: set[Source]) -> dict[Source, str]:
        """Errors show these names. The program's own start with `_`."""
        names = {source: self._name(source) for source in sorted(sources)}
        counts = Counter(names.values())
        return {
            source: name if name and counts[name] == 1 else f"_x{position}"
            for position, (source, name) in enumerate(names.items())
        }

    def _name(self, source: Source) -> str:
        name = getattr(self._arguments[source.position], "name", "")
        if not re.fullmatch("[A-Za-z][A-Za-z0-9_]*", name) or name in _CONSTANTS:
            return ""
        return f"{name}{list(source.numbers)}" if source.part == "element" else str(name)
