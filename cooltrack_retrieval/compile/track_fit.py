"""Fits a track table: the paper's surrogates give a smooth backbone, and splines in the clock fit its residuals."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import sparse
from scipy.interpolate import Akima1DInterpolator, CubicSpline
from scipy.linalg import solveh_banded
from scipy.ndimage import gaussian_filter1d

from ..errors import InputError
from ..model.coefficients import Knees
from ..model.spline import Knots, Spline
from ..units import LN10, Array
from .evolution import LAST_CLOCK, EvolutionFit, extrapolated, is_coreless, track_entropy
from .grid import Grid, joined, knots_spanning, spikes
from .smoothing import Smoother, local_rms
from .surrogates import SurrogateFitter

_SLANTS = np.array([-6.0, -4.0, -2.0, 0.0, 0.7, 1.4, 2.1])  # d clock / d ln M
_BEND_WIDTH = 0.8  # in the clock
_LEAST_BEND = 0.002
_PAST_END = 0.02  # the curvature that is charged for each e-fold in age past a track's end

FEWEST_MASSES, FEWEST_AGES = 4, 4
_CLOCK_STEP = 0.1
_ALONG_TRACK = (1e-4, 1e-3, 1e-2, 1e-1, 1e0, 1e1, 1e2)
_ACROSS_TRACKS = (1e-3, 1e-1)
_AGE_FOLDS = 4
TO_LOG_L = np.array([4, 2]) / LN10


@dataclass(frozen=True)
class TrackSplines:
    """A set of tracks as splines in the clock, which can be interpolated in mass along their features.

    A feature of the atmosphere occurs at one temperature, and so later in a heavier planet, while deuterium burns
    earlier in one. Interpolation at a fixed age blurs both, and a cubic spline rings beside them. This class instead
    interpolates with Akima's cubic along several slanted lines in (ln M, clock), and gives most weight to the line
    along which the tracks are straightest.

    Attributes
    ----------
    nodes : array, shape (masses,)
        ln M of each track.
    clock : Knots
        The knots of the splines.
    splines : array, shape (masses, clock.size, lanes)
        Their coefficients.
    ends : array, shape (masses, 2)
        The first and last clock of each track.
    """

    nodes: Array
    clock: Knots
    splines: Array
    ends: Array

    def without(self, node: int) -> "TrackSplines":
        """Return the set with the track at the index ``node`` left out."""
        nodes, splines, ends = (np.delete(values, node, axis=0) for values in (self.nodes, self.splines, self.ends))
        return TrackSplines(nodes, self.clock, splines, ends)

    def at(self, ln_mass: float) -> Array:
        """Return the track of any mass at the clock's breaks, with the shape (breaks, lanes)."""
        right = int(np.clip(np.searchsorted(self.nodes, ln_mass), 1, len(self.nodes) - 1))
        near = np.arange(max(right - 3, 0), min(right + 3, len(self.nodes)))
        x = self.nodes[near]
        lines = self.clock.breaks + _SLANTS[:, None] * (x - ln_mass)[:, None, None]  # (near, slants, breaks)
        first, weights = self.clock.local(np.clip(lines, self.clock.low - 0.2, self.clock.high + 0.2).ravel())
        which = np.repeat(near, lines[0].size)[:, None]
        values = np.einsum("nk,nkl->nl", weights, self.splines[which, first[:, None] + np.arange(4)])
        values = values.reshape(*lines.shape, -1)
        candidates = Akima1DInterpolator(x, values, method="makima", extrapolate=True)(ln_mass)

        gaps = np.diff(x)[:, None, None]
        bends = np.diff(np.diff(values, axis=0) / gaps[..., None], axis=0) * np.sqrt(gaps[1:] * gaps[:-1])[..., None]
        ends = self.ends[near, :, None, None]
        past = _PAST_END * np.maximum(np.maximum(ends[:, 0] - lines, lines - ends[:, 1]), 0)
        roughness = (bends**2).sum(axis=-1) + past[1:-1] ** 2 + 0.1 * (past[2:] ** 2 + past[:-2] ** 2)
        shares = [np.interp(ln_mass, x[1:-1], unit) for unit in np.eye(len(x) - 2)]
        roughness = gaussian_filter1d(np.tensordot(shares, roughness, 1), _BEND_WIDTH / self.clock.step, mode="nearest")
        favour = (roughness + _LEAST_BEND**2)[..., None] ** -2
        return (favour * candidates).sum(axis=0) / favour.sum(axis=0)


