"""Answers one link's JBD requests. The rarer ones go to `service`, which is loaded on demand."""

from firmware.front_end import BOTH
from firmware.jbd import reports
from firmware.jbd.frames import (
    NOT_ALLOWED,
    OK,
    READ,
    REFUSED,
    WRONG_PASSWORD,
    Reply,
    RequestParser,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from firmware.jbd.access import Access
    from firmware.jbd.update import Updater
    from firmware.update.interfaces import Updatable

# Some clients never leave factory mode, but all enter it again before they need it.
_SESSION_MS = 120_000
# Not part of JBD: firmware updates.
_UPDATE = 0xED
# What `reports.POLLED` answers. On a small board that table is not in RAM.
_POLLED = (0x03, 0x04, 0x05, 0x00, 0xAA)


class Responder:
    def __init__(
        self, access: "Access", addressable: bool = False, platform: "Updatable | None" = None
    ) -> None:
        """Only a link that is given the platform takes updates."""
        self.access = access
        self._platform = platform
        self.updater: Updater | None = None
        self._addressable = addressable
        self._request = RequestParser()
        self.reply = Reply()
        self.authorised = False
        self.in_factory = False
        # Whether a setting has been written since factory mode was entered.
        self.wrote = False
        # Whether the request being answered should be in flash as soon as its reply is out.
        self.flush_wanted = False
        self.history_index = 0
        self._factory_ms = 0
        self._silent_ms = 0
        access.responders.append(self)

    def feed(self, byte: int) -> bool:
        """Take one received byte. If true, send `reply`, and call `replied` once it is out."""
        request = self._request
        request.address = self.access.address if self._addressable else -1
        if not request.feed(byte):
            return False
        self._answer(request)
        return True

    def _answer(self, request: RequestParser) -> None:
        self.reply.address = request.address
        self._silent_ms = 0
        self.reply.begin(request.register)
        if request.operation == READ and request.register in _POLLED:
            reports.POLLED[request.register](self.access, self.reply)
            status = OK
        else:
            try:
                if request.operation == READ:
                    status = self._read(request.register, request.data())
                else:
                    status = self._write(request.register, request.data())
            except (ImportError, MemoryError, OSError):
                # Code or history could not be loaded. Silence would cost a client seconds.
                status = REFUSED
        self.reply.finish(status)

    def replied(self, more_coming: bool = False) -> None:
        keeper = self.access.keeper
        keeper.postpone()
        # A flash write would lose bytes that are still coming. It then waits for a gap instead.
        if self.flush_wanted and not more_coming:
            keeper.flush_wanted = True
        # After one write, a long one may follow, which would not survive a flash write.
        writing_on = self.in_factory and self._request.operation != READ and not self.flush_wanted
        self.flush_wanted = False
        keeper.after_reply(more_coming, writing_on)

    def disconnect(self) -> None:
        self.authorised = False
        if self.in_factory:
            self._leave_factory(False)

    def age(self, elapsed_ms: int) -> None:
        if self.in_factory or self.authorised:
            self._factory_ms = min(self._factory_ms + elapsed_ms, _SESSION_MS)
            self._silent_ms += elapsed_ms
            if self._silent_ms >= _SESSION_MS:
                self.disconnect()
            elif self.in_factory and self._factory_ms >= _SESSION_MS:
                self._leave_factory(False)
        if self.updater is not None and not self.updater.run(elapsed_ms):
            self.updater = None

    @property
    def knows_password(self) -> bool:
        return self.authorised or not self.access.password

    def _read(self, register: int, data: bytes) -> int:
        if register == 0xFA:
            if self.access.keeper.early:
                # Some parameters are worked out from registers, which the editor has yet to do.
                self.access.keeper.editor()
            return reports.parameters(self.access, self.reply, data)
        if register == _UPDATE:
            return self._update(False, data)
        if 0x10 <= register <= 0x47 or 0xA0 <= register <= 0xA2:
            if not self.in_factory:
                return NOT_ALLOWED
            self._factory_ms = 0
            reports.stored_register(self.access, self.reply, register)
            return OK
        if register == 0xEC:
            from firmware.jbd import outlook

            return outlook.read(self.access.bms, self.reply, data)
        if register not in (0x06, 0x07, 0x08, 0xEE, 0xEF):
            return REFUSED
        from firmware.jbd.service import read

        self._factory_ms = 0
        return read(self, register, data)

    def _write(self, register: int, data: bytes) -> int:
        access = self.access
        if register == 0x06:
            if len(data) != 7 or data[0] != 6:
                return REFUSED
            right = access.is_password(data[1:])
            self.authorised = right and bool(access.password)
            return OK if right else WRONG_PASSWORD
        if register == 0x00:
            return self._enter_factory(data)
        if register == 0x01:
            if data not in (b"\x00\x00", b"\x28\x28"):
                return REFUSED
            return self._leave_factory(data[0] != 0) if self.in_factory else OK
        if register == _UPDATE:
            return self._update(True, data) if self.knows_password else NOT_ALLOWED
        if access.locked and not self.authorised and register != 0x07:
            return NOT_ALLOWED
        if register in (0xE1, 0xFB):
            return self._hold_switches(register, data)
        if register == 0x09 and not access.password:
            return OK if data == b"\x06J1B2D4" else REFUSED
        return self._write_setting(register, data)

    def _write_setting(self, register: int, data: bytes) -> int:
        self._factory_ms = 0
        access = self.access
        early = self.in_factory and 0x10 <= register <= 0x47 and access.keeper.early_writes(access)
        if early and early.take(register, data):
            self.wrote = True
            return OK
        from firmware.jbd.service import write

        return write(self, register, data)

    def _update(self, writing: bool, data: bytes) -> int:
        if self._platform is None:
            return REFUSED
        self.updater = self.updater or self._platform.open_updater(self.access)
        return self.updater.answer(writing, data, self.reply)

    def _enter_factory(self, data: bytes) -> int:
        if data != b"\x56\x78":
            return REFUSED
        if not self.knows_password:
            return NOT_ALLOWED
        self.access.keeper.expect_edit()
        self.in_factory = True
        self._factory_ms = 0
        return OK

    def _leave_factory(self, saving: bool) -> int:
        access = self.access
        wrote = self.wrote
        self.in_factory = self.wrote = False
        self.authorised &= not access.locked
        access.bms.balancer.force(None)
        if saving and access.keeper.journal.counters:
            access.keeper.journal.counters = {}
            access.keeper.save_soon()
        if not wrote:
            return OK
        self.flush_wanted = True
        if access.keeper.leaves_early():
            return OK
        from firmware.jbd.service import finish_editing

        return finish_editing(access, saving)

    def _hold_switches(self, register: int, data: bytes) -> int:
        bms = self.access.bms
        if len(data) != 2:
            return REFUSED
        if register == 0xE1:
            held = data[0] << 8 | data[1]
        else:
            switches = {0x00: 2, 0x01: 1, 0x0A: BOTH}.get(data[0], 0)
            if not switches or data[1] > 1:
                return REFUSED
            held = bms.held_switches & ~switches | switches * data[1]
        if held > BOTH:
            return REFUSED
        if held != bms.held_switches:
            bms.hold_switches(held)
            self.access.keeper.save_soon()
            self.flush_wanted = True
        return OK
