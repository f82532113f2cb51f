"""Whether a build fits its board's flash and heap."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import PurePosixPath

from microbms import device
from microbms.errors import UserError
from microbms.modules import MODULES
from microbms.product import Product

# These are fitted to measurements on 32-bit MicroPython; docs/build.md has the method.
_RAM_PER_CODE_BYTE = 1.8
_OBJECT_BYTES = 12_300
_BYTES_PER_CELL = 30
# In the tight form the links are paged, and their objects and classes stay.
_PAGED_LINK_BYTES = 7000
# For the editor, the pages in use, and the gaps between them.
_WORKING_BYTES = 25_000
# A changed setting is in RAM several times while it is stored, and needs gaps to match.
_BYTES_PER_CHANGE = 300
# Not shared out: where the gaps fall differs with every build and every history.
_SPARE_BYTES = 2000
# For two copies each of the settings and the state, and some history: the oldest gives way.
_DATA_BLOCKS = 16
_FOLDER = -1


@dataclass(frozen=True)
class Room:
    """How a small board shares out the heap that is free between edits."""

    most_changes: int
    # Pages give way when less than this is free.
    reserve_bytes: int


LEAST_ROOM = Room(most_changes=16, reserve_bytes=10_500)


def room_on(product: Product, live: int) -> Room:
    free_bytes = MODULES[product.board.module].heap_bytes - live
    over_bytes = max(0, free_bytes - _WORKING_BYTES - _SPARE_BYTES)
    more = over_bytes // _BYTES_PER_CHANGE // 8 * 8
    return Room(
        LEAST_ROOM.most_changes + more, LEAST_ROOM.reserve_bytes + more * _BYTES_PER_CHANGE // 2
    )


def live_bytes(product: Product, lasting: Iterable[bytes], pages_links: bool) -> int:
    """The heap in use between edits, if every one of these compiled modules is loaded."""
    code_bytes = round(_RAM_PER_CODE_BYTE * sum(map(len, lasting)))
    link_bytes = _PAGED_LINK_BYTES if pages_links and product.board.links else 0
    cell_bytes = _BYTES_PER_CELL * int(product.settings["cell_count"])
    return code_bytes + link_bytes + _OBJECT_BYTES + cell_bytes


def check_heap(product: Product, live: int) -> None:
    module = MODULES[product.board.module]
    needed = live + _WORKING_BYTES
    if needed > module.heap_bytes:
        roomy = dict.fromkeys(m.title for m in MODULES.values() if m.heap_bytes >= needed)
        raise UserError(
            f"{product.board_name} needs about {needed // 1000} kB of heap ({live // 1000} to run "
            f"and {_WORKING_BYTES // 1000} to change settings), and a {module.title} has "
            f"{module.heap_bytes // 1000}; leave out sleep, links, a display or lights, "
            f"or use a larger processor ({', '.join(roomy)})"
        )


def check_flash(product: Product, files: Mapping[str, bytes]) -> None:
    """A card is taken to be large enough."""
    module = MODULES[product.board.module]
    room_for = device.load("firmware.update").room_for
    folders = {folder for path in files for folder in PurePosixPath(path).parents}
    manifest_bytes = sum(len(path) + 1 for path in files)
    sizes = [*map(len, files.values()), manifest_bytes, *(_FOLDER for _ in folders)]
    code_bytes = sum(room_for(size, module.block_bytes) for size in sizes)
    data_bytes = _DATA_BLOCKS * module.block_bytes
    if code_bytes + data_bytes > module.file_system_bytes and not module.runs_from_card:
        raise UserError(
            f"{product.board_name} needs {code_bytes // 1024} KiB of flash for the firmware and "
            f"{data_bytes // 1024} for settings and history, and a {module.title} has "
            f"{module.file_system_bytes // 1024}; use a board with more flash"
        )
