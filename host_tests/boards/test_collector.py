"""When garbage is collected. `make bench` times the reply that meets it."""

from operator import sub
from types import SimpleNamespace

import pytest

from host_tests.support import read_request
from microbms import device


def collections(cycles, age_ms, request_begun, **options):
    """The cycles after which there was one, counted from 1. Each takes 100 ms."""
    found, now = [], SimpleNamespace(cycle=0)
    gc = SimpleNamespace(collect=lambda: found.append(now.cycle))
    load = device.Importer({"gc": gc})
    readings = SimpleNamespace()
    collector = load("boards.common.collector").Collector(
        readings, lambda: request_begun(now.cycle), **options
    )
    ticks = SimpleNamespace(ticks_ms=lambda: 100 * now.cycle, ticks_diff=sub)
    cycle = SimpleNamespace(period_ms=100, run=lambda elapsed_ms: None)
    scheduler = load("firmware.scheduler").Scheduler(ticks, None, cycle, [collector])
    for now.cycle in range(1, cycles + 1):
        readings.age_ms = age_ms(now.cycle)
        scheduler.run_due(False)
    return found


def never(cycle):
    return 0


def always(cycle):
    return 1


def test_it_comes_every_30_s_and_every_10_with_links():
    assert collections(700, always, never) == [300, 600]
    assert collections(250, always, never, links=True) == [100, 200]
    assert collections(50, always, never, links=True, packs=True) == [20, 40]


def test_it_waits_up_to_two_cycles_for_one_that_has_read_no_cells():
    assert collections(400, lambda cycle: cycle % 2, never) == [301]
    assert collections(400, never, never) == [302]


@pytest.mark.parametrize(("busy_until", "expected"), [(300, 301), (303, 304), (1000, 305)])
def test_it_waits_for_a_request_that_has_begun_but_not_for_a_flood(busy_until, expected):
    assert collections(400, always, lambda cycle: cycle <= busy_until) == [expected]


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
    collector.period_ms, collector._late_cycles = 0, 2
    simulation.run_until(lambda: chip.alert, 1, 0.0001)
    hardware.jbd_line.to_mcu.send(read_request(0x03))
    simulation.run_for(0.3)
    assert (order[0], order.count("collect")) == ("reply", 1)
