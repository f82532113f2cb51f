"""Sleep, deep sleep and off, and the key and switch input that lead in and out of them."""

from collections.abc import Callable, Iterator

from microbms.conformance import specification as words
from microbms.conformance.bench import START_S, Bench, Trial
from microbms.conformance.limits import delays_s, subject_of
from microbms.conformance.rows import Row, Subject, Window
from microbms.conformance.specification import BOTH, CHARGE, DISCHARGE, REST

_WATCHED_ASLEEP = (
    "cell_overvoltage",
    "cell_undervoltage",
    "discharge_overcurrent",
    "short_circuit",
    "discharge_overtemperature",
)
# Too little to count as charging: only the voltage at the terminals shows this charger.
_TRICKLE_A = 0.01
_ACTIONS: dict[str, Callable[[Bench], object]] = {
    "traffic": Bench.answers,
    "charger": lambda bench: bench.drive(CHARGE),
    "load": lambda bench: bench.drive(DISCHARGE),
    "key": Bench.key,
    "switch input": Bench.stop_on,
    "terminal voltage": lambda bench: bench.drive(CHARGE, _TRICKLE_A),
}


def _ended_by(new_bench: Callable[[], Bench], *actions: str) -> str:
    def ends(action: str) -> bool:
        bench = new_bench()
        _ACTIONS[action](bench)
        return bench.happens(lambda: bench.mode == "run", 3)

    return ", ".join(filter(ends, actions)) or "nothing"


def _fitted(trial: Trial, *actions: str) -> list[str]:
    """Those of the actions for which the board has an input."""
    return [action for action in actions if action.split()[0] in trial.product.board.inputs]


def sleep(trial: Trial) -> Iterator[Row]:
    window = trial.specification.sleep
    if not window:
        return
    subject = Subject("sleep")
    bench = trial.left_alone()
    began_s = bench.now_s
    bench.answers()
    slept = bench.measure(lambda: bench.mode == "sleep", window)
    yield subject.within("after", window, slept and bench.now_s - began_s)
    yield subject.true("switches stay on", not bench.happens(lambda: not bench.closed(), 20))

    def asleep(**changes: int) -> Bench:
        bench = trial.left_alone(sleep_after_ms=2000, **changes)
        bench.reach(lambda: bench.mode == "sleep", 10, "it did not fall asleep")
        bench.hold(2)
        return bench

    yield subject.true("first request is answered", asleep().answers())
    ways = ["traffic", "charger", "load", *_fitted(trial, "key", "switch input")]
    yield subject.equal("ended by", ", ".join(ways), _ended_by(asleep, *ways))
    yield from _kept_awake(trial, subject)
    for limit in filter(None, map(trial.specification.limit, _WATCHED_ASLEEP)):
        delay = limit.delay_asleep or limit.delay
        assert delay
        measured_s = delays_s(limit, delay, asleep)
        yield Subject("asleep").within(f"{subject_of(limit).name} delay", delay, *measured_s)


def _kept_awake(trial: Trial, subject: Subject) -> Iterator[Row]:
    def stays_awake(bench: Bench) -> bool:
        return not bench.happens(lambda: bench.mode == "sleep", 25)

    bench = trial.bench(sleep_after_ms=12_000)
    yield subject.true("not with traffic", stays_awake(bench))
    bench = trial.left_alone(sleep_after_ms=12_000)
    bench.drive(DISCHARGE)
    yield subject.true("not with current", stays_awake(bench))
    overvoltage = trial.specification.limit("cell_overvoltage")
    if overvoltage:
        bench = trial.left_alone(sleep_after_ms=12_000, balance_enabled=0)
        bench.trip(overvoltage)
        yield subject.true("not in over-voltage", stays_awake(bench))
    rules = trial.specification.balancing
    if rules and REST in rules.when:
        bench = trial.left_alone(sleep_after_ms=12_000)
        bench.voltage_v(rules.start.high)
        bench.cell_v(1, rules.start.high + 2 * rules.spread.high)
        yield subject.true("not while balancing", stays_awake(bench))


def deep_sleep(trial: Trial) -> Iterator[Row]:
    window = trial.specification.deep_sleep
    empty = trial.specification.limit("cell_undervoltage")
    if not (window and empty):
        return
    subject = Subject("deep sleep")
    bench = trial.left_alone()
    bench.apply(empty, empty.past)
    yield subject.within("after", window, bench.measure(lambda: bench.mode == "deep_sleep", window))
    bench.apply(empty, None)
    bench.hold(10)
    yield subject.equal("blocks", DISCHARGE, " and ".join(bench.blocked()) or "nothing")

    def deeply_asleep() -> Bench:
        bench = trial.left_alone(deep_sleep_after_ms=5000)
        bench.apply(empty, empty.past)
        bench.reach(lambda: bench.mode == "deep_sleep", 10, "it did not enter deep sleep")
        bench.hold(2)
        return bench

    ways = ["charger", *_fitted(trial, "key")]
    measured = _ended_by(deeply_asleep, "traffic", "load", *ways)
    yield subject.equal("ended only by", ", ".join(ways), measured)


