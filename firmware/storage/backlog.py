"""What flash lacks, which file comes next, and how much wear the pack itself may cause."""

from firmware.bms import RUN
from firmware.storage.document import Document
from firmware.storage.journal import write_waiting
from firmware.storage.state import snapshot, standing

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from firmware.bms import Bms
    from firmware.editor import Editor
    from firmware.interfaces import Platform
    from firmware.storage.journal import Journal
    from firmware.storage.keeper import Keeper

# Why the state has to be saved, as bits: the pack has moved on, or someone counts on it.
CHANGED = 1
PROMISED = 2
# It is being saved, which counts as a promise. The other bits tell of what has happened since.
_BEGUN = 4
CROWDED_RECORDS = 24

# What the pack itself causes is written once a minute, after a first burst.
_WRITE_EVERY_MS = 60_000
_FULL_CREDIT_MS = 10 * _WRITE_EVERY_MS
# The gauge may save a whole discharge step by step, but wear allows it 240 steps a day.
_SOC_STEP_PERMILLE = 10
_GAUGE_EVERY_MS = 360_000
_FULL_GAUGE_CREDIT_MS = 100 * _GAUGE_EVERY_MS


class Backlog:
    def __init__(self, bms: "Bms", platform: "Platform") -> None:
        self._bms = bms
        self._platform = platform
        self.state = Document(platform.files, "state")
        self.due = 0
        # An unlock at start-up saves only the first copy of the settings.
        self._unmirrored = [platform.settings_file]
        # What is left to do for the file that has been begun.
        self.under_way: Iterator[None] | None = None

        # What flash has, to notice a change by.
        self._saved_permille = self._saved_full_mah = self.saved_stop = 0
        self._saved_reason = ""

        # The time that has been saved up toward unasked writes.
        self._credit_ms = _FULL_CREDIT_MS
        self._gauge_credit_ms = _FULL_GAUGE_CREDIT_MS

    def follow_pack(self, journal: "Journal", elapsed_ms: int) -> None:
        if journal.update(elapsed_ms):
            # A lock does not wait for its turn.
            self.due |= PROMISED if any(standing(self._bms).values()) else CHANGED
        if self._bms.power_path.held_by("switch") != self.saved_stop:
            self.due |= CHANGED
        if self._credit_ms < _FULL_CREDIT_MS:
            self._credit_ms += elapsed_ms
        if self._gauge_credit_ms < _FULL_GAUGE_CREDIT_MS:
            self._gauge_credit_ms += elapsed_ms

    def spend(self, waiting_records: int) -> bool:
        """Whether there is something to write that nobody has asked for, and credit for it."""
        if waiting_records or self.due:
            if self._credit_ms < _WRITE_EVERY_MS:
                return waiting_records >= CROWDED_RECORDS
        # The gauge leaves the burst to the faults.
        elif (
            self._credit_ms >= _FULL_CREDIT_MS and self._gauge_credit_ms > 0 and self._gauge_moved()
        ):
            self._gauge_credit_ms -= _GAUGE_EVERY_MS
            self.due = CHANGED
        else:
            return False
        self._credit_ms -= _WRITE_EVERY_MS
        return True

    def note_gauge(self) -> None:
        self._saved_permille = self._bms.readings.soc_permille
        self._saved_full_mah = self._bms.gauge.full_mah

    def write_next(self, keeper: "Keeper", editor: "Editor | None") -> bool:
        """Take a step toward writing the file that matters most. False if there was none.

        It is a whole file in sleep, where the next turn may be far off, and in a crowded heap,
        which cannot keep code and data from step to step.
        """
        # After an error, the file is begun anew.
        steps, self.under_way = self.under_way or self._next_file(keeper, editor), None
        for _ in steps or ():
            if self._bms.power_mode == RUN and not self._platform.crowded:
                self.under_way = steps
                break
        return steps is not None

    def _next_file(self, keeper: "Keeper", editor: "Editor | None") -> "Iterator[None] | None":
        journal = keeper.journal
        if keeper.restart_reason:
            journal.begin()
        crowded = len(journal.waiting) >= CROWDED_RECORDS
        if crowded and not (keeper.flush_wanted or self._bms.readings.storage_failed):
            return _recording(keeper)
        if editor is not None and editor.unsaved:
            return self._saving_settings(editor)
        if self.due or keeper.restart_reason != self._saved_reason:
            return self._saving_state(keeper)
        if self._unmirrored:
            return self._mirroring()
        return _recording(keeper) if keeper.erase_wanted or journal.waiting else None

    # Each of these yields early, since loading its code may have been a step's work.

    def _saving_settings(self, editor: "Editor") -> "Iterator[None]":
        settings = self._platform.settings_file
        # The state says whether there are settings, so that their absence is noticed.
        if not settings.exists():
            self.due |= CHANGED
        yield
        yield from editor.saving()
        self._mirror_later(settings)

    def _saving_state(self, keeper: "Keeper") -> "Iterator[None]":
        yield
        has_settings = self._platform.settings_file.exists()
        state = snapshot(self._bms, keeper.journal, keeper.restart_reason, has_settings)
        self.due = _BEGUN
        self.saved_stop, keeper.saved_off = state["stopped"], state["off"]
        yield
        yield from self.state.saving(state)
        self._mirror_later(self.state)
        self._saved_reason = state["restart"]
        self.due ^= _BEGUN
        self.note_gauge()

    def _mirroring(self) -> "Iterator[None]":
        yield
        yield from self._unmirrored[0].mirroring()
        self._unmirrored.pop(0)

    def _gauge_moved(self) -> bool:
        bms = self._bms
        return bms.gauge.known and (
            abs(bms.readings.soc_permille - self._saved_permille) >= _SOC_STEP_PERMILLE
            or bms.gauge.full_mah != self._saved_full_mah
        )

    def _mirror_later(self, document: Document) -> None:
        if document not in self._unmirrored:
            self._unmirrored.append(document)


def _recording(keeper: "Keeper") -> "Iterator[None]":
    yield
    if keeper.erase_wanted and len(keeper.journal.waiting) < CROWDED_RECORDS:
        keeper.erase_wanted = keeper.events.drop_oldest() or keeper.intervals.drop_oldest()
    else:
        write_waiting(keeper.journal, keeper.events, keeper.intervals)
