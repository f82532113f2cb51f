"""What an STM32 board stores on each medium, and what a power cut does to it."""

import pytest

from host_tests.boards.stm32.own_boards import pyboard_with
from host_tests.firmware.storage.owner import (
    ENTER,
    HOLD_CHARGE,
    LEAVE,
    RESTART,
    SAVE_AND_LEAVE,
    by_name,
    change,
    cut_power,
    history,
    setting,
    stored,
    tell,
)
from host_tests.support import CHARGE_ONLY, CLOSED, DISCHARGE_ONLY, OPEN, faults, reaches, switches
from microbms.standin.stm32.media import CARD, INTERNAL, SPI_FAT, SPI_LITTLEFS

BOARD_WITH = {
    INTERNAL: "pyboard_bq76940",
    CARD: "pyboard_bq76940",
    SPI_FAT: "blackpill_bq76940",
    SPI_LITTLEFS: "blackpill_bq76940",
}


@pytest.fixture
def start(simulate):
    def on(medium, **settings):
        simulation = simulate(board=BOARD_WITH[medium], started=False, **settings)
        simulation.mcu.stm32.medium = medium
        assert reaches(simulation, CLOSED, 4)
        simulation.run_for(1)
        return simulation

    return on


def settle(simulation):
    keeper = simulation.mcu.keeper
    assert simulation.run_until(lambda: not (keeper.owes() or keeper.writing), 20)


@pytest.mark.parametrize("medium", BOARD_WITH)
def test_a_setting_and_a_hold_outlive_a_power_cut_and_saving_opens_nothing(start, medium):
    simulation = start(medium)
    opened = []
    simulation.hardware.switch_listeners.append(lambda: opened.append(simulation.now_s))
    change(simulation, cell_overvoltage_mv=4190)
    settle(simulation)
    assert opened == []
    tell(simulation, HOLD_CHARGE)
    settle(simulation)
    cut_power(simulation)
    assert (switches(simulation), simulation.mcu.boots) == (DISCHARGE_ONLY, 2)
    assert setting(simulation, "cell_overvoltage_mv") == "4190"


@pytest.mark.parametrize(
    ("medium", "kept"), [(CARD, True), (SPI_LITTLEFS, True), (INTERNAL, False), (SPI_FAT, False)]
)
def test_history_is_kept_only_where_it_cannot_cost_other_files(start, medium, kept):
    simulation = start(medium)
    simulation.current_a(-300)
    simulation.run_for(3)
    assert any("short_circuit" in record.text for record in history(simulation)) == kept
    assert bool(history(simulation)) == kept
    assert not simulation.mcu.bms.readings.storage_failed


def test_use_and_faults_erase_no_internal_flash_until_a_day_has_passed(start):
    simulation = start(INTERNAL)
    wear = simulation.mcu.stm32.wear
    for amps, seconds in ((-9, 240), (-300, 1), (0, 30)):
        simulation.current_a(amps)
        simulation.run_for(seconds)
    assert wear.erases == 0
    # The ticks jump a day ahead.
    simulation.mcu.stm32.time.stood_still(-86_400_000_000)
    for _ in range(3):
        simulation.mcu.keeper.save_soon()
        settle(simulation)
    assert stored(simulation, "state.a")["counters"]["short_circuit"] == 1
    assert sorted(simulation.mcu.flash.files) == ["data/state.a"]
    assert wear.erases <= 7


def test_a_later_change_of_a_setting_takes_one_erase_and_no_time_is_lost(start):
    simulation = start(INTERNAL)
    journal, wear = simulation.mcu.keeper.journal, simulation.mcu.stm32.wear
    behind_s = simulation.now_s - journal.seconds()
    change(simulation, cell_overvoltage_mv=4190, cell_undervoltage_delay_ms=10_000)
    settle(simulation)
    erases = wear.erases
    change(simulation, cell_undervoltage_delay_ms=900)
    settle(simulation)
    assert wear.erases == erases + 1
    assert simulation.now_s - journal.seconds() == pytest.approx(behind_s, abs=1.2)
    cut_power(simulation)
    assert setting(simulation, "cell_undervoltage_delay_ms") == "900"


def test_a_lock_is_written_to_internal_flash_at_once(start):
    simulation = start(
        INTERNAL,
        short_circuit_lock_after=1,
        short_circuit_removal_ms=0,
        short_circuit_locked_retry_ms=0,
    )
    simulation.current_a(-300)
    simulation.run_for(0.5)
    simulation.current_a(0)
    settle(simulation)
    cut_power(simulation, then_s=70)
    assert "short_circuit" in faults(simulation)
    assert stored(simulation, "state.a")["tripped"] == {"short_circuit": 1}


def test_a_restart_saves_the_gauge_and_a_crash_writes_nothing(start):
    simulation = start(INTERNAL)
    simulation.exception()
    simulation.run_for(8)
    simulation.mcu.crashes.pop()
    assert (simulation.mcu.boots, simulation.mcu.stm32.wear.erases) == (2, 0)
    tell(simulation, ENTER, RESTART)
    assert simulation.run_until(lambda: simulation.mcu.boots == 3, 10)
    assert stored(simulation, "state.a")["gauge"]


def test_a_cut_that_takes_the_firmware_with_it_leaves_the_switches_open(start):
    simulation = start(INTERNAL)
    tell(simulation, ENTER, by_name("cell_overvoltage_mv", 4190), LEAVE)
    assert simulation.run_until(lambda: simulation.mcu.stm32.wear.erases, 3)
    cut_power(simulation, then_s=30)
    assert simulation.mcu.stm32.wear.wiped
    assert switches(simulation) == OPEN


def test_a_damaged_only_copy_of_the_settings_holds_the_switches_open(start):
    simulation = start(INTERNAL)
    change(simulation, cell_overvoltage_mv=4190)
    settle(simulation)
    simulation.mcu.flash.files["data/settings.a"] = b"\xff" * 512
    cut_power(simulation, then_s=10)
    assert (switches(simulation), faults(simulation)) == (OPEN, {"settings_lost"})


def test_stop_opens_the_switch_before_the_write_that_records_it(simulate, tmp_path):
    board = pyboard_with(tmp_path, 'BOARD.inputs = dict(BOARD.inputs, switch="X3")')
    simulation = simulate(board=board, switch_action=2)
    simulation.stop_on()
    assert simulation.run_until(lambda: simulation.mcu.stm32.wear.erases, 1)
    assert switches(simulation) == CHARGE_ONLY


def test_on_fat_a_damaged_state_is_mended_as_soon_as_the_owner_vouches(start):
    simulation = start(SPI_FAT)
    change(simulation, barcode="x")
    settle(simulation)
    files = simulation.mcu.flash.files
    files["data/state.a"] = files["data/state.a"].replace(b'"restarts": 1', b'"restarts": 3')
    cut_power(simulation, 8)
    assert faults(simulation) == {"settings_lost"}
    tell(simulation, ENTER, by_name("barcode", "x"), SAVE_AND_LEAVE)
    simulation.run_for(8)
    cut_power(simulation, 8)
    assert switches(simulation) == CLOSED
