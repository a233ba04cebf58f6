"""ln L of bands that each err on their own, but for the surrogate's grey error in luminosity."""

import math

from ...units import MAG_PER_LN, Array
from .compilation import helper, inlined
from .data_terms import Moments, corrected, faint_term, narrowed
from .intrinsics import Room
from .layout import Row
from .photometry import band_number
from .records import CompanionRecord


@inlined
def detections(companion: CompanionRecord, data: Array, white: float, grey: float, room: Room) -> tuple[float, Moments]:
    """Their covariance is diagonal plus one outer product, which the Sherman-Morrison formula inverts as it goes."""
    squares, crossed, loading, determinant = 0.0, 0.0, 1.0, 1.0
    for band in range(companion.detection_count):
        residual, error = room[companion.room.residuals + band], room[companion.room.magnitudes + 2 * band + 1]
        variance = band_number(companion, data, band, Row.VARIANCE) + white * white + error * error
        weight = 1.0 / variance
        squares += residual * residual * weight
        crossed += grey * residual * weight
        loading += grey * grey * weight
        determinant *= variance
        if not 1e-150 < determinant < 1e150:
            squares, determinant = squares + math.log(determinant), 1.0
    variance = 1.0 / loading
    total = -0.5 * (squares - crossed * crossed * variance + math.log(determinant * loading))
    return total, (-crossed * variance, 0.0, variance, 0.0, 1.0)


@helper
def faint_bands(
    companion: CompanionRecord, data: Array, white: float, grey: float, moments: Moments, room: Room
) -> tuple[float, Moments]:
    """Each is weighed against what those before it leave of the grey error."""
    total, loading = 0.0, grey * (-1 / MAG_PER_LN)
    for band in range(companion.detection_count, companion.engine.band_count):
        residual, error = room[companion.room.residuals + band], room[companion.room.magnitudes + 2 * band + 1]
        ln_flux, variance = corrected(moments, residual * (-1 / MAG_PER_LN), loading, 0.0)
        variance += (white * white + error * error) * (1 / MAG_PER_LN**2)
        term, pull, precision = faint_term(ln_flux, band_number(companion, data, band, Row.SIGNAL), variance)
        total, moments = total + term, narrowed(moments, loading, 0.0, pull, precision)
    return total, moments
