"""Predictions for arrays of bodies."""

import math

import numpy as np

from ...units import Array
from .bodies import Body, Parameters, Start, bodies_of, no_body, no_parameters, parameters_of
from .compilation import entry_point, helper, inlined
from .cooling import gravity, luminosity, track_limits
from .intrinsics import BLOCK, block_of
from .layout import BULK, DETAILS, Status
from .lookup import continued, lanes_at, look_up
from .photometry import band_holds, ln_t_of_bands, place_in_bands, size_in_mag
from .records import EngineRecord
from .starts import birth, own_start

_BULK_COUNT, _DETAIL_COUNT = len(BULK), len(DETAILS)
# Ages are searched in even steps of ln(1 + age / scale), to a little past the end of the clock.
_SEARCH_STEPS, _SEARCH_SCALE = 150, 0.01
_SEARCH_REACH = 0.3 - math.log(_SEARCH_SCALE)
# Masses, starts, T_irr, rows of three axis values and rows of three errors; each has one entry, or one for every
# point. These are plain tuples, which cross from Python faster than named ones.
Inputs = tuple[Array, Array, Array, Array, Array]


@inlined
def _at(values: Array, index: int) -> float:
    return values[index if values.size > 1 else 0]


@inlined
def _three_at(rows: Array, index: int) -> tuple[float, float, float]:
    row = index if rows.shape[0] > 1 else 0
    return rows[row, 0], rows[row, 1], rows[row, 2]


@helper
def _parameters(engine: EngineRecord, data: Array, point: int, inputs: Inputs, start: Start) -> Parameters:
    """But for the age."""
    masses, starts, t_irrs, axes, errors = inputs
    mass, s0, t_irr = _at(masses, point), _at(starts, point), _at(t_irrs, point)
    return parameters_of(engine, data, mass, 0.0, start, s0, t_irr, _three_at(axes, point), _three_at(errors, point))


@inlined
def _aged(own: Parameters, age: float) -> Parameters:
    return Parameters(own.status, own.mass, own.ln_mass, own.axes, own.t_irr, age, own.start, own.errors)


@helper
def _is_valid(engine: EngineRecord, data: Array, own: Parameters, age: float) -> bool:
    given, bodies = block_of(own), block_of(no_body(Status.MASS, False))
    given[0] = _aged(own, age)
    bodies_of(engine, data, given, int(np.intp(1)), bool(np.intp(0)), bodies)  # plain constants would compile it anew
    return bodies[0].status == Status.VALID


@helper
def _edge(engine: EngineRecord, data: Array, own: Parameters, valid: float, invalid: float) -> float:
    """The last valid age on the way from one age to another, to within a safe margin."""
    inside = valid
    for _ in range(60):
        middle = 0.5 * (inside + invalid)
        inside, invalid = (middle, invalid) if _is_valid(engine, data, own, middle) else (inside, middle)
    return inside + math.copysign(1e-9 * inside, valid - inside)


@helper
def _searched_ages(engine: EngineRecord, data: Array, own: Parameters) -> tuple[float, float]:
    """The outermost valid ages. A flash can lift a planet onto its track, and for a while off its hot end."""
    first = last = after_last = math.nan
    previous = 0.0
    for step in range(_SEARCH_STEPS + 1):
        age = _SEARCH_SCALE * math.expm1(step / _SEARCH_STEPS * (engine.evolution.y.high + _SEARCH_REACH))
        if _is_valid(engine, data, own, age):
            if math.isnan(first):
                first = _edge(engine, data, own, age, previous) if step else 0.0
            last = age
        elif last == previous:
            after_last = age
        previous = age
    return first, _edge(engine, data, own, last, after_last) if after_last > last else last


@entry_point
def age_ranges(engines: Array, data: Array, inputs: Inputs, start: Start, out: Array) -> None:
    """The first and last valid age of each body, as two rows; NaN if it has none."""
    engine = engines[0]
    for point in range(out.shape[1]):
        own, first, last = _parameters(engine, data, point, inputs, start), math.nan, math.nan
        if own.status == Status.VALID:
            born = birth(engine, data, own.ln_mass, own.axes, own.start)
            first_clock, last_clock, _, _ = track_limits(engine, data, own.ln_mass, own.axes)
            first = max(math.exp(first_clock + 1e-9) - engine.clock_offset - born.u0, 0.0)
            last = math.exp(last_clock - 1e-9) - engine.clock_offset - born.u0
            if born.flash.share > 0.0 or (own.t_irr > 0.0 and not engine.own_irradiation):
                first, last = _searched_ages(engine, data, own)
            if not (born.u0 >= 0.0 and first < last):
                first = last = math.nan
        out[0, point], out[1, point] = first, last


