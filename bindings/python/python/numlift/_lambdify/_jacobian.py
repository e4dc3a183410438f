"""A kernel's Jacobian by SymPy's symbols, arrays, matrices and their entries."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from .._errors import UnknownNameError, WrongTypeError
from .._native import Jacobian, Kernel
from ._graph import Source


class _Columns(NamedTuple):
    """Some columns of a Jacobian. A kernel differentiates by all of a matrix or by none of it."""

    whole: Jacobian
    columns: list[int]

    def __call__(self, *values: Any, out: Any = None) -> Any:
        if out is not None:
            raise WrongTypeError("a Jacobian by single entries of a matrix takes no `out`")
        return self.whole(*values)[:, self.columns]


def jacobian_by(
    kernel: Kernel,
    inputs: list[Source],
    places: Iterable[tuple[Any, Source | None, int | None]],
    sparse: bool,
) -> Any:
    """`inputs` are the kernel's, and `places` are from `Symbols.place_of`."""
    names = dict(zip(inputs, kernel.inputs))
    wanted: list[tuple[Source, int | None]] = []
    for symbol, source, entry in places:
        found = [source] if source and source in names else []
        if source and not found and not source.part:
            found = [each for each in inputs if each[:2] == (source.position, "element")]
        if not found:
            raise UnknownNameError(f"`{symbol}` is not one of the arguments, or has an index that varies")
        wanted += [(each, entry) for each in found]
    if all(entry is None for _, entry in wanted):
        return kernel.jacobian([names[source] for source, _ in wanted], sparse=sparse)

    spans: dict[Source, range] = {}
    end = 0
    for source in dict(wanted):
        spans[source] = range(end, end := end + math.prod(source.row_shape))
    columns = [
        at for source, entry in wanted for at in (spans[source] if entry is None else [spans[source][entry]])
    ]
    return _Columns(kernel.jacobian([names[source] for source in spans], sparse=sparse), columns)
