import pytest

from microbms import fit
from microbms.errors import UserError
from microbms.product import load_product


def files_of_a_kilobyte(count):
    return {f"{number}": bytes(1000) for number in range(count)}


def test_each_file_takes_a_whole_block_and_the_data_needs_room_too():
    fit.check_flash(load_product(), files_of_a_kilobyte(333))
    with pytest.raises(UserError, match=r"1348 KiB .* 64 for settings .* has 1408; use a board"):
        fit.check_flash(load_product(), files_of_a_kilobyte(334))


def test_a_pyboards_card_takes_what_its_flash_would_not():
    assert fit.check_flash(load_product(board="pyboard_bq76940"), {"a": bytes(200_000)}) is None


def test_a_heap_must_have_room_to_change_settings_in():
    product = load_product(board="pyboard_bq76940")
    fit.check_heap(product, 72_000)
    with pytest.raises(UserError, match=r"about 98 kB .*73 to run.* has 97; .*\(Pico, Pico W"):
        fit.check_heap(product, 73_000)


def test_more_heap_holds_more_changed_settings():
    product = load_product(board="pyboard_bq76940")
    assert [fit.room_on(product, live).most_changes for live in (72_000, 54_000)] == [16, 64]
