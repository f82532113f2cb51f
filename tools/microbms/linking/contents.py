"""Which of the device's modules a board can use."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from microbms import device

if TYPE_CHECKING:
    from boards.common.description import Board

_LIGHTS = {"status_light", "run_light", "buzzer"}
_PANEL = "firmware/features/panel/"

# Paths that begin with one of these, and what a board must have to need them. A large board does
# without the first table's, since every file takes a whole block and the free ones share the wear.
_Needs = dict[tuple[str, ...], Callable[["Board"], object]]
_LEFT_OUT: _Needs = {
    ("drivers/bq769x0/",): lambda board: board.front_end == "bq769x0",
    ("drivers/bq76952/",): lambda board: board.front_end == "bq76952",
    (
        "boards/common/pico_w.py",
        "boards/common/radio.py",
        "drivers/ble_pipe.py",
        "firmware/ble/",
    ): lambda board: board.radio,
    (
        "boards/common/inverter.py",
        "drivers/mcp2515.py",
        "drivers/pyb_can.py",
        "drivers/sc16is750.py",
        "drivers/spi_device.py",
        "firmware/inverter/",
        "firmware/parallel/",
    ): lambda board: board.links,
    (
        "boards/common/stacking.py",
        "drivers/bq769x0/ahead.py",
        "drivers/i2c_dma.py",
        "drivers/stack_pace.py",
    ): lambda board: board.port == "rp2" and "upper_alert" in board.inputs,
    ("boards/common/rp2.py",): lambda board: board.port == "rp2",
    ("boards/common/stm32", "drivers/stm32/"): lambda board: board.port == "stm32",
}
_IDLE: _Needs = {
    ("firmware/settings_table.py",): lambda board: False,
    ("boards/common/commissioning.py",): lambda board: "single_chip" in board.inputs,
    ("firmware/parallel/",): lambda board: board.links and board.links.pack_bus,
    ("drivers/mcp2515.py", "drivers/sc16is750.py", "drivers/spi_device.py"): lambda board: (
        board.links and board.links.spi
    ),
    ("drivers/stack",): lambda board: len(board.chips) > 1,
    ("firmware/features/heater.py",): lambda board: "heater" in board.outputs,
    ("firmware/features/limiter.py",): lambda board: "charge_bypass" in board.outputs,
    ("firmware/features/precharge.py",): lambda board: "precharge" in board.outputs,
    ("firmware/features/relay.py",): lambda board: "relay" in board.outputs,
    ("firmware/features/secondary_trip.py",): lambda board: "secondary_trip" in board.outputs,
    (
        "drivers/ssd1306.py",
        _PANEL + "display.py",
        _PANEL + "font.py",
        _PANEL + "pages.py",
    ): lambda board: board.display_i2c is not None,
    (_PANEL,): lambda board: board.display_i2c is not None or _LIGHTS & board.outputs.keys(),
}


def sources_for(board: "Board") -> dict[str, str]:
    """By path, without the board files."""
    left_out = _unneeded(_LEFT_OUT, board) + tuple(f"boards/{n}.py" for n in device.board_names())
    paths = sorted(path for top in device.PACKAGES for path in (device.ROOT / top).rglob("*.py"))
    names = {path.relative_to(device.ROOT).as_posix(): path for path in paths}
    return {n: path.read_text("utf-8") for n, path in names.items() if not n.startswith(left_out)}


def idle_on(board: "Board") -> tuple[str, ...]:
    """How the paths begin that this board never imports, whatever its settings."""
    return _unneeded(_IDLE, board)


def _unneeded(needs: _Needs, board: "Board") -> tuple[str, ...]:
    return tuple(start for starts, has in needs.items() if not has(board) for start in starts)
