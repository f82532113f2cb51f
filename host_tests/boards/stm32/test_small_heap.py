"""The STM32 builds on real MicroPython, in the heap that each has, used by the real clients."""

import re
from functools import cache

import pytest

from host_tests.firmware.update.field import Cable, ballast, plug_in
from host_tests.tools.commands.conftest import Terminal
from microbms.build import compiled, device_files, write_files
from microbms.errors import UserError
from microbms.fit import check_heap, room_on
from microbms.jbd.board import Board
from microbms.jbd.client import Client
from microbms.linking.program import Form
from microbms.modules import MODULES
from microbms.product import load_product
from microbms.sim.tethered import TetheredBoard
from microbms.sim.unix_port import AVAILABLE
from microbms.standin.stm32.media import CARD, SPI_LITTLEFS
from microbms.update.link import UpdateLink

pytestmark = pytest.mark.skipif(not AVAILABLE, reason="no MicroPython for this system")
BLACKPILL, PYBOARD, WITH_LINKS = "blackpill_bq76940", "pyboard_bq76940", "pyboard_bq76940_can"
SETTINGS = {
    BLACKPILL: {},
    PYBOARD: {"sleep_after_ms": 3_600_000},
    WITH_LINKS: {"inverter_can": 1, "inverter_rs485": 1, "sleep_after_ms": 3_600_000},
}
PASSWORD = "313233343536"
ENTER, LEAVE = (0x00, b"\x56\x78"), (0x01, b"\x00\x00")


@cache
def built(name):
    """With every optional part in use that there is room for."""
    product = load_product(board=name, changes=SETTINGS[name])
    return product, *compiled(product, Form.TIGHT)


@pytest.fixture
def start(tmp_path, monkeypatch):
    made = []

    def on(name, spare_bytes=0):
        product, files, _ = built(name)
        write_files(files, tmp_path)
        module = MODULES[product.board.module]
        made.append(board := TetheredBoard(product, tmp_path, module.heap_bytes - spare_bytes))
        board.mcu.stm32.medium = CARD if module.runs_from_card else SPI_LITTLEFS
        plug_in(monkeypatch, Cable(board))
        board.run_for(5)
        assert (board.mcu.crashes, board.hardware.discharge_on) == ([], True)
        return board

    yield on
    for board in made:
        errors = board.mcu.crashes or board.task_errors()
        board.close()
        assert errors == []


def raise_by_one(client, registers):
    words = [int.from_bytes(client.read(register)) + 1 for register in registers]
    for register, word in zip(registers, words, strict=True):
        client.write(register, word.to_bytes(2))
    return words


@pytest.mark.parametrize("name", SETTINGS)
def test_it_is_as_large_as_estimated_and_keeps_settings_and_history(start, name):
    board, client = start(name), Client("cable")
    assert board.live_bytes() == pytest.approx(built(name)[2], rel=0.04)
    registers = range(0x18, 0x18 + 10)
    client.write(*ENTER)
    words = raise_by_one(client, registers)
    client.write(*LEAVE)
    board.current_a(-300)
    board.run_for(2)
    assert not board.hardware.discharge_on
    assert board.task_errors() == []
    assert board.most_pages_in_a_turn < 40

    board.mcu.cpu.reset()
    board.run_for(5)
    assert "short_circuit" in [record.text for record in Board("cable").history()]
    client.write(*ENTER)
    assert [int.from_bytes(client.read(register)) for register in registers] == words


def fill_with_changes(simulation, name, most):
    """As many as it may have: a password, and those with the longest names. Returns all values."""
    product, _, live_bytes = built(name)
    assert room_on(product, live_bytes).most_changes == most
    board = Board("cable")
    values = board.read_settings()
    endings = ("_alarm_delay_ms", "_alarm_release_dc", "_offset_mv", "_offset_dc")
    longest = sorted((n for n in values if n.endswith(endings)), key=len, reverse=True)
    changes = {setting: values[setting] + 1 for setting in longest[: most - 1]}
    board.write_settings(changes | {"password_hex": PASSWORD})
    simulation.run_for(3)
    assert simulation.task_errors() == []
    return values | changes


def assert_keeps_them_and_refuses_more(values, most):
    board = Board("cable", password=PASSWORD)
    assert board.read_settings() == values
    with pytest.raises(UserError, match=f"holds only {most} changed settings"):
        board.write_settings({"barcode": "one more"})


def test_a_pyboard_keeps_as_many_changes_as_it_has_room_for_and_refuses_more(start):
    board = start(PYBOARD)
    values = fill_with_changes(board, PYBOARD, 48)
    board.mcu.cpu.reset()
    board.run_for(5)
    assert_keeps_them_and_refuses_more(values, 48)


@pytest.mark.parametrize(
    ("name", "most", "outcomes"),
    [(BLACKPILL, 16, ["kept", "kept", "undone"]), (WITH_LINKS, 24, ["kept"])],
)
def test_full_of_changes_it_takes_updates_with_heap_to_spare(
    start, monkeypatch, capsys, name, most, outcomes
):
    board, run = start(name, spare_bytes=2000), Terminal(monkeypatch, capsys)
    values = fill_with_changes(board, name, most)
    board.current_a(-300)
    board.run_for(2)
    board.current_a(0)
    # This MicroPython cannot load the machine code, and falls back on the bytecode beside it.
    monkeypatch.setattr("microbms.mpy_format.MpyFormat.loads", lambda *_: True)
    command = f"update --yes --trial 2 --password {PASSWORD}"
    for edition, outcome in enumerate(outcomes):
        files = built(name)[1] | {"new.mpy": ballast(edition, 1100)}
        monkeypatch.setattr("microbms.build.device_files", lambda _, files=files: files)
        if outcome == "kept":
            assert "The board has kept" in run(command)
        else:
            monkeypatch.setattr(UpdateLink, "_vouch", lambda _: board.mcu.cpu.reset())
            assert "it hung, or was reset" in run.complaint(command)
        assert board.task_errors() == []

    board.run_for(3)
    history = " ".join(record.text for record in Board("cable").history())
    assert re.findall(r"update to \S+ (\w+)", history) == outcomes
    assert "short_circuit" in history
    assert_keeps_them_and_refuses_more(values, most)


@pytest.mark.parametrize("name", SETTINGS)
def test_the_build_accepts_it(name):
    product, files, _ = built(name)
    assert device_files(product) == files


def test_a_blackpill_has_heap_to_spare_in_the_fit_check():
    product, _, live_bytes = built(BLACKPILL)
    check_heap(product, live_bytes + 2000)


def test_a_blackpill_that_sleeps_is_refused_with_the_figures():
    with pytest.raises(UserError, match=r"about 8\d kB of heap .* has 81; leave out sleep"):
        device_files(load_product(board=BLACKPILL, changes=SETTINGS[PYBOARD]))
