"""What only an RP2040 has, and where an RP2350 differs from it."""

from microbms.standin import dma, heap
from microbms.standin.modules import Registers
from microbms.standin.paced_i2c import BASES, PacedI2c

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from microbms.standin.cpu import Cpu

_RP2350_WATCHDOG_CTRL = 0x400D8000
_WATCHDOG_ENABLE = 1 << 30
_OFFSET_BITS = 0xFFF


class _Uname:
    def __init__(self, machine: str) -> None:
        self.machine = machine


class _Rp2:
    def __init__(self, engine: dma.Engine) -> None:
        self.DMA = type("DMA", (dma.DMA,), {"engine": engine})


class _Rp2040Registers(Registers):
    @heap.native
    def __getitem__(self, address: int) -> int:
        block = self._block_at(address)
        value = block.load(address & _OFFSET_BITS) if block else None
        return super().__getitem__(address) if value is None else value

    @heap.native
    def __setitem__(self, address: int, value: int) -> None:
        block = self._block_at(address)
        if not (block and block.store(address & _OFFSET_BITS, value)):
            super().__setitem__(address, value)

    def _block_at(self, address: int) -> "PacedI2c | None":
        base = address & ~_OFFSET_BITS
        if base not in BASES:
            return None
        self._cpu.check()
        return self._cpu.i2c_blocks[BASES.index(base)]


class _Rp2350Registers(Registers):
    def __setitem__(self, address: int, value: int) -> None:
        if address != _RP2350_WATCHDOG_CTRL:
            raise ValueError(f"no register is modelled at {address:#x}")
        if not value & _WATCHDOG_ENABLE:
            self._cpu.watchdog.cancel()


def fit(modules: "dict[str, Any]", cpu: "Cpu", module: str) -> None:
    on_rp2350 = "PICO2" in module
    machine = "Raspberry Pi Pico2 with RP2350" if on_rp2350 else "Raspberry Pi Pico with RP2040"
    modules["os"].uname = lambda: _Uname(machine)
    if on_rp2350:
        modules["machine"].mem32 = _Rp2350Registers(cpu)
        return
    engine = dma.Engine(cpu)
    cpu.i2c_blocks = {number: PacedI2c(engine, number) for number in range(len(BASES))}
    modules["machine"].mem32 = _Rp2040Registers(cpu)
    # On a board `rp2` is frozen Python, which passes on what the built-in `_rp2` has.
    modules["rp2"] = modules["_rp2"] = _Rp2(engine)
