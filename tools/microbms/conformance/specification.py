"""The words that a specification is written in. None means that the product has no such thing."""

from dataclasses import dataclass, field

from microbms.conformance.rows import Window

CHARGE = "charge"
DISCHARGE = "discharge"
BOTH = (CHARGE, DISCHARGE)
REST = "rest"
# The setting that allows balancing in each state.
BALANCES_IN = {
    REST: "balance_at_rest",
    CHARGE: "balance_in_charge",
    DISCHARGE: "balance_in_discharge",
}

# Ways out of a current trip, other than waiting.
REMOVAL = "removal"
REVERSE = "current the other way"
RESTART = "switching off and on"

# What an open switch input does.
STOPS_DISCHARGE = "stops discharge"
STOPS_UNTIL_KEY = "stops discharge until the key"
SWITCHES_OFF = "switches off"


@dataclass(frozen=True)
class Kind:
    quantity: str
    # 1 if it trips on a rising value, -1 on a falling one.
    sense: int
    blocks: tuple[str, ...]
    # Limits that could trip first, and are switched off while this one is measured.
    hidden_by: tuple[str, ...] = ()


KINDS = {
    "cell_overvoltage": Kind("cell", 1, (CHARGE,)),
    "cell_undervoltage": Kind("cell", -1, (DISCHARGE,)),
    # Without level 1 nothing pauses the bleeding, which lowers what the comparator sees.
    "cell_overvoltage2": Kind("cell", 1, (CHARGE,), ("cell_overvoltage", "balance")),
    "cell_undervoltage2": Kind("cell", -1, (DISCHARGE,), ("cell_undervoltage",)),
    "pack_overvoltage": Kind("pack", 1, (CHARGE,), ("cell_overvoltage",)),
    "pack_undervoltage": Kind("pack", -1, (DISCHARGE,), ("cell_undervoltage",)),
    "charge_overcurrent": Kind(CHARGE, 1, (CHARGE,)),
    "discharge_overcurrent": Kind(DISCHARGE, 1, (DISCHARGE,)),
    "discharge_overcurrent2": Kind(DISCHARGE, 1, (DISCHARGE,), ("discharge_overcurrent",)),
    "short_circuit": Kind(DISCHARGE, 1, (DISCHARGE,)),
    "charge_overtemperature": Kind("cell sensor", 1, (CHARGE,), ("discharge_overtemperature",)),
    "charge_undertemperature": Kind("cell sensor", -1, (CHARGE,), ("discharge_undertemperature",)),
    "discharge_overtemperature": Kind("cell sensor", 1, (DISCHARGE,), ("charge_overtemperature",)),
    "discharge_undertemperature": Kind(
        "cell sensor", -1, (DISCHARGE,), ("charge_undertemperature",)
    ),
    "switch_overtemperature": Kind("switch sensor", 1, BOTH),
    "ambient_overtemperature": Kind("ambient sensor", 1, BOTH),
    "ambient_undertemperature": Kind("ambient sensor", -1, BOTH),
    "cell_spread": Kind("spread", 1, ()),
    "low_charge": Kind("state of charge", -1, (DISCHARGE,)),
}


@dataclass(frozen=True)
class Lock:
    trips: int
    lifted_by: tuple[str, ...]
    wait: Window | None = None
    # The product ships with this lock switched off.
    optional: bool = False


@dataclass(frozen=True)
class Limit:
    """Named as the firmware's settings name it."""

    name: str
    trip: Window
    delay: Window | None = None
    release: Window | None = None
    # How long the voltage must stay recovered.
    release_delay: Window | None = None
    # Whether current the other way releases it, or how much does.
    reverse: Window | bool | None = None
    release_below_charge: Window | None = None
    retry: Window | None = None
    removal: Window | None = None
    lock: Lock | None = None
    # Where it differs from `delay`.
    delay_asleep: Window | None = None

    @property
    def is_alarm(self) -> bool:
        return self.name.endswith("_alarm")

    @property
    def kind(self) -> Kind:
        return KINDS[self.name.removesuffix("_alarm")]

    @property
    def longest_delay_s(self) -> float:
        """Where no delay is specified, a few seconds are allowed."""
        return self.delay.widest.high if self.delay else 3.0

    @property
    def past(self) -> float:
        """A level a little outside the window."""
        near, far = self.trip.widest.edges(self.kind.sense)
        return far + (far - near) / 4


@dataclass(frozen=True)
class Balancing:
    start: Window
    spread: Window
    when: tuple[str, ...]
    # `start` is asked of the lowest cell, not of the one that is bled.
    from_lowest: bool = False
    stop_spread: Window | None = None
    stop: Window | None = None
    pulse: Window | None = None
    pause: Window | None = None
    current: Window | None = None
    rest_limit_s: float | None = None
    ambient: tuple[Window, Window] | None = None


@dataclass(frozen=True)
class Specification:
    limits: tuple[Limit, ...]
    balancing: Balancing | None = None
    board: dict[str, str] = field(default_factory=dict)
    # Pack limits are measured again with this many cells.
    fewest_cells: int | None = None
    consecutive: Window | None = None
    # For each direction, the current at which it starts and the one at which it ends.
    flow: dict[str, tuple[Window, Window]] = field(default_factory=dict)
    precharge: Window | None = None
    precharge_senses_load: bool = False
    relay_rest_s: float | None = None
    # The current at which each `limiter_mode` takes over.
    limiter: dict[int, Window] = field(default_factory=dict)
    limiter_current: Window | None = None
    limiter_retry: Window | None = None
    heater: bool = False
    heater_on_off: tuple[Window, Window] | None = None
    secondary_trip: Window | None = None
    busbar_cells: tuple[int, ...] = ()
    sleep: Window | None = None
    deep_sleep: Window | None = None
    off_at_rest_s: float | None = None
    off_when_empty: Window | None = None
    off_by_key: Window | None = None
    starting_output: Window | None = None
    switch_input: str | None = None
    limits_can_be_switched_off: bool = False
    # In the settings' own units. A low end of None is not specified.
    bounds: dict[str, tuple[int | None, int]] = field(default_factory=dict)

    def limit(self, name: str) -> Limit | None:
        return next((limit for limit in self.limits if limit.name == name), None)
