"""Any Pico board, with a Pico W in the Pico's place."""

from boards.common.description import Board


def on_pico_w(wired: Board) -> Board:
    """The tools' check of the pins then refuses those that the radio uses."""
    board = Board(**wired.__dict__)
    board.radio = True
    board.module = "RPI_PICO_W"
    return board
