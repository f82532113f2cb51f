"""A product is a board and its settings, chosen by a profile and checked before anything runs."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from fnmatch import filter as matching
from pathlib import Path
from pprint import pformat
from typing import TYPE_CHECKING, Any

from microbms import __version__, catalogue, device
from microbms.board_check import check_board, check_sensors_fitted
from microbms.errors import UserError, suggestion
from microbms.gauge.model import CellModel, read_model, shipped_model
from microbms.models.hardware import Hardware
from microbms.models.pack import CHEMISTRIES
from microbms.packing import in_pieces, packed_table
from microbms.sure_words import sure_words
from microbms.textfile import read_toml

if TYPE_CHECKING:
    from boards.common.description import Board
    from firmware.settings import Settings

DEFAULT_PROFILE = "bench"
_PROFILES = device.ROOT / "boards" / "profiles"
_LIMIT_BYTES = 64 * 1024
_OWN_KEYS = ("extends", "board", "chemistry", "cell_model", "bounds")
_MOST_IN_SMALL_UNITS = {
    "capacity_mah": 655_350,
    "charge_overcurrent_ma": 327_670,
    "discharge_overcurrent_ma": 327_680,
}


@dataclass(frozen=True)
class Product:
    profile: str
    board_name: str
    chemistry: str
    settings: "Settings"
    cell_model: CellModel

    @property
    def board(self) -> "Board":
        board: Board = device.load(f"boards.{self.board_name}").BOARD
        return board

    def factory_source(self) -> str:
        """The module `factory`, which tells `main.py` what to be."""
        table = self.settings.table
        changed = {k: v for k, v in self.settings.values.items() if v != table[k].default}
        shipped = self.profile.lower() if self.profile.lower() in profile_names() else "custom"
        names, keys, rows, *rest = packed_table()
        return (
            f"from boards.{self.board_name} import BOARD\n"
            f"PRODUCT = {' '.join((self.board_name, shipped, self.chemistry, __version__))!r}\n"
            f"CHEMISTRY = {self.chemistry!r}\n"
            f"SETTINGS = {pformat(changed)}\n"
            f"BOUNDS = {pformat(self.settings.bounds)}\n"
            f"TABLE = {(*in_pieces(keys, rows), *rest)}\n"
            f"SURE_WORDS = {sure_words(self.board, self.chemistry, self.settings)}\n"
            f"NAMES = {names!r}\n"
            f"CELL_MODEL = {self.cell_model.for_firmware()}\n"
        )

    def pack(self) -> tuple[int, str, float]:
        """The cell count, chemistry and capacity in Ah of the pack to simulate."""
        return self.settings["cell_count"], self.chemistry, self.settings["capacity_mah"] / 1000

    def hardware(self, **chip_options: Any) -> Hardware:
        return Hardware(self.board, *self.pack(), chip_options)


def profile_names() -> list[str]:
    return sorted(path.stem for path in _PROFILES.glob("*.toml"))


def load_product(
    profile: str = DEFAULT_PROFILE,
    board: str | None = None,
    changes: Mapping[str, Any] | None = None,
) -> Product:
    """`profile` is a shipped name or a TOML file. `changes` are settings laid over it."""
    settings: Settings = device.load("firmware.settings").Settings({})
    choices: dict[str, str] = {}
    layers = _layers(_find(profile, Path()), ())
    for source, layer in [
        *layers,
        ("", {**(changes or {}), **({"board": board} if board else {})}),
    ]:
        written_for = choices.get("board")
        try:
            _choose(choices, layer, Path(source).parent)
            if "chemistry" in layer or "cell_model" in layer:
                model = _cell_model(layer, Path(source).parent)
                _lay_over(settings, model.settings())
            _lay_over(settings, layer)
            if "chemistry" in layer:
                _check_chemistry(settings, choices["chemistry"])
            product = Product(profile, choices["board"], choices["chemistry"], settings, model)
            if layer and source in (layers[-1][0], ""):
                _check_hardware(product, None if source else written_for)
        except ValueError as error:
            raise UserError(f"{source}: {error}" if source else str(error)) from error
    return product


def load_board(choice: str) -> "tuple[str, Board]":
    """A board by itself, whatever profile would suit it, and its name."""
    choices: dict[str, str] = {}
    try:
        _choose(choices, {"board": choice}, Path())
        board: Board = device.load(f"boards.{choices['board']}").BOARD
        check_board(board)
    except ValueError as error:
        raise UserError(str(error)) from error
    return choices["board"], board


def parse_assignments(assignments: list[str]) -> dict[str, Any]:
    """The values of `--set NAME=VALUE`. What is not a number is left for the table to judge."""
    changes: dict[str, Any] = {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise UserError(f"--set takes NAME=VALUE, not {assignment!r}")
        if name.lower() not in catalogue.rows():
            raise UserError(_unknown_setting(name, list(catalogue.rows())))
        changes[name.lower()] = catalogue.parse(name.lower(), text)
    return changes


def _unknown_setting(name: str, known: list[str]) -> str:
    return f"unknown setting {name!r}" + (suggestion(name, known) or "; docs/settings.md lists all")


def _find(profile: str, beside: Path) -> Path:
    if profile.lower() in profile_names():
        return _PROFILES / f"{profile.lower()}.toml"
    if profile.lower().endswith(".toml") or os.path.isfile(beside / profile):
        return beside / profile
    raise UserError(
        f"unknown profile {profile!r}; choose {', '.join(profile_names())}, or a .toml file"
    )


def _layers(path: Path, extended_by: tuple[Path, ...]) -> list[tuple[str, dict[str, Any]]]:
    """A profile's keys and those of all that it extends, the most basic first."""
    source = path.name if path.parent == _PROFILES else str(path)
    if path.resolve() in extended_by:
        raise UserError(f"{source}: it extends itself")
    layer = read_toml(path, _LIMIT_BYTES, source)
    if "extends" not in layer:
        if not {"board", "chemistry"} <= layer.keys():
            raise UserError(f'{source}: needs a line such as extends = "{DEFAULT_PROFILE}"')
        return [(source, layer)]
    try:
        parent = _find(str(layer["extends"]), path.parent)
    except UserError as error:
        raise UserError(f"{source}: extends {error}") from error
    return [*_layers(parent, (*extended_by, path.resolve())), (source, layer)]


