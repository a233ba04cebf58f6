"""The local surrogates of Wilkinson et al. (2026), section 2: softplus curves at one planet, and their age integral."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_simpson
from scipy.optimize import least_squares
from scipy.special import expit, softplus

from ..model.axes import coordinate
from ..model.bands import Band
from ..model.coefficients import Knees
from ..model.spline import Knots
from ..units import Array
from .grid import Grid

_SHARPNESS = (1.0, 30.0)
# A knee is kept if it passes Schwarz's criterion and removes at least this share of the squared residuals.
_LEAST_GAIN = 0.05
_COARSE_TRIALS = (13, 4)  # of a knee's position and sharpness

BANDWIDTH = 0.5
TRUNCATION = 0.05
FEWEST_ROWS, FALLBACK_ROWS = 5, 50
DUAL_BELOW = 300.0
CLOUD_CLEARING = (900.0, 1400.0)
CONTROL_POINTS = 6
_ROWS_PER_TREND_TERM = 8


@dataclass(frozen=True)
class Knee:
    """A bend in a curve: at x = ``position`` the slope changes by ``change``, over a width of 1 / ``sharpness``."""

    position: float
    sharpness: float
    change: float = 0.0


@dataclass(frozen=True)
class Softplus:
    """A line with up to two knees, against x = ln T_int. ``scatter`` is the weighted rms of the fit's residuals."""

    intercept: float
    slope: float
    knees: tuple[Knee, ...] = ()
    scatter: float = 0.0

    def __call__(self, x: Array) -> Array:
        bends = sum(knee.change * _softplus(x, knee.position, knee.sharpness) for knee in self.knees)
        return self.intercept + self.slope * x + bends

    def derivative(self, x: Array) -> Array:
        bends = sum(knee.change * expit(knee.sharpness * (x - knee.position)) for knee in self.knees)
        return self.slope + 0 * x + bends


def _softplus(x: Array, position: Array | float, sharpness: Array | float) -> Array:
    return softplus(sharpness * (x - position)) / sharpness


def weighted_scatter(residuals: Array, weights: Array) -> float:
    """Return the weighted rms of residuals, as in equation 6 of the paper."""
    return float(np.sqrt(weights @ residuals**2 / weights.sum()))


def _orthonormal(columns: Array) -> Array:
    """Return an orthonormal basis of the columns' span. They may be degenerate, as on a regular grid."""
    vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, sizes > 1e-9 * sizes[0]]


def _best_knee(x: Array, y: Array, root: Array, others: Array, window: tuple[float, float]) -> Knee:
    """Return the knee within ``window`` that best explains what the columns ``others`` leave of y.

    ``root`` is the square root of the weights. The fit is linear in all but the knee's position and sharpness, which a
    coarse search locates and least squares then refines.
    """
    basis = _orthonormal(root[:, None] * others)

    def unexplained(columns: Array) -> Array:
        weighted = root[:, None] * columns
        return weighted - basis @ (basis.T @ weighted)

    left = unexplained(y[:, None])
    left /= np.linalg.norm(left) + 1e-300

    def misses(position: Array, ln_sharpness: Array) -> Array:
        """Return the residuals that each trial knee leaves, with the shape (rows, trials)."""
        trials = unexplained(_softplus(x[:, None], position, np.exp(ln_sharpness)))
        return left - trials * (left.T @ trials) / ((trials**2).sum(axis=0) + 1e-14)

    low, high = np.array([window, np.log(_SHARPNESS)]).T
    coarse = np.reshape(np.meshgrid(*map(np.linspace, low, high, _COARSE_TRIALS)), (2, -1))
    start = coarse[:, (misses(*coarse) ** 2).sum(axis=0).argmin()]
    found = least_squares(lambda knee: misses(*knee)[:, 0], start, bounds=(low, high), ftol=1e-4, max_nfev=20).x
    return Knee(float(found[0]), float(np.exp(found[1])))


def solve_with_trend(columns: Array, trend: Array, y: Array, weights: Array) -> tuple[Array, float]:
    """Fit ``columns`` and the nuisance terms ``trend`` to y by weighted least squares.

    Returns the coefficients of ``columns``, and the weighted scatter of the residuals.
    """
    design = np.hstack([columns, trend])
    normal = design.T @ (weights[:, None] * design)
    # The trend has the larger ridge, so that any degeneracy is resolved in favour of the curve.
    ridge = np.r_[np.full(columns.shape[1], 1e-13), np.full(trend.shape[1], 1e-8)] * weights.sum()
    solution = np.linalg.solve(normal + np.diag(ridge), design.T @ (weights * y))
    return solution[: columns.shape[1]], weighted_scatter(y - design @ solution, weights)


