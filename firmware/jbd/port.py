"""JBD over a UART, or over RS485 with a direction pin."""

from firmware.jbd.frames import START
from firmware.scheduler import Task

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from firmware.interfaces import Output, Uart
    from firmware.jbd.responder import Responder

# Bounds one turn, so that a flood cannot hold up protection.
_BYTES_PER_TURN = 16
# A UART interrupts for the last bytes of a frame only after 3 ms of silence; polling is quicker.
_MID_FRAME_MS = 2
# It first interrupts at four bytes. The rest of a poll would each bring a turn of their own.
_POLL_BYTES = 7
_REST_OF_POLL_MS = 4
_SENDING_MS = 1
_QUIET_MS = 60_000
_ACKNOWLEDGEMENT_BYTES = 8


class JbdPort(Task):
    eager = True
    period_ms = _QUIET_MS

    def __init__(
        self,
        uart: "Uart",
        responder: "Responder",
        direction: "Output | None" = None,
        listen: "Callable[[object, bool], None] | None" = None,
    ) -> None:
        """`listen` chooses whether a UART's bytes wake the processor."""
        self._listen = listen
        self._deaf = False
        self._uart = uart
        # It is called at every turn, and a method takes time to find.
        self._any = uart.any
        self._responder = responder
        self._direction = direction
        self._sending = False
        self._byte = bytearray(1)
        # Set at every byte, and cleared by whoever cares.
        self.heard = False

    def wake(self) -> None:
        """A request that ends a sleep loses its first byte, which is always the same one."""
        self._responder.feed(START)

    def run(self, elapsed_ms: int) -> None:
        # Until the last reply is out, requests wait in the UART, and flash writes wait too.
        if self._sending:
            if not self._uart.txdone():
                self._responder.access.keeper.postpone()
                return
            self._set_sending(False)
            self._responder.replied(self._any() > 0)
        waiting = self._any()
        if self._deaf:
            self._set_deaf(False)
        if not waiting:
            self.period_ms = _QUIET_MS
        elif self._completes_request(waiting):
            self._send()
        else:
            self._responder.access.keeper.postpone()
            if waiting < _POLL_BYTES and self.period_ms == _QUIET_MS:
                self._set_deaf(True)
            self.period_ms = _REST_OF_POLL_MS if self._deaf else _MID_FRAME_MS

    def _completes_request(self, waiting: int) -> bool:
        self.heard = True
        for _ in range(waiting if waiting < _BYTES_PER_TURN else _BYTES_PER_TURN):
            self._uart.readinto(self._byte)
            if self._responder.feed(self._byte[0]):
                return True
        return False

    def _set_deaf(self, deaf: bool) -> None:
        if self._listen:
            self._deaf = deaf
            self._listen(self._uart, not deaf)

    def _send(self) -> None:
        reply = self._responder.reply
        self._set_sending(True)
        self._uart.write(reply.buffer, reply.size)
        keeper = self._responder.access.keeper
        keeper.postpone()
        # Watch for its end if a bus is to be let go, or a write to be put in force or in flash.
        awaited = self._direction is not None or reply.size <= _ACKNOWLEDGEMENT_BYTES
        self.period_ms = _SENDING_MS if awaited or keeper.flush_wanted else _QUIET_MS
        if self._direction is None:
            # The client is listening, and nothing has to be done when the reply ends.
            keeper.take_short_step()

    def _set_sending(self, sending: bool) -> None:
        self._sending = sending
        if self._direction is not None:
            self._direction.value(sending)
