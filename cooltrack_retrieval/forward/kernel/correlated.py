"""Bands whose model errors are correlated and heavy-tailed: `problem.terms.detections_term`, fused.

The error of log L moves the temperature, so each band moves along its own slope. That one direction is Gaussian.
The colours, which are all the other directions, follow a Student t, and their misfit scales the scatter.
"""

import math
from collections.abc import MutableSequence

from ...units import LN10, MAG_PER_LN, Array
from .bulk import Bulk, bulk_terms, has_bulk_data
from .compilation import helper, inlined
from .data_terms import Errors, corrected, faint_term
from .intrinsics import entry, stack_room
from .layout import FIRST_GUESS_REACH, FIRST_GUESS_VARIANCE, MAX_CORRELATED, SCALE_SETTING_COLOURS, Row
from .lookup import lanes_at, locate
from .records import CompanionRecord, KnotsRecord
from .sight import Sight, band_number, residual_of, side_variance, too_cold

# The room holds three vectors and then a lower triangle, row after row.
_RESIDUALS, _SLOPES, _PRECISIONS, _TRIANGLE = (part * (MAX_CORRELATED + 4) for part in range(4))
Room = MutableSequence[float]


@inlined
def _slope_weights(knots: KnotsRecord, x: float, at: int) -> tuple[float, float, float, float]:
    """The derivatives of the weights that `locate` gives."""
    t = (x - knots.low) * knots.scale - at / knots.stride
    first, second, last = -0.5 * (1.0 - t) ** 2, t * (1.5 * t - 2.0), 0.5 * t * t
    return first * knots.scale, second * knots.scale, -(first + second + last) * knots.scale, last * knots.scale


@inlined
def _linearise(
    companion: CompanionRecord, data: Array, x: Array, sight: Sight, shift: float, count: int, room: Room
) -> None:
    """Each band's residual at the track's own temperature, along its slope in ln T at ``shift`` from there."""
    table = companion.engine.emission
    at_x, along_x = locate(table.x, sight.x)
    at_y, along_y = locate(table.y, sight.ln_t + shift)
    rising = _slope_weights(table.y, sight.ln_t + shift, at_y)
    for band in range(0, count, 2):
        room[_RESIDUALS + band], _, room[_RESIDUALS + band + 1], _ = lanes_at(
            table, data, at_x + at_y + 2 * band, along_x, along_y, sight.axes
        )
        room[_SLOPES + band], _, room[_SLOPES + band + 1], _ = lanes_at(
            table, data, at_x + at_y + 2 * band, along_x, rising, sight.axes
        )
    index, calibration = -1.0, 0.0
    for band in range(count):
        if band_number(companion, data, band, Row.CALIBRATION) != index:
            index = band_number(companion, data, band, Row.CALIBRATION)
            calibration = -MAG_PER_LN * math.log(entry(x, int(index))) if index >= 0.0 else 0.0
        mag = room[_RESIDUALS + band] - room[_SLOPES + band] * shift + calibration
        room[_RESIDUALS + band] = residual_of(companion, data, band, sight, mag)


@inlined
def _first_guess(companion: CompanionRecord, data: Array, x: Array, sight: Sight, spread: float, room: Room) -> float:
    """How far in ln T the detections would move the planet, roughly. The colours are straightened about there."""
    count = companion.detection_count
    _linearise(companion, data, x, sight, 0.0, count, room)
    crossed = loading = 0.0
    for band in range(count):
        weighted = room[_SLOPES + band] / (FIRST_GUESS_VARIANCE + band_number(companion, data, band, Row.VARIANCE))
        crossed += weighted * room[_RESIDUALS + band]
        loading += weighted * room[_SLOPES + band]
    # The guess is -spread * crossed / damping sigmas, eased so that it never passes the reach.
    crossed, damping = spread * crossed, 1.0 + spread * spread * loading
    shift = -spread * crossed / math.sqrt(damping * damping + (crossed / FIRST_GUESS_REACH) ** 2)
    limits = companion.engine.bands_ln_t
    return min(max(shift, limits.low - sight.ln_t), limits.high - sight.ln_t) if count else 0.0