def fit_softplus(
    x: Array,
    y: Array,
    weights: Array,
    trend: Array,
    *,
    least_knees: int = 0,
    most_knees: int = 1,
    window: tuple[float, float] | None = None,
    rising: bool = False,
) -> Softplus:
    """Fit the curve with the fewest knees that the data require.

    Parameters
    ----------
    x, y, weights : array, shape (rows,)
        The data.
    trend : array, shape (rows, terms)
        Nuisance terms, which are fitted with the curve and then discarded.
    least_knees, most_knees : int
        The allowed numbers of knees.
    window : pair of float, optional
        The range of x that holds the first knee. It applies only if the data extend beyond it on both sides.
    rising : bool
        Whether to reject a knee that would make the slope negative anywhere.

    Returns
    -------
    Softplus
        The curve, with its scatter.
    """
    margin = 0.08 * np.ptp(x)
    anywhere = (x.min() + margin, x.max() - margin)
    anchored = window if window and anywhere[0] < window[0] and window[1] < anywhere[1] else anywhere
    root, count, middle = np.sqrt(weights), weights.sum() ** 2 / (weights @ weights), x.mean()

    def columns(knees: list[Knee]) -> Array:
        return np.column_stack([x**0, x - middle, *(_softplus(x, k.position, k.sharpness) for k in knees)])

    def fitted(knees: list[Knee]) -> Softplus:
        (level, slope, *changes), scatter = solve_with_trend(columns(knees), trend, y, weights)
        placed = tuple(Knee(k.position, k.sharpness, change) for k, change in zip(knees, changes, strict=True))
        return Softplus(level - slope * middle, slope, placed, scatter)

    def search(others: list[Knee], where: tuple[float, float]) -> Knee:
        return _best_knee(x, y, root, np.hstack([columns(others), trend]), where)

    best = fitted([])
    knees: list[Knee] = []
    while len(knees) < most_knees and len(x) > 3 * len(knees) + 4:
        knees = [*knees, search(knees, anywhere if knees else anchored)]
        if len(knees) == 2:
            knees[0] = search(knees[1:], anchored)
            knees[1] = search(knees[:1], anywhere)
        curve = fitted(knees)
        left = (curve.scatter**2 + 1e-12) / (best.scatter**2 + 1e-12)
        significant = left < 1 - _LEAST_GAIN and -count * np.log(left) > 3 * np.log(count)
        turns_over = rising and curve.derivative(np.linspace(x.min(), x.max(), 30)).min() <= 0
        if turns_over or not (significant or len(knees) <= least_knees):
            break
        best = curve
    return best


def proximity_weights(offsets: Array, bandwidth: float = BANDWIDTH) -> tuple[Array, Array]:
    """Return the rows near a planet, and their normalised Gaussian weights.

    ``offsets``, of the shape (rows, parameters), is each row's distance from the planet in standard deviations.
    """
    squared = np.einsum("ij,ij->i", offsets, offsets) / (2 * bandwidth**2)
    rows = np.flatnonzero(squared <= -np.log(TRUNCATION))
    if rows.size < FEWEST_ROWS:
        rows = np.argsort(squared, kind="stable")[:FALLBACK_ROWS]
    weights = np.exp(squared[rows].min() - squared[rows])
    return rows, weights / weights.sum()


@dataclass(frozen=True)
class Surrogate:
    """The fitted ln S, ln tau, ln R and magnitudes at 1 R_J of one planet, as functions of x = ln T_int.

    ``rows`` are the rows of the grid that were fitted, and ``weights`` their weights.
    """

    entropy: Softplus
    tau: Softplus
    radius: Softplus
    band_knots: Knots
    bands: dict[Band, tuple[Array, float]]  # control points and scatter
    rows: Array
    weights: Array

    def magnitude(self, band: Band, x: Array) -> Array:
        """Return the absolute magnitude at 1 R_J at each x."""
        return self.band_knots.basis(x) @ self.bands[band][0]

    def elapsed(self, x: Array) -> Array:
        """Return the time in Myr to cool from ``x[0]`` to each of the decreasing x."""
        if not self.entropy.knees and not self.tau.knees and abs(self.entropy.slope + self.tau.slope) > 1e-6:
            power = self.entropy.slope + self.tau.slope  # the closed form of the paper's appendix
            rate = np.exp(self.entropy(x) + self.tau(x))
            return self.entropy.slope / power * (rate[0] - rate)
        return age_integral(x, self.entropy(x), self.entropy.derivative(x), self.tau(x))

    def knees(self, mass: float) -> Knees:
        """Return the temperatures of the curves' knees, in K, for the model's report."""
        entropy, tau, radius = (
            [round(float(np.exp(knee.position))) for knee in curve.knees]
            for curve in (self.entropy, self.tau, self.radius)
        )
        return Knees(mass=round(float(mass), 3), entropy=entropy, tau=tau, radius=radius)


