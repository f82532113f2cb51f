"""Values keyed by name, kept in two checksummed copies."""

import json
from binascii import crc32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

    from firmware.interfaces import Files

_HEADER = b"microbms 1\n"
_EIO = 5


class Document:
    """`save` replaces the first copy and `mirror` the second, so a good first one is the newer.

    `saving` and `mirroring` do the same, but yield between two operations on the file system.
    """

    def __init__(self, files: "Files", name: str, tables: "tuple[str, ...]" = ()) -> None:
        """A copy counts as bad if it holds anything but a dictionary under one of `tables`."""
        self._files = files
        self._first = name + ".a"
        self._second = name + ".b"
        self._tables = tables
        # After `load`: a copy was bad, missing or old; and there was no good one at all.
        self.damaged = False
        self.lost = False
        # A copy was good before, and it is a failed read that has lost it. That may pass.
        self.out_of_reach = self._read_failed = False
        # The checksum of the copy that was last read or written.
        self.seal = b""
        # For its reader to note the seal of a content that it has checked.
        self.checked_seal: bytes | None = None

    def load(self) -> "dict[str, Any]":
        """The newest good copy; empty on a new board, or if all are lost."""
        self.out_of_reach |= bool(self.seal)
        self.seal = b""
        self._read_failed = False
        # A crowded heap may have only one block that is large enough for a copy.
        second: Any = self._read(self._second)
        second = second and crc32(second)
        first = self._read(self._first)
        alike = second == (first and crc32(first))
        content = self._parse(first)
        if content is None:
            content = self._parse(self._read(self._second))
        self.lost = content is None and not (alike and first is None)
        self.damaged = self.lost or not alike
        self.out_of_reach &= self.lost and self._read_failed
        return content or {}

    def save(self, changes: "dict[str, Any]") -> None:
        list(self.saving(changes))

    def saving(self, changes: "dict[str, Any]") -> "Iterator[None]":
        """Other names stay as they are stored: a later release may have added them."""
        content = self.load()
        changed = any(name not in content or content[name] != changes[name] for name in changes)
        content.update(changes)
        if changed or self.damaged:
            data = _sealed(content)
            yield from self._writing(self._first, data)
            self.seal = data[-9:]

    def exists(self) -> bool:
        return self._read(self._first) is not None or self._read(self._second) is not None

    def mirror(self) -> None:
        list(self.mirroring())

    def mirroring(self) -> "Iterator[None]":
        data = self._read(self._first)
        if data and data != self._read(self._second) and self._parse(data) is not None:
            yield from self._writing(self._second, data)

    def _writing(self, name: str, data: bytes) -> "Iterator[None]":
        yield
        self._files.write_ahead(name, data)
        yield
        self._files.replace(name, data)
        if self._read(name) != data:
            raise OSError(_EIO, name)

    def _read(self, name: str) -> "bytes | None":
        try:
            return self._files.read(name)
        except OSError:
            self._read_failed = True
            return b""

    def _parse(self, data: "bytes | None") -> "dict[str, Any] | None":
        content = content_of(data)
        if not data or content is None:
            return None
        for name in self._tables:
            if not isinstance(content.get(name, {}), dict):
                return None
        self.seal = data[-9:]
        return content


def content_of(data: "bytes | None") -> "dict[str, Any] | None":
    """What a copy holds, or None if it is damaged."""
    if not data or not data.startswith(_HEADER) or data[-9:] != _seal(memoryview(data)[:-9]):
        return None
    # A view spares MicroPython a copy. CPython's `json` takes none.
    whole: Any = data if hasattr(json, "decoder") else memoryview(data)
    try:
        content = json.loads(whole[len(_HEADER) : -9])
    except (ValueError, RuntimeError):
        return None
    return content if isinstance(content, dict) else None


def _sealed(content: "dict[str, Any]") -> bytes:
    """Each step lets go of the one before, so that two copies are the most."""
    data = json.dumps(content).encode()
    data = _HEADER + data
    data += b"\n"
    return data + _seal(data)


def _seal(body: "bytes | memoryview") -> bytes:
    return f"{crc32(body):08x}\n".encode()
