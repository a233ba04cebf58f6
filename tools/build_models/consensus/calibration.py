"""Corrects the grids' mean and covariance with real dwarfs.

In the coordinates z of `GridStatistics`, the grids predict that a dwarf is standard normal. Here it is a Student t. Its
mean m(log g, t) is a Gaussian process, and its scale matrix A(log g, t) tends to a multiple of the identity where
dwarfs are few. The data constrain only a few directions of z; the rest of the spectrum follows from the grids'
covariance.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csr_array

from cooltrack_retrieval.model.spline import Spline
from cooltrack_retrieval.units import DILUTION, LN10, LOG_L_UNIT, MAG_PER_LN, STEFAN_BOLTZMANN, Array

from .channels import level_weights, levels_of, luminosity_shares, matern, normalised
from .dwarf_spectra import BinnedSpectrum, binned, read_spectra
from .dwarfs import Dwarf
from .evolution import blend, consensus_tracks
from .evolution_errors import RADIUS_MASSES, radius_errors
from .grid_blend import (
    GridStatistics,
    coefficient_weights,
    mean_nodes,
    scatter_nodes,
    squared_distances,
    through_mean_nodes,
)
from .measured_masses import with_radii

_LOG_L_WINDOW = 0.04

DEGREES_OF_FREEDOM = 5.0
# The scale of the half-normal prior on the white scatter that is left in each band, in mag.
MODEL_ERROR_SCALE = 0.03

_WHITE, _WHITE_IN_A_BIN = 0.02, 0.012  # mag
# A bin of lower signal to noise is compared in flux, since its logarithm would be biased high.
_LEAST_SIGNAL = 5.0
# The Gaussian process is a sum of parts, each with a variance and length scales in log g and t.
_PARTS = ((0.4, (3.0, 0.4)), (0.3, (1.0, 0.35)), (0.15, (1.5, 0.1)))
# The widths of the kernel that weights the dwarfs near a node: in log g, and in t by T_eff. It is wider among the few
# cold dwarfs and the stars.
_LOG_G_REACH, _T_REACHES = 0.3, {600: 0.2, 950: 0.06, 2700: 0.06, 3100: 0.12}
# The grids' covariance counts as this many dwarfs.
_GRIDS_WEIGHT = 2.5
# The prior scale matrix as a multiple of the grids' covariance: among many dwarfs, and far from any, where the mean is
# uncertain too.
_SCALE_AMONG_DWARFS, _SCALE_FAR_FROM_DWARFS = 0.45, 1.1
# The share of a published error in log L, less the parallax's, that is independent of the photometry.
_OWN_SHARE_OF_ERROR = 0.5
_FIRST_LOG_L, _UNKNOWN_LN_L = -6.3, 0.5
_ROUNDS, _SCALE_STEPS, _INNER_FOLDS = 3, 10, 6
_LEAST_VARIANCE = 2e-3  # of a direction of the process that is kept
_MOST_VARIANCE = 1e6  # of a bin with no signal


@dataclass(frozen=True)
class DwarfLocation:
    """A dwarf's log g (cgs) and t = ln T_eff, and their standard deviations, at a given luminosity."""

    log_g: float
    t: float
    log_g_error: float
    t_error: float


@cache
def _population(data: Path) -> tuple[Array, Array, Array, Array]:
    """Return the tracks' points: their ages, log L, (log g, ln R, error of ln R), and their steps in ln M."""
    tracks = consensus_tracks(data)
    masses, which = np.unique(tracks["mass"], return_inverse=True)
    log_l = LOG_L_UNIT + np.log10(tracks["radius"] ** 2 * tracks["temperature"] ** 4)
    error = np.interp(np.log(tracks["mass"]), np.log(RADIUS_MASSES), radius_errors(blend(data), with_radii(data)))
    values = np.stack([tracks.log_g, np.log(tracks["radius"]), error])
    return tracks["age"], log_l, values, np.gradient(np.log(masses))[which]


