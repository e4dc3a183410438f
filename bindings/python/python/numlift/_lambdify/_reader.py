"""Reads SymPy's expressions into a graph, with a step for each distinct part. Importing it imports SymPy."""

import math
from collections import defaultdict
from collections.abc import Generator, Iterable
from fractions import Fraction
from typing import Any

import mpmath  # type: ignore[import-untyped]
import sympy
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean, BooleanAtom
from sympy.matrices.expressions.matexpr import MatrixElement
from sympy.utilities.lambdify import MPMATH_TRANSLATIONS

from .._errors import UnknownNameError
from ._evalf import number_of
from ._forms import BY_ORDER, FORMS
from ._graph import Graph, Source, Step
from ._matrix_reader import Reading, is_about_matrices, read_matrices
from ._modules import Implementations
from ._rewrites import rewrite_of
from ._special import is_in_scipy
from ._symbols import Symbols

# Terms that are written out get SymPy's exact coefficients, as in `x**k/factorial(k)`. More make a loop.
_MOST_TERMS_WRITTEN = 1000
# From this size on, a constant that is added to an argument may be the start of time stamps.
_LEAST_OFFSET = 2**30


def read(expressions: list[Any], symbols: Symbols, implementations: Implementations) -> Graph:
    tables: set[int] = set()
    while True:
        reader = _Reader(symbols, implementations, tables, {})
        outputs = [reader.read_whole(expression) for expression in expressions]
        # An array that turned out to be a table is one for its fixed indices too.
        if not any(source.part == "element" and source.position in tables for source in reader.used):
            return Graph(symbols.inputs(reader.used), reader.steps, outputs)


