"""The stack and the BQ76952 under real MicroPython: its unix port, and the emulated Pico."""

import pytest

from host_tests.support import basic_info, read_request, trace_rows, words
from microbms.pico.board import EmulatedBoard
from microbms.product import load_product
from microbms.sim import unix_port

each_front_end = pytest.mark.parametrize(
    ("profile", "cells"), [("nmc-100a", 30), ("lfp-48v-150a", 16)]
)


@each_front_end
@pytest.mark.skipif(not unix_port.AVAILABLE, reason="MicroPython's unix port is not installed")
def test_measuring_tripping_and_closing_again_allocate_nothing(profile, cells):
    changes = {"precharge_ms": 0, "short_circuit_retry_ms": 1000}
    rows = [
        (4_000_000, [("current_a", [-20])]),
        (5_000_000, [("current_a", [-1500])]),
        (5_010_000, [("current_a", [0])]),
        (12_000_000, []),
    ]
    outcome = unix_port.run_on_micropython(load_product(profile, None, changes), rows, crc=True)
    assert outcome.errors == ""
    assert outcome.locked_cycles > 50
    trace = trace_rows(outcome.trace)
    assert any("short_circuit" in row["faults"] for row in trace)
    assert (trace[-1]["discharge_on"], trace[-1]["faults"]) == ("1", "")


def check_reading_by_dma(board):
    hardware = board.hardware
    # Read by hand, a second's samples would hold the processor for 82 ms.
    held_ns = board.i2c_wire_ns
    board.run_for(1)
    assert board.i2c_wire_ns - held_ns < 20e6

    board.run_until(lambda: not hardware.chips[1].alert, 1)
    hardware.pack.held_v[-1] = 3.5
    hardware.i2c_buses[1].dead = True
    board.run_until(lambda: hardware.chips[1].alert, 1)
    board.run_for(0.01)
    hardware.i2c_buses[1].repair()
    board.run_for(0.1)
    assert words(board.ask(read_request(0x04))[1])[-1] == pytest.approx(3500, abs=1)
    assert (hardware.charge_on, hardware.discharge_on) == (True, True)
    assert "Traceback" not in board.console


@each_front_end
@pytest.mark.pico
@pytest.mark.usefixtures("pico_image")
def test_the_board_boots_and_answers_with_each_cell_in_its_place(profile, cells):
    board = EmulatedBoard(load_product(profile, None, {"precharge_ms": 0}), crc=True)
    cell_mv = [3200 + 5 * cell for cell in range(cells)]
    board.hardware.pack.held_v[:] = [mv / 1000 for mv in cell_mv]
    board.run_until_closed()
    board.hardware.connect_current(-20)
    board.run_for(0.7)

    status, data = board.ask(read_request(0x03))
    info = basic_info(data)
    assert (status, info["cells"], info["fets"], info["protection"]) == (0, cells, 3, 0)
    assert info["current_10ma"] == pytest.approx(-2000, abs=5)
    assert info["celsius"] == pytest.approx([25] * info["probes"], abs=0.5)
    status, data = board.ask(read_request(0x04))
    assert words(data) == pytest.approx(cell_mv, abs=1)
    if len(board.hardware.chips) > 1:
        check_reading_by_dma(board)
