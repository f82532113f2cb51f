"""What survives, when it is written, and what damage does."""

import pytest

from host_tests.firmware.storage.owner import (
    ENTER,
    FACTORY_RESET,
    HOLD_CHARGE,
    LEAVE,
    RESTART,
    SAVE_AND_LEAVE,
    ask,
    by_name,
    change,
    cut_power,
    history,
    plant,
    sealed,
    setting,
    status,
    stored,
    tell,
    texts,
)
from host_tests.support import (
    CLOSED,
    DISCHARGE_ONLY,
    OPEN,
    faults,
    gate,
    reaches,
    read_request,
    record_switches,
    switches,
    words,
    write_request,
)


def restart(simulation):
    tell(simulation, RESTART)
    simulation.run_for(5)


def hang(simulation):
    simulation.cpu_hang()
    simulation.run_for(8)


def crash(simulation):
    simulation.exception()
    simulation.run_for(8)
    assert len(simulation.mcu.crashes) == 1
    simulation.mcu.crashes.clear()


def alarms(simulation):
    return simulation.mcu.bms.protection.alarm_names()


@pytest.mark.parametrize(
    ("end", "cause"),
    [(cut_power, "power on"), (restart, "command"), (hang, "watchdog"), (crash, "crash: Inj")],
)
def test_everything_survives_a_reset_whose_cause_is_recorded(simulate, end, cause):
    board = simulate(short_circuit_lock_after=1, short_circuit_removal_ms=0)
    tell(board, ENTER, by_name("cell_overvoltage_mv", 4200), by_name("cell2_offset_mv", 40))
    tell(board, write_request(0xE0, (873).to_bytes(2)), write_request(0x17, b"\x00\x07"))
    tell(board, HOLD_CHARGE)
    board.current_a(-300)
    board.run_for(0.1)
    board.current_a(0)
    board.run_for(1)
    end(board)

    assert board.mcu.boots == 2
    info = status(board)
    assert (info["remaining_10mah"], info["cycles"]) == (pytest.approx(873, abs=1), 7)
    assert (info["protection"], switches(board)) == (1 << 12 | 1 << 10, OPEN)
    assert stored(board, "state.b")["tripped"] == {"short_circuit": 1}
    cells_mv = words(ask(board, read_request(0x04))[1])
    assert cells_mv[1] - cells_mv[0] == pytest.approx(40, abs=2)
    assert setting(board, "cell_overvoltage_mv") == "4200"
    counters = words(ask(board, read_request(0xAA))[1])
    assert (counters[0], counters[-1]) == (1, 2)
    assert texts(board, "reset")[1].startswith(cause)
    assert texts(board, "fault").count("short_circuit") == 1


def test_a_power_cut_costs_at_most_a_percent_of_counted_charge(simulate):
    board = simulate(capacity_mah=2000)
    board.current_a(-1)
    board.run_for(200)
    before = status(board)["remaining_10mah"]
    board.current_a(0)
    # Enough to mislead a gauge that had stored nothing, too little to refute what is stored.
    board.voltage_v(board.pack.cell_volts()[0] + 0.025)
    cut_power(board)
    assert 0 <= status(board)["remaining_10mah"] - before <= 2


def test_a_newly_learned_capacity_is_stored_though_the_charge_stands_still(simulate):
    board = simulate()
    board.run_for(61)
    gauge = board.mcu.bms.gauge
    gauge.snapshot = lambda: {"learned": [1, [2] * 300]}
    gauge.full_mah -= 500
    board.run_for(1)
    assert stored(board, "state.b")["gauge"] == {"learned": [1, [2] * 300]}


def test_a_restless_gauge_is_saved_once_a_minute_and_then_once_in_six(simulate, monkeypatch):
    board = simulate()
    monkeypatch.setattr(board.mcu.keeper._backlog, "_gauge_credit_ms", 360_000)
    minutes = []
    board.mcu.flash.on_commit = lambda path, _: (
        path == "data/state.b" and minutes.append(round(board.now_s / 60))
    )
    for second in range(0, 420, 10):
        board.mcu.bms.gauge.set_remaining(1000 + 15 * second)
        board.run_for(10)
    assert minutes == [1, 2, 6]


def test_nothing_is_written_while_nothing_changes(simulate):
    board = simulate()
    change(board, cell_overvoltage_mv=4200)
    commits = board.mcu.flash.commits
    change(board, cell_overvoltage_mv=4200)
    tell(board, write_request(0xE1, b"\x00\x00"), read_request(0x03))
    board.run_for(200)
    change(board, cell_overvoltage_mv=4200)
    assert board.mcu.flash.commits == commits


