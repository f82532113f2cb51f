"""The settings while someone is changing them: checked, put in force, and stored.

Only changes from the factory's values are stored, so a new release can improve a default.
"""

from firmware.limits import alarms
from firmware.orderings import each_ordering
from firmware.settings import FOR_COMPARATORS, SettingError, Settings, concerns
from firmware.storage.journal import SETTINGS, STORAGE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator
    from typing import Any

    from firmware.bms import Bms
    from firmware.interfaces import Configurable
    from firmware.settings import Values
    from firmware.storage.document import Document
    from firmware.storage.journal import Journal

# How far a link may loosen a chemistry's limits. Going further takes a new build, and so a cable.
SAFE_MV = {
    "lfp": {
        "cell_overvoltage_mv": (0, 3900),
        "cell_overvoltage2_mv": (0, 4000),
        "cell_undervoltage_mv": (2000, 4500),
        "cell_undervoltage2_mv": (1800, 4500),
    },
    "nmc": {
        "cell_overvoltage_mv": (0, 4350),
        "cell_overvoltage2_mv": (0, 4450),
        "cell_undervoltage_mv": (2500, 4500),
        "cell_undervoltage2_mv": (2000, 4500),
    },
}
# Switching one of these off would loosen it without end.
_ALWAYS_ON = ("cell_overvoltage_enabled", "cell_undervoltage_enabled")
# A factory reset restores behaviour. These describe the hardware and its owner, and stay.
_KEPT_ENDINGS = ("_offset_mv", "_offset_dc", "_offset_ma", "_gain_permille", "cell_count")
_KEPT = ("password_hex", "bluetooth_password", "write_lock", "jbd_address")
# All that a record of the history takes.
_NOTE_BYTES = 255
# With more changes, finding what they concern takes longer than configuring everything.
_FEW_CHANGES = 12


