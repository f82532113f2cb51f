import pytest

from host_tests.support import DISCHARGE_ONLY, reaches, record_switches
from microbms import device

scheduling = device.load("firmware.scheduler")
WRAP = 1 << 30


class Ticks:
    """A clock that starts just short of its wrap."""

    def __init__(self):
        self.now_ms = 0

    def ticks_ms(self):
        return (self.now_ms - 1234) % WRAP

    def ticks_diff(self, end, start):
        return (end - start + WRAP // 2) % WRAP - WRAP // 2


class Job(scheduling.Task):
    def __init__(self, period_ms, action=lambda: None):
        self.period_ms = period_ms
        self.action = action
        self.elapsed = []

    def run(self, elapsed_ms):
        self.elapsed.append(elapsed_ms)
        self.action()


def run(ticks, cycle, tasks, until_ms):
    scheduler = scheduling.Scheduler(ticks, None, cycle, tasks)
    while ticks.now_ms <= until_ms:
        wait_ms = scheduler.run_due(False)
        assert 0 <= wait_ms <= cycle.period_ms
        ticks.now_ms += wait_ms


def fail():
    raise MemoryError


def test_every_task_keeps_its_period_across_the_wrap_of_the_clock():
    cycle, task = Job(100), Job(500)
    run(Ticks(), cycle, [task], 5000)
    assert (cycle.elapsed, task.elapsed) == ([100] * 50, [500] * 10)
    assert cycle.overruns == 0


def test_the_cycle_runs_before_a_task_that_is_due_with_it():
    order = []
    run(Ticks(), Job(100, lambda: order.append("cycle")), [Job(100, lambda: order.append(0))], 200)
    assert order == ["cycle", 0, "cycle", 0]


def test_a_wake_runs_the_cycle_early_with_the_true_elapsed_time():
    ticks, cycle = Ticks(), Job(100)
    scheduler = scheduling.Scheduler(ticks, None, cycle, [])
    ticks.now_ms += 30
    assert scheduler.run_due(False) == 70
    scheduler.run_due(True)
    assert cycle.elapsed == [30]


def test_an_eager_task_that_reads_no_link_runs_after_cycles_and_when_due_but_not_for_bytes():
    ticks, cycle, listener, timer = Ticks(), Job(100), Job(1000), Job(70)
    listener.eager = timer.eager = True
    timer.listens = False
    scheduler = scheduling.Scheduler(ticks, None, cycle, [timer, listener])
    waits_ms = []
    for ticks.now_ms in (0, 10, 70, 90, 100):
        waits_ms.append(scheduler.run_due(False))
    assert waits_ms == [70, 60, 30, 10, 70]
    assert (listener.elapsed, timer.elapsed) == ([0, 10, 60, 20, 10], [0, 70, 30])


def test_a_slow_task_shows_as_overruns_and_no_time_is_lost():
    ticks, cycle = Ticks(), Job(100)

    def dawdle():
        ticks.now_ms += 350

    run(ticks, cycle, [Job(1000, dawdle)], 3500)
    assert cycle.overruns == 3
    assert sum(cycle.elapsed) == pytest.approx(3500, abs=100)


def test_a_failing_task_is_counted_and_stops_no_other():
    cycle, failing, after = Job(100), Job(100, fail), Job(100)
    run(Ticks(), cycle, [failing, after], 1000)
    assert (len(cycle.elapsed), failing.errors, len(after.elapsed)) == (10, 10, 10)
    assert isinstance(failing.last_error, MemoryError)


def test_an_error_in_the_cycle_ends_the_loop():
    with pytest.raises(MemoryError):
        run(Ticks(), Job(100, fail), [], 1000)


def test_ctrl_c_in_a_task_ends_the_loop():
    def ctrl_c():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(Ticks(), Job(100), [Job(100, ctrl_c)], 1000)


def test_the_pack_is_still_protected_when_every_task_that_is_not_vital_fails(simulate):
    simulation = simulate()
    for task in simulation.mcu.scheduler.tasks:
        if not task.vital:
            task.run = lambda elapsed_ms: fail()
    simulation.run_for(10)
    simulation.cell_v(2, 4.3)
    assert reaches(simulation, DISCHARGE_ONLY, 3)
    assert sum(task.errors for task in simulation.mcu.scheduler.tasks) > 0
    assert simulation.mcu.boots == 1


def test_a_delay_that_spans_the_wrap_of_the_clock_keeps_its_length(simulate):
    """The stand-in's clocks wrap 6 s after a reset."""
    simulation = simulate()
    simulation.run_for(5 - simulation.now_s)
    changes = record_switches(simulation)
    simulation.cell_v(2, 4.3)
    simulation.run_for(5)
    assert 7_000_000 <= changes[0][0] <= 7_500_000
    assert simulation.mcu.scheduler.cycle.overruns == 0


def test_tasks_wait_for_a_cycle_that_is_near_but_never_for_two():
    ticks, cycle, task = Ticks(), Job(100), Job(0)
    near = iter([False, True, False, True, True, False])
    scheduler = scheduling.Scheduler(ticks, None, cycle, [task], lambda: next(near))
    for gap_ms in (1, 2, 4, 8, 16, 32, 64, 128):
        ticks.now_ms += gap_ms
        scheduler.run_due(True)
    assert task.elapsed == [1, 2 + 4, 8, 16 + 32, 64 + 128]