def track_rows(grid: Grid) -> Iterator[Array]:
    """Yield the indices of each track's rows, from young to old."""
    planets = np.stack([grid[name] for name in (*grid.axes, "mass")], axis=1)
    which = np.unique(planets, axis=0, return_inverse=True)[1].ravel()
    order = np.lexsort((grid["age"], which))
    yield from np.split(order, np.flatnonzero(np.diff(which[order])) + 1)


def _state(grid: Grid) -> Array:
    """Return ln T and ln R of each row, with the shape (rows, 2)."""
    return np.log(np.stack([grid["temperature"], grid["radius"]], axis=1))


def screened_tracks(grid: Grid) -> Grid:
    """Leave out outlying points and tracks of a single row, and refuse a table that is then too sparse."""
    spiky, stubs, state = np.zeros(len(grid), bool), np.zeros(len(grid), bool), _state(grid)
    for rows in track_rows(grid):
        spiky[rows] = spikes(np.log(grid["age"][rows]), state[rows])
        stubs[rows] = len(rows) < 2
    grid = grid.without(stubs, "the only row of its mass").without(spiky[~stubs], "outliers from their own track")
    for slab in grid.slabs() if len(grid) else [grid]:
        long = sum(len(rows) >= FEWEST_AGES for rows in track_rows(slab)) if len(slab) else 0
        if long < FEWEST_MASSES:
            raise InputError(
                f"The grid is too sparse: it needs at least {FEWEST_MASSES} masses of {FEWEST_AGES} or more ages "
                f"each, at every value of its other axes, and has {long}."
            )
    return grid


def has_entropy(grid: Grid) -> bool:
    """Whether the tracks can be given the entropy of coreless spheres."""
    first = np.array([rows[0] for rows in track_rows(grid)])
    return not np.any(grid.columns.get("core_mass", 0)) and is_coreless(grid["mass"][first], grid["radius"][first])


def tracks_as_states(grid: Grid, coreless: bool) -> Grid:
    """Convert the cooling part of each track to rows of a state grid, with tau = -dt/dS.

    The entropy of planets with cores is unknown. Any function that rises with T gives the same ages, so ln T is used.
    """
    parts = []
    for rows in track_rows(grid):
        track = grid.where(rows)
        clock, temperature = np.log(track["age"]), track["temperature"]
        entropy = (
            track_entropy(track["mass"][0], clock, temperature, track["radius"]) if coreless else np.log(temperature)
        )
        tau = track["age"] / np.maximum(-np.gradient(entropy, clock), 1e-3)
        cooling = np.arange(len(track)) >= np.argmax(temperature)
        parts.append(replace(track, columns=track.columns | {"entropy": entropy, "tau": tau}).where(cooling))
    return joined(parts)


def _backbone(states: Grid, mass: Knots, clock: Knots) -> tuple[Spline, list[Knees]]:
    """Return a smooth ln T and ln R over (ln M, clock) from the surrogates' age integral, and their knees."""
    surrogates = SurrogateFitter(replace(states, magnitudes={}), trend=True)
    tracks = list(track_rows(states))
    ends = np.log(
        [[states[name][rows[end]] for rows in tracks] for name, end in product(("temperature", "age"), (0, -1))]
    )
    ln_masses = np.log([states["mass"][rows[0]] for rows in tracks])
    points, values, knees = [], [], []
    for ln_mass in np.linspace(mass.low, mass.high, 14):
        hottest, coldest, first, _ = (np.interp(ln_mass, ln_masses, end) for end in ends)
        surrogate = surrogates.at({"mass": np.exp(ln_mass)})
        knees.append(surrogate.knees(np.exp(ln_mass)))
        x = np.linspace(hottest, coldest - 0.3, 200)  # on past the track's end, along the curves' asymptotes
        reached = np.log(np.exp(first) + np.maximum.accumulate(np.maximum(surrogate.elapsed(x), 0)))
        sampled = np.linspace(reached[0], min(reached[-1], clock.high), 30)
        ln_t = np.interp(sampled, reached, x)
        points.append([np.full(30, ln_mass), sampled])
        values.append([ln_t, surrogate.radius(ln_t)])
    coarse = Knots("mass", mass.low, mass.high, 5), Knots("clock", clock.low, clock.high, 7)
    smoother = Smoother([coarse], dict(zip(("mass", "clock"), np.hstack(points), strict=True)))
    return smoother.as_sum(smoother.fit(np.hstack(values).T, 0.03 * smoother.penalty())[0]).splines[0], knees


