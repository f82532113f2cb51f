"""Loads the editor, puts its changes in force and drops it again, all between two requests."""

from firmware.bms import RUN
from firmware.scheduler import Task
from firmware.storage.journal import Journal

TYPE_CHECKING = False
if TYPE_CHECKING:
    from firmware.bms import Bms
    from firmware.editor import Editor
    from firmware.interfaces import Platform
    from firmware.jbd.access import Access
    from firmware.jbd.early import EarlyWrites

SHORT_STEP_MS = 2
IDLE_MS = 60_000
EDITOR_STAYS_MS = 130_000
_UNLOADED = -1
# A step that begins closer to a cycle may run into it, and a client would wait for both.
_AHEAD_OF_CYCLE_MS = 45
# ALERT may cut a period short, but leaves a step that begins by now its time.
_AFTER_CYCLE_MS = 110
# Beside the editor a large product has 50 kB free, and a collection that came by itself would
# delay a reply. So one is a step of its own, and work that leaves garbage brings it forward.
COLLECTION_MS = 3000
_CHANGE_COUNTS_MS = 1500


class Editing(Task):
    """The half of the `Keeper` that writes no flash. As one task, the two cost a turn less."""

    eager = True
    period_ms = IDLE_MS

    def __init__(self, bms: "Bms", platform: "Platform") -> None:
        self._bms = bms
        self._platform = platform
        self.journal = Journal(bms)
        self._editor: Editor | None = None
        # For how long the editor and its code stay in RAM. At 0 they go as soon as they can.
        self._editor_stays_ms = 0
        self._collect_in_ms = COLLECTION_MS
        # Writes that have been acknowledged ahead of the editor.
        self.early: EarlyWrites | None = None
        # Whether a request may have been waiting for a step, such as putting the last in force.
        self._behind = False
        self._stepped_this_turn = False

    def leaves_early(self) -> bool:
        """Whether a client that leaves factory mode can be told that all is well, unchecked."""
        return bool(self.early and self.early.leave(self._editor))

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
        in_use = editor and (editor.unsaved or editor.unapplied or self.early)
        if in_use or self._editor_stays_ms == _UNLOADED:
            return False
        self._editor = None
        self._editor_stays_ms = _UNLOADED
        self._platform.unload_editor()
        return True

    def take_short_step(self) -> None:
        """Toward putting a change in force, or else toward being ready for one."""
        editor = self._editor
        if editor is None:
            if self._editor_stays_ms > 0:
                self._load_next()
        elif editor.unapplied or self.early or self._collect_in_ms <= 0:
            self._apply_next(editor)

    def _early_if_busy(self, access: "Access") -> "EarlyWrites | None":
        editor = self._editor
        # Without a turn since the cycle, the request has waited for that.
        late = self._behind or not self._bms.waited_ms
        if not self.early and (editor is None or (late and editor.in_force())):
            if self._platform.crowded:
                return None
            self.early = self._platform.open_early_writes(access)
        self._editor_stays_ms = EDITOR_STAYS_MS
        return self.early

    def _load_at_once(self) -> "Editor":
        expected = self._editor_stays_ms > 0
        # Should it fail, what has been loaded goes again.
        self._editor_stays_ms = 0
        # This reply is late anyway, and then no later one is.
        while expected and self._platform.prepare_editor():
            pass
        return self._platform.open_editor()

    def _apply_next(self, editor: "Editor") -> None:
        """Only a change that the editor itself has acknowledged cannot wait for a cycle."""
        in_force = editor.in_force()
        if (in_force or self.early) and self._cycle_is_near():
            return
        if in_force and self._collect_in_ms <= 0:
            self._collect_in_ms = COLLECTION_MS
            self._stepped_this_turn = True
            self.period_ms = IDLE_MS
            self._platform.release_code()
        elif in_force and self.early:
            self._hand_over(self.early, editor)
        else:
            editor.apply_next(self._bms, self.journal)
            self._collect_in_ms -= 0 if in_force else _CHANGE_COUNTS_MS

    def _catch_up(self, editor: "Editor") -> None:
        """For a request that may depend on any of the early writes."""
        while self.early:
            self._hand_over(self.early, editor)
        if not editor.in_force():
            editor.apply_next(self._bms, self.journal)

    def _hand_over(self, early: "EarlyWrites", editor: "Editor") -> None:
        if not early.hand_over(editor):
            self.early = None

    def _cycle_is_near(self) -> bool:
        """It always is while a front end asks for one cycle after another."""
        period_ms = self._bms.period_ms
        latest_ms = period_ms - _AHEAD_OF_CYCLE_MS
        if self._bms.power_mode == RUN:
            latest_ms = min(latest_ms, _AFTER_CYCLE_MS)
        return self._bms.waited_ms > max(0, latest_ms) or period_ms <= SHORT_STEP_MS

    def _is_applying(self) -> bool:
        if self._editor is None:
            return self.early is not None and self._editor_stays_ms > 0
        return self._editor.unapplied or self.early is not None

    def _load_next(self) -> None:
        """The last step opens the editor. If there is no room, that is left to a write."""
        try:
            if not (self._cycle_is_near() or self._platform.prepare_editor()):
                if self._platform.crowded and not self.early:
                    self._editor_stays_ms = 0
                else:
                    self._editor = self._platform.open_editor()
                    self._collect_in_ms = 0
                    # It remembers these, and a comparator's first write has no time to find them.
                    for name in self._bms.front_end.limits_in_force:
                        self._editor.factory_value(name)
        except (MemoryError, OSError):
            self._editor_stays_ms = 0
        self.period_ms = SHORT_STEP_MS if self._editor_stays_ms > 0 else IDLE_MS
