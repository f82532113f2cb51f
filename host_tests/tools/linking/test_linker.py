"""Small programs, linked and then run on CPython with every page loaded afresh at each call."""

import ast
import re
from textwrap import dedent
from types import ModuleType, SimpleNamespace

import pytest

from microbms.compact import compact
from microbms.errors import UserError
from microbms.linking.layout import Layout, Policy
from microbms.linking.name_table import (
    with_known_private_names,
    with_names_first,
    with_numbers_on_demand,
)
from microbms.linking.symbols import Symbols
from microbms.linking.writing import Writer

ENTRY = "boards/common/start.py"
COLD = Policy((("*.cold*", "*._cold*"),), 100, keeps_unused=False, is_exposed=lambda name: False)
# Long enough to be worth a page.
PADDING = "len([0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0])"


def linked(entry, apart="", **others):
    """The globals of the resident module. `LOADS` lists the pages as they are loaded."""
    sources = {f"firmware/{name}.py": dedent(text) for name, text in others.items()}
    sources[ENTRY] = dedent(entry).replace("PAD", PADDING)
    texts = compact(sources)
    symbols = Symbols({path: ast.parse(text) for path, text in texts.items()}, texts, ENTRY)
    layout = Layout(symbols, sources, [ENTRY], ([], ["start"]), [ast.parse(apart)], COLD)
    writer = Writer(symbols, layout)
    core, pages, loads = writer.resident_modules()["boards/common/core.py"], writer.pages(), []

    def load(number):
        loads.append(number >> 8)
        return run(pages[number >> 8], {})["UNITS"][number & 0xFF]

    def stub(slot):
        return lambda *given, **keywords: load(given[0].__paged__[slot])(*given, **keywords)

    def find(name, *_):
        loader = {"load": load, "paged": stub}
        return SimpleNamespace(**(loader if name.endswith("pages") else resident))

    def run(text, names):
        names["__builtins__"] = __builtins__ | {"__import__": find}
        exec(text, names)
        return names

    resident = {"LOADS": loads}
    return SimpleNamespace(**run(core, resident))


PART = """
    class Part:
        def cold(self, n):
            PAD
            return n + 1
        def hot(self):
            PAD
            return 5
    def start():
        return Part().cold(Part().hot())
"""


def test_a_cold_method_leaves_its_class_altogether_and_a_hot_one_stays():
    program = linked(PART)
    assert (program.Part().hot(), program.LOADS) == (5, [])
    assert (program.start(), len(program.LOADS)) == (6, 1)
    assert not hasattr(program.Part, "cold")


def test_a_method_that_an_unlinked_module_may_call_keeps_a_stub():
    assert linked(PART, apart="def use(part): part.cold(1)").Part().cold(1) == 2


def test_overriding_super_and_bound_methods_mean_what_they_did():
    program = linked("""
        class Base:
            def cold(self):
                PAD
                return ["base", self._cold_part()]
            def _cold_part(self):
                PAD
                return "base part"
        class Child(Base):
            def cold(self):
                PAD
                return super().cold() + ["child"]
            def _cold_part(self):
                PAD
                return "child part"
        def start():
            methods = [Base().cold, Child().cold]
            return [method() for method in methods]
    """)
    assert program.start() == [["base", "base part"], ["base", "child part", "child"]]


def test_a_stub_means_its_own_class_method_on_an_object_of_a_derived_class():
    program = linked(
        """
        class Base:
            def cold(self):
                PAD
                return "base"
        class Child(Base):
            def cold_too(self):
                PAD
                return "too"
            def cold(self):
                PAD
                return "child"
        def start():
            return Child()
        """,
        apart="def use(part): part.cold(), part.cold_too()",
    )
    child = program.start()
    assert (child.cold(), child.cold_too(), program.Base.cold(child)) == ("child", "too", "base")


def test_the_names_most_used_come_first_in_a_statement_that_never_runs():
    text = with_names_first("def f(x): return x.rare, x.often, x.often, 'a_long_word', 'no word'")
    names = re.findall(r"__name__\.(\w+)", text)
    assert (names[0], names[-1]) == ("often", "a_long_word")
    exec(text, {"__name__": "module"})


def test_constants_that_only_a_script_wants_are_no_names_until_it_asks():
    source = "A = 1\nB = -2  # why\nC = 3\nD = 4\nE = 5\nF = 6\nG = (F,)\n"
    module = ModuleType("trimmed")
    exec(with_numbers_on_demand(source), vars(module))
    assert [name for name in vars(module) if name.isupper()] == ["F", "G"]
    assert [getattr(module, name, None) for name in "ABEFZ"] == [1, -2, 5, 6, None]


def test_private_globals_take_known_names_unless_a_member_or_a_string_has_theirs():
    source = (
        "_g1 = 1\n_count = 0\n_quoted = 3\n_size = 4\n"
        "def _add():\n    global _count\n    _count += _g1\n    return _count\n"
        "def public(thing): return _add(), thing._size, globals()['_quoted']\n"
    )
    module = ModuleType("renamed")
    exec(with_known_private_names(source, ["_g1", "_g2", "_g3", "_g4"]), vars(module))
    names = {name for name in vars(module) if not name.startswith("__")}
    assert names == {"_g1", "_g2", "_g3", "_quoted", "_size", "public"}
    assert module.public(module) == (1, 4, 3)


def test_two_modules_may_use_one_name_and_a_function_may_import_either():
    program = linked(
        """
        def start(first):
            if first:
                from firmware.one import word
            else:
                from firmware.two import word
            return word()
        """,
        one="_WORD = 'one'\ndef word(): return _WORD",
        two="_WORD = 'two'\ndef word(): return _WORD",
    )
    assert (program.start(True), program.start(False)) == ("one", "two")


@pytest.mark.parametrize(
    ("source", "complaint"),
    [
        ("table = {}\ntable['a'] = 1", "line 2: a module may only import and define names"),
        ("for n in (1, 2): pass", "line 1: a module may only import and define names"),
        ("name = 'a'\nname = 'b'", "line 2: name is defined twice"),
        ("from firmware import other\ndef f(): return other", "line 2: the module firmware.other"),
    ],
)
def test_what_cannot_be_linked_is_named_with_its_line(source, complaint):
    with pytest.raises(UserError, match=f"cannot link firmware.odd, {complaint}"):
        linked("def start(): pass", odd=source, other="")


MADE = """
    class Base:
        def __init__(self, n):
            PAD
            self.n = n
            if n:
                return
            self.n = "none"
    class Child(Base):
        def __init__(self, n):
            PAD
            super().__init__(n + 1)
    class Heir(Child):
        pass
    def _cold_make():
        return [Base(0), Base(1), Child(1), Heir(n=2), HOW]
    def start():
        return [(each.n, isinstance(each, Child)) for each in _cold_make()]
"""


@pytest.mark.parametrize(
    ("how", "stubbed"), [("Heir(3)", False), ("[Heir][0](3)", True), ("type(Heir(0))(3)", True)]
)
def test_init_needs_no_stub_unless_a_class_of_its_family_is_handed_on(how, stubbed):
    program = linked(MADE.replace("HOW", how))
    assert program.start() == [("none", False), (1, False), (2, True), (3, True), (4, True)]
    assert ("__init__" in vars(program.Base)) == stubbed
