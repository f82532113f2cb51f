"""The processor boards that the firmware runs on, by MicroPython's names for their builds."""

from dataclasses import dataclass, replace

_KIB = 1024
SECTOR_BYTES = 4096
# Where a Pico's flash begins, and what a UF2 calls each of the two chips.
FLASH_ADDRESS = 0x1000_0000
RP2040_FAMILY = 0xE48B_FF56
RP2350_ARM_FAMILY = 0xE48B_FF59
# `.data` and `.bss` of MicroPython 1.25.0, built for a BlackPill with SPI flash, whose cache takes
# 4 kB of that. A pyboard's have been reported at 10 kB.
_STM32_STATIC_BYTES = 12_724
# For the mounted file system and what `boot.py` leaves.
_STM32_BOOT_BYTES = 2000


@dataclass(frozen=True)
class Module:
    title: str
    chip: str
    # MicroPython's port.
    port: str
    # Free when `main.py` starts.
    heap_bytes: int
    # What an empty file system has room for. A file or a folder takes whole blocks of it.
    file_system_bytes: int
    block_bytes: int
    # On rp2, where a UF2 puts the file system.
    file_system_address: int | None = None
    uf2_family: int | None = None
    # Its own flash is too small for any build.
    runs_from_card: bool = False


def _pico(title: str, chip: str, heap_bytes: int, flash_kib: int, files_kib: int) -> Module:
    """The file system ends with the flash."""
    return Module(
        title,
        chip,
        "rp2",
        heap_bytes,
        files_kib * _KIB,
        SECTOR_BYTES,
        FLASH_ADDRESS + (flash_kib - files_kib) * _KIB,
        RP2040_FAMILY if chip == "RP2040" else RP2350_ARM_FAMILY,
    )


def _stm32(title: str, chip: str, ram_kib: int, blocks: int, block_bytes: int) -> Module:
    """`ram_kib` is what the linker script leaves beside the stack and the flash cache."""
    # The collector keeps three bits for each 16 bytes.
    heap_bytes = (ram_kib * _KIB - _STM32_STATIC_BYTES) * 128 // 131 - _STM32_BOOT_BYTES
    return Module(
        title, chip, "stm32", heap_bytes // 1000 * 1000, blocks * block_bytes, block_bytes
    )


def _blackpill(flash: str, blocks: int, block_bytes: int) -> Module:
    return _stm32(f"BlackPill {flash}", "STM32F411", 96, blocks, block_bytes)


# The Pico's heap is as on the emulator, rounded down. The other two allow 75 and 45 kB for static
# data. FAT keeps 17 KiB of internal flash for its table and root folder. SPI flash is given at the
# lesser room and the larger block of FAT and littlefs.
MODULES = {
    "RPI_PICO": _pico("Pico", "RP2040", 230_000, 2048, 1408),
    "RPI_PICO_W": _pico("Pico W", "RP2040", 180_000, 2048, 848),
    "RPI_PICO2": _pico("Pico 2", "RP2350", 465_000, 4096, 3072),
    "PYBV11": replace(_stm32("pyboard", "STM32F405", 112, 190, 512), runs_from_card=True),
    "WEACT_F411_BLACKPILL": _blackpill("without SPI flash", 94, 512),
    "WEACT_F411_BLACKPILL-V13_FLASH_4M": _blackpill("1.3 with 4 MiB", 1019, SECTOR_BYTES),
    "WEACT_F411_BLACKPILL-V20_FLASH_4M": _blackpill("2.0 with 4 MiB", 1019, SECTOR_BYTES),
    "WEACT_F411_BLACKPILL-V31_FLASH_8M": _blackpill("3.1 with 8 MiB", 2043, SECTOR_BYTES),
}
