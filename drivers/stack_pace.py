"""Lets the two ALERT wires of a stack set its pace: one cycle for each chip's sample."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from machine import Pin

    from drivers.idle import Idle
    from firmware.front_end import FrontEnd

# Past the slowest sample period.
_OVERDUE_MS = 270
# A cycle that reads a CRC part is over by then.
_CYCLE_MS = 18


class _Announcer:
    """A chip and its ALERT, which is trusted for as long as it rises and falls with each sample."""

    def __init__(self, chip: "FrontEnd", alert: "Pin") -> None:
        self._chip = chip
        self.flagged = alert.value
        self.trusted = self.paced = False
        self._waited_ms = 0

    def poll(self, elapsed_ms: int) -> bool:
        elapsed_ms += self._waited_ms
        flagged = self.flagged()
        if self.paced and not flagged and elapsed_ms < _OVERDUE_MS and self._chip.ready:
            self._waited_ms = elapsed_ms
            return False
        self._waited_ms = 0
        fresh = self._chip.poll(elapsed_ms)
        if fresh or flagged or self.paced:
            # A latched trip holds ALERT high, and so hides the next sample's edge.
            self.trusted = bool(fresh and flagged and not self.flagged())
        return fresh


class Pace:
    """Until both wires are trusted it changes nothing, and the stack polls its chips.

    Their clocks drift, and their samples with them, through each other. The lower chip has the
    shunt, so the upper gives way to it.
    """

    def __init__(
        self, chips: "tuple[FrontEnd, FrontEnd]", alerts: "list[Pin]", ticks: "Any", idle: "Idle"
    ) -> None:
        self.lower = _Announcer(chips[0], alerts[0])
        self.upper = _Announcer(chips[1], alerts[1])
        self._upper_alert = alerts[1]
        self._ticks_ms, self._ticks_diff = ticks.ticks_ms, ticks.ticks_diff
        self._wake = idle.wake
        self._lower_read_ms = ticks.ticks_ms()
        # How long after the lower chip's sample the upper's can still be read before the next.
        self._clear_for_ms = 0
        idle.watch_alert(alerts[1], self._on_upper_alert)

    def poll_lower(self, elapsed_ms: int) -> bool:
        began_ms = self._ticks_ms()
        if not self.lower.poll(elapsed_ms):
            return False
        self._clear_for_ms = self._ticks_diff(began_ms, self._lower_read_ms) - _CYCLE_MS
        self._lower_read_ms = began_ms
        return True

    def next_poll_ms(self, upper_passed_over: bool) -> int:
        """Call at the end of each poll."""
        paced = self.lower.paced = self.upper.paced = self.lower.trusted and self.upper.trusted
        if not paced:
            return 0
        if upper_passed_over and self.upper.flagged():
            self._wake(self._upper_alert)
        return _OVERDUE_MS

    def _on_upper_alert(self, pin: "Pin") -> None:
        """A hard interrupt."""
        since_ms = self._ticks_diff(self._ticks_ms(), self._lower_read_ms)
        if self.upper.paced and since_ms < self._clear_for_ms:
            self._wake(pin)
