"""The mean spectrum of the published grids and their covariance, before any correction by real dwarfs.

Partial spectra and tables of bands are first completed, by conditioning on the grids that are whole.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path

import numpy as np
from scipy.linalg import khatri_rao

from cooltrack_retrieval.compile.emission import Plane
from cooltrack_retrieval.model.scatter import coefficient_places
from cooltrack_retrieval.model.spline import Knots, Spline
from cooltrack_retrieval.units import Array

from .channels import (
    WAVELENGTHS,
    bolometric_weights,
    cooled,
    dust_modes,
    fine_modes,
    level_weights,
    levels_of,
    luminosity_shares,
    normalised,
    smooth_modes,
    wien_exponent,
)
from .grids import BandTable, SpectralGrid, band_tables, spectral_grids

# The widths of the kernels, in log g and in t.
MEAN_WIDTHS = (0.6, 0.1)
SCATTER_WIDTHS = (0.6, 0.1)
_DENSITY_WIDTHS = (0.4, 0.08)
# The ridge on the local plane's constant, and its slopes in log g and t. Far from all nodes it flattens the trend with
# gravity.
_RIDGE = np.diag([0.0, 0.05, 1e-4])

_BLUE = WAVELENGTHS < 0.61
_BIN = 14  # channels
_CELL = 0.15  # in t
# Errors in ln flux: of a bin, and of the luminosity.
_BIN_ERROR, _LUMINOSITY_ERROR = 0.04, 0.02
# In K. Hotter spectra lack so little flux that their own departures from σT⁴ exceed it, so it is not used to complete
# them.
_HOTTEST_HELD_TO_LUMINOSITY = 850
_COLDEST_SPECTRA = 200

_LOG_G, _T = (2.3, 6.0), (float(np.log(90)), float(np.log(4400)))
MEAN_KNOTS: Plane = Knots("log_g", *_LOG_G, 12), Knots("t", *_T, 76)
SCATTER_KNOTS: Plane = Knots("log_g", *_LOG_G, 10), Knots("t", *_T, 46)

# Colder spectra are those of this t, with their brightness temperatures scaled.
COLDEST_GRIDS = float(np.log(150))

_MODES = 110
_LEVELLING = 0.15  # in log g
# The fraction of the grids' variance that is given generic smooth correlations, since a few codes cannot determine the
# true ones.
_FREED_SHARE = 0.15
# In ln flux: a smooth departure that is allowed even where the grids agree.
_SMOOTH_FLOOR = 0.05
# The floor and the fraction for features as narrow as a bin of the real spectra, and their extra weight in the choice
# of modes.
_FINE_FLOOR, _FINE_SHARE, _FINE_WEIGHT = 0.03, 0.02, 10.0
# The size of `dust_modes`, which no grid has, by T_eff.
_DUST = {700: 0.0, 1050: 0.22, 2000: 0.22, 2800: 0.1}
# How much each channel counts when modes are dropped. Few objects are measured in the optical.
IMPORTANCE = np.interp(np.log(WAVELENGTHS), np.log([0.6, 1.0, 5.0, 6.0]), [0.2, 1.0, 1.0, 0.6])


def squared_distances(points: tuple[Array, Array], others: tuple[Array, Array], widths: tuple[float, float]) -> Array:
    """Return the squared distances, (points, others), between two sets of (log g, t), in ``widths``."""
    return ((points[0][:, None] - others[0]) / widths[0]) ** 2 + ((points[1][:, None] - others[1]) / widths[1]) ** 2


class GridBlend:
    """The local mean and scatter of several grids of whole spectra, by kernel regression in (log g, t).

    Each grid counts by its weight, however many nodes it has.
    """

    def __init__(self, grids: Sequence[SpectralGrid]) -> None:
        self.points = np.concatenate([grid.log_g for grid in grids]), np.concatenate([grid.t for grid in grids])
        self.shapes = np.vstack([grid.shapes for grid in grids])
        self._weights = np.concatenate([grid.weight / _density(grid) for grid in grids])

    def kernel(self, log_g: Array, t: Array, widths: tuple[float, float]) -> Array:
        """Return the normalised weight of each node at each point, with the shape (points, nodes).

        The tails are longer than a Gaussian's, so that enough nodes count at a point beyond all grids to give it a
        slope.
        """
        weights = self._weights.copy()
        for x, nodes, width in zip((log_g, t), self.points, widths, strict=True):
            weights = weights * (1 + ((x[:, None] - nodes) / width) ** 2 / 12) ** -7.5
        return weights / weights.sum(axis=1, keepdims=True)

    def mean(self, log_g: Array, t: Array) -> Array:
        """Return the mean shape at each point, (points, channels), from a locally fitted plane."""
        places, which = np.unique(np.c_[log_g, t], axis=0, return_inverse=True)
        kernel = self.kernel(places[:, 0], places[:, 1], MEAN_WIDTHS)
        offsets = [
            (nodes - x[:, None]) / width for x, nodes, width in zip(places.T, self.points, MEAN_WIDTHS, strict=True)
        ]
        design = np.stack([np.ones_like(kernel), *offsets], axis=1)
        weighted = design * kernel[:, None]
        first_row = np.linalg.inv(weighted @ design.transpose(0, 2, 1) + _RIDGE)[:, :1]
        return ((first_row @ weighted)[:, 0] @ self.shapes)[which.ravel()]

    @cached_property
    def residuals(self) -> Array:
        """Each node's shape minus the mean at its log g and t, with the shape (nodes, channels)."""
        return self.shapes - self.mean(*self.points)

    def spread(self, log_g: Array, t: Array) -> Array:
        """Return the local rms of the residuals, with the shape (points, channels)."""
        return np.sqrt(self.kernel(log_g, t, SCATTER_WIDTHS) @ self.residuals**2)


