"""Runs on the Pico ahead of `main.py`, and shows the bench what it cannot see from outside.

It uses the three pins that a Pico does not bring out, so it fits every board.
"""

import gc
import sys

from machine import Pin

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_memory: "Any" = gc
_busy = Pin(23, Pin.OUT, value=0)
_begin, _end = _busy.on, _busy.off
_collecting = Pin(25, Pin.OUT, value=0)
_run: "Any" = None
_auditing = False
_allocated_bytes = 0


class _MarkedGc:
    """What the firmware gets for `gc`."""

    threshold, mem_free = _memory.threshold, _memory.mem_free

    @staticmethod
    def collect() -> None:
        _collecting.on()
        gc.collect()
        _collecting.off()


def _marked_run(self: object, elapsed_ms: int) -> None:
    global _allocated_bytes
    # Asking takes milliseconds, so it is done only while nothing is being timed.
    before = _memory.mem_alloc() if _auditing else 0
    _begin()
    _run(self, elapsed_ms)
    _end()
    if _auditing:
        _allocated_bytes += abs(_memory.mem_alloc() - before)


def _report(pin: Pin) -> None:
    """A rising edge begins or ends an audit of the cycles; a falling one asks for the live heap."""
    global _auditing
    if pin.value():
        _auditing = not _auditing
        # So that none falls inside the audit.
        gc.collect()
        print("allocated", _allocated_bytes)
    else:
        _MarkedGc.collect()
        print("live", _memory.mem_alloc())


def watch(cycle_class: "Any" = None) -> None:
    """Mark each call of its `run`. Without a class, the firmware's cycle."""
    global _run
    if cycle_class is None:
        sys.modules["gc"] = _MarkedGc  # type: ignore[assignment]
        from firmware.bms import Bms

        cycle_class = Bms
        # That module is only a build's shim for scripts, and no part of what is measured.
        del sys.modules["firmware.bms"], sys.modules["firmware"].bms
    _run = cycle_class.run
    cycle_class.run = _marked_run


Pin(24, Pin.IN, Pin.PULL_DOWN).irq(_report)
