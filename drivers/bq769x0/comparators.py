"""Turns the four hardware limits into steps that a BQ769x0 has."""

from drivers.steps import out_of_reach, planned, reaches, step_for

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

# Thresholds across the shunt, for each value of RSNS. That one bit sets the range of both.
_SHORT_CIRCUIT_MV = ((22, 33, 44, 56, 67, 78, 89, 100), (44, 67, 89, 111, 133, 155, 178, 200))
_OVERCURRENT_MV = (
    (8, 11, 14, 17, 19, 22, 25, 28, 31, 33, 36, 39, 42, 44, 47, 50),
    (17, 22, 28, 33, 39, 44, 50, 56, 61, 67, 72, 78, 83, 89, 94, 100),
)
_SHORT_CIRCUIT_DELAYS_US = (70, 100, 200, 400)
_OVERCURRENT_DELAYS_MS = (8, 20, 40, 80, 160, 320, 640, 1280)
_OVERVOLTAGE_DELAYS_MS = (1000, 2000, 4000, 8000)
_UNDERVOLTAGE_DELAYS_MS = (1000, 4000, 8000, 16000)
# What a chip of any factory gain can reach.
_OVERVOLTAGE_REACH_MV = (3300, 4480)
_UNDERVOLTAGE_REACH_MV = (1700, 2980)

_SHORT_CIRCUIT = "short_circuit_ma"
_OVERCURRENT = "discharge_overcurrent2_ma"
_last = [None, None]


def plan(settings: "dict[str, int]", shunt_uohm: int) -> "tuple[bytes, dict[str, int]]":
    """PROTECT1 to PROTECT3, and the limits in force. Raises ValueError if one cannot be had.

    A comparator cannot be switched off, only moved to the end of its range.
    """
    protect, in_force = planned(_plan, _last, settings, shunt_uohm)
    return protect, in_force


def _plan(settings: "dict[str, int]", shunt_uohm: int) -> "tuple[bytes, dict[str, int]]":
    in_force = {}

    def pick(name: str, steps: "Sequence[int]", enabled: int = 1) -> int:
        code = step_for(name, settings[name], steps) if enabled else len(steps) - 1
        in_force[name] = steps[code]
        return code

    short_ma = [_in_ma(steps_mv, shunt_uohm) for steps_mv in _SHORT_CIRCUIT_MV]
    overcurrent_ma = [_in_ma(steps_mv, shunt_uohm) for steps_mv in _OVERCURRENT_MV]
    rsns = _best_range(settings, short_ma, overcurrent_ma)
    level2 = settings["discharge_overcurrent2_enabled"]
    protect = (
        rsns << 7
        | pick("short_circuit_delay_us", _SHORT_CIRCUIT_DELAYS_US) << 3
        | pick(_SHORT_CIRCUIT, short_ma[rsns]),
        pick("discharge_overcurrent2_delay_ms", _OVERCURRENT_DELAYS_MS, level2) << 4
        | pick(_OVERCURRENT, overcurrent_ma[rsns], level2),
        pick("cell_undervoltage2_delay_ms", _UNDERVOLTAGE_DELAYS_MS) << 6
        | pick("cell_overvoltage2_delay_ms", _OVERVOLTAGE_DELAYS_MS) << 4,
    )
    for name, switch, (low_mv, high_mv), off_mv in (
        ("cell_overvoltage2_mv", "cell_overvoltage2_enabled", _OVERVOLTAGE_REACH_MV, 6000),
        ("cell_undervoltage2_mv", "cell_undervoltage2_enabled", _UNDERVOLTAGE_REACH_MV, 0),
    ):
        if not low_mv <= settings[name] <= high_mv:
            raise out_of_reach(name, settings[name], low_mv, high_mv)
        in_force[name] = settings[name] if settings[switch] else off_mv
    return bytes(protect), in_force


def _in_ma(steps_mv: "Sequence[int]", shunt_uohm: int) -> "list[int]":
    return [step_mv * 1_000_000 // shunt_uohm for step_mv in steps_mv]


def _best_range(
    settings: "dict[str, int]", short_ma: "list[list[int]]", overcurrent_ma: "list[list[int]]"
) -> int:
    """RSNS 0 if it reaches both limits: as far as it goes, it has every step of RSNS 1."""
    wanted = ((_SHORT_CIRCUIT, short_ma), (_OVERCURRENT, overcurrent_ma))
    for name, steps in wanted:
        step_for(name, settings[name], (steps[0][0], steps[1][-1]))
    for rsns in (0, 1):
        if all(reaches(settings[name], steps[rsns]) for name, steps in wanted):
            return rsns
    left_ma = overcurrent_ma[settings[_SHORT_CIRCUIT] > short_ma[0][-1]]
    raise ValueError(
        f"with {_SHORT_CIRCUIT} at {settings[_SHORT_CIRCUIT]}, {_OVERCURRENT} must be in "
        + f"{left_ma[0]}..{left_ma[-1]} on this board's front end, not {settings[_OVERCURRENT]}"
    )
