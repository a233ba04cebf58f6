"""Photometry and spectra made with one published grid, to test a model that was fitted without its family."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from build_models.consensus.channels import (
    WAVELENGTHS,
    level_weights,
    ln_surface_flux,
    magnitudes_of,
)
from build_models.consensus.grid_blend import whole_grids
from build_models.consensus.grids import spectral_grids

from cooltrack_retrieval.errors import InputError, unknown
from cooltrack_retrieval.units import Array


@dataclass(frozen=True)
class RawGrid:
    """A grid's own spectra, each scaled to a luminosity of exactly 4πR²σT_eff⁴.

    Attributes
    ----------
    family : what to pass to `fit_atmosphere` as ``without_grids``.
    log_g, t_eff : of each node, with T_eff in K.
    shapes : (nodes, channels), as in `channels`, with NaN where the grid has no flux.
    """

    name: str
    family: str
    log_g: Array
    t_eff: Array
    shapes: Array

    def magnitudes(self, bands: Sequence[str]) -> Array:
        """Absolute magnitudes at 1 R_J, (nodes, bands), for full names. A band that a node does not cover is NaN."""
        weights = level_weights(bands)
        uncovered = np.isnan(self.shapes) @ weights.T > 1e-3 * weights.sum(axis=1)
        means = np.where(uncovered, np.nan, np.nan_to_num(np.exp(self.shapes)) @ weights.T)
        return magnitudes_of(np.log(means), bands, np.log(self.t_eff))

    def surface_flux(self, wavelength: Array) -> Array:
        """F_λ in W m-2 µm-1, (nodes, wavelengths), at a resolution of 200 or the grid's own. It is NaN off the grid."""
        if wavelength.min() < WAVELENGTHS[0] or wavelength.max() > WAVELENGTHS[-1]:
            raise InputError(f"The wavelengths must lie between {WAVELENGTHS[0]:g} and {WAVELENGTHS[-1]:g} µm.")
        flux = np.exp(ln_surface_flux(self.shapes, np.log(self.t_eff)))
        return np.array([np.interp(wavelength, WAVELENGTHS, row) for row in flux])


def raw_grid(data: Path, name: str) -> RawGrid:
    """One of `grids.spectral_grids`. The other grids say only how much of its luminosity lies beyond its ends."""
    grids = {grid.name: grid for grid in spectral_grids(data)}
    if name not in grids:
        raise unknown("grid", name, grids)
    grid, whole = grids[name], next(whole for whole in whole_grids(data, frozenset()) if whole.name == name)
    return RawGrid(name, grid.family, grid.log_g, np.exp(grid.t), np.where(np.isnan(grid.shapes), np.nan, whole.shapes))
