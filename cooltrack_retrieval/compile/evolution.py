"""The entropy of published tracks, from their radii."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline

from ..model.catalogue import FOLDER
from ..model.coefficients import Knees, read_tables
from ..model.formation import START_OFFSET
from ..model.irradiation import MAX_STRENGTH
from ..model.reports import S0_RANGE
from ..model.spline import Knots, Spline, along
from ..units import Array
from .grid import spanning

# Every clock table reaches this far, as an irradiated planet is older than its structure.
LAST_CLOCK = float(np.log(2e4))
# End nodes hold to within rounding.
CLOCK_TOLERANCE = 2e-3
_START_KNOTS = Knots("s0", *S0_RANGE, 303)
_STRENGTH_KNOTS = Knots("strength", 0, MAX_STRENGTH, 24)
_LEAST_FIRST_SLOPE = 0.1
# Tables do not give the entropy at age 0. It is taken to lie this far above that of the first point.
_OWN_START_ABOVE = 0.5

SPHERE_MASSES = (0.2, 110.0)
# Heavier spheres are polytropes of index 3/2, whose radius at one entropy falls as the cube root of the mass.
_HEAVIEST_STAR = 320.0
# Radii are measured from just under that of the coldest sphere, which spreads out the low entropies.
RADIUS_FLOOR = 0.97
LARGEST_SWELLING = 16.0
_SWOLLEN_SLOPE = 2.3  # dS / dln R of the spheres beyond that
# Below this the radius says too little, and S follows T as it does in the grid of Marleau & Cumming.
_RADIUS_TRUSTED = (7.5, 8.0)
_COLD_SLOPE = 1.5  # dS / dln T
_LEAST_DECLINE = 0.02  # -dS / dln u, where nuclear burning holds S still


@dataclass(frozen=True)
class Evolution:
    """A fit, sampled at the ``nodes`` of its further ``axes`` and at the breaks of ``mass`` and ``clock``.

    ``state`` has the lanes ln T and ln R, and ``error`` those of log L and ln R. ``entropy`` falls strictly
    along the clock, or is None for planets with cores. ``limits`` is at ``mass_nodes``, with the lanes:
    first clock, last clock, scatter of ln S, scatter of ln tau.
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
        """One lane of ``limits`` at the breaks of ``mass``."""
        nodes = np.log(self.mass_nodes)
        return np.apply_along_axis(lambda row: np.interp(self.mass.breaks, nodes, row), -1, self.limits[..., lane])

    def tables(self, with_irradiation: bool) -> dict[str, Spline]:
        """The tables that `kernel.records.EngineRecord` lists, but for emission."""
        plane = (self.mass, self.clock)
        limits = self.limits + np.array([-CLOCK_TOLERANCE, CLOCK_TOLERANCE, 0, 0])
        state = np.concatenate([through_breaks(plane, self.state), without_ringing(self.error)], axis=-1)
        tables = {
            "evolution": self._across_axes(plane, state),
            "limits": self._across_axes((), limits.reshape(*limits.shape[:-2], -1)),
        }
        if self.entropy is not None:
            own, head_start = self._starts(self.entropy)
            lanes = np.stack([self.entropy, np.broadcast_to(own[..., None], self.entropy.shape)], axis=-1)
            tables["entropy"] = self._across_axes(plane, without_ringing(lanes))
            tables["start"] = self._across_axes((self.mass, _START_KNOTS), without_ringing(head_start[..., None]))
        if with_irradiation:
            tables |= _irradiation_tables(tables["evolution"], self.clock_offset)
        return tables

    def _across_axes(self, plane: tuple[Knots, ...], coefficients: Array) -> Spline:
        return Spline(self.axes + plane, Spline.through(self.axes, self.nodes, coefficients).coefficients)

    def _starts(self, entropy: Array) -> tuple[Array, Array]:
        """Each track's own S0, and ln(u0 + START_OFFSET) at every S0."""
        clock, s0, firsts = self.clock.breaks, _START_KNOTS.breaks, self.limit(0)
        own, head_start = np.empty(firsts.shape), np.empty((*firsts.shape, s0.size))
        for track in np.ndindex(firsts.shape):
            first, falling = firsts[track], entropy[track]
            top, later = np.interp([first, first + 0.3], clock, falling)
            slope = max((top - later) / 0.3, _LEAST_FIRST_SLOPE)
            u0 = np.exp(np.minimum(continued(-s0, -falling, clock), LAST_CLOCK + 3)) - self.clock_offset
            # Above the first point, u0 goes on along the track's slope and then ever faster to nothing.
            above, u_first = np.maximum(s0 - top, 0), max(float(np.exp(first)) - self.clock_offset, 0.0)
            fading = np.exp(-above / slope - 6 * (above / _OWN_START_ABOVE) ** 3)
            u0 = np.where(s0 > top, u_first * fading, np.maximum(u0, 0))
            own[track] = top + _OWN_START_ABOVE if u_first > 1e-9 else top
            head_start[track] = np.log(u0 + START_OFFSET)
        return own, head_start