class _Reader:
    def __init__(
        self, symbols: Symbols, implementations: Implementations, tables: set[int], bound: dict[Any, Source]
    ) -> None:
        """`bound` has the variables of the sums and integrals around the expressions."""
        self.steps: list[Step] = []
        self.used: dict[Source, int] = {}
        self._symbols, self._implementations, self._tables, self._bound = (
            symbols,
            implementations,
            tables,
            bound,
        )
        self._known: dict[Any, int] = {}
        self._stood_for: dict[Any, int] = {}
        # By identity, since comparing two large expressions can take exponential time. Each entry
        # holds its expression, so that the identity is not used again.
        self._read: dict[int, tuple[Any, int]] = {}

    def read_whole(self, expr: Any) -> int:
        if not self._implementations.has_own_printer:
            return self.read(expr)
        if expr.is_Matrix:
            entries = [self.read_whole(entry) for entry in expr.as_explicit()]
            return self._add("matrix", entries, tuple(map(int, expr.shape)))
        found, walk = {}, sympy.preorder_traversal(expr)
        for part in walk:
            is_entry = isinstance(part, MatrixElement) and self._symbols.source_of(part.parent) is not None
            if is_entry or self._symbols.source_of(part) is not None:
                found[part] = part if part.is_Symbol or part.is_Matrix else sympy.Dummy()
                walk.skip()
        function = self._implementations.by_sympy([*found.values()], expr.xreplace(found))
        return self._add("call", map(self.read, found), function)

    def read(self, expr: Any) -> int:
        waiting, step = [(expr, self._any(expr))], None
        while waiting:
            try:
                needed = waiting[-1][1].send(step)  # type: ignore[arg-type]
            except StopIteration as finished:
                done, step = waiting.pop()[0], finished.value
                self._read[id(done)] = done, step
                continue
            step = self._read[id(needed)][1] if id(needed) in self._read else None
            if step is None:
                waiting.append((needed, self._any(needed)))
        return self._read[id(expr)][1]

    def _add(self, name: str, operands: Iterable[int] = (), detail: Any = None) -> int:
        step = Step(name, tuple(operands), detail)
        # 1, 1.0 and True are equal, and are not the same number.
        key = (
            name,
            step.operands,
            repr(detail) if name == "number" or isinstance(detail, (int, tuple)) else id(detail),
        )
        if key not in self._known:
            self._known[key] = len(self.steps)
            self.steps.append(step)
        return self._known[key]

    def _input(self, source: Source) -> int:
        return self.used.setdefault(source, self._add("input", (), source))

    def _number(self, value: Any) -> int:
        return self._add("number", (), value)

    def _source_of(self, expr: Any) -> Source | None:
        if isinstance(expr, (sympy.Symbol, sympy.Idx)) and expr in self._bound:
            return self._bound[expr]
        source = self._symbols.source_of(expr)
        # In a sum over `t`, `q(t)` is not the argument `q(t)`.
        if source is None or (self._bound and not expr.is_Symbol and expr.has(*self._bound)):
            return None
        return None if source.part and source.position in self._tables else source

    def _each(self, expressions: Iterable[Any]) -> Generator[Any, int, list[int]]:
        steps = []
        for expr in expressions:
            steps.append((yield expr))
        return steps

    def _stand_ins(self, arguments: Iterable[Any]) -> Generator[Any, int, list[Any]]:
        """Symbols for those that are numbers or truths, so that SymPy does not walk or simplify them again."""
        results = []
        for argument in arguments:
            is_scalar = isinstance(argument, (sympy.Expr, Boolean)) and not argument.is_Matrix
            if is_scalar and argument.args:
                step = yield argument
                argument = sympy.Dummy()
                self._stood_for[argument] = step
            results.append(argument)
        return results

    def _any(self, expr: Any) -> Reading:
        if expr.is_Dummy and expr in self._stood_for:
            return self._stood_for[expr]
        if (source := self._source_of(expr)) is not None:
            return self._input(source)
        if (number := _plain_number(expr)) is not None:
            return self._number(number)
        if isinstance(expr, sympy.Idx):
            return (yield expr.label)
        if isinstance(expr, sympy.Indexed):
            return (yield from self._element(expr))
        is_unknown = (
            isinstance(expr, MatrixElement) and expr.parent.is_symbol and not self._source_of(expr.parent)
        )
        if is_about_matrices(expr) and not is_unknown:
            return (yield from read_matrices(expr, self._add))
        if isinstance(expr, (sympy.Symbol, sympy.IndexedBase, MatrixElement)):
            raise UnknownNameError(f"`{expr}` is not one of the arguments")
        if isinstance(expr, sympy.Derivative):
            raise UnknownNameError(
                f"`{expr}` is not one of the arguments: make it one, or call `doit()` first"
            )

        function = type(expr)
        is_sympys = (function.__module__ or "").startswith("sympy.") and not isinstance(expr, AppliedUndef)
        name = function.__name__ if is_sympys else ""
        if isinstance(expr, sympy.core.function.Application):
            is_known = name in FORMS or name in BY_ORDER or is_in_scipy(name, len(expr.args))
            own = self._implementations.of(function, is_known or rewrite_of(name, expr) is not None)
            if own is None and not is_sympys and hasattr(expr, "_numpycode"):
                dummies = [sympy.Dummy() for _ in expr.args]
                own = self._implementations.by_sympy(dummies, function(*dummies))
            if own is not None:
                return self._add("call", (yield from self._each(expr.args)), own)
        step = yield from self._by_name(name, expr)
        operands = [self.steps[operand].name for operand in self.steps[step].operands]
        if set(operands) == {"number"} and self.steps[step].name != "call" and isinstance(expr, sympy.Expr):
            value = None if expr.free_symbols else number_of(expr)
            return step if value is None else self._number(value)
        return step

    def _by_name(self, name: str, expr: Any) -> Reading:
        if rewrite := rewrite_of(name, expr):
            return (yield rewrite(*(yield from self._stand_ins(expr.args))))
        match name:
            case "Mul":
                return (yield from self._product(expr))
            case "Pow":
                return (yield from self._power(*expr.args))
            case "Piecewise":
                return (yield from self._piecewise(expr))
            case "Sum" | "Product" | "Integral":
                return (yield from self._over_range(name, expr))
            case "Xor":
                step, *others = yield from self._each(expr.args)
                for other in others:
                    step = self._add(name, [step, other])
                return step
            case "Max" | "Min" if len(expr.args) == 1:
                return (yield expr.args[0])
            case "Add":
                return self._add(name, (yield from self._each(self._with_differences(expr.args))))
            case "And" | "Or" | "ITE":
                return self._add(name, (yield from self._each(expr.args)))
        if name in BY_ORDER and not expr.args[0].is_Number and expr.args[0].is_integer:
            name += " of whole order"
        elif not (name in FORMS or name in BY_ORDER or is_in_scipy(name, len(expr.args))):
            return (yield from self._by_evalf(name, expr))
        return self._add(name, (yield from self._each(expr.args)), type(expr))

    def _by_evalf(self, name: str, expr: Any) -> Reading:
        function = type(expr)
        if not _has_evalf(expr):
            is_constant = isinstance(expr, sympy.Expr) and expr.is_number
            if is_constant and (value := number_of(expr)) is not None:
                return self._number(value)
            if name:
                raise UnknownNameError(f"numlift has no function for SymPy's `{name}`: give one in `modules`")
            raise UnknownNameError(
                f"`{function.__name__}` is not one of SymPy's functions, and `{expr}` is not an argument: "
                "make it one, or give a function in `modules`"
            )
        # The parameters of `hyper` and `meijerg` are in tuples.
        operands: dict[Any, Any] = {}

        def with_dummies(argument: Any) -> Any:
            if isinstance(argument, sympy.Tuple):
                return tuple(map(with_dummies, argument))
            operands[dummy := sympy.Dummy()] = argument
            return dummy

        template = function(*map(with_dummies, expr.args))
        steps = yield from self._each(operands.values())
        return self._add(
            name or f"{function.__module__}.{function.__name__}", steps, sympy.Lambda((*operands,), template)
        )

    def _with_differences(self, terms: Iterable[Any]) -> list[Any]:
        """SymPy makes `1e-9*x - 1e-9*y` of `1e-9*(x - y)`, which would lose the difference of two time stamps.

        It does the same where `y` is a large number.
        """
        kept, by_size = [], defaultdict(list)
        for term in terms:
            size, *others = term.args if term.is_Mul and self._source_of(term) is None else [term]
            if (
                len(others) == 1
                and size.is_Number
                and size.is_finite
                and self._source_of(others[0]) is not None
            ):
                by_size[abs(size)].append(term)
            else:
                kept.append(term)
        constants = [term for term in kept if term.is_Number and term.is_finite]
        for size, group in by_size.items():
            offsets = [offset for each in constants[:1] if (offset := _offset(each, size)) is not None]
            if offsets:
                kept.remove(constants.pop(0))
            if offsets or len({term.args[0] for term in group}) == 2:
                difference = sympy.Add(*offsets, *[sympy.sign(term.args[0]) * term.args[1] for term in group])
                group = [sympy.Mul(size, difference, evaluate=False)]
            kept += group
        return kept

    def _product(self, expr: Any) -> Reading:
        """A quotient is one division, which rounds once and cannot overflow in a reciprocal."""
        above, below = [], []
        for factor in expr.args:
            if isinstance(fraction := _plain_number(factor), Fraction):
                above += [self._number(fraction.numerator)] if fraction.numerator != 1 else []
                below.append(self._number(fraction.denominator))
            elif factor.is_Pow and _is_negative(factor.exp) and self._source_of(factor) is None:
                below.append((yield from self._power(factor.base, -factor.exp)))
            else:
                above.append((yield factor))
        above = above or [self._number(1)]
        return self._add("Mul", above + below, len(above))

    def _power(self, base: Any, exponent: Any) -> Reading:
        if exponent is sympy.S.One:
            return (yield base)
        if exponent.is_Rational and exponent.p == 1 and exponent.q in (2, 3):
            name = "sqrt" if exponent.q == 2 else "cbrt"
            own = self._implementations.replacement(name)
            return self._add("call" if own else name, [(yield base)], own)
        if exponent in (-sympy.S.Half, sympy.S.NegativeOne):
            return self._add("Mul", [self._number(1), (yield from self._power(base, -exponent))], 1)
        return self._add("Pow", [(yield base), (yield exponent)])

    def _piecewise(self, expr: Any) -> Reading:
        chosen = self._number(math.nan)
        for value, condition in reversed([piece.args for piece in expr.args]):
            step = yield value
            chosen = step if condition is sympy.true else self._add("ITE", [(yield condition), step, chosen])
        return chosen

    def _element(self, expr: Any) -> Reading:
        position, rank = self._symbols.position_of(expr.base), len(expr.indices)
        if position is None:
            raise UnknownNameError(f"`{expr}` is not one of the arguments, and neither is `{expr.base}`")
        self._tables.add(position)
        indices = yield from self._each(expr.indices)
        return self._add("element", [self._input(Source(position, "table", (rank,))), *indices])

    def _over_range(self, name: str, expr: Any) -> Reading:
        """Takes the outermost range."""
        *inner, (variable, *bounds) = expr.limits
        if len(bounds) != 2:
            raise UnknownNameError(f"`{expr}` has no bounds: give it some, or call `doit()` first")
        first, last = bounds
        body = expr.func(expr.function, *inner) if inner else expr.function
        is_endless = any(bound in (sympy.oo, -sympy.oo) for bound in bounds)
        if (name == "Integral" or is_endless) and expr.is_number and (value := number_of(expr)) is not None:
            return self._number(value)
        if name != "Integral" and is_endless:
            raise UnknownNameError(f"the `{name}` `{expr}` has no end: give it one, or call `doit()` first")
        is_fixed = name != "Integral" and first.is_Integer and last.is_Integer
        if is_fixed and _count_of_terms(expr, abs(int(last - first)) + 1) <= _MOST_TERMS_WRITTEN:
            return (yield _written_out(name, body, variable, int(first), int(last)))

        own = Source(min([0, *(source.position for source in self._bound.values())]) - 1)
        bound = (
            self._bound | {variable: own} | ({variable.label: own} if isinstance(variable, sympy.Idx) else {})
        )
        reader = _Reader(self._symbols, self._implementations, self._tables, bound)
        output = reader.read(body)
        others = [source for source in reader.used if source != own]
        graph = Graph({source: f"_x{k}" for k, source in enumerate([own, *others])}, reader.steps, [output])
        return self._add(name, [(yield first), (yield last), *map(self._input, others)], graph)


