"""The baseline, which runs on the Pico: the same cycle, written the usual MicroPython way.

It uses floats, new lists and soft interrupts, and wastes nothing on purpose: it reads blocks, has
a table for CRCs, runs straight from ALERT and sleeps in `poll`. It is spared all else that the
firmware does, and finds the chips already set up.
"""

import json
import math
import select
import struct
import time

import probe  # type: ignore[import-not-found]
from machine import ADC, I2C, UART, Pin, Timer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_time: "Any" = time
CHARGE, DISCHARGE = 1, 2
ADDRESS = 0x08
RETRY_S = 1.0


def crc_of(byte: int) -> int:
    for _ in range(8):
        byte = (byte << 1 ^ 0x07 if byte & 0x80 else byte << 1) & 0xFF
    return byte


CRC = bytes(crc_of(byte) for byte in range(256))


def celsius(ratio: float, beta_k: int) -> float:
    return 1 / (1 / 298.15 + math.log(ratio / (1 - ratio)) / beta_k) - 273.15


class Chip:
    def __init__(self, i2c: I2C, job: "Any") -> None:
        self.i2c = i2c
        self.job = job
        self.cells: list[float] = []
        self.temperatures: list[float] = []
        self.current = 0.0
        self.tripped = False

    def read(self, register: int, count: int, header: "tuple[int, ...]") -> bytes:
        wire = self.i2c.readfrom_mem(ADDRESS, register, 2 * count)
        crc = 0
        for byte in header:
            crc = CRC[crc ^ byte]
        data = []
        for at in range(0, len(wire), 2):
            if CRC[crc ^ wire[at]] != wire[at + 1]:
                raise OSError("bad CRC")
            data.append(wire[at])
            crc = 0
        return bytes(data)

    def write(self, register: int, *data: int) -> None:
        frame = [register]
        crc = CRC[CRC[ADDRESS << 1] ^ register]
        for byte in data:
            frame += [byte, CRC[crc ^ byte]]
            crc = 0
        self.i2c.writeto(ADDRESS, bytes(frame))


class Bq76940(Chip):
    def __init__(self, i2c: I2C, job: "Any") -> None:
        super().__init__(i2c, job)
        gain, offset = struct.unpack("Bb", self.get(0x50, 2))
        self.gain = (365 + ((gain & 0x0C) << 1 | self.get(0x59, 1)[0] >> 5)) * 1e-6
        self.offset = offset / 1000

    def get(self, register: int, count: int) -> bytes:
        return self.read(register, count, (ADDRESS << 1 | 1,))

    def poll(self) -> bool:
        status = self.get(0x00, 1)[0]
        self.tripped = status & 0x0F != 0
        if not status & 0x80:
            return False
        words = struct.unpack(">19Hh", self.get(0x0C, 40))
        self.write(0x00, 0x80)
        self.cells = [word * self.gain + self.offset for word in words[:15]]
        self.temperatures = [celsius(w * 382e-6 / 3.3, self.job["beta_k"]) for w in words[16:19]]
        self.current = words[19] * 8.44e-6 / self.job["shunt_ohms"]
        return True

    def switch(self, wanted: int) -> None:
        self.write(0x05, 0x40 | wanted)

    def clear(self) -> None:
        self.write(0x00, 0x0F)


class Bq76952(Chip):
    def __init__(self, i2c: I2C, job: "Any") -> None:
        super().__init__(i2c, job)
        # Full scans, at the firmware's own pace.
        self.write(0x66, 0x80, 0)

    def get(self, register: int, count: int) -> bytes:
        return self.read(register, count, (ADDRESS << 1, register, ADDRESS << 1 | 1))

    def poll(self) -> bool:
        self.tripped = self.get(0x03, 1)[0] != 0
        if not self.get(0x62, 1)[0]:
            return False
        words = struct.unpack("<20h", self.get(0x14, 40))
        kelvins = struct.unpack("<6h", self.get(0x70, 12))
        self.write(0x62, 0xFF, 0xFF)
        self.cells = [word / 1000 for word in words[:16]]
        self.temperatures = [word / 10 - 273.15 for word in kelvins]
        self.current = words[19] * 6.25e-6 / self.job["shunt_ohms"]
        return True

    def switch(self, wanted: int) -> None:
        off = 0x0A | (0 if wanted & CHARGE else 0x04) | (0 if wanted & DISCHARGE else 0x01)
        self.write(0x3E, 0x97, 0x00, off)
        self.write(0x60, ~(0x97 + off) & 0xFF, 5)

    def clear(self) -> None:
        self.write(0x3E, 0x9C, 0x00)


class Limit:
    def __init__(self, row: "list[Any]") -> None:
        self.reading, self.sense, self.trip, self.release, self.delay_s, self.blocks = row
        self.passed_s: float | None = None
        self.tripped = False

    def update(self, value: float, elapsed_s: float) -> None:
        if self.tripped:
            self.tripped = (value - self.release) * self.sense > 0
        elif (value - self.trip) * self.sense > 0:
            self.passed_s = 0.0 if self.passed_s is None else self.passed_s + elapsed_s
            self.tripped = self.passed_s >= self.delay_s
        else:
            self.passed_s = None


