"""Reading a BQ769x0 by DMA: what is asked of the controller, and which results are believed."""

import pytest

from host_tests.drivers.rules.test_bq769x0_transfers import (
    CC_CFG,
    CC_READY,
    FLAGS,
    PROTECT1,
    SAMPLE,
    SETTLE_MS,
    STATUS,
    SYS_CTRL1,
    SYS_STAT,
    TAKEN,
    VC1,
    XREADY,
    Registers,
)
from host_tests.drivers.test_front_end_contract import LIMITS
from microbms import device
from microbms.models.crc8 import crc8

BASE, REQUEST = 0x40048000, 34
READ, STOP, RESTART = 0x100, 0x200, 0x400
NO_RING = {"ring_size": 0, "ring_sel": 0}
SHORT_CIRCUIT_BIT = 0x02


class Channel:
    pack_ctrl = dict

    def __init__(self, log, channel):
        self.log, self.channel, self.running = log, channel, False

    def active(self, value=None):
        if value is not None:
            self.log.append((self, value))
            self.running = bool(value)
        return self.running

    def irq(self, handler, hard):
        self.handler = handler, hard


class Controller(Registers):
    """The registers behind a `DmaBus`, whose channels end when a test says so."""

    def __init__(self):
        super().__init__()
        self.triggers, self.wakes, self.stored, self.recovered = [], [], [], []
        self.feeder, self.taker = channels = [Channel(self.triggers, n) for n in (2, 3)]
        self.recover = self.recovered.append
        self.bus = device.load("drivers.i2c_dma").DmaBus(
            self, self, BASE, REQUEST, iter(channels).__next__
        )
        self.bus.notify(self.wakes.append)
        self.driver = device.load("drivers.bq769x0.ahead").ReadAhead(self.bus, [0] * 8, 2, 250)
        self.driver.configure(LIMITS)

    def __setitem__(self, address, value):
        self.stored.append((address, value))

    def flag(self, flags=CC_READY):
        """ALERT rises, and the read is done."""
        self.held[SYS_STAT] |= flags
        self.bus.start(None)
        self.taker.write[:] = self.held[:1] + self.held[PROTECT1 : PROTECT1 + 46]
        self.taker.running = self.feeder.running = False


@pytest.fixture
def chip():
    chip = Controller()
    assert chip.sets_up()
    assert chip.settles_in(SETTLE_MS)
    assert chip.during(chip.driver.prepare) == [STATUS]
    return chip


def test_the_controller_is_given_the_chips_address_and_two_reads_and_nothing_to_write(chip):
    assert chip.stored[:3] == [(BASE + 0x6C, 0), (BASE + 0x04, 0x08), (BASE + 0x6C, 1)]
    assert chip.stored[3:] == [(0x50000880, 0), (0x500008C0, 0)]
    assert list(chip.feeder.read) == [
        *(SYS_STAT, READ | RESTART | STOP),
        *(PROTECT1, READ | RESTART, *[READ] * 44, READ | STOP),
    ]
    assert (chip.feeder.count, chip.taker.count, len(chip.taker.write)) == (49, 47, 47)
    assert chip.bus.bytes_to_come() == 47
    assert chip.feeder.write == chip.taker.read == BASE + 0x10
    assert chip.feeder.ctrl == NO_RING | {
        "chain_to": 2,
        "size": 1,
        "inc_write": False,
        "treq_sel": 34,
    }
    assert chip.taker.ctrl == NO_RING | {
        "chain_to": 3,
        "size": 0,
        "inc_read": False,
        "treq_sel": 35,
        "irq_quiet": False,
    }
    assert chip.taker.handler == (chip.wakes.append, True)
    assert chip.triggers == []


def test_an_edge_starts_the_read_once_with_the_taker_first(chip):
    chip.bus.start("pin")
    assert (chip.triggers, chip.wakes) == ([(chip.taker, 1), (chip.feeder, 1)], [])
    assert (chip.bus.started, chip.bus.missed) == (True, False)
    chip.bus.arm(0x08)
    chip.bus.start("pin")
    assert (len(chip.triggers), chip.wakes, chip.bus.missed) == (2, ["pin"], True)


def test_a_new_bus_has_started_and_missed_nothing():
    bus = Controller().bus
    assert (bus.armed, bus.started, bus.missed, bus.finish()) == (False, False, False, False)


def test_any_use_of_the_bus_disarms_it_until_it_is_prepared_again(chip):
    chip.driver.set_balancing(1)
    chip.bus.start("pin")
    assert (chip.triggers, chip.wakes) == ([], ["pin"])
    assert not chip.driver.take()
    assert not chip.bus.missed
    assert chip.during(chip.driver.prepare) == []
    assert chip.bus.armed


