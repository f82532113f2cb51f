"""Checks all that a board file says, since the firmware takes it on trust."""

from collections.abc import Collection, Iterator, Mapping
from typing import TYPE_CHECKING

from microbms import device
from microbms.errors import suggestion
from microbms.pin_check import check_pins

if TYPE_CHECKING:
    from boards.common.description import Board, Sensor

# For each front end: the most chips on one board, and the most thermistors on one chip.
FRONT_ENDS = {"bq769x0": (2, 3), "bq76952": (1, 6)}
_PLACES = ("cell", "switch", "ambient", "balancer")
# `probes_enabled` has a bit for each.
_MOST_SENSORS = 8
# Wide enough for any real part, and narrow enough to catch a wrong unit.
_RANGES = {
    "shunt_uohm": (10, 100_000),
    "thermistor_beta_k": (2000, 6000),
    "charge_bypass_ma": (1, 1_000_000),
    "history_records": (0, 100_000),
}
_BRIDGE_CRYSTAL_HZ = (1_000_000, 80_000_000)
_CAN_CRYSTALS_HZ = (8_000_000, 16_000_000)
_KINDS_OF_LINKS = {
    "can": "Can",
    "inverter": "Serial",
    "pack_bus": "Serial",
    "spi": "Spi",
    "bridge": "Bridge",
}


def check_board(board: "Board") -> None:
    """Raises ValueError, with a line for each thing that is wrong."""
    # Each step counts on what the ones before it have passed.
    for step in (_check_kinds, _check_figures, _check_sensors, _check_roles, _check_crystals):
        if problems := list(step(board)):
            raise ValueError("the board file is wrong:\n  " + "\n  ".join(problems))
    check_pins(board)


def check_sensors_fitted(board: "Board", values: Mapping[str, int]) -> None:
    """Where the cell count chooses the chips, it may leave out the input that a sensor is on."""
    if board.front_end != "bq769x0":
        return
    count = values["cell_count"]
    cells = board.cells_per_chip(count)
    groups_for = device.load("drivers.bq769x0.inputs").groups_for
    in_use = sensors_in_use(board, values)
    for index, sensor in enumerate(board.sensors):
        if sensor.ts and index in in_use:
            groups = board.chips[sensor.chip].groups or groups_for(cells[sensor.chip])
            if sensor.ts > groups:
                raise ValueError(
                    f"sensors[{index}] is on TS{sensor.ts}, which the BQ769{groups + 1}0 that "
                    f"{count} cells take does not have; for a larger part, give the chip's groups"
                )


def sensors_in_use(board: "Board", values: Mapping[str, int]) -> "dict[int, Sensor]":
    """By their place in the board file, from 0."""
    return {n: each for n, each in enumerate(board.sensors) if values["probes_enabled"] >> n & 1}


def unwatched(board: "Board", values: Mapping[str, int]) -> Iterator[str]:
    """Temperatures that the owner may take for guarded, and that no limit acts on."""
    if all(each.place != "cell" for each in sensors_in_use(board, values).values()):
        yield "probes_enabled leaves no sensor on the cells, so their temperature is unwatched"


def _check_kinds(board: "Board") -> Iterator[str]:
    words = vars(device.load("boards.common.description"))
    for name, kind in (("chips", "Chip"), ("sensors", "Sensor")):
        parts = getattr(board, name)
        if not isinstance(parts, tuple | list) or any(type(p) is not words[kind] for p in parts):
            yield f"{name} must be a tuple; for a single one, mind the comma: ({kind}(...),)"
    if type(board.jbd) is not words["Serial"]:
        yield "jbd must be Serial(...)"
    if board.links is not None:
        yield from _check_kinds_of_links(board.links, words)
    if board.one_port not in (True, False):
        yield f"one_port must be True or False, not {board.one_port!r}"
    for name in ("inputs", "outputs"):
        if not isinstance(getattr(board, name), dict):
            yield f'{name} must be a dict: {{"ROLE": PIN}}'
    yield from _check_choice("front_end", board.front_end, list(FRONT_ENDS))


