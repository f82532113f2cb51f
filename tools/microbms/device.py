"""Finds the device code, and imports it on the host without making its names global."""

import builtins
import re
from collections.abc import Mapping
from functools import cache, lru_cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from microbms.standin.modules import MicroPython
from microbms.textfile import read_text

PACKAGES = ("firmware", "drivers", "boards")
_PACKAGED = Path(__file__).parent / "device_files"
# A wheel carries the device folders as data; in a checkout they stand beside `tools`.
ROOT = _PACKAGED if _PACKAGED.is_dir() else Path(__file__).parents[2]
_PICO, _PICO_W = "pico_", "pico_w_"
_TWINS = {
    _PICO_W: """\
from boards import {wired}
from boards.common.pico_w import on_pico_w

BOARD = on_pico_w({wired}.BOARD)
""",
    "pico2_": """\
from boards import {wired}
from boards.common.description import Board

BOARD = Board(**dict({wired}.BOARD.__dict__, module="RPI_PICO2"))
""",
}
# How the name of a user's own board begins.
OWN = "own_"
_BOARD_FILE_BYTES = 64 * 1024
# The source of each board file that a user has given, by the name that it goes by.
_own_boards: dict[str, str] = {}


@cache
def _compiled(name: str) -> CodeType:
    path = ROOT.joinpath(*("boards.main" if name == "main" else name).split("."))
    path = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
    if path.is_file():
        source = path.read_text(encoding="utf-8")
    elif name.startswith("boards.") and path.stem in (*board_names(), *_own_boards):
        source = board_sources(path.stem)[f"boards/{path.name}"]
    else:
        raise ImportError(f"no module named '{name}'")
    return compile(source, str(path), "exec", dont_inherit=True)


@lru_cache(maxsize=8)
def _compiled_source(source: str) -> CodeType:
    return compile(source, "<string>", "exec", dont_inherit=True)


class Importer:
    """One board's worth of modules. Each simulated reset gets a new one, and so fresh globals."""

    def __init__(
        self, given: Mapping[str, object], sources: Mapping[str, str | CodeType] | None = None
    ) -> None:
        self.modules: dict[str, Any] = dict(given)
        if "sys" in given:
            self.modules["sys"].modules = self.modules
        self._sources = sources or {}
        self._builtins = {**vars(builtins), "__import__": self._import}
        if "os" in given:
            self._builtins["open"] = self.modules["os"].open

    def __call__(self, name: str) -> Any:
        if name not in self.modules:
            parent, _, child = name.rpartition(".")
            package = self(parent) if parent else None
            source = self._sources.get(name) or _compiled(name)
            code = _compiled_source(source) if isinstance(source, str) else source
            module = self.modules[name] = ModuleType(name)
            vars(module)["__builtins__"] = self._builtins
            try:
                exec(code, vars(module))
            except BaseException:
                # As on MicroPython, the next import starts afresh.
                self.modules.pop(name, None)
                raise
            if package:
                setattr(package, child, module)
        return self.modules[name]

    def _import(
        self,
        name: str,
        scope: Any = None,
        local_scope: Any = None,
        fromlist: tuple[str, ...] = (),
        level: int = 0,
    ) -> Any:
        top = name.partition(".")[0]
        if top not in (*PACKAGES, "main", *self._sources) and top not in self.modules:
            return builtins.__import__(name, scope, local_scope, fromlist, level)
        module = self(name)
        for attribute in fromlist or ():
            if not hasattr(module, attribute):
                self(f"{name}.{attribute}")
        return module if fromlist else self(top)


# For the parts that need no hardware: tables, board files and the drivers' arithmetic.
load = Importer({"micropython": MicroPython()})


def board_names() -> list[str]:
    """Each board file, and for each Pico board its twins on a Pico W and a Pico 2."""
    names = {path.stem for path in (ROOT / "boards").glob("*.py")} - {"__init__", "main"}
    picos = [name for name in names if name.startswith(_PICO) and not name.startswith(_PICO_W)]
    return sorted(names | {name.replace(_PICO, twin, 1) for name in picos for twin in _TWINS})


def is_board_file(choice: str) -> bool:
    return choice.lower().endswith(".py")


def own_name(path: Path) -> str:
    return OWN + re.sub(r"\W", "_", path.stem, flags=re.ASCII).lower()


def add_board(path: Path) -> str:
    """Makes a user's board file known, and returns its name. Raises ValueError if it is none."""
    name = own_name(path)
    _compiled.cache_clear()
    load.modules.pop(f"boards.{name}", None)
    _own_boards[name] = read_text(path, _BOARD_FILE_BYTES)
    try:
        board = getattr(load(f"boards.{name}"), "BOARD", None)
    except Exception as error:
        raise ValueError(f"cannot load {path}: {type(error).__name__}: {error}") from error
    if not isinstance(board, load("boards.common.description").Board):
        raise ValueError(f"{path} must set BOARD = Board(...)")
    return name


def board_sources(name: str) -> dict[str, str]:
    """This board's file and those that it imports, by path. A twin without one is written here."""
    path = f"boards/{name}.py"
    if name in _own_boards:
        source = _own_boards[name]
    elif (ROOT / path).is_file():
        source = (ROOT / path).read_text(encoding="utf-8")
    else:
        twin = next(twin for twin in _TWINS if name.startswith(twin))
        source = _TWINS[twin].format(wired=name.replace(twin, _PICO, 1))
    sources = {path: source}
    imports = " ".join(re.findall(r"^(?:from|import) boards\b.*", source, re.MULTILINE))
    for other in set(re.findall(r"\w+", imports)) & set(board_names()) - {name}:
        sources |= board_sources(other)
    return sources
