"""Storage on flash that an STM32 rewrites a whole sector at a time, other files included.

Each write stops the processor, wears the sector that holds FAT's table, and loses it if the power
fails. So this writes what an owner has changed, locks, and little else.
"""

from drivers.files import Files
from firmware.storage.document import content_of

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from drivers.stm32.clock import Clock

_STATE = "state.a"
# No document ends in this.
_PADDING = b" "
_DAY_MS = 86_400_000


class SparingFiles(Files):
    keeps_history = False

    def __init__(
        self, os: "Any", folder: str, clock: "Clock", be_patient: "Callable[[bool], object]"
    ) -> None:
        super().__init__(os, folder)
        self._clock = clock
        self._be_patient = be_patient
        self._unwritten_state: bytes | None = None
        self._state_written_ms = clock.ticks_ms()

    def read(self, name: str) -> "bytes | None":
        name = _only_copy(name)
        return (name == _STATE and self._unwritten_state) or self._stored(name)

    def write_ahead(self, name: str, data: bytes) -> None:
        """A second file would cost more erases."""

    def replace(self, name: str, data: bytes) -> None:
        """In place and never shorter, which as a rule takes one erase and leaves FAT's table be."""
        name = _only_copy(name)
        clock = self._clock
        if name == _STATE and self._can_wait(data):
            self._unwritten_state = data
            return
        old = super().read(name)
        # A reset in mid-write would be as bad as a power cut.
        self._be_patient(True)
        clock.mark()
        try:
            if old is None:
                self._write(name, "wb", data)
            else:
                self._write(name, "r+b", data + _PADDING * (len(old) - len(data)))
        finally:
            clock.catch_up()
            self._be_patient(False)
        if name == _STATE:
            self._unwritten_state = None
            self._state_written_ms = clock.ticks_ms()

    def _stored(self, name: str) -> "bytes | None":
        data = super().read(name)
        return data and data.rstrip(_PADDING)

    def _can_wait(self, state: bytes) -> bool:
        age_ms = self._clock.ticks_diff(self._clock.ticks_ms(), self._state_written_ms)
        old = self._stored(_STATE)
        new, stored = content_of(state), {} if old is None else content_of(old)
        if new is None or stored is None:
            return False
        try:
            # A deliberate restart saves the gauge. A crash could come every few seconds.
            leaving = new.get("restart") and not new["restart"].startswith("crash")
            return 0 <= age_ms < _DAY_MS and not leaving and _vital(new) == _vital(stored)
        except AttributeError:
            return False


def _only_copy(name: str) -> str:
    """A second copy would share the first one's sector, and so its fate."""
    return name[:-1] + "a" if name.endswith(".b") else name


def _vital(state: "Any") -> "list[object]":
    locks = sorted(name for name, locked in state.get("tripped", {}).items() if locked)
    return [locks] + [state.get(name) or 0 for name in ("held", "stopped", "off", "has_settings")]
