"""A fitted evolution on a lattice, the model's tables that are made from it, and the entropy of published tracks."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline

from ..model.catalogue import FOLDER
from ..model.coefficients import Knees, read_tables
from ..model.kernel import MAX_STRENGTH, START_OFFSET
from ..model.reports import S0_RANGE
from ..model.spline import Knots, Spline, along
from ..units import Array
from .grid import knots_spanning

# Every table reaches this clock, since an irradiated planet is older than an isolated one with its structure.
LAST_CLOCK = float(np.log(2e4))
# A track is valid this far past its first and last clock, so that rounding cannot exclude its end points.
CLOCK_TOLERANCE = 2e-3
_START_KNOTS = Knots("s0", *S0_RANGE, 303)
_STRENGTH_KNOTS = Knots("strength", 0, MAX_STRENGTH, 24)
_LEAST_FIRST_SLOPE = 0.1
# Tables do not give the entropy at age 0. It is taken to lie this far above that of the first point.
_OWN_START_ABOVE = 0.5

SPHERE_MASSES = (0.2, 110.0)
# Heavier spheres are polytropes of index 3/2, whose radius at one entropy falls as the cube root of the mass.
_HEAVIEST_STAR = 320.0
# Radii are measured from this fraction of the coldest sphere's radius, which spreads out the low entropies.
RADIUS_FLOOR = 0.97
LARGEST_SWELLING = 16.0
_SWOLLEN_SLOPE = 2.3  # dS / dln R of spheres that are larger still
# Below this range of S the radius hardly constrains it, and S follows T as in the grid of Marleau & Cumming.
_RADIUS_TRUSTED = (7.5, 8.0)
_COLD_SLOPE = 1.5  # dS / dln T
_LEAST_DECLINE = 0.02  # -dS / dln u, where nuclear burning holds S still


@dataclass(frozen=True)
class EvolutionFit:
    """A fitted evolution, sampled on a lattice of the further axes, mass and clock.

    Attributes
    ----------
    axes : tuple of Knots
        The further axes.
    nodes : list of arrays
        The coordinates at which each further axis is sampled.
    mass, clock : Knots
        In ln M and ln(u + ``clock_offset``). The fit is sampled at their breaks.
    clock_offset : float
        In Myr. It is 0 unless the tracks begin at u = 0.
    state : array, shape (*nodes, masses, clocks, 2)
        ln T_int and ln R.
    error : array, shape (*nodes, masses, clocks, 2)
        The errors of log L and ln R.
    entropy : array, shape (*nodes, masses, clocks), or None
        In k_B per baryon, strictly decreasing along the clock. It is None for planets with cores.
    mass_nodes : array
        The masses, in M_J, at which ``limits`` is given.
    limits : array, shape (*nodes, mass nodes, 4)
        Each track's first clock, last clock, scatter in ln S and scatter in ln tau.
    cross_validation : dict of str to float
        The rms errors on held-out rows, for the model's report.
    knees : list of Knees
        The knees of the surrogates, for the model's report.
    """

    axes: tuple[Knots, ...]
    nodes: list[Array]
    mass: Knots
    clock: Knots
    clock_offset: float
    state: Array
    error: Array
    entropy: Array | None
    mass_nodes: Array
    limits: Array
    cross_validation: dict[str, float] = field(default_factory=dict)
    knees: list[Knees] = field(default_factory=list)

    def limit(self, lane: int) -> Array:
        """Return one lane of ``limits``, interpolated to the breaks of ``mass``."""
        nodes = np.log(self.mass_nodes)
        return np.apply_along_axis(lambda row: np.interp(self.mass.breaks, nodes, row), -1, self.limits[..., lane])

    def tables(self, with_irradiation: bool) -> dict[str, Spline]:
        """Return the model's tables of evolution, limits, entropy, starts and, if asked, irradiation."""
        plane = (self.mass, self.clock)
        limits = self.limits + np.array([-CLOCK_TOLERANCE, CLOCK_TOLERANCE, 0, 0])
        state = np.concatenate(
            [interpolating_coefficients(plane, self.state), monotone_coefficients(self.error)], axis=-1
        )
        tables = {
            "evolution": self._across_axes(plane, state),
            "limits": self._across_axes((), limits.reshape(*limits.shape[:-2], -1)),
        }
        if self.entropy is not None:
            own, head_start = self._starts(self.entropy)
            lanes = np.stack([self.entropy, np.broadcast_to(own[..., None], self.entropy.shape)], axis=-1)
            tables["entropy"] = self._across_axes(plane, monotone_coefficients(lanes))
            tables["start"] = self._across_axes((self.mass, _START_KNOTS), monotone_coefficients(head_start[..., None]))
        if with_irradiation:
            tables |= _irradiation_tables(tables["evolution"], self.clock_offset)
        return tables

    def _across_axes(self, plane: tuple[Knots, ...], coefficients: Array) -> Spline:
        return Spline(self.axes + plane, Spline.through(self.axes, self.nodes, coefficients).coefficients)

    def _starts(self, entropy: Array) -> tuple[Array, Array]:
        """Return each track's native S0, and ln(u0 + START_OFFSET) at every S0, where u0 is the head start."""
        clock, s0, firsts = self.clock.breaks, _START_KNOTS.breaks, self.limit(0)
        own, head_start = np.empty(firsts.shape), np.empty((*firsts.shape, s0.size))
        for track in np.ndindex(firsts.shape):
            first, falling = firsts[track], entropy[track]
            top, later = np.interp([first, first + 0.3], clock, falling)
            slope = max((top - later) / 0.3, _LEAST_FIRST_SLOPE)
            u0 = np.exp(np.minimum(extrapolated(-s0, -falling, clock), LAST_CLOCK + 3)) - self.clock_offset
            # For an S0 above the track's first point, u0 follows the track's slope at first and then falls quickly to
            # 0.
            above, u_first = np.maximum(s0 - top, 0), max(float(np.exp(first)) - self.clock_offset, 0.0)
            fading = np.exp(-above / slope - 6 * (above / _OWN_START_ABOVE) ** 3)
            u0 = np.where(s0 > top, u_first * fading, np.maximum(u0, 0))
            own[track] = top + _OWN_START_ABOVE if u_first > 1e-9 else top
            head_start[track] = np.log(u0 + START_OFFSET)
        return own, head_start


