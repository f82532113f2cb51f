"""A Pico on a modelled board, run synchronously in emulated time."""

from collections.abc import Callable

from rp2040py.device.bootrom import BOOTROM_B1
from rp2040py.irq import IRQ
from rp2040py.peripherals import reset
from rp2040py.peripherals.peripheral import BasePeripheral
from rp2040py.rp2040 import RP2040

from microbms.models.wires import I2cBus, SerialLine, SpiBus, Wire, Wiring
from microbms.pico.console import Console
from microbms.pico.cpu import Cpu, State
from microbms.pico.dma import Dma
from microbms.pico.i2c import I2cController
from microbms.pico.image import micropython_image, patch_sleep_instructions
from microbms.pico.pins import Pins
from microbms.pico.spi import SpiController
from microbms.pico.timebase import Timebase
from microbms.pico.uart import Uart
from microbms.uf2 import (
    FILE_SYSTEM_ADDRESS,
    FILE_SYSTEM_BYTES,
    FLASH_ADDRESS,
    files_in_image,
    uf2_pages,
)

# Keys of rp2040py's peripheral table: the base address without its last three digits.
_RESETS_BLOCK = 0x4000C
_I2C_BLOCKS = ((0x40044, reset.RESET_I2C0), (0x40048, reset.RESET_I2C1))
_SPI_BLOCKS = ((0x4003C, reset.RESET_SPI0), (0x40040, reset.RESET_SPI1))
_UART_BLOCKS = ((0x40034, reset.RESET_UART0, IRQ.UART0), (0x40038, reset.RESET_UART1, IRQ.UART1))

_WATCHDOG_CTRL = 0
# At the top of RAM. MicroPython raises RuntimeError when 256 bytes are left.
STACK_BYTES = 8192
_CONDITION_PERIOD_NS = 1_000_000


