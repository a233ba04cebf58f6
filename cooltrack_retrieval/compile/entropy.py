"""The entropy of published tracks, from their radii."""

from functools import cache

import numpy as np
from scipy.interpolate import PchipInterpolator

from ..model.catalogue import FOLDER
from ..model.coefficients import read_tables
from ..model.spline import Knots, Spline
from ..units import Array
from .spheres import Spheres

MASS_RANGE = (0.2, 110.0)
# Heavier spheres are polytropes of index 3/2, whose radius at one entropy falls as the cube root of the mass.
_HEAVIEST_STAR = 320.0
# Radii are measured from just under that of the coldest sphere, which spreads out the low entropies.
_FLOOR = 0.97
_LARGEST = 16.0
_SWOLLEN_SLOPE = 2.3  # dS / dln R of the spheres beyond that
# Below this the radius says too little, and S follows T as it does in the grid of Marleau & Cumming.
_RADIUS_TRUSTED = (7.5, 8.0)
_COLD_SLOPE = 1.5  # dS / dln T
_LEAST_DECLINE = 0.02  # -dS / dln u, where nuclear burning holds S still


def fit_spheres(spheres: Spheres) -> dict[str, Spline]:
    """The radius of the coldest sphere, and S over mass and the swelling beyond that radius."""
    mass_knots = Knots("mass", np.log(MASS_RANGE[0]), np.log(MASS_RANGE[1]), 28)
    swelling = Knots("swelling", np.log(1 - _FLOOR), np.log(_LARGEST), 40)
    entropies = np.arange(7.0, 19.01, 0.1)
    radii = np.array([spheres.radius(np.exp(mass_knots.breaks), entropy) for entropy in entropies]).T
    rows = []
    for radius in radii:
        known = np.cumprod(np.isfinite(radius)).astype(bool)
        x, entropy = np.log(radius[known] / radius[0] - _FLOOR), entropies[known]
        beyond = np.maximum(swelling.breaks - x[-1], 0) * (entropy[-1] - entropy[-2]) / (x[-1] - x[-2])
        rows.append(PchipInterpolator(x, entropy)(np.minimum(swelling.breaks, x[-1])) + beyond)
    return {
        "coldest": Spline.through((mass_knots,), [mass_knots.breaks], np.log(radii[:, :1])),
        "entropy": Spline.through(
            (mass_knots, swelling), [mass_knots.breaks, swelling.breaks], np.array(rows)[..., None]
        ),
    }


@cache
def _shipped_fit() -> dict[str, Spline]:
    return read_tables(FOLDER / "spheres.parquet")[1]


def sphere_entropy(mass: Array, radius: Array) -> Array:
    """S of coreless spheres. It is 7 for any that is smaller than the sphere of that entropy."""
    fit, fitted_mass = _shipped_fit(), np.minimum(mass, MASS_RANGE[1])
    ln_mass, scaled = np.log(fitted_mass).ravel(), radius * np.cbrt(mass / fitted_mass)
    ratio = np.maximum(scaled.ravel() / np.exp(fit["coldest"](ln_mass)[:, 0]), 1)
    within = np.minimum(ratio, _LARGEST)
    entropy = fit["entropy"](ln_mass, np.log(within - _FLOOR))[:, 0] + _SWOLLEN_SLOPE * np.log(ratio / within)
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
    covered = MASS_RANGE[0] <= mass.min() and mass.max() <= _HEAVIEST_STAR
    return bool(covered and sphere_entropy(mass, first_radius).min() > _RADIUS_TRUSTED[0])
