from dataclasses import replace
from pathlib import Path

import pytest

from microbms.conformance import command, limits, page
from microbms.conformance.failures import sensors
from microbms.conformance.own import own_specification
from microbms.conformance.rows import FAIL, NEAREST, PASS, Subject, seconds, volts
from microbms.conformance.shipped import SPECIFICATIONS
from microbms.conformance.suite import judge, judge_shipped, limit_check
from microbms.product import load_product, profile_names

ROOT = Path(__file__).parents[2]
PAGE = ROOT / "docs" / "products.md"


def failures(rows):
    return [row for row in rows if row.verdict == FAIL]


def test_every_shipped_profile_has_a_specification():
    assert sorted(SPECIFICATIONS) == profile_names()


@pytest.mark.parametrize("profile", SPECIFICATIONS)
def test_a_shipped_profile_conforms_and_the_page_shows_its_present_result(profile):
    rows = judge_shipped(profile)
    assert failures(rows) == []
    assert page.section(profile, rows) in PAGE.read_text(encoding="utf-8"), (
        "run: python -m microbms.conformance --write docs/products.md"
    )


@pytest.mark.parametrize(
    ("name", "wrong", "figure"),
    [
        ("cell_overvoltage", {"cell_overvoltage_mv": 3620}, "trips"),
        ("cell_undervoltage", {"cell_undervoltage_mv": 2675}, "trips"),
        ("cell_overvoltage", {"cell_overvoltage_delay_ms": 3100}, "delay"),
        ("cell_overvoltage", {"cell_overvoltage_release_mv": 3370}, "releases"),
        ("cell_overvoltage", {"overvoltage_release_ma": 300}, "releases on discharge"),
        ("charge_overtemperature", {"charge_overtemperature_delay_ms": 4200}, "delay"),
        ("short_circuit", {"short_circuit_delay_us": 200}, "delay"),
        ("short_circuit", {"short_circuit_retry_ms": 25_000}, "releases after"),
        ("short_circuit", {"short_circuit_lock_after": 2}, "locks at trip"),
    ],
)
def test_a_wrong_setting_fails_the_shipped_specification(name, wrong, figure):
    specification = SPECIFICATIONS["lfp-4s-70a"]
    product = load_product("lfp-4s-70a", changes=wrong)
    rows = judge(product, specification, [limit_check(specification.limit(name))])
    assert figure in [row.figure for row in failures(rows)]


def test_a_feature_that_is_specified_and_missing_fails():
    specification = replace(SPECIFICATIONS["bench"], limits=(), precharge=seconds(2))
    rows = judge(load_product("bench"), specification)
    assert [row.subject for row in failures(rows)] == ["pre-charge"]


def test_pack_limits_are_measured_with_the_fewest_cells_of_the_board_that_was_asked_for(tmp_path):
    board = tmp_path / "two_large_chips.py"
    source = (ROOT / "boards" / "pico_21s.py").read_text(encoding="utf-8")
    board.write_text(source.replace("boot_pin=", "groups=3, boot_pin="))
    checks = [("pack limits", limits.pack_scaling)]
    rows = judge(load_product("lfp-200a", str(board)), SPECIFICATIONS["lfp-200a"], checks)
    assert [row.subject for row in rows] == ["with 18 cells", "with 18 cells", "all along"]
    assert failures(rows) == []


def test_a_thermistor_that_the_profile_leaves_out_is_not_judged():
    product = load_product("bench", changes={"probes_enabled": 0b010})
    specification = own_specification(product)
    assert specification.limit("switch_overtemperature") is None
    checks = [("sensors", sensors), limit_check(specification.limit("charge_overtemperature"))]
    assert failures(judge(product, specification, checks)) == []


def test_a_limit_whose_sensor_the_board_lacks_fails_and_says_so():
    specification = SPECIFICATIONS["bench"]
    checks = [limit_check(specification.limit("switch_overtemperature"))]
    rows = judge(load_product("bench", changes={"probes_enabled": 0b011}), specification, checks)
    assert [row.measured for row in failures(rows)] == ["no switch sensor is in use"]


def test_the_nearest_verdict_is_given_only_inside_its_stated_range():
    window = seconds(2).or_nearest(2, 4.5, "Slow samples")
    verdicts = [Subject("x").within("delay", window, s).verdict for s in (1.9, 2.4, 4.4, 4.6, None)]
    assert verdicts == [FAIL, PASS, NEAREST, FAIL, FAIL]


def test_a_level_must_lie_between_the_edges_of_its_window():
    def verdict(threshold_v):
        return Subject("x").edge("trips", volts(3), 1, lambda v: v > threshold_v).verdict

    assert [verdict(v) for v in (2.989, 2.991, 3.009, 3.011)] == [FAIL, PASS, PASS, FAIL]


def test_a_users_profile_is_judged_against_its_own_settings(tmp_path, capsys):
    path = tmp_path / "my.toml"
    path.write_text('extends = "bench"\ncell_overvoltage_mv = 4180\nshort_circuit_ma = 50_000\n')
    assert command.run(str(path)) == 0
    lines = {
        line.split("  ")[1]: line for line in capsys.readouterr().out.split("\n") if "  " in line
    }
    assert "4.18 V (4.17..4.19)" in lines["cell overvoltage: trips"]
    assert "nearest: The comparator's step is 44 A" in lines["short circuit: trips"]


def test_a_users_profile_that_cannot_do_what_it_asks_ends_with_status_1(tmp_path, capsys):
    path = tmp_path / "my.toml"
    # Level 2 cuts every current that would reach level 1.
    path.write_text('extends = "bench"\ndischarge_overcurrent_ma = 30_000\n')
    assert command.run(str(path)) == 1
    failed = [line for line in capsys.readouterr().out.split("\n") if line.endswith(FAIL)]
    assert any("discharge overcurrent: trips" in line for line in failed)