def extrapolated(x: Array, known_x: Array, known_y: Array) -> Array:
    """Interpolate linearly, and extrapolate beyond each end with the slope of the last few points."""
    back = min(4, len(known_x) - 1)
    low = (known_y[back] - known_y[0]) / (known_x[back] - known_x[0])
    high = (known_y[-1] - known_y[-1 - back]) / (known_x[-1] - known_x[-1 - back])
    return np.interp(x, known_x, known_y) + low * np.minimum(x - known_x[0], 0) + high * np.maximum(x - known_x[-1], 0)


def interpolating_coefficients(plane: tuple[Knots, ...], values: Array) -> Array:
    """Return the coefficients of the spline through values at the breaks of ``plane``.

    The axes of ``plane`` are the last of ``values``, before its lanes.
    """
    for axis, knots in enumerate(plane, start=values.ndim - 1 - len(plane)):
        # Not-a-knot ends, which keep the curvature there.
        fine = np.linspace(knots.low, knots.high, 2 * knots.size)
        cardinal = CubicSpline(knots.breaks, np.eye(knots.size - 2))(fine)
        values = along(np.linalg.lstsq(knots.basis(fine), cardinal)[0], values, axis)
    return values


def monotone_coefficients(values: Array) -> Array:
    """Return Schoenberg's spline coefficients for values at the breaks of two coordinates.

    The spline only approximates the values, but never overshoots them, so monotonic values stay monotonic.
    """
    padding = [(0, 0)] * (values.ndim - 3) + [(1, 1), (1, 1), (0, 0)]
    return np.pad(values, padding, mode="reflect", reflect_type="odd")


