"""The board's file system, as `os` and `open`. As in littlefs, a file changes when it is closed."""

from microbms.standin.cpu import Cpu

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

_ENOENT = 2
_EIO = 5
_ENOSPC = 28
_ENOTEMPTY = 39
_BLOCK_BYTES = 4096
# Typical serial flash. All interrupts are off meanwhile.
_PROGRAM_US = 2000
_ERASE_US = 45_000
_COMMITS_PER_ERASE = 8


class Flash:
    """What outlives a reset. Paths have no leading slash."""

    def __init__(self) -> None:
        self.files: dict[str, bytes] = {}
        self.folders: set[str] = set()
        self.commits = 0
        self.erase_us = _ERASE_US
        self.commits_per_erase = _COMMITS_PER_ERASE
        self.capacity_bytes = 1_200_000
        self.failing = False
        # Called after each change, with the path and its new content, or None if it has gone.
        self.on_commit: Callable[[str, bytes | None], None] = lambda path, content: None

    def is_folder(self, path: str) -> bool:
        return not path or path in self.folders or bool(self.names_in(path))

    def names_in(self, folder: str) -> "list[str]":
        start = folder + "/" if folder else ""
        paths = list(self.files) + list(self.folders)
        return sorted(
            {path[len(start) :].split("/")[0] for path in paths if path.startswith(start)}
        )

    def free_bytes(self) -> int:
        return self.capacity_bytes - sum(map(len, self.files.values()))


class Os:
    def __init__(self, cpu: Cpu, flash: Flash) -> None:
        self._cpu = cpu
        self._flash = flash

    def stat(self, path: str) -> "tuple[int, ...]":
        if self._flash.is_folder(path.strip("/")):
            return (0x4000,) + (0,) * 9
        return (0x8000, 0, 0, 0, 0, 0, len(self.content(path)), 0, 0, 0)

    def listdir(self, path: str = "") -> "list[str]":
        self.stat(path)
        return self._flash.names_in(path.strip("/"))

    def statvfs(self, path: str) -> "tuple[int, ...]":
        self.stat(path)
        free = self._flash.free_bytes() // _BLOCK_BYTES
        blocks = self._flash.capacity_bytes // _BLOCK_BYTES
        return (_BLOCK_BYTES, _BLOCK_BYTES, blocks, free, free, 0, 0, 0, 0, 255)

    def mkdir(self, path: str) -> None:
        self.commit({})
        self._flash.folders.add(path.strip("/"))

    def rmdir(self, path: str) -> None:
        if self.listdir(path):
            raise OSError(_ENOTEMPTY, "ENOTEMPTY")
        self.commit({})
        self._flash.folders.discard(path.strip("/"))

    def remove(self, path: str) -> None:
        self.content(path)
        self.commit({path: None})

    def rename(self, old: str, new: str) -> None:
        self.commit({new: self.content(old), old: None})

    def open(self, path: str, mode: str) -> "File":
        if mode == "rb":
            return File(self, path, self.content(path), writable=False)
        self.stat(path.rsplit("/", 1)[0])
        if mode == "wb" or path.strip("/") not in self._flash.files:
            self.commit({path: b""})
        return File(self, path, self.content(path), writable=True)

    def content(self, path: str) -> bytes:
        self._cpu.check()
        if path.strip("/") not in self._flash.files:
            raise OSError(_ENOENT, "ENOENT")
        return self._flash.files[path.strip("/")]

    def commit(self, changes: "dict[str, bytes | None]") -> None:
        """All of the changes or none, after a stall in which the power can fail."""
        flash = self._flash
        flash.commits += 1
        self._cpu.stall(_PROGRAM_US if flash.commits % flash.commits_per_erase else flash.erase_us)
        if flash.failing:
            raise OSError(_EIO, "EIO")
        growth = sum(
            len(content or b"") - len(flash.files.get(path.strip("/"), b""))
            for path, content in changes.items()
        )
        if growth > max(0, flash.free_bytes()):
            raise OSError(_ENOSPC, "ENOSPC")
        for path, content in changes.items():
            if content is None:
                del flash.files[path.strip("/")]
            else:
                flash.files[path.strip("/")] = content
            flash.on_commit(path.strip("/"), content)


class File:
    def __init__(self, os: Os, path: str, content: bytes, writable: bool) -> None:
        self._os = os
        self._path = path
        self._content = content
        self._writable = writable
        self._at = 0

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = offset + (0, self._at, len(self._content))[whence]
        return self._at

    def read(self, size: int = -1) -> bytes:
        data = self._content[self._at :] if size < 0 else self._content[self._at : self._at + size]
        self._at += len(data)
        return data

    def readinto(self, buffer: "bytearray | memoryview") -> int:
        data = self.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def write(self, data: bytes) -> int:
        self._content += bytes(data)
        return len(data)

    def __enter__(self) -> "File":
        return self

    def __exit__(self, *_: object) -> None:
        if self._writable:
            self._os.commit({self._path: self._content})
