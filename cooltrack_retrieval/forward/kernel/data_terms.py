"""ln L of one datum, given a model value that is itself uncertain."""

import math

import numpy as np

from .compilation import helper, inlined
from .records import DatumRecord

# What is known of the errors of log L and ln R, as `layout.ERRORS` names it.
Errors = tuple[float, float, float, float, float]
_NODES, _WEIGHTS = (tuple(values.tolist()) for values in np.polynomial.legendre.leggauss(14))
_LN_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@helper
def faint_term(ln_flux: float, signal: float, scatter: float) -> float:
    """ln L of a flux ``signal`` ± 1, given a model flux with log-normal ``scatter``, but for its constant.

    A Gaussian scatter in flux would never exclude a model, however bright. So this integrates
    over the true ln flux, on each side of the integrand's peak.
    """
    if scatter < 1e-3:
        return -0.5 * (math.exp(ln_flux) - signal) ** 2
    stiffness = 1.0 / (scatter * scatter)
    # Newton's method, from the bright side, where the slope is convex.
    ceiling = 0.5 * math.log(max(ln_flux, 1.0) * stiffness + 1.0) + math.log(max(signal, 0.0) + 2.0)
    peak = min(max(ln_flux, math.log(max(signal, 1e-300))), ceiling)
    curvature = stiffness
    for _ in range(50):
        flux = math.exp(peak)
        curvature = stiffness + max(flux * (2.0 * flux - signal), 0.0)
        step = (flux * (flux - signal) + (peak - ln_flux) * stiffness) / curvature
        peak -= step
        if abs(step) < 1e-7:
            break
    miss = math.exp(peak) - signal
    height = miss * miss + (peak - ln_flux) ** 2 * stiffness
    width, pull = 6.0 / math.sqrt(curvature), max((ln_flux - peak) * stiffness, 1e-9)
    left = min(6.0 * scatter + max(peak - ln_flux, 0.0), width + 18.0 / pull)
    right = min(width, math.log(signal + math.sqrt(height + 36.0)) - peak)
    total = 0.0
    for reach in (-left, right):
        for node in range(len(_NODES)):
            x = peak + 0.5 * reach * (1.0 + _NODES[node])
            misfit = (math.exp(x) - signal) ** 2 + (x - ln_flux) ** 2 * stiffness
            total += 0.5 * abs(reach) * _WEIGHTS[node] * math.exp(0.5 * (height - misfit))
    return math.log(total / scatter) - 0.5 * height - _LN_ROOT_TWO_PI


@helper
def _ln_normal_cdf(z: float) -> float:
    if z > -30.0:
        return math.log(0.5 * math.erfc(-z / math.sqrt(2.0)))
    return -0.5 * z * z - math.log(-z) - _LN_ROOT_TWO_PI + math.log1p(-1.0 / (z * z))


@helper
def _ln_shoulder(outside: float, width: float, sigma: float) -> float:
    """ln of a half Gaussian of height 1, blurred by ``sigma``, at this distance outside its edge."""
    if width == 0.0:
        return -math.inf
    both = math.sqrt(width * width + sigma * sigma)
    return math.log(width / both) - 0.5 * (outside / both) ** 2 + _ln_normal_cdf(outside * width / (sigma * both))


@helper
def range_term(datum: DatumRecord, value: float, sigma: float) -> float:
    """ln of a range of height 1 with its shoulders, blurred by ``sigma``, which keeps its area."""
    below, above = datum.low - value, value - datum.high
    near, far = _ln_normal_cdf(-max(below, above) / sigma), _ln_normal_cdf(min(below, above) / sigma)
    flat = near + math.log1p(-math.exp(far - near))
    lower, upper = _ln_shoulder(below, datum.below, sigma), _ln_shoulder(above, datum.above, sigma)
    top = max(flat, lower, upper)
    return top + math.log(math.exp(flat - top) + math.exp(lower - top) + math.exp(upper - top))


@inlined
def corrected(errors: Errors, value: float, by_luminosity: float, by_radius: float) -> tuple[float, float]:
    """The mean and variance of a value that each of the two errors moves by so much."""
    luminosity, radius, luminosity_variance, covariance, radius_variance = errors
    variance = by_luminosity * (by_luminosity * luminosity_variance + 2.0 * by_radius * covariance)
    variance += by_radius * by_radius * radius_variance
    return value + by_luminosity * luminosity + by_radius * radius, max(variance, 0.0)


@helper
def measured_term(
    datum: DatumRecord, errors: Errors, value: float, by_luminosity: float, by_radius: float
) -> tuple[float, Errors]:
    """ln L of a split normal measurement, but for its constant; and the errors, once it is known."""
    mean, variance = corrected(errors, value, by_luminosity, by_radius)
    below, above = datum.below**2 + variance, datum.above**2 + variance
    miss = datum.low - mean
    weight = 1.0 / (below if miss > 0.0 else above)
    luminosity, radius, luminosity_variance, covariance, radius_variance = errors
    with_luminosity = by_luminosity * luminosity_variance + by_radius * covariance
    with_radius = by_luminosity * covariance + by_radius * radius_variance
    return -0.5 * miss * miss * weight - math.log(0.5 * (math.sqrt(below) + math.sqrt(above))), (
        luminosity + with_luminosity * miss * weight,
        radius + with_radius * miss * weight,
        luminosity_variance - with_luminosity * with_luminosity * weight,
        covariance - with_luminosity * with_radius * weight,
        radius_variance - with_radius * with_radius * weight,
    )
