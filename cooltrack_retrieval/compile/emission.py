"""Fits magnitudes and spectra as surfaces over log g, ln T and the further axes of an atmosphere grid."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.integrate import cumulative_trapezoid

from ..errors import InputError
from ..model.bands import Band, is_secondary
from ..model.catalogue import known_bands, reference
from ..model.spectra import band_weights
from ..model.spline import Knots, Spline, along
from ..units import STEFAN_BOLTZMANN, Array
from .evolution import monotone_coefficients
from .grid import Grid, from_surface_flux, knots_for, knots_spanning, usable_rows
from .readers import ModelSpectra
from .smoothing import (
    FOLDS,
    DiscreteKnots,
    Smoother,
    equal_columns,
    folds_by_mass,
    local_rms,
    principal_components,
    roughness,
)

Plane = tuple[Knots, Knots]
_UNLIMITED_T, _UNLIMITED_LOG_G = (1.0, 1e5), (-9.0, 9.0)
_ROUNDING = 1e-3
_LEAST_OUTLIER = 0.8  # mag

_BASIS_RESIDUAL = 0.004  # rms in ln flux
_STRENGTHS = 10.0 ** np.arange(-3, 2.1, 0.5)
# The spectra at each gravity are smoothed in T separately. This weak coupling between gravities matters only where one
# has no spectra.
_GRAVITY_COUPLING = 0.003


@dataclass(frozen=True)
class EmissionFit:
    """The fitted bands and spectra of a model.

    Attributes
    ----------
    bands : dict of Band to Spline
        Each band's table, whose lanes are the absolute magnitude at 1 R_J and its error.
    spectra : dict of str to Spline
        The tables of the spectra, if there are any.
    by_mass : bool
        Whether the tables are over ln M and not log g.
    notes : tuple of str
        Sentences that tell the user what was left out.
    """

    bands: dict[Band, Spline] = field(default_factory=dict)
    spectra: dict[str, Spline] = field(default_factory=dict)
    by_mass: bool = False
    notes: tuple[str, ...] = ()


def band_valid_over(band: Band, grid: Grid, present: Array, error: float) -> Band:
    """Return the band with its ``error``, and the ranges of T and log g of the rows where it is ``present``.

    A band that is tabulated along tracks has no limit in log g, nor at an end of T that it shares with the tracks.
    """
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
    """Assign folds that hold out whole tracks, or the diagonals of an atmosphere grid."""
    if "mass" in grid.columns:
        return folds_by_mass(grid["mass"])
    row, column = (np.unique(values, return_inverse=True)[1] for values in (grid.log_g, grid["temperature"]))
    return (2 * row + column) % FOLDS


def _points(grid: Grid) -> dict[str, Array]:
    return {"log_g": grid.log_g, "t": np.log(grid["temperature"])}


def across_axes(grid: Grid, plane: Plane, slabs: list[Array]) -> Spline:
    """Join the coefficients that were fitted at each node of the grid's further axes into one spline."""
    axes, nodes, _ = grid.lattice()
    stacked = np.reshape(slabs, (*(len(x) for x in nodes), plane[0].size, plane[1].size, -1))
    return Spline(axes + plane, Spline.through(axes, nodes, stacked).coefficients)


def by_band(spline: Spline, bands: list[Band]) -> dict[Band, Spline]:
    """Split a spline whose lanes are each band's magnitude and error into one table for each band."""
    return {band: Spline(spline.knots, spline.coefficients[..., 2 * i : 2 * i + 2]) for i, band in enumerate(bands)}


def fit_bands(grids: Sequence[Grid]) -> EmissionFit:
    """Fit the bands of track tables and atmosphere grids, all on the same knots."""
    grids = [grid for grid in grids if grid.magnitudes]
    if not grids:
        return EmissionFit()
    covered = [grid.where(np.isfinite(list(grid.magnitudes.values())).sum(axis=0) > 0) for grid in grids]
    log_g, x = (np.concatenate([_points(grid)[name] for grid in covered]) for name in ("log_g", "t"))
    plane = (
        knots_spanning("log_g", log_g.min() - 0.1, log_g.max() + 0.1, 0.28),
        knots_spanning("t", x.min() - 0.05, x.max() + 0.05, 0.06),
    )
    bands: dict[Band, Spline] = {}
    notes = []
    for grid in grids:
        names, present = list(grid.magnitudes), np.isfinite(list(grid.magnitudes.values())).T
        for lanes in equal_columns(present):
            group = [names[lane] for lane in lanes]
            rows = Grid(grid.columns, {band: grid.magnitudes[band] for band in group}).where(present[:, lanes[0]])
            if rows.axes != grid.axes:
                raise InputError(f"The band {group[0].name} is missing at some values of {', '.join(grid.axes)}.")
            slabs, misses, outliers = zip(*(_fit_band_slab(slab, plane) for slab in rows.slabs()), strict=True)
            errors = np.sqrt(np.nanmean(np.vstack(misses) ** 2, axis=0))
            valid = [
                band_valid_over(band, grid, present[:, lanes[0]], e) for band, e in zip(group, errors, strict=True)
            ]
            bands |= by_band(across_axes(rows, plane, list(slabs)), valid)
            if (bad := np.vstack(outliers)).any():
                counts = f"{bad.sum()} outlying magnitudes, in {bad.any(axis=1).sum()} rows and {bad.any(axis=0).sum()}"
                notes.append(f"Left out {counts} of the bands {group[0].name} to {group[-1].name}.")
    return EmissionFit(bands, notes=tuple(notes))


