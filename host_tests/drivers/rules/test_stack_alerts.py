"""When a stack believes its ALERT wires, and what it then leaves out, to the millisecond."""

from types import SimpleNamespace

import pytest

from host_tests.drivers.rules.test_stack_turns import Pair
from microbms import device

each_chip = pytest.mark.parametrize("name", ["lower", "upper"])


class Side:
    """A chip's ALERT, which is high from its sample until its poll, and its bus."""

    def __init__(self, chip):
        self.chip, self.stuck_at = chip, None
        self.armed = self.started = self.missed = chip.fresh = False
        self.to_come, self.sound = 0, True
        self._poll = chip.poll
        chip.bus, chip.poll, chip.take, chip.prepare = self, self.poll, self.take, self.prepare

    def value(self):
        return int(self.chip.fresh) if self.stuck_at is None else self.stuck_at

    def notify(self, wake):
        self.wake = wake

    def start(self):
        self.chip.fresh = True
        self.started, self.missed, self.armed = self.armed, not self.armed, False

    def bytes_to_come(self):
        return self.to_come

    def poll(self, elapsed_ms):
        fresh, self.chip.fresh = self._poll(elapsed_ms), False
        self.armed = self.started = self.missed = False
        return fresh

    def take(self):
        self.chip.told.append((self.chip.name, "take"))
        self.started, self.chip.fresh = False, not self.sound
        return self.sound

    def prepare(self):
        self.chip.told.append((self.chip.name, "prepare"))
        self.armed = self.sound
        return self.sound


class Wired(Pair):
    def __init__(self):
        super().__init__()
        self.wakes, self.watched = [], []
        self.sides = {"lower": Side(self.lower), "upper": Side(self.upper)}
        self.idle = SimpleNamespace(
            wake=self.wakes.append,
            dozing=False,
            watch_alert=lambda *given, hard: self.watched.append((*given, hard)),
        )
        pace = device.load("drivers.stack_pace").Pace
        self.pace = pace(self.stack.chips, list(self.sides.values()), self.idle)
        self.stack.follow(self.pace)

    def turn(self, elapsed_ms, *flagging):
        """What each chip was polled with, or that its read was taken."""
        for name in flagging:
            self.sides[name].start()
        self.told.clear()
        self.fresh = self.stack.poll(elapsed_ms)
        return dict(self.told)

    def prepared(self):
        self.told.clear()
        self.pace.prepare()
        return [name for name, _ in self.told]


@pytest.fixture
def paced():
    """The lower chip has just been read, and the upper 150 ms ago. Both are armed."""
    pair = Wired()
    pair.turn(150, "lower")
    pair.turn(100, "upper")
    pair.turn(150, "lower")
    assert pair.prepared() == ["lower", "upper"]
    assert pair.stack.next_poll_ms == 120
    return pair


def test_each_wire_starts_its_own_bus_in_a_soft_interrupt_and_a_read_wakes_the_loop():
    pair = Wired()
    assert pair.watched == [(side, side.start, False) for side in pair.sides.values()]
    assert [side.wake for side in pair.sides.values()] == [pair.idle.wake] * 2
    assert not pair.pace.second_sample_is_near()


def test_until_both_wires_have_announced_a_sample_the_chips_are_polled():
    pair = Wired()
    assert pair.turn(130) == {"lower": 130, "upper": 130}
    assert pair.turn(120, "lower") == {"lower": 120}
    assert pair.turn(130) == {"lower": 130, "upper": 250}
    assert (pair.stack.next_poll_ms, pair.prepared()) == (0, [])
    assert pair.turn(50, "upper") == {"lower": 50, "upper": 50}
    assert pair.stack.next_poll_ms == 270


def test_only_a_read_that_has_started_is_taken_and_only_its_chip_is_prepared_again(paced):
    assert (paced.turn(30), paced.fresh) == ({}, False)
    assert (paced.turn(70, "upper"), paced.fresh) == ({"upper": "take"}, True)
    assert (paced.stack.next_poll_ms, paced.prepared()) == (170, ["upper"])
    assert (paced.turn(150, "lower"), paced.fresh) == ({"lower": "take"}, True)
    assert (paced.stack.next_poll_ms, paced.prepared()) == (120, ["lower"])
    assert paced.wakes == []


@each_chip
def test_a_read_joins_a_cycle_from_its_last_ten_bytes_on(paced, name):
    paced.sides[name].to_come = 11
    assert (paced.turn(10, name), paced.fresh) == ({}, False)
    paced.sides[name].to_come = 10
    assert paced.turn(0) == {name: "take"}


@pytest.mark.parametrize("order", [["lower", "upper"], ["upper", "lower"]])
def test_the_read_that_has_ended_is_taken_first(paced, order):
    paced.sides[order[1]].to_come = 1
    assert list(paced.turn(10, *order)) == order
    assert paced.fresh


