"""The data on log L, radius and T_eff."""

import math
from typing import NamedTuple

from ...units import LN10
from .compilation import helper, inlined
from .cooling import luminosity
from .data_terms import Errors, corrected, faint_term, measured_term, range_term
from .layout import Datum
from .records import CompanionRecord, DatumRecord


class Bulk(NamedTuple):
    ln_t_eff: float
    ln_radius: float
    log_l_error: float
    ln_radius_error: float


@helper
def _limit(datum: DatumRecord, errors: Errors, value: float, by_luminosity: float, by_radius: float) -> float:
    mean, variance = corrected(errors, value, by_luminosity, by_radius)
    sigma = math.sqrt(variance + 1e-12)
    if datum.form == Datum.UNDETECTED:
        return faint_term((mean - datum.high) * LN10, 0.0, sigma * LN10)
    return range_term(datum, mean, sigma)


@inlined
def has_bulk_data(companion: CompanionRecord) -> int:
    return companion.log_l.form or companion.radius.form or companion.t_eff.form


@helper
def bulk_terms(companion: CompanionRecord, errors: Errors, bulk: Bulk) -> tuple[float, Errors]:
    """Each datum goes with its value, and how far each error moves that."""
    ln_t, ln_radius, log_l_error, radius_error = bulk
    radius, t_eff, total = math.exp(ln_radius), math.exp(ln_t), 0.0
    data = companion.log_l, companion.radius, companion.t_eff
    values = (
        (luminosity(ln_t, ln_radius), log_l_error, 0.0),
        (radius, 0.0, radius * radius_error),
        (t_eff, 0.25 * LN10 * t_eff * log_l_error, -0.5 * t_eff * radius_error),
    )
    for index in range(3):
        if data[index].form == Datum.MEASURED:
            value, by_luminosity, by_radius = values[index]
            term, errors = measured_term(data[index], errors, value, by_luminosity, by_radius)
            total += term
    for index in range(3):
        if data[index].form == Datum.BOUNDED or data[index].form == Datum.UNDETECTED:
            value, by_luminosity, by_radius = values[index]
            total += _limit(data[index], errors, value, by_luminosity, by_radius)
    return total, errors
