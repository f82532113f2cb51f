"""The budgets of a storage pack whose CAN, RS485 and JBD links are all busy."""

from collections.abc import Iterator
from contextlib import closing
from types import SimpleNamespace

from microbms import device
from microbms.bench.budgets import Figure, awake, in_collection
from microbms.bench.on_pico import Bench
from microbms.models.hardware import Hardware
from microbms.product import Product, load_product
from microbms.sim.simulation import Simulation

_EVERYTHING = {
    "display_enabled": 1,
    "heater_enabled": 1,
    "limiter_mode": 2,
    # The budgets leave these two out.
    "cell_overvoltage_delay_ms": 0,
    "precharge_ms": 0,
    # Victron's set is the longest.
    "inverter_can": 6,
}
# Pylontech's values and its limits, as a Voltronic inverter asks for them.
_REQUESTS = (b"~20024642E00202FD33\r", b"~20024692E00202FD2E\r")
# Not a fraction of a second, so that over a run the requests meet every other task.
_REQUEST_EVERY_US = 503_000
# Their garbage is collected two or three times in this.
_CPU_S = 30
_KEEP_ALIVE = 0x305
_FIRST_SLOT_US = 20_000
_SLOT_US = 60_000
_POLL_GAP_US = 100_000


class InverterTraffic:
    """An inverter on both links at once, which counts what it gets."""

    def __init__(self, hardware: Hardware) -> None:
        parts = hardware.links
        assert parts.can_bus
        assert parts.inverter_line
        self._clock = hardware.clock
        self._line = parts.inverter_line
        self._node = parts.can_bus.join(lambda *frame: self.frames.append(frame[:2]))
        self._line.to_host.on_byte = self._take
        self.frames: list[tuple[int, bytes]] = []
        self.replies = bytearray()
        self.asked = 0
        self.delays_ms: list[float] = []
        self._asked_us = 0
        self._ask()

    def _ask(self) -> None:
        self._clock.after(_REQUEST_EVERY_US, self._ask)
        request = _REQUESTS[self.asked % len(_REQUESTS)]
        self._line.to_mcu.send(request)
        self._asked_us = self._clock.now_us + len(request) * self._line.to_mcu.byte_us
        if not self.asked % len(_REQUESTS):
            self._node.send(_KEEP_ALIVE, bytes(8))
        self.asked += 1

    def _take(self, byte: int) -> None:
        self.replies.append(byte)
        if byte == ord("~"):
            self.delays_ms.append((self._clock.now_us - self._asked_us) / 1000)


class OtherPacks:
    """Answers each poll with a simulated pack's report, once for each number after the first."""

    def __init__(self, hardware: Hardware, product: Product, packs: int) -> None:
        assert hardware.links.pack_line
        self._clock = hardware.clock
        self._line = hardware.links.pack_line
        self._line.to_host.on_byte = self._on_poll
        self._polled_us = 0
        with closing(Simulation(product)) as simulation:
            simulation.run_for(10)
            report = simulation.mcu.bms.battery.own
        self._frames: list[bytes] = []
        uart = SimpleNamespace(write=lambda frame, _: self._frames.append(bytes(frame)))
        bus = device.load("firmware.parallel.bus").PackBus(uart, None)
        for number in range(2, packs + 1):
            bus.send_report(report._replace(number=number, identity=number))

    def _on_poll(self, byte: int) -> None:
        if self._clock.now_us - self._polled_us > _POLL_GAP_US:
            self._polled_us = self._clock.now_us
            self._answer(0, _FIRST_SLOT_US)

    def _answer(self, place: int, after_us: int) -> None:
        def send() -> None:
            self._line.to_mcu.send(self._frames[place])
            self._answer(place + 1, _SLOT_US)

        if place < len(self._frames):
            self._clock.after(after_us, send)


class _PatientBench(Bench):
    def run_until_closed(self, timeout_s: float = 10) -> None:
        """A pack in parallel listens for two rounds before it closes."""
        super().run_until_closed(timeout_s)


def busy_bench(packs: int = 1) -> tuple[Bench, InverterTraffic]:
    parallel = {"parallel_address": int(packs > 1)}
    product = load_product("lfp-48v-150a", "pico_storage", _EVERYTHING | parallel)
    bench = _PatientBench(product)
    if packs > 1:
        OtherPacks(bench.hardware, product, packs)
    traffic = InverterTraffic(bench.hardware)
    bench.poll_for(3)
    # The first replies wait for their protocol to be loaded.
    traffic.delays_ms.clear()
    return bench, traffic


def _figures(packs: int) -> Iterator[Figure]:
    bench, traffic = busy_bench(packs)
    # In parallel, a pack first listens for the others.
    yield Figure("reset to switches closed", bench.boot_s, 3.5 if packs == 1 else None, "s")
    # The design's share of the CPU is for one pack. Each further one adds the work of its reports.
    yield from awake(bench, 6, 150, cpu_percent=5 if packs == 1 else None, seconds=_CPU_S)
    yield in_collection(bench)
    unanswered = traffic.asked - 1 - traffic.replies.count(b"\r")
    yield Figure("RS485 requests unanswered", max(0, unanswered), 0, "")
    yield Figure("RS485 reply, worst", max(traffic.delays_ms), 200, "ms")


def storage_with_busy_links() -> Iterator[Figure]:
    return _figures(1)


def first_of_twenty_packs() -> Iterator[Figure]:
    return _figures(20)