def test_flash_is_written_after_the_reply_and_with_no_exit_from_factory_mode(simulate):
    board = simulate()
    commits = board.mcu.flash.commits
    tell(board, ENTER, by_name("cell_overvoltage_mv", 4200))
    assert board.mcu.flash.commits == commits
    board.run_for(0.3)
    cut_power(board)
    assert setting(board, "cell_overvoltage_mv") == "4200"


def slow_flash(board):
    board.mcu.flash.erase_us, board.mcu.flash.commits_per_erase = 400_000, 1


def test_long_back_to_back_writes_lose_no_request_and_no_record_on_slow_flash(simulate):
    board = simulate()
    slow_flash(board)
    values = range(-150, -20)
    tell(board, ENTER, *(by_name("discharge_undertemperature_release_dc", v) for v in values))
    board.run_for(12)
    assert [int(text.split("=")[1]) for text in texts(board, "settings")] == list(values)
    assert (board.mcu.boots, switches(board)) == (1, CLOSED)


def test_a_client_that_polls_without_a_gap_does_not_keep_a_trip_out_of_flash(simulate):
    board = simulate()
    board.cell_v(1, 4.3)
    while board.now_s < 10:
        tell(board, read_request(0x03))
    cut_power(board, 0)
    board.cell_v(1, 3.7)
    board.run_for(4)
    assert texts(board, "fault") == ["cell_overvoltage"]


@pytest.mark.parametrize("profile", ["bench", "nmc-100a"])
def test_an_erase_of_400_ms_at_every_commit_never_lets_the_watchdog_bite(simulate, profile):
    board = simulate(profile, sleep_after_ms=1000, sleep_cycle_ms=2000)
    slow_flash(board)
    changes = record_switches(board)
    tell(board, ENTER, by_name("barcode", "x"), write_request(0xE0, b"\x01\x00"), SAVE_AND_LEAVE)
    board.run_for(25)
    assert stored(board, "settings.b")["values"] == {"barcode": "x"}
    assert (board.mcu.boots, changes, board.mcu.bms.power_mode) == (1, [], "sleep")


def flip(files, path):
    files[path] = files[path][:20] + bytes([files[path][20] ^ 1]) + files[path][21:]


def empty(files, path):
    files[path] = b""


def remove(files, path):
    del files[path]


@pytest.mark.parametrize("damage", [flip, empty, remove])
@pytest.mark.parametrize("copy", "ab")
def test_a_bad_copy_falls_back_and_is_repaired_and_recorded(simulate, damage, copy):
    board = simulate()
    tell(board, HOLD_CHARGE)
    change(board, barcode="kept")
    files = board.mcu.flash.files
    for name in ("settings", "state"):
        damage(files, f"data/{name}.{copy}")
    cut_power(board)
    assert (switches(board), setting(board, "barcode")) == (DISCHARGE_ONLY, "kept")
    assert sorted(texts(board, "storage")) == ["settings repaired", "state repaired"]
    for name in ("settings", "state"):
        assert stored(board, name + ".a") == stored(board, name + ".b")


@pytest.mark.parametrize("repair", [SAVE_AND_LEAVE, FACTORY_RESET], ids=["save", "reset"])
@pytest.mark.parametrize(
    ("name", "damage"), [("settings", flip), ("settings", remove), ("state", flip)]
)
def test_with_no_good_copy_the_switches_stay_open_until_a_repair(simulate, name, damage, repair):
    board = simulate()
    change(board, barcode="gone")
    for copy in "ab":
        damage(board.mcu.flash.files, f"data/{name}.{copy}")
    cut_power(board, 0)
    changes = record_switches(board)
    board.run_for(5)
    change(board, cell_overvoltage_mv=4200)
    cut_power(board)
    assert (changes, faults(board), status(board)["fets"]) == ([], {"settings_lost"}, 0)
    assert texts(board, "storage") == [name + " lost"]

    tell(board, ENTER, by_name("barcode", "new"), repair)
    assert reaches(board, CLOSED, 4)
    cut_power(board)
    assert switches(board) == CLOSED


ODD_VALUES = [None, "x", -1, 2.5, 1 << 70, [1], {"cycles": "x", "short_circuit": []}]
ODD_GAUGES = [{"remaining_mah": 5}, {"remaining_mah": 5.5, "full_mah": 9}, {"full_mah": 0}]


