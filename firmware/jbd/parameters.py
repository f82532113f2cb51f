"""The newer firmware's numbered parameters (register 0xFA), most of which are registers too."""

from struct import pack_into

from firmware.jbd.layout import CYCLES, STRINGS, WORD_COUNT, word_of
from firmware.jbd.registers import COMPARATORS, Registers, registers_showing

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Container, Iterable

    from firmware.bms import Bms
    from firmware.settings import Settings, Values

STRING_SETTINGS = {0xA0: "maker_name", 0xA1: "model_name", 0xA2: "barcode"}
# Parameters that have no register: the setting, and what it is divided by.
OWN_SETTINGS = {121: ("charge_start_ma", 1), 122: ("sleep_after_ms", 1000)}
# Ratings, which follow from the limits and cannot be written.
_RATINGS = {
    115: ("discharge_overcurrent_ma", 1000),
    117: ("pack_overvoltage_release_mv", 100),
    118: ("discharge_overcurrent_ma", 1000),
    119: ("charge_overcurrent_ma", 1000),
}
# With its top bit set, this one counts in 0.01 mΩ.
_SHUNT = 28
_FIRST_PACKED = 40
_LAST_PACKED = 55
# Less than the front end's own accuracy.
_CLOSE_ENOUGH = 7


def as_written(bms: "Bms", settings: "Settings", comparators: bool = True) -> "Values":
    """The values that clients see: held ones as written, and comparators as they are in force.

    That takes time, which a caller that will read no comparator can spare.
    """
    values = settings.values.copy()
    for name, value in bms.front_end.limits_in_force.items() if comparators else ():
        moved = abs(value - values[name]) > _CLOSE_ENOUGH
        if moved and ("2" not in name or values[name[: name.index("2")] + "2_enabled"]):
            values[name] = value
    values.update(settings.held)
    if values["probes_enabled"] == 0xFF:
        values["probes_enabled"] = (1 << len(bms.readings.thermometers)) - 1
    values["buzzer_enabled"] &= bms.has_buzzer
    return values


def render(bms: "Bms", settings: "Settings") -> bytearray:
    image = bytearray(2 * WORD_COUNT)
    values = as_written(bms, settings)
    _render_registers(image, Registers(values, bms.shunt_uohm), range(0x10, 0x48))
    _render_others(image, values, values)
    return image


def render_changes(
    image: bytearray, bms: "Bms", settings: "Settings", changed: "list[str]"
) -> None:
    """Brings an image up to date."""
    numbers = registers_showing(changed)
    values = as_written(bms, settings, not numbers.isdisjoint(COMPARATORS))
    _render_registers(image, Registers(values, bms.shunt_uohm), numbers)
    _render_others(image, values, changed)


def _render_registers(image: bytearray, registers: Registers, numbers: "Iterable[int]") -> None:
    for register in numbers:
        word = 0 if word_of(register) == CYCLES else registers.read(register)
        pack_into(">H", image, 2 * word_of(register), word)
        if 0x38 <= register < 0x40:
            first = _FIRST_PACKED + 2 * (register - 0x38)
            for number in (first, first + 1):
                byte = word >> packed_field(number)[1] & 0xFF
                pack_into(">H", image, 2 * number, from_register_byte(number, byte))


def _render_others(image: bytearray, values: "Values", names: "Container[str]") -> None:
    for table in (OWN_SETTINGS, _RATINGS):
        for number, (name, divisor) in table.items():
            if name in names:
                pack_into(">H", image, 2 * number, min(values[name] // divisor, 0xFFFF))
    for register, name in STRING_SETTINGS.items():
        if name in names:
            text = values[name].encode()
            pack_into(">B31s", image, 2 * STRINGS[register], len(text), text)


def packed_field(number: int) -> "tuple[int, int]":
    """The register that holds one of parameters 40 to 55, and its byte's lowest bit there."""
    register = 0x38 + (number - _FIRST_PACKED) // 2
    # Only the first pair is in the other order.
    high_byte = number % 2 == (register == 0x38)
    return register, 8 * high_byte


def from_register_byte(number: int, byte: int) -> int:
    """Parameters 40 and 41 have threshold and delay the other way round from register 0x38."""
    if number == 40:
        return (byte & 0x0F) << 4 | byte >> 4 & 7
    return byte & 0x80 | (byte & 7) << 4 | byte >> 3 & 3 if number == 41 else byte


def parameter_changes(number: int, word: int, registers: Registers) -> "Values":
    """What writing this parameter asks for."""
    if number in OWN_SETTINGS:
        name, divisor = OWN_SETTINGS[number]
        return {name: word * divisor}
    if number == _SHUNT and word & 0x8000:
        return {"jbd_shunt_uohm": 10 * (word & 0x7FFF)}
    if number < _FIRST_PACKED:
        return registers.changes(0x10 + number, word)
    if 104 <= number < 112:
        return registers.changes(0x40 + number - 104, word)
    if number > _LAST_PACKED or word > 0xFF:
        raise ValueError("not a parameter that can take this value")
    if number == 40:
        word = (word & 7) << 4 | word >> 4
    elif number == 41:
        word = word & 0x80 | (word & 3) << 3 | word >> 4 & 7
    register, shift = packed_field(number)
    return registers.changes(register, registers.read(register) & ~(0xFF << shift) | word << shift)
