"""Rounding a limit to the steps that a comparator has."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

# A step this little above the request still meets it: 130 A may become 132 A, but never 156 A.
_SLACK_PERCENT = 3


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
