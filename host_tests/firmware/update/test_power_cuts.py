"""A power cut in every program and erase of an update, on a real littlefs image."""

import io
from contextlib import contextmanager
from stat import S_IFDIR, S_IFREG
from unittest.mock import patch

import pytest

from host_tests.firmware.storage.owner import change, setting, texts
from host_tests.firmware.storage.test_littlefs import (
    BLOCK,
    PICO_W_BLOCKS,
    Chip,
    Volume,
    content,
    cuts,
)
from host_tests.firmware.update.field import ballast, connect, files_of, image_of, send, update
from host_tests.support import CLOSED, switches
from microbms.build import device_files
from microbms.errors import UserError
from microbms.update.image import Image

FOLDER = 2


class QuietChip(Chip):
    def read(self, cfg, block, off, size):
        """The library's own logs every read, which takes most of this test's time."""
        return self.buffer[block * BLOCK + off : block * BLOCK + off + size]


class SlotVolume(Volume):
    """Adds what an update uses of `os`. Nothing is written once the processor has been reset."""

    def __init__(self, image=None):
        with patch(f"{Chip.__module__}.Chip", QuietChip):
            super().__init__(image)

    @contextmanager
    def _call(self):
        if self.cpu:
            self.cpu.check()
        with super()._call():
            yield

    def stat(self, path):
        with self._call():
            found = self.fs.stat(path)
        return (S_IFDIR if found.type == FOLDER else S_IFREG, 0, 0, 0, 0, 0, found.size)

    def statvfs(self, path):
        return BLOCK, BLOCK, PICO_W_BLOCKS, PICO_W_BLOCKS - self.fs.used_block_count

    @contextmanager
    def open(self, path, mode):
        # Unlike MicroPython, littlefs-python does not create a file that it is to append to.
        if mode == "ab" and path.rpartition("/")[2] not in self.listdir(path.rpartition("/")[0]):
            mode = "xb"
        with self._call(), self.fs.open(path, mode, buffering=0) as file:
            yield io.BytesIO(file.readall()) if mode == "rb" else file

    def install(self, files, folder=""):
        for name, data in files.items():
            self.fs.makedirs(f"{folder}/{name}".rpartition("/")[0] or "/", exist_ok=True)
            with self.open(f"{folder}/{name}", "wb") as file:
                file.write(data)
        return self

    def tree(self, top):
        """Each file's content, and None for each folder."""
        found = {}
        for folder, _, names in self.fs.walk(top) if top in self.fs.listdir("/") else ():
            found[folder] = None
            for name in names:
                with self.fs.open(f"{folder}/{name}", "rb", buffering=0) as file:
                    found[f"{folder}/{name}"] = file.readall()
        return found


def test_a_power_cut_anywhere_in_two_updates_and_a_rollback_leaves_a_working_board(field):
    """Every erase takes the worst 400 ms. Run with -s for the counts in docs/updates.md."""
    volume = SlotVolume().install(files_of(1))
    board = field(volume=volume)
    change(board, barcode="mine")
    board.save_all()
    before = bytes(volume.chip.buffer)
    volume.chip.writes.clear()
    images = [image_of(board.product, n, flaw) for n, flaw in ((2, ""), (3, "1 / 0"), (4, ""))]
    for image in images:
        update(connect(), image)
        board.settle()
    assert (board.edition, board.mcu.boots) == (4, 5)

    # A start depends on what the files hold, so one cut stands for all that leave the same slots.
    distinct = {}
    count = 0
    for cut in cuts(before, volume.chip.writes):
        count += 1
        mounted = SlotVolume(cut)
        barcode, _, records, _ = content(mounted)
        assert barcode == "mine"
        assert all(records)
        distinct.setdefault(tuple(sorted(mounted.tree("slots").items())), cut)
    print(len(volume.chip.writes), "writes,", count, "cuts,", len(distinct), "distinct states")

    editions = []
    for number, cut in enumerate(distinct.values()):
        board = field(volume=SlotVolume(cut))
        board.settle()
        assert switches(board) == CLOSED
        assert setting(board, "barcode") == "mine"
        editions.append(board.edition)
        slot = board.importer.modules["sys"].path[0]
        if slot:
            held = board.volume.tree("slots")
            assert all(
                held[f"{slot}/{name}"] == data for name, data in files_of(editions[-1]).items()
            )
        if number % 8 == 0:
            assert update(connect(), images[-1]).label == images[-1].label
            assert not any("lost" in text for text in texts(board, "storage"))
        board.close()
    assert editions == sorted(editions)
    assert set(editions) == {1, 2, 4}


def test_the_room_that_is_asked_for_is_what_littlefs_needs_for_the_real_firmware(field):
    product = field().product
    image = Image(product.board_name, product.chemistry, device_files(product))
    volume = SlotVolume()
    empty = volume.fs.used_block_count
    volume.install({**image.files, "list": image.listing}, "slots/1")
    used = (volume.fs.used_block_count - empty) * BLOCK
    print(used // 1024, "KiB used,", image.room_bytes(BLOCK) // 1024, "asked for")
    assert used + 4 * BLOCK <= image.room_bytes(BLOCK) < 1.25 * used + 8 * BLOCK


def test_a_transfer_that_only_just_fits_can_still_be_resumed(field):
    volume = SlotVolume().install(files_of(1))
    board = field(volume=volume)
    board.save_all()
    image = image_of(board.product, 2)
    volume.cpu = None
    while spare := (volume.statvfs("")[3] * BLOCK - image.room_bytes(BLOCK)) // BLOCK:
        volume.install({f"ballast{spare}": bytes(spare * (BLOCK - 8))})
    assert send(connect(), image) > 0
    assert send(connect(), image) == 0


def test_with_room_for_two_firmwares_the_roots_gives_way_once_an_update_has_passed(field):
    starters = {"boards/__init__.mpy": ballast(0, 9), "boards/common/selector.mpy": ballast(0, 9)}
    bulk = {f"drivers/chip/part{n}.mpy": ballast(n, 600) for n in range(14)}
    theirs = {"firmware/mine.py": b"mine"}
    volume = SlotVolume().install(files_of(1) | starters | bulk | theirs)
    board = field(volume=volume)
    board.save_all()
    images = [
        Image(board.product.board_name, "nmc", files_of(edition, flaw) | starters | bulk)
        for edition, flaw in ((2, ""), (3, "1 / 0"), (4, ""))
    ]
    volume.cpu = None
    spare = volume.statvfs("")[3] - images[0].room_bytes(BLOCK) // BLOCK
    volume.install({"ballast": bytes((spare - 20) * (BLOCK - 8)), "more": bytes(24 * BLOCK)})
    with pytest.raises(UserError, match="too small for a second slot"):
        send(connect(), images[0])
    assert len(volume.tree("drivers")) == 2 + len(bulk)

    volume.fs.remove("more")
    editions = []
    for image in images:
        update(connect(), image)
        board.settle()
        editions.append(board.edition)
    assert editions == [2, 2, 4]
    left = volume.tree("boards") | volume.tree("drivers") | volume.tree("firmware")
    assert {path: data for path, data in left.items() if data is not None} == starters | theirs
