"""Requests that change settings, and the way in to commands and history.

Those are imported only when asked for, since the client is waiting while they load.
A ValueError anywhere in here is a wrong length or value, and is answered with a refusal.
"""

from binascii import hexlify

from firmware.jbd.access import NO_PASSWORD
from firmware.jbd.frames import NOT_ALLOWED, OK, REFUSED, WRONG_PASSWORD, word_in
from firmware.jbd.layout import CYCLES, PARAMETER_COUNT, STRINGS, word_of
from firmware.jbd.parameters import STRING_SETTINGS, as_written, parameter_changes
from firmware.jbd.registers import COMPARATORS, Registers
from firmware.jbd.reports import parameter

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from firmware.editor import Editor
    from firmware.jbd.access import Access
    from firmware.jbd.responder import Responder
    from firmware.settings import Values

# Not part of JBD: any setting by its name, as text.
_BY_NAME = 0xEE


def read(responder: "Responder", register: int, data: bytes) -> int:
    keeper = responder.access.keeper
    # Opened for the history too, so that this module is unloaded with it. Not on a small board,
    # which has no room for both, and drops its pages anyway.
    if register == _BY_NAME or not keeper.close_editor_if_small():
        editor = keeper.editor()
    try:
        if register != _BY_NAME:
            from firmware.jbd import history

            history.read(responder, register, data)
        elif data[:1] == b"?":
            from firmware.jbd import extension

            access = responder.access
            return extension.read(responder, editor, data, lambda new: _check(access, new))
        elif not responder.in_factory:
            return NOT_ALLOWED
        else:
            responder.reply.extend(_describe(editor, data.decode()).encode())
    except ValueError:
        return REFUSED
    return OK


def write(responder: "Responder", register: int, data: bytes) -> int:
    access = responder.access
    editor = access.keeper.editor()
    try:
        if register in (0x07, 0x09):
            return _change_password(responder, editor, register, data)
        if register == 0x0A:
            from firmware.jbd import commands

            return commands.run(responder, editor, word_in(data))
        handler = _handler_of(register)
        if handler is None:
            return REFUSED
        # What cannot be stored is not acknowledged.
        if not responder.in_factory or access.bms.readings.storage_failed:
            return NOT_ALLOWED
        if register == _BY_NAME and data[:1] in (b"<", b"+", b">"):
            _write_staged(responder, editor, data)
        else:
            handler(access, editor, register, data)
            responder.wrote = True
    except ValueError:
        return REFUSED
    return OK


def _write_staged(responder: "Responder", editor: "Editor", data: bytes) -> None:
    from firmware.jbd import extension

    if data[:1] == b">":
        _change(responder.access, editor, extension.staged(responder, word_in(data[1:])))
        responder.wrote = True
    else:
        changes = dict(_assignment(editor, item) for item in data[1:].split(b"\xff"))
        extension.stage(responder, changes, anew=data[:1] == b"<")


def finish_editing(access: "Access", saving: bool) -> int:
    editor = access.keeper.editor()
    if saving and editor.lost:
        editor.confirm()
    end_editing(access, editor)
    return REFUSED if editor.settings.held else OK


def end_editing(access: "Access", editor: "Editor") -> None:
    if editor.settings["cell_count"] != len(access.bms.readings.cell_mv):
        access.keeper.restart_reason = "cell count"
    access.bms.readings.settings_crossed = bool(editor.settings.held)


def _handler_of(register: int) -> "Any":
    if 0x10 <= register <= 0x47:
        return write_register
    if register in STRINGS:
        return _write_string
    if register in (0xE3, 0xE4):
        from firmware.jbd import history

        return history.write
    if 0xAD <= register <= 0xD7 or register in (0xE0, 0xE2):
        from firmware.jbd import commands

        return commands.calibrate
    return {0xFA: _write_parameters, _BY_NAME: _write_by_name}.get(register)


def _change_password(responder: "Responder", editor: "Editor", register: int, data: bytes) -> int:
    access = responder.access
    if register == 0x09:
        if data != b"\x06J1B2D4":
            return REFUSED
        if access.locked:
            return NOT_ALLOWED
        new = NO_PASSWORD
    elif len(data) != 13 or data[0] != 12:
        return REFUSED
    elif access.is_password(data[1:7]):
        new = data[7:]
    else:
        return WRONG_PASSWORD
    if access.bms.readings.storage_failed:
        return NOT_ALLOWED
    editor.change({"password_hex": "" if new == NO_PASSWORD else hexlify(new).decode()})
    responder.authorised = False
    for other in access.responders:
        if other is not responder:
            other.disconnect()
    responder.flush_wanted = True
    return OK


