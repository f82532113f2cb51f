"""Ports through which other programs reach a simulated serial line."""

import os
import socket
from abc import ABC, abstractmethod
from contextlib import suppress
from pathlib import Path

from microbms.errors import UserError
from microbms.models.wires import SerialLine

HAS_PSEUDO_TERMINALS = hasattr(os, "openpty")
# Past this, a sender that outruns the baud rate waits in its own buffers, as on a real port.
_BACKLOG_BYTES = 256


class Link(ABC):
    # What to give a client as its port.
    name: str

    def __init__(self, line: SerialLine) -> None:
        self._line = line
        self._outgoing = bytearray()
        line.to_host.on_byte = self._outgoing.append

    def pump(self) -> None:
        """Move waiting bytes both ways. What nobody is listening to is lost, as on a wire."""
        with suppress(OSError):
            if len(self._line.to_mcu.queue) < _BACKLOG_BYTES:
                self._line.to_mcu.send(self._receive())
        if self._outgoing:
            with suppress(OSError):
                self._send(bytes(self._outgoing))
            self._outgoing.clear()

    @abstractmethod
    def _receive(self) -> bytes: ...

    @abstractmethod
    def _send(self, data: bytes) -> None: ...

    @abstractmethod
    def close(self) -> None: ...


class TerminalLink(Link):
    def __init__(self, line: SerialLine, symlink: Path | None) -> None:
        import tty  # Absent on Windows.

        super().__init__(line)
        # The client's end stays open here too, since clients close and reopen it at will.
        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        self._device = os.ttyname(self._theirs)
        self._symlink = symlink
        self.name = str(symlink or self._device)
        if symlink is not None:
            try:
                # A run that was killed leaves a link to a terminal, or to one that has gone.
                if symlink.is_symlink() and (symlink.is_char_device() or not symlink.exists()):
                    symlink.unlink()
                symlink.symlink_to(self._device)
            except OSError as error:
                raise UserError(f"cannot make the link {symlink}: {error.strerror}") from error

    def _receive(self) -> bytes:
        return os.read(self._ours, _BACKLOG_BYTES)

    def _send(self, data: bytes) -> None:
        os.write(self._ours, data)

    def close(self) -> None:
        with suppress(OSError):
            if self._symlink is not None and str(self._symlink.readlink()) == self._device:
                self._symlink.unlink()
        os.close(self._ours)
        os.close(self._theirs)


class TcpLink(Link):
    """One client at a time, on loopback only. A new one takes over."""

    def __init__(self, line: SerialLine, port: int) -> None:
        super().__init__(line)
        try:
            self._server = socket.create_server(("127.0.0.1", port))
        except OSError as error:
            raise UserError(
                f"cannot listen on TCP port {port}: {os.strerror(error.errno or 0)}"
            ) from error
        self._server.setblocking(False)
        self._client: socket.socket | None = None
        self.name = f"socket://127.0.0.1:{self._server.getsockname()[1]}"

    def _receive(self) -> bytes:
        with suppress(BlockingIOError):
            client = self._server.accept()[0]
            client.setblocking(False)
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if self._client:
                self._client.close()
            self._client = client
        return self._client.recv(_BACKLOG_BYTES) if self._client else b""

    def _send(self, data: bytes) -> None:
        if self._client:
            self._client.send(data)

    def close(self) -> None:
        if self._client:
            self._client.close()
        self._server.close()
