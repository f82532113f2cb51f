"""A simulated board on a test bench: supplies in place of cells, and probes on its outputs."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace

from microbms.board_check import sensors_in_use
from microbms.conformance.rows import FAIL, Row, Subject, Window, seconds
from microbms.conformance.specification import BOTH, CHARGE, DISCHARGE, Limit, Specification
from microbms.models.pack import ROOM_C
from microbms.product import Product
from microbms.sim.simulation import Simulation

# Enough to count as charging or discharging on any board, and far below every limit.
SMALL_A = 2.0
_HALF_CHARGED_V = {"nmc": 3.75, "lfp": 3.295}
_BASIC_INFO_REQUEST = bytes.fromhex("dd a5 03 00 ff fd 77")
_POLL_US = 9_000_000
START_S = 15
_PROBED = ("precharge", "charge_bypass", "heater", "secondary_trip")
_SHORTENED_BY = 1000


class StuckError(Exception):
    """The board never reached the state that a measurement starts from."""


class Bench(Simulation):
    def __init__(self, product: Product) -> None:
        super().__init__(product)
        hardware = self.hardware
        self.cells = len(self.pack.held_v)
        self.rested_v = _HALF_CHARGED_V[product.chemistry]
        self.voltage_v(self.rested_v)
        self.sensors_c = [ROOM_C] * len(hardware.board.sensors)
        hardware.thermistors.celsius = lambda index: self.sensors_c[index]  # type: ignore[method-assign]

        self._look = self.clock.timer(self.pause)
        hardware.switch_listeners.append(lambda: self._look.start(0))
        for role in hardware.board.outputs.keys() & _PROBED:
            hardware.wire(hardware.board.outputs[role]).on_mcu_change = self._output_changed
        self._received = bytearray()
        hardware.jbd_line.to_host.on_byte = self._received.append
        self._polling = self.clock.timer(self._poll)

    def _output_changed(self) -> None:
        self.hardware.settle()
        self._look.start(0)

    def _poll(self) -> None:
        self._polling.start(_POLL_US)
        self._received.clear()
        self.hardware.jbd_line.to_mcu.send(_BASIC_INFO_REQUEST)

    def start(self) -> None:
        self.reach(self.closed, START_S, "the switches did not close at start-up")
        self.hold(0.5)

    def keep_awake(self) -> None:
        self._polling.start(_POLL_US)

    def time_to(
        self, condition: Callable[[], object], timeout_s: float, step_s: float = 0.1
    ) -> float | None:
        """Exact for a switch or an output, and to `step_s` for anything else."""
        began_us = self.clock.now_us
        end_us = began_us + round(timeout_s * 1e6)
        while not condition():
            if self.clock.now_us >= end_us:
                return None
            self.run_for(min(step_s, (end_us - self.clock.now_us) / 1e6))
        return (self.clock.now_us - began_us) / 1e6

    def happens(self, condition: Callable[[], object], timeout_s: float) -> bool:
        return self.time_to(condition, timeout_s) is not None

    def measure(self, condition: Callable[[], object], window: Window) -> float | None:
        """The time to a condition, waiting long enough to show by how much a window is missed."""
        longest_s = window.widest.high
        return self.time_to(condition, longest_s + min(longest_s, 5), max(0.01, longest_s / 5000))

    def reach(self, condition: Callable[[], object], timeout_s: float, otherwise: str) -> None:
        if not self.happens(condition, timeout_s):
            raise StuckError(otherwise)

    def hold(self, duration_s: float) -> None:
        self.time_to(lambda: False, duration_s, duration_s)

    def closed(self) -> bool:
        return self.hardware.charge_on and self.hardware.discharge_on

    def blocked(self) -> tuple[str, ...]:
        """The directions that have neither their switch nor the weak path around it."""
        hardware = self.hardware
        charge = hardware.charge_on or hardware.output("charge_bypass")
        discharge = hardware.discharge_on or hardware.output("precharge")
        return (() if charge else (CHARGE,)) + (() if discharge else (DISCHARGE,))

    @property
    def mode(self) -> str:
        return str(self.mcu.bms.power_mode)

    def answers(self) -> bool:
        """Whether one JBD request, sent once, gets its reply."""
        self._received.clear()
        self.hardware.jbd_line.to_mcu.send(_BASIC_INFO_REQUEST)
        self.hold(0.25)
        return self._received.startswith(b"\xdd\x03\x00") and self._received.endswith(b"\x77")

    def drive(self, direction: str, current_a: float = SMALL_A) -> None:
        """Anything but a direction is rest."""
        self.current_a({CHARGE: current_a, DISCHARGE: -current_a}.get(direction, 0.0))

    def set_temperature(self, place: str, level_c: float, which: int = 0) -> None:
        in_use = sensors_in_use(self.product.board, self.product.settings.values)
        sensors = [index for index, sensor in in_use.items() if sensor.place == place]
        if not sensors:
            raise StuckError(f"no {place} sensor is in use")
        self.sensors_c[sensors[which % len(sensors)]] = level_c

    def set_charge(self, level_percent: float) -> None:
        self.pack.update()
        self.pack.socs = [level_percent / 100] * self.cells
        gauge = self.mcu.bms.gauge
        gauge.set_remaining(round(gauge.capacity_mah * level_percent / 100))

    def apply(self, limit: Limit, level: float | None, which: int = 0) -> None:
        """Set a limit's quantity, or with None make it harmless. `which` picks a cell or sensor."""
        quantity = limit.kind.quantity
        if quantity in BOTH:
            self.drive(quantity, level or 0.0)
        elif quantity.endswith("sensor"):
            self.set_temperature(quantity.split()[0], ROOM_C if level is None else level, which)
        elif quantity == "state of charge":
            self.pack.held_v = [None] * self.cells
            self.set_charge(50 if level is None else level)
        elif level is None:
            self.voltage_v(self.rested_v)
        elif quantity == "pack":
            # Equal cells would all round the same way, which real ones never do.
            for cell in range(self.cells):
                uneven_v = 0.001 * (cell - (self.cells - 1) / 2) / self.cells
                self.cell_v(cell + 1, level / self.cells + uneven_v)
        else:
            cell_v = level if quantity == "cell" else self.rested_v - level
            self.cell_v(self.cells - 7 * which % self.cells, cell_v)

    def tripped(self, limit: Limit) -> bool:
        if limit.is_alarm:
            return limit.name in self.mcu.bms.protection.alarm_names()
        return limit.kind.blocks[0] in self.blocked()

    def trip(self, limit: Limit) -> None:
        self.apply(limit, limit.past)
        # A pre-charge may have to end first.
        timeout_s = limit.longest_delay_s + 6
        self.reach(lambda: self.tripped(limit), timeout_s, f"{limit.name} did not trip")

    def troubles(self) -> list[str]:
        found = [repr(error) for error in self.mcu.crashes]
        found += [str(broken) for chip in self.hardware.chips for broken in chip.violations]
        if self.mcu.scheduler:
            found += [repr(task.last_error) for task in self.mcu.scheduler.tasks if task.errors]
        return found


