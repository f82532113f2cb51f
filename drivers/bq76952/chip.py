"""A BQ76952 as a front end."""

from micropython import const

from drivers.bq76952.fets import Fets
from drivers.bq76952.inputs import CURRENT_COUNT_NV, used_inputs
from drivers.bq76952.kernels import take_cells
from drivers.bq76952.link import Block, Link
from drivers.bq76952.mailbox import BUFFER, Mailbox, Message
from drivers.bq76952.measurements import Thermometer
from drivers.bq76952.scans import Scans
from drivers.bq76952.set_up import NOT_CONFIGURED, SetUp
from firmware.front_end import FrontEnd

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator, MutableSequence

    from machine import Pin

    from drivers.bq76952.memory import Patch
    from drivers.i2c_bus import I2cBus
    from firmware.interfaces import Ticks

_BATTERY_STATUS = const(0x12)
_SAFETY_FAULT = const(0x0800)
_CELL1 = const(0x14)
_PACK_PIN = const(0x36)
_TS1 = const(0x70)
_THERMISTOR_PINS = const(6)

_EXIT_DEEPSLEEP = const(0x000E)
_DEEPSLEEP = const(0x000F)
_DASTATUS5 = const(0x0075)
_CC1_OFFSET = const(22)
_CB_ACTIVE_CELLS = const(0x0083)

_PACK_COUNT_MV = const(10)

_WATCHDOG_S = const(4)
# The first temperatures and mean current take 250 ms.
_SETTLE_MS = const(300)
_BALANCING_REFRESH_MS = const(2000)
# A full scan takes up to 189 ms. After a failure there is no waiting for the next.
_ALERT_OVERDUE_MS = const(200)
_SECOND_TRY_MS = const(60)
_MODE_CHANGE_US = const(1000)
# A change keeps the FETs open, so if polls come more slowly than this, one of them ends it.
_SLOWEST_STEP_MS = const(50)
_NEXT_STEP_MS = const(1)
_FAILURES_BEFORE_RESTART = const(3)


