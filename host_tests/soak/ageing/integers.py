"""Finds every integer that the firmware holds. Runs on MicroPython too."""

_DEVICE_MODULES = ("firmware", "drivers", "boards")


def integers(root):
    """Gives (what holds it, its name or key there, its value)."""
    seen = set()
    waiting = [root]
    while waiting:
        holder = waiting.pop()
        for key, value in _contents(holder):
            if isinstance(value, int):
                yield holder, key, value
            elif id(value) not in seen:
                seen.add(id(value))
                waiting.append(value)


def _contents(holder):
    if isinstance(holder, dict):
        return holder.items()
    if isinstance(holder, (list, tuple)):
        return enumerate(holder)
    return holder.__dict__.items() if _is_device_object(holder) else ()


def _is_device_object(thing):
    kind = type(thing)
    if hasattr(kind, "__module__"):
        return kind.__module__.startswith(_DEVICE_MODULES)
    # On MicroPython the built-in classes have none, nor have those of a linked build.
    return hasattr(thing, "__dict__") and kind.__name__ not in ("module", "type")
