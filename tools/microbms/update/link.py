"""The course of an update, as the host sees it."""

import struct
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from microbms.catalogue import Values
from microbms.errors import UserError
from microbms.jbd.board import Board
from microbms.jbd.client import OfflineError, RefusedError, SilenceError
from microbms.jbd.extension import OwnSettings, read_state
from microbms.update.channel import Channel, GarbledError, Progress, Stage
from microbms.update.image import Identity, Image
from microbms.update.sender import Sender

_VERSION = "1"
_MOST_BEGINNINGS = 5
_POLL_S = 1
# The selector goes back at the latest this long after the trial's own time, and a start follows.
_LATEST_END_S = 90
_ENOSPC = 28
_BLOCK_BYTES = range(128, 1 << 20)


@dataclass(frozen=True)
class Slots:
    """The running slot and the one after it. The USB-flashed firmware has no stage or label."""

    stage: str
    label: str
    next_stage: str
    next_label: str
    healthy_s: float
    trial_s: float
    # What is wrong with a firmware on trial, or why the next slot failed.
    trouble: str


class UpdateLink(Board):
    @cached_property
    def _channel(self) -> Channel:
        return Channel(self._client, self.password)

    def identity(self) -> Identity:
        if not self.info.is_microbms:
            raise UserError("this is a stock board, and only microbms is updated from here")
        try:
            lines = self._channel.lines(b"b")
        except RefusedError as error:
            raise UserError(
                "this board takes no update here: its firmware is too old or was built without "
                "room for one, or this is its own Bluetooth; use the UART, or `microbms flash`"
            ) from error
        if lines[0] != _VERSION:
            raise UserError("the board's firmware is newer than this tool; upgrade microbms")
        try:
            board_name, profile, chemistry, release = lines[1].split()[:4]
            mpy_format, unpacks, block_bytes, total_bytes = map(int, lines[2:6])
        except (IndexError, ValueError) as error:
            raise GarbledError from error
        if block_bytes not in _BLOCK_BYTES:
            raise GarbledError
        return Identity(
            board_name,
            profile,
            chemistry,
            release,
            mpy_format,
            bool(unpacks),
            block_bytes,
            total_bytes,
        )

    def slots(self, tries: int = 3) -> Slots:
        lines = self._channel.lines(b"s", tries)
        try:
            stage, label, next_stage, next_label, healthy_ms, trial_ms, trouble = lines[:7]
            times_s = int(healthy_ms) / 1000, int(trial_ms) / 1000
        except ValueError as error:
            raise GarbledError from error
        return Slots(stage, label, next_stage, next_label, *times_s, trouble)

    def factory_values(self) -> Values:
        """Asked afresh, since the names of the settings can change with the firmware."""
        state = read_state(self._client)
        if state is None:
            raise RefusedError("the board does not list its settings")
        with self._factory_mode():
            return OwnSettings(self._client, state.names_crc).factory()

    def send(self, image: Image, board: Identity, show: Callable[[Stage, int], None]) -> int:
        """Until the board holds the image and has checked it. Returns the bytes that were sent."""
        needed_bytes = image.room_bytes(board.block_bytes)
        header = b"B" + image.digest + struct.pack(">II", len(image.listing), needed_bytes)
        header += f"{image.board_name} {image.chemistry} {image.mpy_version} {image.label}".encode()
        sender = Sender(self._channel, image, board.unpacks)
        for _ in range(_MOST_BEGINNINGS):
            self.finish_settling()
            try:
                stage, at, wanted = self._channel.step(header)
            except RefusedError as error:
                raise UserError("the board refuses the image as not its own") from error
            while stage in (Stage.WORKING, Stage.WANTING, Stage.CHECKING):
                show(stage, at)
                if stage == Stage.WANTING:
                    stage, at, wanted = sender.serve(at, wanted)
                else:
                    stage, at, wanted = self._channel.step()
            if stage == Stage.READY:
                show(Stage.CHECKING, len(image.content))
                return sender.sent_bytes
            if stage == Stage.NO_ROOM:
                raise UserError(_no_room(needed_bytes, at, board.file_system_bytes))
            # Idle, it has restarted, and will go on from what its flash holds.
            if stage not in (Stage.IDLE, Stage.SETTLING):
                raise _failure(stage, at)
        raise UserError("the board keeps restarting; `microbms history` may say why")

    def install(self, trial_s: int) -> None:
        """The board restarts into the image that it has just checked."""
        stage, at, _ = self._channel.step(b"I" + trial_s.to_bytes(2))
        # If the last reply was lost, the restart swallows the requests that are repeated.
        with suppress(SilenceError):
            while stage == Stage.WORKING:
                stage, at, _ = self._channel.step()
            if stage not in (Stage.RESTARTING, Stage.SETTLING):
                raise _failure(stage, at)

    def follow(self, trial_s: float, show: Callable[[Slots], None]) -> Slots:
        """Until the trial has ended, one way or the other."""
        deadline = time.monotonic() + trial_s + _LATEST_END_S
        vouched = False
        while time.monotonic() < deadline:
            time.sleep(_POLL_S)
            with suppress(SilenceError, RefusedError, GarbledError):
                slots = self.slots(tries=1)
                if slots.stage == "trial":
                    show(slots)
                    vouched = vouched or self._vouch()
                elif slots.next_stage not in ("new", "trial"):
                    return slots
        raise OfflineError("the board has not come back; check its power and the cable")

    def discard(self) -> None:
        """Give back the room of a transfer that will not be finished."""
        self.finish_settling()
        self._channel.step(b"X")
        stage, errno, _ = self.finish_settling()
        if stage == Stage.FLASH_ERROR:
            raise _failure(stage, errno)

    def _vouch(self) -> bool:
        """A firmware stays only once it has answered all that the next update will ask first."""
        self._channel.lines(b"b")
        self.factory_values()
        self._channel.step()
        return True

    def finish_settling(self) -> Progress:
        """The board tidies up after an update by itself, but sooner if it is asked."""
        deadline = time.monotonic() + _LATEST_END_S
        while (progress := self._channel.step()).stage == Stage.SETTLING:
            if time.monotonic() > deadline:
                raise UserError("the board is still busy with the last update; try again later")
        return progress


def _no_room(needed_bytes: int, free_bytes: int, total_bytes: int) -> str:
    return (
        f"the board is too small for a second slot: that needs {-(-needed_bytes // 1024)} KiB, and "
        f"{free_bytes // 1024} of its {total_bytes // 1024} KiB are free; "
        "use `microbms flash` over USB"
    )


def _failure(stage: Stage, errno: int) -> UserError:
    if stage == Stage.CORRUPT:
        why = "what the board stored does not match the image's SHA-256, and it has thrown it away"
    elif stage != Stage.FLASH_ERROR:
        why = "the board restarted before it was told to"
    elif errno == _ENOSPC:
        why = "the board's flash filled up"
    else:
        why = f"the board's flash failed with error {errno}"
    return UserError(f"{why}; the old firmware still runs, so try again")
