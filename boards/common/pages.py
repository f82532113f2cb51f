"""Loads the code that the build has left in flash, a page at a time, when it is needed.

`pages.bin` holds each page's offset, and then the pages, each of which is a compiled module.
A number names a definition: its page, and in the low byte its place there.
"""

import gc
import sys
from io import IOBase

from boards.common.room import RESERVE_BYTES, SMALL

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_gc: "Any" = gc
_MOUNT_POINT = "/page"
_OFFSET_BYTES = 4
_FILE_STATUS = (0x8000, 0, 0, 0, 0, 0, 0, 0, 0, 0)
_ENOENT = 2
_READ_BYTES = 120
# Left to fill the heap while code loads, garbage scatters what stays until no large block is left.
_LOADING_THRESHOLD_BYTES = 40_000
# A small heap is therefore never let fill: its top stays free in one piece, for files and JSON.
_SMALL_THRESHOLD_BYTES = 4000
# More than all the small gaps of a heap that has just been collected.
_GAP_BLOCKS = 500
# The longest loop runs through this many. With fewer, it would load one at every call.
_STARTING_PAGES = 3
# Twice what a large board's pages take on average.
_PAGE_BYTES = 8000

# The pages that a change of settings runs through. The build lists them, for a large board.
EDITING: "tuple[int, ...]" = ()

_loaded: "dict[int, list[Any]]" = {}
# Their numbers, with the one last used at the end.
_by_use: "list[int]" = []
_stubs: "tuple[Callable[..., Any], ...]" = ()
# Counting the free heap takes a Pico 7 ms, so one count serves all the loads that it has room for.
loads_with_room = 0
held = False
_starting = True
if SMALL:
    _gc.threshold(_SMALL_THRESHOLD_BYTES)


def load(number: int) -> "Any":
    """In one piece, since a Pico's stack holds only 28 calls and this comes on top of them."""
    page = number >> 8
    if page in _loaded:
        _by_use.remove(page)
    else:
        _make_room()
        while True:
            _shelf.offer(page)
            try:
                module = __import__("page")
                break
            except MemoryError:
                if not _by_use:
                    raise
                _keep(0)
            finally:
                _shelf.withdraw()
        if not (held or SMALL):
            _shelf.put_away()
        _loaded[page] = module.UNITS
        # Each function keeps its module alive, and would keep all the others through this.
        del module.UNITS
    _by_use.append(page)
    return _loaded[page][number & 0xFF]


def paged(slot: int) -> "Callable[..., Any]":
    """What stands in a method's place. Classes share these, and each lists its own numbers."""
    global _stubs
    while len(_stubs) <= slot:
        _stubs += (_stub(len(_stubs)),)
    return _stubs[slot]


def _stub(slot: int) -> "Callable[..., Any]":
    return lambda *given, **keywords: load(given[0].__paged__[slot])(*given, **keywords)


def hold(collecting: bool = True) -> None:
    """Until `let_go`, pages stay for as long as there is room."""
    global held
    held = True
    make_way()
    if collecting and not SMALL:
        _gc.threshold(_LOADING_THRESHOLD_BYTES)


def let_go() -> None:
    global held, _starting
    held = _starting = False
    # A call with a large frame borrows it from the heap, and finds it far sooner among gaps.
    release()
    if SMALL:
        gc.collect()
    else:
        # Borrowed frames count toward it too, and would bring collections into the cycle.
        _gc.threshold(-1)


def is_starting() -> bool:
    return _starting


def release() -> None:
    if not held:
        _keep(0)
        _shelf.put_away()
    if not SMALL:
        # The links are quiet now. Later a client's request would find the heap full.
        collect()
        if not held:
            count_spare_bytes()


def collect() -> None:
    """An allocation searches the heap from its first gap on, and the editor's code leaves only
    small ones. With those filled by floats, a change takes half the time.
    """
    gc.collect()
    if not SMALL and held and not _starting:
        sum(map(float, range(_GAP_BLOCKS // 2)))


def make_way() -> None:
    """For work that needs large blocks."""
    if SMALL:
        _keep(0)
        gc.collect()


def count_spare_bytes() -> int:
    global loads_with_room
    spare_bytes: int = _gc.mem_free() - RESERVE_BYTES
    if not (SMALL or _starting):
        loads_with_room = spare_bytes // _PAGE_BYTES
    return spare_bytes


def _make_room() -> None:
    global loads_with_room
    if SMALL and _starting:
        # What is made at the start stays for good, and must not be spread out by pages.
        _keep(_STARTING_PAGES)
    if not SMALL and loads_with_room > 0:
        loads_with_room -= 1
    elif count_spare_bytes() < 0:
        gc.collect()
        if _gc.mem_free() < RESERVE_BYTES:
            # Dropping only some would leave a small heap nothing but gaps.
            _keep(0 if SMALL else len(_loaded) // 2)
            gc.collect()


def _keep(count: int) -> None:
    while len(_by_use) > count:
        del _loaded[_by_use.pop(0)]


class _Reader(IOBase):
    """An import closes its file. Finding the real one again takes longer than loading a page."""

    def __init__(self) -> None:
        self.file = open(__file__[: -len("mpy")] + "bin", "rb")  # noqa: SIM115
        self.readinto = self.file.readinto

    def ioctl(self, request: int, argument: int) -> int:
        """The import asks how much to read at a time, and later to close."""
        return _READ_BYTES


class _Shelf:
    """MicroPython loads compiled code only by importing a file, so this is a file system of one."""

    def __init__(self) -> None:
        self.reader: _Reader | None = None

    def offer(self, page: int) -> None:
        """A page may load another as it runs, so offers nest."""
        import vfs  # type: ignore[import-not-found, unused-ignore]

        # After an error a file is of no more use.
        reader, self.reader = self.reader or _Reader(), None
        reader.file.seek(page * _OFFSET_BYTES)
        reader.file.seek(int.from_bytes(reader.file.read(_OFFSET_BYTES), "big"))
        self.reader = reader
        if _MOUNT_POINT not in sys.path:
            vfs.mount(self, _MOUNT_POINT)
        sys.path.insert(0, _MOUNT_POINT)
        sys.modules.pop("page", None)

    def withdraw(self) -> None:
        sys.modules.pop("page", None)
        sys.path.remove(_MOUNT_POINT)
        if _MOUNT_POINT not in sys.path:
            __import__("vfs").umount(self)

    def put_away(self) -> None:
        if self.reader:
            self.reader.file.close()
            self.reader = None

    def mount(self, *options: bool) -> None:
        """There is nothing to prepare."""

    umount = mount

    def stat(self, path: str) -> "tuple[int, ...]":
        if not path.endswith("/page.mpy"):
            raise OSError(_ENOENT)
        return _FILE_STATUS

    def open(self, path: str, mode: str) -> "_Reader | None":
        return self.reader


_shelf = _Shelf()
