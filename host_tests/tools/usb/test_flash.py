"""`flash` and `unlock`, through the real mpremote, against a stand-in for the board's console."""

import os
import random
import subprocess
import sys
import time
from functools import cache
from types import SimpleNamespace

import pytest
import serial
from serial.tools.list_ports_common import ListPortInfo

from host_tests.tools.usb.fake_board import FakeBoard
from microbms.build import compile_module, write_files
from microbms.cli import firmware as cli
from microbms.errors import UserError
from microbms.flash import flash, unlock
from microbms.sim.unix_port import AVAILABLE
from microbms.usb.installed import installed_on
from microbms.usb.plan import MANIFEST
from microbms.usb.ports import find_board

STORED = {"data/settings.a": b"settings", "data/events.0": bytes(5000)}
THEIRS = {"notes.txt": b"mine", "lib/tool.py": b"mine", "drivers/servo.py": b"mine"}
PYBOARD = {"platform": "pyboard", "_build": "PYBV11", "_mpy": 0x1F06}
BLACKPILL = "WEACT_F411_BLACKPILL-V31_FLASH_8M"


@cache
def module(path, version):
    filler = random.Random(version).randbytes(2000).hex()
    return compile_module(path.replace(".mpy", ".py"), f"VERSION = {filler!r}")


def release(version, *paths):
    files = {path: module(path, version) for path in ("factory.mpy", *paths)}
    return {"main.py": b"import factory", **files}


OLD = release(1, "firmware/bms.mpy", "firmware/jbd/gone.mpy", "drivers/files.mpy")
NEW = release(2, "firmware/bms.mpy", "packed/core.mpy")


@pytest.fixture(autouse=True)
def _quick_mpremote(monkeypatch):
    """Without raw paste, mpremote pauses for 10 ms after each 256 bytes."""
    clock = SimpleNamespace(monotonic=time.monotonic, sleep=lambda s: time.sleep(s / 100))
    monkeypatch.setattr("mpremote.transport_serial.time", clock)


@pytest.fixture
def install(monkeypatch):
    def flash_files(board, files=NEW, module="RPI_PICO", **options):
        monkeypatch.setattr("microbms.flash.device_files", lambda product, form: files)
        product = SimpleNamespace(board_name="chosen", board=SimpleNamespace(module=module))
        with board as port:
            return flash(product, port, **{"timeout_s": 60, **options})

    return flash_files


def held(board):
    return {path: content for path, content in board.files().items() if path != MANIFEST}


def test_an_empty_board_gets_every_file_with_progress_and_restarts(install):
    board, steps = FakeBoard(), []
    install(board, progress=lambda sent, total: steps.append((sent, total)))
    total = sum(map(len, NEW.values()))
    assert held(board) == NEW
    assert (steps == sorted(steps), steps[-1], len(steps) > 2) == (True, (total,) * 2, True)
    assert board.events[-1] == "reset"


def test_a_second_flash_of_the_same_build_writes_nothing(install):
    board = FakeBoard()
    install(board)
    changes = board.changes
    assert install(board).copied == []
    assert board.changes == changes


def test_only_what_differs_is_copied_even_at_the_same_size(install):
    board = FakeBoard(NEW)
    changed = {**NEW, "factory.mpy": module("factory.mpy", 3)}
    assert len(changed["factory.mpy"]) == len(NEW["factory.mpy"])
    assert install(board, changed).copied == ["factory.mpy", "main.py"]
    assert held(board) == changed


def test_stale_files_of_ours_go_and_everything_else_stays(install):
    theirs = {**THEIRS, "drivers/lcd.mpy": compile_module("lcd.py", "ROWS = 2")}
    stale = {"firmware/bms.py": b"hides the new one", "slots/a/main.py": b"", "slots/state": b"a"}
    board = FakeBoard({**OLD, **stale, **theirs, **STORED})
    install(board)
    assert held(board) == {**NEW, **theirs, **STORED}
    assert "slots" not in board.volume.listdir("/")
    assert board.volume.listdir("/firmware") == ["bms.mpy"]