class Pico:
    """The official MicroPython image with `uf2` copied over it, just powered up.

    It takes over `wiring.clock`: let time pass only through `run_for` and `run_until`.
    """

    def __init__(self, wiring: Wiring, uf2: bytes) -> None:
        self.resets = 0
        self._reset_due = False
        mcu = self._mcu = RP2040()
        mcu.logger = _ErrorsOnly()
        mcu.load_bootrom(BOOTROM_B1)
        self._program(micropython_image().read_bytes())
        patch_sleep_instructions(mcu.flash)
        self._program(uf2)
        # The emulator looks at each PIO block after every instruction, and no board uses them.
        self._pio_blocks, mcu.pio = mcu.pio, []

        self._cpu = Cpu(mcu)
        self._timebase = Timebase(self._cpu.clock, wiring.clock, self._cpu.stop)
        self._pins = Pins(mcu, wiring, self._timebase)
        self._console = Console(mcu, self._cpu.stop)
        self._block_resets = self._attach_buses(wiring)
        self._stop_alarm = mcu.clock.create_alarm(self._cpu.stop)
        mcu.watchdog.on_watchdog_trigger = self._on_watchdog
        mcu.leave_reset()

    @property
    def now_ns(self) -> int:
        """Emulated time since power-up."""
        return self._timebase.now_ns

    @property
    def asleep_ns(self) -> int:
        """Total time that the core has waited in WFE or WFI."""
        waited_ns = self._cpu.waited_ns
        return round(waited_ns[State.WAITING_FOR_EVENT] + waited_ns[State.LIGHT_SLEEP])

    @property
    def i2c_wire_ns(self) -> int:
        """Total time that the core has waited for an I2C bus, less the interrupts it served."""
        return round(self._cpu.waited_ns[State.WAITING_FOR_I2C])

    @property
    def spi_wire_ns(self) -> int:
        """The same for the SPI buses."""
        return round(self._cpu.waited_ns[State.WAITING_FOR_SPI])

    @property
    def deepest_stack_bytes(self) -> int:
        """How much of the stack has ever been written, interrupts included."""
        return len(bytes(self._mcu.sram[-STACK_BYTES:]).lstrip(b"\0"))

    @property
    def console(self) -> str:
        """All output on the USB serial port so far, without carriage returns."""
        return self._console.text

    def type(self, data: bytes) -> None:
        """Send `data` to the USB serial port, as soon as that is ready for it."""
        self._console.type(data)

    def hang(self) -> None:
        """Stop the core, interrupts too, until the watchdog bites."""
        self._cpu.enter(State.HUNG)

    def files(self) -> dict[str, bytes]:
        """The file system as a power cut now would leave it."""
        start = FILE_SYSTEM_ADDRESS - FLASH_ADDRESS
        return files_in_image(bytes(self._mcu.flash[start : start + FILE_SYSTEM_BYTES]))

    def run_for(self, seconds: float) -> None:
        self._run(lambda: False, seconds, period_ns=round(seconds * 1e9))

    def run_until(self, condition: Callable[[], bool], timeout_s: float) -> bool:
        """Run until `condition` holds, and say whether it did in time.

        It is tried after every event on the board or the console, and every millisecond.
        """
        return self._run(condition, timeout_s, _CONDITION_PERIOD_NS)

    def _run(self, condition: Callable[[], bool], timeout_s: float, period_ns: int) -> bool:
        end_ns = self.now_ns + round(timeout_s * 1e9)
        while True:
            self._timebase.synchronise()
            if condition():
                return True
            if self.now_ns >= end_ns:
                return False
            # The condition may have started a timer.
            self._timebase.synchronise()
            self._stop_alarm.schedule(min(period_ns, end_ns - self.now_ns))
            self._cpu.run()
            if self._reset_due:
                self._reset()

    def _program(self, uf2: bytes) -> None:
        flash = self._mcu.flash
        for address, page in uf2_pages(uf2):
            if not FLASH_ADDRESS <= address <= FILE_SYSTEM_ADDRESS + FILE_SYSTEM_BYTES - len(page):
                raise ValueError(f"the UF2 writes to {address:#010x}, outside the Pico's flash")
            offset = address - FLASH_ADDRESS
            flash[offset : offset + len(page)] = page

    def _attach_buses(self, wiring: Wiring) -> "_Resets":
        if (wiring.i2c_buses.keys() | wiring.serial_lines.keys()) - {0, 1}:
            raise ValueError("the Pico's I2C buses and UARTs are numbered 0 and 1")
        if wiring.spi_buses.keys() - {0, 1}:
            raise ValueError("the Pico's SPI buses are numbered 0 and 1")
        table = self._mcu.peripherals
        resets = table[_RESETS_BLOCK] = _Resets(self._mcu)
        dma = Dma(self._mcu)
        for number, (key, bit) in enumerate(_I2C_BLOCKS):
            bus = wiring.i2c_buses.get(number) or I2cBus(Wire(), Wire())
            table[key] = resets.blocks[bit] = I2cController(
                self._cpu, bus, self._pins, self._timebase, dma, number
            )
        for number, (key, bit) in enumerate(_SPI_BLOCKS):
            spi_bus = wiring.spi_buses.get(number) or SpiBus(Wire(), Wire(), Wire())
            table[key] = resets.blocks[bit] = self._mcu.spi[number] = SpiController(
                self._cpu, self._mcu.spi[number], spi_bus, self._pins, self._timebase
            )
        for number, (key, bit, irq) in enumerate(_UART_BLOCKS):
            line = wiring.serial_lines.get(number) or SerialLine(wiring.clock, 9600, Wire(), Wire())
            table[key] = resets.blocks[bit] = Uart(self._cpu, irq, line, self._pins, self._timebase)
        return resets

    def _on_watchdog(self) -> None:
        # This can come in the middle of an instruction, which has to finish first.
        self._reset_due = True
        self._cpu.stop()

    def _reset(self) -> None:
        mcu = self._mcu
        self._reset_due = False
        self.resets += 1
        mcu.pio = self._pio_blocks
        mcu.enter_reset(from_watchdog=True)
        mcu.pio = []
        mcu.dma.reset()
        # The emulator would leave the watchdog running through the boot.
        mcu.watchdog.write_uint32(_WATCHDOG_CTRL, 0)
        for block in self._block_resets.blocks.values():
            block.reset()
        self._block_resets.write_uint32(reset.RESET, reset.RESETS_BITS_MASK)
        self._console.reset()
        self._pins.update()
        self._cpu.enter(State.RUNNING)
        mcu.leave_reset()


class _Resets(reset.RPReset):
    """Passes a block's reset bit on to it, which is how `I2C()` and `UART()` start afresh."""

    def __init__(self, mcu: RP2040) -> None:
        super().__init__(mcu, "RESETS")
        self.blocks: dict[int, BasePeripheral] = {}

    def write_uint32(self, offset: int, value: int) -> None:
        super().write_uint32(offset, value)
        if offset == reset.RESET:
            for bit, block in self.blocks.items():
                if value & bit:
                    (block.restart if isinstance(block, I2cController) else block.reset)()


class _ErrorsOnly:
    """A logger for the emulator, whose warnings are about registers that it merely ignores."""

    def debug(self, component_name: str, message: str) -> None:
        pass

    info = warning = debug

    def error(self, component_name: str, message: str) -> None:
        raise RuntimeError(f"emulator error in {component_name}: {message}")
