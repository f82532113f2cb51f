"""What is known about the pack this cycle, and how far it can be trusted."""

from firmware.front_end import CHARGE, DISCHARGE, SLICE, FrontEnd

TYPE_CHECKING = False
if TYPE_CHECKING:
    from firmware.interfaces import Input, Thermometer
    from firmware.settings import Settings

# Where a thermometer sits.
CELL = "cell"
SWITCH = "switch"
AMBIENT = "ambient"
BALANCER = "balancer"

STALE_MS = 1000
# A front end needs over 2 s for its first temperatures, and is not late before that.
_START_UP_MS = 3000
_LONGEST_COUNT_MS = 60_000
# No lithium cell is outside these; the front end's own comparator ignores inputs below the first.
_PLAUSIBLE_LOW_MV = 500
_PLAUSIBLE_HIGH_MV = 5000
_ROOM_DC = 250
_BEYOND_DC = 10_000
_EVERY_CELL = SLICE[:]


class Readings:
    """Limits name these attributes as their quantities. Current is positive when charging."""

    def __init__(
        self,
        front_end: FrontEnd,
        thermometers: "list[tuple[str, Thermometer]]",
        load_input: "Input | None" = None,
        charger_input: "Input | None" = None,
    ) -> None:
        self._front_end = front_end
        self.thermometers = thermometers
        self.load_input = load_input
        self.charger_input = charger_input

        self.cell_mv = [0] * len(front_end.cell_mv)
        self.highest_cell_mv = 0
        self.lowest_cell_mv = 0
        self.spread_mv = 0
        self.pack_mv = 0
        self.current_ma = 0
        self.discharge_ma = 0
        # CHARGE, DISCHARGE, or 0 at rest.
        self.flow = 0
        self.load_absent = False
        # Without an input, a charger is known to be present by its current, but never to be absent.
        self.charger_absent = self.charger_present = False
        self.soc_permille = 0
        # The worst cell's resistance over the others' mean. The gauge keeps both of these.
        self.resistance_percent = 100

        # A failed thermometer keeps its last value here, and counts toward no limit.
        self.temperatures_dc = [_ROOM_DC] * len(thermometers)
        self.hottest_cell_dc = _ROOM_DC
        self.coldest_cell_dc = _ROOM_DC
        self.switch_dc = _ROOM_DC
        self.ambient_dc = _ROOM_DC
        self.balancer_dc = _ROOM_DC

        self.bad_cells = 0
        self.bad_thermometers = 0
        # Current through a switch that should be open. The power path keeps it.
        self.leak_ma = 0
        # What others have found wrong with the board, for the table of limits to act on.
        self.miswired = False
        self.settings_lost = False
        self.settings_crossed = False
        self.storage_failed = False
        self.restart()

    def restart(self) -> None:
        """Forget the measurements, and give the front end its time to start."""
        self.measured = False
        self.age_ms = -_START_UP_MS
        self.front_end_down_ms = -_START_UP_MS
        self.current_ma = self.discharge_ma = self.flow = 0

    def configure(self, settings: "Settings") -> None:
        offsets_mv = [settings[f"cell{n + 1}_offset_mv"] for n in range(len(self.cell_mv))]
        self._cell_offsets_mv = offsets_mv if any(offsets_mv) else ()
        self._configure_the_rest(settings)

    def _configure_the_rest(self, settings: "Settings") -> None:
        self._charge_start_ma = settings["charge_start_ma"]
        self._charge_end_ma = settings["charge_end_ma"]
        self._discharge_start_ma = settings["discharge_start_ma"]
        self._discharge_end_ma = settings["discharge_end_ma"]
        self._busbars = [
            (settings[name + "_cell"] - 1, settings[name + "_uohm"])
            for name in ("busbar1", "busbar2")
            if settings[name + "_uohm"] and settings[name + "_cell"] <= len(self.cell_mv)
        ]
        fitted = range(len(self.thermometers))
        self._probe_offsets_dc = [settings[f"probe{n + 1}_offset_dc"] for n in fitted]
        # The thermometers that are in use.
        self.probes = [n for n in fitted if settings["probes_enabled"] >> n & 1]
        places = [self.thermometers[n][0] for n in self.probes]
        self._doubled = any(place != CELL and places.count(place) > 1 for place in places)
        self.switch_dc = self.ambient_dc = self.balancer_dc = _ROOM_DC
        self._current_offset_ma = settings["current_offset_ma"]
        # Indexed by whether the pack is charging.
        self._gain_errors_permille = (
            settings["discharge_gain_permille"] - 1000,
            settings["charge_gain_permille"] - 1000,
        )
        if self.measured and self.age_ms <= STALE_MS:
            self._take_all()

    def reconfigure(self, settings: "Settings", changed: "list[str]") -> None:
        from firmware.settings import concerns

        stems = (
            "charge_start",
            "charge_end_ma",
            "busbar",
            "_offset_",
            "probes_enabled",
            "charge_gain",
        )
        if concerns(changed, stems):
            # Looking up the offsets of 30 cells would keep the next request waiting.
            offsets_mv = list(self._cell_offsets_mv) or [0] * len(self.cell_mv)
            for name in changed:
                cell = name.endswith("_offset_mv") and int(name[len("cell") : -len("_offset_mv")])
                if 0 < cell <= len(offsets_mv):
                    offsets_mv[cell - 1] = settings[name]
            self._cell_offsets_mv = offsets_mv if any(offsets_mv) else ()
            self._configure_the_rest(settings)

    def cell_probes(self) -> int:
        """One bit for each thermometer that sits on a cell."""
        return sum(1 << n for n, (place, _) in enumerate(self.thermometers) if place == CELL)

    def update(self, elapsed_ms: int) -> None:
        front_end = self._front_end
        if front_end.poll(elapsed_ms):
            self.measured = True
            self.age_ms = 0
            self._take_all()
        else:
            self.age_ms += elapsed_ms
            if self.age_ms > STALE_MS:
                self.age_ms = min(self.age_ms, _LONGEST_COUNT_MS)
                # An old current must not be counted as charge, or release a fault.
                self._take_current(0)

        if front_end.ready:
            self.front_end_down_ms = 0
        else:
            self.front_end_down_ms = min(self.front_end_down_ms + elapsed_ms, _LONGEST_COUNT_MS)

        if self.load_input is None:
            self.load_absent = front_end.load_absent
        else:
            self.load_absent = not self.load_input.value()
        self.sense_charger()

    def sense_charger(self) -> None:
        """All that a board which is off still looks at."""
        if self.charger_input is None:
            self.charger_present = self.flow == CHARGE
        else:
            self.charger_absent = absent = not self.charger_input.value()
            self.charger_present = self.flow == CHARGE or not absent

    def _take_all(self) -> None:
        current_ma = self._front_end.current_ma + self._current_offset_ma
        error_permille = self._gain_errors_permille[current_ma > 0]
        self._take_current(current_ma + current_ma // 10 * error_permille // 100)
        self._take_cells()
        self._take_temperatures()

    def _take_current(self, current_ma: int) -> None:
        self.current_ma = current_ma
        self.discharge_ma = -current_ma
        flow = self.flow
        if current_ma > (self._charge_end_ma if flow == CHARGE else self._charge_start_ma):
            self.flow = CHARGE
        elif -current_ma > (
            self._discharge_end_ma if flow == DISCHARGE else self._discharge_start_ma
        ):
            self.flow = DISCHARGE
        else:
            self.flow = 0

    def _take_cells(self) -> None:
        cell_mv = self.cell_mv
        cell_mv[_EVERY_CELL] = self._front_end.cell_mv
        if self._cell_offsets_mv:
            self._add_offsets()
        if self._busbars:
            self._subtract_busbars()
        self.highest_cell_mv = highest_mv = max(cell_mv)
        self.lowest_cell_mv = lowest_mv = min(cell_mv)
        self.spread_mv = highest_mv - lowest_mv
        self.pack_mv = sum(cell_mv)
        implausible = lowest_mv < _PLAUSIBLE_LOW_MV or highest_mv > _PLAUSIBLE_HIGH_MV
        self.bad_cells = implausible or self.miswired

    def _add_offsets(self) -> None:
        cell_mv = self.cell_mv
        offsets_mv = self._cell_offsets_mv
        for cell in range(len(offsets_mv)):
            cell_mv[cell] += offsets_mv[cell]

    def _subtract_busbars(self) -> None:
        for cell, uohm in self._busbars:
            self.cell_mv[cell] -= (self.current_ma // 100 * uohm + 5000) // 10_000

    def _take_temperatures(self) -> None:
        hottest_dc, coldest_dc = -_BEYOND_DC, _BEYOND_DC
        self.bad_thermometers = 0
        # Not `for`, which would make this frame too large for the stack.
        at = -len(self.probes)
        while at:
            index = self.probes[at]
            at += 1
            place, thermometer = self.thermometers[index]
            value_dc = thermometer.read_dc()
            if value_dc is None:
                self.bad_thermometers += 1
                continue
            value_dc += self._probe_offsets_dc[index]
            self.temperatures_dc[index] = value_dc
            if place == SWITCH:
                self.switch_dc = value_dc
            elif place == AMBIENT:
                self.ambient_dc = value_dc
            elif place == BALANCER:
                self.balancer_dc = value_dc
            else:
                hottest_dc = value_dc if value_dc > hottest_dc else hottest_dc
                coldest_dc = value_dc if value_dc < coldest_dc else coldest_dc
        if hottest_dc >= coldest_dc:
            self.hottest_cell_dc = hottest_dc
            self.coldest_cell_dc = coldest_dc
        if self._doubled:
            self._take_worst_in_each_place()

    def _take_worst_in_each_place(self) -> None:
        for index in self.probes:
            place, value_dc = self.thermometers[index][0], self.temperatures_dc[index]
            if place == SWITCH:
                self.switch_dc = max(self.switch_dc, value_dc)
            elif place == BALANCER:
                self.balancer_dc = max(self.balancer_dc, value_dc)
            elif place == AMBIENT and abs(value_dc - _ROOM_DC) > abs(self.ambient_dc - _ROOM_DC):
                # The air has a limit on either side.
                self.ambient_dc = value_dc
