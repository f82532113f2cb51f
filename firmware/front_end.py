"""The one interface to a measuring chip, and the bits that cross it."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import MutableSequence

# Directions of current, and the switch that lets each through.
CHARGE = 1
DISCHARGE = 2
BOTH = CHARGE | DISCHARGE
# A board may have a weak path around each main switch. Its bit is the switch's, shifted by this.
BYPASS_SHIFT = 2
CHARGE_BYPASS = CHARGE << BYPASS_SHIFT
PRECHARGE = DISCHARGE << BYPASS_SHIFT

# The chip's own comparators, which open a switch without any help from Python.
OVERCURRENT = 1
SHORT_CIRCUIT = 2
OVERVOLTAGE = 4
UNDERVOLTAGE = 8


class _Slices:
    def __getitem__(self, span: slice) -> slice:
        return span


# `SLICE[a:b]` is that slice, to keep: written in place, it would be allocated at every use.
SLICE = _Slices()


class FrontEnd:
    """Measures the cells and drives the main switches.

    A failing chip or bus never raises: it clears `ready`, and the driver keeps trying to recover.
    """

    # How long the next `poll` can wait, if the driver knows better than the cycle.
    next_poll_ms = 0
    # How long the chip may take to start bleeding.
    bleed_lag_ms = 0

    def __init__(self, cell_mv: "MutableSequence[int]") -> None:
        self.cell_mv = cell_mv
        self.current_ma = 0
        # Configured, verified and measuring. While this is false, switches can only open.
        self.ready = False
        # Comparators that have fired. Each stays set, and its switch open, until cleared.
        self.trips = 0
        self.closed = 0
        # True only when the chip can tell, and sees no load.
        self.load_absent = False
        # The voltage on the load's side of the switches, where the chip can measure it.
        self.terminal_mv: int | None = None
        self.errors = 0
        # The comparator settings as the chip has them, after rounding to its steps.
        self.limits_in_force: dict[str, int] = {}

    def configure(self, settings: "dict[str, int]") -> None:
        """Take the comparator settings, or raise ValueError if the chip cannot give one."""
        raise NotImplementedError

    def reconfigure(self, settings: "dict[str, int]") -> None:
        """The same, but whatever takes the chip long may be left to the next polls."""
        self.configure(settings)

    def set_up_early(self, settings: "dict[str, int]") -> None:
        """Begin whatever the chip can do while the rest loads. `configure` is still to come."""

    def poll(self, elapsed_ms: int) -> bool:
        """Bring every attribute up to date. True if there are new measurements."""
        raise NotImplementedError

    def set_switches(self, wanted: int) -> None:
        raise NotImplementedError

    def set_balancing(self, cells: int) -> None:
        """Bleed these cells; bit 0 is the lowest."""
        raise NotImplementedError

    def clear_trips(self, trips: int) -> None:
        """Re-arm these comparators. This closes no switch."""
        raise NotImplementedError

    def power_down(self) -> None:
        """Open the switches and draw as little as the chip can. The next `poll` starts it again."""
        raise NotImplementedError
