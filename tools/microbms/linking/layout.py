"""Decides what stays in RAM, and shares the rest out among pages."""

import ast
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, groupby

from microbms.linking.binding import Binder
from microbms.linking.calls import CallGraph, Function, fits, labels_in
from microbms.linking.nodes import parsed, walk
from microbms.linking.scopes import module_name
from microbms.linking.symbols import Definition, LinkError, Symbols, global_in, reference

# When a definition is first needed: to warm the front end up, to run, or only by a user's script.
EARLY, LATER, UNUSED = range(3)

_LOOP = ("*:Scheduler.run_forever", "*:Bms.stop", "boards/common/start.py:.start")
# The deepest calls go through two of these, and a stub would take the stack of two more. Nearly
# every reply goes through the third, whose stub would be as large as it is.
_UNSTUBBED = ("*:Keeper.editor", "*:Platform.open_editor", "*:Reply.extend")
# An update writes to flash through this, with next to no stack left on a Pico.
_UNSTUBBED_FOR_STACK = ("*:Keeper.lend_turn",)
# In place of a gate's number.
_PASSING = -1
_TOGETHER = -2
# A smaller method of a paged class is not worth a page beside its class's.
_LEAST_STUBBED_BYTES = 20


@dataclass(frozen=True)
class Policy:
    # Each lists the functions that the loop calls seldom, and for one purpose. They are paged,
    # and so is whatever only they call.
    gates: Sequence[Sequence[str]]
    page_bytes: int
    keeps_unused: bool
    # Whether code that the build does not see may use an attribute of this name.
    is_exposed: Callable[[str], bool]
    # How the paths begin of modules that are paged whole, besides the passing ones.
    also_passing: tuple[str, ...] = ()
    # Gives each passing module one page, and the first gate too, whose calls go deepest. A stub,
    # or a load, takes the stack of several calls.
    spares_stack: bool = False
    # Each lists what shares one page, however large, as `path:Class.method` or `path:.name`.
    together: Sequence[Sequence[str]] = ()
    # Passing modules whose objects last. However small, their classes do not keep their methods.
    taken_apart: Collection[str] = ()
    # What a change of settings runs through. Pages with any of it are loaded ahead.
    editing: Sequence[str] = ()


