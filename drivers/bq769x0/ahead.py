"""A BQ769x0 whose samples are read ahead of the cycle, by DMA, from the moment that ALERT rises."""

from micropython import const

from drivers.bq769x0.chip import Bq769x0
from drivers.bq769x0.kernels import unpack
from drivers.crc8 import CRC8
from firmware.front_end import SLICE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from drivers.i2c_dma import DmaBus

_SYS_STAT = const(0x00)
_CC_READY = const(0x80)
_WHOLE = SLICE[:]


class ReadAhead(Bq769x0):
    """Call `prepare` after each sample, and `take` for the next. `poll` does all that they cannot.

    The wire carries what it does for `poll`, but the flag is cleared and the status checked later.
    """

    def __init__(self, bus: "DmaBus", *others: "Any") -> None:
        super().__init__(bus, *others)  # type: ignore[arg-type]
        self.bus = bus
        self._planned = self._flag_stands = False

    def poll(self, elapsed_ms: int) -> bool:
        self.bus.finish()
        # By now it may stand for a newer sample.
        self._flag_stands = False
        return Bq769x0.poll(self, elapsed_ms)

    def prepare(self) -> bool:
        """False if the chip has tripped or failed."""
        try:
            if self._flag_stands:
                self._flag_stands = False
                self.link.write(_SYS_STAT, _CC_READY)
            if self.ready and not self._sample_due:
                self._sample_due = self._check_status() and not self.trips
        except OSError:
            self._failed()
        if self._sample_due:
            self._arm()
        return self._sample_due

    def take(self) -> bool:
        """Whether the read has brought a sound sample, and nothing else."""
        if not (self.bus.finish() and self._received.startswith(self._only_flagged)):
            return False
        if not self._unpack() or not self._measurements.data.startswith(self._expected_config):
            return False
        self._flag_stands = True
        self._accept_sample()
        return True

    def _set_up(self) -> None:
        # The part that has just been detected need not be the last one.
        self._planned = False
        Bq769x0._set_up(self)

    def _arm(self) -> None:
        if not self._planned:
            self._plan()
        self.bus.arm(self.link.address)

    def _plan(self) -> None:
        stride = 2 if self.link.crc else 1
        block = self._measurements
        self._first_crc = CRC8[self.link.address << 1 | 1]
        self._only_flagged = bytes((_CC_READY, CRC8[self._first_crc ^ _CC_READY]))[:stride]
        runs = (_SYS_STAT, stride), (block.register, stride * len(block.data))
        self._received = self.bus.plan(runs)
        self._sample: Any = memoryview(self._received)[stride:]
        self._planned = True

    def _unpack(self) -> bool:
        data = self._measurements.data
        if self.link.crc:
            return unpack(self._sample, data, len(data), CRC8, self._first_crc)
        data[_WHOLE] = self._sample
        return True
