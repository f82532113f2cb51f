"""Real MicroPython unpacks, hashes, starts a slot, and goes back. Run with -s for the times."""

import pytest

from host_tests.firmware.storage.owner import sealed
from host_tests.firmware.update.field import plug_in, send
from host_tests.support import CLOSED, OPEN, record_switches, switches
from host_tests.tools.commands.wires import Wire
from microbms.build import device_files
from microbms.jbd.history import decode
from microbms.linking import program
from microbms.linking.program import Form
from microbms.pico.board import EmulatedBoard
from microbms.pico.harness import STACK_BYTES
from microbms.product import load_product
from microbms.uf2 import file_system_uf2
from microbms.update.image import Image
from microbms.update.link import UpdateLink

TRIAL_S = 2
# With less than this left, MicroPython refuses the next call.
SPARE_STACK_BYTES = 256
# Nothing but the selector's timer can end this.
FEEDS_THE_WATCHDOG = b"""
import machine, time
watchdog = machine.WDT(timeout=8000)
while True:
    time.sleep(4)
    watchdog.feed()
"""


class PicoCable(Wire):
    """A port, and a clock, on which time passes only on the emulator."""

    def __init__(self, pico):
        super().__init__()
        self._pico = pico
        self.received = pico.received

    def answer(self, request):
        self._pico.hardware.jbd_line.to_mcu.send(request)

    def read(self, size):
        self._pico.run_until(lambda: self.received.endswith(b"\x77"), 0.2)
        return super().read(len(self.received))

    def sleep(self, seconds):
        self._pico.run_for(seconds)

    def monotonic(self):
        return self._pico.now_ns / 1e9


def newest_record(link):
    return decode(link._client.read(0xEF, bytes(4))).text


def needed_files(product):
    """The build without the modules that this board never imports. Each file costs 2 s here."""
    lasting = program.link(product, Form.LINKED).lasting
    used = {path.removesuffix(".py") + end for path in lasting for end in (".mpy", "_arm.mpy")}
    used.update(device_files(product, Form.TIGHT))
    return {name: data for name, data in device_files(product).items() if name in used}


@pytest.mark.pico
def test_one_update_is_undone_and_the_next_is_kept(pico_image, monkeypatch):
    """It starts at the restart into the first, since each start of the firmware costs most here."""
    old, new = load_product(), load_product(changes={"model_name": "updated"})
    settings = sealed({"values": {"barcode": "mine"}})
    flash = {
        **needed_files(old),
        "data/settings.a": settings,
        "data/settings.b": settings,
        "slots/1/main.py": FEEDS_THE_WATCHDOG,
        "slots/1.new": b"bad\n",
        "slots/pending": b"%d" % TRIAL_S,
    }
    pico = EmulatedBoard(old, file_system_uf2(flash))
    cable = plug_in(monkeypatch, PicoCable(pico))
    link = UpdateLink("cable")
    pico.run_for(60)
    assert (pico.resets, switches(pico)) == (0, OPEN)
    pico.run_until_closed(10)
    assert link.follow(TRIAL_S, lambda slots: None).trouble == "it hung, or was reset"

    changes = record_switches(pico)
    image = Image(new.board_name, new.chemistry, needed_files(new))
    began_s = cable.monotonic()
    sent_bytes = send(link, image)
    print(f"{sent_bytes} of {len(image.content)} bytes in {cable.monotonic() - began_s:.0f} s")
    assert changes == []
    assert newest_record(link) == "update to bad undone: it hung, or was reset"
    link.install(TRIAL_S)
    assert link.follow(TRIAL_S, lambda slots: None).stage == "good"
    print(f"open for {(changes[-1][0] - changes[0][0]) / 1e6:.1f} s")
    assert (pico.resets, switches(pico), link._client.read(0x05)) == (2, CLOSED, b"updated")
    assert pico.files()["data/settings.a"] == settings
    assert "Traceback" not in pico.console
    # Updates, and opening stored settings during a trial, make the deepest chains of calls.
    assert pico.deepest_stack_bytes < STACK_BYTES - SPARE_STACK_BYTES
