"""A BQ76952's cycle, to the transfer and the millisecond, against the model of the chip."""

import pytest

from firmware.front_end import BOTH, CHARGE, SHORT_CIRCUIT
from host_tests.drivers.test_front_end_contract import LIMITS, FrontEndBench, board_with

BATTERY_STATUS, SAFETY_STATUS, ALARM_STATUS, FET_STATUS = 0x12, 0x03, 0x62, 0x7F
BALANCE, BLOCK_FETS = "3e 83 00", "3e 97 00 0f"


class Watched(FrontEndBench):
    """Notes the register and length of each read, and the bytes of each write."""

    def __init__(self, alert=False, **chip):
        board = board_with("bq76952", 12)
        board.inputs = {"alert": 6} if alert else {}
        super().__init__("bq76952", 12, board=board, **chip)
        self.log = []
        link = self.front_end.link
        read, write = link.read, link.write
        link.read = lambda block: self.log.append((block.register, len(block.plain))) or read(block)
        link.write = lambda frame: self.log.append(frame.plain.hex(" ")) or write(frame)

    def poll(self, elapsed_ms, really_ms=200):
        """The driver can be told of more time than the chip has had."""
        self.clock.run_for(1000 * really_ms)
        self.log.clear()
        return self.front_end.poll(elapsed_ms)

    def wrote(self, start):
        return [text for text in self.log if str(text).startswith(start)]

    def fail_polls(self, count):
        self.buses[0].dead = True
        for _ in range(count):
            assert not self.poll(130, 0)
        self.buses[0].dead = False


@pytest.fixture
def bench():
    return Watched().start()


def test_a_cycle_reads_the_fets_first_and_clears_the_flag_last(bench):
    assert bench.poll(130)
    echo = (0x3E, 2)
    assert [transfer for transfer in bench.log if transfer != echo] == [
        *((ALARM_STATUS, 1), "3e 75 00", (FET_STATUS, 1), (BATTERY_STATUS, 38), (0x70, 12)),
        *((0x56, 2), "62 ff ff"),
    ]


def test_the_first_sample_comes_300_ms_after_set_up_and_until_then_only_the_status_is_read(bench):
    bench.configure(cell_overvoltage2_mv=4200)
    assert not bench.poll(0)
    assert bench.wrote(BALANCE) == [BALANCE + " 00 00"]
    assert not bench.poll(299)
    assert bench.log == [(FET_STATUS, 1), (BATTERY_STATUS, 2)]
    assert bench.poll(1)


def test_a_change_of_settings_looks_only_at_the_block_that_has_changed(bench):
    bench.log.clear()
    bench.configure()
    assert bench.log == []
    bench.configure(cell_overvoltage2_mv=4200)
    assert len({text[:8] for text in bench.wrote("3e") if text[6] == "9"}) == 1


def test_a_change_that_ran_out_of_memory_reaches_the_chip_with_a_new_set_up(bench):
    def fail():
        bench.buses[0].on_start = lambda: None
        raise MemoryError

    bench.buses[0].on_start = fail
    bench.configure(cell_overvoltage2_mv=4200)
    assert not bench.front_end.ready
    bench.run_for(6)
    assert bench.front_end.ready
    assert bench.chips[0].read_memory(0x9278) == bytes([83])


def test_settings_that_change_during_set_up_are_the_ones_that_hold():
    bench = Watched()
    bench.run_for(1.2)
    bench.configure(cell_overvoltage2_mv=4200)
    assert bench.start().chips[0].read_memory(0x9278) == bytes([83])


def test_set_up_begins_by_blocking_the_fets_and_takes_no_default_limit_for_a_trip():
    bench = Watched()
    assert not bench.poll(130)
    assert (bench.log[0], (SAFETY_STATUS, 5) in bench.log) == (BLOCK_FETS, False)
    bench.log.clear()
    bench.front_end.set_switches(BOTH)
    bench.front_end.set_balancing(1)
    assert bench.log == []
    assert (bench.front_end.next_poll_ms, bench.front_end.terminal_mv) == (0, None)


def test_bleeding_is_asked_for_every_2_s_and_its_end_only_once(bench):
    bench.front_end.set_balancing(0b1000_0000_0001)
    for elapsed_ms, asked in ((1999, 0), (1, 1), (1999, 0), (1, 1)):
        bench.poll(elapsed_ms)
        assert bench.wrote(BALANCE) == [BALANCE + " 01 80"] * asked
    bench.front_end.set_balancing(0)
    bench.poll(3000)
    assert bench.wrote(BALANCE) == []


def test_an_end_of_bleeding_that_the_bus_lost_is_sent_with_the_next_poll(bench):
    bench.buses[0].dead = True
    bench.front_end.set_balancing(0)
    bench.buses[0].dead = False
    bench.poll(0)
    assert bench.wrote(BALANCE) == [BALANCE + " 00 00"]


