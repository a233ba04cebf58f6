"""Made-up spectra."""

import numpy as np
from scipy.integrate import cumulative_trapezoid

import cooltrack_retrieval as ct
from cooltrack_retrieval.model.catalogue import known_bands
from cooltrack_retrieval.model.spectra import band_weights


def photometry_of(wavelength, flux, bands=("MKO/NSFCam.J", "MKO/NSFCam.H", "MKO/NSFCam.K", "MKO/NSFCam.Lp")):
    """The magnitudes of a spectrum in W m-2 µm-1, each with an error of 0.01."""
    grid = ct.load_model().atmosphere.wavelengths
    edges = np.sqrt(grid[1:] * grid[:-1])
    total = np.interp(edges, wavelength, cumulative_trapezoid(flux, wavelength, initial=0))
    means = np.pad(np.diff(total) / np.diff(edges), 1)
    return {
        band: (-2.5 * np.log10(band_weights(band, grid) @ means / known_bands()[band].zero_point), 0.01)
        for band in bands
    }


def noisy(table, ratio, deviates):
    """The table with noise, of this signal-to-noise ratio in its brighter channels."""
    flux = table["flux (W/m2/um)"]
    error = np.hypot(flux, 0.3 * np.median(flux)) / ratio
    return table | {"flux (W/m2/um)": flux + error * deviates, "error": error}


def simulated_spectrum(model, mass, age, generator, channels=300, resolution=60, ratio=30, span=(1.0, 5.0)):
    """A table for each planet at 20 pc, through Gaussian filters; with no generator, free of noise. And the planets."""
    wavelength, offsets = np.geomspace(*span, channels), np.linspace(-4, 4, 41)
    shape = {"t": np.exp(-0.5 * offsets**2)}
    curves = [
        ct.read_filter({"wavelength (um)": at * (1 + offsets / (2.3548 * resolution))} | shape, name=str(at))
        for at in wavelength
    ]
    planet = ct.load_model(model).predict(mass, age, "native", curves)
    dilution = (np.atleast_1d(planet.radius)[:, None] * 7.1492e7 / (20 * 3.0857e16)) ** 2
    fluxes = np.array(list(planet.flux.values())).T * dilution
    tables = [{"wavelength (um)": wavelength, "flux (W/m2/um)": flux} for flux in fluxes]
    if generator is not None:
        tables = [noisy(table, ratio, generator.standard_normal(channels)) for table in tables]
    return tables, planet
