"""`microbms update`."""

import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

from microbms.cli.choices import Assignments
from microbms.cli.groups import grouped
from microbms.cli.options import Login, Yes
from microbms.errors import UserError
from microbms.textfile import printable

if TYPE_CHECKING:
    from rich.progress import Progress

    from microbms.jbd.status import Status
    from microbms.update.image import Identity, Image
    from microbms.update.link import Slots, UpdateLink

_RESTART_WARNING = """\
The pack stays protected and in use while the firmware is sent. Then the board restarts, and BOTH
SWITCHES OPEN for about 4 s, and the pre-charge time more. Loads lose power, and a charger or an
alternator loses its battery. If the new firmware fails, they open again for the way back; at the
worst they stay open for a good minute longer than the trial."""
# Less than this is a meter's noise, or the board's own supply.
_FLOWING_A = 0.1


@grouped
def update(
    profile: Annotated[
        str | None,
        typer.Option(
            metavar="NAME|FILE", help="If left out, the one that the board was built from."
        ),
    ] = None,
    board: Annotated[
        str | None,
        typer.Option(metavar="NAME|FILE", help="Your own .py file. Any other board is refused."),
    ] = None,
    assignments: Assignments = None,
    new_defaults: Annotated[
        bool,
        typer.Option(
            "--new-defaults", help="Take the profile's values over those the board was built with."
        ),
    ] = False,
    trial: Annotated[
        int,
        typer.Option(
            metavar="SECONDS", min=2, max=3600, help="How long the new firmware must run healthy."
        ),
    ] = 60,
    send_only: Annotated[
        bool, typer.Option("--send-only", help="Do not restart. A later run finishes the update.")
    ] = False,
    status: Annotated[
        bool, typer.Option("--status", help="Only say what runs, and how the last update went.")
    ] = False,
    discard: Annotated[
        bool, typer.Option("--discard", help="Only remove an unfinished transfer.")
    ] = False,
    *,
    login: Login,
    yes: Yes = False,
) -> None:
    """Update the firmware over the UART or RS485. The board goes back if the new one fails."""
    from microbms.update.link import UpdateLink

    if send_only + status + discard > 1:
        raise UserError("give only one of --send-only, --status and --discard")
    with UpdateLink(login.port, login.baud, login.password, login.address) as link:
        identity = link.identity()
        slots = link.slots()
        _print_slots(identity, slots)
        if status:
            return
        if slots.stage == "trial":
            _follow(link, slots.label, slots.trial_s)
        elif discard:
            link.discard()
            print("Only the running firmware is left.")
        else:
            image = _build(link, identity, profile, board, assignments or [], new_defaults)
            if image.label == slots.label:
                print("That is this very firmware, so there is nothing to do.")
                return
            if not send_only:
                _warn(link.status(), yes)
            _send(link, image, identity)
            if send_only:
                print("Run the same command without --send-only when the pack can be spared.")
                return
            link.install(trial)
            _follow(link, image.label, trial)


def _say(text: str) -> None:
    print(printable(text), flush=True)


def _print_slots(identity: "Identity", slots: "Slots") -> None:
    running = slots.label or f"{identity.release}, as installed over USB"
    _say(f"This {identity.board_name} with the profile {identity.profile} runs {running}.")
    if slots.stage == "trial":
        _say(f"It is on trial, and has run {slots.healthy_s:.0f} of {slots.trial_s:.0f} s healthy.")
    elif slots.next_stage == "failed":
        _say(f"The update to {slots.next_label} was undone: {slots.trouble}.")
    elif slots.next_stage == "part":
        _say(f"It holds some or all of {slots.next_label}, which has not been started.")


def _build(
    link: "UpdateLink",
    identity: "Identity",
    profile: str | None,
    board: str | None,
    assignments: list[str],
    new_defaults: bool,
) -> "Image":
    from microbms.build import device_files
    from microbms.product import parse_assignments
    from microbms.update.image import Image, product_for

    changes = parse_assignments(assignments)
    # A small board has little room to list its settings while it tidies up.
    link.finish_settling()
    product, differing = product_for(
        identity, link.factory_values(), profile, board, changes, new_defaults
    )
    _print_defaults(differing, new_defaults)
    image = Image(product.board_name, product.chemistry, device_files(product))
    image.check_suits(identity)
    _say(f"The new firmware is {image.label}.")
    return image


def _print_defaults(differing: Mapping[str, tuple[Any, Any]], new_defaults: bool) -> None:
    from microbms.cli.output import print_table

    if differing:
        print(
            "These take the profile's value, unless they have been changed on the board:"
            if new_defaults
            else "These keep the value that they were built with; --new-defaults would change them:"
        )
        print_table(("setting", "board", "profile"), [(n, *pair) for n, pair in differing.items()])


def _warn(now: "Status", yes: bool) -> None:
    print(_RESTART_WARNING)
    if abs(now.current_a) >= _FLOWING_A:
        way = "charging" if now.current_a > 0 else "discharging"
        print(f"The pack is {way} at {abs(now.current_a):.1f} A right now.")
    if now.mode == "self_test":
        print("The board fails its self-test now. Unless the update mends that, it will be undone.")
    if not yes:
        if not sys.stdin.isatty():
            raise UserError("confirm the restart with --yes, or leave it out with --send-only")
        typer.confirm("Update and restart?", abort=True, err=True)


def _progress() -> "Progress":
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    words = TextColumn("{task.fields[remark]}", markup=False)
    return Progress(TextColumn("{task.description:9}"), BarColumn(), TaskProgressColumn(), words)


def _send(link: "UpdateLink", image: "Image", identity: "Identity") -> None:
    from microbms.jbd.client import OfflineError
    from microbms.update.channel import Stage

    size = len(image.content)
    with _progress() as progress:
        sending = progress.add_task("Sending", total=size, remark="")
        checking = progress.add_task("Checking", total=size, remark="")

        def show(stage: Stage, at: int) -> None:
            sent = size if stage == Stage.CHECKING else at
            progress.update(sending, completed=sent, remark=f"{sent // 1000} of {size // 1000} kB")
            progress.update(checking, completed=at if stage == Stage.CHECKING else 0)

        try:
            sent_bytes = link.send(image, identity, show)
        except OfflineError as error:
            raise UserError(
                f"{error}\nThe old firmware is untouched. Run this again to go on from here."
            ) from error
    print(f"The board has the whole image, with the right SHA-256; {sent_bytes} bytes were sent.")


def _follow(link: "UpdateLink", label: str, trial_s: float) -> None:
    from microbms.jbd.client import OfflineError

    with _progress() as progress:
        bar = progress.add_task("On trial", total=trial_s, remark="restarting")

        def show(slots: "Slots") -> None:
            progress.update(bar, completed=slots.healthy_s, remark=printable(slots.trouble))

        try:
            slots = link.follow(trial_s, show)
        except OfflineError as error:
            raise UserError(
                f"{error}\nThe board ends its trial by itself; run this again to see how."
            ) from error
        if slots.label == label:
            progress.update(bar, completed=trial_s, remark="")
    if slots.label != label:
        why = slots.trouble or "it restarted before it was told to"
        raise UserError(f"the board went back to its old firmware, because {why}")
    _say(f"The board has kept {label}.")
