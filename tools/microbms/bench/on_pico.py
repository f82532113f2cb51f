"""Measurements of one product on the emulated Pico, all in emulated time."""

import json
from pathlib import Path

from microbms.bench.baseline import job_for
from microbms.build import compile_module, device_files
from microbms.compact import compact
from microbms.jbd.client import request_frame
from microbms.models.bq769x0.chip import Bq769x0
from microbms.pico.board import EmulatedBoard
from microbms.product import Product
from microbms.uf2 import file_system_uf2

_CYCLE_PIN = 23
_REPORT_PIN = 24
_COLLECTING_PIN = 25
_POLL = (request_frame(0xA5, 0x03), request_frame(0xA5, 0x04))
_CTRL_A, _CTRL_C, _CTRL_D = b"\x01", b"\x03", b"\x04"
# Past the limit, and short of its second level.
_OVERVOLTAGE_MARGIN_MV = 20
_SAMPLE_MS = 250
# By then both chips of a stack have been read, if their samples were near each other.
_SETTLED_MS = 70


class Bench(EmulatedBoard):
    def __init__(self, product: Product) -> None:
        files = device_files(product)
        for name in ("probe", "usual"):
            source = Path(__file__).with_name(f"{name}.py").read_text(encoding="utf-8")
            # The probe's heap counts as the firmware's. The baseline stays as it was written.
            source = compact({name: source})[name] if name == "probe" else source
            files[f"{name}.mpy"] = compile_module(f"{name}.py", source)
        files["usual.json"] = json.dumps(job_for(product)).encode()
        files["main.py"] = b"import probe\nprobe.watch()\n" + files["main.py"]
        super().__init__(product, file_system_uf2(files), crc=True)
        self.cycles_ms: list[float] = []
        self._cycle_began_ns = 0
        self.hardware.wire(_CYCLE_PIN).on_mcu_change = self._time_cycle
        self._replied_ns = 0
        self.hardware.jbd_line.to_host.on_start_bit = self._time_reply
        self.run_until_closed()
        self.boot_s = self.now_ns / 1e9
        # Start-up ends when its record is in flash, and its code has been unloaded.
        self._load()

    def _load(self) -> None:
        self.hardware.connect_current(-self.product.settings["discharge_overcurrent_ma"] / 2000)
        self.poll_for(2)
        self.cycles_ms.clear()

    def start_baseline(self) -> None:
        """Stop the firmware, and run `usual.py` in its place on an empty heap."""
        self.hardware.connect_current(0)
        self._between_cycles()
        # A soft reset from the raw REPL does not run `main.py`.
        for keys, answer in ((_CTRL_C, ">>> "), (_CTRL_A, "raw REPL"), (_CTRL_D, "raw REPL")):
            self._type_and_await(keys, answer)
        self._type_and_await(b"import usual; usual.main()" + _CTRL_D, "OK")
        self.run_until_closed()
        self.run_for(0.5)
        self._load()

    def _type_and_await(self, keys: bytes, answer: str) -> None:
        seen = len(self.console)
        self.type(keys)
        if not self.run_until(lambda: answer in self.console[seen:], 10):
            raise RuntimeError(f"no answer to {keys!r}; the console says:\n{self.console}")

    @property
    def _cpu_ns(self) -> int:
        return self.now_ns - self.i2c_wire_ns - self.spi_wire_ns

    def _time_cycle(self) -> None:
        if self.hardware.wire(_CYCLE_PIN).from_mcu:
            self._cycle_began_ns = self._cpu_ns
        elif self._cycle_began_ns:
            self.cycles_ms.append((self._cpu_ns - self._cycle_began_ns) / 1e6)

    def _time_reply(self) -> None:
        self._replied_ns = self._replied_ns or self.now_ns

    def poll_for(self, seconds: int) -> None:
        """Ask for 0x03 and 0x04 once a second, as phone apps do."""
        for _ in range(seconds):
            end_ns = self.now_ns + 1_000_000_000
            for request in _POLL:
                self.ask(request)
            self.run_for((end_ns - self.now_ns) / 1e9)

    def cpu_percent(self, seconds: int, polled: bool) -> float:
        began_ns, busy_ns = self.now_ns, self._cpu_ns - self.asleep_ns
        if polled:
            self.poll_for(seconds)
        else:
            self.run_for(seconds)
        return 100 * (self._cpu_ns - self.asleep_ns - busy_ns) / (self.now_ns - began_ns)

    def allocated_bytes(self, seconds: int) -> int:
        """In all the cycles of this time."""
        before = self._report(collect=False)
        self.poll_for(seconds)
        return self._report(collect=False) - before

    def live_heap_kb(self) -> float:
        return self._report(collect=True) / 1000

    def _report(self, collect: bool) -> int:
        self._between_cycles()
        seen = len(self.console)
        self._ask_for_report(collect)
        self.run_until(lambda: "\n" in self.console[seen:], 1)
        return int(self.console[seen:].split()[1])

    def _ask_for_report(self, collect: bool) -> None:
        wire = self.hardware.wire(_REPORT_PIN)
        wire.board_drives(int(collect))
        wire.board_drives(int(not collect))

    def _between_cycles(self) -> None:
        count = len(self.cycles_ms)
        self.run_until(lambda: len(self.cycles_ms) > count, 2)
        self.run_for(0.005)

    def reply_delays_ms(self, count: int) -> list[float]:
        """From a request's last byte to its reply's first, at moments spread over a sample period.

        The last few requests are aimed to end just as a measuring cycle begins: the worst case.
        """
        delays_ms = []
        began_ns = self._next_sample_ns()
        for index in range(count + 4):
            offset_ns = 250_000_000 * index // count if index < count else (index - count) * 600_000
            start_ns = began_ns + offset_ns - self._request_ns
            self.run_for((start_ns - self.now_ns) % 250_000_000 / 1e9)
            delays_ms.append(self._reply_delay_ms(_POLL[index % 2]))
        return delays_ms

    def reply_in_collection_ms(self) -> float:
        """To a request that begins just too late for the firmware to put its collection off."""
        # Until the history of any trip has been written.
        self.run_for(2)
        if not self.run_until(lambda: bool(self.hardware.wire(_COLLECTING_PIN).from_mcu), 60):
            raise RuntimeError("the firmware made no collection")
        return self._reply_delay_ms(_POLL[0])

    def _reply_delay_ms(self, request: bytes) -> float:
        ended_ns = self.now_ns + self._request_ns
        self._replied_ns = 0
        self.ask(request)
        return (self._replied_ns - ended_ns) / 1e6

    @property
    def _request_ns(self) -> int:
        return 1000 * len(_POLL[0]) * self.hardware.jbd_line.to_mcu.byte_us

    def _next_sample_ns(self, chip_index: int = 0) -> int:
        chip = self.hardware.chips[chip_index]
        self.run_until(lambda: not chip.alert, 1)
        self.run_until(lambda: chip.alert, 1)
        return self.now_ns

    def _place_upper_sample(self, lead_ms: float) -> None:
        """Make a stack's upper chip flag its next sample this long before the lower."""
        upper = self.hardware.chips[-1]
        assert isinstance(upper, Bq769x0)
        # The first move is a jump, which a real clock never makes. The others let that pass.
        for _ in range(4):
            self._next_sample_ns()
            self.run_for(_SETTLED_MS / 1000)
            upper.sample_in(round(1000 * (_SAMPLE_MS - _SETTLED_MS - lead_ms)))

    def fast_limit_ms(self, chip_index: int = 0, upper_lead_ms: float | None = None) -> float:
        """From a chip flagging a sample with an over-voltage to the charge switch being open.

        The product must give that limit no delay. The chip is the lowest (0) or the highest (-1).
        """
        hardware, settings = self.hardware, self.product.settings
        hardware.connect_current(settings["charge_overcurrent_ma"] / 10_000)
        self.run_for(0.5)
        chip = hardware.chips[chip_index]
        if upper_lead_ms is not None:
            self._place_upper_sample(upper_lead_ms)
        else:
            self._next_sample_ns(chip_index)
            self.run_until(lambda: not chip.alert, 1)
        over_mv = settings["cell_overvoltage_mv"] + _OVERVOLTAGE_MARGIN_MV
        hardware.pack.held_v[chip_index] = over_mv / 1000
        flagged_ns = self._next_sample_ns(chip_index)
        if not hardware.charge_on or not self.run_until(lambda: not hardware.charge_on, 1):
            raise RuntimeError("the charge switch did not open on that sample")
        delay_ms = (self.now_ns - flagged_ns) / 1e6
        hardware.pack.held_v[chip_index] = None
        hardware.connect_current(0)
        self.run_until_closed()
        return delay_ms

    def trip_to_gate_us(self, collecting: bool) -> float:
        """Short the pack, and time the gate's fall from the fall of the front end's DSG."""
        hardware, board = self.hardware, self.product.board
        trip = hardware.wire(board.inputs["trip"])
        gate = hardware.wire(board.outputs.get("relay", board.outputs.get("discharge_gate", -1)))
        self.run_for(0.5)
        self._between_cycles()
        if collecting:
            self._ask_for_report(collect=True)
            self.run_until(lambda: bool(hardware.wire(_COLLECTING_PIN).from_mcu), 1)
        hardware.connect_current(-self.product.settings["short_circuit_ma"] / 500)
        self.run_until(lambda: not trip.from_board, 0.01)
        tripped_ns = self.now_ns
        if collecting and not hardware.wire(_COLLECTING_PIN).from_mcu:
            raise RuntimeError("the collection ended before the trip")
        if not self.run_until(lambda: not gate.from_mcu, 0.1):
            raise RuntimeError("the gate did not fall")
        delay_us = (self.now_ns - tripped_ns) / 1000
        hardware.connect_current(0)
        self.run_until_closed(timeout_s=70)
        return delay_us
