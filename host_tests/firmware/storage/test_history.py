"""What is recorded, and how much of it stays."""

import json
import struct
from datetime import datetime

import pytest

from host_tests.firmware.storage.owner import (
    ENTER,
    Line,
    change,
    cut_power,
    history,
    tell,
    texts,
)
from host_tests.support import (
    CLOSED,
    DISCHARGE_ONLY,
    faults,
    reaches,
    run_command,
    simulator_process,
    write_request,
)
from microbms import device
from microbms.errors import UserError
from microbms.jbd.client import RefusedError
from microbms.jbd.history import as_text, read_history

SETTINGS, INTERVAL = 5, 7


def set_clock(board, date):
    unix_s = int((datetime.fromisoformat(date) - datetime(1970, 1, 1)).total_seconds())
    tell(board, ENTER, write_request(0xE3, struct.pack(">I", unix_s)))


def fill(board, kind, count):
    for number in range(count):
        board.mcu.keeper.journal.note(kind, str(number))
        if number % 50 == 49:
            board.run_for(0.4)
    board.save_all()


def stored_texts(log):
    records = device.load("firmware.storage.records")
    return [records.Record(r).text for first in log.firsts for r in log.read_file(first)[0]]


def test_a_trip_keeps_the_ten_seconds_before_it_up_to_the_readings_that_caused_it(simulate):
    board = simulate()
    set_clock(board, "2031-05-06T07:08:00")
    board.voltage_v(3.7)
    board.temperature_c(-3)
    board.current_a(2)
    board.run_for(12)
    board.cell_v(4, 4.3)
    assert reaches(board, DISCHARGE_ONLY, 3)
    board.voltage_v(3.7)
    assert reaches(board, CLOSED, 3)
    board.run_for(0.5)
    cut_power(board)

    first, trip, end, _ = history(board)
    assert (first.kind, min(first.cells_v) > 3) == ("reset", True)
    assert (trip.kind, trip.text, trip.time) == ("fault", "cell_overvoltage", "2031-05-06T07:08:14")
    assert (end.kind, end.text, end.before) == ("fault_end", "cell_overvoltage", [])
    assert trip.cells_v == pytest.approx([3.7] * 3 + [4.3] + [3.7] * 11, abs=0.003)
    assert trip.temperatures_c == pytest.approx([-3, -3, 25], abs=0.3)
    assert (trip.current_a, trip.charge_on) == (pytest.approx(2, abs=0.02), False)
    assert -10.5 <= trip.before[0].time_s <= -10
    high = [sample.time_s for sample in trip.before if sample.highest_cell_v > 4.25]
    assert -2.5 < high[0] < -1.5
    assert high[-1] == 0
    assert {(sample.coldest_cell_c, sample.switch_c) for sample in trip.before} == {(-3, 25)}
    assert as_text([trip]).count("\n") == len(trip.before)


def test_a_trip_without_a_delay_still_shows_its_cause(simulate):
    board = simulate(cell_overvoltage_delay_ms=0)
    for _ in range(3):
        board.cell_v(1, 4.3)
        assert reaches(board, DISCHARGE_ONLY, 1)
        board.cell_v(1, 3.7)
        assert reaches(board, CLOSED, 2)
    trips = [record for record in history(board) if record.kind == "fault"]
    assert [round(trip.before[-1].highest_cell_v, 2) for trip in trips] == [4.3] * 3


def test_many_alarms_and_faults_at_once_are_all_recorded_with_their_ends(simulate):
    board = simulate("lfp-48v-150a")
    protection = board.mcu.bms.protection
    board.voltage_v(3.63)
    board.cell_v(1, 2.6)
    board.cell_v(2, 3.7)
    board.temperature_c(70)
    board.ambient_c(70)
    board.fet_c(105)
    board.run_for(6)
    raised = {"fault": sorted(faults(board)), "alarm": sorted(protection.alarm_names())}
    assert len(raised["fault"]) + len(raised["alarm"]) >= 13
    board.voltage_v(3.3)
    for heat in (board.temperature_c, board.fet_c, board.ambient_c):
        heat(25)
    board.run_for(6)
    records = history(board)
    for kind, names in raised.items():
        assert sorted(r.text for r in records if r.kind == kind) == names
        assert sorted(r.text for r in records if r.kind == kind + "_end") == names


@pytest.mark.parametrize("least", [1000, 300])
def test_the_promised_records_stay_however_many_interval_records_follow(
    simulate, monkeypatch, least
):
    board = simulate()
    keeper = board.mcu.keeper
    if least != 1000:
        monkeypatch.setattr(keeper.events, "_least_records", least)
    fill(board, SETTINGS, 1300)
    fill(board, INTERVAL, 1300)
    kept = stored_texts(keeper.events)
    assert least <= len(kept) < least + 130
    assert kept == [str(number) for number in range(1300 - len(kept), 1300)]
    assert 500 <= len(stored_texts(keeper.intervals)) < 630


def test_interval_records_are_made_only_while_the_pack_is_in_use(simulate):
    board = simulate(history_interval_ms=10_000)
    board.run_for(25)
    board.current_a(-1)
    board.run_for(25)
    records = [record for record in history(board) if record.kind == "interval"]
    assert [round(record.current_a) for record in records] == [-1] * 3


