"""The statistics of a posterior on which its warnings are based, including how well the colours fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import fdtrc, gammaln, stdtr

from ...fit.companion import Bodies, Companion, ParameterValues
from ...fit.parameters import Parameters
from ...fit.passbands import PLAUSIBLE_SCATTER
from ...model.kernel import NO_LIGHT, Status
from ...model.light import Sources
from ...units import MAG_PER_LN, Array
from ..estimates import quantiles_of_sorted
from ..predictions import at_temperatures, some_of, sources_of
from ..residuals import Residual

SAMPLES_OF_COLOURS = 200  # with fewer, a warning near its threshold would come and go with the seed
_SCANNED, _TEMPERATURES = 40, 100
_ANY_BRIGHTNESS = 100.0  # mag²
# A smooth background source: the mean and spread of the slope and curvature of ln F_λ about 1.5 µm, which span blue
# stars to reddened ones; and its scatter about that parabola, in mag.
_PIVOT, _SMOOTH_MEAN, _SMOOTH_WIDTH, _RIPPLE = 1.5, np.array([-1.5, -0.8]), np.array([1.3, 0.9]), 0.04
# A background star may also be an M dwarf: its values of ln T, and the least that those exceed the object's by.
_M_DWARFS, _HOTTER = np.log([2900, 3200, 3600]), 0.15
# The dwarf's extinction in mag at 1 µm, which is that of an A_V of 4, and the power of the wavelength.
_DUST, _DUST_SLOPE = 1.6, -1.6
WHERE_DISCS_SHOW = 2.6  # µm


@dataclass(frozen=True, eq=False)
class ColourFit:
    """How well the colours fit, on a model that knows how real objects scatter about it.

    Attributes
    ----------
    misfit, chance : float
        Chi² per colour, and the share of real objects that would fit worse.
    misses, chances : ndarray
        Each detection's departure in mag from what the others predict, and its p-value. Both are empty if there are
        so many detections that the likelihood uses sums of them.
    temperature, preference : float
        The T_eff in K that best fits the colours alone, and how much higher their ln L is there than in the fit.
    featureless : float
        ln of the odds that the colours are those of a smooth spectrum or a hotter M dwarf, rather than a companion.
    excess, excess_chance : float
        The amplitude in mag, at the longest band, of an infrared excess that rises with wavelength; and its p-value.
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
    """Return ln of the probability density of the colours, if ln flux is a parabola in ln wavelength."""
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
    """Fit a template to the residuals, and return its amplitude in mag and in sigmas.

    ``rest`` is the number of remaining degrees of freedom, which set the scale of the Student t.
    """
    along, weight = pulls @ shape, precision @ shape @ shape
    others = (freedom + np.maximum(squares - along**2 / weight, 0)) / (freedom + rest)
    return float(np.median(along / weight)), float(np.median(along / np.sqrt(weight * np.maximum(others, 1))))


