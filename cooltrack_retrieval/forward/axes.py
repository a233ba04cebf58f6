"""The static parameters that a model may have besides mass."""

import math
from typing import Any

DEFAULTS = {
    "metallicity": 0.0,
    "t_irr": 0.0,
    "core_mass": 10.0,
    "f_sed": 2.0,
    "f_sed_refractory": 2.0,
    "f_sed_volatile": 2.0,
    "kzz": 8.0,
}
MAX_FREE_AXES = 3


def is_logarithmic(name: str) -> bool:
    """Whether tables are laid out in the logarithm of this parameter."""
    return name == "mass" or name.startswith("f_sed")


def coordinate(name: str, value: Any) -> Any:
    """A parameter as the coordinate of a table."""
    import numpy as np  # not at the top, as `cooltrack --help` reads this file

    return np.log(value) if is_logarithmic(name) else value


def from_coordinate(name: str, position: Any) -> Any:
    """The inverse of `coordinate`."""
    return math.e**position if is_logarithmic(name) else position
