"""What a client may ask of a board's parts, and what follows from a new cell count."""

import pytest

from host_tests.firmware.storage.owner import (
    ENTER,
    FACTORY_RESET,
    ask,
    by_name,
    change,
    cut_power,
    setting,
    tell,
    texts,
)
from host_tests.support import CLOSED, switches
from microbms import device
from microbms.product import load_product
from microbms.sim.simulation import Simulation

reach = device.load("boards.common.reach")


def test_a_count_that_leaves_out_a_sensors_chip_is_refused(tmp_path):
    source = (device.ROOT / "boards" / "pico_21s.py").read_text(encoding="utf-8")
    (tmp_path / "upper.py").write_text(source.replace("adc_pin=26", "ts=1, chip=1"))
    product = load_product("lfp-200a", str(tmp_path / "upper.py"))
    reach.check(product.board, product.settings.values | {"cell_count": 16})
    with pytest.raises(ValueError, match=r"sensors\[1\] is on the upper chip, and 15 cells"):
        reach.check(product.board, product.settings.values | {"cell_count": 15})


def test_a_board_without_address_switches_refuses_to_be_numbered_by_them(simulate):
    simulation = simulate(board="pico_bq76940_gpio")
    tell(simulation, ENTER)
    assert ask(simulation, by_name("parallel_address", -1))[0] != 0
    assert setting(simulation, "parallel_address") == "0"


def test_the_pack_limits_of_a_smaller_count_are_taken_and_outlive_a_restart():
    simulation = Simulation(load_product("lfp-48v-150a"), cells=8)
    simulation.run_for(6)
    tell(simulation, ENTER)
    assert ask(simulation, by_name("pack_undervoltage_mv", 21_000))[0] != 0
    change(simulation, cell_count=8)
    simulation.run_for(10)
    tell(simulation, FACTORY_RESET)
    change(simulation, pack_undervoltage_mv=21_000)
    simulation.run_for(2)
    cut_power(simulation, 10)
    assert (switches(simulation), texts(simulation, "storage")) == (CLOSED, [])
    assert setting(simulation, "pack_undervoltage_mv") == "21000"
    assert ask(simulation, by_name("pack_undervoltage_mv", 17_999))[0] != 0
    simulation.close()