def _density(grid: SpectralGrid) -> Array:
    """Return the local density of a grid's nodes at each of them."""
    points = grid.log_g, grid.t
    return np.exp(-0.5 * squared_distances(points, points, _DENSITY_WIDTHS)).sum(axis=1)


def _prior_factor(known: GridBlend, t: float) -> Array:
    """Return a factor, (modes, channels), of the covariance of a new grid about the known ones near t."""
    kernel = known.kernel(np.array([4.5]), np.array([t]), (2.0, SCATTER_WIDTHS[1]))[0]
    near = np.argsort(-kernel, kind="stable")[:300]
    rows = np.sqrt(kernel[near, None] / kernel[near].sum()) * known.residuals[near]
    spread = np.hypot(0.5 * np.linalg.norm(rows, axis=0), 0.1)
    # The flux is less certain on the Wien side, and at temperatures below those of the known spectra.
    wien = np.minimum(0.02 * wien_exponent(np.array(t))[0], 1.5) + np.interp(t, np.log([150, 300]), [1.0, 0.0])
    leading = np.linalg.eigh(rows @ rows.T)[1][:, -16:].T @ rows
    return np.vstack([leading, smooth_modes() * np.hypot(spread, wien), np.full(WAVELENGTHS.size, 0.05)])


def _conditioned(prior: Array, factor: Array, weights: Array, levels: Array, errors: Array, steps: int) -> Array:
    """Return the likeliest shape whose ``weights`` give ``levels``, by Gauss-Newton steps robust to outliers."""
    amounts, shape, variances = np.zeros(len(factor)), prior, errors**2
    for step in range(steps):
        parts = weights * np.exp(shape)
        totals = parts.sum(axis=1)
        misses, slopes = levels - np.log(totals), parts @ factor.T / totals[:, None]
        if step >= 4:
            variances = errors**2 + misses**2 / 4
        target = slopes.T @ np.linalg.solve(slopes @ slopes.T + np.diag(variances), misses + slopes @ amounts)
        amounts = target if step < 2 else 0.7 * target + 0.3 * amounts
        shape = prior + amounts @ factor
    return shape


