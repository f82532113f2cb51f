"""When a stack believes its ALERT wires, and what it then leaves out, to the millisecond."""

from operator import sub
from types import SimpleNamespace

import pytest

from host_tests.drivers.rules.test_stack_turns import Pair
from microbms import device

each_chip = pytest.mark.parametrize("name", ["lower", "upper"])


class Wire:
    """High from a chip's sample until its poll, unless it is stuck."""

    def __init__(self, chip):
        self.chip, self.stuck_at = chip, None
        chip.fresh = False
        poll = chip.poll

        def clearing(elapsed_ms):
            fresh, chip.fresh = poll(elapsed_ms), False
            return fresh

        chip.poll = clearing

    def value(self):
        return int(self.chip.fresh) if self.stuck_at is None else self.stuck_at


class Wired(Pair):
    def __init__(self):
        super().__init__()
        self.now_ms, self.wakes, self.handlers = 1000, [], {}
        self.wires = {"lower": Wire(self.lower), "upper": Wire(self.upper)}
        ticks = SimpleNamespace(ticks_ms=lambda: self.now_ms, ticks_diff=sub)
        idle = SimpleNamespace(wake=self.wakes.append, watch_alert=self.handlers.__setitem__)
        pace = device.load("drivers.stack_pace").Pace
        self.stack.follow(pace(self.stack.chips, list(self.wires.values()), ticks, idle))

    def turn(self, elapsed_ms, *flagging):
        """What each chip was polled with."""
        self.now_ms += elapsed_ms
        for name in flagging:
            getattr(self, name).fresh = True
        self.told.clear()
        self.wakes.clear()
        self.fresh = self.stack.poll(elapsed_ms)
        return dict(self.told)

    def upper_edge_wakes(self, after_ms):
        self.wakes.clear()
        self.now_ms += after_ms
        self.handlers[self.wires["upper"]](self.wires["upper"])
        self.now_ms -= after_ms
        return self.wakes == [self.wires["upper"]]


@pytest.fixture
def paced():
    """The lower chip has just been read, and the upper 150 ms ago."""
    pair = Wired()
    pair.turn(150, "lower")
    pair.turn(100, "upper")
    pair.turn(150, "lower")
    assert pair.stack.next_poll_ms == 270
    return pair


def test_until_both_wires_have_announced_a_sample_the_chips_are_polled():
    pair = Wired()
    assert not pair.upper_edge_wakes(0)
    assert pair.turn(130) == {"lower": 130, "upper": 130}
    assert pair.turn(120, "lower") == {"lower": 120}
    assert pair.turn(130) == {"lower": 130, "upper": 250}
    assert (pair.stack.next_poll_ms, pair.upper_edge_wakes(0)) == (0, False)
    assert pair.turn(50, "upper") == {"lower": 50, "upper": 50}
    assert pair.stack.next_poll_ms == 270


def test_only_the_chip_that_flags_is_read_and_told_all_the_time_that_has_passed(paced):
    assert (paced.turn(30), paced.fresh) == ({}, False)
    assert (paced.turn(70, "upper"), paced.fresh) == ({"upper": 250}, True)
    assert (paced.turn(150, "lower"), paced.fresh) == ({"lower": 250}, True)
    assert paced.wakes == []


def test_a_chip_that_flags_nothing_for_270_ms_is_polled_and_the_pace_ends(paced):
    assert paced.turn(119) == {}
    assert paced.turn(1) == {"upper": 270}
    assert paced.stack.next_poll_ms == 0
    assert paced.turn(130) == {"lower": 250, "upper": 130}


@each_chip
def test_a_chip_that_has_failed_is_polled_at_once(paced, name):
    getattr(paced, name).ready = False
    paced.stack.set_balancing(0)
    assert paced.stack.next_poll_ms == 0
    assert paced.turn(10).keys() == {name}


@each_chip
@pytest.mark.parametrize("has_sample", [False, True])
def test_a_wire_that_stays_high_is_not_trusted(paced, name, has_sample):
    paced.wires[name].stuck_at = 1
    paced.turn(10, *[name] * has_sample)
    assert paced.stack.next_poll_ms == 0


@each_chip
@pytest.mark.parametrize("level", [0, 1])
def test_what_a_poll_finds_wrong_with_one_wire_counts_before_the_other_is_trusted(name, level):
    pair = Wired()
    pair.turn(100, name)
    pair.wires[name].stuck_at = level
    pair.turn(100, *[name] * (not level))
    pair.wires[name].stuck_at = None
    pair.turn(100, *{"lower", "upper"} - {name})
    assert pair.stack.next_poll_ms == 0


def test_of_two_samples_at_once_the_upper_gets_a_cycle_of_its_own_straight_after(paced):
    assert paced.turn(100, "lower", "upper") == {"lower": 100}
    assert paced.wakes == [paced.wires["upper"]]
    assert paced.turn(14) == {"upper": 264}
    assert paced.wakes == []


def test_the_upper_wire_wakes_nothing_in_the_18_ms_before_the_lower_chips_next_sample(paced):
    assert [paced.upper_edge_wakes(ms) for ms in (0, 231, 232, 250)] == [True, True, False, False]
    paced.turn(100, "upper")
    paced.turn(142, "lower")
    assert [paced.upper_edge_wakes(ms) for ms in (223, 224)] == [True, False]
