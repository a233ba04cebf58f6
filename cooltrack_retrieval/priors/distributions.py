"""Normalised one-dimensional distributions."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from ..model.evolution_errors import Deviate
from ..units import Array

_LN_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_ROOT_HALF_PI = math.sqrt(math.pi / 2)
# "16th and 84th percentiles" means one standard deviation, to within rounding.
ONE_SIGMA = float(ndtri(0.84))
LEAST_SHARE = 1e-16
_FARTHEST = float(-ndtri(LEAST_SHARE))


class Distribution(Protocol):
    """The two methods that a prior's distribution needs. scipy's frozen distributions have both.

    ``ppf(q)`` is the inverse CDF, and ``logpdf(x)`` is ln of the density. Each returns the shape of its argument.
    """

    def ppf(self, q: Array, /) -> Array: ...

    def logpdf(self, x: Array, /) -> Array: ...


def clip_probability(shares: Array | float) -> Array:
    """Clip probabilities to just inside 0 and 1, where quantiles are finite. This is quicker than `numpy.clip`."""
    return np.minimum(np.maximum(shares, LEAST_SHARE), 1 - LEAST_SHARE)


def from_normal(distribution: Distribution, z: Array) -> Array:
    """Map standard normal deviates ``z`` to the values of a distribution that have the same quantiles."""
    if isinstance(distribution, Asymmetric | Deviate) or (isinstance(distribution, Normal) and distribution.is_whole):
        return distribution.stretched(np.minimum(np.maximum(z, -_FARTHEST), _FARTHEST))
    return distribution.ppf(clip_probability(ndtr(z)))


def _standard_normal(z: Array) -> Array:
    return -0.5 * z * z - _LN_ROOT_TWO_PI


@dataclass(frozen=True)
class Uniform:
    """A uniform distribution from ``low`` to ``high``."""

    low: float
    high: float

    def ppf(self, q: Array) -> Array:
        return self.low + q * (self.high - self.low)

    def logpdf(self, x: Array) -> Array:
        return np.where((x >= self.low) & (x <= self.high), -math.log(self.high - self.low), -np.inf)


@dataclass(frozen=True)
class LogUniform:
    """A distribution that is uniform in ln x, from ``low`` to ``high``."""

    low: float
    high: float

    def ppf(self, q: Array) -> Array:
        return np.minimum(self.low * np.exp(q * math.log(self.high / self.low)), self.high)

    def logpdf(self, x: Array) -> Array:
        inside = (x >= self.low) & (x <= self.high)
        return np.where(inside, -np.log(np.where(inside, x, 1.0) * math.log(self.high / self.low)), -np.inf)


@dataclass(frozen=True)
class PowerLaw:
    """A density proportional to ``x ** slope`` from ``low`` to ``high``. The slope must not be -1."""

    low: float
    high: float
    slope: float

    def ppf(self, q: Array) -> Array:
        power = self.slope + 1
        x = ((1 - q) * self.low**power + q * self.high**power) ** (1 / power)
        return np.minimum(np.maximum(x, self.low), self.high)

    def logpdf(self, x: Array) -> Array:
        inside, power = (x >= self.low) & (x <= self.high), self.slope + 1
        ln_area = math.log((self.high**power - self.low**power) / power)
        return np.where(inside, self.slope * np.log(np.where(inside, x, 1.0)) - ln_area, -np.inf)


@dataclass(frozen=True)
class Exponential:
    """An exponential distribution with the given ``mean``."""

    mean: float

    def ppf(self, q: Array) -> Array:
        return -self.mean * np.log1p(-q)

    def logpdf(self, x: Array) -> Array:
        return np.where(x >= 0, -x / self.mean - math.log(self.mean), -np.inf)


class Normal:
    """A normal distribution, truncated to the range from ``low`` to ``high``.

    Attributes
    ----------
    is_whole : bool
        Whether the truncation removes a negligible probability.
    """

    def __init__(self, mean: float, sigma: float, low: float = -np.inf, high: float = np.inf) -> None:
        self.mean, self.sigma, self.low, self.high = mean, sigma, low, high
        # Counted from the nearer tail, so that a cut far above the mean keeps its precision.
        self._side = -1.0 if low > mean else 1.0
        self._first, last = (float(ndtr(self._side * (edge - mean) / sigma)) for edge in (low, high))
        self._span = last - self._first
        self.is_whole = self._span > 1 - 1e-13

    def stretched(self, z: Array) -> Array:
        """Return the values that lie ``z`` sigma from the mean, clipped to the range."""
        return np.minimum(np.maximum(self.mean + self.sigma * z, self.low), self.high)

    def ppf(self, q: Array) -> Array:
        share = np.minimum(self._first + q * self._span, 1 - LEAST_SHARE)
        return self.stretched(self._side * ndtri(share))

    def logpdf(self, x: Array) -> Array:
        density = _standard_normal((x - self.mean) / self.sigma) - math.log(self.sigma * abs(self._span))
        return np.where((x >= self.low) & (x <= self.high), density, -np.inf)


class Asymmetric:
    """A smooth distribution with exactly the given median and 16th and 84th percentiles.

    It is a normal variable z, stretched along a hyperbola whose asymptotes are the two errors. For a positive
    quantity the stretch is of x - c² / x, which is x itself except near 0, and so never reaches 0.
    """

    def __init__(self, median: float, plus: float, minus: float, positive: bool) -> None:
        self._c = 0.25 * (median - minus) if positive else 0.0
        low, self._centre, high = (float(self._unbounded(np.array(x))) for x in (median - minus, median, median + plus))
        self._slope, skew = (high - low) / 2, (high + low) / 2 - self._centre
        # The bend is rounded over |z| < 0.5, or less if the map would otherwise stop being monotonic.
        self._round = min(0.5, 0.5 * (1 - abs(skew) / self._slope))
        self._skew = skew / (math.hypot(1, self._round) - self._round)

    def _unbounded(self, x: Array) -> Array:
        return x - self._c**2 / x if self._c else x

    def ppf(self, q: Array) -> Array:
        return self.stretched(ndtri(q))

    def stretched(self, z: Array) -> Array:
        """Return the values that have the same quantiles as the standard normal deviates ``z``."""
        z = z / ONE_SIGMA
        y = self._centre + self._slope * z + self._skew * (np.sqrt(z * z + self._round**2) - self._round)
        if not self._c:
            return y
        larger = 0.5 * (abs(y) + np.sqrt(y * y + 4 * self._c**2))
        return np.where(y > 0, larger, self._c**2 / larger)

    def logpdf(self, x: Array) -> Array:
        inside = np.isfinite(x) & ((x > 1e-100) | (self._c == 0))
        x = np.where(inside, x, 1.0)
        y = self._unbounded(x) - self._centre + self._skew * self._round
        room = self._slope**2 - self._skew**2
        z = (self._slope * y - self._skew * np.hypot(y, self._round * math.sqrt(room))) / room
        stretch = (self._slope + self._skew * z / np.hypot(z, self._round)) / ONE_SIGMA
        if self._c:
            stretch = stretch / (1 + (self._c / x) ** 2)
        return np.where(inside, _standard_normal(z * ONE_SIGMA) - np.log(stretch), -np.inf)


class Soft:
    """A density that is flat from ``low`` to ``high``, with Gaussian shoulders of widths ``below`` and ``above``.

    It is truncated at ``floor``.
    """

    def __init__(self, low: float, high: float, below: float, above: float, floor: float = -np.inf) -> None:
        self.low, self.high, self.floor = low, high, floor
        self.below, self.above = (max(width, 1e-12 * (high - low)) for width in (below, above))
        self._cut = 2 * _ROOT_HALF_PI * self.below * float(ndtr((floor - low) / self.below))
        self._area = high - low + _ROOT_HALF_PI * (self.below + self.above) - self._cut

    def ppf(self, q: Array) -> Array:
        from_left, from_right = self._cut + q * self._area, (1 - q) * self._area
        left, right = _ROOT_HALF_PI * self.below, _ROOT_HALF_PI * self.above
        flat = np.minimum(np.maximum(self.low + from_left - left, self.low), self.high)
        lower = self.below * ndtri(np.minimum(from_left / (2 * left), 0.5))
        return np.maximum(flat + lower - self.above * ndtri(np.minimum(from_right / (2 * right), 0.5)), self.floor)

    def sigmas_outside(self, x: Array) -> Array:
        """Return how far values lie outside the flat range, in widths of the nearer shoulder."""
        return np.maximum(self.low - x, 0) / self.below + np.maximum(x - self.high, 0) / self.above

    def logpdf(self, x: Array) -> Array:
        z = self.sigmas_outside(x)
        return np.where(x >= self.floor, -0.5 * z * z - math.log(self._area), -np.inf)


class Tabulated:
    """A density tabulated in equal cells.

    Parameters
    ----------
    low, high : float
        The ends of the range, in x or in ln x.
    weights : ndarray
        The cells' relative probabilities, of shape (cells,).
    logarithmic : bool
        Whether the cells are equal in ln x.
    """

    def __init__(self, low: float, high: float, weights: Array, logarithmic: bool) -> None:
        self.low, self.high, self.weights, self.logarithmic = low, high, weights, logarithmic
        self._edges = np.linspace(low, high, len(weights) + 1)
        self._centres, step = 0.5 * (self._edges[1:] + self._edges[:-1]), self._edges[1] - self._edges[0]
        self._log_density = np.log(weights / (weights.sum() * step))
        self._cumulative = np.r_[0, np.cumsum(weights)] / weights.sum()

    def ppf(self, q: Array) -> Array:
        y = np.interp(q, self._cumulative, self._edges)
        return np.exp(y) if self.logarithmic else y

    def cdf(self, x: Array) -> Array:
        """Return the probability below each value."""
        return np.interp(self._coordinate(x), self._edges, self._cumulative)

    def _coordinate(self, x: Array) -> Array:
        return np.log(np.where(x > 0, x, 1e-300)) if self.logarithmic else x

    def logpdf(self, x: Array) -> Array:
        y = self._coordinate(x)
        density = np.interp(y, self._centres, self._log_density) - (y if self.logarithmic else 0)
        return np.where((y >= self.low - 1e-12) & (y <= self.high + 1e-12), density, -np.inf)


class Sampled(Tabulated):
    """A Gaussian kernel density estimate of samples, or of their logarithm if the quantity is ``positive``."""

    def __init__(self, samples: Array, positive: bool) -> None:
        y = np.log(samples) if positive else samples
        low, high = np.quantile(y, [0.25, 0.75])
        width = 0.9 * min(y.std(), (high - low) / 1.35 or np.inf) * len(y) ** -0.2
        # Smoothing adds variance, so the samples are first shrunk towards their mean by the same amount.
        y = y.mean() + (y - y.mean()) * math.sqrt(1 - width**2 / y.var())
        cells = int(np.clip(8 * np.ptp(y) / width, 2000, 200_000))
        counts, edges = np.histogram(y, cells, (y.min() - 8 * width, y.max() + 8 * width))
        step = edges[1] - edges[0]
        reach = np.arange(-int(7 * width / step), int(7 * width / step) + 1) * step / width
        density = np.convolve(counts, np.exp(-0.5 * reach**2), mode="same") + 1e-12
        super().__init__(float(edges[0]), float(edges[-1]), density, positive)


@dataclass(frozen=True)
class Transform:
    """A prior that is known only by a scalar inverse CDF, as other retrieval codes keep their priors."""

    function: Callable[[float], float]

    def ppf(self, q: Array) -> Array:
        return np.reshape([self.function(share) for share in np.ravel(q).tolist()], np.shape(q))

    def logpdf(self, x: Array) -> Array:
        raise NotImplementedError("A prior given as an inverse CDF has no density: use prior_transform.")
