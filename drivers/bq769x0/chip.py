"""One BQ769x0 as a front end."""

from micropython import const

from drivers.bq769x0.calibration import read_calibration, voltage_trips
from drivers.bq769x0.inputs import used_inputs
from drivers.bq769x0.kernels import take_cells
from drivers.bq769x0.link import Block, Link
from drivers.thermistor import FULL_SCALE
from firmware.front_end import BOTH, CHARGE, DISCHARGE, FrontEnd

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, MutableSequence

    from machine import Pin

    from drivers.i2c_bus import I2cBus

_SYS_STAT = const(0x00)
_CELLBAL1 = const(0x01)
_SYS_CTRL1 = const(0x04)
_SYS_CTRL2 = const(0x05)
_PROTECT1 = const(0x06)
_CC_CFG = const(0x0B)
_VC1 = const(0x0C)
_TS1 = const(0x2C)
_CC = const(0x32)
_FIRST_INPUT_AT = const(_VC1 - _PROTECT1)

# SYS_STAT. The four comparators have the same bits as in `FrontEnd.trips`.
_CC_READY = const(0x80)
_XREADY_OR_OVERRIDE = const(0x30)
_UV = const(0x08)
_OV = const(0x04)
_SCD = const(0x02)
_OCD = const(0x01)
# SYS_CTRL1 and SYS_CTRL2. CHG_ON and DSG_ON are the same bits as CHARGE and DISCHARGE.
_LOAD_PRESENT = const(0x80)
_ADC_ON_THERMISTORS = const(0x18)
_CC_EN = const(0x40)
_CC_CFG_VALUE = const(0x19)

_CC_COUNT_NV = const(8440)
# A thermistor count is 382 µV, and its pull-up goes to 3.3 V.
_TS_FULL_COUNT = const(8639)
# Temperatures are converted every 2 s, by a clock that may be 3.5 % slow.
_SETTLE_MS = const(2080)
# Long enough for a whole current sample, and for every group of cells.
_FIRST_CELLS_MS = const(600)
# The data sheet asks for a few seconds before an internal fault is cleared.
_INTERNAL_FAULT_MS = const(3000)
_FAILURES_BEFORE_RESTART = const(3)
_EIO = const(5)


