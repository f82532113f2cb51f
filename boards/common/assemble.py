"""Puts a BMS together from a board's description."""

from machine import WDT_RESET, Pin, reset_cause

from boards.common import features, measuring, panel
from boards.common.collector import Collector
from boards.common.platform import Platform
from boards.common.ports import port
from drivers.switches import Switches
from firmware.bms import Bms
from firmware.gauge.set_up import load_model
from firmware.gauge.task import GaugeTask
from firmware.jbd.access import Access
from firmware.jbd.port import JbdPort
from firmware.jbd.responder import Responder
from firmware.readings import Readings
from firmware.scheduler import Scheduler
from firmware.storage.journal import RESET
from firmware.storage.keeper import Keeper

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from boards.common.description import Board
    from firmware.editor import Editor
    from firmware.gauge.set_up import Model

# Longer than the slowest sleeping cycle and a flash write together.
_WATCHDOG_MS = 3000


def assemble(
    platform: Platform, board: "Board", cell_model: "Model"
) -> "tuple[Bms, Keeper, Scheduler]":
    outputs = {role: Pin(pin, Pin.OUT, value=0) for role, pin in board.outputs.items()}
    # Pulled down, because pulling ALERT up would be a fault to the front end.
    inputs = {role: Pin(pin, Pin.IN, Pin.PULL_DOWN) for role, pin in board.inputs.items()}
    ticks = port.ticks

    editor = platform.open_editor()
    _unlock_if_asked(platform, editor)
    settings = editor.settings
    stacked = len(board.cells_per_chip(settings["cell_count"])) > 1
    paced = stacked and board.port == "rp2" and "alert" in inputs and "upper_alert" in inputs
    front_end, thermometers = measuring.build(board, settings["cell_count"], paced)
    switches = Switches(front_end, outputs)
    idle = features.idle_for(board, settings, inputs)
    if "trip" in inputs:
        switches.watch_trip(inputs["trip"], ticks, idle.wake)
    pacing = features.pace_stack(front_end, inputs, idle) if paced else None
    front_end.set_up_early(settings.values)

    readings = Readings(front_end, thermometers, inputs.get("load"), inputs.get("charger"))
    pipe = features.start_radio(board, platform.files, idle)
    watchdog = port.start_watchdog(_WATCHDOG_MS)
    bms = Bms(
        front_end,
        readings,
        switches,
        watchdog,
        board.one_port,
        board.shunt_uohm,
        "buzzer" in outputs,
    )
    keeper = Keeper(bms, platform, board.history_records if platform.files.keeps_history else 0)
    access = Access(bms, keeper)
    bms.parts += [keeper.journal, access]
    uart = port.open_uart(board.jbd)
    idle.listen_to(uart, Pin(board.jbd.rx))
    responder = Responder(access, addressable=True, platform=platform)
    jbd = JbdPort(uart, responder, outputs.get("jbd_direction"), idle.watch)
    links: list[Any] = [jbd]
    links += features.radio_links(pipe, access)
    links += features.battery_links(bms, board, settings, idle, outputs)

    features.add_power_stages(bms, board)
    # Power modes come first: a link must be told of a wake before it reads its UART.
    tasks = features.power_modes(bms, idle, inputs, links) + links + [bms.balancer]
    tasks += features.safeguards(bms, outputs) + panel.build(bms, board, settings, outputs)
    if "single_chip" in inputs and settings["recognise_cell_count"]:
        from boards.common.commissioning import Commissioning

        tasks.append(Commissioning(bms, keeper, board, bool(inputs["single_chip"].value())))
    load_model(bms.gauge.cell, cell_model)
    tasks.append(GaugeTask(bms))
    bms.configure(settings)
    keeper.start(editor, "watchdog" if reset_cause() == WDT_RESET else "power on")
    if platform.update_pending():
        responder.updater = platform.open_updater(access)
    if board.radio and pipe is None:
        keeper.journal.note(RESET, "the radio did not start")
    packs = bool(bms.battery and settings["parallel_address"])
    tasks += [access, keeper, Collector(readings, uart.any, bool(bms.battery), packs)]
    if pacing:
        scheduler = Scheduler(ticks, idle, bms, [pacing] + tasks, pacing.pace.second_sample_is_near)
    else:
        scheduler = Scheduler(ticks, idle, bms, tasks)
    features.speed_up_for_links(bms, settings, tasks)
    return bms, keeper, scheduler


def _unlock_if_asked(platform: Platform, editor: "Editor") -> None:
    """`microbms unlock` leaves this file, which only a USB cable can do."""
    if "unlock" in platform.files.names():
        editor.change({"password_hex": "", "write_lock": 0, "bluetooth_password": ""})
        try:
            editor.save()
            platform.files.remove("unlock")
        except OSError:
            # Protection must start all the same. The keeper saves it once it can.
            pass
