"""Fits a state grid: the paper's surrogates at a lattice of planets, refined by a penalised spline."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial import KDTree

from ..errors import InputError
from ..model.axes import coordinate, from_coordinate
from ..model.bands import Band
from ..model.coefficients import Knees
from ..model.spline import Knots, Spline
from ..units import LN10, Array
from .emission import EmissionFit, band_valid_over
from .evolution import LAST_CLOCK, EvolutionFit, extrapolated, interpolating_coefficients
from .grid import Grid, knots_for, knots_spanning
from .smoothing import FOLDS, Smoother, SplineSum, Term, folds_by_mass, local_rms
from .surrogates import SurrogateFitter, age_integral

_BULK = ("entropy", "tau", "radius")
# Smaller residuals than these are never outliers: in ln S, ln tau and ln R, and then in mag.
_LEAST_OUTLIERS, _LEAST_BAND_OUTLIER = (0.03, 0.5, 0.06), 0.6
_STRENGTHS = 10.0 ** np.arange(-4, 3)
_ROWS_PER_DIMENSION = 40
_TEMPERATURES = 241
ProgressReport = Callable[[str], None]


def _values(grid: Grid) -> Array:
    """Return ln S, ln tau, ln R and the magnitudes of each row, as columns."""
    return np.column_stack([*(np.log(grid[name]) for name in _BULK), *grid.magnitudes.values()])


def _points(grid: Grid) -> dict[str, Array]:
    """Return the spline coordinates of each row: those of its mass and further axes, and t = ln T_int."""
    return {name: coordinate(name, grid[name]) for name in ("mass", *grid.axes)} | {"t": np.log(grid["temperature"])}


def _terms(points: Mapping[str, Array], axes: list[str]) -> list[Term]:
    """Return the spline's terms: a fine one in (M, T), one for each axis with both, and one for each pair with T."""

    def knots(name: str, size: int) -> Knots:
        return Knots(name, points[name].min(), points[name].max(), size)

    terms: list[Term] = [(knots("mass", 12 if axes else 16), knots("t", 26 if axes else 36))]
    terms += [(knots("mass", 5), knots("t", 10), knots(name, 5)) for name in axes]
    return terms + [(knots("t", 4), knots(a, 4), knots(b, 4)) for a, b in combinations(axes, 2)]


def _planets(grid: Grid) -> tuple[Array, Array]:
    """Return the distinct combinations of mass and further axes, and the index of each row's combination."""
    static = np.stack([coordinate(name, grid[name]) for name in ("mass", *grid.axes)], axis=1)
    planets, which = np.unique(static, axis=0, return_inverse=True)
    return planets, which.ravel()


def _folds(grid: Grid) -> Array:
    """Assign folds that hold out whole masses of a regular grid, or random rows of a scattered one."""
    if len(grid) < 5 * np.unique(grid["mass"]).size:
        return np.random.default_rng(0).permutation(len(grid)) % FOLDS
    return folds_by_mass(grid["mass"])


def check_coverage(grid: Grid) -> None:
    """Refuse a grid that has too few rows, masses or temperatures to be fitted."""
    needed = _ROWS_PER_DIMENSION * (2 + len(grid.axes)) * max(len(grid.axes), 1) // 2
    if len(grid) < needed:
        raise InputError(
            f"The grid is too sparse: {len(grid)} usable rows, where mass, temperature and "
            f"{len(grid.axes)} further axes need at least {needed}."
        )
    for name, fewest in (("mass", 3), ("temperature", 6)):
        if (count := np.unique(grid[name]).size) < fewest:
            raise InputError(f"The grid is too sparse: it has {count} values of {name}, and needs {fewest}.")


