"""The modules that are needed only now and then, and give their RAM back afterwards.

Each part copies the settings that it uses, so nothing that stays refers to these. The build
puts them in pages; only where it has not are they modules to be unloaded.
"""

import sys

_MODULES = (
    "boards.common.assemble",
    "boards.common.description",
    "boards.common.features",
    "boards.common.inverter",
    "boards.common.measuring",
    "boards.common.panel",
    "boards.common.passing",
    "boards.common.reach",
    "boards.common.selector",
    "boards.common.tables",
    "boards.common.updating",
    "drivers.bq76952.comparators",
    "drivers.bq76952.memory",
    "drivers.bq769x0.comparators",
    "drivers.bq769x0.warm_up",
    "drivers.slots",
    "drivers.steps",
    "factory",
    "firmware.editor",
    "firmware.gauge.set_up",
    "firmware.inverter.set_up",
    "firmware.jbd.commands",
    "firmware.jbd.early",
    "firmware.jbd.extension",
    "firmware.jbd.history",
    "firmware.jbd.parameters",
    "firmware.jbd.registers",
    "firmware.jbd.service",
    "firmware.jbd.update",
    "firmware.limits",
    "firmware.orderings",
    "firmware.packed_table",
    "firmware.settings",
    "firmware.storage.records",
    "firmware.storage.restore",
    "firmware.update",
    "firmware.update.transfer",
    "firmware.update.trial",
    "rp2",
)


def is_passing(name: str) -> bool:
    package, _, child = name.rpartition(".")
    is_board_file = package == "boards" and child != "common"
    return is_board_file or name in _MODULES


def unload() -> None:
    for name in list(sys.modules):
        if is_passing(name):
            del sys.modules[name]
            package, _, child = name.rpartition(".")
            if hasattr(sys.modules.get(package), child):
                delattr(sys.modules[package], child)
