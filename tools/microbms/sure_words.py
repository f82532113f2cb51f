"""Finds the register words that a product's editor accepts whatever its other settings are.

A board acknowledges those without waiting for its editor (`firmware.jbd.early`). They read back as
they were written, and whether they cross another setting shows in the registers alone.
"""

from bisect import bisect_left
from functools import lru_cache
from struct import pack
from typing import TYPE_CHECKING, Any

from microbms import device

if TYPE_CHECKING:
    from boards.common.description import Board
    from firmware.jbd.early import SureWords
    from firmware.settings import Settings, Values

_WHOLE = 0xFFFF
# Not the cycle count, which is no setting, nor what depends on the shunt, the probes or the cells.
_WORD_REGISTERS = (*range(0x10, 0x17), *range(0x18, 0x2C), *range(0x30, 0x36), *range(0x40, 0x48))
# A release must not cross these either.
_SECOND_LEVELS = (0x36, 0x37)
_FIELDS = (
    *((register, _WHOLE) for register in _WORD_REGISTERS),
    # Balancing, balancing only in charge, and the lights.
    *((0x2D, 1 << bit) for bit in (2, 3, 4)),
    *((register, bits) for register in range(0x3A, 0x40) for bits in (0xFF00, 0x00FF)),
)


def sure_words(board: "Board", chemistry: str, settings: "Settings") -> "SureWords":
    # The answer depends on no other setting, and the simulator asks at every start.
    kept = tuple((name, settings[name]) for name in ("cell_count", "jbd_large_units"))
    return _sure_words(board, chemistry, kept, tuple(settings.bounds.items()))


@lru_cache(maxsize=64)
def _sure_words(board: "Board", chemistry: str, kept: Any, bounds: Any) -> "SureWords":
    settings = device.load("firmware.settings").Settings({}, dict(bounds))
    settings.values.update(kept)
    judge = _Judge(board, chemistry, settings)
    form = device.load("firmware.jbd.early").FIELD
    fields = b"".join(
        pack(form, register, bits, *span)
        for register, bits in _FIELDS
        if (span := judge.span(register, bits))
    )
    return 100 if settings["jbd_large_units"] else 10, fields, judge.rising_pairs()


class _Judge:
    def __init__(self, board: "Board", chemistry: str, settings: "Settings") -> None:
        self._board = board
        self._settings = settings
        self._safe_mv = device.load("firmware.editor").SAFE_MV[chemistry]

    def span(self, register: int, bits: int) -> tuple[int, int] | None:
        """The least and the most that a field may hold. All in between is accepted too."""

        def accepts(word: int) -> bool:
            return self._accepts(self._changes(register, bits, word))

        words = range(0, bits + 1, bits & -bits)
        # A limit's range is far wider than this stride. One that is not gets no early answer.
        sure = next(filter(accepts, [*words[:: 1 + len(words) // 1024], words[-1]]), None)
        if sure is None:
            return None
        below, above = words[: words.index(sure) + 1], words[words.index(sure) :]
        past = bisect_left(above, True, key=lambda word: not accepts(word))
        return below[bisect_left(below, True, key=accepts)], above[past - 1]

    def rising_pairs(self) -> bytes:
        numbers = (*_WORD_REGISTERS, *_SECOND_LEVELS)
        homes = {name: number for number in numbers for name in self._changes(number, _WHOLE, 0)}
        orderings = device.load("firmware.orderings").orderings(self._settings.values, homes)
        pairs = {(homes[low], homes[high]) for low, high, _ in orderings if {low, high} <= {*homes}}
        return bytes(number for pair in sorted(pairs) for number in pair)

    def _changes(self, register: int, bits: int, word: int) -> "Values":
        """What this word asks for, where the register held another one in these bits."""
        registers = device.load("firmware.jbd.registers").Registers(
            self._settings.values, self._board.shunt_uohm
        )
        changes: Values = registers.changes(register, word, old=word ^ bits)
        return changes

    def _accepts(self, changes: "Values") -> bool:
        settings = self._settings
        for name, value in changes.items():
            spans = [settings.range_of(name), self._safe_mv.get(name, (value, value))]
            # An alarm moves with its limit, and its release needs room to move too.
            release = "_alarm_release_".join(name.rsplit("_", 1))
            if release in settings.table:
                low, high = settings.range_of(release)
                spans.append((low + 1, high - 1))
            if not all(low <= value <= high for low, high in spans):
                return False
        # The board's check of one current looks at the other too, which has passed it before.
        currents = dict.fromkeys(("charge_overcurrent_ma", "discharge_overcurrent_ma"), 0)
        wanted = settings.values | currents | changes
        try:
            device.load("boards.common.reach").check(self._board, wanted, changes)
        except ValueError:
            return False
        return True