class Layout:
    def __init__(
        self,
        symbols: Symbols,
        sources: Mapping[str, str],
        resident: Collection[str],
        roots: Sequence[Collection[str]],
        apart: Iterable[ast.Module],
        policy: Policy,
    ) -> None:
        """`sources` are as written: their names tell who calls. `roots` are globals, by stage."""
        self._symbols = symbols
        self._resident = resident
        self._policy = policy
        self.defining = {name: d for d in symbols.definitions for name in d.names}
        self.stage = self._stages(roots)
        trees = {path: parsed(text) for path, text in sources.items()}
        self._follow_calls(CallGraph(trees))
        self._groups = {
            (path, line): number
            for path, tree in trees.items()
            for line, label in labels_in(path, tree)
            for number, group in enumerate(policy.together)
            if fits(label, group)
        }
        editing = {
            (path, line)
            for path, tree in trees.items()
            for line, label in labels_in(path, tree)
            if fits(label, policy.editing)
        }
        # The class that each paged method was taken from.
        self._moved: dict[Definition, Definition] = {}
        # The statement in a class that has to become a paged method's stub.
        self.stubs: dict[Definition, ast.Assign] = {}
        for definition in symbols.definitions:
            if isinstance(definition.node, ast.ClassDef):
                self._move_methods(definition, definition.node)
        self._drop_stubs(Binder(symbols.definitions, self._moved, apart, policy.is_exposed).bind())
        staying = self._staying()
        self.core = [d for d in symbols.definitions if d in staying]
        paged = [d for d in (*symbols.definitions, *self._moved) if d not in staying]
        self.pages = self._paginate(
            d for d in paged if policy.keeps_unused or self.stage[d] != UNUSED
        )
        self.editing_pages = tuple(
            number
            for number, page in enumerate(self.pages)
            if any(self.stage[d] != UNUSED and _place_of(d) in editing for d in page)
        )

    def _follow_calls(self, graph: CallGraph) -> None:
        gates = self._policy.gates
        passing = {f"{f.path}:*" for f in graph.functions if f.path not in self._resident}
        barred = [*passing, *(pattern for gate in gates for pattern in gate)]
        used = [d for d, stage in self.stage.items() if stage != UNUSED]
        loading: set[Function] = set()
        for definition in used:
            named = graph.used_while_loading(definition.path, definition.node.lineno)
            # A table only lists its functions, and runs none.
            is_table = _is_literal(getattr(definition.node, "value", None))
            loading.update(named if is_table else graph.reached(named))
        kept = _LOOP + _UNSTUBBED + (_UNSTUBBED_FOR_STACK if self._policy.spares_stack else ())
        roots = [f for f in graph.functions if f.matches(kept)]
        running = graph.reached([*roots, *graph.handed_out(self._resident)], barred)
        # Functions by where they stand, since that is all that compacting leaves as it was.
        self._running = {(f.path, f.node.lineno) for f in running}
        self._loading = {(f.path, f.node.lineno) for f in loading}
        self._purpose: dict[tuple[str, int], int] = {}
        for purpose, gate in enumerate(gates):
            others = [pattern for pattern in barred if pattern not in gate]
            starts = (f for f in graph.functions if f.matches(gate))
            for f in graph.reached(starts, others, beside=running):
                self._purpose.setdefault((f.path, f.node.lineno), purpose)

    def _stages(self, roots: Sequence[Collection[str]]) -> dict[Definition, int]:
        stages: dict[Definition, int] = {}
        for stage, names in enumerate([*roots, self.defining]):
            waiting = list(names)
            while waiting:
                definition = self.defining.get(waiting.pop())
                if definition is not None and definition not in stages:
                    stages[definition] = stage
                    waiting += definition.uses()
        return stages

    def _move_methods(self, owner: Definition, node: ast.ClassDef) -> None:
        whole = self._policy.spares_stack or size_of(node) <= self._policy.page_bytes
        whole &= owner.path not in self._policy.taken_apart
        if self.stage[owner] == UNUSED or (owner.path not in self._resident and whole):
            return
        for place, method in enumerate(node.body):
            moved = Definition(owner.path, method)
            worth_it = owner.path in self._resident or size_of(method) >= _LEAST_STUBBED_BYTES
            if self._is_paged_function(moved) and worth_it:
                assert isinstance(method, ast.FunctionDef)
                _spell_out_super(method, node.name)
                moved.names = [self._symbols.new_name()]
                self._moved[moved] = owner
                self.stage[moved] = self.stage[owner]
                target = ast.Name(method.name, ast.Store())
                node.body[place] = self.stubs[moved] = ast.Assign([target], target, lineno=0)

    def _drop_stubs(self, needed: Collection[str]) -> None:
        for method, owner in self._moved.items():
            if method.names[0] not in needed:
                assert isinstance(owner.node, ast.ClassDef)
                owner.node.body[owner.node.body.index(self.stubs.pop(method))] = ast.Pass()

    def stubbed_by(self, owner: Definition) -> list[Definition]:
        """The paged methods of a class that have stubs, after those of what it derives from."""
        assert isinstance(owner.node, ast.ClassDef)
        bases = [self.defining.get(global_in(base) or "") for base in owner.node.bases]
        inherited = [self.stubbed_by(b) for b in bases if b and isinstance(b.node, ast.ClassDef)]
        if sum(map(bool, inherited)) > 1:
            raise LinkError(module_name(owner.path), owner.node, "a class may have only one base")
        own = [method for method in self.stubs if self._moved[method] is owner]
        return [*chain(*inherited), *own]

    def is_inert(self, definition: Definition) -> bool:
        """Loading it runs nothing, so it cannot come back to a page that is half loaded."""
        value = getattr(definition.node, "value", None)
        is_table = _is_literal(value) and definition.uses() <= set(definition.names)
        # Each use of an inert table is a call of the loader.
        return self._is_paged_function(definition) or (is_table and not self._policy.spares_stack)

    def _is_paged_function(self, definition: Definition) -> bool:
        """Its page can then be loaded without running anything."""
        node = definition.node
        if not isinstance(node, ast.FunctionDef) or node.decorator_list:
            return False
        place = definition.path, node.lineno
        plain_defaults = all(map(_is_plain, node.args.defaults))
        # A closure that outlives the call would keep the whole page in RAM.
        pins = definition.path in self._resident and _makes_closures(node)
        return plain_defaults and not (pins or place in self._running or place in self._loading)

    def _staying(self) -> set[Definition]:
        """Whatever has a state or an identity, the functions that run, and the tables they use."""
        staying = set()
        for definition in self._symbols.definitions:
            value = getattr(definition.node, "value", None)
            has_state = _is_empty(value) or self._symbols.variables.intersection(definition.names)
            pageable = self._is_paged_function(definition) or _is_literal(value)
            resident = definition.path in self._resident and self.stage[definition] != UNUSED
            if has_state or (resident and not pageable):
                staying.add(definition)
        used = {self.defining.get(name) for definition in staying for name in definition.uses()}
        tables = {d for d in used if d is not None and not isinstance(d.node, ast.FunctionDef)}
        return staying | {d for d in tables if d.path in self._resident}

    def _paginate(self, definitions: Iterable[Definition]) -> list[list[Definition]]:
        pages: list[list[Definition]] = []
        for kind, alike in groupby(sorted(definitions, key=self._kind), key=self._kind):
            if kind[2] == _TOGETHER or (self._policy.spares_stack and kind[2] in (_PASSING, 0)):
                pages.append(list(alike))
                continue
            room = 0
            for definition in alike:
                size = size_of(definition.node)
                if size > room:
                    pages.append([])
                    room = self._policy.page_bytes
                pages[-1].append(definition)
                room -= size
        return pages

    def _kind(self, definition: Definition) -> tuple[int, bool, int, str]:
        """Only definitions of one kind share a page. An object keeps its class's page in RAM."""
        stage = self.stage[definition]
        inert = self.is_inert(definition)
        place = _place_of(definition)
        if place in self._groups:
            return stage, False, _TOGETHER, str(self._groups[place])
        if definition.path not in self._resident:
            if self._policy.spares_stack:
                return stage, False, _PASSING, "" if stage == EARLY else definition.path
            return stage, inert, _PASSING, definition.path
        return stage, inert, self._purpose.get(place, len(self._policy.gates)), ""


