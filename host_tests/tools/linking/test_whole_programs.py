import ast
import subprocess
import sys
from fnmatch import fnmatchcase

import pytest

from host_tests.boards.stm32.own_boards import pyboard_with
from microbms import device
from microbms.build import device_files, write_files
from microbms.errors import UserError
from microbms.linking import policies, program
from microbms.linking.board_file import flattened
from microbms.linking.calls import labels_in
from microbms.linking.contents import sources_for
from microbms.linking.scopes import bound_in, module_name, top_level
from microbms.product import load_product
from microbms.sim.unix_port import AVAILABLE

IMPORT_ALL = """
import sys
class Anything:
    def __getattr__(self, name):
        return 0
sys.modules["machine"] = Anything()
sys.path[:] = [""]
for line in sys.stdin.read().splitlines():
    module, name = line.split()
    getattr(__import__(module, None, None, [name]), name)
print("all")
"""


def public_names(source):
    tree = ast.parse(source)
    tree.body = [n for n in tree.body if not isinstance(n, ast.Import | ast.ImportFrom | ast.If)]
    return {name for name in bound_in(top_level(tree)) if name[0] != "_"} - {"TYPE_CHECKING"}


def described(value):
    if hasattr(value, "__dict__"):
        return {name: described(item) for name, item in vars(value).items()}
    return [described(item) for item in value] if isinstance(value, tuple | list) else value


@pytest.mark.skipif(not AVAILABLE, reason="no MicroPython for this system")
def test_every_public_name_of_every_module_imports_from_a_linked_build(tmp_path):
    product = load_product()
    write_files(device_files(product), tmp_path)
    sources = sources_for(product.board)
    del sources[program.MAIN]
    lines = [
        f"{module_name(p)} {name}" for p, text in sources.items() for name in public_names(text)
    ]
    done = subprocess.run(
        [sys.executable, "-m", "micropython_unix", "-c", IMPORT_ALL],
        input="\n".join(lines),
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=False,
    )
    assert len(lines) > 200
    assert (done.stdout, done.stderr) == ("all\n", "")


@pytest.mark.parametrize("name", ["pico_w_storage", "pico_30s", "pyboard_bq76940_can"])
def test_a_board_written_out_is_the_same_board(name):
    board = device.load(f"boards.{name}").BOARD
    again = device.Importer({}, {"again": flattened(board)})("again").BOARD
    assert described(again) == described(board)


def test_a_derived_board_is_built_without_its_base():
    product = load_product(board="pico_w_bq76940")
    assert "boards/pico_bq76940.py" in device.board_sources(product.board_name)
    assert [p for p in device_files(product) if p.startswith("boards/pico")] == [
        "boards/pico_w_bq76940.mpy"
    ]


def test_a_users_board_file_may_hold_any_statements(tmp_path):
    lines = "for ohms in (10, 4747):\n    BOARD.bleed_ohms = ohms"
    product = load_product(board=pyboard_with(tmp_path, lines))
    assert any("=4747" in page for page in program.link(product, program.Form.TIGHT).pages)


def test_an_object_that_a_board_cannot_be_told_of_is_named(tmp_path):
    product = load_product(board=pyboard_with(tmp_path, "BOARD.bleed_ohms = 47"))
    product.board.bleed_ohms = range(3)
    with pytest.raises(UserError, match="with a range"):
        flattened(product.board)


def test_all_that_the_policies_name_exists():
    product = load_product(board="blackpill_bq76940")
    sources = sources_for(product.board) | device.board_sources(product.board_name)
    sources["factory.py"] = product.factory_source()
    labels = [label for p, text in sources.items() for _, label in labels_in(p, ast.parse(text))]
    patterns = [p for group in (*policies.TIGHT.gates, *policies.TIGHT.together) for p in group]
    assert [p for p in patterns if not any(fnmatchcase(label, p) for label in labels)] == []
