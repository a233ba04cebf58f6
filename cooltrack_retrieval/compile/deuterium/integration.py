"""Integrates a planet's entropy S and the deuterium that it has left, X:

    (∫T dm) dS/dt = L_D(M, S, X) - L(M, S),    dX/dt = -L_D / (M q)

∫T dm and L_D are those of the SCvH spheres, and L is that of a model's own track where it has that entropy.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ...model.catalogue import FOLDER
from ...model.coefficients import read_tables
from ...model.spline import Knots, Spline
from ...units import JUPITER_MASS, JUPITER_RADIUS, KB_PER_BARYON, MEGAYEAR, STEFAN_BOLTZMANN, Array
from ..evolution import continued
from ..spheres import Spheres
from .fusion import ENERGY_RELEASE, INITIAL_DEUTERIUM

INTERIOR_MASSES = (5.0, 90.0)
ENTROPIES = np.linspace(3.0, 23.0, 1001)
# The energy in a kilogram of planet's deuterium, in J.
FUEL = 1e-4 * ENERGY_RELEASE * INITIAL_DEUTERIUM
_STEP = ENTROPIES[1] - ENTROPIES[0]
_LAST_AGE = 1e5
# d ln T_eff / dS and d ln R / dS past the ends of a track: typical of tracks that do go further.
_COLD_SLOPES, _HOT_SLOPES = (0.6, 0.06), (0.05, 0.25)
# Where burning holds S still, a track's noise would make L(S) ragged.
_SMOOTHING = 0.04
_HOT_START_ABOVE = 4.0


def fit_interiors(spheres: Spheres) -> Spline:
    """Over ln M and S: ln of the mean temperature in K, and of the share of deuterium that burns in a Myr."""
    mass = Knots("mass", np.log(INTERIOR_MASSES[0]), np.log(INTERIOR_MASSES[1]), 20)
    entropy = Knots("entropy", 7.0, 19.0, 51)
    values = np.stack([spheres.interior(np.exp(mass.breaks), s) for s in entropy.breaks], axis=1)
    for row in values:
        for lane in row.T:
            known = np.isfinite(lane)
            lane[:] = continued(entropy.breaks, entropy.breaks[known], lane[known])
    return Spline.through((mass, entropy), [mass.breaks, entropy.breaks], values + np.array([0, np.log(MEGAYEAR)]))


@cache
def _shipped_interiors() -> Spline:
    return read_tables(FOLDER / "spheres.parquet")[1]["interior"]


def interiors(mass: Array) -> Array:
    """The lanes of `fit_interiors` at `ENTROPIES`, (masses, entropies, 2)."""
    fit = _shipped_interiors()
    known = ENTROPIES[(fit.knots[1].low <= ENTROPIES) & (fit.knots[1].high >= ENTROPIES)]
    return np.apply_along_axis(lambda lane: continued(ENTROPIES, known, lane), 1, fit.on_lattice(np.log(mass), known))


@dataclass(frozen=True)
class OwnTrack:
    """A model's track: ages in Myr, a strictly falling entropy, and ln T_eff and ln R as (ages, 2)."""

    mass: float
    age: Array
    entropy: Array
    state: Array

    def structure(self) -> Array:
        """ln T_eff and ln R at `ENTROPIES`, (entropies, 2)."""
        within = np.stack([np.interp(ENTROPIES, self.entropy[::-1], lane[::-1]) for lane in self.state.T], axis=1)
        colder = np.outer(np.minimum(ENTROPIES - self.entropy[-1], 0), _COLD_SLOPES)
        hotter = np.outer(np.maximum(ENTROPIES - self.entropy[0], 0), _HOT_SLOPES)
        return gaussian_filter1d(within + colder + hotter, _SMOOTHING / _STEP, axis=0, mode="nearest")


@dataclass(frozen=True)
class History:
    """Planets through time, each array (masses, starts, steps). Every planet has steps of its own.

    ``left`` is the share of the deuterium that is left, and ``pace`` is (L + L_D) / ∫T dm, in entropy per Myr.
    """

    age: Array
    entropy: Array
    left: Array
    pace: Array


