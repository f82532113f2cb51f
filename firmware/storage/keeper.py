"""Decides when flash is written: soon for what people change, sparingly for the rest.

Writing stops the processor, so it goes in steps, with a turn for the cycle and the links between.
Once there is a reason to write, steps follow each other until flash lacks nothing.
"""

from firmware.bms import CYCLE_MS, OFF
from firmware.storage.backlog import CROWDED_RECORDS, PROMISED, Backlog
from firmware.storage.editing import COLLECTION_MS, EDITOR_STAYS_MS, IDLE_MS, SHORT_STEP_MS, Editing
from firmware.storage.log import Log

TYPE_CHECKING = False
if TYPE_CHECKING:
    from firmware.bms import Bms
    from firmware.editor import Editor
    from firmware.interfaces import Platform
    from firmware.jbd.access import Access
    from firmware.jbd.early import EarlyWrites

_STEP_MS = 25
# A step waits for a gap in the traffic, but not for ever.
_QUIET_MS = 125
# Left of that, once the client has paused for long enough for a step that writes nothing.
_PAUSED = _QUIET_MS - _STEP_MS
_OVERDUE_MS = 2000
_EDITOR_BUSY_MS = 1000
# Its garbage brings the next collection forward.
_FLASH_STEP_COUNTS_MS = 500

_RETRY_MS = 10_000
# littlefs needs one free block. If two do not help, more would not either.
_MOST_FILES_GIVEN_UP = 2
_ENOSPC = 28


