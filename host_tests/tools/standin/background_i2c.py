"""A device script that runs I2C transfers by DMA, a board for it, and what it must report."""

from microbms.models.clock import Clock
from microbms.models.wires import I2cBus, Wiring

SCRIPT = """
import machine, rp2, time
from array import array
from machine import I2C, Pin, mem32

TAR, DATA, RAW, CLR_ABRT, CLR_STOP, ENABLE, STATUS = 4, 0x10, 0x34, 0x54, 0x60, 0x6C, 0x70
TXFLR, RXFLR, SOURCE, TDLR, RDLR, ENABLED = 0x74, 0x78, 0x80, 0x8C, 0x90, 0x9C
READ, STOP, RESTART, RX_OVER, ABRT, STOP_DET = 0x100, 0x200, 0x400, 2, 0x40, 0x200

def reads(register, count):
    return [register, READ | RESTART] + [READ] * (count - 2) + [READ | STOP]

class Bus:
    def __init__(self, number):
        self.number, self.base = number, 0x40044000 + 0x4000 * number
        self.tx, self.rx = rp2.DMA(), rp2.DMA()
        self.open()
    def open(self):
        n = self.number
        self.i2c = I2C(n, sda=Pin(4 + 2 * n), scl=Pin(5 + 2 * n), freq=100_000, timeout=2000)
    def get(self, offset):
        return mem32[self.base + offset]
    def set(self, offset, value):
        mem32[self.base + offset] = value
    def start(self, words, count, address=8, kind="H"):
        self.words, self.data = array(kind, words), bytearray(count)
        for offset, value in ((ENABLE, 0), (TAR, address), (ENABLE, 1)):
            self.set(offset, value)
        self.get(CLR_STOP)
        tx, rx, dreq = self.tx, self.rx, 32 + 2 * self.number
        if count:
            ctrl = rx.pack_ctrl(size=0, inc_read=0, treq_sel=dreq + 1, irq_quiet=0)
            rx.config(read=self.base + DATA, write=self.data, count=count, ctrl=ctrl, trigger=1)
        tx.ctrl = tx.pack_ctrl(size="BHI".index(kind), inc_write=0, treq_sel=dreq)
        tx.read, tx.write, tx.count = self.words, self.base + DATA, len(words)
        tx.active(1)
    def state(self):
        flags = self.get(RAW) & (RX_OVER | ABRT | STOP_DET)
        return self.tx.active(), self.rx.active(), flags, self.get(STATUS)
    def blocking(self):
        data = bytearray(2)
        try:
            self.i2c.readfrom_mem_into(8, 3, data)
        except OSError as error:
            return error.args[0]
        return list(data)

def run(say):
    a, b = Bus(0), Bus(1)
    ends = []
    a.rx.irq(lambda channel: ends.append(channel.count))
    a.start(reads(1, 40) + reads(100, 3), 43)
    b.start(reads(50, 60), 60, kind="I")
    say("running", a.state()[:2], b.state()[:2])
    time.sleep_ms(8)
    say("both", list(a.data), list(b.data), a.state(), list(ends))

    a.start(reads(0, 200), 200)
    say("beside", b.blocking(), a.rx.active())
    a.set(TAR, 9)
    time.sleep_ms(3)
    left = a.rx.count
    machine.lightsleep(30)
    say("slept", 130 < left < 170, 0 <= left - a.rx.count < 20, a.get(TAR))
    time.sleep_ms(20)
    say("woke", a.data == bytes(range(200)))

    a.start(reads(0, 30), 30, address=9)
    time.sleep_ms(2)
    say("nack", a.state(), a.rx.count, a.get(SOURCE) & 0x1FFFF)
    a.rx.active(0)
    say("uncleared", a.rx.count, a.blocking(), a.blocking())

    a.start(reads(0, 20), 0)
    time.sleep_ms(4)
    say("overflow", a.state(), a.get(RXFLR), a.get(DATA), a.get(DATA), a.blocking())

    a.set(RDLR, 3)
    a.start(reads(0, 10), 10)
    time.sleep_ms(3)
    say("watermark", a.rx.count, a.get(RXFLR))
    a.rx.active(0)
    a.open()

    a.start([7], 0)
    time.sleep_ms(2)
    a.set(ENABLE, 0)
    say("held", a.state(), a.get(ENABLED))
    a.set(ENABLE, 1)
    a.set(ENABLE, 3)
    time.sleep_ms(2)
    say("released", a.state(), a.get(ENABLE), a.get(SOURCE))
    a.get(CLR_ABRT)

    a.set(TDLR, 15)
    a.start(reads(0, 200), 200)
    time.sleep_ms(2)
    say("filled", a.get(TXFLR))
    a.set(ENABLE, 3)
    time.sleep_ms(2)
    say("aborted", a.state(), a.get(SOURCE) >> 16)
    a.rx.active(0)
    a.open()

    a.start([3], 0, kind="B")
    time.sleep_ms(2)
    say("replicated", a.state(), a.get(RXFLR))

    a.start(reads(0, 200), 200)
    time.sleep_ms(2)
    a.tx.active(0)
    a.rx.active(0)
    a.open()
    a.start(reads(0, 4), 4)
    time.sleep_ms(2)
    a.set(ENABLE, 3)
    say("stuck", a.state(), a.get(ENABLE))

    b.start(reads(0, 200), 200)
    time.sleep_ms(2)
    b.blocking()
"""

REPORT = [
    ("running", (True, True), (True, True)),
    (
        "both",
        list(range(1, 41)) + list(range(100, 103)),
        list(range(50, 110)),
        (False, False, 0x200, 6),
        [0],
    ),
    ("beside", [3, 4], True),
    ("slept", True, True, 8),
    ("woke", True),
    ("nack", (False, True, 0x240, 6), 30, 1),
    ("uncleared", 0, 5, [3, 4]),
    ("overflow", (False, False, 0x202, 0x1E), 16, 0x800, 1, [3, 4]),
    ("watermark", 3, 3),
    ("held", (False, False, 0, 0x27), 1),
    ("released", (False, False, 0x240, 6), 1, 1 << 16),
    ("filled", 16),
    ("aborted", (False, True, 0x240, 6), 16 << 7 | 1),
    # The byte 3 arrives as 0x303: a read with a STOP.
    ("replicated", (False, False, 0x200, 0x0E), 1),
    ("stuck", (True, True, 0, 0x23), 3),
]
LAST_WORDS = "a blocking I2C transfer began while a background one is still on the wire"


class Counter:
    """A chip at address 8 in which each register holds its own number."""

    max_hz = 100_000
    pointer = 0

    def start(self, address, read):
        return address == 8

    def write(self, byte):
        self.pointer = byte
        return True

    def read(self):
        self.pointer += 1
        return (self.pointer - 1) & 0xFF

    def stop(self):
        pass


def two_buses():
    wiring = Wiring(Clock())
    for number in (0, 1):
        bus = I2cBus(wiring.wire(5 + 2 * number), wiring.wire(4 + 2 * number))
        bus.devices.append(Counter())
        wiring.i2c_buses[number] = bus
    return wiring
