"""The boards that trials run on: each front end, with and without CRC, with and without quirks."""

from dataclasses import dataclass, field
from functools import cache

from microbms.models.bq769x0.quirks import QUIRKS as BQ769X0_QUIRKS
from microbms.models.bq76952.quirks import QUIRKS as BQ76952_QUIRKS
from microbms.product import Product, load_product

# Waiting takes most of a trial's time, so the waits that end a fault are short. No delay is.
_BRIEF_WAITS = {"short_circuit_removal_ms": 500, "sleep_after_ms": 0}
_BRIEF_STORAGE_WAITS = {
    "short_circuit_retry_ms": 2000,
    "short_circuit_lock_after": 0,
    "precharge_ms": 200,
    "overvoltage_release_permille": 0,
}


class _WrittenOnce(Product):
    """The module `factory` is the same at every boot, and slow to write."""

    def factory_source(self):
        if "source" not in vars(self):
            vars(self)["source"] = super().factory_source()
        return vars(self)["source"]


@dataclass(frozen=True, eq=False)
class Wiring:
    name: str
    profile: str
    board: str
    crc: bool
    quirks: tuple = ()
    settings: dict = field(default_factory=lambda: _BRIEF_WAITS)

    def product(self, **changes):
        return _product(self, tuple(changes.items()))


@cache
def _product(wiring, changes):
    return _WrittenOnce(
        **vars(load_product(wiring.profile, wiring.board, wiring.settings | dict(changes)))
    )


BARE = Wiring("bare", "bench", "pico_bq76940", crc=False)
GATED = Wiring("gated", "bench", "pico_bq76940_gpio", crc=True, quirks=BQ769X0_QUIRKS)
VEHICLE = Wiring("vehicle", "lfp-4s-70a", "pico_4s", crc=False, quirks=BQ769X0_QUIRKS)
STACK = Wiring("stack", "nmc-100a", "pico_30s", crc=True)
RELAY = Wiring("relay", "lfp-200a-relay-heated", "pico_relay", crc=True, quirks=BQ769X0_QUIRKS)
STORAGE = Wiring("storage", "lfp-48v-150a", "pico_bq76952", False, (), _BRIEF_STORAGE_WAITS)
LINKED = Wiring(
    "linked", "lfp-48v-150a", "pico_storage", True, BQ76952_QUIRKS, _BRIEF_STORAGE_WAITS
)
PYBOARD = Wiring("pyboard", "bench", "pyboard_bq76940", crc=True)

WIRINGS = {w.name: w for w in (BARE, GATED, VEHICLE, STACK, RELAY, STORAGE, LINKED, PYBOARD)}
