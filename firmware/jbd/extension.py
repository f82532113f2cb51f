"""What microbms's own tools need and JBD lacks. It shares register 0xEE with settings by name.

Settings are counted in the order of their names, since sending those would take ten seconds.
"""

from firmware.jbd.frames import NOT_ALLOWED, OK, word_in
from firmware.jbd.parameters import as_written

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from firmware.editor import Editor
    from firmware.jbd.responder import Responder
    from firmware.settings import Values

    Check = Callable[[Values], None]

_VERSION = 1
_PAGE_BYTES = 200


def read(responder: "Responder", editor: "Editor", data: bytes, check: "Check") -> int:
    """`?`, a letter and the first item's number give: whether more follow, then ended items."""
    topic, first = data[1:2], word_in(data[2:])
    if topic == b"s":
        items = _state(responder, editor)[first:]
    elif not responder.in_factory:
        return NOT_ALLOWED
    elif topic == b"c":
        items = [_objection(editor, editor.staged.get(responder, {}), check)]
    else:
        items = _about_settings(responder, editor, topic, first)  # type: ignore[assignment]
    # Built in place, since a crowded heap may have no block for a page.
    reply = responder.reply
    start = reply.size
    reply.byte(0)
    for item in items:
        if reply.size - start + len(item.encode()) > _PAGE_BYTES:
            end, reply.size = reply.size, start
            reply.byte(1)
            reply.size = end
            break
        reply.extend(item.encode())
        # No UTF-8 text holds this byte.
        reply.byte(0xFF)
    return OK


def stage(responder: "Responder", changes: "Values", anew: bool) -> None:
    editor = responder.access.keeper.editor()
    if anew or responder not in editor.staged:
        editor.staged[responder] = {}
    # One too many is enough to be refused for the right reason.
    if not 0 < editor.most_changes < len(editor.staged[responder]):
        editor.staged[responder].update(changes)


def staged(responder: "Responder", count: int) -> "Values":
    changes = responder.access.keeper.editor().staged.get(responder, {})
    if len(changes) != count:
        raise ValueError("some changes did not arrive")
    return changes


def _state(responder: "Responder", editor: "Editor") -> "list[str]":
    bms = responder.access.bms
    return [
        f"microbms={_VERSION}",
        f"names={editor.settings.table.checksum}",
        f"shunt_uohm={bms.shunt_uohm}",
        f"mode={bms.mode}",
        f"held={bms.held_switches}",
    ] + [
        ("alarm=" if not g.blocks else "locked=" if getattr(g, "locked", 0) else "fault=") + g.name
        for g in bms.protection.guards
        if g.tripped
    ]


def _about_settings(
    responder: "Responder", editor: "Editor", topic: bytes, first: int
) -> "Iterator[str]":
    settings = editor.settings
    in_force = as_written(responder.access.bms, settings) if topic == b"v" else {}
    for place, name in enumerate(settings.table):
        if place < first:
            continue
        if topic == b"n":
            yield name
        elif topic == b"r":
            low, high = settings.range_of(name)
            safe_low, safe_high = editor.safe.get(name, (low, high))
            pair = max(low, safe_low), min(high, safe_high)
            row = settings.table[name]
            yield "" if pair == (row.low, row.high) else f"{pair[0]} {pair[1]}"
        elif topic == b"f":
            value = editor.factory_value(name)
            yield "*" if value and "password" in name else str(value)
        elif topic != b"v":
            raise ValueError("no such topic")
        elif "password" in name:
            yield ""
        # A comparator reads as the step in force, unless that could not be written back.
        elif name in responder.access.bms.front_end.limits_in_force:
            low, high = settings.range_of(name)
            yield str(in_force[name] if low <= in_force[name] <= high else editor[name])
        else:
            yield str(editor[name])


def _objection(editor: "Editor", changes: "Values", check: "Check") -> str:
    """Why committing these would be refused, or nothing."""
    try:
        check(changes)
        wanted = editor.settings.values.copy()
        wanted.update(editor.settings.held)
        for name, value in changes.items():
            if value != wanted[name]:
                editor.check(name, value)
        wanted.update(changes)
        editor.check_hardware(wanted)
    except ValueError as error:
        return str(error)[: _PAGE_BYTES - 40]
    return ""