def _residual_splines(nodes: Array, track: Array, clock: Array, values: Array, knots: Knots) -> Array:
    """Fit a smoothing spline in the clock to each track, and return (masses, knots.size, lanes).

    A penalty on differences between tracks gives each the shape of its neighbours beyond its own ends. The strengths of
    both penalties are chosen by cross-validation.
    """
    first, weights = knots.local(clock)
    columns = (track * knots.size + first)[:, None] + np.arange(4)
    shape = len(clock), len(nodes) * knots.size
    design = sparse.csr_array((weights.ravel(), (np.repeat(np.arange(len(clock)), 4), columns.ravel())), shape=shape)

    gaps = np.diff(nodes)
    bend = np.diff(np.diff(np.eye(len(nodes)), axis=0) / gaps[:, None], axis=0) * np.sqrt(gaps[1:] * gaps[:-1])[:, None]
    slope, curve = (np.diff(np.eye(knots.size), order, axis=0) for order in (1, 2))
    along = sparse.kron(sparse.eye_array(len(nodes)), sparse.csr_array(curve.T @ curve))
    across = sparse.kron(sparse.csr_array(bend.T @ bend), sparse.csr_array(slope.T @ slope))

    def solve(rows: Array, strength: float, ratio: float) -> Array:
        normal = (
            design[rows].T @ design[rows] + strength * (along + ratio * across) + 1e-12 * sparse.eye_array(shape[1])
        )
        upper = sparse.triu(normal, format="coo")
        bands = np.zeros((2 * knots.size + 4, shape[1]), order="F")
        bands[upper.col - upper.row, upper.row] = upper.data
        return solveh_banded(bands, design[rows].T @ values[rows], overwrite_ab=True, lower=True)

    place = np.arange(len(clock)) - np.searchsorted(track, track)
    interior = (place > 0) & (place < np.bincount(track)[track] - 1)
    fold = np.where(interior, (place + track) % _AGE_FOLDS, -1)
    choices = list(product(_ALONG_TRACK, _ACROSS_TRACKS))
    misses = np.zeros((len(choices), values.shape[1]))
    for (index, choice), held in product(enumerate(choices), range(_AGE_FOLDS)):
        predicted = design[fold == held] @ solve(fold != held, *choice)
        misses[index] += ((values[fold == held] - predicted) ** 2).sum(axis=0)
    everything = np.ones(len(clock), bool)
    lanes = [solve(everything, *choices[best])[:, lane] for lane, best in enumerate(misses.argmin(axis=0))]
    return np.stack(lanes, axis=-1).reshape(len(nodes), knots.size, -1)


@dataclass(frozen=True)
class _SlabFit:
    """The fit at one combination of the further axes. ``left_out`` has the errors of tracks that were held out."""

    state: Array
    error: Array
    entropy: Array
    limits: Array
    nodes: Array
    left_out: Array
    knees: list[Knees]


def _fit_slab(grid: Grid, mass: Knots, clock: Knots, coreless: bool) -> _SlabFit:
    """Fit the tracks at one combination of the further axes, and find the errors by leaving each track out."""
    tracks = list(track_rows(grid))
    grid = grid.where(np.concatenate(tracks))
    masses, track = np.unique(grid["mass"], return_inverse=True)
    nodes, y, observed = np.log(masses), np.log(grid["age"]), _state(grid)
    backbone, knees = _backbone(tracks_as_states(grid, coreless), mass, clock)
    residuals = observed - backbone(nodes[track], y)
    ends = np.array([y[rows[[0, -1]]] for rows in track_rows(grid)])
    detail = TrackSplines(nodes, clock, _residual_splines(nodes, track, y, residuals, clock), ends)
    state = backbone.on_lattice(mass.breaks, clock.breaks) + [detail.at(ln_mass) for ln_mass in mass.breaks]

    left_out, limits = np.full(observed.shape, np.nan), np.hstack([ends, 0 * ends])
    integrated, tested = grid.columns.get("integrated", np.zeros(len(grid), bool)), []
    if "left_out_t" in grid.columns:
        left_out = np.stack([grid["left_out_t"], grid["left_out_radius"]], axis=1)
    for node, rows in enumerate(track_rows(grid)):
        if 0 < node < len(nodes) - 1 and not integrated[rows].any():
            if np.isnan(left_out[rows]).all():
                guess = CubicSpline(clock.breaks, detail.without(node).at(nodes[node]))
                left_out[rows] = residuals[rows] - guess(y[rows])
            limits[node, 2:] = _paper_scatters(masses[node], y[rows], observed[rows], left_out[rows], coreless)
            tested.append(node)
    limits[:, 2:] = np.stack([np.interp(nodes, nodes[tested], lane) for lane in limits[tested, 2:].T], axis=1)
    own = np.unique(track[~integrated])
    misses = np.stack([left_out @ TO_LOG_L, left_out[:, 1]], axis=1)
    at_nodes = local_rms(misses, [np.searchsorted(own, track), y], [np.arange(len(own)), clock.breaks], [0.6, 0.35])
    error = np.apply_along_axis(lambda row: np.interp(mass.breaks, nodes[own], row), 0, at_nodes)

    entropy = np.zeros(state.shape[:2])
    for row, first in enumerate(np.interp(mass.breaks, nodes, limits[:, 0]) if coreless else ()):
        known = clock.breaks > first - clock.step
        falling = track_entropy(np.exp(mass.breaks[row]), clock.breaks[known], *np.exp(state[row, known]).T)
        entropy[row] = extrapolated(clock.breaks, clock.breaks[known], falling)
    return _SlabFit(state, error, entropy, limits, nodes, misses[nodes[track] <= mass.high], knees)


