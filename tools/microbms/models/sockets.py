"""Where a front-end chip sits on a board: which cells and sensors reach which of its pins."""

from microbms.models.bq769x0 import Bq769x0
from microbms.models.bq76952 import Bq76952

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from microbms.models.hardware import Hardware

# TI's connection tables: for each part and cell count, bit n-1 is set if input n has a cell.
_BQ769X0_INPUTS = {
    1: {3: 0x13, 4: 0x17, 5: 0x1F},
    2: {6: 0x273, 7: 0x277, 8: 0x2F7, 9: 0x2FF, 10: 0x3FF},
    3: {9: 0x4E73, 10: 0x4E77, 11: 0x4EF7, 12: 0x5EF7, 13: 0x5EFF, 14: 0x5FFF, 15: 0x7FFF},
}
# fmt: off
_BQ76952_INPUTS = {
    3: 0x8003, 4: 0x8007, 5: 0x800F, 6: 0x801F, 7: 0x803F, 8: 0x807F, 9: 0x80FF,
    10: 0x81FF, 11: 0x83FF, 12: 0x87FF, 13: 0x8FFF, 14: 0x9FFF, 15: 0xBFFF, 16: 0xFFFF,
}
# fmt: on
# The model numbers its pins CFETOFF, DFETOFF, ALERT, TS1, TS2, TS3, HDQ, DCHG, DDSG.
_BQ76952_TS1 = 3
_PULL_DOWN_OHMS = 10_000.0
# No two chips leave the factory alike, so a driver that mixes theirs up reads wrong, and
# their samples drift through each other.
_UPPER_CALIBRATION = {"gain_uv": 374, "offset_mv": 47, "clock_error": -0.02}


class Socket:
    """One chip and its surroundings, as the chip's model asks for them."""

    chip: "Bq769x0 | Bq76952"
    _first_sensor_pin = 0
    _unused_pin_ohms = _PULL_DOWN_OHMS

    def __init__(self, hardware: "Hardware", index: int, first_cell: int, inputs: int) -> None:
        """The top input always has a cell, so `inputs` also tells how many the chip has."""
        self._hardware = hardware
        self._index = index
        self._first_cell = first_cell
        self._inputs = [bit for bit in range(16) if inputs >> bit & 1]
        self._sensor_on_pin = {
            self._first_sensor_pin + sensor.ts - 1: number
            for number, sensor in enumerate(hardware.board.sensors)
            if sensor.ts and sensor.chip == index
        }

    def bled_cells(self) -> "list[int]":
        return [
            self._first_cell + cell
            for cell, bit in enumerate(self._inputs)
            if self.chip.balancing >> bit & 1
        ]

    def input_volts(self) -> "list[float]":
        volts = [0.0] * (self._inputs[-1] + 1)
        cell_volts = self._hardware.sense_wires.cell_volts()[self._first_cell :]
        for bit, cell_v in zip(self._inputs, cell_volts):
            volts[bit] = cell_v
        return volts

    def thermistor_ohms(self, index: int) -> float:
        if index not in self._sensor_on_pin:
            return self._unused_pin_ohms
        return self._hardware.thermistors.ohms(self._sensor_on_pin[index])

    def die_c(self) -> float:
        return self._hardware.pack.ambient_c

    def chip_changed(self) -> None:
        self._hardware.settle()


class Bq769x0Socket(Socket):
    def __init__(
        self,
        hardware: "Hardware",
        index: int,
        first_cell: int,
        cells: int,
        options: "dict[str, Any]",
    ) -> None:
        fitted = hardware.board.chips[index]
        groups = fitted.groups or min(g for g in _BQ769X0_INPUTS if cells in _BQ769X0_INPUTS[g])
        super().__init__(hardware, index, first_cell, _BQ769X0_INPUTS[groups][cells])
        self.chip = chip = Bq769x0(hardware.clock, self, groups=groups, **options)
        if fitted.boot_pin is not None:
            boot = hardware.wire(fitted.boot_pin)
            boot.on_mcu_change = lambda: chip.drive_ts1(boot.from_mcu == 1)

    def load_present(self) -> bool:
        """Only the lowest chip's CHG pin reaches the load."""
        return self._index == 0 and self._hardware.demand_a < 0


class Bq76952Socket(Socket):
    _first_sensor_pin = _BQ76952_TS1
    _unused_pin_ohms = float("inf")

    def __init__(self, hardware: "Hardware", cells: int, options: "dict[str, Any]") -> None:
        super().__init__(hardware, 0, 0, _BQ76952_INPUTS[cells])
        self.chip = Bq76952(hardware.clock, self, **options)

    def terminal_volts(self) -> float:
        return self._hardware.terminal_volts()


def sockets_for(hardware: "Hardware", cell_count: int, options: "dict[str, Any]") -> "list[Socket]":
    """The lowest chip first. `options` go to every chip's model."""
    board = hardware.board
    if board.front_end == "bq76952":
        return [Bq76952Socket(hardware, cell_count, options)]
    sockets: list[Socket] = []
    first_cell = 0
    for index, cells in enumerate(board.cells_per_chip(cell_count)):
        # An isolated bus is where bits get lost, so boards that can stack have CRC parts.
        chosen: dict[str, Any] = {"crc": len(board.chips) > 1}
        chosen.update(_UPPER_CALIBRATION if index else {})
        chosen.update(options)
        sockets.append(Bq769x0Socket(hardware, index, first_cell, cells, chosen))
        first_cell += cells
    return sockets