def test_after_3_5_s_without_a_whole_poll_the_fets_are_blocked_before_anything_is_read(bench):
    bench.close()
    for _ in range(2):
        bench.poll(3500)
        assert not bench.wrote(BLOCK_FETS)
    bench.fail_polls(1)
    bench.poll(3501 - 130)
    assert bench.log[0] == BLOCK_FETS


def test_the_third_failure_in_a_row_sets_the_chip_up_again(bench):
    for failures, errors in ((2, 2), (2, 4), (3, 7)):
        bench.fail_polls(failures)
        assert (bench.front_end.errors, bench.front_end.ready) == (errors, False)
        assert bench.poll(130) == (failures < 3)
    assert bench.start().reads_true()


def test_a_chip_that_is_not_ready_keeps_a_closed_fet_and_closes_none(bench):
    bench.wanted = CHARGE
    bench.run_for(0.4)
    bench.fail_polls(1)
    bench.front_end.set_switches(BOTH)
    bench.clock.run_for(300_000)
    assert bench.switches == CHARGE


def test_a_restart_of_the_chip_is_one_error_and_no_sample(bench):
    for errors in (1, 2):
        bench.chips[0].restart()
        assert not bench.poll(130)
        front_end = bench.front_end
        assert (front_end.errors, front_end.ready, front_end.terminal_mv) == (errors, False, None)
        bench.start()


def test_a_cleared_trip_is_watched_until_the_chip_has_recovered_and_no_longer(bench):
    bench.close().drive(-750)
    bench.run_for(0.2)
    bench.drive(0)
    bench.front_end.clear_trips(SHORT_CIRCUIT)
    bench.close(within_s=2.5).poll(130)
    assert (SAFETY_STATUS, 5) not in bench.log


def test_with_alert_the_next_poll_may_wait_for_it_but_not_after_a_failure():
    bench = Watched(alert=True).start()
    waits_ms = [bench.front_end.next_poll_ms]
    for _ in range(2):
        bench.fail_polls(1)
        waits_ms.append(bench.front_end.next_poll_ms)
    assert waits_ms == [200, 60, 0]
    for interrupt in (
        lambda: bench.configure(short_circuit_ma=400_000),
        bench.front_end.power_down,
    ):
        assert bench.start().front_end.next_poll_ms == 200
        interrupt()
        assert bench.front_end.next_poll_ms == 0


def test_without_alert_the_cycle_keeps_its_own_pace(bench):
    assert bench.front_end.next_poll_ms == 0
    bench.fail_polls(1)
    assert bench.front_end.next_poll_ms == 0


def test_current_is_a_whole_number_of_the_chips_steps(bench):
    bench.close().drive(-100)
    bench.run_for(0.8)
    assert repr(bench.front_end.current_ma) == "-100000"


def test_a_part_with_crcs_gives_its_cells_its_temperature_and_the_terminal_voltage():
    bench = Watched(crc=True)
    bench.held_v[-1] = 3.9
    bench.hardware.pack.held_c = 41.0
    assert bench.start().reads_true()
    assert bench.thermometers[0].read_dc() == pytest.approx(410, abs=2)
    assert bench.front_end.terminal_mv == 0
    bench.close().run_for(0.4)
    assert bench.front_end.terminal_mv == pytest.approx(11 * 3700 + 3900, abs=10)
    bench.fail_polls(1)
    assert (bench.front_end.terminal_mv, bench.front_end.closed) == (None, BOTH)


def test_one_poll_reports_a_trip_and_its_open_fet_and_so_does_the_first_after_a_reset(bench):
    front_end = bench.close().front_end
    bench.drive(-750)
    bench.poll(130)
    assert (front_end.trips, front_end.closed) == (SHORT_CIRCUIT, CHARGE)
    bench.reset_host()
    bench.poll(130)
    assert bench.front_end.trips == SHORT_CIRCUIT


def test_deepsleep_is_asked_for_twice_with_the_fets_blocked(bench):
    bench.close().log.clear()
    bench.front_end.power_down()
    assert bench.wrote("3e") == [BLOCK_FETS, "3e 0f 00", "3e 0f 00"]
    assert (bench.front_end.closed, bench.chips[0].mode) == (0, "deepsleep")


def test_a_change_of_settings_does_not_hide_a_restart_just_before_it(bench):
    whole = bench.chips[0].read_memory(0x92FC, 13)
    bench.chips[0].restart()
    bench.clock.run_for(100_000)
    bench.configure(cell_overvoltage2_mv=4200)
    assert bench.start().chips[0].read_memory(0x92FC, 13) == whole


def test_time_since_an_early_set_up_counts_toward_the_first_sample_only_once():
    bench = Watched()
    bench.clock.run_for(200_000)
    bench.front_end.set_up_early(LIMITS)
    bench.clock.run_for(100_000)
    bench.configure()
    bench.configure()
    assert not bench.poll(199)
    assert bench.poll(1)
    assert (bench.reads_true(), bench.switches) == (True, 0)