class _SpectrumCompleter:
    """Completes partial spectra and tables of bands, with a prior from the grids that are ``whole``."""

    def __init__(self, whole: Sequence[SpectralGrid]) -> None:
        self._known = GridBlend(whole)
        self._factors: dict[int, Array] = {}

    def _factor(self, t: float) -> Array:
        cell = round(t / _CELL)
        if cell not in self._factors:
            self._factors[cell] = _prior_factor(self._known, cell * _CELL)
        return self._factors[cell]

    def _fitted(
        self, prior: Array, t: float, weights: Array, levels: Array, error: float, steps: int, held: bool
    ) -> Array:
        """Condition a prior shape on the finite ``levels``, and on σT_eff⁴ if it is ``held``."""
        present = np.isfinite(levels)
        weights, levels, errors = weights[present], levels[present], np.full(present.sum(), error)
        if held:
            weights = np.vstack([weights, bolometric_weights(np.array(t))])
            levels, errors = np.r_[levels, 0], np.r_[errors, _LUMINOSITY_ERROR]
        return _conditioned(prior, self._factor(t), weights, levels, errors, steps)

    def spectra(self, grid: SpectralGrid) -> SpectralGrid:
        """Return the grid with its missing channels filled."""
        member = np.arange(WAVELENGTHS.size) // _BIN
        bins = (member == np.unique(member)[:, None]).astype(float)[WAVELENGTHS[::_BIN] > 0.9]
        shapes = grid.shapes.copy()
        for shape, prior, t in zip(shapes, self._known.mean(grid.log_g, grid.t), grid.t, strict=True):
            if (missing := np.isnan(shape)).any():
                sums = bins @ np.exp(np.where(missing, 0, shape))
                levels = np.where(bins @ missing > 0, np.nan, np.log(sums))
                held = t < np.log(_HOTTEST_HELD_TO_LUMINOSITY)
                shape[missing] = self._fitted(prior, t, bins, levels, _BIN_ERROR, 2, held)[missing]
        return replace(grid, shapes=normalised(shapes, grid.t))

    def table(self, table: BandTable) -> SpectralGrid:
        """Return a grid of spectra that reproduce the table's magnitudes."""
        weights, template_t = level_weights(table.bands), np.maximum(table.t, np.log(_COLDEST_SPECTRA))
        priors = cooled(self._known.mean(table.log_g, template_t), template_t, table.t)
        rows = zip(priors, table.t, levels_of(table.magnitudes, table.bands, table.t), strict=True)
        shapes = np.array([self._fitted(prior, t, weights, levels, table.error, 7, True) for prior, t, levels in rows])
        return SpectralGrid(table.name, table.family, table.weight, table.log_g, table.t, normalised(shapes, table.t))


def _rows(grid: SpectralGrid, chosen: Array) -> SpectralGrid:
    return replace(grid, log_g=grid.log_g[chosen], t=grid.t[chosen], shapes=grid.shapes[chosen])


def _with_blue_ends(grids: Sequence[SpectralGrid]) -> list[SpectralGrid]:
    """Extend the spectra that start near 0.6 µm down to 0.5 µm, with the mean slope of the others."""
    join = int(_BLUE.sum())
    donors = GridBlend([_rows(grid, has) for grid in grids if (has := np.isfinite(grid.shapes[:, 0])).any()])
    runs = donors.shapes[:, : join + 1] - donors.shapes[:, join, None]
    filled = []
    for grid in grids:
        shapes = grid.shapes.copy()
        for shape, run in zip(shapes, donors.kernel(grid.log_g, grid.t, SCATTER_WIDTHS) @ runs, strict=True):
            first = int(np.argmax(np.isfinite(shape)))
            shape[:first] = shape[first] + run[:first] - run[first]
        filled.append(replace(grid, shapes=shapes))
    return filled


