"""The model's errors at each point: before the data, and drawn once the data are known.

An error that the likelihood integrates out still belongs to the object. Without these draws a luminosity would be
the surrogate's, not the planet's.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..forward.bands import BandLike
from ..forward.kernel.layout import FIRST_GUESS_REACH, FIRST_GUESS_VARIANCE, Status
from ..forward.prediction import Prediction
from ..units import LN10, MAG_PER_LN, Array
from .belief import FIRST_BAND, LUMINOSITY, RADIUS, Belief
from .light import Light, Shine, ln_t_error
from .member import Member, Planets, Values
from .pairs import shares_of, together
from .terms import NO_LIGHT, Forecast, gaussian_terms, limits_of, log_likelihood, with_limit_drawn

_NUMBERS_AT_ONCE = 300_000
_BANDS_AT_ONCE = 24


@dataclass(frozen=True, eq=False)
class _Sum:
    """The light of all bodies, (n, bands): apparent ``mags`` at the tracks' own temperatures, and their change for one
    sigma of the error in log L; and each body's share of the flux and its own `Shine`."""

    mags: Array
    by_luminosity: Array
    slopes: Array
    shares: list[Array]
    shines: list[Shine]


def _summed(light: Light, bodies: Sequence[Planets], values: Values, offsets: Array, shifts: Sequence[Array]) -> _Sum:
    """Each body is straightened about a temperature that is ``shift`` from its track's, in ln T."""
    shines, brightness, lit = [], [], []
    for body, shift in zip(bodies, shifts, strict=True):
        shines.append(light.shine(body.prediction, values.axes, shift))
        lit.append(light.holds(body.prediction) & ~body.moved[:, None])
        brightness.append(np.where(lit[-1], -0.4 * shines[-1].mags, -99.0))
    total, shares = shares_of(brightness)
    mags, by_luminosity, slopes = -2.5 * total + offsets, np.zeros(total.shape), np.zeros(total.shape)
    for body, shine, share, shift in zip(bodies, shines, shares, shifts, strict=True):
        # A surrogate's small error is grey. A model's own is large enough to change the colours.
        slope = np.full(total.shape, -4 * MAG_PER_LN) if light.covariance is None else shine.slopes
        mags -= share * slope * shift[:, None]
        spread, primary_spread = (ln_t_error(one.prediction)[:, None] for one in (body, bodies[0]))
        by_luminosity += share * slope * spread
        slopes += share * slope * (spread + 1e-12) / (primary_spread + 1e-12)
    return _Sum(np.where(lit[0], mags, NO_LIGHT), np.where(lit[0], by_luminosity, 0), slopes, shares, shines)


def _first_guess(member: Member, light: Light, bodies: Sequence[Planets], at_tracks: _Sum) -> list[Array]:
    """How far in ln T the detections would move each body, roughly. The colours are straightened about there."""
    count = len(member.data.detections)
    loadings, observed = at_tracks.by_luminosity[:, :count], [point.mag for point in member.data.detections]
    weighted = loadings / (FIRST_GUESS_VARIANCE + np.diag(member.data.noise))
    sigmas = np.sum(weighted * (observed - at_tracks.mags[:, :count]), axis=1) / (
        1 + np.sum(weighted * loadings, axis=1)
    )
    sigmas /= np.hypot(1, sigmas / FIRST_GUESS_REACH)
    low, high = np.log([band.t_eff for band in light.bands[: len(member.data.bands)]]).T
    shifts = []
    for body in bodies:
        ln_t = light.ln_temperature(body.prediction)
        shifts.append(np.clip(ln_t_error(body.prediction) * sigmas, low.max() - ln_t, high.min() - ln_t))
    return shifts


def forecast_of(member: Member, values: Values, light: Light | None = None) -> Forecast:
    """At points that the data allow. ``light`` has the data's bands, and may have more after them."""
    light, bodies = light or member.light, member.bodies(values)
    offsets, shifts = member.offsets(values, light), [np.zeros(len(values.mass))] * len(bodies)
    found = _summed(light, bodies, values, offsets, shifts)
    if light.covariance is not None and member.data.detections:
        shifts = _first_guess(member, light, bodies, found)
        found = _summed(light, bodies, values, offsets, shifts)

    loadings = np.zeros((len(offsets), FIRST_BAND + len(light.bands), FIRST_BAND))
    loadings[:, :FIRST_BAND], loadings[:, FIRST_BAND:, LUMINOSITY] = np.eye(FIRST_BAND), found.by_luminosity
    covariance = loadings @ loadings.transpose(0, 2, 1)
    for body, shine, share, shift in zip(bodies, found.shines, found.shares, shifts, strict=True):
        # With these weights twins scatter as one body does, and a faint secondary adds nothing.
        weights = np.where(found.mags < NO_LIGHT, np.sqrt(share), 0)
        own = light.covariance_at(body.prediction, shift, shine.errors)
        covariance[:, FIRST_BAND:, FIRST_BAND:] += weights[:, :, None] * own * weights[:, None]
    return Forecast(
        prediction=together([body.prediction for body in bodies], [body.moved for body in bodies]),
        belief=Belief(np.hstack([np.zeros((len(offsets), FIRST_BAND)), found.mags]), covariance),
        scatter=values.model_error,
        slopes=found.slopes,
        freedom=light.freedom,
        scale=np.ones(len(offsets)),
    )


