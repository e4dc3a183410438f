"""Finds the syntax tree of a function, and proves that it is the one that the function was compiled from."""

import __future__

import ast
import copy
import functools
import itertools
import linecache
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from types import CodeType, FunctionType, ModuleType

Key = tuple[str, int, bytes]
Definition = ast.FunctionDef | ast.Lambda

#: The closing brackets of a last statement have no code, so a function's text may run on for some lines.
_MOST_CLOSING_LINES = 12
_MOST_CARRIED = 256
#: Text that came with a pickle, by the name, the line and the bytecode of its function.
_carried: dict[Key, str] = {}


@dataclass
class Source:
    """A function's tree, and what its surroundings add to its meaning."""

    tree: Definition
    text: str
    code: CodeType
    #: The functions and classes around it, the outermost first, each with whether it is a function.
    scopes: list[tuple[str, bool]]
    #: Python calls an attribute of an imported name by other instructions.
    imported: list[str]

    def compile(self, tree: Definition) -> CodeType:
        """The code of another tree in this one's place."""
        place = {"lineno": 1, "col_offset": 0}
        inner: ast.stmt = ast.Expr(tree, **place) if isinstance(tree, ast.Lambda) else tree
        free = [name for name in self.code.co_freevars if name != "__class__"]
        for name, is_function in reversed(self.scopes):
            text = f"def _({', '.join(free)}): pass" if is_function else "class _: pass"
            outer = ast.parse(text).body[0]
            assert isinstance(outer, ast.FunctionDef | ast.ClassDef)
            outer.name, outer.body, inner = name, [inner], outer
            free = [] if is_function else free
        imports = ast.parse("\n".join(f"import {name}" for name in self.imported)).body
        flags = self.code.co_flags & __future__.annotations.compiler_flag
        code = compile(ast.Module([*imports, inner], []), self.code.co_filename, "exec", flags, True)
        for _ in range(len(self.scopes) + 1):
            code = [value for value in code.co_consts if isinstance(value, CodeType)][-1]
        return code  # type: ignore[no-any-return]


def source_of(function: FunctionType) -> Source | None:
    code = function.__code__
    parts = getattr(code, "co_qualname", function.__qualname__).split(".")
    scopes = [(name, after == "<locals>") for name, after in itertools.pairwise(parts) if name != "<locals>"]
    modules = [name for name in _names(code) if isinstance(function.__globals__.get(name), ModuleType)]
    for text, module in _parsed(function):
        for tree in _definitions(module, code):
            for imported in (modules, [], _imported(module)):
                source = Source(_bare(tree), text, code, scopes, imported)
                try:
                    if source.compile(source.tree) == code:
                        return source
                except SyntaxError:
                    break
    return None


def key_of(code: CodeType) -> Key:
    """A pickler may change the name of the file."""
    return code.co_name, code.co_firstlineno, code.co_code


def carry(texts: dict[Key, str]) -> None:
    """Keeps the text of functions whose files this process cannot read."""
    if len(_carried) >= _MOST_CARRIED:
        _carried.clear()
    _carried.update(texts)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for value in code.co_consts:
        if isinstance(value, CodeType):
            yield from _nested(value)


def _names(code: CodeType) -> set[str]:
    return {name for each in _nested(code) for name in each.co_names if name.isidentifier()}


def _parsed(function: FunctionType) -> Iterator[tuple[str, ast.Module]]:
    """Texts that may hold the function at its own lines, the quickest to parse first."""
    code = function.__code__
    lines = linecache.getlines(code.co_filename, function.__globals__)
    if not lines and hasattr(linecache, "_getlines_from_code"):
        lines = linecache._getlines_from_code(code)
    first = code.co_firstlineno
    last = max(line or first for each in _nested(code) for _, _, line in each.co_lines())
    if first <= len(lines) and code.co_name != "<lambda>":
        head = "\n" * (first - 2) + "if 1:\n" if lines[first - 1][0].isspace() else "\n" * (first - 1)
        blocks = (head + "".join(lines[first - 1 : last + more]) for more in range(_MOST_CLOSING_LINES))
        yield from next(filter(None, map(_parse, blocks)), [])
    if key_of(code) in _carried:
        yield from _parse(_carried[key_of(code)])
    yield from _parse("".join(lines))
    if code.co_filename == "<string>" and "-c" in sys.orig_argv[:-1]:
        yield from _parse(sys.orig_argv[sys.orig_argv.index("-c") + 1])
    if code.co_filename == "<stdin>":
        for text in _typed_statements(code.co_name):
            yield from _parse(text)


@functools.lru_cache(maxsize=2)
def _parse(text: str) -> list[tuple[str, ast.Module]]:
    """Each lambda needs the whole of its file."""
    try:
        return [(text, ast.parse(text))] if text else []
    except (SyntaxError, ValueError):
        return []


def _typed_statements(name: str) -> Iterator[str]:
    """What was typed at the prompt, the latest first. Before Python 3.13 only its history has that."""
    history = sys.modules.get("readline")
    count = history.get_current_history_length() if history else 0
    statement: list[str] = []
    for number in range(count, max(count - 2000, 0), -1):
        assert history
        line, before = (history.get_history_item(number - back) or "" for back in (0, 1))
        statement.insert(0, line + "\n")
        if line[:1] not in " \t)]}" and not before.startswith("@"):
            if name.strip("<>") in "".join(statement):
                yield "".join(statement)
            statement = []


def _definitions(module: ast.Module, code: CodeType) -> Iterator[Definition]:
    waiting: list[ast.AST] = [module]
    while waiting:
        node = waiting.pop()
        if isinstance(node, ast.FunctionDef) and node.name == code.co_name:
            if min([node.lineno, *(part.lineno for part in node.decorator_list)]) == code.co_firstlineno:
                yield node
                continue
        elif isinstance(node, ast.Lambda) and (node.lineno, "<lambda>") == (
            code.co_firstlineno,
            code.co_name,
        ):
            yield node
        if (getattr(node, "end_lineno", None) or code.co_firstlineno) >= code.co_firstlineno:
            waiting.extend(ast.iter_child_nodes(node))


def _imported(node: ast.AST) -> list[str]:
    if isinstance(node, ast.Import | ast.ImportFrom):
        return [(name.asname or name.name).partition(".")[0] for name in node.names if name.name != "*"]
    if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef | ast.expr):
        return []
    return [name for child in ast.iter_child_nodes(node) for name in _imported(child)]


def _bare(tree: Definition) -> Definition:
    """Without the parts that run outside the function: its defaults, annotations and decorators."""

    def plain(parameter: ast.arg) -> ast.arg:
        return ast.copy_location(ast.arg(parameter.arg), parameter)

    own, bare = tree.args, copy.copy(tree)
    bare.args = ast.arguments(
        [plain(parameter) for parameter in own.posonlyargs],
        [plain(parameter) for parameter in own.args],
        own.vararg and plain(own.vararg),
        [plain(parameter) for parameter in own.kwonlyargs],
        [None] * len(own.kwonlyargs),
        own.kwarg and plain(own.kwarg),
        [],
    )
    if isinstance(bare, ast.FunctionDef):
        # The first decorator gives the code its first line.
        bare.decorator_list = [
            ast.copy_location(ast.Name("_", ast.Load()), it) for it in bare.decorator_list[:1]
        ]
        bare.returns = None
        setattr(bare, "type_params", [])  # noqa: B010 (Python 3.10 and 3.11 have no such field)
    return bare
