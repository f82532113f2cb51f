"""The doctor and its probe, on the stand-in processor, against boards that are miswired."""

from functools import cache

import pytest

from host_tests.support import BARE_BOARD, GPIO_BOARD, OPEN, record_switches, switches
from microbms import device
from microbms.device import Importer
from microbms.doctor.examine import examine, report
from microbms.doctor.over_usb import probe_sources
from microbms.doctor.visit import Verdict, Visit
from microbms.models import miswiring
from microbms.models.bq769x0 import QUIRKS
from microbms.models.hardware import Hardware
from microbms.product import load_product, profile_names
from microbms.standin.cpu import Cpu
from microbms.standin.flash import Flash
from microbms.standin.modules import modules_for
from microbms.standin.stm32 import Stm32
from microbms.usb.installed import Installed

STORAGE, STACK, RELAY = "lfp-48v-150a", "nmc-100a", "lfp-200a-relay"


@cache
def product_for(profile="bench", board=None, **settings):
    return load_product(profile, board, settings)


class Bench:
    """A board, and a person who does as the doctor asks."""

    def __init__(self, profile="bench", board=None, hardware=None, chip=None, **settings):
        self.product = product_for(profile, board, **settings)
        self.hardware = hardware or self.product.hardware(**(chip or {}))
        self.agrees = True
        self.load_a = 2.0
        self.questions = []

    def ask(self, question):
        self.questions.append(question)
        self.hardware.clock.run_for(5_000_000)
        if self.agrees and "does not answer" in question:
            for chip in self.hardware.chips:
                chip.restart()
            self.hardware.clock.run_for(500_000)
        elif self.agrees:
            self.hardware.connect_current(-self.load_a if "a load" in question else self.load_a)
        return self.agrees

    def examine(self, installed=None):
        hardware = self.hardware
        sources = probe_sources(self.product)
        cpu = Cpu(hardware, hardware.board.port)
        given = modules_for(cpu)
        if hardware.board.port == "stm32":
            Stm32(hardware.board.module).fit(given, cpu, Flash())
        load = Importer(given, {name: sources[f"{name}.py"] for name in ("probe", "factory")})
        hardware.clock.run_for(500_000)
        probe = load("probe").Probe()
        self.changes = record_switches(self)
        self.visit = Visit(self.product, lambda name, *a: getattr(probe, name)(*a), self.ask)
        examine(self.visit, installed)
        self.unsent = [
            name
            for name in load.modules
            if (device.ROOT / f"{name.replace('.', '/')}.py").is_file()
            and f"{name.replace('.', '/')}.py" not in sources
        ]
        assert hardware.stuck or switches(self) == OPEN
        return self

    def said(self, *verdicts):
        return [f"{f.subject}: {f.text}" for f in self.visit.findings if f.verdict in verdicts]

    @property
    def problems(self):
        return self.said(Verdict.PROBLEM)

    @property
    def complaints(self):
        return self.said(Verdict.PROBLEM, Verdict.WARNING, Verdict.SKIPPED)


def miswired(mistake, *arguments, **options):
    bench = Bench(*arguments, **options)
    mistake(bench.hardware)
    return bench.examine()


@pytest.mark.parametrize("profile", profile_names())
def test_a_sound_board_passes_every_test_and_no_chip_is_misused(profile):
    bench = Bench(profile).examine()
    assert bench.complaints == []
    assert (bench.unsent, bench.hardware.bleeding) == ([], [])
    assert [chip.violations for chip in bench.hardware.chips if chip.violations] == []
    assert {change[1:] for change in bench.changes} > {OPEN}


@pytest.mark.parametrize("board", ["pyboard_bq76940", "blackpill_bq76940"])
def test_it_works_on_an_stm32(board):
    bench = Bench(board=board).examine()
    assert (bench.complaints, bench.unsent) == ([], [])
    bench = miswired(miswiring.swap_sda_and_scl, board=board)
    assert bench.problems == ["front end: SDA and SCL are swapped"]


@pytest.mark.parametrize("quirk", QUIRKS)
def test_what_ti_leaves_open_raises_no_complaint(quirk):
    assert Bench("lfp-4s-70a", chip={"quirks": [quirk]}).examine().complaints == []


