"""The units of a plain track table that states none, from its luminosity and its gravity."""

from collections.abc import Collection, Mapping

import numpy as np

from ...errors import InputError
from ...units import (
    EARTH_MASS,
    JUPITER_MASS,
    JUPITER_RADIUS,
    LOG_G_JUPITER,
    LOG_L_UNIT,
    SOLAR_MASS,
    SOLAR_RADIUS,
    Array,
)

_MASSES = {"M_J": 1.0, "M_sun": SOLAR_MASS / JUPITER_MASS, "M_earth": EARTH_MASS / JUPITER_MASS}
_RADII = {"R_J": 1.0, "R_sun": SOLAR_RADIUS / JUPITER_RADIUS, "R_earth": 6.3781e6 / JUPITER_RADIUS}
_TOLERANCE = 0.1  # dex; published tables differ in their Jupiter radius, and irradiation adds light
_OLDEST_GYR = 20
_LIGHTEST_STAR = 0.08  # M_sun


def in_our_units(
    found: Mapping[str, Array], stated: Collection[str], source: str
) -> tuple[dict[str, Array], list[str]]:
    """Mass, radius and age, in whichever usual units agree with log L and log g; and notes.

    ``stated`` names the columns whose header gave a unit, and which are in ours already.
    """
    mass, radius, age = found["mass"], found["radius"], found["age"]
    with np.errstate(all="ignore"):
        # How far, in dex, the radius and M / R² would have to move.
        log_l, log_g = _logarithm(found.get("log_l"), -12, 0), _logarithm(found.get("log_g"), 1, 7)
        by_light = 0.5 * _median(log_l - LOG_L_UNIT - np.log10(radius**2 * found["t_eff"] ** 4))
        by_gravity = _median(log_g - LOG_G_JUPITER - np.log10(mass / radius**2))
    fitting = [
        (mass_unit, radius_unit)
        for mass_unit, mass_factor in _MASSES.items()
        for radius_unit, radius_factor in _RADII.items()
        if not abs(by_light - np.log10(radius_factor)) > _TOLERANCE
        and not abs(by_gravity - np.log10(mass_factor / radius_factor**2)) > _TOLERANCE
    ]
    if not fitting:
        return {}, ["The luminosity or gravity disagrees with the mass, radius and temperature, which alone are used."]
    if fitting[0] == ("M_J", "R_J"):
        return {}, []
    allowed = [
        (m, r) for m, r in fitting if (m == "M_J" or "mass" not in stated) and (r == "R_J" or "radius" not in stated)
    ]
    if len(allowed) != 1:
        raise InputError(
            f"{source}: by its luminosity or gravity, the mass and the radius are not in the units that were taken. "
            "Put the right ones in the header, as in 'mass (Msun)', 'radius (Rsun)' and 'age (Gyr)'."
        )
    mass_unit, radius_unit = allowed[0]
    if mass_unit == "M_sun" and np.nanmin(mass) > _LIGHTEST_STAR:
        raise InputError(f"{source}: by its gravity, its masses are in M_sun, and all are of stars.")
    in_gyr = "age" not in stated and mass_unit == "M_sun" and age[np.isfinite(age)].max(initial=0) <= _OLDEST_GYR
    columns = {
        "mass": mass * _MASSES[mass_unit],
        "radius": radius * _RADII[radius_unit],
        "age": age * (1e3 if in_gyr else 1),
    }
    units = [mass_unit, radius_unit, *(["Gyr"] if in_gyr else [])]
    return columns, [f"Read in {', '.join(units)}, as the luminosity or the gravity shows."]


def _logarithm(values: Array | None, low: float, high: float) -> Array:
    """A column as the logarithm that it is, or that it is the number of; else NaN."""
    if values is not None:
        for form in (values, np.log10(values)):
            if low < _median(form) < high:
                return form
    return np.array(np.nan)


def _median(values: Array) -> float:
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if finite.size else np.nan