class Bms:
    def __init__(self, job: "Any") -> None:
        self.job = job
        kind = Bq76952 if job["front_end"] == "bq76952" else Bq76940
        self.chips = [
            kind(I2C(bus, sda=Pin(sda), scl=Pin(scl), freq=job["i2c_hz"]), job)
            for bus, sda, scl in job["chips"]
        ]
        self.adcs = {pin: ADC(Pin(pin)) for _, _, _, pin in job["sensors"] if pin}
        self.limits = [Limit(row) for row in job["limits"]]
        self.gates = [(Pin(pin, Pin.OUT, value=0), switch) for pin, switch in job["gates"]]
        self.cells: list[float] = []
        self.temperatures: list[tuple[str, float]] = []
        self.remaining_ah = job["capacity_ah"] / 2
        self.closed = 0
        self.tripped_s = self.unjudged_s = 0.0
        self.timer = Timer()
        self.ran_at_ms = _time.ticks_ms()

    def on_sample(self, source: object) -> None:
        self.timer.init(mode=Timer.ONE_SHOT, period=self.job["period_ms"], callback=self.on_sample)
        before_ms, self.ran_at_ms = self.ran_at_ms, _time.ticks_ms()
        self.run(_time.ticks_diff(self.ran_at_ms, before_ms))

    def run(self, elapsed_ms: int) -> None:
        elapsed_s = elapsed_ms / 1000
        self.unjudged_s += elapsed_s
        # Like the firmware, one chip's sample to a cycle.
        if any(chip.poll() for chip in self.chips) and all(chip.cells for chip in self.chips):
            values = self.measure()
            for limit in self.limits:
                limit.update(values[limit.reading], self.unjudged_s)
            self.unjudged_s = 0.0
        self.remaining_ah += self.chips[0].current * elapsed_s / 3600

        wanted = CHARGE | DISCHARGE if self.cells else 0
        for limit in self.limits:
            if limit.tripped:
                wanted &= ~limit.blocks
        self.tripped_s = self.tripped_s + elapsed_s if self.chips[0].tripped else 0.0
        if self.tripped_s:
            wanted &= CHARGE
        if self.tripped_s > RETRY_S:
            self.chips[0].clear()
        if wanted != self.closed:
            self.closed = wanted
            for pin, switch in self.gates:
                pin.value(wanted & switch)
            for chip in self.chips:
                chip.switch(wanted)

    def measure(self) -> "dict[str, float]":
        self.cells = cells = [volts for chip in self.chips for volts in chip.cells]
        self.temperatures = [
            (place, celsius(self.adcs[pin].read_u16() / 65535, self.job["beta_k"]))
            if pin
            else (place, self.chips[chip].temperatures[ts - 1])
            for place, chip, ts, pin in self.job["sensors"]
        ]
        on_cells = [value for place, value in self.temperatures if place == "cell"]
        by_place = dict(self.temperatures)
        highest, lowest = max(cells), min(cells)
        return {
            "highest_cell": highest,
            "lowest_cell": lowest,
            "spread": highest - lowest,
            "pack": sum(cells),
            "current": self.chips[0].current,
            "discharge": -self.chips[0].current,
            "hottest_cell": max(on_cells),
            "coldest_cell": min(on_cells),
            "switch": by_place["switch"],
            "ambient": by_place.get("ambient", 25.0),
            "soc": self.remaining_ah / self.job["capacity_ah"],
        }

    def reply(self, register: int) -> bytes:
        if register == 0x04:
            data = b"".join(struct.pack(">H", round(volts * 1000)) for volts in self.cells)
        else:
            capacity_ah = self.job["capacity_ah"]
            data = struct.pack(
                ">HhHH10sBBBBB",
                round(sum(self.cells) * 100),
                round(self.chips[0].current * 100),
                round(self.remaining_ah * 100),
                round(capacity_ah * 100),
                bytes(10),
                0x21,
                round(100 * self.remaining_ah / capacity_ah),
                self.closed,
                len(self.cells),
                len(self.temperatures),
            ) + b"".join(struct.pack(">H", round(c * 10) + 2731) for _, c in self.temperatures)
        checksum = struct.pack(">H", -(sum(data) + len(data)) & 0xFFFF)
        return bytes((0xDD, register, 0, len(data))) + data + checksum + b"\x77"


def main() -> None:
    with open("usual.json") as file:
        job = json.load(file)
    probe.watch(Bms)
    bms = Bms(job)
    gate = Pin(job["discharge_gate"])
    Pin(job["trip"], Pin.IN, Pin.PULL_DOWN).irq(lambda pin: gate.off(), Pin.IRQ_FALLING)
    bms.on_sample(None)
    for alert in job["alerts"]:
        Pin(alert, Pin.IN, Pin.PULL_DOWN).irq(bms.on_sample, Pin.IRQ_RISING)

    number, tx, rx = job["jbd"]
    uart = UART(number, 9600, tx=Pin(tx), rx=Pin(rx))
    poller = select.poll()
    poller.register(uart, select.POLLIN)
    request = b""
    while True:
        poller.poll()
        request = (request + uart.read())[-7:]
        if request[:2] == b"\xdd\xa5" and request[6:] == b"\x77":
            uart.write(bms.reply(request[2]))