def _fit_band_slab(grid: Grid, plane: Plane) -> tuple[Array, Array, Array]:
    """Fit the bands at one node of the further axes: their coefficients, held-out residuals and outliers."""
    values = np.column_stack(list(grid.magnitudes.values()))
    smoother = Smoother([plane], _points(grid), _folds(grid))
    outliers = smoother.outliers(values, 0.01 * smoother.penalty(), _LEAST_OUTLIER)
    outliers &= "mass" in grid.columns  # an atmosphere grid has too few nodes to tell a fault from a feature
    shapes = [smoother.penalty({"log_g": stiffer}) for stiffer in (0.1, 1.0, 10.0)]
    penalties = [strength * shape for strength in 10.0 ** np.arange(-4, 1) for shape in shapes]
    coefficients, held_out, _ = smoother.cross_validated(np.where(outliers, np.nan, values), penalties)
    error = local_rms(held_out, list(_points(grid).values()), [knots.breaks for knots in plane], [0.3, 0.12])
    lanes = coefficients.reshape(plane[0].size, plane[1].size, -1), abs(monotone_coefficients(error))
    return np.stack(lanes, axis=-1), held_out, outliers


def _on_reference_grid(spectra: ModelSpectra) -> ModelSpectra:
    """Average spectra into the wavelength channels on which the bands' weights are stored."""
    grid = reference()[1]["wavelengths"].coefficients.astype(float)
    inside = np.flatnonzero((grid > spectra.wavelength[0] - 1e-5) & (grid < spectra.wavelength[-1] + 1e-5))
    if inside.size < 10:
        raise InputError(f"The spectra must reach into {grid[0]:g} to {grid[-1]:g} µm, with wavelengths in µm.")
    span, half = slice(inside[0], inside[-1] + 1), 0.5 * (grid[1] - grid[0])
    if inside.size == spectra.wavelength.size and np.allclose(grid[span], spectra.wavelength, atol=1e-5):
        return replace(spectra, wavelength=grid[span])
    edges = np.clip(np.r_[grid[span] - half, grid[span][-1] + half], *spectra.wavelength[[0, -1]])
    fine = np.union1d(edges, spectra.wavelength)
    energy = [cumulative_trapezoid(np.interp(fine, spectra.wavelength, row), fine, initial=0) for row in spectra.flux]
    flux = np.diff(np.array(energy)[:, np.searchsorted(fine, edges)]) / np.diff(edges)
    return ModelSpectra(spectra.grid, grid[span], flux)


def _usable_spectra(spectra: ModelSpectra) -> Grid:
    """Return the parameters of the spectra that are positive throughout, and refuse implausible units."""
    failed = ~(spectra.flux[spectra.grid["row"]].min(axis=1) > 0)
    grid = usable_rows(spectra.grid.without(failed, "spectra with a flux that is missing or not positive"))
    emitted = np.trapezoid(spectra.flux[grid["row"]], spectra.wavelength) / (
        STEFAN_BOLTZMANN * grid["temperature"] ** 4
    )
    if not 0.01 < np.median(emitted) < 2:
        raise InputError(
            f"Implausible units: the spectra hold {np.median(emitted):.2g} of σT⁴. "
            "They must be surface fluxes in erg s-1 cm-2 µm-1."
        )
    temperatures, gravities = np.unique(grid["temperature"]).size, np.unique(grid.log_g).size
    if temperatures < 4 or not 3 <= gravities <= 30:
        raise InputError("The spectra need at least 4 temperatures, at each of 3 to 30 gravities.")
    return grid


