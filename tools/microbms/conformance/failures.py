"""Broken sensors, wires and switches, the secondary trip, and busbars in the sense path."""

from collections.abc import Callable, Iterator

from microbms.board_check import sensors_in_use
from microbms.conformance.bench import Bench, Trial
from microbms.conformance.rows import Row, Subject, volts
from microbms.conformance.specification import BOTH, CHARGE, DISCHARGE


def _opens_both(bench: Bench, within_s: float) -> bool:
    return bench.time_to(lambda: bench.blocked() == BOTH, within_s, step_s=within_s) is not None


def _fired(bench: Bench) -> bool:
    return bench.hardware.output("secondary_trip")


def sensors(trial: Trial) -> Iterator[Row]:
    subject = Subject("opens both switches")

    def noticed(failure: Callable[[Bench, int], None], number: int, within_s: float) -> bool:
        bench = trial.bench()
        failure(bench, number)
        return _opens_both(bench, within_s)

    probes = [n + 1 for n in sensors_in_use(trial.product.board, trial.product.settings.values)]
    for name, failure in (("open", Bench.ntc_open), ("shorted", Bench.ntc_short)):
        every = all(noticed(failure, number, 5) for number in probes)
        yield subject.true(f"any thermistor {name}", every)
    cells = trial.product.settings["cell_count"]
    every = all(noticed(Bench.open_wire, number, 20) for number in (1, cells // 2, cells))
    yield subject.true("open sense wire", every)

    check_s = trial.product.settings["wire_check_ms"] / 1000
    if check_s:
        bench = trial.left_alone()
        bench.hardware.sense_wires.leak_v_per_s = 0
        # Only every other cell is checked each time, and the top wire has just one beside it.
        bench.open_wire(cells)
        yield subject.true("open wire that keeps its voltage", _opens_both(bench, 2 * check_s + 30))
    if "enable" in trial.product.board.outputs:
        bench = trial.bench()
        bench.i2c_dead()
        yield subject.true("failed front end", _opens_both(bench, 2))
    bench = trial.unstarted()
    for number in probes[:1]:
        bench.ntc_open(number)
    stays_open = not bench.happens(lambda: bench.blocked() != BOTH, 20)
    yield subject.true("failed self-test", stays_open)


def stuck_switches(trial: Trial) -> Iterator[Row]:
    for direction in BOTH:
        yield from _stuck_switch(trial, direction)


def _stuck_switch(trial: Trial, direction: str) -> Iterator[Row]:
    limit = trial.specification.limit(f"{direction}_overtemperature")
    if not limit:
        return
    subject = Subject(f"stuck {direction} switch")
    bench = trial.bench_for(limit)
    bench.stuck_switch(direction)
    bench.drive(direction)
    bench.apply(limit, limit.past)
    bench.hold(limit.longest_delay_s + 8)
    reported = f"{direction}_switch_stuck" in bench.mcu.bms.protection.fault_names()
    yield subject.true("is reported", reported)
    product = trial.product
    if "secondary_trip" in product.board.outputs and product.settings["secondary_trip_enabled"]:
        yield subject.true("raises the secondary trip", _fired(bench))


def secondary_trip(trial: Trial) -> Iterator[Row]:
    specification = trial.specification
    delay = specification.secondary_trip
    high, low, overcurrent = map(
        specification.limit, ("cell_overvoltage", "cell_undervoltage", "discharge_overcurrent")
    )
    if not (delay and high and low and overcurrent):
        return
    subject = Subject("secondary trip")

    def fired() -> bool:
        return _fired(bench)

    def fires_at(cell_v: float) -> bool:
        bench.cell_v(1, cell_v)
        return bench.happens(fired, delay.high + 0.5)

    for limit, margin_v in ((high, 0.05), (low, -0.2)):
        sense = limit.kind.sense
        name = "cell high" if sense > 0 else "cell low"
        level = volts(limit.trip.typical + margin_v)
        bench = trial.bench(secondary_trip_enabled=1)
        yield subject.edge(name, level, sense, fires_at)
        bench = trial.bench(secondary_trip_enabled=1)
        bench.cell_v(1, level.edges(sense)[1])
        yield subject.within(f"{name}, delay", delay, bench.measure(fired, delay))

    bench = trial.bench(secondary_trip_enabled=1)
    bench.stuck_switch(DISCHARGE)
    bench.apply(overcurrent, overcurrent.past)
    bench.time_to(bench.mcu.bms.protection.fault_names, overcurrent.longest_delay_s + 1, 0.001)
    yield subject.within("current after a trip, delay", delay, bench.measure(fired, delay))

    bench = trial.bench(secondary_trip_enabled=1)
    bench.ntc_open(1)
    yield subject.within("failed sensor, delay", delay, bench.measure(fired, delay))
    bench.repair()
    yield subject.true("held", not bench.happens(lambda: not fired(), 120))
    bench.power_cut()
    bench.hold(1)
    bench.repair()
    bench.start()
    yield subject.true("until a restart", not fired())


def busbars(trial: Trial) -> Iterator[Row]:
    cells = trial.specification.busbar_cells
    if not cells:
        return
    subject = Subject("busbars of 4 mΩ at 100 A")
    for compensated in (False, True):
        changes = {f"busbar{point + 1}_uohm": 4000 for point in range(len(cells) * compensated)}
        # At the step in current, the balancer may take a busbar for a high cell: docs/safety.md.
        bench = trial.bench(balance_enabled=0, **changes)
        for cell in cells:
            bench.hardware.sense_wires.add_busbar(cell, 0.004)
        bench.drive(CHARGE, 100)
        opened = bench.happens(bench.blocked, 5)
        figure = "trip when compensated" if compensated else "trip by default"
        yield subject.equal(figure, not compensated, opened)
    read_v = [bench.mcu.bms.readings.cell_mv[cell - 1] / 1000 for cell in cells]
    figure = f"cells {' and '.join(map(str, cells))} read"
    yield subject.within(figure, volts(bench.rested_v), *read_v)
