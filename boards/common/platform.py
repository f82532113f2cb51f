"""What the firmware asks of the system that it runs on."""

import gc
import os
import sys

import machine

from boards.common import pages
from boards.common.ports import port
from boards.common.room import MOST_CHANGES, SMALL
from firmware.storage.document import Document

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable
    from typing import Any

    from firmware.editor import Editor
    from firmware.jbd.access import Access
    from firmware.jbd.early import EarlyWrites
    from firmware.jbd.update import Updater

_EIO = 5
# For all the pages of an edit, which take 50 kB, and for the garbage of a few writes.
_EDITING_BYTES = 75_000
# A page leaves more garbage than it keeps, and a large product has no room for all of it.
_PAGES_BEFORE_COLLECTION = 10
_COLLECTION = -1
# Smaller than any piece of the table of settings, which with its loading takes so many of these.
_FILLER_WORDS = 56
_FILLERS_TO_A_TABLE = 24


class Platform:
    def __init__(self) -> None:
        # Each page that imports one of these would first search the file system for it.
        for name in ("array", "binascii", "collections", "json", "machine", "struct", "time"):
            sys.modules[name] = __import__(name)
        self.files = port.open_files()
        self.settings_file = Document(self.files, "settings", ("values", "held"))
        self.crowded = bool(SMALL)
        # The pages that are still to be loaded for an edit, and a collection between them.
        self._ahead: list[int] = []

    def reset(self) -> None:
        machine.reset()

    def begin_loading(self) -> None:
        pages.hold()

    def prepare_editor(self) -> bool:
        if not pages.held:
            self._hold_for_editing()
        elif not self._ahead:
            return False
        elif self._ahead[0] == _COLLECTION:
            self._ahead.pop(0)
            pages.collect()
        else:
            # The heap has been counted for all of these.
            pages.loads_with_room += 1
            pages.load(self._ahead.pop(0) << 8)
        return True

    def _hold_for_editing(self) -> None:
        """A collection that comes by itself delays a reply, so each is a step of its own."""
        if not (SMALL or pages.held):
            gc.collect()
            self.crowded = pages.count_spare_bytes() < _EDITING_BYTES
            self._ahead = [] if self.crowded else list(pages.EDITING)
            if self._ahead:
                self._ahead.insert(_PAGES_BEFORE_COLLECTION, _COLLECTION)
        pages.hold(self.crowded)

    def open_editor(self) -> "Editor":
        self._hold_for_editing()
        # First, while the large blocks that the table will take are free.
        stored = self.settings_file.load()
        if self.settings_file.out_of_reach:
            # An editor would show the factory's values, and save them over both copies.
            self.unload_editor()
            raise OSError(_EIO)
        table = SMALL and pages.is_starting() and _table_at_top()
        from factory import BOUNDS, CHEMISTRY, SETTINGS, TABLE

        from firmware.editor import Editor
        from firmware.packed_table import PackedTable
        from firmware.settings import Settings

        # With room to spare, it remembers what has been looked up.
        table = (table or TABLE) + (not (self.crowded or pages.is_starting()),)
        return Editor(
            Settings(SETTINGS, BOUNDS, PackedTable(_setting_names, *table)),
            CHEMISTRY,
            self.settings_file,
            _check_hardware,
            MOST_CHANGES,
            stored,
            _check_hardware,
        )

    def open_early_writes(self, access: "Access") -> "EarlyWrites":
        from factory import SURE_WORDS

        from firmware.jbd.early import EarlyWrites

        return EarlyWrites(access, SURE_WORDS)

    def update_pending(self) -> bool:
        """Whether this start follows an update whose end is not yet on record."""
        return "slots" in os.listdir() and "pending" in os.listdir("slots")

    def open_updater(self, access: "Access") -> "Updater":
        from boards.common.updating import open_updater

        return open_updater(self, access)

    def is_small(self) -> bool:
        return bool(SMALL)

    def make_way(self) -> None:
        pages.make_way()

    def release_code(self) -> None:
        pages.release()

    def unload_editor(self) -> None:
        from boards.common.passing import unload

        unload()
        pages.let_go()


def _table_at_top() -> "Any":
    """Loads the table of settings into the top of the heap, or returns None if it does not fit.

    What a start makes for good then lies below it, and it leaves one large block when it goes.
    """
    fillers = []
    try:
        while True:
            fillers.append([None] * _FILLER_WORDS)
    except MemoryError:
        del fillers[-_FILLERS_TO_A_TABLE:]
    try:
        from factory import TABLE

        return TABLE
    except MemoryError:
        return None
    finally:
        fillers.clear()
        pages.make_way()


def _setting_names() -> "Iterable[bytes]":
    from factory import NAMES

    return NAMES  # type: ignore[no-any-return]


def _check_hardware(values: "dict[str, int]", changed: "Iterable[str] | None" = None) -> None:
    from factory import BOARD

    from boards.common import reach

    reach.check(BOARD, values, changed)
