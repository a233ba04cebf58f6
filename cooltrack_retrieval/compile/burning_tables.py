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

from ..model.formation import TABLES
from ..model.kernel import (
    BURNING_COLD_FADE,
    BURNING_HEAVY_FADE,
    BURNING_LIGHT_FADE,
    PHASES,
    START_OFFSET,
    mass_coordinate,
    start_coordinate,
)
from ..model.spline import Knots, Spline
from ..units import Array
from .deuterium import ENTROPIES, BurningHistory, BurningIntegrator, BurningStrength, CoolingTrack
from .evolution import EvolutionFit, interpolating_coefficients
from .grid import knots_spanning

_STEPS = np.array([0.034, 0.08, 0.28])  # of the mass, start and time coordinates
_HIGHEST_START = 10.0  # above ignition
_LOWEST_IGNITION = 6.5
_NEARBY = np.linspace(-0.3, 0.3, 61)
_NEGLIGIBLE = 0.1  # L_D / L
# Starts above about this entropy burn at once if at all, so their flash is placed at age 0.
_PROMPT, _PROMPT_WIDTH = 10.3, 0.35
# A start follows the track's own clock if the track has burnt less than this fraction by that entropy.
_UNBURNT = 0.003
# A flash's width is the time in which it changes the entropy by this much, but no less than 0.05 Myr.
_WIDTH_IN_ENTROPY, _LEAST_WIDTH = 0.4, 0.05
_LAST_AGE = 8e4
_MOST_FINE_SLABS = 8


@dataclass(frozen=True)
class BurningOnTracks:
    """Integrates any start on a model's tracks, at one node of its further axes.

    Attributes
    ----------
    planets : BurningIntegrator
        The integrator for the tracks' masses.
    hot : BurningHistory
        The integrated hot start of each mass.
    offsets : array, shape (masses, entropies)
        The published track's entropy minus the hot start's at the same age, at each of `ENTROPIES`. It is added to
        every start, so that all of them converge to the published track exactly.
    """

    planets: BurningIntegrator
    hot: BurningHistory
    offsets: Array

    @classmethod
    def of(cls, tracks: Sequence[CoolingTrack], strength: BurningStrength) -> "BurningOnTracks":
        """Integrate the hot starts of ``tracks``, and find their offsets."""
        planets = BurningIntegrator.on(tracks, strength.rate, strength.fuel)
        hot = planets.hot_starts(np.array([t.age[0] for t in tracks]), np.array([t.entropy[0] for t in tracks]))
        offsets = []
        for row, track in enumerate(tracks):
            integrated = np.interp(track.age, hot.age[row, 0], hot.entropy[row, 0])
            offsets.append(np.interp(-ENTROPIES, -integrated, track.entropy - integrated))
        return cls(planets, hot, np.array(offsets))

    def follow(self, s0: Array) -> BurningHistory:
        """Integrate the starts ``s0``, (masses, starts), and return entropies on the published scale."""
        # Where burning matters at birth, S0 is used as given, since ignition is very sensitive to it. Elsewhere the
        # offset is first removed from it, so that the planet begins at the published track's point with that entropy.
        published = ENTROPIES + self.offsets
        on_hot_track = np.array([np.interp(s, known, ENTROPIES) for s, known in zip(s0, published, strict=True)])
        burning = _at_entropies(self.planets.ignition, s0)
        found = self.planets.integrate(on_hot_track + (s0 - on_hot_track) * burning / (burning + _NEGLIGIBLE))
        entropy = _at_entropies(published, found.entropy)
        forgotten = cumulative_trapezoid(found.pace, found.age, initial=0)
        entropy -= (entropy[..., :1] - s0[..., None]) * np.exp(-forgotten)
        return BurningHistory(found.age, entropy, found.left, found.pace)

    def ignition(self) -> Array:
        """Return the lowest S0 from which each mass ignites, or comes nearest to igniting."""
        found = []
        known = (ENTROPIES >= _LOWEST_IGNITION) & (ENTROPIES < 15)
        for ratio in self.planets.ignition[:, known]:
            wanted = (1 + (0.8 * ratio.max()) ** -6) ** (-1 / 6)
            found.append(np.interp(wanted, np.maximum.accumulate(ratio), ENTROPIES[known]))
        # Some fuel burns while a flash builds up, so refine this to the nearby S0 at which the burnt fraction changes
        # fastest.
        near = np.array(found)[:, None] + _NEARBY
        burnt = 1 - self.follow(near).left[..., -1]
        deciding = np.gradient(burnt / burnt.max(axis=1, keepdims=True), axis=1) ** 4 + 1e-9
        return (deciding * near).sum(axis=1) / deciding.sum(axis=1)

    def unburnt(self) -> Array:
        """Return, for each mass, the entropy down to which its hot start keeps its deuterium."""
        found = []
        for entropy, left, offset in zip(self.hot.entropy[:, 0], self.hot.left[:, 0], self.offsets, strict=True):
            level = np.interp(_UNBURNT * (1 - left[-1]) ** 0.5, 1 - left, entropy)
            found.append(level + np.interp(level, ENTROPIES, offset))
        return np.array(found)


def _at_entropies(rows: Array, entropy: Array) -> Array:
    """Interpolate each mass's row of values from `ENTROPIES` to that mass's row of ``entropy``."""
    return np.array([np.interp(s, ENTROPIES, row) for s, row in zip(entropy, rows, strict=True)])


