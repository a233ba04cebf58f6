"""Irradiation by the host star, and the range over which isolated tracks allow for it."""

import numpy as np

from ..errors import InputError
from ..units import ASTRONOMICAL_UNIT, SOLAR_LUMINOSITY, STEFAN_BOLTZMANN, Array, plain

MAX_T_IRR = 300.0
# Deep absorption is offered while T_int >= 0.6 T_irr, which bounds the share (T_irr / T_eff)^4 ...
MAX_STARLIGHT_SHARE = 1 / (1 + 0.6**4)
# ... and only for a track that starts well above T_irr, as nothing is known before its first point.
MAX_FIRST_STARLIGHT_SHARE = 0.2
# On the consensus, starlight of up to this many times the isolated planet's temperature reaches the interior. The rest
# is given back from above it, so an old planet goes on cooling under a warm skin.
DEEPEST_STARLIGHT = 1.25
# Both lag tables run from 0 to this in their measure of irradiation; see `kernel.cooling`.
MAX_STRENGTH = 2.4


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
