"""Acknowledges a write before the editor has seen it, where the editor is sure to accept it.

The editor takes a third of a second to load, and 30 ms over each change. Which words it accepts
is known beforehand: the build asks it, and leaves the answers in the product's `SURE_WORDS`.
"""

from struct import pack_into, unpack_from

from firmware.jbd.layout import word_of
from firmware.jbd.reports import parameter
from firmware.storage.journal import STORAGE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from firmware.editor import Editor
    from firmware.jbd.access import Access

    # The unit that words count in, rows of `FIELD`, and pairs of registers that must rise.
    SureWords = tuple[int, bytes, bytes]

# A register, the bits of one of its fields, and the least and the most that those may hold.
FIELD = ">BHHH"
_FIELD_BYTES = 7


class EarlyWrites:
    """Those that wait for the editor. Clients read them back from here."""

    def __init__(self, access: "Access", sure: "SureWords") -> None:
        self._access = access
        self._unit, self._fields, self._pairs = sure
        # Each register and its word, by the word's place in the image of the parameters.
        self.queued: dict[int, tuple[int, int]] = {}
        # Whether the client has left factory mode since.
        self._left = False

    def take(self, register: int, data: bytes) -> bool:
        """False leaves the write to the editor, which may yet accept it."""
        word = int.from_bytes(data, "big") if len(data) == 2 else -1
        unsure = word ^ self._shown(register)
        if not unsure:
            return True
        if word < 0 or self._access.unit != self._unit:
            return False
        for at in range(0, len(self._fields), _FIELD_BYTES):
            if self._fields[at] == register:
                _, bits, low, high = unpack_from(FIELD, self._fields, at)
                unsure &= ~bits if low <= word & bits <= high else ~0
        if not unsure:
            self.queued[word_of(register)] = register, word
            self._left = False
        return not unsure

    def leave(self, editor: "Editor | None") -> bool:
        """Whether it is sure that no setting will be left crossed."""
        if self._access.bms.readings.settings_crossed or (editor and editor.settings.held):
            return False
        pairs = self._pairs
        for at in range(0, len(pairs), 2):
            if self._shown(pairs[at]) >= self._shown(pairs[at + 1]):
                return False
        self._left = True
        return True

    def hand_over(self, editor: "Editor") -> bool:
        """One write. False if there was none left."""
        from firmware.jbd.service import end_editing, write_register

        access = self._access
        if not self.queued:
            if self._left:
                end_editing(access, editor)
            return False
        place = min(self.queued)
        register, word = self.queued[place]
        try:
            write_register(access, editor, register, word.to_bytes(2, "big"))
            pack_into(">H", access.parameters, 2 * place, word)
        except ValueError as error:
            # Should the build have been wrong, the editor still has the last word.
            access.keeper.journal.note(STORAGE, f"not applied: {error}")
        # Only now: if memory runs out on the way, it is done again.
        del self.queued[place]
        return True

    def _shown(self, register: int) -> int:
        return parameter(self._access, word_of(register))
