"""Run, sleep, deep sleep and off, and the ways between them."""

from firmware.bms import CYCLE_MS, DEEP_SLEEP, OFF, RUN, SLEEP
from firmware.front_end import BOTH, DISCHARGE
from firmware.scheduler import Task

TYPE_CHECKING = False
if TYPE_CHECKING:
    from firmware.bms import Bms
    from firmware.features.controls import Controls
    from firmware.interfaces import Dozer, Link
    from firmware.settings import Settings

_HELD_IN = {RUN: 0, SLEEP: 0, DEEP_SLEEP: DISCHARGE, OFF: BOTH}
_STOPPED = (OFF, DEEP_SLEEP)
_KEY_WARNING_MS = 3000
# Time is taken at the start of a turn, and what a countdown waits on may begin at its end.
_LEEWAY_MS = 40
# Current is a mean over this long, so a rest is this old by the time that it shows.
_SAMPLE_MS = 250


class Countdown:
    """Runs out when a condition has held for its time. With a time of 0 it never does."""

    def __init__(self, duration_ms: int) -> None:
        self.duration_ms = duration_ms
        self.running = False
        self._passed_ms = 0

    def runs_out(self, condition: object, elapsed_ms: int) -> bool:
        if not (condition and self.duration_ms):
            self.running = False
            return False
        # The time before the condition was first seen does not count.
        self._passed_ms = self._passed_ms + elapsed_ms if self.running else 0
        self.running = True
        return self._passed_ms >= self.duration_ms + _LEEWAY_MS