def continued(x: Array, known_x: Array, known_y: Array) -> Array:
    """Linear interpolation that goes on past both ends, along the slope of the last few points."""
    back = min(4, len(known_x) - 1)
    low = (known_y[back] - known_y[0]) / (known_x[back] - known_x[0])
    high = (known_y[-1] - known_y[-1 - back]) / (known_x[-1] - known_x[-1 - back])
    return np.interp(x, known_x, known_y) + low * np.minimum(x - known_x[0], 0) + high * np.maximum(x - known_x[-1], 0)


def through_breaks(plane: tuple[Knots, ...], values: Array) -> Array:
    """Coefficients of the spline through values at the breaks of the last coordinates; lanes come last."""
    for axis, knots in enumerate(plane, start=values.ndim - 1 - len(plane)):
        # Not-a-knot ends, which keep the curvature there.
        fine = np.linspace(knots.low, knots.high, 2 * knots.size)
        cardinal = CubicSpline(knots.breaks, np.eye(knots.size - 2))(fine)
        values = along(np.linalg.lstsq(knots.basis(fine), cardinal)[0], values, axis)
    return values


def without_ringing(values: Array) -> Array:
    """Schoenberg's coefficients from values at the breaks of a plane: monotonic values stay monotonic."""
    padding = [(0, 0)] * (values.ndim - 3) + [(1, 1), (1, 1), (0, 0)]
    return np.pad(values, padding, mode="reflect", reflect_type="odd")


def _irradiation_tables(evolution: Spline, offset: float) -> dict[str, Spline]:
    """How far the clock of an irradiated planet lags, from dt = du T_eff^4 / T_int^4.

    Both tables hold ln(t / u) per unit of strength, which is smooth and bounded. For ``lag``, at a given u,
    the strength is -ln(1 - share); for ``lead``, at a given t, it is ln(1 + share); where the share is
    (T_irr / T)^4 of the isolated planet at that time.
    """
    *axes, mass, clock = evolution.knots
    plane = (
        spanning("mass", mass.low, mass.high, 0.2 if len(axes) < 2 else 0.4),
        spanning("clock", clock.low, clock.high, 0.27, at_most=44),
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
    tables = (Spline.through(coarse, nodes, through_breaks(plane, lag)).coefficients for lag in lags)
    return {name: Spline(coarse + plane, table) for name, table in zip(("lag", "lead"), tables, strict=True)}


def _ratio_on_reaching(targets: Array, time: Array, u: Array) -> Array:
    """t / u where each row of ``time``, (targets, strengths, len(u)), reaches its target."""
    after = np.clip((time < targets[:, None, None]).sum(axis=-1), 1, u.size - 1)
    earlier, later = (np.take_along_axis(time, index[..., None], -1)[..., 0] for index in (after - 1, after))
    reached = u[after - 1] + (targets[:, None] - earlier) / (later - earlier) * (u[after] - u[after - 1])
    return np.where(targets[:, None] < earlier, earlier / u[0], targets[:, None] / np.maximum(reached, u[0]))


@cache
def _shipped_fit() -> dict[str, Spline]:
    return read_tables(FOLDER / "spheres.parquet")[1]


def sphere_entropy(mass: Array, radius: Array) -> Array:
    """S of coreless spheres. It is 7 for any that is smaller than the sphere of that entropy."""
    fit, fitted_mass = _shipped_fit(), np.minimum(mass, SPHERE_MASSES[1])
    ln_mass, scaled = np.log(fitted_mass).ravel(), radius * np.cbrt(mass / fitted_mass)
    ratio = np.maximum(scaled.ravel() / np.exp(fit["coldest"](ln_mass)[:, 0]), 1)
    within = np.minimum(ratio, LARGEST_SWELLING)
    entropy = fit["entropy"](ln_mass, np.log(within - RADIUS_FLOOR))[:, 0] + _SWOLLEN_SLOPE * np.log(ratio / within)
    return entropy.reshape(radius.shape)


def along_track(mass: float, clock: Array, temperature: Array, radius: Array) -> Array:
    """A strictly falling entropy for successive points of one track."""
    from_radius = sphere_entropy(np.full(radius.shape, mass), radius).tolist()
    cooling, least = (_COLD_SLOPE * np.diff(np.log(temperature))).tolist(), (_LEAST_DECLINE * np.diff(clock)).tolist()
    entropy = from_radius[:1]
    for target, by_temperature, decline in zip(from_radius[1:], cooling, least, strict=True):
        t = min(max((entropy[-1] - _RADIUS_TRUSTED[0]) / (_RADIUS_TRUSTED[1] - _RADIUS_TRUSTED[0]), 0), 1)
        trust = t * t * (3 - 2 * t)
        entropy.append(entropy[-1] + min(trust * (target - entropy[-1]) + (1 - trust) * by_temperature, -decline))
    return np.array(entropy)


def is_coreless(mass: Array, first_radius: Array) -> bool:
    """Whether tracks that begin with these radii can be coreless spheres."""
    covered = SPHERE_MASSES[0] <= mass.min() and mass.max() <= _HEAVIEST_STAR
    return bool(covered and sphere_entropy(mass, first_radius).min() > _RADIUS_TRUSTED[0])
