"""Balancing, judged by the bleed resistors that carry current."""

from collections.abc import Iterator
from itertools import groupby

from microbms.conformance.bench import Bench, Trial
from microbms.conformance.rows import Row, Subject, Window
from microbms.conformance.specification import BALANCES_IN, DISCHARGE, Balancing

_SUBJECT = Subject("balancing")
# The cell that is bled, counted from 0.
_HIGH = 1
_LOOK_S = 0.02


class _Checks:
    def __init__(self, trial: Trial, rules: Balancing) -> None:
        self._trial = trial
        self._rules = rules
        self._base_v = rules.start.high + 0.01
        self._gap_v = rules.spread.high + 0.02
        # Only for knowing how long to watch. A BQ76952 starts to bleed up to a second late.
        settings = trial.product.settings
        self._pause_s = settings["balance_off_ms"] / 1000 + 2
        self._period_s = settings["balance_on_ms"] / 1000 + self._pause_s

    def _bench(self, **changes: int) -> Bench:
        # The pulses that look for an open wire would be taken for balancing.
        bench = self._trial.bench(wire_check_ms=0, **changes)
        bench.drive(self._rules.when[0])
        return bench

    def _bleeds(self, bench: Bench, low_v: float, high_v: float) -> bool:
        bench.voltage_v(low_v)
        bench.cell_v(_HIGH + 1, high_v)
        # A pulse that was chosen from the voltages before these must end first.
        bench.hold(0.5)
        bench.happens(lambda: not bench.hardware.bleeding, self._period_s)
        return bench.happens(lambda: _HIGH in bench.hardware.bleeding, self._pause_s)

    def _bleeds_uneven(self, bench: Bench) -> bool:
        return self._bleeds(bench, self._base_v, self._base_v + self._gap_v)

    def _watch(self, bench: Bench) -> list[tuple[tuple[int, ...], float]]:
        """The cells bled over a few periods, and for how long, without the two cut-off ends."""
        seen = []
        for _ in range(round(3 * self._period_s / _LOOK_S)):
            bench.hold(_LOOK_S)
            seen.append(tuple(bench.hardware.bleeding))
        return [(cells, _LOOK_S * len(list(looks))) for cells, looks in groupby(seen)][1:-1]

    def thresholds(self) -> Iterator[Row]:
        rules, base_v, gap_v = self._rules, self._base_v, self._gap_v
        bench = self._bench()
        below_v = 0 if rules.from_lowest else gap_v
        yield _SUBJECT.edge(
            "lowest cell above" if rules.from_lowest else "from",
            rules.start,
            1,
            lambda v: self._bleeds(bench, v - below_v, v - below_v + gap_v),
        )
        bench = self._bench()
        yield _SUBJECT.edge(
            "spread", rules.spread, 1, lambda v: self._bleeds(bench, base_v, base_v + v)
        )
        if rules.stop_spread:
            self._bleeds_uneven(bench)
            yield _SUBJECT.edge(
                "stops at a spread of",
                rules.stop_spread,
                -1,
                lambda v: not self._bleeds(bench, base_v, base_v + v),
            )
        if rules.stop:
            yield _SUBJECT.edge(
                "highest cell below", rules.stop, 1, lambda v: not self._bleeds(bench, base_v, v)
            )

        def bleeds_in(level_c: float) -> bool:
            bench.set_temperature("ambient", level_c)
            bench.hold(1)
            return self._bleeds_uneven(bench)

        if rules.ambient:
            yield _SUBJECT.edge("ambient from", rules.ambient[0], 1, bleeds_in)
            yield _SUBJECT.edge("ambient up to", rules.ambient[1], 1, lambda c: not bleeds_in(c))

    def _states(self, **changes: int) -> str:
        bench = self._bench(**changes)
        found = []
        for state in BALANCES_IN:
            bench.drive(state)
            bench.hold(1)
            found += [state] * self._bleeds_uneven(bench)
        return ", ".join(found) or "never"

    def states(self) -> Iterator[Row]:
        yield _SUBJECT.equal("when", ", ".join(self._rules.when), self._states())
        alone = [
            self._states(**{name: int(s == state) for s, name in BALANCES_IN.items()})
            for state in BALANCES_IN
        ]
        yield _SUBJECT.true("each of the three has its own setting", alone == list(BALANCES_IN))

    def pulses(self) -> Iterator[Row]:
        rules = self._rules
        bench = self._bench()
        low_v = rules.start.typical + 0.005
        high_v = low_v + rules.spread.typical + 0.003
        bleeds = self._bleeds(bench, low_v, high_v)
        if rules.current:
            current_ma = round(1000 * bench.pack.bleed_a[_HIGH], 1) if bleeds else None
            yield _SUBJECT.within("current", rules.current, current_ma)
        # Bleeding makes its cell read low and this neighbour high, which would reverse the choice.
        bench.cell_v(_HIGH + 2, high_v - 0.005)
        spans = self._watch(bench)
        pulses_s: list[float | None] = [span_s for cells, span_s in spans if cells]
        pauses_s: list[float | None] = [span_s for cells, span_s in spans if not cells]
        yield _SUBJECT.true("pulsed", pulses_s and pauses_s)
        steady = len(pulses_s) > 1 and {cells for cells, _ in spans} == {(), (_HIGH,)}
        yield _SUBJECT.true("decided on paused readings", steady)
        if rules.pulse and rules.pause:
            yield _SUBJECT.within("on", rules.pulse, *pulses_s or [None])
            yield _SUBJECT.within("off", rules.pause, *pauses_s or [None])

        bench.voltage_v(self._base_v + self._gap_v)
        bench.cell_v(1, self._base_v)
        bled = [cells for cells, _ in self._watch(bench)]
        apart = all(cell + 1 not in cells for cells in bled for cell in cells)
        yield _SUBJECT.true("never two neighbours", any(bled) and apart)

    def endings(self) -> Iterator[Row]:
        overvoltage = self._trial.specification.limit("cell_overvoltage")
        if overvoltage and self._rules.when != (DISCHARGE,):
            bench = self._bench()
            bench.trip(overvoltage)
            # A pulse may begin with the trip, and a BQ76952 shows it up to a second later.
            bench.hold(1)
            high_v = self._rules.stop.low if self._rules.stop else overvoltage.past
            bleeds = self._bleeds(bench, self._base_v, high_v) and bench.tripped(overvoltage)
            yield _SUBJECT.true("continues through an over-voltage trip", bleeds)
        if self._rules.rest_limit_s:
            yield self._trial.long_timer(
                _SUBJECT,
                "at rest for",
                "balance_rest_limit_ms",
                self._rules.rest_limit_s,
                self._rest_s,
            )

    def _rest_s(self, changes: dict[str, int], window: Window) -> float | None:
        """From the firmware's own report, because the time may run out in a pause."""
        bench = self._bench(**changes)
        balancer = bench.mcu.bms.balancer
        bench.voltage_v(self._base_v)
        bench.cell_v(_HIGH + 1, self._base_v + self._gap_v)
        bench.time_to(lambda: balancer.cells, self._pause_s, 0.001)
        rest_s = bench.measure(lambda: not balancer.cells, window)
        bench.hold(1)
        return None if bench.happens(lambda: bench.hardware.bleeding, self._period_s) else rest_s


def check(trial: Trial) -> Iterator[Row]:
    if trial.specification.balancing:
        checks = _Checks(trial, trial.specification.balancing)
        for part in (checks.thresholds, checks.states, checks.pulses, checks.endings):
            yield from part()