@cache
def whole_grids(data: Path, without: frozenset[str] = frozenset()) -> tuple[SpectralGrid, ...]:
    """Return every grid and table, except the families in ``without``, as whole spectra of exactly σT_eff⁴.

    Spectra that reach 13.5 µm are completed from those that reach 30 µm, then those that end at 6 µm from both, and
    then the tables from all. Only two families reach 30 µm. If one of them is left out, it is still used to complete
    the others beyond 13.5 µm, and for the fine structure of tables that no other grid is near.
    """
    grids = _with_blue_ends(spectral_grids(data))
    known = [_rows(grid, has) for grid in grids if (has := np.isfinite(grid.shapes[:, -1])).any()]
    known = [replace(grid, shapes=normalised(grid.shapes, grid.t)) for grid in known]
    used = [grid for grid in grids if grid.family not in without]
    at_12 = int(np.searchsorted(WAVELENGTHS, 12))
    completer = _SpectrumCompleter(known)
    partly = [
        _rows(grid, has)
        for grid in used
        if (has := np.isfinite(grid.shapes[:, at_12]) & np.isnan(grid.shapes[:, -1])).any()
    ]
    known += [completer.spectra(grid) for grid in partly]
    completer = _SpectrumCompleter([_down_weighted(grid, without) for grid in known])
    whole = [completer.spectra(grid) for grid in used]
    completer = _SpectrumCompleter(
        [*whole, *(_down_weighted(grid, without) for grid in known if grid.family in without)]
    )
    return (*whole, *(completer.table(table) for table in band_tables(data) if table.family not in without))


def _down_weighted(grid: SpectralGrid, without: frozenset[str]) -> SpectralGrid:
    """Lower the weight of a grid that is left out, so that it counts only where no other grid is near."""
    return replace(grid, weight=0.01 * grid.weight) if grid.family in without else grid


@dataclass(frozen=True)
class GridStatistics:
    """The grids' mean and covariance: a shape is ``mean + z @ root @ modes``, for a standard normal z.

    Attributes
    ----------
    mean : Spline
        The mean shape, on `MEAN_KNOTS`.
    modes : array, shape (modes, channels)
        The basis of the scatter. The first mode is grey.
    roots : array, shape (nodes, modes, modes)
        The symmetric square root of the modes' covariance at each of `scatter_nodes`.
    """

    mean: Spline
    modes: Array
    roots: Array


def lattice(log_g: Array, t: Array) -> tuple[Array, Array]:
    """Return every combination of log g and t, with t running fastest."""
    return np.repeat(log_g, t.size), np.tile(t, log_g.size)


def scatter_nodes() -> tuple[Array, Array]:
    """Return the log g and t at which each B-spline of `SCATTER_KNOTS` peaks."""
    return lattice(*map(coefficient_places, SCATTER_KNOTS))


def coefficient_weights(log_g: Array, t: Array) -> Array:
    """Return the value of each B-spline of `SCATTER_KNOTS` at each point, as (points, nodes)."""
    across, along = (
        knots.basis(np.clip(x, knots.low, knots.high)) for knots, x in zip(SCATTER_KNOTS, (log_g, t), strict=True)
    )
    return khatri_rao(across.T, along.T).T


def mean_nodes() -> tuple[Array, Array]:
    """Return the log g and t at which the mean is computed, which are the breaks of `MEAN_KNOTS`."""
    return lattice(*(knots.breaks for knots in MEAN_KNOTS))


def through_mean_nodes(values: Array) -> Spline:
    """Return the spline through values, (nodes, lanes), at `mean_nodes`."""
    nodes = [knots.breaks for knots in MEAN_KNOTS]
    return Spline.through(MEAN_KNOTS, nodes, values.reshape(nodes[0].size, nodes[1].size, -1))


