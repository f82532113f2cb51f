"""From a product to the text of each module that its board gets."""

import ast
import gc
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto

from microbms import device
from microbms.compact import compact
from microbms.fit import LEAST_ROOM, Room
from microbms.linking import policies
from microbms.linking.board_file import flattened
from microbms.linking.contents import idle_on, sources_for
from microbms.linking.layout import Layout
from microbms.linking.name_table import (
    with_known_private_names,
    with_names_first,
    with_numbers_on_demand,
    without_class_labels,
)
from microbms.linking.nodes import parsed, walk
from microbms.linking.renaming import shortened
from microbms.linking.scopes import bound_in, imported_by, module_name
from microbms.linking.symbols import Symbols
from microbms.linking.writing import PACKAGE, Writer, with_own_built_ins
from microbms.packing import in_pieces, packed_with
from microbms.product import Product

MAIN = "boards/main.py"
_ENTRY = "boards/common/start.py"
_CORE = "boards/common/core.py"
_LOADER = "boards/common/pages.py"
_FACTORY = "factory.py"
_ROOM = "boards/common/room.py"
# Texts, so that compacting writes them out where they are used, and fails if it must calculate.
_BLANK_CHANGES, _BLANK_RESERVE = repr("\0changes"), repr("\0reserve")
_LIMITS = "firmware/limits.py"
_PORTS = "boards/common/ports.py"
# These run before the rest, or are machine code.
_ALWAYS_APART = ("/pages.py", "/selector.py", "/kernels.py", "_boot.py", MAIN)
_EARLY = (("factory", "BOARD"), ("boards.common.measuring", "warm_up"))
_ENTRY_SHIM = f"""\
from {PACKAGE} import core
def __getattr__(name):
    return getattr(core, name)
"""
# It decides by two of its tables whether to load the modules for sleep.
_FEATURES = "boards/common/features.py"
# Settings choose a few of these.
_LINKS = ("firmware/inverter/", "firmware/parallel/")
_BUSY = (*_LINKS, "drivers/mcp2515.py", "drivers/sc16is750.py", "firmware/features/panel/")
_SLEEPING = (
    "boards/common/stm32_sleep.py",
    "drivers/dozer.py",
    "firmware/features/controls.py",
    "firmware/features/power_modes.py",
)


class Form(Enum):
    # A file for each module, so that a traceback has its name and line.
    PLAIN = auto()
    # What always runs is one module, and the rest is paged. Every public name works as in source.
    LINKED = auto()
    # More is paged, in smaller pages, and no name or line number is kept.
    TIGHT = auto()


@dataclass(frozen=True)
class Program:
    # By path.
    modules: dict[str, str]
    pages: list[str] = field(default_factory=list)
    # The modules that this board may keep loaded, links apart. The plain form does not say.
    lasting: list[str] = field(default_factory=list)

    def with_room(self, room: Room) -> "Program":
        """Fills in what a link without a room has left blank."""

        def filled(text: str) -> str:
            text = text.replace(_BLANK_CHANGES, str(room.most_changes))
            return text.replace(_BLANK_RESERVE, str(room.reserve_bytes))

        modules = {path: filled(text) for path, text in self.modules.items()}
        return Program(modules, [*map(filled, self.pages)], self.lasting)


def link(product: Product, form: Form, room: Room | None = LEAST_ROOM) -> Program:
    """Only the tight form heeds `room`. It depends on the program's size, so it can come later."""
    # The trees are so many objects that the collector would take a fifth of the time.
    collecting = gc.isenabled()
    gc.disable()
    try:
        program = _link(product, form)
    finally:
        if collecting:
            gc.enable()
    return program.with_room(room) if room else program


def _link(product: Product, form: Form) -> Program:
    board = product.board
    sources = sources_for(board)
    factory = {_FACTORY: product.factory_source()}
    if form is Form.PLAIN:
        return Program(compact(sources | device.board_sources(product.board_name) | factory))
    policy = policies.TIGHT if form is Form.TIGHT else policies.LINKED
    described = device.load(f"boards.{product.board_name}").BOARD
    sources |= {f"boards/{product.board_name}.py": flattened(described)} | factory
    sources[_PORTS] = f"from {PACKAGE} import {board.port} as port\n"
    idle = idle_on(board)
    if form is Form.TIGHT:
        sources = _with_kernels_in_package(sources, board.front_end) | _for_small_heap(product)
        idle += () if _may_sleep(product) else _SLEEPING
    used = {path: text for path, text in sources.items() if not path.startswith(idle)}
    texts = compact(used if form is Form.TIGHT else sources)
    resident = [
        path for path in used if not (_is_passing(path) or path.startswith(policy.also_passing))
    ]
    trees = {path: ast.parse(texts[path]) for path in used}
    linked = _linked(trees, resident, board.front_end, form is Form.TIGHT)
    apart = [path for path in texts if path not in linked]

    symbols = Symbols(linked, texts, _ENTRY)
    early = [str(symbols.find(*root)) for root in _EARLY]
    optional = [trees[path] for path in apart if path in used]
    later = {name for tree in optional for name in _wanted_by(tree, symbols)}
    layout = Layout(symbols, used, resident, (early, later), optional, policy)
    writer = Writer(symbols, layout)
    homes = writer.resident_modules()
    modules = {path: writer.redirected(texts[path]) for path in apart} | homes
    lasting = [
        *homes,
        *(path for path in apart if path in resident and not path.startswith(_LINKS)),
    ]
    if form is Form.TIGHT:
        # Its table of globals may be all but full, and a search in vain would pass every one.
        modules[_CORE] = with_own_built_ins(modules[_CORE])
        modules, pages = shortened(modules | {_ENTRY: _ENTRY_SHIM}, writer.pages(), texts.values())
        # `microbms flash` asks this which product a board holds.
        label = re.findall(r"^PRODUCT = .*\n", sources[_FACTORY], re.MULTILINE)[0]
        modules[_FACTORY] = label
    else:
        modules |= {p: with_own_built_ins(modules[p]) for p in apart if p.startswith(_BUSY)}
        modules |= {p: with_numbers_on_demand(modules[p]) for p in apart if p.startswith(_LINKS)}
        modules |= {p: without_class_labels(modules[p]) for p in resident if p in apart}
        known = sorted(set(re.findall(r"\b_g\d+\b", homes[_CORE])))
        plain = [
            p for p in resident if p in apart and (p == _LOADER or not p.endswith(_ALWAYS_APART))
        ]
        modules |= {p: with_known_private_names(modules[p], known) for p in plain}
        modules[_CORE] = without_class_labels(modules[_CORE])
        modules[_LOADER] += f"EDITING = {layout.editing_pages}\n"
        shims = {path: writer.redirected(text) for path in linked if (text := _shim(path, symbols))}
        modules, pages = modules | shims | {_ENTRY: _ENTRY_SHIM}, writer.pages()
    # The guards keep the limits' names, and several pages hold them all.
    for path, paged in zip(homes, ("", texts[_LIMITS]), strict=True):
        modules[path] = with_names_first(modules[path], paged)
    return Program(modules, pages, lasting)


