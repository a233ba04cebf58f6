"""The tables of the consensus atmosphere: the mean spectrum, the scatter about it, and the spectral types."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from cooltrack_retrieval.compile.smoothing import principal_components, to_binary_places
from cooltrack_retrieval.errors import unknown
from cooltrack_retrieval.model.scatter import TYPES, Scatter
from cooltrack_retrieval.model.spline import Spline
from cooltrack_retrieval.units import MAG_PER_LN, Array

from .calibration import DEGREES_OF_FREEDOM, Calibration, calibrate, locate
from .channels import WAVELENGTHS, ln_surface_flux, luminosity_shares, smooth_modes, wien_exponent
from .dwarf_spectra import SPEX, binned, read_spectra
from .dwarfs import Dwarf, read_dwarfs
from .grid_blend import (
    IMPORTANCE,
    SCATTER_KNOTS,
    GridStatistics,
    at_fixed_luminosity,
    grid_statistics,
    leading_modes,
    mean_nodes,
    scatter_nodes,
    squared_distances,
    symmetric_root,
    through_mean_nodes,
)
from .grids import checked_families

# Kernel widths in log g and t: for the local plane through the types, and for the regression on the spectra.
_MEAN_WIDTHS, _SLOPE_WIDTHS = (0.8, 0.04), (3.0, 0.11)
_PLANE_RIDGE = np.diag([0.0, 3.0, 0.02])
_RIDGE = 0.03  # in ln flux squared
_SPAN = (0.94, 2.35)  # µm
_FAINTEST = 0.03  # of a spectrum's peak: deeper bands than this are mostly stray light
_LEAST_ERROR = 0.5  # subtypes, which is how well classifiers agree
_T_TYPE = 20.0

_MEAN_RESIDUAL = 0.002  # rms in ln flux
_SCATTER_MODES, _RANK = 64, 28
# A grey scatter in ln flux, for variability, and because scatter in ln flux conserves L only to first order. Stars vary
# less: their J magnitudes follow their luminosities to 0.03 mag, errors included.
_GREY, _GREY_OF_STARS = 0.025, 0.01
# Stars have no heavy tails, so a Student t overstates their 68% range (0.085 mag for 0.065 in Ks). Their scatter is
# narrowed by this factor.
_WIDTH_OF_STARS, _STARS_FROM = 0.82, np.log([2600, 3000])


def _mean_types(points: tuple[Array, Array], types: Array) -> Spline:
    """Fit the mean spectral type at each of `scatter_nodes`, by a local plane through the dwarfs' types."""
    places = scatter_nodes()
    kernel = (1 + squared_distances(places, points, _MEAN_WIDTHS) / 12) ** -7.5
    kernel /= kernel.max(axis=1, keepdims=True)
    offsets = [(own - x[:, None]) / width for x, own, width in zip(places, points, _MEAN_WIDTHS, strict=True)]
    design = np.stack([np.ones_like(kernel), *offsets], axis=1)
    weighted = design * kernel[:, None]
    planes = np.linalg.solve(weighted @ design.transpose(0, 2, 1) + _PLANE_RIDGE, weighted @ types[:, None])
    return Spline(SCATTER_KNOTS, planes[:, 0].reshape(*(knots.size for knots in SCATTER_KNOTS), 1))


def _departures(data: Path, mean: Spline, dwarfs: Sequence[Dwarf], points: Array) -> tuple[Array, Array]:
    """Return the SpeX bins' weights on the channels, and each dwarf's residuals in ln flux (0 with no spectrum)."""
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
    """Fit the spectral type as one more quantity that scatters with the spectrum.

    A dwarf's type is the mean type at its gravity and temperature, plus a ridge regression on the residuals of its
    near-infrared spectrum. The table is on `SCATTER_KNOTS`. Its lanes are the mean type, the regression's remaining
    error, and the type's factors on the scatter, in the form that a band has.
    """
    typed = [(dwarf, dwarf.log_l[0]) for dwarf in dwarfs if dwarf.log_l and np.isfinite(dwarf.spectral_type)]
    places = [locate(data, dwarf, log_l) for dwarf, log_l in typed]
    points, types = np.array([(at.log_g, at.t) for at in places]).T, np.array([d.spectral_type for d, _ in typed])
    means = _mean_types((points[0], points[1]), types)
    weights, departures = _departures(data, mean, [dwarf for dwarf, _ in typed], points)
    misses, factors, lanes = types - means(*points)[:, 0], scatter.factors(weights), []
    kernels = (1 + squared_distances(scatter_nodes(), (points[0], points[1]), _SLOPE_WIDTHS) / 12) ** -7.5
    for kernel, own in zip(kernels, factors.reshape(-1, *factors.shape[2:]), strict=True):
        gain = np.linalg.solve(
            departures.T * kernel @ departures + _RIDGE * np.eye(len(weights)), departures.T * kernel
        )
        left_out = (misses - departures @ gain @ misses) / (1 - np.sum(departures * gain.T, axis=1))
        # The error comes mainly from the dwarfs with spectra. For the others, the scatter accounts for the missing
        # term.
        error = np.sqrt(np.average(left_out**2, weights=kernel * np.where(departures.any(axis=1), 1, 0.02)))
        lanes.append([max(error, _LEAST_ERROR), *(gain @ misses @ own / -MAG_PER_LN)])
    rest = np.reshape(lanes, (*means.coefficients.shape[:2], -1))
    return Spline(SCATTER_KNOTS, np.concatenate([means.coefficients, rest], axis=-1))


