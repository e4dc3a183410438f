"""`lambdify`, and the function that it gives."""

import inspect
import itertools
import math
import textwrap
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._errors import ArgumentError, WrongTypeError
from .._inputs import as_array
from .._native import Kernel, _NumberCall
from ._evaluator import Evaluator
from ._flat import Flat
from ._graph import Source, from_tuples, to_tuples
from ._jacobian import jacobian_by
from ._modules import Implementations
from ._parameters import declared, leaves, nested, part_of, python_names, unpack, unpacking
from ._program import whole_kernel
from ._results import assemble, layout_of, row_assembler
from ._script import Kind

if TYPE_CHECKING:
    from ._symbols import Symbols

_PICKLE_FORMAT = 2


class Lambdified(_NumberCall):
    """What `lambdify` gives: a function with the arguments and the results of SymPy's."""

    __module__ = "numlift"

    def __reduce__(self) -> tuple[Any, ...]:
        return Lambdified, (), self._state

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Format 1 has no number. It holds a kernel in place of a graph and options."""
        if state.get("format", 1) > _PICKLE_FORMAT:
            raise ArgumentError(f"this function was pickled in format {state['format']}: upgrade numlift")
        self._state = state
        self._parameters, results = state["_parameters"], state.get("_results")
        self._leaves = list(leaves(self._parameters))
        self.__name__ = self.__qualname__ = "lambdified"
        self.__doc__ = state.get("doc")
        self._sources = whole = [Source(position) for position in range(len(self._leaves))]
        self._has_parts, self._is_one_kernel = False, True
        self._call: Callable[..., Any] = self._call_slowly
        if "by_size" in state:
            self._flat: Callable[..., Any] = state["by_size"]
            return
        if "kernel" in state:
            kernel = self.kernel = state["kernel"]
            self._flat = lambda *values: assemble(results, iter(kernel(*values)))
            return

        self._evaluator = Evaluator(from_tuples(state["graph"]), state["options"])
        self._sources = list(self._evaluator.graph.inputs)
        self._has_parts = self._sources != whole
        self._flat = flat = Flat(self._evaluator, results, state["real"])
        self._call = unpacking(self._parameters, self._sources, flat, self._call_slowly)
        program = self._evaluator.program((Kind.REAL,) * len(self._sources), False)
        # A typed program's text depends on which inputs are integers.
        self._is_one_kernel = not (program.has_calls or state["options"].get("typed"))
        takes_numbers = all(source.part in ("", "element") for source in self._sources)
        if self._is_one_kernel and takes_numbers and program.is_one_row:
            flat._shortcut(program.last, row_assembler(results))
            if not self._has_parts and list not in map(type, self._parameters):
                self._shortcut(program.last, row_assembler(results))

    def _call_slowly(self, /, *arguments: Any, **named: Any) -> Any:
        values: list[Any] = []
        unpack(self._parameters, self._in_order(arguments, named) if named else arguments, values)
        if self._has_parts:
            values = [
                part_of(values[each.position], each, self._leaves[each.position]) for each in self._sources
            ]
        return self._flat(*values)

    def _in_order(self, arguments: Sequence[Any], named: dict[str, Any]) -> list[Any]:
        """A keyword is the name in the signature, or the symbol's own."""
        later = list(zip(self.__signature__.parameters, self._parameters))[len(arguments) :]
        names = [name if name in named else str(parameter) for name, parameter in later]
        if sorted(names) != sorted(named):
            wanted = [name for name, _ in later]
            raise WrongTypeError(
                f"expected the keywords {wanted} after the other arguments, but got {[*named]}"
            )
        return [*arguments, *(named[name] for name in names)]

    @cached_property
    def __signature__(self) -> inspect.Signature:
        names = self._state.get("names") or python_names(self._parameters)
        return inspect.Signature(
            [inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD) for name in names]
        )

    @cached_property
    def _symbols(self) -> "Symbols":
        from ._symbols import Symbols

        return Symbols(self._leaves)

    @cached_property
    def _packed_inputs(self) -> list[Source]:
        return list(self._symbols.with_all_elements(self._sources))

    @cached_property
    def kernel(self) -> Kernel:
        """Its inputs are the symbols, and its outputs the expressions, each laid out flat."""
        if "by_size" in self._state:
            raise WrongTypeError("a solver needs one kernel, so the sizes of the matrices must be numbers")
        inputs = self._symbols.with_all_elements(self._sources)
        return whole_kernel(self._evaluator.graph, inputs, self._evaluator.options)

    def packed(self, *values: ArrayLike, out: NDArray[Any] | None = None) -> NDArray[Any]:
        """As a kernel's `packed`: one point, with all results in one flat array, for a solver."""
        if self._is_one_kernel:
            return self.kernel.packed(*values, out=out)
        results = self._evaluator(self._joined(values), stays_real=True)
        row = np.concatenate([*map(np.ravel, results)]) if results else np.empty(0)
        if out is None:
            return row
        if (
            not isinstance(out, np.ndarray)
            or out.shape != row.shape
            or not np.can_cast(row.dtype, out.dtype, "same_kind")
        ):
            raise ArgumentError(f"`out` must be an array that holds {len(row)} values of type {row.dtype}")
        out[:] = row
        return out

    def _joined(self, values: Sequence[Any]) -> list[Any]:
        cells = [each for each in self._packed_inputs for _ in range(math.prod(each.row_shape))]
        joined: list[Any] = []
        for value in values:
            is_table = len(joined) < len(cells) and cells[len(joined)].part == "table"
            array = (
                value if isinstance(value, (int, float, complex)) else as_array(value, "a packed argument")
            )
            joined.extend([array] if is_table or np.ndim(array) == 0 else np.ravel(array))
        if len(joined) != len(cells):
            raise ArgumentError(f"the function has {len(cells)} inputs, but the arguments hold {len(joined)}")
        rest = iter(joined)
        by_source = {
            each: np.reshape([*itertools.islice(rest, math.prod(shape))], shape) if shape else next(rest)
            for each in self._packed_inputs
            for shape in [each.row_shape]
        }
        return [by_source[source] for source in self._sources]

    def jacobian(self, symbols: Any, sparse: bool = False) -> Any:
        """A function with `packed`'s arguments that gives the matrix of each result by each symbol."""
        wanted = leaves(nested(declared(symbols)))
        return jacobian_by(self.kernel, self._packed_inputs, map(self._symbols.place_of, wanted), sparse)

    def __repr__(self) -> str:
        return f"<numlift.Lambdified of {len(self._parameters)} arguments>"


