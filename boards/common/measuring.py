"""Builds a board's front end and thermometers, importing only the drivers that it has."""

import time

from machine import ADC, Pin

from boards.common.buses import open_bus

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from collections.abc import Callable
    from typing import Any

    from boards.common.description import Board, Chip, Sensor
    from firmware.front_end import FrontEnd
    from firmware.interfaces import Thermometer

    # A front end, and what gives the thermometer for a sensor on one of its pins.
    Built = tuple[FrontEnd, Callable[[Sensor], Thermometer]]

_time: "Any" = time
_warm_since_ms: "int | None" = None


def warm_up(board: "Board") -> None:
    """A BQ76952 needs none: its own watchdog opens the switches, and it measures at once."""
    global _warm_since_ms
    if board.front_end == "bq769x0":
        from drivers.bq769x0.warm_up import warm_up as warm_up_chip

        for fitted in board.chips:
            warm_up_chip(open_bus(fitted, board.front_end), _boot_pin(fitted))
        _warm_since_ms = _time.ticks_ms()


def build(
    board: "Board", cell_count: int, paced: bool = False
) -> "tuple[FrontEnd, list[tuple[str, Thermometer]]]":
    """`paced` is for a stack on a Pico, whose chips can then be read by DMA."""
    thermistors = _Thermistors(board.thermistor_beta_k)
    if board.front_end == "bq76952":
        front_end, on_chip = _bq76952(board, cell_count)
    else:
        front_end, on_chip = _bq769x0(board, cell_count, thermistors, paced)
    thermometers = []
    for sensor in board.sensors:
        if sensor.adc_pin is None:
            thermometer = on_chip(sensor)
        else:
            thermometer = thermistors.on(ADC(Pin(sensor.adc_pin)).read_u16)
        thermometers.append((sensor.place, thermometer))
    return front_end, thermometers


class _Thermistors:
    """All of a board's dividers share one curve."""

    def __init__(self, beta_k: int) -> None:
        self._beta_k = beta_k
        self._levels: array[int] | None = None

    def on(self, read_level: "Callable[[], int]") -> "Thermometer":
        from drivers.thermistor import Thermistor, curve

        self._levels = self._levels or curve(self._beta_k)
        return Thermistor(read_level, self._levels)


def _bq76952(board: "Board", cell_count: int) -> "Built":
    from drivers.bq76952.chip import Bq76952

    bus = open_bus(board.chips[0], board.front_end)
    alert = Pin(board.inputs["alert"], Pin.IN, Pin.PULL_DOWN) if "alert" in board.inputs else None
    chip = Bq76952(bus, _time, [0] * cell_count, board.shunt_uohm, alert)
    return chip, lambda sensor: chip.thermometer(sensor.ts - 1)


def _bq769x0(board: "Board", cell_count: int, thermistors: _Thermistors, paced: bool) -> "Built":
    from drivers.bq769x0.chip import Bq769x0
    from drivers.bq769x0.inputs import groups_for

    chips: list[Bq769x0] = []
    for fitted, cells in zip(board.chips, board.cells_per_chip(cell_count)):
        bus = open_bus(fitted, board.front_end)
        groups = fitted.groups or groups_for(cells)
        parts = bus, [0] * cells, groups, board.shunt_uohm, _boot_pin(fitted), _warm_for_ms
        if paced:
            from boards.common.stacking import reading_ahead

            chips.append(reading_ahead(fitted.i2c, *parts))
        else:
            chips.append(Bq769x0(*parts))
    front_end: FrontEnd = chips[0]
    if len(chips) > 1:
        from drivers.stack import Stack

        front_end = Stack(chips[0], chips[1])
    return front_end, lambda sensor: thermistors.on(chips[sensor.chip].thermistor(sensor.ts - 1))


def _warm_for_ms() -> int:
    return 0 if _warm_since_ms is None else int(_time.ticks_diff(_time.ticks_ms(), _warm_since_ms))


def _boot_pin(chip: "Chip") -> "Pin | None":
    return None if chip.boot_pin is None else Pin(chip.boot_pin, Pin.IN, None)