def screened_states(grid: Grid) -> Grid:
    """Leave out the rows that are outliers in S, tau or R, and blank the magnitudes that are outliers."""
    check_coverage(grid)
    points, values = _points(grid), _values(grid)
    smoother = Smoother(_terms(points, grid.axes), points)
    least = np.array([*_LEAST_OUTLIERS, *[_LEAST_BAND_OUTLIER] * len(grid.magnitudes)])
    outliers = smoother.outliers(values, 0.3 * smoother.penalty(), least)
    failed = outliers[:, :3].sum(axis=1) > 0
    magnitudes = dict(zip(grid.magnitudes, np.where(outliers, np.nan, values)[:, 3:].T, strict=True))
    grid = replace(grid, magnitudes=magnitudes).without(failed, "outliers in entropy, cooling rate or radius")
    lost = {"missing or not positive": np.isnan(values)[~failed, 3:].sum(), "outliers": outliers[~failed, 3:].sum()}
    return grid.with_notes(*(f"Left out {count} band values: {why}." for why, count in lost.items() if count))


class _TemperatureLimits:
    """The range of temperature that a grid covers near any planet."""

    def __init__(self, grid: Grid) -> None:
        self._planets, self._which = _planets(grid)
        self._x, self._spread = np.log(grid["temperature"]), self._planets.std(axis=0)
        self._regular = len(grid) >= 5 * len(self._planets)
        self._tree = KDTree(self._planets[self._which] / self._spread)
        order = np.lexsort((self._x, self._which))
        coldest = np.searchsorted(self._which[order], np.arange(len(self._planets)))
        hottest = order[np.r_[coldest[1:], len(order)] - 1]
        ages = grid.columns.get("age", np.zeros(len(grid)))
        self._by_planet = np.stack([self._x[hottest], self._x[order[coldest]], ages[hottest]])

    def at(self, planet: Array) -> Array:
        """Return the highest ln T, the lowest ln T, and the age in Myr at the highest."""
        if self._regular:
            distance = (((self._planets - planet) / self._spread)[:, 1:] ** 2).sum(axis=1)
            near = distance <= distance.min() + 1e-9
            return np.array([np.interp(planet[0], self._planets[near, 0], end[near]) for end in self._by_planet])
        x = self._x[self._tree.query(planet / self._spread, min(150, len(self._x)))[1]]
        # A random sample falls a little short of the grid's limits by chance, so only a larger gap counts.
        gap = 12 * np.ptp(self._x) / len(x)
        hottest = self._x.max() if x.max() > self._x.max() - gap else x.max()
        return np.array([hottest, self._x.min() if x.min() < self._x.min() + gap else x.min(), 0.0])


@dataclass(frozen=True)
class _Lattice:
    """A lattice of planets, by its nodes in each further axis and then in mass. A fixed axis has one node."""

    nodes: dict[str, Array]

    @classmethod
    def over(cls, grid: Grid, fixed: Mapping[str, float], masses: Array, counts: tuple[int, ...]) -> "_Lattice":
        free = [name for name in grid.axes if name not in fixed]
        nodes = {name: np.array([coordinate(name, fixed[name])]) for name in grid.axes if name in fixed}
        for name in free:
            distinct = np.unique(coordinate(name, grid[name]))
            count = counts[len(free) - 1]
            nodes[name] = distinct if len(distinct) <= count else np.linspace(distinct[0], distinct[-1], count)
        return cls(nodes | {"mass": masses})

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(nodes) for nodes in self.nodes.values())

    def planet(self, index: tuple[int, ...]) -> dict[str, float]:
        return {name: nodes[i] for (name, nodes), i in zip(self.nodes.items(), index, strict=True)}


