"""Turns readings into faults and alarms, and faults into permits to charge and discharge."""

from firmware.front_end import BOTH, CHARGE, FrontEnd
from firmware.guards import (
    LevelGuard,
    OvervoltageGuard,
    RecoveryGuard,
    RetryGuard,
    Streak,
    UndervoltageGuard,
    VoltageGuard,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from firmware.guards import Guard
    from firmware.limits import Limit
    from firmware.readings import Readings
    from firmware.settings import Settings

# MicroPython finds a global far sooner than a built-in.
_read = getattr
# The settings that every guard of a kind reads, beside those that are named after its limit.
_SHARED = {
    "overvoltage_release_ma": OvervoltageGuard,
    "overvoltage_release_permille": OvervoltageGuard,
    "undervoltage_release_ma": UndervoltageGuard,
    "undervoltage_release_delay_ms": UndervoltageGuard,
    "consecutive_trip_ms": RetryGuard,
}
_OF_THE_SHORT = ("short_circuit_ma", "short_circuit_delay_us")


class Protection:
    def __init__(self, front_end: FrontEnd, readings: "Readings") -> None:
        self._front_end = front_end
        self._readings = readings
        self.guards: list[Guard] = []
        # For charge, and for discharge.
        self.streaks = (Streak(), Streak())
        self.self_test_passed = False
        self.faults = 0
        self.alarms = 0
        self.permits = 0
        # Switches that the front end has opened, and will not close until its trip is cleared.
        self.latched = 0
        self._excused = 0
        self._any_busy = self._any_released = False
        self._elapsed_ms = 0

    def configure(self, settings: "Settings") -> None:
        """A limit that is switched off gets no guard. One that stays on keeps its state."""
        from firmware.limits import limits

        for limit in limits():
            self._take(limit, settings)
        self._survey()

    def reconfigure(self, settings: "Settings", changed: "list[str]") -> None:
        """Only the limits that read a changed setting, each of them whole."""
        from firmware.limits import alarms, faults

        names = [name for name in changed if not _is_for_the_chip(name)]
        for name in changed:
            if name in _SHARED:
                names += [g.name for g in self.guards if isinstance(g, _SHARED[name])]
        for guard in self.guards if "short_circuit_ma" in changed else ():
            # A stock client sets this one, and would wait long for all of these to be configured.
            if isinstance(guard, VoltageGuard):
                guard.implausible_ma = settings["short_circuit_ma"]
        limit = None
        for table in (faults(names), alarms([name for name in changed if "_alarm" in name])):
            for limit in table:
                self._take(limit, settings)
        if limit and [name for name in changed if _may_be_threshold(name)]:
            self._survey()
        elif limit:
            self._summarise()

    def _take(self, limit: "Limit", settings: "Settings") -> None:
        """`guards` stays in the table's order, and is a new list only if one comes or goes."""
        watched = limit.comparator or settings.get(limit.name + "_enabled", 1)
        for guard in self.guards:
            if guard.name == limit.name:
                if watched:
                    guard.configure(limit, settings, self._readings)
                else:
                    self.guards = [other for other in self.guards if other is not guard]
                return
        if watched:
            guard = limit.rule(limit, limit.bit, self.streaks[limit.blocks != CHARGE])
            guard.configure(limit, settings, self._readings)
            place = len(self.guards)
            while place and _rank(self.guards[place - 1]) > _rank(guard):
                place -= 1
            self.guards = self.guards[:place] + [guard] + self.guards[place:]

    def _survey(self) -> None:
        checks = []
        # Of the guards that watch one quantity in one direction, the first that it would pass.
        above: dict[str, Guard] = {}
        below: dict[str, Guard] = {}
        overvoltage = undervoltage = 0
        for guard in self.guards:
            sentries = above if guard.sense > 0 else below
            if guard.threshold <= sentries.get(guard.reading, guard).threshold:
                sentries[guard.reading] = guard
            if isinstance(guard, OvervoltageGuard):
                overvoltage |= guard.bit
            elif isinstance(guard, UndervoltageGuard):
                undervoltage |= guard.bit
            elif isinstance(guard, RecoveryGuard) and guard.blocks:
                checks.append(guard)
        self._checks = checks
        self._sentries = list(above.values()) + list(below.values())
        self.overvoltage_mask = overvoltage
        self.undervoltage_mask = undervoltage
        # Without the cut-off at low charge, which says nothing about the cells themselves.
        self.empty_mask = undervoltage & ~self.fault_mask("low_charge")
        self._summarise()

    def update(self, elapsed_ms: int) -> None:
        if self.streaks[0].ends_in_ms or self.streaks[1].ends_in_ms:
            for streak in self.streaks:
                streak.age(elapsed_ms)
        # Until the board has proved itself, its readings say nothing about the pack.
        # And without a new sample or a running delay, only the board's own state can have changed.
        if not self.self_test_passed or (self._readings.age_ms and not self._any_busy):
            if self._any_busy or _any_exceeded(self._checks, self._readings):
                self._update_guards(self._checks, elapsed_ms)
        elif self._any_busy or _any_exceeded(self._sentries, self._readings):
            self._update_guards(self.guards, elapsed_ms)
        if self._front_end.trips:
            self.latch(self._front_end.trips)
        if not self.self_test_passed and self._pass_self_test():
            self._summarise()

    def latch(self, comparators: int) -> None:
        for guard in self.guards:
            if comparators & guard.comparator and not guard.tripped:
                self.latch_guard(guard)

    def latch_guard(self, guard: "Guard") -> None:
        guard.trip()
        self._summarise()

    def release_cleared(self, bled: bool = False) -> None:
        """Release early what no longer stands. An over-current may still, so it keeps its rule.

        If cells have just been `bled`, an over-voltage is first measured again in a pause.
        """
        for guard in self.guards:
            if isinstance(guard, LevelGuard) and guard.tripped and not guard.comparator:
                guard.clear(self._readings, bled)
        self._summarise()

    def excuse(self, faults: int) -> None:
        """Let these faults stand without blocking. A comparator's trip is never excused."""
        self._excused = faults
        self._summarise()

    def restart(self) -> None:
        """Lift every fault and lock, and withdraw the permits until a new self-test passes."""
        self._front_end.clear_trips(self._front_end.trips)
        for guard in self.guards:
            guard.release()
        for streak in self.streaks:
            streak.trips = 0
        self.self_test_passed = False
        self.excuse(0)

    def waiting(self) -> bool:
        """Whether a delay is running, toward a trip or a release."""
        if self._any_busy:
            for guard in self.guards:
                if guard.busy and guard.waiting():
                    return True
        return False

    def voltage_in_doubt(self) -> bool:
        """Whether a voltage is on its way to a trip, or to a release."""
        if self._any_busy:
            for guard in self.guards:
                if guard.timer_ms >= 0 and isinstance(guard, VoltageGuard):
                    return True
        return False

    def fault_mask(self, *names: str) -> int:
        return sum(guard.bit for guard in self.guards if guard.blocks and guard.name in names)

    def fault_names(self) -> "list[str]":
        return [g.name for g in self.guards if g.tripped and g.blocks] if self.faults else []

    def alarm_names(self) -> "list[str]":
        return [g.name for g in self.guards if g.tripped and not g.blocks] if self.alarms else []

    def _update_guards(self, guards: "Sequence[Guard]", elapsed_ms: int) -> None:
        self._any_busy = self._any_released = False
        # As an argument it would make this frame too large for the stack.
        self._elapsed_ms = elapsed_ms
        for guard in guards:
            if guard.busy or _read(self._readings, guard.reading) * guard.sense > guard.threshold:
                self._update_guard(guard)
        if self._any_released:
            self._summarise()

    def _update_guard(self, guard: "Guard") -> None:
        self._any_busy = True
        was_tripped = guard.tripped
        guard.update(self._readings, self._elapsed_ms)
        if guard.tripped and not was_tripped:
            self._count(guard)
        elif was_tripped and not guard.tripped:
            self._any_released = True
            self._released(guard)

    def _pass_self_test(self) -> bool:
        """The front end is configured and read back, and every cell and sensor is plausible."""
        readings = self._readings
        if not readings.measured:
            return False
        for check in self._checks:
            if check.busy:
                return False
        self._trip_standing_faults()
        self.self_test_passed = True
        return True

    def _released(self, guard: "Guard") -> None:
        if guard.comparator:
            self._front_end.clear_trips(guard.comparator)
        elif self.self_test_passed and guard in self._checks:
            self._trip_standing_faults()

    def _trip_standing_faults(self) -> None:
        """After a blind spell a limit gets no delay: its switch would close into the fault."""
        for guard in self.guards:
            if not guard.tripped and guard.exceeded(self._readings):
                guard.trip()

    def _summarise(self) -> None:
        self.faults = self.alarms = self.latched = 0
        self.permits = BOTH if self.self_test_passed else 0
        for guard in self.guards:
            if guard.tripped:
                self._count(guard)

    def _count(self, tripped: "Guard") -> None:
        self._any_busy = True
        if not tripped.blocks:
            self.alarms |= tripped.bit
            return
        self.faults |= tripped.bit
        if tripped.comparator:
            self.latched |= tripped.blocks
        if tripped.comparator or not tripped.bit & self._excused:
            self.permits &= ~tripped.blocks


def _is_for_the_chip(setting: str) -> bool:
    """A comparator's threshold and delay, which its guard does not read."""
    return "2_m" in setting or "2_delay" in setting or setting in _OF_THE_SHORT


def _may_be_threshold(setting: str) -> bool:
    """Or a switch for one."""
    return not (setting.endswith("_ms") or "_release_" in setting)


def _rank(guard: "Guard") -> "tuple[bool, int]":
    return not guard.blocks, guard.bit


def _any_exceeded(guards: "Sequence[Guard]", readings: "Readings") -> bool:
    for guard in guards:  # noqa: SIM110 (a generator allocates)
        if _read(readings, guard.reading) * guard.sense > guard.threshold:
            return True
    return False
