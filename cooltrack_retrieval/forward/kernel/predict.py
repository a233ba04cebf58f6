"""Predictions for arrays of planets."""

import math
from typing import NamedTuple

from ...units import MAG_PER_LN, Array
from .compilation import entry_point, helper, inlined
from .cooling import gravity, ln_t_eff, ln_t_of_bands, luminosity, place, state_at, track_limits
from .layout import BULK, DETAILS, Status
from .lookup import Axes, Four, lanes_at, locate, look_up
from .records import EngineRecord
from .sight import band_holds
from .starts import Birth, birth, formed, no_birth, own_start

_BULK_COUNT, _DETAIL_COUNT = len(BULK), len(DETAILS)
# Ages are searched in even steps of ln(1 + age / scale), to a little past the end of the clock.
_SEARCH_STEPS, _SEARCH_SCALE = 150, 0.01
_SEARCH_REACH = 0.3 - math.log(_SEARCH_SCALE)
# Masses, starts, T_irr and rows of three axis values; each has one entry, or one for every point. These are plain
# tuples, which cross from Python faster than named ones.
Planets = tuple[Array, Array, Array, Array]
Start = tuple[int, float, float]  # its kind and its cut


class _Track(NamedTuple):
    """All of a planet that does not depend on age. ``limits`` are from `cooling.track_limits`."""

    status: Status
    ln_mass: float
    axes: Axes
    t_irr: float
    limits: Four
    s0: float
    born: Birth


@inlined
def _at(values: Array, index: int) -> float:
    return values[index if values.size > 1 else 0]


@helper
def _track(engine: EngineRecord, data: Array, point: int, planets: Planets, start: Start) -> _Track:
    (masses, starts, t_irrs, axis_values), (kind, low, high) = planets, start
    row = point if axis_values.shape[0] > 1 else 0
    values = axis_values[row, 0], axis_values[row, 1], axis_values[row, 2]
    t_irr = _at(t_irrs, point)
    status, ln_mass, axes = place(engine, _at(masses, point), t_irr, values)
    if status != Status.VALID:
        return _Track(status, ln_mass, axes, t_irr, (0.0, 0.0, 0.0, 0.0), math.nan, no_birth())
    born = birth(engine, data, ln_mass, axes, formed(engine, data, ln_mass, axes, kind, _at(starts, point), low, high))
    s0 = born.s0
    if math.isnan(s0) and engine.has_entropy:
        s0 = own_start(engine, data, ln_mass, axes)
    return _Track(status, ln_mass, axes, t_irr, track_limits(engine, data, ln_mass, axes), s0, born)


@helper
def _is_valid(engine: EngineRecord, data: Array, track: _Track, age: float) -> bool:
    return state_at(engine, data, track.ln_mass, track.axes, track.t_irr, track.born, age).status == Status.VALID


@helper
def _edge(engine: EngineRecord, data: Array, track: _Track, valid: float, invalid: float) -> float:
    """The last valid age on the way from one age to another, to within a safe margin."""
    inside = valid
    for _ in range(60):
        middle = 0.5 * (inside + invalid)
        inside, invalid = (middle, invalid) if _is_valid(engine, data, track, middle) else (inside, middle)
    return inside + math.copysign(1e-9 * inside, valid - inside)


@helper
def _searched_ages(engine: EngineRecord, data: Array, track: _Track) -> tuple[float, float]:
    """The outermost valid ages. A flash can lift a planet onto its track, and for a while off its hot end."""
    first = last = after_last = math.nan
    previous = 0.0
    for step in range(_SEARCH_STEPS + 1):
        age = _SEARCH_SCALE * math.expm1(step / _SEARCH_STEPS * (engine.evolution.y.high + _SEARCH_REACH))
        if _is_valid(engine, data, track, age):
            if math.isnan(first):
                first = _edge(engine, data, track, age, previous) if step else 0.0
            last = age
        elif last == previous:
            after_last = age
        previous = age
    return first, _edge(engine, data, track, last, after_last) if after_last > last else last