def test_a_file_of_any_name_goes_when_the_next_build_lacks_it(install):
    board = FakeBoard()
    install(board, {**NEW, "tables/limits.bin": b"1"})
    assert install(board).removed == ["tables/limits.bin"]
    assert "tables" not in board.volume.listdir("/")


def test_a_manifest_cannot_have_stored_data_removed(install):
    board = FakeBoard({**STORED, MANIFEST: b"data/settings.a\n\xff\xfe\n../x\n"})
    install(board)
    assert held(board) == {**NEW, **STORED}


def test_someone_elses_main_py_is_kept_under_another_name(install):
    board = FakeBoard({"main.py": b"blink()", "main.py.old": b"older"})
    assert install(board).set_aside == {"main.py": "main.py.old.old"}
    assert held(board) == {**NEW, "main.py.old": b"older", "main.py.old.old": b"blink()"}


def test_someone_elses_folder_that_would_hide_a_module_stops_the_flash(install):
    board = FakeBoard({"factory/plans.txt": b"mine"})
    with pytest.raises(UserError, match="folder factory would hide"):
        install(board)
    assert board.changes == 0


def test_a_cable_pulled_at_any_step_never_leaves_a_mixture_and_a_second_run_finishes(install):
    before = {**OLD, "slots/a/main.py": b"updated", **THEIRS, **STORED}
    after = {**NEW, **THEIRS, **STORED}
    whole = FakeBoard(before)
    install(whole)
    assert whole.changes > 20
    for step in range(whole.changes):
        board = FakeBoard(before)
        board.cut_at_change = step
        with pytest.raises(UserError, match=r"lost the board.*cable, and run this again"):
            install(board)
        assert "main.py" not in board.files() or held(board) == before
        board.cut_at_change = None
        install(board)
        assert board.files() == whole.files()
    assert held(whole) == after


def test_a_file_that_reads_back_wrong_is_named_and_nothing_starts(install):
    board = FakeBoard(OLD)
    board.on_write = lambda path, data: data[::-1] if path == "packed/core.mpy" else data
    with pytest.raises(UserError, match=r"packed/core\.mpy does not read back"):
        install(board)
    assert "main.py" not in board.files()


@pytest.mark.parametrize("blocks", range(12, 22))
def test_a_board_either_takes_the_whole_build_or_is_left_as_it_was(install, blocks):
    before = {**release(1, "firmware/bms.mpy"), **STORED}
    files = {**NEW, "big.bin": bytes(3 * 4096)}
    board = FakeBoard(before, blocks)
    if blocks < 19:
        with pytest.raises(UserError, match=r"needs \d+ KiB and the board has room for \d+;"):
            install(board, files)
        assert (board.files(), board.events[-1]) == (before, "reset")
    else:
        install(board, files)
        assert held(board) == {**files, **STORED}


@pytest.mark.parametrize(
    ("system", "told"),
    [
        ({"version": (1, 22, 2, ""), "_build": ""}, "1.22.2 is too old; get 1.25 or later"),
        ({"_build": "RPI_PICO_W"}, "is for RPI_PICO_W; give --board one of .*pico_w_bq76940"),
        ({"_build": "ESP32_GENERIC"}, "is for ESP32_GENERIC.*download/RPI_PICO/"),
        ({"_mpy": 0x1007}, r"takes \.mpy format 7\.0 for instruction set 4, not 6"),
        ({"name": "circuitpython"}, "runs circuitpython; install MicroPython"),
    ],
)
def test_an_unsuitable_board_is_refused_and_its_firmware_restarted(install, system, told):
    board = FakeBoard(OLD, **system)
    with pytest.raises(UserError, match=told):
        install(board)
    assert (board.changes, board.events[-1]) == (0, "reset")


