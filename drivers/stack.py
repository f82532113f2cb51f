"""Two front ends, one above the other, as one."""

from firmware.front_end import SLICE, FrontEnd

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from drivers.stack_pace import Pace

# Polling both chips would hold one cycle for nearly 30 ms, so the upper one waits for a cycle in
# which the lower has nothing new. It waits no longer than this, which a slow cycle always exceeds.
_LONGEST_WAIT_MS = 400
# Two sample periods and a cycle. Half of the pack that is older makes the whole reading old.
_OLDEST_HALF_MS = 650


class Stack(FrontEnd):
    """The shunt and load sensing are the lower chip's. A switch is closed when both close it."""

    def __init__(self, lower: FrontEnd, upper: FrontEnd) -> None:
        self._lower_cells = len(lower.cell_mv)
        super().__init__([0] * (self._lower_cells + len(upper.cell_mv)))
        self.chips = (lower, upper)
        self._halves = (SLICE[: self._lower_cells], SLICE[self._lower_cells :])
        self._upper_waited_ms = 0
        self._lower_age_ms = self._upper_age_ms = _OLDEST_HALF_MS
        self._polled: tuple[Any, Any] = self.chips
        self._pace: Pace | None = None
        self.next_poll_ms = 0

    def follow(self, pace: "Pace") -> None:
        self._pace = pace
        self._polled = pace.lower, pace.upper

    def configure(self, settings: "dict[str, int]") -> None:
        for chip in self.chips:
            chip.configure(settings)
        self.limits_in_force = dict(self.chips[0].limits_in_force)
        self._merge_limits()
        self._merge_status()

    def poll(self, elapsed_ms: int) -> bool:
        lower, upper = self.chips
        if self._lower_age_ms < _OLDEST_HALF_MS:
            self._lower_age_ms += elapsed_ms
        if self._upper_age_ms < _OLDEST_HALF_MS:
            self._upper_age_ms += elapsed_ms
        self._upper_waited_ms += elapsed_ms

        fresh = self._take_turns(elapsed_ms)
        if lower.closed & ~upper.closed:
            # The upper chip has tripped or restarted. This does not count on the wiring's AND.
            lower.set_switches(lower.closed & upper.closed)
        was_ready = self.ready
        self._merge_status()
        if self.ready and not was_ready:
            self._merge_limits()
        recent = self._lower_age_ms < _OLDEST_HALF_MS and self._upper_age_ms < _OLDEST_HALF_MS
        return fresh and recent and self.ready

    def set_switches(self, wanted: int) -> None:
        lower, upper = self.chips
        if not self.ready:
            wanted &= self.closed
        # The chip with the shunt opens first and closes last.
        lower.set_switches(wanted & lower.closed)
        upper.set_switches(wanted)
        lower.set_switches(wanted & (upper.closed if upper.ready else lower.closed))
        self._merge_status()

    def set_balancing(self, cells: int) -> None:
        lower, upper = self.chips
        lower.set_balancing(cells & (1 << self._lower_cells) - 1)
        upper.set_balancing(cells >> self._lower_cells)
        self._merge_status()

    def clear_trips(self, trips: int) -> None:
        for chip in self.chips:
            if chip.trips & trips:
                chip.clear_trips(trips)
        self._merge_status()

    def power_down(self) -> None:
        for chip in self.chips:
            chip.power_down()
        self._lower_age_ms = self._upper_age_ms = _OLDEST_HALF_MS
        self._merge_status()

    def _take_turns(self, elapsed_ms: int) -> bool:
        pace = self._pace
        passed_over = False
        if pace and self.next_poll_ms and pace.upper.has_arrived():
            # Meanwhile the lower chip's read may end too.
            fresh = self._poll_upper() | self._poll_lower(elapsed_ms)
        else:
            fresh = self._poll_lower(elapsed_ms)
            if fresh and not self.next_poll_ms:
                passed_over = self.chips[1].ready and self._upper_waited_ms < _LONGEST_WAIT_MS
            if not passed_over:
                fresh |= self._poll_upper()
        if pace:
            self.next_poll_ms = pace.next_poll_ms(passed_over)
        return fresh

    def _poll_lower(self, elapsed_ms: int) -> bool:
        if not self._polled[0].poll(elapsed_ms):
            return False
        self._lower_age_ms = 0
        self.current_ma = self.chips[0].current_ma
        self.cell_mv[self._halves[0]] = self.chips[0].cell_mv
        return True

    def _poll_upper(self) -> bool:
        waited_ms, self._upper_waited_ms = self._upper_waited_ms, 0
        if not self._polled[1].poll(waited_ms):
            return False
        self._upper_age_ms = 0
        self.cell_mv[self._halves[1]] = self.chips[1].cell_mv
        return True

    def _merge_status(self) -> None:
        lower, upper = self.chips
        self.ready = lower.ready and upper.ready
        if not self.ready:
            self.next_poll_ms = 0
        self.trips = lower.trips | upper.trips
        self.closed = lower.closed & upper.closed
        self.load_absent = lower.load_absent
        self.errors = lower.errors + upper.errors

    def _merge_limits(self) -> None:
        """Each chip rounds by its own calibration. The looser value is the one every cell meets."""
        lower, upper = self.chips
        name = "cell_overvoltage2_mv"
        self.limits_in_force[name] = max(lower.limits_in_force[name], upper.limits_in_force[name])
        name = "cell_undervoltage2_mv"
        self.limits_in_force[name] = min(lower.limits_in_force[name], upper.limits_in_force[name])
