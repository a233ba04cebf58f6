"""The published tracks that the consensus evolution blends, and where each has a say."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.interpolate import Akima1DInterpolator

from ...model.spline import Knots
from ...units import LN10, LOG_L_UNIT, Array
from ..between_masses import Tracks
from ..grids.grid import Grid, spanning
from ..grids.more_tables import bhac15_tracks, splat_tracks
from ..grids.readers import read_grid

# Wider than the blend, which compares tracks at somewhat different ages.
CLOCK: Knots = spanning("clock", np.log(0.2), np.log(6e4), 0.05)
CITATIONS = [
    "Linder et al. 2019, A&A 623, A85",
    "Phillips et al. 2020, A&A 637, A38",
    "Chabrier et al. 2023",
    "Morley et al. 2024, ApJ 975, 59",
    "Saumon & Marley 2008",
    "Marley et al. 2021, ApJ 920, 85",
    "Baraffe et al. 2015",
]
_END_SLOPE_SPAN = 0.4  # in ln age
_FADE = 1.2  # in ln age
_END_SMOOTHING = 0.1  # in ln M
# A table that reaches these is at the edge of the blend, and has no need to fade there.
_YOUNGEST, _OLDEST, _COLDEST = 1.0, 1e4, 110.0


def smooth_step(x: Array | float) -> Array:
    """0 up to x = 0 and 1 from x = 1, with no kink."""
    t = np.clip(x, 0, 1)
    return t * t * (3 - 2 * t)


def log_luminosity(state: Array) -> Array:
    """log L / L☉ from the lanes ln T and ln R."""
    return LOG_L_UNIT + (4 * state[..., 0] + 2 * state[..., 1]) / LN10


@dataclass(frozen=True)
class Member:
    """One table. Its ``weight`` rises over the masses ``enters`` and falls over ``leaves``, in M_J."""

    name: str
    tracks: Tracks
    last_ln_t: Array
    weight: float
    enters: tuple[float, float] | None
    leaves: tuple[float, float] | None

    def weight_at(self, mass: float) -> float:
        """Its weight at a mass, well inside its ages."""
        weight = self.weight
        if self.enters:
            weight *= float(smooth_step(np.log(mass / self.enters[0]) / np.log(self.enters[1] / self.enters[0])))
        if self.leaves:
            weight *= float(smooth_step(np.log(self.leaves[1] / mass) / np.log(self.leaves[1] / self.leaves[0])))
        return weight

    def presence(self, mass: float) -> Array:
        """At the breaks of `CLOCK`: 1 well inside the track, fading to 0 at an end that lies inside the blend."""
        nodes, clock = self.tracks.nodes, CLOCK.breaks
        # Tables end on round ages, in steps from mass to mass, which must not show in the blend.
        offsets = np.linspace(-2.5, 2.5, 41)
        near, kernel = np.log(mass) + _END_SMOOTHING * offsets, np.exp(-0.5 * offsets**2)
        first, last, last_ln_t = (
            np.average(np.interp(near, nodes, end), weights=kernel) for end in (*self.tracks.ends.T, self.last_ln_t)
        )
        starts_late = smooth_step((first - np.log(_YOUNGEST)) / 0.6)
        stops_early = smooth_step((np.log(_OLDEST) - last) / 1.2) * smooth_step((last_ln_t - np.log(_COLDEST)) / 0.3)
        return (1 - starts_late * smooth_step(1 - (clock - first) / _FADE)) * (
            1 - stops_early * smooth_step(1 - (last - clock) / _FADE)
        )


def _over_the_clock(clock: Array, state: Array) -> Array:
    """One track at the breaks of `CLOCK`; past its ends, along its last slopes."""
    curve = Akima1DInterpolator(clock, state, method="makima")
    first, last, breaks = clock[0], clock[-1], CLOCK.breaks
    early = (curve(first + _END_SLOPE_SPAN) - state[0]) / _END_SLOPE_SPAN
    late = (state[-1] - curve(last - _END_SLOPE_SPAN)) / _END_SLOPE_SPAN
    beyond = np.outer(np.minimum(breaks - first, 0), early) + np.outer(np.maximum(breaks - last, 0), late)
    return curve(np.clip(breaks, first, last)) + beyond


def _member(
    name: str, grid: Grid, weight: float, enters: tuple[float, float] | None, leaves: tuple[float, float] | None
) -> Member:
    masses, through = np.unique(grid["mass"]), CLOCK.through(CLOCK.breaks)
    splines, ends, last_ln_t = [], [], []
    for mass in masses:
        track = grid.where(grid["mass"] == mass)
        clock, rows = np.unique(np.log(track["age"]), return_index=True)
        state = np.log([track["temperature"][rows], track["radius"][rows]]).T
        splines.append(through @ _over_the_clock(clock, state))
        ends.append(clock[[0, -1]])
        last_ln_t.append(state[-1, 0])
    tracks = Tracks(np.log(masses), CLOCK, np.array(splines), np.array(ends))
    return Member(name, tracks, np.array(last_ln_t), weight, enters, leaves)


def members(data: Path) -> list[Member]:
    """Every table of the blend, from the folder of published tables.

    Real dwarfs stall at the L/T transition, so the two models whose clouds clear there weigh twice as much
    together as the three cloud-free ones. No weight was fitted to any object.
    """
    folder = data / "tracks"
    bex = {
        "BEX, clear": "-2_MH_0.00",
        "BEX, cloudy": "-2_MH_0.00_fsed_1.00",
        "BEX, metal-rich": "-2_MH_0.80",
        "BEX, HELIOS": "-3_MH_0.00",
    }
    light = [
        _member(name, read_grid(folder / f"bex/BEX_evol_mags_{kind}.dat"), 1, None, (0.5, 2.0))
        for name, kind in bex.items()
    ]
    diamondback = splat_tracks(folder / "diamondback/morley2024.csv", "hybrid")
    saumon = splat_tracks(folder / "saumon2008/saumon2008.csv", "hybrid")
    chabrier = splat_tracks(folder / "chabrier2023/atmo2020-eos-ceq.csv")
    return [
        *light,
        _member("ATMO 2020", read_grid(folder / "atmo2020/ATMO_NEQ_strong.txt"), 1, (0.53, 1.5), (73.0, 78.5)),
        _member("Chabrier 2023", chabrier, 1, (1.05, 3.0), (73.0, 78.5)),
        _member("Bobcat", read_grid(folder / "bobcat/nc+0.0_co1.0_mass"), 1, (0.53, 1.5), (75.0, 83.8)),
        _member("Diamondback", diamondback, 3, (0.53, 2.0), (75.0, 83.8)),
        _member("Saumon & Marley", saumon, 3, (2.1, 5.0), (75.0, 83.8)),
        # Its masses are too far apart to follow deuterium burning or the clouds.
        _member("BHAC15", bhac15_tracks(data, 750), 3, (60.0, 78.0), None),
    ]
