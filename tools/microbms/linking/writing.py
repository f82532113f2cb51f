"""Writes a layout out as source: the two resident modules, the pages, and imports of them."""

import ast
import builtins
import re
from collections.abc import Collection, Iterable, Sequence

from microbms import device
from microbms.linking.layout import EARLY, LATER, Layout
from microbms.linking.nodes import QuickVisits, parsed, walk
from microbms.linking.renaming import names_in, rename
from microbms.linking.symbols import Definition, Module, Symbols, global_in

PACKAGE = "boards.common"
_HOMES = {EARLY: "early", LATER: "core"}
_MADE_UP = re.compile(r"_g\d+")
_LOADER = f"{PACKAGE}.pages"
# A built-in is found only after a failed search of the globals, which is long in a merged module.
_BUILT_INS_AS_GLOBALS = (
    "; ".join(f"{n} = {n}" for n in ["abs", "bool", "len", "max", "min", "sum"]) + "\n"
)


class Writer:
    def __init__(self, symbols: Symbols, layout: Layout) -> None:
        self._symbols = symbols
        self._layout = layout
        self._homes = {name: _home_of(layout, d) for d in layout.core for name in d.names}
        # As `boards/common/pages.py` counts: the page, and in the low byte the place there.
        self._numbers: dict[str, int] = {}
        for number, page in enumerate(layout.pages):
            place = number << 8
            for definition in page:
                self._numbers |= {name: place + n for n, name in enumerate(definition.names)}
                place += len(_exports(definition))
        for definition in symbols.definitions:
            if isinstance(definition.node, ast.ClassDef):
                self._write_stubs(definition, definition.node)

    def _write_stubs(self, owner: Definition, node: ast.ClassDef) -> None:
        methods = self._layout.stubbed_by(owner)
        stubs = [self._layout.stubs[method] for method in methods]
        for slot, stub in enumerate(stubs):
            stub.value = _expression(f"_paged({slot})")
        if any(stub in node.body for stub in stubs):
            numbers = tuple(self._numbers[method.names[0]] for method in methods)
            node.body += ast.parse(f"__paged__ = {numbers}").body

    def resident_modules(self) -> dict[str, str]:
        """By path."""
        return {
            f"{PACKAGE.replace('.', '/')}/{home}.py": _BUILT_INS_AS_GLOBALS
            + self._module([d for d in self._layout.core if _home_of(self._layout, d) == home])
            for home in _HOMES.values()
        }

    def pages(self) -> list[str]:
        return [self._with_known_names(self._page(page)) for page in self._layout.pages]

    def _with_known_names(self, page: str) -> str:
        """No other page knows its made-up names, so it takes some that are in RAM already."""
        if set(_MADE_UP.findall(page)) <= self._homes.keys():
            return page
        tree = ast.parse(page)
        used = set(filter(_MADE_UP.fullmatch, names_in(tree)))
        spare = [name for name in self._homes if _MADE_UP.fullmatch(name) and name not in used]
        rename(tree, dict(zip(sorted(used - self._homes.keys()), spare, strict=False)))
        return ast.unparse(tree) + "\n"

    def redirected(self, source: str) -> str:
        """A module that is not linked, with its imports pointed to where things are now."""
        lines = source.split("\n")
        for node in walk(parsed(source)):
            if isinstance(node, ast.ImportFrom) and self._symbols.is_linked(node.module):
                text = "; ".join(self._import_of(node, alias) for alias in node.names)
                blank_lines = [""] * ((node.end_lineno or 0) - node.lineno)
                lines[node.lineno - 1 : node.end_lineno] = [
                    " " * node.col_offset + text,
                    *blank_lines,
                ]
        return "\n".join(lines)

    def _import_of(self, node: ast.ImportFrom, alias: ast.alias) -> str:
        local = alias.asname or alias.name
        try:
            target = self._symbols.within(node, alias)
        except KeyError:
            target = Module(alias.name)
        if isinstance(target, Module):
            return f"from {node.module} import {alias.name} as {local}"
        if target in self._numbers:
            return (
                f"from {_LOADER} import load as {local}; {local} = {local}({self._numbers[target]})"
            )
        if target in self._homes:
            return f"from {PACKAGE}.{self._homes[target]} import {target} as {local}"
        if target is None:
            return f"{local} = None"
        return f"{self._symbols.foreign[target].partition(' as ')[0]} as {local}"

    def _page(self, definitions: Sequence[Definition]) -> str:
        if not all(map(self._layout.is_inert, definitions)):
            for definition in definitions:
                if isinstance(definition.node, ast.FunctionDef):
                    # A method that has left its class is a global here.
                    definition.node.name = definition.names[0]
            units = ", ".join(name for definition in definitions for name in definition.names)
            # An object keeps its class's globals in RAM, so those that no function reads go.
            read = {name for definition in definitions for name in _read_later(definition)}
            unread = [name for d in definitions for name in d.names if name not in read]
            ending = f"del {', '.join(unread)}\n" if unread else ""
            return f"{self._module(definitions)}UNITS = [{units}]\n{ending}"
        # No global holds these, so one that is running does not keep the rest of its page in RAM.
        lines = ["UNITS = []"]
        imports: set[str] = set()
        for definition in definitions:
            is_function = isinstance(definition.node, ast.FunctionDef)
            text, needed = self._written(definition, () if is_function else definition.names)
            lines += [text, *(f"UNITS.append({n})\ndel {n}" for n in _exports(definition))]
            imports |= needed
        # The imports come last, since a method may have the name of one.
        return "\n".join([*lines, *_joined(imports)]) + "\n"

    def _module(self, definitions: Sequence[Definition]) -> str:
        own = {name for definition in definitions for name in definition.names}
        written = [self._written(definition, own) for definition in definitions]
        imports = _joined({line for _, needed in written for line in needed})
        return "\n".join([*imports, *(text for text, _ in written)]) + "\n"

    def _written(self, definition: Definition, beside: Collection[str]) -> tuple[str, set[str]]:
        """Its text, and the imports that it needs in a module that defines what is `beside`."""
        node = definition.node
        needed = self._imports(definition.uses().difference(beside) | self._variables(definition))
        if isinstance(node, ast.FunctionDef) and definition.names[0] in self._numbers:
            # An optional module must not be loaded for the sake of a neighbour.
            optional = sorted(filter(_is_optional, needed))
            node.body[:0] = [ast.parse(line).body[0] for line in optional]
            needed.difference_update(optional)
        references = _References(self._homes, self._numbers, beside, self._symbols)
        text = ast.unparse(references.visit(node))
        helpers = [name for name in ("load", "paged") if f"_{name}(" in text]
        return text, needed | {f"from {_LOADER} import {name} as _{name}" for name in helpers}

    def _variables(self, definition: Definition) -> set[str]:
        in_function = isinstance(definition.node, ast.FunctionDef | ast.ClassDef)
        return definition.uses() & self._symbols.variables if in_function else set()

    def _imports(self, names: Iterable[str]) -> set[str]:
        lines = set()
        for name in names:
            if name in self._symbols.variables:
                lines.add(f"from {PACKAGE} import {self._homes[name]} as _{self._homes[name]}")
            elif name in self._homes:
                lines.add(f"from {PACKAGE}.{self._homes[name]} import {name}")
            elif name in self._symbols.foreign:
                lines.add(self._symbols.foreign[name])
        return lines


