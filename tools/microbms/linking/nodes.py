"""Goes through syntax trees several times as fast as `ast` does. A link is mostly that.

Contexts and operators are left out: they are a third of the nodes, and hold no name.
"""

import ast
from collections.abc import Container
from functools import lru_cache

_NO_BRANCHES = {"ctx", "op", "ops", "id", "attr", "arg", "name", "asname", "module", "level"}
_NO_BRANCHES |= {"kind", "type_comment", "conversion", "simple", "is_async"}
_LEAVES = (ast.Constant, ast.Global, ast.Nonlocal)
_EVERY_KIND = {kind for kind in vars(ast).values() if isinstance(kind, type)}


class _Branches(dict[type[ast.AST], tuple[str, ...]]):
    """The fields of each kind of node that hold other nodes."""

    def __missing__(self, kind: type[ast.AST]) -> tuple[str, ...]:
        self[kind] = tuple(f for f in kind._fields if kind not in _LEAVES and f not in _NO_BRANCHES)
        return self[kind]


_BRANCHES = _Branches()


def children(node: ast.AST) -> list[ast.AST]:
    return walk(node, _EVERY_KIND)[1:]


def walk(node: ast.AST, closed: Container[type] = ()) -> list[ast.AST]:
    """In the order of `ast.walk`. Below the first, no node of a `closed` kind is entered."""
    nodes = [node]
    for each in nodes:
        kind = type(each)
        for field in () if kind in closed and each is not node else _BRANCHES[kind]:
            child = getattr(each, field, None)
            if type(child) is list:
                nodes += filter(None, child)
            elif child is not None:
                nodes.append(child)
    return nodes


@lru_cache(maxsize=256)
def parsed(source: str) -> ast.Module:
    """A tree that is shared, and so must not be changed."""
    return ast.parse(source)


class QuickVisits(ast.NodeVisitor):
    """Goes before `ast.NodeTransformer` among the bases. No visit may return None."""

    def generic_visit(self, node: ast.AST) -> ast.AST:
        for field in _BRANCHES[type(node)]:
            child = getattr(node, field, None)
            if type(child) is list:
                visited = [each and self.visit(each) for each in child]
                child[:] = [n for new in visited for n in (new if type(new) is list else (new,))]
            elif child is not None:
                setattr(node, field, self.visit(child))
        return node

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        return node
