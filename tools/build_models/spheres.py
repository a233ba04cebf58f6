"""Coreless adiabatic spheres on the equation of state of Saumon, Chabrier & van Horn (1995)."""

from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator

from cooltrack_retrieval.citations import EQUATION_OF_STATE
from cooltrack_retrieval.compile.evolution import LARGEST_SWELLING, RADIUS_FLOOR, SPHERE_MASSES, extrapolated
from cooltrack_retrieval.model.coefficients import write_tables
from cooltrack_retrieval.model.spline import Knots, Spline
from cooltrack_retrieval.units import GRAVITATION, JUPITER_MASS, JUPITER_RADIUS, KB_PER_BARYON, MEGAYEAR, Array

HELIUM_FRACTION = 0.275
_MIXING_ENTROPY = 0.238
_LOG_P = np.arange(5.6, 19.01, 0.2)  # cgs, as tabulated; the coldest adiabat that they hold is near S = 7
_ONE_BAR = 6.0
_PROTON = 1.00783  # g / mol
INTERIOR_MASSES = (5.0, 90.0)


def screening(density: Array, temperature: Array, helium: float) -> Array:
    """Return ln of the screening's enhancement of p(d,γ)³He, at densities in g/cm³ and temperatures in K.

    It is interpolated between the weak and the strong limit, after Salpeter & Van Horn (1969).
    """
    t6, electrons = temperature / 1e6, 1 - helium / 2
    # For each baryon, the squared charges of the ions sum to 1.
    weak = 0.188 * np.sqrt((1 + electrons) * density / t6**3)
    strong = 0.205 * (2 ** (5 / 3) - 2) * np.cbrt(electrons * density) / t6
    return weak * strong / np.hypot(weak, strong)


def burning_rate(density: Array, temperature: Array, helium: float) -> Array:
    """Return the fraction of the deuterium that burns in a second, at the rate of Caughlan & Fowler (1988)."""
    root = np.cbrt(temperature / 1e9)
    series = 1 + 0.112 * root + 3.38 * root**2 + 2.65 * root**3
    per_mole = 2.24e3 / root**2 * series * np.exp(screening(density, temperature, helium) - 3.720 / root)
    return per_mole * density * (1 - helium) / _PROTON


def _read(path: Path) -> tuple[Array, Array, Array]:
    """Read an SCvH table: log T, and then log density and log entropy over (T, P), with NaN where it has none."""
    log_t, blocks = [], []
    for cells in (line.split() for line in path.read_text().splitlines()):
        if len(cells) == 2:
            log_t.append(float(cells[0]))
            blocks.append(np.full((2, _LOG_P.size), np.nan))
        elif cells and (index := round((float(cells[0]) - _LOG_P[0]) / 0.2)) >= 0:
            blocks[-1][:, index] = float(cells[3]), float(cells[4])
    return np.array(log_t), np.array(blocks)[:, 0], np.array(blocks)[:, 1]


