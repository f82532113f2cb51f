"""The values in force, always whole and valid."""

from firmware.orderings import orderings
from firmware.packed_table import Overlay

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable
    from typing import Any

    from firmware.packed_table import PackedTable

    Values = dict[str, Any]

# Stems of the names that a front end reads.
FOR_COMPARATORS = (
    "short_circuit_ma",
    "short_circuit_delay",
    "overcurrent2",
    "overvoltage2",
    "undervoltage2",
)


class SettingError(ValueError):
    """Its message names the setting and what it may be."""


def is_pack_voltage(name: str) -> bool:
    return name.startswith("pack_") and name.endswith("_mv")


def concerns(names: "Iterable[str]", stems: "Iterable[str]") -> bool:
    """Whether one of these names has one of these stems in it."""
    for name in names:
        for stem in stems:
            if stem in name:
                return True
    return False


class Settings:
    def __init__(
        self,
        values: "Values",
        bounds: "dict[str, tuple[int, int]] | None" = None,
        packed: "PackedTable | None" = None,
    ) -> None:
        """Start from the table's defaults. A product's `bounds` narrow the table's ranges.

        A board gives its `packed` table, and with it values that the build has checked.
        """
        self.bounds = bounds or {}
        self.table: Any = packed
        # The count that a board's bounds were built for. The host scales the bounds themselves.
        self._bounded_cells = 0
        if packed is None:
            from firmware.settings_table import rows

            self.table = {row.name: row for row in rows()}
            self.values: Values = {name: row.default for name, row in self.table.items()}
            self.values = self.changed(values)
        else:
            self.values = Overlay(packed, values)  # type: ignore[assignment]
            self._bounded_cells = self.values["cell_count"]
        # Written from outside, but not in force until their partners stop crossing them.
        self.held: Values = {}

    def __getitem__(self, name: str) -> "Any":
        return self.values[name]

    def get(self, name: str, default: int) -> "Any":
        return self.values.get(name, default)

    def differences(self, others: "Values") -> "Values":
        """The values that are not as in `others`, from which they have been derived."""
        given = getattr(self.values, "given", self.values)
        return {name: value for name, value in given.items() if value != others[name]}

    def range_of(self, name: str) -> "tuple[int, int]":
        row = self.table[name]
        low, high = self.bounds.get(name, (row.low, row.high))
        if self._bounded_cells and is_pack_voltage(name):
            # Limits for the count that was built stay valid, since they may be stored.
            count = self.values["cell_count"]
            low = min(low, low * count // self._bounded_cells)
            high = max(high, high * count // self._bounded_cells)
        return max(low, row.low), min(high, row.high)

    def changed(self, changes: "Values") -> "Values":
        """All values as they would be after these changes, which are checked as a whole."""
        for name, value in changes.items():
            self.check_one(name, value)
        values = self.values.copy()
        values.update(changes)
        for lower, higher, gap in orderings(values, changes):
            if values[higher] - values[lower] < gap:
                relation = "below" if gap else "at most"
                raise SettingError(
                    f"{lower} ({values[lower]}) must be {relation} {higher} ({values[higher]})"
                )
        return values

    def for_cell_count(self, cell_count: int, values: "Values | None" = None) -> "Values":
        """The changes that give a pack of this many cells the same limits per cell."""
        values = values or self.values
        changes = {"cell_count": cell_count}
        for name in values:
            if is_pack_voltage(name):
                changes[name] = values[name] * cell_count // values["cell_count"]
        return changes

    def check_one(self, name: str, value: "Any") -> None:
        if name not in self.table:
            raise SettingError(f"there is no setting {name}")
        low, high = self.range_of(name)
        if isinstance(self.table[name].default, str):
            if not isinstance(value, str) or not low <= len(value.encode()) <= high:
                raise SettingError(f"{name} must be text of at most {high} bytes, not {value}")
            if name == "password_hex" and (
                len(value) % 12 or value.lower().strip("0123456789abcdef")
            ):
                raise SettingError(
                    f"{name} must be empty or twelve hexadecimal digits, not {value}"
                )
            if name == "bluetooth_password" and 0 < len(value.encode()) < high:
                raise SettingError(f"{name} must be empty or {high} characters")
        elif not isinstance(value, int) or not low <= value <= high:
            raise SettingError(f"{name} must be a whole number in {low}..{high}, not {value}")
