"""The local surrogates of Wilkinson et al. (2026) at one planet, and their age integral."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_simpson

from ..model.axes import coordinate
from ..model.bands import Band
from ..model.coefficients import Knees
from ..model.spline import Knots
from ..units import Array
from .grids.grid import Grid
from .softplus import Softplus, fit_softplus, solve_with_trend

BANDWIDTH = 0.5
TRUNCATION = 0.05
FEWEST_ROWS, FALLBACK_ROWS = 5, 50
DUAL_BELOW = 300.0
CLOUD_CLEARING = (900.0, 1400.0)
CONTROL_POINTS = 6
_ROWS_PER_TREND_TERM = 8


def proximity_weights(offsets: Array, bandwidth: float = BANDWIDTH) -> tuple[Array, Array]:
    """The rows that count and their normalised weights, from z-score offsets of shape (rows, parameters)."""
    squared = np.einsum("ij,ij->i", offsets, offsets) / (2 * bandwidth**2)
    rows = np.flatnonzero(squared <= -np.log(TRUNCATION))
    if rows.size < FEWEST_ROWS:
        rows = np.argsort(squared, kind="stable")[:FALLBACK_ROWS]
    weights = np.exp(squared[rows].min() - squared[rows])
    return rows, weights / weights.sum()


@dataclass(frozen=True)
class Surrogate:
    """ln S, ln tau, ln R and magnitudes at 1 R_J, as functions of x = ln T_int."""

    entropy: Softplus
    tau: Softplus
    radius: Softplus
    band_knots: Knots
    bands: dict[Band, tuple[Array, float]]  # control points and scatter
    rows: Array
    weights: Array

    def magnitude(self, band: Band, x: Array) -> Array:
        return self.band_knots.basis(x) @ self.bands[band][0]

    def elapsed(self, x: Array) -> Array:
        """The time in Myr to cool from ``x[0]`` to each of the falling x."""
        if not self.entropy.knees and not self.tau.knees and abs(self.entropy.slope + self.tau.slope) > 1e-6:
            power = self.entropy.slope + self.tau.slope  # the closed form of the paper's appendix
            rate = np.exp(self.entropy(x) + self.tau(x))
            return self.entropy.slope / power * (rate[0] - rate)
        return age_integral(x, self.entropy(x), self.entropy.derivative(x), self.tau(x))

    def knees(self, mass: float) -> Knees:
        entropy, tau, radius = (
            [round(float(np.exp(knee.position))) for knee in curve.knees]
            for curve in (self.entropy, self.tau, self.radius)
        )
        return Knees(mass=round(float(mass), 3), entropy=entropy, tau=tau, radius=radius)


def age_integral(x: Array, ln_entropy: Array, slope: Array, ln_tau: Array) -> Array:
    """-∫ tau dS along falling x, where ``slope`` is dln S / dx."""
    return cumulative_simpson(np.exp(ln_entropy + ln_tau) * slope, x=-x, initial=0)


class Surrogates:
    """Fits the paper's surrogates to a state grid, at any planet.

    With ``trend`` the fits also allow for a slope in every static parameter and a curvature in ln M, so that
    neighbouring planets no longer count as scatter, and the kernel widens until there are rows enough for that.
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
        """The surrogates at a mass and a value of each of the grid's axes."""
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
