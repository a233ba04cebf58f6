"""One term of the likelihood for each kind of data, as plain array functions. The kernel fuses these.

Each gives its ln L, but for a constant that `Data.constant` holds, and what is then known of the model's errors.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from ..forward.kernel.layout import SCALE_SETTING_COLOURS, Datum
from ..forward.prediction import Prediction
from ..observations.photometry import Measurement
from ..units import LN10, MAG_PER_LN, Array
from .belief import FIRST_BAND, LUMINOSITY, RADIUS, Belief, Linear
from .data import LN_TWO_PI, BulkDatum, Data

NO_LIGHT = 99.0  # the magnitude of a band that the planet is too cold for
_CELLS, _REACH = 48, 6.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Forecast:
    """What the model expects of a companion's data. ``scatter`` is the white model error, in mag.

    Where the colours have tails of finite ``freedom``, their misfit sets a ``scale`` on the bands' variances.
    ``slopes``, (n, bands), is the one direction that is no colour: that in which the temperature moves them.
    """

    prediction: Prediction
    belief: Belief
    scatter: Array
    slopes: Array
    freedom: float
    scale: Array

    def scaled(self, scale: Array) -> "Forecast":
        """With every variance but the evolution's multiplied by ``scale``. Nothing must be known yet."""
        covariance = self.belief.covariance
        evolution = covariance[:, :, :FIRST_BAND] @ covariance[:, :FIRST_BAND]
        belief = Belief(self.belief.mean, evolution + scale[:, None, None] * (covariance - evolution))
        return replace(self, belief=belief, scatter=np.sqrt(scale) * self.scatter, scale=scale)

    def bulk(self, name: str) -> Linear:
        """log L, the radius or T_eff, with the evolution's errors."""
        value = getattr(self.prediction, name)
        log_l, radius = self.prediction.error["log_l"], self.prediction.error["radius"]
        weights = np.zeros(self.belief.mean.shape)
        if name == "log_l":
            weights[:, LUMINOSITY] = log_l
        elif name == "radius":
            weights[:, RADIUS] = value * radius
        else:
            weights[:, LUMINOSITY], weights[:, RADIUS] = 0.25 * LN10 * value * log_l, -0.5 * value * radius
        return Linear(value, weights)


@dataclass(frozen=True, eq=False)
class Limit:
    """A datum that is not Gaussian: ln L of a true value of its ``quantity``, which vanishes outside ``support``."""

    quantity: Linear
    noise: Array | float  # a variance between the quantity and that true value
    log_likelihood: Callable[[Array], Array]
    support: tuple[float, float]


def colour_misfit(covariance: Array, residuals: Array, slopes: Array) -> Array:
    """chi² of the residuals, (n, bands), once they have been moved freely along the slopes."""
    both = np.stack([residuals, slopes], axis=-1)
    (squares, crossed), (_, loading) = (both.transpose(0, 2, 1) @ np.linalg.solve(covariance, both)).transpose(1, 2, 0)
    return np.maximum(squares - crossed**2 / (loading + 1e-30), 0)


def tails_constant(freedom: float, detections: int) -> float:
    """What a Student t adds to the constant of Gaussian colours."""
    half = 0.5 * max(detections - 1, 0)
    return math.lgamma(0.5 * freedom + half) - math.lgamma(0.5 * freedom) - half * math.log(0.5 * freedom)


def tails_term(freedom: float, detections: int, misfit: Array) -> Array:
    """ln of the colours' Student t at a `colour_misfit`, but for its constant."""
    return -0.5 * (freedom + max(detections - 1, 0)) * np.log1p(misfit / freedom)


def detections_term(forecast: Forecast, data: Data) -> tuple[Array, Callable[[], Forecast]]:
    """Gaussian in magnitudes, but for the tails of the colours. What is then known costs more, so it comes on demand.

    Unequal errors stretch each residual by the error on the model's side of it.
    """
    count, freedom = len(data.detections), forecast.freedom
    bands, colours = slice(FIRST_BAND, FIRST_BAND + count), max(count - 1, 0)

    def covariance() -> Array:
        matrix = forecast.belief.covariance[:, bands, bands] + forecast.scale[:, None, None] * data.noise
        matrix[:, range(count), range(count)] += forecast.scatter[:, None] ** 2
        return matrix

    observed, plus, minus = (np.array([getattr(p, name) for p in data.detections]) for name in ("mag", "plus", "minus"))
    residuals, matrix = observed - forecast.belief.mean[:, bands], covariance()
    whole, side = np.diagonal(matrix, axis1=1, axis2=2), np.where(residuals < 0, plus, minus) ** 2
    residuals = residuals * np.sqrt(whole / (whole - np.diag(data.noise) + side))
    total = np.zeros(len(residuals))
    if math.isfinite(freedom):
        misfit = colour_misfit(matrix, residuals, forecast.slopes[:, :count])
        counted = min(colours, SCALE_SETTING_COLOURS)
        forecast = forecast.scaled((freedom + misfit * counted / max(colours, 1)) / (freedom + counted - 1))
        gaussian = -0.5 * (misfit / forecast.scale + colours * np.log(forecast.scale))
        total, matrix = tails_constant(freedom, count) + tails_term(freedom, count, misfit) - gaussian, covariance()
    squares = np.vecdot(residuals, np.linalg.solve(matrix, residuals[..., None])[..., 0])
    total -= 0.5 * (squares + np.linalg.slogdet(matrix)[1])
    return total, lambda: replace(forecast, belief=forecast.belief.knowing_entries(bands, residuals, matrix))


