"""The curves of Wilkinson et al. (2026), section 2: a line with up to two softplus knees."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.special import expit

from ..units import Array

_SHARPNESS = (1.0, 30.0)
# A knee is kept if it passes Schwarz's criterion and removes at least this share of the squared residuals.
_LEAST_GAIN = 0.05
_COARSE_TRIALS = (13, 4)  # of a knee's position and sharpness


@dataclass(frozen=True)
class Knee:
    """At x = ``position`` the slope changes by ``change``, over a width of 1 / ``sharpness``."""

    position: float
    sharpness: float
    change: float = 0.0


@dataclass(frozen=True)
class Softplus:
    """y(x), where x is ln T_int. ``scatter`` is the weighted rms of the fit's residuals."""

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
    scaled = sharpness * (x - position)
    return (np.maximum(scaled, 0) + np.log1p(np.exp(-abs(scaled)))) / sharpness


def weighted_scatter(residuals: Array, weights: Array) -> float:
    """Equation 6 of the paper."""
    return float(np.sqrt(weights @ residuals**2 / weights.sum()))


def _orthonormal(columns: Array) -> Array:
    """A basis of the columns' span; on a regular grid some trend terms coincide."""
    vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, sizes > 1e-9 * sizes[0]]


def _best_knee(x: Array, y: Array, root: Array, others: Array, window: tuple[float, float]) -> Knee:
    """The knee that explains most of what the ``others`` columns leave.

    All but its position and sharpness are linear. A coarse search finds their valley, and least squares its floor.
    """
    basis = _orthonormal(root[:, None] * others)

    def unexplained(columns: Array) -> Array:
        weighted = root[:, None] * columns
        return weighted - basis @ (basis.T @ weighted)

    left = unexplained(y[:, None])
    left /= np.linalg.norm(left) + 1e-300

    def misses(position: Array, ln_sharpness: Array) -> Array:
        """Of each trial knee, (rows, trials)."""
        trials = unexplained(_softplus(x[:, None], position, np.exp(ln_sharpness)))
        return left - trials * (left.T @ trials) / ((trials**2).sum(axis=0) + 1e-14)

    low, high = np.array([window, np.log(_SHARPNESS)]).T
    coarse = np.reshape(np.meshgrid(*map(np.linspace, low, high, _COARSE_TRIALS)), (2, -1))
    start = coarse[:, (misses(*coarse) ** 2).sum(axis=0).argmin()]
    found = least_squares(lambda knee: misses(*knee)[:, 0], start, bounds=(low, high), ftol=1e-4, max_nfev=20).x
    return Knee(float(found[0]), float(np.exp(found[1])))


def solve_with_trend(columns: Array, trend: Array, y: Array, weights: Array) -> tuple[Array, float]:
    """Weighted least squares: the coefficients of ``columns``, and the scatter. The trend is a nuisance."""
    design = np.hstack([columns, trend])
    normal = design.T @ (weights[:, None] * design)
    # A trace of ridge gives the curve, not the trend, whatever the rows cannot tell apart.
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
    """The simplest curve that the rows call for.

    ``window`` anchors the first knee, if the rows reach beyond it on both sides.
    ``rising`` refuses a knee that would turn the curve over.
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