def locate(data: Path, dwarf: Dwarf, log_l: float) -> DwarfLocation:
    """Return the gravity and temperature of a dwarf with this log L, from the tracks and a prior flat in ln M.

    The errors include that of the radius. A fit samples that error, so the calibration must not count it as scatter.
    """
    age, model_log_l, values, step = _population(data)
    near = (abs(model_log_l - log_l) < 0.5) & (age >= dwarf.ages[0]) & (age <= dwarf.ages[1])
    weights = step[near] * np.exp(-0.5 * ((model_log_l[near] - log_l) / _LOG_L_WINDOW) ** 2)
    if dwarf.is_field:
        weights *= age[near]  # the tracks' points are even in ln age
    values = values[:, near]
    mean = np.average(values, axis=1, weights=weights)
    spread = np.sqrt(np.average((values - mean[:, None]) ** 2, axis=1, weights=weights))
    t = (log_l - LOG_L_UNIT) * LN10 / 4 - mean[1] / 2
    return DwarfLocation(float(mean[0]), float(t), float(spread[0]), float(np.hypot(spread[1], mean[2]) / 2))


@dataclass(frozen=True)
class Calibration:
    """The corrected mean shape, and the scale matrix of z, (nodes, modes, modes), at each of `scatter_nodes`."""

    mean: Spline
    scales: Array


@dataclass(frozen=True)
class _Linearised:
    """One dwarf's bands and spectral bins, linearised about a mean: ``misses = slopes @ z + noise``.

    Attributes
    ----------
    at : DwarfLocation
        The dwarf's gravity and temperature.
    misses : array, shape (data,)
        The residuals from the mean, in ln flux.
    slopes : array, shape (data, modes)
        Their derivatives with respect to z.
    noise : array, shape (data, data)
        Their covariance from the measurements, and from the uncertain gravity, temperature and luminosity.
    brightening : array, shape (data,)
        The derivative of the predicted ln flux with respect to ln L.
    """

    at: DwarfLocation
    misses: Array
    slopes: Array
    noise: Array
    brightening: Array

    def covariance(self, scale: Array) -> Array:
        """Return the covariance of the residuals, given the scale matrix of z at the dwarf."""
        return self.slopes @ scale @ self.slopes.T + self.noise

    def shifted(self, offset: Array) -> "_Linearised":
        """Return the dwarf linearised about a mean that is moved by ``offset`` in z."""
        return replace(self, misses=self.misses - self.slopes @ offset)

    def student_weight(self, precision: Array) -> float:
        """Return the dwarf's weight under a Student t, which is small for an outlier."""
        squares = float(self.misses @ precision @ self.misses)
        return (DEGREES_OF_FREEDOM + len(self.misses)) / (DEGREES_OF_FREEDOM + squares)

    def luminosity_step(self, scale: Array) -> float:
        """Return the change in the dwarf's log L that best fits its data."""
        pulls = np.linalg.solve(self.covariance(scale), self.brightening)
        return float(pulls @ self.misses / (pulls @ self.brightening)) / LN10


def _points(linearised: Sequence[_Linearised]) -> tuple[Array, Array]:
    return np.array([one.at.log_g for one in linearised]), np.array([one.at.t for one in linearised])


def _at_each(linearised: Sequence[_Linearised], matrices: Array) -> Array:
    """Interpolate matrices from `scatter_nodes` to each dwarf's gravity and temperature."""
    weights = csr_array(coefficient_weights(*_points(linearised)))
    return (weights @ matrices.reshape(len(matrices), -1)).reshape(len(linearised), *matrices.shape[1:])


def _process_covariance(points: tuple[Array, Array], others: tuple[Array, Array]) -> Array:
    return np.sum(
        [size * matern(np.sqrt(squared_distances(points, others, lengths))) for size, lengths in _PARTS], axis=0
    )