def test_machine_code_needs_a_processor_that_runs_it(install):
    armv6m = {**NEW, "fast.mpy": b"M\x06\x13\x1f"}
    install(FakeBoard(_build="RPI_PICO2", _mpy=0x1F06), armv6m, "RPI_PICO2")
    with pytest.raises(UserError, match=r"cannot load fast\.mpy"):
        install(FakeBoard(_build="RPI_PICO2-RISCV", _mpy=0x2F06), armv6m, "RPI_PICO2")


@pytest.mark.parametrize(("chip", "register"), [("RP2040", 0x40058000), ("RP2350", 0x400D8000)])
def test_a_picos_watchdog_is_stopped_by_its_own_register(install, chip, register):
    board = FakeBoard(_machine=f"Raspberry Pi Pico with {chip}")
    install(board)
    assert board.registers == {register: 0}


def test_an_stm32s_watchdog_is_lengthened_first_and_fed_and_its_files_go_under_flash(install):
    board = FakeBoard({"boot.py": b"# as shipped", **STORED}, **PYBOARD)
    install(board, module="PYBV11")
    assert board.events[:5] == ["watchdog 32000", *["soft reset", "watchdog 32000"] * 2]
    assert board.events[-2:] == ["sync", "reset"]
    board.timers[0](None)
    assert board.events[-1] == "fed"
    assert board.volume.listdir("/") == ["flash"]
    assert held(board) == {**NEW, "boot.py": b"# as shipped", **STORED}


@pytest.mark.parametrize(
    ("fat", "more", "agreed", "asked"),
    [(True, {}, True, 1), (True, {}, False, 1), (True, STORED, True, 0), (False, {}, True, 0)],
)
def test_spi_flash_is_formatted_only_when_fresh_and_on_a_yes(install, fat, more, agreed, asked):
    before = {"boot.py": b"# as shipped", "README.txt": b"as shipped", **more}
    board, questions = FakeBoard(before, **{**PYBOARD, "_build": BLACKPILL}), []
    board.ignores_case = fat
    install(board, module=BLACKPILL, confirm=lambda text: questions.append(text) or agreed)
    assert len(questions) == asked
    assert held(board) == (NEW if asked and agreed else {**NEW, **before})


def test_a_build_for_spi_flash_is_refused_by_a_micropython_without_it(install):
    board = FakeBoard(**{**PYBOARD, "_build": "WEACT_F411_BLACKPILL"})
    with pytest.raises(UserError, match="V31_FLASH_8M, install that from"):
        install(board, module=BLACKPILL)


def test_a_boot_py_of_ours_replaces_the_boards_and_then_stays_through_a_cut(install):
    board = FakeBoard({"boot.py": b"# as shipped"}, **PYBOARD)
    assert install(board, {**OLD, "boot.py": b"ours"}, "PYBV11").copied[-2:] == [
        "boot.py",
        "main.py",
    ]
    board.cut_at_change = board.changes + 3
    with pytest.raises(UserError, match="lost the board"):
        install(board, {**NEW, "boot.py": b"ours"}, "PYBV11")
    assert (board.files()["boot.py"], board.files()["boot.py.old"]) == (b"ours", b"# as shipped")


def test_a_board_that_is_starting_is_interrupted_again(install):
    board = FakeBoard()
    board.ignored_interrupts = 1
    install(board, timeout_s=2)
    assert held(board) == NEW


def test_a_port_without_micropython_is_told_from_one_with_it(install):
    board = FakeBoard()
    board.ignored_interrupts = 100
    with pytest.raises(UserError, match=r"MicroPython does not answer.*micropython\.org/download"):
        install(board, timeout_s=0.05)


def test_a_busy_port_is_named_and_works_once_it_is_free():
    board = FakeBoard()
    with board as port:
        with (
            serial.Serial(port, exclusive=True),
            pytest.raises(UserError, match="another program is using it; close Thonny"),
        ):
            unlock(port)
        unlock(port)
    assert "data/unlock" in board.files()


