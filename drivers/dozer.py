"""Rest in `machine.lightsleep`, which stops the UARTs and is ended by any pin interrupt."""

from drivers.idle import Idle

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from machine import UART, Pin


class Dozer(Idle):
    def __init__(
        self,
        poller: "Any",
        alert: "Pin | None",
        lightsleep: "Callable[[int], None]",
        inputs: "list[Pin]",
    ) -> None:
        self._alerts: list[tuple[Pin, Callable[[Pin], None] | None, bool]] = []
        super().__init__(poller, alert)
        self._lightsleep = lightsleep
        self._uarts: list[tuple[UART, Pin]] = []
        self.dozing = self._woken_before = False
        self.roused = False
        for pin in inputs:
            pin.irq(self.wake, pin.IRQ_RISING | pin.IRQ_FALLING, hard=True)

    def watch_alert(
        self, alert: "Pin", handler: "Callable[[Pin], None] | None", hard: bool = True
    ) -> None:
        super().watch_alert(alert, handler, hard)
        self._alerts.append((alert, handler, hard))

    def listen_to(self, uart: "UART", rx: "Pin") -> None:
        super().listen_to(uart, rx)
        self._uarts.append((uart, rx))

    def doze(self, listening: bool) -> None:
        self._follow_alerts(False)
        self._follow_rx(listening)
        self.dozing = True
        self.roused = False
        # A sample that was flagged just now gets its cycle, and is no reason to stay awake.
        self._woken_before = self._woken

    def rouse(self) -> None:
        self.dozing = False
        self._follow_rx(False)
        self._follow_alerts(True)

    def wait(self, timeout_ms: int) -> bool:
        if not self.dozing:
            return Idle.wait(self, timeout_ms)
        if timeout_ms and not (self._sending() or self._woken):
            self._lightsleep(timeout_ms)
            timeout_ms = 0
        woken = Idle.wait(self, timeout_ms)
        if woken and not self._woken_before:
            self.roused = True
        self._woken_before = False
        return woken

    def _sending(self) -> bool:
        for uart, _ in self._uarts:  # noqa: SIM110 (a generator allocates)
            if not uart.txdone():
                return True
        return False

    def _follow_alerts(self, follow: bool) -> None:
        for alert, handler, hard in self._alerts:
            Idle.watch_alert(self, alert, handler if follow else None, hard)

    def _follow_rx(self, follow: bool) -> None:
        for _, rx in self._uarts:
            rx.irq(self.wake if follow else None, rx.IRQ_FALLING, hard=True)
