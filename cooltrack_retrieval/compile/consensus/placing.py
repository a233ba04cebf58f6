"""A dwarf's temperature and gravity, from its luminosity and its rough age."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from ...units import LN10, LOG_L_UNIT, Array
from .dwarfs import Dwarf
from .dynamical import with_radii
from .error_fit import RADIUS_MASSES, radius_errors
from .evolution import blend, consensus_tracks

_LOG_L_WINDOW = 0.04


@dataclass(frozen=True)
class Place:
    """The mean and the standard deviation of log g and of t = ln T_eff, at a given luminosity."""

    log_g: float
    t: float
    log_g_error: float
    t_error: float


@cache
def _population(data: Path) -> tuple[Array, Array, Array, Array]:
    """At the tracks' points: age; log L; log g, ln R and its error; the step in ln M that each stands for."""
    tracks = consensus_tracks(data)
    masses, which = np.unique(tracks["mass"], return_inverse=True)
    log_l = LOG_L_UNIT + np.log10(tracks["radius"] ** 2 * tracks["temperature"] ** 4)
    error = np.interp(np.log(tracks["mass"]), np.log(RADIUS_MASSES), radius_errors(blend(data), with_radii(data)))
    values = np.stack([tracks.log_g, np.log(tracks["radius"]), error])
    return tracks["age"], log_l, values, np.gradient(np.log(masses))[which]


def place(data: Path, dwarf: Dwarf, log_l: float) -> Place:
    """Where the tracks put a dwarf of that luminosity, for a prior that is flat in ln M.

    The errors hold that of the radius, which a fit samples. So the calibration takes its share out of the scatter.
    """
    age, model_log_l, values, step = _population(data)
    near = (abs(model_log_l - log_l) < 0.5) & (age >= dwarf.ages[0]) & (age <= dwarf.ages[1])
    weights = step[near] * np.exp(-0.5 * ((model_log_l[near] - log_l) / _LOG_L_WINDOW) ** 2)
    if dwarf.is_field:
        weights *= age[near]  # the tracks' points are even in ln age
    values = values[:, near]
    mean = np.average(values, axis=1, weights=weights)
    spread = np.sqrt(np.average((values - mean[:, None]) ** 2, axis=1, weights=weights))
    t = (log_l - LOG_L_UNIT) * LN10 / 4 - mean[1] / 2
    return Place(float(mean[0]), float(t), float(spread[0]), float(np.hypot(spread[1], mean[2]) / 2))
