"""A blackbody in any bands, which is how a disc's light is fitted."""

from collections.abc import Sequence

import numpy as np

from ...errors import InputError
from ...units import DILUTION, MAG_PER_LN, SECOND_RADIATION_CONSTANT, STEFAN_BOLTZMANN, Array
from ..catalogue import reference
from ..kernel.layout import DISK_RANGE
from ..spline import Knots, Spline
from .bands import Band, BandLike, Filter
from .spectra import band_weights

_KNOTS = Knots("t", float(np.log(DISK_RANGE[0])), float(np.log(DISK_RANGE[1])), 80)


def _weights(band: Band, given: BandLike, wavelength: Array) -> Array:
    """A band with no curve is taken at its reference wavelength."""
    if not (band.wavelength and band.zero_point) or band.only == "mag":
        raise InputError(f"{band.name} has no known zero point, so a disc's light cannot be added to it.")
    weights = given.weights(wavelength)[0] if isinstance(given, Filter) else band_weights(band.name, wavelength)
    if weights is None:
        if not wavelength[0] < band.wavelength < wavelength[-1]:
            raise InputError(f"A disc's light is known from 0.5 to 30 µm, and {band.name} is outside that.")
        weights = np.maximum(1 - abs(np.log(wavelength / band.wavelength) / np.log(wavelength[1] / wavelength[0])), 0)
    return weights


def blackbody_table(bands: Sequence[Band], given: Sequence[BandLike]) -> Spline:
    """Absolute magnitudes at 1 R_J against ln T, in ``bands``, which were ``given`` as names or curves."""
    from scipy.special import logsumexp

    wavelength = reference()[1]["wide_wavelengths"].coefficients.astype(float)
    ln_t = np.linspace(_KNOTS.low, _KNOTS.high, 2 * _KNOTS.size)
    x = SECOND_RADIATION_CONSTANT / np.outer(np.exp(ln_t), wavelength)
    scale = 15 / np.pi**4 * STEFAN_BOLTZMANN * SECOND_RADIATION_CONSTANT**4 * DILUTION
    ln_flux, columns = np.log(scale / wavelength**5) - x - np.log(-np.expm1(-x)), []
    for band, own in zip(bands, given, strict=True):
        weights = _weights(band, own, wavelength)
        columns.append(logsumexp(ln_flux[:, weights > 0], b=weights[weights > 0], axis=1) - np.log(band.zero_point))
    return Spline((_KNOTS,), np.linalg.lstsq(_KNOTS.basis(ln_t), -MAG_PER_LN * np.column_stack(columns))[0])
