"""Derives the limits' slopes from the protections' settings. Loaded only while that is done."""

from firmware.inverter.report import (
    AMBIENT_COLD,
    AMBIENT_HOT,
    BOARD,
    CELL_HIGH,
    CELL_LOW,
    CELL_SENSOR,
    CELL_VOLTAGE,
    CHARGE_COLD,
    CHARGE_HOT,
    CHARGE_LOW,
    CHARGE_STUCK,
    CHILL,
    CURRENT_IN,
    CURRENT_OUT,
    DISCHARGE_COLD,
    DISCHARGE_HOT,
    DISCHARGE_STUCK,
    HEAT,
    PACK_HIGH,
    PACK_LOW,
    PROBE,
    SHORT,
    SPREAD,
    STATE_OF_CHARGE,
    SWITCH_HOT,
    Ratings,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from firmware.bms import Bms
    from firmware.inverter.battery import Battery
    from firmware.inverter.limits import Limits, Slope
    from firmware.settings import Settings

_RATED_PERCENT = 90
# Each margin is how far inside a protection the current ends, and each span where it starts to.
_TOP_MARGIN_MV = 30
_TOP_SPAN_MV = 100
_BOTTOM_MARGIN_MV = 200
_BOTTOM_SPAN_MV = 200
_MARGIN_DC = 30
_SPAN_DC = 100
_MARGIN_PERMILLE = 10
_SPAN_PERMILLE = 100
# The gauge may be a little out, so its ends only slow the current. The cells' voltages stop it.
_BEYOND_PERMILLE = 30
# A balanced pack is held this far below the cell voltage that stops the charge.
_BELOW_TOP_MV = 10
# No iron phosphate cell rests above this at half charge, and no other kind below.
_IRON_PHOSPHATE_MV = 3450

# By the start of a limit's name. Any other is the board's own trouble.
_CONDITIONS = (
    ("cell_overvoltage", CELL_HIGH),
    ("cell_undervoltage", CELL_LOW),
    ("pack_overvoltage", PACK_HIGH),
    ("pack_undervoltage", PACK_LOW),
    ("charge_overcurrent", CURRENT_IN),
    ("discharge_overcurrent", CURRENT_OUT),
    ("charge_overtemperature", CHARGE_HOT),
    ("charge_undertemperature", CHARGE_COLD),
    ("discharge_overtemperature", DISCHARGE_HOT),
    ("discharge_undertemperature", DISCHARGE_COLD),
    ("switch_overtemperature", SWITCH_HOT),
    ("ambient_overtemperature", AMBIENT_HOT),
    ("ambient_undertemperature", AMBIENT_COLD),
    ("low_charge", CHARGE_LOW),
    ("short_circuit", SHORT),
    ("cell_spread", SPREAD),
    ("cell_resistance", SPREAD),
    ("cell_sensor", CELL_SENSOR),
    ("temperature_sensor", PROBE),
    ("charge_switch_stuck", CHARGE_STUCK),
    ("discharge_switch_stuck", DISCHARGE_STUCK),
)


def configure(battery: "Battery", bms: "Bms", settings: "Settings") -> None:
    cells = len(bms.readings.cell_mv)
    limits = battery.limits
    bottom_mv = _set_voltages(limits, settings, cells, bms.gauge.full_mv)
    limits.charge.rated_ma = _rated_ma(settings, "charge")
    limits.discharge.rated_ma = _rated_ma(settings, "discharge")
    limits.tapers = bool(settings["inverter_taper"])
    limits.charge.slopes = _charge_slopes(settings, limits.top_cell_mv) if limits.tapers else []
    limits.discharge.slopes = _discharge_slopes(settings, bottom_mv) if limits.tapers else []

    battery.conditions = [_condition(guard.name) for guard in bms.protection.guards]
    battery.name = settings["model_name"].encode()
    battery.maker = settings["maker_name"].encode()
    battery.offset_ma = settings["current_offset_ma"]
    battery.nominal_mv = cells * settings["soc_50_mv"]
    battery.iron_phosphate = settings["soc_50_mv"] < _IRON_PHOSPHATE_MV
    battery.ratings = Ratings(
        cell_high_mv=settings["cell_overvoltage_mv"],
        cell_low_mv=bottom_mv,
        cell_under_mv=settings["cell_undervoltage_mv"],
        pack_high_mv=settings["pack_overvoltage_mv"],
        pack_under_mv=settings["pack_undervoltage_mv"],
        charge_ma=limits.charge.rated_ma,
        discharge_ma=limits.discharge.rated_ma,
        charge_dc=_window(settings, "charge"),
        discharge_dc=_window(settings, "discharge"),
        ambient_dc=_window(settings, "ambient"),
        switch_dc=(settings["switch_overtemperature_dc"], settings["ambient_undertemperature_dc"]),
    )


def _condition(name: str) -> int:
    for start, condition in _CONDITIONS:
        if name.startswith(start):
            return condition
    return BOARD


def _window(settings: "Settings", name: str) -> "tuple[int, int]":
    return settings[name + "_overtemperature_dc"], settings[name + "_undertemperature_dc"]


def _watched(settings: "Settings", name: str, unit: str, cells: int = 1) -> "list[int]":
    """The limit's trip value, if it is switched on."""
    return [settings[name + unit] // cells] if settings[name + "_enabled"] else []


def _per_cell_mv(settings: "Settings", name: str, cells: int) -> "list[int]":
    cell_mv = _watched(settings, "cell_" + name, "_mv")
    return cell_mv + _watched(settings, "pack_" + name, "_mv", cells)


def _set_voltages(limits: "Limits", settings: "Settings", cells: int, full_mv: int) -> int:
    """Returns the cell voltage at which discharge ends."""
    high_mv = min(_per_cell_mv(settings, "overvoltage", cells) + [settings["cell_overvoltage_mv"]])
    low_mv = max(_per_cell_mv(settings, "undervoltage", cells) + [settings["cell_undervoltage_mv"]])
    # Past what the gauge takes for full, but short of any alarm.
    usual_mv = [full_mv + (high_mv - full_mv) // 3]
    usual_mv += _per_cell_mv(settings, "overvoltage_alarm", cells)
    chosen_mv = settings["inverter_charge_mv"]
    top_mv = chosen_mv + _BELOW_TOP_MV if chosen_mv else min(usual_mv)
    bottom_mv = max(
        _per_cell_mv(settings, "undervoltage_alarm", cells) + [low_mv + _BOTTOM_MARGIN_MV]
    )
    limits.top_cell_mv = min(max(top_mv, bottom_mv + _BOTTOM_SPAN_MV), high_mv - _TOP_MARGIN_MV)
    limits.most_mv = cells * (limits.top_cell_mv - _BELOW_TOP_MV)
    limits.least_mv = cells * low_mv
    limits.discharge_mv = cells * bottom_mv
    return bottom_mv


def _rated_ma(settings: "Settings", direction: str) -> int:
    name = direction + "_overcurrent"
    trips_ma = [settings[name + "_ma"]]
    if direction == "discharge":
        trips_ma += _watched(settings, name + "2", "_ma")
    most_ma: list[int] = [min(trips_ma) * _RATED_PERCENT // 100]
    most_ma += _watched(settings, name + "_alarm", "_release_ma")
    return min(most_ma + [settings["inverter_" + direction + "_ma"] or most_ma[0]])


def _temperature_slopes(settings: "Settings", direction: str) -> "list[Slope]":
    slopes = []
    for name, reading in (
        (direction, "hottest_cell_dc"),
        ("switch", "switch_dc"),
        ("ambient", "ambient_dc"),
    ):
        for trip_dc in _watched(settings, name + "_overtemperature", "_dc"):
            slopes.append((reading, trip_dc - _MARGIN_DC, -_SPAN_DC, HEAT))
    for name, reading in ((direction, "coldest_cell_dc"), ("ambient", "ambient_dc")):
        for trip_dc in _watched(settings, name + "_undertemperature", "_dc"):
            slopes.append((reading, trip_dc + _MARGIN_DC, _SPAN_DC, CHILL))
    return slopes


def _charge_slopes(settings: "Settings", top_mv: int) -> "list[Slope]":
    slopes = [
        ("highest_cell_mv", top_mv, -_TOP_SPAN_MV, CELL_VOLTAGE),
        (
            "soc_permille",
            1000 + _BEYOND_PERMILLE,
            -_SPAN_PERMILLE - _BEYOND_PERMILLE,
            STATE_OF_CHARGE,
        ),
    ]
    # Charging a cold cell plates lithium well before the protection, so here the alarm counts.
    for alarm_dc in _watched(settings, "charge_undertemperature_alarm", "_dc"):
        slopes.append(("coldest_cell_dc", alarm_dc, _SPAN_DC, CHILL))
    return slopes + _temperature_slopes(settings, "charge")


def _discharge_slopes(settings: "Settings", bottom_mv: int) -> "list[Slope]":
    cut_off = _watched(settings, "low_charge", "_permille")
    empty_permille = cut_off[0] + _MARGIN_PERMILLE if cut_off else -_BEYOND_PERMILLE
    return [
        ("lowest_cell_mv", bottom_mv, _BOTTOM_SPAN_MV, CELL_VOLTAGE),
        ("soc_permille", empty_permille, _SPAN_PERMILLE, STATE_OF_CHARGE),
    ] + _temperature_slopes(settings, "discharge")
