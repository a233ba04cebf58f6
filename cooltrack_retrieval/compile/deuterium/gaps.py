"""Fills the gaps between a table's masses where deuterium burns, with integrated hot starts.

At a given entropy the structure changes slowly with mass, though at a given age it does not. So the structure is
interpolated, the track integrated, and what the integration misses at the published masses is interpolated and added.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.interpolate import PchipInterpolator

from ...units import Array
from ..grids.grid import Grid, joined
from .integration import OwnTrack, Planets
from .own_burning import Strength, hot_start_misses, own_tracks

# Burning changes a track within 1 M_J. Gaps and steps are in ln M.
_FILLED_MASSES, _NEIGHBOURS = (10.0, 32.0), (7.0, 45.0)
_WIDEST_GAP, _MASS_STEP, _CLOCK_STEP = 0.13, 0.04, 0.15


def integrated_tracks(known: Sequence[OwnTrack], masses: Array, strength: Strength) -> list[OwnTrack]:
    """Tracks at ``masses``, which lie between those of the ``known`` ones."""
    nodes = np.log([track.mass for track in known])
    across = PchipInterpolator(nodes, np.array([track.structure() for track in known]))
    misses = hot_start_misses(Planets.on(known, strength.rate, strength.fuel), known)
    shares = np.array([np.interp(np.log(masses), nodes, unit) for unit in np.eye(len(known))]).T
    ends = shares @ np.log([track.age[[0, -1]] for track in known])
    planets = Planets(masses, across(np.log(masses)), strength.rate, strength.fuel)
    hot = planets.hot_starts(np.exp(ends[:, 0]), shares @ [track.entropy[0] for track in known])
    tracks = []
    for row, (first, last) in enumerate(ends):
        age = np.exp(np.linspace(first, last, max(int((last - first) / _CLOCK_STEP), 4)))
        entropy = np.interp(age, hot.age[row, 0], hot.entropy[row, 0])
        missed = np.array([_at(age, track.age, miss) for track, miss in zip(known, misses, strict=True)])
        state = planets.state(row, entropy) + np.tensordot(shares[row], missed, 1)
        tracks.append(OwnTrack(masses[row], age, entropy, state))
    return tracks


def _at(age: Array, known_age: Array, lanes: Array) -> Array:
    return np.stack([np.interp(np.log(age), np.log(known_age), lane) for lane in lanes.T], axis=1)


def with_gaps_filled(grid: Grid, strengths: Sequence[Strength]) -> Grid:
    """A table with integrated tracks in its gaps, given the strength of burning at each node of its further axes.

    The column ``integrated`` marks the new rows. Leaving out a track among them would tell nothing, so the published
    tracks beside a gap carry ``left_out_t`` and ``left_out_radius``: the misses in ln T and ln R without them.
    """
    if not strengths:
        return grid
    return joined([_filled(slab, strength) for slab, strength in zip(grid.lattice()[2], strengths, strict=True)])


def _filled(grid: Grid, strength: Strength) -> Grid:
    known = own_tracks(grid, *_NEIGHBOURS)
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


def _rows(track: OwnTrack, like: Grid) -> Grid:
    temperature, radius = np.exp(track.state).T
    same = {name: values[0] for name, values in like.columns.items()}
    same |= {"mass": track.mass, "integrated": True, "left_out_t": np.nan, "left_out_radius": np.nan}
    columns = {name: np.full(track.age.size, value) for name, value in same.items()}
    return Grid(columns | {"age": track.age, "temperature": temperature, "radius": radius})