def measured_term(belief: Belief, quantity: Linear, datum: BulkDatum) -> tuple[Array, Belief]:
    """A split normal, each side widened by the model's error."""
    mean, variance = belief.moments(quantity)
    noise = np.where(mean < datum.low, datum.below, datum.above) ** 2
    width = 0.5 * (np.sqrt(datum.below**2 + variance) + np.sqrt(datum.above**2 + variance))
    term = -0.5 * (datum.low - mean) ** 2 / (noise + variance) - np.log(width)
    return term, belief.knowing(quantity, datum.low, noise)


def faint_limit(quantity: Linear, point: Measurement, scatter: Array) -> Limit:
    """A non-detection or a faint flux, which is Gaussian in flux."""
    signal = point.signal or 0.0
    brightest = point.mag - 2.5 * math.log10(max(signal, 0) + 1.5 * _REACH)
    return Limit(
        quantity,
        scatter**2,
        lambda mag: -0.5 * (np.exp((point.mag - mag) / MAG_PER_LN) - signal) ** 2,
        (brightest, np.inf),
    )


def bulk_limit(quantity: Linear, datum: BulkDatum) -> Limit:
    """A range with its shoulders, a bound, or a luminosity that was not detected."""
    if datum.form == Datum.UNDETECTED:
        highest = datum.high + math.log10(1.5 * _REACH)
        return Limit(quantity, 0.0, lambda log_l: -0.5 * 100 ** (log_l - datum.high), (-np.inf, highest))

    def shoulders(value: Array) -> Array:
        below = np.maximum(datum.low - value, 0) / (datum.below or 1)
        above = np.maximum(value - datum.high, 0) / (datum.above or 1)
        return -0.5 * (below + above) ** 2

    return Limit(quantity, 0.0, shoulders, (datum.low - _REACH * datum.below, datum.high + _REACH * datum.above))


def _on_cells(belief: Belief, limit: Limit, cells: int) -> tuple[Array, Array, Array]:
    """Cells that cover the limit's true value: their centres, (n, cells), their width, and their ln probability."""
    mean, variance = belief.moments(limit.quantity)
    sigma = np.sqrt(variance + limit.noise + 1e-12)
    nearest = np.clip(mean, *limit.support)
    low, high = (np.clip(nearest + side * _REACH * sigma, *limit.support) for side in (-1, 1))
    width = (high - low) / cells
    centres = low[:, None] + width[:, None] * (np.arange(cells) + 0.5)
    normal = -0.5 * (((centres - mean[:, None]) / sigma[:, None]) ** 2 + LN_TWO_PI) + np.log(width / sigma)[:, None]
    return centres, width, normal + limit.log_likelihood(centres)


def limit_term(belief: Belief, limit: Limit, cells: int = 400) -> Array:
    """Its likelihood, summed over the model's error."""
    return logsumexp(_on_cells(belief, limit, cells)[2], axis=1)


def with_limit_drawn(belief: Belief, limit: Limit, generator: np.random.Generator) -> Belief:
    """The belief, given one draw of the limit's true value. That keeps it Gaussian."""
    centres, width, log_weights = _on_cells(belief, limit, _CELLS)
    cumulative = np.cumsum(np.exp(log_weights - log_weights.max(axis=1, keepdims=True)), axis=1)
    cell = (cumulative < generator.random((len(centres), 1)) * cumulative[:, -1:]).sum(axis=1)
    drawn = centres[np.arange(len(centres)), cell] + width * generator.uniform(-0.5, 0.5, len(centres))
    return belief.knowing(limit.quantity, drawn, limit.noise)


def gaussian_terms(forecast: Forecast, data: Data) -> tuple[Array, Forecast]:
    """The detections and the measurements."""
    total, known = detections_term(forecast, data)
    forecast = known()
    belief = forecast.belief
    for name, datum in data.bulk.items():
        if datum.form == Datum.MEASURED:
            term, belief = measured_term(belief, forecast.bulk(name), datum)
            total = total + term
    return total, replace(forecast, belief=belief)


def limits_of(forecast: Forecast, data: Data) -> list[Limit]:
    """All the other data."""
    first = FIRST_BAND + len(data.detections)
    bulk = [bulk_limit(forecast.bulk(name), d) for name, d in data.bulk.items() if d.form != Datum.MEASURED]
    return bulk + [
        faint_limit(forecast.belief.entry(first + index), point, forecast.scatter)
        for index, point in enumerate(data.faint)
    ]


def log_likelihood(forecast: Forecast, data: Data) -> Array:
    """ln L of points on the model. Each limit is weighed on its own against what the measurements leave."""
    if not (data.bulk or data.faint):
        return data.constant + detections_term(forecast, data)[0]
    total, forecast = gaussian_terms(forecast, data)
    return data.constant + total + sum(limit_term(forecast.belief, limit) for limit in limits_of(forecast, data))
