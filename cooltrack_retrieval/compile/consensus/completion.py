"""Makes whole spectra of partial ones and of tables of bands, by conditioning on the grids that are whole."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from ...units import Array
from .blend import SCATTER_WIDTHS, Blend
from .channels import (
    WAVELENGTHS,
    bolometric_weights,
    cooled,
    level_weights,
    levels_of,
    normalised,
    smooth_modes,
    wien_exponent,
)
from .grids import BandTable, SpectralGrid, band_tables, spectral_grids

_BLUE = WAVELENGTHS < 0.61
_BIN = 14  # channels
_CELL = 0.15  # in t
# Errors in ln flux: of a bin, and of the luminosity.
_BIN_ERROR, _LUMINOSITY_ERROR = 0.04, 0.02
# In K. Hotter spectra lack so little that their own misses of σT⁴ would outweigh it.
_HOTTEST_HELD_TO_LUMINOSITY = 850
_COLDEST_SPECTRA = 200


def _prior_factor(known: Blend, t: float) -> Array:
    """A factor, (modes, channels), of how a new grid may depart from the known ones near t."""
    kernel = known.kernel(np.array([4.5]), np.array([t]), (2.0, SCATTER_WIDTHS[1]))[0]
    near = np.argsort(-kernel, kind="stable")[:300]
    rows = np.sqrt(kernel[near, None] / kernel[near].sum()) * known.residuals[near]
    spread = np.hypot(0.5 * np.linalg.norm(rows, axis=0), 0.1)
    # The flux hangs more on details on the Wien side, and where the spectra at hand are too warm.
    wien = np.minimum(0.02 * wien_exponent(np.array(t))[0], 1.5) + np.interp(t, np.log([150, 300]), [1.0, 0.0])
    leading = np.linalg.eigh(rows @ rows.T)[1][:, -16:].T @ rows
    return np.vstack([leading, smooth_modes() * np.hypot(spread, wien), np.full(WAVELENGTHS.size, 0.05)])


def _conditioned(prior: Array, factor: Array, weights: Array, levels: Array, errors: Array, steps: int) -> Array:
    """The likeliest shape whose ``weights`` give ``levels``, by Gauss-Newton steps that let outliers go."""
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


class _Completer:
    def __init__(self, whole: Sequence[SpectralGrid]) -> None:
        self._known = Blend(whole)
        self._factors: dict[int, Array] = {}

    def _factor(self, t: float) -> Array:
        cell = round(t / _CELL)
        if cell not in self._factors:
            self._factors[cell] = _prior_factor(self._known, cell * _CELL)
        return self._factors[cell]

    def _fitted(
        self, prior: Array, t: float, weights: Array, levels: Array, error: float, steps: int, held: bool
    ) -> Array:
        present = np.isfinite(levels)
        weights, levels, errors = weights[present], levels[present], np.full(present.sum(), error)
        if held:
            weights = np.vstack([weights, bolometric_weights(np.array(t))])
            levels, errors = np.r_[levels, 0], np.r_[errors, _LUMINOSITY_ERROR]
        return _conditioned(prior, self._factor(t), weights, levels, errors, steps)

    def spectra(self, grid: SpectralGrid) -> SpectralGrid:
        """The grid with its missing channels filled."""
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
        """Spectra that have the table's magnitudes."""
        weights, template_t = level_weights(table.bands), np.maximum(table.t, np.log(_COLDEST_SPECTRA))
        priors = cooled(self._known.mean(table.log_g, template_t), template_t, table.t)
        rows = zip(priors, table.t, levels_of(table.magnitudes, table.bands, table.t), strict=True)
        shapes = np.array([self._fitted(prior, t, weights, levels, table.error, 7, True) for prior, t, levels in rows])
        return SpectralGrid(table.name, table.family, table.weight, table.log_g, table.t, normalised(shapes, table.t))


def _rows(grid: SpectralGrid, chosen: Array) -> SpectralGrid:
    return replace(grid, log_g=grid.log_g[chosen], t=grid.t[chosen], shapes=grid.shapes[chosen])


def _with_blue_ends(grids: Sequence[SpectralGrid]) -> list[SpectralGrid]:
    """Spectra that start near 0.6 µm take the run of the others from there to 0.5."""
    join = int(_BLUE.sum())
    donors = Blend([_rows(grid, has) for grid in grids if (has := np.isfinite(grid.shapes[:, 0])).any()])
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
    """Every grid and table but those of the families in ``without``, as spectra that carry exactly σT_eff⁴.

    Spectra that reach 13.5 µm are completed from those that reach 30, then those that end at 6 from both, and then
    the tables from all. Only two families reach 30 µm. If one is left out, it still lends the others its spectra
    beyond 13.5 µm, and the fine structure of the tables where there is no other.
    """
    grids = _with_blue_ends(spectral_grids(data))
    known = [_rows(grid, has) for grid in grids if (has := np.isfinite(grid.shapes[:, -1])).any()]
    known = [replace(grid, shapes=normalised(grid.shapes, grid.t)) for grid in known]
    used = [grid for grid in grids if grid.family not in without]
    at_12 = int(np.searchsorted(WAVELENGTHS, 12))
    completer = _Completer(known)
    partly = [
        _rows(grid, has)
        for grid in used
        if (has := np.isfinite(grid.shapes[:, at_12]) & np.isnan(grid.shapes[:, -1])).any()
    ]
    known += [completer.spectra(grid) for grid in partly]
    completer = _Completer([_lent(grid, without) for grid in known])
    whole = [completer.spectra(grid) for grid in used]
    completer = _Completer([*whole, *(_lent(grid, without) for grid in known if grid.family in without)])
    return (*whole, *(completer.table(table) for table in band_tables(data) if table.family not in without))


def _lent(grid: SpectralGrid, without: frozenset[str]) -> SpectralGrid:
    """A grid that is left out has a say only where no other is near."""
    return replace(grid, weight=0.01 * grid.weight) if grid.family in without else grid
