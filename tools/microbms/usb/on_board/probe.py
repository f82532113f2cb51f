"""The doctor's hands: it measures with the firmware's own drivers, and judges nothing.

Every call leaves the switches open and the bleeding off, so that a lost host does no harm.
"""

import time

from factory import BOARD, SETTINGS
from machine import ADC, Pin

from boards.common import measuring
from boards.common.buses import open_bus

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from boards.common.description import Chip, Sensor

_time: "Any" = time
_ADDRESSES = (0x08, 0x18)
_HALF_CLOCK_US = 50
_BOOT_PULSE_US = 3000
_BOOT_US = 10_000
# A BQ76952's sixteen inputs and its stack voltage, with room for a CRC after each byte.
_CELL1 = 0x14
_DUMP_BYTES = 68
_POLL_MS = 50
_START_MS = 5000
# A switch may close 250 ms late, and a current reading is the mean of another 250.
_SETTLE_MS = 900
# A BQ76952 starts and stops bleeding up to 1 s late.
_BLEED_MS = 1600


class Probe:
    def __init__(self) -> None:
        # A secondary trip that the firmware has raised stays as it is.
        self._outputs = {
            role: Pin(pin, Pin.OUT, value=0)
            for role, pin in BOARD.outputs.items()
            if role != "secondary_trip"
        }
        self._inputs = {role: Pin(pin, Pin.IN, Pin.PULL_DOWN) for role, pin in BOARD.inputs.items()}
        self._polled_ms = _time.ticks_ms()

    def survey(self, index: int) -> "dict[str, Any]":
        """What is on one chip's bus. Nothing is written to it."""
        chip = BOARD.chips[index]
        address, dump = _read_dump(chip)
        pulsed = address is None and chip.boot_pin is not None
        if pulsed:
            boot = Pin(chip.boot_pin, Pin.OUT, value=1)
            _time.sleep_us(_BOOT_PULSE_US)
            boot.init(Pin.IN, None)
            _time.sleep_us(_BOOT_US)
            address, dump = _read_dump(chip)
        sda, scl = Pin(chip.sda), Pin(chip.scl)
        lines = [_line_state(sda), _line_state(scl)]
        swapped = address is None and any(_knock(sda, scl, each) for each in _ADDRESSES)
        return {
            "address": address,
            "dump": dump,
            "pulsed": pulsed,
            "lines": lines,
            "swapped": swapped,
        }

    def start(self) -> "dict[str, Any]":
        front_end, self._thermometers = measuring.build(BOARD, SETTINGS["cell_count"])
        self._front_end: Any = front_end
        self._chips: Any = getattr(front_end, "chips", (front_end,))
        front_end.configure(SETTINGS)
        self._poll_for(_START_MS, lambda: front_end.ready)
        return {
            "ready": [chip.ready for chip in self._chips],
            "crc": [chip.link.crc for chip in self._chips],
            "status": [_first_register(BOARD.chips[n]) for n in range(len(self._chips))],
        }

    def measure(self) -> "dict[str, Any]":
        self._poll_for(_SETTLE_MS)
        return self._reading()

    def inputs_mv(self) -> "list[int]":
        """Every input of every chip, whether or not the build has a cell there."""
        if BOARD.front_end == "bq769x0":
            return [chip.input_mv(index) for chip in self._chips for index in range(15)]
        dump = _read_dump(BOARD.chips[0])[1]
        stride = 2 if self._chips[0].link.crc else 1
        return [dump[at] | dump[at + stride] << 8 for at in range(0, 32 * stride, 2 * stride)]

    def sensor_levels(self) -> "list[int | None]":
        """Each divider's output, of 65535, where it can be had."""
        return [self._level(sensor) for sensor in BOARD.sensors]

    def bleed(self, cells: int) -> "list[int]":
        """The cells' voltages while these are bled."""
        try:
            self._front_end.set_balancing(cells)
            self._poll_for(_BLEED_MS)
            return list(self._front_end.cell_mv)
        finally:
            self._front_end.set_balancing(0)

    def alert_levels(self, role: str = "alert") -> "list[int]":
        """The levels seen while each new reading is taken at once, and then when none is."""
        alert = self._inputs[role]
        seen = set()
        self._poll_for(_SETTLE_MS, lambda: seen.add(alert.value()))
        _time.sleep_us(1000 * _SETTLE_MS)
        return sorted(seen | {alert.value()})

    def close(
        self, switches: int, roles: "list[str]", cell_mv: "tuple[int, int]", most_ma: int
    ) -> "dict[str, Any]":
        """A reading with these switches of the front end closed and these outputs high.

        It ends early if a cell or the current leaves its limits.
        """
        front_end = self._front_end

        def unsafe() -> bool:
            within = cell_mv[0] < min(front_end.cell_mv) and max(front_end.cell_mv) < cell_mv[1]
            if front_end.trips or not (
                front_end.ready and within and abs(front_end.current_ma) < most_ma
            ):
                return True
            front_end.set_switches(switches)
            return False

        try:
            if not unsafe():
                for role in roles:
                    self._outputs[role].value(1)
                self._poll_for(_SETTLE_MS, unsafe)
            return self._reading()
        finally:
            for pin in self._outputs.values():
                pin.value(0)
            front_end.set_switches(0)

    def _poll_for(self, duration_ms: int, done: "Callable[[], object]" = lambda: False) -> None:
        began_ms = _time.ticks_ms()
        while _time.ticks_diff(_time.ticks_ms(), began_ms) < duration_ms:
            _time.sleep_us(1000 * _POLL_MS)
            now_ms = _time.ticks_ms()
            self._front_end.poll(_time.ticks_diff(now_ms, self._polled_ms))
            self._polled_ms = now_ms
            if done():
                return

    def _reading(self) -> "dict[str, Any]":
        front_end = self._front_end
        return {
            "ready": front_end.ready,
            "cell_mv": list(front_end.cell_mv),
            "sensor_dc": [thermometer.read_dc() for _, thermometer in self._thermometers],
            "current_ma": front_end.current_ma,
            "trips": front_end.trips,
            "errors": front_end.errors + sum([chip.link.retries for chip in self._chips]),
            "inputs": {role: pin.value() for role, pin in self._inputs.items()},
        }

    def _level(self, sensor: "Sensor") -> "Any":
        if sensor.adc_pin is not None:
            return ADC(Pin(sensor.adc_pin)).read_u16()
        if BOARD.front_end == "bq769x0":
            return self._chips[sensor.chip].thermistor(sensor.ts - 1)()
        return None