def _own_ln_l_error(dwarf: Dwarf) -> float:
    """Return the part of a dwarf's error in ln L that is independent of its photometry and parallax."""
    if dwarf.log_l is None:
        return _UNKNOWN_LN_L
    variance = (LN10 * dwarf.log_l[1]) ** 2 - (2 * dwarf.parallax[1] / dwarf.parallax[0]) ** 2
    return _OWN_SHARE_OF_ERROR * float(np.sqrt(max(variance, (LN10 * 0.02) ** 2)))


def _bins_against(spectrum: BinnedSpectrum, expected: Array) -> tuple[Array, Array]:
    """Return a spectrum's residuals from the ``expected`` fluxes, in ln flux, and their covariance."""
    strong = spectrum.flux > _LEAST_SIGNAL * spectrum.error
    level = np.median(spectrum.flux[strong] / expected[strong]) if strong.any() else 1.0
    reference = np.where(strong, spectrum.flux, np.maximum(level * expected, spectrum.flux))
    variances = (spectrum.error / reference) ** 2 + (_WHITE_IN_A_BIN / MAG_PER_LN) ** 2
    misses = np.log(reference / expected) + spectrum.flux / reference - 1
    return misses, np.diag(np.minimum(variances, _MOST_VARIANCE)) + spectrum.shifts.T @ spectrum.shifts


def _residuals_of(
    data: Path, dwarf: Dwarf, log_l: float, at: DwarfLocation, shapes: Array
) -> tuple[Array, Array, Array, Array]:
    """Compare a dwarf's bands and spectral bins with the mean.

    ``shapes`` holds the mean shape and its derivatives in log g and t. Returns ``misses``, ``noise`` and
    ``brightening`` as `_Linearised` has them, and each channel's fraction of each datum's flux.
    """
    spectra = [binned(spectrum, dwarf.spectral_type) for spectrum in read_spectra(data)[dwarf.name]]
    spectra = [spectrum for spectrum in spectra if spectrum.flux.size]
    magnitudes, errors = np.array(list(dwarf.photometry.values())).T
    ln_radius = (log_l - LOG_L_UNIT) * LN10 / 2 - 2 * at.t
    nearness = 2 * (np.log(dwarf.parallax[0] / 100) + ln_radius)
    weights, light = level_weights(dwarf.photometry), np.exp(shapes[0])
    levels = levels_of(magnitudes[None] + MAG_PER_LN * nearness, dwarf.photometry, np.array([at.t]))[0]
    to_flux = DILUTION * STEFAN_BOLTZMANN * np.exp(nearness + 4 * at.t)
    misses, noises = zip(
        (levels - np.log(weights @ light), np.diag(errors**2 + _WHITE**2) / MAG_PER_LN**2),
        *(_bins_against(spectrum, to_flux * spectrum.weights @ light) for spectrum in spectra),
        strict=True,
    )
    parts = np.vstack([weights, *(spectrum.weights for spectrum in spectra)]) * light
    parts /= parts.sum(axis=1, keepdims=True)
    along_log_g, along_t = shapes[1:] @ parts.T
    # The parallax scales the bands and the luminosity alike, and so moves only the temperature.
    t_error = np.hypot(at.t_error, dwarf.parallax[1] / dwarf.parallax[0] / 2)
    brightening = 1 + along_t / 4
    shifts = np.array([at.log_g_error * along_log_g, t_error * along_t, _own_ln_l_error(dwarf) * brightening])
    return np.concatenate(misses), block_diag(*noises) + shifts.T @ shifts, brightening, parts


