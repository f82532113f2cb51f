"""JBD's stored registers 0x10 to 0x47, as views of the settings.

A field that is written as it was read changes nothing, however much reading it rounded.
"""

from firmware.jbd.frames import ZERO_CELSIUS_DK
from firmware.settings import concerns

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from firmware.settings import Values

# Scales that are not a plain divisor.
_CAPACITY = -1  # 10 mAh, or 100 in large units
_CURRENT_IN = -2  # 10 mA, or 100
_CURRENT_OUT = -3  # the same, negative
_KELVIN = -4

# fmt: off
# In two halves, since a small board has room for only one at a time.
_LOW_WORDS = {
    0x10: ("capacity_mah", _CAPACITY),                      0x11: ("cycle_capacity_mah", _CAPACITY),
    0x12: ("full_cell_mv", 1),                              0x13: ("soc_0_mv", 1),
    0x14: ("jbd_self_discharge_permille", 1),
    0x15: ("made_on", 1),                                   0x16: ("serial_number", 1),
    0x18: ("charge_overtemperature_dc", _KELVIN),           0x19: ("charge_overtemperature_release_dc", _KELVIN),
    0x1A: ("charge_undertemperature_dc", _KELVIN),          0x1B: ("charge_undertemperature_release_dc", _KELVIN),
    0x1C: ("discharge_overtemperature_dc", _KELVIN),        0x1D: ("discharge_overtemperature_release_dc", _KELVIN),
    0x1E: ("discharge_undertemperature_dc", _KELVIN),       0x1F: ("discharge_undertemperature_release_dc", _KELVIN),
    0x20: ("pack_overvoltage_mv", 10),                      0x21: ("pack_overvoltage_release_mv", 10),
    0x22: ("pack_undervoltage_mv", 10),                     0x23: ("pack_undervoltage_release_mv", 10),
}
_HIGH_WORDS = {
    0x24: ("cell_overvoltage_mv", 1),                       0x25: ("cell_overvoltage_release_mv", 1),
    0x26: ("cell_undervoltage_mv", 1),                      0x27: ("cell_undervoltage_release_mv", 1),
    0x28: ("charge_overcurrent_ma", _CURRENT_IN),           0x29: ("discharge_overcurrent_ma", _CURRENT_OUT),
    0x2A: ("balance_start_mv", 1),                          0x2B: ("balance_spread_mv", 1),
    0x2E: ("probes_enabled", 1),                            0x2F: ("cell_count", 1),
    0x30: ("jbd_switch_time_s", 1),                         0x31: ("jbd_light_time_s", 1),
    0x32: ("soc_80_mv", 1),                                 0x33: ("soc_60_mv", 1),
    0x34: ("soc_40_mv", 1),                                 0x35: ("soc_20_mv", 1),
    0x36: ("cell_overvoltage2_mv", 1),                      0x37: ("cell_undervoltage2_mv", 1),
    0x40: ("jbd_gps_off_mv", 1),                            0x41: ("jbd_gps_delay_s", 1),
    0x42: ("soc_90_mv", 1),                                 0x43: ("soc_70_mv", 1),
    0x44: ("soc_50_mv", 1),                                 0x45: ("soc_30_mv", 1),
    0x46: ("soc_10_mv", 1),                                 0x47: ("soc_100_mv", 1),
}
# Two bytes of whole seconds each.
_SECONDS = {
    0x3A: ("charge_undertemperature_delay_ms",    "charge_overtemperature_delay_ms"),
    0x3B: ("discharge_undertemperature_delay_ms", "discharge_overtemperature_delay_ms"),
    0x3C: ("pack_undervoltage_delay_ms",          "pack_overvoltage_delay_ms"),
    0x3D: ("cell_undervoltage_delay_ms",          "cell_overvoltage_delay_ms"),
    0x3E: ("charge_overcurrent_delay_ms",         "charge_overcurrent_retry_ms"),
    0x3F: ("discharge_overcurrent_delay_ms",      "discharge_overcurrent_retry_ms"),
}
# Codes: the register, the field's lowest bit, its setting, and what each code stands for.
_DELAY_CODES = (
    (0x38, 11, "short_circuit_delay_us",          (70, 100, 200, 400)),
    (0x38, 4,  "discharge_overcurrent2_delay_ms", (8, 20, 40, 80, 160, 320, 640, 1280)),
    (0x39, 14, "cell_undervoltage2_delay_ms",     (1000, 4000, 8000, 16000)),
    (0x39, 12, "cell_overvoltage2_delay_ms",      (1000, 2000, 4000, 8000)),
)
# In register 0x38: mV across the shunt, in the lower range and in the doubled one.
_THRESHOLD_CODES = (
    (8, "short_circuit_ma",          ((22, 33, 44, 56, 67, 78, 89, 100),
                                      (44, 67, 89, 111, 133, 155, 178, 200))),
    (0, "discharge_overcurrent2_ma", ((8, 11, 14, 17, 19, 22, 25, 28, 31, 33, 36, 39, 42, 44, 47, 50),
                                      (17, 22, 28, 33, 39, 44, 50, 56, 61, 67, 72, 78, 83, 89, 94, 100))),
)
# Stems of the names that the remaining registers are made from.
_STEMS = {
    0x2C: ("jbd_shunt_uohm",),
    0x2D: ("_enabled", "switch_action", "short_circuit_retry", "balance_in_charge", "jbd_function_bits"),
    0x36: ("overvoltage2",),
    0x37: ("undervoltage2",),
    0x38: ("short_circuit", "overcurrent2", "jbd_double_range"),
    0x39: ("short_circuit_re", "overvoltage2", "undervoltage2"),
}
# fmt: on
# These show a comparator as it is in force.
COMPARATORS = (0x36, 0x37, 0x38, 0x39)

