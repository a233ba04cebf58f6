"""The atmosphere's mean: the magnitudes of a body or of a pair, and their residuals from the data."""

import math

from ...units import MAG_PER_LN, Array
from .bodies import Body
from .compilation import helper, inlined
from .cooling import gravity
from .intrinsics import Room, entry
from .layout import NO_LIGHT, Row, Status
from .lookup import FIRST_ROW, Four, lanes_at, locate
from .records import CompanionRecord, EngineRecord, TableRecord

_ROW_SIZE = len(Row)
_SOFTNESS = 0.1**2  # mag²
Disk = tuple[float, float]  # its temperature and its radius


@inlined
def band_number(companion: CompanionRecord, data: Array, band: int, which: Row) -> float:
    return entry(data, companion.rows_at + _ROW_SIZE * band + which.value)


@inlined
def ln_t_of_bands(engine: EngineRecord, body: Body) -> float:
    """The temperature that the bands are laid out in."""
    return body.ln_t_int if engine.bands_by_t_int else body.ln_t_eff


@inlined
def size_in_mag(body: Body) -> float:
    return -2.0 * MAG_PER_LN * body.ln_radius


@inlined
def place_in_bands(engine: EngineRecord, table: TableRecord, body: Body) -> tuple[int, Four, Four]:
    at_x, along_x = locate(table.x, body.ln_mass if engine.emission_by_mass else gravity(body.ln_mass, body.ln_radius))
    at_y, along_y = locate(table.y, ln_t_of_bands(engine, body))
    return at_x + at_y, along_x, along_y


@inlined
def band_holds(engine: EngineRecord, data: Array, band: int, ln_t: float, log_g: float) -> bool:
    box = engine.boxes_at + 4 * band
    return entry(data, box) <= ln_t <= entry(data, box + 1) and entry(data, box + 2) <= log_g <= entry(data, box + 3)


@inlined
def _magnitudes(companion: CompanionRecord, data: Array, body: Body, room: Room, at: int) -> tuple[bool, float]:
    """Puts each band's absolute magnitude and its error side by side. Says whether they hold, and gives the surplus.

    A body gives no light in a band that it is too cold for, but a detection must come from the primary.
    """
    engine, size, ln_t = companion.engine, size_in_mag(body), ln_t_of_bands(companion.engine, body)
    offset, along_x, along_y = place_in_bands(engine, engine.emission, body)
    for lane in range(0, 2 * (engine.band_count + companion.has_surplus), 4):
        one, one_error, next_one, next_error = lanes_at(
            engine.emission, data, offset + lane, along_x, along_y, body.axes
        )
        room[at + lane], room[at + lane + 1] = one + size, one_error
        room[at + lane + 2], room[at + lane + 3] = next_one + size, next_error
    surplus = room[at + 2 * engine.band_count] - size if companion.has_surplus else 0.0
    log_g, hold_t, hold_g = gravity(body.ln_mass, body.ln_radius), engine.bands_ln_t, engine.bands_log_g
    if hold_t.low <= ln_t <= hold_t.high and hold_g.low <= log_g <= hold_g.high:
        return True, surplus
    is_primary = at == companion.room.magnitudes
    for band in range(engine.band_count):
        if (band >= companion.detection_count or not is_primary) and ln_t < entry(data, engine.boxes_at + 4 * band):
            room[at + 2 * band], room[at + 2 * band + 1] = NO_LIGHT, 0.0
        elif not band_holds(engine, data, band, ln_t, log_g):
            return False, 0.0
    return True, surplus


@helper
def _add_secondary(companion: CompanionRecord, data: Array, secondary: Body, room: Room) -> bool:
    """Sums the two bodies' light, and keeps the primary's share of each band."""
    first, second = companion.room.magnitudes, companion.room.secondary
    holds = _magnitudes(companion, data, secondary, room, second)[0]
    for band in range(companion.engine.band_count):
        mag, error = room[first + 2 * band], room[first + 2 * band + 1]
        share = 1.0 / (1.0 + math.exp((mag - room[second + 2 * band]) * (1 / MAG_PER_LN)))
        variance = share * error * error + (1.0 - share) * room[second + 2 * band + 1] ** 2
        room[first + 2 * band], room[first + 2 * band + 1] = mag + MAG_PER_LN * math.log(share), math.sqrt(variance)
        room[companion.room.shares + band] = share
    return holds


