"""How well the colours fit, where the model knows how real objects scatter about it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import fdtrc, gammaln, stdtr

from ...fit.companion import Companion
from ...fit.passbands import PLAUSIBLE_SCATTER
from ...model.kernel import NO_LIGHT
from ...model.light import Sources
from ...units import MAG_PER_LN, Array
from ..predictions import at_temperatures, some_of, sources_of

SAMPLES_OF_COLOURS = 200  # with fewer, a warning near its threshold would come and go with the seed
_SCANNED, _TEMPERATURES = 40, 100
_ANY_BRIGHTNESS = 100.0  # mag²
# The slope and curvature of ln F_λ about 1.5 µm, from blue stars to reddened ones; and in mag, the details of those.
_PIVOT, _SMOOTH_MEAN, _SMOOTH_WIDTH, _RIPPLE = 1.5, np.array([-1.5, -0.8]), np.array([1.3, 0.9]), 0.04
# A background star may also be an M dwarf: its ln T, by how much that is above the fitted object's.
_M_DWARFS, _HOTTER = np.log([2900, 3200, 3600]), 0.15
# Its extinction in mag at 1 µm, which is that of an A_V of 4, and the power of the wavelength.
_DUST, _DUST_SLOPE = 1.6, -1.6
WHERE_DISCS_SHOW = 2.6  # µm


@dataclass(frozen=True, eq=False)
class ColourFit:
    """``misfit`` is chi² for each colour, and ``chance`` the share of real objects that would fit worse.

    ``misses`` has how far each detection is, in mag, from what the others foretell, and ``chances`` goes with it;
    both are empty if the detections are so many that they are weighed as sums. ``temperature`` is the T_eff that the
    colours alone would choose, and ``preference`` how much higher their ln L is there than in the fit.
    ``featureless`` is ln of the odds that the shape is a smooth one or a hotter M dwarf's, and no companion's.
    ``excess`` is how many mag too bright the longest band is if the long ones rise together; it has ``excess_chance``.
    """

    misfit: float
    chance: float
    misses: Array
    chances: Array
    temperature: float
    preference: float
    featureless: float
    excess: float
    excess_chance: float


def _featureless(companion: Companion, grey: Array) -> float:
    """ln of the density of the colours, if ln flux is a parabola in ln wavelength."""
    detections, passbands = companion.data.detections, companion.passbands
    bands, weights = passbands.bands[: len(detections)], passbands.sums.weights
    if not all(band.wavelength and band.zero_point and not band.only for band in bands):
        return -np.inf
    x = np.log([band.wavelength / _PIVOT for band in bands])
    flux = np.log([band.zero_point for band in bands]) - np.array([point.mag for point in detections]) / MAG_PER_LN
    shapes = MAG_PER_LN * weights @ np.column_stack([x, x**2])
    residuals = MAG_PER_LN * weights @ flux - shapes @ _SMOOTH_MEAN
    residuals -= grey * (residuals @ grey) / (grey @ grey)
    total = passbands.noise + _RIPPLE**2 * np.eye(len(grey)) + (shapes * _SMOOTH_WIDTH**2) @ shapes.T
    total += _ANY_BRIGHTNESS * np.outer(grey, grey)
    squares = residuals @ np.linalg.solve(total, residuals)
    return float(-0.5 * (squares + np.linalg.slogdet(total)[1] + (len(grey) - 1) * np.log(2 * np.pi)))


def _amplitude(
    shape: Array, precision: Array, pulls: Array, squares: Array, freedom: float, rest: int
) -> tuple[float, float]:
    """How much of this shape the residuals hold, in mag and in sigmas, with ``rest`` others to set the scale."""
    along, weight = pulls @ shape, precision @ shape @ shape
    others = (freedom + np.maximum(squares - along**2 / weight, 0)) / (freedom + rest)
    return float(np.median(along / weight)), float(np.median(along / np.sqrt(weight * np.maximum(others, 1))))


def _excess(
    companion: Companion, precision: Array, pulls: Array, squares: Array, freedom: float
) -> tuple[float, float]:
    """Of the bands past `WHERE_DISCS_SHOW`, given the rest, as light that rises with ln wavelength."""
    wavelength = np.array([band.wavelength for band in companion.passbands.bands[: len(companion.data.detections)]])
    if not wavelength.min() < WHERE_DISCS_SHOW < wavelength.max():
        return 0.0, 1.0
    rise = np.log(np.maximum(wavelength / WHERE_DISCS_SHOW, 1))
    shape, count = -companion.passbands.sums.weights @ rise / rise.max(), pulls.shape[1]
    excess, sigmas = _amplitude(shape, precision, pulls, squares, freedom, count - 2)
    return excess, float(stdtr(freedom + count - 2, -sigmas))


def _at_track_radii(companion: Companion, sources: Sources, samples: Mapping[str, Array]) -> Sources:
    """Return the same bodies at no more than their tracks' radii.

    A fit can imitate a disc with a body that is too large and too cold, whose colours would hide the excess.
    """
    primary, values = (
        sources.primary,
        companion.values(np.column_stack([samples[p.key] for p in companion.parameters.sampled])),
    )
    if not values.errors:
        return sources
    clock, mass, radius = values.errors
    smaller = companion.primaries(replace(values, errors=(clock, mass, np.minimum(radius, 0))), ()).prediction
    return replace(sources, primary=replace(primary, ln_t=primary.ln_t + 0.5 * np.log(primary.radius / smaller.radius)))


def brightness_offset_of(companion: Companion, sources: Sources) -> tuple[float, float]:
    """How many mag brighter the detections are than the fitted bodies' mean light, and the chance of that."""
    passbands, count = companion.passbands, len(companion.passbands.noise)
    if companion.model.atmosphere.scatter is None or not count:
        return 0.0, 1.0
    (mean, matrix), freedom = passbands.linear_model(sources), companion.model.atmosphere.scatter.freedom
    white = sources.model_error[:, None, None] ** 2 * np.eye(count)
    precision = np.linalg.inv(matrix + passbands.noise + white)
    grey, pulls = passbands.sums.weights.sum(axis=1), np.vecdot(precision, mean[:, None])
    brighter, sigmas = _amplitude(grey, precision, pulls, np.vecdot(pulls, mean), freedom, count - 1)
    return brighter, float(2 * stdtr(freedom + count - 1, -abs(sigmas)))


