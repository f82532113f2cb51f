import copy
import sys

import pytest

from host_tests.firmware.ble.phone import RADIO_BOARD, Phone
from host_tests.support import BARE_BOARD, CLOSED, JbdHost, reaches, trace_rows
from microbms import device
from microbms.board_check import check_board
from microbms.build import build
from microbms.product import load_product, profile_names
from microbms.sim import unix_port
from microbms.uf2 import files_in_image, uf2_pages

_ETIMEDOUT = 110


@pytest.mark.parametrize("profile", profile_names())
def test_every_profile_has_its_board_on_a_pico_w(profile):
    wired = load_product(profile)
    twin = load_product(profile, wired.board_name.replace("pico_", "pico_w_"))
    assert (twin.board.radio, wired.board.radio) == (True, False)
    assert twin.board.outputs == wired.board.outputs


def test_a_board_that_uses_a_pin_of_the_radio_has_no_twin():
    board = copy.copy(load_product().board)
    board.outputs = {"status_light": 25}
    with pytest.raises(ValueError, match="GP25 is kept for its radio"):
        check_board(device.load("boards.common.pico_w").on_pico_w(board))


def test_the_uf2_covers_exactly_a_pico_ws_file_system(tmp_path):
    files = build(load_product(board="pico_w_bq76940_gpio"), tmp_path)
    pages = dict(uf2_pages((tmp_path / "microbms.uf2").read_bytes()))
    assert list(pages) == list(range(0x1012C000, 0x10200000, 256))
    assert files_in_image(b"".join(pages.values())) == files
    assert sorted(name for name in files if name.startswith("boards/pico")) == [
        "boards/pico_w_bq76940_gpio.mpy"
    ]


@pytest.mark.parametrize(("board", "expected"), [(BARE_BOARD, False), (RADIO_BOARD, True)])
def test_only_a_board_with_a_radio_imports_its_code(simulate, monkeypatch, board, expected):
    imported = set()
    compiled = device._compiled
    monkeypatch.setattr(device, "_compiled", lambda name: imported.add(name) or compiled(name))
    simulate(board=board)
    for name in ("firmware.ble", "drivers.ble_pipe", "boards.common.radio"):
        assert (name in imported) == expected


@pytest.mark.parametrize(
    ("fault", "boots"),
    [
        ({"start_errno": _ETIMEDOUT}, 1),
        ({"supported": False}, 1),
        ({"start_errno": _ETIMEDOUT, "start_us": 15_000_000}, 3),
    ],
)
def test_a_radio_that_does_not_start_leaves_a_board_that_protects(
    simulate, monkeypatch, fault, boots
):
    monkeypatch.setitem(sys.modules, "bluetooth", None)
    simulation = simulate(board=RADIO_BOARD, started=False)
    vars(simulation.mcu.radio).update(fault)
    assert reaches(simulation, CLOSED, 16)
    assert simulation.mcu.boots == boots
    assert JbdHost(simulation).basic_info()["cells"] == 15
    simulation.run_for(3)
    assert any(b"radio did not start" in data for data in simulation.mcu.flash.files.values())
    simulation.cell_v(1, 4.4)
    assert simulation.run_until(lambda: not simulation.hardware.charge_on, 5)


def test_a_hanging_radio_and_a_failing_flash_together_are_no_endless_restart(simulate):
    simulation = simulate(board=RADIO_BOARD, started=False)
    simulation.mcu.radio.start_us = 15_000_000
    simulation.flash_failure()
    assert reaches(simulation, CLOSED, 16)


def test_the_radio_comes_back_after_each_watchdog_reset(simulate):
    simulation = simulate(board=RADIO_BOARD)
    for boots in (2, 3):
        simulation.cpu_hang()
        simulation.run_for(6)
        assert simulation.mcu.boots == boots
        assert Phone(simulation).is_answered()


# A scenario has no events for a phone, so this `main.py` plays one before it starts the firmware.
_PHONE_ON_MICROPYTHON = b"""
import bluetooth
radio = bluetooth.BLE()._radio
after = bluetooth.BLE().cpu.clock.after
def write(frame):
    return lambda: radio.write(0xFF00, 0xFF02, bytes.fromhex(frame))
after(4000000, radio.connect)
after(4100000, write("ffaa150631323331323347"))
after(4300000, write("ffaa070358595a15"))
after(4500000, write("ffaa060006"))
after(4700000, write("dda50500fffb77"))
after(5000000, lambda: print("heard", b"".join(radio.notifications).hex()))
from boards.common.start import start
start()
"""


@pytest.mark.skipif(not unix_port.AVAILABLE, reason="MicroPython's unix port is not installed")
def test_on_real_micropython_a_client_logs_in_renames_and_reads():
    changes = {"bluetooth_password": "123123", "model_name": "shed"}
    product = load_product(board="pico_w_bq76940_gpio", changes=changes)
    outcome = unix_port.run_on_micropython(
        product, [(6_000_000, [])], files={"main.py": _PHONE_ON_MICROPYTHON}
    )
    assert outcome.errors == ""
    (heard,) = [line[6:] for line in outcome.trace.splitlines() if line.startswith("heard ")]
    assert heard.startswith("ffaa15010016" + "ffaa070007" + "ffaa0607" + b"JBD-XYZ".hex())
    assert b"\xdd\x05\x00\x04shed" in bytes.fromhex(heard)
    assert trace_rows(outcome.trace)[-1]["discharge_on"] == "1"
