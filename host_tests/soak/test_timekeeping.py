"""A seeded sample of the campaign about time, and an hour in place of its month."""

import pytest

from host_tests.soak import timekeeping
from host_tests.soak.ageing import counters, day, month
from host_tests.soak.trials import situations
from host_tests.soak.trials.clocks import WRAP, Wrapping
from host_tests.soak.trials.wirings import BARE, VEHICLE
from microbms.sim import unix_port
from microbms.standin.modules import Time

ROUND_S = 1000
on_micropython = pytest.mark.skipif(
    not unix_port.AVAILABLE, reason="no MicroPython for this system"
)

LEAKING_MAIN = b"""
from boards.common.start import start
from firmware.storage.journal import Journal

count, leaked = Journal.count, []

def leaking_count(journal, name):
    leaked.append(bytearray(100))
    count(journal, name)

Journal.count = leaking_count
start()
"""


@pytest.mark.parametrize("series", timekeeping.TABLE[::3], ids=str)
def test_no_wrap_date_or_count_at_its_end_disturbs_protection(series):
    outcome = series.run(2)
    assert outcome.cases > 0
    assert outcome.violations == []


def test_a_board_that_subtracts_its_ticks_plainly_is_caught(monkeypatch):
    series = Wrapping(BARE, situations.timing, WRAP)
    strike = series.strikes()[0]
    monkeypatch.setattr(Time, "ticks_diff", lambda time, end, start: end - start)
    assert series.trial(*strike).failures


@pytest.mark.parametrize("condition", counters.CONDITIONS.values(), ids=counters.CONDITIONS)
def test_no_counter_bursts_in_a_year_of_one_condition(condition):
    wound, burst = counters.wind_forward(VEHICLE, condition)
    assert wound
    assert burst == []


def test_a_counter_without_an_end_is_found():
    def counting(trial):
        task = trial.mcu.scheduler.tasks[-1]
        task.lived_ms = task.period_ms = 0
        task.run = lambda elapsed_ms: setattr(task, "lived_ms", task.lived_ms + elapsed_ms)

    assert counters.wind_forward(BARE, counting)[1] == ["Collector.lived_ms"]


def rounds(count):
    """The day's faults and visits, without its hours of use and rest."""
    return lambda settings: day.rows_of(
        change
        for at_s in range(0, count * ROUND_S, ROUND_S)
        for change in (
            *day.faults(settings, at_s + 30),
            *day.visit(at_s + 700, settings["balance_spread_mv"] + 1 + at_s // ROUND_S % 2),
            (at_s + ROUND_S, "report"),
        )
    )


@on_micropython
def test_on_micropython_rounds_of_faults_and_settings_leak_nothing_and_miss_no_cycle():
    reports, errors = month.live(1, rounds(3))
    assert (len(reports), errors) == (3, "")
    assert list(month.complaints(reports, day.FAULT_TRIPS)) == []


@on_micropython
def test_a_leak_of_a_few_bytes_at_each_trip_shows():
    reports, _ = month.live(1, rounds(2), {"main.py": LEAKING_MAIN})
    (complaint,) = month.complaints(reports, day.FAULT_TRIPS)
    assert complaint.startswith("day 2: heap_bytes")
