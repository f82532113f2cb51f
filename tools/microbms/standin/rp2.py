"""What only the Picos have. An RP2350 differs in its addresses; its DMA is taken as an RP2040's."""

from microbms.standin import dma, heap
from microbms.standin.i2c_block import TX_DREQ
from microbms.standin.modules import Registers
from microbms.standin.paced_i2c import PacedI2c

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from microbms.standin.cpu import Cpu

# The I2C controllers' addresses, and the first of their four DREQs.
_RP2040_I2C = (0x40044000, 0x40048000), TX_DREQ
_RP2350_I2C = (0x40090000, 0x40098000), 44
_DMA_CREDITS = [0x50000800 + 0x40 * channel for channel in range(12)]
_RP2350_WATCHDOG_CTRL = 0x400D8000
_WATCHDOG_ENABLE = 1 << 30
_OFFSET_BITS = 0xFFF


class _Uname:
    def __init__(self, machine: str) -> None:
        self.machine = machine


class _Rp2:
    def __init__(self, engine: dma.Engine, on_rp2350: bool) -> None:
        self.DMA = type("DMA", (dma.DMA,), {"engine": engine, "on_rp2350": on_rp2350})


class _Rp2Registers(Registers):
    def __init__(self, cpu: "Cpu", i2c_bases: "tuple[int, ...]") -> None:
        super().__init__(cpu)
        self._i2c_bases = i2c_bases

    @heap.native
    def __getitem__(self, address: int) -> int:
        block = self._block_at(address)
        value = block.load(address & _OFFSET_BITS) if block else None
        return super().__getitem__(address) if value is None else value

    @heap.native
    def __setitem__(self, address: int, value: int) -> None:
        block = self._block_at(address)
        if address in _DMA_CREDITS:
            # No request is ever counted ahead here, so there is none to forget.
            return
        if not (block and block.store(address & _OFFSET_BITS, value)):
            self._store(address, value)

    def _store(self, address: int, value: int) -> None:
        super().__setitem__(address, value)

    def _block_at(self, address: int) -> "PacedI2c | None":
        base = address & ~_OFFSET_BITS
        if base not in self._i2c_bases:
            return None
        self._cpu.check()
        return self._cpu.i2c_blocks[self._i2c_bases.index(base)]


class _Rp2350Registers(_Rp2Registers):
    def _store(self, address: int, value: int) -> None:
        if address != _RP2350_WATCHDOG_CTRL:
            raise ValueError(f"no register is modelled at {address:#x}")
        if not value & _WATCHDOG_ENABLE:
            self._cpu.watchdog.cancel()


def fit(modules: "dict[str, Any]", cpu: "Cpu", module: str) -> None:
    on_rp2350 = "PICO2" in module
    machine = "Raspberry Pi Pico2 with RP2350" if on_rp2350 else "Raspberry Pi Pico with RP2040"
    modules["os"].uname = lambda: _Uname(machine)
    bases, first_dreq = _RP2350_I2C if on_rp2350 else _RP2040_I2C
    engine = dma.Engine(cpu)
    cpu.i2c_blocks = {n: PacedI2c(engine, at, first_dreq + 2 * n) for n, at in enumerate(bases)}
    modules["machine"].mem32 = (_Rp2350Registers if on_rp2350 else _Rp2Registers)(cpu, bases)
    # On a board `rp2` is frozen Python, which passes on what the built-in `_rp2` has.
    modules["rp2"] = modules["_rp2"] = _Rp2(engine, on_rp2350)