def _offset(constant: Any, factor: Any) -> Any:
    """The large number that SymPy may have multiplied by `factor`, to get this constant."""
    offset = constant / factor if factor else sympy.S.Zero
    if (
        not _LEAST_OFFSET <= abs(offset) < 2**63
        or factor == 1
        or (offset.is_Rational and not offset.is_Integer)
    ):
        return None
    if offset.is_Float and float(offset) * float(factor) != float(constant):
        return None
    return sympy.Integer(offset) if abs(offset) >= 2**53 else offset


def _count_of_terms(expr: Any, outermost: int) -> int:
    """With those of the ranges within. One whose length varies is taken to be as long as the outermost."""
    sizes = [last - first for each in expr.atoms(sympy.Sum, sympy.Product) for _, first, last in each.limits]
    return math.prod(abs(int(size)) + 1 if size.is_Integer else outermost for size in sizes)


def _written_out(name: str, body: Any, variable: Any, first: int, last: int) -> Any:
    """As in SymPy, the sum from 5 to 1 is minus that from 2 to 4, and the product its reciprocal."""
    is_reversed = last < first
    terms = [
        body.subs(variable, k) for k in (range(last + 1, first) if is_reversed else range(first, last + 1))
    ]
    if name == "Sum":
        return -sympy.Add(*terms) if is_reversed else sympy.Add(*terms)
    return 1 / sympy.Mul(*terms) if is_reversed else sympy.Mul(*terms)


def _plain_number(expr: Any) -> Any:
    if isinstance(expr, BooleanAtom):
        return bool(expr)
    if expr.is_Integer and abs(expr.p) < 2**63:
        return int(expr)
    if expr.is_Rational and abs(expr.p) < 2**63 and expr.q < 2**53:
        return Fraction(int(expr.p), int(expr.q))
    if expr.is_Number or expr.is_NumberSymbol:
        return float(expr)
    return 1j if expr is sympy.I else math.nan if expr is sympy.zoo else None


def _is_negative(expr: Any) -> bool:
    return bool(expr.is_Number and expr.is_negative)


def _has_evalf(expr: Any) -> bool:
    function = type(expr)
    if not isinstance(expr, sympy.Function) or isinstance(expr, AppliedUndef) or hasattr(function, "_imp_"):
        return False
    if function._eval_evalf is not sympy.Function._eval_evalf or hasattr(function, "_eval_mpmath"):
        return True
    name = MPMATH_TRANSLATIONS.get(function.__name__, function.__name__)
    return function.__module__.startswith("sympy.") and hasattr(mpmath, name)