class Editor:
    """Clients write a trip and its release in any order, so a crossed pair is held, not refused."""

    def __init__(
        self,
        settings: Settings,
        chemistry: str,
        document: "Document",
        check_hardware: "Callable[[Values], None]",
        most_changes: int = 0,
        stored: "dict[str, Any] | None" = None,
        check_changes: "Callable[[Values, Values], None] | None" = None,
    ) -> None:
        """`most_changes` is how many may differ from the factory's values, or 0 for all.

        `stored` is the document's content, if it has just been loaded. `check_changes` is a quicker
        `check_hardware`, which is also told what differs from the values that it last passed.
        """
        self.settings = settings
        self._factory = settings.values
        self.safe = SAFE_MV[chemistry]
        self._document = document
        self._check_hardware = check_hardware
        self._check_changes = check_changes
        # What each link has sent and not yet committed.
        self.staged: dict[object, Values] = {}
        # Stored by another release or product, and not usable here. They are kept for it.
        self._foreign: Values = {}
        self._notes: list[str] = []
        # The settings that are not yet in force, and the parts that have yet to take them.
        self._changed: set[str] = set()
        self._waiting: list[Configurable] = []

        # Whatever is stored is taken, however much it is.
        self.most_changes = 0
        stored = document.load() if stored is None else stored
        self.lost = document.lost or bool(stored.get("lost"))
        # Whether the parts are known to have been configured with what is stored.
        self._in_step = document.seal == document.checked_seal
        if self._in_step:
            # Checking them again would keep a client waiting twice as long.
            settings.values = settings.values.copy()
            settings.values.update(stored.get("values", {}))
            settings.held = stored.get("held", {})
        else:
            self._take_all_stored(stored)
        self.most_changes = most_changes
        self._notes = []
        self._changed = set()
        self.unapplied = False
        self.unsaved = document.damaged and not document.lost

    def __getitem__(self, name: str) -> "Any":
        """The value last written, in force or not."""
        held = self.settings.held
        return held[name] if name in held else self.settings.values[name]

    def factory_value(self, name: str) -> "Any":
        return self._factory[name]

    def change(self, changes: "Values") -> None:
        """Accept all of these, or raise ValueError and change nothing."""
        changes = {name: value for name, value in changes.items() if self._is_new(name, value)}
        if not changes:
            return
        for name, value in changes.items():
            self.check(name, value)
        wanted = self.settings.values.copy()
        wanted.update(self.settings.held)
        wanted.update(changes)
        self._check_room(wanted)
        if self._check_changes:
            self._check_changes(wanted, changes)
        else:
            self._check_hardware(wanted)
        # Before anything has changed, since memory may run out.
        note = _note_of(changes)
        self._changed.update(changes)
        self._put_in_force(wanted, set(changes) | set(self.settings.held))
        self.unapplied = self.unsaved = True
        for name in changes:
            self._foreign.pop(name, None)
        self._notes.append(note)

    def check_hardware(self, wanted: "Any") -> None:
        """Raises ValueError if the chips cannot give these values, or the RAM cannot hold them."""
        self._check_room(wanted)
        self._check_hardware(wanted)

    def _check_room(self, wanted: "Any") -> None:
        most = self.most_changes
        if most and len(wanted.given) > most:
            before = len(self.settings.differences(self._factory)) + len(self.settings.held)
            if sum(wanted[k] != self._factory[k] for k in wanted.given) > max(most, before):
                raise SettingError(
                    f"its RAM holds only {most} changed settings; put more in the profile"
                )

    def restore_factory(self) -> None:
        values = self._factory.copy()
        values.update(self.settings.for_cell_count(self.settings["cell_count"], self._factory))
        for name, value in self.settings.differences(self._factory).items():
            if name in _KEPT or any(map(name.endswith, _KEPT_ENDINGS)):
                values[name] = value
        self._in_step = False
        self.settings.values = values
        self.settings.held = {}
        self._foreign = {}
        self._notes.append("factory reset")
        self.confirm()

    def confirm(self) -> None:
        """The owner vouches for the settings as they are, after the stored ones were lost."""
        self.lost = False
        self.unapplied = self.unsaved = True

    def report(self, bms: "Bms", journal: "Journal") -> None:
        """Say what was found in flash at start-up."""
        if self._document.damaged:
            journal.note(STORAGE, "settings lost" if self._document.lost else "settings repaired")
        if self._foreign:
            journal.note(STORAGE, "not applied: " + " ".join(sorted(self._foreign)))
        bms.readings.settings_lost = self.lost
        bms.readings.settings_crossed = bool(self.settings.held)

    def in_force(self) -> bool:
        """Whether protection has all changes. Other parts may still be waiting for them."""
        return not self.unapplied or (self._in_step and not self._changed)

    def apply(self, bms: "Bms", journal: "Journal") -> None:
        """Put all changes in force, in one go."""
        while self.unapplied:
            self.apply_next(bms, journal)

    def apply_next(self, bms: "Bms", journal: "Journal") -> None:
        """A short step. The first serves protection and all that a client can read back.

        Each later one also configures one of the other parts, so that new changes starve none.
        """
        was_waiting = bool(self._waiting)
        if not self._in_step or len(self._changed) > _FEW_CHANGES:
            bms.configure(self.settings)
            self._in_step = True
        elif self._changed:
            self._reconfigure(bms, list(self._changed))
        # Only now: if memory runs out on the way, it is all done again.
        self._changed.clear()
        bms.readings.settings_lost = self.lost
        bms.readings.settings_crossed &= bool(self.settings.held)
        while self._notes:
            journal.note(SETTINGS, self._notes[0])
            self._notes.pop(0)
        if was_waiting and self._waiting:
            self._configure_next()
        self.unapplied = bool(self._waiting)

    def _reconfigure(self, bms: "Bms", changed: "list[str]") -> None:
        guards = bms.protection.guards
        if concerns(changed, FOR_COMPARATORS):
            bms.front_end.reconfigure(self.settings.values)
        part: Any
        for part in bms.parts:
            if hasattr(part, "reconfigure"):
                part.reconfigure(self.settings, changed)
            elif part not in self._waiting:
                self._waiting.append(part)
        # Some parts know the guards by their places, and cannot wait when one comes or goes.
        while self._waiting and bms.protection.guards is not guards:
            self._configure_next()

    def _configure_next(self) -> None:
        self._waiting[0].configure(self.settings)
        self._waiting.pop(0)

    def save(self) -> None:
        list(self.saving())

    def saving(self) -> "Iterator[None]":
        """A change that comes between two steps is left for the next save."""
        if self.unsaved:
            in_force, lost, known = self.settings.values, self.lost, not self._foreign
            values = dict(self._foreign)
            values.update(self.settings.differences(self._factory))
            yield from self._document.saving(
                {"values": values, "held": self.settings.held, "lost": lost}
            )
            self.unsaved = self.settings.values is not in_force or self.lost != lost
            self._document.checked_seal = self._document.seal if known else None

    def _is_new(self, name: str, value: object) -> bool:
        return name not in self._factory or bool(value != self[name])

    def check(self, name: str, value: "Any") -> None:
        self.settings.check_one(name, value)
        low, high = (1, 1) if name in _ALWAYS_ON else self.safe.get(name, (value, value))
        if value != self._factory[name] and not low <= value <= high:
            raise SettingError(f"{name} of {value} is not safe for this chemistry")

    def _take_all_stored(self, stored: "dict[str, Any]") -> None:
        values, held = stored.get("values", {}), stored.get("held", {})
        if "cell_count" in values:
            # The pack limits' ranges follow it.
            self._take_stored({"cell_count": values["cell_count"]})
        self._take_stored(values)
        self._take_stored(held)
        taken = (values, held) == (self.settings.differences(self._factory), self.settings.held)
        # Other content than was checked before is not what the parts have been configured with.
        if taken and self._document.checked_seal is None:
            self._document.checked_seal = self._document.seal

    def _take_stored(self, values: "Values") -> None:
        try:
            self.change(values)
        except ValueError:
            for name, value in values.items():
                try:
                    self.change({name: value})
                except ValueError:
                    self._foreign[name] = value

    def _put_in_force(self, wanted: "Values", asked: "set[str]") -> None:
        """Take all that is wanted, but for crossed pairs, which keep the values now in force."""
        before = self.settings.values
        held: Values = {}
        while True:
            values = wanted.copy()
            values.update({name: before[name] for name in held})
            new = [name for name in asked if wanted[name] != before[name] and name not in held]
            self._move_alarms(values, new)
            crossed = _crossed(values, new)
            if not crossed:
                break
            # If the pair itself is as it was, something switched on has made it cross.
            guilty = [name for name in new if name in crossed]
            guilty = guilty or [name for name in new if name.endswith("_enabled")] or new
            held.update({name: wanted[name] for name in guilty})
        self._changed.update(new)
        self.settings.values = values
        self.settings.held = held

    def _move_alarms(self, values: "Values", changed: "list[str]") -> None:
        """JBD has no registers for alarms, so one that a tightened limit passes moves with it."""
        for alarm in alarms(changed):
            if not values.get(alarm.name + "_enabled"):
                continue
            trip = alarm.trip_setting()
            limit = trip.replace("_alarm", "")
            if limit in changed:
                shift = values[limit] - values[trip]
                if shift * alarm.quantity.sense < 0:
                    release = alarm.release_setting()
                    low, high = self.settings.range_of(release)
                    self._changed.add(trip)
                    values[trip] += shift
                    values[release] = max(low, min(values[release] + shift, high))


def _note_of(changes: "Values") -> str:
    note = ""
    for name in sorted(changes):
        if len(note) <= _NOTE_BYTES:
            note += " password" if "password" in name else f" {name}={changes[name]}"
    return note[1:]


def _crossed(values: "Values", changed: "list[str]") -> "list[str]":
    """The settings on both sides of every ordering that these changes break."""
    crossed: list[str] = []
    for lower, higher, gap in each_ordering(values, changed):
        # An alarm may also have been moved, or switched on.
        at_risk = lower in changed or higher in changed or "_alarm" in lower or "_alarm" in higher
        if at_risk and values[higher] - values[lower] < gap:
            crossed += (lower, higher)
    return crossed
