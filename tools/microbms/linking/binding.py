"""Calls a paged method directly wherever the source leaves no doubt which one is meant.

A method that is only called so needs no stub in its class, and then takes no RAM at all.
"""

import ast
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from microbms.linking.nodes import walk
from microbms.linking.scopes import bound_in, top_level
from microbms.linking.symbols import Definition, global_in, reference

_INIT = "__init__"


@dataclass(eq=False)
class _Class:
    node: ast.ClassDef
    members: set[str]
    # The globals that its paged methods have become.
    moved: dict[str, str] = field(default_factory=dict)
    # Itself, and then what it derives from, nearest first.
    lineage: "list[_Class]" = field(default_factory=list)


class Binder:
    def __init__(
        self,
        definitions: Iterable[Definition],
        moved: Mapping[Definition, Definition],
        apart: Iterable[ast.Module],
        is_exposed: Callable[[str], bool],
    ) -> None:
        """`moved` gives each paged method's class. Exposed names may be used by unknown code."""
        self._is_exposed = is_exposed
        self._classes = {
            d.node.name: _Class(d.node, bound_in(top_level(d.node)))
            for d in definitions
            if isinstance(d.node, ast.ClassDef)
        }
        for each in self._classes.values():
            each.lineage = list(self._lineage(each))
        self._code = [(d.node, self._classes.get(_name_of(d.node))) for d in definitions]
        for method, owner in moved.items():
            home = self._classes[_name_of(owner.node)]
            home.moved[_name_of(method.node)] = method.names[0]
            self._code.append((method.node, home))
        self._having: dict[str, list[_Class]] = defaultdict(list)
        for each in self._classes.values():
            for name in each.members:
                self._having[name].append(each)
        self._doubtful = {name for node, _ in self._code for name in _set_or_quoted_in(node)}
        # Those that a module which is not linked derives a class from.
        self._extended: set[_Class] = set()
        self._made_elsewhere: set[str] = set()
        for tree in apart:
            imported = {node.name for node in walk(tree) if isinstance(node, ast.alias)}
            self._made_elsewhere.update(n for n in self._classes if n.rstrip("_") in imported)
            self._doubtful.update(_set_or_quoted_in(tree), _offered_or_asked_by(tree))
            bases = {getattr(b, "id", "") for n in tree.body for b in getattr(n, "bases", ())}
            for name, each in self._classes.items():
                self._extended.update(each.lineage if name.rstrip("_") in bases else ())

    def bind(self) -> set[str]:
        """Rewrites the calls. Returns the globals of the methods that still need their stubs."""
        stubbed = {
            symbol
            for each in self._classes.values()
            for name, symbol in each.moved.items()
            if self._is_open(each, name)
        }
        for code, owner in self._code:
            nodes = list(walk(code))
            calls = {id(node.func): node for node in nodes if isinstance(node, ast.Call)}
            for node in nodes:
                if isinstance(node, ast.Attribute):
                    meant = self._meant_by(node, owner)
                    symbols = [each.moved[node.attr] for each in meant if node.attr in each.moved]
                    certain = len(meant) == 1 and not self._is_open(meant[0], node.attr)
                    if symbols and id(node) in calls and (certain or _is_super(node.value)):
                        _call_directly(calls[id(node)], node.value, symbols[0])
                    else:
                        stubbed.update(symbols)
        return stubbed - self._construct_directly()

    def _construct_directly(self) -> set[str]:
        """`Part(x)` becomes `init(Part(), x)`. Returns the globals of the `__init__`s so called."""
        # Only a whole family can do without, or `Part()` would run a base's.
        families = {
            name: heads[-1]
            for name, each in self._classes.items()
            if (heads := [base for base in each.lineage if _INIT in base.members])
        }
        unseen = set(self._made_elsewhere)
        for name, each in self._classes.items():
            if self._is_exposed(name) or (_INIT in each.members and _INIT not in each.moved):
                unseen.add(name)
        calls = []
        for code, owner in self._code:
            nodes = walk(code)
            calls += [node for node in nodes if type(node) is ast.Call]
            unseen.update(_values_among(nodes, _name_of(owner.node) if owner else "", families))
        barred = {families[name] for name in unseen & families.keys()}
        inits = {
            name: next(base for base in self._classes[name].lineage if _INIT in base.members)
            for name, head in families.items()
            if head not in barred
        }
        for call in calls:
            if home := inits.get(global_in(call.func) or ""):
                _call_directly(call, ast.Call(call.func, [], []), home.moved[_INIT])
        for code, owner in self._code:
            if _name_of(code) == _INIT and owner in inits.values():
                _return_self(code)
        return {each.moved[_INIT] for each in inits.values()}

    def _is_open(self, each: _Class, name: str) -> bool:
        """Whether this member can be reached, or replaced, other than by the calls in sight."""
        unseen = name.startswith("__") or self._is_exposed(name)
        return unseen or name in self._doubtful or each in self._extended

    def _meant_by(self, node: ast.Attribute, owner: _Class | None) -> list[_Class]:
        """The classes whose member this could be."""
        having = self._having.get(node.attr, [])
        if owner and _is_super(node.value):
            return [each for each in owner.lineage[1:] if each in having][:1]
        if owner and getattr(node.value, "id", "") == "self":
            inherited = [each for each in owner.lineage if each in having][:1]
            return inherited + [each for each in having if owner in each.lineage[1:]]
        if global_in(node.value) in self._classes:
            # `Base.method(self)` passes its own object, so it goes through the class.
            return having + having
        return having

    def _lineage(self, each: _Class) -> Iterator[_Class]:
        yield each
        for base in each.node.bases:
            if (name := global_in(base)) in self._classes:
                yield from self._lineage(self._classes[name])


