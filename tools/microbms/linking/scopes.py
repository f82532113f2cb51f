"""Which names a piece of source gives a meaning to."""

import ast
from collections.abc import Iterable, Iterator

from microbms.linking.nodes import walk

_INNER_SCOPES = (ast.FunctionDef, ast.ClassDef, ast.Lambda, ast.comprehension)
_BINDING = {ast.arg, ast.FunctionDef, ast.ClassDef, ast.ExceptHandler, ast.alias}


def module_name(path: str) -> str:
    return path.removesuffix(".py").removesuffix("/__init__").replace("/", ".")


def top_level(node: ast.AST) -> Iterator[ast.AST]:
    """The nodes of a module or a class, without what is inside its functions and classes."""
    return iter(walk(node, _INNER_SCOPES)[1:])


def bound_in(nodes: Iterable[ast.AST], but: ast.AST | None = None) -> set[str]:
    return set(each_bound_in(nodes, but))


def each_bound_in(nodes: Iterable[ast.AST], but: ast.AST | None = None) -> list[str]:
    """A name is listed as often as it is given a value."""
    names = []
    for node in nodes:
        if type(node) is ast.Name:
            if type(node.ctx) is ast.Store:
                names.append(node.id)
        elif type(node) in _BINDING:
            match node:
                case ast.arg(arg=name) | ast.ExceptHandler(name=str(name)):
                    names.append(name)
                case ast.FunctionDef(name=name) | ast.ClassDef(name=name) if node is not but:
                    names.append(name)
                case ast.alias(name=name, asname=alias):
                    names.append(alias or name.partition(".")[0])
    return names


def imported_by(tree: ast.Module) -> list[str]:
    """Every name that may be a module which this one needs as it loads."""
    names: list[str] = []
    for node in top_level(tree):
        if isinstance(node, ast.ImportFrom):
            names += [str(node.module), *(f"{node.module}.{alias.name}" for alias in node.names)]
        elif isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
    return names
