"""Which product a board holds already. A forgotten `--profile` would bring other cells' limits."""

from typing import NamedTuple

from microbms.product import Product
from microbms.usb.repl import Repl

# Without `main.py` the firmware may be half copied, and is not to be imported. An update that
# has passed stands for the root's firmware, which a later one may have removed.
_ASK = """
import os, sys
try:
    good = [int(name[:-5]) for name in os.listdir("slots") if name.endswith(".good")]
    folder = "slots/%d/" % max(good)
    sys.path.insert(0, folder[:-1])
except Exception:
    folder = ""
try:
    os.stat("main.py"), os.stat(folder + "factory.mpy")
    print(__import__("factory").PRODUCT)
except Exception:
    pass
"""


class Installed(NamedTuple):
    board_name: str
    profile: str
    chemistry: str

    def __str__(self) -> str:
        return f"{self.profile} ({self.chemistry} cells) for {self.board_name}"

    def suits(self, product: Product) -> bool:
        return (self.board_name, self.chemistry) == (product.board_name, product.chemistry)


def installed_on(repl: Repl) -> Installed | None:
    """None for an empty board, and for a release that does not say."""
    words = repl.run(_ASK).decode(errors="replace").split()
    # The import has filled RAM, and may have left files open.
    repl.soft_reset()
    match words:
        case [board_name, profile, chemistry, _release]:
            return Installed(board_name, profile, chemistry)
    return None