def with_own_built_ins(source: str) -> str:
    """Makes globals of those that a module calls, which spares a search of all the built-ins."""
    calls = [node.func for node in walk(ast.parse(source)) if isinstance(node, ast.Call)]
    names = sorted({call.id for call in calls if isinstance(call, ast.Name)} & set(dir(builtins)))
    # The compiler treats these two apart.
    return source + "".join(f"\n{n} = {n}" for n in names if n not in ("range", "super")) + "\n"


def _home_of(layout: Layout, definition: Definition) -> str:
    return _HOMES.get(layout.stage[definition], _HOMES[LATER])


def _exports(definition: Definition) -> list[str]:
    return (
        [definition.node.name] if isinstance(definition.node, ast.FunctionDef) else definition.names
    )


def _read_later(definition: Definition) -> set[str | None]:
    deferred = (ast.FunctionDef, ast.Lambda, ast.GeneratorExp)
    functions = [node for node in walk(definition.node) if isinstance(node, deferred)]
    return {global_in(node) for function in functions for node in walk(function)}


def _expression(text: str) -> ast.expr:
    return ast.parse(text, mode="eval").body


def _is_optional(line: str) -> bool:
    return line.split()[1].partition(".")[0] in device.PACKAGES and not line.startswith(
        f"from {PACKAGE}"
    )


def _joined(imports: Iterable[str]) -> list[str]:
    """One statement for each module, since each looks its module up again."""
    names: dict[str, list[str]] = {}
    for line in sorted(imports):
        start, _, name = line.rpartition("import ")
        names.setdefault(start, []).append(name)
    return [f"{start}import {', '.join(listed)}" for start, listed in names.items()]


class _References(QuickVisits, ast.NodeTransformer):
    """A variable is reached through its module, and what is paged through the loader."""

    def __init__(
        self, homes: dict[str, str], numbers: dict[str, int], own: Collection[str], symbols: Symbols
    ) -> None:
        self._homes = homes
        self._numbers = numbers
        self._own = own
        self._variables = symbols.variables
        self._in_function = False

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        self._in_function = True
        return self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        name = global_in(node) or ""
        if name in self._variables and self._in_function:
            return ast.Attribute(_expression("_" + self._homes[name]), name, node.ctx)
        if name in self._numbers and name not in self._own:
            return ast.Call(ast.Name("_load", ast.Load()), [ast.Constant(self._numbers[name])], [])
        return node
