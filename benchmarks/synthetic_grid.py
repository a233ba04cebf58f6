"""A six-parameter Latin hypercube of known truth, in the HADES layout. The tests use it too."""

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.stats import qmc

from cooltrack_retrieval.model.catalogue import known_bands
from cooltrack_retrieval.units import JUPITER_MASS, JUPITER_RADIUS, KB_PER_BARYON, MEGAYEAR

RANGES = {
    "mass": (0.5, 13),
    "t_int": (100, 2000),
    "metallicity": (-1, 1.5),
    "t_irr": (0, 1000),
    "core_mass": (0, 30),
    "f_sed_refractory": (1, 8),
    "f_sed_volatile": (1, 8),
}
BANDS = [name for name in known_bands() if "NIRCam" in name][4:24]


def softplus(x, sharpness):
    return np.logaddexp(0, sharpness * x) / sharpness


def entropy(t_int, mass, metallicity, t_irr, **_):
    x = np.log(t_int / 1000)
    trend = -0.035 * np.log(mass / 3) + 0.015 * metallicity + 0.02 * t_irr / 1000
    return 9.6 * np.exp(0.17 * x + 0.12 * softplus(x - 0.1, 4) + trend)


def tau(t_int, mass, metallicity, t_irr, core_mass, f_sed_refractory, f_sed_volatile):
    """Myr per k_B per baryon, with a knee that moves with the clouds."""
    x, knee = np.log(t_int / 1000), 0.1 + 0.08 * np.log(f_sed_refractory / 3)
    static = 1.45 * np.log(mass / 3) + 0.25 * metallicity + 0.5 * (t_irr / 1000) ** 2 - 0.003 * core_mass
    clouds = -0.1 * np.log(f_sed_volatile / 3) * (1 - np.tanh(x + 1)) + 0.04 * metallicity * np.log(mass / 3)
    return 9 * np.exp(-3.0 * x + 1.1 * softplus(x - knee, 6) + static + clouds)


def radius(t_int, mass, t_irr, core_mass, **_):
    x = np.log(t_int / 1000)
    return 1.25 * np.exp(
        0.08 * x + 0.35 * softplus(x, 3) - 0.03 * np.log(mass / 3) + 5e-5 * t_irr - 0.002 * core_mass / mass**0.5
    )


def flux(band, t_int, t_irr, metallicity, **_):
    """A tinted blackbody, in W m-2 µm-1."""
    wavelength, t_eff = known_bands()[band].wavelength, (t_int**4 + t_irr**4 + 200.0**4) ** 0.25
    return (
        3.7418e8
        / wavelength**5
        / np.expm1(14387.77 / (wavelength * t_eff))
        * np.exp(0.1 * metallicity * np.sin(wavelength))
    )


def true_age(t_int, s0, **planet):
    """By adaptive quadrature of the closed forms."""
    start = brentq(lambda t: entropy(t, **planet) - s0, 50, 5000)

    def rate(x):
        slope = (entropy(np.exp(x + 1e-5), **planet) - entropy(np.exp(x - 1e-5), **planet)) / 2e-5
        return tau(np.exp(x), **planet) * slope

    return quad(rate, np.log(t_int), np.log(start))[0]


def hades_table(rows, bands=20, seed=0):
    """With 8% noise in the cooling rate, 1% in entropy and radius, and 4% of the rows failed."""
    generator = np.random.default_rng(seed)
    planet = {}
    for (name, (low, high)), share in zip(
        RANGES.items(), qmc.LatinHypercube(7, rng=generator).random(rows).T, strict=True
    ):
        planet[name] = low * (high / low) ** share if name in ("mass", "t_int") else low + (high - low) * share

    def noisy(values, scatter):
        return values * np.exp(scatter * generator.standard_normal(rows))

    table = {
        "mass": planet["mass"] * JUPITER_MASS,
        "Req": noisy(radius(**planet), 0.01) * JUPITER_RADIUS,
        "T_int": planet["t_int"],
        "T_irr": planet["t_irr"],
        "Met": planet["metallicity"],
        "core": planet["core_mass"],
        "f_sed_refractory": planet["f_sed_refractory"],
        "f_sed_volatile": planet["f_sed_volatile"],
        "kzz": np.full(rows, 8.0),
        "S_physical": noisy(entropy(**planet), 0.01) * KB_PER_BARYON,
        "dsdt": -KB_PER_BARYON / (noisy(tau(**planet), 0.08) * MEGAYEAR),
    }
    columns = [f"NIRCam_{band.rpartition('.')[2]}_Flambda_wm2um" for band in BANDS[:bands]]
    table |= {column: noisy(flux(band, **planet), 0.03) for column, band in zip(columns, BANDS, strict=False)}
    missing, flipped, wild, dark = np.split(generator.permutation(rows)[: rows // 100 * 4], 4)
    table["S_physical"][missing] = np.nan
    table["dsdt"][flipped] *= -1
    table["dsdt"][wild] *= generator.choice([0.1, 10], wild.size)
    for column in columns:
        table[column][dark] = 0
    return table