def _excess(
    companion: Companion, precision: Array, pulls: Array, squares: Array, freedom: float
) -> tuple[float, float]:
    """Return the excess in mag of the bands past `WHERE_DISCS_SHOW`, given the other bands, and its p-value."""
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
    """Return how many mag brighter the detections are than the fitted bodies' mean light, and the p-value."""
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
    """Return how well the colours fit, or None if the model has no scatter or the data have no colour."""
    passbands, count = companion.passbands, len(companion.passbands.noise)
    if passbands.light.scatter is None or count < 2:
        return None
    grey, freedom = passbands.sums.weights.sum(axis=1), passbands.light.scatter.freedom

    def chi_squared(sources: Sources, white: Array, dust: Array = 0 * grey) -> tuple[Array, Array, Array]:
        """Return the precision matrix, its product with the residuals, and chi², with the brightness left free.

        ``dust`` is the extinction in each band in mag, which is taken to be uncertain by 100%.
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
    if companion.own("model_error").is_sampled:  # a large fitted scatter would hide the misfit
        white = np.minimum(white, PLAUSIBLE_SCATTER)
    precision, pulls, squares = chi_squared(sources, white)
    misfit, own = float(np.median(squares)) / (count - 1), np.diagonal(precision, axis1=1, axis2=2)
    excess, excess_chance = _excess(
        companion, *chi_squared(_at_track_radii(companion, sources, samples), white), freedom
    )
    others = (freedom + np.maximum(squares[:, None] - pulls**2 / own, 0)) / (freedom + count - 2)
    # The scale has a floor of 1, because a good fit of the other bands does not reduce this band's noise.
    sigmas = np.median(abs(pulls) / np.sqrt(own * np.maximum(others, 1)), axis=0)
    each = slice(0 if passbands.sums.others.size else count)

    def scores(ln_t: Array, rows: Array, dust: Array = 0 * grey) -> Array:
        """Return ln L of the colours, up to a constant, at some temperatures and the gravities of some samples."""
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


_CHECKED_SAMPLES = 3000
# Fewer of those suffice for a median, and for a first search for something that is usually absent.
_FOR_A_MEDIAN, _FOR_A_SEARCH = 300, 600
_NEGLIGIBLE = 0.03  # a share of the first samples that is 4 sigma below the 10% that gives a warning
NUDGE = 0.3  # of the posterior's spread


class CheckedSamples:
    """The random subset of a posterior that the checks examine.

    Attributes
    ----------
    x : ndarray
        The sampled parameters, (n, ndim).
    columns : dict[str, ndarray]
        The sampled and derived quantities at those points, each of shape (n,).
    median_scores : dict[str, float]
        Each parameter's median, as a standard normal deviate of its prior.
    """

    def __init__(
        self, parameters: Parameters, z: Array, x: Array, columns: Mapping[str, Array], generator: np.random.Generator
    ) -> None:
        rows = generator.permutation(len(x))[:_CHECKED_SAMPLES]
        self._parameters, self._z, self.x, self.columns = parameters, z[rows], x[rows], some_of(columns, rows)
        self._pairs = generator.permutation(len(rows)), generator.permutation(len(rows))
        self._nudged: dict[int | None, Array] = {}
        medians = [float(quantiles_of_sorted(np.sort(scores), 0.5)) for scores in self._z.T]
        self.median_scores = dict(zip(parameters.names, medians, strict=True))

    def nudged(self, count: int | None = None) -> Array:
        """Return the first ``count`` points, or all, each moved at random by `NUDGE` but kept within the prior."""
        if count not in self._nudged:
            first, second = (self._z[rows[:count]] for rows in self._pairs)
            self._nudged[count] = self._parameters.from_normal(self._z[:count] + NUDGE / np.sqrt(2) * (first - second))
        return self._nudged[count]


@dataclass(frozen=True, kw_only=True, eq=False)
class Diagnostics:
    """The statistics of one companion's posterior on which its warnings and notes are based.

    Attributes
    ----------
    values, bodies : ParameterValues, Bodies
        The companion's parameters, and the model's predictions, at the ``checked`` samples.
    residuals : Sequence[Residual]
        One for each of the companion's data.
    pulls : dict[str, float]
        For each of its parameters, the tension between the median and the prior, in sigma.
    brightening : float
        How much more luminous the object is than its track, in dex.
    luminosity_pull, radius_pull : float
        The departures of the luminosity and the radius from the track, in sigmas of the model's error.
    radii : tuple[float, float]
        The median radius in R_J, and what it would be without the model's error in radius.
    chance_of_fainter : float
        The prior probability, with the model's error, of an object fainter than this one.
    colours : ColourFit or None
        How well the colours fit, if the model has a scatter and the data have a colour.
    brightness_offset : tuple[float, float]
        How many mag brighter the detections are than the fitted bodies, and the p-value of that.
    """

    companion: Companion
    checked: CheckedSamples
    values: ParameterValues
    bodies: Bodies
    residuals: Sequence[Residual]
    pulls: dict[str, float]
    brightening: float
    luminosity_pull: float
    radius_pull: float
    radii: tuple[float, float]
    chance_of_fainter: float
    colours: ColourFit | None
    brightness_offset: tuple[float, float]

    @classmethod
    def of(
        cls, companion: Companion, checked: CheckedSamples, residuals: Sequence[Residual], prior_log_l: Array
    ) -> "Diagnostics":
        """Compute a companion's statistics. ``prior_log_l`` holds sorted draws of its log L from the prior."""
        values, medians, samples = companion.values(checked.x), checked.median_scores, checked.columns
        own, log_l = (
            [p for p in companion.parameters.sampled if companion.parameter(p.name) is p],
            samples[companion.key("log_l")],
        )
        tracks = companion.primaries_or_faint_end(
            companion.values(checked.x[:_FOR_A_MEDIAN]).on_the_track, ()
        ).prediction
        brightening = log_l[:_FOR_A_MEDIAN] - tracks.log_l
        pull, radius_pull = float(np.median(brightening / np.maximum(tracks.error["log_l"], 1e-9))), 0.0
        radii, swelling = samples[companion.key("radius")][:_FOR_A_MEDIAN], np.zeros(())
        if values.errors:
            swelling = np.nan_to_num(tracks.widths["radius"]) * values.errors[2][:_FOR_A_MEDIAN]
            # The errors have heavy tails, so their normal scores measure rarity better than their sizes do.
            clock, mass, ((radius, _),) = companion.error_terms[0]
            pull = float(np.copysign(np.linalg.norm([medians.get(p.key, 0.0) for p, _ in clock + mass]), pull))
            radius_pull = medians.get(radius.key, 0.0)
        sources = (
            sources_of(companion, some_of(samples, slice(SAMPLES_OF_COLOURS))) if companion.data.detections else None
        )
        return cls(
            companion=companion,
            checked=checked,
            values=values,
            # Magnitudes serve only `too_faint`, and no sample is too faint for a band in which it was detected.
            bodies=companion.primaries_or_faint_end(values, None if companion.data.faint else ()),
            residuals=residuals,
            brightening=float(np.median(brightening)),
            luminosity_pull=pull,
            radius_pull=radius_pull,
            radii=(float(np.median(radii)), float(np.median(radii / np.exp(swelling)))),
            chance_of_fainter=float(np.mean(np.searchsorted(prior_log_l, np.sort(log_l))) / len(prior_log_l)),
            colours=colour_fit_of(companion, sources, samples) if sources else None,
            brightness_offset=brightness_offset_of(companion, sources) if sources else (0.0, 1.0),
            pulls={p.name: p.prior.pull(medians[p.key]) for p in own},
        )

    @cached_property
    def strain(self) -> float:
        """The tension of the fit in sigma: the pulls on its priors, its track and its data, summed in quadrature.

        The detections count once, by their mean.
        """
        pulls = [*self.pulls.values(), self.luminosity_pull, self.radius_pull]
        pulls += [row["sigmas"] for row in self.residuals if "wavelength" not in row]
        if bands := [row["sigmas"] for row in self.detections]:
            pulls.append(sum(bands) / np.sqrt(len(bands)))
        return float(np.linalg.norm(pulls))

    @cached_property
    def nudged(self) -> Bodies:
        """The predictions at `CheckedSamples.nudged`. Those that have left the model show which edges are near."""
        return self.companion.primaries(self.companion.values(self.checked.nudged()), ())

    def nudged_status(self, codes: Sequence[Status]) -> Array:
        """Return the status of every nudged sample; or of only the first few, if none of those has one of ``codes``."""
        first = self.companion.primaries(self.companion.values(self.checked.nudged(_FOR_A_SEARCH)), ()).status
        return self.nudged.status if any((first == code).any() for code in codes) else first

    def share_born_off_the_tracks(self) -> float:
        """Return the share of the samples whose start is colder than the end of their track."""
        for count in (_FOR_A_MEDIAN, None):
            values = self.companion.values(self.checked.x[:count])
            newborn = self.companion.primaries(replace(values, age=np.zeros_like(values.mass)), ())
            if (share := float(np.mean((newborn.status == Status.OLD) & ~self.too_faint[:count]))) < _NEGLIGIBLE:
                break
        return share

    @property
    def detections(self) -> list[Residual]:
        """The residuals of the photometry, without the limits."""
        return [row for row in self.residuals if "wavelength" in row and not row["limit"]]

    @cached_property
    def too_faint(self) -> Array:
        """Whether each sample is too faint for the model's tracks, or for any of the data's bands."""
        return self.bodies.moved | np.isnan(self.bodies.mags).any(axis=0)

    @cached_property
    def scatter(self) -> float:
        """The median of ``model_error`` in mag, or 0 if it was not fitted."""
        parameter = self.companion.parameter("model_error")
        return float(np.median(self.values.model_error)) if parameter and parameter.is_sampled else 0.0
