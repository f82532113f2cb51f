"""Fills the next slot with an image, checks it whole, and hands it to the selector.

An image is one run of bytes: a list of its files, and then each of them. The board asks for the
pieces that it lacks, so what flash already holds is the whole state of a transfer. The host
sends a piece, or says where it is in the file's twin: the running firmware's file of that name.
"""

from binascii import crc32
from hashlib import sha256
from struct import pack

from firmware.update import (
    CHECKING,
    CORRUPT,
    FOLDER,
    KEPT,
    LOOK_UP,
    NO_ROOM,
    PENDING,
    READY,
    RESTARTING,
    TURN,
    WANTING,
    WORKING,
    room_for,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

    from firmware.bms import Bms
    from firmware.interfaces import Files
    from firmware.storage.keeper import Keeper
    from firmware.update import Slots, Work

_BLOCK_BYTES = 512
_SUMS_TO_A_REPLY = 32
_LINE_BYTES = 160
# Folders are made and removed by recursion, and MicroPython's stack is small.
_MOST_DEPTH = 8
_EIO = 5


class Transfer:
    def __init__(self, slots: "Slots", label: str, digest: bytes, list_bytes: int) -> None:
        self._slots = slots
        self._disk = slots.disk
        self._label = label
        self._digest = digest
        self._list_bytes = list_bytes
        self._list = slots.path(slots.next, "list")
        self._folder = slots.path(slots.next)
        self._buffer = memoryview(bytearray(slots.disk.piece_bytes))
        self._twin = ""
        self.stage = WORKING
        # The place in the image, or the free bytes if there is no room; and the most bytes wanted.
        self.at = 0
        self.wanted = 0

    def put(self, offset: int, data: bytes) -> None:
        """Part of the wanted piece. It stays in RAM, since a flash write would lose the next."""
        if self.stage == WANTING and offset + len(data) <= len(self._buffer):
            self._buffer[offset : offset + len(data)] = data

    def take(self, at: int, length: int, checksum: bytes, source: int, from_twin: bool) -> None:
        """`source` is an offset in the twin, or else the bytes that were put: if fewer, packed."""
        if self.stage != WANTING or at != self.at or not 0 < length <= self.wanted:
            return
        piece = self._buffer[:length]
        if from_twin and self._twin:
            self._disk.read_into(self._twin, source, piece)
        elif source < length and self._disk.unpacks:
            self._disk.unpack(piece[:source], piece)
        # A wrong piece is simply asked for again.
        if sha256(piece).digest().startswith(checksum):
            self.stage, self.wanted = WORKING, length

    def twin_sums(self, first_block: int) -> bytes:
        """The CRC-32 of the twin's blocks from this one on. It spoils what has been put."""
        sums = b""
        start = first_block * _BLOCK_BYTES
        for offset in range(start, start + _SUMS_TO_A_REPLY * _BLOCK_BYTES, len(self._buffer)):
            if self.stage != WANTING or not self._twin:
                break
            piece = self._disk.read_into(self._twin, offset, self._buffer)
            for at in range(0, len(piece), _BLOCK_BYTES):
                sums += pack(">I", crc32(piece[at : at + _BLOCK_BYTES]))
            if len(piece) < len(self._buffer):
                break
        return sums

    def fill(self, needed_bytes: int) -> "Work":
        slots = self._slots
        resuming = slots.marker(slots.next)[:2] == ("part", self._label)
        yield from slots.tidy(str(slots.next) if resuming else "")
        yield from self._find_room(needed_bytes)
        if self.stage == NO_ROOM and slots.marker(slots.running)[0] == "good":
            self.stage, self.at = WORKING, 0
            yield from slots.clear_root()
            yield from self._find_room(needed_bytes)
        if self.stage == NO_ROOM:
            return
        yield from self._make_folders(self._list)
        if not resuming:
            self._disk.write(slots.path(slots.next, "part"), self._label.encode() + b"\n")
            yield TURN
        whole = sha256()
        try:
            yield from self._complete(self._list, self._list_bytes)
            for name, size in self._files():
                twin = f"{slots.path(slots.running)}/{name}" if slots.running else name
                self._twin = twin if self._disk.size(twin) > 0 else ""
                yield from self._complete(f"{self._folder}/{name}", size)
            # What counts is what flash gives back.
            self.stage, self.at = CHECKING, 0
            yield from self._hash(self._list, whole)
            for name, _ in self._files():
                yield from self._hash(f"{self._folder}/{name}", whole)
            intact = self._list_bytes > 0 and whole.digest() == self._digest
        except ValueError:
            # The list is damaged.
            intact = False
        if not intact:
            yield from slots.tidy()
        self.stage = READY if intact else CORRUPT

    def install(self, bms: "Bms", keeper: "Keeper", files: "Files", trial_s: int) -> "Work":
        while keeper.owes() or keeper.writing:
            if bms.readings.storage_failed:
                raise OSError(_EIO)
            yield TURN
        for name in KEPT:
            stored = files.read(name + ".a")
            if stored:
                self._disk.write(f"{FOLDER}/{name}", stored)
                yield TURN
        # Faults that stand now are the pack's, and not held against the new firmware.
        self._disk.write(PENDING, " ".join([str(trial_s)] + bms.protection.fault_names()).encode())
        yield TURN
        self._slots.move(self._slots.next, "part", "new")
        keeper.restart_reason = "update"
        self.stage = RESTARTING

    def _find_room(self, needed_bytes: int) -> "Work":
        block, _, free = self._disk.space()
        yield TURN
        if self._disk.size(self._folder) >= 0:
            # What an earlier run has used is part of what is needed.
            free += room_for(-1, block) + room_for(self._list_bytes, block)
            for _, size in self._disk.walk(self._folder):
                free += room_for(size, block)
                yield LOOK_UP
        if free < needed_bytes:
            self.stage, self.at = NO_ROOM, free

    def _files(self) -> "Iterator[tuple[str, int]]":
        """Each line of the list: a size and a path."""
        offset = 0
        while offset < self._list_bytes:
            text = bytes(self._disk.read_into(self._list, offset, self._buffer[:_LINE_BYTES]))
            line = text[: text.index(b"\n")]
            offset += len(line) + 1
            size, name = line.decode().split(" ", 1)
            parts = name.split("/")
            if ".." in name or "" in parts or len(parts) > _MOST_DEPTH or not size.isdigit():
                raise ValueError("not a file of the slot")
            yield name, int(size)

    def _make_folders(self, path: str) -> "Work":
        folder = path.rpartition("/")[0]
        if folder and self._disk.size(folder) < 0:
            yield from self._make_folders(folder)
            self._disk.make_folder(folder)
            yield TURN

    def _complete(self, path: str, size: int) -> "Work":
        done = self._disk.size(path)
        yield LOOK_UP
        if done < 0:
            done = 0
            yield from self._make_folders(path)
            if not size:
                self._disk.write(path, b"")
                yield TURN
        self.at += min(done, size)
        while done < size:
            self.stage, self.wanted = WANTING, min(size - done, len(self._buffer))
            while self.stage == WANTING:
                yield TURN
            self._disk.write(path, self._buffer[: self.wanted], "ab")
            done += self.wanted
            self.at += self.wanted
            # Otherwise the turn ends with asking for the next piece.
            if done == size:
                yield TURN

    def _hash(self, path: str, total: "Any") -> "Work":
        offset = 0
        length = len(self._buffer)
        while length == len(self._buffer):
            piece = self._disk.read_into(path, offset, self._buffer)
            total.update(piece)
            length = len(piece)
            offset += length
            if self.stage == CHECKING:
                self.at += length
            yield LOOK_UP + length
