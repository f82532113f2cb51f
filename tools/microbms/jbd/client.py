"""JBD's requests and replies, over any port."""

import time

from microbms.errors import UserError
from microbms.jbd.closable import Closable
from microbms.jbd.ports import PORT_ERRORS, find_port, open_port

BAUD = 9600
NOT_ALLOWED = 0x81
WRONG_PASSWORD = 0x83
_READ = 0xA5
_WRITE = 0x5A
_TIMEOUT_S = 1.0
# A sleeping stock board loses the first request.
_TRIES = 3


class RefusedError(UserError):
    """The board answered with an error status."""

    def __init__(self, message: str, status: int = 0x80) -> None:
        super().__init__(message)
        self.status = status


class OfflineError(UserError):
    """The port is gone, or nothing answers on it."""


class SilenceError(OfflineError):
    """The port works, but the request got no reply."""


def checksum(body: bytes) -> bytes:
    return (-sum(body) & 0xFFFF).to_bytes(2)


def request_frame(
    operation: int, register: int, data: bytes = b"", address: int | None = None
) -> bytes:
    body = bytes((register, len(data))) + data
    if address is None:
        return bytes((0xDD, operation)) + body + checksum(body) + b"\x77"
    body = bytes((address, operation)) + body
    return b"\xdd" + body + checksum(body) + b"\x77"


def find_reply(
    received: bytes, register: int, address: int | None = None
) -> tuple[int, bytes] | None:
    """The status and data of the first whole, correct reply from this register."""
    head = bytes((0xDD, register) if address is None else (0xDD, address, register))
    also_summed = b"" if address is None else head[1:]
    start = -1
    while (start := received.find(head, start + 1)) >= 0:
        body = received[start + len(head) :]
        if len(body) >= 2:
            body, tail = body[: 2 + body[1]], body[2 + body[1] :]
            if tail.startswith(checksum(also_summed + body) + b"\x77"):
                return body[0], body[2:]
    return None


class Client(Closable):
    def __init__(self, port: str | None, baud: int = BAUD, address: int | None = None) -> None:
        self.port = port or find_port()
        self.address = address
        self._baud = baud
        self._link = open_port(self.port, baud)

    def close(self) -> None:
        self._link.close()

    def read(self, register: int, query: bytes = b"", tries: int = _TRIES) -> bytes:
        return self._ask(_READ, register, query, tries, _TIMEOUT_S)

    def write(
        self, register: int, data: bytes, tries: int = _TRIES, timeout_s: float = _TIMEOUT_S
    ) -> bytes:
        """Returns the reply's data, which JBD's own registers leave empty."""
        return self._ask(_WRITE, register, data, tries, timeout_s)

    def _ask(
        self, operation: int, register: int, data: bytes, tries: int, timeout_s: float
    ) -> bytes:
        request = request_frame(operation, register, data, self.address)
        try:
            status, data = self._exchange(request, register, tries, timeout_s)
        except PORT_ERRORS as error:
            raise OfflineError(f"lost {self.port}: {error}") from error
        if status:
            raise RefusedError(
                f"the board refused register {register:#04x} with status {status:#04x}", status
            )
        return data

    def _exchange(
        self, request: bytes, register: int, tries: int, timeout_s: float
    ) -> tuple[int, bytes]:
        for _ in range(tries):
            self._link.reset_input_buffer()
            self._link.write(request)
            received = b""
            # The longest request and the longest reply take their time on the wire as well.
            deadline = time.monotonic() + timeout_s + 10 * (len(request) + 262) / self._baud
            while time.monotonic() < deadline:
                received += self._link.read(self._link.in_waiting or 1)
                if reply := find_reply(received, register, self.address):
                    return reply
        whom = "JBD board" if self.address is None else f"JBD board of address {self.address}"
        raise SilenceError(
            f"no {whom} answers on {self.port} at {self._baud} baud; "
            "check its power, that TX and RX are crossed, and on RS485 its --address"
        )