def _linearise(
    data: Path, statistics: GridStatistics, mean: Spline, dwarfs: Sequence[Dwarf], log_l: Array
) -> list[_Linearised]:
    """Linearise each dwarf about ``mean``, at the given log L."""
    places = [locate(data, dwarf, value) for dwarf, value in zip(dwarfs, log_l, strict=True)]
    log_g, t = np.array([(at.log_g, at.t) for at in places]).T
    shapes = np.stack(
        [
            mean(log_g, t),
            (mean(log_g + 0.2, t) - mean(log_g - 0.2, t)) / 0.4,
            (mean(log_g, t + 0.03) - mean(log_g, t - 0.03)) / 0.06,
        ],
        axis=1,
    )
    shares, linearised = luminosity_shares(shapes[:, 0], t), []
    for dwarf, value, at, own_shapes, own_shares in zip(dwarfs, log_l, places, shapes, shares, strict=True):
        misses, noise, brightening, parts = _residuals_of(data, dwarf, value, at, own_shapes)
        linearised.append(_Linearised(at, misses, (parts - own_shares) @ statistics.modes.T, noise, brightening))
    return [
        replace(one, slopes=one.slopes @ root)
        for one, root in zip(linearised, _at_each(linearised, statistics.roots), strict=True)
    ]


def _solve_process(linearised: Sequence[_Linearised], offsets: Array, scales: Array, used: Array) -> Array:
    """Solve for the Gaussian process's weights, (dwarfs, fits, modes), in several fits at once.

    Each column of ``used`` selects the dwarfs of one fit, and ``offsets`` is what the process has already added to the
    mean at each dwarf. There are tens of thousands of data, so they are whitened and the system is solved by conjugate
    gradients. All the fits share each product with the matrix, so this takes 0.6 of the time of scipy's ``cg``.
    """
    slopes, targets = [], []
    for one, offset, scale in zip(linearised, offsets, _at_each(linearised, scales), strict=True):
        whiten = np.linalg.inv(np.linalg.cholesky(one.covariance(scale)))
        whiten *= np.sqrt(one.student_weight(whiten.T @ whiten))
        slopes.append(whiten @ one.slopes)
        targets.append(whiten @ one.shifted(-offset).misses)
    sizes = [len(target) for target in targets]
    mask, ends = np.repeat(used, sizes, axis=0), np.cumsum(sizes)[:-1]
    variances, directions = np.linalg.eigh(_process_covariance(_points(linearised), _points(linearised)))
    root = (directions * np.sqrt(abs(variances)))[:, variances > _LEAST_VARIANCE]

    def weights_of(pulls: Array) -> Array:
        return np.array([part.T @ own for part, own in zip(np.split(pulls, ends), slopes, strict=True)])

    residual = mask * np.concatenate(targets)[:, None]
    solution, direction = np.zeros_like(residual), residual
    first = size = np.sum(residual**2, axis=0)
    while np.any(size > 1e-5 * first):
        moved = np.tensordot(root, np.tensordot(root.T, weights_of(direction), axes=1), axes=1)
        image = direction + mask * np.vstack([own @ z.T for own, z in zip(slopes, moved, strict=True)])
        step = size / np.sum(direction * image, axis=0)
        solution, residual = solution + step * direction, residual - step * image
        size, last = np.sum(residual**2, axis=0), size
        direction = residual + size / last * direction
    return np.tensordot(root / np.sum(root**2, axis=0), np.tensordot(root.T, weights_of(solution), axes=1), axes=1)


def _dwarf_weights(points: tuple[Array, Array]) -> Array:
    """Return the weight of each dwarf at each of `scatter_nodes`, with the shape (nodes, dwarfs)."""
    log_g, t = (x[:, None] for x in scatter_nodes())
    reach = np.interp(t, np.log(list(_T_REACHES)), list(_T_REACHES.values()))
    return np.exp(-0.5 * (((log_g - points[0]) / _LOG_G_REACH) ** 2 + ((t - points[1]) / reach) ** 2))


