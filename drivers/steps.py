"""Rounding a limit to the steps that a comparator has."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence
    from typing import Any

# A step this little above the request still meets it: 130 A may become 132 A, but never 156 A.
_SLACK_PERCENT = 3


# All that a plan for the comparators depends on.
_SETTINGS = (
    "short_circuit_ma",
    "short_circuit_delay_us",
    "discharge_overcurrent2_enabled",
    "discharge_overcurrent2_ma",
    "discharge_overcurrent2_delay_ms",
    "cell_overvoltage2_enabled",
    "cell_overvoltage2_mv",
    "cell_overvoltage2_delay_ms",
    "cell_undervoltage2_enabled",
    "cell_undervoltage2_mv",
    "cell_undervoltage2_delay_ms",
)


def planned(
    plan: "Callable[[dict[str, int], int], Any]",
    last: "list[Any]",
    settings: "dict[str, int]",
    shunt_uohm: int,
) -> "Any":
    """A change is planned to check it, and again for each chip. `last` spares the repeats."""
    asked = {name: settings[name] for name in _SETTINGS}, shunt_uohm
    if asked != last[0]:
        last[0], last[1] = asked, plan(asked[0], shunt_uohm)
    codes, in_force = last[1]
    return codes, dict(in_force)


def step_for(name: str, wanted: int, steps: "Sequence[int]") -> int:
    """The index of the highest step that is no looser than `wanted`."""
    if not reaches(wanted, steps):
        raise out_of_reach(name, wanted, steps[0], steps[-1])
    most = wanted + wanted // 100 * _SLACK_PERCENT
    index = -1
    below = steps[0]
    for step in steps:
        # Of two steps that both meet the request, the nearer one is meant.
        if index >= 0 and (step > most or step + below > 2 * wanted):
            break
        index += 1
        below = step
    return index


def reaches(wanted: int, steps: "Sequence[int]") -> bool:
    slack = wanted // 100 * _SLACK_PERCENT
    return steps[0] - slack <= wanted <= steps[-1] + slack


def out_of_reach(name: str, wanted: int, low: int, high: int) -> ValueError:
    return ValueError(f"{name} must be in {low}..{high} on this board's front end, not {wanted}")
