"""Builds a stack that is paced by its two ALERT wires, which takes a Pico's DMA."""

import os

import machine
from rp2 import DMA  # type: ignore[import-not-found, unused-ignore]

from drivers.bq769x0.ahead import ReadAhead
from drivers.i2c_dma import DmaBus
from drivers.stack_pace import Pace
from firmware.scheduler import Task

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from machine import Pin

    from drivers.i2c_bus import I2cBus
    from drivers.idle import Idle

# Each I2C controller's address, and its DREQ for sending.
_RP2040_I2C = ((0x40044000, 32), (0x40048000, 34))
_RP2350_I2C = ((0x40090000, 44), (0x40098000, 46))


def reading_ahead(number: int, bus: "I2cBus", *others: "Any") -> ReadAhead:
    base, request = (_RP2350_I2C if "RP2350" in os.uname().machine else _RP2040_I2C)[number]
    return ReadAhead(DmaBus(bus, machine.mem32, base, request, DMA), *others)


class Pacing(Task):
    """Put it ahead of the other eager tasks: until it has run, a chip's ALERT hides its trips."""

    eager = True
    period_ms = 60_000

    def __init__(self, stack: "Any", alerts: "list[Pin]", idle: "Idle") -> None:
        self.pace = Pace(stack.chips, alerts, idle)
        stack.follow(self.pace)

    def run(self, elapsed_ms: int) -> None:
        self.pace.prepare()
