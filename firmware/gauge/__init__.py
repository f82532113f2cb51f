"""The fuel gauge. This part counts charge in integers and holds what is shown.

`firmware.gauge.task` corrects the count from the voltage; `docs/gauge.md` has the method.
"""

from firmware.front_end import DISCHARGE
from firmware.gauge.cell import FULL, Cell

TYPE_CHECKING = False
if TYPE_CHECKING:
    from firmware.readings import Readings
    from firmware.settings import Settings

# How far to trust a value that was stored or set by hand, and one read from the voltage.
STORED_DOUBT_PERMILLE = 10
_READ_DOUBT_PERMILLE = 30
SAVED = (
    "by_hand",
    "remaining_mah",
    "full_mah",
    "capacity_mah",
    "learned_permille",
    "health_variance",
)
_MAS_PER_MAH = 3600
# These keep a window's sums under 2^30 if nothing takes them.
_LONGEST_WINDOW_MS = 120_000
_HIGHEST_MV = 5000
# What is shown closes its gap to the estimate with this time constant, as if the gap were at most
# a twelfth of the capacity: so by 0.4 points a second or less, and for two seconds at a time.
_GLIDE_MS = 20_000
_GLIDE_PARTS = 12
_LONGEST_GLIDE_MS = 2000
# Health counts as known once its standard deviation is under 4 %.
_KNOWN_VARIANCE = 40 * 40


