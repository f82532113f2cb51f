"""I2C transfers in the background, and when soft handlers run."""

import os
import subprocess
import sys
from pathlib import Path
from random import Random

import pytest

import microbms
from host_tests.tools.standin.background_i2c import LAST_WORDS, REPORT, SCRIPT, two_buses
from microbms.device import Importer
from microbms.sim import unix_port
from microbms.standin import rp2
from microbms.standin.cpu import Cpu, Halted
from microbms.standin.i2c_block import MisuseError
from microbms.standin.modules import modules_for
from microbms.standin.paced_i2c import PacedI2c


class Board:
    def __init__(self, module="RPI_PICO"):
        self.wiring = two_buses()
        self.clock, self.wires = self.wiring.clock, self.wiring.i2c_buses[0]
        self.cpu = Cpu(self.wiring, "rp2")
        self.modules = modules_for(self.cpu)
        rp2.fit(self.modules, self.cpu, module)
        self.machine, self.time = self.modules["machine"], self.modules["time"]

    @property
    def script(self):
        return Importer(self.modules, {"script": SCRIPT})("script")

    def reading(self, count):
        bus = self.script.Bus(0)
        bus.start(self.script.reads(0, count), count)
        return bus


def test_the_script_reports_what_it_does_on_the_emulated_pico():
    report = []
    with pytest.raises(MisuseError, match=LAST_WORDS):
        Board().script.run(lambda *values: report.append(values))
    assert report == REPORT


ON_MICROPYTHON = """
import sys
from background_i2c import SCRIPT, two_buses
from microbms.standin import heap, rp2
from microbms.standin.cpu import Cpu
from microbms.standin.modules import modules_for

cpu = Cpu(two_buses(), "rp2")
modules = modules_for(cpu)
rp2.fit(modules, cpu, "RPI_PICO")
sys.modules.update(modules)
exec(SCRIPT)

def again(bus):
    heap.set_locked(True)
    bus.set(ENABLE, 1)
    bus.rx.config(write=bus.data, count=30, trigger=True)
    bus.tx.read = bus.words
    bus.tx.active(1)
    while bus.rx.count or bus.get(STATUS) & 1:
        time.sleep_us(100)
    heap.set_locked(False)

bus = Bus(0)
bus.start(reads(0, 30), 30)
time.sleep_ms(5)
bus.words[0] = 9
again(bus)
print(bus.data == bytes(range(9, 39)))
run(lambda *values: print(values))
"""


@pytest.mark.skipif(not unix_port.AVAILABLE, reason="needs MicroPython's unix port")
def test_it_reports_the_same_on_micropython_and_a_transfer_needs_no_heap():
    folders = (Path(microbms.__file__).parent.parent, Path(__file__).parent)
    done = subprocess.run(
        [sys.executable, "-m", "micropython_unix", "-c", ON_MICROPYTHON],
        env={**os.environ, "MICROPYPATH": ":".join(map(str, folders))},
        capture_output=True,
        text=True,
        check=False,
    )
    lines = (done.stdout + done.stderr).splitlines()
    assert lines[: len(REPORT) + 1] == ["True", *map(str, REPORT)]
    assert LAST_WORDS in lines[-1]


def test_the_short_cuts_end_as_they_would_a_byte_at_a_time(monkeypatch):
    def meddle(seed):
        random, board = Random(seed), Board()
        script = board.script
        bus, seen = script.Bus(0), []
        bus.set(script.TDLR, random.choice((0, 0, 4, 15)))
        bus.start(script.reads(0, 40) + script.reads(90, 25), random.choice((65, 65, 30)))
        actions = (
            lambda: bus.set(script.ENABLE, random.choice((0, 1, 3))),
            lambda: bus.set(script.RDLR, random.randrange(3)),
            lambda: random.choice((bus.tx, bus.rx)).active(0),
            lambda: bus.get(script.DATA),
            *[lambda: None] * 6,
        )
        for _ in range(12):
            # At the very end of a byte, either order of events is right.
            board.time.sleep_us(10 * random.randrange(random.choice((20, 100, 800))) + (not seen))
            seen.append((random.choice(actions)(), bus.state(), bus.tx.count, bus.rx.count))
            seen.append((bus.get(script.TXFLR), bus.get(script.RXFLR), bytes(bus.data)))
        return seen

    in_runs = [meddle(seed) for seed in range(400)]
    monkeypatch.setattr(PacedI2c, "_run_length", lambda _: 0)
    monkeypatch.setattr(PacedI2c, "_begin_leap", lambda _: False)
    for seed, seen in enumerate(in_runs):
        assert meddle(seed) == seen, seed