@helper
def _write_details(
    engine: EngineRecord, data: Array, body: Body, t_irr: float, out: Array, row: int, point: int
) -> None:
    """They are those of the body's own track."""
    first_clock, last_clock, entropy_error, tau_error = track_limits(engine, data, body.ln_mass, body.axes)
    last_clock = engine.oldest_clock if t_irr >= engine.keeps_warm_from else last_clock
    _, _, log_l_error, radius_error = look_up(engine.evolution, data, body.ln_mass, body.clock, 0, body.axes)
    widths = (0.0, 0.0, 0.0, 0.0)
    if engine.has_widths:
        widths = look_up(engine.widths, data, body.ln_mass, body.clock, 0, body.axes)
        # The starlight that a body gives back goes with its area.
        internal = math.exp(4.0 * (body.ln_t_int - body.ln_t_eff))
        log_l_error = math.hypot(internal * log_l_error, (1.0 - internal) * radius_error * (2.0 / math.log(10.0)))
    margins = body.clock - first_clock, last_clock - body.clock
    details = log_l_error, radius_error, entropy_error, tau_error, *margins, widths[0], widths[1], widths[2]
    for index in range(_DETAIL_COUNT):
        out[row + index, point] = details[index]


@entry_point
def predict_points(
    first: int,
    last: int,
    engines: Array,
    data: Array,
    inputs: Inputs,
    start: Start,
    ages: Array,
    with_errors: bool,
    out: Array,
    statuses: Array,
) -> None:
    """Fill columns ``first`` to ``last`` of ``out``.

    The rows of ``out`` are `BULK` and the magnitudes, then, if there is room, `DETAILS` and the bands' errors.
    """
    engine, given, bodies = engines[0], block_of(no_parameters()), block_of(no_body(Status.MASS, False))
    masses, starts, t_irrs, axes, errors = inputs
    is_one_track = masses.size == starts.size == t_irrs.size == len(axes) == len(errors) == 1
    details, own = _BULK_COUNT + engine.band_count, _parameters(engine, data, first, inputs, start)
    for begin in range(first, last, BLOCK):
        count = min(BLOCK, last - begin)
        for k in range(count):
            if not is_one_track:
                own = _parameters(engine, data, begin + k, inputs, start)
            given[k] = _aged(own, _at(ages, begin + k))
        bodies_of(engine, data, given, count, with_errors, bodies)
        for k in range(count):
            point, body, s0 = begin + k, bodies[k], given[k].start.s0
            statuses[point] = body.status.value
            if body.status != Status.VALID:
                for row in range(out.shape[0]):
                    out[row, point] = math.nan
                continue
            t_int, log_g, entropy = math.exp(body.ln_t_int), gravity(body.ln_mass, body.ln_radius), s0
            if engine.has_entropy:
                entropy = continued(engine.entropy, data, body.read_ln_mass, body.read_clock, body.axes)[0]
                s0 = own_start(engine, data, body.ln_mass, body.axes) if math.isnan(s0) else s0
            out[0, point], out[1, point] = t_int, math.exp(body.ln_t_eff) if given[k].t_irr > 0.0 else t_int
            out[2, point], out[3, point] = math.exp(body.ln_radius), log_g
            out[4, point], out[5, point], out[6, point] = luminosity(body.ln_t_eff, body.ln_radius), entropy, s0
            if out.shape[0] > details:
                _write_details(engine, data, body, given[k].t_irr, out, details, point)

            at, along_x, along_y = place_in_bands(engine, engine.emission, body)
            lanes = (0.0, 0.0, 0.0, 0.0)
            for band in range(engine.band_count):
                if band % 2 == 0:
                    lanes = lanes_at(engine.emission, data, at + 2 * band, along_x, along_y, body.axes)
                mag, error = (lanes[2], lanes[3]) if band % 2 else (lanes[0], lanes[1])
                if not band_holds(engine, data, band, ln_t_of_bands(engine, body), log_g):
                    mag = error = math.nan
                out[_BULK_COUNT + band, point] = mag + size_in_mag(body)
                if out.shape[0] > details:
                    out[details + _DETAIL_COUNT + band, point] = error
