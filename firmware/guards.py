"""A guard times one limit; each release rule is a kind of guard."""

from firmware.front_end import BOTH, CHARGE, DISCHARGE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from firmware.limits import Limit
    from firmware.readings import Readings
    from firmware.settings import Settings

_NEVER = (1 << 30) - 1
_RECOVERY_MS = 2000
_STEADY_MV = 20
# Until then a current reading may still hold time from before the trip.
_CURRENT_SETTLES_MS = 600
_SLEEPING_CYCLE_MS = 500
# The slowest front end's time to stop bleeding, and to give a sample after that.
_UNBLED_MS = 1600
# More than bleeding moves a cell's reading.
_WORSENING_MV = 50
# A cycle's time is taken at its start, and the switch opens at its end.
_OPENING_MS = 40


class Streak:
    """Consecutive trips on current in one direction."""

    def __init__(self) -> None:
        self.trips = 0
        self.ends_in_ms = 0

    def age(self, elapsed_ms: int) -> None:
        if self.ends_in_ms:
            self.ends_in_ms = max(0, self.ends_in_ms - elapsed_ms)
            self.trips *= self.ends_in_ms > 0


class Guard:
    """Trips when its quantity has been past the threshold for the whole delay.

    Values are multiplied by the quantity's sense, so that "past" always means "greater".
    """

    comparator = 0

    def __init__(self, limit: "Limit", bit: int, streak: Streak) -> None:
        self.name = limit.name
        self.bit = bit
        self.blocks = limit.blocks
        self.reading = limit.quantity.reading
        self.sense = limit.quantity.sense
        self.threshold = self.sense * limit.trip
        self._delay_ms = limit.delay
        # Set here, because an object that gains an attribute in the cycle may allocate.
        self.tripped = False
        # How long a condition has held, or -1 while there is nothing to time.
        self.timer_ms = -1
        # Timing or tripped. An idle guard costs the cycle one comparison.
        self.busy = False
        if limit.comparator:
            self.comparator = limit.comparator
            self.threshold = _NEVER

    def configure(self, limit: "Limit", settings: "Settings", readings: "Readings") -> None:
        if not self.comparator:
            self.threshold = self.sense * settings[limit.trip_setting()]
            self._delay_ms = settings[limit.delay_setting()]

    def exceeded(self, readings: "Readings") -> bool:
        return bool(self.sense * getattr(readings, self.reading) > self.threshold)

    def update(self, readings: "Readings", elapsed_ms: int) -> None:
        if self.tripped:
            if self._may_release(readings, elapsed_ms):
                self.release()
            return
        if self._lasts(self.exceeded(readings), elapsed_ms, self._delay_ms):
            self.trip()
        else:
            self.busy = self.timer_ms >= 0

    def waiting(self) -> bool:
        """Whether time alone is about to change its state."""
        return self.timer_ms >= 0

    def trip(self) -> None:
        self.tripped = self.busy = True
        self.timer_ms = -1

    def release(self) -> None:
        self.tripped = self.busy = False
        self.timer_ms = -1

    def _may_release(self, readings: "Readings", elapsed_ms: int) -> bool:
        raise NotImplementedError

    def _lasts(self, condition: bool, elapsed_ms: int, duration_ms: int) -> bool:
        """Whether the condition has held without a break since it was first seen."""
        if not condition:
            self.timer_ms = -1
            return False
        self.timer_ms = 0 if self.timer_ms < 0 else self.timer_ms + elapsed_ms
        return self.timer_ms >= duration_ms


class RecoveryGuard(Guard):
    def configure(self, limit: "Limit", settings: "Settings", readings: "Readings") -> None:
        """A check on the board itself cannot be changed or switched off."""

    def _may_release(self, readings: "Readings", elapsed_ms: int) -> bool:
        return self._lasts(not self.exceeded(readings), elapsed_ms, _RECOVERY_MS)


class SteadyGuard(RecoveryGuard):
    """The input behind an open wire drifts through plausible voltages, where cells stand still."""

    def __init__(self, limit: "Limit", bit: int, streak: Streak) -> None:
        super().__init__(limit, bit, streak)
        self._spread_mv = 0

    def _may_release(self, readings: "Readings", elapsed_ms: int) -> bool:
        if abs(readings.spread_mv - self._spread_mv) > _STEADY_MV:
            self._spread_mv = readings.spread_mv
            self.timer_ms = -1
        return super()._may_release(readings, elapsed_ms)


class LevelGuard(Guard):
    # Longer than one sample is held, so that a single wrong one releases nothing.
    _hold_ms = 300

    def configure(self, limit: "Limit", settings: "Settings", readings: "Readings") -> None:
        super().configure(limit, settings, readings)
        self._release = self.sense * settings[limit.release_setting()]

    def clear(self, readings: "Readings", bled: bool) -> None:
        """Someone asks for a release short of the release level."""
        if not self.exceeded(readings):
            self.release()

    def _recovered(self, readings: "Readings") -> bool:
        return bool(self.sense * getattr(readings, self.reading) < self._release)

    def _may_release(self, readings: "Readings", elapsed_ms: int) -> bool:
        return self._lasts(self._recovered(readings), elapsed_ms, self._hold_ms)


