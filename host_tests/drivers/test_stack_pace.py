"""A stack whose two ALERT wires set its pace. Its chips' samples drift through each other."""

from contextlib import closing
from operator import sub

import pytest

from host_tests.support import (
    CLOSED,
    DISCHARGE_ONLY,
    OPEN,
    faults,
    reaches,
    switches,
    write_request,
)
from microbms.models import miswiring
from microbms.models.wires import ignore
from microbms.product import load_product
from microbms.sim.simulation import Simulation

STACK = "nmc-100a"
# The upper chip gains 5 ms with each sample.
EVERY_PHASE_S = 13
# The stand-in counts the wire's time alone: of a CRC part's sample, and of waiting for a second.
READ_MS = 9.1
JOINING_MS = 1.2


def record_flags(simulation):
    """For each chip, a list that gains the time in ms at which it flags each of its samples."""
    hardware = simulation.hardware
    flags = [[], []]
    high = [chip.alert for chip in hardware.chips]

    def watch():
        for index, chip in enumerate(hardware.chips):
            if chip.alert and not high[index]:
                flags[index].append(hardware.clock.now_us / 1000)
            high[index] = chip.alert

    hardware.watchers.append(watch)
    return flags


def run_until_together(simulation):
    """Until just before both chips flag a sample, the upper one first."""
    lower, upper = record_flags(simulation)
    assert simulation.run_until(
        lambda: lower and upper and 0 < lower[-1] - upper[-1] < 6, EVERY_PHASE_S
    )
    simulation.run_for(0.2)


def record_samples(simulation, monkeypatch):
    """For each chip, a list that gains the time in ms at which a cycle has each of its samples."""
    taken = [[], []]
    for times_ms, chip in zip(taken, simulation.mcu.bms.front_end.chips, strict=True):

        def accept(times_ms=times_ms, accept=chip._accept_sample):
            times_ms.append(1000 * simulation.now_s)
            accept()

        monkeypatch.setattr(chip, "_accept_sample", accept)
    return taken


def waits_ms(simulation, monkeypatch, seconds=EVERY_PHASE_S):
    """From each flag to its cycle, for both chips. No sample may be lost."""
    simulation.run_until(lambda: not any(chip.alert for chip in simulation.hardware.chips), 1)
    flags, taken = record_flags(simulation), record_samples(simulation, monkeypatch)
    simulation.run_for(seconds)
    waits = []
    for raised_ms, taken_ms in zip(flags, taken, strict=True):
        assert len(taken_ms) >= len(raised_ms) - 1 >= 4 * seconds - 2
        waits += map(sub, taken_ms, raised_ms)
    return waits


@pytest.mark.parametrize(
    ("profile", "board", "crc", "read_ms"),
    [
        (STACK, "pico_30s", True, READ_MS),
        (STACK, "pico_30s", False, 4.8),
        (STACK, "pico2_30s", True, READ_MS),
        ("lfp-200a-relay", "pico_relay", True, READ_MS),
    ],
)
def test_no_sample_waits_for_the_other_chips_read_nor_for_a_display_or_the_balancer(
    simulate, monkeypatch, profile, board, crc, read_ms
):
    simulation = simulate(profile, board, chip={"crc": crc}, balance_start_mv=2500)
    simulation.cell_v(2, simulation.mcu.bms.readings.cell_mv[0] / 1000 + 0.1)
    simulation.run_for(2)
    waits = waits_ms(simulation, monkeypatch)
    assert read_ms - 0.2 < min(waits) <= max(waits) < read_ms + JOINING_MS
    assert simulation.mcu.bms.balancer.cells
    assert simulation.mcu.bms.overruns == simulation.mcu.bms.front_end.errors == 0


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("cell", [1, 30])
@pytest.mark.parametrize("gap_us", [0, 500, 1500, 5000])
def test_a_limit_acts_on_either_of_two_samples_that_come_together(simulate, first, cell, gap_us):
    simulation = simulate(STACK, chip={"crc": True}, cell_overvoltage_delay_ms=0)
    chips = simulation.hardware.chips
    for _ in range(4):
        chips[first].sample_in(190_000)
        chips[1 - first].sample_in(190_000 + gap_us)
        simulation.run_for(0.25)
    chips[first].sample_in(190_000)
    chips[1 - first].sample_in(190_000 + gap_us)
    flags = record_flags(simulation)[cell == 30]
    simulation.cell_v(cell, 4.28)
    assert simulation.run_until(lambda: switches(simulation) == DISCHARGE_ONLY, 0.3, 0.0001)
    assert 1000 * simulation.now_s - flags[0] < READ_MS + JOINING_MS