def _fit_scales(linearised: Sequence[_Linearised], scales: Array) -> Array:
    """Update the scale matrices by expectation-maximisation, averaging at each node over the dwarfs near it."""
    near = _dwarf_weights(_points(linearised))
    total = _GRIDS_WEIGHT + near.sum(axis=1)[:, None, None]
    multiple = _SCALE_AMONG_DWARFS + (_SCALE_FAR_FROM_DWARFS - _SCALE_AMONG_DWARFS) * np.sqrt(_GRIDS_WEIGHT / total)
    prior = _GRIDS_WEIGHT * multiple * np.eye(scales.shape[-1])
    for _ in range(_SCALE_STEPS):
        moments = _at_each(linearised, scales)
        for one, moment in zip(linearised, moments, strict=True):
            cross = one.slopes @ moment
            precision = np.linalg.inv(cross @ one.slopes.T + one.noise)
            pulls = precision @ one.misses
            moment += cross.T @ (one.student_weight(precision) * np.outer(pulls, pulls) - precision) @ cross
        scales = (prior + np.tensordot(near, moments, axes=1)) / total
    return scales


def _luminosity_steps(linearised: Sequence[_Linearised], scales: Array) -> Array:
    return np.array(
        [one.luminosity_step(scale) for one, scale in zip(linearised, _at_each(linearised, scales), strict=True)]
    )


def _corrected(statistics: GridStatistics, points: tuple[Array, Array], process: Array) -> Spline:
    """Return the grids' mean plus the Gaussian process, renormalised to σT_eff⁴."""
    nodes = mean_nodes()
    roots = np.tensordot(coefficient_weights(*nodes), statistics.roots, axes=1)
    amounts = ((_process_covariance(nodes, points) @ process)[:, None] @ roots)[:, 0]
    return through_mean_nodes(normalised(statistics.mean(*nodes) + amounts @ statistics.modes, nodes[1]))


def _first_luminosities(data: Path, statistics: GridStatistics, dwarfs: Sequence[Dwarf], scales: Array) -> Array:
    """Return each dwarf's published log L, or for a cold one the value that its bands give on the grids."""
    log_l = np.array([_FIRST_LOG_L if dwarf.log_l is None else dwarf.log_l[0] for dwarf in dwarfs])
    if rows := [row for row, dwarf in enumerate(dwarfs) if dwarf.log_l is None]:
        for _ in range(6):
            linearised = _linearise(data, statistics, statistics.mean, [dwarfs[row] for row in rows], log_l[rows])
            log_l[rows] += np.clip(_luminosity_steps(linearised, scales), -0.3, 0.3)
    return log_l


def calibrate(data: Path, statistics: GridStatistics, dwarfs: Sequence[Dwarf]) -> Calibration:
    """Fit the mean and the scale matrices in turn. The scales use residuals from a mean fitted without the dwarf."""
    fit = Calibration(
        statistics.mean, np.tile(_SCALE_FAR_FROM_DWARFS * np.eye(len(statistics.modes)), (len(statistics.roots), 1, 1))
    )
    if not dwarfs:
        return fit
    log_l, rows = _first_luminosities(data, statistics, dwarfs, fit.scales), np.arange(len(dwarfs))
    unpublished = np.array([dwarf.log_l is None for dwarf in dwarfs])
    folds = np.argsort(np.argsort(log_l, kind="stable")) % _INNER_FOLDS
    used = folds[:, None] != np.arange(_INNER_FOLDS + 1)  # the last fit uses every dwarf
    offsets = np.zeros((len(dwarfs), len(statistics.modes)))
    for _ in range(_ROUNDS):
        linearised = _linearise(data, statistics, fit.mean, dwarfs, log_l)
        process, points = _solve_process(linearised, offsets, fit.scales, used), _points(linearised)
        moves = np.tensordot(_process_covariance(points, points), process, axes=1) - offsets[:, None]
        held_out = list(map(_Linearised.shifted, linearised, moves[rows, folds]))
        fit = Calibration(_corrected(statistics, points, process[:, -1]), _fit_scales(held_out, fit.scales))
        offsets += moves[:, -1]
        log_l += unpublished * _luminosity_steps(list(map(_Linearised.shifted, linearised, moves[:, -1])), fit.scales)
    return fit