class Bq769x0(FrontEnd):
    """A trip stays latched in the chip until it is cleared, so it outlives a reset of the host."""

    def __init__(
        self,
        bus: "I2cBus",
        cell_mv: "MutableSequence[int]",
        groups: int,
        shunt_uohm: int,
        boot_pin: "Pin | None" = None,
        warm_for_ms: "Callable[[], int] | None" = None,
    ) -> None:
        super().__init__(cell_mv)
        self.link = Link(bus)
        self._groups = groups
        # Where each cell lies among the measurements.
        self._places = bytearray(
            _FIRST_INPUT_AT + 2 * used for used in used_inputs(len(cell_mv), groups)
        )
        self._shunt_uohm = shunt_uohm
        self._boot_pin = boot_pin
        self._warm_for_ms = warm_for_ms
        self._asked = 0
        self._booting = False
        self._configured = False
        self._wait_ms = 0
        self._failures = 0
        self._balancing = bytearray(groups)
        self._sample_due = False
        self._flags = Block(_SYS_STAT, 1)
        self._status = Block(_SYS_STAT, _PROTECT1 - _SYS_STAT)
        # No CRC covers the number of the register that is read. Both blocks hold known bytes,
        # which show when a flipped bit has moved them.
        self._measurements = Block(_PROTECT1, _CC + 2 - _PROTECT1)

    def configure(self, settings: "dict[str, int]") -> None:
        from drivers.bq769x0.comparators import plan

        self._protect, self.limits_in_force = plan(settings, self._shunt_uohm)
        if self._configured:
            try:
                self._write_comparators(self._expected_config)
            except OSError:
                self._failed()

    def thermistor(self, index: int) -> "Callable[[], int]":
        """A function that gives the level on TS1, TS2 or TS3, for `Thermistor`."""
        data = self._measurements.data
        at = _TS1 - _PROTECT1 + 2 * index
        return lambda: ((data[at] & 0x3F) << 8 | data[at + 1]) * FULL_SCALE // _TS_FULL_COUNT

    def poll(self, elapsed_ms: int) -> bool:
        if self._wait_ms > 0:
            self._wait_ms -= elapsed_ms
        try:
            if self._configured:
                return self._read()
            if self._wait_ms <= 0:
                self._start()
        except OSError:
            self._failed()
        return False

    def set_switches(self, wanted: int) -> None:
        # An interrupted call may have closed a switch that `closed` does not show yet.
        if wanted == self.closed and not self._asked & ~wanted:
            return
        self._asked = wanted
        try:
            # The chip may trip at any moment, so its status is read on both sides of the write.
            if not self._read_status():
                # Restarted, or not set up yet. It must not count current in that state.
                self.ready = self._sample_due = False
                self.link.write(_SYS_CTRL2, wanted & self.closed & self._untripped())
                self._read_status()
                return
            allowed = self._untripped() if self.ready else self._untripped() & self.closed
            self.link.write(_SYS_CTRL2, _CC_EN | wanted & allowed)
            self._read_status()
            if self.closed & ~self._untripped():
                self.link.write(_SYS_CTRL2, _CC_EN | self.closed & self._untripped())
                self._read_status()
        except OSError:
            self._failed()

    def set_balancing(self, cells: int) -> None:
        balancing = self._balancing
        for group in range(self._groups):
            balancing[group] = 0
        for place in self._places:
            used = (place - _FIRST_INPUT_AT) // 2
            balancing[used // 5] |= (cells & 1) << used % 5
            cells >>= 1
        try:
            self._write_balancing()
        except OSError:
            self._failed()

    def clear_trips(self, trips: int) -> None:
        try:
            self.link.write(_SYS_STAT, trips)
        except OSError:
            self._failed()
        else:
            self.trips &= ~trips

    def power_down(self) -> None:
        self.ready = self._configured = self._sample_due = False
        self._wait_ms = 0
        try:
            # SHIP mode: SHUT_A and SHUT_B must be written in just this order.
            for step in range(3):
                self.link.write(_SYS_CTRL1, step)
        except OSError:
            self._failed()
        else:
            self.closed = 0

    def input_mv(self, index: int) -> int:
        """The last reading of any input, counted from 0, whether or not it has a cell."""
        data = self._measurements.data
        at: int = _FIRST_INPUT_AT + 2 * index
        count = (data[at] & 0x3F) << 8 | data[at + 1]
        return count * self._gain_uv // 1000 + self._offset_mv

    def _failed(self) -> None:
        self.errors += 1
        self.ready = self.load_absent = self._sample_due = False
        self._failures += 1
        if self._configured and self._failures >= _FAILURES_BEFORE_RESTART:
            self._configured = False
            self._wait_ms = 0

    def _untripped(self) -> int:
        status = self._status.data[_SYS_STAT]
        if status & _XREADY_OR_OVERRIDE:
            return 0
        return (0 if status & _OV else CHARGE) | (0 if status & (_UV | _SCD | _OCD) else DISCHARGE)

    def _start(self) -> None:
        pin = self._boot_pin
        # `warm_up` counts only for the first try, and only if the chip has not restarted since.
        warm_for_ms, self._warm_for_ms = self._warm_for_ms, None
        if pin is not None and self._booting:
            # TS1 is also a thermistor input, so it is let go, not driven low.
            pin.init(pin.IN, None)
            self._booting = False
            return
        try:
            self.link.detect()
        except OSError:
            if pin is not None:
                pin.init(pin.OUT, value=1)
                self._booting = True
            raise
        self.link.read(self._status)
        warm = self._status.data[_SYS_CTRL1] & 0x1B == _ADC_ON_THERMISTORS
        self._set_up()
        self._configured = True
        self._failures = 0
        self._wait_ms = (
            max(_FIRST_CELLS_MS, _SETTLE_MS - warm_for_ms()) if warm and warm_for_ms else _SETTLE_MS
        )

    def _set_up(self) -> None:
        link = self.link
        link.write(_SYS_CTRL2, 0)
        # 0x19 survives a reset of the host, so only a second value proves that writes arrive.
        written = Block(_CC_CFG, 1)
        for value in (_CC_CFG_VALUE - 1, _CC_CFG_VALUE):
            link.write(_CC_CFG, value)
            link.read(written)
            if written.data[0] != value:
                raise OSError(_EIO)
        self._gain_uv, self._offset_mv = read_calibration(link)
        self._write_comparators(b"")
        self._write_balancing()
        link.write(_SYS_CTRL1, _ADC_ON_THERMISTORS)
        link.write(_SYS_CTRL2, _CC_EN)
        # OV and UV may have come from the chip's default limits. If real, they trip again.
        link.write(_SYS_STAT, _CC_READY | _XREADY_OR_OVERRIDE | _OV | _UV)

    def _write_comparators(self, held: bytes) -> None:
        """Every sample shows whether the chip really holds what it is taken to."""
        registers = self._protect + voltage_trips(
            self.limits_in_force, self._gain_uv, self._offset_mv
        )
        self._expected_config = registers + bytes((_CC_CFG_VALUE,))
        for offset in range(len(registers)):
            if not held or held[offset] != registers[offset]:
                self.link.write(_PROTECT1 + offset, registers[offset])

    def _write_balancing(self) -> None:
        for group in range(self._groups):
            self.link.write(_CELLBAL1 + group, self._balancing[group])

    def _read_status(self) -> bool:
        """False if the control registers are not as they were set, as after a restart."""
        data = self._status.data
        for _ in range(2):
            self.link.read(self._status)
            as_set = (
                data[_SYS_CTRL1] & 0x1B == _ADC_ON_THERMISTORS and data[_SYS_CTRL2] & 0xE0 == _CC_EN
            )
            if as_set:
                break
        self.trips = data[_SYS_STAT] & (_UV | _OV | _SCD | _OCD)
        self.closed = data[_SYS_CTRL2] & BOTH
        self.load_absent = not (self.closed & CHARGE or data[_SYS_CTRL1] & _LOAD_PRESENT)
        return bool(as_set)

    def _read_measurements(self) -> bool:
        """False if the configuration that comes with them is not as it was set."""
        self.link.read(self._measurements)
        return self._measurements.data.startswith(self._expected_config)

    def _read(self) -> bool:
        if self._sample_due and self.closed:
            # The last poll saw all in order. A switch opens 1 ms sooner for not looking again.
            self.link.read(self._flags)
            if self._flags.data[_SYS_STAT] == _CC_READY:
                return self._take_sample()
        if not self._check_status():
            return False
        if self._status.data[_SYS_STAT] & _CC_READY and self._wait_ms <= 0:
            return self._take_sample()
        self.ready = self._wait_ms <= 0
        self._sample_due = self.ready and not self.trips
        self._failures = 0
        return False

    def _check_status(self) -> bool:
        """False after an internal fault."""
        as_set = self._read_status()
        data = self._status.data
        if data[_SYS_STAT] & _XREADY_OR_OVERRIDE:
            self.errors += 1
            self.ready = self._configured = self._sample_due = False
            self._wait_ms = _INTERNAL_FAULT_MS
            return False
        if not as_set:
            raise OSError(_EIO)
        for group in range(self._groups):
            if data[_CELLBAL1 + group] != self._balancing[group]:
                self._write_balancing()
                break
        return True

    def _take_sample(self) -> bool:
        if not (self._read_measurements() or self._read_measurements()):
            raise OSError(_EIO)
        self.link.write(_SYS_STAT, _CC_READY)
        self._accept_sample()
        return True

    def _accept_sample(self) -> None:
        self._convert_cells()
        self._convert_current()
        self.ready = True
        self._sample_due = False
        self._failures = 0

    def _convert_cells(self) -> None:
        take_cells(
            self._measurements.data,
            self._places,
            len(self._places),
            self._gain_uv,
            1000 * self._offset_mv + 500,
            self.cell_mv,
        )

    def _convert_current(self) -> None:
        data = self._measurements.data
        count = ((data[_CC - _PROTECT1] << 8 | data[_CC - _PROTECT1 + 1]) ^ 0x8000) - 0x8000
        self.current_ma = (count * _CC_COUNT_NV + self._shunt_uohm // 2) // self._shunt_uohm
