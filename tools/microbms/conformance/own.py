"""The specification of a user's profile: what its settings ask, with the default windows."""

from dataclasses import replace

from microbms.board_check import sensors_in_use
from microbms.conformance import reach
from microbms.conformance import specification as words
from microbms.conformance.bench import Bench
from microbms.conformance.rows import Window, amps, celsius, percent, seconds, volts
from microbms.conformance.specification import (
    BALANCES_IN,
    BOTH,
    DISCHARGE,
    KINDS,
    REST,
    Balancing,
    Limit,
    Lock,
    Specification,
)
from microbms.product import Product

_UNITS = {
    "mv": (volts, 1e3),
    "ma": (amps, 1e3),
    "dc": (celsius, 10),
    "permille": (percent, 10),
    "ms": (seconds, 1e3),
    "us": (seconds, 1e6),
}
_SWITCH_ACTIONS = (None, words.STOPS_DISCHARGE, words.STOPS_UNTIL_KEY, words.SWITCHES_OFF)


def _window(name: str, value: int) -> Window:
    unit = name.rpartition("_")[2]
    if unit == "us":
        # Half a second more would say nothing about a short circuit.
        return seconds(value / 1e6, high=value / 1e6 + 100e-6)
    make, per_unit = _UNITS[unit]
    return make(value / per_unit)


class _Reader:
    def __init__(self, product: Product) -> None:
        self.values = product.settings.values
        self.board = product.board
        bench = Bench(product)
        bench.start()
        self._in_force = dict(bench.mcu.bms.front_end.limits_in_force)
        bench.close()

    def figure(self, name: str) -> Window:
        window = _window(name, self.values[name])
        if name in self._in_force:
            return reach.stepped(window, _window(name, self._in_force[name]))
        if name.endswith("_ma"):
            return reach.counted(window, self.board.front_end, self.board.shunt_uohm)
        return window

    def unless_zero(self, name: str) -> Window | None:
        return self.figure(name) if self.values[name] else None

    def _in_any_unit(self, stem: str) -> Window | None:
        names = (f"{stem}_{unit}" for unit in _UNITS)
        return next((self.figure(name) for name in names if name in self.values), None)

    def limit(self, name: str) -> Limit | None:
        trip = self._in_any_unit(name)
        delay = self._in_any_unit(f"{name}_delay")
        if not (trip and delay and self.values.get(f"{name}_enabled", 1)):
            return None
        limit = Limit(name, trip, delay, self._in_any_unit(f"{name.rstrip('2')}_release"))
        quantity = limit.kind.quantity
        if quantity.endswith("sensor"):
            in_use = sensors_in_use(self.board, self.values).values()
            sensors = [s for s in in_use if quantity.startswith(s.place)]
            if not sensors:
                return None
            if self.board.front_end == "bq769x0" and any(sensor.ts for sensor in sensors):
                delay = reach.sampled_slowly(delay)
        elif quantity in BOTH and not name.endswith(("2", "circuit")):
            delay = reach.averaged(delay)
        elif len(self.board.cells_per_chip(self.values["cell_count"])) > 1 and "voltage" in name:
            delay = reach.stacked(delay)
        cycle_s = self.values["sleep_cycle_ms"] / 1000
        # Only a voltage is given credit for the gap in which it began.
        delay_asleep = reach.asleep(delay, cycle_s, may_be_early="voltage" in name)
        limit = replace(limit, delay=delay, delay_asleep=delay_asleep)
        if limit.is_alarm:
            return limit
        if quantity in BOTH:
            return self._with_retry(limit)
        return self._with_relief(limit) if "voltage" in name else limit

    def _with_retry(self, limit: Limit) -> Limit:
        name = limit.name
        senses_removal = limit.kind.quantity == DISCHARGE or "charger" in self.board.inputs
        removal = self.unless_zero(f"{name}_removal_ms") if senses_removal else None
        reverse = bool(self.values[f"{name}_release_on_reverse"])
        retry = self.unless_zero(f"{name}_retry_ms")
        trips = self.values[f"{name}_lock_after"]
        lifted_by = (words.REMOVAL,) * bool(removal) + (words.REVERSE,) * reverse
        lock = Lock(trips, lifted_by, self.unless_zero(f"{name}_locked_retry_ms"))
        return replace(
            limit,
            reverse=reverse or None,
            retry=retry if trips != 1 else lock.wait,
            removal=removal,
            lock=lock if retry and trips > 1 else None,
        )

    def _with_relief(self, limit: Limit) -> Limit:
        high = limit.kind.sense > 0
        relief = self.unless_zero("overvoltage_release_ma" if high else "undervoltage_release_ma")
        # Below a few counts, the board cannot tell a current from rest either.
        limit = replace(limit, reverse=relief if relief and relief.typical > 1 else bool(relief))
        if high:
            below = self.unless_zero("overvoltage_release_permille")
            return replace(limit, release_below_charge=below)
        return replace(limit, release_delay=self.figure("undervoltage_release_delay_ms"))

    def balancing(self) -> Balancing | None:
        values = self.values
        when = tuple(state for state, name in BALANCES_IN.items() if values[name])
        if not (values["balance_enabled"] and when):
            return None
        spread_mv, hysteresis_mv = values["balance_spread_mv"], values["balance_hysteresis_mv"]
        from_lowest = values["balance_lowest_mv"] + spread_mv > values["balance_start_mv"]
        stops = values["balance_highest_mv"] <= values["cell_overvoltage_mv"]
        pulse, pause = self.figure("balance_on_ms"), self.figure("balance_off_ms")
        if self.board.front_end == "bq76952":
            pulse, pause = reach.on_the_second(pulse), reach.on_the_second(pause)
        return Balancing(
            self.figure("balance_lowest_mv" if from_lowest else "balance_start_mv"),
            self.figure("balance_spread_mv"),
            when,
            from_lowest,
            volts(max(1, spread_mv - hysteresis_mv) / 1000) if hysteresis_mv else None,
            self.figure("balance_highest_mv") if stops else None,
            pulse,
            pause,
            rest_limit_s=values["balance_rest_limit_ms"] / 1000 if REST in when else None,
        )