def test_a_long_read_takes_its_wire_time_and_few_clock_events():
    board = Board()
    bus = board.reading(100)
    times_us = []
    while board.clock.step(100_000):
        times_us.append(board.clock.now_us)
    assert bus.data == bytes(range(100))
    assert times_us[-1] == 10 * (10 + 9 + 10 + 100 * 9 + 1)
    assert len(times_us) == 3


def test_the_count_falls_a_byte_at_a_time_and_the_stop_comes_after_the_last():
    board = Board()
    bus = board.reading(20)
    board.time.sleep_us(290)
    for arrived in range(1, 21):
        board.time.sleep_us(89)
        assert bus.rx.count == 21 - arrived
        board.time.sleep_us(1)
        assert (bus.rx.count, bus.data[arrived - 1]) == (20 - arrived, arrived - 1)
    with pytest.raises(MisuseError, match="still on the wire"):
        bus.blocking()


def test_a_channel_that_is_triggered_again_without_its_address_is_caught():
    board = Board()
    bus = board.reading(4)
    board.time.sleep_ms(2)
    with pytest.raises(MisuseError, match="past the end"):
        bus.tx.active(1)


def test_a_reset_stops_the_transfer():
    board = Board()
    bus = board.reading(50)
    board.time.sleep_us(200)
    board.cpu.reset()
    board.clock.run_for(10_000)
    assert not any(bus.data)


def test_faults_on_the_bus_reach_a_background_transfer():
    board = Board()
    bus = board.reading(30)
    board.wires.bytes_to_corrupt = 10
    board.time.sleep_ms(5)
    # The first is the register's number.
    assert list(bus.data) == [(n + 4) ^ 4 * (n < 9) for n in range(30)]
    bus.start(board.script.reads(0, 30), 30)
    board.clock.after(1000, board.wires.jam)
    board.time.sleep_ms(5)
    assert bus.rx.active()


def test_there_are_twelve_channels_and_closing_frees_one():
    make = Board().modules["rp2"].DMA
    channels = [make() for _ in range(12)]
    with pytest.raises(OSError, match="EBUSY"):
        make()
    channels[5].close()
    assert make().channel == 5
    with pytest.raises(ValueError, match="closed"):
        channels[5].active()


def test_a_pico_2_has_none_of_the_rp2040s_registers():
    board = Board("RPI_PICO2")
    with pytest.raises(ValueError, match="no register"):
        board.machine.mem32[0x40044034]
    with pytest.raises(ValueError, match="no register"):
        board.machine.mem32[0x4004406C] = 0


@pytest.mark.parametrize(
    ("action", "soft_us", "hard_us"),
    [
        (lambda board: board.script.Bus(0).blocking(), 450, 63),
        (lambda board: board.time.sleep_us(1000), 1000, 63),
        (lambda board: board.time.sleep_us(1001), 63, 63),
        (lambda board: board.time.sleep_ms(1), 63, 63),
        (lambda board: board.cpu.stall(2000), 2000, 2000),
        (lambda board: board.modules["select"].poll().ipoll(5), 100, 63),
    ],
)
def test_a_soft_handler_waits_for_a_call_that_does_not_serve_it(action, soft_us, hard_us):
    for hard, expected_us in ((False, soft_us), (True, hard_us)):
        assert handled_at_us(action, hard) == [expected_us]


def test_a_hung_processor_runs_no_soft_handler():
    def hang(board):
        board.clock.after(70, lambda: setattr(board.cpu, "hung", True))
        board.clock.after(5000, board.cpu.reset)
        with pytest.raises(Halted):
            board.time.sleep_us(500)

    assert handled_at_us(hang, hard=False) == []


def handled_at_us(action, hard):
    board, times_us = Board(), []
    board.machine.Pin(20).irq(lambda _: times_us.append(board.clock.now_us), hard=hard)
    board.clock.after(50, lambda: board.wiring.wire(20).board_drives(1))
    action(board)
    return times_us
