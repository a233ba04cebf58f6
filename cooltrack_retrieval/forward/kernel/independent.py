"""Bands that each err on their own, but for a grey error in luminosity."""

import math

from ...units import MAG_PER_LN, Array
from .compilation import helper, inlined
from .data_terms import Errors, corrected, faint_term
from .layout import Row
from .lookup import lanes_at, locate, look_up
from .records import CompanionRecord
from .sight import Sight, band_number, residual_of, side_variance, too_cold


@inlined
def detections(companion: CompanionRecord, data: Array, sight: Sight) -> tuple[float, Errors]:
    """Their covariance is diagonal plus one outer product, which the Sherman-Morrison formula inverts as it goes."""
    table, shared = companion.engine.emission, sight.shared
    at_x, along_x = locate(table.x, sight.x)
    at_y, along_y = locate(table.y, sight.ln_t)
    squares, crossed, loading, determinant = 0.0, 0.0, 1.0, 1.0
    lanes = (0.0, 0.0, 0.0, 0.0)
    for band in range(companion.detection_count):
        if not band & 1:
            lanes = lanes_at(table, data, at_x + at_y + 2 * band, along_x, along_y, sight.axes)
        mag, error = (lanes[2], lanes[3]) if band & 1 else (lanes[0], lanes[1])
        residual, model = residual_of(companion, data, band, sight, mag), sight.scatter * sight.scatter + error * error
        own, side = band_number(companion, data, band, Row.VARIANCE), side_variance(companion, data, band, residual)
        if side != own:
            residual *= math.sqrt((own + model + shared * shared) / (side + model + shared * shared))
        weight = 1.0 / (own + model)
        squares += residual * residual * weight
        crossed += shared * residual * weight
        loading += shared * shared * weight
        determinant *= own + model
        if not 1e-150 < determinant < 1e150:
            squares, determinant = squares + math.log(determinant), 1.0
    variance = 1.0 / loading
    total = -0.5 * (squares - crossed * crossed * variance + math.log(determinant * loading))
    return total, (-crossed * variance, 0.0, variance, 0.0, 1.0)


@helper
def faint_bands(companion: CompanionRecord, data: Array, sight: Sight, errors: Errors) -> float:
    engine, total = companion.engine, 0.0
    for band in range(companion.detection_count, engine.band_count):
        signal = band_number(companion, data, band, Row.VARIANCE)
        if too_cold(engine, data, band, sight.ln_t):
            total -= 0.5 * signal * signal  # too faint for the table, so no flux
            continue
        mag, error, _, _ = look_up(engine.emission, data, sight.x, sight.ln_t, 2 * band, sight.axes)
        residual, variance = corrected(errors, residual_of(companion, data, band, sight, mag), sight.shared, 0.0)
        spread = math.sqrt(variance + sight.scatter * sight.scatter + error * error)
        total += faint_term(-residual / MAG_PER_LN, signal, spread / MAG_PER_LN)
    return total
