"""The whole chip: its power states, its conversion cycle and what each register write does."""

from microbms.models.bq769x0 import quirks as quirk
from microbms.models.bq769x0 import registers as reg
from microbms.models.bq769x0.adc import Adc, die_uv, thermistor_uv
from microbms.models.bq769x0.comparators import Comparators
from microbms.models.bq769x0.coulomb import CoulombCounter
from microbms.models.bq769x0.i2c import I2cPort
from microbms.models.bq769x0.outputs import Outputs, fets_opened_by
from microbms.models.bq769x0.rules import Rules

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable
    from typing import Protocol

    from microbms.models.clock import Clock

    class Board(Protocol):
        """The chip's surroundings. Inputs and sensors count from 0; a shorted input is 0.0 V."""

        def input_volts(self) -> list[float]: ...
        def thermistor_ohms(self, index: int) -> float: ...
        def die_c(self) -> float: ...
        def load_present(self) -> bool: ...
        def chip_changed(self) -> None: ...


# The shortest pulse that is sure to boot. Shorter ones may work on a real chip, but never here.
_BOOT_PULSE_US = 2000
_I2C_WAIT_US = 1000
_TICK_US = 250_000
_FIRST_CELLS_US = (250_000, 400_000, 800_000)
_TICKS_PER_TEMPERATURE = 8
_SHUT_BITS = reg.SHUT_A | reg.SHUT_B


