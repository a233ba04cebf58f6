"""Random Keplerian orbits, projected on the sky."""

import numpy as np

from ..errors import InputError
from ..priors.assembly import Prior, prior_of
from ..priors.distributions import Normal, Uniform
from ..units import Array

# An orbit is drawn from five ranks (quantiles from 0 to 1): those of the eccentricity, the mean anomaly, the cosine
# of the inclination, the argument of periastron and the position angle.
ORBIT_RANKS = 5
_NEWTON_STEPS = 12  # the most that are taken to solve Kepler's equation


def eccentricity_prior(given: object) -> Prior:
    """Return the prior of the eccentricity. The default is Exo-DMC's, a half-normal of width 0.3."""
    prior = prior_of("eccentricity", given, Normal(0, 0.3, 0, 1) if given is None else Uniform(0, 1))
    if isinstance(density := prior.distribution, Normal) and 0 <= density.mean < 1:
        return Prior(prior.text, distribution=Normal(density.mean, density.sigma, 0, min(density.high, 1)))
    low, high = prior.quantile(np.array([1e-3, 1 - 1e-3]))
    if low < 0 or high >= 1:
        raise InputError(f"eccentricity = {prior.text}: it must be from 0 to under 1.")
    return prior


def sky_position(
    ranks: Array, eccentricity: Prior, sin_i: Array | None = None, turns: Array | float = 0.0
) -> tuple[Array, Array]:
    """Project planets on random orbits onto the sky.

    Parameters
    ----------
    ranks : ndarray, shape (ORBIT_RANKS, ...)
        The quantile of each orbital element, from 0 to 1.
    eccentricity : Prior
        The prior of the eccentricity.
    sin_i : ndarray, optional
        The sine of each inclination. By default the orbits are isotropic.
    turns : ndarray or float
        The time that has passed, in orbital periods.

    Returns
    -------
    separation : ndarray
        The projected separation, in units of the semimajor axis.
    angle : ndarray
        The position angle, in radians.
    """
    e, mean_anomaly = np.clip(eccentricity.quantile(ranks[0]), 0, 0.9999), 2 * np.pi * ((ranks[1] + turns) % 1)
    anomaly = np.where(e > 0.8, np.pi, mean_anomaly)
    for _ in range(_NEWTON_STEPS):
        step = (anomaly - e * np.sin(anomaly) - mean_anomaly) / (1 - e * np.cos(anomaly))
        anomaly = anomaly - step
        if abs(step).max() < 1e-4:
            break
    in_plane = (np.cos(anomaly) - e + 1j * np.sqrt(1 - e**2) * np.sin(anomaly)) * np.exp(2j * np.pi * ranks[3])
    projected = in_plane.real + 1j * in_plane.imag * (ranks[2] if sin_i is None else np.sqrt(1 - sin_i**2))
    return abs(projected), np.angle(projected) + 2 * np.pi * ranks[4]
