import csv
import gc
import os
import subprocess
import sys
from datetime import datetime
from itertools import islice
from pathlib import Path
from types import SimpleNamespace

import pytest
from openpyxl import load_workbook

from host_tests.support import CLOSED, DISCHARGE_ONLY, OPEN, simulator_process, switches
from microbms import __version__, spreadsheet
from microbms.jbd.board import Board
from microbms.jbd.history import Record
from microbms.jbd.monitor import Monitor
from microbms.logfile import write_log
from microbms.product import profile_names


def rows_of(name):
    with Path(name).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_a_fault_has_its_exact_name_and_a_steady_poll_sends_only_plain_frames(attach):
    wire = attach()
    board = Board("wire")
    assert (board.status().mode, board.status().faults) == ("run", [])
    wire.simulation.hardware.connect_current(-30)
    wire.simulation.run_for(1)
    assert board.status().faults == ["discharge_overcurrent2"]
    wire.requests.clear()
    assert board.status().faults == ["discharge_overcurrent2"]
    assert [request[2] for request in wire.requests] == [0x03, 0x04]


@pytest.mark.parametrize(("current_a", "shown"), [(-2, "Empty in"), (2, "Full in")])
def test_time_left_follows_the_current(attach, run, current_a, shown):
    simulation = attach().simulation
    simulation.hardware.connect_current(current_a)
    simulation.run_for(1)
    assert run.json("status")["time_left_s"] == pytest.approx(2.5 * 3600, rel=0.08)
    assert shown in run("watch --count 1")


def test_switching_one_leaves_the_hold_on_the_other(attach, run):
    simulation = attach().simulation
    for line, state in (
        ("charge off", DISCHARGE_ONLY),
        ("discharge off", OPEN),
        ("discharge on", DISCHARGE_ONLY),
        ("both on", CLOSED),
    ):
        run(f"switch {line}")
        assert switches(simulation) == state


def test_calibration_makes_the_board_read_the_meters_values(attach, run):
    simulation = attach().simulation
    assert "3.800 V" in run("calibrate cell 2 3,8")
    assert "23.5 °C" in run("calibrate probe 1 23.5")
    assert "0.2 A must flow" in run.complaint("calibrate current -5")
    assert "+0.00 A" in run("calibrate zero")
    simulation.hardware.connect_current(-5)
    simulation.run_for(1)
    assert "-5.50 A" in run("calibrate current -5.5")
    assert "negative" in run.complaint("calibrate current 5.5")
    assert "check the meter" in run.complaint("calibrate cell 1 3800")
    assert "no cell 16" in run.complaint("calibrate cell 16 3.8")


def test_history_goes_to_csv_and_xlsx_with_the_seconds_before_a_trip(attach, run):
    simulation = attach().simulation
    run("clock")
    simulation.hardware.connect_current(-100)
    simulation.run_for(2)
    simulation.save_all()
    run("history h.csv")
    run("history h.xlsx")
    (trip,) = [row for row in rows_of("h.csv") if row["kind"] == "fault"]
    assert trip["text"] == "short_circuit"
    assert abs(datetime.fromisoformat(trip["time"]) - datetime.now()).days == 0
    book = load_workbook("h.xlsx")
    assert book["History"].max_row == len(rows_of("h.csv")) + 1
    assert book["Before trips"]["B2"].value == "short_circuit"


def test_text_from_a_board_never_becomes_a_formula():
    record = Record(
        "2026-01-01T00:00:00", "fault", "=1+1;@A\x1b", 4, -1, 1, 2, True, True, [4], [20], []
    )
    for name in ("h.csv", "h.xlsx"):
        spreadsheet.save_history(Path(name), [record])
    assert [rows_of("h.csv")[0][key] for key in ("text", "current_a")] == ["'=1+1;'@A?", "-1"]
    cell = load_workbook("h.xlsx")["History"]["C2"]
    assert (cell.value, cell.data_type) == ("=1+1;@A?", "s")


def test_a_name_from_a_board_is_plain_text_in_a_terminal(attach, run):
    attach(model_name="[red]x\x1b[2J")
    for line in ("status", "settings get model_name"):
        assert "[red]x?[2J" in run(line)


