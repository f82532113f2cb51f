"""The file system as an update needs it: in pieces, and one change at a time.

Paths start from the current directory, which is "/" on an RP2040 and "/flash" or "/sd" on an STM32.
No file stays open between calls, so work can be dropped at any point.
"""

from io import BytesIO

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

_ENOENT = 2
_IS_FOLDER = 0x4000
# The host packs with the same. It costs 1 kB while a piece is unpacked.
_WINDOW_BITS = 10


class Disk:
    def __init__(self, os: "Any", deflate: "Any", piece_bytes: int) -> None:
        """`deflate` is None on a MicroPython that was built without it."""
        self._os = os
        self._deflate = deflate
        # How much is read or written at once: a multiple of 512.
        self.piece_bytes = piece_bytes
        self.unpacks = deflate is not None
        self.rename = os.rename
        self.make_folder = os.mkdir

    def space(self) -> "tuple[int, int, int]":
        """In bytes: a block, all blocks, and the free ones. littlefs reads every folder for it."""
        _, block, blocks, free = self._os.statvfs("")[:4]
        return block, block * blocks, block * free

    def size(self, path: str) -> int:
        """-1 if there is no such file or folder."""
        try:
            return int(self._os.stat(path)[6])
        except OSError as error:
            if error.errno != _ENOENT:
                raise
            return -1

    def names(self, folder: str) -> "list[str]":
        return self._os.listdir(folder) if self.size(folder) >= 0 else []

    def walk(self, path: str) -> "Iterator[tuple[str, int]]":
        """Each path and size from here down. A folder follows what it holds, with a size of -1."""
        status = self._os.stat(path)
        if status[0] & _IS_FOLDER:
            for name in self._os.listdir(path):
                yield from self.walk(f"{path}/{name}")
        yield path, -1 if status[0] & _IS_FOLDER else status[6]

    def remove(self, path: str, is_folder: bool = False) -> None:
        (self._os.rmdir if is_folder else self._os.remove)(path)

    def read(self, path: str) -> bytes:
        with open(path, "rb") as file:
            return file.read()

    def read_into(self, path: str, offset: int, buffer: memoryview) -> memoryview:
        """Returns the part of the buffer that was filled."""
        with open(path, "rb") as file:
            file.seek(offset)
            return buffer[: file.readinto(buffer)]

    def write(self, path: str, data: "bytes | memoryview", mode: str = "wb") -> None:
        with open(path, mode) as file:
            file.write(data)

    def unpack(self, packed: memoryview, into: memoryview) -> None:
        """The two may overlap, since the stream takes a copy. Damage is the caller's to find."""
        deflate = self._deflate
        try:
            deflate.DeflateIO(BytesIO(packed), deflate.RAW, _WINDOW_BITS).readinto(into)
        except (EOFError, OSError):
            return