class Spheres:
    """Adiabatic spheres of hydrogen and a mass fraction ``helium``, mixed by additive volumes."""

    def __init__(self, eos_folder: Path, helium: float = HELIUM_FRACTION) -> None:
        self._helium = helium
        self._log_t, density_h, entropy_h = _read(eos_folder / "scvh_h.dat")
        _, density_he, entropy_he = _read(eos_folder / "scvh_he.dat")
        self._log_density = -np.log10((1 - helium) * 10**-density_h + helium * 10**-density_he)
        mixed = (1 - helium) * 10**entropy_h + helium * 10**entropy_he
        self._entropy = mixed / (1e4 * KB_PER_BARYON) + _MIXING_ENTROPY

    def _adiabat(self, entropy: float) -> CubicSpline:
        """Return log density and log T against log P at one entropy, as far as the tables reach."""
        states = []
        for entropies, densities in zip(self._entropy.T, self._log_density.T, strict=True):
            known = np.isfinite(entropies)
            entropies, both = entropies[known], np.stack([densities, self._log_t], axis=1)[known]
            rising = entropies > np.maximum.accumulate(np.r_[0, entropies[:-1]])
            if not entropies[0] <= entropy <= entropies[-1]:
                break
            states.append(PchipInterpolator(entropies[rising], both[rising])(entropy))
        return CubicSpline(_LOG_P[: len(states)], states)

    def _solve(self, entropy: float, steps: int = 600) -> Array:
        """Integrate the stable spheres of one entropy outwards from their centres, and order them by mass.

        The rows of the result are the mass (M_J), the radius at 1 bar (R_J), and the mass-weighted means of T (K) and
        of deuterium's burning rate (1/s). The step is fixed because the unbound spheres, which are integrated in the
        same array, diverge and would stop an adaptive solver.
        """
        adiabat = self._adiabat(entropy)
        centre = np.linspace(9.0, adiabat.x[-1], 160)
        depth = centre - _ONE_BAR
        gravitation = 1e3 * GRAVITATION

        def slope(t: float, state: Array) -> Array:
            # log P falls as t squared, which makes the centre a regular point.
            radius, mass = state[:2]
            log_p = centre - depth * t * t
            density, temperature = 10 ** adiabat(log_p).T
            growth = 2 * np.log(10) * depth * t * 10**log_p * radius**2 / (gravitation * mass * density)
            shell = 4 * np.pi * radius**2 * density * growth
            return np.array(
                [growth, shell, shell * temperature, shell * burning_rate(density, temperature, self._helium)]
            )

        step = 1 / steps
        density = 10 ** adiabat(centre)[:, 0]
        radius = step * np.sqrt(1.5 * np.log(10) * depth * 10**centre / (np.pi * gravitation)) / density
        state = np.array([radius, 4 / 3 * np.pi * density * radius**3, 0 * radius, 0 * radius])
        with np.errstate(over="ignore", invalid="ignore"):  # unbound spheres run away
            for t in step * np.arange(1, steps):
                a = slope(t, state)
                b = slope(t + step / 2, state + step / 2 * a)
                c = slope(t + step / 2, state + step / 2 * b)
                state = state + step / 6 * (a + 2 * b + 2 * c + slope(t + step, state + step * c))
        radius, mass = state[0] / (100 * JUPITER_RADIUS), state[1] / (1e3 * JUPITER_MASS)
        unstable = np.flatnonzero(~((np.diff(mass) > 0) & (radius[:-1] < 30)))
        first = unstable[-1] + 2 if unstable.size else 0
        return np.array([mass, radius, *(state[2:] / state[1])])[:, first:]

    def radius(self, mass: Array, entropy: float) -> Array:
        """Return the radii (R_J) of masses (M_J) at one entropy, with NaN where no sphere is stable."""
        masses, radii, _, _ = self._solve(entropy)
        if masses.size < 4:
            return np.full(np.shape(mass), np.nan)
        return np.exp(PchipInterpolator(np.log(masses), np.log(radii), extrapolate=False)(np.log(mass)))

    def interior(self, mass: Array, entropy: float) -> Array:
        """Return ln of the mean T (K) and burning rate (1/s), as (masses, 2), with NaN where none is stable."""
        masses, _, *means = self._solve(entropy)
        if masses.size < 4:
            return np.full((len(mass), 2), np.nan)
        return PchipInterpolator(np.log(masses), np.log(means).T, extrapolate=False)(np.log(mass))


def fit_spheres(spheres: Spheres) -> dict[str, Spline]:
    """Fit ln R of the coldest sphere over ln M, and the entropy over ln M and the excess over that radius."""
    mass_knots = Knots("mass", np.log(SPHERE_MASSES[0]), np.log(SPHERE_MASSES[1]), 28)
    swelling = Knots("swelling", np.log(1 - RADIUS_FLOOR), np.log(LARGEST_SWELLING), 40)
    entropies = np.arange(7.0, 19.01, 0.1)
    radii = np.array([spheres.radius(np.exp(mass_knots.breaks), entropy) for entropy in entropies]).T
    rows = []
    for radius in radii:
        known = np.cumprod(np.isfinite(radius)).astype(bool)
        x, entropy = np.log(radius[known] / radius[0] - RADIUS_FLOOR), entropies[known]
        beyond = np.maximum(swelling.breaks - x[-1], 0) * (entropy[-1] - entropy[-2]) / (x[-1] - x[-2])
        rows.append(PchipInterpolator(x, entropy)(np.minimum(swelling.breaks, x[-1])) + beyond)
    return {
        "coldest": Spline.through((mass_knots,), [mass_knots.breaks], np.log(radii[:, :1])),
        "entropy": Spline.through(
            (mass_knots, swelling), [mass_knots.breaks, swelling.breaks], np.array(rows)[..., None]
        ),
    }


def fit_interiors(spheres: Spheres) -> Spline:
    """Fit ln of the mean temperature (K) and of deuterium's burning rate (1/Myr), over ln M and S."""
    mass = Knots("mass", np.log(INTERIOR_MASSES[0]), np.log(INTERIOR_MASSES[1]), 20)
    entropy = Knots("entropy", 7.0, 19.0, 51)
    values = np.stack([spheres.interior(np.exp(mass.breaks), s) for s in entropy.breaks], axis=1)
    for row in values:
        for lane in row.T:
            known = np.isfinite(lane)
            lane[:] = extrapolated(entropy.breaks, entropy.breaks[known], lane[known])
    return Spline.through((mass, entropy), [mass.breaks, entropy.breaks], values + np.array([0, np.log(MEGAYEAR)]))


def write_spheres(data: Path, out: Path) -> None:
    """Write the fits of the spheres' entropy and interiors, which `compile_grid` reads, to the file ``out``."""
    spheres, header = Spheres(data / "eos"), {"source": EQUATION_OF_STATE, "helium": HELIUM_FRACTION}
    write_tables(out, header, fit_spheres(spheres) | {"interior": fit_interiors(spheres)})