def _may_sleep(product: Product) -> bool:
    wakes = product.board.inputs.keys() & _of_features("_WAKING_INPUTS")
    return bool(wakes) or any(product.settings[name] for name in _of_features("_WAYS_TO_SLEEP"))


def _of_features(table: str) -> tuple[str, ...]:
    """From its source, since importing it takes a board."""
    body = parsed((device.ROOT / _FEATURES).read_text("utf-8")).body
    (value,) = (n.value for n in body if isinstance(n, ast.Assign) and table in bound_in(n.targets))
    return tuple(ast.literal_eval(value))


def _for_small_heap(product: Product) -> dict[str, str]:
    """In the packed table, the product's own settings take no RAM.

    Sleep takes so much that it has to be chosen here, where the fit is checked.
    """
    barred = () if _may_sleep(product) else _of_features("_WAYS_TO_SLEEP")
    bounds = product.settings.bounds | dict.fromkeys(barred, (0, 0))
    names, keys, rows, *rest = packed_with(product.settings.values)
    table = (*in_pieces(keys, rows), *rest)
    packed = f"SETTINGS = dict()\nBOUNDS = {bounds}\nTABLE = {table}\n{_listing(names)}"
    unpacked = re.compile(r"^SETTINGS = .*?^NAMES = [^\n]*", re.MULTILINE | re.DOTALL)
    return {
        _FACTORY: unpacked.sub(lambda _: packed, product.factory_source()),
        _ROOM: f"SMALL = 1\nMOST_CHANGES = {_BLANK_CHANGES}\nRESERVE_BYTES = {_BLANK_RESERVE}\n",
    }


def _with_kernels_in_package(sources: Mapping[str, str], front_end: str) -> dict[str, str]:
    """Where they stand, two more packages would be in RAM for their sake alone."""
    old, new = f"drivers.{front_end}.kernels", f"{PACKAGE}.kernels"
    moved = {path: text.replace(f"from {old} ", f"from {new} ") for path, text in sources.items()}
    moved[new.replace(".", "/") + ".py"] = moved.pop(old.replace(".", "/") + ".py")
    return moved


def _listing(names: Sequence[bytes]) -> str:
    """`NAMES`, written so that it is paged a piece at a time."""
    pieces = "".join(f"_PIECE_{place} = {piece!r}\n" for place, piece in enumerate(names))
    each = "; ".join(f"yield _PIECE_{place}" for place in range(len(names)))
    listing = "class _Names:\n    def __iter__(self):\n        return _each_piece()\n"
    return f"{pieces}def _each_piece():\n    {each}\n{listing}NAMES = _Names()"


def _is_passing(path: str) -> bool:
    return bool(device.load("boards.common.passing").is_passing(module_name(path)))


def _linked(
    trees: Mapping[str, ast.Module], resident: Collection[str], front_end: str, optional_too: bool
) -> dict[str, ast.Module]:
    """Passing modules and those that every start loads, each after all that it imports."""
    paths = {module_name(path): path for path in trees if not path.endswith(_ALWAYS_APART)}
    order: list[str] = []
    seen = set()

    def place(name: str) -> None:
        if name in paths and name not in seen:
            seen.add(name)
            for needed in imported_by(trees[paths[name]]):
                place(needed)
            order.append(paths[name])

    for name in (module_name(_ENTRY), f"{PACKAGE}.assemble", f"drivers.{front_end}.chip"):
        place(name)
    if optional_too:
        for path in resident:
            if trees[path].body[1:]:
                place(module_name(path))
    order += [path for path in paths.values() if path not in resident and path not in order]
    return {path: trees[path] for path in order}


def _wanted_by(tree: ast.Module, symbols: Symbols) -> list[str]:
    """The globals that a module which is not linked imports."""
    imports = [node for node in walk(tree) if isinstance(node, ast.ImportFrom)]
    return [
        symbols.own[str(node.module)].get(alias.name, "")
        for node in imports
        if symbols.is_linked(node.module)
        for alias in node.names
    ]


def _shim(path: str, symbols: Symbols) -> str:
    """Keeps a linked module importable for a user's script. The firmware never loads it."""
    module = module_name(path)
    public = [name for name in symbols.own[module] if not name.startswith("_")]
    return f"from {module} import {', '.join(public)}\n" if public else ""
