"""Gives the modules that are linked together one namespace."""

import ast
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import count

from microbms import device
from microbms.errors import UserError
from microbms.linking.nodes import QuickVisits, walk
from microbms.linking.scopes import bound_in, each_bound_in, module_name, top_level

_DEFINING = (ast.Assign, ast.AnnAssign, ast.FunctionDef, ast.ClassDef)


class LinkError(UserError):
    def __init__(self, module: str, node: ast.AST, problem: str) -> None:
        super().__init__(f"cannot link {module}, line {getattr(node, 'lineno', 0)}: {problem}")


@dataclass(eq=False)
class Definition:
    """A statement at the top of a module, or a method that has been taken out of its class."""

    path: str
    node: ast.stmt
    names: list[str] = field(default_factory=list)

    def uses(self) -> set[str]:
        variables = [node for node in walk(self.node) if type(node) is ast.Name]
        return set(filter(None, map(global_in, variables)))


def global_in(node: ast.AST) -> str | None:
    """The global that a node of a definition names, if it is not a local or a built-in."""
    return getattr(node, "symbol", None)


def reference(name: str, context: ast.expr_context) -> ast.Name:
    node = ast.Name(name, context)
    node.symbol = name  # type: ignore[attr-defined]
    return node


@dataclass(frozen=True)
class Module:
    name: str


# A name in the one namespace, a linked module, or None for what this board does not get.
Target = str | Module | None


class Symbols:
    """Takes the trees over: their imports of each other go, and their globals get new names."""

    def __init__(
        self, trees: Mapping[str, ast.Module], shipped: Collection[str], entry: str
    ) -> None:
        """`shipped` has the path of every module on the board. `entry` keeps all its names."""
        self._trees = {module_name(path): tree for path, tree in trees.items()}
        self._shipped = set(map(module_name, shipped))
        self._taken = {name for tree in trees.values() for name in _inner_names(tree)}
        self._short = (name for n in count() if (name := f"_g{n}") not in self._taken)
        # The statement that brings in each name from a module that is not linked.
        self.foreign: dict[str, str] = {}
        self._foreign_names: dict[tuple[str | None, str], str] = {}
        self.own: dict[str, dict[str, str]] = {name: {} for name in self._trees}
        self.definitions = [
            self._define(path, node, path == entry)
            for path, tree in trees.items()
            for node in tree.body
            if not isinstance(node, ast.Import | ast.ImportFrom) and not _is_docstring(node)
        ]
        # Names that a function assigns to.
        self.variables: set[str] = set()
        for definition in self.definitions:
            definition.node = _Resolver(self, module_name(definition.path)).visit(definition.node)

    def new_name(self) -> str:
        return next(self._short)

    def is_linked(self, module: str | None) -> bool:
        return module in self._trees

    def _is_absent(self, module: str) -> bool:
        return module.partition(".")[0] in device.PACKAGES and module not in self._shipped

    def find(self, module: str, name: str) -> Target:
        """What `name` means at the top of a linked module. Raises KeyError if it means nothing."""
        if name in self.own[module]:
            return self.own[module][name]
        for node in self._trees[module].body:
            if isinstance(node, ast.Import | ast.ImportFrom):
                for alias in node.names:
                    if (alias.asname or alias.name) == name:
                        return self._imported(node, alias)
        raise KeyError(name)

    def within(self, node: ast.Import | ast.ImportFrom, alias: ast.alias) -> Target:
        """What an import gives. Raises KeyError unless it is linked, or absent."""
        source = node.module if isinstance(node, ast.ImportFrom) else None
        whole_name = f"{source}.{alias.name}" if source else alias.name
        if self.is_linked(whole_name):
            return Module(whole_name)
        if whole_name in self._shipped:
            raise KeyError(whole_name)
        if source and self.is_linked(source):
            return (
                None if self._is_absent_from(source, alias.name) else self.find(source, alias.name)
            )
        if self._is_absent(source or whole_name):
            return None
        raise KeyError(whole_name)

    def _is_absent_from(self, package: str, name: str) -> bool:
        return name not in bound_in(top_level(self._trees[package])) | self.own[package].keys()

    def _imported(self, node: ast.Import | ast.ImportFrom, alias: ast.alias) -> Target:
        try:
            return self.within(node, alias)
        except KeyError:
            return self._foreign_name(getattr(node, "module", None), alias.name)

    def _foreign_name(self, source: str | None, name: str) -> str:
        if (source, name) not in self._foreign_names:
            unique = next(self._short) if name in self._taken else name
            self._taken.add(unique)
            self._foreign_names[source, name] = unique
            start = f"from {source} import" if source else "import"
            self.foreign[unique] = f"{start} {name}" + (f" as {unique}" if unique != name else "")
        return self._foreign_names[source, name]

    def _define(self, path: str, node: ast.stmt, keep_names: bool) -> Definition:
        """What shows in a traceback keeps its name if it can. Any other takes less RAM short."""
        own = self.own[module_name(path)]
        names = sorted(bound_in(top_level(ast.Module([node], []))))
        if not names or not isinstance(node, _DEFINING):
            raise LinkError(module_name(path), node, "a module may only import and define names")
        for name in names:
            if name in own:
                raise LinkError(module_name(path), node, f"{name} is defined twice")
            shows = isinstance(node, ast.ClassDef) or (
                isinstance(node, ast.FunctionDef) and not name.startswith("_")
            )
            own[name] = name if shows or keep_names else next(self._short)
            while own[name] in self._taken and not keep_names:
                own[name] = own[name] + "_" if shows else next(self._short)
            self._taken.add(own[name])
        return Definition(path, node, [own[name] for name in names])


