"""ln L of bands that share the atmosphere's scatter, which is a mixture of eight normal scales.

At each scale the rows are taken one by one, as in the factors L D Lᵀ. A detection tells the rows after it its value.
A faint flux tells them the mean and variance that it leaves, which approximates their joint integral (assumed density
filtering; Minka 2001). On a named model a last row, with no datum, learns the surrogate's error in luminosity.
"""

import math

from ...units import MAG_PER_LN, Array
from .bodies import Body
from .compilation import helper, inlined
from .cooling import gravity
from .data_terms import UNKNOWN, Moments, faint_term
from .intrinsics import Room, address, entry
from .layout import Row, Status
from .lookup import lanes_at, locate
from .photometry import band_number, ln_t_of_bands
from .records import CompanionRecord
from .vectors import Eight, eight_at, largest, put_eight, summed


@helper
def _look_up_covariance(companion: CompanionRecord, data: Array, body: Body, room: Room, at: int) -> None:
    """Its lower triangle, and then its `bolometric.skew`."""
    table, rows = companion.scatter, companion.row_count
    log_g, ln_t = gravity(body.ln_mass, body.ln_radius), ln_t_of_bands(companion.engine, body)
    at_x, along_x = locate(table.x, min(max(log_g, table.x.low), table.x.high))
    at_y, along_y = locate(table.y, min(max(ln_t, table.y.low), table.y.high))
    for lane in range(0, rows * (rows + 1) // 2 + 1, 4):
        room[at + lane], room[at + lane + 1], room[at + lane + 2], room[at + lane + 3] = lanes_at(
            table, data, at_x + at_y + lane, along_x, along_y, body.axes
        )


@helper
def _blend_secondary(companion: CompanionRecord, data: Array, secondary: Body, room: Room) -> None:
    """Each body's scatter counts by the root of its share of the light. So twins scatter as one body does."""
    first, second, shares = companion.room.covariance, companion.room.secondary_covariance, companion.room.shares
    _look_up_covariance(companion, data, secondary, room, second)
    detections, summaries, roots = companion.detection_count, companion.summary_count, companion.room.secondary
    mean = 0.0
    for band in range(detections):
        mean += room[shares + band] / detections
    at = 0
    for row in range(summaries + companion.engine.band_count - detections):
        share = mean if row < summaries < detections else room[shares + row + detections - summaries]
        room[roots + 2 * row], room[roots + 2 * row + 1] = math.sqrt(share), math.sqrt(max(1.0 - share, 0.0))
        for column in range(row + 1):
            own = room[first + at] * room[roots + 2 * row] * room[roots + 2 * column]
            room[first + at] = own + room[second + at] * room[roots + 2 * row + 1] * room[roots + 2 * column + 1]
            at += 1


@helper
def _dilute(companion: CompanionRecord, room: Room) -> None:
    """A disc's light does not scatter. With one, each row is a band, but perhaps the last."""
    shares, at = companion.room.bodies_shares, companion.room.covariance
    room[shares + companion.engine.band_count] = 1.0
    for row in range(companion.row_count):
        for column in range(row + 1):
            room[at] *= room[shares + row] * room[shares + column]
            at += 1


@helper
def _summarise(companion: CompanionRecord, data: Array, room: Room, white: Eight) -> Eight:
    """Turns many detections into the few sums that the scatter reaches, and gives ln L of all their other sums."""
    count, residuals, sums = companion.detection_count, companion.room.residuals, companion.room.secondary
    width, total = (count + 7) // 8 * 8, 0.0 * white
    for row in range(count):
        product = 0.0 * white
        for band in range(0, width, 8):
            weights = eight_at(address(data, companion.sums_at), row * width + band)
            product += weights * eight_at(room, residuals + band)
        room[sums + row] = summed(product)
    for row in range(companion.summary_count, count):
        variance = white + entry(data, companion.sums_at + count * width + row)
        total -= 0.5 * (room[sums + row] ** 2 / variance + math.log(variance))
    for row in range(companion.summary_count):
        room[residuals + row] = room[sums + row]
    return total


@inlined
def _product(first: Room, second: Room, count: int, like: Eight) -> Eight:
    """Of two rows. With three sums, none waits for the step before it."""
    a = b = c = 0.0 * like
    at, end = 0, 8 * count
    while at + 24 <= end:
        a += eight_at(first, at) * eight_at(second, at)
        b += eight_at(first, at + 8) * eight_at(second, at + 8)
        c += eight_at(first, at + 16) * eight_at(second, at + 16)
        at += 24
    while at < end:
        a += eight_at(first, at) * eight_at(second, at)
        at += 8
    return a + b + c


@helper
def scattered_terms(
    companion: CompanionRecord, data: Array, bodies: tuple[Body, Body], white: float, grey: float, room: Room
) -> tuple[float, Moments]:
    """``white`` is the model error, and ``grey`` what the surrogate's error adds to every band, both in mag."""
    primary, secondary = bodies
    places, summaries, rows = companion.room, companion.summary_count, companion.row_count
    covariance, factors, skipped = places.covariance, places.factors, companion.detection_count - summaries
    _look_up_covariance(companion, data, primary, room, covariance)
    if secondary.status == Status.VALID:
        _blend_secondary(companion, data, secondary, room)
    if companion.has_disk:
        _dilute(companion, room)
    scales, ln_weights = (
        eight_at(address(data, companion.scales_at), 0),
        eight_at(address(data, companion.scales_at), 8),
    )
    if skipped:
        ln_weights += _summarise(companion, data, room, scales * (white * white))

    determinant = residual = variance = scales / scales
    grey, own, fainter = min(grey, -1e-9), 0, room[covariance + rows * (rows + 1) // 2] * (scales - 1.0)
    for row in range(rows):
        loading, other = grey * grey * entry(data, companion.loadings_at + row), 0
        is_band = row + skipped < companion.engine.band_count
        residual = room[places.residuals + (row if row < summaries else row + skipped)] if is_band else 0.0
        residual += fainter * (
            room[places.bodies_shares + row] if companion.has_disk else entry(data, companion.loadings_at + row)
        )
        for column in range(row + 1):
            fixed = entry(data, companion.noise_at + own + column) + loading * entry(
                data, companion.loadings_at + column
            )
            variance = scales * room[covariance + own + column] + fixed
            if column < row:
                variance -= _product(
                    address(room, factors + 8 * own), address(room, factors + 8 * other), column, scales
                )
                put_eight(room, factors + 8 * (own + column), variance)
                other += column + 1
        if is_band:
            variance += scales * (white * white)
        for column in range(row):
            crossed = eight_at(room, factors + 8 * (own + column))
            factor = crossed * eight_at(room, places.precisions + 8 * column)
            variance -= factor * crossed
            residual += crossed * eight_at(room, places.pulls + 8 * column)
            put_eight(room, factors + 8 * (own + column), factor)
        own += row + 1

        if row < summaries:
            precision = 1.0 / variance
            pull, determinant = -residual * precision, determinant * variance
            ln_weights += 0.5 * residual * pull
            if row % 16 == 15:
                ln_weights, determinant = ln_weights - 0.5 * math.log(determinant), 1.0
        elif is_band:
            signal = band_number(companion, data, row + skipped, Row.SIGNAL)
            term, pull, precision = faint_term(residual * (-1 / MAG_PER_LN), signal, variance * (1 / MAG_PER_LN**2))
            ln_weights, pull, precision = ln_weights + term, pull * (-1 / MAG_PER_LN), precision * (1 / MAG_PER_LN**2)
        else:
            break
        put_eight(room, places.precisions + 8 * row, precision)
        put_eight(room, places.pulls + 8 * row, pull)

    ln_weights -= 0.5 * math.log(determinant)
    top = largest(ln_weights)
    weights = math.exp(ln_weights - top)
    total, moments = summed(weights), UNKNOWN
    if rows + skipped > companion.engine.band_count:
        mean, square = summed(weights * residual) / total, summed(weights * (variance + residual * residual)) / total
        moments = (mean / grey, 0.0, max(square - mean * mean, 0.0) / (grey * grey), 0.0, 1.0)
    return top + math.log(total), moments
