"""The STM32F4's side of what differs between MicroPython's ports."""

import os
import time

import machine
import pyb  # type: ignore[import-not-found, unused-ignore]

from drivers.files import Files
from drivers.stm32.clock import Clock
from drivers.stm32.uart import QueuedUart

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from boards.common.description import Chip, Serial

# Each UART's registers, and a timer to send with that MicroPython does not use itself.
_UARTS = {
    1: (0x40011000, 9),
    2: (0x40004400, 10),
    3: (0x40004800, 12),
    4: (0x40004C00, 13),
    6: (0x40011400, 11),
}
# The longest frame. The default of 64 would overflow during one flash write.
_RECEIVE_BYTES = 272
# Eight times the loop's timeout, so that only the watchdog's prescaler has to change.
_PATIENT_MS = 24_000
# `stm32_boot.py` feeds the watchdog from the same timer.
_FEEDING_TIMER = 4
_MOST_INTERNAL_FLASH_BYTES = 1 << 20
# A crowded heap has no large block.
_HISTORY_PIECE_BYTES = 440

ticks = Clock(time, pyb.RTC())
_timeout_ms = _PATIENT_MS


def open_i2c(chip: "Chip", hz: int, timeout_us: int) -> "Callable[[], machine.I2C]":
    """Each call of the result sets the peripheral up afresh. Its pins are fixed."""
    number = chip.i2c
    return lambda: machine.I2C(number, freq=hz, timeout=timeout_us)


def open_uart(serial: "Serial", bulk_bytes: int = 0) -> QueuedUart:
    address, timer = _UARTS[serial.uart]
    uart = machine.UART(serial.uart, serial.baud, rxbuf=bulk_bytes or _RECEIVE_BYTES)
    return QueuedUart(uart, serial.baud, pyb.Timer(timer), machine.mem32, address)


def open_files() -> Files:
    files = _files_for_medium()
    files.piece_bytes = _HISTORY_PIECE_BYTES
    return files


def _files_for_medium() -> Files:
    """MicroPython starts from an SD card if there is one."""
    if os.getcwd().startswith("/sd"):
        from drivers.stm32.card_files import CardFiles

        return CardFiles(os, "/sd/data")
    block_bytes, _, blocks = os.statvfs("/flash")[:3]
    if block_bytes * blocks > _MOST_INTERNAL_FLASH_BYTES and not _is_fat():
        return Files(os, "/flash/data")
    from boards.common.stm32_sparing import SparingFiles

    return SparingFiles(os, "/flash/data", ticks, _be_patient)


def light_sleep() -> "Callable[[int], None]":
    from boards.common.stm32_sleep import sleep

    ticks.mark()
    return sleep


class _Watchdog:
    """Patient until the first cycle: starting loads a hundred pages, with the switches open."""

    def __init__(self) -> None:
        _be_patient(True)
        self._watchdog: machine.WDT | None = None

    def feed(self) -> None:
        self._watchdog = self._watchdog or _be_patient(False)
        self._watchdog.feed()


def start_watchdog(timeout_ms: int) -> _Watchdog:
    global _timeout_ms
    pyb.Timer(_FEEDING_TIMER).deinit()
    _timeout_ms = timeout_ms
    return _Watchdog()


def stop_watchdog() -> None:
    """It cannot be stopped, so a timer feeds it."""
    watchdog = _be_patient(True)
    pyb.Timer(_FEEDING_TIMER, freq=1, callback=lambda _: watchdog.feed())


def _be_patient(patient: bool) -> "machine.WDT":
    watchdog = machine.WDT(timeout=_PATIENT_MS if patient else _timeout_ms)
    watchdog.feed()
    return watchdog


def _is_fat() -> bool:
    """Only FAT ignores letter case."""
    try:
        os.stat("/flash/MAIN.PY")
    except OSError:
        return False
    return True
