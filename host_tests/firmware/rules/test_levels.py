"""Limits that release on a level: where and when each trips and lets go, to the last unit."""

import pytest

from firmware.front_end import BOTH, CHARGE, DISCHARGE, OVERVOLTAGE, UNDERVOLTAGE
from host_tests.firmware.rules.desk import Desk

# Reading, trip, release, delay, how long the recovery must last, and what is blocked.
LEVELS = {
    "cell_overvoltage": ("highest_cell_mv", 4250, 4150, 2000, 800, CHARGE),
    "cell_undervoltage": ("lowest_cell_mv", 2800, 3000, 2000, 300, DISCHARGE),
    "pack_overvoltage": ("pack_mv", 63_750, 62_250, 2000, 800, CHARGE),
    "pack_undervoltage": ("pack_mv", 42_000, 45_000, 2000, 300, DISCHARGE),
    "charge_overtemperature": ("hottest_cell_dc", 650, 550, 2200, 300, CHARGE),
    "charge_undertemperature": ("coldest_cell_dc", -100, -50, 2200, 300, CHARGE),
    "switch_overtemperature": ("switch_dc", 900, 700, 2200, 300, BOTH),
    "ambient_overtemperature": ("ambient_dc", 680, 650, 2000, 300, BOTH),
    "ambient_undertemperature": ("ambient_dc", -100, 0, 2000, 300, BOTH),
    "low_charge": ("soc_permille", 50, 60, 2000, 300, DISCHARGE),
    "cell_overvoltage_alarm": ("highest_cell_mv", 4200, 4100, 2000, 300, 0),
    "low_charge_alarm": ("soc_permille", 100, 110, 2000, 300, 0),
}
# A fault, readings that raise it, the setting of its relief, and the sign of that discharge.
RELIEFS = [
    ("cell_overvoltage", {"highest_cell_mv": 4300}, "overvoltage_release_ma", 1),
    ("cell_undervoltage", {"lowest_cell_mv": 2700}, "undervoltage_release_ma", -1),
]
each_relief = pytest.mark.parametrize(("name", "past", "setting", "sign"), RELIEFS)


@pytest.mark.parametrize("name", LEVELS)
def test_a_limit_trips_past_its_level_and_releases_past_the_other(name):
    reading, trip, release, delay_ms, hold_ms, blocks = LEVELS[name]
    outward = 1 if trip > release else -1
    desk = Desk(**{name + "_enabled": 1})
    assert desk.stays(**{reading: trip})
    assert desk.changes_after(delay_ms, **{reading: trip + outward})
    assert (desk.faults, desk.alarms) == (([name], []) if blocks else ([], [name]))
    assert (desk.permits, desk.protection.latched) == (BOTH & ~blocks, 0)
    assert desk.changes_after(hold_ms, **{reading: release - outward})
    assert (desk.faults, desk.alarms, desk.permits) == ([], [], BOTH)
    assert desk.changes_after(delay_ms, **{reading: trip + outward})
    assert desk.stays(**{reading: release})


def test_one_sample_back_at_the_limit_starts_the_delay_again():
    desk = Desk().cycle(switch_dc=901).cycle(2199).cycle(switch_dc=900)
    assert desk.changes_after(2200, switch_dc=901)


def test_one_sample_back_at_the_release_level_starts_the_recovery_again():
    desk = Desk().trip("switch_overtemperature", switch_dc=901)
    desk.cycle(switch_dc=699).cycle(299).cycle(switch_dc=700)
    assert desk.changes_after(300, switch_dc=699)


def test_a_limit_without_a_delay_trips_on_its_first_sample():
    desk = Desk(cell_overvoltage_delay_ms=0).cycle(highest_cell_mv=4251)
    assert (desk.faults, desk.permits) == (["cell_overvoltage"], DISCHARGE)


def test_two_limits_on_one_reading_each_trip_at_their_own_level():
    desk = Desk()
    assert desk.changes_after(2200, hottest_cell_dc=651)
    assert desk.stays(hottest_cell_dc=750)
    assert desk.changes_after(2200, hottest_cell_dc=751)
    assert (len(desk.faults), desk.permits) == (2, 0)
    assert desk.changes_after(300, hottest_cell_dc=649)
    assert (desk.faults, desk.permits) == (["charge_overtemperature"], DISCHARGE)


