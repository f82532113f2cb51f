"""Replies that only read."""

from firmware.jbd import layout
from firmware.jbd.frames import OK, REFUSED, ZERO_CELSIUS_DK

TYPE_CHECKING = False
if TYPE_CHECKING:
    from firmware.bms import Bms
    from firmware.jbd.access import Access
    from firmware.jbd.frames import Reply

VERSION = 0x21
_HELD_OFF = 1 << 12
_LARGE_UNITS = 0x88
_MOST_PARAMETERS = 95

# Bits 13-15 stay clear, as they make some clients misread the rest. So a fault that has no bit of
# its own shows as the nearest that has, and the board's checks on itself as a front-end error.
_FRONT_END_ERROR = 1 << 11
_BITS_OF_FAULT = {
    "cell_overvoltage": 1 << 0,
    "cell_overvoltage2": 1 << 0,
    "cell_undervoltage": 1 << 1,
    "cell_undervoltage2": 1 << 1,
    "pack_overvoltage": 1 << 2,
    "pack_undervoltage": 1 << 3,
    "low_charge": 1 << 3,
    "charge_overtemperature": 1 << 4,
    "charge_undertemperature": 1 << 5,
    "discharge_overtemperature": 1 << 6,
    "discharge_undertemperature": 1 << 7,
    "switch_overtemperature": 1 << 4 | 1 << 6,
    "ambient_overtemperature": 1 << 4 | 1 << 6,
    "ambient_undertemperature": 1 << 5 | 1 << 7,
    "charge_overcurrent": 1 << 8,
    "discharge_overcurrent": 1 << 9,
    "discharge_overcurrent2": 1 << 9,
    "short_circuit": 1 << 10,
}


# Alarms named after a fault have its bit. JBD has none for the rest, which share the last one.
_BIT_OF_ALARM = {"cell_spread_alarm": 1 << 10, "low_charge_alarm": 1 << 11}
_OTHER_ALARM = 1 << 15
# The protection bit of each counter in register 0xAA.
_COUNTED_BITS = (10, 8, 9, 0, 1, 4, 5, 6, 7, 2, 3)


def bits_of_fault(name: str) -> int:
    return _BITS_OF_FAULT.get(name, _FRONT_END_ERROR)


def _protection_bits(bms: "Bms") -> int:
    bits = _HELD_OFF if bms.held_switches else 0
    if bms.protection.faults:
        for guard in bms.protection.guards:
            if guard.tripped and guard.blocks:
                bits |= bits_of_fault(guard.name)
    return bits


def _alarm_bits(bms: "Bms") -> int:
    bits = 0
    if bms.protection.alarms:
        for guard in bms.protection.guards:
            if guard.tripped and not guard.blocks:
                bits |= _BIT_OF_ALARM.get(guard.name) or _bits_of_namesake(guard.name)
    return bits


def _bits_of_namesake(alarm: str) -> int:
    """Cutting the fault's name out of the alarm's would allocate."""
    for fault in _BITS_OF_FAULT:
        if alarm.startswith(fault):
            return _BITS_OF_FAULT[fault]
    return _OTHER_ALARM


def basic_info(access: "Access", reply: "Reply") -> None:
    bms = access.bms
    readings = bms.readings
    gauge = bms.gauge
    unit = access.unit
    remaining = (gauge.remaining_mah + unit // 2) // unit
    reply.word((readings.pack_mv + 5) // 10)
    reply.signed_word((readings.current_ma + unit // 2) // unit)
    reply.word(remaining)
    reply.word(gauge.capacity_mah // unit)
    reply.word(gauge.cycles)
    reply.word(access.made_on)
    reply.word(bms.balancer.cells & 0xFFFF)
    reply.word(bms.balancer.cells >> 16)
    reply.word(_protection_bits(bms))
    reply.byte(VERSION)
    reply.byte((readings.soc_permille + 5) // 10)
    reply.byte(bms.power_path.switches.closed & 3)
    reply.byte(len(readings.cell_mv))
    if reply.address >= 0:
        # Rack boards number their alarm bits in a way that is not published.
        reply.word(0)
        reply.word(readings.ambient_dc + ZERO_CELSIUS_DK)
        reply.word(readings.switch_dc + ZERO_CELSIUS_DK)
    reply.byte(len(readings.probes))
    for probe in readings.probes:
        reply.word(readings.temperatures_dc[probe] + ZERO_CELSIUS_DK)
    # Large units are announced in the tail, so they need one.
    if reply.address < 0 and (access.long_status or unit == 100):
        reply.byte(_LARGE_UNITS if unit == 100 else 0)
        reply.word(_alarm_bits(bms))
        reply.word(gauge.full_mah // unit)
        reply.word(remaining)
        reply.word(0)


def cell_voltages(access: "Access", reply: "Reply") -> None:
    reply.words(access.bms.readings.cell_mv)


def model_name(access: "Access", reply: "Reply") -> None:
    reply.extend(_string(access, 0xA1)[1:])


def chip_type(access: "Access", reply: "Reply") -> None:
    """0 is TI, for which apps use the registers and not the numbered parameters."""
    reply.word(0)


def counters(access: "Access", reply: "Reply") -> None:
    counted = access.keeper.journal.counters
    for bit in _COUNTED_BITS:
        reply.word(sum(n for name, n in counted.items() if _BITS_OF_FAULT.get(name, 0) >> bit & 1))
    reply.word(counted.get("restarts", 0))


def stored_register(access: "Access", reply: "Reply", register: int) -> None:
    if register in layout.STRINGS:
        reply.extend(_string(access, register))
    else:
        reply.word(parameter(access, layout.word_of(register)))


def parameters(access: "Access", reply: "Reply", request: bytes) -> int:
    if len(request) != 3 or not 0 < request[2] <= _MOST_PARAMETERS:
        return REFUSED
    first = request[0] << 8 | request[1]
    if first + request[2] > layout.PARAMETER_COUNT:
        return REFUSED
    reply.extend(request)
    for number in range(first, first + request[2]):
        reply.word(parameter(access, number))
    return OK


def parameter(access: "Access", number: int) -> int:
    if number == layout.CYCLES:
        return access.bms.gauge.cycles
    if number == layout.LEARNED_CAPACITY:
        return access.bms.gauge.full_mah // access.unit
    early = access.keeper.early
    if early and number in early.queued:
        return early.queued[number][1]
    return access.parameters[2 * number] << 8 | access.parameters[2 * number + 1]


def _string(access: "Access", register: int) -> bytearray:
    at = 2 * layout.STRINGS[register]
    return access.parameters[at : at + 1 + access.parameters[at]]


POLLED = {
    0x00: chip_type,
    0x03: basic_info,
    0x04: cell_voltages,
    0x05: model_name,
    0xAA: counters,
}
