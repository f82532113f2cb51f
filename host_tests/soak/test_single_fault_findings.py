"""Each of these was a violation that the campaign of single faults found."""

from host_tests.soak.trials import bus, code, sensors, situations
from host_tests.soak.trials.series import Series
from host_tests.soak.trials.wirings import STORAGE, VEHICLE
from host_tests.support import CLOSED, GPIO_BOARD, OPEN, reaches, switches

SET_CFGUPDATE = b"\x3e\x90\x00"


def out_of_memory_in(wiring, situation, function):
    series = Series(wiring, situation, code.NO_MEMORY)
    (at,) = [n for n, point in enumerate(series.rehearsal().points) if point.endswith(function)]
    return series.trial(at)


def test_a_bq76952_that_restarts_as_a_setting_changes_is_set_up_whole_again():
    series = Series(STORAGE, situations.tightening, bus.CHIP_RESTART)
    written = [transfer.data for transfer in series.rehearsal().points]
    assert series.trial(written.index(SET_CFGUPDATE)).failures == []


def test_an_open_shunt_does_not_pass_for_the_discharge_that_lifts_an_overvoltage():
    series = Series(STORAGE, situations.overcharging, sensors.SHUNT_OPEN)
    assert series.trial(0, -1).failures == []


def test_a_setting_comes_into_force_though_memory_runs_out_as_it_is_applied():
    assert (
        out_of_memory_in(VEHICLE, situations.tightening, " Protection.reconfigure").failures == []
    )


def test_a_start_up_that_runs_out_of_memory_is_made_again():
    trial = out_of_memory_in(VEHICLE, situations.booting, " Platform.open_editor")
    assert (trial.failures, trial.mcu.boots) == ([], 2)


def test_an_unlock_that_a_full_flash_cannot_store_is_tried_again(simulate):
    board = simulate(board=GPIO_BOARD, started=False, write_lock=1)
    flash = board.mcu.flash
    flash.files["data/unlock"] = b""
    capacity_bytes, flash.capacity_bytes = flash.capacity_bytes, 0
    assert reaches(board, CLOSED, 5)
    flash.capacity_bytes = capacity_bytes
    board.power_cut()
    board.repair()
    board.run_for(4)
    assert "data/unlock" not in flash.files
    assert not board.mcu.keeper.editor().settings["write_lock"]


def test_ctrl_c_during_start_up_leaves_the_board_at_the_prompt(simulate):
    board = simulate(board=GPIO_BOARD, started=False)
    files = board.mcu.flash.files

    class Interrupting(dict):
        def __contains__(self, path):
            if path == "data/state.a":
                raise KeyboardInterrupt
            return super().__contains__(path)

    board.mcu.flash.files = Interrupting(files)
    board.run_for(10)
    assert (board.mcu.boots, switches(board)) == (1, OPEN)
    assert isinstance(board.mcu.crashes.pop(), KeyboardInterrupt)