@each_relief
def test_current_toward_safety_releases_a_voltage_fault_and_keeps_it_off(name, past, setting, sign):
    desk = Desk(**{setting: 700}).trip(name, **past)
    assert desk.stays(discharge_ma=-5000 * sign // 2)
    assert desk.stays(discharge_ma=700 * sign)
    assert desk.cycle(discharge_ma=701 * sign).faults == []
    assert desk.stays()
    assert desk.changes_after(2000, discharge_ma=0)


@each_relief
@pytest.mark.parametrize(("relief_ma", "releases"), [(0, False), (1, True)])
def test_a_relief_current_of_0_means_none(name, past, setting, sign, relief_ma, releases):
    desk = Desk(**{setting: relief_ma}).trip(name, **past)
    assert desk.stays(discharge_ma=4000 * sign) != releases


@each_relief
def test_a_current_as_large_as_a_short_circuit_is_not_believed(name, past, setting, sign):
    desk = Desk(charge_overcurrent_enabled=0, discharge_overcurrent_enabled=0).trip(name, **past)
    assert desk.stays(discharge_ma=44_000 * sign)
    assert desk.cycle(discharge_ma=43_999 * sign).faults == []


@pytest.mark.parametrize("at_rest_first", [False, True])
@pytest.mark.parametrize(
    ("comparator", "reading", "past_mv", "sign"),
    [(OVERVOLTAGE, "highest_cell_mv", 4400, 1), (UNDERVOLTAGE, "lowest_cell_mv", 2400, -1)],
)
def test_level_2_gives_way_to_no_current_that_leaves_the_cell_worse(
    comparator, reading, past_mv, sign, at_rest_first
):
    def holds(worse_mv, discharge_ma=1000 * sign):
        desk.cycle(discharge_ma=discharge_ma, **{reading: past_mv + sign * worse_mv})
        return bool(desk.fire(comparator).cycle().protection.latched)

    desk = Desk()
    if at_rest_first:
        assert holds(-100, discharge_ma=0)
        assert holds(0, discharge_ma=0)
    assert [holds(mv) for mv in (0, -40, 30, 50, 51, 51, 50)] == [0, 0, 0, 0, 1, 1, 0]
    desk.configure()
    assert holds(51)


@each_relief
def test_level_1_gives_way_to_the_current_whatever_the_cell_does(name, past, setting, sign):
    desk = Desk().trip(name, **past)
    worse = {reading: past_mv + 90 * sign for reading, past_mv in past.items()}
    assert desk.cycle(discharge_ma=1000 * sign, **worse).faults == []


def test_an_overvoltage_may_wait_for_the_charge_to_fall_as_well():
    desk = Desk(overvoltage_release_permille=960).trip("cell_overvoltage", highest_cell_mv=4300)
    assert desk.stays(soc_permille=959)
    assert desk.stays(highest_cell_mv=4000, soc_permille=960)
    assert desk.changes_after(800, soc_permille=959)


def test_an_undervoltage_releases_after_its_own_delay():
    desk = Desk(undervoltage_release_delay_ms=9000).trip("cell_undervoltage", lowest_cell_mv=2700)
    assert desk.changes_after(9000, lowest_cell_mv=3001)


@pytest.mark.parametrize(("gap_ms", "counted_ms"), [(499, 0), (500, 312), (1600, 1000)])
def test_five_eighths_of_a_sleeping_cycle_count_toward_a_voltage_delay(gap_ms, counted_ms):
    desk = Desk().cycle(gap_ms, lowest_cell_mv=2799)
    assert desk.changes_in(2000 - counted_ms)


def test_no_part_of_a_sleeping_cycle_counts_toward_other_delays():
    assert Desk().cycle(1600, switch_dc=901).changes_in(2200)


def test_a_user_can_release_at_once_what_is_back_inside_its_limit():
    desk = Desk().trip("cell_overvoltage", highest_cell_mv=4251, switch_dc=901)
    desk.cycle(highest_cell_mv=4250).protection.release_cleared()
    assert desk.faults == ["switch_overtemperature"]
    desk.cycle(switch_dc=900).protection.release_cleared()
    assert (desk.faults, desk.permits) == ([], BOTH)
    assert desk.changes_after(2200, switch_dc=901)


def test_a_users_release_of_a_bled_cell_waits_for_a_pause_and_is_good_for_one_try():
    desk = Desk().trip("cell_overvoltage", highest_cell_mv=4251)
    desk.cycle(highest_cell_mv=4250).protection.release_cleared(bled=True)
    assert desk.cycle().protection.voltage_in_doubt()
    assert not desk.cycle(1600, highest_cell_mv=4251).protection.voltage_in_doubt()
    assert desk.stays(highest_cell_mv=4250)
    desk.protection.release_cleared(bled=True)
    assert desk.changes_after(1600)

    desk.trip("cell_overvoltage", highest_cell_mv=4251).protection.release_cleared(bled=True)
    desk.protection.restart()
    assert desk.cycle().cycle().faults == ["cell_overvoltage"]
    assert desk.stays(highest_cell_mv=4250)


def test_a_users_release_does_not_restart_a_running_delay():
    desk = Desk().cycle(switch_dc=901).cycle(200)
    desk.protection.release_cleared()
    assert desk.changes_in(2000)


def test_a_running_delay_is_reported_and_a_voltage_in_doubt_apart():
    desk = Desk()

    def doubts(*elapsed_ms, **readings):
        protection = desk.cycle(*elapsed_ms, **readings).protection
        return protection.waiting(), protection.voltage_in_doubt()

    assert doubts() == (False, False)
    assert doubts(switch_dc=901) == (True, False)
    assert doubts(switch_dc=250) == (False, False)
    assert doubts(highest_cell_mv=4251) == (True, True)
    assert doubts(2000) == (False, False)
    assert doubts(highest_cell_mv=4149) == (True, True)
    assert doubts(800) == (False, False)
