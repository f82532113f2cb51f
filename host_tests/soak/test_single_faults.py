"""A seeded sample of the campaign, and proof that its trials strike and can fail."""

from random import Random

import pytest

from host_tests.soak import single_faults
from host_tests.soak.trials import bus, sensors, situations
from host_tests.soak.trials.series import Series
from host_tests.soak.trials.trial import Fault, Trial
from host_tests.soak.trials.wirings import BARE, STACK, STORAGE
from host_tests.support import before_transfer

SERIES_FOR_EACH_FAULT = 3
STRIKES = 2


def sample():
    random = Random(0)
    for fault in dict.fromkeys(series.fault for series in single_faults.TABLE):
        alike = [series for series in single_faults.TABLE if series.fault is fault]
        yield from random.sample(alike, min(len(alike), SERIES_FOR_EACH_FAULT))


@pytest.mark.parametrize("series", list(sample()), ids=str)
def test_no_single_fault_lets_a_hazard_through_or_leaves_the_pack_dead(series):
    outcome = series.run(STRIKES)
    assert outcome.cases > 0
    assert outcome.violations == []


@pytest.mark.parametrize("wiring", [BARE, STACK, STORAGE], ids=lambda wiring: wiring.name)
def test_a_boot_has_a_point_for_every_start_that_its_buses_see(wiring):
    trial = Trial(wiring, situations.booting, bus.transfers)
    starts = [before_transfer(each, -1, None) for each in trial.hardware.i2c_buses.values()]
    with trial.window():
        trial.boot()
    trial.close()
    assert len(trial.points) == sum(map(len, starts)) > 50


def never_open(trial, transfer):
    trial.mcu.bms.power_path.switches.set = lambda wanted: None


def hold_open(trial, transfer):
    trial.mcu.bms.power_path.hold("for good", 3)


def forget_settings(trial, transfer):
    for copy in "ab":
        del trial.mcu.flash.files[f"data/settings.{copy}"]


def crash(trial, transfer):
    trial.exception()


@pytest.mark.parametrize(
    ("strike", "complaint"),
    [
        (never_open, "the charge path was still on"),
        (hold_open, "the healed pack does not conduct"),
        (forget_settings, "flash has {}"),
        (crash, "the firmware stopped on InjectedError"),
    ],
)
def test_a_trial_reports_each_kind_of_harm(strike, complaint):
    outcome = Series(BARE, situations.timing, Fault(bus.transfers, strike)).run(1)
    assert complaint in outcome.violations[0]


def test_nothing_covers_a_frozen_thermistor_that_is_alone_in_its_place():
    series = Series(BARE, situations.overheating, sensors.THERMISTOR_FAULTS[-1])
    trials = [series.trial(*strike) for strike in series.strikes()]
    assert [(trial.struck.place, bool(trial.uncovered)) for trial in trials] == [
        ("cell", False),
        ("cell", False),
        ("switch", True),
    ]


@pytest.mark.breaks("cell_overvoltage", "pack_overvoltage")
def test_only_level_2_and_the_secondary_trip_cover_a_current_reading_frozen_at_a_load():
    fault = Fault(sensors.shunt, sensors.shunt_frozen)
    trial = Trial(STACK, situations.overcharging, fault.watch, fault.strike, 0)
    trial.boot()
    trial.current_a(-50)
    with trial.window():
        trial.current_a(10)
        trial.voltage_v(4.32)
    trial.run_for(6)
    assert trial.hardware.charge_on
    assert trial.hardware.output("secondary_trip")

    for volts in (4.36, 4.42):
        trial.voltage_v(volts)
        trial.run_for(6)
    assert not trial.run_until(lambda: trial.hardware.charge_on, 20)
    trial.close()
