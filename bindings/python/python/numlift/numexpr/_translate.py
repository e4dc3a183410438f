"""From numexpr's text to a typed program, by way of the tree that Python's parser gives.

The text is never run as Python. With `k` an `int32` and `x` a `float32`, `where(k & 1 == 0, x, 2)`
becomes `((bitand(v0, int32(1)) == int32(0)) ? v1 : float32(2.0))`: each conversion is written out,
since numexpr's types do not meet as ours do.
"""

import ast
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from .._errors import ArgumentError, LimitError, ParseError, RunError, WrongTypeError
from . import _functions, _operators
from ._terms import Constant, Kind, Operand, Term, no_strings

_NO_TRUTH_VALUE = (
    "`and`, `or`, `not`, `if` and chained comparisons do not work on arrays: write `&`, `|`, `~` or `where`"
)


class Expression(NamedTuple):
    operand: ast.expr
    """All of it, or what its reduction covers."""
    reduction: str | None
    axis: ast.expr | None
    variables: tuple[str, ...]
    """In alphabetical order."""


class Translation(NamedTuple):
    source: str
    inputs: dict[str, str]
    """The program's name for each variable that it depends on."""
    kind: Kind


def parse(text: str) -> Expression:
    try:
        root = ast.parse(text, "<expr>", "eval").body
    except SyntaxError as error:
        raised = ParseError(f"{error.msg} in {text[:200]!r}")
        raised.line, raised.column = error.lineno, error.offset
        raise raised from None
    except (RecursionError, MemoryError):
        raise LimitError("the expression is nested too deeply") from None
    reduction, axis = None, None
    match root:
        case ast.Call(ast.Name(name), arguments, keywords) if name in _functions.REDUCTIONS:
            arguments = arguments + [keyword.value for keyword in keywords if keyword.arg == "axis"]
            if not root.args or len(arguments) > 2 or any(keyword.arg != "axis" for keyword in keywords):
                raise WrongTypeError(f"`{name}` takes an operand and an `axis`")
            reduction, root = name, arguments[0]
            axis = arguments[1] if len(arguments) == 2 else None
    variables = {node.id for node in _from_the_leaves(root) if isinstance(node, ast.Name)}
    return Expression(root, reduction, axis, tuple(sorted(variables)))


def translate(expression: Expression, kinds: Mapping[str, Kind], optimization: str) -> Translation:
    names = {name: f"v{position}" for position, name in enumerate(expression.variables)}
    variables = {name: Term(ours, kinds[name], frozenset([name])) for name, ours in names.items()}
    operand = _operand(expression.operand, variables, optimization)
    if expression.reduction and isinstance(operand, Term):
        source = _functions.reduction(expression.reduction, operand, _axis(expression.axis))
    else:
        source = operand.text_as(operand.kind)
    definitions = [text for name, text in _functions.DEFINITIONS.items() if name in source]
    inputs = {name: ours for name, ours in names.items() if name in operand.variables}
    return Translation("\n".join([*definitions, source]), inputs, operand.kind)


def _axis(node: ast.expr | None) -> int | None:
    if node is None or (isinstance(node, ast.Constant) and node.value is None):
        return None
    is_constant = not any(isinstance(each, ast.Name) for each in _from_the_leaves(node))
    axis = _operand(node, {}, "none") if is_constant else None
    if not isinstance(axis, Constant) or axis.kind > Kind.int64:
        raise WrongTypeError("`axis` must be a constant integer or None")
    if axis.value < 0:
        raise ArgumentError("negative axis are not supported")
    if axis.value >= 32:
        raise ArgumentError("reduction axis is out of bounds")
    return int(axis.value)


def _children(node: ast.expr) -> list[ast.expr]:
    """It refuses all that is not numexpr's grammar."""
    match node:
        case ast.Name() | ast.Constant():
            return []
        case ast.BinOp(left, _, right) | ast.Compare(left, [_], [right]):
            return [left, right]
        case ast.UnaryOp(ast.Not()) | ast.BoolOp() | ast.Compare() | ast.IfExp():
            raise WrongTypeError(_NO_TRUTH_VALUE)
        case ast.UnaryOp(_, operand) | ast.Attribute(operand, "real" | "imag"):
            return [operand]
        case ast.Call(ast.Name(name)) if name in _functions.REDUCTIONS:
            raise RunError("invalid program: reduction operations must occur last")
        case ast.Call(ast.Name(), arguments, []):
            return arguments
        case ast.Call(ast.Name(name)):
            raise WrongTypeError(f"`{name}` takes no keywords")
        case ast.Tuple():
            raise WrongTypeError("unsupported expression type: tuple")
    raise ArgumentError(f"Expression has a forbidden construct: `{ast.unparse(node)[:200]}`")


def _from_the_leaves(root: ast.expr) -> Iterator[ast.expr]:
    """Each node after its children. A long sum is deep, so there is no recursion."""
    waiting, visited = [root], []
    while waiting:
        visited.append(waiting.pop())
        waiting.extend(_children(visited[-1]))
    return reversed(visited)


def _operand(root: ast.expr, variables: Mapping[str, Term], optimization: str) -> Operand:
    done: dict[ast.expr, Operand] = {}
    for node in _from_the_leaves(root):
        operands = [done.pop(child) for child in _children(node)]
        match node:
            case ast.Name(name):
                done[node] = variables[name]
            case ast.Constant(int() | float() | complex() as number):
                done[node] = Constant(number)
            case ast.Constant(str() | bytes()):
                raise no_strings()
            case ast.BinOp(op=op) | ast.UnaryOp(op=op) | ast.Compare(ops=[op]):
                done[node] = _operators.apply(op, operands, optimization)
            case ast.Call(ast.Name(name)) | ast.Attribute(attr=name):
                done[node] = _functions.call(name, operands)
            case _:
                raise WrongTypeError(f"unsupported expression type: {ast.unparse(node)}")
    return done[root]
