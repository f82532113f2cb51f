"""How long replies take around a change of settings, on the emulated Pico."""

from collections import defaultdict
from collections.abc import Iterator

from microbms.bench.budgets import EVERYTHING_ON, Figure
from microbms.jbd.client import request_frame
from microbms.pico.board import EmulatedBoard
from microbms.product import Product, load_product

_BUDGET_MS = 30
_READ, _WRITE = 0xA5, 0x5A
_ENTER = request_frame(_WRITE, 0x00, b"\x56\x78")
_LEAVE = request_frame(_WRITE, 0x01, b"\x00\x00")
_POLL = request_frame(_READ, 0x03)
# A register of each kind, and a bit of it that every product may change.
_RELEASE, _CURRENT, _CAPACITY = (0x25, 1), (0x28, 1), (0x10, 1)
_COMPARATOR = (0x37, 1 << 6)
# For each trial, a register and how long before a sample is flagged the write to it ends.
_SWEEP = (
    (_RELEASE, 0),
    (_CURRENT, 0),
    (_COMPARATOR, 0),
    (_RELEASE, 15),
    (_CAPACITY, 20),
    (_COMPARATOR, 30),
    (_RELEASE, 30),
    (_CURRENT, 45),
)
# A save begins when the line has been quiet for this long, and takes about half as long again.
_QUIET_MS = 125
_SAVE_SWEEP_MS = 8
_SAVED_S = 0.3
_LOADING_GAPS_MS = (0, 0, 20, 26, 32, 38, 44, 50, 0, 0)
# Holding a switch open is saved at once, and needs no editor.
_HOLD = 0xE1
_STATE_SAVES = 4
_POLL_GAPS_MS = (0, 140, 150, 160, 300)
_CHANGED = (0x10, 0x18, 0x19, 0x20, 0x24, 0x25, 0x28, 0x2A)
_POLLS_AFTER_EXIT = 12


class Client(EmulatedBoard):
    """A board, and the longest that each kind of request to it has waited."""

    def __init__(self, product: Product) -> None:
        super().__init__(product, crc=True)
        self.worst_ms: dict[str, float] = defaultdict(float)
        self._replied_ns = 0
        self.hardware.jbd_line.to_host.on_start_bit = self._note_reply
        self._flagged = False
        self._flagged_ns = self._sample_period_ns = 0
        self.hardware.watchers.append(self._note_flag)
        self.run_until_closed()
        # Start-up ends when its record is in flash, and its code has been unloaded.
        self.run_for(1.5)

    def _note_reply(self) -> None:
        self._replied_ns = self._replied_ns or self.now_ns

    def _note_flag(self) -> None:
        flagged = self.hardware.chips[0].alert
        if flagged and not self._flagged:
            self._sample_period_ns = self.now_ns - self._flagged_ns
            self._flagged_ns = self.now_ns
        self._flagged = flagged

    def _wire_ns(self, request: bytes) -> int:
        return 1000 * len(request) * self.hardware.jbd_line.to_mcu.byte_us

    def timed(self, what: str, request: bytes) -> bytes:
        """From the request's last byte to the reply's first. It returns at the reply's last."""
        ended_ns = self.now_ns + self._wire_ns(request)
        self._replied_ns = 0
        status, data = self.ask(request)
        if status:
            raise RuntimeError(f"{request.hex()} was refused")
        self.worst_ms[what] = max(self.worst_ms[what], (self._replied_ns - ended_ns) / 1e6)
        return data

    def aim(self, request: bytes, lead_ms: int) -> None:
        """Wait until this request would end that long before a sample is flagged."""
        start_ns = self._flagged_ns - 1_000_000 * lead_ms - self._wire_ns(request)
        self.run_for((start_ns - self.now_ns) % self._sample_period_ns / 1e9)

    def flipping(self, what: str, register: int, bit: int) -> bytes:
        """A write that changes this bit of what the register holds now."""
        word = int.from_bytes(self.timed(what, request_frame(_READ, register)))
        return request_frame(_WRITE, register, (word ^ bit).to_bytes(2))

    def figures(self) -> Iterator[Figure]:
        for what, worst_ms in self.worst_ms.items():
            yield Figure(what, worst_ms, _BUDGET_MS, "ms")