def compiled_tracks(
    tables: Mapping[str, Spline], nodes: Array, masses: Array, held: Mapping[str, float], entropy_offset: float = 0.0
) -> list[CoolingTrack]:
    """Return a compiled model's native tracks at ``masses`` (M_J), with entropies from its table of starts.

    ``nodes`` are the model's mass nodes, and ``held`` gives the coordinate of each of its further axes.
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
        tracks.append(CoolingTrack(mass, np.exp(clock), entropy - entropy_offset, state))
    return tracks


def _inverse(function: Callable[[Array], Array], values: Array, low: float, high: float) -> Array:
    """Invert a function that increases from ``low`` to ``high``, by interpolating in a fine table."""
    fine = np.linspace(low, high, 40_001)
    return np.interp(values, function(fine), fine)


def _flash_times(history: BurningHistory, mass: Array) -> tuple[Array, Array]:
    """Return the time at which each planet changes fastest, and the duration of that change, in Myr."""
    weights = (history.pace / history.pace.max(axis=-1, keepdims=True)) ** 4 * np.gradient(history.age, axis=-1)
    weights /= weights.sum(axis=-1, keepdims=True)
    width = _WIDTH_IN_ENTROPY / (weights * history.pace).sum(axis=-1)
    time = (weights * history.age).sum(axis=-1) * expit((_PROMPT - history.entropy[..., 0]) / _PROMPT_WIDTH)
    # A light planet has no flash. It is given a long, constant duration, to keep the table smooth between starts.
    least = _LEAST_WIDTH + 3 / (1 + (mass[:, None] / 14.5) ** 12)
    return time, np.hypot(1 / np.hypot(1 / width, 1 / time), least)


def _around_flashes(history: BurningHistory, time: Array, width: Array, phases: Array) -> Array:
    """Resample the entropy to the phases, (masses, starts, phases). It is mirrored at birth, to be smooth."""
    entropy = np.empty((*time.shape, phases.size))
    for planet in np.ndindex(time.shape):
        living = history.age[planet] < _LAST_AGE
        known = np.arcsinh((history.age[planet][living] - time[planet]) / width[planet])
        values, after = history.entropy[planet][living], phases - known[0]
        mirrored = 2 * values[0] - np.interp(known[0] + np.minimum(-after, 1.5), known, values)
        entropy[planet] = np.where(after < 0, mirrored, np.interp(phases, known, values))
    return entropy


def _slab(integration: BurningOnTracks, own: Array, knots: tuple[Knots, ...], offset: float) -> list[Array]:
    """Return the coefficients of the three tables at one node of the further axes. ``own`` is each native S0."""
    ignition = integration.ignition()
    above = _inverse(np.vectorize(start_coordinate), knots[1].breaks, BURNING_COLD_FADE[0], _HIGHEST_START)
    # Above this S0 the planet follows the ordinary clock, which must include the track's native start.
    hottest = np.minimum(integration.unburnt() + offset + 0.3, own - 0.05)
    hottest = np.minimum(gaussian_filter1d(hottest, 1.0, mode="nearest"), hottest)
    # The table is never read far above that S0, so those rows are made equal, which compresses them.
    history = integration.follow(np.minimum(ignition[:, None] + above, hottest[:, None] - offset + 1.5))
    time, width = _flash_times(history, integration.planets.mass)
    entropy = _around_flashes(history, time, width, knots[2].breaks) + offset
    smoothed = np.pad(hottest, 1, mode="edge")[:, None]
    return [
        np.hstack([interpolating_coefficients(knots[:1], ignition[:, None] + offset), smoothed]),
        interpolating_coefficients(knots[:2], np.stack([time**0.125, width**-0.125], axis=-1)),
        interpolating_coefficients(knots, entropy[..., None])[..., 0],
    ]


def burning_tables(
    evolution: EvolutionFit, tables: Mapping[str, Spline], strengths: Sequence[BurningStrength], entropy_offset: float
) -> dict[str, Spline]:
    """Return the three tables, given the model's other ``tables`` and a strength at each node of its axes."""
    shape = tuple(len(nodes) for nodes in evolution.nodes)
    steps = _STEPS * max(np.prod([knots.size for knots in evolution.axes]) / _MOST_FINE_SLABS, 1) ** 0.25
    low, high = (
        max(evolution.mass.low, np.log(BURNING_LIGHT_FADE[0])),
        min(evolution.mass.high, np.log(BURNING_HEAVY_FADE[1])),
    )
    knots = (
        knots_spanning("stretched_mass", mass_coordinate(low), mass_coordinate(high), steps[0]),
        knots_spanning(
            "stretched_start", start_coordinate(BURNING_COLD_FADE[0]), start_coordinate(_HIGHEST_START), steps[1]
        ),
        knots_spanning("phase", *PHASES, steps[2]),
    )
    masses = np.exp(_inverse(np.vectorize(mass_coordinate), knots[0].breaks, low, high))
    slabs = []
    for index, strength in zip(np.ndindex(shape), strengths, strict=True):
        held = {k.name: nodes[i] for k, nodes, i in zip(evolution.axes, evolution.nodes, index, strict=True)}
        tracks = compiled_tracks(tables, evolution.mass_nodes, masses, held, entropy_offset)
        own = tables["entropy"].fixed(held).on_lattice(np.log(masses), evolution.clock.breaks[:1])[:, 0, 1]
        slabs.append(_slab(BurningOnTracks.of(tracks, strength), own, knots, entropy_offset))
    found = {}
    for name, plane, parts in zip(TABLES, (knots[:1], knots[:2], knots[:2]), zip(*slabs, strict=True), strict=True):
        values = np.reshape(parts, (*shape, *parts[0].shape))
        found[name] = Spline(
            evolution.axes + plane, Spline.through(evolution.axes, evolution.nodes, values).coefficients
        )
    return found
