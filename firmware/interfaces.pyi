"""What the firmware needs from a board, besides a front end. For the type checker only."""

from typing import Protocol

from firmware.editor import Editor
from firmware.jbd.access import Access
from firmware.jbd.early import EarlyWrites
from firmware.jbd.update import Updater
from firmware.settings import Settings
from firmware.storage.document import Document

class Configurable(Protocol):
    def configure(self, settings: Settings) -> None:
        """Copy what is needed, and keep no reference to the rest."""

class Files(Protocol):
    piece_bytes: int
    def names(self) -> list[str]: ...
    def read(self, name: str) -> bytes | None: ...
    def read_part(self, name: str, offset: int, size_bytes: int) -> bytes: ...
    def append(self, name: str, data: bytes) -> None: ...
    def remove(self, name: str) -> None: ...
    def write_ahead(self, name: str, data: bytes) -> None:
        """May do a part of the `replace` that is to follow."""
    def replace(self, name: str, data: bytes) -> None:
        """A power cut leaves the old content or the new."""

class Platform(Protocol):
    @property
    def files(self) -> Files: ...
    @property
    def settings_file(self) -> Document: ...
    def reset(self) -> None: ...
    def prepare_editor(self) -> bool:
        """Take a short step in loading the code that changes settings. False if none is left."""
    @property
    def crowded(self) -> bool:
        """Whether the heap is known to have no room for all that code at once."""
    def open_editor(self) -> Editor: ...
    def open_early_writes(self, access: Access) -> EarlyWrites: ...
    def open_updater(self, access: Access) -> Updater: ...
    def is_small(self) -> bool: ...
    def make_way(self) -> None: ...
    def release_code(self) -> None: ...
    def unload_editor(self) -> None: ...

class Stage(Protocol):
    def shape(self, wanted: int, elapsed_ms: int) -> int:
        """May open a wanted switch, or swap it for its bypass. Anything more is ignored."""

class Link(Protocol):
    heard: bool

    def wake(self) -> None: ...
    def note_error(self, error: Exception) -> None: ...

class Dozer(Protocol):
    # Whether a pin has changed since `doze`.
    roused: bool

    def doze(self, listening: bool) -> None:
        """Rest in light sleep from now on. While `listening`, a byte on a UART ends that too."""
    def rouse(self) -> None: ...

class Ticks(Protocol):
    """MicroPython's `time` module."""

    def ticks_ms(self) -> int: ...
    def ticks_us(self) -> int: ...
    def ticks_diff(self, end: int, start: int, /) -> int: ...

class Idle(Protocol):
    def wait(self, timeout_ms: int) -> bool:
        """Rest until the time is up or a byte arrives. True if a pin ended the wait."""

class Watchdog(Protocol):
    def feed(self) -> None: ...

class Input(Protocol):
    def value(self) -> int: ...

class Output(Protocol):
    def value(self, level: int, /) -> object: ...

class Uart(Protocol):
    def any(self) -> int: ...
    def readinto(self, buffer: bytearray, /) -> int | None: ...
    def write(self, buffer: bytearray, length: int, /) -> int | None: ...
    def txdone(self) -> bool: ...

class Thermometer(Protocol):
    def read_dc(self) -> int | None:
        """Tenths of a degree Celsius, or None if the sensor is open or shorted."""

class Switches(Protocol):
    closed: int

    def open_all(self) -> None: ...
    def set(self, wanted: int) -> None:
        """Close these switches and open all others. Opening never waits for a bus."""
