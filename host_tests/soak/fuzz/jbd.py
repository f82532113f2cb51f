"""JBD's requests on the UART, and the same behind the Bluetooth login."""

from functools import cache

from host_tests.firmware.ble.phone import RADIO_BOARD, SERVICE, WRITE, module_frame, scrambled
from host_tests.soak.fuzz.board import Board, held_bytes
from host_tests.soak.fuzz.target import Target, joined, step, variant_and_steps
from host_tests.support import split_replies, words

NOISE, READ, WRITE_TO, WAIT, MODULE, PROOF, RECONNECT = range(7)
PASSWORD = b"s3cr3t"
STATUSES = (0x00, 0x80, 0x81, 0x83)
ON_DEMAND = [
    f"firmware.jbd.{name}" for name in ["service", "commands", "extension", "history", "outlook"]
]
_EXIT, _UPDATE = 0x01, 0xED
_OPERATIONS = (0xA5, 0x5A)
_LONGEST_REQUEST = 263
_MOST_HELD_BYTES = 1200
_BOARDS = {
    "open": {},
    "locked": {"password_hex": PASSWORD.hex(), "write_lock": 1},
    "flat cell": {},
    "sleepy": {"profile": "lfp-4s-70a"},
    "on RS485": {"jbd_address": 0xDD},
}


def read(register, data=b""):
    return step(READ, bytes([register]) + data)


def write(register, data):
    return step(WRITE_TO, bytes([register]) + data)


def _frame(address, first, second, data):
    """A request or a reply. With an address, the checksum covers that and `first` too."""
    head = bytes([first] if address < 0 else [address, first])
    body = bytes([second, len(data), *data])
    total = sum(body) + (0 if address < 0 else sum(head))
    return b"\xdd" + head + body + (-total % 0x10000).to_bytes(2) + b"\x77"


def request_of(kind, body, address=-1):
    if kind == NOISE or not body:
        return body
    return _frame(address, _OPERATIONS[kind == WRITE_TO], body[0], body[1:256])


def requests_ending(stream, address):
    """The operation and register of each correct request that ends where the stream does."""
    tail = bytes(stream[-_LONGEST_REQUEST:])
    lead = 1 if address < 0 else 2
    starts = (at for at in range(len(tail) - lead - 5) if tail[at] == 0xDD)
    fields = ((at, *tail[at + lead : at + lead + 2], tail[at + lead + 3 : -3]) for at in starts)
    return {
        (operation, register)
        for at, operation, register, data in fields
        if operation in _OPERATIONS
        and len(data) <= 0xFF
        and tail[at:] == _frame(address, operation, register, data)
    }


class Link:
    """Feeds the responder as its port does, but without the wire's time, and judges each reply."""

    def __init__(self, board):
        self.board = board
        self.responder = board.task("JbdPort")._responder
        self.stream = bytearray()

    @property
    def address(self):
        return self.responder.access.address

    def send(self, data):
        replies = []
        for byte in data:
            self.stream.append(byte)
            asked = requests_ending(self.stream, self.address) if byte == 0x77 else None
            before = asked and (self.board.controls(), self.responder.in_factory)
            assert self.responder.feed(byte) == bool(asked), "a request was missed or made up"
            if asked:
                early = self.board.keeper.early
                if early and early.queued:
                    # What it changes is this request's doing, and not that of a later one.
                    self.board.keeper.editor()
                replies.append(self._judge(asked, *before))
                self.responder.replied()
        return replies

    def _judge(self, asked, controls, in_factory):
        reply = self.responder.reply
        frame = bytes(reply.buffer[: reply.size])
        body = frame[1 if self.address < 0 else 2 : -3]
        register, status, data = body[0], body[1], body[3:]
        assert frame == _frame(self.address, register, status, data)
        assert register in {each for _, each in asked}
        assert status in STATUSES
        assert not (status and data)
        if self.board.controls() != controls:
            assert (0x5A, register) in asked, "changed by a read"
            assert not status, "changed by a request that was refused"
            assert in_factory or register in (0x07, 0x09, 0x0A, 0xE1, 0xFB), "outside factory mode"
        return status, data

    def check_in_step(self):
        status, data = self.send(request_of(READ, b"\x04", self.address))[-1]
        assert (status, words(data)) == (0, [max(0, mv) for mv in self.board.bms.readings.cell_mv])


