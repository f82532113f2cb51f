"""Decides when flash is written: soon for what people change, sparingly for the rest.

Writing stops the processor, so it goes in steps of one file, with a chance for the cycle between.
Once there is a reason to write, steps follow each other until flash lacks nothing.
"""

from firmware.bms import CYCLE_MS, OFF
from firmware.scheduler import Task
from firmware.storage.backlog import CROWDED_RECORDS, PROMISED, Backlog
from firmware.storage.journal import Journal
from firmware.storage.log import Log

TYPE_CHECKING = False
if TYPE_CHECKING:
    from firmware.bms import Bms
    from firmware.editor import Editor
    from firmware.interfaces import Platform

_SHORT_STEP_MS = 2
_STEP_MS = 25
_IDLE_MS = 60_000
# A step waits for a gap in the traffic, but not for ever.
_QUIET_MS = 125
# Left of that, once the client has paused for long enough for a step that writes nothing.
_PAUSED = _QUIET_MS - _STEP_MS
_OVERDUE_MS = 2000
_EDITOR_BUSY_MS = 1000
_EDITOR_STAYS_MS = 130_000
_UNLOADED = -1
# A step that begins closer to a cycle may run into it, and a client would wait for both.
_AHEAD_OF_CYCLE_MS = 45

_RETRY_MS = 10_000
# littlefs needs one free block. If two do not help, more would not either.
_MOST_FILES_GIVEN_UP = 2
_ENOSPC = 28


