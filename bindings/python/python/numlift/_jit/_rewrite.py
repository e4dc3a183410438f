"""Rewrites a function so that all that can touch an array goes through the native helpers.

    u[1:] += dt*f(u)       ->  update_item(hold_item(u, 1:), binary(dt, call(f, u), MULT), ADD)
    for x in xs: body      ->  for x in iterate(xs, 0, True): (rewritten body if -gate else body)
    x = y                  ->  new = y; drop[x]; x = new; del new
    import scipy           ->  settle(); import scipy

The last line is the rule for all that is not listed here: compute what is deferred, and then run the original.
The helpers and gates are constants of the code, and `new` is bound only within its line, so `locals()` has no new name.
"""

import ast
import copy
import inspect
import sys
from collections.abc import Callable, Sequence
from types import CodeType, FunctionType
from typing import Any

from ._helpers import CODES, native
from ._last_uses import Uses
from ._source import Definition, source_of

_MARK = "\0numlift.jit "
_SUSPENDS = inspect.CO_GENERATOR | inspect.CO_COROUTINE | inspect.CO_ASYNC_GENERATOR
#: The helpers that do not hand on the array that they are given.
_CONSUMERS = {
    "binary",
    "unary",
    "in_place",
    "item",
    "set_item",
    "update_item",
    "attribute",
    "method",
    "call",
    "hand_over",
}
_LOAD = ast.Load()
#: The local that has a value on its way to its targets. No program can spell it.
_NEW = ".new"


def rewritten(function: FunctionType) -> CodeType | str:
    """The code that defers, or why there is none."""
    code = function.__code__
    if code.co_flags & _SUSPENDS:
        return "it is a generator or a coroutine; decorate the functions that it calls"
    if not native.Deferred:
        return "this NumPy is too new for this numlift"
    try:
        source = source_of(function)
        if source is None:
            return "its source was not found, or has changed; define it in a file or a notebook's cell"
        if sys.version_info >= (3, 14) and "resize" in code.co_names and _resizes_a_name(source.tree):
            return "NumPy's `resize` would count more references to its array; pass `refcheck=False`"
        classes = [name for name, is_function in source.scopes if not is_function]
        rewriter = _Rewriter(code, classes[-1] if classes else "")
        made = source.compile(rewriter.definition(source.tree))
    except (RecursionError, SyntaxError, ValueError):
        return "it is nested too deeply, or declares a global inside a loop"
    return (
        _linked(made, rewriter.constants) if made.co_freevars == code.co_freevars else "its scope is unusual"
    )


def _linked(code: CodeType, constants: dict[str, object]) -> CodeType:
    def link(value: object) -> object:
        if isinstance(value, CodeType):
            return _linked(value, constants)
        return constants.get(value, value) if isinstance(value, str) else value

    return code.replace(co_consts=tuple(map(link, code.co_consts)))


def _place(node: ast.expr | ast.stmt) -> dict[str, Any]:
    return {
        "lineno": node.lineno,
        "col_offset": node.col_offset,
        "end_lineno": node.end_lineno,
        "end_col_offset": node.end_col_offset,
    }


def _changed(node: Any, **fields: object) -> Any:
    kind: Any = type(node)
    made = kind.__new__(kind)
    made.__dict__.update(node.__dict__, **fields)
    return made


def _is_constant(node: ast.expr) -> bool:
    """Whether Python folds it."""
    if isinstance(node, ast.BinOp):
        return _is_constant(node.right) and _is_constant(node.left)
    return _is_constant(node.operand) if isinstance(node, ast.UnaryOp) else isinstance(node, ast.Constant)


def _is_result(node: ast.expr) -> bool:
    """Whether the interpreter holds a reference of its own to the value."""
    return isinstance(node, ast.BinOp | ast.UnaryOp | ast.Compare | ast.Call | ast.Subscript)


def _may_end(node: ast.expr) -> bool:
    """Whether the value may have no owner but the interpreter's stack."""
    return not (isinstance(node, ast.Name) or _is_constant(node))


def _assigned(*nodes: ast.AST) -> dict[str, ast.Name]:
    """A read of each name that is assigned to in them."""
    names = (part for node in nodes for part in ast.walk(node) if isinstance(part, ast.Name))
    return {name.id: _changed(name, ctx=_LOAD) for name in names if isinstance(name.ctx, ast.Store)}