def _change(access: "Access", editor: "Editor", changes: "Values") -> None:
    _check(access, changes)
    editor.change(changes)


def _check(access: "Access", changes: "Values") -> None:
    """The checks that only the running board can make."""
    readings = access.bms.readings
    # On a pack that measures well, a smaller count would leave cells unwatched.
    healthy = readings.measured and not readings.bad_cells
    if healthy and changes.get("cell_count", 99) < len(readings.cell_mv):
        raise ValueError("the pack has more cells")
    if not changes.get("probes_enabled", 0xFF) & readings.cell_probes():
        raise ValueError("no cell temperature would be watched")


def _take(access: "Access", editor: "Editor", changes: "Values", cycles: "int | None") -> None:
    """Register 0x2D only says whether the switch input acts. How it acts is the product's."""
    if changes.get("switch_action"):
        changes["switch_action"] = editor.factory_value("switch_action") or 1
    _change(access, editor, changes)
    if cycles is not None and cycles != access.bms.gauge.cycles:
        access.bms.gauge.cycles = cycles
        access.keeper.save_soon()


def write_register(access: "Access", editor: "Editor", register: int, data: bytes) -> None:
    word = word_in(data)
    if word_of(register) == CYCLES:
        _take(access, editor, {}, word)
        return
    # A comparator's word takes long to work out, and the image has it if that is up to date.
    old = (
        parameter(access, word_of(register))
        if register in COMPARATORS and editor.in_force()
        else None
    )
    values = as_written(access.bms, editor.settings, old is None and register in COMPARATORS)
    registers = Registers(values, access.bms.shunt_uohm)
    changes = registers.changes(register, registers.meant(register, word, old), old)
    _take(access, editor, changes, None)


def _write_string(access: "Access", editor: "Editor", register: int, data: bytes) -> None:
    # Most clients put the length first; jbdtool does not.
    text = data[1:] if data and data[0] == len(data) - 1 else data
    editor.change({STRING_SETTINGS[register]: _text_in(text)})


def _write_parameters(access: "Access", editor: "Editor", register: int, data: bytes) -> None:
    if len(data) < 5 or len(data) != 3 + 2 * data[2]:
        raise ValueError("the count does not match the length")
    first = word_in(data[:2])
    for home, number in STRINGS.items():
        if first == number and data[3] < len(data) - 3 <= 32:
            _write_string(access, editor, home, data[3 : 4 + data[3]])
            return
    if first + data[2] > PARAMETER_COUNT:
        raise ValueError("no such parameter")
    # All or none. Later words see what earlier ones changed.
    values = as_written(access.bms, editor.settings)
    changes: Values = {}
    cycles = None
    for number, at in enumerate(range(3, len(data), 2), first):
        word = word_in(data[at : at + 2])
        if number == CYCLES:
            cycles = word
        # A block may be written back as it was read, with its read-only words.
        elif word != parameter(access, number):
            changes.update(
                parameter_changes(number, word, Registers(values, access.bms.shunt_uohm))
            )
            values.update(changes)
    _take(access, editor, changes, cycles)


def _write_by_name(access: "Access", editor: "Editor", register: int, data: bytes) -> None:
    name, value = _assignment(editor, data)
    _change(access, editor, {name: value})


def _assignment(editor: "Editor", data: bytes) -> "tuple[str, Any]":
    name, text = _text_in(data).split("=", 1)
    return name, text if isinstance(_value_of(editor, name), str) else int(text)


def _text_in(data: bytes) -> str:
    """MicroPython lets overlong forms and surrogates pass as UTF-8. Clients would raise on them."""
    text = data.decode()
    if any(chr(ord(letter)) != letter or 0xD800 <= ord(letter) <= 0xDFFF for letter in text):
        raise ValueError("not UTF-8")
    return text


def _describe(editor: "Editor", name: str) -> str:
    if "password" in name:
        raise ValueError("the password cannot be read")
    return str(_value_of(editor, name))


def _value_of(editor: "Editor", name: str) -> object:
    if name not in editor.settings.values:
        raise ValueError("no such setting")
    return editor[name]
