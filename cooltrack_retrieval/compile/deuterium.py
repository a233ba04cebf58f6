"""Integrates deuterium burning, fits its strength to a table's tracks, and fills the gaps between those tracks.

A planet's entropy S and its remaining deuterium X follow

    (∫T dm) dS/dt = L_D(M, S, X) - L(M, S),    dX/dt = -L_D / (M q)

∫T dm and L_D are those of the SCvH spheres, and L is that of the model's own track at the same entropy.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.interpolate import PchipInterpolator, RectBivariateSpline
from scipy.ndimage import gaussian_filter1d

from ..model.catalogue import FOLDER
from ..model.coefficients import read_tables
from ..model.spline import Spline
from ..units import JUPITER_MASS, JUPITER_RADIUS, KB_PER_BARYON, MEGAYEAR, STEFAN_BOLTZMANN, Array
from .evolution import extrapolated, track_entropy
from .grid import Grid, joined
from .track_fit import TO_LOG_L, has_entropy

# The mass fraction of deuterium, for a D/H of 2e-5 by number.
INITIAL_DEUTERIUM = 2.9e-5
_AVOGADRO = 6.02214076e23
_MEV = 1.602176634e-6
_DEUTERON = 2.0141  # g / mol
# The energy of p(d,γ)³He, in erg for each gram of deuterium.
ENERGY_RELEASE = 5.494 * _MEV * _AVOGADRO / _DEUTERON


ENTROPIES = np.linspace(3.0, 23.0, 1001)
# The energy that the deuterium in a kilogram of planet can release, in J.
FUEL = 1e-4 * ENERGY_RELEASE * INITIAL_DEUTERIUM
_ENTROPY_STEP = ENTROPIES[1] - ENTROPIES[0]
_LAST_AGE = 1e5
# d ln T_eff / dS and d ln R / dS past the ends of a track: typical of tracks that do go further.
_COLD_SLOPES, _HOT_SLOPES = (0.6, 0.06), (0.05, 0.25)
# The width in S over which a track is smoothed. Where burning holds S constant, noise would make L(S) ragged.
_SMOOTHING = 0.04
_HOT_START_ABOVE = 4.0

# The strength of burning is fitted to tracks of these masses, in M_J, above this entropy.
_FITTED_MASSES, _FITTED_ENTROPY = (11.0, 32.0), 8.5
_MOST_TRACKS, _POINTS = 12, 200
_LN_RATES, _LN_FUELS = np.linspace(-1.0, 2.0, 9), np.linspace(-0.9, 0.6, 6)
# The factors are kept nearest to 1 among those whose rms residual in log L is under the first value, or under the
# second times the best.
_CLOSE_ENOUGH, _NEARLY_BEST = 0.02, 1.03
# Tracks count as burning if the rms residual in log L is under the first value, and under the second times that without
# deuterium.
_WORST_MISS, _WORST_RATIO = 0.15, 0.6

# Gaps are filled in the first range of mass, from the tracks in the second. Gaps and steps are in logarithms.
_FILLED_MASSES, _NEIGHBOURS = (10.0, 32.0), (7.0, 45.0)
_WIDEST_GAP, _MASS_STEP, _CLOCK_STEP = 0.13, 0.04, 0.15


@cache
def _shipped_interiors() -> Spline:
    return read_tables(FOLDER / "spheres.parquet")[1]["interior"]


def interiors(mass: Array) -> Array:
    """Return ln of the spheres' mean temperature (K) and burning rate (1/Myr), as (masses, `ENTROPIES`, 2)."""
    fit = _shipped_interiors()
    known = ENTROPIES[(fit.knots[1].low <= ENTROPIES) & (fit.knots[1].high >= ENTROPIES)]
    return np.apply_along_axis(
        lambda lane: extrapolated(ENTROPIES, known, lane), 1, fit.on_lattice(np.log(mass), known)
    )


@dataclass(frozen=True)
class CoolingTrack:
    """One track of a model.

    Attributes
    ----------
    mass : float
        In M_J.
    age : array, shape (ages,)
        In Myr.
    entropy : array, shape (ages,)
        In k_B per baryon, strictly decreasing.
    state : array, shape (ages, 2)
        ln T_eff and ln R.
    """

    mass: float
    age: Array
    entropy: Array
    state: Array

    def structure(self) -> Array:
        """Return ln T_eff and ln R at `ENTROPIES`, smoothed and extrapolated, as (entropies, 2)."""
        within = np.stack([np.interp(ENTROPIES, self.entropy[::-1], lane[::-1]) for lane in self.state.T], axis=1)
        colder = np.outer(np.minimum(ENTROPIES - self.entropy[-1], 0), _COLD_SLOPES)
        hotter = np.outer(np.maximum(ENTROPIES - self.entropy[0], 0), _HOT_SLOPES)
        return gaussian_filter1d(within + colder + hotter, _SMOOTHING / _ENTROPY_STEP, axis=0, mode="nearest")


