"""Turns the four hardware limits into steps that a BQ76952 has."""

from drivers.steps import out_of_reach, planned, step_for

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

# Thresholds across the shunt.
_SHORT_CIRCUIT_MV = (10, 20, 40, 60, 80, 100, 125, 150, 175, 200, 250, 300, 350, 400, 450, 500)
_OVERCURRENT_MV = range(4, 201, 2)
_FIRST_OVERCURRENT_CODE = 2
_SHORT_CIRCUIT_DELAYS_US = range(0, 451, 15)
_FIRST_SHORT_CIRCUIT_DELAY_CODE = 1

_CELL_STEP_UV = 50_600
_OVERVOLTAGE_CODES = (20, 110)
_UNDERVOLTAGE_CODES = (20, 80)
# Every other delay is 3.3 ms x (code + 2).
_DELAY_STEP_US = 3300
_OVERCURRENT_DELAY_CODES = (1, 127)
_CELL_DELAY_CODES = (1, 2047)
_last = [None, None]


def plan(settings: "dict[str, int]", shunt_uohm: int) -> "tuple[dict[str, int], dict[str, int]]":
    """The chip's code for each setting, and the limits in force. Raises ValueError if one cannot
    be had. A comparator that is switched off is shown at the end of its range.
    """
    codes, in_force = planned(_plan, _last, settings, shunt_uohm)
    return dict(codes), in_force


def _plan(settings: "dict[str, int]", shunt_uohm: int) -> "tuple[dict[str, int], dict[str, int]]":
    codes = {}
    in_force = {}

    def pick(name: str, steps: "Sequence[int]", first_code: int = 0, enabled: int = 1) -> None:
        index = step_for(name, settings[name], steps) if enabled else len(steps) - 1
        codes[name] = first_code + index
        in_force[name] = steps[index]

    def at_least(name: str, step: int, reach: "tuple[int, int]", bias: int, off: int) -> None:
        """Shown rounded down, so that the value in force gives the same step again."""
        low, high = (reach[0] + bias) * step // 1000, (reach[1] + bias) * step // 1000
        if not off and not low <= settings[name] <= high:
            raise out_of_reach(name, settings[name], low, high)
        codes[name] = off or -(-1000 * settings[name] // step) - bias
        in_force[name] = (codes[name] + bias) * step // 1000

    def delay(name: str, reach: "tuple[int, int]", enabled: int) -> None:
        """Never shorter than asked: what must ride through a surge is promised all of it."""
        at_least(name, _DELAY_STEP_US, reach, 2, 0 if enabled else reach[1])

    pick("short_circuit_ma", _in_ma(_SHORT_CIRCUIT_MV, shunt_uohm))
    pick("short_circuit_delay_us", _SHORT_CIRCUIT_DELAYS_US, _FIRST_SHORT_CIRCUIT_DELAY_CODE)
    enabled = settings["discharge_overcurrent2_enabled"]
    steps_ma = _in_ma(_OVERCURRENT_MV, shunt_uohm)
    pick("discharge_overcurrent2_ma", steps_ma, _FIRST_OVERCURRENT_CODE, enabled)
    delay("discharge_overcurrent2_delay_ms", _OVERCURRENT_DELAY_CODES, enabled)

    enabled = settings["cell_undervoltage2_enabled"]
    off = 0 if enabled else _UNDERVOLTAGE_CODES[0]
    at_least("cell_undervoltage2_mv", _CELL_STEP_UV, _UNDERVOLTAGE_CODES, 0, off)
    delay("cell_undervoltage2_delay_ms", _CELL_DELAY_CODES, enabled)
    name = "cell_overvoltage2_mv"
    codes[name] = _overvoltage_code(name, settings)
    in_force[name] = _up_to_mv(codes[name])
    delay("cell_overvoltage2_delay_ms", _CELL_DELAY_CODES, settings["cell_overvoltage2_enabled"])
    return codes, in_force


def _overvoltage_code(name: str, settings: "dict[str, int]") -> int:
    if not settings["cell_overvoltage2_enabled"]:
        return _OVERVOLTAGE_CODES[1]
    low_mv, high_mv = map(_up_to_mv, _OVERVOLTAGE_CODES)
    if not low_mv <= settings[name] <= high_mv:
        raise out_of_reach(name, settings[name], low_mv, high_mv)
    return 1000 * settings[name] // _CELL_STEP_UV


def _up_to_mv(code: int) -> int:
    return (code * _CELL_STEP_UV + 999) // 1000


def _in_ma(steps_mv: "Sequence[int]", shunt_uohm: int) -> "list[int]":
    return [step_mv * 1_000_000 // shunt_uohm for step_mv in steps_mv]
