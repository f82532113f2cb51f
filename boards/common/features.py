"""Imports and builds the optional features that a board has the parts for, and no others."""

import select

from boards.common.ports import port
from boards.common.room import SMALL
from drivers.idle import Idle

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from machine import Pin

    from boards.common.description import Board
    from boards.common.stacking import Pacing
    from drivers.ble_pipe import BlePipe
    from firmware.ble.port import BlePort
    from firmware.bms import Bms
    from firmware.interfaces import Files, Link
    from firmware.inverter.battery import LinkTask
    from firmware.jbd.access import Access
    from firmware.scheduler import Task
    from firmware.settings import Settings

_LINK_SETTINGS = ("inverter_can", "inverter_rs485", "parallel_address")
_WAKING_INPUTS = ("key", "switch", "charger", "load")
_WAYS_TO_SLEEP = (
    "sleep_after_ms",
    "deep_sleep_after_ms",
    "off_after_undervoltage_ms",
    "off_after_rest_ms",
)


def idle_for(board: "Board", settings: "Settings", inputs: "dict[str, Pin]") -> Idle:
    """Call before any UART is opened."""
    waking = [inputs[role] for role in _WAKING_INPUTS if role in inputs]
    if not waking and not any(settings[name] for name in _WAYS_TO_SLEEP):
        return Idle(select.poll(), inputs.get("alert"))
    from drivers.dozer import Dozer

    return Dozer(select.poll(), inputs.get("alert"), port.light_sleep(), waking)


def pace_stack(front_end: "Any", inputs: "dict[str, Pin]", idle: Idle) -> "Pacing":
    from boards.common.stacking import Pacing

    return Pacing(front_end, [inputs["alert"], inputs["upper_alert"]], idle)


def start_radio(board: "Board", files: "Files", idle: Idle) -> "BlePipe | None":
    if not board.radio:
        return None
    from boards.common import radio

    return radio.start(files, idle)


def radio_links(pipe: "BlePipe | None", access: "Access") -> "list[BlePort]":
    if pipe is None:
        return []
    from firmware.ble.port import BlePort
    from firmware.jbd.responder import Responder

    link = BlePort(pipe, Responder(access))
    access.bms.parts.append(link)
    return [link]


def battery_links(
    bms: "Bms",
    board: "Board",
    settings: "Settings",
    idle: Idle,
    outputs: "dict[str, Pin]",
) -> "list[LinkTask]":
    if board.links is None or not any(settings[name] for name in _LINK_SETTINGS):
        return []
    from boards.common.inverter import build

    return build(bms, board.links, settings, idle, outputs)


def speed_up_for_links(bms: "Bms", settings: "Settings", tasks: "list[Task]") -> None:
    """They leave little of the processor's budget. This takes 3 kB, which other packs may need."""
    if bms.battery and not (SMALL or settings["parallel_address"]):
        from boards.common.tables import make_room_in

        for part in [bms, bms.front_end, bms.readings, bms.gauge, bms.protection] + tasks:
            make_room_in(part)


def power_modes(
    bms: "Bms", idle: "Any", inputs: "dict[str, Pin]", links: "list[Link]"
) -> "list[Task]":
    if type(idle) is Idle:
        return []
    from firmware.features.controls import Controls
    from firmware.features.power_modes import PowerModes

    controls = Controls(bms, inputs.get("key"), inputs.get("switch"))
    bms.modes = PowerModes(bms, idle, controls, links)
    bms.parts.append(bms.modes)
    return [bms.modes]


def add_power_stages(bms: "Bms", board: "Board") -> None:
    stages: list[Any] = []
    if "relay" in board.outputs:
        from firmware.features.relay import Relay

        stages.append(Relay(bms.readings, bms.power_path.switches))
    elif "charge_bypass" in board.outputs:
        from firmware.features.limiter import Limiter

        stages.append(Limiter(bms.readings, board.charge_bypass_ma))
    if "precharge" in board.outputs:
        from firmware.features.precharge import Precharge

        stages.append(Precharge(bms, board.precharge_ohms))
    bms.power_path.stages = stages
    bms.parts += stages


def safeguards(bms: "Bms", outputs: "dict[str, Pin]") -> "list[Task]":
    tasks: list[Any] = []
    if "heater" in outputs:
        from firmware.features.heater import Heater

        tasks.append(Heater(bms, outputs["heater"]))
    if "secondary_trip" in outputs:
        from firmware.features.secondary_trip import SecondaryTrip

        tasks.append(SecondaryTrip(bms, outputs["secondary_trip"]))
    bms.parts += tasks
    return tasks
