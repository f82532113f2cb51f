"""A simulated board that starts from its own flash, and the real host code on a wire to it.

A test's image is small. It holds `main.py` and the end of `factory.py` as source, which the board
runs from wherever `sys.path` points, and some ballast. All other modules come from the checkout.
"""

import random
import zlib
from functools import cache
from types import SimpleNamespace

from host_tests.tools.commands.wires import Wire
from microbms import device
from microbms.product import load_product
from microbms.sim.simulation import Simulation
from microbms.update.image import Image
from microbms.update.link import UpdateLink

MAIN = (device.ROOT / "boards" / "main.py").read_text()
TRIAL_S = 3
MPY_HEADER = b"M\x06\x00\x1f"


def ballast(seed, size):
    """It packs about as well as bytecode does."""
    return MPY_HEADER + bytes(random.Random(seed).choices(range(160, 230), k=size - 4))


def files_of(edition, flaw=""):
    """`flaw` is code that runs before the firmware does. Editions share all files but two."""
    return {
        "main.py": f"{flaw}\n{MAIN}".encode(),
        "factory.py": f"EDITION = {edition}\n".encode(),
        "firmware/__init__.mpy": MPY_HEADER,
        "firmware/empty": b"",
        "firmware/same.mpy": ballast(0, 4096),
        "firmware/deep/changed.mpy": ballast(edition, 2500),
    }


def image_of(product, edition, flaw=""):
    return Image(product.board_name, product.chemistry, files_of(edition, flaw))


class Inflater:
    """MicroPython's `deflate.DeflateIO`, as far as reading goes."""

    def __init__(self, stream, form, window_bits):
        self._packed, self._window_bits = stream.read(), window_bits

    def readinto(self, buffer):
        inflater = zlib.decompressobj(-self._window_bits)
        try:
            data = inflater.decompress(self._packed, len(buffer))
        except zlib.error:
            raise OSError(22, "EINVAL") from None
        if not inflater.eof and len(data) < len(buffer):
            raise EOFError
        buffer[: len(data)] = data
        return len(data)


@cache
def compiled(source):
    return compile(source, "flash", "exec")


class FromFlash(dict):
    """The importer's sources."""

    def __init__(self, given, built):
        super().__init__(main="", factory=built)
        self._given = given

    def get(self, name):
        if name not in self:
            return None
        path = f"{self._given['sys'].path[0]}/{name}.py".lstrip("/")
        with self._given["os"].open(path, "rb") as file:
            return compiled(self[name] + file.read().decode())


class FieldBoard(Simulation):
    def __init__(self, product=None, volume=None):
        """Without a littlefs `volume`, it has the stand-in's flash with edition 1 at the root."""
        super().__init__(product or load_product())
        self.volume = volume
        self.deflate = SimpleNamespace(RAW=1, DeflateIO=Inflater)
        self.mcu._loader = self._load
        self.mcu.flash.files.update(files_of(1))
        self._built = self.product.factory_source()

    def _load(self, given):
        if self.volume:
            self.volume.cpu = self.mcu.cpu
            given["os"] = self.volume
        if self.deflate:
            given["deflate"] = self.deflate
        self.importer = device.Importer(given, FromFlash(given, self._built))
        return self.importer

    def start(self):
        assert self.run_until(
            lambda: self.hardware.charge_on and self.hardware.discharge_on, 8, 0.1
        )
        return self

    @property
    def edition(self):
        """Of the firmware that runs."""
        return self.importer("factory").EDITION

    @property
    def slots(self):
        if self.volume:
            files = self.volume.fs
            return files.listdir("slots") if "slots" in files.listdir("/") else []
        return self.mcu.flash.names_in("slots")

    def settle(self):
        assert self.run_until(lambda: self.mcu.bms and "pending" not in self.slots, 200, 0.5)


class Cable(Wire):
    """A port, and a clock, on which time passes only on the board."""

    def __init__(self, board):
        super().__init__()
        self.board = board
        # Given each request, it returns what reaches the board.
        self.meddle = lambda request: request

    def _take(self, byte):
        self.received.append(byte)
        if byte == 0x77 and self._reading:
            self.board.clock.after(0, self.board.pause)

    def answer(self, request):
        self._reading = False
        self.board.hardware.jbd_line.to_host.on_byte = self._take
        self.board.hardware.jbd_line.to_mcu.send(self.meddle(request))

    def read(self, size):
        self._reading = True
        self.board.run_for(0.5)
        self._reading = False
        return super().read(len(self.received))

    def sleep(self, seconds):
        self.board.run_for(seconds)

    def monotonic(self):
        return self.board.now_s


def plug_in(monkeypatch, cable):
    monkeypatch.setenv("MICROBMS_PORT", "cable")
    monkeypatch.delenv("MICROBMS_PASSWORD", raising=False)
    monkeypatch.setattr("microbms.jbd.client.open_port", lambda *_: cable)
    monkeypatch.setattr("microbms.jbd.client.time", cable)
    monkeypatch.setattr("microbms.update.link.time", cable)
    return cable


def connect(**options):
    return UpdateLink("cable", **options)


def send(link, image, show=lambda stage, at: None):
    return link.send(image, link.identity(), show)


def update(link, image, trial_s=TRIAL_S):
    send(link, image)
    link.install(trial_s)
    return link.follow(trial_s, lambda slots: None)
