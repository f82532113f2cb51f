"""`machine.I2C` and `machine.UART`, with wire time and each port's own ways of failing."""

from microbms.standin import heap
from microbms.standin.cpu import Cpu
from microbms.standin.i2c_block import DATA_NACK
from microbms.standin.pins import Pin

_EIO = 5
_ENODEV = 19
_ETIMEDOUT = 110


class I2C:
    cpu: Cpu

    def __init__(
        self, bus: int, *, scl: Pin, sda: Pin, freq: int = 400_000, timeout: int = 50_000
    ) -> None:
        if self.cpu.port == "rp2" and (int(sda.pin) % 4, int(scl.pin) % 4) != (
            2 * bus,
            2 * bus + 1,
        ):
            raise ValueError("bad SCL or SDA pin")
        self._bus = self.cpu.wiring.i2c_buses[bus]
        self._hz = freq
        self._byte_us = 9_000_000 // freq
        self._timeout_us = timeout
        # The peripheral takes the pins over, and keeps them until someone uses them as GPIOs.
        scl.init(Pin.IN)
        sda.init(Pin.IN)
        self._block = self.cpu.i2c_blocks.get(bus)
        if self._block:
            self._block.open(self._bus, freq)

    @heap.native
    def writeto(self, address: int, data: bytes, stop: bool = True) -> int:
        """A refused data byte raises nothing, on either port."""
        self._enter()
        try:
            if not self._start(address, False):
                return 0
            self.cpu.spend(len(data) * self._byte_us)
            sent = 0
            while sent < len(data) and self._bus.write(data[sent]):
                sent += 1
            if stop:
                self._bus.stop()
            return sent
        finally:
            self._leave()

    @heap.native
    def readfrom_mem_into(self, address: int, register: int, buffer: bytearray) -> None:
        bus = self._bus
        self._enter()
        try:
            if self._start(address, False) and bus.write(register):
                self._read(address, buffer, 1 + len(buffer))
            else:
                # The buffer keeps what it held.
                bus.stop()
        finally:
            self._leave()

    @heap.native
    def readfrom_into(self, address: int, buffer: bytearray) -> None:
        self._enter()
        try:
            self._read(address, buffer, len(buffer))
        finally:
            self._leave()

    def _enter(self) -> None:
        self.cpu.hold_soft_handlers()
        if self._block:
            self._block.catch_up(changing=True)
            self._block.in_blocking_call = True

    def _leave(self) -> None:
        if self._block:
            self._block.in_blocking_call = False
        self.cpu.release_soft_handlers()

    def _read(self, address: int, buffer: bytearray, bytes_of_time: int) -> None:
        self._start(address, True)
        read = self._bus.read
        buffer[:] = bytes([read() for _ in range(len(buffer))])
        self.cpu.spend(bytes_of_time * self._byte_us)
        self._bus.stop()

    def _start(self, address: int, read: bool) -> bool:
        """False if an old abort makes it seem that the first byte was refused."""
        old_abort = self._block.begin_blocking(address, read) if self._block else 0
        if old_abort & DATA_NACK and not read:
            return False
        if old_abort:
            raise OSError(_EIO, "EIO")
        if self._bus.stuck:
            self.cpu.spend(self._timeout_us)
            raise OSError(_ETIMEDOUT, "ETIMEDOUT")
        self.cpu.spend(self._byte_us)
        if not self._bus.start(address, read, self._hz):
            self._bus.stop()
            raise OSError(_EIO if self.cpu.port == "rp2" else _ENODEV, "no acknowledge")
        return True


class UART:
    cpu: Cpu
    fifo_bytes = 32
    IRQ_RXIDLE = 0x40

    def __init__(
        self, uart: int, baudrate: int, *, tx: Pin, rx: Pin, rxbuf: int = 64, txbuf: int = 256
    ) -> None:
        line = self.cpu.wiring.serial_lines[uart]
        self._out = line.to_host
        # On other pins or at another speed, no byte gets through whole.
        wire = self.cpu.wiring.wire
        self._in_tune = (wire(tx.pin), wire(rx.pin), baudrate) == (line.tx, line.rx, self._out.baud)
        self._clock_hz = self.cpu.peripheral_hz
        self._received = b""
        self._unserved = 0
        self._rxbuf = rxbuf
        self._txbuf = txbuf
        line.to_mcu.on_byte = self._receive

    @heap.native
    def any(self) -> int:
        self.cpu.check()
        return len(self._received)

    @heap.native
    def readinto(self, buffer: bytearray) -> "int | None":
        self.cpu.check()
        count = min(len(buffer), len(self._received))
        buffer[:count] = self._received[:count]
        self._received = self._received[count:]
        return count or None

    @heap.native
    def write(self, data: bytes, length: "int | None" = None) -> "int | None":
        self.cpu.check()
        blocks = self.cpu.port == "stm32"
        data = bytes(data[:length])
        if not blocks:
            data = data[: max(0, self._txbuf - len(self._out.queue))]
        if self._works():
            self._out.send(data)
        if blocks:
            self.cpu.spend(len(data) * self._out.byte_us)
        return len(data) or None

    @heap.native
    def txdone(self) -> bool:
        self.cpu.check()
        return not self._out.queue

    def irq(self, handler: None, trigger: int) -> None:
        """Without a handler it only thins out the port's interrupts, which take no time here."""
        if handler is not None or trigger != self.IRQ_RXIDLE:
            raise NotImplementedError("the stand-in's UART calls no handler")

    def ioctl(self, request: int, events: int) -> int:
        return events & 1 if self._received else 0

    def _works(self) -> bool:
        return self._in_tune and self._clock_hz == self.cpu.peripheral_hz

    def _receive(self, byte: int) -> None:
        whole = self._works() and not self.cpu.slept_within(self._out.byte_us)
        # With interrupts off, nothing empties the UART's own FIFO.
        self._unserved = (
            self._unserved + 1 if self.cpu.clock.now_us < self.cpu.stalled_until_us else 0
        )
        if whole and self._unserved <= self.fifo_bytes and len(self._received) < self._rxbuf:
            self._received += bytes((byte,))
            self.cpu.interrupted = True
