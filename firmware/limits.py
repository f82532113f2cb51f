"""The table of limits: what is watched, when it trips, what it blocks and how it releases.

A row's figures are the defaults of its settings, which `firmware.settings_table` derives from it.
Quantities are attributes of `Readings`. A `Limit` takes three times the RAM of its row, and a Pico
0.3 ms to make, so a board makes only those that it needs, one at a time.
"""

from firmware.front_end import (
    BOTH,
    CHARGE,
    DISCHARGE,
    OVERCURRENT,
    OVERVOLTAGE,
    SHORT_CIRCUIT,
    UNDERVOLTAGE,
)
from firmware.guards import (
    LevelGuard,
    OvervoltageGuard,
    RecoveryGuard,
    RetryGuard,
    SteadyGuard,
    UndervoltageGuard,
)
from firmware.readings import STALE_MS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator
    from typing import Any

    from firmware.guards import Guard

ABOVE = 1
BELOW = -1
# What an alarm blocks.
NOTHING = 0
# Whether a limit is watched unless its setting says otherwise.
ON = True
OFF = False

# Release rules.
ON_LEVEL = LevelGuard  # the quantity is back past the release value
ON_LEVEL_OR_DISCHARGE = OvervoltageGuard
ON_LEVEL_OR_CHARGE = UndervoltageGuard
ON_RETRY = RetryGuard  # after a wait, on current the other way, or when the cause is unplugged
ON_RECOVERY = RecoveryGuard  # the cause is gone. These have no settings
ON_STEADY = SteadyGuard  # nor has this: the cause is gone, and the cells read steadily
CHECKS = (ON_RECOVERY, ON_STEADY)


class Quantity:
    def __init__(
        self, reading: str, sense: int = ABOVE, unit: str = "", low: int = 0, high: int = 0
    ) -> None:
        self.reading = reading
        self.sense = sense
        self.unit = unit
        self.low = low
        self.high = high


class Limit:
    def __init__(
        self,
        name: str,
        quantity: Quantity,
        blocks: int,
        rule: "type[Guard]",
        trip: int,
        release: int = 0,
        delay: int = 2000,
        comparator: int = 0,
        enabled: bool = True,
    ) -> None:
        self.name = name
        self.quantity = quantity
        self.blocks = blocks
        self.rule = rule
        self.trip = trip
        self.release = release
        # In milliseconds, but microseconds for a short circuit.
        self.delay = delay
        self.comparator = comparator
        self.enabled = enabled
        self.bit = 0

    def trip_setting(self) -> str:
        return f"{self.name}_{self.quantity.unit}"

    def delay_setting(self) -> str:
        return self.name + ("_delay_us" if self.comparator == SHORT_CIRCUIT else "_delay_ms")

    def release_setting(self) -> str:
        """A second level has no release value of its own: it shares the first level's."""
        return f"{self.name.rstrip('2')}_release_{self.quantity.unit}"


CELL_HIGH = Quantity("highest_cell_mv", ABOVE, "mv", 1500, 4500)
CELL_LOW = Quantity("lowest_cell_mv", BELOW, "mv", 1500, 4500)
PACK_HIGH = Quantity("pack_mv", ABOVE, "mv", 4500, 135_000)
PACK_LOW = Quantity("pack_mv", BELOW, "mv", 4500, 135_000)
CURRENT_IN = Quantity("current_ma", ABOVE, "ma", 100, 5_000_000)
CURRENT_OUT = Quantity("discharge_ma", ABOVE, "ma", 100, 5_000_000)
CELL_HOT = Quantity("hottest_cell_dc", ABOVE, "dc", -400, 900)
CELL_COLD = Quantity("coldest_cell_dc", BELOW, "dc", -400, 900)
SWITCH_HOT = Quantity("switch_dc", ABOVE, "dc", 0, 1250)
AMBIENT_HOT = Quantity("ambient_dc", ABOVE, "dc", -400, 900)
AMBIENT_COLD = Quantity("ambient_dc", BELOW, "dc", -400, 900)
SPREAD = Quantity("spread_mv", ABOVE, "mv", 10, 2000)
CHARGE_LOW = Quantity("soc_permille", BELOW, "permille", 0, 1000)
RESISTANCE = Quantity("resistance_percent", ABOVE, "percent", 110, 2000)

# Over 2 s, because a BQ769x0 holds each temperature sample that long: one sample never trips.
_HEAT_MS = 2200


