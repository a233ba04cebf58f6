"""Tabulates the entropy of planets that burn deuterium, over mass, S0 and age.

A flash is sharp in all three, so the table's coordinates follow it. ``ignition`` gives the entropy from which a mass
ignites, ``flash`` the time and width of the quickest change after each start, and ``burning`` the entropy against
asinh((age - time) / width).
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit

from ..model.burning import COLD_FADE, HEAVY_FADE, LIGHT_FADE, PHASES, TABLES, mass_coordinate, start_coordinate
from ..model.formation import START_OFFSET
from ..model.spline import Knots, Spline
from ..units import Array
from .deuterium import ENTROPIES, History, OwnTrack, Planets, Strength
from .evolution import Evolution, through_breaks
from .grid import spanning

_STEPS = np.array([0.034, 0.08, 0.28])  # of the mass, start and time coordinates
_HIGHEST_START = 10.0  # above ignition
_LOWEST_IGNITION = 6.5
_NEARBY = np.linspace(-0.3, 0.3, 61)
_NEGLIGIBLE = 0.1  # L_D / L
# Starts above about this entropy burn at once if at all, and need no time of their own.
_PROMPT, _PROMPT_WIDTH = 10.3, 0.35
# A start is on the track's own clock if the track has burnt no more than this by that entropy.
_UNBURNT = 0.003
# A flash's width is the time in which it changes the entropy by this much, but no less than 0.05 Myr.
_WIDTH_IN_ENTROPY, _LEAST_WIDTH = 0.4, 0.05
_LAST_AGE = 8e4
_MOST_FINE_SLABS = 8


@dataclass(frozen=True)
class Integration:
    """Planets of some masses on one model, at one value of its further axes, born with any entropy.

    The integrated hot start differs a little from the published track. ``offsets`` is that difference at the same
    age, at each of `ENTROPIES`. Every start carries it, so that all join the published track exactly.
    """

    planets: Planets
    hot: History
    offsets: Array

    @classmethod
    def of(cls, tracks: Sequence[OwnTrack], strength: Strength) -> "Integration":
        planets = Planets.on(tracks, strength.rate, strength.fuel)
        hot = planets.hot_starts(np.array([t.age[0] for t in tracks]), np.array([t.entropy[0] for t in tracks]))
        offsets = []
        for row, track in enumerate(tracks):
            integrated = np.interp(track.age, hot.age[row, 0], hot.entropy[row, 0])
            offsets.append(np.interp(-ENTROPIES, -integrated, track.entropy - integrated))
        return cls(planets, hot, np.array(offsets))

    def follow(self, s0: Array) -> History:
        """The histories of starts, (masses, starts), with entropies as the published track has them."""
        # Where burning matters at birth, the start is taken as it is, since ignition is very sensitive to it.
        # Where it does not, the start is the point of the hot track that the published one has at that entropy.
        published = ENTROPIES + self.offsets
        on_hot_track = np.array([np.interp(s, known, ENTROPIES) for s, known in zip(s0, published, strict=True)])
        burning = _at_entropies(self.planets.ignition, s0)
        found = self.planets.integrate(on_hot_track + (s0 - on_hot_track) * burning / (burning + _NEGLIGIBLE))
        entropy = _at_entropies(published, found.entropy)
        forgotten = cumulative_trapezoid(found.pace, found.age, initial=0)
        entropy -= (entropy[..., :1] - s0[..., None]) * np.exp(-forgotten)
        return History(found.age, entropy, found.left, found.pace)

    def ignition(self) -> Array:
        """For each mass the entropy from which it ignites; for one too light, where it comes near to that."""
        found = []
        known = (ENTROPIES >= _LOWEST_IGNITION) & (ENTROPIES < 15)
        for ratio in self.planets.ignition[:, known]:
            wanted = (1 + (0.8 * ratio.max()) ** -6) ** (-1 / 6)
            found.append(np.interp(wanted, np.maximum.accumulate(ratio), ENTROPIES[known]))
        # The fuel dwindles while a flash builds up, so look nearby for the start that decides how much of it burns.
        near = np.array(found)[:, None] + _NEARBY
        burnt = 1 - self.follow(near).left[..., -1]
        deciding = np.gradient(burnt / burnt.max(axis=1, keepdims=True), axis=1) ** 4 + 1e-9
        return (deciding * near).sum(axis=1) / deciding.sum(axis=1)

    def unburnt(self) -> Array:
        """For each mass the entropy down to which its hot start keeps its deuterium."""
        found = []
        for entropy, left, offset in zip(self.hot.entropy[:, 0], self.hot.left[:, 0], self.offsets, strict=True):
            level = np.interp(_UNBURNT * (1 - left[-1]) ** 0.5, 1 - left, entropy)
            found.append(level + np.interp(level, ENTROPIES, offset))
        return np.array(found)


def _at_entropies(rows: Array, entropy: Array) -> Array:
    """Each mass's row of values at `ENTROPIES`, at its own entropies."""
    return np.array([np.interp(s, ENTROPIES, row) for s, row in zip(entropy, rows, strict=True)])


