"""A fitted object's spectrum at any wavelengths."""

import numpy as np

from ..errors import InputError
from ..fit.bins import flux_of, narrow_bands
from ..fit.prospects import UNSEEN
from ..model.bands import Filter
from ..model.model import Model
from ..units import Array, plain

DEFAULT_COUNT, _MOST = 250, 5000
_DEFAULT_SPAN = (0.8, 15.0)  # µm
_MARGIN = 1.045  # for the width of a channel


def channels_at(wavelength: object, model: Model) -> tuple[Array, list[Filter]]:
    """The wavelengths in µm, and a narrow band about each."""
    low, high = model.atmosphere.wavelengths[[0, -1]] * [_MARGIN, 1 / _MARGIN]
    if wavelength is None:
        wavelength = np.geomspace(max(_DEFAULT_SPAN[0], low), min(_DEFAULT_SPAN[1], high), DEFAULT_COUNT)
    given = np.atleast_1d(plain(wavelength, "wavelength"))
    if given.ndim > 1 or not 0 < given.size <= _MOST or (np.diff(given) <= 0).any():
        raise InputError(f"Give the wavelengths as one rising list, of at most {_MOST}.")
    if not ((given >= low) & (given <= high)).all():
        raise InputError(f"The wavelengths are in µm, and {model.name} gives a spectrum from {low:.3g} to {high:.3g}.")
    return given, narrow_bands(given)


def percentiles_of(mags: Array) -> dict[str, Array]:
    """In W m-2 µm-1, from the channels' magnitudes, (samples, channels). A planet too cold for the model gives none."""
    flux = np.where(mags < UNSEEN, flux_of(mags), 0.0)[~np.isnan(mags).any(axis=1)]
    if not len(flux):
        raise InputError("The whole posterior is outside the range of the model's spectra.")
    return dict(zip(("flux", "lower", "upper"), np.quantile(flux, [0.5, 0.16, 0.84], axis=0), strict=True))
