"""`machine.Pin` and `machine.ADC`."""

from microbms.standin import heap
from microbms.standin.cpu import Cpu

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

# What a hard interrupt takes to reach Python on an RP2040.
_INTERRUPT_LATENCY_US = 13
_UNCHANGED = -1


class Pin:
    IN = 0
    OUT = 1
    OPEN_DRAIN = 2
    PULL_UP = 1
    PULL_DOWN = 2
    IRQ_FALLING = 4
    IRQ_RISING = 8

    cpu: Cpu

    def __init__(
        self,
        pin: "int | str",
        mode: int = _UNCHANGED,
        pull: "int | None" = None,
        *,
        value: "int | None" = None,
    ) -> None:
        if self.cpu.port == "rp2" and pin not in range(30):
            raise ValueError("invalid pin")
        self.pin = pin
        self._wire = self.cpu.wiring.wire(pin)
        self._mode = self.IN
        self._pull: int | None = None
        self._latch = 0
        self._handler: Callable[[Pin], object] | None = None
        if mode != _UNCHANGED:
            self.init(mode, pull, value=value)

    def init(self, mode: int, pull: "int | None" = None, *, value: "int | None" = None) -> None:
        self._mode = mode
        self._pull = pull
        self._set(self._latch if value is None else value)

    @heap.native
    def value(self, level: "int | None" = None) -> "int | None":
        if level is None:
            self.cpu.check()
            return self._level()
        self._set(level)
        return None

    @heap.native
    def off(self) -> None:
        self._set(0)

    def irq(
        self,
        handler: "Callable[[Pin], object] | None" = None,
        trigger: int = IRQ_FALLING | IRQ_RISING,
        hard: bool = False,
    ) -> None:
        self._handler = handler
        self._trigger = trigger
        self._hard = hard
        self._last_level = self._level()
        self._interrupt = self.cpu.clock.timer(self._run_handler)
        self._wire.on_board_change = self._notice_edge

    def _set(self, level: int) -> None:
        self.cpu.check()
        self._latch = 1 if level else 0
        drives = self._mode == self.OUT or (self._mode == self.OPEN_DRAIN and not level)
        self._wire.mcu_drives(self._latch if drives else None)

    def _level(self) -> int:
        for level in (self._wire.from_mcu, self._wire.from_board):
            if level is not None:
                return level
        return int(self._pull == self.PULL_UP)

    def _notice_edge(self) -> None:
        level = self._level()
        edge = self.IRQ_RISING if level else self.IRQ_FALLING
        if level != self._last_level and edge & self._trigger and not self._interrupt.running:
            self._interrupt.start(_INTERRUPT_LATENCY_US)
        self._last_level = level

    def _run_handler(self) -> None:
        cpu = self.cpu
        if self._handler is None or cpu.hung or not cpu.alive:
            return
        if cpu.clock.now_us < cpu.stalled_until_us:
            self._interrupt.start(cpu.stalled_until_us - cpu.clock.now_us)
            return
        cpu.pin_interrupt_us = cpu.clock.now_us
        cpu.interrupt(self._handler, self, self._hard)


class ADC:
    cpu: Cpu

    def __init__(self, pin: Pin) -> None:
        if self.cpu.port == "rp2" and pin.pin not in range(26, 30):
            raise ValueError("Pin doesn't have ADC capabilities")
        self._fraction = self.cpu.wiring.analog[pin.pin]

    @heap.native
    def read_u16(self) -> int:
        self.cpu.check()
        count = max(0, min(int(self._fraction() * 4096), 4095))
        return count << 4 | count >> 8
