"""Makes device source cheaper to hold in RAM, without moving a line or changing what it does.

MicroPython keeps every distinct name for good, at about 20 bytes each, and looks every global up
at run time. So before compiling, constants are written out where they are used, imports
for the type checker are dropped, and private members, private tables and the parameters of private
functions share a few short names. Line numbers and public names stay, so tracebacks hold.
"""

import ast
import operator
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from itertools import count
from typing import Any

from microbms.linking.nodes import children, parsed, walk
from microbms.linking.scopes import bound_in

_OPERATORS: dict[type, Callable[..., float | str]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Pow: operator.pow,
    ast.FloorDiv: operator.floordiv,
    ast.LShift: operator.lshift,
    ast.BitOr: operator.or_,
    ast.USub: operator.neg,
}
# Larger ones are objects on a 32-bit port, and each use would be a copy.
_SMALL_INTEGERS = range(-(1 << 30), 1 << 30)
# A longer one would be an object in each module that uses it.
_SHORT_TEXT = 10
_PINNING = (ast.JoinedStr, ast.Constant, ast.Attribute, ast.ClassDef)


def compact(sources: Mapping[str, str]) -> dict[str, str]:
    """Takes and returns all of a board's modules by path, since names cross between them."""
    program = _Program({path: parsed(source) for path, source in sources.items()})
    return {path: _Rewriter(program, path, source).text() for path, source in sources.items()}


class _Program:
    """What can only be known by looking at every module."""

    def __init__(self, trees: dict[str, ast.Module]) -> None:
        self.trees = trees
        self._constants: dict[str, dict[str, Any]] = {}
        nodes = [node for tree in trees.values() for node in walk(tree)]
        # Positions inside f-strings are unreliable, and a string may reach a name through getattr.
        self.pinned = {name for n in nodes if type(n) in _PINNING for name in _pinned_by(n)}
        self.keywords = {node.arg for node in nodes if isinstance(node, ast.keyword)}
        self.imported = {node.name for node in nodes if isinstance(node, ast.alias)}
        self.members = self._short_members([n for n in nodes if isinstance(n, ast.ClassDef)])

    def constants(self, path: str) -> dict[str, Any]:
        """A module's upper-case names for small numbers and short texts, its own and imported."""
        if path not in self._constants:
            known = self._constants[path] = {}
            for node in self.trees[path].body if path in self.trees else ():
                match node:
                    case ast.ImportFrom(module=str(module)):
                        theirs = self.constants(module.replace(".", "/") + ".py")
                        known |= {
                            a.name: theirs[a.name]
                            for a in node.names
                            if a.name in theirs and not a.asname
                        }
                    case ast.Assign(targets=[ast.Name(id=name)]) if name.isupper():
                        value = _value(node.value, known)
                        if _is_cheap(value) and name not in self.pinned:
                            known[name] = value
        return self._constants[path]

    def short_globals(self, path: str) -> dict[str, str]:
        """For a module's private tables. Its functions keep their names, for tracebacks."""
        tree = self.trees[path]
        assigned = bound_in(
            node
            for statement in tree.body
            if isinstance(statement, ast.Assign | ast.AnnAssign)
            for node in walk(statement)
        )
        free = assigned - self.pinned - self.imported - self.constants(path).keys()
        tables = {name for name in free if _is_private(name) and name.isupper()}
        names = sorted(tables and tables - _fixed_in(tree))
        return {name: f"_g{number}" for number, name in enumerate(names)}

    def short_parameters(self, function: ast.FunctionDef) -> dict[str, str]:
        if not _is_private(function.name):
            return {}
        outside = {getattr(n, "id", "") for d in function.args.defaults for n in walk(d)}
        free = {each.arg for each in function.args.args} - self.pinned - self.keywords - {"self"}
        free = free and free - outside - _fixed_in(function)
        names = [each.arg for each in function.args.args if each.arg in free]
        return dict(zip(names, _short_names(), strict=False))

    def _short_members(self, classes: list[ast.ClassDef]) -> dict[str, str]:
        """Two private members may share a name unless one family of classes has both."""
        members: dict[str, set[str]] = defaultdict(set)
        for node in classes:
            members[node.name] |= _members_of(node)
        family = {name: frozenset({name}) for name in members}
        for node in classes:
            for base in node.bases:
                # A base that has no private members joins nothing together.
                if isinstance(base, ast.Name) and members.get(base.id):
                    joined = family[node.name] | family[base.id]
                    family |= dict.fromkeys(joined, joined)
        together: dict[frozenset[str], set[str]] = defaultdict(set)
        for name, names in members.items():
            together[family[name]] |= names
        short: dict[str, str] = {}
        for name in sorted(set().union(*together.values()) - self.pinned):
            taken = {
                short.get(other) for names in together.values() if name in names for other in names
            }
            short[name] = next(candidate for candidate in _short_names() if candidate not in taken)
        return short


def _short_names() -> Iterator[str]:
    """Consecutive numbers have neighbouring hashes, which crowd together in an object's table."""
    return (f"_{number - number % 100 + 7 * number % 100}" for number in count())


def _is_private(name: str) -> bool:
    return name.startswith("_") and not name.startswith("__")


def _on_self(node: ast.Attribute) -> bool:
    match node.value:
        case ast.Name(id="self") | ast.Call(func=ast.Name(id="super")):
            return True
    return False


