"""Finds the functions that the running loop never calls, by following names through the source.

It errs on one side only: `x.update` is taken for every method of that name.
"""

import ast
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import translate
from functools import cache

from microbms.linking.nodes import walk
from microbms.linking.scopes import bound_in, top_level

# Called by MicroPython itself, like the methods with two underscores.
_CALLED_FROM_C = ("ioctl",)


@dataclass(frozen=True)
class Function:
    path: str
    # Empty for a module's own function.
    owner: str
    node: ast.FunctionDef

    def matches(self, patterns: Iterable[str]) -> bool:
        """A pattern is for `path:Class.method`, or `path:.function`."""
        return fits(f"{self.path}:{self.owner}.{self.node.name}", patterns)


def fits(label: str, patterns: Iterable[str]) -> bool:
    return bool(_any_of(tuple(patterns)).match(label))


@cache
def _any_of(patterns: tuple[str, ...]) -> re.Pattern[str]:
    return re.compile("|".join(map(translate, patterns)) or "(?!)")


class CallGraph:
    def __init__(self, trees: Mapping[str, ast.Module]) -> None:
        self._trees = trees
        self.functions = [f for path, tree in trees.items() for f in _functions_of(path, tree)]
        self._by_name: dict[str, list[Function]] = defaultdict(list)
        for function in self.functions:
            self._by_name[function.node.name].append(function)
        self._named: dict[Function, list[Function]] = {}
        self._bases: dict[str, set[str]] = defaultdict(set)
        for tree in trees.values():
            for node in tree.body:
                if isinstance(node, ast.ClassDef):
                    self._bases[node.name] |= {b.id for b in node.bases if isinstance(b, ast.Name)}

    def reached(
        self,
        starts: Iterable[Function],
        barred: Sequence[str] = (),
        beside: Collection[Function] = (),
    ) -> set[Function]:
        """All that these can call, without passing through what is `barred` or stands `beside`."""
        found: set[Function] = set()
        waiting = list(starts)
        while waiting:
            function = waiting.pop()
            if not (function in found or function in beside or function.matches(barred)):
                found.add(function)
                waiting += self._named_by(function)
        return found

    def handed_out(self, paths: Iterable[str]) -> Iterator[Function]:
        """Their callbacks, generators and special methods, which may be run from anywhere."""
        resident = set(paths)
        for path, tree in self._trees.items():
            for owner, nodes in _scopes(tree):
                called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
                for node in nodes:
                    if isinstance(node, ast.Attribute | ast.Name) and id(node) not in called:
                        yield from (f for f in self._meant_by(node, owner) if f.path in resident)
                    elif isinstance(node, ast.Lambda) and path in resident:
                        yield from self._named_in([node.body], owner)
        for function in self.functions:
            name = function.node.name
            special = name in _CALLED_FROM_C or (name.startswith("__") and name != "__init__")
            resumed = any(isinstance(node, ast.Yield) for node in walk(function.node))
            if function.path in resident and (special or resumed or function.node.decorator_list):
                yield function

    def used_while_loading(self, path: str, line: int) -> Iterator[Function]:
        """What a module's statement at this line names, outside its functions."""
        for statement in self._trees[path].body:
            if statement.lineno == line and not isinstance(statement, ast.FunctionDef):
                inner = statement.body if isinstance(statement, ast.ClassDef) else [statement]
                yield from self._named_in((n for n in inner if type(n) is not ast.FunctionDef), "")

    def _named_by(self, function: Function) -> list[Function]:
        if function not in self._named:
            variables = _variables_of(function.node)
            named = self._named_in(function.node.body, function.owner, variables)
            self._named[function] = list(named)
        return self._named[function]

    def _named_in(
        self, body: Iterable[ast.AST], owner: str, variables: Collection[str] = ()
    ) -> Iterator[Function]:
        for statement in body:
            for node in walk(statement):
                if isinstance(node, ast.Name) and node.id in variables:
                    continue
                if isinstance(node, ast.Attribute | ast.Name):
                    yield from self._meant_by(node, owner)
                if isinstance(node, ast.Call):
                    lineage = self._lineage(_last_name(node.func))
                    yield from (f for f in self._by_name["__init__"] if f.owner in lineage)

    def _meant_by(self, node: ast.Attribute | ast.Name, owner: str) -> list[Function]:
        name = _last_name(node)
        candidates = self._by_name.get(name)
        if not candidates or name == "__init__" or not isinstance(node.ctx, ast.Load):
            return []
        match node:
            case ast.Name():
                return [f for f in candidates if not f.owner]
            case ast.Attribute(value=ast.Name(id="self") | ast.Call(func=ast.Name(id="super"))):
                return [f for f in candidates if self._related(f.owner, owner)]
        return candidates

    def _lineage(self, name: str) -> set[str]:
        """A class and all that it derives from."""
        return {name}.union(*map(self._lineage, self._bases.get(name, ()))) if name else set()

    def _related(self, one: str, other: str) -> bool:
        return one in self._lineage(other) or other in self._lineage(one)


def labels_in(path: str, tree: ast.Module) -> Iterator[tuple[int, str]]:
    """The line of each definition and method, and what `Function.matches` would call it."""
    for node in tree.body:
        for name in bound_in(top_level(ast.Module([node], []))):
            yield node.lineno, f"{path}:.{name}"
    for function in _functions_of(path, tree):
        if function.owner:
            yield function.node.lineno, f"{path}:{function.owner}.{function.node.name}"


def _variables_of(function: ast.FunctionDef) -> set[str]:
    return bound_in(node for node in top_level(function) if isinstance(node, ast.Name | ast.arg))


def _last_name(node: ast.expr) -> str:
    return getattr(node, "attr", None) or getattr(node, "id", "")


def _functions_of(path: str, tree: ast.Module) -> Iterator[Function]:
    for node in tree.body:
        if isinstance(node, ast.FunctionDef):
            yield Function(path, "", node)
        elif isinstance(node, ast.ClassDef):
            yield from (
                Function(path, node.name, n) for n in node.body if isinstance(n, ast.FunctionDef)
            )


def _scopes(tree: ast.Module) -> Iterator[tuple[str, list[ast.AST]]]:
    """Every node of a module, with the class that it stands in."""
    for node in tree.body:
        yield node.name if isinstance(node, ast.ClassDef) else "", walk(node)
