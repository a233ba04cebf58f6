"""A companion's spectra, each with its own options."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...observations.spectra.spectrum import Spectrum, read_spectrum
from ...options import Given
from ...priors.assembly import stated
from .photometry import BandFluxes
from .target import ObservedSpectrum

# In the order that `_observed` takes them.
_OF_A_SPECTRUM = ("resolution", "covariance", "spectrum_unit", "spectrum_columns", "calibration")
# A rough scale is good to a factor of two inside a spectrum, and far less from a band outside it.
_SCALED_INSIDE, _SCALED_OUTSIDE = "loguniform(0.1, 10)", "loguniform(0.001, 1000)"
_BAND_WIDTH = 0.15  # in ln wavelength
_NOTHING = ("", "-", "none")


def spectra_of(given: Given, fluxes: Callable[[], BandFluxes] = list) -> tuple[ObservedSpectrum, ...]:
    """``spectrum`` is one or a list. With a list, each of its options is a list too, or one value for all.

    ``fluxes`` gives the object's photometry, which scales a spectrum that is only normalised.
    """
    if "spectrum" not in given:
        if stray := [name for name in _OF_A_SPECTRUM if name in given]:
            raise InputError(f"{stray[0]} describes a spectrum, and none was given.")
        return ()
    source, no_error = given["spectrum"], str(given.get("no_error", "refuse"))
    if not isinstance(source, list | tuple) or all(map(_is_a_row, source)):
        return (_observed(no_error, fluxes, source, *(_own(given.get(name)) for name in _OF_A_SPECTRUM)),)
    options = [_for_each(name, given.get(name), len(source)) for name in _OF_A_SPECTRUM]
    return tuple(_observed(no_error, fluxes, *own) for own in zip(source, *options, strict=True))


def _is_a_row(entry: object) -> bool:
    """Whether this entry of a list is a row of one table, and not a whole spectrum."""
    return isinstance(entry, Mapping) and all(np.ndim(cell) == 0 for cell in entry.values())


def _own(value: object) -> object:
    """One spectrum's value, which a flag gives as a list of one."""
    if isinstance(value, list | tuple) and len(value) == 1 and np.ndim(value[0]) == 0:
        (value,) = value
    return None if isinstance(value, str) and value.strip().lower() in _NOTHING else value


def _for_each(name: str, value: object, count: int) -> list[object]:
    if value is None or (name != "covariance" and np.isscalar(value)):
        return [_own(value)] * count
    if isinstance(value, list | tuple) and len(value) == count:
        return [_own(entry) for entry in value]
    if count == 1:
        return [value]
    raise InputError(f"There are {count} spectra, so give {name} {count} times, in their order; 'none' leaves one out.")


def _observed(
    no_error: str,
    fluxes: Callable[[], BandFluxes],
    source: object,
    resolution: object,
    covariance: object,
    unit: object,
    columns: object,
    calibration: object,
) -> ObservedSpectrum:
    unit = None if unit is None else str(unit)
    spectrum = read_spectrum(source, resolution, covariance, unit, no_error, columns=columns)
    if spectrum.is_normalised:
        if calibration is not None:
            raise InputError("The spectrum is normalized, so its scale is fitted freely, and it takes no calibration.")
        spectrum, calibration = _scaled(spectrum, fluxes())
    return ObservedSpectrum(spectrum, None if calibration is None else stated("calibration", calibration))


def _scaled(spectrum: Spectrum, fluxes: BandFluxes) -> tuple[Spectrum, str]:
    """Roughly as bright as the photometry, and a prior of its calibration so wide that the fit sets the scale."""
    if not fluxes:
        raise InputError(
            "The spectrum is normalized, so it needs a flux calibration. "
            "Give a detection in at least one band, in apparent magnitude or flux, with --photometry."
        )
    ln_wavelength, ratios = np.log(spectrum.wavelength), []
    for wavelength, flux in fluxes:
        near = spectrum.flux[abs(ln_wavelength - np.log(wavelength)) < _BAND_WIDTH / 2]
        if near.size and near.mean() > 0.05 * spectrum.flux.mean() > 0:
            ratios.append(flux / near.mean())
    prior = _SCALED_INSIDE if ratios else _SCALED_OUTSIDE
    nearest = min(fluxes, key=lambda band: abs(np.log(band[0]) - ln_wavelength.mean()))
    scale = float(np.median(ratios)) if ratios else nearest[1] / np.mean(abs(spectrum.flux))
    note = "The spectrum is normalized, so only its shape counts: it is scaled to the photometry by a free calibration."
    return replace(
        spectrum,
        flux=scale * spectrum.flux,
        error=scale * spectrum.error,
        covariance=None if spectrum.covariance is None else scale**2 * spectrum.covariance,
        notes=(*spectrum.notes, note),
        is_normalised=False,
    ), prior