class PowerModes(Task):
    # Every wake brings a cycle, and this follows each one.
    period_ms = 0
    vital = True

    def __init__(
        self, bms: "Bms", dozer: "Dozer", controls: "Controls", links: "list[Link]"
    ) -> None:
        self._bms = bms
        self._dozer = dozer
        self._controls = controls
        self._links = links
        self._offering = False
        self._requested = RUN
        # Whether a countdown toward off or deep sleep may be running.
        self._counting: object = False
        # The press that switched the board on must not also switch it off.
        self._key_can_switch_off = False

    def configure(self, settings: "Settings") -> None:
        self._controls.configure(settings)
        self._to_sleep = Countdown(settings["sleep_after_ms"])
        self._to_deep_sleep = Countdown(settings["deep_sleep_after_ms"])
        self._to_off_when_empty = Countdown(settings["off_after_undervoltage_ms"])
        self._to_off_at_rest = Countdown(max(0, settings["off_after_rest_ms"] - _SAMPLE_MS))
        self._key_off_ms: int = settings["off_after_key_ms"]
        self._sleep_cycle_ms = settings["sleep_cycle_ms"]
        self._undervoltage_mv = settings["cell_undervoltage_mv"]
        self._offer_ms = settings["starting_output_ms"]
        self._to_end_of_offer = Countdown(self._offer_ms)
        self._offer_ma = settings["starting_output_ma"]
        self._offer_mv = settings["cell_undervoltage2_mv"] * settings["cell_undervoltage2_enabled"]

    @property
    def switching_off(self) -> bool:
        """The key is in the last seconds of the hold that will switch the board off."""
        held_ms = self._controls.key_held_ms
        warned = held_ms > 0 and held_ms > self._key_off_ms - _KEY_WARNING_MS
        return warned and self._key_off_ms > 0 and self._key_can_switch_off

    def run(self, elapsed_ms: int) -> None:
        controls = self._controls
        controls.update(elapsed_ms)
        mode = self._bms.power_mode
        if mode in _STOPPED:
            switched_on = mode == OFF and controls.switch_on_began
            if not controls.switched_off and (
                controls.key_began or controls.charger_began or switched_on
            ):
                self.enter(RUN)
            else:
                self._stay_stopped()
        else:
            if self._offering:
                self._end_offer_when_due(elapsed_ms)
            wanted = self._next_mode(elapsed_ms)
            if wanted != mode:
                self.enter(wanted)

    def request(self, mode: str) -> bool:
        """Sleep or switch off at the next turn. Off is refused where nothing could end it."""
        if mode == OFF and not self._controls.can_switch_on:
            return False
        self._requested = mode
        return True

    def enter(self, mode: str) -> None:
        bms = self._bms
        before = bms.power_mode
        if mode == before:
            return
        bms.power_mode = mode
        bms.period_ms = CYCLE_MS if mode == RUN else self._sleep_cycle_ms
        bms.power_path.hold("mode", _HELD_IN[mode])
        bms.power_path.update(0)
        if mode != SLEEP and before != SLEEP:
            for countdown in (self._to_deep_sleep, self._to_off_when_empty, self._to_off_at_rest):
                countdown.running = False
        self._to_sleep.running = False
        if mode == OFF:
            bms.balancer.stop()
            bms.protection.restart()
            bms.readings.restart()
            bms.front_end.power_down()
        if mode != RUN:
            self._dozer.doze(listening=mode == SLEEP)
            return
        self._dozer.rouse()
        for link in self._links:
            _wake(link)
        if before == OFF:
            self._key_can_switch_off = False
            self._offering = self._controls.key_began and self._offer_ms > 0
            self._to_end_of_offer.running = False

    def _stay_stopped(self) -> None:
        """In deep sleep the charge switch is still closed, so a delay must not end a cycle late."""
        bms = self._bms
        bms.period_ms = CYCLE_MS if bms.protection.waiting() else self._sleep_cycle_ms
        if self._dozer.roused:
            self._dozer.doze(listening=False)

    def _next_mode(self, elapsed_ms: int) -> str:
        requested = self._requested
        if requested != RUN:
            self._requested = RUN
        controls = self._controls
        # The key mostly lies still.
        pressed = controls.key_held_ms or not self._key_can_switch_off
        if (pressed and self._key_switches_off()) or controls.switched_off or requested == OFF:
            return OFF
        stopped = self._stopped_by_pack(elapsed_ms)
        if stopped:
            return stopped
        # Current may be holding a switch closed against a fault, and must be watched.
        if requested == SLEEP and not self._bms.readings.flow:
            # The request itself must not end the sleep.
            self._heard()
            return SLEEP
        if self._bms.power_mode == SLEEP:
            return RUN if self._heard() or self._dozer.roused or not self._is_quiet() else SLEEP
        if not self._to_sleep.duration_ms:
            return RUN
        if self._heard():
            # The traffic is over by now, so the count begins anew from this very turn.
            self._to_sleep.running = False
        return SLEEP if self._to_sleep.runs_out(self._is_quiet(), elapsed_ms) else RUN

    def _key_switches_off(self) -> bool:
        controls = self._controls
        if self._key_can_switch_off:
            return 0 < self._key_off_ms <= controls.key_held_ms
        self._key_can_switch_off = not (controls.key_held_ms or controls.key_began)
        return False

    def _stopped_by_pack(self, elapsed_ms: int) -> "str | None":
        readings = self._bms.readings
        # A pack that is being charged stays on, however empty.
        alone = readings.measured and not self._controls.charger
        empty = alone and self._bms.protection.faults & self._bms.protection.empty_mask
        resting = alone and not readings.flow
        below = alone and readings.lowest_cell_mv < self._undervoltage_mv
        if not (empty or resting or below or self._counting):
            return None
        self._counting = empty or resting or below
        if self._to_off_when_empty.runs_out(empty, elapsed_ms):
            return OFF
        if self._to_off_at_rest.runs_out(resting, elapsed_ms):
            return OFF
        return DEEP_SLEEP if self._to_deep_sleep.runs_out(below, elapsed_ms) else None

    def _heard(self) -> bool:
        """Whether a link has had traffic since the last call."""
        heard = False
        for link in self._links:
            heard |= link.heard
            link.heard = False
        return heard

    def _is_quiet(self) -> bool:
        bms = self._bms
        protection = bms.protection
        return bms.front_end.ready and not (
            bms.readings.flow
            or bms.balancer.cells
            or protection.faults & protection.overvoltage_mask
            or protection.waiting()
            or self._controls.key_began
            # Asleep, these would end up to a sleeping cycle late.
            or self._to_deep_sleep.running
            or self._to_off_when_empty.running
        )

    def _end_offer_when_due(self, elapsed_ms: int) -> None:
        """Woken by the key, an empty pack lets an inverter start, but allows no real discharge."""
        bms = self._bms
        if self._to_end_of_offer.runs_out(bms.protection.self_test_passed, elapsed_ms) or (
            bms.power_path.switches.closed & DISCHARGE
            and bms.readings.discharge_ma > self._offer_ma
        ):
            self._offering = False
        if bms.readings.measured and bms.readings.lowest_cell_mv < self._offer_mv:
            self._offering = False
        bms.protection.excuse(bms.protection.undervoltage_mask if self._offering else 0)


def _wake(link: "Link") -> None:
    """A link's error stays its own."""
    try:
        link.wake()
    except Exception as error:
        link.note_error(error)
