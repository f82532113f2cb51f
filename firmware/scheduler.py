"""A cooperative scheduler. It is the only part of the firmware that sees the wrapping clock."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Generator

    from firmware.interfaces import Idle, Ticks

_LONGEST_WAIT_MS = 60_000


class Task:
    """Work that never blocks. It runs after the first cycle that finds `period_ms` gone by."""

    period_ms = 1000
    # An eager task runs at every turn of the loop instead, and its period wakes the loop too.
    eager = False
    # An eager task that reads no link sits out the turns that only a link has brought.
    listens = True
    # A vital task guards the pack. Going on without it would leave its output as it was.
    vital = False

    # Kept by the scheduler.
    waited_ms = 0
    # Of the cycle only: how often it came a whole period late.
    overruns = 0
    errors = 0
    last_error: "Exception | None" = None

    def run(self, elapsed_ms: int) -> None:
        raise NotImplementedError

    def note_error(self, error: Exception) -> None:
        if self.vital:
            raise error
        self.errors += 1
        self.last_error = error


class Scheduler:
    """Runs the protection cycle whenever it is due, ahead of every other task.

    An error in the cycle or in a vital task ends the loop. Any other is counted, and it goes on.
    """

    def __init__(
        self,
        ticks: "Ticks",
        idle: "Idle",
        cycle: Task,
        tasks: "list[Task]",
        cycle_is_near: "Callable[[], bool] | None" = None,
    ) -> None:
        """If `cycle_is_near` after one cycle, the tasks that follow it wait for that next one."""
        self._idle = idle
        self._cycle_is_near = cycle_is_near
        self.cycle = cycle
        self.tasks = tasks
        for task in tasks:
            # MicroPython finds it six times as fast in the object as in its class.
            task.period_ms = task.period_ms
        followers = [task for task in tasks if not task.eager]
        listeners = [task for task in tasks if task.eager and task.listens]
        timers = _run_each([task for task in tasks if task.eager and not task.listens])
        next(timers)
        self._turns = self._take_turns(ticks, followers, listeners, timers.send)
        next(self._turns)

    def run_forever(self) -> None:
        wait = self._idle.wait
        turn = self._turns.send
        woken = True
        while True:
            woken = wait(turn(woken))

    def run_due(self, woken: bool) -> int:
        """Run what is due, and return the milliseconds until something is due again."""
        return self._turns.send(woken)

    def _take_turns(
        self,
        ticks: "Ticks",
        followers: "list[Task]",
        listeners: "list[Task]",
        run_timers: "Callable[[int], int]",
    ) -> "Generator[int, bool, None]":
        """A generator keeps its frame. A function this large would search the heap for one."""
        cycle, cycle_is_near = self.cycle, self._cycle_is_near
        ticks_ms, ticks_diff = ticks.ticks_ms, ticks.ticks_diff
        began_ms = ticks_ms()
        wait_ms = cycle_ms = held_ms = timers_ms = timers_due_ms = 0
        while True:
            woken = yield wait_ms if wait_ms > 0 else 0
            before_ms, began_ms = began_ms, ticks_ms()
            turn_ms = ticks_diff(began_ms, before_ms)

            cycle_ms += turn_ms
            if woken or cycle_ms >= cycle.period_ms:
                cycle.waited_ms = 0
                if cycle_ms >= 2 * cycle.period_ms:
                    cycle.overruns += 1
                cycle.run(cycle_ms)
                holding = cycle_is_near and not held_ms and cycle_is_near()
                held_ms += cycle_ms
                for task in () if holding else followers:
                    waited_ms = task.waited_ms + held_ms
                    if waited_ms < task.period_ms:
                        task.waited_ms = waited_ms
                        continue
                    task.waited_ms = 0
                    try:
                        task.run(waited_ms)
                    except Exception as error:
                        task.note_error(error)
                held_ms = held_ms if holding else 0
                cycle_ms = timers_due_ms = 0
            else:
                cycle.waited_ms = cycle_ms

            wait_ms = cycle.period_ms - cycle_ms
            for task in listeners:
                try:
                    task.run(turn_ms)
                except Exception as error:
                    task.note_error(error)
                wait_ms = task.period_ms if task.period_ms < wait_ms else wait_ms

            timers_ms += turn_ms
            if timers_ms >= timers_due_ms:
                timers_due_ms = run_timers(timers_ms)
                timers_ms = 0
            wait_ms = wait_ms if wait_ms < timers_due_ms - timers_ms else timers_due_ms - timers_ms
            wait_ms -= ticks_diff(ticks_ms(), began_ms)


def _run_each(tasks: "list[Task]") -> "Generator[int, int, None]":
    """Is sent the time that has passed, and yields the least of the periods."""
    soonest_ms = 0
    while True:
        elapsed_ms = yield soonest_ms
        soonest_ms = _LONGEST_WAIT_MS
        for task in tasks:
            try:
                task.run(elapsed_ms)
            except Exception as error:
                task.note_error(error)
            if task.period_ms < soonest_ms:
                soonest_ms = task.period_ms