def _paper_scatters(mass: float, clock: Array, state: Array, missed: Array, coreless: bool) -> tuple[float, float]:
    """Express a held-out track's residuals as the paper's scatters in ln S and ln tau.

    The scatter in ln tau is the change in ln age that would move T by as much as the residuals do.
    """
    cooling = np.sqrt(np.mean(np.gradient(state[:, 0], clock) ** 2))
    tau = np.sqrt(np.mean(missed[:, 0] ** 2)) / max(cooling, 0.02)
    if not coreless:
        return 0.0, tau
    true, predicted = (track_entropy(mass, clock, *np.exp(values).T) for values in (state, state - missed))
    return np.sqrt(np.mean(np.log(true / predicted) ** 2)), tau


def fit_tracks(grid: Grid, mass_range: tuple[float, float], entropy_offset: float) -> EvolutionFit:
    """Fit a screened track table over a range of mass in M_J, separately at each node of its further axes."""
    axes, axis_nodes, grids = grid.lattice()
    coreless = has_entropy(grid)
    all_masses = np.unique(grid["mass"])
    step = np.clip(0.5 * np.diff(np.log(all_masses)).min(), 0.025, 0.05)
    mass = knots_spanning("mass", np.log(mass_range[0]), np.log(mass_range[1]), step)
    clock = knots_spanning("clock", np.log(grid["age"].min()), max(LAST_CLOCK, np.log(grid["age"].max())), _CLOCK_STEP)
    slabs = [_fit_slab(slab, mass, clock, coreless) for slab in grids]

    def stacked(arrays: list[Array]) -> Array:
        return np.reshape(arrays, (*(len(nodes) for nodes in axis_nodes), *arrays[0].shape))

    nodes = np.log(all_masses)
    limits = [np.stack([np.interp(nodes, slab.nodes, lane) for lane in slab.limits.T], axis=1) for slab in slabs]
    state, error = stacked([slab.state for slab in slabs]), stacked([slab.error for slab in slabs])
    for axis, positions in enumerate(axis_nodes):
        error = np.hypot(error, _error_between_nodes(state, axis, positions))
    misses = np.concatenate([slab.left_out for slab in slabs])
    log_l, radius = np.sqrt(np.nanmean(misses**2, axis=0))
    return EvolutionFit(
        axes,
        axis_nodes,
        mass,
        clock,
        0.0,
        state,
        error,
        stacked([slab.entropy for slab in slabs]) + entropy_offset if coreless else None,
        all_masses,
        stacked(limits),
        {"log_l": float(log_l), "ln_radius": float(radius)},
        slabs[len(slabs) // 2].knees,
    )


def _error_between_nodes(state: Array, axis: int, positions: Array) -> Array | float:
    """Estimate the error in log L and ln R of interpolating along one further axis.

    It is a quarter of the error of linear interpolation with a node left out, since halving a gap quarters the error.
    """
    if len(positions) < 3:
        return 0.0
    values = np.moveaxis(state, axis, -1)
    share = (positions[1:-1] - positions[:-2]) / (positions[2:] - positions[:-2])
    miss = np.moveaxis(values[..., 1:-1] - (1 - share) * values[..., :-2] - share * values[..., 2:], -1, axis)
    both = np.stack([miss @ TO_LOG_L, miss[..., 1]], axis=-1)
    return 0.25 * np.sqrt(np.mean(both**2, axis=axis, keepdims=True))