class Trial:
    """One product against one specification. Each measurement gets a new board."""

    def __init__(self, product: Product, specification: Specification) -> None:
        self.product = product
        self.specification = specification
        self.troubles: set[str] = set()
        self._bench: Bench | None = None

    def unstarted(self, **changes: int) -> Bench:
        self.close()
        settings = copy(self.product.settings)
        settings.values = settings.changed(changes)
        self._bench = Bench(replace(self.product, settings=settings))
        return self._bench

    def left_alone(self, **changes: int) -> Bench:
        bench = self.unstarted(**changes)
        bench.start()
        return bench

    def bench(self, **changes: int) -> Bench:
        """A started board, which a host keeps awake."""
        bench = self.left_alone(**changes)
        bench.keep_awake()
        return bench

    def bench_for(self, limit: Limit, **changes: int) -> Bench:
        return self.bench(**{f"{name}_enabled": 0 for name in limit.kind.hidden_by}, **changes)

    def long_timer(
        self,
        subject: Subject,
        figure: str,
        setting: str,
        specified_s: float,
        measure: Callable[[dict[str, int], Window], float | None],
        nearest: Callable[[Window], Window] = lambda window: window,
    ) -> Row:
        """A timer of hours is run at a fraction of the profile's value, which must be exact."""
        set_ms = self.product.settings[setting]
        divisor = _SHORTENED_BY if specified_s > 3600 else 1
        window = nearest(seconds(specified_s / divisor))
        row = subject.within(figure, window, measure({setting: set_ms // divisor}, window))
        if set_ms != round(1000 * specified_s):
            row = replace(row, measured=f"set to {set_ms / 1000:g} s", verdict=FAIL)
        if divisor == 1:
            return row
        return replace(row, figure=f"{figure} {specified_s:g} s, run at 1/{divisor}")

    def close(self) -> None:
        if self._bench:
            self.troubles.update(self._bench.troubles())
            self._bench.close()
            self._bench = None
