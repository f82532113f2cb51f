"""The options that choose a product, and a board on USB."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import typer

from microbms.cli.output import note

if TYPE_CHECKING:
    from microbms.product import Product

Profile = Annotated[
    str, typer.Option(metavar="NAME|FILE", help="A shipped profile, or a TOML file.")
]
Board = Annotated[
    str | None, typer.Option(metavar="NAME|FILE", help="Another board, or your own .py file.")
]
Cells = Annotated[str | None, typer.Option(metavar="N", help="Cells in series.")]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Change a setting. Repeatable."),
]
UsbPort = Annotated[str | None, typer.Option(help="The board's USB port, if there are several.")]
UsbTimeout = Annotated[
    float,
    typer.Option(metavar="SECONDS", min=0.1, max=3600, help="How long to wait for a silent board."),
]


@dataclass(frozen=True)
class Choice:
    profile: Profile = "bench"
    board: Board = None
    cells: Cells = None
    assignments: Assignments = None

    def product(self) -> "Product":
        from microbms.board_check import unwatched
        from microbms.product import load_product, parse_assignments

        count = [] if self.cells is None else [f"cell_count={self.cells}"]
        changes = parse_assignments([*count, *(self.assignments or [])])
        product = load_product(self.profile, self.board, changes)
        for gap in unwatched(product.board, product.settings.values):
            note(f"warning: {gap}")
        return product
