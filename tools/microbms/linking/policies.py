"""What each linked form of the program puts in pages, and which of that shares a page."""

from microbms.linking.layout import Policy
from microbms.linking.renaming import native_names

_STORING = (
    *("*:Backlog.write_next", "*:Backlog._saving_*", "*:Backlog._mirroring"),
    *("*/backlog.py:._recording", "*:Keeper._make_room", "*:Document.*", "*:Log.*", "*:*Files.*"),
)
_CONFIGURING = (
    "*.configure",
    "*.reconfigure",
    "*:Editing._apply_next",
    "*:Editing._hand_over",
    "*._catch_up",
)
# Requests other than the polled ones.
_SERVING = ("*:Responder._read", "*:Responder._write", "*:Responder._leave_factory")
# These give way while settings are changed.
_GAUGING = ("*:Estimator.*", "*:Health.*", "*:GaugeTask._*")
_RECORDING = (
    *("*:Journal.note", "*:Journal._note_changes", "*:Journal.begin", "*/state.py:.standing"),
    *("*:Keeper._write", "*:Keeper._try_step", "*:Editing._close_editor"),
)
# Once in a charge, or for one request that few clients make.
_LEARNING = ("*:Health._learn", "*:Gauge.set_health", "*:Gauge.minutes_to")
_STARTING = ("*:Platform.__init__",)
_PREPARING = ("*:Platform.prepare_*", "*:Platform._hold_*", "*._load_next")
_BESIDE_SERVING = (
    "*:RequestParser.data",
    "*:Responder.disconnect",
    "*:Responder.replied",
    "*:Responder._answer",
)
_BALANCING = ("*:Balancer._begin_pulse",)
_ONLY_IF_SMALL = ("*/platform.py:._table_at_top",)
_OPENING = ("*/start.py:._assemble", "*:Keeper.editor", "*:Platform.open_*", "*:Platform.unload_*")


def _in(path: str, names: str) -> tuple[str, ...]:
    return tuple(f"*{path}.py:{name}" for name in names.split())


# A client waits while a changed setting is checked and put in force, which runs through these.
_USED_TOGETHER = (
    _in("/responder", "Responder._write*")
    + _in("/service", ".write ._handler_of .write_register ._take ._change ._check")
    + _in("/keeper", "Keeper.editor Keeper.early_writes")
    + _in("/editing", "Editing._early_if_busy")
    + _in("/frames", ".word_in RequestParser.data")
    + _in("/readings", "Readings.cell_probes"),
    _in("/platform", "Platform.open_editor Platform._hold_* ._setting_names")
    + _in("/editing", "Editing._load_at_once")
    + _in("/editor", "Editor.__init__ .SAFE_MV")
    + _in("/settings", "Settings.__init__")
    + _in("factory", ".CHEMISTRY .SETTINGS .BOUNDS"),
    _in("/packed_table", "*")
    + _in("/settings", ".Settings .concerns .FOR_*")
    + _in("/editor", ".Editor"),
    _in("/editor", "Editor.change Editor.*check* Editor._is_new Editor.__getitem__ ._ALWAYS_ON")
    + _in("/editor", "._note_of")
    + _in("/settings", "Settings.check_one Settings.range_of Settings.differences")
    + _in("/settings", ".is_pack_voltage"),
    _in("/backlog", "Backlog.write_next Backlog._next_file Backlog._saving_* Backlog._mirror*")
    + _in("/backlog", "._recording"),
    _in("/document", "Document.load Document._read Document._parse .content_of ._seal ._HEADER")
    + _in("/files", "Files.read"),
    _in("/document", "Document.sav* Document._writing Document.exists Document.mirror* ._sealed")
    + _in("/files", "Files.replace Files.write_ahead Files._write"),
    _in("/editor", "Editor._put_in_force Editor._move_alarms ._crossed") + _in("/orderings", "*"),
    _in("/platform", "._check_hardware")
    + _in("/reach", ".*check* ._FOR_* ._takes")
    + _in("/inputs", "*"),
    _in("", ".BOARD") + _in("/description", "*"),
    _in("/comparators", "*") + _in("/steps", ".step_for .reaches .planned ._SETTINGS"),
    # Apart, a loop over the rows would load their classes again, while the last row keeps its own.
    _in("firmware/limits", "*"),
    _in("/parameters", ".as_written")
    + _in("/layout", ".word_of")
    + _in("/registers", ".COMPARATORS")
    + _in("/registers", ".Registers ._plain_word ._whole_seconds Registers.__init__ Registers.read")
    + _in("/registers", "Registers._read_word Registers._value_of Registers.meant *.changes"),
    _in("/registers", "._DELAY_CODES ._THRESHOLD_CODES ._nearest Registers._read_thresholds"),
    _in("/registers", "._*_BITS Registers._read_functions Registers._short_release_ms"),
    _in("/parameters", ".*render* .packed_field .from_register_byte .*_SETTINGS ._RATINGS")
    + _in("/layout", ".STRINGS")
    + _in("/registers", ".registers_showing ._naming ._STEMS")
    + _in("/access", "Access.*configure Access._take_own"),
    _in("/editor", "Editor.apply_next Editor.in_force Editor._reconfigure Editor._configure_next")
    + _in("/editing", "Editing._apply_next")
    + _in("/gauge/__init__", "Gauge.reconfigure")
    + _in("/balancer", "Balancer.reconfigure")
    + _in("/readings", "Readings.*configure*")
    + _in("/bms", "Bms.configure")
    + _in("/chip", "*.configure")
    + _in("/front_end", "*.reconfigure")
    + _in("/journal", "Journal.configure"),
    _in("/gauge/set_up", ".configure ._bend ._TENTHS")
    + _in("/gauge/__init__", "Gauge.configure")
    + _in("/cell", ".interpolate .clamp"),
    _in("/guards", "*.configure")
    + _in(
        "/protection",
        "*configure *._take *._survey *.fault_mask ._rank ._may_be_* ._is_for_* ._OF_* ._SHARED",
    ),
    _in("/reports", ".POLLED .basic_info ._protection_bits ._alarm_bits .cell_voltages")
    + _in("/reports", ".model_name .chip_type .counters")
    + _in("/frames", "Reply.words Reply.signed_word"),
    _in("/journal", "Journal.note Journal._record .HEADER"),
    _in("/keeper", "Keeper._write Keeper._overdue Keeper._crowded")
    + _in("/editing", "Editing._cycle_is_near Editing._is_applying"),
    # Every reply runs through these.
    _in("/responder", "Responder._answer Responder.replied")
    + _in("/frames", "Reply.begin Reply.byte Reply.word Reply.finish")
    + _in("/keeper", "Keeper.after_reply"),
    # It runs through the whole start, when RAM is shortest, and may keep its page loaded.
    _in("/start", "._assemble"),
    # An updater keeps these classes in RAM, and each would keep a page of its own.
    _in("/jbd/update", ".Updater")
    + _in("/update/*", ".Slots .Transfer .Trial")
    + _in("/updating", ".System")
    + _in("/slots", ".Disk"),
)

