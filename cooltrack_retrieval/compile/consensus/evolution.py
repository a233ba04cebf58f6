"""One smooth set of tracks from all the published ones, and how far they lie from it."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline, RegularGridInterpolator
from scipy.ndimage import gaussian_filter

from ...units import Array
from ..grids.grid import Grid
from .members import CLOCK, Member, log_luminosity, members

MASS_RANGE = (0.1, 500.0)
COLDEST = 100.0
# A cool start is ahead of its age on the clock, so the tracks go on past 13 Gyr.
AGES = np.geomspace(1, 15000, 121)
# Between each two masses, this step in ln M: fine for deuterium burning and for the hydrogen-burning limit.
_MASS_EDGES = (0.085, 3.0, 10.0, 15.0, 25.0, 60.0, 90.0, 580.0)
_MASS_STEPS = (0.1, 0.05, 0.015, 0.025, 0.04, 0.015, 0.06)
# Tracks are averaged where log L less this many dex for each e-fold of age is the same. At one age, the end of
# deuterium burning would be smeared; at one luminosity, a star's flat track would have no age.
_SLANT = 0.3


def _masses() -> Array:
    parts = [
        np.geomspace(low, high, round(np.log(high / low) / step), endpoint=False)
        for low, high, step in zip(_MASS_EDGES[:-1], _MASS_EDGES[1:], _MASS_STEPS, strict=True)
    ]
    return np.r_[np.concatenate(parts), _MASS_EDGES[-1]]


@dataclass(frozen=True)
class Blend:
    """The blend at every one of ``masses`` (M_J) and `AGES`.

    ``state`` has the lanes ln T and ln R; ``spread`` the weighted rms of the members about it at one age,
    in log L and ln R. Both are (masses, ages, 2), and go on past the cold ends of the tracks.
    """

    masses: Array
    state: Array
    spread: Array

    def table(self) -> Grid:
        """The track table. Each track ends at its first point under `COLDEST`, or at the last age."""
        mass, age = np.meshgrid(self.masses, AGES, indexing="ij")
        temperature, radius = np.moveaxis(np.exp(self.state), -1, 0)
        kept = np.cumsum(temperature < COLDEST, axis=1) <= 1
        return Grid({"mass": mass[kept], "age": age[kept], "temperature": temperature[kept], "radius": radius[kept]})

    def log_l(self, mass: Array, age: Array) -> Array:
        """log L / L☉ at masses in M_J and ages in Myr, which broadcast; NaN outside the lattice."""
        return self._between(log_luminosity(self.state), mass, age)

    def ln_radius(self, mass: Array, age: Array) -> Array:
        """ln of R in R_J, likewise."""
        return self._between(self.state[..., 1], mass, age)

    def spread_at(self, mass: Array, age: Array) -> Array:
        """The members' spread in log L, likewise."""
        return self._between(self.spread[..., 0], mass, age)

    def _between(self, values: Array, mass: Array, age: Array) -> Array:
        surface = RegularGridInterpolator((np.log(self.masses), np.log(AGES)), values, bounds_error=False)
        return surface((np.log(mass), np.log(age)))


def _blended_track(mass: float, tables: list[Member]) -> tuple[Array, Array]:
    """ln T and ln R at `AGES`, and the members' variance about them in log L and ln R."""
    present = [member for member in tables if member.weight_at(mass) > 0]
    states = np.array([member.tracks.at(np.log(mass)) for member in present])
    weights = np.array([member.weight_at(mass) * member.presence(mass) for member in present])
    clock = CLOCK.breaks
    progress = np.maximum.accumulate(_SLANT * clock - log_luminosity(states), axis=1)
    stages = np.linspace(progress.min(), progress.max(), 1500)
    total, sums = np.zeros(stages.size), np.zeros((3, stages.size))
    for own, state, weight in zip(progress, states, weights, strict=True):
        share = np.interp(stages, own, weight)
        total += share
        sums += share * np.array([np.interp(stages, own, lane) for lane in (clock, *state.T)])
    mean_clock, *mean_state = sums[:, total > 1e-6] / total[total > 1e-6]
    wanted = np.log(AGES)
    blended = np.stack([np.interp(wanted, np.maximum.accumulate(mean_clock), lane) for lane in mean_state], axis=1)

    others = CubicSpline(clock, states, axis=1)(wanted)
    misses = np.stack([log_luminosity(others) - log_luminosity(blended), others[..., 1] - blended[:, 1]], axis=-1)
    shares = np.array([np.interp(wanted, clock, weight) for weight in weights])[..., None] + 1e-9
    return blended, (shares * misses**2).sum(axis=0) / shares.sum(axis=0)


@cache
def blend(data: Path) -> Blend:
    """The blend of the tables in the folder of published tables."""
    tables, masses = members(data), _masses()
    state, variance = (np.array(part) for part in zip(*(_blended_track(mass, tables) for mass in masses), strict=True))
    # Where two models happen to cross, the spread says too little: it is smoothed over neighbours.
    return Blend(masses, state, np.sqrt(gaussian_filter(variance, (1.5, 3, 0), mode="nearest")))


def consensus_tracks(data: Path) -> Grid:
    """The consensus track table, a little beyond `MASS_RANGE` at each end."""
    return blend(data).table()