class Bq769x0:
    """A BQ76920, BQ76930 or BQ76940 (1, 2 or 3 `groups`), which starts powered and in SHIP.

    A `clock_error` of 0.035 makes every period and delay 3.5 % longer.
    """

    max_hz = 100_000

    def __init__(
        self,
        clock: "Clock",
        board: "Board",
        *,
        groups: int = 3,
        address: int = 0x08,
        crc: bool = False,
        gain_uv: int = 380,
        offset_mv: int = 30,
        clock_error: float = 0.0,
        quirks: "Iterable[str]" = (),
    ) -> None:
        if groups not in (1, 2, 3):
            raise ValueError(f"groups is {groups}; the parts have 1, 2 or 3")
        self._quirks = quirk.checked(quirks)
        self._clock = clock
        self._board = board
        self._groups = groups
        self._clock_error_ppm = round(clock_error * 1_000_000)
        self._tick_us = self._scale_us(_TICK_US)
        unlisted = 0xFF if quirk.UNLISTED_READS_FF in self._quirks else 0x00
        self._reset_values = reg.reset_values(gain_uv, offset_mv, unlisted)

        self.registers = registers = bytearray(self._reset_values)
        self.awake = False
        self.temperatures_sampled_us = 0
        self._powered = True
        self._ts1_driven = False
        self._alert_driven = False
        self._shunt_nv = 0
        self._ticks = 0
        self._first_cells_tick = 0
        self._ship_armed = False

        self._boot_pulse = clock.timer(self._boot)
        self._ticker = clock.timer(self._tick)
        self._rules = Rules(groups)
        self.violations = self._rules.violations
        self._adc = Adc(registers, groups, gain_uv, offset_mv)
        self._outputs = Outputs(clock, registers, self._scale_us, lambda: board.chip_changed())
        self._comparators = Comparators(clock, registers, self._scale_us, self._outputs.latch)
        self._counter = CoulombCounter(clock, registers, self._tick_us, self._current_ready)
        atomic_blocks = quirk.KEEPS_BYTES_BEFORE_BAD_CRC not in self._quirks
        self._port = port = I2cPort(
            clock, registers, address, crc, atomic_blocks, self._store, self._read_sys_ctrl1
        )
        # The bus calls the port directly, which saves a call on every byte.
        self.start, self.write, self.read, self.stop = port.start, port.write, port.read, port.stop

    @property
    def chg(self) -> bool:
        return self._outputs.chg

    @property
    def dsg(self) -> bool:
        return self._outputs.dsg

    @property
    def alert(self) -> bool:
        """Whether the chip itself drives ALERT high."""
        return self._outputs.alert

    @property
    def balancing(self) -> int:
        """The inputs being bled; bit 0 is input 1."""
        return self._outputs.balancing

    def set_shunt_volts(self, volts: float) -> None:
        """Positive is charging."""
        # Steps of 100 nV are the finest that single-precision floats resolve at full scale.
        self._shunt_nv = shunt_nv = round(volts * 10_000_000) * 100
        self._counter.set_shunt_nv(shunt_nv)
        if self.awake:
            self._comparators.watch_shunt(shunt_nv)

    def drive_ts1(self, high: bool) -> None:
        """Drive the boot pin high, or release it. Only a rising edge boots, not a level."""
        if not high:
            self._boot_pulse.cancel()
        elif self._powered and not self.awake and not self._ts1_driven:
            self._boot_pulse.start(_BOOT_PULSE_US)
        self._ts1_driven = high

    def drive_alert(self, high: bool) -> None:
        self._alert_driven = high
        if self.awake:
            self._outputs.sense_alert(high)

    def set_power(self, on: bool) -> None:
        self._powered = on
        if not on:
            self._enter_ship()

    def restart(self) -> None:
        """A supply glitch, after which the chip boots by itself with its registers reset."""
        if self._powered:
            self._enter_ship()
            self._boot()

    def internal_fault(self) -> None:
        if self.awake:
            self._outputs.latch(reg.DEVICE_XREADY)

    def sample_in(self, delay_us: int) -> None:
        """Move the samples of a running chip, as the drift of its clock would in time."""
        self._ticker.start(delay_us)

    def _scale_us(self, nominal_us: int) -> int:
        return nominal_us + (nominal_us * self._clock_error_ppm + 500_000) // 1_000_000

    def _enter_ship(self) -> None:
        self.awake = False
        self._ship_armed = False
        self.registers[:] = self._reset_values
        self._boot_pulse.cancel()
        self._ticker.cancel()
        self._port.close()
        self._counter.stop()
        self._comparators.stop()
        self._outputs.stop()

    def _boot(self) -> None:
        self.awake = True
        if quirk.ADC_ON_AT_BOOT in self._quirks:
            self.registers[reg.SYS_CTRL1] = reg.ADC_EN
        self._port.open(self._scale_us(_I2C_WAIT_US))
        # The tick is phased so that one falls exactly when the first cell voltages are due.
        first_cells_us = _FIRST_CELLS_US[self._groups - 1]
        ticks_before = (first_cells_us - 1) // _TICK_US
        self._ticks = 0
        self._first_cells_tick = ticks_before + 1
        self._ticker.start(self._scale_us(first_cells_us) - ticks_before * self._tick_us)
        self._comparators.configure(self._shunt_nv)
        if quirk.XREADY_AFTER_BOOT in self._quirks:
            self._outputs.latch(reg.DEVICE_XREADY)
        self._outputs.sense_alert(self._alert_driven)

    def _tick(self) -> None:
        self._ticker.start(self._tick_us)
        self._ticks += 1
        if self.registers[reg.SYS_CTRL1] & reg.ADC_EN and self._ticks >= self._first_cells_tick:
            self._measure_cells()
            if self._ticks % _TICKS_PER_TEMPERATURE == 0:
                self._measure_temperatures()
        self._counter.tick()

    def _measure_cells(self) -> None:
        if self.registers[reg.SYS_STAT] & reg.DEVICE_XREADY:
            # Voltages cannot be trusted now; real boards have been seen to read all zeros.
            input_volts = [0.0] * (self._groups * reg.INPUTS_PER_GROUP)
        else:
            input_volts = self._board.input_volts()
        self._comparators.watch_cells(self._adc.convert_cells(input_volts))

    def _measure_temperatures(self) -> None:
        for index in range(self._groups):
            if not self.registers[reg.SYS_CTRL1] & reg.TEMP_SEL:
                input_uv = die_uv(self._board.die_c())
            elif index == 0 and self._ts1_driven:
                # A pin held at the rail looks like an open sensor.
                input_uv = thermistor_uv(float("inf"))
            else:
                input_uv = thermistor_uv(self._board.thermistor_ohms(index))
            self._adc.convert_temperature(index, input_uv)
        self.temperatures_sampled_us = self._clock.now_us

    def _current_ready(self) -> None:
        self._rules.check_current_reading(self.registers[reg.CC_CFG])
        self._outputs.latch(reg.CC_READY)

    def _read_sys_ctrl1(self) -> int:
        loaded = not self.registers[reg.SYS_CTRL2] & reg.CHG_ON and self._board.load_present()
        return self.registers[reg.SYS_CTRL1] | (reg.LOAD_PRESENT if loaded else 0)

    def _store(self, register: int, byte: int) -> None:
        ship_armed = self._ship_armed
        self._ship_armed = False
        if register > reg.CC_CFG:
            return
        byte = self._rules.check_write(register, byte)
        if register == reg.SYS_STAT:
            self._clear_status(byte)
        elif register == reg.SYS_CTRL1:
            self._store_sys_ctrl1(byte, ship_armed)
        elif register == reg.SYS_CTRL2:
            self._store_sys_ctrl2(byte)
        elif byte != self.registers[register]:
            self.registers[register] = byte
            if register <= reg.CELLBAL3:
                self._rules.check_bleeding(register - reg.CELLBAL1, byte, self._board.input_volts)
            else:
                self._comparators.configure(self._shunt_nv)
        self._outputs.refresh()

    def _clear_status(self, bits: int) -> None:
        cleared = bits & self.registers[reg.SYS_STAT]
        self.registers[reg.SYS_STAT] ^= cleared
        if cleared & ~reg.CC_READY:
            if quirk.RETRIPS_AT_ONCE in self._quirks:
                self._outputs.latch(cleared & self._comparators.expired_faults())
            else:
                self._comparators.restart(cleared)

    def _store_sys_ctrl1(self, byte: int, ship_armed: bool) -> None:
        shut = byte & _SHUT_BITS
        if ship_armed and shut == reg.SHUT_A:
            self._enter_ship()
            return
        self._ship_armed = shut == reg.SHUT_B and not self.registers[reg.SYS_CTRL1] & _SHUT_BITS
        self.registers[reg.SYS_CTRL1] = byte & ~reg.LOAD_PRESENT
        if not byte & reg.ADC_EN:
            self._comparators.ignore_cells()

    def _store_sys_ctrl2(self, byte: int) -> None:
        registers = self.registers
        byte = byte & ~(reg.CC_EN | reg.CC_ONESHOT) | self._counter.control(byte)
        if quirk.REFUSED_FET_BIT_STICKS not in self._quirks:
            byte &= ~fets_opened_by(registers[reg.SYS_STAT])
        changed = byte ^ registers[reg.SYS_CTRL2]
        registers[reg.SYS_CTRL2] = byte
        if changed & reg.DELAY_DIS:
            self._comparators.configure(self._shunt_nv)
