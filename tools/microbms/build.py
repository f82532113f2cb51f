"""Compiles the device code for one product, and writes it out."""

import struct
from functools import cache
from itertools import accumulate
from pathlib import Path
from subprocess import PIPE

import mpy_cross

from microbms import device, fit
from microbms.errors import UserError
from microbms.linking.program import MAIN, Form, link
from microbms.linking.scopes import module_name
from microbms.modules import MODULES
from microbms.product import Product
from microbms.uf2 import module_uf2

UF2_NAME = "microbms.uf2"
PAGES = "boards/common/pages.bin"
_STM32_BOOT = "boards/common/stm32_boot.py"
# MicroPython starts these two only as source.
_SCRIPTS = {MAIN: "main.py", _STM32_BOOT: "boot.py"}
# With less heap than this, a board gets the tight form of the program.
_ROOMY_HEAP_BYTES = 160_000
# Plain Python that is also valid viper. Code for the RP2040 runs on every other board too.
_KERNELS = "/kernels.py"
_MACHINE_CODE = ("-X", "emit=viper", "-march=armv6m")
# Any other processor, or another release's format of machine code, is left with the bytecode.
_IF_ARM = """
try:
    from {}_arm import *
except ValueError:
    pass
"""
_MADE_BY_LINKER = ("/early.py", "/core.py", _KERNELS)
# Only the plain form spends RAM on them.
_NO_LINE_NUMBERS = ("-O3",)


def form_for(product: Product) -> Form:
    roomy = MODULES[product.board.module].heap_bytes >= _ROOMY_HEAP_BYTES
    return Form.LINKED if roomy else Form.TIGHT


def device_files(product: Product, form: Form | None = None) -> dict[str, bytes]:
    """Everything for the board's file system, by path. Unless a form is forced, it must fit."""
    files, live_bytes = compiled(product, form or form_for(product))
    if form is None:
        fit.check_flash(product, files)
        fit.check_heap(product, live_bytes)
    return files


def compiled(product: Product, form: Form) -> tuple[dict[str, bytes], int]:
    """The files, and an estimate of the heap that they take between edits."""
    blank = link(product, form, None)
    files = _compiled(blank.with_room(fit.LEAST_ROOM).modules, form)
    lasting = (files.get(path.removesuffix(".py") + ".mpy", b"") for path in blank.lasting)
    live_bytes = fit.live_bytes(product, lasting, form is Form.TIGHT)
    program = blank.with_room(fit.room_on(product, live_bytes))
    files = _compiled(program.modules, form)
    if program.pages:
        pages = [compile_module("page.py", text, _NO_LINE_NUMBERS) for text in program.pages]
        files[PAGES] = _packed(pages)
    return files, live_bytes


def _compiled(modules: dict[str, str], form: Form) -> dict[str, bytes]:
    files = {}
    for path, text in modules.items():
        stem = path.removesuffix(".py")
        if path in _SCRIPTS:
            files[_SCRIPTS[path]] = text.encode()
        elif path.endswith(_KERNELS):
            files[stem + "_arm.mpy"] = compile_module(stem + "_arm.py", text, _MACHINE_CODE)
            files[stem + ".mpy"] = compile_module(path, text + _IF_ARM.format(module_name(path)))
        else:
            numbered = form is Form.PLAIN
            files[stem + ".mpy"] = compile_module(path, text, () if numbered else _NO_LINE_NUMBERS)
    return files


def _packed(pages: list[bytes]) -> bytes:
    offsets = accumulate(map(len, pages[:-1]), initial=4 * len(pages))
    return struct.pack(f">{len(pages)}I", *offsets) + b"".join(pages)


@cache
def compile_module(name: str, source: str, options: tuple[str, ...] = ()) -> bytes:
    # Tracebacks then name the module, which is in RAM already, and not its path as well.
    module = module_name(name)
    compiler = mpy_cross.run(*options, "-s", module, "-", stdin=PIPE, stdout=PIPE, stderr=PIPE)
    code, complaint = compiler.communicate(source.encode())
    if compiler.returncode:
        raise UserError(f"{name} does not compile: {' '.join(complaint.decode().split())}")
    return bytes(code)


def write_files(files: dict[str, bytes], folder: Path) -> None:
    try:
        for name, content in files.items():
            path = folder / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
    except OSError as error:
        raise UserError(f"cannot write {error.filename}: {error.strerror}") from error


def _remove_earlier_build(folder: Path) -> None:
    """Whoever copied the folder would get a mixture of two. What no build writes is left."""
    sources = [path for name in device.PACKAGES for path in (device.ROOT / name).rglob("*.py")]
    names = [path.relative_to(device.ROOT).as_posix() for path in sources]
    names += [f"boards/common{ending}" for ending in _MADE_BY_LINKER]
    stems = [name.removesuffix(".py") for name in names]
    written = [UF2_NAME, PAGES, *(stem + end for stem in stems for end in (".mpy", "_arm.mpy"))]
    boot = folder / _SCRIPTS[_STM32_BOOT]
    try:
        if boot.is_file() and _first_line(boot) == _first_line(device.ROOT / _STM32_BOOT):
            written.append(boot.name)
        for name in written:
            if (folder / name).is_file():
                (folder / name).unlink()
    except OSError as error:
        raise UserError(f"cannot remove {error.filename}: {error.strerror}") from error


def _first_line(path: Path) -> bytes:
    return path.read_bytes().partition(b"\n")[0].strip()


def build(product: Product, folder: Path, form: Form | None = None) -> dict[str, bytes]:
    """Write the files, and for a Pico a UF2 that holds them. Returns the files."""
    if (folder / "boards" / "main.py").exists():
        raise UserError(f"{folder} holds the firmware's source; build into a folder of its own")
    files = device_files(product, form)
    _remove_earlier_build(folder)
    write_files(files, folder)
    if product.board.port == "rp2":
        write_files({UF2_NAME: module_uf2(files, product.board.module)}, folder)
    return files