class VoltageGuard(LevelGuard):
    """Also gives way to current that moves the cells back toward safety."""

    _relief_ma = 0

    def __init__(self, limit: "Limit", bit: int, streak: Streak) -> None:
        super().__init__(limit, bit, streak)
        self._worst_mv = _NEVER

    def configure(self, limit: "Limit", settings: "Settings", readings: "Readings") -> None:
        super().configure(limit, settings, readings)
        # No current lasts that is this large. It is what an open sense line reads as.
        self.implausible_ma: int = settings["short_circuit_ma"]

    def update(self, readings: "Readings", elapsed_ms: int) -> None:
        if not self.busy and elapsed_ms >= _SLEEPING_CYCLE_MS:
            # It began at some time in a long gap, and most of that gap counts toward the delay.
            self.timer_ms = 0
            elapsed_ms = elapsed_ms * 5 // 8
        super().update(readings, elapsed_ms)

    def exceeded(self, readings: "Readings") -> bool:
        return super().exceeded(readings) and not self._relieved(readings)

    def _relieved(self, readings: "Readings") -> bool:
        return 0 < self._relief_ma < self.sense * readings.discharge_ma < self.implausible_ma

    def _may_release(self, readings: "Readings", elapsed_ms: int) -> bool:
        return self._gives_way(readings) or super()._may_release(readings, elapsed_ms)

    def _gives_way(self, readings: "Readings") -> bool:
        """At level 2, a current is not believed if the cell has got worse in spite of it."""
        relieved = self._relieved(readings)
        if not self.comparator:
            return relieved
        value_mv: int = self.sense * getattr(readings, self.reading)
        if not relieved or self._worst_mv == _NEVER:
            self._worst_mv = value_mv + _WORSENING_MV
        return relieved and value_mv <= self._worst_mv


class OvervoltageGuard(VoltageGuard):
    # A cell reads low while it is bled. This is time enough to pause and measure it again.
    _hold_ms = 800
    _clearing = False

    def configure(self, limit: "Limit", settings: "Settings", readings: "Readings") -> None:
        super().configure(limit, settings, readings)
        self._relief_ma = settings["overvoltage_release_ma"]
        self._release_permille: int = settings["overvoltage_release_permille"] or _NEVER

    def clear(self, readings: "Readings", bled: bool) -> None:
        if bled:
            self._clearing = True
        else:
            super().clear(readings, bled)

    def release(self) -> None:
        super().release()
        if self._clearing:
            self._clearing = False

    def _may_release(self, readings: "Readings", elapsed_ms: int) -> bool:
        if not self._clearing:
            return super()._may_release(readings, elapsed_ms)
        # The running timer pauses the balancer.
        if self._lasts(True, elapsed_ms, _UNBLED_MS):
            self._clearing = False
            self.timer_ms = -1
            return not self.exceeded(readings)
        return False

    def _recovered(self, readings: "Readings") -> bool:
        below = readings.soc_permille < self._release_permille
        return below and super()._recovered(readings)


class UndervoltageGuard(VoltageGuard):
    def configure(self, limit: "Limit", settings: "Settings", readings: "Readings") -> None:
        super().configure(limit, settings, readings)
        self._relief_ma = settings["undervoltage_release_ma"]
        self._hold_ms = settings["undervoltage_release_delay_ms"]


class RetryGuard(Guard):
    """An open switch hides an over-current, so the quantity itself cannot release it.

    After too many consecutive trips it is locked: the wait becomes longer, or endless.
    """

    def __init__(self, limit: "Limit", bit: int, streak: Streak) -> None:
        super().__init__(limit, bit, streak)
        self._direction = limit.blocks
        self._streak = streak
        self._open_ms = 0
        self.locked = False

    def configure(self, limit: "Limit", settings: "Settings", readings: "Readings") -> None:
        super().configure(limit, settings, readings)
        name = limit.name
        # Indexed by `locked`.
        self._retry_ms = (settings[name + "_retry_ms"], settings[name + "_locked_retry_ms"])
        self._removal_ms = settings[name + "_removal_ms"]
        self._reverse = BOTH ^ limit.blocks if settings[name + "_release_on_reverse"] else -1
        self._lock_after = settings[name + "_lock_after"]
        self._consecutive_ms = settings["consecutive_trip_ms"]
        # The front end senses a load through its CHG pin, and only while that is off.
        senses_load = self._removal_ms and limit.blocks == DISCHARGE and not readings.load_input
        self.blocks = BOTH if senses_load else limit.blocks

    def waiting(self) -> bool:
        return self.timer_ms >= 0 or (self.tripped and self._retry_ms[self.locked] > 0)

    def trip(self) -> None:
        super().trip()
        streak = self._streak
        streak.trips = min(streak.trips + 1, 1000)
        streak.ends_in_ms = 0
        self.locked = 0 < self._lock_after <= streak.trips
        self._open_ms = -_OPENING_MS

    def release(self) -> None:
        super().release()
        self._streak.ends_in_ms = self._consecutive_ms + 1
        self.locked = False

    def _may_release(self, readings: "Readings", elapsed_ms: int) -> bool:
        self._open_ms = min(self._open_ms, _NEVER - elapsed_ms) + elapsed_ms
        if 0 < self._retry_ms[self.locked] <= self._open_ms:
            # An over-current that goes on has found a failed switch, which a retry would hide.
            return not (readings.leak_ma and self.exceeded(readings))
        if readings.flow == self._reverse and self._open_ms > _CURRENT_SETTLES_MS:
            return True
        removed = readings.charger_absent if self._direction == CHARGE else readings.load_absent
        return self._lasts(removed and self._removal_ms > 0, elapsed_ms, self._removal_ms)
