"""A build on real MicroPython, alone in a heap of a board's size, with the stand-in on the host.

Unlike `unix_port`, the models take none of that heap, and a client can talk to the board.
"""

import json
import operator
import subprocess
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from microbms import standin
from microbms.build import compile_module
from microbms.compact import compact
from microbms.product import Product
from microbms.sim.simulation import Simulation

_GIVEN = ("machine", "micropython", "time", "select", "pyb")
# For the tether itself. It takes away what it leaves of this.
_SPARE_BYTES = 40_000


class TetheredBoard(Simulation):
    """`folder` holds the build, and is the board's file system. It takes no time to write."""

    command: Sequence[str] = (sys.executable, "-m", "micropython_unix")
    # How much more heap the same firmware takes with 64-bit words, measured against a 32-bit build.
    wider_by = 1.63

    def __init__(self, product: Product, folder: Path, heap_bytes: int) -> None:
        super().__init__(product)
        self.mcu._loader = lambda given: partial(self._import, given)
        self._folder = folder
        self._heap_bytes = round(heap_bytes * self.wider_by)
        source = Path(standin.__file__).with_name("tether.py").read_text("utf-8")
        # Its names fill MicroPython's first pools. Past 60, the firmware would get the third free.
        source = compact({"tether.py": source})["tether.py"]
        (folder / "tether.mpy").write_bytes(compile_module("tether.py", source))
        # The most that were loaded between two waits, once the loop was running.
        self.most_pages_in_a_turn = 0

    def live_bytes(self) -> int:
        """As a 32-bit board would count them, and without the pages, which it drops."""
        return round(self._live_bytes() / self.wider_by)

    def _import(self, given: dict[str, Any], name: str) -> object:
        if name == "main":
            self._run_main(given)
        # The host cannot see into the firmware. It only knows whether the loop is running.
        self._start = SimpleNamespace(bms=None, keeper=None, scheduler=None)
        return self._start

    def _run_main(self, given: dict[str, Any]) -> None:
        heap = f"heapsize={self._heap_bytes * 33 // 32 + _SPARE_BYTES}"
        with subprocess.Popen(
            [*self.command, "-X", heap, "-c", "import tether"],
            cwd=self._folder,
            env={"MICROPYPATH": ":"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        ) as process:
            self._pages_in_turn: int | None = None
            link = _Link(process, SimpleNamespace(), self._note_wait)
            link.add_services(
                begin=partial(self._begin, given),
                room=lambda _: given["os"].statvfs(""),
                count_page=self._count_page,
            )
            try:
                link.serve()
            finally:
                process.kill()

    def _begin(
        self, given: dict[str, Any], _: object, live_bytes: Any, task_errors: Any
    ) -> list[object]:
        self._live_bytes: Callable[[], int] = live_bytes
        self.task_errors: Callable[[], list[str]] = task_errors
        scripts = [name for name in ("boot", "main") if (self._folder / f"{name}.py").exists()]
        modules = [[name, given[name]] for name in _GIVEN if name in given]
        mount_point = given["os"].getcwd() if self.mcu.stm32 else "/"
        return [mount_point, self._heap_bytes, round(100 * self.wider_by), scripts, modules]

    def _count_page(self, _: object) -> None:
        if self._pages_in_turn is not None:
            self._pages_in_turn += 1
            self.most_pages_in_a_turn = max(self.most_pages_in_a_turn, self._pages_in_turn)

    def _note_wait(self) -> None:
        self._pages_in_turn = 0
        self._start.scheduler = self


class _Lent:
    """An object on the board. It can be called, and so can its methods."""

    def __init__(self, link: "_Link", handle: int) -> None:
        self._link = link
        self.handle = handle

    def __call__(self, *arguments: object) -> Any:
        return self._link.call(self, "", *arguments)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        return partial(self._link.call, self, name)


class _Link:
    """The host's end of what `tether.py` describes."""

    def __init__(
        self, process: "subprocess.Popen[str]", first: object, on_wait: Callable[[], None]
    ) -> None:
        self._input: Any = process.stdin
        self._output: Any = process.stdout
        self._objects = [first]
        self._handles: dict[object, int] = {}
        self._lent: dict[int, _Lent] = {}
        self._on_wait = on_wait
        # How each reading is taken, and the value that the board has of it.
        self._readings: dict[int, Callable[[], int]] = {}
        self._told: dict[int, int] = {}
        # Those that count a UART's bytes.
        self._counts: list[int] = []
        self._disturbed = False
        self._services: dict[str, Callable[..., Any]] = {
            "get": getattr,
            "call": lambda target, keywords, *arguments: target(*arguments, **keywords),
            "follow": self._follow,
            "wait": self._wait,
            "set_item": operator.setitem,
        }

    def add_services(self, **services: Callable[..., Any]) -> None:
        self._services |= services

    def call(self, *call: object) -> Any:
        self._disturbed = True
        self._send("call", call)
        return self.serve()

    def serve(self) -> Any:
        """Until the board gives a result. Anything else that it prints is the end of it."""
        while (line := self._output.readline()).startswith('["call"'):
            target, service, *arguments = call = self._unpacked(json.loads(line)[1])
            buffers = {n: bytes(item) for n, item in enumerate(call) if type(item) is bytearray}
            try:
                result = self._services[service](target, *arguments)
            except OSError as error:
                self._send("errno", error.errno)
            else:
                changed = [(n, call[n].hex()) for n in buffers if call[n] != buffers[n]]
                self._send("result", result, changed)
        if not line.startswith('["result"'):
            self._input.close()
            raise RuntimeError(f"MicroPython stopped:\n{line}{self._output.read()}")
        return self._unpacked(json.loads(line)[1])

    def _follow(self, target: Any, key: int) -> None:
        self._readings[key] = target if callable(target) else partial(target.__getitem__, key)
        if getattr(target, "__name__", "") == "any":
            self._counts.append(key)

    def _wait(self, poller: Any, timeout_ms: int, ask: Callable[[], bool], ready: bool) -> None:
        self._ask_streams, self._ready, self._disturbed = ask, ready, False
        poller.register(self, 1)
        poller.ipoll(timeout_ms)
        self._on_wait()

    def ioctl(self, request: int, events: int) -> bool:
        """Only an interrupt handler, or a byte, can have made one of the board's streams ready."""
        if self._disturbed or any(self._told[key] != self._readings[key]() for key in self._counts):
            self._ready, self._disturbed = self._ask_streams(), False
        return self._ready

    def _send(self, kind: str, content: object, buffers: Sequence[object] = ()) -> None:
        now = {key: read() for key, read in self._readings.items()}
        news, self._told = sorted(now.items() - self._told.items()), now
        message = json.dumps([kind, self._packed(content), buffers, news])
        self._input.write(f"{len(message):05}{message}")
        self._input.flush()

    def _packed(self, value: object) -> object:
        match value:
            case None | int() | str():
                return value
            case _Lent():
                return {"board": value.handle}
            case tuple() | list():
                return [self._packed(item) for item in value]
            case bytes():
                return {"hex": value.hex()}
        if value not in self._handles:
            self._handles[value] = len(self._objects)
            self._objects.append(value)
        return {"host": self._handles[value]}

    def _unpacked(self, value: object) -> Any:
        match value:
            case list():
                return [self._unpacked(item) for item in value]
            case {"host": [int(handle), str(member)]}:
                return getattr(self._objects[handle], member) if member else self._objects[handle]
            case {"board": int(handle)}:
                return self._lent.setdefault(handle, _Lent(self, handle))
            case {"dict": pairs}:
                return dict(self._unpacked(pairs))
            case {"hex": str(text)}:
                return bytearray.fromhex(text)
        return value
