"""Protection takes a change of some settings without looking at the others."""

import pytest

from firmware.limits import ALARMS, FAULTS
from host_tests.firmware.rules.desk import DEFAULTS, Desk

NAMES = [limit.name for limit in FAULTS + ALARMS]


def change(desk, unseen=None, **changes):
    """`unseen` differ too, but are not said to."""
    desk.protection.reconfigure(DEFAULTS | (unseen or {}) | changes, list(changes))
    return desk


def guards_of(desk):
    return [
        {name: value for name, value in vars(guard).items() if name != "_streak"}
        for guard in desk.protection.guards
    ]


@pytest.mark.parametrize(
    "changes",
    [
        {"cell_overvoltage_mv": 4200},
        {"cell_overvoltage_release_mv": 4100},
        {"cell_resistance_alarm_percent": 300},
        {"short_circuit_ma": 22_000},
        {"consecutive_trip_ms": 1},
        {"overvoltage_release_ma": 1, "undervoltage_release_delay_ms": 1},
        {"low_charge_enabled": 1, "cell_overvoltage_alarm_enabled": 1},
        {"pack_overvoltage_enabled": 0},
    ],
    ids=" ".join,
)
def test_the_guards_end_up_as_if_they_had_had_the_change_from_the_start(changes):
    assert guards_of(change(Desk(), **changes)) == guards_of(Desk(**changes))


def test_guards_stand_in_the_order_of_the_table_whenever_they_are_switched_on():
    off = {name + "_enabled": 0 for name in NAMES if name + "_enabled" in DEFAULTS}
    desk = Desk(**off)
    for name in sorted(off):
        change(desk, **{name: 1})
    assert [guard.name for guard in desk.protection.guards] == NAMES


def test_a_limit_that_no_change_concerns_is_left_alone():
    unseen = {"cell_undervoltage_mv": 2900, "cell_resistance_alarm_percent": 300}
    desk = change(Desk(), unseen, cell_overvoltage_mv=4250, short_circuit_delay_us=100)
    assert guards_of(desk) == guards_of(Desk())


def test_a_change_that_concerns_no_limit_leaves_even_the_masks_alone():
    desk = Desk()
    desk.protection.empty_mask = -1
    assert change(desk, barcode="A").protection.empty_mask == -1


def test_a_tightened_limit_is_watched_although_another_was_nearer_before():
    desk = change(
        Desk(), discharge_overtemperature_dc=400, discharge_overtemperature_release_dc=300
    )
    assert desk.changes_after(2200, hottest_cell_dc=401)
    assert desk.faults == ["discharge_overtemperature"]


def test_the_list_of_guards_is_a_new_one_only_when_one_comes_or_goes():
    desk = Desk()
    guards = desk.protection.guards
    assert change(desk, cell_overvoltage_mv=4200).protection.guards is guards
    assert change(desk, low_charge_enabled=1).protection.guards is not guards


@pytest.mark.parametrize(
    "name", ["cell_overvoltage2_mv", "cell_overvoltage2_delay_ms", "short_circuit_delay_us"]
)
def test_a_setting_that_only_the_chip_reads_configures_no_guard(name):
    unseen = {"overvoltage_release_ma": 1, "consecutive_trip_ms": 1, "short_circuit_ma": 22_000}
    assert guards_of(change(Desk(), unseen, **{name: DEFAULTS[name] + 1})) == guards_of(Desk())


@pytest.mark.parametrize(
    ("name", "surveyed"),
    [
        ("cell_overvoltage_mv", True),
        ("cell_overvoltage_release_mv", False),
        ("cell_overvoltage_delay_ms", False),
    ],
)
def test_the_nearest_limits_are_sought_again_only_if_a_threshold_may_have_moved(name, surveyed):
    desk = Desk()
    before = desk.protection._sentries
    change(desk, **{name: DEFAULTS[name] + 1})
    assert (desk.protection._sentries is not before) == surveyed
