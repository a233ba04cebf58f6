"""Where on the sky a planet is, from the size of its orbit."""

import numpy as np

from ..errors import InputError
from ..priors.assembly import Prior, prior_of
from ..priors.distributions import Normal, Uniform
from ..units import Array

ORBIT_RANKS = 5  # of the eccentricity, the phase, the inclination, the periastron and the position angle
_STEPS = 12


def eccentricity_prior(given: object) -> Prior:
    """By default Exo-DMC's: a half-normal of 0.3."""
    prior = prior_of("eccentricity", given, Normal(0, 0.3, 0, 1) if given is None else Uniform(0, 1))
    if isinstance(density := prior.distribution, Normal) and 0 <= density.mean < 1:
        return Prior(prior.text, distribution=Normal(density.mean, density.sigma, 0, min(density.high, 1)))
    low, high = prior.quantile(np.array([1e-3, 1 - 1e-3]))
    if low < 0 or high >= 1:
        raise InputError(f"eccentricity = {prior.text}: it must be from 0 to under 1.")
    return prior


def on_the_sky(
    ranks: Array, eccentricity: Prior, sin_i: Array | None = None, turns: Array | float = 0.0
) -> tuple[Array, Array]:
    """The separation over the semimajor axis, and the position angle, after so many ``turns`` of the orbit.

    ``ranks`` is (`ORBIT_RANKS`, ...). Orbits are isotropic, unless ``sin_i`` is given.
    """
    e, mean_anomaly = np.clip(eccentricity.quantile(ranks[0]), 0, 0.9999), 2 * np.pi * ((ranks[1] + turns) % 1)
    anomaly = np.where(e > 0.8, np.pi, mean_anomaly)
    for _ in range(_STEPS):
        step = (anomaly - e * np.sin(anomaly) - mean_anomaly) / (1 - e * np.cos(anomaly))
        anomaly = anomaly - step
        if abs(step).max() < 1e-4:
            break
    in_plane = (np.cos(anomaly) - e + 1j * np.sqrt(1 - e**2) * np.sin(anomaly)) * np.exp(2j * np.pi * ranks[3])
    seen = in_plane.real + 1j * in_plane.imag * (ranks[2] if sin_i is None else np.sqrt(1 - sin_i**2))
    return abs(seen), np.angle(seen) + 2 * np.pi * ranks[4]
