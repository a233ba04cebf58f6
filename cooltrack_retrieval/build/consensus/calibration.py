"""Corrects the grids' mean and covariance by real dwarfs.

In the coordinates z of `Theory`, the grids say that a dwarf is standard normal. Here it is a Student t with a mean
m(log g, t), which is a Gaussian process, and a scale matrix A(log g, t), which leans to the identity where dwarfs are
few. The bands see only a few directions of z; the rest of the spectrum follows through the grids' covariance.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...forward.spline import Spline
from ...units import LN10, LOG_L_UNIT, MAG_PER_LN, Array
from .blend import squared_distances
from .channels import level_weights, levels_of, luminosity_shares, matern, normalised
from .dwarfs import Dwarf
from .placing import Place, place
from .theory import Theory, coefficient_weights, mean_nodes, scatter_places, through_mean_nodes

DEGREES_OF_FREEDOM = 5.0
# The scale of the half-normal prior on the white scatter that is left in each band, in mag.
MODEL_ERROR_SCALE = 0.03

_WHITE = 0.02  # mag
# The mean's process is a sum of parts: each one's variance, and its lengths in log g and t.
_PARTS = ((0.4, (3.0, 0.4)), (0.3, (1.0, 0.35)), (0.15, (1.5, 0.1)))
# How far in log g and in t a place looks for dwarfs: in t, further among the few cold ones than at the L/T transition.
_LOG_G_REACH, _T_REACH_COLD, _T_REACH_WARM = 0.3, 0.2, 0.06
# The grids' covariance counts as this many dwarfs.
_GRIDS_WORTH = 2.5
# The multiple of it that holds among many dwarfs, and that which holds far from any, where the mean is in doubt too.
_SCALE_AMONG_DWARFS, _SCALE_ALONE = 0.45, 1.1
# The share of a published error in log L, less the parallax's, that is independent of the photometry.
_OWN_SHARE_OF_ERROR = 0.5
_FIRST_LOG_L, _UNKNOWN_LN_L = -6.3, 0.5
_ROUNDS, _SCALE_STEPS, _INNER_FOLDS = 3, 10, 6
_MISSING = 1e6  # the variance of a band that a dwarf lacks


@dataclass(frozen=True)
class Calibration:
    """The mean shape, and the scale matrix of z at each of `scatter_places`."""

    mean: Spline
    scales: Array


@dataclass(frozen=True)
class _Linearised:
    """The dwarfs' bands about a mean: ``misses = slopes @ z + noise``, padded to one count of bands.

    Attributes
    ----------
    misses : (dwarfs, bands), in ln flux.
    slopes : (dwarfs, bands, modes).
    noise : (dwarfs, bands, bands), from the measurements and from not knowing a dwarf's place.
    brightening : (dwarfs, bands), the change of the misses with a change in ln L.
    """

    points: tuple[Array, Array]
    misses: Array
    slopes: Array
    noise: Array
    brightening: Array

    def covariances(self, scales: Array) -> Array:
        """Of each dwarf's misses, given the scale matrices at the coefficients' places."""
        local = np.tensordot(coefficient_weights(*self.points), scales, axes=1)
        return self.slopes @ local @ self.slopes.transpose(0, 2, 1) + self.noise


def _process_covariance(points: tuple[Array, Array], others: tuple[Array, Array]) -> Array:
    return np.sum(
        [size * matern(np.sqrt(squared_distances(points, others, lengths))) for size, lengths in _PARTS], axis=0
    )


def _own_ln_l_error(dwarf: Dwarf) -> float:
    if dwarf.log_l is None:
        return _UNKNOWN_LN_L
    variance = (LN10 * dwarf.log_l[1]) ** 2 - (2 * dwarf.parallax[1] / dwarf.parallax[0]) ** 2
    return _OWN_SHARE_OF_ERROR * float(np.sqrt(max(variance, (LN10 * 0.02) ** 2)))


def _bands_of(dwarf: Dwarf, log_l: float, at: Place, shapes: Array, weights: Array) -> tuple[Array, Array, Array]:
    """A dwarf's misses, their noise and their change with ln L. ``shapes`` are the mean, and its two slopes."""
    magnitudes, errors = np.array(list(dwarf.photometry.values())).T
    ln_radius = (log_l - LOG_L_UNIT) * LN10 / 2 - 2 * at.t
    magnitudes = magnitudes + 5 * np.log10(dwarf.parallax[0] / 100) + 2 * MAG_PER_LN * ln_radius
    parts = weights * np.exp(shapes[0])
    misses = levels_of(magnitudes[None], dwarf.photometry, np.array([at.t]))[0] - np.log(parts.sum(axis=1))
    along_log_g, along_t = shapes[1:] @ parts.T / parts.sum(axis=1)
    # The parallax scales the bands and the luminosity alike, and so moves only the temperature.
    t_error = np.hypot(at.t_error, dwarf.parallax[1] / dwarf.parallax[0] / 2)
    brightening = 1 + along_t / 4
    shifts = np.array([at.log_g_error * along_log_g, t_error * along_t, _own_ln_l_error(dwarf) * brightening])
    return misses, np.diag(errors**2 + _WHITE**2) / MAG_PER_LN**2 + shifts.T @ shifts, brightening


