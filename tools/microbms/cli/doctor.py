"""The commands for wiring a board, and for finding what is miswired."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from microbms.cli.choices import (
    Board,
    Choice,
    Profile,
    UsbPort,
    UsbTimeout,
)
from microbms.cli.dialogue import ask, folded
from microbms.cli.groups import grouped
from microbms.errors import UserError

if TYPE_CHECKING:
    from microbms.doctor.visit import Finding

_INDENT = " " * 9
# Pictures that no viewer would open, and the files that a diagram is made from.
_NOT_SVG = (".png", ".jpg", ".jpeg", ".pdf", ".py", ".toml")


@grouped
def doctor(
    port: UsbPort = None,
    *,
    choice: Choice,
    report_file: Annotated[
        Path, typer.Option("--report", metavar="FILE", help="Where to save the report.")
    ] = Path("microbms-doctor.txt"),
    questions: Annotated[bool, typer.Option(help="Without questions, no switch is closed.")] = True,
    timeout: UsbTimeout = 10,
) -> None:
    """Check a board's wiring over USB, and say what to mend. It needs only MicroPython."""
    from microbms.doctor.examine import examine, report, summary
    from microbms.doctor.over_usb import probe_on
    from microbms.doctor.visit import Verdict, Visit
    from microbms.textfile import write_text

    product = choice.product()
    with probe_on(product, port, timeout) as (system, installed, call):
        visit = Visit(product, call, lambda question: questions and ask(question), _show)
        visit.note(Verdict.OK, "board", system)
        try:
            examine(visit, installed)
        except UserError as error:
            visit.note(Verdict.PROBLEM, "examination", f"cut short: {error}")
            raise
        finally:
            write_text(report_file, report(visit))
    print(f"{summary(visit)}. The report is in {report_file}, and the board is restarting.")
    if visit.count(Verdict.PROBLEM):
        raise typer.Exit(1)


def _show(finding: "Finding") -> None:
    print("\n".join(folded(line, _INDENT) for line in str(finding).split("\n")), flush=True)


def wiring(
    out: Annotated[Path, typer.Option(metavar="FILE.svg", help="The file to write.")] = Path(
        "wiring.svg"
    ),
    profile: Profile = "bench",
    board: Board = None,
) -> None:
    """Draw a board's wiring diagram, from its board file."""
    from microbms.product import load_board, load_product
    from microbms.textfile import write_text
    from microbms.wiring.drawing import diagram

    if out.suffix.lower() in _NOT_SVG:
        raise UserError(f"{out}: the diagram is an SVG picture, so its name must end in .svg")
    if board:
        name, wired = load_board(board)
    else:
        product = load_product(profile)
        name, wired = product.board_name, product.board
    write_text(out, diagram(name, wired))
    print(f"Drew {name} in {out}")