class Keeper(Editing):
    def __init__(self, bms: "Bms", platform: "Platform", history_records: int) -> None:
        super().__init__(bms, platform)
        files = platform.files
        self.events = Log(files, "events.", history_records)
        self.intervals = Log(files, "intervals.", history_records // 2)
        self._backlog = Backlog(bms, platform)

        # Asked for from outside, and done once the reply is on its way.
        self.flush_wanted = False
        self.erase_wanted = False
        self.restart_reason = ""

        self.saved_off = False

        # From the decision to write until nothing is left, and what holds up the next step.
        self.writing = False
        self._quiet_in_ms = self._postponed_ms = self._skipped_ms = 0
        self._retry_in_ms = self._files_given_up = 0

    # What the rest of the firmware asks for.

    def start(self, editor: "Editor", reset_cause: str) -> None:
        """Call once the parts are configured."""
        from firmware.storage.restore import restore

        self._editor = editor
        settings = self._platform.settings_file
        restore(self._bms, self, editor, self._backlog.state, settings, reset_cause)
        self._backlog.note_gauge()

    def expect_edit(self) -> None:
        """Most clients read or pause before they write, and the editor can be loaded meanwhile."""
        # Long requests may follow, which a flash write would lose. The client is silent only now.
        while self.flush_wanted and not (self.early or self._stepped_this_turn):
            self._try_step()
            if not self._stepped_this_turn:
                break
            self._stepped_this_turn = not self.flush_wanted
        if self._editor is None and not self._platform.is_small():
            self._editor_stays_ms = EDITOR_STAYS_MS
            self.period_ms = SHORT_STEP_MS

    def editor(self) -> "Editor":
        """The settings, which are loaded for the purpose and dropped when no longer in use."""
        if self._editor is None:
            self._editor = self._load_at_once()
        elif self._overdue() and self._bms.waited_ms and not self.early:
            # A client that leaves no gaps is silent only now, while it waits for its reply. But
            # not if it has just waited for a cycle too.
            self._try_step()
            self._postponed_ms = _OVERDUE_MS if self._backlog.under_way else 0
        self._editor_stays_ms = EDITOR_STAYS_MS
        if self.early:
            self._catch_up(self._editor)
        return self._editor

    def early_writes(self, access: "Access") -> "EarlyWrites | None":
        """Where a write can wait, if the editor is not ready for it and nothing is amiss."""
        readings = self._bms.readings
        unreadable = readings.settings_lost or self._platform.settings_file.out_of_reach
        if unreadable or readings.storage_failed or self._overdue():
            return None
        return self._early_if_busy(access)

    def save_soon(self) -> None:
        """Someone has changed the state, and expects it to survive."""
        self._backlog.due |= PROMISED

    def owes(self) -> bool:
        """Whether a change that was acknowledged is in RAM only."""
        unsaved = self.early or (self._editor and self._editor.unsaved)
        return self._backlog.due >= PROMISED or bool(unsaved)

    def postpone(self) -> None:
        self._quiet_in_ms = _QUIET_MS

    def lend_turn(self) -> bool:
        """Whether an update may write now. The keeper's own step comes first, and one is all."""
        self._editor_stays_ms = min(self._editor_stays_ms, 0)
        if self.writing and not self.early:
            self._try_step()
        free = not self._stepped_this_turn and self._bms.waited_ms < CYCLE_MS
        self._stepped_this_turn = True
        return free

    def after_reply(self, more_coming: bool = False, writing_on: bool = False) -> None:
        """If the next request has begun, only what that may depend on is done."""
        editor = self._editor
        due = editor is not None and not (self.early or editor.in_force())
        self._behind = due or more_coming
        if due or not more_coming:
            self.take_short_step()
        if self.flush_wanted and not (more_coming or writing_on):
            self.flush_wanted = self.owes()
            self._quiet_in_ms = 0 if self.flush_wanted else _QUIET_MS

    def last_words(self, cause: str) -> None:
        """The firmware has stopped. The next start records this as the cause of its reset."""
        self.restart_reason = cause[:100]
        try:
            self.journal.update(0)
            while self._backlog.write_next(self, self._editor) or (self.early and self.editor()):
                pass
        except Exception:
            # The error that stopped the firmware is the one to show.
            return

    # Whether to write.

    def run(self, elapsed_ms: int) -> None:
        """Every turn of the loop comes here, so it makes few calls and allocates nothing."""
        if self._quiet_in_ms > 0:
            # A long turn is no proof of a quiet line: the reply may have left only at its end.
            self._quiet_in_ms -= elapsed_ms if elapsed_ms < _STEP_MS else _STEP_MS
        elapsed_ms += self._skipped_ms
        # Between two cycles there is no news, unless a request has brought some.
        if (self._bms.waited_ms or self._was_uneventful(elapsed_ms)) and not (
            self.writing
            or self._stepped_this_turn
            or self._backlog.due
            or self.erase_wanted
            or self.restart_reason
            or self._editor_stays_ms >= 0
            or self._bms.protection.faults != self.journal.faults
        ):
            self._skipped_ms = elapsed_ms
        else:
            self._skipped_ms = 0
            self._look(elapsed_ms)

    def _was_uneventful(self, elapsed_ms: int) -> bool:
        return (
            elapsed_ms < self.journal.rests_ms
            and not self.journal.waiting
            and self._bms.protection.alarms == self.journal.alarms
            and (self._bms.power_mode == OFF) == self.saved_off
            and self._bms.power_path.held_by("switch") == self._backlog.saved_stop
        )

    def _look(self, elapsed_ms: int) -> None:
        self._backlog.follow_pack(self.journal, elapsed_ms)
        if (self._bms.power_mode == OFF) != self.saved_off:
            self._backlog.due |= PROMISED

        if self._quiet_in_ms < _PAUSED:
            self._behind = False
            self.take_short_step()
        if self.writing or self._decide_to_write():
            self._write(elapsed_ms)
        elif not self._editor_stays_ms:
            self._close_editor()
        if self._editor_stays_ms > 0:
            self._editor_stays_ms = max(0, self._editor_stays_ms - elapsed_ms)
            self._collect_in_ms -= elapsed_ms
            self._behind |= self._stepped_this_turn
        self._stepped_this_turn = False

    def _decide_to_write(self) -> bool:
        """What people ask for is free. Anything else is paid for with credit."""
        if self.early and self._editor is None and self._editor_stays_ms > 0:
            # Loading the code for a write would lengthen a step in loading the editor.
            return False
        if self.owes() or self.erase_wanted or self.restart_reason:
            return True
        return self._backlog.spend(len(self.journal.waiting))

    def _crowded(self) -> bool:
        return bool(len(self.journal.waiting) >= CROWDED_RECORDS)

    # When to take the next step.

    def _write(self, elapsed_ms: int) -> None:
        if self.writing:
            self._retry_in_ms = max(0, self._retry_in_ms - elapsed_ms)
            self._postponed_ms = min(self._postponed_ms + elapsed_ms, _OVERDUE_MS)
        # The first turn has had to load this code, which is work enough for one.
        if not self.writing or self._is_applying():
            self.writing = True
            self.period_ms = SHORT_STEP_MS
            return
        # A poll fits in the UART's FIFO while the processor stands still. A setting may not.
        polled = self._overdue() and self._editor_stays_ms <= EDITOR_STAYS_MS - _EDITOR_BUSY_MS
        timely = self.restart_reason or not self._cycle_is_near()
        if (self._quiet_in_ms <= 0 and timely) or polled:
            self._try_step()
            # Left open until the write has succeeded, the editor would never give it the RAM.
            starved = self._retry_in_ms and isinstance(self.last_error, MemoryError)
            if starved and self._close_editor() and not self.early:
                self._retry_in_ms = 0
            if self.restart_reason and (self._retry_in_ms or not self.writing):
                self._bms.stop()
                self._platform.reset()
        soon = self.writing and not self._retry_in_ms and self._bms.waited_ms < CYCLE_MS
        step_ms = SHORT_STEP_MS if self._stepped_this_turn else _STEP_MS
        self.period_ms = step_ms if soon else IDLE_MS

    def _overdue(self) -> bool:
        return bool(self._postponed_ms >= _OVERDUE_MS or self._crowded())

    def _try_step(self) -> None:
        """One to a turn, on a freshly fed watchdog. A failure is an alarm, and is tried again."""
        if self._stepped_this_turn or self._retry_in_ms or self._bms.waited_ms >= CYCLE_MS:
            return
        readings = self._bms.readings
        self._stepped_this_turn = self.writing = True
        self._platform.make_way()
        self._collect_in_ms -= _FLASH_STEP_COUNTS_MS
        try:
            self.writing = self._backlog.write_next(self, self._editor) or self._is_applying()
            if self.early and not self.writing:
                self.writing = True
                self._try_editor_again(self.early)
        except Exception as error:
            self.last_error = error
            readings.storage_failed = True
            self._retry_in_ms = _RETRY_MS
            if isinstance(error, OSError) and error.errno == _ENOSPC and self._make_room():
                self._retry_in_ms = 2 * CYCLE_MS
        self.flush_wanted &= self.owes() and not self._retry_in_ms
        if not self.writing:
            readings.storage_failed = False
            self._postponed_ms = self._files_given_up = 0
            self._platform.release_code()
            self._collect_in_ms = COLLECTION_MS

    def _try_editor_again(self, early: "EarlyWrites") -> None:
        """It has failed to load. With writes waiting for it, that is a failure to store."""
        if early.queued:
            self.editor()
        else:
            self.early = None

    def _make_room(self) -> bool:
        """The oldest history gives way, routine records first."""
        if self._files_given_up >= _MOST_FILES_GIVEN_UP:
            return False
        self._files_given_up += 1
        try:
            return self.intervals.drop_oldest(1) or self.events.drop_oldest(1)
        except OSError:
            return False
