"""`microbms fit`: the cell model that best explains the voltage in some logs."""

from dataclasses import astuple, dataclass
from pathlib import Path
from statistics import fmean

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import lfilter

from microbms import device
from microbms.errors import UserError
from microbms.gauge.log import Column, Log, read_log
from microbms.gauge.model import KNOTS_PERMILLE, CellModel
from microbms.textfile import write_text

_CELL = device.load("firmware.gauge.cell")
_KNOTS = np.array(KNOTS_PERMILLE) / 1000
_STEP_S = 10
_ROWS_PER_LOG = 1200
# Where the logs say nothing, these stay: see `CellModel.at_25c`.
_USUAL_AT_25C = np.array([50.0, 20.0, 30.0, 3.0, 1.0])
_USUAL_COLD_PER_K = np.array([0.025, 0.025, 0.025, 0.025, 0.005])
_USUAL_HYSTERESIS_MV = 10.0
# The least that cells of one chemistry differ by, as a share of the rise from 20 to 80 %.
_CURVE_ERROR_SHARE = 0.06
_LEAST_CURVE_ERROR_MV = 8.0


@dataclass(frozen=True)
class _Samples:
    """A log in the gauge's own steps, with all that does not depend on the model."""

    soc: Column
    # The current itself and its fast and slow averages.
    rates_c: Column
    side: Column
    cooling_k: Column
    voltage_mv: Column


