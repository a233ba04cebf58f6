"""The static parameters that a model may have besides mass, such as the host star's irradiation."""

import math
from collections.abc import Mapping

import numpy as np

from ..errors import InputError
from ..units import ASTRONOMICAL_UNIT, SOLAR_LUMINOSITY, STEFAN_BOLTZMANN, Array, Number, plain

MAX_T_IRR = 300.0


def irradiation_temperature(host_luminosity: object, separation: object, albedo: object = 0.0) -> Array:
    """Compute a planet's irradiation temperature, with the absorbed starlight spread over its whole surface.

    Parameters
    ----------
    host_luminosity : array_like
        In L☉, and not its logarithm.
    separation : array_like
        In au.
    albedo : array_like
        The Bond albedo, from 0 to 1.

    Returns
    -------
    ndarray
        T_irr in K, in the shape that the inputs broadcast to.
    """
    luminosity, distance = plain(host_luminosity, "host_luminosity"), plain(separation, "separation")
    reflected = plain(albedo, "albedo")
    if not (np.all(luminosity > 0) and np.all(distance > 0)):
        raise InputError("host_luminosity (in solar luminosities, not a logarithm) and separation must be > 0.")
    if not np.all((reflected >= 0) & (reflected <= 1)):
        raise InputError("albedo must be between 0 and 1.")
    absorbed = (1 - reflected) * luminosity * SOLAR_LUMINOSITY / (distance * ASTRONOMICAL_UNIT) ** 2
    return (absorbed / (16 * np.pi * STEFAN_BOLTZMANN)) ** 0.25


DEFAULTS = {
    "metallicity": 0.0,
    "t_irr": 0.0,
    "core_mass": 10.0,
    "f_sed": 2.0,
    "f_sed_refractory": 2.0,
    "f_sed_volatile": 2.0,
    "kzz": 8.0,
}


def is_logarithmic(name: str) -> bool:
    """Return whether tables are laid out in the logarithm of this parameter."""
    return name == "mass" or name.startswith("f_sed")


def coordinate(name: str, value: Number) -> Number:
    """Return a parameter as the coordinate of a table."""
    return np.log(value) if is_logarithmic(name) else value


def coordinates(values: Mapping[str, float]) -> dict[str, float]:
    """Return the `coordinate` of each parameter."""
    return {name: coordinate(name, value) for name, value in values.items()}


def from_coordinate(name: str, position: Number) -> Number:
    """Return the inverse of `coordinate`."""
    return math.e**position if is_logarithmic(name) else position