@inlined
def _fill_covariance(companion: CompanionRecord, data: Array, sight: Sight, shift: float, room: Room) -> None:
    table, count = companion.scatter, companion.engine.band_count
    at_x, along_x = locate(table.x, min(max(sight.log_g, table.x.low), table.x.high))
    at_y, along_y = locate(table.y, min(max(sight.ln_t + shift, table.y.low), table.y.high))
    for lane in range(0, count * (count + 1) // 2, 4):
        at = _TRIANGLE + lane
        room[at], room[at + 1], room[at + 2], room[at + 3] = lanes_at(
            table, data, at_x + at_y + lane, along_x, along_y, sight.axes
        )


@inlined
def _eliminate(room: Room, band: int, known: int, variance: float) -> float:
    """One row of the factors L D Lᵀ: takes the first ``known`` bands out of this one, and gives its variance left."""
    own = _TRIANGLE + band * (band + 1) // 2
    other = _TRIANGLE
    for column in range(known):
        value = room[own + column]
        for inner in range(column):
            value -= room[own + inner] * room[other + inner]
        room[own + column] = value
        other += column + 1
    residual, slope = room[_RESIDUALS + band], room[_SLOPES + band]
    for column in range(known):
        factor = room[own + column] * room[_PRECISIONS + column]
        variance -= factor * room[own + column]
        residual -= factor * room[_RESIDUALS + column]
        slope -= factor * room[_SLOPES + column]
        room[own + column] = factor
    room[_RESIDUALS + band], room[_SLOPES + band] = residual, slope
    return variance


@inlined
def _detections(
    companion: CompanionRecord, data: Array, sight: Sight, spread: float, room: Room
) -> tuple[float, Errors, float]:
    """ln L, what it says of the evolution's errors, and the factor on all the other variances."""
    squares, crossed, loading, determinant, ln_determinant = 0.0, 0.0, 1e-30, 1.0, 0.0
    for band in range(companion.detection_count):
        variance = room[_TRIANGLE + band * (band + 3) // 2] + sight.scatter * sight.scatter
        own = band_number(companion, data, band, Row.VARIANCE)
        side = side_variance(companion, data, band, room[_RESIDUALS + band])
        if side != own:
            whole = variance + (spread * room[_SLOPES + band]) ** 2
            room[_RESIDUALS + band] *= math.sqrt(whole / (whole - own + side))
        variance = _eliminate(room, band, band, variance)
        precision = room[_PRECISIONS + band] = 1.0 / variance
        residual, slope = room[_RESIDUALS + band], room[_SLOPES + band]
        squares += residual * residual * precision
        crossed += residual * slope * precision
        loading += slope * slope * precision
        determinant *= variance
        if not 1e-150 < determinant < 1e150:
            ln_determinant, determinant = ln_determinant + math.log(determinant), 1.0

    colours, freedom = max(companion.detection_count - 1, 0), companion.freedom
    level = crossed * crossed / loading
    misfit, counted = max(squares - level, 0.0), min(colours, SCALE_SETTING_COLOURS)
    scale = (freedom + misfit * counted / max(colours, 1)) / (freedom + counted - 1.0)
    variance = scale + spread * spread * loading
    total = 0.0
    if companion.detection_count:
        total = (freedom + colours) * math.log(1.0 + misfit / freedom) + level / variance
        total = -0.5 * (total + ln_determinant + math.log(determinant * variance))
    return total, (-spread * crossed / variance, 0.0, scale / variance, 0.0, 1.0), scale


@helper
def _faint_bands(
    companion: CompanionRecord, data: Array, sight: Sight, spread: float, scale: float, errors: Errors, room: Room
) -> float:
    total = 0.0
    for band in range(companion.detection_count, companion.engine.band_count):
        signal = band_number(companion, data, band, Row.VARIANCE)
        if too_cold(companion.engine, data, band, sight.ln_t):
            total -= 0.5 * signal * signal  # too faint for the table, so no flux
            continue
        own = room[_TRIANGLE + band * (band + 3) // 2] + sight.scatter * sight.scatter
        own = scale * _eliminate(room, band, companion.detection_count, own)
        residual, variance = corrected(errors, room[_RESIDUALS + band], spread * room[_SLOPES + band], 0.0)
        total += faint_term(-residual / MAG_PER_LN, signal, math.sqrt(max(variance + own, 0.0)) / MAG_PER_LN)
    return total


@helper
def correlated_terms(
    companion: CompanionRecord, data: Array, x: Array, sight: Sight, bulk: Bulk
) -> tuple[float, Errors]:
    """All of a companion's data."""
    room, spread = stack_room(), 0.25 * LN10 * bulk.log_l_error
    shift = _first_guess(companion, data, x, sight, spread, room)
    _linearise(companion, data, x, sight, shift, companion.engine.band_count, room)
    _fill_covariance(companion, data, sight, shift, room)
    total, errors, scale = _detections(companion, data, sight, spread, room)
    if has_bulk_data(companion):
        term, errors = bulk_terms(companion, errors, bulk)
        total += term
    if companion.detection_count < companion.engine.band_count:
        total += _faint_bands(companion, data, sight, spread, scale, errors, room)
    return total, errors