def _place_of(definition: Definition) -> tuple[str, int]:
    return definition.path, getattr(definition.node, "lineno", 0)


def size_of(node: ast.AST) -> int:
    """Roughly its bytes in RAM: one for each node, and an object for each long string."""
    size = 0
    for inner in walk(node):
        value = getattr(inner, "value", None)
        size += 24 + len(value) if isinstance(value, str | bytes) else 1
        size += hasattr(inner, "ctx") + hasattr(inner, "op") + len(getattr(inner, "ops", ()))
    return size


def _spell_out_super(method: ast.FunctionDef, owner: str) -> None:
    for call in walk(method):
        match call:
            case ast.Call(func=ast.Name(id="super"), args=[]):
                call.args = [reference(owner, ast.Load()), ast.Name("self", ast.Load())]


def _makes_closures(function: ast.FunctionDef) -> bool:
    inner = [node for statement in function.body for node in walk(statement)]
    sort_keys = [n.value for n in inner if isinstance(n, ast.keyword) and n.arg == "key"]
    return any(isinstance(n, ast.Lambda | ast.FunctionDef) and n not in sort_keys for n in inner)


def _is_plain(default: ast.expr) -> bool:
    return isinstance(default, ast.Constant | ast.UnaryOp) or ast.unparse(default) == "()"


def _is_empty(value: ast.AST | None) -> bool:
    match value:
        case ast.Dict(keys=[]) | ast.List(elts=[]):
            return True
    return False


def _is_literal(value: ast.AST | None) -> bool:
    return value is not None and not any(isinstance(n, ast.Call | ast.List) for n in walk(value))
