"""Getting an image into the second slot, while the old firmware goes on protecting the pack."""

import struct
import zlib
from dataclasses import replace

import pytest

from host_tests.firmware.storage.owner import ask, change, cut_power, tell
from host_tests.firmware.update.field import ballast, connect, image_of, send, update
from host_tests.support import (
    CLOSED,
    DISCHARGE_ONLY,
    read_request,
    record_switches,
    switches,
    write_request,
)
from microbms.errors import UserError
from microbms.jbd.client import OfflineError, request_frame
from microbms.jbd.session import PasswordError
from microbms.update.channel import Stage
from microbms.update.image import Image

UPDATE = 0xED


def slot_files(board, number=1):
    start = f"slots/{number}/"
    files = board.mcu.flash.files
    return {name.removeprefix(start): files[name] for name in files if name.startswith(start)}


def with_files(image, **files):
    return replace(image, files={**image.files, **files})


def is_part(request):
    return request[2] == UPDATE and request[4:5] == b"D"


def once_at(place, action):
    """A progress report that calls `action` when the transfer has come this far."""
    done = []

    def show(stage, at):
        if stage == Stage.WANTING and at >= place and not done:
            done.append(action())

    return show


def test_only_what_the_board_lacks_is_sent_and_that_is_packed(field):
    board = field()
    image = image_of(board.product, 2)
    lacking = len(image.listing) + len(image.files["factory.py"]) + 2500
    assert 2000 < send(connect(), image) < 0.9 * lacking
    assert slot_files(board) == image.files
    assert send(connect(), image) == 0


def test_of_a_changed_file_only_the_blocks_around_the_changes_are_sent(field):
    board = field()
    old = board.mcu.flash.files["large"] = ballast(9, 40_000)
    image = image_of(board.product, 1)
    new = b"moved" + old[:9000] + old[30_000:] + old[9000:20_000] + b"x" + old[20_001:30_000]
    assert send(connect(), with_files(image, large=new)) < len(image.listing) + 4 * 512
    assert slot_files(board)["large"] == new


def test_a_block_whose_checksum_matches_by_chance_is_sent_after_all(field):
    board = field()
    old = board.mcu.flash.files["large"] = ballast(9, 512)
    # Adding the generator polynomial leaves a CRC as it is.
    new = (int.from_bytes(old, "little") ^ 0x1DB710641 << 800).to_bytes(512, "little")
    assert zlib.crc32(new) == zlib.crc32(old)
    send(connect(), with_files(image_of(board.product, 1), large=new))
    assert slot_files(board)["large"] == new


def test_a_micropython_without_deflate_is_sent_plain_bytes(field):
    board = field()
    board.deflate = None
    cut_power(board)
    image = image_of(board.product, 2)
    assert send(connect(), image) == len(image.listing) + len(image.files["factory.py"]) + 2500
    assert slot_files(board) == image.files


def test_protection_trips_on_time_during_a_transfer_with_the_slowest_flash(field):
    board = field(cell_overvoltage_delay_ms=1000)
    board.mcu.flash.erase_us, board.mcu.flash.commits_per_erase = 400_000, 1
    changes, raised_s = record_switches(board), []

    def overcharge():
        board.cell_v(1, 4.3)
        raised_s.append(board.now_s)

    image = with_files(image_of(board.product, 2), large=ballast(9, 9000))
    send(connect(), image, once_at(1000, overcharge))
    ((opened_us, *state),) = changes
    assert tuple(state) == DISCHARGE_ONLY
    # The delay, a sample and a cycle, and the two erases of one step.
    assert 1 < opened_us / 1e6 - raised_s[0] < 1 + 0.4 + 0.8
    assert board.mcu.boots == 1
    assert slot_files(board) == image.files
    assert b"cell_overvoltage" in board.mcu.flash.files["data/events.0"]