def _sample(log: Log, capacity_ah: float) -> _Samples:
    time_s = np.cumsum(np.where(log.gaps(), _STEP_S, log.steps_s()))
    edges_s = np.arange(0, time_s[-1], _STEP_S)
    if len(edges_s) < 30:
        raise UserError(f"{log.name} is too short to fit: it needs five minutes at least")

    def means(column: Column) -> Column:
        integral = np.cumsum(column * np.diff(time_s, prepend=0))
        return np.diff(np.interp(edges_s, time_s, integral)) / _STEP_S

    rate_c = means(log.current_a) / capacity_ah
    given = ~np.isnan(log.soc_ref)
    soc = np.interp(edges_s[1:], time_s[given], log.soc_ref[given])
    rates_c = [rate_c]
    for tau_s in (_CELL.FAST_S, _CELL.SLOW_S):
        share = _STEP_S / (tau_s + _STEP_S)
        rates_c.append(lfilter([share], [1, share - 1], rate_c))
    sides = [1.0 if soc[0] > 0.9 else -1.0 if soc[0] < 0.1 else 0.0]
    for moved in rate_c * _STEP_S / 3600 / _CELL.HYSTERESIS_SOC:
        sides.append(max(-1.0, min(sides[-1] + moved, 1.0)))
    # Every log weighs the same, however long. The ends are steep and brief, so all of them count.
    kept = np.arange(len(soc)) % -(-len(soc) // _ROWS_PER_LOG) == 0
    kept |= (soc > 0.975) & (np.arange(len(soc)) % 3 == 0)
    return _Samples(
        soc[kept],
        np.ascontiguousarray(np.array(rates_c)[:, kept]),
        np.array(sides[1:])[kept],
        25 - means(log.temperature_c)[kept],
        1000 * means(log.voltage_v)[kept],
    )


def _unpack(unknowns: Column) -> list[Column]:
    rises_mv, *others = np.split(unknowns, np.cumsum([len(_KNOTS), len(_KNOTS), 5]))
    return [np.cumsum(rises_mv), *others]


def _errors_mv(unknowns: Column, samples: _Samples) -> Column:
    rested_mv, hysteresis_mv, at_25c, cold_per_k = _unpack(unknowns)
    terms = at_25c[:, None] * np.exp(cold_per_k[:, None] * samples.cooling_k)
    surface = samples.soc + terms[3] / 100 * samples.rates_c[2]
    model_mv = (
        np.interp(surface, _KNOTS, rested_mv)
        + np.interp(surface, _KNOTS, hysteresis_mv) * terms[4] * samples.side
        + np.sum(terms[:3] * samples.rates_c, axis=0)
    )
    return np.asarray(samples.voltage_mv - model_mv)


def fit_model(logs: list[Log], capacity_ah: float) -> tuple[CellModel, list[float]]:
    """Also returns each log's median voltage error in mV. Every log needs `soc_ref`."""
    sampled = [_sample(log, capacity_ah) for log in logs]
    columns = zip(*map(astuple, sampled), strict=True)
    joined = _Samples(*(np.concatenate(column, axis=-1) for column in columns))
    soc, voltage_mv = joined.soc, joined.voltage_mv
    if soc.min() > 0.15 or soc.max() < 0.95:
        raise UserError(
            f"the logs cover {soc.min():.0%} to {soc.max():.0%} of charge; "
            "a fit needs at least 15% to 95%"
        )
    nearest_mv = [np.median(voltage_mv[np.argsort(np.abs(soc - knot))[:30]]) for knot in _KNOTS]
    count = len(_KNOTS)
    usual = np.r_[np.full(count, _USUAL_HYSTERESIS_MV), _USUAL_AT_25C, _USUAL_COLD_PER_K]
    low = np.r_[1500, np.full(count - 1, 1.01), np.zeros(count), 1, 0, 0, 0, 0.999, np.zeros(5)]
    high = np.r_[
        4000, np.full(count - 1, 900), np.full(count, 300), 2000, 2000, 2000, 30, 1.001, [0.07] * 5
    ]
    start = np.clip(np.r_[np.diff(nearest_mv, prepend=0), usual], low + 1e-4, high - 1e-4)

    def residuals(unknowns: Column) -> Column:
        rested_mv, hysteresis_mv, at_25c, cold_per_k = _unpack(unknowns)
        log_slopes = np.log(np.diff(rested_mv) / np.diff(_KNOTS))
        # Beyond a few mV an error counts less and less, so the knee at empty cannot rule the fit.
        errors = _errors_mv(unknowns, joined) / 5
        return np.concatenate(
            [
                errors / np.sqrt(np.sqrt(1 + errors**2)),
                np.diff(log_slopes) * 5,
                np.diff(hysteresis_mv) / 1.5,
                (hysteresis_mv - _USUAL_HYSTERESIS_MV) / 20,
                (at_25c / _USUAL_AT_25C - 1) * 5,
                (cold_per_k - _USUAL_COLD_PER_K) * 1000,
            ]
        )

    best = least_squares(
        residuals, start, bounds=(low, high), x_scale="jac", ftol=1e-6, max_nfev=80
    ).x
    rested_mv, hysteresis_mv, at_25c, cold_per_k = _unpack(best)
    errors_mv = [float(np.median(np.abs(_errors_mv(best, samples)))) for samples in sampled]
    rise_mv = float(np.ptp(np.interp([0.2, 0.8], _KNOTS, rested_mv)))
    model = CellModel(
        tuple(round(value) for value in rested_mv),
        tuple(round(value) for value in hysteresis_mv),
        tuple(round(float(value), 2) for value in at_25c),
        tuple(round(float(value), 4) for value in cold_per_k),
        round(max(_LEAST_CURVE_ERROR_MV, _CURVE_ERROR_SHARE * rise_mv, fmean(errors_mv))),
    )
    return model, errors_mv


def fit(paths: list[Path], capacity_ah: float, out: Path, credit: str | None) -> str:
    """Write the model, and return a summary. A log without `soc_ref` must touch full charge."""
    logs = [read_log(path, capacity_ah) for path in paths]
    for log in logs:
        if np.isnan(log.soc_ref).all():
            counted = log.counted_ah() / capacity_ah
            log.soc_ref[:] = np.clip(1 + counted - counted.max(), 0, 1)
    model, errors_mv = fit_model(logs, capacity_ah)
    if model.rested_mv[-1] > 4500 or max(errors_mv) > 100:
        raise UserError(
            f"no cell model explains {paths[int(np.argmax(errors_mv))]} to within 100 mV and under "
            "4.5 V; are the logs all of one kind of lithium cell, and is --capacity-ah right?"
        )
    lines = [
        f"{path.name}: median error {error_mv:.1f} mV"
        for path, error_mv in zip(paths, errors_mv, strict=True)
    ]
    heading = f"A cell model made by `microbms fit --capacity-ah {capacity_ah:g}` from:"
    write_text(out, model.toml([heading, *lines, credit or ""]), paths)
    return "\n".join([*lines, f'Wrote {out}. In a profile: cell_model = "{out.name}"'])
