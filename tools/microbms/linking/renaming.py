"""Gives every name that the program has made up a letter or two.

MicroPython keeps each distinct name for good. Two names can share a short one unless they meet in
one class, module or function, so a thousand shrink to about a hundred.
"""

import array
import ast
import builtins
import hashlib
import io
import json
import keyword
import math
import struct
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import chain, product
from pathlib import Path
from string import ascii_letters
from typing import TypeGuard

from microbms import standin
from microbms.linking.nodes import parsed, walk
from microbms.linking.scopes import bound_in, top_level

_CALLED_BY_MICROPYTHON = ("self", "mount", "umount", "ptr8", "ptr16", "ptr32", "uint")
# The fields of each kind of node that hold a name.
_FIELDS: dict[type, tuple[str, ...]] = {
    ast.Name: ("id",),
    ast.Attribute: ("attr",),
    ast.arg: ("arg",),
    ast.keyword: ("arg",),
    ast.FunctionDef: ("name",),
    ast.ClassDef: ("name",),
    ast.ExceptHandler: ("name",),
    ast.alias: ("name", "asname"),
}


def shortened(
    modules: Mapping[str, str], pages: Sequence[str], unlinked: Iterable[str]
) -> tuple[dict[str, str], list[str]]:
    """Takes and returns the source of a board's modules, by path, and of its pages.

    `unlinked` is the same program with every method still in its class.
    """
    trees = {path: ast.parse(text) for path, text in modules.items()}
    paged = {str(number): ast.parse(text) for number, text in enumerate(pages)}
    nodes = [node for tree in (trees | paged).values() for node in walk(tree)]
    classes = list(_members_by_class(map(parsed, unlinked)))
    # An attribute that is set from outside may become any object's.
    strays = {n.attr for n in nodes if _is_stored_attribute(n) and not _is_self(n.value)}
    scopes = [*(members | strays for members in classes), *_scopes(nodes)]
    made_up = set().union(*classes, *(bound_in(top_level(n)) for n in nodes if _is_scope(n)))
    changing = made_up - {*native_names(), *_fixed_by(nodes, trees)}
    changing -= {name for name in changing if name.startswith("__")}
    names = {name for tree in (trees | paged).values() for name in names_in(tree)}
    short = _share_out(changing, scopes, taken=(names - changing) | native_names())
    for tree in (trees | paged).values():
        rename(tree, short)
    for node in nodes:
        if isinstance(node, ast.ClassDef):
            # MicroPython puts these in every class's table, and reads neither.
            node.body[:0] = ast.parse("del __module__, __qualname__").body
    texts = {path: ast.unparse(tree) + "\n" for path, tree in trees.items()}
    return texts, [ast.unparse(tree) + "\n" for tree in paged.values()]


def names_in(tree: ast.AST) -> Iterator[str]:
    fields = _FIELDS.get
    return filter(None, [getattr(n, field) for n in walk(tree) for field in fields(type(n), ())])


def rename(tree: ast.AST, new: Mapping[str, str]) -> None:
    for node in walk(tree):
        if type(node) is ast.Global or type(node) is ast.Nonlocal:
            node.names = [new.get(name, name) for name in node.names]
        for field in _FIELDS.get(type(node), ()):
            if getattr(node, field) in new:
                setattr(node, field, new[getattr(node, field)])


def _share_out(
    names: Collection[str], scopes: Sequence[set[str]], taken: Collection[object]
) -> dict[str, str]:
    """Each name gets the first short one that none of its scopes has yet."""
    neighbours: dict[str, set[str]] = {name: set() for name in names}
    for scope in scopes:
        for name in scope.intersection(names):
            neighbours[name] |= scope
    short: dict[str, str] = {}
    for name in sorted(names, key=lambda name: (-len(neighbours[name]), name)):
        used = {short.get(other) for other in neighbours[name]}
        short[name] = next(new for new in _short_names(taken) if new not in used)
    return short


def _members_by_class(trees: Iterable[ast.Module]) -> Iterator[set[str]]:
    """All that an object of each class has, inherited or not."""
    classes = [node for tree in trees for node in walk(tree) if isinstance(node, ast.ClassDef)]

    def members(node: ast.ClassDef) -> set[str]:
        bases = {base.id for base in node.bases if isinstance(base, ast.Name)} - {node.name}
        own = {n.attr for n in walk(node) if isinstance(n, ast.Attribute) and _is_self(n.value)}
        inherited = (members(other) for other in classes if other.name in bases)
        return own.union(bound_in(top_level(node)), *inherited)

    return map(members, classes)


def _scopes(nodes: Iterable[ast.AST]) -> Iterator[set[str]]:
    """The variables that one function, or the statements of one module or class, can see."""
    for node in filter(_is_scope, nodes):
        is_function = isinstance(node, ast.FunctionDef | ast.Lambda)
        inner = list(walk(node) if is_function else top_level(node))
        if not is_function:
            inner += (n for top in inner.copy() if isinstance(top, ast.expr) for n in walk(top))
        yield bound_in(inner, but=node) | {n.id for n in inner if isinstance(n, ast.Name)}


def _is_scope(node: ast.AST) -> bool:
    return type(node) in (ast.Module, ast.ClassDef, ast.FunctionDef, ast.Lambda)


def _is_self(node: ast.AST) -> bool:
    return isinstance(node, ast.Name) and node.id == "self"


def _is_stored_attribute(node: ast.AST) -> TypeGuard[ast.Attribute]:
    return isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)


def _fixed_by(nodes: list[ast.AST], trees: Mapping[str, ast.Module]) -> Iterator[str]:
    """Names of files, names from other people's modules, and whatever a string might reach."""
    parts = {part for path in trees for part in path.removesuffix(".py").split("/")}
    yield from parts
    for node in nodes:
        match node:
            case ast.Constant(value=str(text)):
                yield text
            case ast.Import(names=aliases):
                yield from (alias.name for alias in aliases)
            case ast.ImportFrom(module=str(module)) if module.partition(".")[0] not in parts:
                yield from (alias.name for alias in node.names)


@cache
def native_names() -> frozenset[str]:
    """Python's own names, and all that the stand-in knows.

    That is every name of MicroPython's that the firmware uses, and what a trace reads of it.
    """
    kinds = [kind for kind in vars(builtins).values() if isinstance(kind, type)]
    holders = [builtins, *kinds, io.BytesIO, array.array, hashlib.sha256(), json, math, struct]
    names = {*_CALLED_BY_MICROPYTHON, *(name for holder in holders for name in dir(holder))}
    for path in Path(standin.__file__).parent.rglob("*.py"):
        for node in walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Attribute | ast.FunctionDef | ast.arg):
                names.add(getattr(node, _FIELDS[type(node)][0]))
    return frozenset(names)


def _short_names(taken: Collection[object]) -> Iterator[str]:
    names = chain(ascii_letters, map("".join, product(ascii_letters, repeat=2)))
    return (name for name in names if name not in taken and not keyword.iskeyword(name))