def age_integral(x: Array, ln_entropy: Array, slope: Array, ln_tau: Array) -> Array:
    """Return the cumulative -∫ tau dS, in Myr, along decreasing x. ``slope`` is d ln S / dx."""
    return cumulative_simpson(np.exp(ln_entropy + ln_tau) * slope, x=-x, initial=0)


class SurrogateFitter:
    """Fits the paper's surrogates to a state grid, at any planet.

    With ``trend``, each fit also has a slope in every static parameter and a curvature in ln M, so that differences
    between neighbouring planets do not count as scatter. The kernel then widens until it holds enough rows.
    """

    def __init__(self, grid: Grid, trend: bool) -> None:
        self.grid, self.trend, self.names = grid, trend, ["mass", *grid.axes]
        positions = np.stack([coordinate(name, grid[name]) for name in self.names], axis=1)
        self._spread = positions.std(axis=0)
        self._scores = positions / self._spread
        self._x = np.log(grid["temperature"])
        self._logs = {name: np.log(grid[name]) for name in ("entropy", "tau", "radius")}
        self._band_knots = Knots("t", self._x.min(), self._x.max(), CONTROL_POINTS)

    def _neighbours(self, planet: Mapping[str, float]) -> tuple[Array, Array, Array]:
        """Return the rows near a planet, their weights, and the trend terms at those rows."""
        offsets = self._scores - np.array([coordinate(name, planet[name]) for name in self.names]) / self._spread
        rows, weights = proximity_weights(offsets)
        if not self.trend:
            return rows, weights, np.empty((rows.size, 0))
        bandwidth, wanted = BANDWIDTH, min(_ROWS_PER_TREND_TERM * (2 * len(self.names) + 6), len(offsets))
        while bandwidth < 50 and (rows.size < wanted or np.unique(offsets[rows, 0]).size < 3):
            bandwidth *= 1.2
            rows, weights = proximity_weights(offsets, bandwidth)
        near, x = offsets[rows], self._x[rows, None] - self._x[rows].mean()
        return rows, weights, np.hstack([near, near * x, near[:, :1] ** 2, near[:, :1] * x**2])

    def at(self, planet: Mapping[str, float]) -> Surrogate:
        """Fit the surrogates at a mass (M_J) and a value of each of the grid's axes."""
        rows, weights, trend = self._neighbours(planet)
        x, logs = self._x[rows], {name: values[rows] for name, values in self._logs.items()}
        most = 2 if x.min() < np.log(DUAL_BELOW) else 1
        window = np.log(CLOUD_CLEARING[0]), np.log(CLOUD_CLEARING[1])
        entropy = fit_softplus(x, logs["entropy"], weights, trend, most_knees=most, rising=True)
        tau = fit_softplus(x, logs["tau"], weights, trend, most_knees=most, window=window)
        radius = fit_softplus(x, logs["radius"], weights, trend, least_knees=1)

        basis, bands = self._band_knots.basis(x), {}
        # Control points that no row reaches continue in a line.
        stiffness = 1e-3 * np.diff(np.eye(CONTROL_POINTS), 2, axis=0)
        padded = np.vstack([basis, stiffness]), np.vstack([trend, np.zeros((len(stiffness), trend.shape[1]))])
        for band, magnitudes in self.grid.magnitudes.items():
            values = np.r_[magnitudes[rows], np.zeros(len(stiffness))]
            counted = np.r_[weights, np.full(len(stiffness), 1e-3)] * np.isfinite(values)
            bands[band] = solve_with_trend(*padded, np.nan_to_num(values), counted)
        return Surrogate(entropy, tau, radius, self._band_knots, bands, rows, weights)
