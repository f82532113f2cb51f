"""Bleeds the high cells in pulses, choosing them from readings taken in the pause between."""

from firmware.front_end import BOTH, CHARGE, FrontEnd
from firmware.scheduler import Task

TYPE_CHECKING = False
if TYPE_CHECKING:
    from firmware.protection import Protection
    from firmware.readings import Readings
    from firmware.settings import Settings

# Bleeding lowers a cell's reading and raises its neighbours', so near a limit pulses are short.
_NEAR_LIMIT_MV = 30
_WIRE_CHECK_PULSE_MS = 1500
# By then a whole sample has been taken, and read.
_SAMPLED_MS = 600
_EVERY_OTHER_CELL = 0x15555555
_LONGEST_COUNT_MS = 700_000_000


class Balancer(Task):
    period_ms = 250
    vital = True

    def __init__(self, front_end: FrontEnd, readings: "Readings", protection: "Protection") -> None:
        self._front_end = front_end
        self._readings = readings
        self._protection = protection
        # The cells being balanced, in the pause as well as the pulse. Bit 0 is the lowest.
        self.cells = 0
        # The length of the pulse under way, or 0 in a pause.
        self._pulse_ms = 0
        self._phase_ms = 0
        self._forced: int | None = None
        self._hurrying = False
        self._rest_ms = 0
        self._unchecked_ms = 0
        # What the next wire check bleeds.
        self._checked_cells = _EVERY_OTHER_CELL << 1
        self._checking = False

    def configure(self, settings: "Settings") -> None:
        # Indexed by the direction of the current.
        self._allowed_in = [
            settings["balance_enabled"] and settings[name]
            for name in ("balance_at_rest", "balance_in_charge", "balance_in_discharge")
        ]
        self._start_mv = settings["balance_start_mv"]
        self._lowest_mv = settings["balance_lowest_mv"]
        self._highest_mv = settings["balance_highest_mv"]
        self._spread_mv = settings["balance_spread_mv"]
        self._hysteresis_mv = min(settings["balance_hysteresis_mv"], self._spread_mv - 1)
        self._on_ms = settings["balance_on_ms"]
        self._off_ms = settings["balance_off_ms"]
        self._rest_limit_ms = settings["balance_rest_limit_ms"]
        self._coldest_dc = settings["balance_coldest_dc"]
        self._hottest_dc = settings["balance_hottest_dc"]
        self._wire_check_ms = settings["wire_check_ms"]
        self._near_limit_mv = settings["cell_overvoltage_mv"] - _NEAR_LIMIT_MV
        self._near_empty_mv = settings["cell_undervoltage_mv"] + _NEAR_LIMIT_MV

    def reconfigure(self, settings: "Settings", changed: "list[str]") -> None:
        from firmware.settings import concerns

        stems = ("balance_", "wire_check_ms", "cell_overvoltage_mv", "cell_undervoltage_mv")
        if concerns(changed, stems):
            self.configure(settings)

    def run(self, elapsed_ms: int) -> None:
        if self._phase_ms < _LONGEST_COUNT_MS:
            self._phase_ms += elapsed_ms
        if self._unchecked_ms < _LONGEST_COUNT_MS:
            self._unchecked_ms += elapsed_ms
        if self._readings.flow:
            self._rest_ms = 0
        elif self.cells:
            self._rest_ms = min(self._rest_ms + elapsed_ms, _LONGEST_COUNT_MS)

        protection = self._protection
        # Wires are still checked while a fault is excused, or current flows in spite of it.
        in_use = protection.permits == BOTH or self._flows_past_fault()
        sound = protection.self_test_passed and not protection.faults & ~protection.overvoltage_mask
        if not (sound or in_use) or (self.cells and not self._allowed()):
            self.stop()
        elif self._pulse_ms:
            if self._pulse_is_over():
                self._bleed(0, 0)
        elif self._phase_ms >= self._off_ms and not protection.voltage_in_doubt():
            self._begin_pulse()

    def force(self, cells: "int | None") -> None:
        """Bleed just these cells, to test the balancer. None hands the choice back."""
        if cells != self._forced:
            self._forced = cells
            self.stop()
            if not cells:
                self._phase_ms = 0

    def hurry(self) -> None:
        """Balance whatever the current is doing, until the cells are level."""
        self._hurrying = True

    def has_just_bled(self) -> bool:
        return self._pulse_ms > 0 or self._phase_ms < self._front_end.bleed_lag_ms + _SAMPLED_MS

    def stop(self) -> None:
        self.cells = 0
        if self._pulse_ms:
            self._bleed(0, 0)

    def _flows_past_fault(self) -> bool:
        """The safe way, or through a failed switch. Empty cells cannot spare a check then."""
        protection, flow = self._protection, self._readings.flow
        empty = protection.faults & protection.undervoltage_mask
        return bool(flow & protection.permits or (flow and protection.permits and not empty))

    def _bleed(self, cells: int, pulse_ms: int) -> None:
        self._front_end.set_balancing(cells)
        self._pulse_ms = pulse_ms
        self._phase_ms = 0

    def _pulse_is_over(self) -> bool:
        protection = self._protection
        if self._checking:
            if self._phase_ms < self._front_end.bleed_lag_ms:
                return protection.voltage_in_doubt()
            # Only now does it count: a check that is cut short is made again.
            self._checking = False
            self._unchecked_ms = self._phase_ms
            self._checked_cells ^= 3 * _EVERY_OTHER_CELL
        if self._phase_ms >= self._pulse_ms or protection.voltage_in_doubt():
            return True
        if self._readings.lowest_cell_mv < self._near_empty_mv:
            return True
        near_limit = self._readings.highest_cell_mv > self._near_limit_mv
        return near_limit and not protection.faults & protection.overvoltage_mask

    def _begin_pulse(self) -> None:
        if not self._allowed():
            self.cells = 0
        elif self._forced is not None:
            self.cells = self._forced
        else:
            floor_mv = self._floor_mv()
            self.cells = _choose(self._readings.cell_mv, floor_mv) if floor_mv else 0
        self._hurrying &= self.cells != 0
        self._checking = 0 < self._wire_check_ms <= self._unchecked_ms
        if self._checking:
            # An open wire leaves a charged capacitor that reads like a cell, until it is bled.
            self._bleed(self._checked_cells, _WIRE_CHECK_PULSE_MS)
        elif self.cells:
            self._bleed(self.cells, self._on_ms)

    def _allowed(self) -> bool:
        readings = self._readings
        # Bleeding is the cure for an over-voltage. Any other fault stops it.
        if self._protection.faults & ~self._protection.overvoltage_mask:
            return False
        if readings.ambient_dc < self._coldest_dc:
            return False
        if max(readings.ambient_dc, readings.balancer_dc) > self._hottest_dc:
            return False
        if self._hurrying or self._forced is not None:
            return True
        if 0 < self._rest_limit_ms <= self._rest_ms:
            return False
        # A charge that an over-voltage has cut short still counts as a charge.
        cut_short = self._protection.faults and not readings.flow
        return bool(self._allowed_in[readings.flow] or (cut_short and self._allowed_in[CHARGE]))

    def _floor_mv(self) -> int:
        """Cells above this need bleeding. 0 if none does."""
        readings = self._readings
        spread_mv = self._spread_mv - (self._hysteresis_mv if self.cells else 0)
        floor_mv: int = max(self._start_mv, readings.lowest_cell_mv + spread_mv)
        if readings.lowest_cell_mv <= self._lowest_mv:
            return 0
        return floor_mv if floor_mv < readings.highest_cell_mv < self._highest_mv else 0


def _choose(cell_mv: "list[int]", floor_mv: int) -> int:
    """The highest cells first, and never two neighbours: that can exceed a pin's rating."""
    chosen = taken = 0
    while True:
        best = -1
        best_mv = floor_mv
        for cell in range(len(cell_mv)):
            if cell_mv[cell] > best_mv and not taken >> cell & 1:
                best = cell
                best_mv = cell_mv[cell]
        if best < 0:
            return chosen
        chosen |= 1 << best
        taken |= 1 << best | 1 << max(best - 1, 0) | 1 << min(best + 1, len(cell_mv) - 1)
