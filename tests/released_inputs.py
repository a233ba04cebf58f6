"""The numbers that each reader takes from a file, to compare with those that earlier releases stored."""

import warnings

import numpy as np

from cooltrack_retrieval.io.contrast import read_contrast
from cooltrack_retrieval.io.filters import read_filter
from cooltrack_retrieval.io.photometry.interpreting import interpret
from cooltrack_retrieval.io.photometry.layouts import read_entries
from cooltrack_retrieval.io.spectra.spectrum import read_spectrum
from cooltrack_retrieval.model.bands import full_band_name
from cooltrack_retrieval.model.catalogue import known_bands


def _photometry(path):
    bands = known_bands()
    points, _ = interpret(read_entries(path, bands)[0], lambda label: bands[full_band_name(label, bands)])
    return [[point.mag, point.plus, point.minus, point.signal or 0, point.absolute] for point in points]


def _spectrum(path):
    spectrum = read_spectrum(path, 30)
    return [spectrum.wavelength, spectrum.flux, spectrum.error]


def _curve(path):
    curve = read_contrast(path)
    return [curve.separation, curve.mag]


def _filter(path):
    curve = read_filter(path)
    return [curve.wavelength, curve.transmission]


READERS = {"photometry": _photometry, "spectrum": _spectrum, "curve": _curve, "filter": _filter}


def numbers_in(path, kind):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return np.array(READERS[kind](path), float)
