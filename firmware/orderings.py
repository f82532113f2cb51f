"""Which settings must stay below which others."""

from firmware.limits import CHECKS, ON_RETRY, limits

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator

# Between settings of different limits, or of none.
_PAIRS = (
    ("charge_end_ma", "charge_start_ma", 0),
    ("heater_on_dc", "heater_off_dc", 1),
    ("discharge_end_ma", "discharge_start_ma", 0),
    ("cell_undervoltage_release_mv", "cell_overvoltage_release_mv", 1),
    ("pack_undervoltage_release_mv", "pack_overvoltage_release_mv", 1),
    ("charge_undertemperature_release_dc", "charge_overtemperature_release_dc", 1),
    ("discharge_undertemperature_release_dc", "discharge_overtemperature_release_dc", 1),
)


def orderings(values: "dict[str, int]", changed: "Iterable[str]") -> "list[tuple[str, str, int]]":
    return list(each_ordering(values, list(changed)))


def each_ordering(
    values: "dict[str, int]", changed: "list[str]"
) -> "Iterator[tuple[str, str, int]]":
    """Each (a, b, gap) says that setting b is at least `gap` above setting a.

    Making them all takes a Pico 60 ms, so it leaves out limits that no changed setting belongs to.
    """
    yield from _PAIRS
    # No limit's times have an order.
    for limit in limits([name for name in changed if not name.endswith("_ms")]):
        if limit.rule is ON_RETRY or limit.rule in CHECKS:
            continue
        trip = limit.trip_setting()
        pairs = [(limit.release_setting(), trip, 1)]
        if (
            not limit.blocks
            and values.get(limit.name + "_enabled")
            and values.get(limit.name.replace("_alarm", "_enabled"))
        ):
            pairs.append((trip, trip.replace("_alarm", ""), 0))
        for inner, outer, gap in pairs:
            yield (inner, outer, gap) if limit.quantity.sense > 0 else (outer, inner, gap)