def _linearise(data: Path, theory: Theory, mean: Spline, dwarfs: Sequence[Dwarf], log_l: Array) -> _Linearised:
    places = [place(data, dwarf, value) for dwarf, value in zip(dwarfs, log_l, strict=True)]
    log_g, t = np.array([(at.log_g, at.t) for at in places]).T
    shapes = np.stack(
        [
            mean(log_g, t),
            (mean(log_g + 0.2, t) - mean(log_g - 0.2, t)) / 0.4,
            (mean(log_g, t + 0.03) - mean(log_g, t - 0.03)) / 0.06,
        ],
        axis=1,
    )
    shares = luminosity_shares(shapes[:, 0], t)
    names = sorted({band for dwarf in dwarfs for band in dwarf.photometry})
    weights_of = dict(zip(names, level_weights(names), strict=True))
    size = len(dwarfs), max(len(dwarf.photometry) for dwarf in dwarfs)
    misses, brightening, slopes = np.zeros(size), np.zeros(size), np.zeros((*size, len(theory.modes)))
    noise = np.tile(_MISSING * np.eye(size[1]), (size[0], 1, 1))
    for row, dwarf in enumerate(dwarfs):
        weights, own = np.array([weights_of[band] for band in dwarf.photometry]), slice(len(dwarf.photometry))
        found = _bands_of(dwarf, log_l[row], places[row], shapes[row], weights)
        misses[row, own], noise[row, own, own], brightening[row, own] = found
        parts = weights * np.exp(shapes[row, 0])
        slopes[row, own] = (parts / parts.sum(axis=1, keepdims=True) - shares[row]) @ theory.modes.T
    roots = np.tensordot(coefficient_weights(log_g, t), theory.roots, axes=1)
    return _Linearised((log_g, t), misses, slopes @ roots, noise, brightening)


def _solve_process(seen: _Linearised, targets: Array, covariances: Array, used: Array) -> Array:
    """The Gaussian process's weights, (dwarfs, fits, modes), for fits that each use the dwarfs in a column of ``used``.

    There are thousands of magnitudes, so the system is solved by conjugate gradients, on whitened bands.
    """
    whiten = np.linalg.inv(np.linalg.cholesky(covariances))
    slopes, kernel = whiten @ seen.slopes, _process_covariance(seen.points, seen.points)
    mask = used[:, :, None]
    residual = mask * (whiten @ targets[:, :, None]).transpose(0, 2, 1)
    solution, direction = np.zeros_like(residual), residual
    first = size = np.sum(residual**2, axis=(0, 2), keepdims=True)
    while np.any(size > 1e-6 * first):
        image = direction + mask * (np.tensordot(kernel, direction @ slopes, axes=1) @ slopes.transpose(0, 2, 1))
        step = size / np.sum(direction * image, axis=(0, 2), keepdims=True)
        solution, residual = solution + step * direction, residual - step * image
        size, last = np.sum(residual**2, axis=(0, 2), keepdims=True), size
        direction = residual + size / last * direction
    return solution @ slopes


def _typicality(seen: _Linearised, misses: Array, precisions: Array) -> Array:
    """Each dwarf's weight under a Student t, which is small for one that lies far out."""
    counts = np.count_nonzero(seen.brightening, axis=1)
    return (DEGREES_OF_FREEDOM + counts) / (DEGREES_OF_FREEDOM + np.einsum("ni,nij,nj->n", misses, precisions, misses))


def _nearness(points: tuple[Array, Array]) -> Array:
    """The weight of each dwarf at each of `scatter_places`, (places, dwarfs)."""
    log_g, t = (x[:, None] for x in scatter_places())
    reach = np.interp(t, np.log([600, 950]), [_T_REACH_COLD, _T_REACH_WARM])
    return np.exp(-0.5 * (((log_g - points[0]) / _LOG_G_REACH) ** 2 + ((t - points[1]) / reach) ** 2))