def placed(member: Member, x: Array) -> tuple[Array, Array]:
    """Which of the points, (n, ndim), the model can weigh; and of those, which give any light."""
    values, light, count = member.values(x), member.light, len(member.data.detections)
    bodies, valid = member.bodies(values), values.model_error >= 0
    for body in bodies:
        cold = light.too_cold(body.prediction)
        cold[:, :count] &= body is not bodies[0]  # a detection must come from somewhere
        valid &= (body.status == Status.VALID) & ((light.holds(body.prediction) | cold).all(axis=1) | body.moved)
    return valid, valid & ~bodies[0].moved


def plain_log_likelihood(member: Member, x: Array) -> Array:
    """One companion's ln L from the plain terms, at any points, (n, ndim). It is what the kernel cannot do: a pair."""
    valid, lit = placed(member, x)
    total = np.where(valid, member.data.if_too_faint, -np.inf)
    rows, size = np.flatnonzero(lit), _points_at_once(member.light)
    for first in range(0, len(rows), size):
        part = rows[first : first + size]
        total[part] = log_likelihood(forecast_of(member, member.values(x[part])), member.data)
    return np.nan_to_num(total, nan=-np.inf, neginf=-np.inf)


def _points_at_once(light: Light) -> int:
    return min(max(_NUMBERS_AT_ONCE // (FIRST_BAND + len(light.bands)) ** 2, 1), 10_000)


def forecasts_given_data(
    member: Member, x: Array, generator: np.random.Generator, light: Light | None = None
) -> Iterator[Forecast]:
    """For the points, (n, ndim), a part at a time."""
    size = _points_at_once(light or member.light)
    for first in range(0, len(x), size):
        forecast = gaussian_terms(forecast_of(member, member.values(x[first : first + size]), light), member.data)[1]
        belief = forecast.belief
        for limit in limits_of(forecast, member.data):
            belief = with_limit_drawn(belief, limit, generator)
        yield replace(forecast, belief=belief)


def draw_given_data(member: Member, x: Array, generator: np.random.Generator) -> Array:
    """One draw of the entries of a `Belief` at each point, (n, m)."""
    return np.vstack([forecast.belief.draw(generator) for forecast in forecasts_given_data(member, x, generator)])


def predicted_magnitudes(
    member: Member, x: Array, bands: Sequence[BandLike], generator: np.random.Generator, white: bool = True
) -> Array:
    """One draw at each point of the apparent magnitudes in any bands, (n, bands), given the data.

    They are NaN outside a band's range. ``white`` adds the scatter of ``model_error``, as a measurement would.
    """
    count, parts = len(member.data.bands), []
    for first in range(0, len(bands), _BANDS_AT_ONCE):
        light, columns = member.light_with(bands[first : first + _BANDS_AT_ONCE]), []
        for forecast in forecasts_given_data(member, x, generator, light):
            mags = forecast.belief.draw(generator)[:, FIRST_BAND + count :]
            if white:
                mags += forecast.scatter[:, None] * generator.standard_normal(mags.shape)
            columns.append(np.where(forecast.belief.mean[:, FIRST_BAND + count :] == NO_LIGHT, np.nan, mags))
        parts.append(np.vstack(columns))
    return np.hstack(parts)


def with_errors(prediction: Prediction, errors: Array) -> Prediction:
    """The planets themselves, from the surrogate's and a draw of its errors, (n, m)."""
    log_l = prediction.error["log_l"] * errors[:, LUMINOSITY]
    ln_radius = prediction.error["radius"] * errors[:, RADIUS]
    heat = np.exp(LN10 * log_l - 2 * ln_radius)  # the factor on T_eff^4
    # Starlight stays as it is. The exponential keeps T_int real where starlight would exceed all that is left.
    gain = (heat - 1) * (prediction.t_eff / prediction.t_int) ** 4
    own_heat = np.where(gain > -0.5, 1 + gain, 0.5 * np.exp(np.minimum(2 * gain + 1, 0)))
    is_irradiated = prediction.t_eff > prediction.t_int
    return replace(
        prediction,
        log_l=prediction.log_l + log_l,
        radius=prediction.radius * np.exp(ln_radius),
        log_g=prediction.log_g - 2 * ln_radius / LN10,
        t_eff=prediction.t_eff * heat**0.25,
        t_int=prediction.t_int * np.where(is_irradiated, own_heat, heat) ** 0.25,
    )
