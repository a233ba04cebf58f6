"""What is read off a spectrum, and scatters with it as a band does: a spectral type, and molecular bands' depths."""

from dataclasses import dataclass

import numpy as np

from ..units import MAG_PER_LN, SECOND_RADIATION_CONSTANT, Array
from .scatter import TYPES, Scatter, coefficient_places
from .spline import Spline

# In µm: each band, between the two stretches that stand for its continuum.
_MOLECULAR_BANDS = (
    ((1.06, 1.10), (1.12, 1.17), (1.24, 1.30)),  # water
    ((1.24, 1.30), (1.36, 1.46), (1.60, 1.70)),  # water
    ((1.60, 1.70), (1.80, 1.95), (2.08, 2.20)),  # water
    ((2.15, 2.27), (2.32, 2.50), (3.80, 4.10)),  # carbon monoxide and methane
    ((2.15, 2.27), (2.50, 2.70), (3.80, 4.10)),  # water
    ((2.15, 2.27), (2.70, 3.00), (3.80, 4.10)),  # water
    ((2.15, 2.27), (3.24, 3.40), (3.80, 4.10)),  # methane
    ((3.95, 4.12), (4.20, 4.34), (4.42, 4.50)),  # carbon dioxide
    ((3.80, 4.10), (4.22, 4.80), (5.10, 5.40)),  # carbon dioxide and monoxide
    ((3.80, 4.10), (5.60, 6.80), (8.00, 8.60)),  # water
)
# In mag. Data that are better than this may still show a band in emission.
_SOFTNESS = 0.005


@dataclass(frozen=True, eq=False)
class Features:
    """Their ``mean`` over (log g, ln T_eff), and their ``factors`` as `Scatter.factors` has those of bands."""

    mean: Spline
    factors: Array

    def __len__(self) -> int:
        return self.factors.shape[2]


def spectral_type(scatter: Scatter) -> tuple[Features, Spline] | None:
    """From 0 at M0, in subtypes; with the error that is left when the spectrum is known."""
    if (table := scatter.tables.get(TYPES)) is None:
        return None
    mean, error, factors = np.split(table.coefficients, [1, 2], axis=-1)
    return Features(Spline(table.knots, mean), factors[:, :, None]), Spline(table.knots, error)


def molecular_depths(scatter: Scatter) -> Features:
    """In mag, under the blackbody that passes through both stretches of continuum."""
    wavelength, stretches = scatter.wavelengths, np.reshape(_MOLECULAR_BANDS, (-1, 2))
    weights = (wavelength > stretches[:, :1]) & (wavelength < stretches[:, 1:])
    weights = weights / weights.sum(axis=1, keepdims=True)
    blue, band, red = (weights @ (1 / wavelength)).reshape(-1, 3).T
    share = (band - red) / (blue - red)
    sums = np.eye(len(share)).repeat(3, axis=1) * np.c_[-share, np.ones_like(share), share - 1].ravel()
    knots = scatter.tables["spectra"].knots
    exponent = SECOND_RADIATION_CONSTANT / np.outer(np.exp(coefficient_places(knots[1])), wavelength)
    planck = wavelength**-5 / np.expm1(exponent)
    mags = -MAG_PER_LN * np.log(scatter.flux_at("spectra") @ weights.T / (planck @ weights.T))
    return Features(Spline(knots, mags @ sums.T), sums @ scatter.factors(weights))


def without_emission(draws: Array, covariance: Array, mean_depths: Array) -> Array:
    """Draws, (n, rows), whose last rows are `molecular_depths`, once clouds have filled the bands in and stopped.

    A draw with a band in emission moves to the likeliest place where that band is flat. It is returned without
    those rows. A band that the mean spectrum does not have in absorption is left alone.
    """
    count = mean_depths.shape[1]
    moved, flat = draws.copy(), np.zeros(mean_depths.shape, bool)
    for _ in range(count):
        emission = np.where((mean_depths > 0) & ~flat, -moved[:, -count:], 0)
        if not (rows := np.flatnonzero(emission.max(axis=1) > 0)).size:
            break
        flat[rows, emission[rows].argmax(axis=1)] = True
        crossed = covariance[rows, :, -count:] * flat[rows, None]
        own = crossed[:, -count:] * flat[rows, :, None] + _SOFTNESS**2 * np.eye(count)
        moved[rows] = (
            draws[rows] - (crossed @ np.linalg.solve(own, (draws[rows, -count:] * flat[rows])[..., None]))[..., 0]
        )
    return moved[:, :-count]
