"""The folder in the board's file system that holds what the firmware stores."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_ENOENT = 2
_END = 2


class Files:
    keeps_history = True
    # The most history that is read or written at once. The longest record has 0.4 kB.
    piece_bytes = 4096

    def __init__(self, os: "Any", folder: str = "/data") -> None:
        self._os = os
        self._folder = folder
        self._ahead: bytes | None = None

    def names(self) -> "list[str]":
        try:
            return list(self._os.listdir(self._folder))
        except OSError:
            return []

    def read(self, name: str) -> "bytes | None":
        try:
            with open(f"{self._folder}/{name}", "rb") as file:
                # Without a size, MicroPython grows its buffer, and needs twice the room meanwhile.
                size_bytes = file.seek(0, _END)
                file.seek(0)
                return file.read(size_bytes)
        except OSError as error:
            if error.errno != _ENOENT:
                raise
            return None

    def read_part(self, name: str, offset: int, size_bytes: int) -> bytes:
        """Of a file that is only ever appended to. It is short at the end, and empty past it."""
        try:
            with open(f"{self._folder}/{name}", "rb") as file:
                file.seek(offset)
                return file.read(size_bytes)
        except OSError as error:
            if error.errno != _ENOENT:
                raise
            return b""

    def append(self, name: str, data: bytes) -> None:
        self._write(name, "ab", data)

    def write_ahead(self, name: str, data: bytes) -> None:
        """The first half of a `replace` that is to follow. The file itself stays as it is."""
        self._write(name + ".new", "wb", data)
        self._ahead = data

    def replace(self, name: str, data: bytes) -> None:
        """Opening a file to write empties it at once; a rename swaps it whole."""
        ahead, self._ahead = self._ahead, None
        if ahead is not data:
            self._write(name + ".new", "wb", data)
        self._os.rename(f"{self._folder}/{name}.new", f"{self._folder}/{name}")

    def remove(self, name: str) -> None:
        try:
            self._os.remove(f"{self._folder}/{name}")
        except OSError as error:
            if error.errno != _ENOENT:
                raise

    def _write(self, name: str, mode: str, data: bytes) -> None:
        try:
            self._os.stat(self._folder)
        except OSError:
            self._os.mkdir(self._folder)
        with open(f"{self._folder}/{name}", mode) as file:
            file.write(data)
