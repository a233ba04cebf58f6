"""The whole likelihood of photometry, non-detections, log L, radius and T_eff.

Measurements are Gaussian. The surrogate's error in luminosity moves them all together, so their
covariance is diagonal plus one outer product, which the Sherman-Morrison formula inverts as it goes.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from ...units import LN10, MAG_PER_LN, Array
from .compilation import entry_point, helper, inlined
from .cooling import birth, clock_at, gravity, ln_t_eff, luminosity, place
from .layout import ROW, Datum, Slot, Status
from .lookup import Four, entry, lanes_at, locate, look_up

_ROW_SIZE = len(ROW)
_NODES, _WEIGHTS = (tuple(values.tolist()) for values in np.polynomial.legendre.leggauss(14))
_LN_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@helper
def faint_term(ln_flux: float, signal: float, scatter: float) -> float:
    """ln L of a flux ``signal`` ± 1, given a model flux with log-normal ``scatter``, but for its constant.

    A Gaussian scatter in flux would never exclude a model, however bright. So this integrates
    over the true ln flux, on each side of the integrand's peak.
    """
    if scatter < 1e-3:
        return -0.5 * (math.exp(ln_flux) - signal) ** 2
    stiffness = 1.0 / (scatter * scatter)
    # Newton's method, from the bright side, where the slope is convex.
    ceiling = 0.5 * math.log(max(ln_flux, 1.0) * stiffness + 1.0) + math.log(max(signal, 0.0) + 2.0)
    peak = min(max(ln_flux, math.log(max(signal, 1e-300))), ceiling)
    curvature = stiffness
    for _ in range(50):
        flux = math.exp(peak)
        curvature = stiffness + max(flux * (2.0 * flux - signal), 0.0)
        step = (flux * (flux - signal) + (peak - ln_flux) * stiffness) / curvature
        peak -= step
        if abs(step) < 1e-7:
            break
    miss = math.exp(peak) - signal
    height = miss * miss + (peak - ln_flux) ** 2 * stiffness
    width, pull = 6.0 / math.sqrt(curvature), max((ln_flux - peak) * stiffness, 1e-9)
    left = min(6.0 * scatter + max(peak - ln_flux, 0.0), width + 18.0 / pull)
    right = min(width, math.log(signal + math.sqrt(height + 36.0)) - peak)
    total = 0.0
    for reach in (-left, right):
        for node in range(len(_NODES)):
            x = peak + 0.5 * reach * (1.0 + _NODES[node])
            misfit = (math.exp(x) - signal) ** 2 + (x - ln_flux) ** 2 * stiffness
            total += 0.5 * abs(reach) * _WEIGHTS[node] * math.exp(0.5 * (height - misfit))
    return math.log(total / scatter) - 0.5 * height - _LN_ROOT_TWO_PI


@inlined
def _measured(sums: Four, residual: float, own: float, side: float, model: float, shared: float) -> Four:
    """Add one measurement, of variance ``own`` on average and ``side`` on the model's side of it."""
    variance = own + model
    if side != own:
        residual *= math.sqrt((variance + shared * shared) / (side + model + shared * shared))
    weight = 1.0 / variance
    squares, crossed, loading, determinant = sums
    squares += residual * residual * weight
    determinant *= variance
    if not 1e-150 < determinant < 1e150:
        squares, determinant = squares + math.log(determinant), 1.0
    return squares, crossed + shared * residual * weight, loading + shared * shared * weight, determinant


@helper
def _bulk(datum: Any, sums: Four, value: float, error: float, shared: float) -> Four:
    """Add a datum on log L, radius or T_eff. Other forms than a measurement count as -2 ln L."""
    if datum.form == Datum.MEASURED:
        side = datum.below if value < datum.low else datum.above
        mean = 0.5 * (datum.below + datum.above)
        return _measured(sums, value - datum.low, mean * mean, side * side, error * error, shared)
    variance = error * error + shared * shared + 1e-12
    penalty = 0.0
    if datum.form == Datum.UNDETECTED:
        penalty = -2.0 * faint_term((value - datum.high) * LN10, 0.0, math.sqrt(variance) * LN10)
    elif value < datum.low:
        penalty = (value - datum.low) ** 2 / (variance + datum.below**2)
    elif value > datum.high:
        penalty = (value - datum.high) ** 2 / (variance + datum.above**2)
    return sums[0] + penalty, sums[1], sums[2], sums[3]


@inlined
def _parameter(companion: Any, data: Array, x: Array, slot: Slot) -> float:
    at = companion.slots_at + 2 * slot.value
    index = entry(data, at)
    return entry(x, int(index)) if index >= 0.0 else entry(data, at + 1)


