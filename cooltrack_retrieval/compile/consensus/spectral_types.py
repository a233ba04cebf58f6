"""Spectral types, as one more thing that scatters about the atmosphere's mean.

A dwarf's type is the mean type at its place, and what the departure of its near-infrared spectrum adds to that.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...model.scatter import Scatter
from ...model.spline import Spline
from ...units import MAG_PER_LN, Array
from .blend import squared_distances
from .channels import WAVELENGTHS
from .dwarf_spectra import SPEX, binned, read_spectra
from .dwarfs import Dwarf
from .placing import place
from .theory import SCATTER_KNOTS, scatter_places

# In log g and in t: of the local plane through the types, and of the regression on the spectra.
_MEAN_WIDTHS, _SLOPE_WIDTHS = (0.8, 0.04), (3.0, 0.11)
_PLANE_RIDGE = np.diag([0.0, 3.0, 0.02])
_RIDGE = 0.03  # in ln flux squared
_SPAN = (0.94, 2.35)  # µm
_FAINTEST = 0.03  # of a spectrum's peak: deeper bands than this are mostly stray light
_LEAST_ERROR = 0.5  # subtypes, which is how well people agree
_T_TYPE = 20.0


def _mean_types(points: tuple[Array, Array], types: Array) -> Spline:
    places = scatter_places()
    kernel = (1 + squared_distances(places, points, _MEAN_WIDTHS) / 12) ** -7.5
    kernel /= kernel.max(axis=1, keepdims=True)
    offsets = [(own - x[:, None]) / width for x, own, width in zip(places, points, _MEAN_WIDTHS, strict=True)]
    design = np.stack([np.ones_like(kernel), *offsets], axis=1)
    weighted = design * kernel[:, None]
    planes = np.linalg.solve(weighted @ design.transpose(0, 2, 1) + _PLANE_RIDGE, weighted @ types[:, None])
    return Spline(SCATTER_KNOTS, planes[:, 0].reshape(*(knots.size for knots in SCATTER_KNOTS), 1))


def _departures(data: Path, mean: Spline, dwarfs: Sequence[Dwarf], points: Array) -> tuple[Array, Array]:
    """The bins' weights on the channels, and each dwarf's ln flux less the mean's; 0 if it has no spectrum."""
    rows, weights = [], np.empty((0, WAVELENGTHS.size))
    for dwarf, shape in zip(dwarfs, mean(*points), strict=True):
        spectra = [binned(one, _T_TYPE) for one in read_spectra(data)[dwarf.name] if one.instrument is SPEX]
        rows.append(np.empty(0))
        for spectrum in spectra[:1]:
            centres = WAVELENGTHS[spectrum.weights.argmax(axis=1)]
            kept = (centres > _SPAN[0]) & (centres < _SPAN[1])
            flux, expected = spectrum.flux[kept], spectrum.weights[kept] @ np.exp(shape)
            miss = np.log(np.maximum(flux / flux.max(), _FAINTEST) / np.maximum(expected / expected.max(), _FAINTEST))
            rows[-1] = miss - miss.mean()
            weights = max(weights, spectrum.weights[kept], key=len)
    departures = np.array([row if len(row) == len(weights) else np.zeros(len(weights)) for row in rows])
    return weights * WAVELENGTHS, departures


def spectral_type_table(data: Path, mean: Spline, scatter: Scatter, dwarfs: Sequence[Dwarf]) -> Spline:
    """On the scatter's knots: the mean type, what is left of its error, and its factors as a band has them."""
    typed = [(dwarf, dwarf.log_l[0]) for dwarf in dwarfs if dwarf.log_l and np.isfinite(dwarf.spectral_type)]
    places = [place(data, dwarf, log_l) for dwarf, log_l in typed]
    points, types = np.array([(at.log_g, at.t) for at in places]).T, np.array([d.spectral_type for d, _ in typed])
    means = _mean_types((points[0], points[1]), types)
    weights, departures = _departures(data, mean, [dwarf for dwarf, _ in typed], points)
    misses, factors, lanes = types - means(*points)[:, 0], scatter.factors(weights), []
    kernels = (1 + squared_distances(scatter_places(), (points[0], points[1]), _SLOPE_WIDTHS) / 12) ** -7.5
    for kernel, own in zip(kernels, factors.reshape(-1, *factors.shape[2:]), strict=True):
        gain = np.linalg.solve(
            departures.T * kernel @ departures + _RIDGE * np.eye(len(weights)), departures.T * kernel
        )
        left_out = (misses - departures @ gain @ misses) / (1 - np.sum(departures * gain.T, axis=1))
        # Where some have spectra, the error is that of those: the scatter stands for what the others lack.
        error = np.sqrt(np.average(left_out**2, weights=kernel * np.where(departures.any(axis=1), 1, 0.02)))
        lanes.append([max(error, _LEAST_ERROR), *(gain @ misses @ own / -MAG_PER_LN)])
    rest = np.reshape(lanes, (*means.coefficients.shape[:2], -1))
    return Spline(SCATTER_KNOTS, np.concatenate([means.coefficients, rest], axis=-1))
