"""`rp2.DMA`, between buffers and the I2C controllers. A transfer takes no time of its own."""

import struct

from microbms.standin import heap
from microbms.standin.i2c_block import MisuseError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from microbms.standin.cpu import Cpu
    from microbms.standin.paced_i2c import PacedI2c

_CHANNELS = 12
_EBUSY = 16
_INTERRUPT_LATENCY_US = 13
# The lowest bit and the width of each field of the control word.
_FIELDS = {
    "enable": (0, 1),
    "high_pri": (1, 1),
    "size": (2, 2),
    "inc_read": (4, 1),
    "inc_write": (5, 1),
    "ring_size": (6, 4),
    "ring_sel": (10, 1),
    "chain_to": (11, 4),
    "treq_sel": (15, 6),
    "irq_quiet": (21, 1),
    "bswap": (22, 1),
    "sniff_en": (23, 1),
    "busy": (24, 1),
    "write_err": (29, 1),
    "read_err": (30, 1),
    "ahb_err": (31, 1),
}
_ENABLE = 1 << 0
_INC_READ = 1 << 4
_INC_WRITE = 1 << 5
_CHAIN_SHIFT = 11
_TREQ_SHIFT = 15
_QUIET = 1 << 21
_BUSY = 1 << 24
_RING_SWAP_OR_SNIFF = 0xF << 6 | 3 << 22
_UNPACED = 0x3F
_DEFAULT_CTRL = _QUIET | _UNPACED << _TREQ_SHIFT | _INC_WRITE | _INC_READ | 2 << 2 | _ENABLE
_FORMATS = {1: "B", 2: "H", 4: "I"}
# A narrow write reaches a register in every lane of the bus.
_REPLICATED = {1: 0x01010101, 2: 0x00010001, 4: 1}
# Buffers get made-up addresses, when device code asks for one.
_RAM = 0x20000000
_BUFFER_SPACING = 0x10000


class Pointer:
    """An address register: a place in a buffer, or with no buffer a plain address."""

    def __init__(self, buffer: "Any" = None, at: int = 0) -> None:
        self.buffer = buffer
        self.at = at
        self.length = 0 if buffer is None else len(bytes(buffer))

    def check(self, size: int) -> None:
        if self.at + size > self.length:
            raise MisuseError(f"DMA ran past the end of a buffer of {self.length} bytes")


