"""Faults at each edge of the wires that interrupt the processor: ALERT, and the trip signal."""

from contextlib import ExitStack, contextmanager
from unittest.mock import patch

from host_tests.soak.trials.trial import Fault
from microbms.models.wires import ignore


@contextmanager
def edges(trial):
    hardware = trial.hardware
    pins = [hardware.board.inputs.get(role) for role in ("alert", "upper_alert", "trip")]
    with ExitStack() as taps:
        for wire in [hardware.wire(pin) for pin in pins if pin is not None]:
            taps.callback(_tap(trial, wire))
        yield


def _tap(trial, wire):
    """Returns what takes the tap off again, unless a fault has taken its place."""
    drive = wire.board_drives

    def tapped(level):
        if level != wire.from_board:
            trial.reach((wire, level))
        if wire.board_drives is tapped:
            drive(level)

    wire.board_drives = tapped
    return lambda: wire.board_drives is tapped and delattr(wire, "board_drives")


def lost_edge(trial, edge):
    """The level changes, and no interrupt comes."""
    wire, level = edge
    with patch.object(wire, "on_board_change", ignore):
        type(wire).board_drives(wire, level)


def stuck_level(trial, edge):
    """This edge never comes, nor any after it."""
    wire, _ = edge
    wire.board_drives = ignore
    trial.lasts_until_healed(lambda: delattr(wire, "board_drives"))


LOST_EDGE = Fault(edges, lost_edge)
STUCK_LEVEL = Fault(edges, stuck_level)