def _members_of(node: ast.ClassDef) -> set[str]:
    names = {n.attr for n in walk(node) if isinstance(n, ast.Attribute) and _on_self(n)}
    names |= {n.name for n in node.body if isinstance(n, ast.FunctionDef)}
    return set(filter(_is_private, names))


def _fixed_in(tree: ast.AST) -> set[str]:
    """Names that stand somewhere in it other than as a variable or a parameter."""
    nodes = [node for node in walk(tree) if type(node) not in (ast.Name, ast.arg)]
    shared = [node for node in nodes if type(node) is ast.Global or type(node) is ast.Nonlocal]
    return bound_in(nodes).union(*(node.names for node in shared))


def _pinned_by(node: ast.AST) -> Iterator[str]:
    match node:
        case ast.JoinedStr():
            for inner in walk(node):
                yield getattr(inner, "id", None) or getattr(inner, "attr", "")
        case ast.Constant(value=str(text)) if _is_private(text):
            yield text
        case ast.Attribute(attr=name) if _is_private(name) and not _on_self(node):
            yield name
        case ast.ClassDef(body=body):
            for statement in body:
                if isinstance(statement, ast.Assign | ast.AnnAssign):
                    yield from (
                        n.id
                        for n in walk(statement)
                        if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)
                    )


def _is_cheap(value: object) -> bool:
    if isinstance(value, str):
        return len(value) <= _SHORT_TEXT
    return isinstance(value, float) or (value is not None and value in _SMALL_INTEGERS)


def _value(node: ast.expr, known: dict[str, Any]) -> float | str | None:
    operands: list[ast.expr]
    match node:
        case ast.Constant(value=int(value) | float(value) | str(value)) if not isinstance(
            value, bool
        ):
            return value
        case ast.Name(id=name):
            return known.get(name)
        case ast.Call(func=ast.Name(id="const"), args=[inner]):
            return _value(inner, known)
        case ast.BinOp(op=op) if type(op) in _OPERATORS:
            operands = [node.left, node.right]
        case ast.UnaryOp(op=op) if type(op) in _OPERATORS:
            operands = [node.operand]
        case _:
            return None
    values = [_value(operand, known) for operand in operands]
    return None if None in values else _OPERATORS[type(node.op)](*values)


class _Rewriter:
    """Collects edits to one module's text. An edit keeps the line breaks that it replaces."""

    def __init__(self, program: _Program, path: str, source: str) -> None:
        self._program = program
        self._constants = program.constants(path)
        self._variables = program.short_globals(path)
        self._in_function = False
        self._source = source.encode()
        self._line_starts = [0]
        for line in self._source.splitlines(keepends=True):
            self._line_starts.append(self._line_starts[-1] + len(line))
        self._edits: list[tuple[int, int, str]] = []
        for statement in program.trees[path].body:
            self._top_level(statement)

    def text(self) -> str:
        source = self._source
        for start, end, text in sorted(self._edits, reverse=True):
            source = (
                source[:start]
                + text.encode()
                + b"\n" * source.count(b"\n", start, end)
                + source[end:]
            )
        return source.decode()

    def _top_level(self, node: ast.stmt) -> None:
        match node:
            case ast.If(test=ast.Name(id="TYPE_CHECKING"), orelse=[]):
                self._replace(node, "")
            case ast.Assign(targets=[ast.Name(id="TYPE_CHECKING")]):
                self._replace(node, "")
            case ast.Assign(targets=[ast.Name(id=name)]) if name in self._constants:
                self._replace(
                    node, "" if _is_private(name) else f"{name} = {self._constants[name]!r}"
                )
            case ast.ImportFrom(module=module):
                kept = ", ".join(
                    ast.unparse(a) for a in node.names if a.name not in self._constants
                )
                self._replace(node, f"from {module} import {kept}" if kept else "")
            case _:
                self._visit(node)

    def _visit(self, node: ast.AST) -> None:
        members = self._program.members
        match node:
            case ast.Constant() | ast.JoinedStr():
                return
            case ast.Name(id=name, ctx=ast.Load()) if name in self._constants:
                self._replace(node, f"({self._constants[name]!r})")
            case ast.Name(id=name) | ast.arg(arg=name) if name in self._variables:
                self._rename(self._span(node)[0], name, self._variables[name])
            case ast.FunctionDef() if not self._in_function:
                self._visit_function(node)
                return
            case ast.Attribute(attr=name) if name in members:
                self._rename(self._span(node)[1] - len(name), name, members[name])
            case ast.ClassDef(body=body):
                for method in body:
                    if isinstance(method, ast.FunctionDef) and method.name in members:
                        self._rename(
                            self._span(method)[0] + len("def "), method.name, members[method.name]
                        )
        for child in children(node):
            self._visit(child)

    def _visit_function(self, node: ast.FunctionDef) -> None:
        outer = self._variables
        self._variables = outer | self._program.short_parameters(node)
        self._in_function = True
        self._visit(node)
        self._variables, self._in_function = outer, False

    def _span(self, node: Any) -> tuple[int, int]:
        start = self._line_starts[node.lineno - 1] + node.col_offset
        return start, self._line_starts[node.end_lineno - 1] + node.end_col_offset

    def _replace(self, node: ast.AST, text: str) -> None:
        self._edits.append((*self._span(node), text))

    def _rename(self, start: int, old: str, new: str) -> None:
        self._edits.append((start, start + len(old), new))
