"""What a board's sense wires and thermistors show of the pack, and how they fail."""

from math import exp

from microbms.models.clock import Clock
from microbms.models.pack import ROOM_C, Pack

# A bleeding current drops voltage in the wires that a cell shares with its neighbours.
_WIRE_OHMS = 0.06
_OPEN_OHMS = float("inf")
# A pull that takes an open wire all the way down to the one below it.
_DRAINED_V = float("-inf")


class SenseWires:
    """Wire n leaves the top of cell n, counted from 1."""

    def __init__(self, clock: Clock, pack: Pack) -> None:
        self._clock = clock
        self._pack = pack
        # An open wire leaves its filter capacitor charged. It drains at this rate, or at once
        # through a bleeding switch.
        self.leak_v_per_s = 0.3
        self._busbars: list[tuple[int, float]] = []
        # For each open wire: when it broke, and how far it had been pulled from its true voltage.
        self._open: dict[int, tuple[int, float]] = {}

    @property
    def broken(self) -> "tuple[int, ...]":
        return tuple(self._open)

    def add_busbar(self, number: int, ohms: float) -> None:
        """Cell `number`'s wires also span this much of the current's path."""
        self._busbars.append((number - 1, ohms))

    def break_wire(self, number: int) -> None:
        self._open[number] = (self._clock.now_us, 0.0)

    def repair(self) -> None:
        self._open = {}

    def bleeding_changed(self) -> None:
        bleed_a = self._pack.bleed_a
        for number in list(self._open):
            if bleed_a[number - 1]:
                self._open[number] = (self._clock.now_us, _DRAINED_V)
            elif number < len(bleed_a) and bleed_a[number]:
                self._open[number] = (self._clock.now_us, self._pack.cell_volts()[number])

    def cell_volts(self) -> "list[float]":
        volts = self._pack.cell_volts()
        last = len(volts) - 1
        for cell, ohms in self._busbars:
            volts[cell] += self._pack.current_a * ohms
        if any(self._pack.bleed_a):
            for cell, bleed_a in enumerate(self._pack.bleed_a):
                drop_v = bleed_a * _WIRE_OHMS
                volts[cell] -= 2 * drop_v
                if cell > 0:
                    volts[cell - 1] += drop_v
                if cell < last:
                    volts[cell + 1] += drop_v
        for number in sorted(self._open):
            since_us, pulled_v = self._open[number]
            leaked_v = self.leak_v_per_s * (self._clock.now_us - since_us) / 1e6
            shift_v = max(pulled_v - leaked_v, -volts[number - 1])
            volts[number - 1] += shift_v
            if number <= last:
                volts[number] -= shift_v
        return volts


class Thermistors:
    """A board's 10 kΩ sensors, in the order of its board file."""

    def __init__(self, pack: Pack, places: "list[str]", beta_k: int) -> None:
        self._pack = pack
        self.places = places
        self._beta_k = beta_k
        self.switch_c = ROOM_C
        self._failed_ohms: dict[int, float] = {}

    @property
    def failed(self) -> "tuple[int, ...]":
        return tuple(self._failed_ohms)

    def fail(self, index: int, shorted: bool) -> None:
        self._failed_ohms[index] = 0.0 if shorted else _OPEN_OHMS

    def repair(self) -> None:
        self._failed_ohms = {}

    def celsius(self, index: int) -> float:
        place = self.places[index]
        if place == "cell":
            return self._pack.temperature_c
        return self.switch_c if place == "switch" else self._pack.ambient_c

    def ohms(self, index: int) -> float:
        if index in self._failed_ohms:
            return self._failed_ohms[index]
        return 10_000 * exp(self._beta_k * (1 / (self.celsius(index) + 273.15) - 1 / 298.15))

    def divider(self, index: int) -> float:
        """The fraction of the reference that it leaves below a 10 kΩ pull-up."""
        return 1 - 10_000 / (self.ohms(index) + 10_000)