@pytest.mark.parametrize(("name", "waited_ms"), [("lower", 10), ("upper", 160)])
@pytest.mark.parametrize("flaw", ["armed", "sound"])
def test_a_chip_whose_read_was_missed_or_unsound_is_polled_with_all_its_time(
    paced, name, waited_ms, flaw
):
    setattr(paced.sides[name], flaw, False)
    assert (paced.turn(10, name), paced.fresh) == ({name: waited_ms}, True)
    assert paced.stack.next_poll_ms


def test_the_second_sample_is_near_from_200_ms_after_its_last_and_just_after_the_first(paced):
    near = paced.pace.second_sample_is_near
    turns = [(49, "lower"), (1, "lower"), (1,), (1, "upper"), (200, "upper")]
    assert [(paced.turn(*turn), near())[1] for turn in turns] == [False, True, False, False, True]


@pytest.mark.parametrize("order", [["lower", "upper"], ["upper", "lower"]])
def test_no_chip_is_prepared_while_the_other_is_being_read(paced, order):
    paced.sides[order[1]].to_come = 50
    paced.turn(10, *order)
    assert paced.prepared() == []
    paced.sides[order[1]].to_come = 0
    paced.turn(5)
    assert paced.prepared() == ["lower", "upper"]


def test_a_board_that_dozes_prepares_and_expects_nothing_even_before_its_next_poll(paced):
    paced.turn(50, "lower")
    paced.idle.dozing = True
    assert (paced.pace.second_sample_is_near(), paced.prepared()) == (False, [])


def test_a_chip_that_flags_nothing_for_270_ms_is_polled_and_the_pace_ends(paced):
    assert (paced.turn(89), paced.stack.next_poll_ms) == ({}, 31)
    assert (paced.turn(30), paced.stack.next_poll_ms) == ({}, 30)
    assert paced.turn(1) == {"upper": 270}
    assert (paced.stack.next_poll_ms, paced.pace.second_sample_is_near()) == (0, False)
    assert paced.turn(130) == {"lower": 250, "upper": 130}


def test_a_read_that_has_waited_that_long_is_not_taken(paced):
    assert paced.turn(120, "upper") == {"upper": 270}


@each_chip
def test_a_chip_that_has_failed_is_polled_at_once(paced, name):
    getattr(paced, name).ready = False
    paced.stack.set_balancing(0)
    assert paced.stack.next_poll_ms == 0
    assert paced.turn(10).keys() == {name}


@each_chip
def test_a_chip_that_cannot_be_prepared_brings_a_cycle_which_ends_the_pace(paced, name):
    paced.sides[name].armed = paced.sides[name].sound = False
    assert (paced.prepared(), len(paced.wakes)) == ([name], 1)
    paced.turn(1)
    assert paced.stack.next_poll_ms == 0


@pytest.mark.parametrize("in_time", [False, True])
def test_a_wire_that_rises_during_a_poll_is_trusted_once_its_sample_is_read(in_time):
    pair = Wired()
    pair.turn(100, "upper")
    side = pair.sides["lower"]

    def poll(elapsed_ms):
        side.missed, side.chip.fresh = True, not in_time
        return in_time

    side.chip.poll = poll
    pair.turn(100)
    assert side.missed != in_time
    side.chip.poll = side.poll
    pair.turn(1)
    pair.turn(1)
    assert pair.stack.next_poll_ms


def test_in_sleep_the_chips_are_polled(paced):
    paced.idle.dozing = True
    paced.turn(60)
    assert (paced.stack.next_poll_ms, paced.pace.second_sample_is_near()) == (0, False)
    assert paced.turn(10) == {"lower": 70, "upper": 220}


def test_the_pace_begins_only_in_a_cycle_that_has_looked_at_both_chips(paced):
    paced.idle.dozing = True
    paced.turn(10)
    paced.idle.dozing = False
    assert paced.turn(10, "lower").keys() == {"lower"}
    assert paced.stack.next_poll_ms == 0
    paced.turn(10)
    assert paced.stack.next_poll_ms == 270


@each_chip
@pytest.mark.parametrize("has_sample", [False, True])
def test_a_wire_that_stays_high_is_not_trusted(paced, name, has_sample):
    side = paced.sides[name]
    side.stuck_at, side.missed, side.chip.fresh = 1, True, has_sample
    paced.turn(10)
    assert paced.stack.next_poll_ms == 0


@each_chip
@pytest.mark.parametrize("level", [0, 1])
def test_what_a_poll_finds_wrong_with_one_wire_counts_before_the_other_is_trusted(name, level):
    pair = Wired()
    pair.turn(100, name)
    pair.sides[name].stuck_at = level
    pair.turn(100, *[name] * (not level))
    pair.sides[name].stuck_at = None
    pair.turn(100, *{"lower", "upper"} - {name})
    pair.turn(100)
    assert pair.stack.next_poll_ms == 0
