"""An RP2040's I2C controller as a master: its registers, FIFOs and DMA requests.

The stand-in and the emulated Pico each give it their own time and their own DMA.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from microbms.models.wires import I2cBus

TAR = 0x04
DATA_CMD = 0x10
RAW_INTR_STAT = 0x34
CLR_INTR = 0x40
CLR_TX_ABRT = 0x54
CLR_STOP_DET = 0x60
ENABLE = 0x6C
STATUS = 0x70
TXFLR = 0x74
RXFLR = 0x78
TX_ABRT_SOURCE = 0x80
DMA_CR = 0x88
DMA_TDLR = 0x8C
DMA_RDLR = 0x90
ENABLE_STATUS = 0x9C

# DATA_CMD
READ = 1 << 8
STOP = 1 << 9
_RESTART = 1 << 10
COMMAND_BITS = READ | STOP | _RESTART
_FIRST_DATA_BYTE = 1 << 11
# RAW_INTR_STAT
_RX_UNDER = 1 << 0
_RX_OVER = 1 << 1
_RX_FULL = 1 << 2
_TX_OVER = 1 << 3
_TX_EMPTY = 1 << 4
_TX_ABRT = 1 << 6
_ACTIVITY = 1 << 8
STOP_DET = 1 << 9
_START_DET = 1 << 10
# The flags that a read of each register clears.
_CLEARS = {
    CLR_INTR: -1,
    0x44: _RX_UNDER,
    0x48: _RX_OVER,
    0x4C: _TX_OVER,
    CLR_TX_ABRT: _TX_ABRT,
    0x5C: _ACTIVITY,
    CLR_STOP_DET: STOP_DET,
    0x64: _START_DET,
}
# ENABLE
_ENABLED = 1 << 0
_ABORT = 1 << 1
_COMMANDS_BLOCKED = 1 << 2
# TX_ABRT_SOURCE
_ADDRESS_NACK = 1 << 0
DATA_NACK = 1 << 3
_USER_ABORT = 1 << 16
_FLUSH_COUNT_SHIFT = 23
# DMA_CR
RX_DMA = 1 << 0
TX_DMA = 1 << 1

# Those of I2C0. I2C1 has the next two.
TX_DREQ = 32
RX_DREQ = 33
BYTE_BITS = 9
_FIFO_DEPTH = 16


class MisuseError(AssertionError):
    """Device code did something after which the silicon would go on, and deliver garbage."""


class I2cBlock:
    """A subclass lets time pass, and serves the DMA requests."""

    bus: "I2cBus"

    def reset(self) -> None:
        self._target = 0x55
        self._enable = 0
        self._dma_control = self._tx_watermark = self._rx_watermark = 0
        self._to_send: list[int] = []
        self._received: list[int] = []
        self._flags = 0
        self._abort_source = 0
        self._command = 0
        self._first_byte = self._reading = False
        # Between an acknowledged address and the STOP. With no command, SCL is held low.
        self._addressed = False
        self._in_command = False
        # The command has met a stuck bus, and will never end.
        self._hung = False
        self._gave_up_hung = False
        self._in_background = False

    def restart(self) -> None:
        """The reset with which `I2C()` begins. A chip that it cuts short may be sending a 0."""
        if self._in_background and self._addressed and self._reading and self._in_command:
            self.bus.jam()
        self.reset()

    @property
    def wants_command(self) -> bool:
        return bool(self._dma_control & TX_DMA) and len(self._to_send) <= self._tx_watermark

    @property
    def offers_byte(self) -> bool:
        return bool(self._dma_control & RX_DMA) and len(self._received) > self._rx_watermark

    def read(self, offset: int) -> "int | None":
        """None for a register that is not modelled."""
        if offset == RAW_INTR_STAT:
            sent = self._enable & _ENABLED and not self._to_send and not self._in_command
            return self._flags | (_TX_EMPTY if sent else 0) | (_RX_FULL if self._received else 0)
        if offset == TX_ABRT_SOURCE:
            return self._abort_source
        if offset == RXFLR:
            return len(self._received)
        if offset == TXFLR:
            return len(self._to_send)
        if offset == DATA_CMD:
            return self.take()
        if offset in _CLEARS:
            self._flags &= ~_CLEARS[offset]
            if not self._flags & _TX_ABRT:
                self._abort_source = 0
            return 0
        if offset == STATUS:
            return self._status()
        if offset == ENABLE_STATUS:
            wedged = self._gave_up_hung and self._blocked()
            return int(bool(self._enable & _ENABLED) or self._active() or wedged)
        return {
            TAR: self._target,
            ENABLE: self._enable,
            DMA_CR: self._dma_control,
            DMA_TDLR: self._tx_watermark,
            DMA_RDLR: self._rx_watermark,
        }.get(offset)

    def write(self, offset: int, value: int) -> bool:
        """False for a register that is not modelled. Commands go through `put`."""
        if offset == ENABLE:
            self._set_enable(value)
        elif offset == TAR:
            if not self._enable & _ENABLED:
                self._target = value & 0xFFF
        elif offset == DMA_CR:
            self._dma_control = value & (RX_DMA | TX_DMA)
        elif offset == DMA_TDLR:
            self._tx_watermark = value % _FIFO_DEPTH
        elif offset == DMA_RDLR:
            self._rx_watermark = value % _FIFO_DEPTH
        else:
            return False
        return True

    def put(self, command: int, in_background: bool = True) -> None:
        if not self._enable & _ENABLED or self._flags & _TX_ABRT:
            return
        self._in_background = in_background
        if len(self._to_send) == _FIFO_DEPTH:
            self._flags |= _TX_OVER
            return
        self._to_send.append(command)
        if not self._in_command:
            self._next_command()

    def take(self) -> int:
        if self._received:
            return self._received.pop(0)
        self._flags |= _RX_UNDER
        return 0

    def refuse_blocking_if_busy(self, fed: bool, emptied: bool) -> None:
        """`fed` and `emptied`: a DMA channel would add to its commands, or take its bytes."""
        if self._in_background and self._active():
            cause = "is still on the wire" if self._in_command else "holds the bus without a STOP"
        elif fed or emptied:
            cause = "still has an active DMA channel"
        else:
            return
        raise MisuseError("a blocking I2C transfer began while a background one " + cause)

    def _after(self, bits: int, step: "Callable[[], None]") -> None:
        """Call `step` after this many bit times, and then serve the DMA requests."""
        raise NotImplementedError

    def _hz(self) -> int:
        raise NotImplementedError

    def _blocked(self) -> bool:
        return self.bus.stuck

    def _active(self) -> bool:
        return self._in_command or self._addressed

    def _status(self) -> int:
        to_send, received = len(self._to_send), len(self._received)
        return (
            self._active() * 0x21
            | (to_send < _FIFO_DEPTH) << 1
            | (to_send == 0) << 2
            | (received > 0) << 3
            | (received == _FIFO_DEPTH) << 4
        )

    def _set_enable(self, value: int) -> None:
        """Disabling sends no STOP, which is how the SDK gets its repeated START."""
        abort = self._enable & _ABORT | (value & _ABORT if self._enable & _ENABLED else 0)
        self._enable = value & (_ENABLED | _COMMANDS_BLOCKED) | abort
        if not value & _ENABLED:
            self._to_send.clear()
            self._received.clear()
            self._flags &= ~(_RX_UNDER | _RX_OVER | _TX_OVER | _ACTIVITY)
            if self._hung:
                self._hung = self._in_command = False
                self._gave_up_hung = True
        if not self._in_command:
            self._next_command()

    def _next_command(self) -> None:
        self._in_command = False
        if self._enable & _ABORT:
            if self._addressed:
                self._in_command = True
                self._after(1, self._stop)
            else:
                self._enable &= ~_ABORT
                self._abort(_USER_ABORT)
        elif self._to_send and not self._enable & _COMMANDS_BLOCKED:
            self._in_command = True
            command = self._command = self._to_send.pop(0)
            reading = bool(command & READ)
            if self._blocked():
                self._hang()
            elif command & _RESTART or not self._addressed or reading != self._reading:
                self._reading = reading
                self._flags |= _START_DET | _ACTIVITY
                self._after(1 + BYTE_BITS, self._end_address)
            else:
                self._begin_byte()

    def _hang(self) -> None:
        self._hung = True
        self._addressed = False

    def _end_address(self) -> None:
        self._addressed = self._address_to_bus(self._reading)
        self._first_byte = True
        if self._addressed:
            self._begin_byte()
        else:
            self._refused(_ADDRESS_NACK)

    def _begin_byte(self) -> None:
        self._after(BYTE_BITS, self._end_byte)

    def _end_byte(self) -> None:
        if self._reading:
            self._receive(self._byte_from_bus() | _FIRST_DATA_BYTE * self._first_byte)
            self._first_byte = False
        elif not self._byte_to_bus():
            self._refused(DATA_NACK)
            return
        if self._command & STOP:
            self._after(1, self._stop)
        else:
            self._next_command()

    def _address_to_bus(self, read: bool) -> bool:
        return self.bus.start(self._target & 0x7F, read, self._hz())

    def _byte_to_bus(self) -> bool:
        return self.bus.write(self._command & 0xFF)

    def _byte_from_bus(self) -> int:
        return self.bus.read()

    def _receive(self, entry: int) -> None:
        if len(self._received) == _FIFO_DEPTH:
            self._flags |= _RX_OVER
        elif self._enable & _ENABLED and not self._flags & _TX_ABRT:
            self._received.append(entry)

    def _refused(self, source: int) -> None:
        self._abort(source)
        self._after(1, self._stop)

    def _abort(self, source: int) -> None:
        self._abort_source |= source | len(self._to_send) << _FLUSH_COUNT_SHIFT
        self._flags |= _TX_ABRT
        self._to_send.clear()
        self._received.clear()

    def _stop(self) -> None:
        self.bus.stop()
        self._addressed = False
        self._flags |= STOP_DET
        self._next_command()
