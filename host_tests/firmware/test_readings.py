"""Readings that are stale or implausible are a fault."""

from types import SimpleNamespace

import pytest

from firmware.front_end import FrontEnd
from firmware.readings import Readings
from host_tests.firmware.rules.desk import DEFAULTS
from host_tests.support import (
    BARE_BOARD,
    CLOSED,
    GPIO_BOARD,
    OPEN,
    before_transfer,
    faults,
    reaches,
    record_switches,
    switches,
)


def test_a_chip_that_answers_but_brings_no_new_sample_opens_both_switches(simulate):
    simulation = simulate()
    chip, bus = simulation.hardware.chips[0], simulation.hardware.i2c_buses[0]

    def hide_current_ready():
        chip.registers[0] &= 0x7F

    read = bus.read
    bus.read = lambda: (hide_current_ready(), read())[1]
    assert reaches(simulation, OPEN, 1.5)
    assert faults(simulation) == {"stale_readings"}
    bus.read = read
    assert reaches(simulation, CLOSED, 4)


@pytest.mark.parametrize("volts", [0.0, 0.4, 5.3])
def test_an_impossible_cell_voltage_opens_both_switches_until_it_is_gone(simulate, volts):
    simulation = simulate()
    simulation.cell_v(6, volts)
    assert reaches(simulation, OPEN, 1)
    assert "cell_sensor" in faults(simulation)
    simulation.run_for(6)
    assert switches(simulation) == OPEN
    simulation.cell_v(6, 3.75)
    assert reaches(simulation, CLOSED, 4)


@pytest.mark.parametrize("volts", [0.0, 5.3])
def test_one_wild_sample_opens_nothing(simulate, volts):
    simulation = simulate()
    changes = record_switches(simulation)
    simulation.cell_v(6, volts)
    assert simulation.run_until(lambda: simulation.mcu.bms.readings.bad_cells, 0.5)
    simulation.cell_v(6, 3.75)
    simulation.run_for(5)
    assert changes == []


@pytest.mark.parametrize("failure", ["ntc_open", "ntc_short"])
@pytest.mark.parametrize("sensor", [1, 2, 3])
def test_a_failed_thermistor_is_a_sensor_fault_and_no_temperature(simulate, failure, sensor):
    simulation = simulate()
    getattr(simulation, failure)(sensor)
    assert reaches(simulation, OPEN, 3)
    simulation.run_for(5)
    assert faults(simulation) == {"temperature_sensor"}
    simulation.repair()
    assert reaches(simulation, CLOSED, 5)


@pytest.mark.parametrize("wire", [1, 5, 15])
def test_an_open_sense_wire_ends_with_both_switches_open(simulate, wire):
    simulation = simulate()
    simulation.open_wire(wire)
    assert reaches(simulation, OPEN, 15)


@pytest.mark.parametrize("board", [BARE_BOARD, GPIO_BOARD])
@pytest.mark.parametrize("crc", [False, True])
@pytest.mark.parametrize("failure", ["afe_reset", "afe_fault"])
@pytest.mark.parametrize("phase_s", [0.0, 0.08, 0.16])
def test_a_failing_chip_is_a_fault_that_passes_with_no_false_trip(
    simulate, board, crc, failure, phase_s
):
    simulation = simulate(board=board, chip={"crc": crc})
    simulation.run_for(phase_s)
    getattr(simulation, failure)()
    simulation.run_for(0.001)
    seen = set()
    assert simulation.run_until(
        lambda: seen.update(faults(simulation)) or switches(simulation) == CLOSED, 10
    )
    assert {"front_end"} <= seen <= {"front_end", "stale_readings"}
    assert simulation.mcu.boots == 1


@pytest.mark.parametrize("board", [BARE_BOARD, GPIO_BOARD])
def test_a_passing_glitch_on_the_bus_opens_nothing(simulate, board):
    simulation = simulate(board=board, chip={"crc": True})
    changes = record_switches(simulation)
    for _ in range(10):
        simulation.i2c_stuck()
        simulation.run_for(0.77)
        simulation.i2c_dead()
        simulation.run_for(0.05)
        simulation.repair()
        simulation.run_for(0.77)
    assert changes == []


def test_one_flipped_bit_in_any_transfer_opens_nothing(simulate):
    simulation = simulate(chip={"crc": True})
    bus = simulation.hardware.i2c_buses[0]
    changes = record_switches(simulation)
    for transfer in range(18):
        before_transfer(bus, transfer, lambda: setattr(bus, "bytes_to_corrupt", 1))
        simulation.run_for(3)
        assert changes == []


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("place", "values_dc", "worst_dc"),
    [
        ("switch", [950, -400], 950),
        ("balancer", [700, 300], 700),
        ("ambient", [700, 100], 700),
        ("ambient", [-150, 300], -150),
    ],
)
def test_of_two_sensors_in_one_place_the_worse_counts(place, values_dc, worst_dc, order):
    values_dc = values_dc[::order]
    sensors = [(place, SimpleNamespace(read_dc=lambda n=n: values_dc[n])) for n in range(2)]
    front_end = FrontEnd([3700])
    front_end.poll = lambda elapsed_ms: True
    readings = Readings(front_end, sensors)
    readings.configure(DEFAULTS)
    readings.update(130)
    assert getattr(readings, place + "_dc") == worst_dc
    values_dc[:] = 260, 270
    readings.update(130)
    assert getattr(readings, place + "_dc") == 270