@pytest.mark.parametrize("late", ["feeder", "taker"])
def test_a_use_of_the_bus_waits_for_the_read_and_its_stop_and_leaves_the_sample(chip, late):
    chip.flag()
    getattr(chip, late).running = True
    steps = []

    def sleep_us(duration_us):
        steps.append(duration_us)
        getattr(chip, late).running = len(steps) < 3

    chip.bus.sleep_us = sleep_us
    assert chip.bus.i2c is chip
    assert steps == [50, 50, 50, 25]
    assert chip.driver.take()


def test_a_read_that_never_ends_is_stopped_and_the_next_40_turns_do_not_arm(chip):
    chip.bus.start(None)
    assert (chip.bus.i2c, chip.log[-221:]) == (chip, [STATUS, *[50] * 220])
    assert not chip.bus.finish()
    assert chip.triggers[2:] == [(chip.feeder, 0), (chip.taker, 0)]
    assert [error.args for error in chip.recovered] == [(110,)]
    armed = [chip.driver.prepare() and chip.bus.armed for _ in range(41)]
    assert armed == [False] * 40 + [True]


def test_a_sample_is_taken_without_a_transfer_and_its_flag_cleared_afterwards(chip):
    chip.held[VC1 : VC1 + 2] = 0x1F, 0x10
    chip.flag()
    buffer = chip.taker.write
    assert chip.during(chip.driver.take) == [25]
    assert chip.driver.cell_mv[0] == 3052
    assert chip.during(chip.driver.prepare) == [TAKEN, STATUS]
    assert chip.during(chip.driver.prepare) == []
    assert chip.bus.armed
    assert chip.taker.write is buffer


def test_a_poll_takes_a_flag_that_still_stands_for_a_new_sample_and_clears_it_once(chip):
    chip.flag()
    assert chip.driver.take()
    assert chip.poll()
    assert chip.log == [STATUS, SAMPLE, TAKEN]
    assert chip.during(chip.driver.prepare) == [STATUS]


def test_a_poll_discards_a_read(chip):
    chip.driver.set_switches(3)
    chip.driver.prepare()
    chip.flag()
    assert chip.poll()
    assert chip.log == [25, FLAGS, SAMPLE, TAKEN]
    assert not chip.driver.take()


@pytest.mark.parametrize("flags", [0, SHORT_CIRCUIT_BIT, CC_READY | XREADY])
def test_a_read_with_any_other_flags_is_not_a_sample(chip, flags):
    chip.flag(flags)
    assert not chip.driver.take()


def test_a_read_without_the_known_bytes_is_not_a_sample(chip):
    chip.held[CC_CFG] = 0
    chip.flag()
    assert not chip.driver.take()


@pytest.mark.parametrize("flaw", ["trip", "internal fault", "restart", "dead bus", "powered down"])
def test_a_chip_that_is_not_in_order_after_its_sample_is_not_armed(chip, flaw):
    chip.flag()
    assert chip.driver.take()
    chip.held[SYS_STAT] |= {"trip": SHORT_CIRCUIT_BIT, "internal fault": XREADY}.get(flaw, 0)
    chip.held[SYS_CTRL1] *= flaw != "restart"
    chip.dead = flaw == "dead bus"
    if flaw == "powered down":
        chip.driver.power_down()
    assert (chip.driver.prepare(), chip.bus.armed) == (False, False)
    assert chip.driver.ready == (flaw == "trip")
    assert chip.driver.errors == (flaw not in ("trip", "powered down"))


@pytest.mark.parametrize("spoilt", [None, 0, 1, 2, 3, 93])
def test_a_crc_parts_read_is_believed_only_if_every_crc_is_right(chip, spoilt):
    chip.driver.power_down()
    assert chip.sets_up()
    assert chip.settles_in(SETTLE_MS)
    chip.poll()
    chip.driver.link.crc, chip.driver.link.address = True, 0x18
    assert chip.driver.prepare()
    assert chip.stored[-4] == (BASE + 0x04, 0x18)
    wire = bytearray()
    for run in ([CC_READY], chip.held[PROTECT1 : PROTECT1 + 46]):
        for at, byte in enumerate(run):
            wire += bytes([byte, crc8([byte] if at else [0x31, byte])])
    if spoilt is not None:
        wire[spoilt] ^= 1
    chip.bus.start(None)
    chip.taker.write[:] = wire
    chip.taker.running = chip.feeder.running = False
    assert chip.taker.count == len(wire)
    assert chip.driver.take() == (spoilt is None)