@dataclass(frozen=True)
class BurningHistory:
    """The integrated evolution of planets. Each array is (masses, starts, steps).

    Attributes
    ----------
    age : array
        In Myr. Every planet has its own steps.
    entropy : array
        In k_B per baryon.
    left : array
        The fraction of the deuterium that remains.
    pace : array
        (L + L_D) / ∫T dm, in k_B per baryon per Myr.
    """

    age: Array
    entropy: Array
    left: Array
    pace: Array


class BurningIntegrator:
    """Integrates the entropy and the deuterium of planets of several masses at once.

    Parameters
    ----------
    mass : array, shape (masses,)
        In M_J.
    structure : array, shape (masses, entropies, 2)
        ln T_eff and ln R at `ENTROPIES`.
    rate, fuel : float or array of shape (masses,)
        Factors on the reaction's rate and on the initial amount of deuterium.
    """

    def __init__(self, mass: Array, structure: Array, rate: Array | float = 1.0, fuel: Array | float = 1.0) -> None:
        self.mass, self._structure, self._fuel = mass, structure, np.reshape(fuel, (-1, 1))
        ln_mean_t, ln_rate = np.moveaxis(interiors(mass), -1, 0)
        ln_rate = ln_rate + np.log(np.reshape(rate, (-1, 1)))
        ln_capacity = ln_mean_t + np.log(KB_PER_BARYON)
        per_kilogram = 4 * np.pi * JUPITER_RADIUS**2 * STEFAN_BOLTZMANN * MEGAYEAR / (JUPITER_MASS * mass[:, None])
        # The logarithms of three rates, per Myr: of cooling and of heating by fresh deuterium, in entropy, and of
        # burning.
        ln_cooling = np.log(per_kilogram) + structure @ [4, 2] - ln_capacity
        self._logs = np.stack([ln_cooling, ln_rate + np.log(FUEL) - ln_capacity, ln_rate]).reshape(3, -1)

    @classmethod
    def on(cls, tracks: Sequence[CoolingTrack], rate: float = 1.0, fuel: float = 1.0) -> "BurningIntegrator":
        """Return an integrator for the masses and structures of a model's tracks."""
        return cls(np.array([t.mass for t in tracks]), np.array([t.structure() for t in tracks]), rate, fuel)

    @property
    def ignition(self) -> Array:
        """L_D / L before any deuterium has burnt, with the shape (masses, entropies)."""
        return self._fuel * np.exp(self._logs[1] - self._logs[0]).reshape(len(self.mass), -1)

    def state(self, row: int, entropy: Array) -> Array:
        """Return ln T_eff and ln R, (..., 2), of the mass at the index ``row`` at given entropies."""
        return np.stack([np.interp(entropy, ENTROPIES, lane) for lane in self._structure[row].T], axis=-1)

    def _rates(self, entropy: Array) -> Array:
        """Interpolate the rates of cooling, heating and burning to entropies of the shape (masses, n)."""
        position = np.clip((entropy - ENTROPIES[0]) / _ENTROPY_STEP, 0, ENTROPIES.size - 1.001)
        cell = position.astype(int)
        at = cell + ENTROPIES.size * np.arange(len(self.mass))[:, None]
        below, above = self._logs.take(at, axis=1), self._logs.take(at + 1, axis=1)
        return np.exp(below + (position - cell) * (above - below))

    def integrate(self, s0: Array, step: float = 0.08) -> BurningHistory:
        """Integrate planets born with the entropies ``s0``, of the shape (masses, starts).

        A flash may last a billionth of the cooling time. So the independent variable is not time but a measure of how
        much the planet has changed, mostly in entropy. In that variable every planet is equally smooth, and one fixed
        Runge-Kutta ``step`` serves thousands at once, three times as fast as scipy's ``solve_ivp``.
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
        return BurningHistory(age, entropy, left, cooling + self._fuel[..., None] * left * heating)

    def hot_starts(self, first_age: Array, first_entropy: Array) -> BurningHistory:
        """Integrate a very hot start of each mass, shifted in time to meet its track's first point.

        If that point comes after ignition, its entropy hardly constrains the time, and the shift fades to 0.
        """
        hot = self.integrate(first_entropy[:, None] + _HOT_START_ABOVE, step=0.05)
        delay, fuel = np.empty(len(self.mass)), np.broadcast_to(self._fuel[:, 0], self.mass.shape)
        for row, (age, entropy, left) in enumerate(zip(hot.age[:, 0], hot.entropy[:, 0], hot.left[:, 0], strict=True)):
            passing, unburnt = (np.interp(-first_entropy[row], -entropy, values) for values in (age, left))
            delay[row] = (first_age[row] - passing) * (unburnt if fuel[row] else 1) ** 8
        return BurningHistory(hot.age + delay[:, None, None], hot.entropy, hot.left, hot.pace)


@dataclass(frozen=True)
class BurningStrength:
    """How strongly a table's tracks burn deuterium.

    Attributes
    ----------
    rate, fuel : float
        Factors on the nominal reaction rate and amount of deuterium.
    miss, miss_without : float
        The rms residual of the tracks in log L, with those factors and with no deuterium.
    """

    rate: float
    fuel: float
    miss: float
    miss_without: float

    @property
    def burns(self) -> bool:
        """Whether the tracks are followed much better with deuterium than without."""
        return self.miss < min(_WORST_MISS, _WORST_RATIO * self.miss_without)

    def for_the_header(self) -> dict[str, float]:
        """Return the rounded values that a coefficient file stores."""
        return {name: round(value, 3) for name, value in asdict(self).items()}


def cooling_tracks(grid: Grid, lightest: float, heaviest: float) -> list[CoolingTrack]:
    """Return the tracks within a range of mass (M_J), from a table with one value of each further axis."""
    tracks = []
    for mass in np.unique(grid["mass"][(grid["mass"] >= lightest) & (grid["mass"] <= heaviest)]):
        rows = grid.where(grid["mass"] == mass)
        rows = rows.where(np.argsort(rows["age"]))
        clock = np.linspace(np.log(rows["age"][0]), np.log(rows["age"][-1]), _POINTS)
        state = PchipInterpolator(np.log(rows["age"]), np.log([rows["temperature"], rows["radius"]]).T)(clock)
        tracks.append(CoolingTrack(mass, np.exp(clock), track_entropy(mass, clock, *np.exp(state).T), state))
    return tracks


def hot_start_misses(planets: BurningIntegrator, tracks: Sequence[CoolingTrack]) -> Array:
    """Return each track's ln T and ln R minus those of its integrated hot start, as (tracks, ages, 2)."""
    hot = planets.hot_starts(np.array([t.age[0] for t in tracks]), np.array([t.entropy[0] for t in tracks]))
    entropies = (np.interp(track.age, hot.age[row, 0], hot.entropy[row, 0]) for row, track in enumerate(tracks))
    return np.array([tracks[row].state - planets.state(row, entropy) for row, entropy in enumerate(entropies)])


