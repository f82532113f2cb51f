"""The whole firmware on the stand-in, turned by hand, and wound back for every input."""

from contextlib import contextmanager, suppress
from types import SimpleNamespace

from host_tests.firmware.update.field import Inflater
from host_tests.soak.fuzz.snapshot import Snapshot
from microbms import device
from microbms.product import load_product
from microbms.standin import rp2
from microbms.standin.cpu import Cpu, Halted
from microbms.standin.flash import Flash
from microbms.standin.modules import modules_for
from microbms.standin.radio import Radio

_START_S = 4


class Board:
    def __init__(self, profile="bench", board=None, **settings):
        self.product = load_product(profile, board, settings)
        self.hardware = hardware = self.product.hardware()
        self.clock, self.flash, self.radio = hardware.clock, Flash(), Radio(hardware.clock)
        cpu = Cpu(hardware, "rp2")
        modules = modules_for(cpu, self.flash, self.radio)
        rp2.fit(modules, cpu, hardware.board.module)
        modules["deflate"] = SimpleNamespace(RAW=1, DeflateIO=Inflater)
        self.load = device.Importer(modules, {"factory": self.product.factory_source()})
        self.bms = self.keeper = self.scheduler = None

    def boot(self):
        start = self.load("boards.common.start")
        start.bms, start.keeper, start.scheduler = start._assemble()
        self.bms, self.keeper, self.scheduler = start.bms, start.keeper, start.scheduler
        self._editor = self.keeper._editor
        return self

    def start(self):
        self.boot().run_for(_START_S)
        assert self.bms.protection.self_test_passed
        return self

    def freeze(self, *modules):
        """Every `rewound` begins from here. These modules are loaded first, once for all."""
        for name in modules:
            self.load(name)
        while self.scheduler and self.task("GaugeTask")._work:
            self.run_for(0.1)
        self._snapshot = Snapshot(self)
        return self

    @contextmanager
    def rewound(self):
        """A reset ends the input. An error in any task is raised."""
        snapshot = self._snapshot
        snapshot.restore()
        self._snapshot = snapshot
        if scheduler := self.scheduler:
            ticks = self.load("boards.common.ports").port.ticks
            scheduler.__init__(ticks, scheduler._idle, scheduler.cycle, scheduler.tasks)
        with suppress(Halted):
            yield self
        for task in self.scheduler.tasks if self.scheduler else ():
            if task.last_error:
                raise task.last_error

    def run_for(self, seconds):
        end_us = self.clock.now_us + round(1e6 * seconds)
        woken = False
        while self.clock.now_us < end_us:
            wait_ms = self.scheduler.run_due(woken)
            left_ms = (end_us - self.clock.now_us) // 1000
            woken = self.scheduler._idle.wait(max(1, min(wait_ms, left_ms)))

    def task(self, kind):
        return next(task for task in self.scheduler.tasks if type(task).__name__ == kind)

    def controls(self):
        """What only a request with the right to may change."""
        # Asking the keeper for its editor would keep that loaded.
        self._editor = self.keeper._editor or self._editor
        settings = self._editor.settings
        changed = settings.differences(self.product.settings.values)
        return changed, dict(settings.held), self.bms.held_switches

    def check_settings(self):
        """Those in force are in range and in order, and safe for the cells."""
        changed = self.controls()[0]
        if changed:
            values = self.product.settings.changed(changed)
            for name, (low, high) in (
                self.load("firmware.editor").SAFE_MV[self.product.chemistry].items()
            ):
                assert low <= values[name] <= high, f"{name} is unsafe"


def held_bytes(*parts):
    """How much these objects hold in their own buffers and lists."""
    buffers = (value for part in parts for value in vars(part).values())
    return sum(len(each) for each in buffers if isinstance(each, bytes | bytearray | list | dict))
