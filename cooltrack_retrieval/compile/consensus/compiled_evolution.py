"""The consensus evolution as run-time tables, with no bands."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

from ... import __version__
from ...errors import InputError
from ...model.coefficients import Compiled
from ...units import LOG_G_JUPITER, Array
from ..compiler import describe, quantised
from ..deuterium.burning import burning_tables
from ..deuterium.own_burning import own_strengths
from ..emission import Emission
from ..entropy import along_track
from ..evolution import LAST_CLOCK, Evolution, continued
from ..grids.grid import spanning
from ..grids.readers import read_grid
from ..track_fit import as_states
from .evolution import AGES, COLDEST, MASS_RANGE, Blend, blend
from .members import CITATIONS, smooth_step

_MASS = spanning("mass", np.log(MASS_RANGE[0]), np.log(MASS_RANGE[1]), 0.02)
_CLOCK = spanning("clock", np.log(AGES[0]), LAST_CLOCK, 0.1)
# Between these masses the entropy passes from that of the atmosphere to that of a coreless sphere of the same radius.
_CORES_MATTER = (1.0, 2.0)
_SOME_BURNING = (10.0, 33.0)


def _atmosphere_terms(ln_t: Array, log_g: Array) -> Array:
    return np.stack([np.ones_like(ln_t), ln_t, log_g], axis=-1)


def _entropy(data: Path, state: Array) -> Array:
    """S on the lattice, from ln T and ln R there.

    A core shrinks a planet, so the radius understates its entropy. But T_eff and gravity fix the adiabat under an
    atmosphere, core or none, and a plane in them fits Bobcat's lightest tracks.
    """
    bobcat = read_grid(data / "tracks/bobcat/nc+0.0_co1.0_mass")
    known = as_states(bobcat.where(bobcat["mass"] < 3.2), coreless=True)
    plane = np.linalg.lstsq(_atmosphere_terms(np.log(known["temperature"]), known.log_g), known["entropy"])[0]
    rows = []
    for mass, track in zip(np.exp(_MASS.breaks), state, strict=True):
        temperature, radius = np.exp(track).T
        entropy = _atmosphere_terms(track[:, 0], LOG_G_JUPITER + np.log10(mass / radius**2)) @ plane
        share = smooth_step(np.log(mass / _CORES_MATTER[0]) / np.log(_CORES_MATTER[1] / _CORES_MATTER[0]))
        if share > 0:
            entropy += share * (along_track(mass, _CLOCK.breaks, temperature, radius) - entropy)
        rows.append(entropy)
    return np.array(rows)


def _on_lattice(tracks: Blend) -> Array:
    """ln T and ln R at the breaks of mass and clock. Past the last age they only steady the spline."""
    clock, breaks = np.log(AGES), _CLOCK.breaks
    state = CubicSpline(np.log(tracks.masses), tracks.state)(_MASS.breaks)
    beyond = np.apply_along_axis(lambda lane: continued(breaks[breaks > clock[-1]], clock, lane), 1, state)
    return np.concatenate([CubicSpline(clock, state, axis=1)(breaks[breaks <= clock[-1]]), beyond], axis=1)


def _limits(tracks: Blend) -> Array:
    """At the blend's masses: the first and last clock, and two scatters that `widths.with_errors` fills."""
    clock = np.log(AGES)
    ends = [np.interp(-np.log(COLDEST - 1), np.maximum.accumulate(-state[:, 0]), clock) for state in tracks.state]
    return np.array([[clock[0], last, 0.0, 0.0] for last in ends])


@cache
def consensus_evolution(data: Path) -> Compiled:
    """The consensus evolution, from the folder of published tables, as yet with no errors."""
    tracks = blend(data)
    state, table, limits = _on_lattice(tracks), tracks.table(), _limits(tracks)
    errors = np.zeros(state.shape)
    evolution = Evolution((), [], _MASS, _CLOCK, 0.0, state, errors, _entropy(data, state), tracks.masses, limits)
    strengths = own_strengths(table.where((table["mass"] > _SOME_BURNING[0]) & (table["mass"] < _SOME_BURNING[1])))
    if not strengths:
        raise InputError(f"The tracks in {data} blend to ones that do not burn deuterium as they should.")
    tables = evolution.tables(with_irradiation=True)
    tables |= burning_tables(evolution, tables, strengths, 0.0)
    description = replace(
        describe(evolution, Emission(), MASS_RANGE, table),
        name="consensus",
        summary="This project's blend of published tracks",
        t_eff=(round(COLDEST - 1), round(float(np.exp(state[..., 0].max())))),
        burning=[strengths[0].for_the_header()],
        citations=list(CITATIONS),
        provenance={"method": "blend", "rows": len(table), "rows_used": len(table), "compiler": __version__},
    )
    return description, {name: quantised(name, spline) for name, spline in tables.items()}