def colour_fit_of(companion: Companion, sources: Sources, samples: Mapping[str, Array]) -> ColourFit | None:
    """None if the model has no such scatter, or the data no colour."""
    passbands, count = companion.passbands, len(companion.passbands.noise)
    if passbands.light.scatter is None or count < 2:
        return None
    grey, freedom = passbands.sums.weights.sum(axis=1), passbands.light.scatter.freedom

    def chi_squared(sources: Sources, white: Array, dust: Array = 0 * grey) -> tuple[Array, Array, Array]:
        """The precision, its product with the residuals, and chi². The brightness is left free, as it was fitted.

        ``dust`` is what extinction adds, give or take as much.
        """
        mean, matrix = passbands.linear_model(sources)
        # A temperature that is tried may be outside a band's range, where it fits very badly.
        mean, matrix = np.nan_to_num(mean, nan=NO_LIGHT) + dust, matrix + np.outer(dust, dust)
        total = matrix + passbands.noise + white[:, None, None] ** 2 * np.eye(count)
        precision = np.linalg.inv(total + _ANY_BRIGHTNESS * np.outer(grey, grey))
        residuals = np.outer(mean @ grey, grey) / (grey @ grey) - mean
        pulls = np.vecdot(precision, residuals[:, None])
        return precision, pulls, np.vecdot(pulls, residuals)

    white, samples = sources.model_error, some_of(samples, slice(len(sources.model_error)))
    if companion.own("model_error").is_sampled:  # more is no excuse for a misfit, unless the user fixed it
        white = np.minimum(white, PLAUSIBLE_SCATTER)
    precision, pulls, squares = chi_squared(sources, white)
    misfit, own = float(np.median(squares)) / (count - 1), np.diagonal(precision, axis1=1, axis2=2)
    excess, excess_chance = _excess(
        companion, *chi_squared(_at_track_radii(companion, sources, samples), white), freedom
    )
    others = (freedom + np.maximum(squares[:, None] - pulls**2 / own, 0)) / (freedom + count - 2)
    # That the other bands fit well does not make this one's noise any less.
    sigmas = np.median(abs(pulls) / np.sqrt(own * np.maximum(others, 1)), axis=0)
    each = slice(0 if passbands.sums.others.size else count)

    def scores(ln_t: Array, rows: Array, dust: Array = 0 * grey) -> Array:
        """ln L of the colours, but for a constant, at these temperatures and those samples' gravities."""
        sources = at_temperatures(sources_of(companion, some_of(samples, rows)), ln_t)
        precision, _, squares = chi_squared(sources, np.full(len(ln_t), PLAUSIBLE_SCATTER), dust)
        return 0.5 * (np.linalg.slogdet(precision)[1] - (freedom + count - 1) * np.log1p(squares / freedom))

    bands = passbands.bands[: len(companion.data.detections)]
    (low, high), fitted = np.log([band.t_eff for band in bands]).T, sources.primary.ln_t[:_SCANNED]
    scan = np.r_[fitted, np.linspace(low.max(), high.min(), _TEMPERATURES)].clip(low.max(), high.min())
    score, of_m_dwarfs = scores(scan, np.r_[: len(fitted), np.zeros(_TEMPERATURES, int)]), -np.inf
    stars = _M_DWARFS[(np.median(fitted) + _HOTTER < _M_DWARFS) & (high.min() > _M_DWARFS)]
    if stars.size and all(band.wavelength for band in bands):
        dust = passbands.sums.weights @ (_DUST * np.array([band.wavelength for band in bands]) ** _DUST_SLOPE)
        of_m_dwarfs = np.logaddexp.reduce(scores(stars, np.zeros(stars.size, int), dust)) - np.log(stars.size)
    constant = (
        gammaln(0.5 * (freedom + count - 1)) - gammaln(0.5 * freedom) - 0.5 * (count - 1) * np.log(freedom * np.pi)
    )
    return ColourFit(
        featureless=float(
            np.logaddexp(_featureless(companion, grey) - constant, of_m_dwarfs) - np.median(score[: len(fitted)])
        ),
        excess=excess,
        excess_chance=excess_chance,
        misfit=misfit,
        chance=float(fdtrc(count - 1, freedom, misfit)),
        misses=np.median(pulls / own, axis=0)[each],
        chances=2 * stdtr(freedom + count - 2, -sigmas)[each],
        temperature=float(np.exp(scan[score.argmax()])),
        preference=float(score.max() - score[: len(fitted)].max()),
    )