@inlined
def _companion_term(companion: Any, data: Array, x: Array) -> float:
    engine = companion.engine
    t_irr = _parameter(companion, data, x, Slot.T_IRR)
    values = (0.0, 0.0, 0.0)
    if engine.axis_count:
        values = (
            _parameter(companion, data, x, Slot.AXIS_0),
            _parameter(companion, data, x, Slot.AXIS_1),
            _parameter(companion, data, x, Slot.AXIS_2),
        )
    status, ln_mass, axes = place(engine, _parameter(companion, data, x, Slot.MASS), t_irr, values)
    if status != Status.VALID:
        return -math.inf
    start, cut = _parameter(companion, data, x, Slot.START), companion.cut
    _, u0 = birth(engine, data, ln_mass, axes, companion.start_kind, start, cut.low, cut.high)
    age = _parameter(companion, data, x, Slot.AGE) - _parameter(companion, data, x, Slot.DELAY)
    status, clock = clock_at(engine, data, ln_mass, axes, t_irr, u0, age)
    if status != Status.VALID:
        return -math.inf
    ln_t, ln_radius, log_l_error, radius_error = look_up(engine.evolution, data, ln_mass, clock, 0, axes)
    sums, total = (0.0, 0.0, 1.0, 1.0), companion.constant

    if engine.band_count:
        log_g = gravity(ln_mass, ln_radius)
        hold_t, hold_g = engine.bands_ln_t, engine.bands_log_g
        parallax = _parameter(companion, data, x, Slot.PARALLAX)
        scatter = _parameter(companion, data, x, Slot.MODEL_ERROR)
        if not (hold_t.low <= ln_t <= hold_t.high and hold_g.low <= log_g <= hold_g.high and scatter >= 0.0):
            return -math.inf
        modulus = 2.0 * MAG_PER_LN * math.log(parallax)
        modulus = modulus - 5.0 if companion.by_distance else 10.0 - modulus
        a_v = _parameter(companion, data, x, Slot.A_V)
        size, shared = -2.0 * MAG_PER_LN * ln_radius, -2.5 * log_l_error
        at_x, along_x = locate(engine.emission.x, ln_mass if engine.emission_by_mass else log_g)
        at_y, along_y = locate(engine.emission.y, ln_t)
        lanes = (0.0, 0.0, 0.0, 0.0)
        for band in range(engine.band_count):
            if not band & 1:
                lanes = lanes_at(engine.emission, data, at_x + at_y + 2 * band, along_x, along_y, axes)
            mag, error = (lanes[2], lanes[3]) if band & 1 else (lanes[0], lanes[1])
            row = companion.rows_at + _ROW_SIZE * band
            residual = mag + size + modulus * entry(data, row + 4) + a_v * entry(data, row + 5) - entry(data, row)
            variance = scatter * scatter + error * error
            if band < companion.detection_count:
                side = entry(data, row + 2 + (residual > 0.0))
                sums = _measured(sums, residual, entry(data, row + 1), side, variance, shared)
            else:
                spread = math.sqrt(variance + shared * shared) / MAG_PER_LN
                total += faint_term(-residual / MAG_PER_LN, entry(data, row + 1), spread)

    if companion.log_l.form:
        log_l = luminosity(ln_t_eff(engine, ln_t, t_irr), ln_radius)
        sums = _bulk(companion.log_l, sums, log_l, 0.0, log_l_error)
    if companion.radius.form:
        radius = math.exp(ln_radius)
        sums = _bulk(companion.radius, sums, radius, radius * radius_error, 0.0)
    if companion.t_eff.form:
        t_eff = math.exp(ln_t_eff(engine, ln_t, t_irr))
        sums = _bulk(companion.t_eff, sums, t_eff, 0.5 * t_eff * radius_error, 0.25 * LN10 * t_eff * log_l_error)
    squares, crossed, loading, determinant = sums
    return total - 0.5 * (squares - crossed * crossed / loading + math.log(determinant * loading))


@helper
def _system(companions: Array, data: Array, x: Array) -> float:
    total = 0.0
    for index in range(companions.size):
        total += _companion_term(companions[index], data, x)
    return total if total < math.inf else -math.inf  # never NaN


@partial(entry_point, nogil=False)
def log_likelihood_of_one(companions: Array, data: Array, x: Array) -> float:
    """ln L of one parameter vector."""
    return _system(companions, data, x)


@entry_point
def log_likelihood_of_many(first: int, last: int, companions: Array, data: Array, x: Array, out: Array) -> None:
    """ln L of rows ``first`` to ``last`` of x."""
    for point in range(first, last):
        out[point] = _system(companions, data, x[point])
