"""A Pico's I2C controller on the virtual clock, for the transfers that DMA feeds."""

import struct

from microbms.standin import i2c_block
from microbms.standin.cpu import Halted
from microbms.standin.i2c_block import BYTE_BITS, COMMAND_BITS, READ, STOP, I2cBlock, MisuseError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from microbms.models.wires import I2cBus
    from microbms.standin.dma import Engine


class PacedI2c(I2cBlock):
    """Two short cuts save a clock event for each byte. A leap is a whole read of registers,
    and is retraced if device code looks before its end. A run is a row of plain reads, which
    leaves the FIFOs as it found them. As in a blocking read, the chip gives all its bytes when
    either begins.
    """

    def __init__(self, engine: "Engine", base: int, tx_dreq: int) -> None:
        self._engine = engine
        self._cpu = engine.cpu
        self._tx_dreq, self._rx_dreq = tx_dreq, tx_dreq + 1
        self._data_address = base + i2c_block.DATA_CMD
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
        self._leap_from_us: int | None = None
        self._retraced_us: int | None = None
        # The acknowledgements and bytes that the chip has given ahead of their time.
        self._answers: list[bool] = []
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
        if self._engine.running:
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
        if self._leap_from_us is not None:
            self._retrace()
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
        self._wait(bits * 1_000_000 // self._bus_hz, step)

    def _wait(self, duration_us: int, step: "Callable[[], None]") -> None:
        self._step = step
        if self._retraced_us is None:
            self._timer.start(duration_us)
        else:
            self._retraced_us += duration_us

    def _now_us(self) -> int:
        return self._cpu.clock.now_us if self._retraced_us is None else self._retraced_us

    def _advance(self) -> None:
        self._frozen = self._cpu.in_lightsleep
        if self._frozen or not self._cpu.alive:
            return
        # An injected fault may spend time, and no handler must find the step half done.
        self._cpu.hold_soft_handlers()
        try:
            self._step()
            if self._engine.running and self._leap_from_us is None:
                self._engine.serve()
        except OSError:
            # This is how a fault that is injected into the bus says that the master times out.
            self._hang()
        except Halted:
            pass
        finally:
            self._cpu.release_soft_handlers()

    def _begin_byte(self) -> None:
        kind = 0 if self._putting else self._command & COMMAND_BITS
        if kind == READ:
            self._begin_run()
        elif kind or not self._first_byte or self._putting or not self._begin_leap():
            super()._begin_byte()

    def _begin_leap(self) -> bool:
        """Just after its address, take on a whole read of registers, if this is one."""
        if len(self._to_send) != 1 or self._to_send[0] & (READ | STOP) != READ or self._answers:
            return False
        if self._tx_watermark or self._received or not self._find_channels():
            return False
        feeder = self._feeder
        words = feeder.coming_words(min(feeder.left, self._room() - 1))
        if READ | STOP not in words or not feeder.ends_unnoticed():
            return False
        plain = words.index(READ | STOP)
        if words[:plain].count(READ) != plain:
            return False
        answers = [self._byte_to_bus()]
        if answers[0]:
            answers.append(self._address_to_bus(True))
        self._answers = answers
        if not answers[-1]:
            return False
        read = self.bus.read
        self._given = bytes([read() for _ in range(plain + 2)])
        self._leap_from_us = self._cpu.clock.now_us
        address_us = (1 + BYTE_BITS) * 1_000_000 // self._bus_hz
        self._wait(address_us + (plain + 3) * self._byte_us, self._end_leap)
        return True

    def _end_leap(self) -> None:
        if self._blocked():
            self._retrace()
            return
        given, target = self._given, self._taker.target
        struct.pack_into(f"{len(given)}s", target.buffer, target.at, given)
        self._leap_from_us = None
        self._to_send.clear()
        self._reading = True
        self._feeder.advance(len(given) - 1)
        self._taker.advance(len(given))
        self._after(1, self._stop)

    def _retrace(self) -> None:
        """Go through the leap step by step up to now, with the answers that the chip gave."""
        now_us = self._cpu.clock.now_us
        self._retraced_us, self._leap_from_us = self._leap_from_us, None
        self._timer.cancel()
        super()._begin_byte()
        while not self._hung and self._now_us() <= now_us:
            self._step()
            self._engine.serve()
        if not self._hung:
            self._timer.start(self._now_us() - now_us)
        self._retraced_us = None

    def _begin_run(self) -> None:
        count = self._run_length()
        if not count:
            super()._begin_byte()
            return
        read = self.bus.read
        given = self._given + bytes([read() for _ in range(count - len(self._given))])
        self._run, self._given = given[:count], given[count:]
        self._run_from_us = self._now_us()
        self._wait(count * self._byte_us, self._end_run)

    def _run_length(self) -> int:
        """How many bytes can pass with nothing but plain reads entering the FIFO, and no
        channel ending.
        """
        # A byte that has just arrived, and the place of the command just begun, are served first.
        self._engine.serve()
        if len(self._to_send) != self._tx_watermark + 1 or not self._find_channels():
            return 0
        if any(word & COMMAND_BITS != READ for word in self._to_send):
            return 0
        words = self._feeder.coming_words(min(self._feeder.left, self._room()) - 1)
        for count, word in enumerate(words):
            if word & COMMAND_BITS != READ:
                return count
        return len(words)

    def _room(self) -> int:
        taker = self._taker
        return min(taker.left, taker.target.length - taker.target.at)

    def _find_channels(self) -> bool:
        """Whether one channel feeds words from a buffer, and one takes each byte as it comes."""
        feeders = self._engine.waiting_on(self._tx_dreq)
        takers = self._engine.waiting_on(self._rx_dreq)
        if len(feeders) != 1 or len(takers) != 1:
            return False
        feeder, taker = self._feeder, self._taker = feeders[0], takers[0]
        return (
            (self._enable, self._dma_control, self._rx_watermark) == (1, 3, 0)
            and feeder.source.buffer is not None
            and feeder.read_step > 1
            and (feeder.target.at, feeder.write_step) == (self._data_address, 0)
            and (taker.source.at, taker.read_step, taker.write_step) == (self._data_address, 0, 1)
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

    def _byte_to_bus(self) -> bool:
        return self._answers.pop(0) if self._answers else super()._byte_to_bus()

    def _address_to_bus(self, read: bool) -> bool:
        if self._answers:
            return self._answers.pop(0)
        self._given = b""
        return super()._address_to_bus(read)

    def _set_enable(self, value: int) -> None:
        if not value & 1 and not self._reading:
            # The commands that would have had the later answers are flushed.
            del self._answers[1:]
        super()._set_enable(value)

    def _hang(self) -> None:
        self._answers = []
        super()._hang()

    def _stop(self) -> None:
        self._answers = []
        super()._stop()
