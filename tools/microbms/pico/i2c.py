"""The I2C controller, for the Pico SDK's polled transfers and for those that DMA feeds."""

from collections.abc import Callable

from rp2040py.peripherals.peripheral import BasePeripheral

from microbms.models.wires import I2cBus
from microbms.pico.cpu import Cpu, State
from microbms.pico.dma import Dma
from microbms.pico.pins import I2C_FUNCTION, Pins
from microbms.pico.timebase import Timebase
from microbms.standin.i2c_block import (
    DATA_CMD,
    RAW_INTR_STAT,
    READ,
    RX_DREQ,
    RXFLR,
    TX_DREQ,
    I2cBlock,
)

_FS_SCL_HCNT = 0x1C
_FS_SCL_LCNT = 0x20
# How often a blocked bus lets the SDK look at its timeout.
_BLOCKED_POLL_BITS = 20


class I2cController(I2cBlock, BasePeripheral):
    """Holds the core while a command of its own is on the wire, in place of the SDK's polling
    loop. It leaves the core alone during those that DMA wrote.
    """

    def __init__(
        self,
        cpu: Cpu,
        bus: I2cBus,
        pins: Pins,
        timebase: Timebase,
        dma: Dma | None = None,
        number: int = 0,
    ) -> None:
        BasePeripheral.__init__(self, cpu.rp2040, "I2C")
        self.bus = bus
        self._cpu = cpu
        self._pins = pins
        self._timebase = timebase
        self._dma = dma or Dma(cpu.rp2040)
        self._tx_dreq, self._rx_dreq = TX_DREQ + 2 * number, RX_DREQ + 2 * number
        self._alarm = cpu.clock.create_alarm(self._advance)
        cpu.after_light_sleep.append(self._thaw)
        self.reset()

    def reset(self) -> None:
        super().reset()
        self._alarm.cancel()
        self._registers: dict[int, int] = {}
        self._frozen = False
        self._update_requests()

    def read_uint32(self, offset: int) -> int:
        if offset in (RAW_INTR_STAT, RXFLR) and self._holds_core():
            # Back in the polling loop after an interrupt, or after a look at the timeout.
            self._cpu.enter(State.WAITING_FOR_I2C)
            return 0
        value = self.read(offset)
        if offset == DATA_CMD:
            self._update_requests()
        return self._registers.get(offset, 0) if value is None else value

    def write_uint32(self, offset: int, value: int) -> None:
        if offset != DATA_CMD:
            if not self.write(offset, value):
                self._registers[offset] = value
        elif self._dma.has_bus:
            with self._timebase:
                self.put(value)
        else:
            self._put_from_core(value)
        self._update_requests()

    def _put_from_core(self, command: int) -> None:
        waits_on = self._dma.waits_on
        self.refuse_blocking_if_busy(
            waits_on(self._tx_dreq), bool(command & READ) and waits_on(self._rx_dreq)
        )
        with self._timebase:
            self.put(command, in_background=False)
        if self._holds_core():
            self._cpu.enter(State.WAITING_FOR_I2C)

    def _holds_core(self) -> bool:
        return self._in_command and not self._in_background

    def _hz(self) -> int:
        period = self._registers[_FS_SCL_HCNT] + self._registers[_FS_SCL_LCNT]
        hz: int = self.rp2040.clk_sys // period
        # The SDK rounds the period to whole cycles, which makes 399 361 Hz of 400 kHz.
        nominal_hz = max(round(hz, -4), 1)
        return nominal_hz if abs(self.rp2040.clk_sys / nominal_hz - period) <= 0.5 else hz

    def _blocked(self) -> bool:
        bus = self.bus
        return bus.stuck or not all(
            self._pins.has_function(wire, I2C_FUNCTION) for wire in (bus.scl, bus.sda)
        )

    def _hang(self) -> None:
        super()._hang()
        self._let_sdk_look()

    def _let_sdk_look(self) -> None:
        if self._holds_core():
            self._after(_BLOCKED_POLL_BITS, self._let_sdk_look)

    def _after(self, bits: int, step: Callable[[], None]) -> None:
        self._step = step
        self._alarm.schedule(bits * 1_000_000_000 // self._hz())

    def _advance(self) -> None:
        # Light sleep leaves neither the controller nor the DMA a clock.
        self._frozen = self._cpu.state is State.LIGHT_SLEEP
        if self._frozen:
            return
        held_core = self._holds_core()
        with self._timebase:
            self._step()
        self._update_requests()
        waiting = self._cpu.state is State.WAITING_FOR_I2C
        if held_core and waiting and (self._hung or not self._in_command):
            self._cpu.enter(State.RUNNING)

    def _thaw(self) -> None:
        if self._frozen:
            self._alarm.schedule(0)

    def _update_requests(self) -> None:
        self._dma.request(self._tx_dreq, self.wants_command)
        self._dma.request(self._rx_dreq, self.offers_byte)