# fmt: off
# The arguments of `Limit`. Its bit in a mask is its place in its table, so each has room for 30.
_FAULTS = (
    # name                         quantity      blocks     release rule           trip    release delay
    ("cell_overvoltage",           CELL_HIGH,    CHARGE,    ON_LEVEL_OR_DISCHARGE, 4250,   4150),
    ("cell_undervoltage",          CELL_LOW,     DISCHARGE, ON_LEVEL_OR_CHARGE,    2800,   3000),
    ("pack_overvoltage",           PACK_HIGH,    CHARGE,    ON_LEVEL_OR_DISCHARGE, 63_750, 62_250),
    ("pack_undervoltage",          PACK_LOW,     DISCHARGE, ON_LEVEL_OR_CHARGE,    42_000, 45_000),
    ("charge_overcurrent",         CURRENT_IN,   CHARGE,    ON_RETRY,              5000,   0,    10_000),
    ("discharge_overcurrent",      CURRENT_OUT,  DISCHARGE, ON_RETRY,              10_000, 0,    10_000),
    ("charge_overtemperature",     CELL_HOT,     CHARGE,    ON_LEVEL,              650,    550,  _HEAT_MS),
    ("charge_undertemperature",    CELL_COLD,    CHARGE,    ON_LEVEL,              -100,   -50,  _HEAT_MS),
    ("discharge_overtemperature",  CELL_HOT,     DISCHARGE, ON_LEVEL,              750,    650,  _HEAT_MS),
    ("discharge_undertemperature", CELL_COLD,    DISCHARGE, ON_LEVEL,              -200,   -100, _HEAT_MS),
    ("switch_overtemperature",     SWITCH_HOT,   BOTH,      ON_LEVEL,              900,    700,  _HEAT_MS),
    ("ambient_overtemperature",    AMBIENT_HOT,  BOTH,      ON_LEVEL,              680,    650,  2000, 0, OFF),
    ("ambient_undertemperature",   AMBIENT_COLD, BOTH,      ON_LEVEL,              -100,   0,    2000, 0, OFF),
    ("low_charge",                 CHARGE_LOW,   DISCHARGE, ON_LEVEL_OR_CHARGE,    50,     60,   2000, 0, OFF),

    # These trip inside the front end.
    ("short_circuit",              CURRENT_OUT,  DISCHARGE, ON_RETRY,              44_000, 0,    200,  SHORT_CIRCUIT),
    ("discharge_overcurrent2",     CURRENT_OUT,  DISCHARGE, ON_RETRY,              22_000, 0,    320,  OVERCURRENT),
    ("cell_overvoltage2",          CELL_HIGH,    CHARGE,    ON_LEVEL_OR_DISCHARGE, 4350,   0,    4000, OVERVOLTAGE),
    ("cell_undervoltage2",         CELL_LOW,     DISCHARGE, ON_LEVEL_OR_CHARGE,    2500,   0,    8000, UNDERVOLTAGE),

    # The board's checks on itself. One bad transfer or sample is ridden through; two are a fault.
    ("front_end",              Quantity("front_end_down_ms"), BOTH,      ON_RECOVERY, 200,      0, 0),
    ("stale_readings",         Quantity("age_ms"),            BOTH,      ON_RECOVERY, STALE_MS, 0, 0),
    ("cell_sensor",            Quantity("bad_cells"),         BOTH,      ON_STEADY,   0,        0, 400),
    ("temperature_sensor",     Quantity("bad_thermometers"),  BOTH,      ON_RECOVERY, 0,        0, 400),
    ("charge_switch_stuck",    Quantity("leak_ma", ABOVE),    CHARGE,    ON_RECOVERY, 1000,     0, 2000),
    ("discharge_switch_stuck", Quantity("leak_ma", BELOW),    DISCHARGE, ON_RECOVERY, -1000,    0, 2000),
    ("settings_lost",          Quantity("settings_lost"),     BOTH,      ON_RECOVERY, 0,        0, 0),
)
# An alarm warns and opens nothing. One that is named after a fault must come before it.
_ALARMS = (
    # name, without `_alarm`       quantity      trip    release
    ("cell_overvoltage",           CELL_HIGH,    4200,   4100),
    ("cell_undervoltage",          CELL_LOW,     3000,   3200),
    ("pack_overvoltage",           PACK_HIGH,    63_000, 61_500),
    ("pack_undervoltage",          PACK_LOW,     45_000, 48_000),
    ("charge_overcurrent",         CURRENT_IN,   4500,   4000),
    ("discharge_overcurrent",      CURRENT_OUT,  9000,   8000),
    ("charge_overtemperature",     CELL_HOT,     500,    470),
    ("charge_undertemperature",    CELL_COLD,    20,     50),
    ("discharge_overtemperature",  CELL_HOT,     520,    470),
    ("discharge_undertemperature", CELL_COLD,    -100,   30),
    ("switch_overtemperature",     SWITCH_HOT,   900,    850),
    ("ambient_overtemperature",    AMBIENT_HOT,  600,    550),
    ("ambient_undertemperature",   AMBIENT_COLD, 0,      30),
    ("cell_spread",                SPREAD,       500,    300),
    ("low_charge",                 CHARGE_LOW,   100,    110),
    ("cell_resistance",            RESISTANCE,   200,    160, ON),
    ("settings_crossed", Quantity("settings_crossed"), 0, 0,  ON),
    ("storage",          Quantity("storage_failed"),   0, 0,  ON),
)
# fmt: on


def _alarm(name: str, quantity: Quantity, trip: int, release: int, enabled: bool = OFF) -> Limit:
    """A quantity without a unit is a check on the board itself."""
    rule, delay = (ON_LEVEL, 2000) if quantity.unit else (ON_RECOVERY, 0)
    return Limit(name + "_alarm", quantity, NOTHING, rule, trip, release, delay, 0, enabled)


def _each(
    rows: "tuple[Any, ...]", make: "Callable[..., Limit]", names: "list[str] | None"
) -> "Iterator[Limit]":
    bit = 1
    for row in rows if names is None or names else ():
        for name in names or row[:1]:
            # A second level's name begins with the first's.
            if name.startswith(row[0]) and not name.startswith("2", len(row[0])):
                limit = make(*row)
                limit.bit = bit
                yield limit
                break
        bit <<= 1


def faults(names: "list[str] | None" = None) -> "Iterator[Limit]":
    """Given `names` of settings, only the rows that one of them is named after."""
    if names:
        # A second level shares the first one's release value.
        names = names + [name.replace("_release_", "2_") for name in names if "_release_" in name]
    return _each(_FAULTS, Limit, names)


def alarms(names: "list[str] | None" = None) -> "Iterator[Limit]":
    """A fault's settings bring its alarm too."""
    return _each(_ALARMS, _alarm, names)


def limits(names: "list[str] | None" = None) -> "Iterator[Limit]":
    yield from faults(names)
    yield from alarms(names)


FAULTS = tuple(faults())
ALARMS = tuple(alarms())
