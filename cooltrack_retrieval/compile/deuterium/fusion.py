"""The reaction p(d,γ)³He in a mixture of hydrogen and helium. Everything here is in cgs."""

import numpy as np

from ...units import Array

# D/H is 2e-5 by number, and this is the mass fraction that it makes.
INITIAL_DEUTERIUM = 2.9e-5
_AVOGADRO = 6.02214076e23
_MEV = 1.602176634e-6
_DEUTERON, _PROTON = 2.0141, 1.00783  # g / mol
# erg for each gram of deuterium
ENERGY_RELEASE = 5.494 * _MEV * _AVOGADRO / _DEUTERON


def screening(density: Array, temperature: Array, helium: float) -> Array:
    """ln of the rate's enhancement, between the weak and the strong limit (Salpeter & Van Horn 1969)."""
    t6, electrons = temperature / 1e6, 1 - helium / 2
    # For each baryon, the squared charges of the ions sum to 1.
    weak = 0.188 * np.sqrt((1 + electrons) * density / t6**3)
    strong = 0.205 * (2 ** (5 / 3) - 2) * np.cbrt(electrons * density) / t6
    return weak * strong / np.hypot(weak, strong)


def burning_rate(density: Array, temperature: Array, helium: float) -> Array:
    """The share of the deuterium that burns in a second, at the rate of Caughlan & Fowler (1988)."""
    root = np.cbrt(temperature / 1e9)
    series = 1 + 0.112 * root + 3.38 * root**2 + 2.65 * root**3
    per_mole = 2.24e3 / root**2 * series * np.exp(screening(density, temperature, helium) - 3.720 / root)
    return per_mole * density * (1 - helium) / _PROTON
