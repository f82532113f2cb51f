"""Finds the USB port of a board that runs MicroPython."""

from serial.tools import list_ports

from microbms.errors import UserError
from microbms.jbd.ports import is_console, open_port

BAUD = 115_200
HOW_TO_INSTALL = (
    "a board that shows as a drive named RPI-RP2 or RP2350, or as a DFU device, has no "
    "MicroPython yet: install it from https://micropython.org/download/"
)


def find_board(port: str | None) -> str:
    """`port` may also be written as for mpremote: `auto`, `id:SERIAL` or `port:PATH`."""
    if port and port != "auto" and not port.startswith("id:"):
        return port.removeprefix("port:")
    ports = [found for found in sorted(list_ports.comports()) if found.vid]
    if port and port != "auto":
        boards = [found for found in ports if f"id:{found.serial_number}" == port]
    else:
        boards = [found for found in ports if is_console(found.vid, found.pid)]
    if len(boards) > 1:
        names = ", ".join(board.device for board in boards)
        raise UserError(f"found several boards; unplug the others, or give --port one of {names}")
    if not boards:
        others = ", ".join(found.device for found in ports)
        raise UserError(
            "found no board that runs MicroPython; plug it in with a cable that carries data"
            + (f", or give --port if it is one of {others}" if others else "")
            + f"; {HOW_TO_INSTALL}"
        )
    return boards[0].device


def why_not_opened(port: str) -> UserError:
    """mpremote keeps the reason to itself."""
    try:
        open_port(port, BAUD).close()
    except UserError as error:
        if "another program" in str(error) or "busy" in str(error) or "Access" in str(error):
            return UserError(f"{error}; close Thonny, mpremote or the terminal that has it open")
        if "Permission denied" in str(error):
            return UserError(f"{error}; join the group that owns it, usually dialout or uucp")
        return error
    return UserError(f"cannot open {port}; run this again")
