"""The function of a graph's inputs, laid out flat. A call on plain numbers runs as one row, with no arrays."""

from collections.abc import Callable
from operator import itemgetter
from typing import Any

import numpy as np

from .._native import _NumberCall
from ._evaluator import Evaluator
from ._results import assemble, row_assembler
from ._script import Kind

_KINDS = {
    float: Kind.REAL,
    int: Kind.INTEGER,
    np.float64: Kind.REAL,
    complex: Kind.COMPLEX,
    np.complex128: Kind.COMPLEX,
}
_MOST_SIGNATURES = 32


class Flat(_NumberCall):
    """Its base takes the calls in which all is real, once it has a shortcut."""

    def __init__(self, evaluator: Evaluator, results: Any, stays_real: bool) -> None:
        self._evaluator, self._results, self._stays_real = evaluator, results, stays_real
        self._assemble_row = row_assembler(results) or itemgetter(0)
        self._by_types: dict[tuple[type, ...], Callable[..., Any] | None] = {}

    def _call(self, *values: Any) -> Any:
        types = tuple(map(type, values))
        try:
            packed = self._by_types[types]
        except KeyError:
            if len(self._by_types) >= _MOST_SIGNATURES:
                self._by_types.clear()
            packed = self._by_types[types] = self._packed_for(types)
        if packed:
            row = packed(*values)
            total = sum(row.tolist())
            if total == total:  # noqa: PLR0124
                return self._assemble_row(row)
        return assemble(self._results, iter(self._evaluator(values, self._stays_real)))

    def _packed_for(self, types: tuple[type, ...]) -> Callable[..., Any] | None:
        if self._evaluator.options.get("typed") or not all(each in _KINDS for each in types):
            return None
        program = self._evaluator.program(tuple(_KINDS[each] for each in types), False)
        # One array holds all the results, so they must all be real or all complex.
        is_alike = len({output.kind == Kind.COMPLEX for output in program.outputs}) == 1
        return program.last.packed if is_alike and program.is_one_row else None
