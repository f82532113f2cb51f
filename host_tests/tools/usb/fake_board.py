"""A board's raw REPL on a pseudo-terminal. CPython runs the code, on a real littlefs."""

import builtins
import io
import os
import select
import threading
import tty
import zlib
from posixpath import dirname
from types import SimpleNamespace

from littlefs import LittleFS
from littlefs.errors import LittleFSError

BANNER = b"raw REPL; CTRL-B to exit\r\n>"
BLOCK_BYTES = 4096


class Gone(BaseException):
    pass


class FakeBoard:
    """The protocol is as in MicroPython's docs/reference/repl.rst, without raw paste."""

    def __init__(self, files=None, blocks=352, platform="rp2", **implementation):
        self.volume = LittleFS(
            block_size=BLOCK_BYTES, block_count=blocks, read_size=32, prog_size=256, cache_size=1024
        )
        self.platform = platform
        self.home = "/flash" if platform == "pyboard" else "/"
        self.volume.makedirs(self.home, exist_ok=True)
        for path, content in (files or {}).items():
            self.put(path, content)
        self.implementation = {
            "name": "micropython",
            "version": (1, 25, 0, ""),
            "_build": "RPI_PICO",
            "_machine": "Raspberry Pi Pico with RP2040",
            "_mpy": 0x1306,
            **implementation,
        }
        self.registers = {}
        self.events = []
        self.ignores_case = False
        self.factory = SimpleNamespace()
        self.changes = 0
        self.cut_at_change = None
        self.ignored_interrupts = 0
        self.on_write = lambda path, data: data
        self._thread = None

    def put(self, path, content):
        self.volume.makedirs(dirname(self._at(path)), exist_ok=True)
        with self.volume.open(self._at(path), "wb") as file:
            file.write(content)

    def files(self):
        found = {}
        for folder, _, names in self.volume.walk(self.home):
            for path in (f"{folder.rstrip('/')}/{name}" for name in names):
                with self.volume.open(path, "rb") as file:
                    found[path.removeprefix(self.home).lstrip("/")] = file.read()
        return found

    def __enter__(self):
        """Plug it in, and give its port."""
        self._terminal, self._other_end = os.openpty()
        tty.setraw(self._other_end)
        self._unplugging = False
        self._input = bytearray()
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()
        return os.ttyname(self._other_end)

    def __exit__(self, *_):
        self._unplugging = True
        self._thread.join()
        os.close(self._other_end)

    def _serve(self):
        scope, source, raw = self._fresh_scope(), bytearray(), False
        try:
            while True:
                byte = self._read(1)
                if byte == b"\x03":
                    self.ignored_interrupts -= 1
                    source.clear()
                elif byte == b"\x01" and self.ignored_interrupts < 0:
                    self._write(b"R\0" if source.endswith(b"\x05A") else b"\r\n" + BANNER)
                    source, raw = bytearray(), True
                elif byte == b"\x04" and not source:
                    self.events.append("soft reset")
                    scope = self._fresh_scope()
                    self._write(b"OK\r\nMPY: soft reboot\r\n" + BANNER)
                elif byte == b"\x04":
                    self._execute(bytes(source), scope)
                    source.clear()
                elif raw:
                    source += byte
        except Gone:
            os.close(self._terminal)

    def _execute(self, source, scope):
        self._write(b"OK")
        traceback = ""
        try:
            exec(source, scope)
        except LittleFSError as error:
            traceback = f"Traceback (most recent call last):\r\nOSError: {-error.code}\r\n"
        except Exception as error:
            traceback = f"Traceback (most recent call last):\r\n{error!r}\r\n"
        self._write(b"\x04" + traceback.encode() + b"\x04>")

    def _read(self, count):
        while len(self._input) < count:
            if select.select([self._terminal], [], [], 0.005)[0]:
                self._input += os.read(self._terminal, 4096)
            elif self._unplugging:
                raise Gone
        data = bytes(self._input[:count])
        del self._input[:count]
        return data

    def _write(self, data):
        os.write(self._terminal, data)

    def _at(self, path):
        return path if path.startswith("/") else f"{self.home.rstrip('/')}/{path}"

    def _change(self):
        """The cable, and with it the power, can go before any change to flash."""
        if self.changes == self.cut_at_change:
            raise Gone
        self.changes += 1

    def _changing(self, operation):
        def change(*paths):
            self._change()
            operation(*map(self._at, paths))

        return change

    def _open(self, path, mode):
        if mode == "rb":
            return self.volume.open(self._at(path), mode)
        self._change()
        return _Writer(self, path, self.volume.open(self._at(path), mode, buffering=0))

    def _ilistdir(self, folder):
        entries = self.volume.scandir(self._at(folder))
        return [(e.name, 0x4000 if e.type == 2 else 0x8000, 0, e.size) for e in entries]

    def _stat(self, path):
        if (path.lower() if self.ignores_case else path) not in self.files():
            raise OSError(2)

    def _statvfs(self, _):
        total = self.volume.block_count
        return BLOCK_BYTES, BLOCK_BYTES, total, total - self.volume.used_block_count

    def _watchdog(self, timeout):
        self.events.append(f"watchdog {timeout}")
        return SimpleNamespace(feed=lambda: self.events.append("fed"))

    def _fresh_scope(self):
        self.timers = []
        modules = {
            "os": SimpleNamespace(
                getcwd=lambda: self.home,
                chdir=self.events.append,
                stat=self._stat,
                statvfs=self._statvfs,
                ilistdir=self._ilistdir,
                listdir=lambda folder: self.volume.listdir(self._at(folder)),
                mkdir=self._changing(self.volume.mkdir),
                rmdir=self._changing(self.volume.rmdir),
                remove=self._changing(self.volume.remove),
                rename=self._changing(self.volume.rename),
                sync=lambda: self.events.append("sync"),
            ),
            "sys": SimpleNamespace(
                platform=self.platform,
                path=[""],
                implementation=SimpleNamespace(**self.implementation),
                stdin=SimpleNamespace(buffer=SimpleNamespace(read=self._read)),
                stdout=SimpleNamespace(write=lambda text: self._write(text.encode())),
            ),
            "machine": SimpleNamespace(
                mem32=self.registers,
                WDT=self._watchdog,
                Timer=lambda period, callback: self.timers.append(callback),
                reset=lambda: self.events.append("reset"),
            ),
            "pyb": SimpleNamespace(Flash=lambda start: "flash chip"),
            "vfs": SimpleNamespace(
                umount=lambda path: self.volume.unmount(),
                VfsLfs2=SimpleNamespace(mkfs=lambda chip: self.volume.format()),
                mount=lambda chip, path: (self.volume.mount(), self.volume.mkdir(path)),
            ),
            "time": SimpleNamespace(sleep_ms=lambda duration: None),
            **{name: __import__(name) for name in ("binascii", "hashlib", "io")},
            "deflate": SimpleNamespace(
                ZLIB=2, DeflateIO=lambda packed, _: io.BytesIO(zlib.decompress(packed.read()))
            ),
            "factory": self.factory,
        }
        own = {
            "__import__": lambda name, *_: modules[name],
            "open": self._open,
            "print": lambda text: self._write(f"{text}\r\n".encode()),
        }
        return {"__builtins__": {**vars(builtins), **own}}


class _Writer:
    """Keeps what was written before a cut, as FAT may. littlefs would leave the file empty."""

    def __init__(self, board, path, file):
        self._board, self._path, self._file = board, path, file

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._file.close()

    def write(self, data):
        self._board._change()
        self._file.write(self._board.on_write(self._path, bytes(data)))
