"""Builds the lights, buzzer and display that a board has."""

from boards.common.buses import open_bus

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from machine import Pin

    from boards.common.description import Board
    from firmware.bms import Bms
    from firmware.scheduler import Task
    from firmware.settings import Settings

# What can be sent in under 8 ms, at the clock of the front end whose bus the display shares.
_CHARACTERS_PER_TURN = {"bq769x0": 11, "bq76952": 21}


def build(
    bms: "Bms", board: "Board", settings: "Settings", outputs: "dict[str, Pin]"
) -> "list[Task]":
    """Parts that are switched off are built too, because a setting can switch them on."""
    tasks: list[Any] = []
    if "status_light" in outputs:
        from firmware.features.panel.status_light import StatusLight

        tasks.append(StatusLight(bms, [outputs["status_light"]]))
    if "run_light" in outputs:
        from firmware.features.panel.light_bar import ROLES, LightBar

        tasks.append(LightBar(bms, [outputs[role] for role in ROLES]))
    if "buzzer" in outputs:
        from firmware.features.panel.buzzer import Buzzer

        tasks.append(Buzzer(bms, outputs["buzzer"]))
    if board.display_i2c is not None:
        tasks.append(_display(bms, board))
    bms.parts += tasks
    return tasks


def _display(bms: "Bms", board: "Board") -> "Task":
    from drivers.ssd1306 import Ssd1306
    from firmware.features.panel.display import Display

    chip = next(chip for chip in board.chips if chip.i2c == board.display_i2c)
    # A chip that is read by DMA lends its bus, which knows when that is under way.
    stacked = getattr(bms.front_end, "chips", None)
    lent = stacked and getattr(stacked[board.chips.index(chip)], "bus", None)
    display = Ssd1306(lent or open_bus(chip, board.front_end))
    return Display(bms, display, _CHARACTERS_PER_TURN[board.front_end])