def _name_of(node: ast.AST) -> str:
    return getattr(node, "name", "")


def _is_super(node: ast.expr) -> bool:
    return isinstance(node, ast.Call) and getattr(node.func, "id", "") == "super"


def _call_directly(call: ast.Call, receiver: ast.expr, symbol: str) -> None:
    call.func = reference(symbol, ast.Load())
    call.args.insert(0, ast.Name("self", ast.Load()) if _is_super(receiver) else receiver)


def _values_among(nodes: list[ast.AST], owner: str, classes: Iterable[str]) -> Iterator[str]:
    """The globals that these do more with than call them, derive from them or compare them."""
    looked_at: list[ast.AST] = []
    called: list[ast.AST] = []
    for node in nodes:
        if isinstance(node, ast.ClassDef):
            looked_at += node.bases
        elif isinstance(node, ast.Compare):
            looked_at += [node.left, *node.comparators]
        elif isinstance(node, ast.Attribute) and node.attr == "__name__":
            looked_at.append(node.value)
        elif isinstance(node, ast.Call):
            called.append(node.func)
            if getattr(node.func, "id", "") in ("isinstance", "super"):
                looked_at += node.args
    used = set(nodes).difference(looked_at)
    yield from filter(None, map(global_in, used.difference(called)))
    for node in used:
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "type":
            yield from [owner] if getattr(node.args[0], "id", "") == "self" else classes


def _return_self(init: ast.stmt) -> None:
    assert isinstance(init, ast.FunctionDef)
    init.body.append(ast.Return())
    for node in top_level(init):
        if isinstance(node, ast.Return):
            node.value = ast.Name("self", ast.Load())


def _set_or_quoted_in(tree: ast.AST) -> Iterator[str]:
    """An attribute can hide a method, and a string can reach one through `getattr`."""
    for node in walk(tree):
        match node:
            case ast.Attribute(attr=name, ctx=ast.Store()) if not _is_shortened(name):
                yield name
            case ast.Constant(value=str(text)):
                yield text


def _offered_or_asked_by(tree: ast.Module) -> Iterator[str]:
    """A module that is not linked has objects of its own, and its calls are left as they are."""
    for node in walk(tree):
        name = getattr(node, "attr", None) or _name_of(node)
        if name and not _is_shortened(name):
            yield name


def _is_shortened(name: str) -> bool:
    """Compacting gives unrelated classes' private members one name, but never a family's."""
    return name[0] == "_" and name[1:].isdigit()
