"""A planet as its bands see it."""

from typing import NamedTuple

from ...units import Array
from .compilation import helper, inlined
from .intrinsics import entry
from .layout import Row
from .lookup import Axes
from .records import CompanionRecord, EngineRecord

_ROW_SIZE = len(Row)


class Sight(NamedTuple):
    """A planet as its bands see it. ``size``, ``modulus``, ``scatter`` and ``shared`` are in mag."""

    x: float  # the first coordinate of the bands' tables
    ln_t: float
    log_g: float
    axes: Axes
    size: float
    modulus: float
    a_v: float
    scatter: float
    shared: float  # what one standard deviation of log L adds to every band


@inlined
def band_number(companion: CompanionRecord, data: Array, band: int, which: Row) -> float:
    return entry(data, companion.rows_at + _ROW_SIZE * band + which.value)


@inlined
def side_variance(companion: CompanionRecord, data: Array, band: int, residual: float) -> float:
    """That of the measurement's error on the model's side of it."""
    return band_number(companion, data, band, Row.VARIANCE_ABOVE if residual > 0.0 else Row.VARIANCE_BELOW)


@inlined
def residual_of(companion: CompanionRecord, data: Array, band: int, sight: Sight, mag: float) -> float:
    """The model's magnitude less the band's."""
    modulus = sight.modulus * band_number(companion, data, band, Row.APPARENT)
    dust = sight.a_v * band_number(companion, data, band, Row.EXTINCTION)
    return mag + sight.size + modulus + dust - band_number(companion, data, band, Row.VALUE)


@inlined
def too_cold(engine: EngineRecord, data: Array, band: int, ln_t: float) -> bool:
    return ln_t < entry(data, engine.boxes_at + 4 * band)


@inlined
def band_holds(engine: EngineRecord, data: Array, band: int, ln_t: float, log_g: float) -> bool:
    box = engine.boxes_at + 4 * band
    return entry(data, box) <= ln_t <= entry(data, box + 1) and entry(data, box + 2) <= log_g <= entry(data, box + 3)


@helper
def bands_hold(companion: CompanionRecord, data: Array, ln_t: float, log_g: float) -> bool:
    """Whether every band has a magnitude here, but for faint ones that the planet is too cold for."""
    for band in range(companion.engine.band_count):
        is_excused = band >= companion.detection_count and too_cold(companion.engine, data, band, ln_t)
        if not (is_excused or band_holds(companion.engine, data, band, ln_t, log_g)):
            return False
    return True
