"""The likelihood of a spectrum, with a model error that is correlated in wavelength."""

import numpy as np
from scipy.linalg import eigh
from scipy.special import ndtr

from ..errors import InputError
from ..forward.bands import Band
from ..forward.model import Model
from ..forward.spectra import synthesise, wavelengths
from ..observations.extinction import extinction_per_a_v
from ..observations.spectrum import Spectrum
from ..units import MAG_PER_LN, Array

# A model errs over the whole spectrum, band by band, feature by feature, and a little in each channel.
# These are shares of the variance, and correlation lengths in ln wavelength.
_CORRELATIONS = ((0.25, np.inf), (0.5, 0.2), (0.2, 0.03), (0.05, 1e-9))
_FWHM = 2.3548


def model_correlation(wavelength: Array) -> Array:
    """The correlation matrix of the model error."""
    apart = np.subtract.outer(np.log(wavelength), np.log(wavelength))
    return np.sum([share * np.exp(-0.5 * (apart / length) ** 2) for share, length in _CORRELATIONS], axis=0)


class SpectralTerm:
    """Gaussian in asinh(flux / 2 sigma), which is a magnitude for a bright channel and a flux for a faint one.

    Noise and model error are diagonalised together, once, so that a new model error costs no new inverse.
    """

    def __init__(self, spectrum: Spectrum, model: Model, reddened: bool) -> None:
        grid = wavelengths(model._description, model._tables)
        width = spectrum.wavelength / spectrum.resolution / _FWHM
        if (spectrum.wavelength - 2 * width).min() < grid[0] or (spectrum.wavelength + 2 * width).max() > grid[-1]:
            raise InputError(
                f"The spectrum runs from {spectrum.wavelength[0]:.4g} to {spectrum.wavelength[-1]:.4g} µm, and those "
                f"of {model.name} from {grid[0]:g} to {grid[-1]:g}. Cut it, or give its wavelengths a unit."
            )
        step = grid[1] - grid[0]
        if (_FWHM * width).min() < step:
            at = spectrum.wavelength[np.argmin(width)]
            raise InputError(f"At {at:.3g} µm {model.name} resolves at most {at / step:.0f}. Smooth the spectrum to that.")
        offsets = (grid - spectrum.wavelength[:, None]) / width[:, None]
        weights = ndtr(offsets + 0.5 * step / width[:, None]) - ndtr(offsets - 0.5 * step / width[:, None])
        weights = np.where(weights > 1e-6, weights, 0)
        channels = [Band(f"{at:.5g} µm", at, 1.0) for at in spectrum.wavelength.tolist()]
        self.tables = synthesise(model._description, model._tables, channels, weights / weights.sum(axis=1)[:, None])
        self.spectrum, self.error = spectrum, np.sqrt(np.diag(spectrum.covariance))
        self._extinction = extinction_per_a_v(spectrum.wavelength) if reddened else 0 * spectrum.wavelength

        slope = 1 / np.hypot(spectrum.flux, 2 * self.error)
        noise = spectrum.covariance * np.outer(slope, slope)
        # No channel is free of model error, however faint it was measured to be.
        reach = np.maximum(spectrum.flux, self.error) * slope / MAG_PER_LN
        self._growth, self._modes = eigh(model_correlation(spectrum.wavelength) * np.outer(reach, reach), noise)
        self._growth = np.maximum(self._growth, 0)
        self._observed = np.arcsinh(spectrum.flux / (2 * self.error))
        self._constant = np.log(slope).sum() - 0.5 * np.linalg.slogdet(2 * np.pi * noise)[1]

    def flux(self, absolute: Array, modulus: Array, a_v: Array) -> Array:
        """Model fluxes at the observer, (points, channels), from the channels' rows of the kernel."""
        return np.exp(-(absolute.T + modulus[:, None] + a_v[:, None] * self._extinction) / MAG_PER_LN)

    def chi_squared(self, flux: Array, variance: Array) -> tuple[Array, Array]:
        """For model fluxes whose own error has ``variance`` in mag²: chi², and ln of the covariance's growth."""
        residuals = (np.arcsinh(flux / (2 * self.error)) - self._observed) @ self._modes
        spread = 1 + variance[:, None] * self._growth
        return (residuals**2 / spread).sum(axis=1), np.log(spread).sum(axis=1)

    def log_likelihood(self, flux: Array, variance: Array) -> Array:
        return self._constant - 0.5 * np.add(*self.chi_squared(flux, variance))