@pytest.mark.parametrize(("room", "alarm"), [(0, False), (-30_000, True)])
def test_a_full_flash_costs_only_the_oldest_history(simulate, room, alarm):
    board = simulate()
    fill(board, SETTINGS, 600)
    flash = board.mcu.flash
    flash.capacity_bytes = sum(map(len, flash.files.values())) + room
    change(board, barcode="x")
    board.run_for(45)
    assert len(stored_texts(board.mcu.keeper.events)) > 450
    assert board.mcu.bms.readings.storage_failed == alarm
    assert ("data/settings.b" in flash.files) != alarm


def test_records_that_outgrow_ram_while_flash_fails_are_counted(simulate):
    board = simulate()
    board.flash_failure()
    fill(board, SETTINGS, 400)
    board.repair()
    board.run_for(12)
    kept = stored_texts(board.mcu.keeper.events)
    (lost,) = [int(text.split()[0]) for text in kept if text.endswith(" records lost")]
    assert lost > 100
    # The alarm is one more, if it was among those dropped.
    assert lost + sum(text.isdigit() for text in kept) in (400, 401)


@pytest.mark.parametrize("cut", [False, True])
def test_damage_to_a_history_file_loses_only_the_record_that_it_hits(simulate, cut):
    board = simulate()
    fill(board, SETTINGS, 5)
    files = board.mcu.flash.files
    data = bytearray(files["data/events.0"])
    data[-100] ^= not cut
    files["data/events.0"] = bytes(data[:-9] if cut else data)
    cut_power(board)
    kept = [record.text for record in history(board)]
    assert kept == ["power on", "0", "1", "2", "3" if cut else "4", "power on"]


def test_the_clock_never_steps_back_behind_a_record_over_a_power_cut(simulate):
    board = simulate()
    set_clock(board, "2030-01-01T00:00:00")
    change(board, barcode="early")
    board.run_for(40)
    change(board, barcode="late")
    cut_power(board)
    times = [record.time for record in history(board)]
    assert times == sorted(times)
    assert times[-1] > "2030-01-01T00:00:40"


def test_a_clock_that_was_set_back_stays_so_over_a_power_cut(simulate):
    board = simulate()
    set_clock(board, "2060-01-01T00:00:00")
    change(board, barcode="x")
    set_clock(board, "2030-01-01T00:00:00")
    board.run_for(1)
    cut_power(board)
    assert history(board)[-1].time.startswith("2030")


def test_the_history_can_be_erased_and_then_goes_on(simulate):
    board = simulate()
    fill(board, SETTINGS, 200)
    tell(board, ENTER, write_request(0xE4, b"\x5a\xa5"))
    board.run_for(1)
    assert as_text(history(board)) == "The history is empty."
    change(board, barcode="x")
    assert texts(board, "settings") == ["barcode=x"]


def test_a_record_that_is_made_during_a_download_doubles_no_other(simulate):
    board = simulate()
    fill(board, SETTINGS, 5)

    class BusyLine(Line):
        def read(self, register, query=b""):
            if query == b"\x00\x02\x00\x00" and board.now_s < 10:
                change(board, barcode="x")
                board.run_for(10)
            return super().read(register, query)

    assert [record.text for record in read_history(BusyLine(board))] == ["power on", *"01234"]


def test_a_refused_record_is_asked_for_again_and_never_taken_for_the_end(simulate):
    board = simulate()
    fill(board, SETTINGS, 3)

    class StarvedLine(Line):
        refusals = 0

        def read(self, register, query=b""):
            if query == b"\x00\x02\x00\x00" and self.refusals:
                self.refusals -= 1
                raise RefusedError("refused")
            return super().read(register, query)

    line = StarvedLine(board)
    line.refusals = 4
    assert [record.text for record in read_history(line)] == ["power on", *"012"]
    line.refusals = 5
    with pytest.raises(UserError, match="refused record 3 of 4"):
        read_history(line)


def test_a_stock_board_is_told_from_an_empty_history():
    class Stock:
        def read(self, register, query=b""):
            if register != 0x07:
                raise RefusedError("refused")
            return b"\x00\x05"

    with pytest.raises(UserError, match="not in microbms's form"):
        read_history(Stock())


def test_the_command_prints_an_earlier_runs_trip(tmp_path):
    scenario = tmp_path / "trip.csv"
    scenario.write_text("time_s,cell2_v\n0,3.7\n5,4.3\n7.6,4.3\n")
    ran = run_command("sim", "--headless", "--state", tmp_path, "--scenario", scenario)
    assert (ran.returncode, ran.stderr) == (0, "")
    with simulator_process("--state", tmp_path, "--speed", 10) as (_, port):
        records = json.loads(run_command("history", "--port", port, "--json").stdout)
        text = run_command("history", "--port", port).stdout
    # The fault outlives the reset, and ends because the new run's cell is healthy.
    assert [record["kind"] for record in records] == ["reset", "fault", "reset", "fault_end"]
    assert records[1]["before"][-1]["highest_cell_v"] == pytest.approx(4.3, abs=0.003)
    assert "2000-01-01 00:00:06  fault" in text
