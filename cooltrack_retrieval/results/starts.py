"""What a posterior says of how a companion started, and how far that rests on the prior of its mass."""

import math
from collections.abc import Mapping, Sequence
from typing import NotRequired, TypedDict

import numpy as np

from ..model.kernel import ON_THE_TRACK
from ..priors.assembly import SCENARIOS
from ..units import Array

STARTS = ("hot", "warm", "cold")
FEWEST_SAMPLES = 60  # independent ones, of a kind of start, for an estimate from those alone
_LOOSEST_MEASUREMENT = 0.5  # half the 68% interval, over the median
_PLANETS_END = 13.0
_SIGMA = (0.16, 0.5, 0.84)


class StartFacts(TypedDict):
    """What the sentence about a companion needs besides its samples."""

    is_weighed: bool  # whether its mass is measured, or bounded by a measurement
    has_one_start: bool  # at nearly all of its masses, every named start is the track's own
    would_have_seen: NotRequired[list[float]]  # of a non-detection: percentiles of the mass, as `limits` gives them


def start_of_each(fractions: Array) -> Array:
    """For each `s0_fraction`, its index in `STARTS`."""
    return np.digitize(fractions, [SCENARIOS["hot"][0], SCENARIOS["warm"][0]])


def is_measurement(quantiles: Sequence[float], is_peaked: bool) -> bool:
    """Whether a prior with these 16th, 50th and 84th percentiles says what a mass is."""
    return is_peaked and quantiles[2] - quantiles[0] < 2 * _LOOSEST_MEASUREMENT * quantiles[1]


def precision_to_tell(mass: Array, fractions: Array, effective: float) -> tuple[str, float] | None:
    """The coolest start that is possible, and the relative error of a mass that would part it from hot by 2 sigma.

    The error is 0 if no mass would. None says that the posterior has too little of one or the other.
    """
    hot = np.log(mass[fractions >= ON_THE_TRACK])
    for start in ("cold", "warm"):
        cool = np.log(mass[start_of_each(fractions) == STARTS.index(start)])
        if min(len(hot), len(cool)) * effective / len(mass) >= FEWEST_SAMPLES:
            (hot_low, hot_median, hot_high), (low, median, high) = np.quantile(hot, _SIGMA), np.quantile(cool, _SIGMA)
            blur = 0.25 * (hot_high - hot_low + high - low)
            return start, math.sqrt(max((0.5 * (median - hot_median)) ** 2 - blur**2, 0.0))
    return None


def other_mass_priors(mass: Array, shares: Sequence[float], quantiles: Sequence[float]) -> Mapping[str, Array]:
    """Weights that turn the prior with these quantiles into others over the same range, by their descriptions."""
    ln_quantiles = np.log(np.maximum(quantiles, 1e-6))
    density = np.diff(shares) / np.maximum(np.diff(ln_quantiles), 1e-12)
    flat = 1 / np.interp(np.log(mass), 0.5 * (ln_quantiles[1:] + ln_quantiles[:-1]), density)
    return {
        "flat in log mass": flat,
        "flat in mass": flat * mass,
        f"flat in log mass up to {_PLANETS_END:g} M_J": flat * (mass < _PLANETS_END),
    }


def is_another_prior(weights: Array, effective: float) -> bool:
    """Whether these weights change anything, and leave enough samples to say what."""
    if not weights.any() or np.ptp(weights) < 0.02 * weights.max():
        return False
    return bool(effective * weights.mean() ** 2 / np.mean(weights**2) >= FEWEST_SAMPLES / 2)