def _fit_scales(seen: _Linearised, misses: Array, scales: Array) -> Array:
    """Steps of expectation and maximisation, in which each place averages over the dwarfs near it."""
    near, weights = _nearness(seen.points), coefficient_weights(*seen.points)
    total = _GRIDS_WORTH + near.sum(axis=1)[:, None, None]
    multiple = _SCALE_AMONG_DWARFS + (_SCALE_ALONE - _SCALE_AMONG_DWARFS) * np.sqrt(_GRIDS_WORTH / total)
    prior = _GRIDS_WORTH * multiple * np.eye(scales.shape[-1])
    for _ in range(_SCALE_STEPS):
        local = np.tensordot(weights, scales, axes=1)
        cross = seen.slopes @ local
        precisions = np.linalg.inv(cross @ seen.slopes.transpose(0, 2, 1) + seen.noise)
        pulls = precisions @ misses[:, :, None]
        surprise = _typicality(seen, misses, precisions)[:, None, None] * pulls * pulls.transpose(0, 2, 1) - precisions
        moments = local + cross.transpose(0, 2, 1) @ surprise @ cross
        scales = (prior + np.tensordot(near, moments, axes=1)) / total
    return scales


def _luminosity_steps(seen: _Linearised, misses: Array, scales: Array) -> Array:
    """The change in each dwarf's log L that its bands ask for."""
    pulls = np.linalg.solve(seen.covariances(scales), seen.brightening[:, :, None])[:, :, 0]
    return np.sum(pulls * misses, axis=1) / np.sum(pulls * seen.brightening, axis=1) / LN10


def _corrected(theory: Theory, points: tuple[Array, Array], process: Array) -> Spline:
    nodes = mean_nodes()
    roots = np.tensordot(coefficient_weights(*nodes), theory.roots, axes=1)
    amounts = ((_process_covariance(nodes, points) @ process)[:, None] @ roots)[:, 0]
    return through_mean_nodes(normalised(theory.mean(*nodes) + amounts @ theory.modes, nodes[1]))


def _first_luminosities(data: Path, theory: Theory, dwarfs: Sequence[Dwarf], scales: Array) -> Array:
    """The published values; and for a cold dwarf, whose bands span most of its flux, what the grids make of those."""
    log_l = np.array([_FIRST_LOG_L if dwarf.log_l is None else dwarf.log_l[0] for dwarf in dwarfs])
    if rows := [row for row, dwarf in enumerate(dwarfs) if dwarf.log_l is None]:
        for _ in range(6):
            seen = _linearise(data, theory, theory.mean, [dwarfs[row] for row in rows], log_l[rows])
            log_l[rows] += np.clip(_luminosity_steps(seen, seen.misses, scales), -0.3, 0.3)
    return log_l


def calibrate(data: Path, theory: Theory, dwarfs: Sequence[Dwarf]) -> Calibration:
    """Fit the mean and the scales in turn. The scales see each dwarf's miss of a mean that was fitted without it."""
    fit = Calibration(theory.mean, np.tile(_SCALE_ALONE * np.eye(len(theory.modes)), (len(theory.roots), 1, 1)))
    if not dwarfs:
        return fit
    log_l, rows = _first_luminosities(data, theory, dwarfs, fit.scales), np.arange(len(dwarfs))
    unpublished = np.array([dwarf.log_l is None for dwarf in dwarfs])
    folds = np.argsort(np.argsort(log_l, kind="stable")) % _INNER_FOLDS
    used = folds[:, None] != np.arange(_INNER_FOLDS + 1)  # the last fit uses every dwarf
    offsets = np.zeros((len(dwarfs), len(theory.modes), 1))
    for _ in range(_ROUNDS):
        seen = _linearise(data, theory, fit.mean, dwarfs, log_l)
        covariances = seen.covariances(fit.scales)
        covariances /= _typicality(seen, seen.misses, np.linalg.inv(covariances))[:, None, None]
        targets = seen.misses + (seen.slopes @ offsets)[:, :, 0]
        process = _solve_process(seen, targets, covariances, used)
        fitted = np.tensordot(_process_covariance(seen.points, seen.points), process, axes=1)
        held_out = targets - (seen.slopes @ fitted[rows, folds, :, None])[:, :, 0]
        fit = Calibration(_corrected(theory, seen.points, process[:, -1]), _fit_scales(seen, held_out, fit.scales))
        offsets = fitted[:, -1, :, None]
        steps = _luminosity_steps(seen, targets - (seen.slopes @ offsets)[:, :, 0], fit.scales)
        log_l = np.where(unpublished, log_l + steps, log_l)
    return fit
