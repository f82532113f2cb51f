"""Judges the cells, their sense wires and the thermistors."""

from collections.abc import Iterator, Sequence
from statistics import median_low
from typing import TYPE_CHECKING, Any

from microbms import device
from microbms.board_check import sensors_in_use
from microbms.doctor.visit import Verdict, Visit
from microbms.wiring.parts import THERMISTOR_PINS, pin_name

if TYPE_CHECKING:
    from boards.common.description import Sensor

# An input below this is shorted or dead. One above the range belongs to a group the part lacks.
_LIVE_MV = range(500, 5800)
# Bleeding moves a sound reading by tens of millivolts.
_OPEN_WIRE_MV = 400
# Bleeding every third cell tries every wire, and upsets a resistor ladder less than every other.
_BLEED_STEPS = 3
_HALF_SCALE = 32768
_TEMPERATURE_LIMITS = {
    "cell": ("charge", "discharge"),
    "switch": ("switch",),
    "ambient": ("ambient",),
}
_TRIPS = {
    "OVERCURRENT": "over-current",
    "SHORT_CIRCUIT": "short-circuit",
    "OVERVOLTAGE": "over-voltage",
    "UNDERVOLTAGE": "under-voltage",
}


def check_cells(visit: Visit, cell_mv: list[int]) -> bool:
    """Whether the readings are those of the pack that the build is for."""
    volts = "  ".join(f"{number}={mv / 1000:.3f}" for number, mv in enumerate(cell_mv, 1))
    live = sum(mv in _LIVE_MV for mv in visit.probe("inputs_mv"))
    wires = _open_wires(cell_mv, [median_low(cell_mv)] * len(cell_mv))
    dead = [number for number, mv in enumerate(cell_mv, 1) if mv < _LIVE_MV.start]
    if not wires and not dead:
        wires = _open_wires_when_bled(visit, cell_mv)
    sound = not wires and not dead and live <= len(cell_mv)
    verdict = Verdict.OK if sound else Verdict.WARNING
    visit.note(verdict, "cells", f"{volts} V; {sum(cell_mv) / 1000:.2f} V in all")

    for wire in sorted(wires):
        place = f"at the top of cell {wire}" if wire else "at the bottom of cell 1"
        visit.note(
            Verdict.PROBLEM,
            "sense wires",
            f"the wire {place} is open",
            "disconnect the pack, then check that wire and its crimp. If a meter at the cells "
            "agrees with these readings, the pack is badly out of balance instead.",
        )
    dead = [number for number in dead if not wires & {number - 1, number}]
    if dead:
        visit.note(
            Verdict.PROBLEM,
            "cells",
            f"no voltage on cell {', '.join(map(str, dead))}; {live} inputs have a cell",
            f"if the pack has {live} cells, give --cells {live}. Otherwise look for an open "
            "sense wire there, a shorted input or a dead cell.",
        )
    elif live > len(cell_mv):
        visit.note(
            Verdict.PROBLEM,
            "cells",
            f"{live} inputs have a cell, but this build would watch only {len(cell_mv)}",
            f"give --cells {live}, or short the unused inputs as TI's tables say.",
        )
    elif sound:
        visit.note(Verdict.OK, "sense wires", "every reading holds while its cell is bled")
    return sound


def check_sensors(visit: Visit, sensor_dc: list[int | None]) -> None:
    board = visit.product.board
    readings = zip(board.sensors, sensor_dc, visit.probe("sensor_levels"), strict=True)
    for number, (sensor, value_dc, level) in enumerate(readings, 1):
        subject = f"sensor {number} ({sensor.place}, {_input_of(sensor, len(board.chips))})"
        if number not in _in_use(visit):
            visit.note(Verdict.SKIPPED, subject, "probes_enabled leaves it out")
            continue
        if value_dc is not None:
            visit.note(Verdict.OK, subject, f"{value_dc / 10:.1f} °C")
            continue
        state = "missing or shorted"
        if level is not None:
            state = "missing" if level > _HALF_SCALE else "shorted"
        advice = "fit a 10 kΩ NTC thermistor from that input to ground"
        if sensor.adc_pin is not None:
            advice += ", and 10 kΩ from it to 3.3 V"
        elif sensor.ts == 1 and board.chips[sensor.chip].boot_pin is not None:
            advice += ", and check that the boot wire goes through its diode"
        visit.note(Verdict.PROBLEM, subject, f"the thermistor is {state}", f"{advice}.")


