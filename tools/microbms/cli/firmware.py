"""Commands that make the firmware, and put it on a board."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from microbms.cli.choices import (
    Choice,
    UsbPort,
    UsbTimeout,
)
from microbms.cli.dialogue import ask
from microbms.cli.groups import grouped
from microbms.cli.options import Json
from microbms.cli.output import note, print_json, print_table

if TYPE_CHECKING:
    from microbms.linking.program import Form
    from microbms.product import Product

Plain = Annotated[
    bool,
    typer.Option("--plain", help="A file for each module: more RAM, but tracebacks have lines."),
]


def _form(plain: bool, product: "Product") -> "Form | None":
    from microbms.linking.program import Form

    if plain and product.board.port != "rp2":
        note(f"warning: --plain is for a Pico, and may not fit the heap of {product.board_name}")
    return Form.PLAIN if plain else None


@grouped
def build(
    out: Annotated[Path, typer.Option(help="The folder to write to.")],
    *,
    choice: Choice,
    micropython: Annotated[
        Path | None,
        typer.Option(metavar="IMAGE", help="MicroPython's UF2 for the board, to put in ours."),
    ] = None,
    plain: Plain = False,
) -> None:
    """Compile the files for a board, and a UF2 that holds them."""
    from microbms.build import UF2_NAME, build, write_files
    from microbms.micropython_uf2 import read_image

    product = choice.product()
    image = read_image(micropython, product.board.module) if micropython else None
    files = build(product, out, _form(plain, product))
    if image:
        write_files({UF2_NAME: image.joined_with(files)}, out)
    size_kb = sum(map(len, files.values())) / 1000
    print(
        f"Built {product.profile} for {product.board_name} in {out}: "
        f"{len(files)} files, {size_kb:.0f} kB"
    )
    if product.board.port == "rp2":
        holds = "holds MicroPython too" if image else "is for a Pico that has MicroPython"
        print(
            f"{out / UF2_NAME} {holds}. Dropped on the boot drive, it erases stored settings "
            "and history; `microbms flash` keeps them."
        )


@grouped
def flash(
    port: UsbPort = None, *, choice: Choice, timeout: UsbTimeout = 10, plain: Plain = False
) -> None:
    """Copy the firmware to a board that runs MicroPython, and restart it."""
    from rich import progress

    from microbms.flash import flash
    from microbms.textfile import printable

    product = choice.product()
    columns = (progress.TextColumn("Flashing"), progress.BarColumn(), progress.DownloadColumn())
    bar = progress.Progress(*columns, transient=True, disable=not sys.stdout.isatty())
    task = bar.add_task("")

    def show(sent: int, total: int) -> None:
        # Not sooner, or it would draw over a question.
        bar.start()
        bar.update(task, completed=sent, total=total)

    try:
        done = flash(product, port, show, timeout, ask, _form(plain, product))
    finally:
        bar.stop()
    for old, new in done.set_aside.items():
        print(printable(f"The board's own {old} is now {new}."))
    print(
        f"Flashed {product.profile} for {product.board_name} to {done.port} ({done.system}): "
        f"{len(done.copied)} files copied and verified, {len(done.unchanged)} unchanged, "
        f"{len(done.removed)} stale ones removed. The board is restarting."
    )
    if done.replaced and not done.replaced.suits(product):
        print(f"Warning: it held {done.replaced}. If that was right, flash that again at once.")


def unlock(port: UsbPort = None, timeout: UsbTimeout = 10) -> None:
    """Clear a board's JBD password and write lock, over USB."""
    from microbms.flash import unlock

    unlock(port, timeout)
    print("The board is restarting, and clears its passwords and write lock as it does.")


def profiles(as_json: Json = False) -> None:
    """List the shipped profiles."""
    from microbms.product import load_product, profile_names

    listed = []
    for product in map(load_product, profile_names()):
        cells, chemistry, capacity_ah = product.pack()
        listed.append(
            {
                "profile": product.profile,
                "board": product.board_name,
                "chemistry": chemistry,
                "cells": cells,
                "capacity_ah": capacity_ah,
                "discharge_trip_a": product.settings["discharge_overcurrent_ma"] / 1000,
            }
        )
    if as_json:
        print_json(listed)
    else:
        head = ("Profile", "Board", "Chemistry", "Cells", "Ah", "Trip A")
        print_table(head, [row.values() for row in listed])
