"""The static parameters that a model may have besides mass."""

import math
from collections.abc import Mapping

import numpy as np

from ..units import Number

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
    """Whether tables are laid out in the logarithm of this parameter."""
    return name == "mass" or name.startswith("f_sed")


def coordinate(name: str, value: Number) -> Number:
    """A parameter as the coordinate of a table."""
    return np.log(value) if is_logarithmic(name) else value


def coordinates(values: Mapping[str, float]) -> dict[str, float]:
    """Return the `coordinate` of each parameter."""
    return {name: coordinate(name, value) for name, value in values.items()}


def from_coordinate(name: str, position: Number) -> Number:
    """The inverse of `coordinate`."""
    return math.e**position if is_logarithmic(name) else position