@pytest.mark.parametrize(
    ("profile", "chip", "told"),
    [
        ("bench", {"address": 0x08, "crc": False}, ["front end: BQ769x0 at 0x08, without CRC"]),
        ("bench", {"address": 0x18, "crc": True}, ["front end: BQ769x0 at 0x18, with CRC"]),
        (STORAGE, {"crc": True}, ["front end: BQ76952 at 0x08, with CRC"]),
        (STACK, {}, [f"{n} chip: BQ769x0 at 0x08, with CRC" for n in ("lower", "upper")]),
    ],
)
def test_it_tells_the_family_the_address_and_the_crc_variant(profile, chip, told):
    bench = Bench(profile, chip=chip)
    bench.agrees = False
    assert [line for line in bench.examine().said(Verdict.OK) if " CRC" in line] == told


def test_it_shows_each_cell_and_sensor_and_the_report_has_them_but_no_password():
    bench = Bench(password_hex="c0ffeec0ffee")
    bench.hardware.pack.held_v = [3.6 + cell / 100 for cell in range(15)]
    bench.hardware.pack.held_c = 31.0
    text = report(bench.examine().visit)
    assert [cell for cell in range(15) if f" {cell + 1}={3.6 + cell / 100:.3f}" not in text] == []
    assert "sensor 2 (cell, TS2): 31.0 °C" in text
    assert "sensor 3 (switch, TS3): 25.0 °C" in text
    assert "Found no problems and no warnings." in text
    assert "c0ffee" not in text + str(probe_sources(bench.product))


@pytest.mark.parametrize("profile", ["bench", STORAGE])
@pytest.mark.parametrize(
    ("mistake", "told"),
    [
        (miswiring.remove_chip, "no chip answers"),
        (miswiring.swap_sda_and_scl, "SDA and SCL are swapped"),
        (miswiring.remove_pull_ups, "no pull-up on SDA (GP4) and SCL (GP5)"),
        (lambda hardware: hardware.i2c_buses[0].jam(10**6), "something holds SDA (GP4) low"),
    ],
)
def test_a_fault_of_the_bus_is_named(profile, mistake, told):
    (problem,) = miswired(mistake, profile).problems
    assert problem.startswith(f"front end: {told}")


def test_the_chip_of_a_stack_that_is_at_fault_is_named():
    bench = miswired(lambda hardware: miswiring.swap_sda_and_scl(hardware, 1), STACK)
    assert bench.problems == ["upper chip: SDA and SCL are swapped"]


def test_missing_pull_ups_are_named_even_if_the_bus_happens_to_work():
    bench = miswired(lambda hardware: miswiring.remove_pull_ups(hardware, still_works=True))
    (complaint,) = bench.complaints
    assert "no pull-up on SDA" in complaint


@pytest.mark.parametrize("as_on_the_module", [False, True])
def test_an_unbooted_chip_is_told_from_no_chip_by_its_button(as_on_the_module):
    bench = Bench()
    miswiring.cut(bench.hardware, 7)
    if as_on_the_module:
        miswiring.feed_pull_ups_from_chip(bench.hardware)
    assert bench.examine().complaints == ["front end: it was not booted, and woke only by hand"]


def test_with_nobody_to_press_the_button_it_names_both_causes():
    bench = Bench()
    bench.agrees = False
    miswiring.cut(bench.hardware, 7)
    assert bench.examine().problems == ["front end: the chip is not booted, or there is no chip"]


@pytest.mark.parametrize("crc", [False, True])
def test_the_other_family_of_chip_is_recognised(crc):
    storage = product_for(STORAGE).hardware(crc=crc)
    memory = storage.chips[0].read_memory(0x9234, 32)
    (problem,) = Bench(hardware=storage).examine().problems
    assert "this is a BQ76952" in problem
    assert (storage.chips[0].violations, storage.chips[0].read_memory(0x9234, 32)) == ([], memory)
    module = product_for().hardware(crc=crc)
    module.analog[26] = lambda: 0.5
    (problem,) = Bench(STORAGE, hardware=module).examine().problems
    assert "is not a BQ76952" in problem