def _clamped_to_grids(log_g: Array, t: Array) -> tuple[Array, Array]:
    """Clamp points smoothly to the grids: above log g of about 3, and below what a cold object reaches."""
    t = np.maximum(t, COLDEST_GRIDS)
    lowest, highest = np.interp(t, np.log([150, 500]), [2.6, 3.0]), 3.9 + 1.6 * (t - COLDEST_GRIDS)
    above, below = (_LEVELLING * np.logaddexp(0, excess / _LEVELLING) for excess in (log_g - highest, lowest - log_g))
    return log_g - above + below, t


def leading_modes(second_moment: Array, count: int) -> tuple[Array, Array]:
    """Return a grey mode and the leading other modes of a covariance between channels.

    The modes have the shape (count, channels). The second result, (channels, count), projects a spectrum onto them.
    """
    grey = IMPORTANCE / np.linalg.norm(IMPORTANCE)
    not_grey = np.eye(grey.size) - np.outer(grey, grey)
    weighted = not_grey @ (IMPORTANCE[:, None] * second_moment * IMPORTANCE) @ not_grey
    vectors = np.vstack([grey, np.linalg.eigh(weighted)[1].T[:-count:-1]])
    # An eigenvector's sign is arbitrary. Fix it, so that a rebuild gives the same file.
    vectors *= np.sign(vectors[np.arange(count), abs(vectors).argmax(axis=1)])[:, None]
    return vectors / IMPORTANCE, (vectors * IMPORTANCE).T


def at_fixed_luminosity(modes: Array, shares: Array) -> Array:
    """Return the matrix that adds to amplitudes of ``modes`` the grey term that keeps the luminosity."""
    brightening = modes @ shares
    return np.eye(len(modes)) - np.outer(brightening / brightening[0], np.eye(len(modes))[0])


def symmetric_root(covariances: Array) -> Array:
    """Return the symmetric square root of each of a stack of covariance matrices, which may be singular."""
    variances, vectors = np.linalg.eigh(covariances)
    return (vectors * np.sqrt(np.maximum(variances, 0))[:, None]) @ vectors.transpose(0, 2, 1)


@cache
def grid_statistics(data: Path, without: frozenset[str] = frozenset()) -> GridStatistics:
    """Return the mean and covariance of every grid, except the families in ``without``."""
    blend, nodes, places = GridBlend(whole_grids(data, without)), mean_nodes(), scatter_nodes()
    reached = _clamped_to_grids(*nodes)
    mean = through_mean_nodes(normalised(cooled(blend.mean(*reached), reached[1], nodes[1]), nodes[1]))
    places = _clamped_to_grids(*places)
    kernel, spread = blend.kernel(*places, SCATTER_WIDTHS), blend.spread(*places)
    free = np.sqrt(_FREED_SHARE * spread**2 + _SMOOTH_FLOOR**2)
    fine = np.sqrt(_FINE_SHARE * spread**2 + _FINE_FLOOR**2)
    # Every node counts equally in the choice of modes, though the cold ones scatter far more.
    influence = 1 / np.median(spread, axis=1) ** 2
    moment = blend.residuals.T * (influence @ kernel) @ blend.residuals
    moment += (free.T * influence @ free) * (smooth_modes().T @ smooth_modes())
    moment += _FINE_WEIGHT * (fine.T * influence @ fine) * (fine_modes().T @ fine_modes())
    dust = np.interp(places[1], np.log(list(_DUST)), list(_DUST.values()))
    moment += (influence @ dust**2) * dust_modes().T @ dust_modes()
    modes, onto = leading_modes(moment, _MODES)
    amounts, covariances = blend.residuals @ onto, []
    for weights, wide, narrow, dusty, shares in zip(
        kernel, free, fine, dust, luminosity_shares(mean(*places), places[1]), strict=True
    ):
        smooth = np.vstack([smooth_modes() * wide, fine_modes() * narrow, dust_modes() * dusty]) @ onto
        keep = at_fixed_luminosity(modes, shares)
        covariances.append(keep.T @ ((1 - _FREED_SHARE) * amounts.T * weights @ amounts + smooth.T @ smooth) @ keep)
    return GridStatistics(mean, modes, symmetric_root(np.array(covariances)))
