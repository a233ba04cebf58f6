"""Fits band fluxes as surfaces over (log g, ln T) and the atmosphere's own axes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..errors import InputError
from ..model.bands import Band
from ..model.spline import Knots, Spline
from ..units import Array
from .evolution import without_ringing
from .grids.grid import Grid, spanning
from .smoothing import FOLDS, Smoother, folds_by_mass, lanes_by_rows, local_rms

Plane = tuple[Knots, Knots]
_UNLIMITED_T, _UNLIMITED_LOG_G = (1.0, 1e5), (-9.0, 9.0)
_ROUNDING = 1e-3
_LEAST_OUTLIER = 0.8  # mag


@dataclass(frozen=True)
class Emission:
    """Each band's table, with the lanes magnitude at 1 R_J and its error; and the spectra's, if any."""

    bands: dict[Band, Spline] = field(default_factory=dict)
    spectra: dict[str, Spline] = field(default_factory=dict)
    by_mass: bool = False
    notes: tuple[str, ...] = ()


def band_valid_over(band: Band, grid: Grid, present: Array, error: float) -> Band:
    """The band with the ranges of its rows. On a side where a track's own rows have it, it sets no limit."""
    temperature, log_g = grid["temperature"], grid.log_g
    t_eff = [temperature[present].min() * (1 - _ROUNDING), temperature[present].max() * (1 + _ROUNDING)]
    gravities = log_g[present].min() - _ROUNDING, log_g[present].max() + _ROUNDING
    if "mass" in grid.columns:
        gravities = _UNLIMITED_LOG_G
        t_eff[0] = _UNLIMITED_T[0] if t_eff[0] < 1.02 * temperature.min() else t_eff[0]
        t_eff[1] = _UNLIMITED_T[1] if t_eff[1] > 0.98 * temperature.max() else t_eff[1]
    return replace(band, t_eff=_rounded(t_eff), log_g=_rounded(gravities), error=round(error, 4))


def _rounded(pair: Sequence[float]) -> tuple[float, float]:
    return round(float(pair[0]), 3), round(float(pair[1]), 3)


def _folds(grid: Grid) -> Array:
    """Tracks are held out a mass at a time, and the nodes of an atmosphere grid along diagonals."""
    if "mass" in grid.columns:
        return folds_by_mass(grid["mass"])
    row, column = (np.unique(values, return_inverse=True)[1] for values in (grid.log_g, grid["temperature"]))
    return (2 * row + column) % FOLDS


def _points(grid: Grid) -> dict[str, Array]:
    return {"log_g": grid.log_g, "t": np.log(grid["temperature"])}


def across_axes(grid: Grid, plane: Plane, slabs: list[Array]) -> Spline:
    """The spline through the coefficients fitted at each value of the grid's further axes."""
    axes, nodes, _ = grid.lattice()
    stacked = np.reshape(slabs, (*(len(x) for x in nodes), plane[0].size, plane[1].size, -1))
    return Spline(axes + plane, Spline.through(axes, nodes, stacked).coefficients)


def by_band(spline: Spline, bands: list[Band]) -> dict[Band, Spline]:
    """One table for each pair of lanes."""
    return {band: Spline(spline.knots, spline.coefficients[..., 2 * i : 2 * i + 2]) for i, band in enumerate(bands)}


def fit_bands(grids: Sequence[Grid]) -> Emission:
    """The bands of track tables and of atmosphere grids, all on the same knots."""
    grids = [grid for grid in grids if grid.magnitudes]
    if not grids:
        return Emission()
    covered = [grid.where(np.isfinite(list(grid.magnitudes.values())).sum(axis=0) > 0) for grid in grids]
    log_g, x = (np.concatenate([_points(grid)[name] for grid in covered]) for name in ("log_g", "t"))
    plane = (
        spanning("log_g", log_g.min() - 0.1, log_g.max() + 0.1, 0.28),
        spanning("t", x.min() - 0.05, x.max() + 0.05, 0.06),
    )
    bands: dict[Band, Spline] = {}
    notes = []
    for grid in grids:
        names, present = list(grid.magnitudes), np.isfinite(list(grid.magnitudes.values())).T
        for lanes in lanes_by_rows(present):
            group = [names[lane] for lane in lanes]
            rows = Grid(grid.columns, {band: grid.magnitudes[band] for band in group}).where(present[:, lanes[0]])
            if rows.axes != grid.axes:
                raise InputError(f"The band {group[0].name} is missing at some values of {', '.join(grid.axes)}.")
            slabs, misses, outliers = zip(*(_fit_band_slab(slab, plane) for slab in rows.lattice()[2]), strict=True)
            errors = np.sqrt(np.nanmean(np.vstack(misses) ** 2, axis=0))
            valid = [
                band_valid_over(band, grid, present[:, lanes[0]], e) for band, e in zip(group, errors, strict=True)
            ]
            bands |= by_band(across_axes(rows, plane, list(slabs)), valid)
            if (bad := np.vstack(outliers)).any():
                counts = f"{bad.sum()} outlying magnitudes, in {bad.any(axis=1).sum()} rows and {bad.any(axis=0).sum()}"
                notes.append(f"Left out {counts} of the bands {group[0].name} to {group[-1].name}.")
    return Emission(bands, notes=tuple(notes))


def _fit_band_slab(grid: Grid, plane: Plane) -> tuple[Array, Array, Array]:
    values = np.column_stack(list(grid.magnitudes.values()))
    smoother = Smoother([plane], _points(grid), _folds(grid))
    outliers = smoother.outliers(values, 0.01 * smoother.penalty(), _LEAST_OUTLIER)
    outliers &= "mass" in grid.columns  # an atmosphere grid has too few nodes to tell a fault from a feature
    shapes = [smoother.penalty({"log_g": stiffer}) for stiffer in (0.1, 1.0, 10.0)]
    penalties = [strength * shape for strength in 10.0 ** np.arange(-4, 1) for shape in shapes]
    coefficients, held_out, _ = smoother.cross_validated(np.where(outliers, np.nan, values), penalties)
    error = local_rms(held_out, list(_points(grid).values()), [knots.breaks for knots in plane], [0.3, 0.12])
    lanes = coefficients.reshape(plane[0].size, plane[1].size, -1), abs(without_ringing(error))
    return np.stack(lanes, axis=-1), held_out, outliers