class Channel:
    def __init__(self, engine: "Engine", number: int) -> None:
        self._engine = engine
        self.number = number
        self.owner: DMA | None = None
        self.source, self.target = Pointer(), Pointer()
        self.left = self.reload = 0
        self.busy = self.raised = self.hard = False
        self.handler: Callable[[Any], object] | None = None
        self.interrupt = engine.cpu.clock.timer(self._interrupt)
        self.set_ctrl(number << _CHAIN_SHIFT)

    def set_ctrl(self, ctrl: int) -> None:
        self.ctrl = ctrl & (_BUSY - 1)
        self.size = 1 << (ctrl >> 2 & 3)
        self.treq = ctrl >> _TREQ_SHIFT & _UNPACED
        self.read_step = self.size if ctrl & _INC_READ else 0
        self.write_step = self.size if ctrl & _INC_WRITE else 0

    def trigger(self) -> None:
        """Only the count is reloaded: the addresses go on from where they were."""
        if self.busy or not self.ctrl & _ENABLE:
            return
        known_pace = self.treq == _UNPACED or self.treq in self._engine.pacers
        if self.ctrl & _RING_SWAP_OR_SNIFF or self.size not in _FORMATS or not known_pace:
            raise NotImplementedError(f"DMA with control word {self.ctrl:#x} is not modelled")
        self.left = self.reload
        self.busy = self.left > 0

    def move(self) -> None:
        source, target, size = self.source, self.target, self.size
        if source.buffer is None:
            value = self._engine.fifo_at(source.at).take() & (1 << 8 * size) - 1
        else:
            source.check(size)
            value = struct.unpack_from(_FORMATS[size], source.buffer, source.at)[0]
        if target.buffer is None:
            self._engine.fifo_at(target.at).put(value * _REPLICATED[size])
        else:
            target.check(size)
            struct.pack_into(_FORMATS[size], target.buffer, target.at, value)
        self.advance(1)

    def advance(self, transfers: int) -> None:
        self.source.at += transfers * self.read_step
        self.target.at += transfers * self.write_step
        self.left -= transfers
        if not self.left:
            self.busy = False
            if not self.ctrl & _QUIET:
                self.raised = True
                self.signal()
            chained = self.ctrl >> _CHAIN_SHIFT & 0xF
            if chained != self.number and chained < _CHANNELS:
                self._engine.channels[chained].trigger()
            self._engine.list_running()

    def coming_words(self, most: int) -> "tuple[int, ...]":
        """What it will read next, as far as its buffer goes."""
        source = self.source
        count = max(0, min(most, (source.length - source.at) // self.size))
        return struct.unpack_from(f"{count}{_FORMATS[self.size]}", source.buffer, source.at)

    def ends_unnoticed(self) -> bool:
        silent = self.handler is None or bool(self.ctrl & _QUIET)
        return silent and self.ctrl >> _CHAIN_SHIFT & 0xF == self.number

    def signal(self) -> None:
        if self.raised and self.handler and not self.interrupt.running:
            self.interrupt.start(_INTERRUPT_LATENCY_US)

    def _interrupt(self) -> None:
        cpu = self._engine.cpu
        if self.handler is None or cpu.hung or not cpu.alive:
            return
        if cpu.clock.now_us < cpu.stalled_until_us:
            self.interrupt.start(cpu.stalled_until_us - cpu.clock.now_us)
            return
        self.raised = False
        cpu.interrupt(self.handler, self.owner, self.hard)


class Engine:
    """The DMA block for one life of the processor."""

    def __init__(self, cpu: "Cpu") -> None:
        self.cpu = cpu
        self.channels = [Channel(self, number) for number in range(_CHANNELS)]
        self.running: list[Channel] = []
        # By the address of their data registers, and by their requests.
        self.fifos: dict[int, PacedI2c] = {}
        self.pacers: dict[int, PacedI2c] = {}
        self._buffers: list[Any] = []

    def fifo_at(self, address: int) -> "PacedI2c":
        if address not in self.fifos:
            raise MisuseError(f"DMA reached {address:#x}: neither a buffer nor an I2C FIFO")
        return self.fifos[address]

    def list_running(self) -> None:
        self.running = [each for each in self.channels if each.busy and each.ctrl & _ENABLE]

    def waiting_on(self, dreq: int) -> "list[Channel]":
        return [channel for channel in self.running if channel.treq == dreq]

    def serve(self) -> None:
        """Make every transfer that is asked for."""
        moved = True
        while moved:
            moved = False
            for channel in self.running:
                pacer = self.pacers.get(channel.treq)
                while channel.busy and (
                    pacer is None
                    or (pacer.offers_byte if channel.treq & 1 else pacer.wants_command)
                ):
                    channel.move()
                    moved = True

    def pointer_to(self, place: "Any") -> Pointer:
        if not isinstance(place, int):
            return Pointer(place)
        index, at = divmod(place - _RAM, _BUFFER_SPACING)
        if 0 <= index < len(self._buffers):
            return Pointer(self._buffers[index], at)
        return Pointer(None, place)

    def address_of(self, pointer: Pointer) -> int:
        if pointer.buffer is None:
            return pointer.at
        known = [id(buffer) for buffer in self._buffers] + [id(pointer.buffer)]
        index = known.index(id(pointer.buffer))
        if index == len(self._buffers):
            self._buffers.append(pointer.buffer)
        return _RAM + index * _BUFFER_SPACING + pointer.at


def _with_field(ctrl: int, name: str, value: "int | None") -> int:
    if value is None:
        return ctrl
    shift, width = _FIELDS[name]
    if int(value) >> width:
        raise ValueError("bad field value")
    return ctrl & ~((1 << width) - 1 << shift) | int(value) << shift


def _register(name: str) -> "Any":
    return property(
        heap.native(lambda self: self._get(name)),
        heap.native(lambda self, value: self.config(**{name: value})),
    )


class DMA:
    engine: Engine
    on_rp2350: bool

    def __init__(self) -> None:
        self.engine.cpu.check()
        free = [channel for channel in self.engine.channels if channel.owner is None]
        if not free:
            raise OSError(_EBUSY, "EBUSY")
        self._channel = free[0]
        self._channel.owner = self
        self._has_irq = False
        self.channel = self._channel.number

    read = _register("read")
    write = _register("write")
    count = _register("count")
    ctrl = _register("ctrl")

    def config(
        self,
        *,
        read: "Any" = None,
        write: "Any" = None,
        count: "int | None" = None,
        ctrl: "int | None" = None,
        trigger: bool = False,
    ) -> None:
        was_locked = heap.set_locked(False)
        try:
            channel, engine = self._open(changing=True), self.engine
            if read is not None:
                channel.source = engine.pointer_to(read)
            if write is not None:
                channel.target = engine.pointer_to(write)
            if count is not None:
                channel.reload = count
            if ctrl is not None:
                channel.set_ctrl(ctrl)
            if trigger:
                channel.trigger()
            if channel.busy:
                engine.list_running()
                engine.serve()
        finally:
            heap.set_locked(was_locked)

    @heap.native
    def active(self, value: object = None) -> bool:
        channel = self._open(changing=value is not None)
        if value:
            self.config(trigger=True)
        elif value is not None:
            channel.busy, channel.left = False, 0
            self.engine.list_running()
        return channel.busy

    def irq(self, handler: "Callable[[DMA], object] | None" = None, hard: bool = False) -> None:
        """The first call forgets a completion from before it, and later ones do not."""
        was_locked = heap.set_locked(False)
        try:
            channel = self._open(changing=False)
            channel.raised = channel.raised and self._has_irq
            self._has_irq = True
            channel.handler, channel.hard = handler, hard
            channel.signal()
        finally:
            heap.set_locked(was_locked)

    def close(self) -> None:
        """It does not stop a transfer."""
        if self._channel.owner is self:
            self._channel.owner = self._channel.handler = None
            self.channel = 0xFF

    def pack_ctrl(
        self,
        *,
        default: "int | None" = None,
        enable: "int | None" = None,
        high_pri: "int | None" = None,
        size: "int | None" = None,
        inc_read: "int | None" = None,
        inc_write: "int | None" = None,
        ring_size: "int | None" = None,
        ring_sel: "int | None" = None,
        chain_to: "int | None" = None,
        treq_sel: "int | None" = None,
        irq_quiet: "int | None" = None,
        bswap: "int | None" = None,
        sniff_en: "int | None" = None,
        write_err: "int | None" = None,
        read_err: "int | None" = None,
        busy: "int | None" = None,
        ahb_err: "int | None" = None,
    ) -> int:
        """The fields are spelled out, so that the linker knows their names for MicroPython's."""
        # MicroPython 1.25 puts the number two bits too low for an RP2350, partly into the ring's.
        own = (self.channel & 0xF) << _CHAIN_SHIFT - 2 * self.on_rp2350
        ctrl = _DEFAULT_CTRL | own if default is None else default
        ctrl = _with_field(ctrl, "enable", enable)
        ctrl = _with_field(ctrl, "high_pri", high_pri)
        ctrl = _with_field(ctrl, "size", size)
        ctrl = _with_field(ctrl, "inc_read", inc_read)
        ctrl = _with_field(ctrl, "inc_write", inc_write)
        ctrl = _with_field(ctrl, "ring_size", ring_size)
        ctrl = _with_field(ctrl, "ring_sel", ring_sel)
        ctrl = _with_field(ctrl, "chain_to", chain_to)
        ctrl = _with_field(ctrl, "treq_sel", treq_sel)
        ctrl = _with_field(ctrl, "irq_quiet", irq_quiet)
        ctrl = _with_field(ctrl, "bswap", bswap)
        ctrl = _with_field(ctrl, "sniff_en", sniff_en)
        ctrl = _with_field(ctrl, "write_err", write_err)
        return _with_field(ctrl, "read_err", read_err)

    @staticmethod
    def unpack_ctrl(ctrl: int) -> "dict[str, int]":
        return {name: ctrl >> shift & (1 << width) - 1 for name, (shift, width) in _FIELDS.items()}

    def _get(self, name: str) -> int:
        channel = self._open(changing=False)
        if name == "count":
            return channel.left
        if name == "ctrl":
            return channel.ctrl | _BUSY * channel.busy
        return self.engine.address_of(channel.source if name == "read" else channel.target)

    def _open(self, changing: bool) -> Channel:
        self.engine.cpu.check()
        channel = self._channel
        if channel.owner is not self:
            raise ValueError("channel closed")
        if channel.busy and channel.treq in self.engine.pacers:
            self.engine.pacers[channel.treq].catch_up(changing)
        return channel