def _is_docstring(node: ast.stmt) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _inner_names(tree: ast.Module) -> Iterator[str]:
    """Every name that could hide a global."""
    for node in top_level(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef | ast.Lambda | ast.comprehension):
            inner = (n for n in walk(node) if not isinstance(n, ast.alias))
            yield from bound_in(inner, but=node)


class _Resolver(QuickVisits, ast.NodeTransformer):
    def __init__(self, symbols: Symbols, module: str) -> None:
        self._symbols = symbols
        self._module = module
        self._locals: set[str] = set()
        self._imported: dict[str, Target] = {}
        # Locals that more than one statement gives a value.
        self._rebound: set[str] = set()
        self._depth = 0

    def visit_ClassDef(self, node: ast.ClassDef) -> ast.AST:
        node.name = self._symbols.own[self._module][node.name]
        node.bases = [self.visit(base) for base in node.bases]
        members = bound_in(top_level(node))
        self._depth += 1
        for place, statement in enumerate(node.body):
            self._locals = set() if isinstance(statement, ast.FunctionDef) else members
            node.body[place] = self.visit(statement)
        return node

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        if not self._depth:
            node.name = self._symbols.own[self._module][node.name]
        node.returns = None
        return self._in_own_scope(node, list(top_level(node)))

    def visit_Lambda(self, node: ast.Lambda) -> ast.AST:
        return self._in_own_scope(node, list(top_level(node)))

    def visit_ListComp(self, node: ast.ListComp) -> ast.AST:
        return self._in_own_scope(node, [n for g in node.generators for n in walk(g.target)])

    visit_SetComp = visit_DictComp = visit_GeneratorExp = visit_ListComp  # type: ignore[assignment]  # noqa: N815

    def visit_Expr(self, node: ast.Expr) -> ast.AST:
        return ast.Pass() if _is_docstring(node) else self.generic_visit(node)

    def visit_arg(self, node: ast.arg) -> ast.AST:
        return ast.arg(node.arg)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST:
        plain = (
            ast.Assign([node.target], node.value, lineno=node.lineno) if node.value else ast.Pass()
        )
        return self.generic_visit(plain)

    def visit_Global(self, node: ast.Global) -> ast.AST:
        self._symbols.variables |= {self._symbols.own[self._module][name] for name in node.names}
        return ast.Pass()

    def visit_Import(self, node: ast.Import | ast.ImportFrom) -> list[ast.stmt]:
        statements: list[ast.stmt] = []
        for alias in node.names.copy():
            try:
                target = self._symbols.within(node, alias)
            except KeyError:
                continue
            node.names.remove(alias)
            local = ast.Name(alias.asname or alias.name, ast.Load(), lineno=node.lineno)
            if local.id in self._rebound:
                statements.append(ast.Assign([local], self._node_for(target, local), lineno=0))
                local.ctx = ast.Store()
            else:
                self._imported[local.id] = target
        return [*statements, node if node.names else ast.Pass()]

    visit_ImportFrom = visit_Import  # noqa: N815

    def visit_Name(self, node: ast.Name) -> ast.AST:
        try:
            return self._node_for(self._meaning(node.id), node)
        except KeyError:
            return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        try:
            holder = self._meaning(getattr(node.value, "id", ""))
        except KeyError:
            holder = None
        if isinstance(holder, Module):
            return self._node_for(self._symbols.find(holder.name, node.attr), node)
        return self.generic_visit(node)

    def _in_own_scope(self, node: ast.AST, nodes: list[ast.AST]) -> ast.AST:
        outer = self._locals, self._imported, self._rebound
        bindings = Counter(each_bound_in(nodes))
        self._rebound = {name for name, times in bindings.items() if times > 1}
        shared = {n for g in nodes if isinstance(g, ast.Global | ast.Nonlocal) for n in g.names}
        inner = bindings.keys() - shared
        self._locals = self._locals | inner
        self._imported = {k: v for k, v in self._imported.items() if k not in inner}
        self._depth += 1
        self.generic_visit(node)
        self._depth -= 1
        self._locals, self._imported, self._rebound = outer
        return node

    def _meaning(self, name: str) -> Target:
        """Raises KeyError for a local or a built-in."""
        if name in self._imported:
            return self._imported[name]
        if name in self._locals:
            raise KeyError(name)
        return self._symbols.find(self._module, name)

    def _node_for(self, target: Target, node: ast.Name | ast.Attribute) -> ast.expr:
        if isinstance(target, Module):
            raise LinkError(self._module, node, f"the module {target.name} is used as a value")
        return ast.Constant(None) if target is None else reference(target, node.ctx)
