"""Tells `usual.py`, the baseline, about a product: its wiring and the same limits."""

from typing import Any

from microbms import device
from microbms.product import Product

_PER_WHOLE_UNIT = {"mv": 1000, "ma": 1000, "dc": 10, "permille": 1000}
# Bits of the switches that need each output high.
_GATES = {"enable": 3, "charge_gate": 1, "discharge_gate": 2}


def job_for(product: Product) -> dict[str, Any]:
    board = product.board
    bq76952 = board.front_end == "bq76952"
    return {
        "front_end": board.front_end,
        "chips": [(chip.i2c, chip.sda, chip.scl) for chip in board.chips],
        "i2c_hz": 400_000 if bq76952 else 100_000,
        "period_ms": 200 if bq76952 else 130,
        "shunt_ohms": board.shunt_uohm / 1e6,
        "beta_k": board.thermistor_beta_k,
        "sensors": [(s.place, s.chip, s.ts, s.adc_pin) for s in board.sensors],
        "gates": [(board.outputs[role], _GATES[role]) for role in _GATES if role in board.outputs],
        "discharge_gate": board.outputs.get("discharge_gate"),
        "trip": board.inputs.get("trip"),
        "alerts": [board.inputs[role] for role in ("alert", "upper_alert") if role in board.inputs],
        "jbd": (board.jbd.uart, board.jbd.tx, board.jbd.rx),
        "capacity_ah": product.settings["capacity_mah"] / 1000,
        "limits": _limits(product),
    }


def _limits(product: Product) -> list[tuple[str, int, float, float, float, int]]:
    """Those on measurements. The baseline makes none of the board's checks on itself."""
    table, settings = device.load("firmware.limits"), product.settings
    rows = []
    for limit in table.FAULTS + table.ALARMS:
        scale = _PER_WHOLE_UNIT.get(limit.quantity.unit)
        if scale and not limit.comparator and settings.get(limit.name + "_enabled", 1):
            trip = settings[limit.trip_setting()]
            rows.append(
                (
                    limit.quantity.reading.rpartition("_")[0],
                    limit.quantity.sense,
                    trip / scale,
                    settings.get(limit.release_setting(), trip) / scale,
                    settings[limit.delay_setting()] / 1000,
                    limit.blocks,
                )
            )
    return rows
