"""The processor: it spends virtual time, takes interrupts, hangs, and is reset."""

from microbms.models.wires import Wiring, ignore
from microbms.standin import heap

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from microbms.standin.paced_i2c import PacedI2c

_HOUR_US = 3_600_000_000
_SCHEDULER_DEPTH = 8


class Halted(BaseException):
    """Unwinds the firmware after a reset. Its clean-up code finds the hardware gone."""


class Cpu:
    """One life of the processor, from a reset to the next. Python code takes no time on it."""

    def __init__(self, wiring: Wiring, port: str, by_watchdog: bool = False) -> None:
        self.wiring = wiring
        self.clock = wiring.clock
        self.port = port
        self.by_watchdog = by_watchdog
        self.started_us = self.clock.now_us
        self.alive = True
        self.hung = False
        self.in_lightsleep = False
        self.stalled_until_us = -1
        self.woke_us = -1
        self.pin_interrupt_us = -1
        self.peripheral_hz = 48_000_000
        # Set by whatever would end a wait for an event.
        self.interrupted = False
        # Raised in the firmware at its next wait.
        self.pending_error: BaseException | None = None
        self.watchdog = self.clock.timer(self.reset)
        # A Pico's, by number.
        self.i2c_blocks: dict[int, PacedI2c] = {}
        # Soft handlers wait while this many calls into C, or other handlers, are under way.
        self._holds = 0
        self._scheduled: list[tuple[Callable[[Any], object], object]] = []

    def reset(self) -> None:
        self.alive = False
        self.watchdog.cancel()
        for line in self.wiring.serial_lines.values():
            line.to_mcu.on_byte = ignore
        for wire in self.wiring.wires.values():
            wire.on_board_change = ignore
        for wire in self.wiring.wires.values():
            wire.mcu_drives(None)

    def check(self) -> None:
        """Every access to hardware begins here."""
        while self.hung and self.alive:
            self.clock.step(self.clock.now_us + _HOUR_US)
        if not self.alive:
            raise Halted

    def spend(self, duration_us: int) -> None:
        end_us = self.clock.now_us + duration_us
        self._holds += 1
        try:
            while self.alive and self.clock.step(end_us):
                pass
            self.check()
        finally:
            self._holds -= 1
        if self._scheduled:
            self._run_scheduled()
            self.check()

    def idle(self, duration_us: int) -> None:
        """Spend time in which soft handlers run at once."""
        end_us = self.clock.now_us + duration_us
        while self.alive and self.clock.step(end_us):
            pass
        self.check()

    def hold_soft_handlers(self) -> None:
        """For a call into C that is more than one `spend`."""
        self._holds += 1

    def release_soft_handlers(self) -> None:
        self._holds -= 1
        if self._scheduled:
            self._run_scheduled()

    def interrupt(self, handler: "Callable[[Any], object]", source: object, hard: bool) -> None:
        """A soft handler waits its turn between bytecodes, and is lost if too many wait."""
        self.interrupted = True
        self._holds += 1
        was_locked = heap.set_locked(hard)
        try:
            if hard:
                handler(source)
            elif len(self._scheduled) < _SCHEDULER_DEPTH:
                self._scheduled.append((handler, source))
        finally:
            heap.set_locked(was_locked)
            self.release_soft_handlers()

    def _run_scheduled(self) -> None:
        while self._scheduled and self.alive and not (self._holds or self.hung):
            self._holds += 1
            was_locked = heap.set_locked(False)
            try:
                handler, source = self._scheduled.pop(0)
                handler(source)
            except Halted:
                # The firmware finds out at its next access to hardware.
                return
            finally:
                heap.set_locked(was_locked)
                self._holds -= 1

    def stall(self, duration_us: int) -> None:
        """Spend time with all interrupts off, as a flash write does."""
        self.check()
        self.stalled_until_us = self.clock.now_us + duration_us
        self.spend(duration_us)

    def wait(self, duration_us: int, done: "Callable[[], object]") -> None:
        """Sleep for this long, or until `done` is true after an interrupt."""
        self.check()
        end_us = self.clock.now_us + duration_us
        self.interrupted = True
        while self.alive and self.pending_error is None:
            if self.interrupted:
                self.interrupted = False
                if done():
                    break
            if not self.clock.step(end_us):
                break
        self.check()
        if self.pending_error is not None:
            error, self.pending_error = self.pending_error, None
            raise error

    def slept_within(self, duration_us: int) -> bool:
        return self.in_lightsleep or self.clock.now_us - self.woke_us < duration_us

    def wait_for_reset(self) -> None:
        while self.alive:
            self.clock.step(self.clock.now_us + _HOUR_US)