def _fit_spectral_slab(grid: Grid, gravities: Array, knots: Knots, magnitudes: Array, amplitudes: Array) -> list[Array]:
    """Fit spectra at one node of the further axes, as a spline in ln T at each gravity.

    Returns the bands' coefficients, their errors, the coefficients of the principal components' amplitudes, and the
    bands' held-out residuals.
    """
    row, x = np.searchsorted(gravities, grid.log_g), np.log(grid["temperature"])
    column = np.unique(x, return_inverse=True)[1]
    folds = np.where((column > 0) & (column < column.max()), (2 * row + column) % FOLDS, -1)
    smoother = Smoother([(DiscreteKnots("log_g", 0, 1, len(gravities)), knots)], {"log_g": row, "t": x}, folds)
    step = np.diff(np.eye(len(gravities)), axis=0)
    leaning = _GRAVITY_COUPLING * np.kron(step.T @ step, np.eye(knots.size))

    def penalty(strengths: Array) -> Array:
        return np.kron(np.diag(strengths), roughness((knots,))) + leaning

    # Bands and spectra share one penalty, so that a user's filter curve agrees with the tabulated band.
    trials = [smoother.cross_validated(magnitudes, [penalty(np.full(len(gravities), s))])[1] for s in _STRENGTHS]
    misses = [np.bincount(row, np.nan_to_num(abs(trial)).mean(axis=1), len(gravities)) for trial in trials]
    best = penalty(_STRENGTHS[np.argmin(misses, axis=0)])
    bands, held_out, _ = smoother.cross_validated(magnitudes, [best])
    error = local_rms(held_out, [row, x], [np.arange(len(gravities)), knots.breaks], [0.15, 0.1])
    fits = (values.reshape(len(gravities), knots.size, -1) for values in (bands, smoother.fit(amplitudes, best)[0]))
    return [next(fits), abs(monotone_coefficients(error))[1:-1], next(fits), held_out]


def _piecewise_linear(knots: Knots, gravities: Array) -> Array:
    """Return the matrix from values at the gravities to a spline that is linear between them, flat beyond."""
    hats = np.stack([np.interp(knots.breaks, gravities, unit) for unit in np.eye(len(gravities))], axis=1)
    return np.pad(hats, [(1, 1), (0, 0)], mode="reflect", reflect_type="odd")


def fit_spectra(spectra: ModelSpectra, noisy: bool = False, continue_to_log_g: float | None = None) -> EmissionFit:
    """Fit a grid of spectra on its principal components, and every primary band that it covers.

    ``noisy`` spectra are interpolated linearly in log g, where a cubic would ring. ``continue_to_log_g`` extends the
    fit to a lower gravity than the grid's.
    """
    spectra = _on_reference_grid(spectra)
    grid = _usable_spectra(spectra)
    primary = [band for band in known_bands().values() if not is_secondary(band.name)]
    weights = {band: w for band in primary if (w := band_weights(band.name, spectra.wavelength)) is not None}
    if not weights:
        raise InputError("The spectra cover no known band.")
    magnitudes = np.column_stack([from_surface_flux(spectra.flux @ w, band) for band, w in weights.items()])
    basis = principal_components(np.log(spectra.flux[grid["row"]]), _BASIS_RESIDUAL)

    temperatures, gravities = np.log(np.unique(grid["temperature"])), np.unique(grid.log_g)
    lowest = gravities[0] if continue_to_log_g is None else continue_to_log_g
    gravity = knots_spanning("log_g", lowest, gravities[-1], 0.17) if noisy else knots_for("log_g", gravities)
    plane: Plane = (
        gravity,
        knots_spanning("t", temperatures[0], temperatures[-1], np.clip(np.median(np.diff(temperatures)), 0.04, 0.1)),
    )
    lines = _piecewise_linear(gravity, gravities)
    joining = lines if noisy else gravity.through(gravities)
    slabs, amplitudes, misses = [], [], []
    for slab in grid.slabs():
        rows = slab["row"]
        fit, error, spectral, held_out = _fit_spectral_slab(
            slab, gravities, plane[1], magnitudes[rows], np.log(spectra.flux[rows]) @ basis.T
        )
        slabs.append(np.stack([along(joining, fit, 0), abs(along(lines, error, 0))], axis=-1))
        amplitudes.append(along(joining, spectral, 0))
        misses.append(held_out)
    errors, everywhere = np.sqrt(np.nanmean(np.vstack(misses) ** 2, axis=0)), np.ones(len(grid), bool)
    bands = [band_valid_over(band, grid, everywhere, error) for band, error in zip(weights, errors, strict=True)]
    bands = [replace(band, log_g=(min(band.log_g[0], lowest), band.log_g[1])) for band in bands]
    stored = {
        "spectra": across_axes(grid, plane, amplitudes),
        "spectral_basis": Spline((), basis.ravel()),
        "wavelengths": Spline((), spectra.wavelength),
    }
    return EmissionFit(by_band(across_axes(grid, plane, slabs), bands), stored, notes=grid.notes)
