"""The Pico's littlefs file system, and the UF2 file that puts it on a board."""

import struct
from collections.abc import Iterator, Mapping
from posixpath import dirname, join
from typing import NamedTuple

from littlefs import LittleFS
from littlefs.context import UserContext
from littlefs.errors import LittleFSError

from microbms.modules import FLASH_ADDRESS as FLASH_ADDRESS
from microbms.modules import MODULES
from microbms.modules import RP2040_FAMILY as RP2040_FAMILY
from microbms.modules import RP2350_ARM_FAMILY as RP2350_ARM_FAMILY
from microbms.modules import SECTOR_BYTES as SECTOR_BYTES

FILE_SYSTEM_ADDRESS = 0x100A_0000
FILE_SYSTEM_BYTES = MODULES["RPI_PICO"].file_system_bytes
# MicroPython is larger there, so the file system starts later. Both end with the flash.
PICO_W_FILE_SYSTEM_BYTES = MODULES["RPI_PICO_W"].file_system_bytes
PAGE_BYTES = 256

ABSOLUTE_FAMILY = 0xE48B_FF57
RP2350_RISCV_FAMILY = 0xE48B_FF5A

_FLASH_END = FILE_SYSTEM_ADDRESS + FILE_SYSTEM_BYTES
_START_MAGIC = (0x0A32_4655, 0x9E5D_5157)
_END_MAGIC = 0x0AB1_6F30
_HAS_FAMILY = 0x2000
# Two magic words, flags, address, payload size, block number, block count, family, payload, magic.
_BLOCK = struct.Struct("<8I476sI")
BLOCK_BYTES = _BLOCK.size


class Block(NamedTuple):
    family: int
    address: int
    page: bytes
    number: int
    total: int


class Area(NamedTuple):
    """A part of flash."""

    address: int
    size_bytes: int


def file_system_image(files: dict[str, bytes], size_bytes: int = FILE_SYSTEM_BYTES) -> bytes:
    """The Pico's whole file-system area, holding `files` under names like "firmware/bms.mpy"."""
    flash = bytearray(b"\xff" * size_bytes)
    volume = _volume(flash)
    volume.format()
    volume.mount()
    # Sorted, so that the same files always give the same image.
    for name, content in sorted(files.items()):
        if {"", ".", ".."} & set(name.split("/")):
            raise ValueError(f"{name!r} is not a plain relative path")
        try:
            if dirname(name):
                volume.makedirs(dirname(name), exist_ok=True)
            with volume.open(name, "wb") as file:
                file.write(content)
        except (LittleFSError, OSError) as error:
            raise ValueError(
                f"cannot put {name!r} in the Pico's {size_bytes // 1024} KiB file system: {error}"
            ) from error
    volume.unmount()
    return bytes(flash)


def file_system_uf2(files: dict[str, bytes], size_bytes: int = FILE_SYSTEM_BYTES) -> bytes:
    """A UF2 that replaces a Pico's file system, stored settings included, and keeps MicroPython.

    It covers the whole area, blank sectors too. The boot ROM erases only the sectors it is sent,
    and littlefs keeps a directory in a pair of sectors of which a new image fills just one: an
    old sector left as the other could carry a higher revision and win. Whole sectors without
    gaps also stay clear of erratum RP2040-E14, by which a partly sent sector is written wrongly.
    """
    image = file_system_image(files, size_bytes)
    return pack_uf2({_FLASH_END - size_bytes: image}, RP2040_FAMILY)


def module_uf2(files: dict[str, bytes], module: str) -> bytes:
    """`file_system_uf2` for any Pico, by MicroPython's name for it."""
    pico = MODULES[module]
    if pico.file_system_address is None or pico.uf2_family is None:
        raise ValueError(f"a {pico.title} takes no UF2")
    image = file_system_image(files, pico.file_system_bytes)
    return pack_uf2({pico.file_system_address: image}, pico.uf2_family)


def pack_uf2(contents: Mapping[int, bytes], family: int) -> bytes:
    """One UF2 that writes each of `contents` from its address on."""
    pages = [
        (address + offset, content[offset : offset + PAGE_BYTES])
        for address, content in sorted(contents.items())
        for offset in range(0, len(content), PAGE_BYTES)
    ]
    return b"".join(
        _BLOCK.pack(
            *_START_MAGIC,
            _HAS_FAMILY,
            address,
            PAGE_BYTES,
            number,
            len(pages),
            family,
            page,
            _END_MAGIC,
        )
        for number, (address, page) in enumerate(pages)
    )


def uf2_blocks(uf2: bytes) -> Iterator[Block]:
    if len(uf2) % BLOCK_BYTES:
        raise ValueError(f"not a UF2 file: its length is no multiple of {BLOCK_BYTES} bytes")
    for index, fields in enumerate(_BLOCK.iter_unpack(uf2)):
        *magic, _, address, size, number, total, family, payload, end = fields
        if (*magic, end) != (*_START_MAGIC, _END_MAGIC):
            raise ValueError(f"not a UF2 file: block {index} lacks the format's marks")
        yield Block(family, address, payload[:size], number, total)


def uf2_pages(uf2: bytes) -> Iterator[tuple[int, bytes]]:
    """The address and content of each flash page in a UF2 for the RP2040."""
    for block in uf2_blocks(uf2):
        if block.family != RP2040_FAMILY:
            raise ValueError("not a UF2 file for the RP2040")
        yield block.address, block.page


def files_in_image(image: bytes) -> dict[str, bytes]:
    """The reverse of `file_system_image`."""
    volume = _volume(bytearray(image))
    volume.mount()
    files = {}
    for folder, _, names in volume.walk("/"):
        for name in names:
            path = join(folder, name)
            with volume.open(path, "rb") as file:
                files[path.lstrip("/")] = file.read()
    return files


def _volume(flash: bytearray) -> LittleFS:
    # MicroPython's own parameters: it formats a file system that it cannot mount.
    return LittleFS(
        context=UserContext(buffer=flash),
        mount=False,
        block_size=SECTOR_BYTES,
        block_count=len(flash) // SECTOR_BYTES,
        read_size=32,
        prog_size=PAGE_BYTES,
        cache_size=1024,
        lookahead_size=32,
        block_cycles=100,
        name_max=255,
        disk_version=0x0002_0001,
    )
