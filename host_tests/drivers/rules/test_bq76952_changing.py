"""A change that a BQ76952 takes over several polls, so that no reply waits for all of it."""

import pytest

from firmware.front_end import BOTH, SHORT_CIRCUIT
from host_tests.drivers.rules.test_bq76952_cycle import Watched
from host_tests.drivers.test_front_end_contract import LIMITS

OVERVOLTAGE_CODE, SHORT_CIRCUIT_DELAY_CODE = 0x9278, 0x9287
MOST_POLLS = 30


@pytest.fixture
def bench():
    """With closed switches, and a change that has just been asked for."""
    bench = Watched().start().close()
    bench.log.clear()
    bench.front_end.reconfigure(LIMITS | {"cell_overvoltage2_mv": 4200})
    yield bench
    assert bench.violations() == []


def step(bench, count):
    for _ in range(count):
        bench.poll(1, 1)


def finish(bench, each_poll=lambda: None):
    """Returns how many polls it took."""
    bench.poll(130)
    for count in range(MOST_POLLS):
        if bench.front_end.next_poll_ms != 1:
            return count
        step(bench, 1)
        each_poll()
    raise AssertionError("the change never ended")


def has(bench, address):
    return bench.chips[0].read_memory(address)[0]


def test_it_is_shown_at_once_and_reaches_the_chip_after_one_more_sample(bench):
    assert (bench.log, bench.front_end.limits_in_force["cell_overvoltage2_mv"]) == ([], 4200)
    assert bench.poll(130)
    assert (bench.front_end.next_poll_ms, bench.front_end.closed) == (1, BOTH)
    step(bench, MOST_POLLS)
    assert (has(bench, OVERVOLTAGE_CODE), bench.front_end.errors) == (83, 0)


def test_no_poll_reads_more_than_one_block_and_the_chip_stays_ready(bench):
    def check():
        assert bench.log.count((0x40, 32)) <= 1
        assert bench.front_end.ready

    assert finish(bench, check) > 4


def test_no_switch_closes_and_no_cell_is_bled_until_it_has_ended(bench):
    def ask():
        if bench.front_end.next_poll_ms == 1:
            bench.log.clear()
            bench.front_end.set_switches(BOTH)
            bench.front_end.set_balancing(1)
            assert set(bench.log) <= {"3e 97 00 0f", *bench.wrote("60")}

    finish(bench, ask)
    assert bench.front_end.closed == 0
    bench.poll(130)
    assert bench.wrote("3e 83 00") == ["3e 83 00 01 00"]


def test_a_switch_opens_at_once_while_the_change_has_yet_to_begin(bench):
    bench.poll(130)
    bench.log.clear()
    bench.front_end.set_switches(0)
    assert bench.wrote("3e 97") == ["3e 97 00 0f"]


@pytest.mark.parametrize("after_polls", range(0, 12, 2))
def test_a_second_change_on_the_way_is_made_too(bench, after_polls):
    bench.poll(130)
    step(bench, after_polls)
    bench.front_end.reconfigure(
        LIMITS | {"cell_overvoltage2_mv": 4100, "short_circuit_delay_us": 30}
    )
    step(bench, 2 * MOST_POLLS)
    assert (has(bench, OVERVOLTAGE_CODE), has(bench, SHORT_CIRCUIT_DELAY_CODE)) == (81, 3)


def test_a_slow_poll_ends_it_since_the_switches_are_open(bench):
    bench.poll(130)
    bench.poll(50, 1)
    assert has(bench, OVERVOLTAGE_CODE) != 83
    bench.poll(51, 1)
    assert (has(bench, OVERVOLTAGE_CODE), bench.front_end.next_poll_ms) == (83, 0)


@pytest.mark.parametrize(
    "command",
    [lambda chip: chip.power_down(), lambda chip: chip.clear_trips(SHORT_CIRCUIT)],
    ids=["power down", "clear trips"],
)
def test_a_command_that_the_chip_might_ignore_meanwhile_ends_it_first(bench, command):
    bench.poll(130)
    step(bench, 3)
    bench.log.clear()
    command(bench.front_end)
    assert has(bench, OVERVOLTAGE_CODE) == 83
    assert bench.wrote("3e 92 00") == ["3e 92 00"]


def test_a_bus_that_fails_on_the_way_brings_a_whole_set_up_with_the_new_value(bench):
    bench.poll(130)
    step(bench, 3)
    bench.fail_polls(1)
    assert not bench.front_end.ready
    assert has(bench.start(), OVERVOLTAGE_CODE) == 83