def later_writes(product: Product) -> Iterator[Figure]:
    """A client that polls or reads before it writes, as apps do."""
    client = Client(product)
    loading = "a read while the editor loads"
    client.aim(_ENTER, 0)
    client.timed("entering factory mode", _ENTER)
    for gap_ms in _LOADING_GAPS_MS:
        client.run_for(gap_ms / 1000)
        write = client.flipping(loading, *_RELEASE)
    client.run_for(_SAVED_S)
    client.aim(write, 0)
    client.timed("the first write, after a pause", write)
    # The first save makes the files.
    client.run_for(2 * _SAVED_S)

    for trial, ((register, bit), lead_ms) in enumerate(_SWEEP):
        kind = "a comparator's write" if (register, bit) == _COMPARATOR else "a write"
        in_save = "a read during a save"
        next_write = client.flipping(in_save, *_RELEASE)
        write = client.flipping(in_save, register, bit)
        client.aim(write, lead_ms)
        client.timed(kind, write)
        if trial % 2 and register != _RELEASE[0]:
            client.timed(f"a write straight after {kind}", next_write)
        else:
            client.timed(f"a read straight after {kind}", request_frame(_READ, register))
        client.run_for((_QUIET_MS + trial * _SAVE_SWEEP_MS) / 1000)
        client.timed(in_save, _POLL)
        client.run_for(_SAVED_S)

    client.timed("a write", client.flipping(in_save, *_RELEASE))
    client.timed("the exit straight after a write", _LEAVE)
    client.timed("a poll straight after the exit, which saves", _POLL)
    yield from client.figures()


def first_write(product: Product) -> Iterator[Figure]:
    """A client that writes as soon as it has entered factory mode."""
    client = Client(product)
    client.ask(_ENTER)
    release_mv = product.settings["cell_overvoltage_release_mv"] - 1
    write = request_frame(_WRITE, _RELEASE[0], release_mv.to_bytes(2))
    client.timed("the first write, without a pause", write)
    client.timed("a poll straight after that", _POLL)
    yield from client.figures()


def whole_session(product: Product) -> Iterator[Figure]:
    """Polls meet a save of the state. Then a client writes a file of settings without a pause."""
    client = Client(product)
    for trial in range(_STATE_SAVES):
        client.ask(request_frame(_WRITE, _HOLD, bytes((0, trial % 2 == 0))))
        client.run_for(trial * _SAVE_SWEEP_MS / 1000)
        for gap_ms in _POLL_GAPS_MS:
            client.timed("a poll as the state is saved, with no code loaded", _POLL)
            client.run_for(gap_ms / 1000)

    # Outside factory mode, this gives the first 40 registers and loads nothing ahead.
    words = client.ask(request_frame(_READ, 0xFA, bytes((0, 0, 40))))[1][3:]
    client.timed("entering factory mode", _ENTER)
    for register in range(0x10, 0x38):
        word = int.from_bytes(words[2 * (register - 0x10) :][:2]) ^ (register in _CHANGED)
        write = request_frame(_WRITE, register, word.to_bytes(2))
        client.timed("forty writes without a pause, eight of which change", write)
    client.timed("the exit straight after those", _LEAVE)
    for _ in range(_POLLS_AFTER_EXIT):
        client.timed("polls without a pause after that", _POLL)
    yield from client.figures()


def _around_changes(product: Product) -> Iterator[Figure]:
    for client in (later_writes, first_write, whole_session):
        yield from client(product)


def settings_writes() -> Iterator[Figure]:
    return _around_changes(load_product())


def settings_writes_at_thirty_cells() -> Iterator[Figure]:
    return _around_changes(load_product("nmc-100a"))


def settings_writes_with_everything_on() -> Iterator[Figure]:
    return _around_changes(load_product("lfp-48v-150a", changes=EVERYTHING_ON))