def _fitted_strength(tracks: Sequence[CoolingTrack]) -> BurningStrength | None:
    """Fit the strength of burning to tracks, or return None if none is in the range that burns.

    The two factors absorb the differences between codes in screening, equation of state and D/H.
    """
    low, high = _FITTED_MASSES
    tracks = [t for t in tracks if low <= t.mass <= high and t.entropy[0] > _FITTED_ENTROPY]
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
    return BurningStrength(*map(float, found))


def burning_strengths(grid: Grid) -> list[BurningStrength]:
    """Fit the strength of burning at each node of a track table's further axes.

    The list is empty unless the tracks at every node show burning.
    """
    if not has_entropy(grid):
        return []
    found = [_fitted_strength(cooling_tracks(slab, *_FITTED_MASSES)) for slab in grid.slabs()]
    burning = [strength for strength in found if strength and strength.burns]
    return burning if len(burning) == len(found) else []


def _mean_square_misses(tracks: list[CoolingTrack], rates: Array, fuels: Array) -> Array:
    """Return the mean squared residual in log L for each pair of factors, all integrated at once."""
    mass, structure = np.array([t.mass for t in tracks]), np.array([t.structure() for t in tracks])
    trials = len(rates)
    planets = BurningIntegrator(
        np.tile(mass, trials), np.tile(structure, (trials, 1, 1)), rates.repeat(mass.size), fuels.repeat(mass.size)
    )
    misses = (hot_start_misses(planets, tracks * trials) @ TO_LOG_L).reshape(trials, -1)
    return np.mean(misses[:, np.concatenate([t.entropy > _FITTED_ENTROPY for t in tracks])] ** 2, axis=1)