_SWITCH_INPUT = 1 << 0
_AWAITS_REMOVAL = 1 << 1
_CHARGE_BALANCING = 1 << 3
_HAS_CLOCK = 1 << 6
_HIGH_BITS = 0xFFC0
_PLAIN_BITS = {
    1 << 2: "balance_enabled",
    1 << 4: "lights_enabled",
    1 << 10: "buzzer_enabled",
    1 << 12: "jbd_large_units",
}
_MAPPED_BITS = sum(_PLAIN_BITS) | _SWITCH_INPUT | _AWAITS_REMOVAL | _CHARGE_BALANCING


def _plain_word(register: int) -> "tuple[str, int] | None":
    return (_LOW_WORDS if register < 0x24 else _HIGH_WORDS).get(register)


def registers_showing(names: "list[str]") -> "set[int]":
    """Those whose words may be different after a change to these settings."""
    found = {register for register in _STEMS if concerns(names, _STEMS[register])}
    if "jbd_large_units" in names:
        found.update((0x10, 0x11, 0x28, 0x29, 0x2C, 0x2D))
    for name in names:
        found.update(_naming(name, _LOW_WORDS))
        found.update(_naming(name, _HIGH_WORDS))
        found.update(_naming(name, _SECONDS))
    return found


def _naming(name: str, table: "dict[int, Any]") -> "list[int]":
    return [register for register in table if name in table[register]]


def _nearest(value: int, steps: "Any") -> int:
    return min(range(len(steps)), key=lambda code: abs(steps[code] - value))