class Gauge:
    # From `firmware.gauge.set_up`.
    cycle_capacity_mah: int
    full_mv: int
    taper_ma: int

    def __init__(self, readings: "Readings") -> None:
        self._readings = readings
        self.cell = Cell()
        self.known = self.full = self.stored = False
        # Set by hand, and no charge has flowed since. A restart then leaves it standing.
        self.by_hand = False
        # `remaining_mah` is what is shown. It follows `estimate_mah`, without jumping.
        self.remaining_mah = self.estimate_mah = self.cycles = self.cycle_progress_mah = 0
        # The capacity in the settings, and the one in use: the learned one, once that is known.
        self.capacity_mah = 0
        self.full_mah = 1000
        # Charge in less charge out since start. Unlike `remaining_mah` it has no ceiling or floor.
        self.counted_mah = self._carried_mas = self._carried_ma_ms = 0
        # Sums for the task, which empties them.
        self.window_ms = self.window_mas = self.window_mv_ms = self.mean_ma = 0
        # Tells the task to start again from `estimate_mah`, and how far to trust it.
        self.start_doubt_permille = 0

    def configure(self, settings: "Settings") -> None:
        from firmware.gauge.set_up import configure

        configure(self, settings)

    def reconfigure(self, settings: "Settings", changed: "list[str]") -> None:
        from firmware.settings import concerns

        if concerns(changed, ("capacity_mah", "full_", "soc_", "charge_end_ma")):
            self.configure(settings)

    def update(self, elapsed_ms: int) -> None:
        readings = self._readings
        if not self.known:
            if readings.measured and not readings.bad_cells:
                self._read_voltage()
            return
        # Amperes and the rest are multiplied apart, to stay within 30 bits.
        carried = self._carried_ma_ms + readings.current_ma % 1000 * elapsed_ms
        self._carried_ma_ms = carried % 1000
        charge_mas = readings.current_ma // 1000 * elapsed_ms + carried // 1000
        if self.window_ms < _LONGEST_WINDOW_MS:
            self.window_ms += elapsed_ms
            self.window_mas += charge_mas
            self.window_mv_ms += self.cell_mv() * elapsed_ms
        carried = self._carried_mas + charge_mas
        whole_mah = (carried + _MAS_PER_MAH // 2) // _MAS_PER_MAH
        self._carried_mas = carried - whole_mah * _MAS_PER_MAH
        if whole_mah:
            self._count(whole_mah)

    def _count(self, whole_mah: int) -> None:
        self.by_hand = False
        self.counted_mah += whole_mah
        self.steer(self.estimate_mah + whole_mah, False)
        # What is shown waits, if the estimate is coming toward it.
        gap_mah = self.estimate_mah - self.remaining_mah
        if whole_mah < 0:
            self._move(whole_mah if gap_mah < whole_mah else gap_mah if gap_mah < 0 else 0)
            self.cycle_progress_mah -= whole_mah
            if self.cycle_progress_mah >= self.cycle_capacity_mah:
                self.cycle_progress_mah -= self.cycle_capacity_mah
                self.cycles += 1
        elif self._readings.flow != DISCHARGE:
            self._move(whole_mah if gap_mah > whole_mah else gap_mah if gap_mah > 0 else 0)

    def cell_mv(self) -> int:
        """The voltage of one cell that is empty with the lowest cell, and full with the highest."""
        readings = self._readings
        cell_mv = readings.lowest_cell_mv + readings.spread_mv * readings.soc_permille // 1000
        return cell_mv if cell_mv < _HIGHEST_MV else _HIGHEST_MV

    def steer(self, estimate_mah: int, at_once: bool) -> None:
        """Only a declared full charge takes the estimate up past 99 %."""
        most_mah = self.full_mah - self.full_mah // 100
        self.full = self.full and estimate_mah > most_mah
        if estimate_mah > most_mah:
            most_mah = self.full_mah if self.full else max(most_mah, self.remaining_mah)
            estimate_mah = min(estimate_mah, most_mah)
        self.estimate_mah = estimate_mah if estimate_mah > 0 else 0
        if at_once:
            self._move(self.estimate_mah - self.remaining_mah)

    def glide(self, elapsed_ms: int, may_rise: bool) -> None:
        gap_mah = self.estimate_mah - self.remaining_mah
        if elapsed_ms and (gap_mah < 0 or (gap_mah and may_rise)):
            step_mah = min(abs(gap_mah), self.full_mah // _GLIDE_PARTS)
            step_mah = max(1, step_mah * min(elapsed_ms, _LONGEST_GLIDE_MS) // _GLIDE_MS)
            self._move(step_mah if gap_mah > 0 else -step_mah)

    def _move(self, change_mah: int) -> None:
        self.remaining_mah += change_mah
        # Scaled to stay within 30 bits, and rounded to the nearest.
        scale = 1 + (self.full_mah >> 19)
        self._readings.soc_permille = (
            self.remaining_mah // scale * 2000 // (self.full_mah // scale) + 1
        ) // 2

    def set_remaining(self, remaining_mah: int) -> None:
        """Set by hand. The voltage overrules it only if it plainly disagrees for ten minutes."""
        self.known = self.full = self.by_hand = True
        self.stored = False
        self.start_doubt_permille = STORED_DOUBT_PERMILLE
        self.steer(remaining_mah, True)

    def forget(self) -> None:
        """Read the state of charge from the voltage again."""
        self.known = False

    def _read_voltage(self) -> None:
        """Where hysteresis leaves half charge possible, that is the best guess."""
        voltage = 10 * self._readings.pack_mv // len(self._readings.cell_mv)
        low = self.cell.place_of(voltage, 100)
        high = self.cell.place_of(voltage, -100)
        place = FULL // 2 if low <= FULL // 2 <= high else self.cell.place_of(voltage, 0)
        self.set_remaining(self.full_mah // 100 * min(place, FULL - FULL // 100) // 100)
        self.by_hand = False
        # A quarter of what hysteresis leaves open is added.
        self.start_doubt_permille = _READ_DOUBT_PERMILLE + (high - low) // 40

    def set_health(self, learned_permille: int, variance: int) -> None:
        """The state of charge stays where it is."""
        self.learned_permille = learned_permille
        self.health_variance = variance
        # The capacity over the rated one; None until it has been measured.
        self.health_permille = learned_permille if variance < _KNOWN_VARIANCE else None
        before_mah = self.full_mah
        self.full_mah = self.capacity_mah * (self.health_permille or 1000) // 1000
        self.estimate_mah = self.estimate_mah * self.full_mah // before_mah
        self._move(self.remaining_mah * self.full_mah // before_mah - self.remaining_mah)

    def minutes_to(self, full: bool) -> "int | None":
        """Time to full or to empty at the last minute's current; None unless it flows that way."""
        toward_ma = self.mean_ma if full else -self.mean_ma
        if toward_ma <= 0 or not self._readings.flow:
            return None
        left_mah = self.full_mah - self.remaining_mah if full else self.remaining_mah
        return 60 * left_mah // toward_ma

    def snapshot(self) -> "dict[str, int]":
        state = {"cycles": self.cycles, "cycle_progress_mah": self.cycle_progress_mah}
        if self.known:
            # As numbers, because on MicroPython a stored `true` would not be one.
            for name in SAVED:
                state[name] = int(getattr(self, name))
        return state

    def restore(self, state: "dict[str, int]") -> None:
        from firmware.gauge.set_up import restore

        restore(self, state)
