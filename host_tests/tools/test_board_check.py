import copy
import re

import pytest

from microbms import device
from microbms.board_check import check_board
from microbms.cli.choices import Choice
from microbms.errors import UserError
from microbms.product import load_product

BOARD_FILE = (device.ROOT / "boards" / "pico_21s.py").read_text(encoding="utf-8")
SENSORS = 'Sensor("cell", ts=1), Sensor("cell", adc_pin=26), Sensor("switch", adc_pin=27)'


@pytest.mark.parametrize("name", device.board_names())
def test_a_shipped_board_passes(name):
    check_board(device.load(f"boards.{name}").BOARD)


@pytest.mark.parametrize(
    ("right", "wrong", "complaint"),
    [
        ('"bq769x0"', '"bq76940"', "not 'bq76940'; did you mean bq769x0?"),
        ('"bq769x0"', '"bq76952"', "the count of chips must be a whole number in 1..1, not 2"),
        ('Sensor("switch"', 'Sensor("fet"', "sensors[2].place must be one of cell, switch,"),
        (SENSORS, 'Sensor("cell", ts=1)', "mind the comma: (Sensor(...),)"),
        (SENSORS, 'Sensor("switch", ts=1),', 'no sensor has the place "cell"'),
        ("ts=1", "ts=0", "sensors[0] needs either ts, counted from 1, or adc_pin"),
        ("adc_pin=26", "ts=2, adc_pin=26", "sensors[1] needs either ts"),
        ("ts=1", "ts=4", "sensors[0].ts must be a whole number in 1..3, not 4"),
        ("ts=1", "ts=1, chip=2", "sensors[0].chip must be a whole number in 0..1, not 2"),
        ("adc_pin=26", "ts=1", "sensors[0] and sensors[1] share ts=1"),
        ("boot_pin=7", "groups=4", "chips[0].groups must be a whole number in 0..3"),
        ("shunt_uohm=100", "shunt_uohm=0.1", "shunt_uohm must be a whole number in 10.."),
        ("shunt_uohm=100", 'shunt_uohm="100"', "not '100'"),
        ("3950", "3.95", "thermistor_beta_k must be a whole number in 2000..6000"),
        ("bleed_ohms=20", "bleed_ohms=0", "bleed_ohms must be a number above 0"),
        ("rx=1", "rx=1, baud=0", "jbd.baud must be"),
        ("Serial(uart=0, tx=0, rx=1)", "0", "jbd must be Serial(...)"),
        ("pico_links()", "True", "links must be Links(...)"),
        (
            '{"alert": 6, "upper_alert": 22, "trip": 13, "switch": 14}',
            "{6, 13}",
            "inputs must be a dict",
        ),
        ("pico_links()", "type(pico_links())(can=17)", "links.can must be Can(...)"),
        ("bleed_ohms=20", 'one_port="no"', "one_port must be True or False, not 'no'"),
        ('"enable": 10', '"enable": [9, 10]', "enable must be one pin, not [9, 10]"),
        ('"secondary_trip"', '"run_light"', "run_light also needs alarm_light, level_light1,"),
        ('"enable"', '"ENABLE"', "unknown role 'ENABLE'; did you mean enable?"),
        (
            '"switch": 14',
            '"stop": 14',
            "unknown role 'stop'; choose alert, upper_alert, trip, key,",
        ),
    ],
)
def test_a_slip_in_a_board_file_is_named(tmp_path, right, wrong, complaint):
    (tmp_path / "my.py").write_text(BOARD_FILE.replace(right, wrong), encoding="utf-8")
    with pytest.raises(UserError, match=re.escape(complaint)):
        load_product("lfp-200a", str(tmp_path / "my.py"))


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ("b.links.can.crystal_hz = 20_000_000", "must be 8000000 or 16000000, not 20000000"),
        ("b.links.bridge.crystal_hz = 14.7456", "links.bridge.crystal_hz must be a whole number"),
        ("b.inputs['single_chip'] = 25", "single_chip is for a BQ769x0"),
    ],
)
def test_a_part_that_the_firmware_could_not_start_with_is_refused(change, complaint):
    board = copy.deepcopy(device.load("boards.pico_storage").BOARD)
    exec(change, {"b": board})
    with pytest.raises(ValueError, match=re.escape(complaint)):
        check_board(board)


def with_sensor(folder, sensor):
    (folder / "my.py").write_text(BOARD_FILE.replace(SENSORS, f"{SENSORS}, {sensor}"), "utf-8")
    return str(folder / "my.py")


@pytest.mark.parametrize(
    ("sensor", "enough_cells", "complaint"),
    [
        ('Sensor("cell", ts=1, chip=1)', 16, "is on the upper chip, and 8 cells use none"),
        ('Sensor("cell", ts=3)', 11, "is on TS3, which the BQ76930 that 8 cells take does not"),
    ],
)
def test_a_sensor_needs_cells_enough_for_its_input(tmp_path, sensor, enough_cells, complaint):
    board = with_sensor(tmp_path, sensor)
    assert load_product("lfp-200a", board, {"cell_count": enough_cells}).board.sensors[3].ts
    with pytest.raises(UserError, match=complaint):
        load_product("lfp-200a", board, {"cell_count": 8})


@pytest.mark.parametrize(
    ("probes", "warning"),
    [
        (0b0100, "probes_enabled leaves no sensor on the cells, so their temperature is unwatched"),
        (0b0111, None),
    ],
)
def test_a_temperature_that_no_limit_acts_on_is_warned_of(tmp_path, capsys, probes, warning):
    board = with_sensor(tmp_path, 'Sensor("switch", adc_pin=28)')
    Choice("lfp-200a", board, assignments=[f"probes_enabled={probes}"]).product()
    assert capsys.readouterr().err == (f"microbms: warning: {warning}\n" if warning else "")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_board_file_is_read_as_windows_saves_it(tmp_path, encoding):
    source = "# 100 µOhm\n" + BOARD_FILE.replace("    shunt", "\xa0" * 4 + "shunt")
    (tmp_path / "MY.PY").write_text(source, encoding=encoding, newline="\r\n")
    assert load_product("lfp-200a", str(tmp_path / "MY.PY")).board.shunt_uohm == 100
