"""An STM32's stop mode. A board that never sleeps has none of this in RAM."""

import machine
import pyb  # type: ignore[import-not-found, unused-ignore]

from boards.common.stm32 import ticks


def sleep(duration_ms: int) -> None:
    ticks.mark()
    machine.lightsleep(duration_ms)
    ticks.catch_up()
    # The wake-up is periodic, and would go on interrupting.
    pyb.RTC().wakeup(None)
