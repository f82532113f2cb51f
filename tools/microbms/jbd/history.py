"""A microbms board's history, read whole through its extension register."""

import struct
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import count
from typing import Protocol

from microbms.errors import UserError
from microbms.jbd.client import RefusedError
from microbms.textfile import printable

_COUNT = 0x07
_RECORD = 0xEF
_CHUNK_BYTES = 200
_FORMAT = 1
_HEADER = struct.Struct(">BBIiIIBHBBBB")
_SAMPLE = struct.Struct(">ihhBBB")
_SAMPLE_MS = 500
_DEGREES_OFFSET = 50
_EPOCH = datetime(2000, 1, 1)
_KINDS = ("fault", "fault_end", "alarm", "alarm_end", "reset", "settings", "storage", "interval")
_TRIES = 5


class Reader(Protocol):
    def read(self, register: int, query: bytes = b"") -> bytes: ...


@dataclass(frozen=True)
class Sample:
    # Relative to the trip.
    time_s: float
    current_a: float
    lowest_cell_v: float
    highest_cell_v: float
    hottest_cell_c: int
    coldest_cell_c: int
    switch_c: int


@dataclass(frozen=True)
class Record:
    time: str
    kind: str
    text: str
    voltage_v: float
    current_a: float
    remaining_ah: float
    capacity_ah: float
    charge_on: bool
    discharge_on: bool
    cells_v: list[float]
    temperatures_c: list[float]
    before: list[Sample]


def decode(data: bytes) -> Record | None:
    """None for a record that is damaged, or of a later format."""
    if len(data) < _HEADER.size or data[0] != _FORMAT:
        return None
    _, kind, seconds, current_ma, remaining_mah, capacity_mah, switches, last_ms, *counts = (
        _HEADER.unpack_from(data)
    )
    text_bytes, cells, probes, samples = counts
    body = struct.Struct(f">{text_bytes}s{cells + probes}h{samples * _SAMPLE.size}s")
    if len(data) != _HEADER.size + body.size or not cells * probes:
        return None
    text, *words, packed = body.unpack_from(data, _HEADER.size)
    times_ms = [-last_ms - _SAMPLE_MS * age for age in reversed(range(samples - 1))] + [0]
    return Record(
        time=(_EPOCH + timedelta(seconds=seconds)).isoformat(),
        kind=_KINDS[kind] if kind < len(_KINDS) else f"kind_{kind}",
        text=text.decode(errors="replace"),
        voltage_v=sum(words[:cells]) / 1000,
        current_a=current_ma / 1000,
        remaining_ah=remaining_mah / 1000,
        capacity_ah=capacity_mah / 1000,
        charge_on=bool(switches & 1),
        discharge_on=bool(switches & 2),
        cells_v=[mv / 1000 for mv in words[:cells]],
        temperatures_c=[dc / 10 for dc in words[cells:]],
        before=[
            Sample(ms / 1000, ma / 1000, low / 1000, high / 1000, *_celsius(*degrees))
            for ms, (ma, low, high, *degrees) in zip(
                times_ms, _SAMPLE.iter_unpack(packed), strict=False
            )
        ],
    )


def _celsius(hottest: int, coldest: int, switch: int) -> tuple[int, int, int]:
    return hottest - _DEGREES_OFFSET, coldest - _DEGREES_OFFSET, switch - _DEGREES_OFFSET


def read_history(client: Reader) -> list[Record]:
    """Oldest first. The board counts from its newest record, so one made meanwhile shifts all."""
    found: list[bytes] = []
    total = at_first = client.read(_COUNT)
    for index in count():
        for _ in range(_TRIES):
            data = _read_record(client, index)
            before, total = total, client.read(_COUNT)
            # A board that is short of RAM refuses a record that it has.
            withheld = data is None and index < int.from_bytes(total)
            if total == before and not withheld:
                break
        if withheld and found:
            raise UserError(
                f"the board refused record {index + 1} of {int.from_bytes(total)}; it may be short "
                "of RAM, so try again in a minute"
            )
        if data is None:
            break
        if total == at_first or data not in found:
            found.append(data)
    if not found and any(at_first):
        raise UserError("this board has a history, but not in microbms's form")
    records = [record for data in reversed(found) if (record := decode(data))]
    events = [record for record in records if record.kind != "interval"]
    # Events keep their order even if the clock was set back between them.
    merged: list[Record] = []
    intervals = [record for record in records if record.kind == "interval"]
    for event in events:
        while intervals and intervals[0].time < event.time:
            merged.append(intervals.pop(0))
        merged.append(event)
    return merged + intervals


def _read_record(client: Reader, index: int) -> bytes | None:
    """None past the last one."""
    data = b""
    while max(index, len(data)) <= 0xFFFF:
        try:
            chunk = client.read(_RECORD, struct.pack(">HH", index, len(data)))
        except RefusedError:
            break
        data += chunk
        if len(chunk) < _CHUNK_BYTES:
            return data
    return None


def as_text(records: list[Record]) -> str:
    lines = []
    for record in records:
        text = printable(record.text)
        lines.append(
            f"{record.time.replace('T', ' ')}  {record.kind.replace('_', ' '):9}"
            f"{record.voltage_v:7.2f} V {record.current_a:8.2f} A  "
            f"cells {min(record.cells_v):.3f}..{max(record.cells_v):.3f} V  "
            f"{min(record.temperatures_c):.1f}..{max(record.temperatures_c):.1f} °C  "
            f"{text}".rstrip()
        )
        lines += [
            f"{sample.time_s:+17.1f} s{'':21}{sample.current_a:8.2f} A  "
            f"cells {sample.lowest_cell_v:.3f}..{sample.highest_cell_v:.3f} V  "
            f"{sample.coldest_cell_c}..{sample.hottest_cell_c} °C, switch {sample.switch_c} °C"
            for sample in record.before
        ]
    return "\n".join(lines) or "The history is empty."
