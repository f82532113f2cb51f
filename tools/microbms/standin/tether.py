"""Runs under real MicroPython: starts `main.py`, and passes what it asks of hardware to the host.

A message is JSON: a call (object, name, arguments, keywords), or its result. Calls go both ways,
since the host runs the interrupt handlers and polls the firmware's streams. The board ends each
with a line break, and the host begins each with its length.
"""

import binascii
import builtins
import gc
import json
import os
import sys

import vfs  # type: ignore[import-not-found, unused-ignore]

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_TICKS_PERIOD = 1 << 30
_LENGTH_DIGITS = 5
_POLL_REQUEST = 3
_gc: "Any" = gc
_sys: "Any" = sys
_import = __import__
_input = sys.stdin.buffer
# What the host has a handle on.
_lent: "list[Any]" = []
# The clock, what a UART holds and its status are read all the time, and change only while the host
# runs. So once one has been asked for, the host tells of its changes unasked.
_readings: "dict[int, int]" = {}


class Remote:
    def __init__(self, handle: int, member: str = "") -> None:
        self.handle = handle
        self.member = member

    def __getattr__(self, name: str) -> "Any":
        """Only constants and classes are fetched, which saves each call of a method a message."""
        return Remote(self.handle, name) if name.islower() else _ask(self, "get", name)

    def __call__(self, *arguments: object, **keywords: object) -> "Any":
        if self.member in ("ticks_ms", "any") and not arguments:
            if self.handle not in _readings:
                _ask(self, "follow", self.handle)
            return _readings[self.handle]
        return _ask(self, "call", keywords, *arguments)

    def __getitem__(self, key: int) -> "Any":
        if key not in _readings:
            _ask(self, "follow", key)
        return _readings[key]

    def __setitem__(self, key: int, value: int) -> None:
        _ask(self, "set_item", key, value)


class Time(Remote):
    @staticmethod
    def ticks_diff(end: int, start: int) -> int:
        return (end - start + _TICKS_PERIOD // 2) % _TICKS_PERIOD - _TICKS_PERIOD // 2


class Select(Remote):
    def poll(self) -> "Poll":
        return Poll(Remote(self.handle, "poll")())


class Poll:
    """To the host all streams are one, which it calls to learn whether any is ready."""

    def __init__(self, remote: Remote) -> None:
        self._remote = remote
        self._events: dict[Any, int] = {}

    def register(self, stream: object, events: int) -> None:
        self._events[stream] = events

    def __call__(self) -> bool:
        return any(each.ioctl(_POLL_REQUEST, self._events[each]) for each in self._events)

    def ipoll(self, timeout_ms: int) -> None:
        _ask(self._remote, "wait", timeout_ms, self, self())


class Gc:
    """Counts in a 32-bit board's bytes."""

    def __init__(self, width_percent: int) -> None:
        self._width_percent = width_percent
        self.collect = gc.collect

    def mem_free(self) -> int:
        return _gc.mem_free() * 100 // self._width_percent  # type: ignore[no-any-return]

    def threshold(self, amount_bytes: int) -> None:
        _gc.threshold(amount_bytes * self._width_percent // 100)


class Os:
    def __getattr__(self, name: str) -> "Any":
        return getattr(os, name)

    def statvfs(self, path: str) -> "Any":
        return _ask(Remote(0), "room")

    def rename(self, old: str, new: str) -> None:
        """A mounted `VfsPosix` takes two absolute paths for the same one."""
        here = os.getcwd().rstrip("/") + "/"
        os.rename(*(path[len(here) :] if path[0] == "/" else path for path in (old, new)))


def _ask(*call: object) -> "Any":
    try:
        return _exchange(call)
    except MemoryError:
        # The firmware might go on, but the two ends would be out of step.
        print("\nno memory left for the tether")
        sys.exit()


def _exchange(call: "tuple[Any, ...]") -> "Any":
    sys.stdout.write(json.dumps(["call", _packed(call)]) + "\n")
    while True:
        kind, content, buffers, news = json.loads(_input.read(int(_input.read(_LENGTH_DIGITS))))
        _readings.update(news)
        for place, text in buffers:
            call[place][:] = binascii.unhexlify(text)
        if kind == "result":
            return _unpacked(content)
        if kind == "errno":
            raise OSError(content)
        target, name, *arguments = _unpacked(content)
        result = (getattr(target, name) if name else target)(*arguments)
        sys.stdout.write(json.dumps(["result", _packed(result)]) + "\n")


def _packed(value: "Any") -> object:
    if value is None or isinstance(value, (bool, int, str)):
        return value
    if isinstance(value, Remote):
        return {"host": [value.handle, value.member]}
    if isinstance(value, (tuple, list)):
        return [_packed(item) for item in value]
    if isinstance(value, dict):
        return {"dict": [_packed(pair) for pair in value.items()]}
    if isinstance(value, (bytes, bytearray, memoryview)):
        return {"hex": binascii.hexlify(value).decode()}
    if value not in _lent:
        _lent.append(value)
    return {"board": _lent.index(value)}


def _unpacked(value: "Any") -> "Any":
    if isinstance(value, list):
        return [_unpacked(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "hex" in value:
        return binascii.unhexlify(value["hex"])
    return Remote(value["host"]) if "host" in value else _lent[value["board"]]


def _counted_import(name: str, *details: "Any") -> "Any":
    if name == "page":
        _ask(Remote(0), "count_page")
    return _import(name, *details)


def _live_bytes() -> int:
    """Without the pages that could give way."""
    for value in sys.modules["boards.common.pages"].__dict__.values():
        if isinstance(value, (dict, list)):
            value.clear()
    gc.collect()
    return _gc.mem_alloc() - _own_bytes  # type: ignore[no-any-return]


def _task_errors() -> "list[str]":
    scheduler = sys.modules["boards.common.core"].scheduler
    return [repr(task.last_error) for task in scheduler.tasks if task.last_error]


def _prepare() -> "tuple[int, list[str]]":
    modules = _sys.modules
    job = _ask(Remote(0), "begin", _live_bytes, _task_errors)
    mount_point, heap_bytes, width_percent, scripts, given = job
    modules["gc"] = Gc(width_percent)
    for name, module in given:
        modules[name] = {"time": Time, "select": Select}.get(name, Remote)(module.handle)
    modules["os"] = Os()
    builtins.__import__ = _counted_import  # type: ignore[assignment]
    files = vfs.VfsPosix(os.getcwd())
    vfs.umount("/")
    vfs.mount(files, mount_point)
    os.chdir(mount_point)
    sys.path[:] = [""]
    return heap_bytes, scripts


_heap_bytes, _scripts = _prepare()
gc.collect()
_ballast = bytearray(_gc.mem_free() - _heap_bytes)
_own_bytes = _gc.mem_alloc()
for _script in _scripts:
    __import__(_script)
