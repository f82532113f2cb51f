"""An RP2040's I2C controller on the virtual clock, for the transfers that DMA feeds."""

import struct

from microbms.standin import i2c_block
from microbms.standin.cpu import Halted
from microbms.standin.i2c_block import BYTE_BITS, COMMAND_BITS, READ, I2cBlock, MisuseError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from microbms.models.wires import I2cBus
    from microbms.standin.dma import Channel, Engine

BASES = (0x40044000, 0x40048000)


class PacedI2c(I2cBlock):
    """A run of plain reads between two channels leaves the FIFOs as it found them, and so takes
    one clock event. As in a blocking read, the chip gives all its bytes when the run begins.
    """

    def __init__(self, engine: "Engine", number: int) -> None:
        self._engine = engine
        self._cpu = engine.cpu
        self._tx_dreq = i2c_block.TX_DREQ + 2 * number
        self._rx_dreq = i2c_block.RX_DREQ + 2 * number
        self._data_address = BASES[number] + i2c_block.DATA_CMD
        engine.fifos[self._data_address] = self
        engine.pacers[self._tx_dreq] = engine.pacers[self._rx_dreq] = self
        self._timer = self._cpu.clock.timer(self._advance)
        self._bus_hz = 0
        self.in_blocking_call = self._putting = False
        self.reset()

    def reset(self) -> None:
        super().reset()
        self._timer.cancel()
        # The bytes of the run that have yet to arrive, and when the first of them began.
        self._run = b""
        self._run_from_us = 0
        # What the chip gave for a run that was then cut short.
        self._given = b""
        self._frozen = False

    def open(self, bus: "I2cBus", hz: int) -> None:
        """What `I2C()` does. The DMA channels are none of its business."""
        self.catch_up(changing=True)
        self.restart()
        self.bus = bus
        self._bus_hz = hz
        self._byte_us = BYTE_BITS * 1_000_000 // hz
        self.write(i2c_block.DMA_CR, i2c_block.RX_DMA | i2c_block.TX_DMA)
        self.write(i2c_block.ENABLE, 1)
        self._engine.serve()

    def load(self, offset: int) -> "int | None":
        self.catch_up(changing=offset == i2c_block.DATA_CMD)
        return self.read(offset)

    def store(self, offset: int, value: int) -> bool:
        if not self._bus_hz:
            raise MisuseError("an I2C register was written before I2C() had set the block up")
        self.catch_up(changing=True)
        if offset == i2c_block.DATA_CMD:
            self.put(value)
        elif not self.write(offset, value):
            return False
        self._engine.serve()
        return True

    def put(self, command: int, in_background: bool = True) -> None:
        if self.in_blocking_call:
            raise MisuseError("a background I2C transfer began in the middle of a blocking one")
        # The channel that brings this command has yet to count it, so no run may begin.
        self._putting = True
        super().put(command, in_background)
        self._putting = False

    def begin_blocking(self, address: int, read: bool) -> int:
        """Leaves the registers as the SDK does. Returns the cause of an abort that nobody had
        cleared, which the SDK takes for its own.
        """
        engine = self._engine
        if self._in_background or self._received or self._enable != 1 or engine.running:
            self.catch_up(changing=True)
            self.write(i2c_block.ENABLE, 0)
            self.refuse_blocking_if_busy(
                bool(engine.waiting_on(self._tx_dreq)),
                read and bool(engine.waiting_on(self._rx_dreq)),
            )
            self._enable, self._in_background = 1, False
        self._target = address
        if read:
            self._flags |= i2c_block.STOP_DET
        source = self._abort_source
        if source:
            self.read(i2c_block.CLR_TX_ABRT)
        return source

    def catch_up(self, changing: bool) -> None:
        """Deliver the run's bytes up to now. Before a change, go on a byte at a time."""
        if not self._run:
            return
        now_us = self._cpu.clock.now_us
        self._deliver(min((now_us - self._run_from_us) // self._byte_us, len(self._run) - 1))
        if changing:
            self._given, self._run = self._run + self._given, b""
            self._step = self._end_byte
            self._timer.start(self._run_from_us + self._byte_us - now_us)

    def thaw(self) -> None:
        if self._frozen:
            self._timer.start(0)

    def _hz(self) -> int:
        return self._bus_hz

    def _after(self, bits: int, step: "Callable[[], None]") -> None:
        self._step = step
        self._timer.start(bits * 1_000_000 // self._bus_hz)

    def _advance(self) -> None:
        self._frozen = self._cpu.in_lightsleep
        if self._frozen or not self._cpu.alive:
            return
        # An injected fault may spend time, and no handler must find the step half done.
        self._cpu.hold_soft_handlers()
        try:
            self._step()
            self._engine.serve()
        except OSError:
            # This is how a fault that is injected into the bus says that the master times out.
            self._hang()
        except Halted:
            pass
        finally:
            self._cpu.release_soft_handlers()

    def _begin_byte(self) -> None:
        may_run = self._command & COMMAND_BITS == READ and not self._putting
        count = self._run_length() if may_run else 0
        if not count:
            super()._begin_byte()
            return
        read = self.bus.read
        given = self._given + bytes([read() for _ in range(count - len(self._given))])
        self._run, self._given = given[:count], given[count:]
        self._run_from_us = self._cpu.clock.now_us
        self._step = self._end_run
        self._timer.start(count * self._byte_us)

    def _run_length(self) -> int:
        """How many bytes can pass with nothing but plain reads entering the FIFO, and no
        channel ending.
        """
        # A byte that has just arrived, and the place of the command just begun, are served first.
        self._engine.serve()
        feeders = self._engine.waiting_on(self._tx_dreq)
        takers = self._engine.waiting_on(self._rx_dreq)
        if len(feeders) != 1 or len(takers) != 1 or not self._steady(feeders[0], takers[0]):
            return 0
        feeder, taker = self._feeder, self._taker = feeders[0], takers[0]
        room = taker.target.length - taker.target.at
        words = feeder.coming_words(min(feeder.left - 1, taker.left - 1, room))
        for count, word in enumerate(words):
            if word & COMMAND_BITS != READ:
                return count
        return len(words)

    def _steady(self, feeder: "Channel", taker: "Channel") -> bool:
        return (
            (self._enable, self._dma_control, self._rx_watermark) == (1, 3, 0)
            and len(self._to_send) == self._tx_watermark + 1
            and all(word & COMMAND_BITS == READ for word in self._to_send)
            and feeder.source.buffer is not None
            and feeder.read_step > 1
            and (feeder.target.at, feeder.write_step) == (self._data_address, 0)
            and (taker.source.at, taker.read_step, taker.write_step) == (self._data_address, 0, 1)
            and not self._cpu.in_lightsleep
        )

    def _deliver(self, count: int) -> None:
        if count:
            target = self._taker.target
            struct.pack_into(f"{count}s", target.buffer, target.at, self._run[:count])
            self._run = self._run[count:]
            self._run_from_us += count * self._byte_us
            self._first_byte = False
            self._taker.advance(count)
            self._feeder.advance(count)

    def _end_run(self) -> None:
        self._deliver(len(self._run))
        if self._blocked():
            self._hang()
        else:
            super()._begin_byte()

    def _byte_from_bus(self) -> int:
        if not self._given:
            return self.bus.read()
        byte, self._given = self._given[0], self._given[1:]
        return byte

    def _end_address(self) -> None:
        self._given = b""
        super()._end_address()