class Keeper(Task):
    eager = True
    period_ms = _IDLE_MS

    def __init__(self, bms: "Bms", platform: "Platform", history_records: int) -> None:
        self._bms = bms
        self._platform = platform
        files = platform.files
        self.journal = Journal(bms)
        self.events = Log(files, "events.", history_records)
        self.intervals = Log(files, "intervals.", history_records // 2)
        self._backlog = Backlog(bms, platform)
        self._editor: Editor | None = None
        # For how long the editor and its code stay in RAM. At 0 they go as soon as they can.
        self._editor_stays_ms = 0

        # Asked for from outside, and done once the reply is on its way.
        self.flush_wanted = False
        self.erase_wanted = False
        self.restart_reason = ""

        self.saved_off = False

        # From the decision to write until nothing is left, and what holds up the next step.
        self.writing = False
        self._stepped_this_turn = False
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
        if self._editor is None and not self._platform.is_small():
            self._editor_stays_ms = _EDITOR_STAYS_MS
            self.period_ms = _SHORT_STEP_MS

    def editor(self) -> "Editor":
        """The settings, which are loaded for the purpose and dropped when no longer in use."""
        expected = self._editor_stays_ms > 0
        if self._editor is None:
            # Should it fail, what has been loaded goes again.
            self._editor_stays_ms = 0
            # This reply is late anyway, and then no later one is.
            while expected and self._platform.prepare_editor():
                pass
            self._editor = self._platform.open_editor()
        elif self._overdue():
            # A client that leaves no gaps is silent only now, while it waits for its reply.
            self._postponed_ms = 0
            self._try_step()
        self._editor_stays_ms = _EDITOR_STAYS_MS
        return self._editor

    def save_soon(self) -> None:
        """Someone has changed the state, and expects it to survive."""
        self._backlog.due |= PROMISED

    def owes(self) -> bool:
        """Whether a change that was acknowledged is in RAM only."""
        return self._backlog.due >= PROMISED or (self._editor is not None and self._editor.unsaved)

    def postpone(self) -> None:
        self._quiet_in_ms = _QUIET_MS

    def close_editor_soon(self) -> None:
        """A small board has no room for it beside an update, and does not wait for a write."""
        self._editor_stays_ms = min(self._editor_stays_ms, 0)
        if self._editor is not None:
            self.close_editor_if_small()

    def close_editor_if_small(self) -> bool:
        """Whether the board is small. The editor stays open all the same if it holds a change."""
        small = self._platform.is_small()
        if small:
            self._close_editor()
        return small

    def _close_editor(self) -> bool:
        editor = self._editor
        if self._editor_stays_ms == _UNLOADED or (editor and (editor.unsaved or editor.unapplied)):
            return False
        self._editor = None
        self._editor_stays_ms = _UNLOADED
        self._platform.unload_editor()
        return True

    def lend_turn(self) -> bool:
        """Whether an update may write now. The keeper's own step comes first, and one is all."""
        self._editor_stays_ms = min(self._editor_stays_ms, 0)
        if self.writing:
            self._try_step()
        free = not self._stepped_this_turn and self._bms.waited_ms < CYCLE_MS
        self._stepped_this_turn = True
        return free

    def take_short_step(self) -> None:
        """Toward putting a change in force, or else toward being ready for one."""
        if self._editor is not None:
            if self._editor.unapplied:
                self._editor.apply_next(self._bms, self.journal)
        elif self._editor_stays_ms > 0:
            self._load_next()

    def after_reply(self) -> None:
        self.take_short_step()
        if self.flush_wanted and self.owes():
            self._try_step()
        else:
            self.flush_wanted = False

    def last_words(self, cause: str) -> None:
        """The firmware has stopped. The next start records this as the cause of its reset."""
        self.restart_reason = cause[:100]
        try:
            self.journal.update(0)
            while self._backlog.write_next(self, self._editor):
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
            self.take_short_step()
        if self.writing or self._decide_to_write():
            self._write(elapsed_ms)
        elif not self._editor_stays_ms:
            self._close_editor()
        if self._editor_stays_ms > 0:
            self._editor_stays_ms = max(0, self._editor_stays_ms - elapsed_ms)
        self._stepped_this_turn = False

    def _decide_to_write(self) -> bool:
        """What people ask for is free. Anything else is paid for with credit."""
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
        self.writing = True
        if self._is_applying():
            self.period_ms = _SHORT_STEP_MS
            return
        # A poll fits in the UART's FIFO while the processor stands still. A setting may not.
        polled = self._overdue() and self._editor_stays_ms <= _EDITOR_STAYS_MS - _EDITOR_BUSY_MS
        timely = self.restart_reason or not self._cycle_is_near()
        if (self._quiet_in_ms <= 0 and timely) or polled:
            self._try_step()
            # Left open until the write has succeeded, the editor would never give it the RAM.
            starved = self._retry_in_ms and isinstance(self.last_error, MemoryError)
            if starved and self._close_editor():
                self._retry_in_ms = 0
            if self.restart_reason and (self._retry_in_ms or not self.writing):
                self._bms.stop()
                self._platform.reset()
        soon = self.writing and not self._retry_in_ms and self._bms.waited_ms < CYCLE_MS
        self.period_ms = _STEP_MS if soon else _IDLE_MS

    def _overdue(self) -> bool:
        return bool(self._postponed_ms >= _OVERDUE_MS or self._crowded())

    def _cycle_is_near(self) -> bool:
        return self._bms.waited_ms > max(0, self._bms.period_ms - _AHEAD_OF_CYCLE_MS)

    def _is_applying(self) -> bool:
        return self._editor is not None and self._editor.unapplied

    def _load_next(self) -> None:
        """The last step opens the editor. If there is no room, that is left to a write."""
        try:
            if not (self._cycle_is_near() or self._platform.prepare_editor()):
                if self._platform.crowded:
                    self._editor_stays_ms = 0
                else:
                    self._editor = self._platform.open_editor()
        except (MemoryError, OSError):
            self._editor_stays_ms = 0
        loading = self._editor is None and self._editor_stays_ms > 0
        self.period_ms = _SHORT_STEP_MS if loading else _IDLE_MS

    def _try_step(self) -> None:
        """One to a turn, on a freshly fed watchdog. A failure is an alarm, and is tried again."""
        if self._stepped_this_turn or self._retry_in_ms or self._bms.waited_ms >= CYCLE_MS:
            return
        readings = self._bms.readings
        self._stepped_this_turn = self.writing = True
        self._platform.make_way()
        try:
            self.writing = self._backlog.write_next(self, self._editor) or self._is_applying()
        except Exception as error:
            self.last_error = error
            readings.storage_failed = True
            self._retry_in_ms = _RETRY_MS
            if isinstance(error, OSError) and error.errno == _ENOSPC and self._make_room():
                self._retry_in_ms = 2 * CYCLE_MS
        self.flush_wanted = False
        if not self.writing:
            readings.storage_failed = False
            self._postponed_ms = self._files_given_up = 0
            self._platform.release_code()

    def _make_room(self) -> bool:
        """The oldest history gives way, routine records first."""
        if self._files_given_up >= _MOST_FILES_GIVEN_UP:
            return False
        self._files_given_up += 1
        try:
            return self.intervals.drop_oldest(1) or self.events.drop_oldest(1)
        except OSError:
            return False
