"""The widths of the evolution's errors over mass and clock, and the total errors that follow from them."""

from collections.abc import Collection
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.ndimage import gaussian_filter, maximum_filter
from scipy.stats import qmc

from ...model.coefficients import Compiled
from ...model.evolution_errors import TABLE, deviates_at
from ...model.model import Model
from ...model.parts import split
from ...model.spline import Knots, Spline
from ...units import Array
from ..compiler import quantised
from ..evolution import without_ringing
from ..grids.grid import spanning
from .dynamical import with_luminosities, with_radii
from .error_fit import (
    LIGHTEST_FITTED,
    RADIUS_MASSES,
    SHARED_CLOCK,
    Sizes,
    fitted_sizes,
    radius_errors,
    system_likelihoods,
)
from .evolution import AGES, blend
from .members import log_luminosity, smooth_step

# Six planets with dynamical masses cannot show that less than this is honest, in dex. It fades out by 30 M_J.
LEAST_ERROR, _FADED_BY = 0.15, 30.0
# Of the variance of a system's shared errors, the part that is common to all systems. It is a judgement: the
# benchmarks lean to no side, and are too few to tell.
COMMON_SHARE = 0.5
# The clock is widened first, as nearly all of its error is shared. Where a planet burns, it has too little effect.
_WIDEST_CLOCK = 0.5
_DRAWS, _MOST_ROUNDS = 512, 12


class _Tracks:
    """log L and ln R of the compiled tracks, continued along their end slopes, under draws of the errors."""

    def __init__(self, evolution: Spline, shared: dict[str, float]) -> None:
        self.mass, self.clock = evolution.knots
        state = evolution.on_lattice(self.mass.breaks, self.clock.breaks)[..., :2]
        self.log_l = log_luminosity(state)
        lanes, axes = np.stack([self.log_l, state[..., 1]], axis=-1), (self.mass.breaks, self.clock.breaks)
        self._surface = RegularGridInterpolator(axes, lanes, bounds_error=False, fill_value=None)
        self._deviates = deviates_at(shared, qmc.Sobol(3, rng=0).random(_DRAWS).T)

    def errors(self, widths: Spline, mass: Array, clock: Array) -> Array:
        """Half the range from the 16th to the 84th percentile of log L and of ln R, (masses, clocks, 2)."""
        rows = []
        for ln_mass, row in zip(mass, widths.on_lattice(mass, clock), strict=True):
            by_clock, by_mass, by_radius = (np.outer(*pair) for pair in zip(row.T, self._deviates, strict=True))
            bodies = self._surface((ln_mass + by_mass, clock[:, None] + by_clock))
            bodies[..., 1] += by_radius
            rows.append(0.5 * np.diff(np.quantile(bodies, [0.16, 0.84], axis=1), axis=0)[0])
        return np.array(rows)


def _widths(data: Path, tracks: _Tracks, sizes: Sizes) -> Spline:
    knots = spanning("mass", tracks.mass.low, tracks.mass.high, 0.06), replace(tracks.clock, size=43)
    mass, clock = (axis.breaks for axis in knots)
    spread = blend(data).spread_at(np.exp(mass)[:, None], np.clip(np.exp(clock), AGES[0], AGES[-1]))
    radius = np.interp(mass, np.log(RADIUS_MASSES), radius_errors(blend(data), with_radii(data)))
    values = np.stack(np.broadcast_arrays(sizes.clock, sizes.mass(spread), radius[:, None]), axis=-1)
    light = smooth_step(np.log(_FADED_BY / np.exp(mass)) / np.log(_FADED_BY / LIGHTEST_FITTED))
    least = light[:, None] * np.maximum(1.02 * LEAST_ERROR, spread)

    def table() -> Spline:
        return Spline(knots, without_ringing(values))

    for lane, widest in ((0, _WIDEST_CLOCK), (1, np.inf)):
        for _ in range(_MOST_ROUNDS):
            lacking = np.maximum(least / tracks.errors(table(), mass, clock)[..., 0] - 1, 0)
            lacking[values[..., lane] >= widest] = 0
            if lacking.max() < 0.01:
                break
            # Spread over the neighbours, so that the widths stay smooth and hold between the knots too.
            factor = 1 + (1 + lane) * gaussian_filter(maximum_filter(lacking, 3), 1, mode="nearest")
            values[..., lane] = np.minimum(values[..., lane] * factor, widest)
    return table()


def _with_scatter_of_tau(limits: Spline, nodes: list[float], mass: Knots, in_clock: Array) -> Spline:
    """For the shading of a track: the factor in time that would move L as far as its error does."""
    rows = limits.coefficients.reshape(-1, 4).copy()
    rows[:, 3] = np.interp(np.log(nodes), mass.breaks, in_clock)
    return Spline(limits.knots, rows.ravel())


@cache
def _likelihoods(data: Path, model: Model) -> dict[str, Array]:
    return system_likelihoods(model, blend(data), with_luminosities(data))


def with_errors(data: Path, model: Model, left_out: Collection[str] = ()) -> Compiled:
    """The consensus model with its evolution's errors. The systems that are ``left_out`` have no say in them."""
    sizes, tables = fitted_sizes(_likelihoods(data, model), left_out), dict(model.evolution.tables)
    shared = {"clock": SHARED_CLOCK / sizes.clock, "mass": sizes.shared_mass / float(sizes.mass(0.0))}
    shared = {name: round(share, 3) for name, share in shared.items()}
    tracks = _Tracks(tables["evolution"], shared)
    widths = quantised(TABLE, _widths(data, tracks, sizes))
    totals = tracks.errors(widths, tracks.mass.breaks, tracks.clock.breaks)
    lanes = np.concatenate([tables["evolution"].coefficients[..., :2], without_ringing(totals)], axis=-1)
    in_clock = totals[..., 0].mean(axis=1) / -np.gradient(tracks.log_l, tracks.clock.breaks, axis=1).mean(axis=1)
    tables |= {
        TABLE: widths,
        "evolution": quantised("evolution", Spline(tables["evolution"].knots, lanes)),
        "limits": _with_scatter_of_tau(tables["limits"], model.description.mass_nodes, tracks.mass, in_clock),
    }
    log_l, ln_radius = np.median(totals, axis=(0, 1)).round(4).tolist()
    fitted = {name: round(value, 4) for name, value in vars(sizes).items()}
    description = replace(
        model.description,
        own_error=True,
        shared_errors=shared | {"common": COMMON_SHARE},
        errors={"log_l": log_l, "ln_radius": ln_radius},
        provenance=model.description.provenance | {"errors": fitted, "left_out": sorted(left_out)},
    )
    return description, tables | dict(model.atmosphere.tables)


def as_model(compiled: Compiled) -> Model:
    """Ready to predict, with no file behind it."""
    return Model(compiled[0], *split(*compiled), "")