def integrated_tracks(known: Sequence[CoolingTrack], masses: Array, strength: BurningStrength) -> list[CoolingTrack]:
    """Return tracks at ``masses`` (M_J), which lie between those of the ``known`` tracks.

    The structure changes slowly with mass at a given entropy, though not at a given age. So the structure is
    interpolated and the track integrated. The integration's residuals at the known masses are then interpolated and
    added.
    """
    nodes = np.log([track.mass for track in known])
    across = PchipInterpolator(nodes, np.array([track.structure() for track in known]))
    misses = hot_start_misses(BurningIntegrator.on(known, strength.rate, strength.fuel), known)
    shares = np.array([np.interp(np.log(masses), nodes, unit) for unit in np.eye(len(known))]).T
    ends = shares @ np.log([track.age[[0, -1]] for track in known])
    planets = BurningIntegrator(masses, across(np.log(masses)), strength.rate, strength.fuel)
    hot = planets.hot_starts(np.exp(ends[:, 0]), shares @ [track.entropy[0] for track in known])
    tracks = []
    for row, (first, last) in enumerate(ends):
        age = np.exp(np.linspace(first, last, max(int((last - first) / _CLOCK_STEP), 4)))
        entropy = np.interp(age, hot.age[row, 0], hot.entropy[row, 0])
        missed = np.array([_at_ages(age, track.age, miss) for track, miss in zip(known, misses, strict=True)])
        state = planets.state(row, entropy) + np.tensordot(shares[row], missed, 1)
        tracks.append(CoolingTrack(masses[row], age, entropy, state))
    return tracks


def _at_ages(age: Array, known_age: Array, lanes: Array) -> Array:
    """Interpolate the columns of ``lanes`` from ``known_age`` to ``age``, in ln age."""
    return np.stack([np.interp(np.log(age), np.log(known_age), lane) for lane in lanes.T], axis=1)


def with_gaps_filled(grid: Grid, strengths: Sequence[BurningStrength]) -> Grid:
    """Add integrated tracks wherever a table's masses are too far apart to resolve deuterium burning.

    ``strengths`` has an entry for each node of the further axes. The column ``integrated`` marks the new rows. They
    would make cross-validation too optimistic, so each published track beside a gap is predicted here without it, and
    its residuals in ln T and ln R are stored in ``left_out_t`` and ``left_out_radius``.
    """
    if not strengths:
        return grid
    return joined([_filled(slab, strength) for slab, strength in zip(grid.slabs(), strengths, strict=True)])


def _filled(grid: Grid, strength: BurningStrength) -> Grid:
    """Fill the gaps at one node of the further axes."""
    known = cooling_tracks(grid, *_NEIGHBOURS)
    gaps = [
        (a.mass, b.mass)
        for a, b in pairwise(known)
        if a.mass >= _FILLED_MASSES[0] - 2 and b.mass > _FILLED_MASSES[0] + 1 and b.mass <= _FILLED_MASSES[1]
        if np.log(b.mass / a.mass) > _WIDEST_GAP
    ]
    left_out = np.full((len(grid), 2), np.nan)
    for index, track in enumerate(known[1:-1], start=1):
        if any(track.mass in gap for gap in gaps):
            others, rows = known[:index] + known[index + 1 :], grid["mass"] == track.mass
            guess = integrated_tracks(others, np.array([track.mass]), strength)[0]
            observed = np.log([grid["temperature"][rows], grid["radius"][rows]]).T
            left_out[rows] = observed - PchipInterpolator(np.log(guess.age), guess.state)(np.log(grid["age"][rows]))
    marks = {"integrated": np.zeros(len(grid), bool), "left_out_t": left_out[:, 0], "left_out_radius": left_out[:, 1]}
    kept = {name: grid[name] for name in grid.columns if name != "log_g"}
    grid = replace(grid, columns=kept | marks, magnitudes={})
    if not gaps:
        return grid
    masses = np.concatenate([np.geomspace(a, b, round(np.log(b / a) / _MASS_STEP) + 1)[1:-1] for a, b in gaps])
    return joined([grid, *(_rows(track, grid) for track in integrated_tracks(known, masses, strength))])


def _rows(track: CoolingTrack, like: Grid) -> Grid:
    """Return an integrated track as rows with the columns and further axes of the grid ``like``."""
    temperature, radius = np.exp(track.state).T
    same = {name: values[0] for name, values in like.columns.items()}
    same |= {"mass": track.mass, "integrated": True, "left_out_t": np.nan, "left_out_radius": np.nan}
    columns = {name: np.full(track.age.size, value) for name, value in same.items()}
    return Grid(columns | {"age": track.age, "temperature": temperature, "radius": radius})
