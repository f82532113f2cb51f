"""The modules that device code imports, bound to one processor."""

from microbms.standin import buses, heap, pins, spi
from microbms.standin.bluetooth import Bluetooth
from microbms.standin.cpu import Cpu
from microbms.standin.flash import Flash, Os
from microbms.standin.pyb import Pyb
from microbms.standin.timer import Timer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

    from microbms.standin.radio import Radio

_TICKS_PERIOD = 1 << 30
# Both counters start this close to wrapping, so that every run crosses the wrap.
_WRAPS_AFTER_MS = 6000
_LONGEST_WATCHDOG_MS = {"rp2": 8388, "stm32": 32767}
_RP2040_WATCHDOG_CTRL = 0x40058000
_RP2040_WATCHDOG_ENABLE = 1 << 30
_CPU_HZ = 125_000_000
_POLL_REQUEST = 3
# Even a poll that returns at once takes a turn of the loop; without this, time would stand still.
_POLL_US = 100
# A Pico has room to load the editor ahead. An STM32, or a Pico W with its radio on, has not.
_ROOMY_HEAP_BYTES = 150_000
_FREE_HEAP_BYTES = 60_000
_QUEUED_NOTIFICATION_BYTES = 64


class Time:
    def __init__(self, cpu: Cpu) -> None:
        self._cpu = cpu
        self._zero_us = cpu.started_us + 1000 * _WRAPS_AFTER_MS

    def ticks_ms(self) -> int:
        return (self._cpu.clock.now_us - self._zero_us) // 1000 % _TICKS_PERIOD

    def ticks_us(self) -> int:
        return (self._cpu.clock.now_us - self._zero_us) % _TICKS_PERIOD

    def ticks_diff(self, end: int, start: int) -> int:
        return (end - start + _TICKS_PERIOD // 2) % _TICKS_PERIOD - _TICKS_PERIOD // 2

    @heap.native
    def sleep_us(self, duration_us: int) -> None:
        """On rp2 soft handlers run in the whole milliseconds of a sleep longer than one."""
        cpu = self._cpu
        end_us = cpu.clock.now_us + duration_us
        if duration_us > 1000 and cpu.port == "rp2":
            cpu.idle(duration_us // 1000 * 1000)
        cpu.spend(max(0, end_us - cpu.clock.now_us))

    @heap.native
    def sleep_ms(self, duration_ms: int) -> None:
        self._cpu.idle(1000 * duration_ms)


class Poll:
    def __init__(self, cpu: Cpu) -> None:
        self._cpu = cpu
        self._streams: list[tuple[Any, int]] = []

    @heap.native
    def register(self, stream: "Any", events: int) -> None:
        """Registering a stream again replaces its events."""
        others = [entry for entry in self._streams if entry[0] is not stream]
        self._streams = others + [(stream, events)]

    @heap.native
    def ipoll(self, timeout_ms: int) -> "Iterator[tuple[Any, int]]":
        if timeout_ms < 0:
            raise ValueError("a negative timeout would wait for ever")
        self._cpu.spend(_POLL_US)
        self._cpu.wait(max(0, 1000 * timeout_ms - _POLL_US), self._ready)
        return iter(self._ready())

    def _ready(self) -> "list[tuple[Any, int]]":
        return [entry for entry in self._streams if entry[0].ioctl(_POLL_REQUEST, entry[1])]


class Select:
    def __init__(self, cpu: Cpu) -> None:
        self._cpu = cpu

    def poll(self) -> Poll:
        return Poll(self._cpu)


class WDT:
    cpu: Cpu

    def __init__(self, timeout: int = 5000) -> None:
        if timeout > _LONGEST_WATCHDOG_MS[self.cpu.port]:
            raise ValueError("timeout exceeds the maximum")
        self._timeout_us = 1000 * timeout
        self.feed()

    @heap.native
    def feed(self) -> None:
        self.cpu.check()
        self.cpu.watchdog.start(self._timeout_us)


class Registers:
    def __init__(self, cpu: Cpu) -> None:
        self._cpu = cpu

    def __getitem__(self, address: int) -> int:
        raise ValueError(f"no register is modelled at {address:#x}")

    def __setitem__(self, address: int, value: int) -> None:
        if (self._cpu.port, address) != ("rp2", _RP2040_WATCHDOG_CTRL):
            raise ValueError(f"no register is modelled at {address:#x}")
        if not value & _RP2040_WATCHDOG_ENABLE:
            self._cpu.watchdog.cancel()


class Machine:
    PWRON_RESET = 1
    WDT_RESET = 3

    def __init__(self, cpu: Cpu) -> None:
        self._cpu = cpu
        self.mem32 = Registers(cpu)
        for peripheral in (pins.Pin, pins.ADC, buses.I2C, buses.UART, spi.SPI, Timer, WDT):
            name = peripheral.__name__
            setattr(self, name, type(name, (peripheral,), {"cpu": cpu}))

    def freq(self, cpu_hz: "int | None" = None, peripheral_hz: "int | None" = None) -> int:
        if peripheral_hz is not None:
            self._cpu.peripheral_hz = peripheral_hz
        return _CPU_HZ

    @heap.native
    def lightsleep(self, duration_ms: int) -> None:
        """Any pin interrupt ends it. The UARTs stand still, and wake on the processor's clock.

        The I2C controllers and the DMA stand still too, and then go on.
        """
        cpu = self._cpu
        began_us = cpu.clock.now_us
        for block in cpu.i2c_blocks.values():
            block.catch_up(changing=True)
        cpu.in_lightsleep = True
        cpu.hold_soft_handlers()
        try:
            cpu.wait(max(1000 * duration_ms, _POLL_US), lambda: cpu.pin_interrupt_us > began_us)
        finally:
            cpu.in_lightsleep = False
            cpu.woke_us = cpu.clock.now_us
            cpu.peripheral_hz = _CPU_HZ
            for block in cpu.i2c_blocks.values():
                block.thaw()
            cpu.release_soft_handlers()

    def unique_id(self) -> bytes:
        return self._cpu.wiring.unique_id

    def reset_cause(self) -> int:
        """On rp2, `reset` also counts as the watchdog."""
        return self.WDT_RESET if self._cpu.by_watchdog else self.PWRON_RESET

    def reset(self) -> None:
        self._cpu.reset()
        self._cpu.check()


class MicroPython:
    def const(self, value: int) -> int:
        return value

    def alloc_emergency_exception_buf(self, size: int) -> None:
        """Tracebacks need no set-aside memory here."""


class Gc:
    def __init__(self, radio: "Radio | None", port: str = "") -> None:
        self._radio = radio
        self._port = port

    def threshold(self, amount_bytes: int) -> None:
        """The host looks after its own memory."""

    def mem_free(self) -> int:
        """Of all that takes heap, only the notifications that wait for the radio are modelled."""
        if self._radio and self._radio.stack:
            return _FREE_HEAP_BYTES - len(self._radio.queue) * _QUEUED_NOTIFICATION_BYTES
        return _ROOMY_HEAP_BYTES if self._port == "rp2" else _FREE_HEAP_BYTES

    def collect(self) -> None:
        """The host looks after its own memory."""


class Implementation:
    # Format 6.3, for a Cortex-M0+.
    _mpy = 0x1306


class Sys:
    """The loader fills in `modules`."""

    def __init__(self, port: str) -> None:
        self.platform = port
        self.path = ["", ".frozen"]
        self.implementation = Implementation()
        self.modules: dict[str, Any] = {}


def modules_for(
    cpu: Cpu, flash: "Flash | None" = None, radio: "Radio | None" = None
) -> "dict[str, object]":
    """The loader also makes `os.open` the built-in `open`."""
    modules: dict[str, object] = {
        "os": Os(cpu, flash or Flash()),
        "gc": Gc(radio, cpu.port),
        "machine": Machine(cpu),
        "micropython": MicroPython(),
        "select": Select(cpu),
        "sys": Sys(cpu.port),
        "time": Time(cpu),
    }
    if cpu.port == "stm32":
        modules["pyb"] = Pyb(cpu)
    if radio is not None and radio.supported:
        modules["bluetooth"] = Bluetooth(cpu, radio)
    return modules
