"""When garbage is collected. `make bench` times the reply that meets it."""

from types import SimpleNamespace

import pytest

from host_tests.support import read_request
from microbms import device


def collections(cycles, age_ms, request_begun, **options):
    """The cycles after which there was one, counted from 1."""
    found = []
    gc = SimpleNamespace(collect=lambda: found.append(cycle))
    module = device.Importer({"gc": gc})("boards.common.collector")
    readings = SimpleNamespace()
    collector = module.Collector(readings, lambda: request_begun(cycle), **options)
    for cycle in range(1, cycles + 1):
        readings.age_ms = age_ms(cycle)
        collector.run(130)
    return found


def never(cycle):
    return 0


def test_it_comes_every_240_cycles_and_every_52_with_links():
    assert collections(500, never, never) == [240, 480]
    assert collections(110, never, never, links=True) == [52, 104]


def test_it_comes_a_little_early_for_a_cycle_that_has_read_no_cells():
    assert collections(300, lambda cycle: cycle % 2 * 130, never) == [239]


@pytest.mark.parametrize(("busy_until", "expected"), [(240, 241), (241, 242), (1000, 243)])
def test_it_waits_for_a_request_that_has_begun_but_not_for_a_flood(busy_until, expected):
    assert collections(300, never, lambda cycle: cycle <= busy_until) == [expected]


def test_a_board_answers_a_request_that_a_cycle_has_kept_waiting_before_it_collects(
    simulate, monkeypatch
):
    simulation = simulate("lfp-48v-150a")
    hardware, collector = simulation.hardware, simulation.mcu.scheduler.tasks[-1]
    chip, order = hardware.chips[0], []
    monkeypatch.setattr(simulation.mcu.modules["gc"], "collect", lambda: order.append("collect"))
    hardware.jbd_line.to_host.on_start_bit = lambda: order.append("reply")
    simulation.run_until(lambda: not chip.alert, 1, 0.0001)
    simulation.run_for(0.02)
    collector._left = 1
    simulation.run_until(lambda: chip.alert, 1, 0.0001)
    hardware.jbd_line.to_mcu.send(read_request(0x03))
    simulation.run_for(0.3)
    assert (order[0], order.count("collect")) == ("reply", 1)
