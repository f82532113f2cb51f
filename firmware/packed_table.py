"""The table of settings as a board carries it: packed by the build into a tenth of the RAM."""

from binascii import crc32
from collections import namedtuple
from struct import pack, unpack_from

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Iterator
    from typing import Any

Row = namedtuple("Row", ("low", "high", "default"))

KEY = ">I"
_KEY_BYTES = 4
# A default, and the place of its range in `ranges`.
ROW = ">iB"
_ROW_BYTES = 5
RANGE = ">ii"
_RANGE_BYTES = 8


def key_of(name: str) -> bytes:
    return pack(KEY, crc32(name.encode()))


class PackedTable:
    """Finds a row by the checksum of its name. Names are listed in alphabetical order.

    Texts, and so the passwords, go by their whole name: a checksum could be forged. The names
    are half of the table, so they are fetched only to be listed.
    """

    def __init__(
        self,
        names: "Callable[[], Iterable[bytes]]",
        keys: "bytes | tuple[bytes, ...]",
        rows: "bytes | tuple[bytes, ...]",
        ranges: bytes,
        texts: "dict[str, str]",
        checksum: int,
        remembers: bool = False,
    ) -> None:
        """Keys and rows may come in matching pieces, of which a key's first byte chooses one.

        One that `remembers` finds a default a second time three times as fast, for more RAM.
        """
        whole = isinstance(keys, bytes)
        self._pieces: Any = ((keys, rows),) if whole else tuple(zip(keys, rows))
        self._ranges = ranges
        # The texts, and any other defaults that are remembered.
        self._known: dict[str, Any] = dict(texts) if remembers else texts
        self._remembers = remembers
        self._names = names
        # Of all names, with a space between each two.
        self.checksum = checksum

    def __contains__(self, name: str) -> bool:
        key = key_of(name)
        return bool(self._pieces[key[0] % len(self._pieces)][0].find(key) % _KEY_BYTES == 0)

    def __getitem__(self, name: str) -> Row:
        key = key_of(name)
        keys, rows = self._pieces[key[0] % len(self._pieces)]
        at = keys.find(key)
        if at % _KEY_BYTES:
            raise KeyError(name)
        default, place = unpack_from(ROW, rows, at // _KEY_BYTES * _ROW_BYTES)
        low, high = unpack_from(RANGE, self._ranges, place * _RANGE_BYTES)
        return Row(low, high, self._known.get(name, default))

    def __iter__(self) -> "Iterator[str]":
        """A name is stored as how much it shares with the one before, a length, and the rest."""
        name = ""
        for names in self._names():
            at = 0
            while at < len(names):
                end = at + 2 + names[at + 1]
                name = name[: names[at]] + names[at + 2 : end].decode()
                yield name
                at = end

    def default(self, name: str) -> "Any":
        """It ends the deepest chains of calls, and so makes none. Its frame fits on the stack."""
        if name in self._known:
            return self._known[name]
        key = pack(KEY, crc32(name.encode()))
        keys, rows = self._pieces[key[0] % len(self._pieces)]
        at = keys.find(key)
        if at % _KEY_BYTES:
            raise KeyError(name)
        if not self._remembers:
            return unpack_from(ROW, rows, at // _KEY_BYTES * _ROW_BYTES)[0]
        self._known[name] = unpack_from(ROW, rows, at // _KEY_BYTES * _ROW_BYTES)[0]
        return self._known[name]


class Overlay:
    """Stands in for a dictionary of every setting, and holds only those that have been given."""

    def __init__(self, table: PackedTable, given: "dict[str, Any]") -> None:
        self._table = table
        self.given = given

    def __contains__(self, name: str) -> bool:
        return name in self._table

    def __getitem__(self, name: str) -> "Any":
        return self.given[name] if name in self.given else self._table.default(name)

    def __setitem__(self, name: str, value: "Any") -> None:
        self.given[name] = value

    def __iter__(self) -> "Iterator[str]":
        return iter(self._table)

    def get(self, name: str, otherwise: "Any" = None) -> "Any":
        try:
            return self[name]
        except KeyError:
            return otherwise

    def keys(self) -> "Iterator[str]":
        return iter(self)

    def items(self) -> "Iterator[tuple[str, Any]]":
        return ((name, self[name]) for name in self)

    def copy(self) -> "Overlay":
        # By name, it would load this class a second time once its page has given way.
        return type(self)(self._table, self.given.copy())

    def update(self, changes: "dict[str, Any]") -> None:
        self.given.update(changes)