def lambdify(
    args: Any,
    expr: Any,
    modules: Any = None,
    printer: Any = None,
    use_imps: bool = True,
    dummify: bool = False,
    cse: Any = False,
    docstring_limit: int | None = 1000,
    *,
    real: bool = False,
    **options: Any,
) -> Lambdified:
    """Compiles SymPy expressions to a function of numbers or arrays, with the arguments of `sympy.lambdify`.

    `args` is a symbol, or a list of symbols and of further lists. Any expression may stand for a
    symbol, such as `q(t)`, and a `MatrixSymbol` takes a matrix or a stack of them. `expr`
    is an expression, a matrix, or lists, tuples and dicts of them.
    The function gives SymPy's value, which may be complex at real arguments; with `real`, that is NaN.
    `dummify` and `cse` change nothing, and `options` are those of `compile`.
    """
    from ._reader import read
    from ._sizes import BySize, size_symbols
    from ._symbols import Symbols

    if taken := {"inputs", "outputs", "derivatives", "row_shapes"} & set(options):
        raise WrongTypeError(f"`lambdify` has no option `{min(taken)}`")
    written = declared(args)
    parameters, names = nested(written), python_names(written)
    implementations = Implementations(modules, printer, use_imps)
    expressions: list[Any] = []
    flat = list(leaves(parameters))
    has_sizes = bool(size_symbols(flat))
    results = None if has_sizes else layout_of(expr, expressions, implementations.functions)
    shown = _shortened(expr, expressions, docstring_limit)
    state = {
        "format": _PICKLE_FORMAT,
        "_parameters": parameters,
        "names": names,
        "doc": f"Created with lambdify. Signature:\n\nfunc({', '.join(names)})\n\nExpression:\n\n{shown}",
    }
    if has_sizes:
        make = partial(lambdify, modules=modules, printer=printer, use_imps=use_imps, real=real, **options)
        state["by_size"] = BySize(flat, expr, make)
    else:
        graph = to_tuples(read(expressions, Symbols(flat), implementations))
        state |= {"_results": results, "graph": graph, "options": options, "real": real}
    function = Lambdified()
    function.__setstate__(state)
    return function


def _shortened(expr: Any, expressions: list[Any], most_parts: int | None) -> str:
    waiting, count = list(expressions), 0
    while waiting and most_parts is not None and count <= most_parts:
        waiting.extend(waiting.pop().args)
        count += 1
    if most_parts is not None and count > most_parts:
        return "left out, since it has more parts than `docstring_limit`"
    try:
        return textwrap.shorten(str(expr), 78, placeholder="...")
    except RecursionError:
        return "left out, since it is nested too deeply"
