"""The order of the checks, and the report. Each check needs those before it."""

import platform
from datetime import datetime

from microbms import __version__
from microbms.doctor.front_end import start_front_end
from microbms.doctor.pack import check_cells, check_limits, check_sensors, sensors_measure
from microbms.doctor.switches import check_at_rest, check_switches
from microbms.doctor.visit import Verdict, Visit
from microbms.usb.installed import Installed
from microbms.wiring.parts import pin_name

# Each chip's input, from the lowest.
_ALERTS = {"alert": "ALERT", "upper_alert": "upper ALERT"}


def examine(visit: Visit, installed: Installed | None = None) -> None:
    if installed and not installed.suits(visit.product):
        chosen = Installed(visit.product.board_name, visit.product.profile, visit.product.chemistry)
        visit.note(
            Verdict.PROBLEM,
            "firmware",
            f"the board holds {installed}, but this examination is of {chosen}",
            "give the --profile and --board that it was flashed with, or flash it first.",
        )
    if not start_front_end(visit):
        visit.note(Verdict.SKIPPED, "cells, sensors and switches", "they need the front end")
        return
    reading = visit.probe("measure")
    check_at_rest(visit, reading["current_ma"])
    cells_sound = check_cells(visit, reading["cell_mv"])
    check_sensors(visit, reading["sensor_dc"])
    if (
        cells_sound
        and sensors_measure(visit, reading["sensor_dc"])
        and check_limits(visit, reading)
    ):
        visit.note(Verdict.OK, "limits", f"the pack is within those of {visit.product.profile}")
    later = visit.probe("measure")
    if errors := later["errors"] - reading["errors"]:
        advice = "shorten the bus wires, and keep them away from the power wires."
        visit.note(Verdict.WARNING, "bus", f"transfers failed: {errors} in a few seconds", advice)
    _check_inputs(visit, later["inputs"], bool(later["trips"]))
    check_switches(visit)


def summary(visit: Visit) -> str:
    counts = ((visit.count(Verdict.PROBLEM), "problem"), (visit.count(Verdict.WARNING), "warning"))
    found = " and ".join(f"{n or 'no'} {word}{'' if n == 1 else 's'}" for n, word in counts)
    return f"Found {found}" + ("; some tests were skipped" if visit.count(Verdict.SKIPPED) else "")


def report(visit: Visit) -> str:
    """It holds no password and no stored setting, so it can be attached to a bug."""
    product = visit.product
    cells, chemistry, _ = product.pack()
    lines = [
        f"microbms {__version__} doctor, {datetime.now().astimezone():%Y-%m-%d %H:%M %z}",
        f"Python {platform.python_version()} on {platform.system()}",
        f"Profile {product.profile}, board {product.board_name}, {cells} {chemistry} cells",
        "",
        *map(str, visit.findings),
        "",
        f"{summary(visit)}.",
        "",
        "What the probe was asked, and answered:",
        *visit.log,
    ]
    return "".join(f"{line}\n" for line in lines)


def _check_inputs(visit: Visit, levels: dict[str, int], tripped: bool) -> None:
    inputs = visit.product.board.inputs
    chips = visit.product.board.cells_per_chip(visit.product.pack()[0])
    for role in list(_ALERTS)[: len(chips)]:
        if role in inputs:
            _check_alert(visit, role, tripped)
    others = [
        f"{role} ({pin_name(pin)}) is {'high' if levels[role] else 'low'}"
        for role, pin in inputs.items()
        if role not in (*_ALERTS, "trip")
    ]
    if others:
        visit.note(Verdict.OK, "inputs", ", ".join(others))


def _check_alert(visit: Visit, role: str, tripped: bool) -> None:
    subject = f"{_ALERTS[role]} ({pin_name(visit.product.board.inputs[role])})"
    levels = visit.probe("alert_levels", role)
    # A BQ76952's ALERT is open drain, and a BQ769x0 would take a pull-up for a fault.
    pull_up = "10 kΩ to 3.3 V" if visit.product.board.front_end == "bq76952" else "no pull-up"
    isolated = " through an isolator" if role == "upper_alert" else ""
    if levels == [0]:
        advice = (
            f"wire the chip's ALERT to it{isolated}, with {pull_up}. "
            "The firmware works without that wire, but reacts later."
        )
        visit.note(Verdict.WARNING, subject, "it is not wired: it stays low", advice)
    elif levels == [1] and tripped:
        visit.note(Verdict.SKIPPED, subject, "a latched trip holds it high")
    elif levels == [1]:
        advice = f"check that it goes to the chip's ALERT, and has {pull_up}."
        visit.note(Verdict.WARNING, subject, "it stays high", advice)
    else:
        visit.note(Verdict.OK, subject, "it rises with each new reading")
