"""Irradiation by the host star, and the range over which isolated tracks allow for it."""

import numpy as np

from ..errors import InputError
from ..units import ASTRONOMICAL_UNIT, SOLAR_LUMINOSITY, STEFAN_BOLTZMANN, Array, plain

MAX_T_IRR = 300.0


def irradiation_temperature(host_luminosity: object, separation: object, albedo: object = 0.0) -> Array:
    """T_irr in K, with the absorbed starlight spread over the whole planet.

    Parameters
    ----------
    host_luminosity : in L☉ (not its logarithm).
    separation : in au.
    albedo : the Bond albedo.
    """
    luminosity, distance = plain(host_luminosity, "host_luminosity"), plain(separation, "separation")
    reflected = plain(albedo, "albedo")
    if not (np.all(luminosity > 0) and np.all(distance > 0)):
        raise InputError("host_luminosity (in solar luminosities, not a logarithm) and separation must be > 0.")
    if not np.all((reflected >= 0) & (reflected <= 1)):
        raise InputError("albedo must be between 0 and 1.")
    absorbed = (1 - reflected) * luminosity * SOLAR_LUMINOSITY / (distance * ASTRONOMICAL_UNIT) ** 2
    return (absorbed / (16 * np.pi * STEFAN_BOLTZMANN)) ** 0.25