@pytest.mark.parametrize("odd", ODD_VALUES + ODD_GAUGES, ids=repr)
def test_stored_state_of_the_wrong_shape_never_stops_the_firmware(simulate, odd):
    board = simulate(started=False)
    names = ("clock_s", "counters", "gauge", "restart", "tripped")
    plant(board, "state", sealed(dict.fromkeys(names, odd)))
    board.current_a(-9)
    board.run_for(6)
    assert status(board)["cells"] == 15
    tell(board, read_request(0xAA), read_request(0x06))
    assert (board.mcu.boots, alarms(board), len(texts(board, "reset"))) == (1, [], 1)


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("settings", sealed([1])),
        ("settings", sealed({"values": [1]})),
        ("settings", sealed({"held": 3})),
        ("settings", sealed({}, b"microbms 2\n")),
        ("state", sealed({"held": "x"})),
    ],
    ids=repr,
)
def test_a_store_that_cannot_be_understood_keeps_the_switches_open(simulate, name, data):
    board = simulate(started=False)
    plant(board, name, data)
    board.run_for(5)
    assert (switches(board), status(board)["fets"]) == (OPEN, 0)


def test_names_from_a_later_release_are_kept(simulate):
    board = simulate(started=False)
    values = {"warp_mv": [1], "capacity_mah": "much", "barcode": "b"}
    plant(board, "settings", sealed({"values": values, "later": 1}))
    plant(board, "state", sealed({"later": 2, "counters": {"warp": 3}}))
    assert reaches(board, CLOSED, 5)
    change(board, serial_number=5)
    settings, state = stored(board, "settings.b"), stored(board, "state.b")
    assert (settings["values"], settings["later"]) == ({**values, "serial_number": 5}, 1)
    assert (state["later"], state["counters"]) == (2, {"warp": 3, "restarts": 1})
    assert texts(board, "storage") == ["not applied: capacity_mah warp_mv"]


@pytest.mark.parametrize(("knob", "value"), [("failing", True), ("capacity_bytes", 0)])
def test_a_failing_or_full_flash_raises_the_alarm_and_protection_goes_on(simulate, knob, value):
    board = simulate()
    flash = board.mcu.flash
    healthy = getattr(flash, knob)
    setattr(flash, knob, value)
    change(board, cell_overvoltage_mv=4200)
    board.cell_v(3, 4.22)
    assert reaches(board, DISCHARGE_ONLY, 3)
    assert alarms(board) == ["storage_alarm"]
    tell(board, ENTER)
    assert ask(board, by_name("barcode", "x"))[0] != 0
    tell(board, LEAVE)

    setattr(flash, knob, healthy)
    board.run_for(15)
    assert alarms(board) == []
    cut_power(board)
    assert setting(board, "cell_overvoltage_mv") == "4200"
    kinds = [record.kind for record in history(board)]
    assert kinds[:5] == ["reset", "settings", "alarm", "fault", "alarm_end"]


def test_no_write_begins_while_the_board_drives_an_rs485_bus(simulate):
    board = simulate(board="pico_bq76940_rs485")
    driving = []
    board.mcu.flash.on_commit = lambda *_: driving.append(gate(board, "jbd_direction"))
    tell(board, HOLD_CHARGE)
    board.run_for(1)
    assert set(driving) == {False}


def test_settings_that_cannot_be_read_for_a_moment_are_not_taken_for_lost(simulate, monkeypatch):
    simulation = simulate()
    change(simulation, cell_overvoltage_mv=4200)
    simulation.run_for(135)

    def unreadable(name):
        raise OSError(5)

    with monkeypatch.context() as glitch:
        glitch.setattr(simulation.mcu.keeper._platform.files, "read", unreadable)
        tell(simulation, ENTER)
        assert [ask(simulation, by_name("barcode", "x"))[0] for _ in range(2)] == [0x80, 0x80]
    change(simulation, barcode="x")
    assert stored(simulation, "settings.b")["values"] == {
        "cell_overvoltage_mv": 4200,
        "barcode": "x",
    }
    assert faults(simulation) == set()


def test_a_write_that_has_run_out_of_ram_gets_the_editors(simulate, monkeypatch):
    simulation = simulate()
    keeper = simulation.mcu.keeper
    files = keeper._platform.files
    replace = files.replace

    def only_without_editor(name, data):
        if keeper._editor is not None:
            raise MemoryError
        replace(name, data)

    setting(simulation, "barcode")
    monkeypatch.setattr(files, "replace", only_without_editor)
    tell(simulation, HOLD_CHARGE)
    simulation.run_for(1)
    assert stored(simulation, "state.b")["held"] == 1
