"""One limit or alarm: where it trips, how late, what it blocks, and every way that it releases."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

from microbms import device
from microbms.board_check import check_sensors_fitted
from microbms.conformance.bench import SMALL_A, Bench, Trial
from microbms.conformance.rows import Row, Subject, Window
from microbms.conformance.specification import (
    BOTH,
    CHARGE,
    DISCHARGE,
    REMOVAL,
    REST,
    REVERSE,
    Limit,
    Lock,
)
from microbms.product import Product, load_product

# These fall at different places in a 250 ms sample, a 130 ms cycle and a 2 s conversion.
PHASES_S = (0.0, 0.342, 0.684, 1.026, 1.368, 1.71)
# No level takes longer than this to be seen as recovered.
_RELEASE_S = 3.0


def subject_of(limit: Limit) -> Subject:
    return Subject(limit.name.replace("2", " level 2").replace("_", " "))


def delays_s(limit: Limit, window: Window, new_bench: Callable[[], Bench]) -> list[float | None]:
    """The delay at each phase, each time on another cell or sensor."""

    def delay_s(which: int) -> float | None:
        bench = new_bench()
        bench.hold(PHASES_S[which])
        bench.apply(limit, limit.past, which)
        return bench.measure(lambda: bench.tripped(limit), window)

    return [delay_s(which) for which in range(len(PHASES_S))]


def trip_point(bench: Bench, limit: Limit, figure: str = "trips") -> Row:
    def trips(level: float) -> bool:
        bench.apply(limit, level)
        return bench.happens(lambda: bench.tripped(limit), 1.1 * limit.longest_delay_s)

    return subject_of(limit).edge(figure, limit.trip, limit.kind.sense, trips)


def check(trial: Trial, limit: Limit) -> Iterator[Row]:
    subject = subject_of(limit)
    yield trip_point(trial.bench_for(limit), limit)
    if limit.delay:
        measured_s = delays_s(limit, limit.delay, lambda: trial.bench_for(limit))
        yield subject.within("delay", limit.delay, *measured_s)
        if limit.delay.widest.low:
            yield _rides_through(trial.bench_for(limit), limit, 0.9 * limit.delay.widest.low)
    yield _blocks(trial.bench_for(limit), limit)
    if limit.release:
        yield from _level_release(trial, limit, limit.release)
    elif limit.kind.quantity in BOTH:
        yield from _current_release(trial, limit)
    if limit.reverse is not None:
        yield _reverse_release(trial, limit)
    if limit.lock:
        yield from _lock(trial, limit, limit.lock)
    if trial.specification.limits_can_be_switched_off and limit.name != "short_circuit":
        bench = trial.bench_for(limit, **{f"{limit.name}_enabled": 0})
        bench.apply(limit, limit.past)
        trips = bench.happens(lambda: bench.tripped(limit), limit.longest_delay_s + 1)
        yield subject.true("can be switched off", not trips)


def _rides_through(bench: Bench, limit: Limit, duration_s: float) -> Row:
    """Twice, because a timer that is not reset would add the two up."""
    tripped = False
    for _ in range(2):
        bench.apply(limit, limit.past)
        tripped |= bench.happens(lambda: bench.tripped(limit), duration_s)
        bench.apply(limit, None)
        tripped |= bench.happens(lambda: bench.tripped(limit), _RELEASE_S)
    return subject_of(limit).true("rides through 90 % of the shortest delay", not tripped)


def _blocks(bench: Bench, limit: Limit) -> Row:
    bench.trip(limit)
    bench.hold(1)
    blocked = bench.blocked()
    if (
        limit.removal
        and limit.kind.quantity == DISCHARGE
        and "load" not in bench.product.board.inputs
    ):
        # A BQ769x0 senses the load through its CHG pin, so that switch has to open too.
        return subject_of(limit).true("blocks discharge", DISCHARGE in blocked)
    specified = () if limit.is_alarm else limit.kind.blocks
    return subject_of(limit).equal(
        "blocks", " and ".join(specified) or "nothing", " and ".join(blocked) or "nothing"
    )


def _level_release(trial: Trial, limit: Limit, release: Window) -> Iterator[Row]:
    subject = subject_of(limit)
    sense = -limit.kind.sense
    bench = trial.bench_for(limit)
    wait_s = _RELEASE_S + (limit.release_delay.high if limit.release_delay else 0)

    def released() -> bool:
        return not bench.tripped(limit)

    def releases(level: float) -> bool:
        bench.apply(limit, level)
        return bench.happens(released, wait_s)

    def releases_at_charge(level_percent: float) -> bool:
        bench.set_charge(level_percent)
        return releases(release.low)

    bench.trip(limit)
    yield subject.edge("releases", release, sense, releases)
    if limit.release_delay:
        bench.trip(limit)
        bench.apply(limit, release.edges(sense)[1])
        measured_s = bench.measure(released, limit.release_delay)
        yield subject.within("once recovered for", limit.release_delay, measured_s)
    if limit.release_below_charge:
        bench.trip(limit)
        yield subject.edge("only below", limit.release_below_charge, -1, releases_at_charge)


def _current_release(trial: Trial, limit: Limit) -> Iterator[Row]:
    subject = subject_of(limit)
    bench = trial.bench_for(limit)

    def released() -> bool:
        return not bench.tripped(limit)

    bench.trip(limit)
    if limit.retry:
        yield subject.within("releases after", limit.retry, bench.measure(released, limit.retry))
        bench = trial.bench_for(limit)
        bench.trip(limit)
        bench.hold(min(1, limit.retry.low / 2))
    else:
        yield subject.true("holds while connected", not bench.happens(released, 70))
    if limit.removal:
        bench.drive(REST)
        measured_s = bench.measure(released, limit.removal)
        yield subject.within("releases on removal after", limit.removal, measured_s)


def _stays_released(bench: Bench, limit: Limit, current_a: float) -> bool:
    """On one port, current the safe way closes the switch anyway, so it is stopped again."""
    bench.drive(DISCHARGE if CHARGE in limit.kind.blocks else CHARGE, current_a)
    bench.hold(2)
    bench.drive(REST)
    bench.hold(1.5)
    return not bench.tripped(limit)


def _reverse_release(trial: Trial, limit: Limit) -> Row:
    subject = subject_of(limit)
    bench = trial.bench_for(limit)
    bench.trip(limit)
    if limit.release:
        bench.apply(limit, (limit.trip.typical + limit.release.typical) / 2)
    figure = f"releases on {DISCHARGE if CHARGE in limit.kind.blocks else CHARGE}"
    if isinstance(limit.reverse, Window):
        return subject.edge(figure, limit.reverse, 1, lambda a: _stays_released(bench, limit, a))
    return subject.equal(figure, limit.reverse, _stays_released(bench, limit, SMALL_A))


def _trips_until_locked(bench: Bench, limit: Limit, most: int) -> tuple[int | None, float]:
    """The number of the trip that the usual wait does not end, and when it came."""
    assert limit.retry
    for trips in range(1, most + 1):
        bench.trip(limit)
        tripped_s = bench.now_s
        if not bench.happens(lambda: not bench.tripped(limit), limit.retry.high + 5):
            return trips, tripped_s
    return None, bench.now_s


def _lock(trial: Trial, limit: Limit, lock: Lock) -> Iterator[Row]:
    subject = subject_of(limit)
    changes = {f"{limit.name}_lock_after": lock.trips} if lock.optional else {}
    if lock.optional:
        trips, _ = _trips_until_locked(trial.bench_for(limit), limit, lock.trips + 1)
        yield subject.equal("locks by default", False, trips is not None)

    bench = trial.bench_for(limit, **changes)
    trips, tripped_s = _trips_until_locked(bench, limit, lock.trips + 1)
    yield subject.equal("locks at trip", lock.trips, trips or "never")
    if lock.wait:
        ended = bench.time_to(lambda: not bench.tripped(limit), lock.wait.high, step_s=10)
        yield subject.within("then waits", lock.wait, ended and bench.now_s - tripped_s)
    for way in lock.lifted_by:
        if not bench.tripped(limit):
            bench = trial.bench_for(limit, **changes)
            _trips_until_locked(bench, limit, lock.trips)
        yield subject.true(f"lock lifted by {way}", _lifts(bench, limit, way))


def _lifts(bench: Bench, limit: Limit, way: str) -> bool:
    bench.drive(REST)
    if way == REMOVAL:
        return bench.happens(bench.closed, 10 + (limit.removal.high if limit.removal else 0))
    if not limit.removal and bench.happens(bench.closed, 10):
        return False
    if way == REVERSE:
        return _stays_released(bench, limit, SMALL_A)
    bench.stop_on()
    bench.hold(2)
    bench.stop_off()
    return bench.happens(bench.closed, 10)


def consecutive(trial: Trial) -> Iterator[Row]:
    window = trial.specification.consecutive
    limit = trial.specification.limit("short_circuit")
    if not (window and limit and limit.lock):
        return
    trips = limit.lock.trips

    def locks(gap_s: float) -> bool:
        bench = trial.bench()
        for _ in range(trips - 1):
            bench.trip(limit)
            bench.hold(1)
            bench.drive(REST)
            bench.reach(lambda: not bench.tripped(limit), 5, "removal did not release it")
            bench.hold(gap_s)
        return _trips_until_locked(bench, limit, 1)[0] is not None

    subject = Subject("consecutive trips")
    yield subject.true(f"count {window.low - 0.1:g} s after a release", locks(window.low - 0.1))
    yield subject.equal(f"count {window.high:g} s after it", False, locks(window.high))


def _with_fewest_cells(product: Product, fewest: int) -> Product:
    """On the same board, which may need more than the profile's own does."""
    for cells in range(fewest, product.settings["cell_count"]):
        settings = load_product(product.profile, changes={"cell_count": cells}).settings
        with suppress(ValueError):
            device.load("boards.common.reach").check(product.board, settings.values)
            check_sensors_fitted(product.board, settings.values)
            return replace(product, settings=settings)
    return product


def pack_scaling(trial: Trial) -> Iterator[Row]:
    fewest = trial.specification.fewest_cells
    if not fewest:
        return
    smaller = Trial(_with_fewest_cells(trial.product, fewest), trial.specification)
    cells = smaller.product.settings["cell_count"]
    share = cells / trial.product.settings["cell_count"]
    try:
        for limit in trial.specification.limits:
            if limit.kind.quantity == "pack":
                trip, moved_v = limit.trip, limit.trip.typical * (share - 1)
                ends = (trip.typical + moved_v, trip.low + moved_v, trip.high + moved_v)
                scaled = replace(limit, trip=Window(*ends, trip.unit))
                row = trip_point(smaller.bench_for(scaled), scaled, subject_of(limit).name)
                yield replace(row, subject=f"with {cells} cells")
    finally:
        smaller.close()
        trial.troubles |= smaller.troubles
