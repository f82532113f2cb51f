"""Lets the two ALERT wires of a stack set its pace: one cycle for each chip's sample.

The chips' clocks drift, and their samples with them, through each other. Read in turn, the second
would wait 14 ms for the first. So each is read by DMA, and its cycle comes when that is done.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from machine import Pin

    from drivers.bq769x0.ahead import ReadAhead
    from drivers.idle import Idle

# Past the slowest sample period.
_OVERDUE_MS = 270
# The quickest sample period, less its read and the slow tasks' longest turn.
_DUE_MS = 200
# Any less, and a garbage collection would count as an overrun.
_SHORTEST_WAIT_MS = 30
# A cycle waits for a read that is this near its end. Either sample then acts within 15 ms.
_NEARLY_DONE_BYTES = 10


class _Announcer:
    """A chip and its ALERT, which is trusted for as long as it rises and falls with each sample."""

    def __init__(self, chip: "ReadAhead", alert: "Pin", idle: "Idle") -> None:
        self.chip = chip
        self.bus = chip.bus
        self._flagged = alert.value
        self.trusted = self.paced = False
        self.waited_ms = 0
        chip.bus.notify(idle.wake)
        idle.watch_alert(alert, chip.bus.start, hard=False)

    def poll(self, elapsed_ms: int) -> bool:
        self.waited_ms += elapsed_ms
        if self.paced and self.waited_ms < _OVERDUE_MS and self.chip.ready:
            if not self.bus.started:
                return self.bus.missed and self._ask_chip()
            if self.bus.bytes_to_come() > _NEARLY_DONE_BYTES:
                return False
            if self.chip.take():
                self.waited_ms = 0
                return True
        return self._ask_chip()

    def has_arrived(self) -> bool:
        return self.bus.started and not self.bus.bytes_to_come()

    def _ask_chip(self) -> bool:
        flagged = self._flagged()
        fresh = self.chip.poll(self.waited_ms)
        self.waited_ms = 0
        if fresh and self.bus.missed:
            # It rose during the poll, and in time for it.
            flagged, self.bus.missed = True, False
        if fresh or flagged or self.paced:
            # A latched trip holds ALERT high, and so hides the next sample's edge.
            self.trusted = bool(fresh and flagged and not self._flagged())
        return fresh


class Pace:
    """Until both wires are trusted, and in sleep, the stack polls its chips as it does without."""

    def __init__(self, chips: "Sequence[ReadAhead]", alerts: "list[Pin]", idle: "Idle") -> None:
        self.lower = _Announcer(chips[0], alerts[0], idle)
        self.upper = _Announcer(chips[1], alerts[1], idle)
        self._idle = idle

    def next_poll_ms(self, upper_passed_over: bool) -> int:
        """Call at the end of each poll."""
        lower, upper = self.lower, self.upper
        trusted = lower.trusted and upper.trusted
        lower.paced = upper.paced = trusted and not (upper_passed_over or self._idle.dozing)
        if not lower.paced:
            return 0
        oldest_ms = lower.waited_ms if lower.waited_ms > upper.waited_ms else upper.waited_ms
        left_ms = _OVERDUE_MS - oldest_ms
        return left_ms if left_ms > _SHORTEST_WAIT_MS else _SHORTEST_WAIT_MS

    def second_sample_is_near(self) -> bool:
        """Whether one chip has just been read, and the other is due."""
        lower_ms, upper_ms = self.lower.waited_ms, self.upper.waited_ms
        return not (lower_ms and upper_ms) and lower_ms + upper_ms >= _DUE_MS and self._is_on()

    def prepare(self) -> None:
        """Call after each cycle, and after whatever else has used a bus."""
        lower, upper = self.lower.bus, self.upper.bus
        # Preparing one chip takes 2 ms, which a read of the other cannot spare.
        if (lower.armed and upper.armed) or lower.started or upper.started or not self._is_on():
            return
        self._prepare(self.lower)
        self._prepare(self.upper)

    def _is_on(self) -> bool:
        # A board that is off makes no poll that could end the pace.
        return self.lower.paced and not self._idle.dozing

    def _prepare(self, announcer: _Announcer) -> None:
        if not (announcer.bus.armed or announcer.chip.prepare()):
            announcer.trusted = False
            self._idle.wake(self)