@pytest.mark.parametrize("leak_v_per_s", [0, 0.3], ids=["charged", "drained"])
@pytest.mark.parametrize(
    ("profile", "wire"),
    [("bench", 1), ("bench", 5), ("bench", 9), ("bench", 15), (STORAGE, 7), (STACK, 20)],
)
def test_an_open_sense_wire_is_named_and_no_switch_closes(profile, wire, leak_v_per_s):
    bench = Bench(profile)
    bench.hardware.sense_wires.leak_v_per_s = leak_v_per_s
    bench.hardware.sense_wires.break_wire(wire)
    assert bench.examine().problems == [f"sense wires: the wire at the top of cell {wire} is open"]
    assert bench.changes == []


@pytest.mark.parametrize(("built", "wired"), [(15, 13), (13, 15)])
def test_a_pack_of_another_cell_count_is_named_with_the_right_count(built, wired):
    bench = Bench(hardware=Hardware(product_for().board, wired, "nmc", 10), cell_count=built)
    assert len(bench.examine().problems) == 1
    assert f"--cells {wired}" in report(bench.visit)


@pytest.mark.parametrize(
    ("profile", "index", "shorted", "told"),
    [
        ("bench", 1, False, "sensor 2 (cell, TS2): the thermistor is missing"),
        ("bench", 2, True, "sensor 3 (switch, TS3): the thermistor is shorted"),
        (STORAGE, 2, False, "sensor 3 (cell, HDQ): the thermistor is missing or shorted"),
        (STORAGE, 5, False, "sensor 6 (switch, GP26): the thermistor is missing"),
    ],
)
def test_a_missing_or_shorted_thermistor_is_named(profile, index, shorted, told):
    bench = miswired(lambda hardware: hardware.thermistors.fail(index, shorted), profile)
    assert (bench.problems, bench.changes) == ([told], [])


def test_a_thermistor_that_the_profile_leaves_out_does_not_stop_the_examination():
    bench = miswired(lambda hardware: hardware.thermistors.fail(1, False), probes_enabled=0b101)
    assert bench.complaints == ["sensor 2 (cell, TS2): probes_enabled leaves it out"]
    assert {change[1:] for change in bench.changes} > {OPEN}


def test_alert_that_is_not_wired_is_named_but_stops_nothing():
    bench = miswired(lambda hardware: miswiring.cut(hardware, 6))
    assert bench.complaints == ["ALERT (GP6): it is not wired: it stays low"]


def test_an_upper_chips_alert_that_is_not_wired_is_named_too():
    bench = miswired(lambda hardware: miswiring.cut(hardware, 22), "nmc-100a")
    assert bench.complaints == ["upper ALERT (GP22): it is not wired: it stays low"]


def test_the_advice_on_a_bq76952s_alert_has_its_pull_up():
    bench = miswired(lambda hardware: miswiring.cut(hardware, 22), STORAGE)
    (finding,) = (each for each in bench.visit.findings if each.subject == "ALERT (GP22)")
    assert "with 10 kΩ to 3.3 V" in str(finding)


def test_a_pull_up_on_alert_is_named():
    (problem,) = miswired(miswiring.pull_alert_up).problems
    assert "something pulls ALERT high" in problem


@pytest.mark.parametrize(
    ("profile", "board", "stuck", "told"),
    [
        ("bench", BARE_BOARD, "discharge", "discharge switch"),
        ("bench", BARE_BOARD, "charge", "charge switch"),
        (STORAGE, None, "charge", "charge switch"),
        (RELAY, None, "discharge", "relay"),
    ],
)
def test_a_stuck_switch_is_named(profile, board, stuck, told):
    (problem,) = miswired(lambda hardware: hardware.stuck.add(stuck), profile, board).problems
    assert problem.startswith(f"{told}: it is stuck closed")


def test_a_stuck_switch_under_load_is_named_without_any_question():
    bench = Bench()
    bench.hardware.stuck.add("discharge")
    bench.hardware.connect_current(-1)
    (problem,) = bench.examine().problems
    assert ("stuck closed: 1.00 A" in problem, bench.questions) == (True, [])