def _is_off(bench: Bench) -> bool:
    return bench.mode == "off" and bench.blocked() == BOTH


def off(trial: Trial) -> Iterator[Row]:
    specification = trial.specification
    subject = Subject("off")

    def rest_s(changes: dict[str, int], window: Window) -> float | None:
        bench = trial.bench(**changes)
        bench.drive(DISCHARGE)
        bench.hold(2)
        bench.drive(REST)
        return bench.measure(lambda: _is_off(bench), window)

    def switched_off() -> Bench:
        bench = trial.left_alone(off_after_rest_ms=8000)
        bench.reach(lambda: _is_off(bench), 10, "it did not switch off")
        bench.hold(5)
        return bench

    if specification.off_at_rest_s:
        yield trial.long_timer(
            subject, "after a rest of", "off_after_rest_ms", specification.off_at_rest_s, rest_s
        )
        ways = [*_fitted(trial, "key", "charger")]
        ways += ["terminal voltage"] * ("charger" in ways)
        measured = _ended_by(switched_off, "traffic", "load", *ways)
        yield subject.equal("ended only by", ", ".join(ways) or "nothing", measured)
        if "charger" in ways:
            bench = switched_off()
            bench.drive(CHARGE, _TRICKLE_A)
            bench.hold(30)
            yield subject.true("stays on at rest with a charger", bench.closed())
    if specification.off_by_key:
        window = specification.off_by_key
        bench = trial.bench()
        bench.key_down()
        bench.hold(0.9 * window.low)
        bench.key_up()
        bench.hold(1)
        yield subject.true("not by a shorter press", bench.closed())
        bench.key_down()
        yield subject.within("key held", window, bench.measure(lambda: _is_off(bench), window))
        yield subject.true("stays off while held", not bench.happens(bench.closed, START_S))
    yield from _off_when_empty(trial, subject)


def _off_when_empty(trial: Trial, subject: Subject) -> Iterator[Row]:
    window, offer = trial.specification.off_when_empty, trial.specification.starting_output
    empty = trial.specification.limit("cell_undervoltage")
    if not (window and empty):
        return
    bench = trial.left_alone()
    bench.trip(empty)
    tripped_s = bench.now_s
    bench.hold(0.9 * window.low)
    yield subject.true("answers until then", bench.answers())
    ended = bench.measure(lambda: _is_off(bench), window)
    yield subject.within("after under-voltage", window, ended and bench.now_s - tripped_s)
    if not offer:
        return

    def wake() -> None:
        bench.reach(lambda: _is_off(bench), window.high + 5, "it did not switch off")
        bench.hold(2)
        bench.key()
        bench.reach(lambda: not bench.tripped(empty), START_S, "the key brought no output")

    subject = Subject("starting output")
    wake()
    yield subject.within("offered for", offer, bench.measure(lambda: bench.tripped(empty), offer))
    wake()
    bench.reach(bench.closed, START_S, "the discharge switch did not close")
    bench.drive(DISCHARGE, 5 * trial.product.settings["starting_output_ma"] / 1000)
    yield subject.true("a real load ends it", bench.happens(lambda: bench.tripped(empty), 1))


def switch_input(trial: Trial) -> Iterator[Row]:
    action = trial.specification.switch_input
    if not action:
        return
    subject = Subject("switch input")
    bench = trial.left_alone()

    def closes_after(event: Callable[[], object]) -> bool:
        event()
        return bench.happens(bench.closed, START_S)

    bench.stop_on()
    bench.hold(0.5)
    specified = BOTH if action == words.SWITCHES_OFF else (DISCHARGE,)
    yield subject.equal("open, blocks", " and ".join(specified), " and ".join(bench.blocked()))
    if action == words.SWITCHES_OFF:
        yield subject.true("and switches off", _is_off(bench))
    elif trial.specification.sleep:
        slept = bench.happens(lambda: bench.mode == "sleep", trial.specification.sleep.high + 1)
        yield subject.true("and lets the board sleep", slept)
    if _fitted(trial, "key"):
        yield subject.true("outranks the key", not closes_after(bench.key))
    latches = action == words.STOPS_UNTIL_KEY
    yield subject.equal("closing it restores discharge", not latches, closes_after(bench.stop_off))
    if not latches:
        return
    for way in (*_fitted(trial, "key"), "charger"):
        _ACTIONS[way](bench)
        yield subject.true(f"then the {way} does", bench.happens(bench.closed, START_S))
        bench.stop_on()
        bench.hold(1)
        bench.stop_off()
        bench.hold(30)