def test_a_transfer_goes_on_from_where_a_pulled_cable_left_it(field):
    board = field()
    image = with_files(image_of(board.product, 2), large=ballast(9, 12_000))
    with pytest.raises(OfflineError):
        send(connect(), image, once_at(15_000, lambda: setattr(board.cable, "plugged", False)))
    board.run_for(70)
    assert switches(board) == CLOSED
    board.cable.plugged = True
    assert 0 < send(connect(), image) < 4000
    assert slot_files(board) == image.files


def test_a_transfer_rides_out_a_restart_of_the_board(field):
    board = field(password_hex="010203040506", write_lock=1)
    image = with_files(image_of(board.product, 2), large=ballast(9, 5000))
    send(connect(password="123456"), image, once_at(9000, lambda: cut_power(board, 1)))
    assert board.mcu.boots == 2
    assert slot_files(board) == image.files


def test_the_remains_of_another_image_are_removed_first(field):
    board = field()
    send(connect(), with_files(image_of(board.product, 2), extra=b"left over"))
    image = image_of(board.product, 3)
    send(connect(), image)
    assert slot_files(board) == image.files


def swap_two_bytes(request):
    """JBD's checksum is a sum, and does not notice."""
    return request[:20] + request[21:19:-1] + request[22:]


@pytest.mark.parametrize("harm", [swap_two_bytes, lambda request: request[:-9]])
def test_a_damaged_frame_is_sent_again(field, harm):
    board = field()
    harmed = []

    def meddle(request):
        if is_part(request) and len(request) > 200 and len(harmed) < 2:
            harmed.append(request)
            return harm(request)
        return request

    board.cable.meddle = meddle
    image = image_of(board.product, 2)
    send(connect(), image)
    assert len(harmed) == 2
    assert slot_files(board) == image.files


def test_a_packed_piece_that_is_cut_short_is_asked_for_again(field):
    board = field()
    image, tried = Image(board.product.board_name, "nmc", {"a.mpy": ballast(0, 600)}), []

    def end_early(stage, at):
        if stage == Stage.WANTING:
            tell(board, write_request(UPDATE, b"D\0\0" + zlib.compress(b"MPYM", wbits=-10)[:2]))
            end = write_request(UPDATE, b"P" + struct.pack(">IH4sI", at, 4, b"none", 2))
            assert struct.unpack_from(">BI", ask(board, end)[1]) == (stage, at)
            tried.append(at)

    send(connect(), image, end_early)
    assert tried
    assert slot_files(board) == image.files


def test_a_line_that_damages_every_piece_is_named(field):
    board = field()
    board.cable.meddle = lambda request: swap_two_bytes(request) if is_part(request) else request
    with pytest.raises(UserError, match="keeps arriving damaged"):
        send(connect(), image_of(board.product, 2))


@pytest.mark.parametrize("path", ["slots/1/firmware/same.mpy", "slots/1.list"])
@pytest.mark.parametrize("rot", [lambda data: b"x" + data[1:], lambda data: data + b"\0"])
def test_an_image_that_flash_has_corrupted_is_never_started(field, path, rot):
    board = field()
    image = image_of(board.product, 2)
    send(connect(), image)
    board.mcu.flash.files[path] = rot(board.mcu.flash.files[path])
    link = connect()
    with pytest.raises(UserError, match="SHA-256"):
        send(link, image)
    with pytest.raises(UserError, match="old firmware still runs"):
        link.install(3)
    assert (board.slots, board.mcu.boots) == ([], 1)
    assert update(link, image).label == image.label


def test_a_list_that_is_damaged_in_mid_transfer_costs_one_more_run(field):
    board = field()
    files = board.mcu.flash.files
    image = image_of(board.product, 2)

    def damage():
        files["slots/1.list"] = files["slots/1.list"].replace(b"4096", b"4099")

    with pytest.raises(UserError, match="SHA-256"):
        send(connect(), image, once_at(len(image.listing), damage))
    send(connect(), image)
    assert slot_files(board) == image.files


def test_an_image_cannot_be_started_before_it_is_whole(field):
    board = field()
    link = connect()

    def start_early():
        assert ask(board, write_request(UPDATE, b"I\x00\x03"))[1][0] == Stage.WANTING
        board.run_for(3)

    send(link, image_of(board.product, 2), once_at(300, start_early))
    assert (board.mcu.boots, board.slots) == (1, ["1", "1.list", "1.part"])


