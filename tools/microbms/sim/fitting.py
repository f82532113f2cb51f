"""Gives a product the board and the settings that the simulator's options need."""

from collections.abc import Callable

from microbms.errors import UserError
from microbms.product import Product

# Boards without links, and the nearest that has them.
_WITH_LINKS = {
    "bq76952": "storage",
    "bq76940": "bq76940_gpio",
    "bq76940_rs485": "bq76940_gpio",
}


def fitted(
    choose: Callable[[str | None, list[str]], Product],
    board: str | None,
    rs485: bool,
    can: bool,
    packs: int,
) -> Product:
    """`choose` loads the product on a board, with assignments that the user's own go after."""
    product = choose(board, [])
    wanted = {"inverter_rs485": rs485, "inverter_can": can, "parallel_address": packs > 1}
    if not any(wanted.values()):
        return product
    if board is None and product.board.links is None:
        wiring = product.board_name.removeprefix("pico_")
        board = f"pico_{_WITH_LINKS[wiring]}" if wiring in _WITH_LINKS else None
    off = [name for name, needed in wanted.items() if needed and not product.settings[name]]
    product = choose(board, [f"{name}=1" for name in off])
    for name, needed in wanted.items():
        if needed and not product.settings[name]:
            raise UserError(f"with {name}=0 that link is off; leave the setting out")
    _check_parts(product, rs485, can, packs > 1)
    return product


def _check_parts(product: Product, rs485: bool, can: bool, in_parallel: bool) -> None:
    links = product.board.links
    name = product.board_name
    for needed, fitted_part, what in (
        (rs485, links and (links.inverter or links.bridge), "RS485 port for an inverter"),
        (can, links and links.can, "CAN controller"),
        (in_parallel, links and links.pack_bus, "bus to other packs"),
    ):
        if needed and not fitted_part:
            raise UserError(f"{name} has no {what}; docs/inverters.md lists the boards that have")
    address = product.settings["parallel_address"]
    if links and rs485 and address and links.share_a_uart:
        raise UserError(f"{name} has one UART for an inverter or for other packs, not for both")
