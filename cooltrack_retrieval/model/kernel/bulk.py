"""ln L of the data on log L, radius and T_eff."""

import math

from ...units import LN10
from .bodies import Body
from .compilation import helper, inlined
from .cooling import luminosity
from .data_terms import Moments, corrected, faint_term, measured_term, range_term
from .layout import Datum, Status
from .records import CompanionRecord, DatumRecord


@inlined
def total_luminosity(bodies: tuple[Body, Body]) -> tuple[float, float]:
    """log L of a body or of a pair, and the surrogate's error in it."""
    primary, secondary = bodies
    log_l = luminosity(primary.ln_t_eff, primary.ln_radius)
    if secondary.status != Status.VALID:
        return log_l, primary.log_l_error
    ratio = math.exp(LN10 * (luminosity(secondary.ln_t_eff, secondary.ln_radius) - log_l))
    return log_l + math.log(1.0 + ratio) * (1 / LN10), (primary.log_l_error + ratio * secondary.log_l_error) / (
        1.0 + ratio
    )


@helper
def _limit(datum: DatumRecord, moments: Moments, value: float, by_luminosity: float, by_radius: float) -> float:
    mean, variance = corrected(moments, value, by_luminosity, by_radius)
    if datum.form == Datum.UNDETECTED:
        return faint_term((mean - datum.high) * LN10, 0.0, variance * (LN10 * LN10))[0]
    return range_term(datum, mean, variance)


@inlined
def has_bulk_data(companion: CompanionRecord) -> int:
    return companion.log_l.form or companion.radius.form or companion.t_eff.form


@helper
def bulk_terms(
    companion: CompanionRecord, moments: Moments, primary: Body, log_l: float, log_l_error: float
) -> tuple[float, Moments]:
    """Each datum goes with its value, and how far each of the surrogate's errors moves that."""
    radius, t_eff, radius_error = math.exp(primary.ln_radius), math.exp(primary.ln_t_eff), primary.ln_radius_error
    data, total = (companion.log_l, companion.radius, companion.t_eff), 0.0
    values = (
        (log_l, log_l_error, 0.0),
        (radius, 0.0, radius * radius_error),
        (t_eff, 0.25 * LN10 * t_eff * log_l_error, -0.5 * t_eff * radius_error),
    )
    for index in range(3):
        if data[index].form == Datum.MEASURED:
            value, by_luminosity, by_radius = values[index]
            term, moments = measured_term(data[index], moments, value, by_luminosity, by_radius)
            total += term
    for index in range(3):
        if data[index].form == Datum.BOUNDED or data[index].form == Datum.UNDETECTED:
            value, by_luminosity, by_radius = values[index]
            total += _limit(data[index], moments, value, by_luminosity, by_radius)
    return total, moments
