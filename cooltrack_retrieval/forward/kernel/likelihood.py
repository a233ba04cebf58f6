"""The whole likelihood of photometry, non-detections, log L, radius and T_eff: `problem.terms`, fused.

The evolution's errors in log L and ln R move all the data together. Detections and then measurements each narrow
what is known of them, and limits are weighed against what is left.
"""

import math
from functools import partial

from ...units import MAG_PER_LN, Array
from .bulk import Bulk, bulk_terms, has_bulk_data
from .compilation import entry_point, inlined
from .cooling import State, gravity, ln_t_eff, ln_t_of_bands, place, too_faint
from .correlated import correlated_terms
from .data_terms import Errors
from .independent import detections, faint_bands
from .intrinsics import BLOCK, block_of, entry
from .layout import ERRORS, Slot, Status
from .planets import Planet, state_of, states_of
from .records import CompanionRecord
from .sight import Sight, bands_hold
from .starts import formed, not_formed

_ERROR_COUNT = len(ERRORS)
_UNKNOWN = (0.0, 0.0, 1.0, 0.0, 1.0)


@inlined
def _parameter(companion: CompanionRecord, data: Array, x: Array, slot: Slot) -> float:
    at = companion.slots_at + 2 * slot.value
    index = entry(data, at)
    return entry(x, int(index)) if index >= 0.0 else entry(data, at + 1)


@inlined
def _planet(companion: CompanionRecord, data: Array, x: Array) -> Planet:
    engine = companion.engine
    mass, t_irr = _parameter(companion, data, x, Slot.MASS), _parameter(companion, data, x, Slot.T_IRR)
    age = _parameter(companion, data, x, Slot.AGE) - _parameter(companion, data, x, Slot.DELAY)
    values = (0.0, 0.0, 0.0)
    if engine.axis_count:
        values = (
            _parameter(companion, data, x, Slot.AXIS_0),
            _parameter(companion, data, x, Slot.AXIS_1),
            _parameter(companion, data, x, Slot.AXIS_2),
        )
    status, ln_mass, axes = place(engine, mass, t_irr, values)
    start = not_formed()
    if status == Status.VALID:
        value, cut = _parameter(companion, data, x, Slot.START), companion.cut
        start = formed(engine, data, ln_mass, axes, companion.start_kind, value, cut.low, cut.high)
    return Planet(status, mass, ln_mass, axes, t_irr, age, start)


@inlined
def _companion_term(
    companion: CompanionRecord, data: Array, x: Array, planet: Planet, state: State
) -> tuple[float, Errors]:
    engine = companion.engine
    _, mass, ln_mass, axes, t_irr, age, _ = planet
    status, ln_t, ln_radius, log_l_error, radius_error, _ = state
    if status != Status.VALID:
        if companion.if_too_faint > -math.inf and too_faint(engine, data, status, mass, age, axes):
            return companion.if_too_faint, _UNKNOWN
        return -math.inf, _UNKNOWN

    total, errors = companion.constant, _UNKNOWN
    bulk = Bulk(ln_t_eff(engine, ln_t, t_irr), ln_radius, log_l_error, radius_error)
    sight = Sight(0.0, 0.0, 0.0, axes, 0.0, 0.0, 0.0, 0.0, 0.0)
    if engine.band_count:
        log_g = gravity(ln_mass, ln_radius)
        modulus = 2.0 * MAG_PER_LN * math.log(_parameter(companion, data, x, Slot.PARALLAX))
        sight = Sight(
            ln_mass if engine.emission_by_mass else log_g,
            ln_t_of_bands(engine, ln_t, t_irr),
            log_g,
            axes,
            -2.0 * MAG_PER_LN * ln_radius,
            modulus - 5.0 if companion.by_distance else 10.0 - modulus,
            _parameter(companion, data, x, Slot.A_V),
            _parameter(companion, data, x, Slot.MODEL_ERROR),
            -2.5 * log_l_error,
        )
        hold_t, hold_g = engine.bands_ln_t, engine.bands_log_g
        all_hold = hold_t.low <= sight.ln_t <= hold_t.high and hold_g.low <= log_g <= hold_g.high
        if not (sight.scatter >= 0.0 and (all_hold or bands_hold(companion, data, sight.ln_t, log_g))):
            return -math.inf, _UNKNOWN
        if companion.freedom:
            term, errors = correlated_terms(companion, data, x, sight, bulk)
            return total + term, errors
        term, errors = detections(companion, data, sight)
        total += term
    if has_bulk_data(companion):
        term, errors = bulk_terms(companion, errors, bulk)
        total += term
    if companion.detection_count < engine.band_count:
        total += faint_bands(companion, data, sight, errors)
    return total, errors


@partial(entry_point, nogil=False)
def log_likelihood_of_one(companions: Array, data: Array, x: Array) -> float:
    """ln L of one parameter vector."""
    total = 0.0
    for index in range(companions.size):
        companion = companions[index]
        planet = _planet(companion, data, x)
        total += _companion_term(companion, data, x, planet, state_of(companion.engine, data, planet))[0]
    return total if total < math.inf else -math.inf  # never NaN


@entry_point
def log_likelihood_of_many(
    first: int, last: int, companions: Array, data: Array, x: Array, out: Array, errors: Array
) -> None:
    """ln L of rows ``first`` to ``last`` of x. If ``errors`` has columns, they get each companion's `ERRORS`."""
    planets = block_of(Planet(Status.VALID, 0.0, 0.0, (0.0, 0.0, 0.0), 0.0, 0.0, not_formed()))
    states = block_of(State(Status.VALID, 0.0, 0.0, 0.0, 0.0, 0.0))
    for begin in range(first, last, BLOCK):
        count = min(BLOCK, last - begin)
        for index in range(companions.size):
            companion = companions[index]
            for k in range(count):
                planets[k] = _planet(companion, data, x[begin + k])
            states_of(companion.engine, data, planets, count, states)
            for k in range(count):
                point = begin + k
                term, known = _companion_term(companion, data, x[point], planets[k], states[k])
                total = out[point] + term if index else term
                out[point] = total if total < math.inf else -math.inf  # never NaN
                if errors.shape[1]:
                    for lane in range(_ERROR_COUNT):
                        errors[point, _ERROR_COUNT * index + lane] = known[lane]
