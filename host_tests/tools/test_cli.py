"""Bad input gives one line with the cause and the valid choices, and a failing exit."""

import socket
import sys
from pathlib import Path

import pytest

from host_tests.support import run_command
from microbms.cli import firmware, main


@pytest.fixture
def complaint(monkeypatch, tmp_path, capsys):
    monkeypatch.chdir(tmp_path)
    Path("short.csv").write_text("time_s\n1\n")

    def run(arguments):
        monkeypatch.setattr(sys, "argv", ["microbms", *arguments.split()])
        with pytest.raises(SystemExit) as stopped:
            main()
        message = stopped.value.code
        assert message.startswith("microbms: ")
        assert "\n" not in message
        assert capsys.readouterr().err == ""
        return message

    return run


@pytest.mark.parametrize("command", ["sim --headless --scenario short.csv", "build --out out"])
@pytest.mark.parametrize(
    ("options", "told"),
    [
        ("--profile benhc", ["'benhc'", "bench"]),
        ("--profile absent.toml", ["absent.toml", "No such file"]),
        ("--board pico", ["'pico'", "pico_bq76940"]),
        ("--cells 8", ["9..15", "not 8"]),
        ("--cells 16", ["9..15", "not 16"]),
        ("--cells 0", ["9..15", "not 0"]),
        ("--cells -3", ["9..15", "not -3"]),
        ("--cells 12.5", ["9..15", "not 12.5"]),
        ("--cells many", ["9..15", "not many"]),
        ("--board pico_30s", ["18..30", "bench is written for pico_bq76940", "--profile"]),
        ("--set capacity_mah", ["NAME=VALUE"]),
        ("--set cell_overvoltage=4200", ["did you mean cell_overvoltage_mv"]),
        ("--set Cell_Overvoltage_mV=9", ["cell_overvoltage_mv", "1500..4500"]),
        ("--set cell_overvoltage_mv=4.2", ["cell_overvoltage_mv", "1500..4500", "4.2"]),
        ("--set cell_overvoltage_mv=4000", ["cell_overvoltage_release_mv", "4000"]),
        ("--set short_circuit_ma=900000", ["short_circuit_ma", "22000..200000"]),
        ("--board pico_bq76940_gpio --set parallel_address=-1", ["no address switches"]),
        ("--board pico_bq76940_gpio --set parallel_address=-2", ["or chain", "a number"]),
    ],
)
def test_an_impossible_product_is_refused_before_anything_is_written(
    complaint, command, options, told
):
    message = complaint(f"{command} {options}")
    assert [words for words in told if words not in message] == []
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("cell_count = 12", 'extends = "bench"'),
        ('extends = "benhc"', "choose bench"),
        ('extends = "my.toml"', "extends itself"),
        ('extends = "bench"\ncell_count = ', "my.toml: Invalid value"),
        ('extends = "bench"\ncell_cuont = 12', "did you mean cell_count"),
        ('extends = "bench"\ncell_count = [12]', "9..15"),
        ('extends = "bench"\nchemistry = "lead"', "nmc"),
        ('extends = "bench"\nboard = 7', "pico_bq76940"),
        ('extends = "bench"\n[bounds]\ncell_count = [15, 9]', "[low, high]"),
        ('extends = "bench"\ncell_count = 20\n[bounds]\ncell_count = [3, 30]', "9..15"),
    ],
)
def test_a_faulty_profile_file_is_named_with_its_fault(complaint, text, told):
    Path("my.toml").write_text(text)
    message = complaint("build --out out --profile my.toml")
    assert "my.toml" in message
    assert told in message


@pytest.mark.parametrize(
    ("options", "told"),
    [
        ("--scenario absent.csv", "cannot read absent.csv"),
        ("--scenario .", "cannot read ."),
        ("--scenario short.csv --trace short.csv", "overwrite"),
        ("--scenario short.csv --trace absent/trace.csv", "cannot write absent/trace.csv"),
        ("--scenario short.csv --speed 0", "above 0"),
        ("--scenario short.csv --speed nan", "above 0"),
        ("--scenario short.csv --demo", "not both"),
        ("--link absent/bms", "absent/bms"),
        ("--link short.csv", "short.csv"),
    ],
)
def test_options_that_cannot_work_are_refused_and_harm_no_file(complaint, options, told):
    assert told in complaint(f"sim --headless {options}")
    assert Path("short.csv").read_text() == "time_s\n1\n"


def test_a_link_does_not_replace_someones_symlink_to_a_file(complaint):
    Path("mine").symlink_to("short.csv")
    assert "mine: File exists" in complaint("sim --headless --scenario short.csv --link mine")
    assert Path("mine").readlink() == Path("short.csv")


@pytest.mark.parametrize("name", ["wiring.png", "my.py"])
def test_a_diagram_is_not_written_as_another_kind_of_file(complaint, name):
    Path(name).write_text("mine")
    assert "must end in .svg" in complaint(f"wiring --out {name}")
    assert Path(name).read_text() == "mine"


def test_a_tcp_port_that_is_taken_is_named(complaint):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"TCP port {port}" in complaint(f"sim --headless --tcp-port {port}")


def test_building_into_a_file_is_refused(complaint):
    assert "cannot write short.csv" in complaint("build --out short.csv")


@pytest.mark.parametrize(("board", "warns"), [("blackpill_bq76940", True), ("pico_bq76940", False)])
def test_a_plain_build_warns_on_a_board_with_a_small_heap(monkeypatch, capsys, board, warns):
    monkeypatch.setattr("microbms.build.build", lambda *_: {})
    firmware.build(Path("out"), board=board, plain=True)
    assert ("--plain is for a Pico" in capsys.readouterr().err) == warns


def test_the_real_process_prints_that_one_line_and_fails(tmp_path):
    (tmp_path / "bad.csv").write_text("time_s,event\n1,explode\n")
    done = run_command("sim", "--scenario", "bad.csv", "--trace", "out.csv", cwd=tmp_path)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1)
    assert done.stderr.startswith("microbms: bad.csv line 2: unknown event 'explode'; choose ")
    assert "i2c_dead" in done.stderr
    assert not (tmp_path / "out.csv").exists()
