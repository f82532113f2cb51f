"""A change is put in force by doing only what it concerns, and in steps. Nothing may be missed."""

from array import array
from contextlib import suppress

import pytest

from firmware.orderings import orderings
from firmware.settings_table import rows
from host_tests.firmware.jbd.session import ENTER, write_word
from host_tests.firmware.storage.owner import ask, by_name, stored, tell
from host_tests.support import read_request, words
from microbms import device
from microbms.product import load_product

PRODUCTS = {
    "bench": {},
    "nmc-100a": {"sleep_after_ms": 3_600_000},
    "lfp-48v-150a": {"display_enabled": 1, "heater_enabled": 1, "limiter_mode": 2},
    "lfp-200a-relay-heated": {},
}
# They take effect at a restart, or cannot be switched off.
FIXED = {"cell_count", "cell_overvoltage_enabled", "cell_undervoltage_enabled"}


def state_of(thing):
    """By their paths, all plain values that can be reached through the firmware's own objects."""
    state, seen, waiting = {}, set(), [("", thing)]
    for path, item in waiting:
        module = type(item).__module__
        if isinstance(item, int | float | str | bytes | bytearray | array | None):
            state[path] = repr(item)
        elif isinstance(item, list | tuple | dict):
            members = item.items() if isinstance(item, dict) else enumerate(item)
            waiting += [(f"{path}.{key}", member) for key, member in members]
        elif id(item) in seen or not module.startswith(("firmware", "drivers")):
            state[path] = getattr(item, "name", module)
        # These change with every transfer on the bus, or hold the editor itself.
        elif not module.endswith(("link", "i2c_dma", "dozer", "keeper")):
            seen.add(id(item))
            waiting.append((path, getattr(item, "__dict__", {})))
    return set(state.items())


def other_values(settings, name):
    now = settings[name]
    if isinstance(now, str):
        return ["313233343536" if name == "password_hex" else "abcdef", "", now]
    low, high = settings.range_of(name)
    # The ends cross their partners, and are held; the last ends that.
    return [now + 1, now * 3 // 4, low, high, now]


@pytest.mark.parametrize("profile", PRODUCTS)
def test_each_setting_alone_leaves_the_board_as_a_full_configure_does(simulate, profile):
    mcu = simulate(profile, **PRODUCTS[profile]).mcu
    bms, editor = mcu.bms, mcu.keeper.editor()
    settings = editor.settings
    editor.change({"password_hex": "616263646566"})
    moved = set()
    for name in sorted({row.name for row in rows()} - FIXED):
        for value in other_values(settings, name):
            before = settings[name]
            with suppress(ValueError):
                editor.change({name: value})
            if not editor.unapplied:
                continue
            editor.apply(bms, mcu.keeper.journal)
            while getattr(bms.front_end, "_unwritten", None):
                bms.front_end.poll(1)
            mcu.keeper.journal.waiting.clear()
            # Transfers on the bus take time, and no cycle runs here.
            bms._watchdog.feed()
            in_steps = state_of(bms)
            bms.configure(settings)
            assert in_steps == state_of(bms), (name, value)
            if settings[name] != before:
                moved.add(name)
        pairs = orderings(settings.values, [name, *settings.held, *stems_of(name)])
        assert [pair for pair in pairs if settings[pair[1]] - settings[pair[0]] < pair[2]] == []
    fixed = {name for name in settings.table if len(set(settings.range_of(name))) == 1}
    # A product may have an alarm that lies beyond its limit, and so cannot be switched on.
    stuck = {name for name in set(settings.table) - moved if not name.endswith("_alarm_enabled")}
    assert stuck - fixed <= FIXED


def stems_of(name):
    """Names that bring every ordering of a limit, its second level and its alarm."""
    stem = "_".join(name.split("_")[:2]).rstrip("2")
    return [stem + "_mv", stem + "2_mv"]


@pytest.mark.parametrize("profile", ["bench", "nmc-100a", "lfp-48v-150a", "parallel"])
def test_checking_the_hardware_for_one_change_refuses_what_a_full_check_does(profile):
    def objection(name, value, *changed):
        try:
            check(product.board, product.settings.values | {name: value}, *changed)
        except ValueError as error:
            return str(error)
        return ""

    check = device.load("boards.common.reach").check
    linked = profile == "parallel"
    product = load_product(board="pyboard_bq76940_can") if linked else load_product(profile)
    refused = 0
    for row in rows():
        for value in () if isinstance(row.default, str) else (row.low, row.high):
            full = objection(row.name, value)
            assert objection(row.name, value, [row.name]) == full
            refused += bool(full)
    assert refused > 10


def test_back_to_back_writes_starve_no_part(simulate):
    simulation = simulate("lfp-48v-150a", **PRODUCTS["lfp-48v-150a"])
    bms = simulation.mcu.bms
    tell(simulation, ENTER, by_name("heater_on_dc", 11))
    (heater,) = (part for part in bms.parts if type(part).__name__ == "Heater")
    tell(simulation, *(write_word(0x16, 1 + count) for count in range(len(bms.parts) // 2)))
    assert heater._on_dc == 11


def test_a_limit_is_in_force_and_read_back_by_the_end_of_its_acknowledgement(simulate):
    simulation = simulate()
    guards = {guard.name: guard for guard in simulation.mcu.bms.protection.guards}
    tell(simulation, ENTER, write_word(0x24, 4210))
    assert guards["cell_overvoltage"].threshold == 4210
    assert words(ask(simulation, read_request(0x24))[1]) == [4210]


@pytest.mark.parametrize(
    ("place", "method", "name"),
    [(2, "reconfigure", "cell_overvoltage_mv"), (4, "configure", "history_interval_ms")],
    ids=["protection", "journal"],
)
def test_memory_that_runs_out_on_the_way_loses_no_change(
    simulate, monkeypatch, place, method, name
):
    def fail_once(*arguments):
        monkeypatch.undo()
        raise MemoryError

    simulation = simulate()
    bms = simulation.mcu.bms
    part = bms.parts[place]
    monkeypatch.setattr(part, method, fail_once)
    tell(simulation, ENTER, by_name(name, 4210))
    simulation.run_for(1)
    assert not vars(part).get(method)
    in_steps = state_of(part)
    bms.configure(simulation.mcu.keeper.editor().settings)
    assert in_steps == state_of(part)
    assert stored(simulation, "settings.b")["values"] == {name: 4210}


@pytest.mark.parametrize(("free_bytes", "loaded"), [(150_000, True), (70_000, False)])
def test_factory_mode_opens_the_editor_for_a_while_if_there_is_room(simulate, free_bytes, loaded):
    simulation = simulate()
    keeper = simulation.mcu.keeper
    pages = keeper._platform.prepare_editor.__globals__["pages"]
    pages.count_spare_bytes = lambda: free_bytes - pages.RESERVE_BYTES
    simulation.run_for(2)
    assert keeper._editor is None
    tell(simulation, ENTER)
    simulation.run_for(0.3)
    assert (keeper._editor is not None, pages.held) == (loaded, loaded)
    simulation.run_for(131)
    assert (keeper._editor, pages.held) == (None, False)
