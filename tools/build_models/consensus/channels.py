"""The common wavelength channels on which spectra are blended, and conversions to and from them.

A *shape* is ln(λ F_λ / σT_eff⁴) on `WAVELENGTHS`: the distribution of the luminosity over ln λ, which does not depend
on the radius. The *level* of a band is ln of its mean F_λ / σT_eff⁴. Throughout, t is ln T_eff.
"""

from collections.abc import Iterable
from functools import cache

import numpy as np

from cooltrack_retrieval.errors import InputError
from cooltrack_retrieval.model.catalogue import known_bands
from cooltrack_retrieval.model.spectra import band_weights
from cooltrack_retrieval.units import DILUTION, MAG_PER_LN, SECOND_RADIATION_CONSTANT, STEFAN_BOLTZMANN, Array

from ..reference import WIDE_WAVELENGTHS

WAVELENGTHS = WIDE_WAVELENGTHS
LN_WAVELENGTHS = np.log(WAVELENGTHS)
STEP = float(LN_WAVELENGTHS[1] - LN_WAVELENGTHS[0])
_END_CHANNELS = 30


def bolometric_weights(t: Array) -> Array:
    """Return the weights, (n, channels), that sum exp(shape) to L / 4πR²σT_eff⁴.

    Beyond each end, a spectrum is continued as a black body at T_eff that is scaled to its last channels.
    """
    margin = 1000
    ln_wavelength = LN_WAVELENGTHS[0] + STEP * np.arange(-margin // 4, WAVELENGTHS.size + margin)
    x = np.minimum(SECOND_RADIATION_CONSTANT / np.exp(np.atleast_1d(t)[:, None] + ln_wavelength), 600)
    blue, inside, red = np.split(x**4 / np.expm1(x), [margin // 4, -margin], axis=1)
    weights = np.full(inside.shape, STEP)
    for tail, end in ((blue, slice(_END_CHANNELS)), (red, slice(-_END_CHANNELS, None))):
        weights[:, end] += STEP * (tail.sum(axis=1) / inside[:, end].sum(axis=1))[:, None]
    return weights


def wien_exponent(t: Array) -> Array:
    """Return hc / λkT_eff, with the shape (n, channels)."""
    return SECOND_RADIATION_CONSTANT / np.exp(np.atleast_1d(t)[:, None] + LN_WAVELENGTHS)


def cooled(shapes: Array, t: Array, new_t: Array) -> Array:
    """Move shapes, (n, channels), from ``t`` to ``new_t``, by scaling each brightness temperature with T_eff."""
    planck = 15 / np.pi**4
    exponent = np.log1p(planck * wien_exponent(t) ** 4 / np.exp(shapes)) * np.exp(t - new_t)[:, None]
    return np.log(planck * wien_exponent(new_t) ** 4 / np.expm1(exponent))


def luminosity_shares(shapes: Array, t: Array) -> Array:
    """Return each channel's fraction of 4πR²σT_eff⁴, with the shape (n, channels)."""
    return bolometric_weights(t) * np.exp(shapes)


def normalised(shapes: Array, t: Array) -> Array:
    """Scale shapes, (n, channels), so that their bolometric flux is exactly σT_eff⁴."""
    return shapes - np.log(luminosity_shares(shapes, t).sum(axis=1, keepdims=True))


def ln_surface_flux(shapes: Array, t: Array) -> Array:
    """Convert shapes, (n, channels), to ln F_λ in W m-2 µm-1."""
    return shapes + np.log(STEFAN_BOLTZMANN) + 4 * t[:, None] - LN_WAVELENGTHS


@cache
def _level_weights_of(band: str) -> Array:
    weights = band_weights(band, WAVELENGTHS)
    if weights is None:
        raise InputError(f"{band} is not the full name of a band with a curve between 0.5 and 30 µm.")
    return weights / WAVELENGTHS


def level_weights(bands: Iterable[str]) -> Array:
    """Return the matrix, (bands, channels), that converts exp(shape) to exp(level)."""
    return np.array(list(map(_level_weights_of, bands)))


def _level_of_magnitude_zero(bands: Iterable[str], t: Array) -> Array:
    zero_points = np.array([known_bands()[name].zero_point for name in bands])
    return np.log(zero_points / (DILUTION * STEFAN_BOLTZMANN)) - 4 * t[:, None]


def levels_of(magnitudes: Array, bands: Iterable[str], t: Array) -> Array:
    """Convert absolute magnitudes at 1 R_J, (n, bands), to levels."""
    return _level_of_magnitude_zero(bands, t) - magnitudes / MAG_PER_LN


def magnitudes_of(levels: Array, bands: Iterable[str], t: Array) -> Array:
    """Convert levels, (n, bands), to absolute magnitudes at 1 R_J."""
    return MAG_PER_LN * (_level_of_magnitude_zero(bands, t) - levels)


def matern(distance: Array) -> Array:
    """Return the Matérn 5/2 correlation, at distances in units of its length scale."""
    x = np.sqrt(5) * abs(distance)
    return (1 + x + x**2 / 3) * np.exp(-x)


@cache
def smooth_modes() -> Array:
    """Return modes, (modes, channels), of a smooth departure from all the grids, with unit variance.

    Half of the variance has the width of a molecular band, and half that of an octave.
    """
    distance = LN_WAVELENGTHS[:, None] - LN_WAVELENGTHS
    variances, modes = np.linalg.eigh(0.5 * matern(distance / 0.1) + 0.5 * matern(distance / 0.5))
    return (modes * np.sqrt(abs(variances))).T[:-65:-1]


@cache
def fine_modes() -> Array:
    """Return modes, (modes, channels), of narrow departures with unit variance from 0.8 to 2.5 µm.

    Their width is that of a bin of the real spectra, most of which cover this range.
    """
    inside = np.interp(WAVELENGTHS, [0.75, 0.85, 2.4, 2.6], [0.0, 1.0, 1.0, 0.0])
    variances, modes = np.linalg.eigh(
        matern((LN_WAVELENGTHS[:, None] - LN_WAVELENGTHS) / 0.03) * np.outer(inside, inside)
    )
    return (modes * np.sqrt(abs(variances))).T[:-51:-1]


@cache
def dust_modes() -> Array:
    """Return modes in ln flux of thick clouds: silicates absorb from 8 µm, and the 6 µm water band fills in."""
    shapes = ([0, 0, 0, 0, -1, -1, -0.5, 0], [0, 0, 0, -0.3, -1, -0.6, 0, 0], [0, 1, 1, 0.7, 0, 0, 0, 0])
    return np.array([np.interp(WAVELENGTHS, [4.5, 5.5, 7.2, 8.0, 9.2, 11.0, 13.0, 17.0], shape) for shape in shapes])