def _check_kinds_of_links(links: object, words: Mapping[str, object]) -> Iterator[str]:
    if type(links) is not words["Links"]:
        yield "links must be Links(...)"
        return
    for name, kind in _KINDS_OF_LINKS.items():
        if (part := getattr(links, name)) is not None and type(part) is not words[kind]:
            yield f"links.{name} must be {kind}(...)"


def _check_figures(board: "Board") -> Iterator[str]:
    for name, (low, high) in _RANGES.items():
        yield from _check_whole(name, getattr(board, name), low, high)
    for name in ("bleed_ohms", "precharge_ohms"):
        if not isinstance(ohms := getattr(board, name), int | float) or not ohms > 0:
            yield f"{name} must be a number above 0, not {ohms!r}"
    yield from _check_whole("jbd.baud", board.jbd.baud, 1200, 1_000_000)
    yield from _check_whole(
        "the count of chips", len(board.chips), 1, FRONT_ENDS[board.front_end][0]
    )
    yield from _check_whole("the count of sensors", len(board.sensors), 1, _MOST_SENSORS)
    for index, chip in enumerate(board.chips):
        yield from _check_whole(f"chips[{index}].groups", chip.groups, 0, 3)


def _check_sensors(board: "Board") -> Iterator[str]:
    taken: dict[tuple[int, int], str] = {}
    for index, sensor in enumerate(board.sensors):
        name = f"sensors[{index}]"
        # The firmware would take any other place for a cell's, and leave the one meant unwatched.
        yield from _check_choice(f"{name}.place", sensor.place, _PLACES)
        if (sensor.adc_pin is None) != bool(sensor.ts):
            yield f"{name} needs either ts, counted from 1, or adc_pin"
        elif wrong := list(_check_whole(f"{name}.chip", sensor.chip, 0, len(board.chips) - 1)):
            yield from wrong
        elif sensor.ts:
            # A BQ769x0 has one input for each group of cells.
            groups = board.chips[sensor.chip].groups if board.front_end == "bq769x0" else 0
            most = groups or FRONT_ENDS[board.front_end][1]
            yield from _check_whole(f"{name}.ts", sensor.ts, 1, most)
            if (first := taken.setdefault((sensor.chip, sensor.ts), name)) != name:
                yield f"{first} and {name} share ts={sensor.ts}"
    if all(sensor.place != "cell" for sensor in board.sensors):
        yield 'no sensor has the place "cell", so the cells\' temperature would go unwatched'


def _check_roles(board: "Board") -> Iterator[str]:
    for role, pin in (*board.inputs.items(), *board.outputs.items()):
        if not isinstance(pin, int | str):
            yield f"{role} must be one pin, not {pin!r}"
    lights = device.load("firmware.features.panel.light_bar").ROLES
    if "run_light" in board.outputs and (absent := [r for r in lights if r not in board.outputs]):
        yield f"run_light also needs {', '.join(absent)}; a light by itself is a status_light"
    if "single_chip" in board.inputs and board.front_end != "bq769x0":
        yield "single_chip is for a BQ769x0, since only that has its cell count recognised"


def _check_crystals(board: "Board") -> Iterator[str]:
    """A wrong one would stop the firmware at the first start with that link on."""
    can, bridge = (board.links.can, board.links.bridge) if board.links else (None, None)
    if can and can.select is not None and can.crystal_hz not in _CAN_CRYSTALS_HZ:
        known = " or ".join(map(str, _CAN_CRYSTALS_HZ))
        yield f"links.can.crystal_hz must be {known}, not {can.crystal_hz!r}"
    if bridge:
        yield from _check_whole("links.bridge.crystal_hz", bridge.crystal_hz, *_BRIDGE_CRYSTAL_HZ)


def _check_choice(name: str, value: object, known: Collection[str]) -> Iterator[str]:
    if value not in known:
        yield f"{name} must be one of {', '.join(known)}, not {value!r}" + suggestion(
            str(value), known
        )


def _check_whole(name: str, value: object, low: int, high: int) -> Iterator[str]:
    if not isinstance(value, int) or not low <= value <= high:
        yield f"{name} must be a whole number in {low}..{high}, not {value!r}"