def _cell_model(layer: Mapping[str, Any], beside: Path) -> CellModel:
    if "cell_model" in layer:
        return read_model(beside / str(layer["cell_model"]))
    return shipped_model(layer["chemistry"])


def _choose(choices: dict[str, str], layer: Mapping[str, Any], beside: Path) -> None:
    for key, known in (("board", device.board_names()), ("chemistry", CHEMISTRIES)):
        if key == "board" and device.is_board_file(str(layer.get(key))):
            choices[key] = device.add_board(beside / layer[key])
        elif key in layer:
            if str(layer[key]).lower() not in known:
                raise ValueError(f"unknown {key} {layer[key]!r}; choose {', '.join(known)}")
            choices[key] = layer[key].lower()


def _lay_over(settings: "Settings", layer: Mapping[str, Any]) -> None:
    """Unless the layer gives them, pack limits, a cycle and JBD's units follow what it changes."""
    given = {
        name: int(value) if isinstance(value, bool) else value
        for name, value in layer.items()
        if name not in _OWN_KEYS
    }
    for name, value in given.items():
        if name not in settings.table:
            raise ValueError(_unknown_setting(name, [*settings.table, *_OWN_KEYS]))
        try:
            catalogue.check_unquoted(name, value)
        except UserError as error:
            raise ValueError(error) from error
    new_bounds = _bounds_in(layer.get("bounds", {}), settings)
    if "cell_count" in new_bounds:
        settings.bounds["cell_count"] = new_bounds["cell_count"]
    following: dict[str, Any] = {}
    if "cell_count" in given:
        settings.check_one("cell_count", given["cell_count"])
        following = settings.for_cell_count(given["cell_count"])
        for name in following.keys() & settings.bounds.keys() - {"cell_count"}:
            low, high = (
                mv * given["cell_count"] // settings["cell_count"] for mv in settings.bounds[name]
            )
            settings.bounds[name] = (low, high)
    settings.bounds.update(new_bounds)
    if "capacity_mah" in given:
        settings.check_one("capacity_mah", given["capacity_mah"])
        following["cycle_capacity_mah"] = given["capacity_mah"] * 4 // 5
    outgrown = any(given.get(name, 0) > most for name, most in _MOST_IN_SMALL_UNITS.items())
    if outgrown:
        following["jbd_large_units"] = 1
    settings.values = settings.changed({**settings.values, **following, **given})


def _bounds_in(table: object, settings: "Settings") -> dict[str, tuple[int, int]]:
    if not isinstance(table, dict):
        raise ValueError("bounds must be a table of NAME = [low, high]")
    bounds = {}
    for pattern, pair in table.items():
        names = matching(settings.table, pattern)
        if not names:
            raise ValueError(f"bounds: {_unknown_setting(pattern, list(settings.table))}")
        match pair:
            case [int(low), int(high)] if low <= high:
                bounds.update(dict.fromkeys(names, (low, high)))
            case _:
                raise ValueError(f"bounds: {pattern} must be [low, high], not {pair}")
    return bounds


def _check_chemistry(settings: "Settings", chemistry: str) -> None:
    """A profile that changes the chemistry must not inherit the other one's cell limits."""
    for name, (low, high) in device.load("firmware.editor").SAFE_MV[chemistry].items():
        if not low <= settings[name] <= high:
            allowed = f"{max(low, settings.range_of(name)[0])}..{high}"
            raise ValueError(
                f"for {chemistry} cells {name} must be in {allowed}, not {settings[name]}"
            )


def _check_hardware(product: Product, written_for: str | None) -> None:
    """The drivers' own arithmetic says whether the chips and the shunt can give the settings."""
    check_board(product.board)
    try:
        device.load("boards.common.reach").check(product.board, product.settings.values)
    except ValueError as error:
        if written_for in (None, product.board_name):
            raise
        raise ValueError(
            f"{error}; the profile {product.profile} is written for {written_for}, so give another "
            "--profile, or --set"
        ) from error
    check_sensors_fitted(product.board, product.settings.values)
