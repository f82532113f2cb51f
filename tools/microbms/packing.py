"""Packs the table of settings into the form that `firmware.packed_table` reads."""

from binascii import crc32
from collections.abc import Mapping
from functools import cache
from struct import calcsize, pack
from typing import Any

from microbms import device

# A crowded heap has no large block.
_PIECE_BYTES = 220
_PIECES = 5

Packed = tuple[tuple[bytes, ...], bytes, bytes, bytes, dict[str, str], int]


@cache
def packed_table() -> Packed:
    """The arguments of `PackedTable`, with the names themselves for the first."""
    return packed_with({})


def packed_with(values: Mapping[str, Any]) -> Packed:
    """The same, with these values for defaults."""
    form = device.load("firmware.packed_table")
    rows = sorted(device.load("firmware.settings_table").rows())
    defaults = {row.name: values.get(row.name, row.default) for row in rows}
    ranges = sorted({(row.low, row.high) for row in rows})
    texts = {name: value for name, value in defaults.items() if isinstance(value, str)}
    keys = packed_rows = b""
    names = [b""]
    before = ""
    for row in rows:
        key = form.key_of(row.name)
        if (keys + key).find(key) != len(keys):
            raise ValueError(f"the checksum of {row.name} is taken; give the setting another name")
        keys += key
        number = 0 if row.name in texts else defaults[row.name]
        packed_rows += pack(form.ROW, number, ranges.index((row.low, row.high)))
        shared = max(n for n in range(len(before) + 1) if row.name.startswith(before[:n]))
        if len(names[-1]) > _PIECE_BYTES:
            names.append(b"")
        names[-1] += bytes((shared, len(row.name) - shared)) + row.name[shared:].encode()
        before = row.name
    return (
        tuple(names),
        keys,
        packed_rows,
        b"".join(pack(form.RANGE, *pair) for pair in ranges),
        texts,
        crc32(" ".join(defaults).encode()),
    )


def in_pieces(keys: bytes, rows: bytes) -> tuple[tuple[bytes, ...], tuple[bytes, ...]]:
    """The same keys and rows, for a shorter search and for a heap that has no large block."""
    form = device.load("firmware.packed_table")
    key_bytes, row_bytes = calcsize(form.KEY), calcsize(form.ROW)
    key_pieces, row_pieces = [b""] * _PIECES, [b""] * _PIECES
    for place in range(len(keys) // key_bytes):
        key = keys[place * key_bytes :][:key_bytes]
        piece = key[0] % _PIECES
        if (key_pieces[piece] + key).find(key) != len(key_pieces[piece]):
            raise ValueError(f"the checksum of setting {place} is taken; give it another name")
        key_pieces[piece] += key
        row_pieces[piece] += rows[place * row_bytes :][:row_bytes]
    return tuple(key_pieces), tuple(row_pieces)
