"""Collects garbage at a moment of our choosing: just after a cycle, and between two requests."""

from boards.common import pages
from firmware.scheduler import Task

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from firmware.readings import Readings

# In this time the gauge and a display leave some 50 kB.
_EVERY_MS = 30_000
# Busy links to an inverter fill the heap in 12 s, and MicroPython would then collect at any moment.
_WITH_LINKS_MS = 10_000
# The reports of other packs fill it sooner still.
_WITH_PACKS_MS = 2000
_PATIENCE_CYCLES = 2


class Collector(Task):
    def __init__(
        self,
        readings: "Readings",
        request_begun: "Callable[[], object]" = bool,
        links: bool = False,
        packs: bool = False,
    ) -> None:
        """`request_begun` tells whether JBD's UART holds a byte."""
        self._readings = readings
        self._request_begun = request_begun
        self.period_ms = self._every_ms = (
            _WITH_PACKS_MS if packs else _WITH_LINKS_MS if links else _EVERY_MS
        )
        self._late_cycles = 0

    def run(self, elapsed_ms: int) -> None:
        # A cycle that has read the cells has kept the other links waiting long enough already.
        quiet = self._readings.age_ms or self._late_cycles >= _PATIENCE_CYCLES
        if (quiet and not self._request_begun()) or self._late_cycles > 2 * _PATIENCE_CYCLES:
            self._late_cycles = 0
            self.period_ms = self._every_ms
            pages.collect()
        else:
            self._late_cycles += 1
            self.period_ms = 0