def _surrogates_on(lattice: _Lattice, surrogates: SurrogateFitter, x: Array) -> tuple[Array, Array, list[Knees]]:
    """Return the surrogates of each planet at x = ln T, their scatters, and their knees along the mass axis."""
    lanes = 3 + len(surrogates.grid.magnitudes)
    curves, scatters, knees = np.empty((*lattice.shape, len(x), lanes)), np.empty((*lattice.shape, lanes)), []
    for index in np.ndindex(lattice.shape):
        planet = {name: from_coordinate(name, value) for name, value in lattice.planet(index).items()}
        fit = surrogates.at(planet)
        bulk, basis = (fit.entropy, fit.tau, fit.radius), fit.band_knots.basis(x)
        curves[index] = np.column_stack([*(curve(x) for curve in bulk), *(basis @ c for c, _ in fit.bands.values())])
        scatters[index] = [*(curve.scatter for curve in bulk), *(scatter for _, scatter in fit.bands.values())]
        if index[:-1] == tuple(size // 2 for size in lattice.shape[:-1]):
            knees.append(fit.knees(planet["mass"]))
    return curves, scatters, knees


def _refined(
    grid: Grid, fixed: Mapping[str, float], ends: _TemperatureLimits, report: ProgressReport
) -> tuple[SplineSum, Array, list[Knees]]:
    """Fit a smooth backbone through the surrogates, and a spline to its residuals.

    Returns their sum, the residuals of held-out rows, and the surrogates' knees.
    """
    points, values = _points(grid), _values(grid)
    lattice = _Lattice.over(grid, fixed, np.linspace(points["mass"].min(), points["mass"].max(), 9), (5, 4, 3))
    x = np.linspace(points["t"].min(), points["t"].max(), 30)
    report("local surrogates")
    curves, _, knees = _surrogates_on(lattice, SurrogateFitter(grid, trend=True), x)

    # The backbone is one smooth surface through the local curves, each used only near temperatures that it has rows at.
    mesh = dict(zip([*lattice.nodes, "t"], np.meshgrid(*lattice.nodes.values(), x, indexing="ij"), strict=True))
    supported = np.zeros(curves.shape[:-1], bool)
    for index in np.ndindex(lattice.shape):
        hottest, coldest, _ = ends.at(np.array([lattice.planet(index)[name] for name in ("mass", *grid.axes)]))
        supported[index] = (x > coldest - 0.3) & (x < hottest + 0.3)
    free = [name for name in grid.axes if name not in fixed]
    joiner = Smoother(_terms(points, free), {name: at[supported] for name, at in mesh.items()})
    backbone = joiner.as_sum(joiner.fit(curves[supported], joiner.penalty())[0])

    report("cross-validating the refinement")
    smoother = Smoother(_terms(points, grid.axes), points, _folds(grid))
    penalty = smoother.penalty()
    coefficients, held_out, _ = smoother.cross_validated(values - backbone(points), [s * penalty for s in _STRENGTHS])
    return SplineSum(backbone.splines + smoother.as_sum(coefficients).splines), held_out, knees


def _cooling_curves(curves: Array, x: Array, ends: Array) -> list[Array]:
    """Integrate each planet's age, and return u, ln T, ln R and S from hot to cold, in `np.ndindex` order."""
    tracks = []
    for index in np.ndindex(ends.shape[:-1]):
        hottest, coldest, first_age = ends[index]
        along = np.linspace(hottest, min(coldest, hottest - 0.02), _TEMPERATURES)
        spline = CubicSpline(x, curves[index][:, :3])
        ln_entropy, ln_tau, ln_radius = spline(along).T
        slope = np.maximum(spline(along, 1)[:, 0], 1e-3)
        steps = np.maximum(np.diff(age_integral(along, ln_entropy, slope, ln_tau)), 1e-12)
        falling = np.minimum.accumulate(np.exp(ln_entropy) - 1e-3 * along) + 1e-3 * along
        tracks.append(np.stack([first_age + np.r_[0, np.cumsum(steps)], along, ln_radius, falling]))
    return tracks


def fit_states(
    grid: Grid,
    mass_range: tuple[float, float],
    fixed: Mapping[str, float],
    paper: bool,
    entropy_offset: float | None,
    report: ProgressReport,
) -> tuple[EvolutionFit, EmissionFit]:
    """Fit the evolution and the bands of a screened state grid, over its free axes.

    ``paper`` leaves out the refinement. ``entropy_offset`` is None if the grid's entropy is only a stand-in, as
    `tracks_as_states` gives for planets with cores; the model then has no entropy.
    """
    points, ends_of = _points(grid), _TemperatureLimits(grid)
    free = [name for name in grid.axes if name not in fixed]
    mass = knots_spanning(
        "mass", np.log(mass_range[0]), np.log(mass_range[1]), 0.01, at_most=(48, 32, 22, 16)[len(free)]
    )
    lattice = _Lattice.over(grid, fixed, mass.breaks, (7, 5, 4))
    temperature = Knots("t", points["t"].min(), points["t"].max(), 75)
    x = temperature.breaks
    if paper:
        report("local surrogates")
        curves, scatters, knees = _surrogates_on(lattice, SurrogateFitter(grid, trend=False), x)
        typical = np.sqrt(np.mean(scatters.reshape(-1, scatters.shape[-1]) ** 2, axis=0))
    else:
        surface, held_out, knees = _refined(grid, fixed, ends_of, report)
        curves = surface.on_lattice(lattice.nodes | {"t": x})
        by_mass = local_rms(held_out, [points["mass"]], [mass.breaks], [0.1 * (mass.high - mass.low)])
        scatters = np.broadcast_to(by_mass, (*lattice.shape, by_mass.shape[-1]))
        typical = np.sqrt(np.nanmean(held_out**2, axis=0))

    report("integrating the clock")
    order = ("mass", *grid.axes)
    ends = np.array([ends_of.at(np.array([lattice.planet(i)[n] for n in order])) for i in np.ndindex(lattice.shape)])
    tracks = _cooling_curves(curves, x, ends.reshape(*lattice.shape, 3))
    first_age = min(track[0, 0] for track in tracks)
    # From u = 0, the clock is linear for about the time that the quickest planet takes to begin cooling.
    offset = 0.0 if first_age > 0 else max(min(np.interp(0.05, t[1, 0] - t[1], t[0]) for t in tracks), 1e-4)
    clock = knots_spanning("clock", np.log(first_age + offset), LAST_CLOCK, 0.15)
    sampled, limits = [], []
    for u, *quantities in tracks:
        y = np.log(u + offset)
        sampled.append(np.stack([extrapolated(clock.breaks, y, quantity) for quantity in quantities], axis=-1))
        limits.append([y[0], min(y[-1], LAST_CLOCK)])

    shape = lattice.shape[len(lattice.nodes) - len(free) - 1 :]
    states, scatters = np.reshape(sampled, (*shape, -1, 3)), scatters.reshape(*shape, -1)
    # The scatters in S and tau are errors in age, which the track's slope converts to an error in luminosity.
    ages = 1 - offset / np.exp(clock.breaks)
    fading = np.gradient(4 * states[..., 0] + 2 * states[..., 1], clock.step, axis=-1) * ages
    radius_error = np.broadcast_to(scatters[..., 2:3], fading.shape)
    log_l_error = np.hypot(fading * scatters[..., :2].sum(axis=-1, keepdims=True), 2 * radius_error) / LN10
    axes, nodes = tuple(knots_for(name, lattice.nodes[name]) for name in free), [lattice.nodes[name] for name in free]
    evolution = EvolutionFit(
        axes,
        nodes,
        mass,
        clock,
        offset,
        states[..., :2],
        np.stack([log_l_error, radius_error], axis=-1),
        None if entropy_offset is None else states[..., 2] + entropy_offset,
        np.exp(mass.breaks),
        np.concatenate([np.reshape(limits, (*shape, 2)), scatters[..., :2]], axis=-1),
        dict(zip(("ln_entropy", "ln_tau", "ln_radius"), typical[:3].tolist(), strict=True)),
        knees,
    )
    magnitudes = curves[..., ::3, 3:].reshape(*shape, *curves[..., ::3, 3:].shape[-2:])
    plane = mass, replace(temperature, size=magnitudes.shape[-2] + 2)
    return evolution, _emission(grid, axes + plane, nodes, magnitudes, scatters[..., 3:], typical[3:])


def _emission(
    grid: Grid, knots: tuple[Knots, ...], nodes: list[Array], magnitudes: Array, scatters: Array, typical: Array
) -> EmissionFit:
    """Return the bands' tables over (ln M, ln T_int), which are the coordinates that the paper uses."""
    tables: dict[Band, Spline] = {}
    for lane, (band, values) in enumerate(grid.magnitudes.items()):
        error = np.broadcast_to(scatters[..., lane, None], magnitudes.shape[:-1])
        lanes = interpolating_coefficients(knots[-2:], np.stack([magnitudes[..., lane], error], axis=-1))
        spline = Spline(knots, Spline.through(knots[:-2], nodes, lanes).coefficients)
        tables[band_valid_over(band, grid, np.isfinite(values), float(typical[lane]))] = spline
    return EmissionFit(tables, by_mass=True)
