"""Finds how strongly a table's own tracks burn deuterium, by integrating their hot starts."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator, RectBivariateSpline

from ...units import Array
from ..entropy import along_track
from ..grids.grid import Grid
from ..track_fit import TO_LOG_L, has_entropy
from .integration import OwnTrack, Planets

# Burning shapes the tracks of these masses, and is over by this entropy.
_TELLING_MASSES, _TELLING_ENTROPY = (11.0, 32.0), 8.5
_MOST_TRACKS, _POINTS = 12, 200
_LN_RATES, _LN_FUELS = np.linspace(-1.0, 2.0, 9), np.linspace(-0.9, 0.6, 6)
# The factors stay as near to 1 as they can while log L is missed by this much, or by this much more than at best.
_CLOSE_ENOUGH, _NEARLY_BEST = 0.02, 1.03
# Tracks burn if the integration follows them this closely, and this much better than one without deuterium.
_WORST_MISS, _WORST_RATIO = 0.15, 0.6


@dataclass(frozen=True)
class Strength:
    """Factors on the nominal rate and amount of deuterium; and the rms miss in log L with them and with none."""

    rate: float
    fuel: float
    miss: float
    miss_without: float

    @property
    def burns(self) -> bool:
        return self.miss < min(_WORST_MISS, _WORST_RATIO * self.miss_without)

    def for_the_header(self) -> dict[str, float]:
        return {name: round(value, 3) for name, value in asdict(self).items()}


def own_tracks(grid: Grid, lightest: float, heaviest: float) -> list[OwnTrack]:
    """The tracks within a range of mass, of a table that has one value of each further axis."""
    tracks = []
    for mass in np.unique(grid["mass"][(grid["mass"] >= lightest) & (grid["mass"] <= heaviest)]):
        rows = grid.where(grid["mass"] == mass)
        rows = rows.where(np.argsort(rows["age"]))
        clock = np.linspace(np.log(rows["age"][0]), np.log(rows["age"][-1]), _POINTS)
        state = PchipInterpolator(np.log(rows["age"]), np.log([rows["temperature"], rows["radius"]]).T)(clock)
        tracks.append(OwnTrack(mass, np.exp(clock), along_track(mass, clock, *np.exp(state).T), state))
    return tracks


def hot_start_misses(planets: Planets, tracks: Sequence[OwnTrack]) -> Array:
    """Each track's ln T and ln R less those of its integrated hot start, (tracks, ages, 2)."""
    hot = planets.hot_starts(np.array([t.age[0] for t in tracks]), np.array([t.entropy[0] for t in tracks]))
    entropies = (np.interp(track.age, hot.age[row, 0], hot.entropy[row, 0]) for row, track in enumerate(tracks))
    return np.array([tracks[row].state - planets.state(row, entropy) for row, entropy in enumerate(entropies)])


def own_strength(tracks: Sequence[OwnTrack]) -> Strength | None:
    """The burning that follows these tracks, or None if none of them could tell.

    Codes differ in screening, equation of state and D/H, which two factors take up.
    """
    low, high = _TELLING_MASSES
    tracks = [t for t in tracks if low <= t.mass <= high and t.entropy[0] > _TELLING_ENTROPY]
    if not tracks:
        return None
    ln_masses = np.log([track.mass for track in tracks])
    nearest = abs(ln_masses - np.linspace(ln_masses[0], ln_masses[-1], _MOST_TRACKS)[:, None]).argmin(axis=1)
    tracks = [tracks[index] for index in np.unique(nearest)]
    rates, fuels = (np.exp(x).ravel() for x in np.meshgrid(_LN_RATES, _LN_FUELS, indexing="ij"))
    squares = _mean_square_misses(tracks, np.r_[rates, 1.0], np.r_[fuels, 0.0])

    ln_rate, ln_fuel = (np.linspace(x[0], x[-1], 301) for x in (_LN_RATES, _LN_FUELS))
    surface = RectBivariateSpline(_LN_RATES, _LN_FUELS, squares[:-1].reshape(_LN_RATES.size, -1))(ln_rate, ln_fuel)
    allowed = surface <= max(_CLOSE_ENOUGH**2, _NEARLY_BEST**2 * surface.min())
    # The tracks depend about three times as much on the amount as on the rate.
    cost = np.where(allowed, ln_rate[:, None] ** 2 + (3 * ln_fuel) ** 2, np.inf)
    i, j = np.unravel_index(cost.argmin(), cost.shape)
    found = np.exp(ln_rate[i]), np.exp(ln_fuel[j]), np.sqrt(max(surface[i, j], 0)), np.sqrt(squares[-1])
    return Strength(*map(float, found))


def own_strengths(grid: Grid) -> list[Strength]:
    """The strength at each node of a track table's further axes; none unless the tracks of all show burning."""
    if not has_entropy(grid):
        return []
    found = [own_strength(own_tracks(slab, *_TELLING_MASSES)) for slab in grid.lattice()[2]]
    burning = [strength for strength in found if strength and strength.burns]
    return burning if len(burning) == len(found) else []


def _mean_square_misses(tracks: list[OwnTrack], rates: Array, fuels: Array) -> Array:
    """Of log L, for each pair of factors, all integrated at once."""
    mass, structure = np.array([t.mass for t in tracks]), np.array([t.structure() for t in tracks])
    trials = len(rates)
    planets = Planets(
        np.tile(mass, trials), np.tile(structure, (trials, 1, 1)), rates.repeat(mass.size), fuels.repeat(mass.size)
    )
    misses = (hot_start_misses(planets, tracks * trials) @ TO_LOG_L).reshape(trials, -1)
    return np.mean(misses[:, np.concatenate([t.entropy > _TELLING_ENTROPY for t in tracks])] ** 2, axis=1)
