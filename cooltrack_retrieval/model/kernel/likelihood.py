"""The one likelihood: parameters, to bodies, to their light, to the terms of photometry, log L, radius and T_eff.

On a named model a body has no errors of its own. The small errors of its surrogate move all the data together, and
are integrated out as the terms go.
"""

import math
from collections.abc import MutableSequence
from functools import partial

from ...units import MAG_PER_LN, Array
from .bodies import Body, Parameters, bodies_of, no_body, no_parameters, parameters_of
from .bulk import bulk_terms, has_bulk_data, total_luminosity
from .compilation import entry_point, helper, inlined
from .data_terms import UNKNOWN, Moments
from .independent import detections, faint_bands
from .intrinsics import BLOCK, Room, address, block_of, entry
from .layout import DISK_RANGE, MOMENTS, Slot, Status
from .photometry import ceiling_term, fill_residuals
from .records import CompanionRecord
from .scatter import scattered_terms

_MOMENT_COUNT = len(MOMENTS)


@inlined
def _parameter(companion: CompanionRecord, data: Array, x: Room, slot: Slot) -> float:
    at = companion.slots_at + 2 * slot.value
    index = entry(data, at)
    return x[int(index)] if index >= 0.0 else entry(data, at + 1)


@inlined
def _error(data: Array, x: Room, at: int) -> float:
    """A weighted sum of two parameters: the shared part, and the body's own."""
    return x[int(entry(data, at))] * entry(data, at + 1) + x[int(entry(data, at + 2))] * entry(data, at + 3)


@inlined
def _parameters(companion: CompanionRecord, data: Array, x: Room, body: int) -> Parameters:
    """Of the primary, which is body 0, or of the secondary."""
    engine, mass = companion.engine, _parameter(companion, data, x, Slot.MASS)
    if companion.body_count > 1:
        ratio = _parameter(companion, data, x, Slot.MASS_RATIO)
        mass *= (ratio if body else 1.0) / (1.0 + ratio if companion.by_total else 1.0)
    age = _parameter(companion, data, x, Slot.AGE) - _parameter(companion, data, x, Slot.DELAY)
    values = errors = (0.0, 0.0, 0.0)
    if engine.axis_count:
        values = (
            _parameter(companion, data, x, Slot.AXIS_0),
            _parameter(companion, data, x, Slot.AXIS_1),
            _parameter(companion, data, x, Slot.AXIS_2),
        )
    if engine.has_widths:
        at = companion.errors_at + 12 * body
        errors = _error(data, x, at), _error(data, x, at + 4), _error(data, x, at + 8)
    start, s0 = (
        (companion.start_kind, companion.cut.low, companion.cut.high),
        _parameter(companion, data, x, Slot.START),
    )
    return parameters_of(engine, data, mass, age, start, s0, _parameter(companion, data, x, Slot.T_IRR), values, errors)


@inlined
def _terms(
    companion: CompanionRecord, data: Array, x: Room, bodies: tuple[Body, Body], room: Room
) -> tuple[float, Moments]:
    primary, secondary = bodies
    if not (secondary.status == Status.VALID or secondary.dark):
        return -math.inf, UNKNOWN
    if primary.status != Status.VALID:
        return companion.if_too_faint if primary.dark else -math.inf, UNKNOWN
    total, moments, bands = companion.constant, UNKNOWN, companion.engine.band_count
    log_l, log_l_error = total_luminosity(bodies)
    log_l_error += companion.blur
    white, grey = _parameter(companion, data, x, Slot.MODEL_ERROR), -2.5 * log_l_error
    if bands:
        modulus = 2.0 * MAG_PER_LN * math.log(_parameter(companion, data, x, Slot.PARALLAX))
        modulus = modulus - 5.0 if companion.by_distance else 10.0 - modulus
        a_v, common = _parameter(companion, data, x, Slot.A_V), white * white + grey * grey
        disk = _parameter(companion, data, x, Slot.DISK_T_EFF), _parameter(companion, data, x, Slot.DISK_RADIUS)
        if companion.has_disk and not (DISK_RANGE[0] <= disk[0] <= DISK_RANGE[1] and disk[1] >= 0.0):
            return -math.inf, UNKNOWN
        if not (white >= 0.0 and fill_residuals(companion, data, x, bodies, modulus, a_v, disk, common, room)):
            return -math.inf, UNKNOWN
        if companion.row_count:
            total += ceiling_term(companion, data, log_l, room)
            term, moments = scattered_terms(companion, data, bodies, white, grey, room)
        else:
            term, moments = detections(companion, data, white, grey, room)
            if companion.detection_count < bands:
                total += term
                term, moments = faint_bands(companion, data, white, grey, moments, room)
        total += term
    if has_bulk_data(companion):
        term, moments = bulk_terms(companion, moments, primary, log_l, log_l_error)
        total += term
    return total, moments


@helper
def _block(
    companions: Array, data: Array, x: Room, ndim: int, count: int, room: Room, out: Room, moments: Room, kept: int
) -> None:
    """ln L of ``count`` points. ``moments`` gets ``kept`` numbers for each: none, or each companion's `MOMENTS`."""
    given: MutableSequence[Parameters] = block_of(no_parameters())
    primaries, secondaries = block_of(no_body(Status.MASS, True)), block_of(no_body(Status.MASS, True))
    for k in range(count):
        out[k] = 0.0
    for index in range(companions.size):
        companion = companions[index]
        for body in range(companion.body_count):
            for k in range(count):
                given[k] = _parameters(companion, data, address(x, k * ndim), body)
            with_errors = companion.engine.has_widths > 0
            bodies_of(companion.engine, data, given, count, with_errors, secondaries if body else primaries)
        for k in range(count):
            secondary = secondaries[k] if companion.body_count > 1 else no_body(Status.MASS, True)
            term, known = _terms(companion, data, address(x, k * ndim), (primaries[k], secondary), room)
            total = out[k] + term
            out[k] = total if total < math.inf else -math.inf  # never NaN
            for lane in range(_MOMENT_COUNT if kept else 0):
                moments[k * kept + _MOMENT_COUNT * index + lane] = known[lane]


@partial(entry_point, nogil=False)
def log_likelihood_of_one(companions: Array, data: Array, x: Array) -> float:
    """ln L of one parameter vector. It holds the GIL, so that the end of ``data`` can be its room."""
    out, count = block_of(0.0), min(x.size, 1)
    _block(companions, data, address(x, 0), x.size, count, address(data, companions[0].room_at), out, out, count - 1)
    return out[0]


@entry_point
def log_likelihood_of_many(
    first: int, last: int, companions: Array, data: Array, x: Array, room: Array, out: Array, moments: Array
) -> None:
    """ln L of rows ``first`` to ``last`` of x. If ``moments`` has columns, they get each companion's `MOMENTS`."""
    ndim, kept = x.shape[1], moments.shape[1]
    for begin in range(first, last, BLOCK):
        count, points, found = min(BLOCK, last - begin), address(x, begin * ndim), address(moments, begin * kept)
        _block(companions, data, points, ndim, count, address(room, 0), address(out, begin), found, kept)
