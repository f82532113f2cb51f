"""A stack whose two ALERT wires set its pace. Its chips' samples drift through each other."""

from contextlib import closing

import pytest

from host_tests.support import CLOSED, DISCHARGE_ONLY, OPEN, faults, reaches, switches
from microbms.models import miswiring
from microbms.models.wires import ignore
from microbms.product import load_product
from microbms.sim.simulation import Simulation

STACK = "nmc-100a"
# The upper chip gains 5 ms with each sample.
EVERY_PHASE_S = 13
# The stand-in counts the wire's time alone.
ONE_READ_MS = 11


def record_flags(simulation):
    """For each chip, a list that gains [raised, cleared] in ms for each of its samples."""
    hardware = simulation.hardware
    flags = [[], []]
    high = [chip.alert for chip in hardware.chips]

    def watch():
        now_ms = hardware.clock.now_us / 1000
        for index, chip in enumerate(hardware.chips):
            if chip.alert and not high[index]:
                flags[index].append([now_ms, None])
            elif high[index] and not chip.alert and flags[index]:
                flags[index][-1][1] = now_ms
            high[index] = chip.alert

    hardware.watchers.append(watch)
    return flags


def waits_ms(flags):
    return [cleared - raised for raised, cleared in flags if cleared]


def run_until_together(simulation):
    """Until just before both chips flag a sample, the upper one first."""
    lower, upper = record_flags(simulation)
    assert simulation.run_until(
        lambda: lower and upper and 0 < lower[-1][0] - upper[-1][0] < 6, EVERY_PHASE_S
    )
    simulation.run_for(0.2)


def test_the_lower_chip_never_waits_and_the_upper_only_for_it(simulate):
    simulation = simulate(STACK)
    simulation.run_for(1)
    lower, upper = record_flags(simulation)
    simulation.run_for(EVERY_PHASE_S)
    assert len(lower) in (52, 53)
    assert len(upper) in (53, 54)
    assert max(waits_ms(lower)) < ONE_READ_MS
    apart = [flag for flag in upper if all(abs(flag[0] - other[0]) > 20 for other in lower)]
    assert len(apart) > 40
    assert max(waits_ms(apart)) < ONE_READ_MS
    assert 2 * ONE_READ_MS < max(waits_ms(upper)) < 19 + 2 * ONE_READ_MS
    assert simulation.mcu.bms.overruns == 0


def test_each_sample_costs_one_cycle(simulate, monkeypatch):
    simulation = simulate(STACK)
    simulation.run_for(1)
    lower, upper = record_flags(simulation)
    readings, cycles = simulation.mcu.bms.readings, []
    update = readings.update
    monkeypatch.setattr(readings, "update", lambda ms: (cycles.append(ms), update(ms)))
    simulation.run_for(EVERY_PHASE_S)
    assert len(cycles) == pytest.approx(len(lower) + len(upper), abs=2)


def test_a_limit_acts_on_the_upper_chips_sample_at_once(simulate):
    simulation = simulate(STACK, cell_overvoltage_delay_ms=0)
    run_until_together(simulation)
    simulation.run_for(3)
    _, upper = record_flags(simulation)
    simulation.cell_v(30, 4.28)
    assert simulation.run_until(lambda: switches(simulation) == DISCHARGE_ONLY, 0.3, 0.001)
    assert 1000 * simulation.now_s - upper[0][0] < ONE_READ_MS + 1


@pytest.mark.parametrize("role", ["alert", "upper_alert"])
def test_without_either_wire_both_chips_are_polled(role):
    with closing(Simulation(load_product(STACK))) as simulation:
        miswiring.cut(simulation.hardware, simulation.hardware.board.inputs[role])
        assert reaches(simulation, CLOSED, 4)
        lower, upper = record_flags(simulation)
        simulation.run_for(EVERY_PHASE_S)
        assert min(len(lower), len(upper)) >= 48
        assert (switches(simulation), simulation.mcu.crashes) == (CLOSED, [])


@pytest.mark.parametrize("role", ["alert", "upper_alert"])
@pytest.mark.parametrize("level", [0, 1])
def test_a_wire_that_sticks_in_service_ends_the_pace_and_opens_nothing(simulate, role, level):
    simulation = simulate(STACK)
    simulation.run_for(1)
    stack, hardware = simulation.mcu.bms.front_end, simulation.hardware
    assert stack.next_poll_ms
    wire = hardware.wire(hardware.board.inputs[role])
    wire.board_drives(level)
    wire.board_drives = ignore
    assert not reaches(simulation, OPEN, EVERY_PHASE_S)
    assert not stack.next_poll_ms

    del wire.board_drives
    assert simulation.run_until(lambda: stack.next_poll_ms, 1)


@pytest.mark.parametrize("silent", [0, 1])
def test_a_chip_that_stops_flagging_is_looked_at_all_the_same(simulate, silent):
    simulation = simulate(STACK)
    simulation.run_for(1)
    simulation.hardware.chips[silent].restart()
    assert simulation.run_until(lambda: "front_end" in faults(simulation), 0.8)
    assert reaches(simulation, CLOSED, 6)


def test_a_sample_that_waits_for_its_cycle_does_not_end_a_sleep(simulate):
    simulation = simulate(STACK)
    simulation.run_for(1)
    run_until_together(simulation)
    assert simulation.mcu.bms.modes.request("sleep")
    simulation.run_for(0.3)
    assert not simulation.run_until(lambda: simulation.mcu.bms.mode != "sleep", 5)