def sensors_measure(visit: Visit, sensor_dc: list[int | None]) -> bool:
    """Whether each that the profile uses gives a temperature."""
    return all(sensor_dc[number - 1] is not None for number in _in_use(visit))


def _in_use(visit: Visit) -> "dict[int, Sensor]":
    """By their number, from 1."""
    sensors = sensors_in_use(visit.product.board, visit.product.settings.values)
    return {index + 1: sensor for index, sensor in sensors.items()}


def check_limits(visit: Visit, reading: dict[str, Any]) -> bool:
    """Whether the profile would let both switches close on this reading."""
    breaches = list(_breaches(visit, reading))
    if breaches:
        visit.note(
            Verdict.PROBLEM,
            "limits",
            "; ".join(breaches),
            f"check with a meter, and that the profile {visit.product.profile} suits this pack.",
        )
    return not breaches


def _breaches(visit: Visit, reading: dict[str, Any]) -> Iterator[str]:
    settings = visit.product.settings
    if not reading["ready"] or not sensors_measure(visit, reading["sensor_dc"]):
        yield "the front end or a sensor has stopped measuring"
        return
    for what, value, start, end in _watched(visit, reading):
        for name, sense in ((f"{start}_over{end}", 1), (f"{start}_under{end}", -1)):
            # A test closes switches, so the cells' voltages count even if their limit is off.
            enabled = start == "cell" or settings.get(name.rpartition("_")[0] + "_enabled", 0)
            if enabled and sense * (value - settings[name]) >= 0:
                yield f"{what} is at {value}, and {name} is {settings[name]}"
    bits = device.load("firmware.front_end")
    for bit, words in _TRIPS.items():
        if reading["trips"] & getattr(bits, bit):
            yield f"the front end holds a latched {words} trip"


def _watched(visit: Visit, reading: dict[str, Any]) -> Iterator[tuple[str, int, str, str]]:
    """Each thing that has limits, its value, and how its limits' names start and end."""
    cell_mv = reading["cell_mv"]
    for mv in sorted({min(cell_mv), max(cell_mv)}):
        yield f"cell {cell_mv.index(mv) + 1}", mv, "cell", "voltage_mv"
    yield "the pack", sum(cell_mv), "pack", "voltage_mv"
    for number, sensor in _in_use(visit).items():
        for start in _TEMPERATURE_LIMITS.get(sensor.place, ()):
            yield f"sensor {number}", reading["sensor_dc"][number - 1], start, "temperature_dc"


def _open_wires_when_bled(visit: Visit, rest_mv: list[int]) -> set[int]:
    """An open wire leaves a charged capacitor that reads like a cell, until it is bled."""
    count = len(rest_mv)
    wires = set()
    for step in range(min(_BLEED_STEPS, count)):
        bled_mv = visit.probe("bleed", sum(1 << cell for cell in range(step, count, _BLEED_STEPS)))
        wires |= _open_wires(bled_mv, rest_mv)
        # The wire at either end has only one cell to show it.
        for cell, outer, inner in ((0, 0, 1), (count - 1, count, count - 1)):
            if rest_mv[cell] - bled_mv[cell] > _OPEN_WIRE_MV and inner not in wires:
                wires.add(outer)
    return wires


def _open_wires(cell_mv: Sequence[int], expected_mv: Sequence[int]) -> set[int]:
    """A loose wire takes from one cell what it gives to the next. Wire n is above cell n."""
    errors = [mv - expected for mv, expected in zip(cell_mv, expected_mv, strict=True)]
    return {
        wire
        for wire in range(1, len(errors))
        if min(errors[wire - 1 : wire + 1]) < -_OPEN_WIRE_MV
        and max(errors[wire - 1 : wire + 1]) > _OPEN_WIRE_MV
    }


def _input_of(sensor: "Sensor", chip_count: int) -> str:
    if sensor.adc_pin is not None:
        return pin_name(sensor.adc_pin)
    chip = ("lower ", "upper ")[sensor.chip] if chip_count > 1 else ""
    return chip + THERMISTOR_PINS[sensor.ts - 1]
