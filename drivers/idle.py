"""Where the processor rests between tasks."""

from io import IOBase

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from machine import UART, Pin

_POLL_REQUEST = 3
_READABLE = 1


class Idle(IOBase):
    """Waits in `select.poll` on the UARTs and on itself: a stream that `wake` makes readable."""

    dozing = False

    def __init__(self, poller: "Any", alert: "Pin | None") -> None:
        self._poller = poller
        self._poll = poller.ipoll
        self._woken = self._stirred = False
        # A poll asks three times, and finds it far sooner in the object than in its class.
        self.ioctl = self.ioctl  # type: ignore[method-assign]
        poller.register(self, _READABLE)
        if alert is not None:
            # ALERT also rises for every new sample, so its edge only wakes the loop to look.
            self.watch_alert(alert, self.wake)

    def watch_alert(
        self, alert: "Pin", handler: "Callable[[Pin], None] | None", hard: bool = True
    ) -> None:
        alert.irq(handler, alert.IRQ_RISING, hard=hard)

    def listen_to(self, uart: "UART", rx: "Pin") -> None:
        self._poller.register(uart, _READABLE)

    def watch(self, stream: "Any", wanted: bool) -> None:
        """Whether bytes on this stream end a wait."""
        self._poller.register(stream, _READABLE if wanted else 0)

    def wake(self, pin: object) -> None:
        """Safe in a hard interrupt."""
        self._woken = self._stirred = True

    def stir(self, pin: "Pin") -> None:
        """Like `wake`, but brings no cycle."""
        self._stirred = True

    def ioctl(self, request: int, events: int) -> int:
        if request != _POLL_REQUEST:
            return -1
        return events & _READABLE if self._stirred else 0

    def wait(self, timeout_ms: int) -> bool:
        self._poll(timeout_ms)
        self._stirred = False
        if not self._woken:
            return False
        self._woken = False
        return True