@pytest.mark.parametrize(
    ("role", "told"),
    [
        ("enable", "enable line (GP10): it does not open the discharge switch"),
        ("charge_gate", "charge_gate line (GP11): it does not open the charge switch"),
    ],
)
def test_a_line_that_cannot_open_its_switch_is_named(role, told):
    bench = miswired(lambda hardware: miswiring.tie_high(hardware, role), "bench", GPIO_BOARD)
    assert bench.problems[0] == told


def test_a_reversed_shunt_is_named():
    bench = Bench()
    chip = bench.hardware.chips[0]
    chip.set_shunt_volts = lambda volts, real=chip.set_shunt_volts: real(-volts)
    assert bench.examine().problems == ["shunt: 2.00 A reads the wrong way round"]


def test_a_bypass_that_is_not_wired_is_named():
    bench = Bench("lfp-4s-70a")
    miswiring.cut(bench.hardware, bench.product.board.outputs["precharge"])
    (complaint,) = bench.examine().complaints
    assert complaint.startswith("precharge path: no discharge current flows")


def test_transfers_that_fail_now_and_then_are_counted():
    bench = Bench(chip={"crc": True})
    bus = bench.hardware.i2c_buses[0]
    bench.hardware.clock.after(6_000_000, lambda: setattr(bus, "bytes_to_corrupt", 2))
    (complaint,) = bench.examine().complaints
    assert complaint.startswith("bus: transfers failed")


def test_a_loose_enable_line_or_trip_input_is_named():
    bench = miswired(lambda hardware: miswiring.cut(hardware, 10), "bench", GPIO_BOARD)
    assert "no discharge current flows" in bench.complaints[0]
    assert "check enable (GP10)" in report(bench.visit)
    bench = miswired(lambda hardware: miswiring.cut(hardware, 13), "bench", GPIO_BOARD)
    assert bench.problems[0].startswith("trip input (GP13): it stays low")


def test_no_switch_closes_by_the_limits_of_another_chemistry_than_the_boards():
    bench = Bench().examine(Installed(BARE_BOARD, "custom", "lfp"))
    (problem,) = bench.problems
    assert ("holds custom (lfp cells)" in problem, bench.changes) == (True, [])
    assert Bench().examine(Installed(BARE_BOARD, "custom", "nmc")).complaints == []


def test_no_switch_closes_without_a_yes():
    bench = Bench(board=GPIO_BOARD)
    bench.agrees = False
    assert (bench.examine().changes, len(bench.questions)) == ([], 2)


@pytest.mark.parametrize(
    ("volts", "celsius", "limit"),
    [
        (4.26, 25, "cell_overvoltage_mv"),
        (2.7, 25, "cell_undervoltage_mv"),
        (3.7, 70, "charge_overtemperature_dc"),
        (3.7, -15, "charge_undertemperature_dc"),
    ],
)
@pytest.mark.parametrize("while_asking", [False, True])
def test_no_switch_closes_on_a_pack_that_is_out_of_limits(volts, celsius, limit, while_asking):
    bench = Bench()

    def leave_limits():
        bench.hardware.pack.held_v, bench.hardware.pack.held_c = [volts] * 15, celsius

    if while_asking:
        bench.ask = lambda question: leave_limits() or Bench.ask(bench, question)
    else:
        leave_limits()
    (problem,) = bench.examine().problems
    assert (limit in problem, bench.changes) == (True, [])


def test_a_limit_that_the_profile_switches_off_is_no_problem():
    bench = Bench(charge_undertemperature_enabled=0)
    bench.hardware.pack.held_c = -15
    assert bench.examine().complaints == []


@pytest.mark.parametrize(
    ("load_a", "told"), [(8, "too much for this test"), (300, "short-circuit")]
)
def test_too_heavy_a_load_ends_the_test_at_the_first_closing(load_a, told):
    bench = Bench()
    bench.load_a = load_a
    (problem,) = bench.examine().problems
    (closed_us, *_), (opened_us, *_) = bench.changes
    assert told in problem
    assert opened_us - closed_us < 600_000