@pytest.mark.parametrize("bus", [0, 1])
@pytest.mark.parametrize("into_read_us", [0, 300, 4000])
@pytest.mark.parametrize("fault", ["refused", "jammed", "corrupted"])
def test_a_read_that_fails_is_made_again_by_hand_and_opens_nothing(
    simulate, monkeypatch, bus, into_read_us, fault
):
    simulation = simulate(STACK, chip={"crc": True})
    simulation.run_for(1)
    hardware, readings = simulation.hardware, simulation.mcu.bms.readings
    wires, chip = hardware.i2c_buses[bus], hardware.chips[bus]
    simulation.run_until(lambda: not chip.alert, 1)
    simulation.cell_v(1 + 29 * bus, 3.5)
    simulation.run_until(lambda: chip.alert, 1, 0.00001)
    simulation.run_for(into_read_us / 1e6)
    if fault == "refused":
        wires.dead = True
        hardware.clock.after(10_000, wires.repair)
    elif fault == "jammed":
        wires.jam()
    else:
        wires.bytes_to_corrupt = 1
    assert simulation.run_until(lambda: readings.lowest_cell_mv == pytest.approx(3500, abs=2), 0.07)
    assert not simulation.run_until(lambda: switches(simulation) != CLOSED, 11)
    assert max(waits_ms(simulation, monkeypatch, 2)) < READ_MS + JOINING_MS


def test_where_dma_never_brings_a_byte_every_sample_is_read_all_the_same(simulate, monkeypatch):
    simulation = simulate(STACK, chip={"crc": True})
    for chip in simulation.mcu.bms.front_end.chips:
        monkeypatch.setattr(chip.bus._feeder, "active", lambda value: False)
    waits = waits_ms(simulation, monkeypatch, 2 * EVERY_PHASE_S)
    assert max(waits) < 70
    assert 0 < sum(wait_ms > 25 for wait_ms in waits) < len(waits) / 10
    assert (switches(simulation), faults(simulation)) == (CLOSED, set())


def test_a_command_that_meets_a_read_waits_for_it_and_the_sample_is_kept(simulate, monkeypatch):
    simulation = simulate(STACK, chip={"crc": True})
    simulation.run_for(1)
    request = write_request(0xE1, b"\x00\x01")
    simulation.hardware.jbd_line.to_mcu.send(request)
    simulation.hardware.chips[1].sample_in(1042 * len(request) - 3000)
    upper = record_samples(simulation, monkeypatch)[1]
    assert reaches(simulation, DISCHARGE_ONLY, 0.02)
    simulation.run_for(0.02)
    assert len(upper) == 1
    assert simulation.mcu.bms.front_end.errors == 0


def test_each_sample_costs_one_cycle(simulate, monkeypatch):
    simulation = simulate(STACK)
    simulation.run_for(1)
    lower, upper = record_flags(simulation)
    readings, cycles = simulation.mcu.bms.readings, []
    update = readings.update
    monkeypatch.setattr(readings, "update", lambda ms: (cycles.append(ms), update(ms)))
    simulation.run_for(EVERY_PHASE_S)
    assert len(cycles) == pytest.approx(len(lower) + len(upper), abs=2)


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


def with_upper_behind(simulation, gap_ms):
    """Until just after the lower chip's cycle, with the upper's flag that long after its own."""
    lower, upper = simulation.hardware.chips
    for _ in range(4):
        simulation.run_until(lambda: not lower.alert, 1, 0.001)
        simulation.run_until(lambda: lower.alert, 1, 0.001)
        simulation.run_for(0.012)
        upper.sample_in(1000 * (gap_ms - 12))
    assert simulation.mcu.bms.front_end.next_poll_ms


@pytest.mark.parametrize("gap_ms", [45, 125])
def test_a_board_that_is_switched_off_rests_and_is_switched_on_at_once(
    simulate, monkeypatch, gap_ms
):
    simulation = simulate(STACK, switch_action=3)
    with_upper_behind(simulation, gap_ms)
    bms, cycles = simulation.mcu.bms, []
    simulation.stop_on()
    assert simulation.run_until(lambda: bms.mode == "off", 0.02, 0.001)
    feed = bms._watchdog.feed

    def count():
        cycles.append(feed())
        assert len(cycles) < 10

    monkeypatch.setattr(bms._watchdog, "feed", count)
    simulation.run_for(5)
    monkeypatch.undo()
    simulation.stop_off()
    assert simulation.run_until(lambda: bms.mode != "off", 0.005, 0.001)


@pytest.mark.parametrize("gap_ms", [20, 45, 125])
def test_a_trip_between_the_two_chips_samples_is_known_within_15_ms(simulate, gap_ms):
    simulation = simulate(STACK, chip={"crc": True})
    with_upper_behind(simulation, gap_ms)
    simulation.current_a(-2000)
    assert simulation.run_until(lambda: "short_circuit" in faults(simulation), 0.015, 0.001)