def own_specification(product: Product) -> Specification:
    read = _Reader(product)
    values, board = read.values, read.board
    fitted = {*board.inputs, *board.outputs}
    limits = (read.limit(name + ending) for name in KINDS for ending in ("_alarm", ""))
    heater = bool("heater" in fitted and values["heater_enabled"])
    mode = values["limiter_mode"] if "charge_bypass" in fitted and "relay" not in fitted else 0
    limited = amps(board.charge_bypass_ma / 1000)
    takes_over = limited if mode == 1 else read.figure("charge_overcurrent_alarm_ma")
    return Specification(
        # With a limiter, a strong charger is limited and never trips.
        tuple(x for x in limits if x and not (mode and x.name.startswith("charge_overcurrent"))),
        read.balancing(),
        precharge=read.unless_zero("precharge_ms") if "precharge" in fitted else None,
        precharge_senses_load=board.front_end == "bq76952",
        relay_rest_s=values["relay_rest_ms"] / 1000 if "relay" in fitted else None,
        limiter={mode: takes_over} if mode else {},
        limiter_current=limited,
        limiter_retry=read.figure("limiter_retry_ms"),
        heater=heater,
        heater_on_off=(read.figure("heater_on_dc"), read.figure("heater_off_dc")),
        sleep=read.unless_zero("sleep_after_ms"),
        deep_sleep=read.unless_zero("deep_sleep_after_ms"),
        off_at_rest_s=values["off_after_rest_ms"] / 1000,
        off_when_empty=read.unless_zero("off_after_undervoltage_ms"),
        off_by_key=read.unless_zero("off_after_key_ms") if "key" in fitted else None,
        starting_output=read.unless_zero("starting_output_ms") if "key" in fitted else None,
        switch_input=_SWITCH_ACTIONS[values["switch_action"]] if "switch" in fitted else None,
    )
