"""The known bands that a model's spectra cover. One with no table is synthesised when it is used."""

from collections.abc import Mapping
from dataclasses import replace

from ..model.bands import TOP_HATS, Band
from ..model.catalogue import known_bands
from ..model.coefficients import Description
from ..model.spectra import band_weights, wavelengths
from ..model.spline import Spline


def covered_bands(description: Description, tables: Mapping[str, Spline]) -> list[Band]:
    """With no ranges and no errors yet. A top hat is too rough for a model with no scatter to cover its error."""
    grid = wavelengths(description, tables)
    bands = [band for name, band in known_bands().items() if description.scatter or name not in TOP_HATS]
    return [band for band in bands if band_weights(band.name, grid) is not None]


def in_order(bands: list[Band]) -> list[Band]:
    return sorted(bands, key=lambda band: (band.name.rpartition(".")[0], band.wavelength, band.name))


def with_covered_bands(description: Description, tables: Mapping[str, Spline]) -> Description:
    """Each band that it lacks takes the range and the error of the nearest that it has."""
    if description.spectral_range is None:
        return description
    bands = {band.name: band for band in description.bands}
    for band in covered_bands(description, tables):
        like = min(description.bands, key=lambda own: abs(own.wavelength - band.wavelength))
        bands.setdefault(band.name, replace(band, t_eff=like.t_eff, log_g=like.log_g, error=like.error))
    return replace(description, bands=in_order(list(bands.values())))
