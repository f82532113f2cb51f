"""A save takes a turn of the loop for each operation, and requests are served in between."""

import pytest

from host_tests.firmware.storage.owner import ENTER, HOLD_CHARGE, LEAVE, by_name, stored, tell
from host_tests.support import read_request


def run_until_half_written(board, name):
    assert board.run_until(lambda: board.mcu.flash.files.get(f"data/{name}.new"), 1, step_s=0.0005)


def test_a_setting_that_is_written_in_the_middle_of_a_save_is_saved_too(simulate):
    board = simulate()
    tell(board, ENTER, by_name("barcode", "first"))
    run_until_half_written(board, "settings.a")
    board.mcu.keeper.editor().change({"barcode": "second"})
    board.run_for(1)
    assert stored(board, "settings.b")["values"] == {"barcode": "second"}


def test_a_hold_that_comes_in_the_middle_of_a_save_is_saved_too(simulate):
    board = simulate()
    board.run_for(2)
    tell(board, HOLD_CHARGE)
    run_until_half_written(board, "state.a")
    board.mcu.bms.hold_switches(2)
    board.mcu.keeper.save_soon()
    board.run_for(1)
    assert stored(board, "state.b")["held"] == 2


def test_a_request_is_answered_between_two_operations_of_a_save(simulate):
    board = simulate()
    board.run_for(2)
    board.mcu.flash.erase_us, board.mcu.flash.commits_per_erase = 20_000, 1
    tell(board, ENTER, by_name("barcode", "x"))
    line, order = board.hardware.jbd_line, []

    files = board.mcu.keeper._platform.files
    write_ahead = files.write_ahead

    def as_a_request_begins(name, data):
        del files.write_ahead
        line.to_mcu.send(read_request(0x03))
        write_ahead(name, data)

    files.write_ahead = as_a_request_begins
    board.mcu.flash.on_commit = lambda path, content: order.append(path)
    line.to_host.on_byte = lambda byte: order.append("reply")
    board.run_for(1)
    assert 0 < order.index("reply") < order.index("data/settings.a")
    assert stored(board, "settings.b")["values"] == {"barcode": "x"}


@pytest.mark.parametrize("board_name", ["pico_bq76940", "pico_bq76940_rs485"])
def test_polls_without_a_gap_do_not_put_off_the_save_after_an_exit(simulate, board_name):
    board = simulate(board=board_name)
    tell(board, ENTER, by_name("barcode", "x"), LEAVE, *[read_request(0x03)] * 10)
    assert stored(board, "settings.a")["values"] == {"barcode": "x"}


def test_a_new_session_begins_only_when_the_last_one_is_in_flash(simulate):
    board = simulate()
    tell(board, ENTER, by_name("barcode", "x"), LEAVE, ENTER)
    assert stored(board, "settings.a")["values"] == {"barcode": "x"}