def test_a_port_that_is_not_there_is_named(tmp_path):
    with pytest.raises(UserError, match=f"absent: {os.strerror(2)}"):
        unlock(str(tmp_path / "absent"))


@pytest.mark.parametrize("system", [{}, PYBOARD], ids=["pico", "pyboard"])
def test_unlock_leaves_its_file_beside_the_settings_and_needs_no_firmware(system):
    board = FakeBoard(STORED, **system)
    with board as port:
        unlock(port)
    assert board.files() == {**STORED, "data/unlock": b""}
    assert board.events[-2:] == ["sync", "reset"]


def test_the_command_warns_when_it_replaces_another_chemistrys_firmware(monkeypatch, capsys):
    monkeypatch.setattr("microbms.flash.device_files", lambda product, form: NEW)
    board = FakeBoard(OLD)
    for chemistry in ("nmc", "lfp"):
        board.factory.PRODUCT = f"pico_bq76940 custom {chemistry} 0.1.0"
        with board as port:
            cli.flash(port, timeout=60)
    first, second, warning = capsys.readouterr().out.splitlines()
    assert "4 files copied and verified, 0 unchanged, 2 stale ones removed" in first
    assert "0 files copied and verified, 4 unchanged" in second
    assert warning.startswith("Warning: it held custom (lfp cells) for pico_bq76940.")


def test_a_root_that_has_given_way_to_an_update_is_made_whole(install):
    root = {path: OLD[path] for path in ("main.py", "factory.mpy")}
    updated = {f"slots/2/{path}": content for path, content in OLD.items()}
    board = FakeBoard(root | updated | {"slots/2.good": b"label\n"})
    install(board)
    assert held(board) == NEW


@pytest.mark.skipif(not AVAILABLE, reason="MicroPython's unix port is not installed")
def test_the_update_that_runs_says_what_a_board_holds(tmp_path):
    files = {"main.py": b"", "slots/9.good": b"", "slots/10.good": b"", "slots/11.failed": b""}
    for number, folder in enumerate(("", "slots/9/", "slots/10/", "slots/11/")):
        source = f"PRODUCT = 'board profile{number} lfp 1.0'"
        files[folder + "factory.mpy"] = compile_module("factory.py", source)
    write_files(files, tmp_path)

    def run(script):
        command = [sys.executable, "-m", "micropython_unix", "-c", script]
        return subprocess.check_output(command, cwd=tmp_path, env={"MICROPYPATH": ":"})

    assert installed_on(SimpleNamespace(run=run, soft_reset=list)).profile == "profile2"


class TestFinding:
    ADAPTER = ("/dev/ttyUSB0", 0x0403, 0x6001)
    PICO = ("/dev/ttyACM0", 0x2E8A, 0x0005)
    PYBOARD = ("/dev/ttyACM1", 0xF055, 0x9802)

    @pytest.fixture
    def plug(self, monkeypatch):
        def plug_in(*devices):
            ports = [ListPortInfo(name, skip_link_detection=True) for name, _, _ in devices]
            for port, (name, port.vid, port.pid) in zip(ports, devices, strict=True):
                port.serial_number = name[-4:]
            monkeypatch.setattr("serial.tools.list_ports.comports", lambda: ports)

        return plug_in

    def test_the_one_board_is_found_beside_a_serial_adapter(self, plug):
        plug(self.ADAPTER, self.PYBOARD)
        assert find_board(None) == find_board("auto") == "/dev/ttyACM1"

    def test_no_board_says_what_to_check(self, plug):
        plug(self.ADAPTER)
        with pytest.raises(UserError, match=r"cable that carries data.*ttyUSB0.*RPI-RP2"):
            find_board(None)

    def test_two_boards_are_listed_and_either_can_be_chosen(self, plug):
        plug(self.PICO, self.PYBOARD)
        with pytest.raises(UserError, match="--port one of /dev/ttyACM0, /dev/ttyACM1"):
            find_board(None)
        assert find_board("id:ACM1") == find_board("port:/dev/ttyACM1") == "/dev/ttyACM1"