@helper
def _add_disk(companion: CompanionRecord, data: Array, disk: Disk, surplus: float, room: Room) -> None:
    """Adds a blackbody's light, and keeps the bodies' share of each band. Only their light has a ``surplus``."""
    table, mags, own = companion.disk, companion.room.magnitudes, companion.room.secondary
    at, weights = locate(table.y, math.log(disk[0]))
    for lane in range(0, companion.engine.band_count, 4):
        room[own + lane], room[own + lane + 1], room[own + lane + 2], room[own + lane + 3] = lanes_at(
            table, data, at + lane, FIRST_ROW, weights, (0.0, 0.0, 0.0)
        )
    for band in range(companion.engine.band_count):
        brighter = (room[mags + 2 * band] + surplus - room[own + band]) * (1 / MAG_PER_LN)
        share = 1.0 / (1.0 + disk[1] * disk[1] * math.exp(brighter))
        room[mags + 2 * band] += MAG_PER_LN * math.log(share)
        room[mags + 2 * band + 1] *= share
        room[companion.room.bodies_shares + band] = share


@inlined
def ceiling_term(companion: CompanionRecord, data: Array, log_l: float, room: Room) -> float:
    """ln L of detections that would hold more light than the body has, which the scatter's tails could allow."""
    total = 0.0
    for band in range(companion.detection_count):
        observed = room[companion.room.magnitudes + 2 * band] - room[companion.room.residuals + band]
        if companion.has_disk:
            observed -= MAG_PER_LN * math.log(room[companion.room.bodies_shares + band])
        excess = band_number(companion, data, band, Row.CEILING) - 2.5 * log_l - observed
        if excess > 0.0:
            total -= 0.5 * excess * excess / (band_number(companion, data, band, Row.VARIANCE) + _SOFTNESS)
    return total


@inlined
def fill_residuals(
    companion: CompanionRecord,
    data: Array,
    x: Room,
    bodies: tuple[Body, Body],
    modulus: float,
    a_v: float,
    disk: Disk,
    common: float,
    room: Room,
) -> bool:
    """Puts the model's magnitude less each band's in the room, and says whether every band has one.

    Unequal errors stretch a residual by the error on the model's side of it. ``common`` is the variance in mag² that
    every band has besides its own.
    """
    primary, secondary = bodies
    at = companion.room.magnitudes
    holds, surplus = _magnitudes(companion, data, primary, room, at)
    if not holds or (secondary.status == Status.VALID and not _add_secondary(companion, data, secondary, room)):
        return False
    if companion.has_disk:
        _add_disk(companion, data, disk, surplus, room)
    index, calibration = -1.0, 0.0
    for band in range(companion.engine.band_count):
        if band_number(companion, data, band, Row.CALIBRATION) != index:
            index = band_number(companion, data, band, Row.CALIBRATION)
            calibration = -MAG_PER_LN * math.log(x[int(index)]) if index >= 0.0 else 0.0
        residual = room[at + 2 * band] + (surplus + calibration - band_number(companion, data, band, Row.VALUE))
        residual += modulus * band_number(companion, data, band, Row.APPARENT)
        residual += a_v * band_number(companion, data, band, Row.EXTINCTION)
        own = band_number(companion, data, band, Row.VARIANCE)
        side = band_number(companion, data, band, Row.VARIANCE_ABOVE if residual > 0.0 else Row.VARIANCE_BELOW)
        if side != own:
            model = room[at + 2 * band + 1] ** 2 + common
            residual *= math.sqrt((own + model) / (side + model))
        room[companion.room.residuals + band] = residual
    return True
