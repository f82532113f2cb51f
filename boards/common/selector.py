"""Chooses the firmware to start, and sees that one on trial cannot keep the board.

Only USB replaces the copy that runs, so it must go on working with every later release:
docs/updates.md lists what it relies on.
"""

import os
import sys

import machine

# The longest that an RP2040 allows. The firmware shortens it once it has loaded.
_WATCHDOG_MS = 8300
# A firmware that can judge its trial has done so long before.
_SLACK_S = 60


def run_chosen() -> None:
    """Runs the newest update, and returns only if the root's firmware is to run.

    A Pico's stack is short, so the firmware is called from here, not from inside an import.
    """
    global _choose, _begin_trial
    slot, on_trial = _choose()
    if not slot:
        return
    # This module stays in RAM for as long as the firmware runs.
    del _choose, _begin_trial
    sys.path[:] = [slot, ".frozen"]
    if not on_trial:
        # It returns only by raising.
        __import__("main").start()
    try:
        start = getattr(__import__("main"), "start", None)
        if start:
            start()
        why = "it stopped"
    except KeyboardInterrupt:
        # Someone is at the USB port, and a reset would cut a copy short.
        if "deadline" in sys.modules:
            sys.modules.pop("deadline").deinit()
        raise
    except BaseException as error:
        if "deadline" not in sys.modules:
            raise
        why = "it crashed: " + repr(error)[:100]
    try:
        with open(slot + ".trial", "ab") as file:
            file.write(why.encode() + b"\n")
    finally:
        machine.reset()


def _choose() -> "tuple[str, bool]":
    """The slot's folder, or nothing for the root, and whether it is on trial."""
    # These are the root's packages, in which a slot's modules would not be found.
    for name in list(sys.modules):
        if name == "main" or __name__.startswith(name):
            del sys.modules[name]
    names = os.listdir("slots")
    good = max([0] + [int(name) for name in names if name.isdigit() and name + ".good" in names])
    if f"{good + 1}.new" in names and _begin_trial(f"slots/{good + 1}"):
        return f"slots/{good + 1}", True
    return f"slots/{good}" if good else "", False


def _begin_trial(slot: str) -> bool:
    try:
        with open("slots/pending", "rb") as file:
            trial_s = int(file.read().split()[0])
        # From here on, any reset goes back.
        os.rename(slot + ".new", slot + ".trial")
    except Exception:
        return False
    machine.WDT(timeout=_WATCHDOG_MS)
    # The firmware takes this away when it has passed. One that only feeds the watchdog does not.
    sys.modules["deadline"] = machine.Timer(
        -1,
        mode=machine.Timer.ONE_SHOT,
        period=1000 * (trial_s + _SLACK_S),
        callback=lambda timer: machine.reset(),
    )
    return True