def _whole_seconds(duration_ms: int) -> int:
    return min((duration_ms + 500) // 1000, 255)


class Registers:
    """Converts between `values` and register words. Register 0x17 is not a setting."""

    def __init__(self, values: "Values", shunt_uohm: int) -> None:
        self._values = values
        self._shunt_uohm = shunt_uohm
        self._unit = 100 if values["jbd_large_units"] else 10

    def read(self, register: int) -> int:
        values = self._values
        plain = _plain_word(register)
        if plain:
            return self._read_word(*plain)
        if register in _SECONDS:
            first, second = _SECONDS[register]
            return _whole_seconds(values[first]) << 8 | _whole_seconds(values[second])
        if register == 0x2C:
            uohm: int = values["jbd_shunt_uohm"] or self._shunt_uohm
            return min((uohm * self._unit + 500) // 1000, 0xFFFF)
        if register == 0x2D:
            return self._read_functions()
        word = (
            self._read_thresholds()
            if register == 0x38
            else _whole_seconds(self._short_release_ms())
        )
        for home, shift, name, steps in _DELAY_CODES:
            if home == register:
                word |= _nearest(values[name], steps) << shift
        return word

    def changes(self, register: int, word: int, old: "int | None" = None) -> "Values":
        """What writing this word asks for. `old` spares reading the one that stands there now."""
        old = self.read(register) if old is None else old
        if word == old:
            return {}
        plain = _plain_word(register)
        if plain:
            name, scale = plain
            return {name: self._value_of(word, scale)}
        if register in _SECONDS:
            fields = zip(_SECONDS[register], divmod(word, 256), divmod(old, 256))
            return {name: 1000 * new for name, new, was in fields if new != was}
        if register == 0x2C:
            return {"jbd_shunt_uohm": word * 1000 // self._unit}
        if register == 0x2D:
            return self._function_changes(word, old)
        changes = (
            self._threshold_changes(word, old)
            if register == 0x38
            else self._release_changes(word, old)
        )
        for home, shift, name, steps in _DELAY_CODES:
            if home == register and (word ^ old) >> shift & len(steps) - 1:
                changes[name] = steps[word >> shift & len(steps) - 1]
        return changes

    def meant(self, register: int, word: int, old: "int | None" = None) -> int:
        """bmstools writes the two delays of 0x39 back in each other's place."""
        if register == 0x39:
            swapped = word & 0x0FFF | word >> 2 & 0x3000 | (word & 0x3000) << 2
            if swapped >> 12 == (self.read(register) if old is None else old) >> 12:
                return swapped
        return word

    def _read_word(self, name: str, scale: int) -> int:
        value: int = self._values[name]
        if scale == _KELVIN:
            return value + ZERO_CELSIUS_DK
        divisor = scale if scale > 0 else self._unit
        word = (value + divisor // 2) // divisor
        if scale == _CURRENT_OUT:
            return -min(word, 0x8000) & 0xFFFF
        return min(word, 0x7FFF if scale == _CURRENT_IN else 0xFFFF)

    def _value_of(self, word: int, scale: int) -> int:
        if scale == _KELVIN:
            return word - ZERO_CELSIUS_DK
        if scale in (_CURRENT_IN, _CURRENT_OUT):
            signed = (word ^ 0x8000) - 0x8000
            word = signed if scale == _CURRENT_IN else -signed
        return word * (scale if scale > 0 else self._unit)

    def _read_thresholds(self) -> int:
        """Of the two ranges the one that fits better, or else the one last written."""
        choices = []
        for double in (0, 1):
            word = double << 15
            miss_uv = 0
            for shift, name, ranges in _THRESHOLD_CODES:
                wanted_uv = self._values[name] // 10 * self._shunt_uohm // 100
                code = _nearest(wanted_uv, [1000 * step for step in ranges[double]])
                word |= code << shift
                miss_uv += abs(1000 * ranges[double][code] - wanted_uv)
            choices.append((miss_uv, double != self._values["jbd_double_range"], word))
        return min(choices)[2]

    def _threshold_changes(self, word: int, old: int) -> "Values":
        changes = {"jbd_double_range": word >> 15}
        for shift, name, ranges in _THRESHOLD_CODES:
            new_mv, old_mv = [ranges[w >> 15][w >> shift & len(ranges[0]) - 1] for w in (word, old)]
            if new_mv != old_mv:
                changes[name] = new_mv * 1_000_000 // self._shunt_uohm
        return changes

    def _short_release_ms(self) -> int:
        return int(
            self._values["short_circuit_retry_ms"] or self._values["short_circuit_removal_ms"]
        )

    def _release_changes(self, word: int, old: int) -> "Values":
        if not (word ^ old) & 0xFF:
            return {}
        if not word & 0xFF:
            raise ValueError("a short circuit needs a release time")
        timed = self._values["short_circuit_retry_ms"]
        return {
            "short_circuit_retry_ms" if timed else "short_circuit_removal_ms": 1000 * (word & 0xFF)
        }

    def _read_functions(self) -> int:
        values = self._values
        word: int = values["jbd_function_bits"] & ~_MAPPED_BITS
        word |= sum(bit for bit, name in _PLAIN_BITS.items() if values[name])
        word |= _SWITCH_INPUT if values["switch_action"] else 0
        word |= 0 if values["short_circuit_retry_ms"] else _AWAITS_REMOVAL
        word |= _CHARGE_BALANCING if values["balance_in_charge"] else 0
        # bmstools clears all high bits when it writes. A client that keeps them keeps this one,
        # which tells the two apart.
        return word | _HAS_CLOCK if word & _MAPPED_BITS & _HIGH_BITS else word

    def _function_changes(self, word: int, old: int) -> "Values":
        if old & _MAPPED_BITS & _HIGH_BITS and not word & _HIGH_BITS:
            word |= old & _HIGH_BITS
        flipped = word ^ old
        changes = {name: int(word & bit != 0) for bit, name in _PLAIN_BITS.items() if flipped & bit}
        if flipped & ~_MAPPED_BITS:
            changes["jbd_function_bits"] = word & ~_MAPPED_BITS
        if flipped & _SWITCH_INPUT:
            changes["switch_action"] = word & _SWITCH_INPUT
        if flipped & _CHARGE_BALANCING:
            changes["balance_in_charge"] = int(word & _CHARGE_BALANCING != 0)
            changes["balance_at_rest"] = 1 - changes["balance_in_charge"]
        if flipped & _AWAITS_REMOVAL:
            release_ms = self._short_release_ms()
            changes["short_circuit_removal_ms"] = release_ms if word & _AWAITS_REMOVAL else 0
            changes["short_circuit_retry_ms"] = 0 if word & _AWAITS_REMOVAL else release_ms
        return changes
