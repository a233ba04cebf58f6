"""ln L of one datum, given a model value that is itself uncertain."""

import math

import numpy as np

from .compilation import helper, inlined
from .records import DatumRecord
from .vectors import largest

# What is known of a surrogate's errors in log L and ln R, as `layout.MOMENTS` names it.
Moments = tuple[float, float, float, float, float]
UNKNOWN = (0.0, 0.0, 1.0, 0.0, 1.0)
_NODES, _WEIGHTS = (tuple(values.tolist()) for values in np.polynomial.legendre.leggauss(14))
_LN_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_NO_FLUX = -40.0  # in ln, over the noise


@helper
def faint_term(ln_flux: float, signal: float, variance: float) -> tuple[float, float, float]:
    """ln L of a flux ``signal`` ± 1, but for its constant, given a model flux whose ln has this variance.

    Its slope in ``ln_flux``, and its curvature with the sign reversed, come with it. A Gaussian scatter in flux
    would never exclude a model, however bright. So this integrates over the true ln flux, on each side of the
    integrand's peak.
    """
    if largest(ln_flux) < _NO_FLUX:
        return 0.0 * ln_flux - 0.5 * signal * signal, 0.0 * ln_flux, 0.0 * ln_flux
    variance = max(variance, 1e-8)
    stiffness, scatter = 1.0 / variance, math.sqrt(variance)
    # Newton's method, from the bright side, where the slope is convex.
    ceiling = 0.5 * math.log(max(ln_flux, 1.0) * stiffness + 1.0) + math.log(max(signal, 0.0) + 2.0)
    peak = min(max(ln_flux, math.log(max(signal, 1e-300))), ceiling)
    curvature = stiffness
    for _ in range(50):
        flux = math.exp(peak)
        curvature = stiffness + max(flux * (2.0 * flux - signal), 0.0)
        step = (flux * (flux - signal) + (peak - ln_flux) * stiffness) / curvature
        peak -= step
        if largest(step * step * curvature) < 1e-8:
            break
    miss, offset = math.exp(peak) - signal, peak - ln_flux
    height = miss * miss + offset * offset * stiffness
    width, pull = 6.0 / math.sqrt(curvature), max(-offset * stiffness, 1e-9)
    left = min(6.0 * scatter + max(offset, 0.0), width + 18.0 / pull)
    right = min(width, math.log(signal + math.sqrt(height + 36.0)) - peak)
    total = first = second = 0.0 * peak
    for side in range(2):
        reach = right if side else -left
        for node in range(len(_NODES)):
            step = reach * (0.5 + 0.5 * _NODES[node])
            miss, away = math.exp(peak + step) - signal, offset + step
            weight = abs(reach) * _WEIGHTS[node] * math.exp(0.5 * (height - miss * miss - away * away * stiffness))
            total, first, second = total + weight, first + weight * step, second + weight * step * step
    mean = first / total
    term = math.log(0.5 * total / scatter) - 0.5 * height - _LN_ROOT_TWO_PI
    return term, (offset + mean) * stiffness, (1.0 - (second / total - mean * mean) * stiffness) * stiffness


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
def range_term(datum: DatumRecord, value: float, variance: float) -> float:
    """ln of a range of height 1 with its shoulders, blurred by that variance, which keeps its area."""
    sigma = math.sqrt(variance + 1e-12)
    below, above = datum.low - value, value - datum.high
    near, far = _ln_normal_cdf(-max(below, above) / sigma), _ln_normal_cdf(min(below, above) / sigma)
    flat = near + math.log1p(-math.exp(far - near))
    lower, upper = _ln_shoulder(below, datum.below, sigma), _ln_shoulder(above, datum.above, sigma)
    top = max(flat, lower, upper)
    return top + math.log(math.exp(flat - top) + math.exp(lower - top) + math.exp(upper - top))


@inlined
def corrected(moments: Moments, value: float, by_luminosity: float, by_radius: float) -> tuple[float, float]:
    """The mean and variance of a value that each of the two errors moves by so much."""
    luminosity, radius, luminosity_variance, covariance, radius_variance = moments
    variance = by_luminosity * (by_luminosity * luminosity_variance + 2.0 * by_radius * covariance)
    variance += by_radius * by_radius * radius_variance
    return value + by_luminosity * luminosity + by_radius * radius, max(variance, 0.0)


@inlined
def narrowed(moments: Moments, by_luminosity: float, by_radius: float, pull: float, precision: float) -> Moments:
    """Once a datum on such a value is known, whose ln L has that slope and that reversed curvature."""
    luminosity, radius, luminosity_variance, covariance, radius_variance = moments
    with_luminosity = by_luminosity * luminosity_variance + by_radius * covariance
    with_radius = by_luminosity * covariance + by_radius * radius_variance
    return (
        luminosity + with_luminosity * pull,
        radius + with_radius * pull,
        luminosity_variance - with_luminosity * with_luminosity * precision,
        covariance - with_luminosity * with_radius * precision,
        radius_variance - with_radius * with_radius * precision,
    )


@helper
def measured_term(
    datum: DatumRecord, moments: Moments, value: float, by_luminosity: float, by_radius: float
) -> tuple[float, Moments]:
    """ln L of a split normal measurement, but for its constant; and the moments, once it is known."""
    mean, variance = corrected(moments, value, by_luminosity, by_radius)
    below, above = datum.below**2 + variance, datum.above**2 + variance
    miss = datum.low - mean
    weight = 1.0 / (below if miss > 0.0 else above)
    term = -0.5 * miss * miss * weight - math.log(0.5 * (math.sqrt(below) + math.sqrt(above)))
    return term, narrowed(moments, by_luminosity, by_radius, miss * weight, weight)