class Planets:
    """Planets of several masses (M_J), each with its ln T_eff and ln R at `ENTROPIES`: (masses, entropies, 2).

    ``rate`` and ``fuel`` multiply the reaction's rate and the initial deuterium, of all or of each.
    """

    def __init__(self, mass: Array, structure: Array, rate: Array | float = 1.0, fuel: Array | float = 1.0) -> None:
        self.mass, self._structure, self._fuel = mass, structure, np.reshape(fuel, (-1, 1))
        ln_mean_t, ln_rate = np.moveaxis(interiors(mass), -1, 0)
        ln_rate = ln_rate + np.log(np.reshape(rate, (-1, 1)))
        ln_capacity = ln_mean_t + np.log(KB_PER_BARYON)
        per_kilogram = 4 * np.pi * JUPITER_RADIUS**2 * STEFAN_BOLTZMANN * MEGAYEAR / (JUPITER_MASS * mass[:, None])
        # ln of: the entropy radiated in a Myr, that which fresh deuterium adds, and the share of it that burns.
        ln_cooling = np.log(per_kilogram) + structure @ [4, 2] - ln_capacity
        self._logs = np.stack([ln_cooling, ln_rate + np.log(FUEL) - ln_capacity, ln_rate]).reshape(3, -1)

    @classmethod
    def on(cls, tracks: Sequence[OwnTrack], rate: float = 1.0, fuel: float = 1.0) -> "Planets":
        """The planets of a model's tracks."""
        return cls(np.array([t.mass for t in tracks]), np.array([t.structure() for t in tracks]), rate, fuel)

    @property
    def ignition(self) -> Array:
        """L_D / L with all the deuterium still there, (masses, entropies)."""
        return self._fuel * np.exp(self._logs[1] - self._logs[0]).reshape(len(self.mass), -1)

    def state(self, row: int, entropy: Array) -> Array:
        """ln T_eff and ln R of one of the masses, (..., 2)."""
        return np.stack([np.interp(entropy, ENTROPIES, lane) for lane in self._structure[row].T], axis=-1)

    def _rates(self, entropy: Array) -> Array:
        position = np.clip((entropy - ENTROPIES[0]) / _STEP, 0, ENTROPIES.size - 1.001)
        cell = position.astype(int)
        at = cell + ENTROPIES.size * np.arange(len(self.mass))[:, None]
        below, above = self._logs.take(at, axis=1), self._logs.take(at + 1, axis=1)
        return np.exp(below + (position - cell) * (above - below))

    def integrate(self, s0: Array, step: float = 0.08) -> History:
        """Follow planets born with ``s0``, (masses, starts).

        A flash may last a billionth of the cooling. So the independent variable is the change that a planet
        undergoes, of which ``step`` is about that in entropy, and time is one of the results.
        """

        def slope(state: Array) -> Array:
            age, entropy, ln_left = state
            cooling, heating, burning = self._rates(entropy)
            heating = heating * self._fuel * np.exp(ln_left)
            change = cooling + heating + 0.3 * burning * np.exp(0.3 * ln_left) + 0.2 * age / (1 + age * age)
            return np.array([np.ones_like(age), heating - cooling, -burning]) / change

        states = [np.array([np.zeros(s0.shape), s0, np.zeros(s0.shape)])]
        while (state := states[-1])[0].min() < _LAST_AGE:
            a = slope(state)
            b = slope(state + step / 2 * a)
            c = slope(state + step / 2 * b)
            states.append(state + step / 6 * (a + 2 * b + 2 * c + slope(state + step * c)))
        age, entropy, ln_left = np.stack(states, axis=-1)
        left = np.exp(ln_left)
        cooling, heating, _ = self._rates(entropy.reshape(len(entropy), -1)).reshape(3, *entropy.shape)
        return History(age, entropy, left, cooling + self._fuel[..., None] * left * heating)

    def hot_starts(self, first_age: Array, first_entropy: Array) -> History:
        """One very hot start for each mass, timed to pass through the first point of the model's track.

        Where that point comes after ignition its entropy says little of the time, so the start stays at age 0.
        """
        hot = self.integrate(first_entropy[:, None] + _HOT_START_ABOVE, step=0.05)
        delay, fuel = np.empty(len(self.mass)), np.broadcast_to(self._fuel[:, 0], self.mass.shape)
        for row, (age, entropy, left) in enumerate(zip(hot.age[:, 0], hot.entropy[:, 0], hot.left[:, 0], strict=True)):
            passing, unburnt = (np.interp(-first_entropy[row], -entropy, values) for values in (age, left))
            delay[row] = (first_age[row] - passing) * (unburnt if fuel[row] else 1) ** 8
        return History(hot.age + delay[:, None, None], hot.entropy, hot.left, hot.pace)
