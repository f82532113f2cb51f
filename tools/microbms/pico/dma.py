"""rp2040py's DMA channels, mended where they differ from the data sheet."""

from rp2040py.peripherals import dma
from rp2040py.rp2040 import RP2040


class Dma:
    def __init__(self, mcu: RP2040) -> None:
        # Whether the bus access under way is a channel's, and not the core's.
        self.has_bus = False
        self._block = mcu.dma
        mcu.dma.channels = [_Channel(self, mcu, old.index) for old in mcu.dma.channels]

    def request(self, dreq: int, level: bool) -> None:
        (self._block.set_dreq if level else self._block.clear_dreq)(dreq)

    def waits_on(self, dreq: int) -> bool:
        return any(channel.treq == dreq and channel.active for channel in self._block.channels)


class _Channel(dma.RPDMAChannel):
    def __init__(self, owner: Dma, mcu: RP2040, index: int) -> None:
        self._owner = owner
        super().__init__(mcu.dma, mcu, index)

    def start(self) -> None:
        """The emulator's stays busy for ever with a count of 0."""
        super().start()
        if not self._trans_count:
            self.abort()

    def transfer(self) -> None:
        """The emulator's goes ahead even if the request has been withdrawn meanwhile."""
        if self.active and self.dma.dreq.get(self.treq, True):
            self._owner.has_bus = True
            try:
                super().transfer()
            finally:
                self._owner.has_bus = False

    def abort(self) -> None:
        """The emulator's keeps its count."""
        super().abort()
        self._trans_count = 0

    def reset(self) -> None:
        """The emulator's stays busy, and so ignores its next trigger."""
        self.abort()
        super().reset()
