"""Interstellar extinction."""

import numpy as np

from ..errors import InputError
from ..units import Array

LAW = "the Milky Way law of Gordon et al. 2023 at R_V = 3.1, from dust_extinction"


def extinction_per_a_v(wavelength: Array) -> Array:
    """Return the extinction A(λ) / A_V at wavelengths in µm, in the same shape."""
    from astropy import units
    from dust_extinction.parameter_averages import G23

    if not np.all((wavelength > 0.1) & (wavelength < 32)):
        raise InputError("a_v needs bands of known wavelength, from 0.1 to 32 µm.")
    return np.asarray(G23(Rv=3.1)(wavelength * units.um))
