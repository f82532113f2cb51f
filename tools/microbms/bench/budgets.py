"""Prints each budget beside what is measured, and exits with 1 on a miss."""

import io
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from statistics import median
from typing import NamedTuple

from rich.console import Console
from rich.table import Table

from microbms.bench.on_pico import Bench
from microbms.pico import micropython_image
from microbms.product import load_product
from microbms.sim.simulation import Simulation
from microbms.standin.trace import Trace

EVERYTHING_ON = {"display_enabled": 1, "heater_enabled": 1, "limiter_mode": 2}
_AT_LEAST = "x real time"
# So that the fast-limit figure holds no delay of the limit's own.
_NO_DELAY = {"cell_overvoltage_delay_ms": 0}
# Between a stack's two flags. Near 2 ms, the second sample just joins or misses the first's cycle.
_GAPS_MS = (0, 1.6, 1.8, 2.0, 2.2, 10, 13.5)


class Figure(NamedTuple):
    what: str
    measured: float
    budget: float | None
    unit: str
    baseline: float | None = None

    @property
    def missed(self) -> bool:
        if self.budget is None:
            return False
        return (
            self.measured < self.budget if self.unit == _AT_LEAST else self.measured > self.budget
        )


Measure = Callable[[], Iterator[Figure]]


def fifteen_cells() -> Iterator[Figure]:
    def figures() -> Iterator[Figure]:
        yield from awake(bench, cycle_ms=6, heap_kb=80)
        for what, collecting in (
            ("trip signal to gate low", False),
            ("the same in a collection", True),
        ):
            yield Figure(what, bench.trip_to_gate_us(collecting), 25, "µs")

    bench = Bench(load_product(board="pico_bq76940_gpio", changes=_NO_DELAY))
    yield Figure("reset to switches closed", bench.boot_s, 3.5, "s")
    yield from _beside_baseline(bench, figures, in_collection)


def fifteen_cells_asleep() -> Iterator[Figure]:
    bench = Bench(load_product(changes={"sleep_after_ms": 1000} | _NO_DELAY))
    # This board has no gates of its own, so its switches open over the bus.
    yield Figure("sample ready to switch open, awake", bench.fast_limit_ms(), 15, "ms")
    bench.hardware.connect_current(0)
    bench.run_for(5)
    yield Figure("CPU", bench.cpu_percent(60, polled=False), 0.5, "%")


def thirty_cells() -> Iterator[Figure]:
    def figures() -> Iterator[Figure]:
        yield from awake(bench, cycle_ms=9, heap_kb=150)
        yield Figure("the same, upper chip", bench.fast_limit_ms(-1, 125), 15, "ms")

    bench = Bench(load_product("nmc-100a", changes=_NO_DELAY))
    yield from _beside_baseline(bench, figures, in_collection)


def both_chips_at_once() -> Iterator[Figure]:
    def figures() -> Iterator[Figure]:
        leads_ms = sorted({way * gap_ms for gap_ms in _GAPS_MS for way in (-1, 1)})
        for name, index in (("lower", 0), ("upper", -1)):
            worst_ms = max(bench.fast_limit_ms(index, lead_ms) for lead_ms in leads_ms)
            yield Figure(f"sample ready to switch open, {name} chip", worst_ms, 15, "ms")

    bench = Bench(load_product("nmc-100a", changes=_NO_DELAY))
    yield from _beside_baseline(bench, figures)


def bq76952_with_everything_on() -> Iterator[Figure]:
    bench = Bench(load_product("lfp-48v-150a", changes=EVERYTHING_ON | _NO_DELAY))
    yield from _beside_baseline(bench, lambda: awake(bench, cycle_ms=6, heap_kb=150), in_collection)


def awake(
    bench: Bench, cycle_ms: float, heap_kb: float, cpu_percent: float | None = 5, seconds: int = 10
) -> Iterator[Figure]:
    # Ten seconds hold one step of the gauge's filter.
    measured = bench.cpu_percent(seconds, polled=True)
    yield Figure("CPU awake, polled once a second", measured, cpu_percent, "%")
    yield Figure("longest cycle", max(bench.cycles_ms), cycle_ms, "ms")
    yield Figure("allocated in 2 s of cycles", bench.allocated_bytes(2), 0, "bytes")
    yield Figure("live heap", bench.live_heap_kb(), heap_kb, "kB")
    delays_ms = bench.reply_delays_ms(25)
    yield Figure("JBD reply, median", median(delays_ms), 5, "ms")
    yield Figure("JBD reply, worst", max(delays_ms), 30, "ms")
    bench.cycles_ms.clear()
    fast_ms = max(bench.fast_limit_ms() for _ in range(2))
    yield Figure("longest cycle as a limit acts", max(bench.cycles_ms), cycle_ms, "ms")
    yield Figure("sample ready to switch open", fast_ms, 15, "ms")


def in_collection(bench: Bench) -> Figure:
    return Figure("JBD reply that meets a collection", bench.reply_in_collection_ms(), 30, "ms")


def _beside_baseline(
    bench: Bench, figures: Measure, *alone: Callable[[Bench], Figure]
) -> Iterator[Figure]:
    """Take the same figures twice on one board: of the firmware, and then of `usual.py`.

    Those that are taken `alone` have no counterpart there.
    """
    ours = list(figures())
    others = [measure(bench) for measure in alone]
    bench.start_baseline()
    for figure, usual in zip(ours, figures(), strict=True):
        yield figure._replace(baseline=usual.measured)
    yield from others


def simulator() -> Iterator[Figure]:
    with closing(Simulation(load_product(), crc=True)) as simulation:
        Trace(simulation, io.StringIO().write)
        simulation.current_a(-2)
        began = time.perf_counter()
        simulation.run_for(1800)
        speed = 1800 / (time.perf_counter() - began)
        yield Figure("simulator on CPython, with a trace", speed, 200, _AT_LEAST)


MEASURES = (
    fifteen_cells,
    fifteen_cells_asleep,
    thirty_cells,
    both_chips_at_once,
    bq76952_with_everything_on,
    simulator,
)


def _all_of(measure: Measure) -> list[Figure]:
    return list(measure())


def _shown(value: float | None) -> str:
    return "" if value is None else f"{round(value, 2):g}"


def report(results: dict[str, list[Figure]]) -> Table:
    table = Table("", "Measured", "Budget", "Baseline", "", "", box=None)
    for name, figures in results.items():
        table.add_row("[bold]" + name)
        for figure in figures:
            numbers = map(_shown, (figure.measured, figure.budget, figure.baseline))
            met = "" if figure.budget is None else "[green]met"
            verdict = "[red]MISSED" if figure.missed else met
            table.add_row("  " + figure.what, *numbers, figure.unit, verdict)
    return table


def main(measures: Sequence[Measure] = MEASURES) -> None:
    micropython_image()
    print("Measuring on the emulated Pico, which takes some minutes.", flush=True)
    names = [measure.__name__ for measure in measures]
    with ProcessPoolExecutor() as pool:
        results = dict(zip(names, pool.map(_all_of, measures), strict=True))
    Console(width=100).print(report(results))
    sys.exit(int(any(figure.missed for figures in results.values() for figure in figures)))