def compiled_tracks(
    tables: Mapping[str, Spline], nodes: Array, masses: Array, held: Mapping[str, float], entropy_offset: float = 0.0
) -> list[OwnTrack]:
    """A compiled model's own tracks, with the entropy that its ``start`` table maps to each age.

    ``nodes`` are its mass nodes, and ``held`` the coordinates of all its further axes.
    """
    evolution, start = tables["evolution"].fixed(held), tables["start"].fixed(held)
    limits = tables["limits"].fixed(held).coefficients.reshape(-1, 4)
    s0 = np.linspace(start.knots[1].high, start.knots[1].low, 3000)
    tracks = []
    for mass, head_starts in zip(masses, start.on_lattice(np.log(masses), s0)[..., 0], strict=True):
        first, last = (np.interp(np.log(mass), np.log(nodes), limits[:, end]) for end in (0, 1))
        clock = np.linspace(first, last, 400)
        entropy = np.interp(np.log(np.exp(clock) + START_OFFSET), np.maximum.accumulate(head_starts), s0)
        state = evolution.on_lattice(np.log([mass]), clock)[0, :, :2]
        tracks.append(OwnTrack(mass, np.exp(clock), entropy - entropy_offset, state))
    return tracks


def _inverse(function: Callable[[Array], Array], values: Array, low: float, high: float) -> Array:
    fine = np.linspace(low, high, 40_001)
    return np.interp(values, function(fine), fine)


def _flashes(history: History, mass: Array) -> tuple[Array, Array]:
    """When each planet changes fastest, and over how long, in Myr."""
    weights = (history.pace / history.pace.max(axis=-1, keepdims=True)) ** 4 * np.gradient(history.age, axis=-1)
    weights /= weights.sum(axis=-1, keepdims=True)
    width = _WIDTH_IN_ENTROPY / (weights * history.pace).sum(axis=-1)
    time = (weights * history.age).sum(axis=-1) * expit((_PROMPT - history.entropy[..., 0]) / _PROMPT_WIDTH)
    # Nothing is quick in a light planet, and a width that varied for nothing would make ripples between starts.
    least = _LEAST_WIDTH + 3 / (1 + (mass[:, None] / 14.5) ** 12)
    return time, np.hypot(1 / np.hypot(1 / width, 1 / time), least)


def _around_flashes(history: History, time: Array, width: Array, phases: Array) -> Array:
    """The entropy at each phase, (masses, starts, phases). Before birth it is mirrored, to stay smooth at birth."""
    entropy = np.empty((*time.shape, phases.size))
    for planet in np.ndindex(time.shape):
        living = history.age[planet] < _LAST_AGE
        known = np.arcsinh((history.age[planet][living] - time[planet]) / width[planet])
        values, after = history.entropy[planet][living], phases - known[0]
        mirrored = 2 * values[0] - np.interp(known[0] + np.minimum(-after, 1.5), known, values)
        entropy[planet] = np.where(after < 0, mirrored, np.interp(phases, known, values))
    return entropy


def _slab(integration: Integration, own: Array, knots: tuple[Knots, ...], offset: float) -> list[Array]:
    """The coefficients of the three tables at one value of the further axes."""
    ignition = integration.ignition()
    above = _inverse(start_coordinate, knots[1].breaks, COLD_FADE[0], _HIGHEST_START)
    # The plain clock must hold at the track's own start.
    hottest = np.minimum(integration.unburnt() + offset + 0.3, own - 0.05)
    hottest = np.minimum(gaussian_filter1d(hottest, 1.0, mode="nearest"), hottest)
    # Far above that the table is never read, and equal rows take no room in the file.
    history = integration.follow(np.minimum(ignition[:, None] + above, hottest[:, None] - offset + 1.5))
    time, width = _flashes(history, integration.planets.mass)
    entropy = _around_flashes(history, time, width, knots[2].breaks) + offset
    smoothed = np.pad(hottest, 1, mode="edge")[:, None]
    return [
        np.hstack([through_breaks(knots[:1], ignition[:, None] + offset), smoothed]),
        through_breaks(knots[:2], np.stack([time**0.125, width**-0.125], axis=-1)),
        through_breaks(knots, entropy[..., None])[..., 0],
    ]


def burning_tables(
    evolution: Evolution, tables: Mapping[str, Spline], strengths: Sequence[Strength], entropy_offset: float
) -> dict[str, Spline]:
    """The three tables, from the evolution's other ``tables`` and a strength at each node of its further axes."""
    shape = tuple(len(nodes) for nodes in evolution.nodes)
    steps = _STEPS * max(np.prod([knots.size for knots in evolution.axes]) / _MOST_FINE_SLABS, 1) ** 0.25
    low, high = max(evolution.mass.low, np.log(LIGHT_FADE[0])), min(evolution.mass.high, np.log(HEAVY_FADE[1]))
    knots = (
        spanning("stretched_mass", mass_coordinate(low), mass_coordinate(high), steps[0]),
        spanning("stretched_start", start_coordinate(COLD_FADE[0]), start_coordinate(_HIGHEST_START), steps[1]),
        spanning("phase", *PHASES, steps[2]),
    )
    masses = np.exp(_inverse(mass_coordinate, knots[0].breaks, low, high))
    slabs = []
    for index, strength in zip(np.ndindex(shape), strengths, strict=True):
        held = {k.name: nodes[i] for k, nodes, i in zip(evolution.axes, evolution.nodes, index, strict=True)}
        tracks = compiled_tracks(tables, evolution.mass_nodes, masses, held, entropy_offset)
        own = tables["entropy"].fixed(held).on_lattice(np.log(masses), evolution.clock.breaks[:1])[:, 0, 1]
        slabs.append(_slab(Integration.of(tracks, strength), own, knots, entropy_offset))
    found = {}
    for name, plane, parts in zip(TABLES, (knots[:1], knots[:2], knots[:2]), zip(*slabs, strict=True), strict=True):
        values = np.reshape(parts, (*shape, *parts[0].shape))
        found[name] = Spline(
            evolution.axes + plane, Spline.through(evolution.axes, evolution.nodes, values).coefficients
        )
    return found
