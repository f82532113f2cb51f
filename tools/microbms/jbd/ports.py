"""Finds and opens what `--port` names."""

import sys
from typing import Protocol

import serial

from microbms.errors import UserError

if sys.platform == "win32":
    PORT_ERRORS: tuple[type[Exception], ...] = (OSError,)
else:
    import termios

    # pyserial lets this one through when an adapter is unplugged.
    PORT_ERRORS: tuple[type[Exception], ...] = (OSError, termios.error)

_OPENING_ERRORS: tuple[type[Exception], ...] = (*PORT_ERRORS, ValueError)
_READ_TIMEOUT_S = 0.05
_PICO_CONSOLE = (0x2E8A, 0x0005)
# MicroPython's own, with a product number for each of an STM32's USB modes.
_PYBOARD_VENDOR = 0xF055


class Port(Protocol):
    """The part of pyserial's interface that the client uses."""

    @property
    def in_waiting(self) -> int: ...
    def read(self, size: int, /) -> bytes: ...
    def write(self, data: bytes, /) -> object: ...
    def reset_input_buffer(self) -> None: ...
    def close(self) -> None: ...


def is_console(vendor: int | None, product: int | None) -> bool:
    """Whether a USB port is MicroPython's own, which does not speak JBD."""
    return (vendor, product) == _PICO_CONSOLE or vendor == _PYBOARD_VENDOR


def find_port() -> str:
    from serial.tools.list_ports import comports

    adapters = sorted(p.device for p in comports() if p.vid and not is_console(p.vid, p.pid))
    if not adapters:
        raise UserError("found no USB serial adapter; plug one in, or give --port")
    if len(adapters) > 1:
        raise UserError(f"found several adapters; give --port with one of {', '.join(adapters)}")
    return adapters[0]


def open_port(port: str, baud: int) -> Port:
    if port.lower().startswith("ble:"):
        from microbms.jbd.ble import BlePort

        return BlePort(port[4:])
    try:
        # Two programs on one port would each take bytes of the other's replies.
        return serial.serial_for_url(port, baud, timeout=_READ_TIMEOUT_S, exclusive=True)
    except _OPENING_ERRORS as error:
        raise UserError(f"cannot open {port}: {_reason(port, error)}") from error


def _reason(port: str, error: Exception) -> str:
    """pyserial wraps the system's own words, and otherwise shows its insides."""
    if "exclusively lock" in str(error):
        return "another program is using it"
    if reason := getattr(error.__context__, "strerror", None):
        return str(reason)
    if port.startswith("socket://") and not isinstance(error.__context__, OSError):
        return "write it as socket://HOST:PORT"
    return "it is not a serial port" if "configure port" in str(error) else str(error)
