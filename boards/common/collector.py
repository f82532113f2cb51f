"""Collects garbage at a moment of our choosing: just after a cycle, and between two requests."""

import gc

from firmware.scheduler import Task

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from firmware.readings import Readings

# Half a minute awake, in which the gauge and a display leave some 50 kB.
_CYCLES = 240
# Busy links to an inverter fill the heap in 10 s, and MicroPython would then collect at any moment.
_CYCLES_WITH_LINKS = 52
_PATIENCE_CYCLES = 2


class Collector(Task):
    period_ms = 0

    def __init__(
        self,
        readings: "Readings",
        request_begun: "Callable[[], object]" = bool,
        links: bool = False,
    ) -> None:
        """`request_begun` tells whether JBD's UART holds a byte."""
        self._readings = readings
        self._request_begun = request_begun
        self._cycles = self._left = _CYCLES_WITH_LINKS if links else _CYCLES

    def run(self, elapsed_ms: int) -> None:
        self._left -= 1
        if self._left <= _PATIENCE_CYCLES and self._is_good_moment():
            self._left = self._cycles
            gc.collect()

    def _is_good_moment(self) -> bool:
        # A cycle that has read the cells has kept the other links waiting long enough already.
        quiet = self._readings.age_ms or self._left <= 0
        return bool(quiet and not self._request_begun()) or self._left < -_PATIENCE_CYCLES