def test_an_unplugged_board_is_logged_without_values_and_comes_back(attach):
    wire = attach()
    monitor = Monitor(lambda: Board("wire"))

    def readings():
        for wire.plugged in (True, False, True):
            reading = monitor.poll()
            assert (reading.online, len(reading.status.cells_v)) == (wire.plugged, 15)
            yield reading

    write_log(Path("a.csv"), readings())
    assert [(row["online"], bool(row["cell15_v"])) for row in rows_of("a.csv")] == [
        ("1", True),
        ("0", False),
        ("1", True),
    ]


def test_a_log_is_continued_but_no_other_file_is(attach, run):
    attach()
    for _ in range(2):
        run("log a.csv --count 2 --interval 0")
    times_s = [float(row["time_s"]) for row in rows_of("a.csv")]
    assert (len(times_s), times_s) == (4, sorted(times_s))
    Path("notes.csv").write_text("mine\n")
    assert "another file" in run.complaint("log notes.csv --count 1")
    assert Path("notes.csv").read_text() == "mine\n"


def test_a_days_rows_of_log_do_not_grow_in_memory(stock):
    blocks = []

    def readings():
        for number, reading in enumerate(Monitor(lambda: Board("wire")).every(0, lambda _: None)):
            stock.requests.clear()
            if number in (1000, 86_399):
                gc.collect()
                blocks.append(sys.getallocatedblocks())
            yield reading

    write_log(Path(os.devnull), islice(readings(), 86_400))
    assert blocks[1] - blocks[0] < 500


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs pseudo-terminals")
def test_a_real_port_that_vanishes_is_opened_again(tmp_path):
    monitor = Monitor(lambda: Board(str(tmp_path / "bms")))
    for _ in range(2):
        with simulator_process("--link", tmp_path / "bms"):
            assert monitor.poll().online
        assert [monitor.poll().online for _ in range(2)] == [False, False]


@pytest.mark.parametrize(
    ("adapters", "told"), [(0, "no USB"), (1, "open ./usb0"), (2, "./usb0, ./usb1")]
)
def test_only_a_lone_adapter_is_taken_without_asking(run, monkeypatch, adapters, told):
    ports = [SimpleNamespace(device=f"./usb{n}", vid=0x0403, pid=0x6001) for n in range(adapters)]
    built_in = SimpleNamespace(device="./built-in", vid=None, pid=None)
    console = SimpleNamespace(device="./pico", vid=0x2E8A, pid=0x0005)
    monkeypatch.delenv("MICROBMS_PORT", raising=False)
    monkeypatch.setattr("serial.tools.list_ports.comports", lambda: [built_in, console, *ports])
    assert told in run.complaint("status")


def test_an_stm32_whose_usb_drive_is_off_is_not_taken_for_an_adapter(run, monkeypatch):
    console = SimpleNamespace(device="./pyboard", vid=0xF055, pid=0x9802)
    adapter = SimpleNamespace(device="./usb0", vid=0x0403, pid=0x6001)
    monkeypatch.delenv("MICROBMS_PORT", raising=False)
    monkeypatch.setattr("serial.tools.list_ports.comports", lambda: [console, adapter])
    assert "open ./usb0" in run.complaint("status")


def test_version_and_profiles_need_no_board(run):
    assert run("--version") == f"microbms {__version__}\n"
    assert [row["profile"] for row in run.json("profiles")] == profile_names()


def test_the_shell_completes_a_settings_name():
    words = {"COMP_WORDS": "microbms settings get balance_sp", "COMP_CWORD": "3"}
    environment = {**os.environ, **words, "_MICROBMS_COMPLETE": "complete_bash"}
    shown = subprocess.check_output([sys.executable, "-m", "microbms"], env=environment, text=True)
    assert shown.split() == ["balance_spread_mv"]


def test_help_and_status_import_no_heavy_library():
    heavy = {"nicegui", "fastapi", "bleak", "paho", "openpyxl", "greenlet", "littlefs", "numpy"}
    with simulator_process("--tcp-port", 0) as (_, port):
        for arguments in (["--help"], ["status", "--port", port]):
            command = [sys.executable, "-X", "importtime", "-m", "microbms", *arguments]
            told = subprocess.run(command, capture_output=True, text=True, check=True).stderr
            imported = {line.rpartition("|")[2].strip() for line in told.splitlines()}
            assert "typer" in imported
            assert not imported & heavy