# Or a write would load all that is used only at the start.
_BESIDE_THE_EDITOR = (
    _in("/frames", ".word_in")
    + _in("/readings", "Readings.cell_probes")
    + _in("/inputs", ".fits .groups_for")
    + _in("/platform", "._check_hardware")
)
# Half of the factory's values, and of no use to a write.
_SELDOM_WANTED = _in("factory", ".NAMES .CELL_MODEL")
# The first write needs these, and has little time to load them.
_EARLY_WRITES = (
    _in("/early", "*")
    + _in("factory", ".SURE_WORDS")
    + _in("/platform", "Platform.open_early_writes")
    + _in("/keeper", "Keeper.early_writes")
    + _in("/editing", "Editing.leaves_early Editing._early_if_busy")
    + _in("/responder", "Responder._write_setting")
)
_EDITING = (
    "*/protection.py:._SHARED",
    # Not the links' own set-up: its page would load their modules on a board that has them off.
    *("*:[A-Z]*configure", "*/gauge/set_up.py:*"),
    *_BESIDE_THE_EDITOR,
    *_EARLY_WRITES,
    *(
        "*:Responder._write",
        "*:Document.saving",
        "*:Gauge.set_health",
        "*:Journal.note",
        "*:Journal._record",
        "*:Keeper._write",
    ),
    *(
        "*/commands.py:*",
        "*/service.py:*",
        "*/parameters.py:*",
        "*/registers.py:*",
        "firmware/limits.py:*",
    ),
    *("*/editor.py:*", "*/settings.py:*", "*/packed_table.py:*", "*/orderings.py:*"),
    *("*/reach.py:*", "*/comparators.py:*", "*/steps.py:*", "*/memory.py:*"),
    *("factory.py:.TABLE", "*:.BOARD"),
)

LINKED = Policy(
    (
        _STORING,
        _SERVING,
        _RECORDING,
        _BALANCING,
        _CONFIGURING + _ONLY_IF_SMALL + _STARTING,
        _LEARNING,
    ),
    page_bytes=4000,
    keeps_unused=True,
    # An update calls that one with too little stack left for a stub.
    is_exposed=lambda name: not name.startswith("_") and name != "write_next",
    spares_stack=True,
    together=(_BESIDE_THE_EDITOR, _SELDOM_WANTED, _EARLY_WRITES),
    editing=_EDITING,
)
TIGHT = Policy(
    (
        _STORING,
        _SERVING + _BESIDE_SERVING,
        _GAUGING,
        _RECORDING,
        _BALANCING,
        _CONFIGURING,
        _OPENING + _STARTING + _PREPARING,
    ),
    page_bytes=700,
    keeps_unused=False,
    is_exposed=lambda name: name in native_names(),
    also_passing=("firmware/inverter/", "firmware/jbd/outlook.py", "firmware/jbd/reports.py"),
    together=_USED_TOGETHER,
    taken_apart=("boards/common/updating.py", "drivers/slots.py"),
)
