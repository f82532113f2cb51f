"""A Pico's I2C bus, on which DMA can read a chip's registers while the processor does other work.

It only ever reads. Whatever goes wrong with it, `machine.I2C` is still there to do the job.
"""

from array import array

from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from machine import I2C, Pin

    from drivers.i2c_bus import I2cBus

_IC_TAR = const(0x04)
_IC_DATA_CMD = const(0x10)
_IC_ENABLE = const(0x6C)
# IC_DATA_CMD. Without the first, its low byte is written.
_READ = const(0x100)
_STOP = const(0x200)
_RESTART = const(0x400)
_BYTE = const(0)
_HALF_WORD = const(1)
# CH0_DBG_CTDREQ.
_DMA_CREDITS = 0x50000800
_CHANNEL_BYTES = const(0x40)

# The last byte's NACK and the STOP follow its arrival.
_STOP_US = const(25)
_STEP_US = const(50)
# A hundred bytes at 100 kHz, and a fifth more.
_MOST_STEPS = const(220)
# A read that never ends holds its sample up, so this many calls of `arm` then do nothing.
_RESTING_TURNS = const(40)
_ETIMEDOUT = const(110)


class DmaBus:
    """Serves as an `I2cBus`. `plan` a read once, `arm` it each time, and let a pin `start` it."""

    def __init__(
        self, bus: "I2cBus", mem32: "Any", base: int, request: int, channel: "Callable[[], Any]"
    ) -> None:
        """`request` is the controller's DREQ for sending. The next one is for receiving."""
        self._bus = bus
        self.recover, self.sleep_us = bus.recover, bus.sleep_us
        self._mem32 = mem32
        # An address is too large for a small integer, so a sum would allocate.
        self._target, self._enable = base + _IC_TAR, base + _IC_ENABLE
        feeder, taker = self._feeder, self._taker = channel(), channel()
        feeder.write = taker.read = base + _IC_DATA_CMD
        _control(feeder, size=_HALF_WORD, inc_write=False, treq_sel=request)
        _control(taker, size=_BYTE, inc_read=False, treq_sel=request + 1, irq_quiet=False)
        self._credits = [_DMA_CREDITS + _CHANNEL_BYTES * each.channel for each in (feeder, taker)]
        # A read counts as started until it is finished, however long ago its last byte came.
        self.armed = self.started = False
        # The pin has asked for a read that was not armed.
        self.missed = False
        self._resting_turns = 0

    @property
    def i2c(self) -> "I2C":
        """Whoever uses the bus disarms it, and waits for a read that is under way."""
        self.armed = False
        if self.started:
            self._wait()
        return self._bus.i2c

    def notify(self, wake: "Callable[[Any], None]") -> None:
        """It is called, maybe in a hard interrupt, when a read has ended or been missed."""
        self._wake = wake
        self._taker.irq(wake, hard=True)

    def plan(self, runs: "tuple[tuple[int, int], ...]") -> bytearray:
        """Each run is a register, and a count of bytes from there. They all land in the result."""
        self._commands = commands = array("H")
        for register, count in runs:
            commands.append(register)
            commands.extend(array("H", [_READ] * count))
            commands[-count] |= _RESTART
            commands[-1] |= _STOP
        self._received = bytearray(len(commands) - len(runs))
        self._feeder.count = len(commands)
        self._taker.count = len(self._received)
        return self._received

    def arm(self, address: int) -> None:
        if self.armed or self.started:
            return
        if self._resting_turns:
            self._resting_turns -= 1
            return
        # The target can only be changed while the controller is off.
        self._mem32[self._enable] = 0
        self._mem32[self._target] = address
        self._mem32[self._enable] = 1
        # The processor has used the same FIFOs, which may have left requests counted.
        self._mem32[self._credits[0]] = self._mem32[self._credits[1]] = 0
        self._feeder.read = self._commands
        self._taker.write = self._received
        self.armed = True

    def start(self, pin: "Pin") -> None:
        """A soft interrupt's handler. A hard one of this length would delay the trip's."""
        if self.armed:
            self.armed = False
            self.started = True
            self._taker.active(1)
            self._feeder.active(1)
        else:
            self.missed = True
            self._wake(pin)

    def bytes_to_come(self) -> int:
        return self._taker.count  # type: ignore[no-any-return]

    def finish(self) -> bool:
        """Disarm, and wait for a read that is under way. True if one has brought all its bytes."""
        self.armed = self.missed = False
        if self.started:
            self._wait()
        whole, self.started = self.started, False
        return whole

    def _wait(self) -> None:
        steps = _MOST_STEPS
        while self._taker.active() or self._feeder.active():
            if not steps:
                return self._give_up()
            steps -= 1
            self.sleep_us(_STEP_US)
        return self.sleep_us(_STOP_US)

    def _give_up(self) -> None:
        """After a NACK no more bytes come. Setting the controller up afresh clears its abort."""
        self._feeder.active(0)
        self._taker.active(0)
        self.started = False
        self._resting_turns = _RESTING_TURNS
        self.recover(OSError(_ETIMEDOUT))


def _control(channel: "Any", **fields: int) -> None:
    """On an RP2350, MicroPython 1.25's defaults give a channel a ring, and chain it to another."""
    channel.ctrl = channel.pack_ctrl(chain_to=channel.channel, ring_size=0, ring_sel=0, **fields)
