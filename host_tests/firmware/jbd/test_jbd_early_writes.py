"""A write that is acknowledged ahead of the editor must end as it would have without that."""

import random
import struct

import pytest

from host_tests.firmware.jbd.session import (
    ENTER,
    EXIT,
    FRONT_ENDS,
    Session,
    read_parameters,
    write_parameters,
    write_word,
)
from host_tests.firmware.storage.owner import HOLD_CHARGE, RESTART, stored, texts
from host_tests.support import words
from microbms import device
from microbms.product import load_product
from microbms.sure_words import sure_words

RELEASE, TRIP, SECOND_LEVEL = 0x25, 0x24, 0x36


def fields_of(profile):
    product = load_product(profile)
    fields = sure_words(product.board, product.chemistry, product.settings)[1]
    return list(struct.iter_unpack(device.load("firmware.jbd.early").FIELD, fields))


def load_slowly(simulation, steps=400):
    """On the stand-in, code loads in no time. Here it takes most of a second."""
    platform = simulation.mcu.keeper._platform
    prepare, left = platform.prepare_editor, iter(range(steps))
    platform.prepare_editor = lambda: next(left, None) is not None or prepare()


def never_early(simulation):
    simulation.mcu.keeper.early_writes = lambda access: None


@pytest.fixture
def board(simulate):
    simulation = simulate()
    simulation.run_for(2)
    load_slowly(simulation)
    return simulation


@pytest.mark.parametrize("profile", FRONT_ENDS)
def test_the_editor_accepts_both_ends_of_every_field_and_they_read_back(simulate, profile):
    simulation = simulate(profile)
    never_early(simulation)
    session = Session(simulation)
    session.do(ENTER)
    fields = fields_of(profile)
    assert len(fields) > 50
    for register, bits, *ends in fields:
        before = session.word(register)
        for word in (*(before & ~bits | end for end in ends), before):
            session.do(write_word(register, word))
            assert session.word(register) == word


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("profile", FRONT_ENDS)
def test_a_session_ends_the_same_with_and_without_early_answers(simulate, profile, seed):
    def outcome(early):
        simulation = simulate(profile)
        simulation.run_for(2)
        (load_slowly if early else never_early)(simulation)
        session, choose = Session(simulation), random.Random(seed)
        session.do(ENTER)
        seen = []
        for register, bits, low, high in choose.sample(fields_of(profile), 8):
            word = session.word(register)
            moved = (word & bits) + choose.choice((-3, -1, 0, 1, 3)) * (bits & -bits)
            word = word & ~bits | max(low, min(moved, high))
            seen += [session.status(write_word(register, word)), session.word(register)]
        seen.append(session.status(EXIT))
        assert (simulation.mcu.keeper._editor is None) == early
        simulation.run_for(4)
        return seen, stored(simulation, "settings.b"), session.dump(), texts(simulation, "storage")

    assert outcome(early=True) == outcome(early=False)


def test_an_early_write_is_in_force_and_in_flash_once_the_editor_has_loaded(board):
    (guard,) = (g for g in board.mcu.bms.protection.guards if g.name == "cell_overvoltage")
    Session(board).do(ENTER, write_word(TRIP, 4220), write_word(TRIP, 4210), EXIT)
    assert guard.threshold == 4250
    board.run_for(2)
    assert guard.threshold == 4210
    assert stored(board, "settings.b")["values"] == {"cell_overvoltage_mv": 4210}


@pytest.mark.parametrize(
    "write", [write_word(TRIP, 4351), write_word(0x28, 20_001), write_word(0x10, 9)], ids=bytes.hex
)
def test_a_word_just_past_what_is_sure_is_refused_by_the_editor(board, write):
    session = Session(board)
    session.do(ENTER, write_word(RELEASE, 4100))
    assert session.status(write) == 0x80
    board.run_for(1)
    assert stored(board, "settings.b")["values"] == {"cell_overvoltage_release_mv": 4100}


@pytest.mark.parametrize("first", [[], [write_word(SECOND_LEVEL, 4200)]], ids=["early", "mixed"])
def test_an_exit_is_refused_if_early_writes_have_crossed_a_pair(board, first):
    session = Session(board)
    session.do(ENTER, *first, write_word(RELEASE, 4200 if first else 4250))
    assert session.status(EXIT) == 0x80
    board.run_for(1)
    assert board.mcu.bms.protection.alarm_names() == ["settings_crossed_alarm"]


def test_words_in_other_units_than_the_products_wait_for_the_editor(board):
    session = Session(board)
    session.do(ENTER)
    assert session.set("jbd_large_units", 1) == 0
    board.run_for(135)
    load_slowly(board)
    session.do(ENTER)
    # In the product's own units this would be 30 A.
    assert session.status(write_word(0x28, 3000)) == 0x80


def test_parameters_that_mirror_a_register_are_neither_read_nor_compared_stale(board):
    session = Session(board)
    session.do(ENTER, write_word(0x3D, 0x0209), write_parameters(51, 2))
    assert session.word(0x3D) == 0x0202
    board.run_for(135)
    load_slowly(board)
    session.do(ENTER, write_word(0x3D, 0x0506))
    assert words(session.do(read_parameters(50, 2))[3:]) == [5, 6]


def test_a_pair_that_a_second_session_has_crossed_for_now_raises_no_alarm(board):
    Session(board).do(ENTER, write_word(TRIP, 4240), EXIT, ENTER, write_word(TRIP, 4100))
    board.run_for(2)
    assert board.mcu.bms.protection.alarm_names() == []


def crash(board):
    board.exception()
    board.run_for(8)
    board.mcu.crashes.clear()


def restart(board):
    Session(board).do(RESTART)
    board.run_for(5)


@pytest.mark.parametrize("end", [crash, restart])
def test_a_write_that_still_waits_for_the_editor_survives_the_firmwares_end(board, end):
    Session(board).do(ENTER, write_word(RELEASE, 4100))
    assert board.mcu.keeper._editor is None
    end(board)
    assert board.mcu.boots == 2
    assert words(Session(board).do(read_parameters(RELEASE - 0x10, 1))[3:]) == [4100]


def test_an_editor_that_cannot_load_is_an_alarm_and_the_write_waits(board, monkeypatch):
    def no_room():
        raise MemoryError

    session = Session(board)
    with monkeypatch.context() as shortage:
        shortage.setattr(board.mcu.keeper._platform, "open_editor", no_room)
        session.do(ENTER, write_word(RELEASE, 4100))
        board.run_for(2)
        assert board.mcu.bms.protection.alarm_names() == ["storage_alarm"]
        assert session.status(write_word(RELEASE, 4090)) != 0
        session.do(HOLD_CHARGE)
        board.run_for(11)
        assert stored(board, "state.b")["held"] == 1
    board.run_for(15)
    assert board.mcu.bms.protection.alarm_names() == []
    assert stored(board, "settings.b")["values"] == {"cell_overvoltage_release_mv": 4100}


def test_the_editor_has_the_last_word_on_a_write_that_the_table_let_through(board):
    session = Session(board)
    session.do(ENTER, write_word(RELEASE, 4100))
    board.mcu.keeper.early._fields = struct.pack(">BHHH", TRIP, 0xFFFF, 0, 0xFFFF)
    session.do(write_word(TRIP, 4400))
    board.run_for(2)
    assert (session.word(TRIP), session.word(RELEASE)) == (4250, 4100)
    (text,) = texts(board, "storage")
    assert text.startswith("not applied: cell_overvoltage_mv of 4400")
