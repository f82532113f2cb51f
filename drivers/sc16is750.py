"""NXP's SC16IS750: a third UART over SPI, which turns its own RS485 driver, and eight pins."""

from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from machine import Pin

    from drivers.spi_device import SpiDevice

# As the first byte of a transfer has them.
_READ = const(0x80)
_DATA = const(0x00 << 3)
_IER = const(0x01 << 3)
_FCR = const(0x02 << 3)
_LCR = const(0x03 << 3)
_LSR = const(0x05 << 3)
_TXLVL = const(0x08 << 3)
_RXLVL = const(0x09 << 3)
_IODIR = const(0x0A << 3)
_IOSTATE = const(0x0B << 3)
_EFCR = const(0x0F << 3)
_TO_FIFO = bytes((_DATA,))

_DIVISOR_LATCH = const(0x80)
_EIGHT_BITS = const(0x03)
# Both FIFOs on and emptied, with an interrupt at `batch_bytes` or after four bytes' silence.
_FRESH_FIFOS = const(0x87)
_ON_RECEIVED = const(0x01)
_RTS_HIGH_WHILE_SENDING = const(0x30)
_ALL_SENT = const(0x40)
_FIFO_BYTES = const(64)
_SAMPLES_A_BIT = const(16)


class Sc16is750:
    """Like a `machine.UART`. `outputs` has a bit for each output."""

    batch_bytes = 56

    def __init__(
        self, device: "SpiDevice", irq: "Pin", crystal_hz: int, baud: int, outputs: int
    ) -> None:
        self._device = device
        self._irq = irq
        self._is_empty = irq.value
        self._divisor = (crystal_hz // _SAMPLES_A_BIT + baud // 2) // baud
        self._outputs = outputs
        self._levels = 0
        self._pair = bytearray(2)
        self._set_up()

    def on_received(self, handler: "Callable[[Pin], None]") -> None:
        """Call this in a hard interrupt, whenever `any` begins to tell of bytes."""
        self._irq.irq(handler, self._irq.IRQ_FALLING, hard=True)

    def _set_up(self) -> None:
        for register, value in (
            (_LCR, _DIVISOR_LATCH),
            (_DATA, self._divisor & 0xFF),
            (_IER, self._divisor >> 8),
            (_LCR, _EIGHT_BITS),
            (_FCR, _FRESH_FIFOS),
            (_EFCR, _RTS_HIGH_WHILE_SENDING),
            (_IER, _ON_RECEIVED),
            (_IOSTATE, self._levels),
            (_IODIR, self._outputs),
        ):
            self._device.write(bytes((register, value)))

    def check(self) -> None:
        """Set it up again if it has lost power, after which it would never interrupt."""
        if self._read(_LCR) != _EIGHT_BITS:
            self._set_up()

    def _read(self, register: int) -> int:
        self._pair[0] = _READ | register
        return self._device.exchange(self._pair, self._pair)[1]

    def any(self) -> int:
        return 0 if self._is_empty() else min(self._read(_RXLVL), _FIFO_BYTES)

    def readinto(self, buffer: bytearray) -> int:
        """Ask for no more than `any` gave."""
        transfer = bytearray(1 + len(buffer))
        transfer[0] = _READ | _DATA
        buffer[:] = self._device.exchange(transfer, transfer)[1:]
        return len(buffer)

    def write(self, buffer: bytearray, length: int) -> int:
        room = self._read(_TXLVL)
        # Not `min`, which is found only after a failed look-up, at each refill of a reply.
        room = room if room < _FIFO_BYTES else _FIFO_BYTES
        count = length if length < room else room
        if count:
            self._device.write_after(_TO_FIFO, buffer[:count])
        return count

    def txdone(self) -> bool:
        return bool(self._read(_LSR) & _ALL_SENT)

    def read_pins(self) -> int:
        """All low if the chip does not answer."""
        return self._read(_IOSTATE) if self._read(_LCR) == _EIGHT_BITS else 0

    def write_pins(self, levels: int) -> None:
        self._levels = levels
        self._device.write(bytes((_IOSTATE, levels)))