def _irradiation_tables(evolution: Spline, offset: float) -> dict[str, Spline]:
    """Tabulate how much irradiation slows the clock, from dt = du T_eff⁴ / T_int⁴.

    Let f be (T_irr / T)⁴, where T is the temperature of the isolated planet. Both tables hold ln(t / u) divided by a
    strength, a ratio that is smooth and bounded. ``lag`` is tabulated at a given u, with the strength -ln(1 - f), and
    ``lead`` at a given t, with the strength ln(1 + f).
    """
    *axes, mass, clock = evolution.knots
    plane = (
        knots_spanning("mass", mass.low, mass.high, 0.2 if len(axes) < 2 else 0.4),
        knots_spanning("clock", clock.low, clock.high, 0.27, at_most=44),
    )
    # Near saturation the tables are sensitive to the track's slope, so they follow the further axes closely.
    nodes = [np.linspace(k.low, k.high, (5 if k.size == 4 else 9, 5, 3)[len(axes) - 1]) for k in axes]
    fine = np.linspace(clock.low, clock.high, 16 * (plane[1].size - 3) + 1)
    u = np.maximum(np.exp(fine) - offset, 1e-9 * offset)
    coldness = np.exp(-4 * evolution.on_lattice(*nodes, plane[0].breaks, fine)[..., 0])
    strength = np.maximum(_STRENGTH_KNOTS.breaks, 1e-3)
    lags = np.empty((2, *coldness.shape[:-1], plane[1].size - 2, strength.size))
    for track in np.ndindex(coldness.shape[:-1]):
        for direction, share in enumerate((-np.expm1(-strength), np.expm1(strength))):
            shares = share[:, None] * coldness[track] / coldness[track][::16, None, None]
            slowing = 1 / np.maximum(1 - shares, 0.003)
            time = u[0] * slowing[..., :1] + cumulative_trapezoid(slowing, u, initial=0)
            if direction == 0:
                ratio = time[np.arange(len(time)), :, np.arange(0, u.size, 16)] / u[::16, None]
            else:
                ratio = _ratio_on_reaching(u[::16], time, u)
            lags[(direction, *track)] = np.log(ratio) / strength
    lags = along(_STRENGTH_KNOTS.through(_STRENGTH_KNOTS.breaks), lags, lags.ndim - 1)
    coarse = tuple(
        Knots(k.name, k.low, k.high, len(x) + 2 if len(x) > 3 else 4) for k, x in zip(axes, nodes, strict=True)
    )
    tables = (Spline.through(coarse, nodes, interpolating_coefficients(plane, lag)).coefficients for lag in lags)
    return {name: Spline(coarse + plane, table) for name, table in zip(("lag", "lead"), tables, strict=True)}


def _ratio_on_reaching(targets: Array, time: Array, u: Array) -> Array:
    """Return t / u at the u where ``time``, (targets, strengths, len(u)), reaches each target."""
    after = np.clip((time < targets[:, None, None]).sum(axis=-1), 1, u.size - 1)
    earlier, later = (np.take_along_axis(time, index[..., None], -1)[..., 0] for index in (after - 1, after))
    reached = u[after - 1] + (targets[:, None] - earlier) / (later - earlier) * (u[after] - u[after - 1])
    return np.where(targets[:, None] < earlier, earlier / u[0], targets[:, None] / np.maximum(reached, u[0]))


@cache
def _shipped_fit() -> dict[str, Spline]:
    return read_tables(FOLDER / "spheres.parquet")[1]


def sphere_entropy(mass: Array, radius: Array) -> Array:
    """Return the entropy, in k_B per baryon, of coreless spheres of these masses (M_J) and radii (R_J).

    The lowest value is 7, which is also given to any sphere that is smaller than one of that entropy.
    """
    fit, fitted_mass = _shipped_fit(), np.minimum(mass, SPHERE_MASSES[1])
    ln_mass, scaled = np.log(fitted_mass).ravel(), radius * np.cbrt(mass / fitted_mass)
    ratio = np.maximum(scaled.ravel() / np.exp(fit["coldest"](ln_mass)[:, 0]), 1)
    within = np.minimum(ratio, LARGEST_SWELLING)
    entropy = fit["entropy"](ln_mass, np.log(within - RADIUS_FLOOR))[:, 0] + _SWOLLEN_SLOPE * np.log(ratio / within)
    return entropy.reshape(radius.shape)


def track_entropy(mass: float, clock: Array, temperature: Array, radius: Array) -> Array:
    """Return a strictly decreasing entropy at successive points of one track, from its radii and T_int."""
    from_radius = sphere_entropy(np.full(radius.shape, mass), radius).tolist()
    cooling, least = (_COLD_SLOPE * np.diff(np.log(temperature))).tolist(), (_LEAST_DECLINE * np.diff(clock)).tolist()
    entropy = from_radius[:1]
    for target, by_temperature, decline in zip(from_radius[1:], cooling, least, strict=True):
        t = min(max((entropy[-1] - _RADIUS_TRUSTED[0]) / (_RADIUS_TRUSTED[1] - _RADIUS_TRUSTED[0]), 0), 1)
        trust = t * t * (3 - 2 * t)
        entropy.append(entropy[-1] + min(trust * (target - entropy[-1]) + (1 - trust) * by_temperature, -decline))
    return np.array(entropy)


def is_coreless(mass: Array, first_radius: Array) -> bool:
    """Whether tracks of these masses (M_J) and initial radii (R_J) can be coreless spheres."""
    covered = SPHERE_MASSES[0] <= mass.min() and mass.max() <= _HEAVIEST_STAR
    return bool(covered and sphere_entropy(mass, first_radius).min() > _RADIUS_TRUSTED[0])