@cache
def wired(kind):
    board = Board(**_BOARDS[kind]).start()
    if kind == "flat cell":
        board.hardware.pack.held_v[0] = 1.5
        board.run_for(10)
    return board.freeze(*ON_DEMAND)


def run_wired(data):
    kind, script = variant_and_steps(data, list(_BOARDS), WAIT + 1)
    with wired(kind).rewound() as board:
        link, at_first = Link(board), board.controls()
        for what, body in script:
            if what == WAIT:
                board.run_for(0.3)
                continue
            for _, told in link.send(request_of(what, body, link.address)):
                if kind == "locked" and PASSWORD not in link.stream:
                    assert PASSWORD not in told
                    assert PASSWORD.hex().encode() not in told
                    assert board.controls() == at_first, "changed without the password"
        link.check_in_step()
        board.run_for(0.15)
        assert not (kind == "flat cell" and board.hardware.discharge_on)
        assert held_bytes(link.responder, link.responder._request) < _MOST_HELD_BYTES
        if board.controls()[:2] != at_first[:2]:
            _check_stored(board)


def _check_stored(board):
    """What was acknowledged is what the next start would find."""
    board.check_settings()
    editor = board.keeper.editor()
    editor.save()
    found = board.keeper._platform.open_editor()
    for name in {*board.controls()[0], *editor.settings.held}:
        assert found[name] == editor[name], f"{name} does not survive a restart"


def wired_seeds():
    enter, leave = write(0x00, b"\x56\x78"), write(_EXIT, b"\x28\x28")
    staged = b"<cell_overvoltage_mv=3600\xffbarcode=x", b"+capacity_mah=9000", b">\x00\x03"
    edits = [
        [read(register) for register in (0x00, 0x04, 0x05, 0x06, 0xAA, 0xEC)],
        [read(0x07), read(0x08), read(0xEF, bytes(4)), read(0xEC, b"\0")],
        [read(0x24), read(0xA1), read(0xFA, b"\0\x01\x08"), read(0xEE, b"cell_count")],
        [write(0x24, b"\x0e\x10"), write(0x25, b"\x0d\xac")],
        *([write(register, b"\x00\x22")] for register in (0x17, 0x2D, 0x2E, 0x2F, 0x38, 0x39)),
        [write(0xA1, b"\x04name"), write(0xFA, b"\x00\x38\x02\x03abc")],
        [write(0xFA, b"\x00\x28\x02\x00\x11\x00\x22"), write(0xFA, b"\x00\x7a\x01\x00\x3c")],
        [write(0xEE, b"balance_start_mv=3400")],
        [
            write(0xEE, staged[0]),
            write(0xEE, staged[1]),
            read(0xEE, b"?c\0\0"),
            write(0xEE, staged[2]),
        ],
        *([read(0xEE, b"?%c\0\x20" % topic)] for topic in b"snrfv"),
        [write(0xB0, b"\x0c\xe4"), write(0xD0, b"\x0b\xa5"), write(0xAD, bytes(2))],
        [write(0xAE, b"\x01\x00"), write(0xE0, b"\x01\x00"), write(0xE2, b"\x00\x01")],
        [write(0xE3, b"\x59\x59\x23\x29\x02\x24"), write(0xE3, b"\x70\0\0\0"), read(0x06)],
        [write(0xE4, b"\x5a\xa5"), step(WAIT), write(0xE1, b"\0\x03"), write(0xFB, b"\x0a\x00")],
        *([write(0x0A, bytes([code, 0]))] for code in (1, 3, 4, 5, 9)),
        [write(0x0A, b"\x18\x81"), write(0x07, b"\x0c" + bytes(6) + b"abcdef")],
        [write(0x09, b"\x06J1B2D4"), step(NOISE, b"\xdd\xa5\x03\xff\xdd\x5a")],
    ]
    log_in = write(0x06, b"\x06" + PASSWORD)
    guesses = [write(0x06, b"\x06guess%d" % number) for number in range(5)]
    return [
        *(joined(bytes([(0, 2, 3, 4)[at % 4]]), enter, *e, leave) for at, e in enumerate(edits)),
        joined(b"\x01", *guesses, enter, *edits[3], *edits[-1], *edits[-2], write(0xE1, b"\0\x03")),
        joined(b"\x01", log_in, enter, *edits[3], *edits[-1], leave),
        joined(b"\x01", write(0x07, b"\x0c" + PASSWORD + bytes(6))),
    ]