@entry_point
def age_ranges(engines: Array, data: Array, planets: Planets, start: Start, out: Array) -> None:
    """The first and last valid age of each planet, as two rows; NaN if it has none."""
    engine = engines[0]
    for point in range(out.shape[1]):
        track = _track(engine, data, point, planets, start)
        status, _, _, t_irr, (first_clock, last_clock, _, _), _, born = track
        first = max(math.exp(first_clock + 1e-9) - engine.clock_offset - born.u0, 0.0)
        last = math.exp(last_clock - 1e-9) - engine.clock_offset - born.u0
        if status == Status.VALID and (born.flash.share > 0.0 or (t_irr > 0.0 and not engine.own_irradiation)):
            first, last = _searched_ages(engine, data, track)
        if status != Status.VALID or not (born.u0 >= 0.0 and first < last):
            first = last = math.nan
        out[0, point], out[1, point] = first, last


@entry_point
def predict_points(
    first: int,
    last: int,
    engines: Array,
    data: Array,
    planets: Planets,
    start: Start,
    ages: Array,
    out: Array,
    statuses: Array,
) -> None:
    """Fill columns ``first`` to ``last`` of ``out``.

    The rows of ``out`` are `BULK` and the magnitudes, then, if there is room, `DETAILS` and the bands' errors.
    """
    engine = engines[0]
    bands = engine.band_count
    details = _BULK_COUNT + bands
    detailed = out.shape[0] > details
    masses, starts, t_irrs, axis_values = planets
    one_planet = masses.size == starts.size == t_irrs.size == len(axis_values) == 1
    track = _track(engine, data, first, planets, start)

    for point in range(first, last):
        if not one_planet:
            track = _track(engine, data, point, planets, start)
        placed, ln_mass, axes, t_irr, (first_clock, last_clock, entropy_error, tau_error), s0, born = track
        state = state_at(engine, data, ln_mass, axes, t_irr, born, _at(ages, point))
        status = state.status if placed == Status.VALID else placed
        statuses[point] = status.value
        if status != Status.VALID:
            for row in range(out.shape[0]):
                out[row, point] = math.nan
            continue

        _, ln_t, ln_radius, log_l_error, radius_error, clock = state
        t_int = t_eff = math.exp(ln_t)
        if t_irr > 0.0:
            if engine.own_irradiation:
                t_eff = (t_int**4 + t_irr**4) ** 0.25
            else:
                t_int = (t_eff**4 - t_irr**4) ** 0.25
        log_g = gravity(ln_mass, ln_radius)
        out[0, point], out[1, point], out[2, point], out[3, point] = t_int, t_eff, math.exp(ln_radius), log_g
        out[4, point] = luminosity(ln_t_eff(engine, ln_t, t_irr), ln_radius)
        out[5, point] = look_up(engine.entropy, data, ln_mass, clock, 0, axes)[0] if engine.has_entropy else s0
        out[6, point] = s0
        if detailed:
            out[details, point], out[details + 1, point] = log_l_error, radius_error
            out[details + 2, point], out[details + 3, point] = entropy_error, tau_error
            out[details + 4, point], out[details + 5, point] = clock - first_clock, last_clock - clock

        at_x, along_x = locate(engine.emission.x, ln_mass if engine.emission_by_mass else log_g)
        ln_t = ln_t_of_bands(engine, ln_t, t_irr)
        at_y, along_y = locate(engine.emission.y, ln_t)
        lanes = (0.0, 0.0, 0.0, 0.0)
        for band in range(bands):
            if band % 2 == 0:
                lanes = lanes_at(engine.emission, data, at_x + at_y + 2 * band, along_x, along_y, axes)
            mag, error = (lanes[2], lanes[3]) if band % 2 else (lanes[0], lanes[1])
            if not band_holds(engine, data, band, ln_t, log_g):
                mag = error = math.nan
            out[_BULK_COUNT + band, point] = mag - 2.0 * MAG_PER_LN * ln_radius
            if detailed:
                out[details + _DETAIL_COUNT + band, point] = error