class Bq76952(FrontEnd):
    """A short circuit or over-current stays latched in the chip until it is cleared, so it
    outlives a reset of the host. A FET closes up to 250 ms after it is asked for.
    """

    bleed_lag_ms = 1000

    def __init__(
        self,
        bus: "I2cBus",
        ticks: "Ticks",
        cell_mv: "MutableSequence[int]",
        shunt_uohm: int,
        alert: "Pin | None" = None,
    ) -> None:
        super().__init__(cell_mv)
        self.link = link = Link(bus)
        self._mailbox = mailbox = Mailbox(link, ticks, bus.sleep_us)
        self._fets = Fets(link, mailbox)
        self._set_up = SetUp(link, mailbox)
        self._scans = Scans(link, alert)
        self._inputs = used_inputs(len(cell_mv))
        # Where each cell lies on the wire, without and with CRCs.
        self._cell_places = [
            bytearray([stride * (_CELL1 - _BATTERY_STATUS + 2 * used) for used in self._inputs])
            for stride in (1, 2)
        ]
        self._shunt_uohm = shunt_uohm
        self._thermistor_pins: list[int] = []
        self._patches: list[Patch] = []
        # Those of a change that the running chip does not have yet.
        self._unwritten: list[Patch] = []
        self._steps: Iterator[None] | None = None
        self._configured = False
        self._wait_ms = 0
        self._silent_ms = self.next_poll_ms = 0
        self._failures = 0
        self._balancing = Message(_CB_ACTIVE_CELLS, bytes(2))
        self._bleeding = False
        self._balancing_due_ms: int | None = None
        self._ask_current = Message(_DASTATUS5)
        self._voltages = Block(_BATTERY_STATUS, _PACK_PIN + 2 - _BATTERY_STATUS)
        self._status = Block(_BATTERY_STATUS, 2)
        self._temperatures = Block(_TS1, 2 * _THERMISTOR_PINS)
        self._current = Block(BUFFER + _CC1_OFFSET, 2)

    def thermometer(self, pin: int) -> Thermometer:
        """On TS1, TS2, TS3, HDQ, DCHG or DDSG, counted from 0. Call this before `configure`."""
        self._thermistor_pins.append(pin)
        self._patches = []
        return Thermometer(self._temperatures, pin)

    def configure(self, settings: "dict[str, int]") -> None:
        """The chip takes a change only with its FETs open, so one opens them for a moment."""
        self.reconfigure(settings)
        self._finish_change()

    def reconfigure(self, settings: "dict[str, int]") -> None:
        from drivers.bq76952.comparators import plan
        from drivers.bq76952.memory import patches, with_comparators

        codes, self.limits_in_force = plan(settings, self._shunt_uohm)
        if self._patches:
            wanted = with_comparators(self._patches, settings, codes)
        else:
            wanted = patches(settings, codes, self._inputs, self._thermistor_pins, _WATCHDOG_S)
        changed = [patch for patch in wanted if patch not in self._patches]
        if changed and self._configured:
            self._unwritten += changed
        elif changed:
            self._steps = None
        elif self._wait_ms == _SETTLE_MS and not self.ready:
            # No poll has counted the time since the set-up's last subcommand.
            self._wait_ms -= max(0, self._mailbox.passed_us() // 1000)
        # Only now: if memory runs out on the way, the next call must find the change still to make.
        self._patches = wanted

    def set_up_early(self, settings: "dict[str, int]") -> None:
        """The chip then settles, with its FETs blocked, until `configure` is called."""
        self.configure(settings)
        self.poll(0)
        # A failure ends the steps too, and the cycle's polls begin them again.
        while self._steps is not None:
            self._mailbox.sleep_us(_MODE_CHANGE_US)
            self.poll(0)

    def poll(self, elapsed_ms: int) -> bool:
        try:
            if self._unwritten:
                return self._go_on_changing(elapsed_ms)
            if self._configured:
                return self._read(elapsed_ms)
            self._start()
        except OSError:
            self._failed()
        self._report()
        return False

    def set_switches(self, wanted: int) -> None:
        # Until the chip is set up its FETs are blocked, or it cannot be reached.
        if self._configured:
            try:
                may_close = self.ready and not self._steps
                self._fets.allow(wanted if may_close else wanted & self._fets.closed)
            except OSError:
                self._failed()
            self._report()

    def set_balancing(self, cells: int) -> None:
        top = len(self._inputs) - 1
        mask = cells & (1 << top) - 1 | (cells >> top & 1) << self._inputs[top]
        self._balancing.put_data(0, mask & 0xFF)
        self._balancing.put_data(1, mask >> 8)
        self._bleeding = mask != 0
        self._balancing_due_ms = 0
        if self._configured and not (cells and self._steps):
            try:
                self._write_balancing()
            except OSError:
                self._failed()

    def clear_trips(self, trips: int) -> None:
        self._finish_change()
        try:
            self._fets.clear_trips(trips)
        except OSError:
            self._failed()
        self._report()

    def power_down(self) -> None:
        """DEEPSLEEP, since nothing on the bus could end SHUTDOWN."""
        self._finish_change()
        self._restart()
        try:
            self.link.detect()
            self._fets.block_all()
            for _ in range(2):
                self._mailbox.send(_DEEPSLEEP)
            self._mailbox.wait()
        except OSError:
            self._failed()
        else:
            self.closed = self._fets.closed = 0

    def _report(self) -> None:
        self.trips = self._fets.trips
        self.closed = self._fets.closed

    def _failed(self) -> None:
        self.errors += 1
        self.ready = False
        self.terminal_mv = None
        self._failures += 1
        self.next_poll_ms = _SECOND_TRY_MS if self.next_poll_ms == _ALERT_OVERDUE_MS else 0
        if not self._configured or self._failures >= _FAILURES_BEFORE_RESTART:
            self._restart()
        self._report()

    def _restart(self) -> None:
        self.ready = self._configured = False
        self.terminal_mv = self._steps = None
        # The next set-up writes every patch.
        self._unwritten = []
        self.next_poll_ms = 0

    def _start(self) -> None:
        if self._steps is None:
            self._steps = self._start_up()
        for _ in self._steps:
            return
        self._steps = None
        self._configured = True
        self._failures = 0
        self._settle()

    def _start_up(self) -> "Iterator[None]":
        fets = self._fets
        self.link.detect()
        # Any transfer ends a host-watchdog fault, and the chip would then close its FETs.
        fets.block_all()
        self._set_up.identify()
        fets.read_closed()
        # An unconfigured chip trips on its default limits, which mean nothing.
        if not self._set_up.status() & NOT_CONFIGURED:
            fets.read_trips(0)
        self._mailbox.send(_EXIT_DEEPSLEEP)
        yield
        yield from self._set_up.steps(self._patches)

    def _go_on_changing(self, elapsed_ms: int) -> bool:
        """A step to a poll, so that the links are served in between. It begins after a reading."""
        if self.next_poll_ms != _NEXT_STEP_MS:
            fresh = self._read(elapsed_ms)
            if self._unwritten:
                self.next_poll_ms = _NEXT_STEP_MS
            return fresh
        self._step_change()
        if elapsed_ms > _SLOWEST_STEP_MS:
            self._finish_change()
        return False

    def _finish_change(self) -> None:
        while self._unwritten:
            self._step_change()

    def _step_change(self) -> None:
        try:
            self._steps = self._steps or self._changing()
            for _ in self._steps:
                self._mailbox.sleep_us(_MODE_CHANGE_US)
                break
            self._fets.read_closed()
        except (OSError, MemoryError):
            self._restart()
            self._failed()
        self._report()

    def _changing(self) -> "Iterator[None]":
        """The chip counts as ready throughout: its FETs are open on purpose."""
        self._fets.read_trips(0)
        self._fets.block_all()
        while self._unwritten:
            count = len(self._unwritten)
            yield
            yield from self._set_up.steps(self._unwritten[:count], whole=False)
            del self._unwritten[:count]
        self._steps = None
        self._settle()

    def _settle(self) -> None:
        self._wait_ms = _SETTLE_MS
        self._silent_ms = self._balancing_due_ms = self.next_poll_ms = 0
        self._scans.announced = None

    def _write_balancing(self) -> None:
        self._mailbox.post(self._balancing)
        self._balancing_due_ms = _BALANCING_REFRESH_MS if self._bleeding else None

    def _read(self, elapsed_ms: int) -> bool:
        link = self.link
        fets = self._fets
        self._silent_ms += elapsed_ms
        if self._silent_ms > 1000 * _WATCHDOG_S - 500:
            fets.block_all()
        if self._wait_ms > 0:
            self._wait_ms -= elapsed_ms

        fresh = self._wait_ms <= 0 and self._scans.ended()
        if fresh:
            # The chip works on this while everything else is read.
            self._mailbox.post(self._ask_current)
        # The FETs are read first, so that a trip which has opened one is seen in the same poll.
        fets.read_closed()
        block = self._voltages if fresh else self._status
        status = link.read(block) | block.wire[block.stride] << 8
        if status & NOT_CONFIGURED:
            self.errors += 1
            self._restart()
            self._report()
            return False
        if status & _SAFETY_FAULT or fets.recovering:
            fets.read_trips(elapsed_ms)
        if fresh:
            link.read(self._temperatures)
            self._mailbox.collect(_DASTATUS5, self._current)
            self._convert()
        fets.tell()

        if self._balancing_due_ms is not None:
            self._balancing_due_ms -= elapsed_ms
            if self._balancing_due_ms <= 0:
                self._write_balancing()
        if fresh:
            # Last, so that the poll after a failed one finds the same scan.
            link.write(self._scans.clearing)
            self.ready = True
            self.next_poll_ms = _ALERT_OVERDUE_MS if self._scans.announced else 0
        self._failures = self._silent_ms = 0
        self.trips = fets.trips
        self.closed = fets.closed
        return fresh

    def _convert(self) -> None:
        voltages = self._voltages
        places = self._cell_places[voltages.stride - 1]
        take_cells(voltages.wire, voltages.stride, places, len(places), self.cell_mv)
        terminal_mv = voltages.signed(_PACK_PIN - _BATTERY_STATUS) * _PACK_COUNT_MV
        self.terminal_mv = terminal_mv if terminal_mv > 0 else 0
        shunt_nv = self._current.signed(0) * CURRENT_COUNT_NV
        self.current_ma = (shunt_nv + self._shunt_uohm // 2) // self._shunt_uohm
