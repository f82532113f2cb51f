"""What all JBD links share: the settings as clients read them, and the password."""

from binascii import unhexlify

from firmware.scheduler import Task

TYPE_CHECKING = False
if TYPE_CHECKING:
    from firmware.bms import Bms
    from firmware.jbd.responder import Responder
    from firmware.settings import Settings
    from firmware.storage.keeper import Keeper

NO_PASSWORD = bytes(6)
_FREE_GUESSES = 3
_LONGEST_LOCKOUT_MS = 300_000


class Access(Task):
    period_ms = 1000

    def __init__(self, bms: "Bms", keeper: "Keeper") -> None:
        self.bms = bms
        self.keeper = keeper
        self.responders: list[Responder] = []
        self._wrong_guesses = 0
        self._last_wrong = NO_PASSWORD
        self._lockout_ms = 0

    def configure(self, settings: "Settings") -> None:
        from firmware.jbd.parameters import render

        # Reads are served from this image, so that they need neither the table nor any time.
        self.parameters = render(self.bms, settings)
        self._take_own(settings)

    def reconfigure(self, settings: "Settings", changed: "list[str]") -> None:
        from firmware.jbd.parameters import render_changes
        from firmware.settings import concerns

        render_changes(self.parameters, self.bms, settings, changed)
        if concerns(changed, ("password_hex", "write_lock", "jbd_", "made_on")):
            self._take_own(settings)

    def _take_own(self, settings: "Settings") -> None:
        self.password = unhexlify(settings["password_hex"])
        self.locked = bool(self.password and settings["write_lock"])
        self.long_status = settings["jbd_long_status"]
        self.unit = 100 if settings["jbd_large_units"] else 10
        self.address = settings["jbd_address"]
        self.made_on = settings["made_on"]

    def is_password(self, guess: bytes) -> bool:
        """Each new wrong guess doubles a wait, in which even the right one is turned down."""
        if not self.password:
            return True
        if self._lockout_ms > 0:
            return False
        if guess == self.password:
            self._wrong_guesses = 0
            return True
        # Clients retry, and send zeros when they have no password: neither is a new guess.
        if guess not in (self._last_wrong, NO_PASSWORD):
            self._last_wrong = guess
            self._wrong_guesses = min(self._wrong_guesses + 1, 20)
            if self._wrong_guesses > _FREE_GUESSES:
                self._lockout_ms = min(125 << self._wrong_guesses, _LONGEST_LOCKOUT_MS)
        return False

    def run(self, elapsed_ms: int) -> None:
        if self._lockout_ms > 0:
            self._lockout_ms -= elapsed_ms
        for responder in self.responders:
            responder.age(elapsed_ms)
