"""Plays rhythms on output pins, and wakes the loop only for their edges."""

from firmware.scheduler import Task

TYPE_CHECKING = False
if TYPE_CHECKING:
    from firmware.bms import Bms
    from firmware.interfaces import Output

    # Steps that repeat: a time in milliseconds, and a bit for each output that may be on in it.
    Rhythm = tuple[tuple[int, int], ...]

ALL = -1
STILL = ((60_000, 0),)
# Not every cycle need look at the state.
_LOOK_EVERY_MS = 200


def flash(on_ms: int, off_ms: int) -> "Rhythm":
    return (on_ms, ALL), (off_ms, 0)


class Blinker(Task):
    """Its period is the time to the next edge. Bit 0 of a mask is the first output."""

    eager = True
    listens = False

    def __init__(self, bms: "Bms", outputs: "list[Output]") -> None:
        self._bms = bms
        self._outputs = outputs
        self._rhythm: Rhythm = STILL
        self._step = 0
        self._step_mask = 0
        self._lit = 0
        self._power_mode = ""
        # Both are values of `period_ms`, which counts down.
        self._look_at_ms = 0
        self._looked_at_ms = self.period_ms = STILL[0][0]

    def run(self, elapsed_ms: int) -> None:
        self.period_ms = left_ms = self.period_ms - elapsed_ms
        if left_ms > self._look_at_ms and self._bms.power_mode is self._power_mode:
            return
        self._power_mode = self._bms.power_mode
        self.look(self._looked_at_ms - left_ms)
        self._looked_at_ms = left_ms = self.period_ms
        self._look_at_ms = left_ms - _LOOK_EVERY_MS if left_ms > _LOOK_EVERY_MS else 0

    def look(self, elapsed_ms: int) -> None:
        """Read the state, and call `play` with what shows it."""
        raise NotImplementedError

    def play(self, rhythm: "Rhythm", flashing: int = ALL, steady: int = 0) -> None:
        """A rhythm starts at its first step, and keeps time for as long as it is asked for."""
        if rhythm is not self._rhythm:
            self._rhythm = rhythm
            self._step = -1
            self.period_ms = 0
            # This turn may have been long, with a flash write, and would count toward the step.
            return
        if self._step < 0:
            self.period_ms = 0
        # Lateness is taken off the next step, so that it never adds up.
        while self.period_ms <= 0:
            self._step = (self._step + 1) % len(rhythm)
            step_ms, self._step_mask = rhythm[self._step]
            self.period_ms += step_ms
        lit = steady | flashing & self._step_mask
        if lit != self._lit:
            self._light(lit)

    def _light(self, lit: int) -> None:
        self._lit = lit
        for output in self._outputs:
            output.value(lit & 1)
            lit >>= 1