def _read(chip: "Chip", register: int, count: int) -> "tuple[int | None, bytes]":
    # At the slower chip's clock, since either may be there.
    bus = open_bus(chip, "bq769x0")
    data = bytearray(count)
    # The second try follows the freeing of a bus that was stopped in mid-byte.
    for address in _ADDRESSES * 2:
        try:
            bus.i2c.readfrom_mem_into(address, register, data)
            return address, bytes(data)
        except OSError as error:
            bus.recover(error)
    return None, bytes(count)


def _read_dump(chip: "Chip") -> "tuple[int | None, bytes]":
    return _read(chip, _CELL1, _DUMP_BYTES)


def _first_register(chip: "Chip") -> int:
    return _read(chip, 0, 1)[1][0]


def _line_state(pin: "Pin") -> str:
    """Let go from low, a line rises only by a pull-up. The pin's own pull-down would drag a
    2.5 V one to the threshold, and an RP2350's does not hold a floating pin low.
    """
    pin.init(Pin.OPEN_DRAIN, None, value=0)
    for pull, state in ((None, "pulled up"), (Pin.PULL_UP, "floating")):
        pin.init(Pin.IN, pull)
        _time.sleep_us(_HALF_CLOCK_US)
        if pin.value():
            return state
    return "held low"


def _knock(scl: "Pin", sda: "Pin", address: int) -> bool:
    """Whether a chip acknowledges its address. By hand, since a peripheral's pins are fixed."""

    def put(pin: "Pin", level: int) -> None:
        pin.init(Pin.IN if level else Pin.OPEN_DRAIN, Pin.PULL_UP, value=0)
        _time.sleep_us(_HALF_CLOCK_US)

    put(scl, 1)
    put(sda, 1)
    if not (scl.value() and sda.value()):
        return False
    put(sda, 0)
    # Seven bits of address, a 0 to write, and a 1 that the chip may pull down.
    for place in range(8, -1, -1):
        put(scl, 0)
        put(sda, (address << 2 | 1) >> place & 1)
        put(scl, 1)
    acknowledged = not sda.value()
    for pin, level in ((scl, 0), (sda, 0), (scl, 1), (sda, 1)):
        put(pin, level)
    return acknowledged
