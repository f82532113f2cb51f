"""Runs the core, and jumps over the time in which it only waits."""

import operator
from collections.abc import Callable
from enum import Enum, auto
from typing import cast

from rp2040py.clock.simulation_clock import SimulationClock
from rp2040py.execute_batch import execute_batch
from rp2040py.rp2040 import RP2040

from microbms.pico.image import LIGHT_SLEEP, WAIT_FOR_EVENT

_USB_PLL_SOURCE = 2
_USB_PLL_HZ = 48_000_000
_MEMORY_ACCESSES = [f"{way}_uint{bits}" for way in ("read", "write") for bits in (8, 16, 32)]


class State(Enum):
    RUNNING = auto()
    WAITING_FOR_EVENT = auto()
    LIGHT_SLEEP = auto()
    WAITING_FOR_I2C = auto()
    WAITING_FOR_SPI = auto()
    HUNG = auto()


class Cpu:
    """Stands in for rp2040py's Simulator, which needs an event loop.

    It also carries out WFE and WFI. The emulator's own tell nobody how long they lasted, and its
    WFI takes an interrupt that PRIMASK holds back and sleeps through one already pending.
    """

    def __init__(self, mcu: RP2040) -> None:
        # These three are what execute_batch asks of a simulator.
        self.rp2040 = mcu
        self.clock = cast(SimulationClock, mcu.clock)
        self.stopped = False
        self.state = State.RUNNING
        self.waited_ns = dict.fromkeys(State, 0.0)
        self.after_light_sleep: list[Callable[[], None]] = []
        self._light_sleep_ended_ns = -1.0
        self._stop_asked = False
        self._core = mcu.core
        # The emulator looks these up for every access, in case they are overridden. Finding them
        # already bound halves its time.
        for name in _MEMORY_ACCESSES:
            setattr(mcu, name, getattr(mcu, name))
        mcu.on_break = self._on_breakpoint
        # Called at every BL; a built-in is much cheaper than the default's empty lambda.
        mcu.core.bl_taken = operator.is_  # type: ignore[assignment]

    @property
    def peripheral_hz(self) -> int:
        """MicroPython boots with clk_peri on the USB PLL, but lightsleep leaves it on clk_sys."""
        on_usb_pll = self.rp2040.clocks.peri_ctrl >> 5 & 7 == _USB_PLL_SOURCE
        return _USB_PLL_HZ if on_usb_pll else int(self.rp2040.clk_sys)

    def run(self) -> None:
        """Let time pass until something calls `stop`, which an alarm must be set to do."""
        self._stop_asked = False
        while not self._stop_asked:
            if self.state is State.RUNNING:
                self.stopped = False
                execute_batch(self, 1)  # type: ignore[arg-type]
            elif self.state is not State.HUNG and self._interrupt_pending():
                self.enter(State.RUNNING)
            else:
                idle_ns = self.clock.nanos_to_next_alarm
                self.waited_ns[self.state] += idle_ns
                self.clock.tick(idle_ns)

    def stop(self) -> None:
        self._stop_asked = self.stopped = True

    def enter(self, state: State) -> None:
        if self.state is State.LIGHT_SLEEP:
            self._light_sleep_ended_ns = self.clock.nanos
            for listener in self.after_light_sleep:
                listener()
        self.state = state
        self.stopped = True

    def light_slept_within(self, span_ns: float) -> bool:
        """Whether the peripherals' clocks were stopped at any moment of the last `span_ns`."""
        since_ns: float = max(0, self.clock.nanos - span_ns)
        return self.state is State.LIGHT_SLEEP or self._light_sleep_ended_ns >= since_ns

    def _interrupt_pending(self) -> bool:
        core = self._core
        if core.pm and self.state in (State.WAITING_FOR_I2C, State.WAITING_FOR_SPI):
            return False
        return bool(core.pending_interrupts & core.enabled_interrupts or core.pending_pend_sv)

    def _on_breakpoint(self, number: int) -> None:
        if number == LIGHT_SLEEP:
            self.enter(State.LIGHT_SLEEP)
        elif number != WAIT_FOR_EVENT:
            raise RuntimeError(f"MicroPython crashed: breakpoint at {self._core.pc - 2:#010x}")
        elif self._core.event_registered:
            self._core.event_registered = False
        else:
            self.enter(State.WAITING_FOR_EVENT)