def test_a_board_too_small_for_two_slots_says_so_before_it_writes_anything(field):
    board = field()
    board.mcu.flash.capacity_bytes = 64 * 1024
    with pytest.raises(
        UserError, match=r"too small .* needs 74 KiB, and 5\d of its 64 KiB are free"
    ):
        send(connect(), image_of(board.product, 2))
    assert board.slots == []


def test_a_flash_error_ends_the_transfer_and_a_second_run_finishes_it(field):
    board = field()
    image = image_of(board.product, 2)
    with pytest.raises(UserError, match="flash failed with error 5"):
        send(connect(), image, once_at(300, board.flash_failure))
    assert switches(board) == CLOSED
    board.repair()
    send(connect(), image)
    assert slot_files(board) == image.files


@pytest.mark.parametrize(
    "other",
    [{"board_name": "pico_4s"}, {"chemistry": "lfp"}, {"files": {"old.mpy": b"M\x05\x00\x1f"}}],
)
def test_the_board_itself_refuses_an_image_that_is_not_for_it(field, other):
    board = field()
    with pytest.raises(UserError, match="not its own"):
        send(connect(), replace(image_of(board.product, 2), **other))
    assert board.slots == []


@pytest.mark.parametrize("locked", [0, 1])
def test_a_password_guards_every_request_that_changes_anything(field, locked):
    board = field()
    change(board, write_lock=locked, password_hex="010203040506")
    for letter in b"BDPCWIX":
        assert ask(board, write_request(UPDATE, bytes([letter]) + bytes(50)))[0] == 0x81
    with pytest.raises(PasswordError):
        send(connect(), image_of(board.product, 2))
    assert board.slots == []
    image = image_of(board.product, 2)
    assert update(connect(password="123456"), image).label == image.label


def test_a_pack_on_rs485_is_updated_by_its_address(field):
    board = field(board="pico_bq76940_rs485", jbd_address=7)
    image = image_of(board.product, 2)
    assert update(connect(address=7), image).label == image.label
    assert board.edition == 2


def test_a_request_that_an_image_happens_to_hold_is_not_obeyed(field):
    board = field()
    board.deflate = None
    cut_power(board)
    hold_both = request_frame(0x5A, 0xE1, b"\x00\x03")
    image = with_files(image_of(board.product, 2), frames=hold_both * 3)
    send(connect(), image)
    assert switches(board) == CLOSED
    assert slot_files(board) == image.files


def test_malformed_requests_are_refused_and_change_nothing(field):
    board = field()
    send(connect(), image_of(board.product, 2))
    before = dict(board.mcu.flash.files)
    begin = b"B" + bytes(32) + struct.pack(">II", 0, 0)
    for data in (b"", b"Z", b"B", begin + b"\xff", begin + b"a b c d", b"D", b"P1", b"I", b"I\0\0"):
        assert ask(board, write_request(UPDATE, data))[0] == 0x80, data
    assert ask(board, read_request(UPDATE))[0] == 0x80
    board.run_for(1)
    assert {name: board.mcu.flash.files[name] for name in before if "data" not in name} == {
        name: content for name, content in before.items() if "data" not in name
    }
    assert board.mcu.boots == 1


def test_the_updater_is_loaded_only_while_it_is_used(field):
    board = field()

    def loaded():
        return [name for name in board.importer.modules if "updat" in name or "slots" in name]

    assert loaded() == []
    connect().slots()
    assert loaded()
    board.run_for(65)
    assert loaded() == []
    update(connect(), image_of(board.product, 2))
    board.run_for(90)
    assert loaded() == []
    (access,) = (task for task in board.mcu.scheduler.tasks if hasattr(task, "responders"))
    assert [link.updater for link in access.responders] == [None]
    cut_power(board)
    assert (board.edition, loaded()) == (2, [])
    assert "boards.common.selector" not in board.importer.modules
