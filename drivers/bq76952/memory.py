"""What the chip's data memory must hold, packed into the blocks in which it is written."""

from struct import pack, pack_into

from drivers.bq76952.inputs import CURRENT_COUNT_NV

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    # An address, the bytes from there on, and a mask that is 0 for each byte to be left alone.
    Patch = tuple[int, bytes, bytes]

_BLOCK_BYTES = 32
_CC_GAIN = 7568.4 / CURRENT_COUNT_NV
_CAPACITY_PER_CC_GAIN = 298261.6178
# Bits of Enabled Protections A.
_SCD = 0x80
_SWITCHABLE = {
    "discharge_overcurrent2_enabled": 0x20,
    "cell_overvoltage2_enabled": 0x08,
    "cell_undervoltage2_enabled": 0x04,
}
# TS1 to TS3, HDQ, DCHG and DDSG: an 18 kΩ pull-up and its curve, for reporting only.
_FIRST_PIN_CONFIG = 0x92FD
_PIN_COUNT = 6
_THERMISTOR = 0x0B


def patches(
    settings: "dict[str, int]",
    codes: "dict[str, int]",
    inputs: "Sequence[int]",
    thermistor_pins: "Sequence[int]",
    watchdog_s: int,
) -> "list[Patch]":
    # fmt: off
    fields = _comparator_fields(settings, codes) + [
        (0x91A8, "f", _CC_GAIN),
        (0x91AC, "f", _CC_GAIN * _CAPACITY_PER_CC_GAIN),
        # Power Config: no SLEEP, which opens CHG. REG1 may feed the host, so DEEPSLEEP keeps it.
        (0x9234, "H", 0x2C80),
        (0x925F, "H", 0x0002),  # Protection Configuration: current lifts no latch
        (0x9262, "B", 0x00),    # temperatures are the firmware's to judge
        (0x9263, "B", 0x62),    # the two current latches, and the host watchdog
        # What opens CHG, then DSG. With other values in the A bytes a FET opens up to 250 ms late.
        (0x9265, "B", 0x18),    # not a short circuit, which a charger must be able to release
        (0x9267, "B", 0x02),
        (0x9269, "B", 0xE4),
        (0x926B, "B", 0x62),
        (0x926D, "H", 0x0002),  # Default Alarm Mask: note each finished scan
        (0x927B, "B", 2),       # the least hysteresis, 101 mV, for both cell voltages
        (0x927C, "B", 2),
        # The first over-current or short sets a latch that only the host lifts. The fault under
        # the latch recovers by time alone.
        (0x928D, "h", -32767),
        (0x928F, "B", 1),
        (0x9294, "B", 1),
        (0x9295, "B", 1),
        (0x92AF, "B", 2),       # Recovery Time, s: even the slowest cycle sees a voltage trip
        (0x92B2, "H", watchdog_s),
        (0x92FC, "B", 0x02),    # ALERT: open drain, and let go while an alarm is set
        (0x9303, "B", 0x0D),    # units of 1 mA and 10 mV; the die stands in for a cell sensor
        (0x9304, "H", sum(1 << used for used in inputs)),
        (0x9308, "B", 0x2D),    # FETs start blocked; current through a body diode closes its FET
        (0x9335, "B", 0x00),    # only the host balances, with the die at -40 to 70 °C
        (0x9336, "b", -40),
        (0x9337, "b", 70),
        (0x9339, "B", 6),       # bleeding ends this many seconds after the host last asked
        (0x9343, "H", 0x0050),  # Mfg Status Init: FET_EN
    ]
    # fmt: on
    for pin in range(_PIN_COUNT):
        fields.append((_FIRST_PIN_CONFIG + pin, "B", _THERMISTOR if pin in thermistor_pins else 0))
    return _in_blocks(sorted((at, pack("<" + kind, value)) for at, kind, value in fields))


def with_comparators(
    blocks: "list[Patch]", settings: "dict[str, int]", codes: "dict[str, int]"
) -> "list[Patch]":
    """What `patches` would give for other settings, but sooner."""
    blocks = list(blocks)
    place = 0
    for address, kind, value in _comparator_fields(settings, codes):
        while address >= blocks[place][0] + len(blocks[place][1]):
            place += 1
        start, values, mask = blocks[place]
        changed = bytearray(values)
        pack_into("<" + kind, changed, address - start, value)
        blocks[place] = start, bytes(changed), mask
    return blocks


def _comparator_fields(
    settings: "dict[str, int]", codes: "dict[str, int]"
) -> "list[tuple[int, str, float]]":
    """By rising address."""
    return [
        (0x9261, "B", _SCD + sum(bit for name, bit in _SWITCHABLE.items() if settings[name])),
        (0x9275, "B", codes["cell_undervoltage2_mv"]),
        (0x9276, "H", codes["cell_undervoltage2_delay_ms"]),
        (0x9278, "B", codes["cell_overvoltage2_mv"]),
        (0x9279, "H", codes["cell_overvoltage2_delay_ms"]),
        (0x9282, "B", codes["discharge_overcurrent2_ma"]),
        (0x9283, "B", codes["discharge_overcurrent2_delay_ms"]),
        (0x9286, "B", codes["short_circuit_ma"]),
        (0x9287, "B", codes["short_circuit_delay_us"]),
    ]


def _in_blocks(fields: "list[tuple[int, bytes]]") -> "list[Patch]":
    blocks: list[Patch] = []
    for address, value in fields:
        if not blocks or address + len(value) > blocks[-1][0] + _BLOCK_BYTES:
            blocks.append((address, b"", b""))
        start, values, mask = blocks[-1]
        gap = bytes(address - start - len(values))
        blocks[-1] = (start, values + gap + value, mask + gap + b"\xff" * len(value))
    return blocks
