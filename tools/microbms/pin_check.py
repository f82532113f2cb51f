"""Checks a board file's pins against what its processor can do, and against each other."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from microbms.errors import suggestion
from microbms.modules import MODULES
from microbms.pinouts import pinout

if TYPE_CHECKING:
    from boards.common.description import Board, Serial

PinName = int | str

_INTERRUPTING_INPUTS = ["alert", "upper_alert", "trip", "key", "switch", "charger", "load"]
_INPUTS = [*_INTERRUPTING_INPUTS, "single_chip"]
_POWER_OUTPUTS = [
    *("enable", "charge_gate", "discharge_gate", "relay", "precharge", "charge_bypass"),
    *("heater", "secondary_trip"),
]
_OUTPUTS = [
    *_POWER_OUTPUTS,
    *("status_light", "run_light", "alarm_light", "buzzer"),
    *("jbd_direction", "inverter_direction", "pack_direction"),
    *(f"level_light{number}" for number in range(1, 5)),
]
# JTAG's pins, which an STM32 pulls up or drives from a reset until the firmware takes them.
_HIGH_AT_RESET = ("A15", "B3", "B4")
_MOST_SUGGESTIONS = 8


@dataclass(frozen=True)
class _Use:
    """`role` is what the board file calls it."""

    role: str
    pin: PinName
    interrupts: bool = False
    analog: bool = False
    low_at_reset: bool = False


@dataclass(frozen=True)
class _Bus:
    role: str
    kind: str
    number: int
    pins: Mapping[str, PinName]


def check_pins(board: "Board") -> None:
    """Raises ValueError, with a line for each thing that is wrong and what would do instead."""
    if board.module not in MODULES:
        raise ValueError(f"unknown module {board.module!r}; choose {', '.join(MODULES)}")
    module = MODULES[board.module]
    if board.port != module.port:
        raise ValueError(f'module {board.module} needs port="{module.port}", not {board.port!r}')
    problems = list(_Check(board).problems())
    if problems:
        raise ValueError(f"the pins do not suit a {module.title}:\n  " + "\n  ".join(problems))


def _buses(board: "Board") -> Iterator[_Bus]:
    for index, chip in enumerate(board.chips):
        yield _Bus(f"chips[{index}]", "I2C", chip.i2c, {"sda": chip.sda, "scl": chip.scl})
    yield _uart("jbd", board.jbd)
    if not (links := board.links):
        return
    if links.inverter:
        yield _uart("links.inverter", links.inverter)
    # These two may take turns on one UART.
    if links.pack_bus and not (links.inverter and _wires(links.inverter) == _wires(links.pack_bus)):
        yield _uart("links.pack_bus", links.pack_bus)
    if spi := links.spi:
        signals = {"sck": spi.sck, "mosi": spi.mosi, "miso": spi.miso}
        yield _Bus("links.spi", "SPI", spi.bus, signals)
    if links.can and links.can.select is None:
        fixed = pinout(board.module).buses["CAN"].get(links.can.bus, {})
        yield _Bus("links.can", "CAN", links.can.bus, {name: at[0] for name, at in fixed.items()})


def _uart(role: str, serial: "Serial") -> _Bus:
    return _Bus(role, "UART", serial.uart, {"tx": serial.tx, "rx": serial.rx})


def _wires(serial: "Serial") -> tuple[int, PinName, PinName]:
    return serial.uart, serial.tx, serial.rx


def _single_pins(board: "Board") -> Iterator[_Use]:
    for index, chip in enumerate(board.chips):
        if chip.boot_pin is not None:
            yield _Use(f"chips[{index}].boot_pin", chip.boot_pin)
    for index, sensor in enumerate(board.sensors):
        if sensor.adc_pin is not None:
            yield _Use(f"sensors[{index}]", sensor.adc_pin, analog=True)
    if links := board.links:
        if links.can and links.can.select is not None:
            yield _Use("links.can.select", links.can.select)
        if links.bridge:
            yield _Use("links.bridge.select", links.bridge.select)
            yield _Use("links.bridge.irq", links.bridge.irq, interrupts=True)
    for role, pin in board.inputs.items():
        yield _Use(role, pin, interrupts=role in _INTERRUPTING_INPUTS)
    for role, pin in board.outputs.items():
        yield _Use(role, pin, low_at_reset=role in _POWER_OUTPUTS)


class _Check:
    def __init__(self, board: "Board") -> None:
        self._board = board
        self._pinout = pinout(board.module)
        self._buses = list(_buses(board))
        self._singles = list(_single_pins(board))
        # A start bit ends a sleep.
        self._uses = self._singles + [
            _Use(f"{bus.role}.{signal}", pin, interrupts=(bus.kind, signal) == ("UART", "rx"))
            for bus in self._buses
            for signal, pin in bus.pins.items()
        ]
        self._by_pin: dict[PinName, list[_Use]] = defaultdict(list)
        for use in self._uses:
            self._by_pin[self._pinout.chip_name(use.pin)].append(use)

    def problems(self) -> Iterator[str]:
        for bus in self._buses:
            yield from self._check_bus(bus)
        for use in self._singles:
            if reason := self._objection(use, self._pinout.chip_name(use.pin)):
                yield f"{use.role}: {reason}; {self._alternatives(use)}"
        for pin, uses in self._by_pin.items():
            if len(uses) > 1:
                roles = " and ".join(use.role for use in uses)
                advice = f"; {self._alternatives(uses[0])}" if uses[0] in self._singles else ""
                yield f"{roles} share {self._pinout.printed(pin)}{advice}"
        yield from self._check_interrupt_lines()
        yield from self._check_parts()

    def _check_bus(self, bus: _Bus) -> Iterator[str]:
        pins = self._pinout
        usable = {
            number: {name: [p for p in able if p in pins.free] for name, able in signals.items()}
            for number, signals in pins.buses[bus.kind].items()
        }
        usable = {number: signals for number, signals in usable.items() if all(signals.values())}
        name = f"{bus.kind} {bus.number}"
        if bus.number not in usable:
            instead = f"use {bus.kind} {_either(map(str, usable))}" if usable else "fit an MCP2515"
            signals = pins.buses[bus.kind].get(bus.number, {})
            users = [pins.kept[p] for able in signals.values() for p in able if p in pins.kept]
            reason = f"{name}'s pins are kept for {users[0]}" if users else f"there is no {name}"
            yield f"{bus.role}: {reason}; {instead}"
            return
        first = next(b for b in self._buses if (b.kind, b.number) == (bus.kind, bus.number))
        if first is not bus:
            yield f"{first.role} and {bus.role} share {name}; each needs its own"
        for signal, pin in bus.pins.items():
            able = usable[bus.number][signal]
            if pins.chip_name(pin) not in able:
                reason = self._missing(pin) or f"{_shown(pin)} is not {name}'s {signal.upper()}"
                yield f"{bus.role}.{signal}: {reason}; use {_either(map(pins.printed, able))}"

    def _missing(self, pin: PinName) -> str:
        pins = self._pinout
        name = pins.chip_name(pin)
        if name in pins.kept:
            return f"{_shown(pin)} is kept for {pins.kept[name]}"
        if name in pins.free:
            return ""
        if isinstance(pin, str):
            bare = pin.upper().removeprefix("GP").removeprefix("P")
            meant = int(bare) if bare.isdecimal() else bare
            if pins.chip_name(meant) in pins.free:
                return f"MicroPython calls {pin} {meant!r}"
        return f"there is no pin {pin!r}"

    def _objection(self, use: _Use, pin: PinName) -> str:
        if missing := self._missing(pin):
            return missing
        if use.analog and pin not in self._pinout.adc:
            return f"{self._pinout.printed(pin)} has no ADC"
        if use.low_at_reset and pin in _HIGH_AT_RESET:
            return f"{pin} can be high during a reset"
        return ""

    def _alternatives(self, use: _Use) -> str:
        lines = {self._line(other.pin) for other in self._uses if other.interrupts and other != use}
        needed = [
            able[0]
            for bus in self._buses
            for able in self._pinout.buses[bus.kind].get(bus.number, {}).values()
            if len(able) == 1
        ]
        spare = [
            self._pinout.printed(pin)
            for pin in self._pinout.free
            if pin not in (*self._by_pin, *needed)
            and not self._objection(use, pin)
            and not (use.interrupts and self._line(pin) in lines)
        ]
        if not spare:
            return f"no other pin is left for {use.role}"
        return f"{use.role} could use {_either(spare[:_MOST_SUGGESTIONS])}"

    def _line(self, pin: PinName) -> PinName:
        """On an STM32, A1, B1 and C1 have one interrupt line between them."""
        name = self._pinout.chip_name(pin)
        return name[1:] if isinstance(name, str) else name

    def _check_interrupt_lines(self) -> Iterator[str]:
        owners: dict[PinName, _Use] = {}
        for use in reversed(self._uses):
            pin = self._pinout.chip_name(use.pin)
            if use.interrupts and pin in self._pinout.free:
                owner = owners.setdefault(self._line(pin), use)
                if self._pinout.chip_name(owner.pin) != pin:
                    yield (
                        f"{use.role} on {use.pin} and {owner.role} on {owner.pin} share "
                        f"interrupt line {self._line(pin)}; {self._alternatives(use)}"
                    )

    def _check_parts(self) -> Iterator[str]:
        board = self._board
        if board.display_i2c not in (None, *(chip.i2c for chip in board.chips)):
            yield f"display_i2c must be a front end's bus, such as {board.chips[0].i2c}"
        if board.radio and not board.module.endswith("_W"):
            yield "radio: it has none; use a Pico W"
        on_spi = [use.role for use in self._singles if use.role.endswith(".select")]
        if on_spi and board.links and not board.links.spi:
            yield f"{on_spi[0]} needs links.spi"
        if "trip" in board.inputs and not {"discharge_gate", "relay"} & board.outputs.keys():
            yield "trip needs a discharge_gate or a relay to drop"
        for known, roles in ((_INPUTS, board.inputs), (_OUTPUTS, board.outputs)):
            for role in roles:
                # A misspelt role would be a part that the firmware silently does without.
                if role not in known:
                    meant = suggestion(str(role), known) or f"; choose {', '.join(known)}"
                    yield f"unknown role {role!r}{meant}"


def _shown(pin: PinName) -> str:
    return pin if isinstance(pin, str) else f"GP{pin}"


def _either(names: Iterable[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} or {last}" if others else last
