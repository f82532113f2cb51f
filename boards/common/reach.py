"""Whether a board's chips and shunt can give a set of settings. It needs no hardware."""

from firmware.settings import FOR_COMPARATORS, concerns

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable

    from boards.common.description import Board

_MOST_CELLS = 30
# Beyond this neither chip measures, so a limit there would never trip.
_MOST_SHUNT_MV = 200
_FOR_THE_BOARD = ("cell_count", "parallel_address", "overcurrent_ma")


def check(board: "Board", values: "dict[str, int]", changed: "Iterable[str] | None" = None) -> None:
    """Raises ValueError, naming the setting and its range.

    If the values have passed before but for those `changed`, it looks only at what they concern.
    """
    if changed is None or concerns(changed, _FOR_THE_BOARD):
        _check_board(board, values)
    if changed is None or concerns(changed, FOR_COMPARATORS):
        _check_comparators(board, values)


def _check_board(board: "Board", values: "dict[str, int]") -> None:
    cell_count = values["cell_count"]
    if not _takes(board, cell_count):
        counts = cell_counts(board)
        raise ValueError(
            f"cell_count must be in {counts[0]}..{counts[-1]} on this board's front end, "
            + f"not {cell_count}"
        )
    _check_parts(board, values)
    most_ma = _MOST_SHUNT_MV * 1_000_000 // board.shunt_uohm
    for name in ("charge_overcurrent_ma", "discharge_overcurrent_ma"):
        if values[name] > most_ma:
            raise ValueError(
                f"{name} must be in 100..{most_ma} on this board's shunt, not {values[name]}"
            )


def _check_comparators(board: "Board", values: "dict[str, int]") -> None:
    if board.front_end == "bq76952":
        from drivers.bq76952.comparators import plan as plan_bq76952

        plan_bq76952(values, board.shunt_uohm)
    else:
        from drivers.bq769x0.comparators import plan as plan_bq769x0

        plan_bq769x0(values, board.shunt_uohm)


def cell_counts(board: "Board") -> "list[int]":
    """Every count that the board can be built for, in rising order."""
    return [count for count in range(1, _MOST_CELLS + 1) if _takes(board, count)]


def _check_parts(board: "Board", values: "dict[str, int]") -> None:
    count = values["cell_count"]
    for index, sensor in enumerate(board.sensors):
        if sensor.ts and sensor.chip >= len(board.cells_per_chip(count)):
            raise ValueError(f"sensors[{index}] is on the upper chip, and {count} cells use none")
    links = board.links
    # Without a number it would close its switches, and tell no inverter a limit.
    if values.get("parallel_address", 0) < 0 and links and links.pack_bus and not links.bridge:
        raise ValueError(
            "this board has no address switches or chain; give parallel_address a number"
        )


def _takes(board: "Board", cell_count: int) -> bool:
    if board.front_end == "bq76952":
        from drivers.bq76952.inputs import FEWEST_CELLS, INPUT_COUNT

        return FEWEST_CELLS <= cell_count <= INPUT_COUNT
    from drivers.bq769x0.inputs import fits, groups_for

    return all(
        fits(cells, chip.groups or groups_for(cells))
        for chip, cells in zip(board.chips, board.cells_per_chip(cell_count))
    )