def _mean_tables(mean: Spline) -> dict[str, Spline]:
    """Compress the mean spectrum to its principal components."""
    nodes = mean_nodes()
    ln_flux = ln_surface_flux(mean(*nodes), nodes[1])
    basis = principal_components(ln_flux, _MEAN_RESIDUAL)
    basis = to_binary_places(basis * np.sign(basis.sum(axis=1, keepdims=True)), 22)
    amplitudes = through_mean_nodes(ln_flux @ basis.T)
    spectra = Spline(amplitudes.knots, to_binary_places(amplitudes.coefficients, 11))
    return {"spectra": spectra, "spectral_basis": Spline((), basis.ravel())}


def _extra_scatter(log_g: Array, t: Array) -> Array:
    """Return the size in ln flux, (nodes, channels), of a smooth scatter that is added where grids are few.

    Below 250 K, and beyond 6 µm at low gravity, there are tables of bands but no spectra. Below 150 K there are no
    tables either, and a brightness temperature may be wrong by a tenth.
    """
    cold = np.interp(t, np.log([150, 250]), [0.3, 0.0])[:, None]
    cold = np.hypot(cold, np.interp(t, np.log([125, 160]), [0.1, 0.0])[:, None] * np.minimum(wien_exponent(t), 20))
    light = np.interp(log_g, [3.0, 4.5], [0.15, 0.0])
    return np.hypot(cold, np.outer(light, np.interp(WAVELENGTHS, [5.0, 7.0], [0.0, 1.0])))


def _scatter_tables(statistics: GridStatistics, fit: Calibration) -> dict[str, Spline]:
    """Compress the calibrated scatter to a basis of modes, and a low-rank factor at each node."""
    places = scatter_nodes()
    stars = np.interp(places[1], _STARS_FROM, [0.0, 1.0])
    calibrated = symmetric_root(fit.scales) @ statistics.roots @ statistics.modes
    calibrated *= 1 + (_WIDTH_OF_STARS - 1) * stars[:, None, None]
    factors = np.concatenate([calibrated, smooth_modes()[:24] * _extra_scatter(*places)[:, None]], axis=1)
    spread = np.linalg.norm(factors, axis=1)
    stacked = (factors / np.median(spread, axis=1)[:, None, None]).reshape(-1, WAVELENGTHS.size)
    modes, onto = leading_modes(stacked.T @ stacked, _SCATTER_MODES)
    greys = np.outer(_GREY + (_GREY_OF_STARS - _GREY) * stars, onto.sum(axis=0))
    lanes = []
    for factor, size, grey, shares in zip(
        factors, spread, greys, luminosity_shares(fit.mean(*places), places[1]), strict=True
    ):
        amounts = factor @ onto @ at_fixed_luminosity(modes, shares)
        # Each channel is scaled by its own scatter, so that the faint, uncertain ones do not dominate the leading
        # modes.
        relative = amounts @ modes * IMPORTANCE / size
        leading = np.linalg.eigh(relative @ relative.T)[1].T[:-_RANK:-1] @ amounts
        lanes.append(np.vstack([leading * np.sign(leading.sum(axis=1, keepdims=True)), grey]).T)
    coefficients = np.reshape(lanes, (*(knots.size for knots in SCATTER_KNOTS), -1))
    return {
        "scatter": Spline(SCATTER_KNOTS, to_binary_places(coefficients, 10)),
        "scatter_basis": Spline((), to_binary_places(modes, 16).ravel()),
    }


def fit_atmosphere(
    data: Path, *, without_grids: Iterable[str] = (), without_dwarfs: Iterable[str] = ()
) -> dict[str, Spline]:
    """Fit the mean spectrum of real objects over (log g, ln T_eff), and their scatter about it.

    Parameters
    ----------
    data : Path
        The folder of published tables.
    without_grids : iterable of str
        Families to leave out, from `grids.FAMILIES`.
    without_dwarfs : iterable of str
        Names of dwarfs to leave out, from `dwarfs.read_dwarfs`.

    Returns
    -------
    dict of str to Spline
        ``wavelengths`` has the channels in µm. ``spectra`` has amplitudes, and ``spectral_basis`` a flattened
        (amplitudes, channels) basis; their product is ln of the surface flux in W m-2 µm-1. ``scatter`` has a flattened
        (P, K) factor F at each spline coefficient, and ``scatter_basis`` a flattened (P, channels) basis B; the scale
        matrix of ln flux is the sum of BᵀF FᵀB over the coefficients, weighted by their B-splines. ``spectral_type`` is
        the table of `spectral_type_table`.
    """
    dwarfs, left_out = read_dwarfs(data), frozenset(without_dwarfs)
    names = [dwarf.name for dwarf in dwarfs]
    if strays := left_out - set(names):
        raise unknown("dwarf", min(strays), names)
    statistics = grid_statistics(data, checked_families(without_grids))
    used = [dwarf for dwarf in dwarfs if dwarf.name not in left_out]
    fit = calibrate(data, statistics, used)
    tables = {"wavelengths": Spline((), WAVELENGTHS), **_mean_tables(fit.mean), **_scatter_tables(statistics, fit)}
    if any(np.isfinite(dwarf.spectral_type) for dwarf in used):
        types = spectral_type_table(data, fit.mean, Scatter(tables, DEGREES_OF_FREEDOM), used)
        tables[TYPES] = Spline(types.knots, to_binary_places(types.coefficients, 8))
    return tables
