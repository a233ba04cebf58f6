"""The coordinates of the tables that hold deuterium burning. ``docs/deuterium.md`` explains them.

These are plain arithmetic, so that the compiler can call them on arrays and the kernel on numbers.
"""

import math

import numpy as np

from ..units import Number

TABLES = ("ignition", "flash", "burning")
# Below this mass in M_J a planet burns too little deuterium to show.
MATTERS_FROM = 11.5
# Between these, a table with few tracks, or a start that never burns, is far off.
SHAPES_TRACKS = (10.5, 21.0)
# The tables take over from the plain clock between the first two masses, and hand back between the last two.
LIGHT_FADE, HEAVY_FADE = (9.0, 10.0), (75.0, 85.0)
# They hand back too for starts this far below the entropy of ignition, which never burn,
COLD_FADE = (-2.0, -1.6)
# and over this much entropy below the start whose deuterium the track itself still has.
HOT_FADE = 0.5
# The range of asinh((age - time of the flash) / its width). The lanes of `burning` are a spline in it.
PHASES = (-7.0, 13.7)
_CRITICAL_LN_MASS = math.log(13.0)


def mass_coordinate(ln_mass: Number) -> Number:
    """Stretches the masses near 13 M_J, where burning sets in."""
    offset = ln_mass - _CRITICAL_LN_MASS
    return offset / np.sqrt(np.sqrt(offset * offset + 0.15**2))


def start_coordinate(above_ignition: Number) -> Number:
    """Stretches the starts near ignition, where a little entropy decides between a late flash and none."""
    return above_ignition / np.sqrt(np.sqrt(above_ignition * above_ignition + 0.03**2))
