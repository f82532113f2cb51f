"""What each of a board's pins is wired to, gathered by the part at the other end."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum
from typing import TYPE_CHECKING

from microbms.pinouts import pinout

if TYPE_CHECKING:
    from boards.common.description import Board, Serial, Spi

GROUND = "GND"


class Flow(Enum):
    """Seen from the processor."""

    NONE = 0
    OUT = 1
    IN = 2
    BOTH = 3


@dataclass(frozen=True)
class Lead:
    pin: int | str
    # What it meets on the part, and what lies on the way.
    terminal: str
    flow: Flow
    via: str = ""
    optional: bool = False


@dataclass(frozen=True)
class Part:
    title: str
    notes: tuple[str, ...]
    leads: tuple[Lead, ...]


_GROUND_LEAD = Lead(GROUND, GROUND, Flow.NONE)
_POWER_ROLES = {
    "enable": "enable: ANDed into every switch",
    "charge_gate": "charge gate: ANDed with CHG",
    "discharge_gate": "discharge gate: ANDed with DSG",
    "relay": "relay coil: ANDed with CHG and DSG",
    "precharge": "pre-charge path",
    "charge_bypass": "charge bypass",
    "heater": "heater",
    "secondary_trip": "breaker",
}
_INPUT_ROLES = {
    "load": "high when a load is connected",
    "charger": "high when a charger is connected",
    "key": "key, to 3.3 V",
    "switch": "run switch or STOP contact, to 3.3 V",
    "single_chip": "strap to 3.3 V if there is no upper chip",
}
THERMISTOR_PINS = ("TS1", "TS2", "TS3", "HDQ", "DCHG", "DDSG")
_PARTS = {0: "BQ76920, 30 or 40", 1: "BQ76920", 2: "BQ76930", 3: "BQ76940"}
# The boards that are wired to TI's evaluation module say so in their names.
_MODULE_MARK = "_bq76940"


def pin_name(pin: int | str) -> str:
    return f"GP{pin}" if isinstance(pin, int) else pin


def parts_of(name: str, board: "Board") -> list[Part]:
    """A role that no part here claims is still drawn, under its own name."""
    parts = [*_front_ends(name, board), *_links(board)]
    power = [
        Lead(pin, _POWER_ROLES[role], Flow.OUT)
        for role, pin in board.outputs.items()
        if role in _POWER_ROLES
    ]
    parts.append(Part("Power stage", ("a pull-down on each line",), tuple(power)))
    dividers = [
        Lead(sensor.adc_pin, f"{sensor.place} thermistor", Flow.IN)
        for sensor in board.sensors
        if sensor.adc_pin is not None
    ]
    parts.append(Part("Dividers", ("10 kΩ to 3.3 V, NTC to ground",), tuple(dividers)))

    drawn = {lead.pin for part in parts for lead in part.leads}
    others = [
        Lead(pin, _INPUT_ROLES.get(role, role.replace("_", " ")), flow)
        for roles, flow in ((board.inputs, Flow.IN), (board.outputs, Flow.OUT))
        for role, pin in roles.items()
        if pin not in drawn
    ]
    parts.append(Part("Controls and lights", (), tuple(others)))
    return [part for part in parts if part.leads]


def _front_ends(name: str, board: "Board") -> Iterator[Part]:
    on_module = _MODULE_MARK in name
    for index, chip in enumerate(board.chips):
        via = "isolator" if index else ""
        ground, scl, sda = (
            f"J8 pin {number}: {signal}" if on_module else signal
            for number, signal in enumerate(("battery minus", "SCL", "SDA"), 1)
        )
        leads = [] if index else [Lead(GROUND, ground, Flow.NONE)]
        leads += [Lead(chip.scl, scl, Flow.OUT, via), Lead(chip.sda, sda, Flow.BOTH, via)]
        if (alert := board.inputs.get("upper_alert" if index else "alert")) is not None:
            # A BQ76952's is open drain. A BQ769x0 would take a pull-up for a fault.
            pull_up = "10 kΩ to 3.3 V" if board.front_end == "bq76952" else ""
            leads.append(Lead(alert, "ALERT", Flow.IN, via or pull_up, optional=True))
        if chip.boot_pin is not None:
            leads.append(Lead(chip.boot_pin, "TS1, to boot", Flow.OUT, via or "diode", True))
        if not index and "trip" in board.inputs:
            leads.append(Lead(board.inputs["trip"], "DSG", Flow.IN, "level shifter"))

        title = "BQ76952" if board.front_end == "bq76952" else _PARTS[chip.groups]
        title = f"Upper {title}" if index else f"{title} evaluation module" if on_module else title
        yield Part(title, tuple(_front_end_notes(board, index, on_module)), tuple(leads))


def _front_end_notes(board: "Board", index: int, on_module: bool) -> Iterator[str]:
    yield "jumpers: J6 and J7 on, J14 off" if on_module else "pull-ups on SDA and SCL"
    for sensor in board.sensors:
        if sensor.adc_pin is None and sensor.chip == index:
            yield f"{THERMISTOR_PINS[sensor.ts - 1]}: {sensor.place} thermistor"
    if not index:
        yield f"shunt: {board.shunt_uohm / 1000:g} mΩ"
    if board.display_i2c == board.chips[index].i2c:
        yield "an SSD1306 may share this bus"


def _links(board: "Board") -> Iterator[Part]:
    if "jbd_direction" in board.outputs:
        yield _rs485("JBD clients", board.jbd, board.outputs["jbd_direction"])
    else:
        leads = (Lead(board.jbd.tx, "RX", Flow.OUT), Lead(board.jbd.rx, "TX", Flow.IN))
        note = f"JBD, {board.jbd.baud} baud, 3.3 V"
        yield Part("Serial adapter or Bluetooth dongle", (note,), (_GROUND_LEAD, *leads))
    if not (links := board.links):
        return
    if links.inverter:
        use = "the inverter, or other packs" if links.share_a_uart else "the inverter"
        yield _rs485(use, links.inverter, board.outputs.get("inverter_direction"))
    if links.pack_bus and not links.share_a_uart:
        yield _rs485("other packs", links.pack_bus, board.outputs.get("pack_direction"))
    if links.can and links.can.select is None:
        pins = pinout(board.module)
        tx, rx = (pins.printed(pins.buses["CAN"][links.can.bus][end][0]) for end in ("tx", "rx"))
        leads = (Lead(tx, "TXD", Flow.OUT), Lead(rx, "RXD", Flow.IN))
        yield Part("CAN transceiver", ("3.3 V",), (_GROUND_LEAD, *leads))
    if links.spi and links.can and links.can.select is not None:
        yield _on_spi("MCP2515", links.spi, links.can.crystal_hz, links.can.select)
    if links.spi and (bridge := links.bridge):
        interrupt = Lead(bridge.irq, "IRQ", Flow.IN)
        yield _on_spi("SC16IS750", links.spi, bridge.crystal_hz, bridge.select, interrupt)


def _rs485(use: str, serial: "Serial", direction: int | str | None) -> Part:
    leads = [_GROUND_LEAD, Lead(serial.tx, "DI", Flow.OUT), Lead(serial.rx, "RO", Flow.IN)]
    if direction is None:
        return Part(f"RS485 to {use}", ("3.3 V, switching direction by itself",), tuple(leads))
    return Part(f"RS485 to {use}", ("3.3 V",), (*leads, Lead(direction, "DE and /RE", Flow.OUT)))


def _on_spi(title: str, spi: "Spi", crystal_hz: int, select: int | str, *more: Lead) -> Part:
    leads = (
        _GROUND_LEAD,
        Lead(spi.sck, "SCK", Flow.OUT),
        Lead(spi.mosi, "SI", Flow.OUT),
        Lead(spi.miso, "SO", Flow.IN),
        Lead(select, "CS", Flow.OUT),
        *more,
    )
    return Part(title, (f"3.3 V logic, {crystal_hz / 1e6:g} MHz crystal",), leads)