def _caught(node: ast.Try) -> set[str]:
    """The names in its `except` clauses."""
    kinds = [handler.type or ast.Name("BaseException") for handler in node.handlers]
    return {getattr(part, "id", "") for kind in kinds for part in ast.walk(kind)}


def _resizes_a_name(tree: ast.AST) -> bool:
    """From Python 3.14 on that works only where the compiler borrows the local, which other code around it can prevent."""
    for node in ast.walk(tree):
        match node:
            case ast.Expr(ast.Call(ast.Attribute(ast.Name(), "resize"), _, [])):
                return True
    return False


def _depth(target: ast.expr) -> int:
    """The levels of unpacking."""
    if isinstance(target, ast.Tuple | ast.List):
        return 1 + max(map(_depth, target.elts), default=0)
    return _depth(target.value) if isinstance(target, ast.Starred) else 0


class _Rewriter:
    """It leaves the tree as it is, since loops keep their original bodies too."""

    def __init__(self, code: CodeType, class_name: str) -> None:
        self.local_names, self.class_name = {*code.co_varnames, *code.co_cellvars}, class_name.lstrip("_")
        #: The locals that hold nothing yet, unless a loop is around the statement that is being rewritten.
        self.unbound = set(code.co_varnames[code.co_argcount + code.co_kwonlyargcount :])
        self.loops = 0
        self.constants: dict[str, object] = {}
        self.uses = Uses()
        #: The arguments of the helpers that could be told of a last use.
        self.argument_lists: list[list[ast.expr]] = []

    def definition(self, tree: Definition) -> Definition:
        made = copy.copy(tree)
        if isinstance(made, ast.Lambda):
            made.body = self.expression(made.body)
        else:
            made.body = [self.effect("begin", made.body[0]), *self.block(made.body)]
        last = self.uses.last_reads()
        for arguments in self.argument_lists:
            for position, read in enumerate(arguments):
                if isinstance(read, ast.Name) and read in last:
                    arguments[position] = self.helper("last", read, read)
        return made

    def native(self, attribute: str, near: ast.expr | ast.stmt) -> ast.expr:
        mark, place = _MARK + attribute, _place(near)
        self.constants[mark] = getattr(native, attribute)
        test, own, other = (ast.Constant(it, **place) for it in (True, mark, None))
        # Python warns of a call of a bare string. It drops this test, and so only loads the constant.
        return ast.IfExp(test, own, other, **place)

    def helper(self, name: str, near: ast.expr | ast.stmt, *arguments: ast.expr | int | str) -> ast.Call:
        place = _place(near)
        values = [it if isinstance(it, ast.expr) else ast.Constant(it, **place) for it in arguments]
        if name in _CONSUMERS:
            self.argument_lists.append(values)
        return ast.Call(self.native(name, near), values, [], **place)

    def gate(self) -> str:
        mark = f"{_MARK}{len(self.constants)}"
        self.constants[mark] = native.Gate()
        return mark

    def ask(self, gate: str, sign: ast.unaryop, near: ast.expr | ast.stmt) -> ast.expr:
        """`-gate` starts a turn, and `+gate` gives its answer again."""
        return ast.UnaryOp(sign, ast.Constant(gate, **_place(near)), **_place(near))

    def attribute_name(self, node: ast.Attribute) -> str:
        is_private = self.class_name and node.attr.startswith("__") and not node.attr.endswith("__")
        return f"_{self.class_name}{node.attr}" if is_private else node.attr

    def note_reads(self, node: ast.AST) -> None:
        names = (part for part in ast.walk(node) if isinstance(part, ast.Name))
        self.uses.events.extend((name.id, name) for name in names if name.id in self.local_names)

    # Expressions

    def expression(self, node: ast.expr) -> ast.expr:
        rule: Callable[[ast.expr], ast.expr | None] | None = getattr(self, f"on_{type(node).__name__}", None)
        made = rule(node) if rule else None
        if made is None:
            self.note_reads(node)
        return made or self.after_barrier(node)

    def after_barrier(self, node: ast.expr) -> ast.expr:
        return ast.BoolOp(ast.Or(), [self.helper("settle", node), node], **_place(node))

    def plain(self, node: ast.expr) -> ast.expr:
        return node if _is_constant(node) else self.helper("plain", node, self.expression(node))

    def test(self, node: ast.expr) -> ast.expr:
        if isinstance(node, ast.BoolOp):
            return _changed(node, values=[self.test(value) for value in node.values])  # type: ignore[no-any-return]
        made = self.expression(node)
        is_truth_value = isinstance(made, ast.Constant | ast.UnaryOp) or (
            isinstance(made, ast.Compare)
            and isinstance(made.ops[-1], ast.Is | ast.IsNot | ast.In | ast.NotIn)
        )
        return made if is_truth_value else self.helper("truth", node, made)

    def on_Constant(self, node: ast.Constant) -> ast.expr:
        return node

    def on_Name(self, node: ast.Name) -> ast.expr:
        if node.id in self.local_names:
            self.uses.events.append((node.id, node))
        return node

    def operator(self, node: ast.expr, left: ast.expr, operator: ast.AST, right: ast.expr) -> ast.expr:
        code = CODES[type(operator).__name__] + _is_result(left) + 2 * _is_result(right)
        return self.helper("binary", node, self.expression(left), self.expression(right), code)

    def on_BinOp(self, node: ast.BinOp) -> ast.expr:
        return node if _is_constant(node) else self.operator(node, node.left, node.op, node.right)

    def on_UnaryOp(self, node: ast.UnaryOp) -> Any:
        if _is_constant(node):
            return node
        if isinstance(node.op, ast.Not):
            return _changed(node, operand=self.test(node.operand))
        code = CODES[type(node.op).__name__] + _is_result(node.operand)
        return self.helper("unary", node, self.expression(node.operand), code)

    def on_BoolOp(self, node: ast.BoolOp) -> Any:
        tested = [self.helper("truth", value, self.expression(value)) for value in node.values[:-1]]
        return _changed(node, values=[*tested, self.expression(node.values[-1])])

    def on_IfExp(self, node: ast.IfExp) -> Any:
        test = self.test(node.test)
        return _changed(node, test=test, body=self.expression(node.body), orelse=self.expression(node.orelse))

    def on_Compare(self, node: ast.Compare) -> Any:
        first, right = node.ops[0], node.comparators[0]
        if len(node.ops) == 1 and type(first).__name__ in CODES:
            return self.operator(node, node.left, first, right)
        if len(node.ops) == 1 and isinstance(first, ast.In | ast.NotIn) and _is_constant(node.left):
            return _changed(node, comparators=[self.helper("keys", right, self.expression(right))])
        is_identity = all(isinstance(operator, ast.Is | ast.IsNot) for operator in node.ops)
        left, *others = map(self.expression if is_identity else self.plain, [node.left, *node.comparators])
        return _changed(node, left=left, comparators=others)

    def on_NamedExpr(self, node: ast.NamedExpr) -> Any:
        self.unbound.discard(node.target.id)
        return _changed(node, value=self.helper("settled", node, self.expression(node.value)))

    def on_Subscript(self, node: ast.Subscript) -> ast.expr:
        container, index = self.expression(node.value), self.expression(node.slice)
        return self.helper("item", node, container, index, *[True] * _may_end(node.value))

    def on_Slice(self, node: ast.Slice) -> Any:
        lower, upper, step = (part and self.expression(part) for part in (node.lower, node.upper, node.step))
        return _changed(node, lower=lower, upper=upper, step=step)

    def on_Attribute(self, node: ast.Attribute) -> ast.expr:
        owner, name = self.expression(node.value), self.attribute_name(node)
        return self.helper("attribute", node, owner, name, *[True] * _may_end(node.value))

    def argument(self, node: ast.expr) -> ast.expr:
        """A choice may be a local that the stack only borrows. A helper's result is the stack's own."""
        made = self.expression(node)
        return self.helper("unpack", node, made, 0) if isinstance(node, ast.IfExp | ast.BoolOp) else made

    def on_Call(self, node: ast.Call) -> ast.expr | None:
        own, near = node.func, node
        match node:
            case ast.Call(ast.Name("sum"), [ast.GeneratorExp() as items], []) if made := self.on_ListComp(
                items
            ):
                is_sum = ast.Compare(own, [ast.Is()], [self.native("sum", node)], **_place(node))
                return ast.IfExp(
                    is_sum, self.helper("total", node, made), self.after_barrier(node), **_place(node)
                )
            # These would count the helpers' references.
            case ast.Call(ast.Attribute(attr="resize" | "getrefcount") | ast.Name("getrefcount")):
                return None
        if isinstance(own, ast.Attribute):
            function: ast.expr = self.helper(
                "method", own, self.expression(own.value), self.attribute_name(own)
            )
            # In a chain of methods over several lines, Python names the line of the one that failed.
            if own.end_lineno != node.lineno:
                near = _changed(node, lineno=own.end_lineno, col_offset=0)
        else:
            function = self.expression(own)
        given, values = [*node.args, *(it.value for it in node.keywords)], map(self.argument, node.args)
        results = sum(_may_end(value) << position for position, value in enumerate(given[:31]))
        if any(isinstance(it, ast.Starred) for it in node.args) or not all(it.arg for it in node.keywords):
            made = ast.Call(self.helper("spread", near, function), list(values), [], **_place(near))
        elif results:
            made = self.helper("hand_over", near, results, function, *values)
        else:
            made = self.helper("call", near, function, *values)
        for keyword in node.keywords:
            value = self.argument(keyword.value)
            made.keywords.append(
                _changed(keyword, value=value if keyword.arg else self.helper("keys", node, value))
            )
        return made

    def on_Starred(self, node: ast.Starred) -> Any:
        return _changed(node, value=self.helper("unpack", node, self.expression(node.value), 1))

    def on_Tuple(self, node: ast.Tuple | ast.List) -> Any:
        return _changed(node, elts=[self.expression(item) for item in node.elts])

    on_List = on_Tuple

    def on_Dict(self, node: ast.Dict) -> Any:
        if not all(key and _is_constant(key) for key in node.keys):
            return None
        return _changed(node, values=[self.expression(value) for value in node.values])

    def on_JoinedStr(self, node: ast.JoinedStr) -> Any:
        def piece(part: ast.expr) -> Any:
            if not isinstance(part, ast.FormattedValue):
                return part
            value = self.plain(part.value)
            return _changed(
                part, value=value, format_spec=part.format_spec and self.expression(part.format_spec)
            )

        return _changed(node, values=[piece(part) for part in node.values])

    def on_Lambda(self, node: ast.Lambda) -> ast.expr | None:
        """An inner function keeps its own code, and is rewritten when it is called from here."""
        return node if self.is_made_quietly(node) else None

    def is_made_quietly(self, node: Definition) -> bool:
        self.note_reads(node)
        defaults = [default for default in [*node.args.defaults, *node.args.kw_defaults] if default]
        return all(isinstance(default, ast.Name) or _is_constant(default) for default in defaults)

    def on_ListComp(self, node: ast.ListComp | ast.GeneratorExp) -> Any:
        if any(
            not isinstance(part, ast.Name | ast.Tuple | ast.expr_context)
            for loop in node.generators
            for part in ast.walk(loop.target)
        ):
            return None
        start = len(self.uses.events)
        loops = [
            _changed(
                loop, iter=self.items(loop.iter, loop.target), ifs=[self.test(test) for test in loop.ifs]
            )
            for loop in node.generators
        ]
        gate = self.gate()
        tried = self.helper("end_turn", node.elt, gate, self.expression(node.elt))
        item = ast.IfExp(self.ask(gate, ast.USub(), node.elt), tried, node.elt, **_place(node.elt))
        self.uses.loops.append((start, len(self.uses.events)))
        return _changed(node, elt=item, generators=loops)

    def items(self, iterable: ast.expr, target: ast.expr) -> ast.expr:
        is_named = isinstance(iterable, ast.Name)
        return self.helper("iterate", iterable, self.expression(iterable), _depth(target), is_named)

    # Statements

    def block(self, nodes: Sequence[ast.stmt]) -> list[ast.stmt]:
        made: list[ast.stmt] = []
        for node in nodes:
            rule: Callable[[ast.stmt], ast.stmt | list[ast.stmt] | None] | None = getattr(
                self, f"on_{type(node).__name__}", None
            )
            statement = rule(node) if rule else None
            if statement is None:
                self.note_reads(node)
                self.unbound -= _assigned(node).keys()
                statement = [self.effect("settle", node), node]
            made += statement if isinstance(statement, list) else [statement]
        return made

    def drop(self, *reads: ast.Name) -> ast.stmt:
        place = _place(reads[0])
        if len(reads) > 1:
            return self.effect("drop_all", reads[0], ast.Tuple(list(reads), _LOAD, **place))
        return ast.Expr(ast.Subscript(self.native("drop", reads[0]), reads[0], _LOAD, **place), **place)

    def drops(self, names: dict[str, ast.Name]) -> list[ast.stmt]:
        """Shows the helpers what these names hold, before it is replaced and so may end."""
        reads = [read for name, read in names.items() if self.loops or name not in self.unbound]
        made: list[ast.stmt] = []
        # Each alone, since another may be unbound, and then together, since they may share an object.
        for group in [[read] for read in reads] + [reads] * (len(reads) > 1):
            near, place = group[0], _place(group[0])
            handler = ast.ExceptHandler(self.native("NameError", near), None, [ast.Pass(**place)], **place)
            made.append(ast.Try([self.drop(*group)], [handler], [], [], **place))
        self.unbound -= names.keys()
        return made

    def loop_body(self, nodes: list[ast.stmt]) -> list[ast.stmt]:
        self.loops += 1
        made = self.block(nodes)
        self.loops -= 1
        return made

    def followed(self, body: list[ast.stmt], helper: str, *arguments: int | str) -> ast.stmt:
        """With a helper after it, however it ends."""
        return ast.Try(body, [], [], [self.effect(helper, body[-1], *arguments)], **_place(body[0]))

    def effect(self, name: str, near: ast.stmt | ast.expr, *arguments: ast.expr | int | str) -> ast.stmt:
        return ast.Expr(self.helper(name, near, *arguments), **_place(near))

    def on_Pass(self, node: ast.stmt) -> ast.stmt:
        return node

    on_Break = on_Continue = on_Global = on_Nonlocal = on_Pass

    def on_Expr(self, node: ast.Expr | ast.Return) -> Any:
        return _changed(node, value=node.value and self.expression(node.value))

    on_Return = on_Expr

    def on_Delete(self, node: ast.Delete) -> list[ast.stmt] | None:
        """The end of an object can run its code."""
        if not all(isinstance(target, ast.Name) and target.id in self.local_names for target in node.targets):
            return None
        place = _place(node)
        steps: list[ast.stmt] = []
        for target in node.targets:
            steps += [self.drop(_changed(target, ctx=_LOAD)), ast.Delete([target], **place)]
        return steps

    def on_FunctionDef(self, node: ast.FunctionDef) -> list[ast.stmt] | None:
        is_quiet = self.is_made_quietly(node) and not node.decorator_list and node.name in self.local_names
        drops = self.drops({node.name: ast.Name(node.name, _LOAD, **_place(node))})
        return [*drops, node] if is_quiet else None

    def on_Assert(self, node: ast.Assert) -> Any:
        return _changed(node, test=self.test(node.test), msg=node.msg and self.plain(node.msg))

    def is_shared(self, target: ast.expr) -> bool:
        """Whether it assigns to a global, or to a local of an outer function."""
        if isinstance(target, ast.Tuple | ast.List):
            return any(map(self.is_shared, target.elts))
        if isinstance(target, ast.Starred):
            return self.is_shared(target.value)
        return isinstance(target, ast.Name) and target.id not in self.local_names

    def target(self, node: ast.expr) -> Any:
        if isinstance(node, ast.Name):
            self.uses.events.append((node.id, None))
            return node
        if isinstance(node, ast.Tuple | ast.List):
            return _changed(node, elts=[self.target(item) for item in node.elts])
        if isinstance(node, ast.Starred):
            return _changed(node, value=self.target(node.value))
        assert isinstance(node, ast.Subscript | ast.Attribute)
        made = _changed(node, value=self.helper("Target", node, self.expression(node.value)))
        return _changed(made, slice=self.expression(node.slice)) if isinstance(node, ast.Subscript) else made

    def on_Assign(self, node: ast.Assign) -> Any:
        value, (first, *others) = self.expression(node.value), node.targets
        if isinstance(first, ast.Subscript) and not others:
            container, index = self.expression(first.value), self.expression(first.slice)
            return self.effect("set_item", first, value, container, index, _is_result(node.value))
        if isinstance(first, ast.Attribute) and not others:
            return self.effect(
                "set_attribute", first, value, self.expression(first.value), self.attribute_name(first)
            )
        depth = max(map(_depth, node.targets))
        if any(map(self.is_shared, node.targets)):
            value = self.helper("publish", node, value)
        elif depth > isinstance(node.value, ast.Tuple):
            value = self.helper("unpack", node, value, depth)
        made = _changed(node, value=value, targets=[self.target(target) for target in node.targets])
        drops, place = self.drops(_assigned(*node.targets)), _place(node)
        if not drops:
            return made
        store, load, delete = (ast.Name(_NEW, it, **place) for it in (ast.Store(), _LOAD, ast.Del()))
        assign, forget = _changed(made, value=load), ast.Delete([delete], **place)
        may_fail = not all(isinstance(target, ast.Name) for target in node.targets)
        last = [ast.Try([assign], [], [], [forget], **place)] if may_fail else [assign, forget]
        return [ast.Assign([store], value, **place), *drops, *last]

    def on_AnnAssign(self, node: ast.AnnAssign) -> Any:
        return self.on_Assign(ast.Assign([node.target], node.value, **_place(node))) if node.value else None

    def on_AugAssign(self, node: ast.AugAssign) -> ast.stmt:
        target, code = node.target, CODES[type(node.op).__name__] + 2 * _is_result(node.value)
        if isinstance(target, ast.Subscript):
            held = self.helper(
                "hold_item", target, self.expression(target.value), self.expression(target.slice)
            )
            return self.effect("update_item", node, held, self.expression(node.value), code)
        if isinstance(target, ast.Attribute):
            held = self.helper(
                "hold_attribute", target, self.expression(target.value), self.attribute_name(target)
            )
            return self.effect("update_attribute", node, held, self.expression(node.value), code)
        read = _changed(target, ctx=_LOAD)
        value: ast.expr = self.helper("in_place", node, read, self.expression(node.value), code)
        # The array lives on under its name, so this read is never the last.
        self.on_Name(_changed(read))
        if self.is_shared(target):
            value = self.helper("publish", node, value)
        return ast.Assign([target], value, **_place(node))

    def on_If(self, node: ast.If) -> Any:
        return _changed(
            node, test=self.test(node.test), body=self.block(node.body), orelse=self.block(node.orelse)
        )

    def on_For(self, node: ast.For) -> Any:
        if self.is_shared(node.target):
            return None
        items, start = self.items(node.iter, node.target), len(self.uses.events)
        target, gate, names = self.target(node.target), self.gate(), _assigned(node.target)
        drops, tried = self.drops(names), self.loop_body(node.body)
        tried += self.drops({it: names[it] for it in _assigned(*node.body) if it in names})
        body = ast.If(self.ask(gate, ast.USub(), node), tried, node.body, **_place(node))
        self.uses.loops.append((start, len(self.uses.events)))
        made = _changed(node, iter=items, target=target, body=[body], orelse=self.block(node.orelse))
        return [*drops, made, self.effect("end_turn", node, gate)]

    def on_While(self, node: ast.While) -> Any:
        start, gate = len(self.uses.events), self.gate()
        test = ast.IfExp(
            self.ask(gate, ast.USub(), node), self.test(node.test), node.test, **_place(node.test)
        )
        body = ast.If(self.ask(gate, ast.UAdd(), node), self.loop_body(node.body), node.body, **_place(node))
        self.uses.loops.append((start, len(self.uses.events)))
        made = _changed(node, test=test, body=[body], orelse=self.block(node.orelse))
        return [made, self.effect("end_turn", node, gate)]

    def on_With(self, node: ast.With) -> Any:
        targets = [item.optional_vars for item in node.items if item.optional_vars]
        if any(map(self.is_shared, targets)):
            return None
        self.unbound -= _assigned(*node.items).keys()
        items = [
            ast.withitem(
                self.helper("manage", item.context_expr, self.expression(item.context_expr)),
                item.optional_vars and self.target(item.optional_vars),
            )
            for item in node.items
        ]
        return _changed(node, items=items, body=self.block(node.body))

    def on_Try(self, node: ast.Try) -> Any:
        if "MemoryError" in _caught(node):
            return None
        body, orelse = self.block(node.body), self.block(node.orelse)
        if _caught(node) & {"Exception", "BaseException"}:
            body = [self.effect("catching", node.body[0], 1), self.followed(body, "catching", -1)]
        # With the error end the frames that it has left, and their locals.
        handlers = [
            _changed(
                handler,
                type=handler.type and self.expression(handler.type),
                body=[self.followed(self.block(handler.body), "settle")],
            )
            for handler in node.handlers
        ]
        return _changed(
            node, body=body, orelse=orelse, handlers=handlers, finalbody=self.block(node.finalbody)
        )
