"""Updates in the field. This file knows what the folder `slots` holds.

Slot N is the folder N, and the name of the marker beside it says how far it has come: N.part,
N.new, N.trial, and then N.good or N.failed. Each move is one rename, which a power cut leaves
done or not done. Slot 0 is the firmware at the root, and has neither folder nor marker.

Work is written as generators that yield what they have just cost, so that the protection cycle
can run wherever they yield.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from firmware.update.interfaces import Disk

    Work = Iterator[int]

# Costs are in bytes read. A turn holds this much, or one change to flash, or a wait.
TURN = 4096
LOOK_UP = 512

# Stages, as the host is told them. These numbers are on the wire.
IDLE = 0
WORKING = 1
WANTING = 2
CHECKING = 3
READY = 4
RESTARTING = 5
NO_ROOM = 6
CORRUPT = 7
FLASH_ERROR = 8
SETTLING = 9

FOLDER = "slots"
# There from just before a trial until its end is on record. It holds the trial's terms.
PENDING = "slots/pending"
# Settings and state from before the trial. The state is last: its copy says that both are whole.
KEPT = ("settings", "state")

# What the root needs to reach a slot, and the file by which `microbms flash` knows it for its own.
_STARTERS = (
    "boot.py",
    "main.py",
    "factory.mpy",
    "boards/__init__.mpy",
    "boards/common/selector.mpy",
)

# Two of them must leave room in a reply for what follows.
_LABEL_LETTERS = 64

# Allowances for a file's name and tags, and for the links between its blocks.
_ENTRY_BYTES = 64
_POINTER_BYTES = 8


def room_for(size: int, block: int) -> int:
    """The flash that littlefs takes for a file, or with a size of -1 for a folder."""
    if size < 0:
        return 2 * block
    if size <= block // 8:
        # It lies in its folder, whose pairs of blocks are split when half full.
        return 4 * (size + _ENTRY_BYTES)
    return -(-size // (block - _POINTER_BYTES)) * block


class Slots:
    def __init__(self, disk: "Disk", running: int) -> None:
        self.disk = disk
        self.running = running
        self.next = running + 1

    def path(self, number: int, ending: str = "") -> str:
        return f"{FOLDER}/{number}.{ending}" if ending else f"{FOLDER}/{number}"

    def marker(self, number: int) -> "tuple[str, str, str]":
        """A slot's stage, the label of its image, and why it failed. Each may be empty."""
        names = self.disk.names(FOLDER)
        for stage in ("part", "new", "trial", "good", "failed"):
            if f"{number}.{stage}" in names:
                lines = self.text(self.path(number, stage)).split("\n") + [""]
                return stage, lines[0][:_LABEL_LETTERS], lines[1]
        return "", "", ""

    def text(self, path: str) -> str:
        """A damaged file must not stand in the way of the update that would replace it."""
        return "".join([chr(byte) if byte < 128 else "?" for byte in self.disk.read(path)])

    def move(self, number: int, stage: str, next_stage: str) -> None:
        self.disk.rename(self.path(number, stage), self.path(number, next_stage))

    def blame(self, number: int, stage: str, why: str) -> None:
        self.disk.write(self.path(number, stage), why.encode() + b"\n", "ab")

    def tidy(self, *spared: str) -> "Work":
        """Remove all but the running slot, and these names or numbers."""
        if self.marker(self.running)[0] == "trial":
            raise ValueError("the way back must stay")
        spared += (str(self.running),)
        # Markers go first, so that none is ever left to vouch for half a slot.
        for name in sorted(self.disk.names(FOLDER), key=str.isdigit):
            if name not in spared and name.partition(".")[0] not in spared:
                for path, size in self.disk.walk(f"{FOLDER}/{name}"):
                    self.disk.remove(path, size < 0)
                    yield TURN

    def clear_root(self) -> "Work":
        """Remove the firmware that an update has replaced for good, but for what starts that."""
        disk, folder = self.disk, self.path(self.running)
        # The root may also hold its owner's files, so the slot says which are the firmware's.
        for path, size in disk.walk(folder):
            path = path[len(folder) + 1 :]
            yield LOOK_UP
            if not path or path in _STARTERS or disk.size(path) < 0:
                continue
            if size >= 0 or not disk.names(path):
                disk.remove(path, size < 0)
                yield TURN