@cache
def _wireless(password):
    board = Board("bench", RADIO_BOARD, bluetooth_password=password.decode()).start()
    board.radio.connect()
    board.run_for(0.1)
    return board.freeze(*ON_DEMAND)


def _exchange(board, data):
    """The replies, each whole. The port is turned by hand, and the air takes all at once."""
    port, radio, pieces = board.task("BlePort"), board.radio, []
    for at in range(0, len(data), 20):
        if radio.connected:
            radio.write(SERVICE, WRITE, data[at : at + 20])
        while True:
            port.run(0)
            pieces, radio.queue = pieces + radio.queue, []
            if not port._pipe.polled:
                break
    assert all(0 < len(piece) <= 20 for piece in pieces)
    stream, replies = b"".join(pieces), []
    while stream:
        size = stream[3] + (7 if stream[0] == 0xDD else 5)
        reply, stream = stream[:size], stream[size:]
        assert (
            split_replies(reply)
            if reply[0] == 0xDD
            else reply == module_frame(reply[2], reply[4:-1])
        )
        replies.append(reply)
    return replies


def run_wireless(data):
    password, script = variant_and_steps(data, (PASSWORD, b""), RECONNECT + 1)
    with _wireless(password).rewound() as board:
        at_first, challenge = board.controls(), 0
        for what, body in script:
            if what == RECONNECT and board.radio.connected:
                board.radio.disconnect()
                board.run_for(0.01)
                if board.radio.scan():
                    board.radio.connect()
            elif what in (MODULE, PROOF) and body:
                text = body[1:256]
                text = scrambled(board.radio.address, text, challenge) if what == PROOF else text
                body = module_frame(body[0], text)
            elif what < WAIT:
                body = request_of(what, body)
            for reply in _exchange(board, body):
                challenge = reply[4] if reply.startswith(b"\xff\xaa\x17\x01") else challenge
                if password and password not in data:
                    assert reply[0] != 0xDD, "answered before a login"
                    assert password not in reply
                    assert board.controls() == at_first, "changed before a login"
        board.check_settings()
        port = board.task("BlePort")
        assert held_bytes(port, port._parser, port._module) < _MOST_HELD_BYTES
        if board.radio.connected and board.controls() == at_first and board.bms.power_mode == "run":
            replies = _exchange(board, module_frame(0x17))
            assert any(reply.startswith(b"\xff\xaa\x17\x01") for reply in replies), "out of step"


def wireless_seeds():
    challenge = step(MODULE, b"\x17")
    log_in = [step(MODULE, b"\x15000000"), challenge, step(PROOF, b"\x18" + PASSWORD)]
    guesses = [step(MODULE, b"\x15guess%d" % number) for number in range(5)]
    acts = [
        [read(0x03), read(0x04), step(MODULE, b"\x06"), step(MODULE, b"\x07JBD-shed")],
        [step(MODULE, b"\x16abcdef"), step(RECONNECT), read(0x03), step(MODULE, b"\x23")],
        [challenge, step(PROOF, b"\x1dJBDbtpwd!@#2023"), write(0xE1, b"\0\x01")],
        [write(0x00, b"\x56\x78"), write(0xA1, b"\x04w\xddww"), read(0xFA, b"\0\0\x60")],
        [step(NOISE, b"\xff\xaa\x15\x20"), read(_UPDATE, b"b")],
    ]
    entries = ([b"\0", *log_in], [b"\0", *guesses], [b"\x01"])
    return [joined(*entry, *act) for entry in entries for act in acts]


TARGETS = (
    Target("jbd", run_wired, wired_seeds, ("firmware/jbd/", "firmware/editor"), 7000),
    Target("bluetooth", run_wireless, wireless_seeds, ("firmware/ble/",), 4000),
)
