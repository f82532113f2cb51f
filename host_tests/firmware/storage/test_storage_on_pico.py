"""Real MicroPython and its own littlefs."""

import pytest

from host_tests.firmware.storage.owner import ENTER, RESTART
from host_tests.support import read_request, words, write_request
from microbms.jbd.history import decode
from microbms.pico.board import EmulatedBoard
from microbms.product import load_product


@pytest.mark.pico
def test_a_written_setting_and_its_record_survive_a_restart(pico_image):
    pico = EmulatedBoard(load_product())
    pico.run_until_closed()
    pico.run_for(0.8)
    assert pico.ask(ENTER)[0] == 0
    for trip_mv in (4210, 4200):
        assert pico.ask(write_request(0x24, trip_mv.to_bytes(2)))[0] == 0
        assert words(pico.ask(read_request(0x24))[1]) == [trip_mv]
        pico.run_for(0.4)

    assert pico.ask(RESTART)[0] == 0
    assert pico.run_until(lambda: pico.resets == 1, 3)
    pico.run_for(0.5)
    pico.run_until_closed()
    pico.run_for(0.8)
    assert pico.ask(ENTER)[0] == 0
    assert words(pico.ask(read_request(0x24))[1]) == [4200]
    records = [decode(pico.ask(read_request(0xEF, bytes([0, age, 0, 0])))[1]) for age in (0, 1)]
    assert [record.text for record in records] == ["command", "cell_overvoltage_mv=4200"]
    assert pico.files()["data/state.a"] == pico.files()["data/state.b"]
    assert "Traceback" not in pico.console
