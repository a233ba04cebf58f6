"""How well the colours fit, where the model knows how real objects scatter about it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import fdtrc, stdtr

from ..problem.belief import FIRST_BAND, LUMINOSITY
from ..problem.forecasts import forecast_of
from ..problem.light import PLAUSIBLE_SCATTER, ln_t_error
from ..problem.member import Member
from ..problem.terms import Forecast, colour_misfit, gaussian_terms, tails_term
from ..units import Array

_SAMPLES, _TEMPERATURES = 40, 60


@dataclass(frozen=True, eq=False)
class Colours:
    """``misfit`` is chi² for each colour, and ``chance`` the share of real objects that would fit worse.

    ``misses`` has how far each detection is, in mag, from what the others foretell, and ``chances`` goes with it.
    ``temperature`` is the T_eff that the colours alone would choose, and ``preference`` how much higher their ln L is
    there than in the fit.
    """

    misfit: float
    chance: float
    misses: Array
    chances: Array
    temperature: float
    preference: float


def colours_of(member: Member, x: Array) -> Colours | None:
    """From samples, (n, ndim); None if the model has no such scatter, or the data no colour."""
    data, freedom = member.data, member.light.freedom
    count = len(data.detections)
    if member.light.covariance is None or count < 2:
        return None
    values = member.values(x[:_SAMPLES])
    if member.own("model_error").is_sampled:  # more is no excuse for a misfit, unless the user fixed it
        values = replace(values, model_error=np.minimum(values.model_error, PLAUSIBLE_SCATTER))
    forecast, bands = forecast_of(member, values), slice(FIRST_BAND, FIRST_BAND + count)
    residuals = [point.mag for point in data.detections] - forecast.belief.mean[:, bands]
    noise = data.noise + values.model_error[:, None, None] ** 2 * np.eye(count)
    total = forecast.belief.covariance[:, bands, bands] + noise
    squares = colour_misfit(total, residuals, forecast.slopes[:, :count])
    misfit = float(np.median(squares)) / (count - 1)

    # The brightness is left free, since the samples were fitted to these very data.
    slopes = forecast.slopes[:, :count]
    precision = np.linalg.inv(total + slopes[:, :, None] * slopes[:, None])
    own = np.diagonal(precision, axis1=1, axis2=2)
    misses = np.einsum("nij,nj->ni", precision, residuals) / own
    others = (freedom + np.maximum(squares[:, None] - misses**2 * own, 0)) / (freedom + count - 2)
    # That the other bands fit well does not make this one's noise any less.
    sigmas = np.median(abs(misses) * np.sqrt(own / np.maximum(others, 1)), axis=0)
    chances = 2 * stdtr(freedom + count - 2, -sigmas)
    chance = float(fdtrc(count - 1, freedom, misfit))
    return Colours(
        misfit,
        chance,
        np.median(misses, axis=0),
        chances,
        *_own_temperature(member, x, gaussian_terms(forecast, data)[1]),
    )


def _own_temperature(member: Member, x: Array, fitted: Forecast) -> tuple[float, float]:
    """Scans the temperature at one sample's gravity, with the brightness left free."""
    light, count = member.light, len(member.data.detections)
    low, high = np.log([band.t_eff for band in light.bands[:count]]).T
    ln_t = light.ln_temperature(fitted.prediction)
    ln_t = ln_t + ln_t_error(fitted.prediction) * fitted.belief.mean[:, LUMINOSITY]
    scan = np.r_[ln_t, np.linspace(low.max(), high.min(), _TEMPERATURES)].clip(low.max(), high.min())
    values = member.values(x[np.r_[: len(ln_t), np.zeros(_TEMPERATURES, int)]])
    planets = member.bodies(values)[0].prediction
    shift = scan - light.ln_temperature(planets)
    shine = light.shine(planets, values.axes, shift)
    predicted = shine.mags + member.offsets(values, light)
    residuals = [point.mag for point in member.data.detections] - predicted[:, :count]
    total = light.covariance_at(planets, shift, shine.errors)[:, :count, :count] + member.data.noise
    total += PLAUSIBLE_SCATTER**2 * np.eye(count)
    squares = colour_misfit(total, residuals, np.ones(residuals.shape))
    volume = np.linalg.slogdet(total + 100.0)[1]
    score = tails_term(light.freedom, count, squares) - 0.5 * volume
    best = int(np.argmax(score))
    return float(np.exp(scan[best])), float(score[best] - score[: len(ln_t)].max())
